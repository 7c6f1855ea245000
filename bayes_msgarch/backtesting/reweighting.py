"""Brings posterior draws up to date by Pareto-smoothed importance sampling."""

from __future__ import annotations

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

MAX_PARETO_K = 0.7
MIN_EFFECTIVE_SHARE = 0.1


def effective_draws(weights: np.ndarray) -> np.ndarray:
    return 1 / np.square(weights).sum(axis=-1)


def usable_weights(log_likelihoods: np.ndarray) -> np.ndarray:
    """Weights over day and draw, for the days up to the first on which the draws are too stale.

    `log_likelihoods`, over day and draw, are those of all the returns since the fit.
    """
    usable = []
    for row in log_likelihoods:
        if not row.any():  # the day after the fit
            usable.append(softmax(row))
            continue
        try:
            with np.errstate(all="ignore"):
                smoothed, pareto_k = array_stats.psislw(-row)
        except ValueError:  # too few distinct draws to judge the tail
            break
        weights = softmax(smoothed)
        if not (
            pareto_k <= MAX_PARETO_K and effective_draws(weights) >= MIN_EFFECTIVE_SHARE * len(row)
        ):
            break
        usable.append(weights)
    return np.reshape(usable, (len(usable), log_likelihoods.shape[1]))
