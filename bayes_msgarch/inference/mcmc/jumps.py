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

from ..density.target import Target, rough_log_density
from ..density.vectors import add_product, add_scaled, allocation_free, assign, dot, fill_normal
from .warp import Warp, unwarp_point, warp_point

DEGREES = 10


class Proposal(NamedTuple):
    """The jumps' mixture of Student laws, whose components are in warped coordinates."""

    warp: Warp
    symmetries: np.ndarray  # the relabellings, the identity first
    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    # A height is the weight times the peak, up to a shared constant. Its root is of order `power`.
    height_roots: np.ndarray
    whiteners: np.ndarray  # row j is what coordinate j adds to the entries of `whitened_centres`
    whitened_centres: np.ndarray  # by coordinate, then by component


def make_proposal(
    warp: Warp,
    symmetries: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    covariances: np.ndarray,
) -> Proposal:
    dimension = centres.shape[1]
    factors = np.linalg.cholesky(covariances)
    inverses = np.linalg.inv(factors)
    roots = np.exp((np.log(weights) - np.linalg.slogdet(factors)[1]) / (DEGREES + dimension))
    whitened = (inverses @ centres[..., None])[..., 0].T.ravel()
    whiteners = inverses.T.reshape(dimension, -1)
    parts = (symmetries, weights, centres, factors, roots, whiteners, whitened)
    return Proposal(warp, *(np.ascontiguousarray(part) for part in parts))


@allocation_free
def _log_mixture(proposal: Proposal, warped: np.ndarray, scratch: np.ndarray) -> float:
    dimension = len(warped)
    count = len(proposal.weights)
    whitened = scratch[count:]
    assign(whitened, proposal.whitened_centres)
    for j in range(dimension):
        add_scaled(whitened, -warped[j], proposal.whiteners[j])

    # A component's density is a whole power of one root, which takes no logarithm or exponential.
    power = DEGREES + dimension
    largest = 0.0
    for n in range(count):
        distance = 0.0
        for i in range(dimension):
            distance += whitened[i * count + n] * whitened[i * count + n]
        scratch[n] = proposal.height_roots[n] / np.sqrt(1 + distance / DEGREES)
        largest = max(largest, scratch[n])
    if not largest > 0:
        return -np.inf
    total = 0.0
    for n in range(count):
        total += (scratch[n] / largest) ** power
    return power * np.log(largest) + np.log(total)


@numba.njit
def log_proposal(proposal: Proposal, point: np.ndarray) -> tuple[float, float]:
    """The log of q summed over the relabellings of `point`, and log share(point)."""
    twin = np.zeros(len(point))
    scratch = np.zeros(len(proposal.weights) + len(proposal.whitened_centres))
    own = total = -np.inf
    for n in range(len(proposal.symmetries)):
        for i in range(len(point)):
            twin[i] = dot(proposal.symmetries[n, i], point)
        jacobian = warp_point(proposal.warp, twin, twin)
        total = np.logaddexp(total, _log_mixture(proposal, twin, scratch) + np.log(jacobian))
        if n == 0:
            own = total
    return total, own - total


@numba.njit
def jump(
    target: Target, proposal: Proposal, tries: int, point: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """Jumps by Metropolis-Hastings. Gives the rough log density's rise and the share accepted."""
    candidate = np.zeros(len(point))
    noise = np.zeros(len(point))
    chi = np.zeros(DEGREES)
    value = first = rough_log_density(target, point)
    if not target.admitted[0]:  # by rounding, at the very edge; no jump could come back here
        return 0.0, 0.0
    importance = value - log_proposal(proposal, point)[0]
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
        unwarp_point(proposal.warp, candidate, candidate)
        there = rough_log_density(target, candidate)
        proposed = there - log_proposal(proposal, candidate)[0]
        if target.admitted[0] and rng.random() < np.exp(proposed - importance):
            assign(point, candidate)
            importance = proposed
            value = there
            accepted += 1
    return value - first, accepted / max(tries, 1)
