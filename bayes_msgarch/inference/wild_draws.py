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
    if (values.max(axis=axis) <= _FACTOR * values.min(axis=axis)).all():
        return values
    return np.minimum(values, _FACTOR * np.quantile(values, USUAL, axis=axis, keepdims=True))


def steady_mean(plain: np.ndarray, by_draw: np.ndarray) -> np.ndarray:
    """The `plain` mean, unless it lies beyond what the `capped` draws could give."""
    most = (USUAL + _FACTOR * (1 - USUAL)) * np.quantile(by_draw, USUAL, axis=0)
    return np.where(plain > most, capped(by_draw).mean(axis=0), plain)
