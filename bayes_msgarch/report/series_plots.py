"""Plots over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, check_choice
from ..risk.levels import check_levels
from .displays import regime_name
from .style import GREY, axes, colour, expect, legend, plain, time_axis
from .tables import percent


def line(series: pd.Series, label: str, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.plot(time_axis(ax, series.index), series.to_numpy(), color=colour(0), linewidth=0.7)
    ax.set_ylabel(label)
    return ax


def value_at_risk(
    backtest: Any,
    level: float | None = None,
    models: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The test days' returns, with the VaR and its violations. By default, all levels and
    models."""
    forecasts = expect(backtest, "Backtest").forecasts
    names = [models] if isinstance(models, str) else list(models or backtest.models)
    known = forecasts["level"].to_numpy()
    levels = known if level is None else check_levels(level)
    if not np.isin(levels, known).all():
        raise InputError(f"This backtest has the levels {known.tolist()}, not {level}.")
    for name in names:
        check_choice("model", name, backtest.models)

    ax, returns = axes(ax), forecasts["returns"].to_numpy()
    days = time_axis(ax, forecasts.indexes["time"])
    ax.vlines(days, 0, returns, color=GREY, linewidth=0.9, label="return")
    for index, (name, each) in enumerate((name, each) for name in names for each in levels):
        own = forecasts.sel(model=name, level=each)
        hits = own["violation"].to_numpy()
        title = f"{plain(name)}, " * (len(names) > 1) + f"{percent(each)} VaR"
        label = f"{title} ({hits.sum()} violation{'s' * bool(hits.sum() != 1)})"
        ax.plot(days, own["value_at_risk"], color=colour(index), linewidth=1.1, label=label)
        # Rings of growing size, so that a day that breaks several shows them all.
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": colour(index), "zorder": 3}
        ax.scatter(days[hits], returns[hits], s=16 + 34 * index, **ring)
    ax.set_ylabel("return")
    legend(ax, 3 if len(names) == 1 else 2)
    return ax


def volatility(fit: Any, credible: float = 0.9, ax: Axes | None = None) -> Axes:
    """The conditional volatility (the scale, under a stable law) with its credible band."""
    table = expect(fit, "Fit").conditional_volatility(credible)
    ax, spread = axes(ax), table.columns[0]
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


def regime_probabilities(fit: Any, kind: str = "smoothed", ax: Axes | None = None) -> Axes:
    """Stacked, with the most turbulent regime at the bottom, where its spikes are easiest to
    read."""
    table = expect(fit, "Fit").regime_probabilities(kind)
    ax, regimes = axes(ax), table.columns[::-1]
    shades = [colour(k) if k else "#dbe9f4" for k in regimes]
    labels = [regime_name(k, len(regimes)) for k in regimes]
    ax.stackplot(
        time_axis(ax, table.index), table[regimes].T, colors=shades, labels=labels, linewidth=0
    )
    ax.set(ylabel=f"{kind} probability", ylim=(0, 1))
    legend(ax)
    return ax
