"""The stable law, and the tables of its density, CDF and tail mean, made on first use.

In the tables x has scale 1, in the S1 form. With gap = 2 - stability, its density is

    weight * normal(x; variance 2) + gap * rest(x).

The power tails vanish like the gap, which is out of the way in this form: `rest` is positive and
smooth up to and at stability 2. The tables hold its logarithm, its log-odds and the logarithm of
its tail mean, each less its growth in the tails, so that they are bounded on the whole line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special
from scipy.optimize.elementwise import find_root

from ...engine.tables import LookupTable, interpolate, sites
from ..parameters import Arrays, ModelParameter, Symbols, prior
from .base import InnovationLaw
from .standardised import Normal

LEAST_STABILITY = 1.1
MOST_SKEWNESS = 0.99
_CELLS = (40, 48, 400)  # in stability, skewness and x
_WIDTH, _SQUEEZE = 5.0, 1.5  # of the map from x to its axis
_SERIES_FROM = 50.0
_STABILITIES = (LEAST_STABILITY, 2)
_SKEWNESSES = (-MOST_SKEWNESS, MOST_SKEWNESS)
STABILITY = ModelParameter(
    "stability",
    _STABILITIES,
    _STABILITIES,
    prior("Normal", mu=1.9, sigma=0.2),
    (1.7, 1.99),
    closed=True,
    truncated=True,
)
SKEWNESS = ModelParameter(
    "skewness", _SKEWNESSES, _SKEWNESSES, prior("Normal", mu=0, sigma=0.5), (-0.7, 0.3), closed=True
)
_ROOT_TWO = math.sqrt(2)
_FARTHEST = 1e150  # its square is still finite


@dataclass(frozen=True)
class Stable(InnovationLaw):
    r"""The stable law in the S1 form, which Sema, Konte and Diongue (2021a) use with GJR regimes.

    With the stability a and the skewness b, which is 0 unless the law is `skewed`:

    .. math::

        \log E[e^{itz}] = -|t / \sqrt{2}|^a \, (1 - i b \operatorname{sign}(t) \tan(\pi a / 2))

    Its mean is 0, and a = 2 is the standard normal. Below that it has no variance, so its downside
    share in stationarity is the symmetric 1/2.
    """

    skewed: bool
    finite_variance = False
    tail_index = "stability"

    @property
    def parameters(self) -> tuple[ModelParameter, ...]:  # type: ignore[override]
        return (STABILITY, SKEWNESS) if self.skewed else (STABILITY,)

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        parts = self.in_two_factors(z, shape)
        return parts["log"] + pt.log(parts["factor"])

    def in_two_factors(self, z: TensorVariable, shape: Symbols) -> dict[str, Any]:
        stability = shape["stability"]
        place = _place(z, shape)
        normal = log_weight(stability) + Normal().logpdf(z, {})
        rest = DENSITY(*place.axes) - (stability + 1) * place.log_cosh + math.log(_ROOT_TWO)
        # Summed as densities, which keeps the gradient finite at stability 2. There the sum can
        # underflow, and the normal part is all that matters.
        total = pt.exp(normal - rest) + (2 - stability)
        lost = (normal - rest < -230) & (2 - stability < 1e-100)  # so as not to wait for the sum
        return {"log": pt.switch(lost, normal, rest), "factor": pt.switch(lost, 1.0, total)}

    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        """The half moments by Zolotarev's formula, for a power below the stability."""
        stability = shape["stability"]
        power = pt.as_tensor(power, dtype="float64")
        tilt = shape.get("skewness", 0.0) * tangent(stability, pt)
        size = (1 + tilt**2) ** (power / (2 * stability)) / _ROOT_TWO**power / math.pi
        size *= pt.exp(pt.gammaln(power) + pt.gammaln(1 - power / stability))
        below, above = (math.pi / 2 + side * pt.arctan(tilt) / stability for side in (-1, 1))
        return size * pt.sin(power * below), size * pt.sin(power * above)

    def rest_log_odds(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        place = _place(z, shape)
        return ODDS(*place.axes) + shape["stability"] * place.stretch

    def rest_partial_mean(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        stability = shape["stability"]
        place = _place(z, shape)
        log_size = TAIL_MEAN(*place.axes) - (stability - 1) * place.log_cosh
        return -(2 - stability) * pt.exp(log_size) / _ROOT_TWO

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        log_normal_share = log_weight(shape["stability"])
        rest = special.expit(
            self.evaluate("rest_log_odds", shape, np.clip(z, -_FARTHEST, _FARTHEST))
        )
        return np.exp(log_normal_share) * special.ndtr(z) - np.expm1(log_normal_share) * rest

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        normal = np.exp(log_weight(shape["stability"])) * Normal().partial_mean(z, {})
        return normal + self.evaluate("rest_partial_mean", shape, z)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        # Always in the left tail, where small probabilities keep their digits.
        side = np.where(p > 0.5, -1.0, 1.0)
        tails, stabilities, skewnesses = np.broadcast_arrays(
            np.minimum(p, 1 - p), shape["stability"], side * shape.get("skewness", 0)
        )

        def excess(u: np.ndarray, tail: Any, stability: Any, skewness: Any) -> np.ndarray:
            below = self.cdf(np.sinh(u), {"stability": stability, "skewness": skewness})
            return np.log(np.maximum(below, 1e-320) / np.maximum(tail, 1e-300))

        bracket = (-math.asinh(_FARTHEST), 5.0)
        root = find_root(
            excess, bracket, args=(tails, stabilities, skewnesses), tolerances={"xatol": 1e-14}
        )
        return side * np.where(root.success & (tails > 0), np.sinh(root.x), -np.inf)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        """Draws by Chambers, Mallows and Stuck's method. SciPy's obeys a global choice of form."""
        stability = shape["stability"]
        tilt = shape.get("skewness", 0) * tangent(stability, np)
        angle = rng.uniform(-np.pi / 2, np.pi / 2, size)
        waiting = rng.standard_exponential(size)
        turned = stability * angle + np.arctan(tilt)
        radius = (np.hypot(1, tilt) / np.cos(angle)) ** (1 / stability)
        damping = (np.cos(angle - turned) / waiting) ** (1 / stability - 1)
        return radius * np.sin(turned) * damping / _ROOT_TWO

    def mirrored(self, shape: Arrays) -> tuple[InnovationLaw, Arrays]:
        return self, ({**shape, "skewness": -shape["skewness"]} if self.skewed else shape)


def log_weight(stability: Any) -> Any:
    """The normal part's log weight, falling fast enough to keep `rest` > 0 in the lighter tail."""
    return -8 * (2 - stability) - 8 * (2 - stability) ** 2


class Place(NamedTuple):
    axes: tuple[Any, Any, Any]  # in the unit cube
    stretch: Any  # u = asinh(distance from the mode's neighbourhood)
    log_cosh: Any  # of u


def locate(z: Any, stability: Any, skewness: Any) -> Place:
    """Where the tables hold x = sqrt(2) z, in PyTensor."""
    distance = z * (math.sqrt(2) / _WIDTH) - skewness * tangent(stability, pt) / _WIDTH
    stretch = pt.arcsinh(distance)
    axes = (
        (2 - stability) / (2 - LEAST_STABILITY),
        0.5 + pt.log((1 + skewness) / (1 - skewness)) / (4 * math.atanh(MOST_SKEWNESS)),
        0.5 + 0.5 * stretch * pt.sqrt(1 / (_SQUEEZE**2 + stretch**2)),
    )
    return Place(axes, stretch, 0.5 * pt.log(1 + distance**2))


def _place(z: TensorVariable, shape: Symbols) -> Place:
    skewness = shape.get("skewness", pt.constant(0.0))
    return locate(z, shape["stability"], skewness)


def tangent(stability: Any, lib: Any) -> Any:
    """tan(pi stability / 2). Times the skewness, it is where the bulk of the law lies."""
    return -lib.tan(math.pi / 2 * (2 - stability))


def _stretch(position: np.ndarray) -> np.ndarray:
    """The inverse of the last axis in `locate`."""
    v = 2 * position - 1
    with np.errstate(divide="ignore"):
        return np.clip(_SQUEEZE * v / np.sqrt(1 - v**2), -100, 100)


def _rest_by_fourier(
    offsets: np.ndarray, stability: np.ndarray, skewness: np.ndarray
) -> np.ndarray:
    """The `rest` at `offsets` >= 0 from the bulk, by inverting the characteristic function.

    On a ray just below the real axis the oscillation dies away, and the trapezoid rule in log t
    converges geometrically.
    """
    step = 0.0125
    log_t = np.arange(-18, 4.5, step) - 0.07j
    t = np.exp(log_t)
    gap = 2 - stability
    shift = skewness * tangent(stability, np)
    # The stable exponent less the normal's, written so that nothing cancels as the gap closes.
    power = t**2 * np.exp(-gap * log_t)
    excess = 1j * shift * power - t**2 * np.expm1(-gap * log_t)
    normal = -(t**2) - 1j * shift * t
    near = np.abs(excess) < 1
    difference = np.where(
        near, np.exp(normal) * np.expm1(excess * near), np.exp(normal + excess) - np.exp(normal)
    )
    integral = (difference * t * step) @ np.exp(-1j * np.outer(t, offsets))
    density = np.exp(-((offsets + shift) ** 2) / 4) / math.sqrt(4 * math.pi)
    return (integral.real / math.pi - np.expm1(log_weight(stability)) * density) / gap


def _rest_by_series(offsets: np.ndarray, stability: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """The density's `rest` far out on the right, by Bergström's series in x^-stability."""
    shift = skewness * tangent(stability, np)
    gap = 2 - stability
    x = offsets + shift
    angle = math.pi * gap / 2 - np.arctan(shift)
    ratio = np.hypot(1, shift) * x**-stability
    terms = (
        special.gamma(k * stability + 1) / math.factorial(k) * ratio**k * np.sin(k * angle)
        for k in range(1, 16)
    )
    return sum(terms) / (math.pi * x * gap)


@cache
def _tables() -> dict[str, np.ndarray]:
    positions = sites(_CELLS[2])
    stretch = _stretch(positions)
    offsets = _WIDTH * np.sinh(stretch[len(stretch) // 2 :])
    far = offsets > _SERIES_FROM
    skewness = np.tanh((2 * sites(_CELLS[1]) - 1) * math.atanh(MOST_SKEWNESS))[:, None]
    rows = []
    for gap in np.maximum(sites(_CELLS[0]) * (2 - LEAST_STABILITY), 2.0**-40):
        stability = np.array(2 - gap)
        right = np.hstack(
            [
                _rest_by_fourier(offsets[~far], stability, skewness),
                _rest_by_series(offsets[far], stability, skewness),
            ]
        )
        # The left half is the right half at the opposite skewness.
        rest = np.hstack([right[::-1, :0:-1], right])
        rows.append(_tabulate(rest, positions, stability, skewness))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _tabulate(
    rest: np.ndarray, positions: np.ndarray, stability: np.ndarray, skewness: np.ndarray
) -> dict[str, np.ndarray]:
    """The three tables at one stability. Sums run in from the tails, to keep relative accuracy."""
    stretch = _stretch(positions)
    log_cosh = np.log(np.cosh(stretch))
    density = np.log(rest) + (stability + 1) * log_cosh
    shift = skewness * tangent(stability, np)

    # Gauss-Legendre in u across each cell. The two outermost cells are pure power tails.
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(stretch)[1:-1, None] / 2
    u = stretch[1:-2, None] + half * (nodes + 1)
    inner = interpolate(density, 1)(0.5 + 0.5 * u / np.hypot(_SQUEEZE, u))
    mass = np.exp(inner - stability * np.log(np.cosh(u))) * _WIDTH * half * weights
    moment = mass * (_WIDTH * np.sinh(u) + shift[..., None])
    x = np.abs(_WIDTH * np.sinh(stretch[:2]) + shift)
    below = _accumulate(rest[:, :2] * x / stability, mass)
    mean_below = _accumulate(-rest[:, :2] * x**2 / (stability - 1), moment)

    # The mean is 0, so the mean below x is the mean below -x at the opposite skewness.
    middle = len(stretch) // 2
    below = np.hstack([below, below[:, -1:]])
    mean_below = np.hstack([mean_below[:, : middle + 1], mean_below[::-1, middle - 1 :: -1]])
    return {
        "density": density,
        "odds": np.log(below / below[::-1, ::-1]) - stability * stretch,
        "tail_mean": np.log(-mean_below) + (stability - 1) * log_cosh,
    }


def _accumulate(outermost: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.hstack([outermost, outermost[:, 1:] + np.cumsum(cells.sum(axis=2), axis=1)])


def _table_values(name: str) -> np.ndarray:
    return _tables()[name.removeprefix("stable_")]


DENSITY, ODDS, TAIL_MEAN = (
    LookupTable(f"stable_{name}", _table_values) for name in ("density", "odds", "tail_mean")
)
