"""Brings posterior draws up to date by Pareto-smoothed importance sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ...model.filtering.resampling import pick
from ...model.parameters import Arrays
from ..estimate import Estimate
from ..options import IMPORTANCE
from .pareto_smoothing import smoothed

MAX_PARETO_K = 0.7
MIN_EFFECTIVE_SHARE = 0.1
# Importance sampling starts with fewer draws, some of them repeated, and is quick to run again.
_SHARE_AFTER_IMPORTANCE = 0.5


@dataclass(frozen=True)
class Weights:
    values: np.ndarray
    pareto_k: float
    outgrown: bool = False  # whether a return has passed the prior's `reach`
    least_share: float = MIN_EFFECTIVE_SHARE

    @classmethod
    def of(cls, log_likelihoods: np.ndarray) -> Weights:
        """The weights, from each draw's log-likelihood of all the returns since the fit."""
        if not log_likelihoods.any():
            return cls(softmax(log_likelihoods), 0.0)
        with np.errstate(all="ignore"):
            log_weights, pareto_k = smoothed(log_likelihoods)
            return cls(softmax(log_weights), pareto_k)

    @property
    def effective_draws(self) -> float:
        return float(1 / np.square(self.values).sum())

    @property
    def usable(self) -> bool:
        enough = self.effective_draws >= self.least_share * len(self.values)
        return self.pareto_k <= MAX_PARETO_K and enough and not self.outgrown

    def record(self) -> dict[str, float]:
        quality = {"pareto_k": self.pareto_k, "effective_draws": self.effective_draws}
        return quality | {"ceiling": 1} if self.outgrown else quality

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Picks draws systematically, which adds the least noise and keeps them in order."""
        return pick(self.values, (np.arange(count) + rng.random()) / count)


@dataclass(frozen=True)
class Stretch:
    """Consecutive days after a fit's sample."""

    days: slice  # among those days
    mornings: Arrays  # the filter's outputs, over draw and day
    evidence: np.ndarray  # each draw's log-likelihood of the returns since the fit, each evening
    outgrown: np.ndarray  # each evening
    least_share: float

    def weights_after(self, day: int) -> Weights:
        return replace(
            Weights.of(self.evidence[:, day]),
            outgrown=bool(self.outgrown[day]),
            least_share=self.least_share,
        )


def carry_forward(
    estimate: Estimate, later: np.ndarray, drivers: np.ndarray | None, *outputs: str
) -> Iterator[Stretch]:
    """Takes each draw through the `later` returns, for the daily run and for a backtest alike."""
    fitted = estimate.filter
    reach = estimate.prior.reach(fitted.returns) if estimate.knows_prior else np.inf
    outgrown = np.logical_or.accumulate(np.abs(later) > reach)
    share = (
        _SHARE_AFTER_IMPORTANCE if estimate.record["sampler"] == IMPORTANCE else MIN_EFFECTIVE_SHARE
    )
    so_far = np.zeros((fitted.count, 1))
    for days, block in fitted.out_of_sample(later, drivers, *outputs, "log_likelihood"):
        evidence = np.hstack([so_far, block.pop("log_likelihood")]).cumsum(axis=1)[:, 1:]
        so_far = evidence[:, -1:]
        yield Stretch(days, block, evidence, outgrown[days], share)
