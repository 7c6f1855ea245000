"""Learns the jump proposal and the metric from the modes and from draws."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from ..search.modes import Mode
from .jumps import DEGREES, Proposal, make_proposal
from .warp import Warp

_SCOUT_WEIGHT = 0.1  # stays with the modes, so that one which the chains have missed is still tried
_MOST_COMPONENTS = 10
_MOST_DRAWS = 6000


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
    if len(draws) > _MOST_DRAWS:
        draws = rng.choice(draws, _MOST_DRAWS, replace=False)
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
