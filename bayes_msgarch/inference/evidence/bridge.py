"""The integral of a density from draws of it, by Meng and Wong's optimal bridge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from ..diagnostics.convergence import diagnose
from ..mcmc.adaptation import proposal_from_draws
from ..mcmc.jumps import DEGREES
from ..search.modes import Mode

_PROPOSALS = 4000
_MOST_DRAWS = 4000  # that the density is evaluated at
_RIDGE = 1e-10  # keeps a covariance positive where a coordinate never moved


@dataclass(frozen=True)
class Integral:
    log_value: float
    mcse: float  # of `log_value`


class _SymmetricProposal:
    """Student laws fitted to `points`, averaged over the `symmetries` of the density."""

    def __init__(
        self, points: np.ndarray, symmetries: np.ndarray, rng: np.random.Generator
    ) -> None:
        covariance = np.atleast_2d(np.cov(points.T)) + _RIDGE * np.eye(points.shape[1])
        whole = Mode(points.mean(axis=0), covariance, 0.0)
        self._proposal = proposal_from_draws(points, [whole], symmetries, rng)
        self._symmetries = symmetries
        self._standard = stats.multivariate_t(np.zeros(points.shape[1]), df=DEGREES)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws in one labelling, which will do because both densities are the same in all."""
        proposal = self._proposal
        picked = rng.choice(len(proposal.weights), count, p=proposal.weights)
        noise = self._standard.rvs(count, rng).reshape(count, -1, 1)
        warped = proposal.centres[picked] + (proposal.factors[picked] @ noise)[..., 0]
        return proposal.warp.undo(warped)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        proposal = self._proposal
        total = np.full(len(points), -np.inf)
        log_heights = np.log(proposal.weights) - np.linalg.slogdet(proposal.factors)[1]
        inverses = np.linalg.inv(proposal.factors)
        for symmetry in self._symmetries:
            warped, slopes = proposal.warp.apply(points @ symmetry.T)
            log_jacobian = np.log(slopes).sum(axis=1)
            for log_height, centre, inverse in zip(
                log_heights, proposal.centres, inverses, strict=True
            ):
                log_peaks = log_height + self._standard.logpdf((warped - centre) @ inverse.T)
                total = np.logaddexp(total, log_peaks + log_jacobian)
        return total - np.log(len(self._symmetries))


def integrate(
    log_density: Callable[[np.ndarray], np.ndarray],
    draws: np.ndarray,
    symmetries: np.ndarray,
    rng: np.random.Generator,
) -> Integral:
    """The integral of a density, from its `draws` over chain, draw and coordinate.

    The first half of each chain shapes the proposal and the second is compared with it. Using
    the same draws for both would bias the integral downwards.
    """
    chains, length, size = draws.shape
    mixture = _SymmetricProposal(draws[:, : length // 2].reshape(-1, size), symmetries, rng)
    step = 1 + (chains * length // 2 - 1) // _MOST_DRAWS
    held_out = draws[:, length // 2 :: step].reshape(-1, size)
    proposed = mixture.draw(_PROPOSALS, rng)
    at_draws = log_density(held_out) - mixture.log_density(held_out)
    at_proposals = log_density(proposed) - mixture.log_density(proposed)
    return _bridge(at_draws, at_proposals, chains)


def _bridge(at_draws: np.ndarray, at_proposals: np.ndarray, chains: int) -> Integral:
    """The bridge estimate, from the log of density over proposal at the draws of each."""
    ratios = np.concatenate([at_draws, at_proposals])
    finite = ratios[np.isfinite(ratios)]
    if not (np.isfinite(at_draws).any() and np.isfinite(at_proposals).any()):
        return Integral(np.nan, np.inf)
    log_odds = np.log(len(at_draws) / len(at_proposals))

    def from_density(log_value: float) -> np.ndarray:
        """The chance that each point is one of the draws, were `log_value` the log integral."""
        return special.expit(ratios - log_value + log_odds)

    def surplus(log_value: float) -> float:
        return float(from_density(log_value).sum() - np.isfinite(at_draws).sum())

    log_value = optimize.brentq(surplus, finite.min() - 50, finite.max() + 50)
    of_draws, of_proposals = np.split(from_density(log_value), [len(at_draws)])
    # Frühwirth-Schnatter's error: the estimate is a ratio of two independent means.
    draws_error = diagnose(of_draws[None], chains, "mcse_mean")["mcse_mean"][0]
    with np.errstate(divide="ignore", invalid="ignore"):
        mcse = np.hypot(
            draws_error / (1 - of_draws.mean()), stats.sem(of_proposals) / of_proposals.mean()
        )
    return Integral(log_value, float(mcse) if np.isfinite(mcse) else np.inf)
