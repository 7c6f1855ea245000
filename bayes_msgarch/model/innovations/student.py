"""Student's law with `nu` degrees of freedom, scaled to variance 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special, stats

from ..parameters import Arrays, Parameter, Symbols, prior
from .base import SymmetricLaw, shared_by_rows

_MANY, _MOST_NU, _TERMS = 16, 100, 40  # the expansions are good to 1e-11 up to this nu


def _scale(nu: np.ndarray) -> np.ndarray:
    return np.sqrt((nu - 2) / nu)


def _expanded_cdf(z: Any, nu: Any, density: Any, where: Any) -> Any:
    """On arrays or tensors, for predictive mixtures, where SciPy's would take most of the time."""
    size = abs(z)
    ratio = z**2 / (nu - 2)
    # Near the centre, the series of 2F1((nu + 1) / 2, 1; 3 / 2; ratio / (1 + ratio)).
    series = 1.0
    share = ratio / (1 + ratio)
    for n in reversed(range(_TERMS)):
        series = 1 + (nu + (1 + 2 * n)) * (1 / (3 + 2 * n)) * share * series
    # Further out, Gauss's continued fraction for 2F1(1 / 2, 1; nu / 2 + 1; -1 / ratio).
    below = above = 1.0
    inverse = 1 / ratio
    upper = nu + 2 * _TERMS
    for n in range(_TERMS, 0, -1):
        lower = nu + (2 * n - 2)
        weight = n * (nu + (n - 1)) / (lower * upper)
        below, above = below + weight * inverse * above, below
        upper = lower
    tail = where(
        (share < 0.3) & (nu * ratio < 6),
        0.5 - size * density * series,
        density * (nu - 2 + z**2) / (nu * size) * above / below,
    )
    return where(z < 0, tail, 1 - tail)


class Student(SymmetricLaw):
    parameters = (
        Parameter(
            "nu",
            (2, math.inf),
            (2.1, 100),
            prior("Gamma", alpha=2, beta=0.1),
            (4, 30),
            harmless=(100,),
        ),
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
        nu = shape["nu"]
        if np.size(nu) <= _MANY or nu.max() > _MOST_NU:
            return special.stdtr(nu, z / _scale(nu))
        z = np.clip(z, -1e100, 1e100)
        if shared_by_rows(z, nu):  # only many days repay the time to compile
            return self.evaluate("expanded_cdf", shape, z)
        with np.errstate(all="ignore"):  # in the expansion that is not used
            return _expanded_cdf(z, nu, self.pdf(z, shape), np.where)

    def expanded_cdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        return _expanded_cdf(z, shape["nu"], pt.exp(self.logpdf(z, shape)), pt.switch)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.t.ppf(p, shape["nu"]) * _scale(shape["nu"])

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        nu = shape["nu"]
        return -(nu - 2 + z**2) / (nu - 1) * self.pdf(z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(shape["nu"], size) * _scale(shape["nu"])
