"""Student's law with `nu` degrees of freedom, scaled to variance 1."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special, stats

from ..parameters import Arrays, Parameter, Symbols, prior
from .base import SymmetricLaw


def _scale(nu: np.ndarray) -> np.ndarray:
    return np.sqrt((nu - 2) / nu)


class Student(SymmetricLaw):
    parameters = (
        Parameter("nu", (2, math.inf), (2.1, 100), prior("Gamma", alpha=2, beta=0.1), (4, 30)),
    )
    tail_index = "nu"

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        nu = shape["nu"]
        peak = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - 0.5 * pt.log(math.pi * (nu - 2))
        return peak - (nu + 1) / 2 * pt.log(1 + z**2 / (nu - 2))

    def log_moment(self, power: TensorVariable, shape: Symbols) -> TensorVariable:
        nu = shape["nu"]
        gammas = pt.gammaln((power + 1) / 2) + pt.gammaln((nu - power) / 2) - pt.gammaln(nu / 2)
        return gammas + power / 2 * pt.log(nu - 2) - math.log(math.pi) / 2

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return special.stdtr(shape["nu"], z / _scale(shape["nu"]))

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.t.ppf(p, shape["nu"]) * _scale(shape["nu"])

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        nu = shape["nu"]
        return -(nu - 2 + z**2) / (nu - 1) * self.pdf(z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(shape["nu"], size) * _scale(shape["nu"])
