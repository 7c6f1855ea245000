"""Plots of a backtest."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...backtesting.backtest import Backtest
from ...backtesting.external import GivenFigures
from ...backtesting.statistics import basel
from ...doubts.readers import current_reader
from ...errors import InputError, check_choice
from ...risk.levels import check_levels
from .style import GREY, axes, colour, expect, legend, plain, time_axis

_ZONE_SHADES = ("#e3f2e6", "#fdf3cf", "#f9dedc")
_APART_FROM_ZONES = (0, 6, 3, 5, 1)


def _chosen(
    backtest: Backtest, level: Any, models: Any, horizon: Any
) -> tuple[list[str], Any, int]:
    known = expect(backtest, Backtest).results.values("level")
    horizons = backtest.results.values("horizon")
    names = [models] if isinstance(models, str) else list(models or backtest.models)
    levels = known if level is None else check_levels(level)
    if not np.isin(levels, known).all():
        raise InputError(f"This backtest has the levels {known}, not {level}.")
    if horizon is not None and horizon not in horizons:
        raise InputError(f"This backtest has the horizons {horizons}, not {horizon}.")
    for name in names:
        check_choice("model", name, backtest.models)
    return names, levels, int(horizon or horizons[0])


def value_at_risk(
    backtest: Backtest,
    level: float | None = None,
    models: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    horizon: int | None = None,
) -> Axes:
    """The test days' returns with VaR and violations; by default, all those at the first horizon.

    Parameters
    ----------
    backtest : Backtest
        The backtest to show.
    level : float
        One of the backtest's levels.
    models : str or sequence of str, optional
        Their names. By default, all.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    horizon : int
        How many days ahead.

    Returns
    -------
    Axes
    """
    outcome = "profit" if GivenFigures() in expect(backtest, Backtest).models.values() else "return"
    return outcomes_with_risk(backtest, level, models, ax, horizon, np.asarray, outcome)


def outcomes_with_risk(
    backtest: Backtest,
    level: float | None,
    models: str | Sequence[str] | None,
    ax: Axes | None,
    horizon: int | None,
    convert: Callable[[Any], np.ndarray],
    outcome: str,
) -> Axes:
    """As `value_at_risk`, with the returns converted into what is called the `outcome`."""
    names, levels, horizon = _chosen(backtest, level, models, horizon)
    sides = [
        backtest.results.select(position, horizon)
        for position in backtest.results.values("position")
    ]
    ax = axes(ax)
    returns = convert(sides[0]["returns"].to_numpy())
    days = time_axis(ax, sides[0].indexes["time"])
    ax.vlines(days, 0, returns, color=GREY, linewidth=0.9, label=outcome)
    for index, (name, each) in enumerate(itertools.product(names, levels)):
        of_model = [side.sel(model=name, level=each) for side in sides]
        hits = np.array([x["violation"].to_numpy() for x in of_model])
        title = f"{current_reader().level(each)} VaR"
        if len(names) > 1:
            title = f"{plain(name)}, {title}"
        counts = " and ".join(map(str, hits.sum(axis=1)))
        lines = ax.plot(
            days,
            convert(np.transpose([x["value_at_risk"] for x in of_model])),
            color=colour(index),
            linewidth=1.1,
        )
        lines[0].set_label(f"{title} ({counts} violation{'' if counts == '1' else 's'})")
        # Rings of growing size, so that a day that breaks several shows them all.
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": colour(index), "zorder": 3}
        ax.scatter(days[hits.any(axis=0)], returns[hits.any(axis=0)], s=16 + 34 * index, **ring)
    ax.set_ylabel((f"{horizon}-{backtest.results.period} " if horizon > 1 else "") + outcome)
    if np.abs(returns).max() >= 10_000:
        ax.yaxis.set_major_formatter(lambda x, _: f"{x:,.0f}".replace("-", "\N{MINUS SIGN}"))
    legend(ax, 3 if len(names) == 1 else 2)
    return ax


def traffic_light(
    backtest: Backtest,
    level: float = basel.LEVEL,
    models: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The violations in the last 250 days, over Basel's zones. At first there are fewer days.

    Parameters
    ----------
    backtest : Backtest
        The backtest to show.
    level : float
        One of the backtest's levels.
    models : str or sequence of str, optional
        Their names. By default, all.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    names, (level, *_), _ = _chosen(backtest, level, models, 1)
    ax = axes(ax)
    positions = backtest.results.values("position")
    most = 0
    days = time_axis(ax, backtest.forecasts.indexes["time"])
    for (index, name), position in itertools.product(enumerate(names), positions):
        hits = (
            backtest.results.select(position, 1)["violation"]
            .sel(model=name, level=level)
            .to_series()
        )
        counts = hits.rolling(basel.WINDOW, min_periods=1).sum()
        most = max(most, counts.max())
        ax.step(
            days,
            counts + 0.07 * (index - (len(names) - 1) / 2),  # so that equal counts all show
            where="post",
            color=colour(_APART_FROM_ZONES[index % len(_APART_FROM_ZONES)]),
            linestyle="-" if position == positions[0] else ":",
            linewidth=1.2,
            label=f"{plain(name)}, {position}" if len(positions) > 1 else plain(name),
        )
    starts = basel.zone_starts(min(basel.WINDOW, len(days)), level)
    edges = np.array([0, *starts, max(most, starts[1]) + 2]) - 0.5
    for low, high, shade in zip(edges, edges[1:], _ZONE_SHADES, strict=False):
        ax.axhspan(low, high, color=shade, linewidth=0, zorder=0)
    ax.set(ylabel=f"violations of {current_reader().level(level)} VaR", ylim=edges[[0, -1]])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, 3)
    return ax
