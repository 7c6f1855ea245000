"""Between the package's predictive laws and SciPy's frozen distributions, in both directions."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special, stats

from .continuous import Continuous

# The tanh-sinh rule on (0, 1), which takes in the quantile function's pole at 0.
_STEP = 1 / 8
_POSITIONS = np.arange(-3.5, 3, _STEP)
_NODES = special.expit(np.pi * np.sinh(_POSITIONS))
_WEIGHTS = _STEP * np.pi * np.cosh(_POSITIONS) * _NODES * (1 - _NODES)


@dataclass(frozen=True)
class Frozen(Continuous):
    """One SciPy distribution in every row. With a `sign` of -1, it is mirrored."""

    law: Any
    sign: int = 1
    weights: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    components = 1

    def rows(self, index: np.ndarray | slice) -> Frozen:
        return replace(self, weights=self.weights[index])

    def mirrored(self) -> Frozen:
        return replace(self, sign=-self.sign)

    def _ppf(self, p: Any) -> np.ndarray:
        if self.sign > 0:
            return self.law.ppf(p)
        isf = getattr(self.law, "isf", lambda q: self.law.ppf(1 - np.maximum(q, 1e-15)))
        return -isf(p)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.law.cdf(x) if self.sign > 0 else 1 - self.law.cdf(-x)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.law.pdf(self.sign * x)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        below = np.maximum(self.cdf(x), 1e-100)
        return below * (self._ppf(np.outer(below, _NODES)) @ _WEIGHTS)

    def mean(self) -> np.ndarray:
        return np.full(len(self.weights), self.sign * self.law.mean())

    def deviation(self) -> np.ndarray:
        return np.full(len(self.weights), self.law.std())

    def guess(self, level: float) -> np.ndarray:
        quantile, low, high = self._ppf(np.array([level, 0.25, 0.75]))
        return np.tile([quantile, high - low], (len(self.weights), 1))

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if hasattr(self.law, "rvs"):
            return self.sign * self.law.rvs(size=count, random_state=rng)
        return self._ppf(rng.uniform(2**-53, 1, count))


def as_frozen(law: Continuous, variance: float) -> Any:
    """A law with one row, as a frozen SciPy distribution."""

    def each(method: Any, points: np.ndarray) -> np.ndarray:
        return np.vectorize(lambda x: method(np.array([x]))[0], otypes=[float])(points)

    def quantile(p: np.ndarray) -> np.ndarray:
        # Always in the left tail, where small probabilities keep their digits.
        side, sign, tail = (law, 1, p) if p[0] < 0.5 else (law.mirrored(), -1, 1 - p)
        return sign * side.quantile(tail, side.guess(tail[0]))

    class Predictive(stats.rv_continuous):
        def _pdf(self, x: np.ndarray) -> np.ndarray:
            return each(law.pdf, x)

        def _cdf(self, x: np.ndarray) -> np.ndarray:
            return each(law.cdf, x)

        def _ppf(self, p: np.ndarray) -> np.ndarray:
            return each(quantile, p)

        def _isf(self, p: np.ndarray) -> np.ndarray:
            return each(quantile, 1 - np.maximum(p, 1e-15))

        def _stats(self) -> tuple[Any, ...]:
            return law.mean()[0], variance, None, None

        def _rvs(self, size: tuple[int, ...], random_state: Any) -> np.ndarray:
            rng = np.random.default_rng(int.from_bytes(random_state.bytes(8)))
            return law.draw(0, int(np.prod(size)), rng).reshape(size)

    return Predictive(name="predictive")()
