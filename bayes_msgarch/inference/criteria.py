"""Information criteria. All are on the scale of the deviance, so lower is better."""

from __future__ import annotations

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ..errors import InputError
from ..model.coordinates import Coordinates
from ..model.filtering import Filter


def from_maximum(source: Filter) -> dict[str, float]:
    loglik, count = (
        float(source.summary["total_log_likelihood"].max()),
        Coordinates(source.spec).size,
    )
    days = len(source.returns) - source.spec.unscored
    return {
        "loglik": loglik,
        "parameters": count,
        "aic": 2 * count - 2 * loglik,
        "bic": count * float(np.log(days)) - 2 * loglik,
    }


def from_draws(source: Filter) -> dict[str, float]:
    if source.count < 100:
        raise InputError(
            f"These criteria need at least 100 draws in all, not {source.count}. Raise draws."
        )
    deviance = -2 * source.summary["total_log_likelihood"]
    columns = []
    for days, block in source.in_sample("log_likelihood"):
        pointwise = block["log_likelihood"].T[source.spec.unscored * (days.start == 0) :]
        # A day on which the draws agree, as the first can be, has no tail to smooth.
        varies = np.ptp(pointwise, axis=1) > 1e-9
        log_weights, pareto_k = np.full_like(pointwise, -np.log(source.count)), 0.0 * varies
        if varies.any():
            with np.errstate(all="ignore"):
                log_weights[varies], pareto_k[varies] = array_stats.psislw(pointwise[varies])
        fitted = logsumexp(pointwise, axis=1) - np.log(source.count)
        columns.append(
            [
                fitted,
                pointwise.var(axis=1, ddof=1),
                logsumexp(pointwise + log_weights, axis=1),
                pareto_k,
            ]
        )
    fitted, spread, left_out, pareto_k = np.hstack(columns)
    return {
        # Half the deviance's variance counts the parameters. The usual plug-in needs one mode.
        "dic": deviance.mean() + deviance.var(ddof=1) / 2,
        "p_dic": deviance.var(ddof=1) / 2,
        "waic": -2 * (fitted - spread).sum(),
        "p_waic": spread.sum(),
        "looic": -2 * left_out.sum(),
        "p_loo": (fitted - left_out).sum(),
        "high_pareto_k": np.sum(~(pareto_k <= 0.7)),
    }
