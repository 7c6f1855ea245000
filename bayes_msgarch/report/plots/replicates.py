"""The returns beside series that the fitted model makes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ...arguments import Seed
from ...errors import InputError
from ...fit import Fit
from ...risk.checks import REPLICATES, Checks
from .style import axes, colour, expect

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
