"""Plots of the posterior, and of tomorrow's return."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ...arguments import Levels
from ...comparison import PriorComparison
from ...doubts.readers import current_reader
from ...engine.program import lower
from ...errors import InputError, check_choice
from ...fit import Fit
from ...inference.diagnostics import by_label, free_by_label
from ...inference.regimes import describe_regimes, ordered_prior
from ...model.likelihood import news_graph
from ...model.variances import COLUMN
from ...options import Position
from ...risk.levels import credible_bounds, tail_sign
from ...risk.predictive import densities, tomorrow
from .style import GREY, SQUARE, axes, colour, expect, legend, plain


def predictive_density(
    fit: Fit, levels: Levels = (0.01, 0.05), position: Position = "long", ax: Axes | None = None
) -> Axes:
    """Tomorrow's return, with the VaR and ES at each level marked.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    levels : float or sequence of float
        The tail probabilities to mark.
    position : {"long", "short"}
        Which tail is the loss.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    forecast = expect(fit, Fit).forecast(levels, position=position).isel(horizon=0)
    members = [tomorrow(x.filter) for x in fit.estimates.values()]
    sign = tail_sign(position)
    reach = max(
        1.35 * float(abs(forecast["expected_shortfall"]).max()), 3 * members[0].deviation()[0]
    )
    x = np.linspace(-reach, reach, 301)
    density = np.mean([densities(each, x) for each in members], axis=0)
    ax = axes(ax)
    ax.plot(x, density, color="black", linewidth=1.2)
    for index, level in enumerate(forecast["level"].to_numpy()):
        var, es = (
            forecast[name].sel(level=level).item()
            for name in ("value_at_risk", "expected_shortfall")
        )
        tail = np.linspace(-sign * reach, var, 100)
        ax.fill_between(
            tail, np.interp(tail, x, density), color=colour(index), alpha=0.3, linewidth=0
        )
        for name, value, style in (("VaR", var, "-"), ("ES", es, "--")):
            label = f"{current_reader().level(level)} {name} {value:.3g}"
            ax.axvline(
                value, ymax=0.6, color=colour(index), linestyle=style, linewidth=1.2, label=label
            )
    ax.set(xlabel="next return", ylabel="density", xlim=(-reach, reach), ylim=(0, None))
    legend(ax)
    return ax


def scenarios(profits: np.ndarray, marks: dict[str, float], unit: str, ax: Axes) -> None:
    """A histogram of a book's profits, with a line at each of the `marks`."""
    reach = 1.35 * max(*np.abs(list(marks.values())), 3 * profits.std())
    shares = np.full(len(profits), 100 / len(profits))
    axes(ax).hist(profits, 120, range=(-reach, reach), weights=shares, color=GREY, alpha=0.6)
    for (label, value), style in zip(marks.items(), ("-", "--"), strict=True):
        ax.axvline(value, ymax=0.6, color=colour(0), linestyle=style, linewidth=1.2, label=label)
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:,.0f}" if reach > 10 else f"{x:.3g}")
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel=f"profit, in {plain(unit)}", ylabel="% of scenarios", xlim=(-reach, reach))
    legend(ax)


def news_impact(fit: Fit, credible: float = 0.9, ax: Axes | None = None) -> Axes:
    """Each regime's next volatility against today's residual, from its typical variance.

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
    fitted = expect(fit, Fit).estimate.filter
    (low, high) = credible_bounds(credible)
    residuals = 4 * fitted.returns.std() * np.linspace(-1, 1, 81)
    inputs = fitted.values() | {"lagged": fitted.typical_variance, "residuals": residuals}
    for name, column in zip(fitted.spec.regressors, fitted.regressors.T, strict=True):
        inputs[COLUMN + name] = np.median(column)  # which only a user's own equation reads
    variance = lower(news_graph, fitted.spec).kernel("variance")(inputs)["variance"]
    ax = axes(ax, SQUARE)
    for k, curves in enumerate(
        np.quantile(np.sqrt(variance), [low, 0.5, high], axis=0).transpose(2, 0, 1)
    ):
        ax.fill_between(residuals, curves[0], curves[2], color=colour(k), alpha=0.2, linewidth=0)
        ax.plot(residuals, curves[1], color=colour(k), label=describe_regimes(fit.estimate).name(k))
    ax.set(xlabel="last residual", ylabel=f"next {fitted.spec.spread}", ylim=(0, None))
    ax.margins(x=0)
    legend(ax, 2)
    return ax


def prior_posterior(fit: Fit, parameter: str = "beta[0]", ax: Axes | None = None) -> Axes:
    """One parameter's prior and posterior. The view follows the posterior.

    Parameters
    ----------
    fit : Fit
        The fit to show.
    parameter : str
        Its name in `fit.summary()`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    fitted = expect(fit, Fit).estimate.filter
    if not fit.estimate.sampled:
        raise InputError("A single set of parameters has no posterior to plot. Use fit.")
    posterior = free_by_label(fitted.spec, fitted.draws)
    draws = posterior[check_choice("parameter", parameter, posterior)]
    prior = by_label(ordered_prior(fit.estimate.prior, fitted, 20_000))[parameter]
    low, high = np.quantile(draws, [0.002, 0.99])
    both = np.concatenate([draws, prior])
    edges = np.linspace(max(both.min(), 2 * low - high), min(both.max(), 2 * high - low), 51)
    ax = axes(ax, SQUARE)
    for label, values, shade in (("prior", prior, GREY), ("posterior", draws, colour(0))):
        density = np.histogram(values, edges)[0] / max(len(values), 1) / np.diff(edges)
        ax.stairs(density, edges, fill=True, color=shade, alpha=0.6, label=label)
    ax.set(xlabel=parameter, ylabel="density")
    legend(ax)
    return ax


def prior_comparison(
    comparison: PriorComparison, credible: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Each quantity's estimate and interval under each prior, measured from the first prior's.

    Parameters
    ----------
    comparison : PriorComparison
        From `compare_priors`.
    credible : float
        The probability within the credible bounds.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
    """
    table = expect(comparison, PriorComparison).summary(credible)
    names = list(comparison.fits)
    base = table.xs(names[0], level="prior")
    ax = axes(ax, (7.0, 1.2 + (0.14 + 0.07 * len(names)) * len(base)))
    rows = np.arange(len(base))
    ax.axvline(0, color=GREY, linewidth=0.8)
    for index, name in enumerate(names):
        of_prior = table.xs(name, level="prior")
        low, high = ((of_prior[end] - base["estimate"]) / base["sd"] for end in ("lower", "upper"))
        heights = rows + 0.7 * ((index + 0.5) / len(names) - 0.5)
        ax.hlines(heights, low, high, color=colour(index), linewidth=1.2)
        label = plain(name) + (" (not converged)" if not of_prior["converged"].all() else "")
        ax.plot(of_prior["shift"], heights, "o", color=colour(index), markersize=3.5, label=label)
    ax.set(yticks=rows, yticklabels=list(base.index), ylim=(len(rows) - 0.5, -0.5))
    # Linear near zero and logarithmic beyond, so that one huge shift does not hide the rest.
    ax.set_xscale("symlog", linthresh=2, linscale=1)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel(f"shift from {plain(names[0])}, in its posterior standard deviations")
    ax.grid(visible=False)
    legend(ax)
    return ax
