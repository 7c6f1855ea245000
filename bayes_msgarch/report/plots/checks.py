"""Checks of a fit, whose residuals are the normal quantiles of the PIT.

Under a right model they are independent standard normals, whatever the regimes and innovation law.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from scipy import special, stats

from ...arguments import Seed
from ...doubts.readers import current_reader
from ...errors import InputError, check_count
from ...fit import Fit
from ...risk.checks import REPLICATES, Checks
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


_SIZE = (9.0, 5.2)
_BINS = 40


def predictive_checks(
    fit: Fit,
    replicates: int = REPLICATES,
    ax: Sequence[Axes] | None = None,
    *,
    random_seed: Seed = 0,
) -> list[Axes]:
    """The four statistics of `Fit.predictive_checks`. Each line should lie within its histogram.

    The end bars include the 1% of the replicates that lie beyond them.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    replicates, random_seed
        As in `Fit.predictive_checks`.
    ax : four Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    list of Axes
    """
    checks = Checks.of(expect(fit, Fit).estimate.filter, replicates, random_seed)
    if ax is None:
        import matplotlib.pyplot as plt  # only here, as it picks a backend

        ax = plt.subplots(2, 2, figsize=_SIZE, layout="constrained")[1]
    panels = list(np.ravel(np.array(ax, dtype=object)))
    if len(panels) != len(checks.observed):
        raise InputError(f"This plot needs {len(checks.observed)} axes, not {len(panels)}.")
    for panel, (name, observed) in zip(panels, checks.observed.items(), strict=True):
        _histogram(axes(panel), name, checks.replicated[name].to_numpy(), observed)
        panel.set_title(f"p = {checks.p_values[name]:.3f}", loc="right", fontsize="small")
    panels[0].legend(frameon=False, fontsize="small")
    return panels


def _histogram(ax: Axes, name: str, values: np.ndarray, observed: float) -> None:
    """Draws a histogram whose end bars hold all beyond, lest a few wild series hide the rest."""
    ends = np.quantile(values, [0.01, 0.99])
    low = min(ends[0], observed)
    high = max(ends[1], observed)
    edges = np.linspace(low, high, _BINS + 1)
    if name == "kurtosis" and high > 5 * low:
        edges = np.geomspace(low, high, _BINS + 1)
        ax.set_xscale("log")
        ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=ScalarFormatter(),
            minor_formatter=NullFormatter(),
        )
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.hist(np.clip(values, low, high), list(edges), color=colour(0), alpha=0.7, label="replicates")
    ax.axvline(observed, color=colour(1), linewidth=2, label="the returns")
    ax.set(xlabel=name.replace("_", " "), ylabel="replicates")
