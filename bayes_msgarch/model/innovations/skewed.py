"""Fernandez and Steel's skewing, brought back to mean 0 and variance 1.

The raw variable x stretches the symmetric law's right half by `xi` and its left half by 1 / `xi`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..parameters import Arrays, Parameter, Symbols, prior
from .base import Law, SymmetricLaw

XI = Parameter("xi", (0, math.inf), (0.1, 10), prior("LogNormal", mu=0, sigma=0.25), (0.8, 1.1))


def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on (0, 1), with the nodes drawn towards 0, where the GED has a cusp."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    t = (nodes + 1) / 2
    return t**3, 1.5 * t**2 * weights


def _half_line(step: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule on (0, inf), with steps in the logarithm that grow towards both ends."""
    t = np.arange(-5.4, 7.1, step)
    nodes = np.exp(0.5 * t + 0.1 * np.sinh(t))
    return nodes, step * nodes * (0.5 + 0.1 * np.cosh(t))


def _column(values: np.ndarray, ndim: int) -> np.ndarray:
    return values.reshape(-1, *[1] * ndim)


_NODES, _WEIGHTS = _quadrature(16)
_FAR_NODES, _FAR_WEIGHTS = _half_line(0.36)


@dataclass(frozen=True)
class Skewed(Law):
    base: SymmetricLaw

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (*self.base.parameters, XI)

    @property
    def tail_index(self) -> str | None:  # type: ignore[override]
        return self.base.tail_index

    def raw_mean(self, shape: Symbols) -> TensorVariable:
        return self.base.mean_absolute(shape) * (shape["xi"] - 1 / shape["xi"])

    def raw_deviation(self, shape: Symbols) -> TensorVariable:
        xi = shape["xi"]
        return pt.sqrt(xi**2 + 1 / xi**2 - 1 - self.raw_mean(shape) ** 2)

    def _raw_logpdf(self, x: TensorVariable, shape: Symbols) -> TensorVariable:
        xi = shape["xi"]
        unstretched = x * pt.switch(x < 0, xi, 1 / xi)
        return pt.log(2 / (xi + 1 / xi)) + self.base.logpdf(unstretched, shape)

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        deviation = self.raw_deviation(shape)
        return pt.log(deviation) + self._raw_logpdf(self.raw_mean(shape) + deviation * z, shape)

    def _integral(
        self, power: Any, x: Any, distance: Any, weights: np.ndarray, shape: Symbols
    ) -> Any:
        """The sum of weights * distance^power * density(x), over nodes along the first axis."""
        terms = pt.exp(self._raw_logpdf(x, shape) + power * pt.log(distance))
        return (_column(weights, x.ndim - 1) * terms).sum(axis=0)

    def _up_to_the_mean(self, power: Any, shape: Symbols, ndim: int) -> Any:
        """The integral of |x - mean|^power between 0 and the mean, over |mean|^(power + 1)."""
        nodes = _column(_NODES, ndim)
        return self._integral(power, self.raw_mean(shape) * nodes, 1 - nodes, _WEIGHTS, shape)

    # Below 0 the first two moments about the mean are in closed form.
    def mean_absolute(self, shape: Symbols) -> Any:
        xi = shape["xi"]
        mean = self.raw_mean(shape)
        below = (self.base.mean_absolute(shape) / xi + mean) / (1 + xi**2)
        between = mean**2 * self._up_to_the_mean(1.0, shape, mean.ndim)
        return 2 * (below + between) / self.raw_deviation(shape)

    def downside_variance(self, shape: Symbols) -> Any:
        xi = shape["xi"]
        mean = self.raw_mean(shape)
        below = (1 / xi**2 + 2 * mean * self.base.mean_absolute(shape) / xi + mean**2) / (1 + xi**2)
        between = mean**3 * self._up_to_the_mean(2.0, shape, mean.ndim)
        return (below + between) / self.raw_deviation(shape) ** 2

    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        xi = shape["xi"]
        mean = self.raw_mean(shape)
        ndim = max(mean.ndim, pt.as_tensor(power).ndim)
        between = (mean**2 + 1e-300) ** ((power + 1) / 2) * self._up_to_the_mean(power, shape, ndim)
        halves = []
        for side, stretch in ((-1, 1 / xi), (1, xi)):
            # Outwards from the mean or from 0, whichever lies further out, so no kink is crossed.
            edge = pt.maximum(side * mean, 0)
            out = stretch * _column(_FAR_NODES, ndim)
            far = stretch * self._integral(
                power, side * (edge + out), edge - side * mean + out, _FAR_WEIGHTS, shape
            )
            halves.append((far + between * (side * mean < 0)) / self.raw_deviation(shape) ** power)
        return halves[0], halves[1]

    def _moments(self, shape: Arrays) -> tuple[np.ndarray, np.ndarray]:
        return self.evaluate("raw_mean", shape), self.evaluate("raw_deviation", shape)

    @staticmethod
    def _half(left: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stretch of the half that each point lies in, and twice that half's probability."""
        stretch = np.where(left, 1 / xi, xi)
        return stretch, 2 * stretch / (xi + 1 / xi)

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        mean, deviation = self._moments(shape)
        x = mean + deviation * z
        stretch, weight = self._half(x < 0, shape["xi"])
        tail = weight * self.base.cdf(-np.abs(x) / stretch, shape)
        return np.where(x < 0, tail, 1 - tail)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        mean, deviation = self._moments(shape)
        left = p < 1 / (1 + shape["xi"] ** 2)
        stretch, weight = self._half(left, shape["xi"])
        x = stretch * self.base.ppf(np.where(left, p, 1 - p) / weight, shape)
        return (np.where(left, x, -x) - mean) / deviation

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        mean, deviation = self._moments(shape)
        x = mean + deviation * z
        stretch, weight = self._half(x < 0, shape["xi"])
        tail = weight * stretch * self.base.partial_mean(-np.abs(x) / stretch, shape)
        return (np.where(x < 0, tail, mean + tail) - mean * self.cdf(z, shape)) / deviation

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        mean, deviation = self._moments(shape)
        xi = shape["xi"]
        stretch = np.where(rng.random(size) < 1 / (1 + xi**2), -1 / xi, xi)
        return (stretch * np.abs(self.base.draw(rng, shape, size)) - mean) / deviation

    def mirrored(self, shape: Arrays) -> Arrays:
        return {**shape, "xi": 1 / shape["xi"]}
