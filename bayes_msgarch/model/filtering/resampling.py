"""Chooses among weighted draws or components."""

from __future__ import annotations

import numpy as np


def pick(weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The indices at these quantiles of the weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], uniforms * cumulative[-1], side="right")
