"""Vihola's (2012) robust adaptive Metropolis.

With S the `factor` and u standard normal, a step from x proposes y = x + S u, and takes it with the
chance a = min(1, p(y) / p(x)). In d dimensions, the n-th adapting step then sets

    S S' <- S (I + gain (a - 0.234) u u' / |u|^2) S',    gain = min(1, d n^(-2/3))
"""

from __future__ import annotations

import numba
import numpy as np

from .compiled import Target, add_product, add_scaled, assign, dot, fill_normal, rough_log_density

ACCEPTANCE = 0.234


@numba.njit
def ram_move(
    target: Target,
    factor: np.ndarray,
    steps: int,
    adapted: int,
    point: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Moves `point` on the rough density, and returns its log's rise and the share of steps taken.

    `adapted` counts the adapting steps before this call. If it is negative, `factor` is left alone.
    """
    dimension = len(point)
    noise = np.zeros(dimension)
    proposal = np.zeros(dimension)
    value = first = rough_log_density(target, point)
    accepted = 0
    for step in range(steps):
        fill_normal(noise, rng)
        assign(proposal, point)
        add_product(proposal, 1.0, factor, noise)
        proposed = rough_log_density(target, proposal)
        acceptance = np.exp(min(0.0, proposed - value))
        if adapted >= 0:
            gain = min(1.0, dimension * (adapted + step + 1.0) ** (-2 / 3))
            # The square root of the bracket above. The law of a step does not need it triangular.
            stretch = (np.sqrt(1 + gain * (acceptance - ACCEPTANCE)) - 1) / dot(noise, noise)
            for i in range(dimension):
                add_scaled(factor[i], stretch * (proposal[i] - point[i]), noise)
        if rng.random() < acceptance:
            assign(point, proposal)
            value = proposed
            accepted += 1
    return value - first, accepted / steps
