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


# The expansions take arrays or tensors. They serve predictive mixtures, where SciPy's CDF would
# take most of the time. Each gives the tail's probability beyond z, and works in place if it can.
def _is_central(z: Any, nu: Any) -> Any:
    ratio = z**2 / (nu - 2)
    return (ratio / (1 + ratio) < 0.3) & (nu * ratio < 6)


def _central_tail(z: Any, nu: Any, density: Any) -> Any:
    """The tail probability near the centre, by the series of 2F1((nu + 1) / 2, 1; 3 / 2; share)."""
    share = z**2 / (nu - 2 + z**2)
    series = 1.0
    for n in reversed(range(_TERMS)):
        term = nu + (1 + 2 * n)
        term *= 1 / (3 + 2 * n)
        term *= share
        term *= series
        term += 1
        series = term
    return 0.5 - abs(z) * density * series


def _outer_tail(z: Any, nu: Any, density: Any) -> Any:
    """The far tail, by Gauss's continued fraction for 2F1(1 / 2, 1; nu / 2 + 1; -inverse)."""
    inverse = (nu - 2) / z**2
    below = above = 1.0
    upper = nu + 2 * _TERMS
    for n in range(_TERMS, 0, -1):
        lower = nu + (2 * n - 2)
        upper *= lower
        term = nu + (n - 1)
        term *= n
        term /= upper
        term *= inverse
        term *= above
        term += below
        below, above = term, below
        upper = lower
    return density * (nu - 2 + z**2) / (nu * abs(z)) * above / below


class Student(SymmetricLaw):
    parameters = (
        Parameter(
            "nu",
            (2, math.inf),
            (2.1, 100),
            prior("Gamma", alpha=2, beta=0.1),
            (4, 30),
            harmless=(2.1, 100),  # towards 2 the variance runs away, but the quantiles stay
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
        z, nu, density = np.broadcast_arrays(z, nu, self.pdf(z, shape))
        central = _is_central(z, nu)
        tail = np.empty(z.shape)
        for chosen, expansion in ((central, _central_tail), (~central, _outer_tail)):
            if chosen.any():
                tail[chosen] = expansion(z[chosen], nu[chosen], density[chosen])
        return np.where(z < 0, tail, 1 - tail)

    def expanded_cdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        given = z, shape["nu"], pt.exp(self.logpdf(z, shape))
        tail = pt.switch(_is_central(z, shape["nu"]), _central_tail(*given), _outer_tail(*given))
        return pt.switch(z < 0, tail, 1 - tail)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.t.ppf(p, shape["nu"]) * _scale(shape["nu"])

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        nu = shape["nu"]
        return -(nu - 2 + z**2) / (nu - 1) * self.pdf(z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(shape["nu"], size) * _scale(shape["nu"])
