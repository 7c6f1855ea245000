"""Regime 0 is the calmest: each draw's regimes are sorted by their in-sample average log
variance."""

from __future__ import annotations

import numpy as np

from ..model.filtering import Filter
from ..model.parameters import Arrays


def regime_order(filtered: Filter) -> np.ndarray:
    """For each draw, its regimes from calm to turbulent."""
    return np.argsort(filtered.summary["total_log_variance"], axis=1, kind="stable")


def reorder(draws: Arrays, order: np.ndarray) -> dict[str, np.ndarray]:
    """Every axis after the first runs over the regimes."""
    ordered = {}
    for name, values in draws.items():
        for axis in range(1, values.ndim):
            others = tuple(other for other in range(1, values.ndim) if other != axis)
            values = np.take_along_axis(values, np.expand_dims(order, others), axis)
        ordered[name] = values
    return ordered
