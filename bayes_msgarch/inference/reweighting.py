"""Brings posterior draws up to date by Pareto-smoothed importance sampling."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

from ..risk.mixture import pick

MAX_PARETO_K = 0.7
MIN_EFFECTIVE_SHARE = 0.1


@dataclass(frozen=True)
class Weights:
    values: np.ndarray
    pareto_k: float

    @classmethod
    def of(cls, log_likelihoods: np.ndarray) -> Weights:
        """From each draw's log-likelihood of all the returns since the fit."""
        if not log_likelihoods.any():
            return cls(softmax(log_likelihoods), 0.0)
        with np.errstate(all="ignore"):
            try:
                smoothed, pareto_k = array_stats.psislw(-log_likelihoods)
            except ValueError:  # too few distinct draws to judge the tail
                smoothed = log_likelihoods
                pareto_k = np.inf
            return cls(softmax(smoothed), float(pareto_k))

    @property
    def effective_draws(self) -> float:
        return float(1 / np.square(self.values).sum())

    @property
    def usable(self) -> bool:
        enough = self.effective_draws >= MIN_EFFECTIVE_SHARE * len(self.values)
        return self.pareto_k <= MAX_PARETO_K and enough

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Systematically, which adds the least noise and keeps the draws in their order."""
        return pick(self.values, (np.arange(count) + rng.random()) / count)
