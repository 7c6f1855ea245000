"""The laws with mean 0 and variance 1: normal, Student, GED, and their skewed forms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special, stats

from ..parameters import Arrays, ModelParameter, Symbols, prior
from .base import InnovationLaw, SymmetricLaw, shared_by_rows


class Normal(SymmetricLaw):
    r"""The standard normal law.

    .. math:: g(z) = \exp(-z^2 / 2) / \sqrt{2 \pi}
    """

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


_FEW_SHAPES = 16  # for up to so many values of nu, Student's CDF is left to SciPy
_MOST_NU, _TERMS = 100, 40  # its expansions are good to 1e-11 up to this nu


def _student_scale(nu: np.ndarray) -> np.ndarray:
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
    r"""Student's t with nu > 2 degrees of freedom and variance 1, as in Bollerslev (1987).

    .. math::

        g(z) = \frac{\Gamma((\nu + 1) / 2)}{\Gamma(\nu / 2) \sqrt{\pi (\nu - 2)}}
        \left( 1 + \frac{z^2}{\nu - 2} \right)^{-(\nu + 1) / 2}
    """

    parameters = (
        ModelParameter(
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
        if np.size(nu) <= _FEW_SHAPES or nu.max() > _MOST_NU:
            return special.stdtr(nu, z / _student_scale(nu))
        z = np.clip(z, -1e100, 1e100)
        if shared_by_rows(z, nu):  # only many days repay the time to compile
            return self.evaluate("expanded_cdf", shape, z)
        z, nu, density = np.broadcast_arrays(z, nu, self.pdf(z, shape))
        central = _is_central(z, nu)
        tail = np.empty(z.shape)
        for region, expansion in ((central, _central_tail), (~central, _outer_tail)):
            if region.any():
                tail[region] = expansion(z[region], nu[region], density[region])
        return np.where(z < 0, tail, 1 - tail)

    def expanded_cdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        arguments = z, shape["nu"], pt.exp(self.logpdf(z, shape))
        tail = pt.switch(
            _is_central(z, shape["nu"]), _central_tail(*arguments), _outer_tail(*arguments)
        )
        return pt.switch(z < 0, tail, 1 - tail)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return stats.t.ppf(p, shape["nu"]) * _student_scale(shape["nu"])

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        nu = shape["nu"]
        return -(nu - 2 + z**2) / (nu - 1) * self.pdf(z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(shape["nu"], size) * _student_scale(shape["nu"])


class Ged(SymmetricLaw):
    r"""The generalised error law with variance 1, as in Nelson (1991). At nu = 2 it is normal.

    .. math::

        g(z) = \frac{\nu \exp(-|z / b|^\nu)}{2 b \, \Gamma(1 / \nu)}, \qquad
        b^2 = \Gamma(1 / \nu) / \Gamma(3 / \nu)

    Here b is the `width`.
    """

    parameters = (
        ModelParameter(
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


XI = ModelParameter(
    "xi", (0, math.inf), (0.1, 10), prior("LogNormal", mu=0, sigma=0.25), (0.8, 1.1)
)


def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre on (0, 1), with the nodes drawn towards 0, where the GED has a cusp."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    t = (nodes + 1) / 2
    return t**3, 1.5 * t**2 * weights


def half_line(step: float, first: float = -5.4, last: float = 7.1) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule on (0, inf), with steps in the logarithm that grow towards both ends."""
    t = np.arange(first, last, step)
    nodes = np.exp(0.5 * t + 0.1 * np.sinh(t))
    return nodes, step * nodes * (0.5 + 0.1 * np.cosh(t))


def _column(values: np.ndarray, ndim: int) -> np.ndarray:
    return values.reshape(-1, *[1] * ndim)


_NODES, _WEIGHTS = _quadrature(16)
_FAR_NODES, _FAR_WEIGHTS = half_line(0.36)


@dataclass(frozen=True)
class Skewed(InnovationLaw):
    r"""The skewing of Fernández and Steel (1998), brought back to mean 0 and variance 1.

    The raw variable x stretches the right half of the `base` density g by xi, and the left half by
    1 / xi. So with xi < 1 the left tail is longer.

    .. math::

        f(x) = \frac{2}{\xi + 1 / \xi} \, g(x \, \xi^{-\operatorname{sign} x}), \qquad
        z = (x - m) / s

    The `raw_mean` is m = (xi - 1 / xi) E|z| under g, and the `raw_deviation` s has
    s^2 = xi^2 + 1 / xi^2 - 1 - m^2.
    """

    base: SymmetricLaw

    @property
    def parameters(self) -> tuple[ModelParameter, ...]:  # type: ignore[override]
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

    def mirrored(self, shape: Arrays) -> tuple[InnovationLaw, Arrays]:
        return self, {**shape, "xi": 1 / shape["xi"]}
