"""The stable law in the S1 form, with mean 0 and scale 1/sqrt(2): stability 2 is the normal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special
from scipy.optimize.elementwise import find_root

from ..parameters import Arrays, Parameter, Symbols, prior
from . import stable_tables as tables
from .base import Law
from .normal import Normal

_STABILITIES = (tables.LEAST_STABILITY, 2)
_SKEWNESSES = (-tables.MOST_SKEWNESS, tables.MOST_SKEWNESS)
STABILITY = Parameter(
    "stability",
    _STABILITIES,
    _STABILITIES,
    prior("Normal", mu=1.9, sigma=0.2),
    (1.7, 1.99),
    closed=True,
    truncated=True,
)
SKEWNESS = Parameter(
    "skewness", _SKEWNESSES, _SKEWNESSES, prior("Normal", mu=0, sigma=0.5), (-0.7, 0.3), closed=True
)
_ROOT_TWO = math.sqrt(2)
_FARTHEST = 1e150  # its square is still finite


def _place(z: TensorVariable, shape: Symbols) -> tables.Place:
    skewness = shape.get("skewness", pt.constant(0.0))
    return tables.locate(z, shape["stability"], skewness)


@dataclass(frozen=True)
class Stable(Law):
    """The stable law. With no variance, its downside share in stationarity is the symmetric 1/2."""

    skewed: bool
    finite_variance = False
    tail_index = "stability"

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (STABILITY, SKEWNESS) if self.skewed else (STABILITY,)

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        parts = self.in_two_factors(z, shape)
        return parts["log"] + pt.log(parts["factor"])

    def in_two_factors(self, z: TensorVariable, shape: Symbols) -> dict[str, Any]:
        stability = shape["stability"]
        place = _place(z, shape)
        normal = tables.log_weight(stability) + Normal().logpdf(z, {})
        rest = tables.DENSITY(*place.axes) - (stability + 1) * place.log_cosh + math.log(_ROOT_TWO)
        # Summed as densities, which keeps the gradient finite at stability 2. There the sum can
        # underflow, and the normal part is all that matters.
        total = pt.exp(normal - rest) + (2 - stability)
        lost = (normal - rest < -230) & (2 - stability < 1e-100)  # so as not to wait for the sum
        return {"log": pt.switch(lost, normal, rest), "factor": pt.switch(lost, 1.0, total)}

    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        """The half moments by Zolotarev's formula, for a power below the stability."""
        stability = shape["stability"]
        power = pt.as_tensor(power, dtype="float64")
        tilt = shape.get("skewness", 0.0) * tables.tangent(stability, pt)
        size = (1 + tilt**2) ** (power / (2 * stability)) / _ROOT_TWO**power / math.pi
        size *= pt.exp(pt.gammaln(power) + pt.gammaln(1 - power / stability))
        below, above = (math.pi / 2 + side * pt.arctan(tilt) / stability for side in (-1, 1))
        return size * pt.sin(power * below), size * pt.sin(power * above)

    def rest_log_odds(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        place = _place(z, shape)
        return tables.ODDS(*place.axes) + shape["stability"] * place.stretch

    def rest_partial_mean(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        stability = shape["stability"]
        place = _place(z, shape)
        log_size = tables.TAIL_MEAN(*place.axes) - (stability - 1) * place.log_cosh
        return -(2 - stability) * pt.exp(log_size) / _ROOT_TWO

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        log_weight = tables.log_weight(shape["stability"])
        rest = special.expit(
            self.evaluate("rest_log_odds", shape, np.clip(z, -_FARTHEST, _FARTHEST))
        )
        return np.exp(log_weight) * special.ndtr(z) - np.expm1(log_weight) * rest

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        normal = np.exp(tables.log_weight(shape["stability"])) * Normal().partial_mean(z, {})
        return normal + self.evaluate("rest_partial_mean", shape, z)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        # Always in the left tail, where small probabilities keep their digits.
        side = np.where(p > 0.5, -1.0, 1.0)
        given = np.broadcast_arrays(
            np.minimum(p, 1 - p), shape["stability"], side * shape.get("skewness", 0)
        )

        def excess(u: np.ndarray, tail: Any, stability: Any, skewness: Any) -> np.ndarray:
            below = self.cdf(np.sinh(u), {"stability": stability, "skewness": skewness})
            return np.log(np.maximum(below, 1e-320) / np.maximum(tail, 1e-300))

        bracket = (-math.asinh(_FARTHEST), 5.0)
        root = find_root(excess, bracket, args=tuple(given), tolerances={"xatol": 1e-14})
        return side * np.where(root.success & (given[0] > 0), np.sinh(root.x), -np.inf)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        """Draws by Chambers, Mallows and Stuck's method. SciPy's obeys a global choice of form."""
        stability = shape["stability"]
        tilt = shape.get("skewness", 0) * tables.tangent(stability, np)
        angle = rng.uniform(-np.pi / 2, np.pi / 2, size)
        waiting = rng.standard_exponential(size)
        turned = stability * angle + np.arctan(tilt)
        radius = (np.hypot(1, tilt) / np.cos(angle)) ** (1 / stability)
        damping = (np.cos(angle - turned) / waiting) ** (1 / stability - 1)
        return radius * np.sin(turned) * damping / _ROOT_TWO

    def mirrored(self, shape: Arrays) -> Arrays:
        return {**shape, "skewness": -shape["skewness"]} if self.skewed else shape
