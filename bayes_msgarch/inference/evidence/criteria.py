"""Information criteria. All are on the scale of the deviance, so lower is better."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ...compat import array_stats
from ...errors import InputError
from ...model.coordinates import Coordinates
from ...model.filtering import FilterBank


def from_maximum(fitted: FilterBank) -> dict[str, float]:
    loglik = float(fitted.summary["total_log_likelihood"].max())
    count = Coordinates(fitted.spec).size
    days = len(fitted.returns) - fitted.spec.unscored
    return {
        "loglik": loglik,
        "parameters": count,
        "aic": 2 * count - 2 * loglik,
        "bic": count * float(np.log(days)) - 2 * loglik,
    }


def _without_ties(pointwise: np.ndarray) -> np.ndarray:
    """Values over draw and day, with ties spread by a rounding error so ArviZ can fit a tail.

    The draws can agree on a day, as on the first under a normal law with mean 0.
    """
    count = len(pointwise)
    spread = np.random.default_rng(0).permutation(count) - (count - 1) / 2
    return pointwise + np.outer(2e-9 * spread / count, np.ptp(pointwise, axis=0) < 1e-9)


def pointwise_log_likelihood(fitted: FilterBank) -> np.ndarray:
    """The log-likelihood, over draw and day."""
    blocks = fitted.in_sample("log_likelihood")
    return np.hstack([_without_ties(block["log_likelihood"]) for _, block in blocks])


def from_draws(fitted: FilterBank) -> dict[str, float]:
    if fitted.count < 100:
        raise InputError(
            f"These criteria need at least 100 draws in all, not {fitted.count}. Raise draws."
        )
    deviance = -2 * fitted.summary["total_log_likelihood"]
    columns = []
    for days, block in fitted.in_sample("log_likelihood"):
        first = fitted.spec.unscored * (days.start == 0)
        pointwise = _without_ties(block["log_likelihood"]).T[first:]
        with np.errstate(all="ignore"):
            log_weights, pareto_k = array_stats().psislw(pointwise)
        averaged = logsumexp(pointwise, axis=1) - np.log(fitted.count)
        columns.append(
            [
                averaged,
                pointwise.var(axis=1, ddof=1),
                logsumexp(pointwise + log_weights, axis=1),
                pareto_k,
            ]
        )
    averaged, spread, left_out, pareto_k = np.hstack(columns)
    return {
        # Half the deviance's variance counts the parameters. The usual plug-in needs one mode.
        "dic": deviance.mean() + deviance.var(ddof=1) / 2,
        "p_dic": deviance.var(ddof=1) / 2,
        "waic": -2 * (averaged - spread).sum(),
        "p_waic": spread.sum(),
        "looic": -2 * left_out.sum(),
        "p_loo": (averaged - left_out).sum(),
        "high_pareto_k": np.sum(~(pareto_k <= 0.7)),
    }
