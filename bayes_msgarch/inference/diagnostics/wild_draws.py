"""Keeps a few wild draws from ruling an average.

A regime that the data do not visit can have a variance millions of times the sample's, in one draw
of a thousand. Quantiles do not notice, but a mean would be about that draw alone.
"""

from __future__ import annotations

import numpy as np

USUAL = 0.95  # the quantile of the draws that they are held against
_FACTOR = 4


def capped(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Positive `values`, with none above four times their 95% quantile along `axis`."""
    # Counting is much quicker than a quantile, and nearly always shows that none is needed.
    near_top = np.count_nonzero(values >= values.max(axis, keepdims=True) / _FACTOR, axis)
    wild = near_top < min((1 - USUAL) * values.shape[axis] + 2, values.shape[axis])
    if not wild.any():
        return values
    limits = np.full(wild.shape, np.inf)
    limits[wild] = _FACTOR * np.quantile(np.moveaxis(values, axis, -1)[wild], USUAL, axis=-1)
    return np.minimum(values, np.expand_dims(limits, axis))


def steady_mean(plain: np.ndarray, by_draw: np.ndarray) -> np.ndarray:
    """The `plain` mean, unless it lies beyond what the `capped` draws could give."""
    most = (USUAL + _FACTOR * (1 - USUAL)) * np.quantile(by_draw, USUAL, axis=0)
    return np.where(plain > most, capped(by_draw).mean(axis=0), plain)
