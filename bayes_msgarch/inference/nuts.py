"""One transition of the No-U-Turn sampler, with multinomial sampling and a dense metric.

Momenta are whitened: `factor @ factor.T` is the inverse mass matrix, so the kinetic energy and the
U-turn test need no metric.
"""

from __future__ import annotations

import numba
import numpy as np

from .compiled import (
    Target,
    add_product,
    add_scaled,
    allocation_free,
    assign,
    dot,
    fill_normal,
    rough_with_gradient,
)

MAX_DEPTH = 10
_DIVERGENCE = 1000.0  # an energy error this large ends the trajectory


@allocation_free
def _leapfrog(target: Target, factor: np.ndarray, size: float, end: np.ndarray) -> float:
    """Moves `end`, whose rows are position, momentum and gradient. Returns the log density."""
    position = end[0]
    momentum = end[1]
    gradient = end[2]
    for i in range(len(position)):
        add_scaled(momentum, size / 2 * gradient[i], factor[i])
    add_product(position, size, factor, momentum)
    value = rough_with_gradient(target, position, gradient)
    for i in range(len(position)):
        add_scaled(momentum, size / 2 * gradient[i], factor[i])
    return value


@allocation_free
def _turns(first: np.ndarray, last: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the stretch with these end momenta has turned. Its momenta sum to after - before."""
    return dot(first, after) <= dot(first, before) or dot(last, after) <= dot(last, before)


@numba.njit
def nuts_move(
    target: Target,
    factor: np.ndarray,
    size: float,
    depths: int,
    point: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float, bool, int, float]:
    """Moves `point` by NUTS on the rough density, with at most `depths` doublings.

    Returns the log density's rise, mean acceptance, whether it diverged, leapfrog steps and energy.
    """
    dimension = len(point)
    ends = np.zeros((2, 3, dimension))
    fill_normal(ends[0, 1], rng)
    first = rough_with_gradient(target, point, ends[0, 2])
    initial = dot(ends[0, 1], ends[0, 1]) / 2 - first
    assign(ends[0, 0], point)
    for row in range(3):
        assign(ends[1, row], ends[0, row])

    vectors = np.zeros((3, dimension))
    momentum_sum = vectors[0]
    candidate = vectors[1]
    nothing = vectors[2]
    assign(momentum_sum, ends[0, 1])
    # For the open subtree of each height: its first momentum, and the sum of all before it.
    openings = np.zeros((MAX_DEPTH, 2, dimension))
    log_weight = 0.0
    energy = initial
    rise = 0.0
    acceptance = 0.0
    steps = 0

    for depth in range(depths):
        side = 1 if rng.random() < 0.5 else 0
        end = ends[side]
        new_log_weight = -np.inf
        candidate_energy = initial
        candidate_value = first
        for leaf in range(1 << depth):
            value = _leapfrog(target, factor, size if side else -size, end)
            leaf_energy = dot(end[1], end[1]) / 2 - value
            steps += 1
            if not leaf_energy - initial < _DIVERGENCE:
                return rise, acceptance / steps, True, steps, energy
            acceptance += np.exp(min(0.0, initial - leaf_energy))
            new_log_weight = np.logaddexp(new_log_weight, initial - leaf_energy)
            if rng.random() < np.exp(initial - leaf_energy - new_log_weight):
                assign(candidate, end[0])
                candidate_energy = leaf_energy
                candidate_value = value

            for height in range(1, depth + 1):
                if leaf % (1 << height) == 0:
                    assign(openings[height, 0], end[1])
                    assign(openings[height, 1], momentum_sum)
            add_scaled(momentum_sum, 1.0, end[1])
            for height in range(1, depth + 1):
                closes = (leaf + 1) % (1 << height) == 0
                if closes and _turns(
                    openings[height, 0], end[1], openings[height, 1], momentum_sum
                ):
                    return rise, acceptance / steps, False, steps, energy

        if rng.random() < np.exp(new_log_weight - log_weight):
            assign(point, candidate)
            energy = candidate_energy
            rise = candidate_value - first
        log_weight = np.logaddexp(log_weight, new_log_weight)
        if _turns(ends[0, 1], ends[1, 1], nothing, momentum_sum):
            break
    return rise, acceptance / steps, False, steps, energy


def metric_factor(draws: np.ndarray, gradients: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """A factor of the geometric mean of the draws' covariance and the gradients' inverse one.

    The draws alone would stretch the metric between modes; the gradients see each mode's own width.
    """
    count, dimension = draws.shape
    offsets = draws - draws.mean(axis=0)
    root = np.linalg.cholesky((offsets.T @ offsets + dimension * fallback) / (count + dimension))
    information = gradients.T @ gradients + dimension * np.linalg.inv(fallback)
    values, vectors = np.linalg.eigh(root.T @ information @ root / (count + dimension))
    return np.ascontiguousarray(root @ vectors * values**-0.25)
