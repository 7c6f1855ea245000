"""Mixtures of shifted and scaled innovation laws, with exact quantiles and tail means."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..inference.diagnostics.wild_draws import capped
from ..model.filtering.resampling import pick
from ..model.innovations import Law
from ..model.innovations.by_regime import ByRegime
from ..model.parameters import Arrays

_STEP_TOLERANCE = 1e-7  # Newton's error after a step this small is about its square
# With the curvature from two points, it is at most the square of the last two steps' product.
_PRODUCT_TOLERANCE = 1e-5
_SHRINKING = 0.03  # the most that such a last step may be of the one before


def _bend(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Half of a function's curvature over its slope, by Hermite's cubic. Both arguments hold a
    point, the value there and the slope."""
    move, rise, _ = now - before
    return (before[2] + 2 * now[2] - 3 * rise / move) / move / now[2]


class Continuous(ABC):
    """One law in each row. Each row's results depend on that row alone."""

    weights: np.ndarray

    @property
    @abstractmethod
    def components(self) -> int: ...

    @abstractmethod
    def rows(self, index: np.ndarray | slice) -> Self: ...

    @abstractmethod
    def mirrored(self) -> Self:
        """The law of minus the return."""

    @abstractmethod
    def cdf(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def pdf(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """E[return 1(return < x)]."""

    @abstractmethod
    def mean(self) -> np.ndarray: ...

    @abstractmethod
    def deviation(self) -> np.ndarray: ...

    @abstractmethod
    def guess(self, level: float) -> np.ndarray:
        """A rough quantile, and the width of the components that matter: over row and those two."""

    @abstractmethod
    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def quantile(self, levels: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The root of the CDF: Newton's method on its logarithm, kept inside a shrinking
        bracket."""
        start, unit = guess.T
        x = start.copy()
        low = np.full(len(start), -np.inf)
        high = np.full(len(start), np.inf)
        rows = np.arange(len(x))
        last = np.full((3, len(x)), np.nan)
        for attempt in range(1000):
            part = self.rows(rows) if len(rows) < len(x) else self
            now = x[rows]
            level = levels[rows]
            cdf = part.cdf(now)
            low[rows] = np.where(cdf <= level, now, low[rows])
            high[rows] = np.where(cdf >= level, now, high[rows])
            reach = 4 * (unit[rows] + np.abs(now - start[rows]))
            with np.errstate(all="ignore"):
                here = np.array([now, np.log(cdf / level), part.pdf(now) / cdf])
                step = -here[1] / here[2]
                size = np.abs(step) / unit[rows]
                moved = np.abs(now - last[0]) / unit[rows]
                close = (size * moved <= _PRODUCT_TOLERANCE) & (size < _SHRINKING * moved)
                step -= np.where(close & (size > _STEP_TOLERANCE), _bend(last, here) * step**2, 0)
                middle = np.clip((low[rows] + high[rows]) / 2, now - reach, now + reach)
            settled = (size <= _STEP_TOLERANCE) | (close & np.isfinite(step))
            inside = (now + step > low[rows]) & (now + step < high[rows]) & (np.abs(step) < reach)
            # Newton can cycle on a mixture, so in the end only bisection is left.
            x[rows] = np.where(settled | (inside & (attempt < 30)), now + step, middle)
            going = ~settled & (x[rows] != now)
            rows = rows[going]
            last = here[:, going]
            if len(rows) == 0:
                return x
        raise ArithmeticError(f"The predictive quantile at {level[0]} could not be found.")


@dataclass(frozen=True)
class Mixture(Continuous):
    """Its components lie along the columns. An array with a single row serves all rows.

    A law works through shapes that are one row column by column, which suits many rows. It takes
    shapes that are plain vectors point by point, which suits a few.
    """

    law: Law | ByRegime
    weights: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    shape: Arrays
    regimes: int = 1  # the columns run through them in turn

    @property
    def components(self) -> int:
        return self.weights.shape[1]

    def rows(self, index: np.ndarray | slice) -> Mixture:
        def take(values: np.ndarray) -> np.ndarray:
            return values if len(values) == 1 or values.ndim == 1 else values[index]

        shape = {name: take(values) for name, values in self.shape.items()}
        return Mixture(
            self.law,
            self.weights[index],
            take(self.location),
            take(self.scale),
            shape,
            self.regimes,
        )

    def mirrored(self) -> Mixture:
        return replace(self, location=-self.location, shape=self.law.mirrored(self.shape))

    def _standardise(self, x: np.ndarray) -> np.ndarray:
        return (x[:, None] - self.location) / self.scale

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("rc,rc->r", self.weights, np.broadcast_to(values, self.weights.shape))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._average(self.law.cdf(self._standardise(x), self.shape))

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._average(self.law.pdf(self._standardise(x), self.shape) / self.scale)

    def mean(self) -> np.ndarray:
        return self._average(self.location)

    def deviation(self) -> np.ndarray:
        offsets = self.location - self.mean()[:, None]
        squares = self.weights * (self.scale**2 + offsets**2)
        masses, variances = (
            np.einsum("rdk->rd", x.reshape(len(x), -1, self.regimes))
            for x in (self.weights, squares)
        )
        by_draw = np.divide(variances, masses, out=np.zeros_like(variances), where=masses > 0)
        return np.sqrt((masses * capped(by_draw, axis=1)).sum(axis=1))

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        z = self._standardise(x)
        partial = self.scale * self.law.partial_mean(z, self.shape)
        if self.location.any():
            partial += self.location * self.law.cdf(z, self.shape)
        return self._average(partial)

    def guess(self, level: float) -> np.ndarray:
        typical = {
            name: np.median(x.reshape(1, -1, self.regimes), axis=1)
            for name, x in self.shape.items()
        }
        standard = self.law.ppf(np.full((1, self.regimes), level), typical)
        quantiles = self.location + self.scale * np.tile(standard, self.components // self.regimes)
        # A mean of the scales would follow the widest, however unlikely.
        return np.stack([self._average(quantiles), 1 / self._average(1 / self.scale)], axis=1)

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        day_law = self.rows(slice(row, row + 1))
        chosen = pick(day_law.weights[0], rng.random(count))
        draws, regimes = np.divmod(chosen, self.regimes)
        shape = {name: x.reshape(-1, self.regimes)[draws] for name, x in day_law.shape.items()}
        z = self.law.draw(rng, shape, (count, self.regimes))[np.arange(count), regimes]
        return day_law.location[0, chosen] + day_law.scale[0, chosen] * z


@dataclass(frozen=True)
class Pool(Continuous):
    """A mixture of several models' laws. `weights` are over row and member."""

    members: tuple[Continuous, ...]
    weights: np.ndarray

    @property
    def components(self) -> int:
        return max(member.components for member in self.members)

    def _average(self, values: list[Any]) -> np.ndarray:
        return np.einsum("rm,mr...->r...", self.weights, np.array(values))

    def rows(self, index: np.ndarray | slice) -> Pool:
        return Pool(tuple(member.rows(index) for member in self.members), self.weights[index])

    def mirrored(self) -> Pool:
        return Pool(tuple(member.mirrored() for member in self.members), self.weights)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._average([member.cdf(x) for member in self.members])

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._average([member.pdf(x) for member in self.members])

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        return self._average([member.partial_mean(x) for member in self.members])

    def mean(self) -> np.ndarray:
        return self._average([member.mean() for member in self.members])

    def deviation(self) -> np.ndarray:
        mean = self.mean()
        squares = [x.deviation() ** 2 + (x.mean() - mean) ** 2 for x in self.members]
        return np.sqrt(self._average(squares))

    def guess(self, level: float) -> np.ndarray:
        return self._average([member.guess(level) for member in self.members])

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(count, self.weights[row])
        each = [x.draw(row, n, rng) for x, n in zip(self.members, counts, strict=True) if n]
        return rng.permutation(np.concatenate(each))
