"""The posterior by importance sampling, where it is so nearly normal that no chain is needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.special import softmax

from ..model.filtering import FilterBank
from ..model.priors.base import JointPrior
from ..system.threads import limited_to, single_threaded_blas
from .diagnostics import MIN_ESS
from .modes import Mode, find_modes
from .options import Options
from .posterior import Posterior
from .reweighting import Weights

_PILOT = 30  # draws for each coordinate, in the first round
_MOST_GROWTH = 16  # times the draws that were asked for; beyond that, NUTS is quicker
_TRIAL, _HOPELESS = 4, 0.02  # after so many times those draws, too few of them are effective

DEGREES = 10
_SHAPE_WORTH = 3  # what a component's present shape is worth, for each coordinate
_LEAST_WEIGHT = 0.05  # so that no mode is given up


class Attempt(NamedTuple):
    filter: FilterBank | None  # None if the weights were poor, or could not be trusted
    record: dict[str, Any]


def sample_by_importance(
    prior: JointPrior, returns: np.ndarray, drivers: np.ndarray | None, options: Options
) -> Attempt:
    """Draws from a proposal at every mode that is found, and adapts it until the weights are sound.

        weight(x) = posterior(x) / sum_k n_k q_k(x)

    Round k takes n_k draws from the proposal q_k, and all are weighed against all the proposals
    (Cornuet, Marin, Mira and Robert, 2012). The weights are Pareto-smoothed, and the draws are then
    resampled to equal weights.
    """
    if prior.spec.regimes > 1 and not prior.tells_regimes_apart:
        # Sound weights would say nothing of a minor mode that no proposal has reached.
        return Attempt(None, {})
    rng = np.random.default_rng(options.random_seed)
    count = options.chains * options.draws
    usual = max(count, 1000)
    with single_threaded_blas(), limited_to(options.cores):
        posterior = Posterior(prior, returns, drivers)
        modes = find_modes(posterior, rng, options.cores)
        proposal = Proposal.at_modes(modes)
        rounds = _Rounds(posterior)
        size = _PILOT * posterior.coordinates.size
        while len(rounds) < _MOST_GROWTH * usual:
            weights = rounds.add(proposal, size, rng)
            record = weights.record()
            rows = weights.resample(count, rng)
            effective = min(count**2 / np.square(np.bincount(rows)).sum(), weights.effective_draws)
            # Someone who has fixed the number of draws gets that many, converged or not.
            settled = effective >= MIN_ESS or weights.effective_draws >= count
            if weights.reliable and settled and len(rounds) >= count:
                record |= {"min_ess_bulk": effective, "converged": int(effective >= MIN_ESS)}
                return Attempt(rounds.filter(rows), record | {"proposals": len(rounds)})
            if len(rounds) > _TRIAL * usual and weights.effective_draws < _HOPELESS * len(rounds):
                break
            proposal = proposal.adapted(rounds.points, weights.values)
            size = max(count - len(rounds), len(rounds) // 2)
    return Attempt(None, record)


class _Rounds:
    """All the draws so far, with the proposals that they came from."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._proposals: list[tuple[Proposal, int]] = []
        self._filters: list[FilterBank] = []
        self._log_posterior = np.empty(0)
        self.points = np.empty((0, posterior.coordinates.size))

    def __len__(self) -> int:
        return len(self.points)

    def add(self, proposal: Proposal, size: int, rng: np.random.Generator) -> Weights:
        points = proposal.draw(size, rng)
        fitted, log_posterior = self._posterior.filtered(points)
        self._proposals.append((proposal, size))
        self._filters.append(fitted)
        self._log_posterior = np.concatenate([self._log_posterior, log_posterior])
        self.points = np.vstack([self.points, points])
        logs = [np.log(n) + x.log_density(self.points) for x, n in self._proposals]
        return smoothed_weights(self._log_posterior - np.logaddexp.reduce(logs))

    def filter(self, rows: np.ndarray) -> FilterBank:
        draws, summary = (
            {name: np.concatenate([x[name] for x in parts])[rows] for name in parts[0]}
            for parts in ([x.draws for x in self._filters], [x.summary for x in self._filters])
        )
        return replace(self._filters[0], draws=draws, known=summary)


def smoothed_weights(log_weights: np.ndarray) -> Weights:
    if not np.isfinite(log_weights).any():
        return Weights(softmax(np.zeros(len(log_weights))), np.inf)
    return Weights.of(log_weights)


@dataclass(frozen=True)
class Proposal:
    """A mixture of Student laws, over component and coordinate."""

    weights: np.ndarray
    centres: np.ndarray
    scatters: np.ndarray

    @classmethod
    def at_modes(cls, modes: list[Mode]) -> Proposal:
        weights = _with_floor(special.softmax([mode.log_mass for mode in modes]))
        return cls(
            weights, np.array([x.centre for x in modes]), np.array([x.covariance for x in modes])
        )

    def _distances(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over component and point: the squared distance, and the log of weight times density."""
        roots = np.linalg.cholesky(self.scatters)
        whitened = (points - self.centres[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        distances = np.einsum("kni,kni->kn", whitened, whitened)
        heights = np.log(self.weights) - np.linalg.slogdet(roots)[1]
        decay = (DEGREES + points.shape[1]) / 2 * np.log1p(distances / DEGREES)
        return distances, heights[:, None] - decay

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that is the same for every proposal of this dimension."""
        return np.logaddexp.reduce(self._distances(points)[1])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        picked = rng.choice(len(self.weights), count, p=self.weights)
        offsets = noise @ np.linalg.cholesky(self.scatters).transpose(0, 2, 1)
        return self.centres[picked] + offsets[picked, np.arange(count)]

    def adapted(self, points: np.ndarray, weights: np.ndarray) -> Proposal:
        """One step of expectation-maximisation towards weighted draws, as far as they can tell."""
        dimension = points.shape[1]
        distances, log_densities = self._distances(points)
        shares = weights * special.softmax(log_densities, axis=0)
        masses = shares.sum(axis=1)
        shares /= masses[:, None] + 1e-300
        effective = np.minimum(
            masses / (weights @ weights), 1 / (np.square(shares).sum(axis=1) + 1e-300)
        )
        trust = effective / (effective + _SHAPE_WORTH * dimension)
        pulls = shares * (DEGREES + dimension) / (DEGREES + distances)
        means = pulls @ points / (pulls.sum(axis=1, keepdims=True) + 1e-300)
        centres = self.centres + (effective / (effective + _SHAPE_WORTH))[:, None] * (
            means - self.centres
        )
        offsets = points - centres[:, None]
        scatters = (offsets * pulls[..., None]).transpose(0, 2, 1) @ offsets
        scatters = self.scatters + trust[:, None, None] * (scatters - self.scatters)
        return Proposal(_with_floor(masses), centres, scatters)


def _with_floor(weights: np.ndarray) -> np.ndarray:
    raised = np.maximum(weights, _LEAST_WEIGHT)
    return raised / raised.sum()
