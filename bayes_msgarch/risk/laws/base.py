"""The interface of a predictive law, and the law that is known by a sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

Figures = dict[str, np.ndarray]


class PredictiveLaw(ABC):
    """The law of a coming return, one in each row. A row's results depend on that row alone."""

    has_density: ClassVar[bool] = False

    @abstractmethod
    def rows(self, index: np.ndarray | slice) -> Self: ...

    @abstractmethod
    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        """VaR and ES over row and level. `sign` is -1 for a short position.

        `near` is each level's VaR under a similar law, for a search to start from.
        """

    @abstractmethod
    def deviation(self) -> np.ndarray: ...

    @abstractmethod
    def pit(self, returns: np.ndarray) -> np.ndarray:
        """Each row's CDF at its own return: the probability integral transform."""

    @abstractmethod
    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        return np.full(len(returns), np.nan)

    def risk_by_draw(self, levels: np.ndarray, sign: int) -> Figures:
        """VaR and ES under single posterior draws, for a law with a row for each."""
        return self.risk(levels, sign)

    def outcomes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A sample of the first row: the law's own if it has one, or else `count` draws."""
        return self.draw(0, count, rng)


@dataclass(frozen=True)
class Sampled(PredictiveLaw):
    """A law that is known by its sample, over row and draw."""

    sample: np.ndarray

    def rows(self, index: np.ndarray | slice) -> Sampled:
        return Sampled(self.sample[index])

    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        losses = sign * self.sample
        quantiles = np.quantile(losses, levels, axis=1, keepdims=True)
        beyond = np.maximum(quantiles - losses, 0).mean(axis=2).T / levels
        quantiles = quantiles[..., 0].T
        return {
            "value_at_risk": sign * quantiles,
            "expected_shortfall": sign * (quantiles - beyond),
        }

    def deviation(self) -> np.ndarray:
        return self.sample.std(axis=1)

    def pit(self, returns: np.ndarray) -> np.ndarray:
        """The middle of each return's own rank, which is never 0 or 1."""
        balance = np.sign(returns[:, None] - self.sample).sum(axis=1)
        return 0.5 + balance / (2 * (self.sample.shape[1] + 1))

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.sample[row], count)

    def outcomes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.sample[0]
