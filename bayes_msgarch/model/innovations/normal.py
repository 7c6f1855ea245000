"""The standard normal law."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from ..parameters import Arrays, Symbols
from .base import SymmetricLaw


class Normal(SymmetricLaw):
    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        return -0.5 * math.log(2 * math.pi) - 0.5 * z**2

    def log_moment(self, power: TensorVariable, shape: Symbols) -> TensorVariable:
        return power / 2 * math.log(2) + pt.gammaln((power + 1) / 2) - math.log(math.pi) / 2

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return special.ndtr(z)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return special.ndtri(p)

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return -self.pdf(z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(size)
