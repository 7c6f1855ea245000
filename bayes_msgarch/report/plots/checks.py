"""Checks of a fit, whose residuals are the normal quantiles of the PIT.

Under a right model they are independent standard normals, whatever the regimes and innovation law.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from scipy import special, stats

from ...doubts.readers import current_reader
from ...errors import check_count
from ...fit import Fit
from .style import BAND, GREY, SQUARE, axes, colour, expect, legend

_EXPECTED = "95% range if the model is right"


def _residuals(fit: Fit) -> np.ndarray:
    # A PIT that has rounded to 0 or 1 is drawn at the edge of what doubles can tell, near 8.
    return special.ndtri(np.clip(expect(fit, Fit).pit().to_numpy(), 1e-16, 1 - 1e-16))


def _autocorrelations(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    # The library that has these takes longer to import than a plot takes to draw.
    centred = values - values.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def pit_histogram(fit: Fit, bins: int = 20, ax: Axes | None = None) -> Axes:
    """The PIT's histogram: flat under a right model, high at the ends if its tails are too thin.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    bins : int
        How many bars.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    pit = expect(fit, Fit).pit()
    bins = check_count("bins", bins, 2)
    ax = axes(ax, SQUARE)
    ax.hist(pit, bins, range=(0, 1), color=colour(0), edgecolor="white", linewidth=0.5)
    ax.axhspan(
        *stats.binom.interval(0.95, len(pit), 1 / bins),
        color=GREY,
        alpha=0.35,
        linewidth=0,
        label=_EXPECTED,
    )
    ax.set(xlabel=current_reader().format("{@pit}"), ylabel="returns", xlim=(0, 1))
    legend(ax)
    return ax


def residual_quantiles(fit: Fit, ax: Axes | None = None) -> Axes:
    """The sorted residuals against the normal's quantiles.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    residuals = np.sort(_residuals(fit))
    ax = axes(ax, SQUARE)
    ranks = np.arange(1, len(residuals) + 1)
    low, middle, high = special.ndtri(stats.beta.ppf([[0.025], [0.5], [0.975]], ranks, ranks[::-1]))
    ax.fill_between(middle, low, high, color=BAND, linewidth=0, label=_EXPECTED)
    ax.plot(middle, residuals, ".", color=colour(0), markersize=3)
    ax.set(xlabel="normal quantile", ylabel="residual")
    legend(ax)
    return ax


def residual_autocorrelation(fit: Fit, lags: int = 20, ax: Axes | None = None) -> Axes:
    """Autocorrelations of residuals, for a missed mean, and of squares, for missed volatility.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    lags : int
        The longest lag, in days.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    residuals = _residuals(fit)
    steps = np.arange(1, check_count("lags", lags, 1, len(residuals) - 1) + 1)
    ax = axes(ax, SQUARE)
    edge = 1.96 / np.sqrt(len(residuals))
    for index, (label, values) in enumerate(
        {"residuals": residuals, "squares": residuals**2}.items()
    ):
        ax.bar(
            steps + 0.4 * index - 0.2,
            _autocorrelations(values, steps),
            0.4,
            color=colour(index),
            label=label,
            zorder=2,
        )
    ax.axhspan(-edge, edge, color=BAND, linewidth=0, label="95% range")
    ax.set(xlabel="lag", ylabel="autocorrelation")
    ax.locator_params(axis="x", integer=True)
    legend(ax)
    return ax
