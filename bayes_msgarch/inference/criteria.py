"""Information criteria. All are on the scale of the deviance, so lower is better."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..compat import array_stats
from ..errors import InputError
from ..model.coordinates import Coordinates
from ..model.filtering import FilterBank


def from_maximum(fitted: FilterBank) -> dict[str, float]:
    """The criteria of Akaike (1974) and Schwarz (1978), for k parameters and n scored days.

    AIC = 2 k - 2 loglik,    BIC = k log(n) - 2 loglik
    """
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
    """DIC, WAIC and LOO, from the likelihood p_t of each day. E and Var are over the draws.

        DIC   = E[D] + Var[D] / 2,    D = -2 sum_t log p_t
        WAIC  = -2 sum_t (log E[p_t] - Var[log p_t])
        LOOIC = -2 sum_t log (E[w_t p_t] / E[w_t]),    w_t = 1 / p_t, Pareto-smoothed

    DIC (Spiegelhalter, Best, Carlin and van der Linde, 2002) counts the parameters by Var[D] / 2,
    since the usual plug-in needs one mode. WAIC is Watanabe's (2010), and LOO is that of Vehtari,
    Gelman and Gabry (2017).
    """
    if fitted.count < 100:
        raise InputError(
            f"These criteria need at least 100 draws in all, not {fitted.count}. Raise draws."
        )
    deviance = -2 * fitted.summary["total_log_likelihood"]
    columns = []
    for days, block in fitted.in_sample("log_likelihood"):
        first = fitted.spec.unscored if days.start == 0 else 0
        pointwise = _without_ties(block["log_likelihood"]).T[first:]
        with np.errstate(all="ignore"):
            log_weights, pareto_k = array_stats().psislw(pointwise)
        log_mean = logsumexp(pointwise, axis=1) - np.log(fitted.count)
        columns.append(
            [
                log_mean,
                pointwise.var(axis=1, ddof=1),
                logsumexp(pointwise + log_weights, axis=1),
                pareto_k,
            ]
        )
    log_mean, variances, left_out, pareto_k = np.hstack(columns)
    return {
        "dic": deviance.mean() + deviance.var(ddof=1) / 2,
        "p_dic": deviance.var(ddof=1) / 2,
        "waic": -2 * (log_mean - variances).sum(),
        "p_waic": variances.sum(),
        "looic": -2 * left_out.sum(),
        "p_loo": (log_mean - left_out).sum(),
        "high_pareto_k": np.sum(~(pareto_k <= 0.7)),
    }
