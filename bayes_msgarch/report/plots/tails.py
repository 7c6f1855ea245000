"""Plots of the impulse response and of the residuals' tail."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ...data.dates import period_of
from ...fit import Fit
from ...options import Position
from ...risk.levels import tail_sign
from .style import BAND, GREY, SQUARE, axes, colour, expect, legend


def impulse_response(
    fit: Fit, horizon: int = 30, credible: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The variance's cumulative impulse response to good and bad news, with credible bands.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    horizon : int
        How many days ahead.
    credible : float
        The probability within the credible bounds.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    responses = expect(fit, Fit).impulse_response(horizon, credible=credible)
    ax = axes(ax, SQUARE)
    days = responses["horizon"]
    ax.axhline(0, color=GREY, linewidth=0.6)
    for index, news in enumerate(responses["news"].to_numpy()):
        response = responses.sel(news=news)
        ax.fill_between(
            days, response["lower"], response["upper"], color=colour(index), alpha=0.2, linewidth=0
        )
        ax.plot(days, response["response"], color=colour(index), label=f"{news} news")
    ax.set(xlabel=f"{period_of(fit.returns.index)}s ahead", ylabel="response of the variance")
    ax.margins(x=0)
    legend(ax)
    return ax


def mean_excess(fit: Fit, position: Position = "long", ax: Axes | None = None) -> Axes:
    """The mean standardised loss beyond each threshold: a straight line in a Pareto tail.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    position : {"long", "short"}
        Which tail is the loss.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    tail = expect(fit, Fit).tail(position)
    losses = np.sort(-tail_sign(position) * fit.standardised_residuals().to_numpy())[::-1]
    counts = np.arange(5, len(losses) // 2)
    means, squares = (np.cumsum(x)[counts - 1] / counts for x in (losses, losses**2))
    thresholds = losses[counts]
    errors = 1.96 * np.sqrt(np.maximum(squares - means**2, 0) / (counts - 1))
    ax = axes(ax, SQUARE)
    excess = means - thresholds
    ax.fill_between(
        thresholds, excess - errors, excess + errors, color=BAND, linewidth=0, label="95% range"
    )
    ax.plot(thresholds, excess, ".", color=colour(0), markersize=3)
    ends = np.array([tail["threshold"], thresholds[0]])
    fitted = (tail["scale"] + tail["shape"] * (ends - ends[0])) / (1 - tail["shape"])
    ax.plot(ends, fitted, color=colour(1), label="Pareto tail")
    ax.set(xlabel="threshold, in standardised losses", ylabel="mean excess")
    legend(ax)
    return ax
