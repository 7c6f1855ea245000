"""Plots over time."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from ...document.words import percent
from ...doubts.readers import current_reader
from ...fit import Fit, Knowledge
from ...inference.regimes import judge_regimes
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
    labels = [judge_regimes(fit.estimate).name(k) for k in regimes]
    ax.stackplot(
        time_axis(ax, table.index), table[regimes].T, colors=shades, labels=labels, linewidth=0
    )
    label = current_reader().format("{@smoothed}") if kind == "smoothed" else f"{kind} probability"
    ax.set(ylabel=label, ylim=(0, 1))
    mark_verdict(ax, fit)
    legend(ax)
    return ax
