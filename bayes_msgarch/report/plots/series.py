"""Plots over time: the returns, their volatility and regimes, and prices with their spells."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ...arguments import Returns
from ...data.observed import in_zone_of
from ...data.series import as_series, has_labels
from ...data.units import likely_unit
from ...document.words import percent
from ...doubts.readers import current_reader
from ...errors import InputError
from ...fit import Fit, Knowledge
from ...inference.regimes import describe_regimes
from .style import GREY, axes, colour, expect, legend, mark_verdict, time_axis


def line(series: pd.Series, label: str, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.plot(time_axis(ax, series.index), series.to_numpy(), color=colour(0), linewidth=0.7)
    ax.set_ylabel(label)
    return ax


def volatility(fit: Fit, credible: float = 0.9, ax: Axes | None = None) -> Axes:
    """The conditional volatility (the scale, under a stable law) with its credible band.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    credible : float
        The probability within the credible bounds.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    table = expect(fit, Fit).conditional_volatility(credible)
    ax = axes(ax)
    spread = table.columns[0]
    days = time_axis(ax, table.index)
    ax.plot(
        days,
        fit.returns.abs().to_numpy(),
        ".",
        color=GREY,
        markersize=1.5,
        label="size of the return",
    )
    band = f"{percent(credible)} credible band"
    ax.fill_between(
        days, table["lower"], table["upper"], color=colour(5), linewidth=0, label=band, zorder=2
    )
    ax.plot(days, table[spread], color=colour(0), linewidth=0.7, label=spread)
    ax.set(ylabel=spread, ylim=(0, None))
    legend(ax)
    return ax


def regime_probabilities(fit: Fit, kind: Knowledge = "smoothed", ax: Axes | None = None) -> Axes:
    """The regimes' probabilities, stacked with the most turbulent lowest, where spikes read best.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    kind : {"smoothed", "filtered", "predicted"}
        Given all the returns, those up to that day, or those before it.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    table = expect(fit, Fit).regime_probabilities(kind)
    ax = axes(ax)
    regimes = table.columns[::-1]
    shades = [colour(k) if k else "#dbe9f4" for k in regimes]
    labels = [describe_regimes(fit.estimate).name(k) for k in regimes]
    ax.stackplot(
        time_axis(ax, table.index), table[regimes].T, colors=shades, labels=labels, linewidth=0
    )
    label = current_reader().format("{@smoothed}") if kind == "smoothed" else f"{kind} probability"
    ax.set(ylabel=label, ylim=(0, 1))
    mark_verdict(ax, fit)
    legend(ax)
    return ax


_STRIP = 0.07  # of the axes' height


def regime_episodes(fit: Fit, prices: Returns | None = None, ax: Axes | None = None) -> Axes:
    """Prices, shaded where a regime other than the calmest held, with hindsight.

    The strip below shows when that was the likeliest regime, from the returns up to that day.

    Parameters
    ----------
    fit : Fit
        With several regimes.
    prices : Series, optional
        By default they are rebuilt from the returns, starting from 100.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    found = describe_regimes(expect(fit, Fit).estimate)
    if found.kind == "single":
        raise InputError("The model has a single regime, so it has no spells to show.")
    line = _prices(fit.returns, prices)
    ax = axes(ax)
    days = time_axis(ax, fit.returns.index)
    ax.plot(days, line, color="black", linewidth=0.8, zorder=3)
    # Each day's return covers the stretch since the day before.
    edges = np.concatenate([[days[0] - (days[1] - days[0])], days])
    bands = {
        "smoothed": ("with hindsight", _STRIP + 0.01, 1, 0.22),
        "filtered": ("as known at the time", 0, _STRIP, 0.9),
    }
    for rank, regime in enumerate(found.order[1:], 1):
        for kind, (words, bottom, top, alpha) in bands.items():
            held = fit.regime_probabilities(kind).to_numpy().argmax(axis=1) == regime  # type: ignore[arg-type]
            ax.fill_between(
                edges,
                bottom,
                np.where(np.r_[False, held], top, bottom),
                step="pre",
                transform=ax.get_xaxis_transform(),
                color=colour(rank),
                alpha=alpha,
                linewidth=0,
                label=f"{found.name(regime)}, {words}",
            )
    room = (line.max() / line.min()) ** 0.04
    ax.set(yscale="log", ylim=(line.min() / room**4, line.max() * room))
    ax.set_ylabel("price" + (", from 100" if prices is None else ""))
    wide = line.max() > 4 * line.min()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(5))
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.yaxis.set_minor_locator(NullLocator())
    mark_verdict(ax, fit)
    legend(ax, 2)
    return ax


def _prices(returns: pd.Series, prices: Returns | None) -> np.ndarray:
    if prices is None:
        return 100 * np.exp(returns.to_numpy().cumsum() / likely_unit(returns.to_numpy()))
    given = as_series(prices, "prices")
    if has_labels(prices):
        given = given.set_axis(in_zone_of(given.index, returns.index)).reindex(returns.index)
    elif len(given) == len(returns) + 1:
        given = given.iloc[1:]
    if len(given) != len(returns) or not (given > 0).all():
        raise InputError("The plot needs a price above zero for the day of each return.")
    return given.to_numpy()
