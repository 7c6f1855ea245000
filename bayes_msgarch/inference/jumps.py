"""Jumps between modes: independence proposals from a mixture of Student laws, and its fitting.

The posterior is the same for every labelling of the regimes, and the mixture q covers only one. So
the chains target posterior(x) * share(x), where share(x) is q(x) over the sum of q at all the
relabellings of x. The shares of a point's relabellings sum to 1, which makes the draws, once their
regimes are put in order, exact draws from the posterior.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from .compiled import (
    Target,
    add_product,
    add_scaled,
    allocation_free,
    assign,
    dot,
    fill_normal,
    rough_log_density,
)
from .modes import Mode

_MOST_BEND = 0.85  # below 1, so that the warp can be undone
_FEWEST_TO_WARP = 200

DEGREES = 10

_SCOUT_WEIGHT = 0.1  # stays with the modes, so that one which the chains have missed is still tried
_MOST_COMPONENTS = 10
_MOST_FITTED_DRAWS = 6000


class Warp(NamedTuple):
    """Takes the skewness out of each coordinate, so that the jumps' Student laws fit better.

    With z = (x - centre) / scale, the warped coordinate is z + bend * sqrt(1 + z²). A parameter
    near a limit has a long tail on that side and a wall on the other, and this evens the two out.
    """

    centre: np.ndarray
    scale: np.ndarray
    bend: np.ndarray

    @classmethod
    def none(cls, dimension: int) -> Warp:
        return cls(np.zeros(dimension), np.ones(dimension), np.zeros(dimension))

    @classmethod
    def for_draws(cls, draws: np.ndarray) -> Warp:
        spread = draws.std(axis=0)
        if len(draws) < _FEWEST_TO_WARP or not (spread > 1e-6).all():
            return cls.none(draws.shape[1])
        skewness = np.mean(((draws - draws.mean(axis=0)) / spread) ** 3, axis=0)
        return cls(np.median(draws, axis=0), 1.5 * spread, -_MOST_BEND * np.tanh(0.9 * skewness))

    def apply(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped coordinates and their slopes, for arrays of points."""
        return _warped.py_func(points, *self)

    def undo(self, warped: np.ndarray) -> np.ndarray:
        return _unwarped.py_func(warped, *self)


@allocation_free
def _warped(x: Any, centre: Any, scale: Any, bend: Any) -> tuple[Any, Any]:
    """The warped coordinate, and its slope in x."""
    z = (x - centre) / scale
    root = np.sqrt(1 + z * z)
    return z + bend * root, (1 + bend * z / root) / scale


@allocation_free
def _unwarped(warped: Any, centre: Any, scale: Any, bend: Any) -> Any:
    rest = 1 - bend * bend
    return centre + scale * (warped - bend * np.sqrt(warped * warped + rest)) / rest


@allocation_free
def warp_point(warp: Warp, point: np.ndarray, out: np.ndarray) -> float:
    """Writes the warped `point` to `out`, and returns the Jacobian."""
    jacobian = 1.0
    for i in range(len(point)):
        out[i], slope = _warped(point[i], warp.centre[i], warp.scale[i], warp.bend[i])
        jacobian *= slope
    return jacobian


@allocation_free
def unwarp_point(warp: Warp, warped: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(warped)):
        out[i] = _unwarped(warped[i], warp.centre[i], warp.scale[i], warp.bend[i])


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
    relabelled = np.zeros(len(point))
    scratch = np.zeros(len(proposal.weights) + len(proposal.whitened_centres))
    as_labelled = total = -np.inf
    for n in range(len(proposal.symmetries)):
        for i in range(len(point)):
            relabelled[i] = dot(proposal.symmetries[n, i], point)
        jacobian = warp_point(proposal.warp, relabelled, relabelled)
        total = np.logaddexp(total, _log_mixture(proposal, relabelled, scratch) + np.log(jacobian))
        if n == 0:
            as_labelled = total
    return total, as_labelled - total


@numba.njit
def jump(
    target: Target, proposal: Proposal, tries: int, point: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """Makes `tries` jumps. Gives the rough log density's rise and the share accepted.

    This is the independence sampler (Tierney, 1994). A draw y from q replaces x with the chance

        min(1, p(y) Q(x) / (p(x) Q(y)))

    where p is the posterior, and Q is q summed over a point's relabellings.
    """
    candidate = np.zeros(len(point))
    noise = np.zeros(len(point))
    chi = np.zeros(DEGREES)
    value = first_value = rough_log_density(target, point)
    if not target.admitted[0]:  # by rounding, at the very edge; no jump could come back here
        return 0.0, 0.0
    log_weight = value - log_proposal(proposal, point)[0]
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
        candidate_value = rough_log_density(target, candidate)
        candidate_log_weight = candidate_value - log_proposal(proposal, candidate)[0]
        if target.admitted[0] and rng.random() < np.exp(candidate_log_weight - log_weight):
            assign(point, candidate)
            log_weight = candidate_log_weight
            value = candidate_value
            accepted += 1
    return value - first_value, accepted / max(tries, 1)


def _warped_covariance(mode: Mode, warp: Warp) -> np.ndarray:
    slopes = warp.apply(mode.centre)[1]
    return mode.covariance * np.outer(slopes, slopes)


def _mode_components(modes: list[Mode], warp: Warp) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Laplace's masses are rough, so the weights are flattened.
    weights = softmax([mode.log_mass / 4 for mode in modes])
    centres = warp.apply(np.array([mode.centre for mode in modes]))[0]
    return weights, centres, np.array([_warped_covariance(mode, warp) for mode in modes])


def proposal_from_modes(modes: list[Mode], symmetries: np.ndarray) -> Proposal:
    warp = Warp.none(len(modes[0].centre))
    return make_proposal(warp, symmetries, *_mode_components(modes, warp))


def proposal_from_draws(
    draws: np.ndarray, modes: list[Mode], symmetries: np.ndarray, rng: np.random.Generator
) -> Proposal:
    if len(draws) > _MOST_FITTED_DRAWS:
        draws = rng.choice(draws, _MOST_FITTED_DRAWS, replace=False)
    warp = Warp.for_draws(draws)
    fallback = _warped_covariance(modes[0], warp)
    weights, centres, covariances = _fit_mixture(warp.apply(draws)[0], fallback, rng)
    scout_weights, scout_centres, scout_covariances = _mode_components(modes, warp)
    return make_proposal(
        warp,
        symmetries,
        np.concatenate([(1 - _SCOUT_WEIGHT) * weights, _SCOUT_WEIGHT * scout_weights]),
        np.concatenate([centres, scout_centres]),
        np.concatenate([covariances, scout_covariances]),
    )


def _fit_mixture(
    draws: np.ndarray, fallback: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fits a mixture by expectation-maximisation, shrinking each covariance to their average."""
    count, dimension = draws.shape
    components = int(np.clip(count // (12 * dimension), 1, _MOST_COMPONENTS))
    spread = draws.std(axis=0) + np.sqrt(np.diag(fallback))
    distinct = len(np.unique(draws, axis=0))
    with warnings.catch_warnings():  # the filter is narrow, as it holds for every thread
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        labels = kmeans2(draws / spread, min(components, distinct), minit="++", seed=rng)[1]
    membership = (labels == np.unique(labels)[:, None]).astype(float)
    for _ in range(12):
        sizes = membership.sum(axis=1) + 1e-9
        centres = membership @ draws / sizes[:, None]
        offsets = draws - centres[:, None]
        scatters = (offsets * membership[..., None]).transpose(0, 2, 1) @ offsets
        pooled = (scatters.sum(axis=0) + fallback) / (count + 1)
        covariances = (scatters + dimension / 2 * pooled) / (sizes + dimension / 2)[:, None, None]
        factors = np.linalg.cholesky(covariances)
        whitened = offsets @ np.ascontiguousarray(np.linalg.inv(factors).transpose(0, 2, 1))
        distances = np.einsum("kni,kni->kn", whitened, whitened)
        log_heights = np.log(sizes) - np.linalg.slogdet(factors)[1]
        decay = (DEGREES + dimension) / 2 * np.log1p(distances / DEGREES)
        membership = softmax(log_heights[:, None] - decay, axis=0)
    return sizes / sizes.sum(), centres, covariances
