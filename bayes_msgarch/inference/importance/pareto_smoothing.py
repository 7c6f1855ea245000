"""Pareto-smoothed importance sampling, after Vehtari, Simpson, Gelman, Yao and Gabry (2024).

It gives what ArviZ's `psislw` gives, whose import alone would be a quarter of the daily run.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import boxcox, softmax

_SHORTEST_TAIL = 6  # so that its lower quartile is not its start
_PRIOR_SHAPE = 0.5
_PRIOR_DRAWS = 10  # what that prior on the shape is worth


def smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The log weights, their largest made generalised Pareto quantiles, and that law's shape k.

    k is infinite if the tail has too few distinct values to be judged.
    """
    logs = log_weights - log_weights.max()
    length = int(min(len(logs) / 5, 3 * math.sqrt(len(logs))))
    if length < _SHORTEST_TAIL:
        return logs, math.inf
    order = np.argsort(logs)
    tail = order[-length:]
    cutoff = np.exp(logs[order[-length - 1]])
    shape, scale = _fit_pareto(np.exp(logs[tail]) - cutoff)
    if not (math.isfinite(shape) and scale > 0):
        return logs, math.inf
    survival = 1 - (np.arange(length) + 0.5) / length
    quantiles = cutoff + scale * boxcox(1 / survival, shape)
    logs[tail] = np.minimum(np.log(quantiles), 0)
    return logs, shape


def _fit_pareto(excesses: np.ndarray) -> tuple[float, float]:
    """Shape and scale from sorted `excesses`, as Zhang and Stephens (2009) estimate them."""
    count = len(excesses)
    quartile = excesses[int(count / 4 + 0.5) - 1]
    if not quartile > excesses[0]:
        return math.nan, math.nan
    points = 30 + int(math.sqrt(count))
    # A grid of minus the shape over the scale, on which the best shape is known in closed form.
    ratios = 1 / excesses[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(ratios, excesses)).mean(axis=1)
    profile = count * (np.log(-ratios / shapes) - shapes - 1)
    ratio = softmax(profile) @ ratios
    shape = np.log1p(-ratio * excesses).mean()
    shrunk = (count * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (count + _PRIOR_DRAWS)
    return float(shrunk), float(-shape / ratio)
