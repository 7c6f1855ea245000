"""The No-U-Turn sampler (Hoffman and Gelman, 2014), with a dense metric.

Momenta m are whitened: with L the `factor`, L L' is the inverse mass matrix, so the energy and the
U-turn test need no metric. For the log density f and a step size e:

    energy      H = |m|^2 / 2 - f(x)
    leapfrog    m += e/2 L' grad f(x);    x += e L m;    m += e/2 L' grad f(x)
    U-turn      m . sum(m) <= 0, for the m at either end of a stretch

A trajectory doubles, in a random direction, until it or a subtree turns. Its points are picked
by their weights exp(-H), with a bias to the newest half (Betancourt, 2017).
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
def _leapfrog(target: Target, factor: np.ndarray, step_size: float, end: np.ndarray) -> float:
    """Moves `end`, whose rows are position, momentum and gradient. Returns the log density."""
    position = end[0]
    momentum = end[1]
    gradient = end[2]
    for i in range(len(position)):
        add_scaled(momentum, step_size / 2 * gradient[i], factor[i])
    add_product(position, step_size, factor, momentum)
    value = rough_with_gradient(target, position, gradient)
    for i in range(len(position)):
        add_scaled(momentum, step_size / 2 * gradient[i], factor[i])
    return value


@allocation_free
def _turns(first: np.ndarray, last: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the stretch with these end momenta has turned. Its momenta sum to after - before."""
    return dot(first, after) <= dot(first, before) or dot(last, after) <= dot(last, before)


@numba.njit
def nuts_move(
    target: Target,
    factor: np.ndarray,
    step_size: float,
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
    first_value = rough_with_gradient(target, point, ends[0, 2])
    first_energy = dot(ends[0, 1], ends[0, 1]) / 2 - first_value
    assign(ends[0, 0], point)
    for row in range(3):
        assign(ends[1, row], ends[0, row])

    vectors = np.zeros((3, dimension))
    momentum_sum = vectors[0]
    candidate = vectors[1]
    zeros = vectors[2]
    assign(momentum_sum, ends[0, 1])
    # For the open subtree of each height: its first momentum, and the sum of all before it.
    openings = np.zeros((MAX_DEPTH, 2, dimension))
    log_weight = 0.0
    energy = first_energy
    rise = 0.0
    acceptance = 0.0
    steps = 0

    for depth in range(depths):
        side = 1 if rng.random() < 0.5 else 0
        end = ends[side]
        new_log_weight = -np.inf
        candidate_energy = first_energy
        candidate_value = first_value
        for leaf in range(1 << depth):
            value = _leapfrog(target, factor, step_size if side else -step_size, end)
            leaf_energy = dot(end[1], end[1]) / 2 - value
            steps += 1
            if not leaf_energy - first_energy < _DIVERGENCE:
                return rise, acceptance / steps, True, steps, energy
            acceptance += np.exp(min(0.0, first_energy - leaf_energy))
            new_log_weight = np.logaddexp(new_log_weight, first_energy - leaf_energy)
            if rng.random() < np.exp(first_energy - leaf_energy - new_log_weight):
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
            rise = candidate_value - first_value
        log_weight = np.logaddexp(log_weight, new_log_weight)
        if _turns(ends[0, 1], ends[1, 1], zeros, momentum_sum):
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
