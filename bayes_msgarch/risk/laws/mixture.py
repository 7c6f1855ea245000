"""Mixtures of shifted and scaled innovation laws, with exact quantiles and tail means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...inference.diagnostics.wild_draws import capped
from ...model.filtering import pick
from ...model.innovations.base import ByRegime, Law
from ...model.parameters import Arrays
from .continuous import Continuous


@dataclass(frozen=True)
class Mixture(Continuous):
    """A mixture whose components lie along the columns. An array with one row serves all rows.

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
class LinearPool(Continuous):
    """A mixture of several models' laws. `weights` are over row and member."""

    members: tuple[Continuous, ...]
    weights: np.ndarray

    @property
    def components(self) -> int:
        return max(member.components for member in self.members)

    def _average(self, values: list[Any]) -> np.ndarray:
        return np.einsum("rm,mr...->r...", self.weights, np.array(values))

    def rows(self, index: np.ndarray | slice) -> LinearPool:
        return LinearPool(tuple(member.rows(index) for member in self.members), self.weights[index])

    def mirrored(self) -> LinearPool:
        return LinearPool(tuple(member.mirrored() for member in self.members), self.weights)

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
