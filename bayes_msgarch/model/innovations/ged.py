"""The generalised error law, with density proportional to exp(-|z / width|^nu) and variance 1."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special, stats

from ..parameters import Arrays, Parameter, Symbols, prior
from .base import SymmetricLaw


class Ged(SymmetricLaw):
    parameters = (
        Parameter(
            "nu",
            (0, math.inf),
            (0.7, 20),
            prior("LogNormal", mu=0.4, sigma=0.4),
            start=(1, 2.5),
            harmless=(20,),
        ),
    )

    def width(self, shape: Symbols) -> TensorVariable:
        nu = shape["nu"]
        return pt.exp((pt.gammaln(1 / nu) - pt.gammaln(3 / nu)) / 2)

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        nu = shape["nu"]
        width = self.width(shape)
        # The tiny term keeps the gradient finite at a return of exactly zero.
        log_power = nu / 2 * pt.log(z**2 / width**2 + 1e-300)
        # A log-density of -1e200 is as good as -inf, but its gradient is not NaN.
        power = pt.exp(pt.minimum(log_power, 460))
        return pt.log(nu / (2 * width)) - pt.gammaln(1 / nu) - power

    def log_moment(self, power: TensorVariable, shape: Symbols) -> TensorVariable:
        nu = shape["nu"]
        return power * pt.log(self.width(shape)) + pt.gammaln((power + 1) / nu) - pt.gammaln(1 / nu)

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.gennorm.cdf(z / self.evaluate("width", shape), shape["nu"])

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.gennorm.ppf(p, shape["nu"]) * self.evaluate("width", shape)

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        nu = shape["nu"]
        beyond = special.gammaincc(2 / nu, np.abs(z / self.evaluate("width", shape)) ** nu)
        return -0.5 * self.evaluate("mean_absolute", shape) * beyond

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        standard = stats.gennorm.rvs(shape["nu"], size=size, random_state=rng)
        return standard * self.evaluate("width", shape)
