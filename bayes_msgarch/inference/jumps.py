"""Jumps between modes: independence proposals from a mixture of Student laws.

The posterior is the same for every labelling of the regimes, and the mixture q covers only one. So
the chains target posterior(x) * share(x), where share(x) is q(x) over the sum of q at all the
relabellings of x. The shares of a point's relabellings sum to 1, which makes the draws, once their
regimes are put in order, exact draws from the posterior.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from .posterior import Target, log_density
from .vectors import add_product, add_scaled, assign, dot, fill_normal

DEGREES = 10


class Proposal(NamedTuple):
    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    # Each component at each relabelling, the identity first, runs along the last axis of these.
    log_heights: np.ndarray  # the weight times the peak, up to a shared constant
    whiteners: np.ndarray  # [i, j] is what point[j] adds to whitened coordinate i
    whitened_centres: np.ndarray


def make_proposal(
    weights: np.ndarray, centres: np.ndarray, covariances: np.ndarray, symmetries: np.ndarray
) -> Proposal:
    factors = np.linalg.cholesky(covariances)
    inverses = np.linalg.inv(factors)
    twins = len(symmetries)
    log_heights = np.tile(np.log(weights) - np.linalg.slogdet(factors)[1], twins)
    whiteners = np.concatenate(inverses @ symmetries[:, None]).transpose(1, 2, 0)
    whitened = np.tile((inverses @ centres[..., None])[..., 0].T, twins)
    parts = (weights, centres, factors, log_heights, whiteners, whitened)
    return Proposal(*(np.ascontiguousarray(part) for part in parts))


@numba.njit
def log_proposal(proposal: Proposal, point: np.ndarray) -> tuple[float, float]:
    """log of q summed over the relabellings of `point`, and log share(point)."""
    dimension = len(point)
    count = len(proposal.log_heights)
    whitened = np.zeros(count)
    terms = np.zeros(count)
    for i in range(dimension):
        assign(whitened, proposal.whitened_centres[i])
        for j in range(dimension):
            add_scaled(whitened, -point[j], proposal.whiteners[i, j])
        for n in range(count):
            terms[n] += whitened[n] * whitened[n]
    for n in range(count):
        terms[n] = proposal.log_heights[n] - (DEGREES + dimension) / 2 * np.log(
            1 + terms[n] / DEGREES
        )
    total = _log_sum(terms)
    return total, _log_sum(terms[: len(proposal.weights)]) - total


@numba.njit
def _log_sum(logs: np.ndarray) -> float:
    largest = -np.inf
    total = 0.0
    for value in logs:
        largest = max(largest, value)
    for value in logs:
        if value > largest - 40:  # the rest would be lost in rounding
            total += np.exp(value - largest)
    return largest + np.log(total)


@numba.njit
def jump(
    target: Target, proposal: Proposal, tries: int, point: np.ndarray, rng: np.random.Generator
) -> float:
    """Moves `point` by `tries` Metropolis-Hastings steps, and returns the share accepted."""
    candidate = np.zeros(len(point))
    noise = np.zeros(len(point))
    chi = np.zeros(DEGREES)
    importance = log_density(target, point) - log_proposal(proposal, point)[0]
    accepted = 0
    for _ in range(tries):
        component = 0
        left = rng.random() - proposal.weights[0]
        while left > 0 and component + 1 < len(proposal.weights):
            component += 1
            left -= proposal.weights[component]
        fill_normal(noise, rng)
        fill_normal(chi, rng)
        assign(candidate, proposal.centres[component])
        add_product(candidate, np.sqrt(DEGREES / dot(chi, chi)), proposal.factors[component], noise)
        proposed = log_density(target, candidate) - log_proposal(proposal, candidate)[0]
        if target.admitted[0] and rng.random() < np.exp(proposed - importance):
            assign(point, candidate)
            importance = proposed
            accepted += 1
    return accepted / max(tries, 1)
