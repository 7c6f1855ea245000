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
from .vectors import add_product, assign, dot, fill_normal

DEGREES = 10


class Proposal(NamedTuple):
    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    inverse_factors: np.ndarray
    log_heights: np.ndarray  # each component's weight times its peak, up to a shared constant
    symmetries: np.ndarray  # the identity comes first


@numba.njit
def log_proposal(proposal: Proposal, point: np.ndarray) -> tuple[float, float]:
    """log of q summed over the relabellings of `point`, and log share(point)."""
    dimension = len(point)
    twin, offset = np.zeros(dimension), np.zeros(dimension)
    total, own = -np.inf, -np.inf
    for labelling in range(len(proposal.symmetries)):
        for i in range(dimension):
            twin[i] = dot(proposal.symmetries[labelling, i], point)
        for component in range(len(proposal.weights)):
            for i in range(dimension):
                offset[i] = twin[i] - proposal.centres[component, i]
            distance = 0.0
            for i in range(dimension):
                whitened = dot(proposal.inverse_factors[component, i], offset)
                distance += whitened * whitened
            decay = (DEGREES + dimension) / 2 * np.log1p(distance / DEGREES)
            total = np.logaddexp(total, proposal.log_heights[component] - decay)
        if labelling == 0:
            own = total
    return total, own - total


@numba.njit
def jump(
    target: Target, proposal: Proposal, tries: int, point: np.ndarray, rng: np.random.Generator
) -> float:
    """Moves `point` by `tries` Metropolis-Hastings steps, and returns the share accepted."""
    candidate, noise, chi = np.zeros(len(point)), np.zeros(len(point)), np.zeros(DEGREES)
    importance = log_density(target, point) - log_proposal(proposal, point)[0]
    accepted = 0
    for _ in range(tries):
        component, left = 0, rng.random() - proposal.weights[0]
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
