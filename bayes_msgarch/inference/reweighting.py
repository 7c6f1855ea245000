"""Brings posterior draws up to date by Pareto-smoothed importance sampling."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..compat import array_stats
from ..model.filtering import pick
from ..model.parameters import Arrays
from .estimate import Estimate
from .options import IMPORTANCE

_HIGHEST_PARETO_K = 0.7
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
        """The weights, from each draw's log-likelihood of all the returns since the fit.

            weight is proportional to p(new returns | earlier returns, draw)

        The largest are replaced by the quantiles of a generalised Pareto law fitted to them,
        whose shape is `pareto_k` (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
        """
        if not log_likelihoods.any():
            return cls(softmax(log_likelihoods), 0.0)
        try:
            with np.errstate(all="ignore"):
                # ArviZ's weights leave a day out, and so are the inverse of its likelihoods.
                log_weights, pareto_k = array_stats().psislw(-log_likelihoods)
        except ValueError:  # the tail is too short or too flat to be judged
            log_weights, pareto_k = log_likelihoods, np.inf
        if np.isnan(pareto_k) or np.isnan(log_weights).any():  # no law could be fitted to the tail
            log_weights, pareto_k = log_likelihoods, np.inf
        with np.errstate(all="ignore"):
            return cls(softmax(log_weights), float(pareto_k))

    @property
    def reliable(self) -> bool:
        """Whether Pareto's k is within the limit for S draws, min(1 - 1 / log10(S), 0.7).

        The limit is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024), as ArviZ has it.
        """
        if self.pareto_k <= 0:  # as for even weights, however few
            return True
        return bool(self.pareto_k <= min(1 - 1 / np.log10(len(self.values)), _HIGHEST_PARETO_K))

    @property
    def effective_draws(self) -> float:
        return float(1 / np.square(self.values).sum())

    @property
    def usable(self) -> bool:
        enough = self.effective_draws >= self.least_share * len(self.values)
        return self.reliable and enough and not self.outgrown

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
