"""What the plots have in common. Nothing here changes matplotlib's global settings."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ...errors import InputError
from ...fit import Fit
from ...inference.regimes import describe_regimes

Result = TypeVar("Result")
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, BAND = "#8a8f98", "#d9dde2"
WIDE = (9.0, 3.4)
SQUARE = (4.6, 3.6)
_CAPTIONS = {
    "mixture": "These regimes are a mixture: they do not last.",
    "not distinct": "These regimes are not distinct.",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: object) -> str:
    """A user's name as matplotlib must get it: dollars start maths, and a legend hides `_x`."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axes(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here, as it picks a backend

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e8eb", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def time_axis(ax: Axes, index: pd.Index) -> Any:
    """Labels the x axis for `index`, and gives the values to plot against."""
    ax.margins(x=0.005)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("day")
        return index.to_numpy()
    locator = AutoDateLocator(minticks=3, maxticks=10)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def legend(ax: Axes, columns: int = 4) -> None:
    """Puts the legend above the plot, where it hides no data."""
    if ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < 4:  # inches
        columns = 1 if max(map(len, ax.get_legend_handles_labels()[1])) > 30 else min(columns, 2)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
    )


def mark_verdict(ax: Axes, fit: Fit) -> None:
    """Adds a caption below the plot if its regimes make no spells."""
    if caption := _CAPTIONS.get(describe_regimes(fit.estimate).kind):
        ax.set_xlabel("\n".join(filter(None, [ax.get_xlabel(), caption])), fontsize="small")


def expect(result: Result, kind: type) -> Result:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes a {kind.__name__}, not a {type(result).__name__}.")
    return result
