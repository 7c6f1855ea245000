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

from .target import Target, rough_log_density
from .vectors import add_product, add_scaled, assign, dot, fill_normal

DEGREES = 10


class Proposal(NamedTuple):
    weights: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    # The rest run over each component at each relabelling, the identity first. A height is the
    # weight times the peak, up to a shared constant, and its root is of order DEGREES + dimension.
    height_roots: np.ndarray
    whiteners: np.ndarray  # row j is what point[j] adds to `whitened_centres`' entries
    whitened_centres: np.ndarray  # by coordinate, then by component


def make_proposal(
    weights: np.ndarray, centres: np.ndarray, covariances: np.ndarray, symmetries: np.ndarray
) -> Proposal:
    factors = np.linalg.cholesky(covariances)
    inverses = np.linalg.inv(factors)
    twins = len(symmetries)
    log_heights = np.tile(np.log(weights) - np.linalg.slogdet(factors)[1], twins)
    dimension = centres.shape[1]
    roots = np.exp(log_heights / (DEGREES + dimension))
    whiteners = np.concatenate(inverses @ symmetries[:, None]).T.reshape(dimension, -1)
    whitened = np.tile((inverses @ centres[..., None])[..., 0].T, twins).ravel()
    parts = (weights, centres, factors, roots, whiteners, whitened)
    return Proposal(*(np.ascontiguousarray(part) for part in parts))


@numba.njit
def log_proposal(proposal: Proposal, point: np.ndarray) -> tuple[float, float]:
    """log of q summed over the relabellings of `point`, and log share(point)."""
    dimension = len(point)
    count = len(proposal.height_roots)
    whitened = np.zeros(dimension * count)
    add_scaled(whitened, -1.0, proposal.whitened_centres)
    for j in range(dimension):
        add_scaled(whitened, point[j], proposal.whiteners[j])
    terms = np.zeros(count)
    for i in range(dimension):
        row = whitened[i * count :]
        for n in range(count):
            terms[n] += row[n] * row[n]

    # A height over (1 + distance / DEGREES) ** (power / 2) is a whole power of one root, which
    # takes no logarithm or exponential for each component.
    power = DEGREES + dimension
    largest = 0.0
    for n in range(count):
        terms[n] = proposal.height_roots[n] / np.sqrt(1 + terms[n] / DEGREES)
        largest = max(largest, terms[n])
    if not largest > 0:
        return -np.inf, -np.inf
    own = total = 0.0
    for n in range(count):
        total += (terms[n] / largest) ** power
        if n < len(proposal.weights):
            own = total
    return power * np.log(largest) + np.log(total), np.log(own / total)


@numba.njit
def jump(
    target: Target, proposal: Proposal, tries: int, point: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """Moves `point` by `tries` Metropolis-Hastings steps on the rough density. Returns the rise in
    its logarithm, and the share accepted."""
    candidate = np.zeros(len(point))
    noise = np.zeros(len(point))
    chi = np.zeros(DEGREES)
    value = first = rough_log_density(target, point)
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
        there = rough_log_density(target, candidate)
        proposed = there - log_proposal(proposal, candidate)[0]
        if target.admitted[0] and rng.random() < np.exp(proposed - importance):
            assign(point, candidate)
            importance = proposed
            value = there
            accepted += 1
    return value - first, accepted / max(tries, 1)
