"""The posterior by importance sampling, where it is so nearly normal that no chain is needed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ...model.filtering import FilterBank
from ...model.priors.base import JointPrior
from ...system.threads import limited_to, single_threaded_blas
from ..density.posterior import Posterior
from ..diagnostics.convergence import MIN_ESS
from ..options import Options
from ..search.modes import find_modes
from .proposal import Proposal
from .reweighting import Weights

_PILOT = 30  # draws for each coordinate, in the first round
_MOST_GROWTH = 16  # times the draws that were asked for; beyond that, NUTS is quicker
_TRIAL, _HOPELESS = 4, 0.02  # after so many times those draws, too few of them are effective


class Attempt(NamedTuple):
    filter: FilterBank | None  # None if the weights were poor, or could not be trusted
    record: dict[str, Any]


def sample_by_importance(
    prior: JointPrior, returns: np.ndarray, drivers: np.ndarray | None, options: Options
) -> Attempt:
    """Draws from a proposal at every mode that is found, and adapts it until the weights are sound.

    All rounds' draws are weighed against the mixture of all their proposals (Cornuet, Marin, Mira
    and Robert, 2012), and are then resampled to equal weights.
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
