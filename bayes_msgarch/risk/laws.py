"""Predictive laws of a return with their VaR and ES: samples, mixtures and SciPy's distributions.

In the formulas, r is the return and a the level. They are for a long position: a short one's VaR
and ES are minus those of -r.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special, stats

from ..inference.diagnostics import capped
from ..model.filtering import pick
from ..model.innovations.base import ByRegime, InnovationLaw
from ..model.parameters import Arrays
from ..system.threads import on_all_cores

Figures = dict[str, np.ndarray]

_PIECE = 128_000  # rows times components: small enough for the cache, large enough for NumPy
_STEP_TOLERANCE = 1e-7  # Newton's error after a step this small is about its square
# With the curvature from two points, it is at most the square of the last two steps' product.
_PRODUCT_TOLERANCE = 1e-5
_SHRINKING = 0.03  # the most that such a last step may be of the one before

# The tanh-sinh rule on (0, 1), which takes in the quantile function's pole at 0.
_TANH_SINH_STEP = 1 / 8
_TANH_SINH_GRID = np.arange(-3.5, 3, _TANH_SINH_STEP)
_QUADRATURE_NODES = special.expit(np.pi * np.sinh(_TANH_SINH_GRID))
_QUADRATURE_WEIGHTS = (
    _TANH_SINH_STEP * np.pi * np.cosh(_TANH_SINH_GRID) * _QUADRATURE_NODES * (1 - _QUADRATURE_NODES)
)


class PredictiveLaw(ABC):
    """The law of a coming return, one in each row. A row's results depend on that row alone."""

    has_density: ClassVar[bool] = False

    @abstractmethod
    def rows(self, index: np.ndarray | slice) -> Self: ...

    @abstractmethod
    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        """VaR and ES over row and level. `sign` is -1 for a short position.

        `near` is each level's VaR under a similar law, for a search to start from.
        """

    @abstractmethod
    def deviation(self) -> np.ndarray: ...

    @abstractmethod
    def pit(self, returns: np.ndarray) -> np.ndarray:
        """Each row's CDF at its own return: the probability integral transform."""

    @abstractmethod
    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        return np.full(len(returns), np.nan)

    def risk_by_draw(self, levels: np.ndarray, sign: int) -> Figures:
        """VaR and ES under single posterior draws, for a law with a row for each."""
        return self.risk(levels, sign)

    def outcomes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A sample of the first row: the law's own if it has one, or else `count` draws."""
        return self.draw(0, count, rng)


@dataclass(frozen=True)
class Sampled(PredictiveLaw):
    """A law that is known by its sample, over row and draw.

        VaR = the sample's quantile at a, interpolated
        ES  = VaR - mean(max(VaR - r, 0)) / a

    This form of the ES is Rockafellar and Uryasev's (2002), and allows for ties at the VaR.
    """

    sample: np.ndarray

    def rows(self, index: np.ndarray | slice) -> Sampled:
        return Sampled(self.sample[index])

    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        losses = sign * self.sample
        quantiles = np.quantile(losses, levels, axis=1, keepdims=True)
        beyond = np.maximum(quantiles - losses, 0).mean(axis=2).T / levels
        quantiles = quantiles[..., 0].T
        return {
            "value_at_risk": sign * quantiles,
            "expected_shortfall": sign * (quantiles - beyond),
        }

    def deviation(self) -> np.ndarray:
        return self.sample.std(axis=1)

    def pit(self, returns: np.ndarray) -> np.ndarray:
        """The middle of each return's own rank, which is never 0 or 1."""
        balance = np.sign(returns[:, None] - self.sample).sum(axis=1)
        return 0.5 + balance / (2 * (self.sample.shape[1] + 1))

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.sample[row], count)

    def outcomes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.sample[0]


class Continuous(PredictiveLaw):
    """A law with a density and a CDF F, whose VaR and ES are exact.

    F(VaR) = a,    ES = E[r 1(r < VaR)] / a
    """

    has_density = True
    weights: np.ndarray

    @property
    @abstractmethod
    def components(self) -> int: ...

    @abstractmethod
    def mirrored(self) -> Self:
        """The law of minus the return."""

    @abstractmethod
    def cdf(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def pdf(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """The partial mean, E[return 1(return < x)]."""

    @abstractmethod
    def mean(self) -> np.ndarray: ...

    @abstractmethod
    def guess(self, level: float) -> np.ndarray:
        """A rough quantile, and the width of the components that matter: over row and those two."""

    def in_pieces(self, work: Callable[[Self, slice], np.ndarray]) -> np.ndarray:
        """Does `work` on a few rows at a time, on all cores."""
        size = int(np.clip(_PIECE // self.components, 8, 2048))
        pieces = [slice(start, start + size) for start in range(0, len(self.weights), size)]
        return np.concatenate(on_all_cores(lambda x: work(self.rows(x), x), pieces))

    def pit(self, returns: np.ndarray) -> np.ndarray:
        # The weights sum to 1 only up to rounding.
        return np.minimum(self.in_pieces(lambda part, rows: part.cdf(returns[rows])), 1.0)

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        # A density that underflows counts as the smallest there is, so that scores stay finite.
        density = self.in_pieces(lambda part, rows: part.pdf(returns[rows]))
        return np.log(np.maximum(density, np.finfo(float).tiny))

    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        losses = self if sign > 0 else self.mirrored()
        guesses = np.array([losses.guess(level) for level in levels])
        if near is not None:
            guesses[..., 0] = sign * near[:, None]

        def solve(part: Continuous, rows: slice) -> np.ndarray:
            # Each level gets rows of its own, so that a single day fills more of a vector.
            count = len(part.weights)
            by_level = part.rows(np.tile(np.arange(count), len(levels)))
            level = levels.repeat(count)
            quantiles = by_level.quantile(level, np.concatenate(guesses[:, rows]))
            shortfalls = by_level.partial_mean(quantiles) / level
            return np.reshape([quantiles, shortfalls], (2, len(levels), count)).T

        value_at_risk, expected_shortfall = np.moveaxis(sign * losses.in_pieces(solve), 2, 0)
        return {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}

    def quantile(self, levels: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The quantiles, by Newton's method on the log CDF, kept inside a shrinking bracket."""
        start, unit = guess.T
        x = start.copy()
        low = np.full(len(start), -np.inf)
        high = np.full(len(start), np.inf)
        rows = np.arange(len(x))
        last = np.full((3, len(x)), np.nan)
        for attempt in range(1000):
            part = self.rows(rows) if len(rows) < len(x) else self
            now = x[rows]
            level = levels[rows]
            cdf = part.cdf(now)
            low[rows] = np.where(cdf <= level, now, low[rows])
            high[rows] = np.where(cdf >= level, now, high[rows])
            reach = 4 * (unit[rows] + np.abs(now - start[rows]))
            with np.errstate(all="ignore"):
                here = np.array([now, np.log(cdf / level), part.pdf(now) / cdf])
                step = -here[1] / here[2]
                size = np.abs(step) / unit[rows]
                moved = np.abs(now - last[0]) / unit[rows]
                close = (size * moved <= _PRODUCT_TOLERANCE) & (size < _SHRINKING * moved)
                step -= np.where(close & (size > _STEP_TOLERANCE), _bend(last, here) * step**2, 0)
                middle = np.clip((low[rows] + high[rows]) / 2, now - reach, now + reach)
            settled = (size <= _STEP_TOLERANCE) | (close & np.isfinite(step))
            inside = (now + step > low[rows]) & (now + step < high[rows]) & (np.abs(step) < reach)
            # Newton can cycle on a mixture, so in the end only bisection is left.
            x[rows] = np.where(settled | (inside & (attempt < 30)), now + step, middle)
            going = ~settled & (x[rows] != now)
            rows = rows[going]
            last = here[:, going]
            if len(rows) == 0:
                return x
        raise ArithmeticError(f"The predictive quantile at {level[0]} could not be found.")


def _bend(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Half the curvature over the slope, by Hermite's cubic through two (x, value, slope) rows."""
    move, rise, _ = now - before
    return (before[2] + 2 * now[2] - 3 * rise / move) / move / now[2]


@dataclass(frozen=True)
class Mixture(Continuous):
    """A mixture of innovations z with the CDF G, each with a weight w, location m and scale s.

        F(x)          = sum w G(y),    y = (x - m) / s
        E[r 1(r < x)] = sum w (m G(y) + s E[z 1(z < y)])

    The components lie along the columns, and an array with one row serves all rows. A law works
    through shapes that are one row column by column, which suits many rows. It takes shapes that
    are plain vectors point by point, which suits a few.
    """

    law: InnovationLaw | ByRegime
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
        law, shape = self.law.mirrored(self.shape)
        return replace(self, law=law, location=-self.location, shape=shape)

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
        components = pick(day_law.weights[0], rng.random(count))
        draws, regimes = np.divmod(components, self.regimes)
        shape = {name: x.reshape(-1, self.regimes)[draws] for name, x in day_law.shape.items()}
        z = self.law.draw(rng, shape, (count, self.regimes))[np.arange(count), regimes]
        return day_law.location[0, components] + day_law.scale[0, components] * z


@dataclass(frozen=True)
class LinearPool(Continuous):
    """Several models' laws in a linear pool (Stone, 1961). `weights` are over row and member.

        F(x) = sum_k w_k F_k(x)

    The partial means add up likewise. So VaR and ES are the pool's, and no mean of the members'.
    """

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
        samples = [x.draw(row, n, rng) for x, n in zip(self.members, counts, strict=True) if n]
        return rng.permutation(np.concatenate(samples))


def even_pool(members: Sequence[Continuous], rows: int = 1) -> Continuous:
    if len(members) == 1:
        return members[0]
    return LinearPool(tuple(members), np.full((rows, len(members)), 1 / len(members)))


@dataclass(frozen=True)
class Frozen(Continuous):
    """One SciPy distribution in every row. With a `sign` of -1, it is mirrored.

        VaR = Q(a),    ES = integral of Q(a u) over 0 < u < 1

    Q is its quantile function, and the integral is by the tanh-sinh rule.
    """

    law: Any
    sign: int = 1
    weights: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    components = 1

    def rows(self, index: np.ndarray | slice) -> Frozen:
        return replace(self, weights=self.weights[index])

    def mirrored(self) -> Frozen:
        return replace(self, sign=-self.sign)

    def _ppf(self, p: Any) -> np.ndarray:
        if self.sign > 0:
            return self.law.ppf(p)
        isf = getattr(self.law, "isf", lambda q: self.law.ppf(1 - np.maximum(q, 1e-15)))
        return -isf(p)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.law.cdf(x) if self.sign > 0 else 1 - self.law.cdf(-x)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.law.pdf(self.sign * x)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        below = np.maximum(self.cdf(x), 1e-100)
        return below * (self._ppf(np.outer(below, _QUADRATURE_NODES)) @ _QUADRATURE_WEIGHTS)

    def mean(self) -> np.ndarray:
        return np.full(len(self.weights), self.sign * self.law.mean())

    def deviation(self) -> np.ndarray:
        return np.full(len(self.weights), self.law.std())

    def guess(self, level: float) -> np.ndarray:
        quantile, low, high = self._ppf(np.array([level, 0.25, 0.75]))
        return np.tile([quantile, high - low], (len(self.weights), 1))

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if hasattr(self.law, "rvs"):
            return self.sign * self.law.rvs(size=count, random_state=rng)
        return self._ppf(rng.uniform(2**-53, 1, count))


def as_frozen(law: Continuous, variance: float) -> Any:
    """A law with one row, as a frozen SciPy distribution."""

    def pointwise(method: Any, points: np.ndarray) -> np.ndarray:
        return np.vectorize(lambda x: method(np.array([x]))[0], otypes=[float])(points)

    def quantile(p: np.ndarray) -> np.ndarray:
        # Always in the left tail, where small probabilities keep their digits.
        side, sign, tail = (law, 1, p) if p[0] < 0.5 else (law.mirrored(), -1, 1 - p)
        return sign * side.quantile(tail, side.guess(tail[0]))

    class Predictive(stats.rv_continuous):
        def _pdf(self, x: np.ndarray) -> np.ndarray:
            return pointwise(law.pdf, x)

        def _cdf(self, x: np.ndarray) -> np.ndarray:
            return pointwise(law.cdf, x)

        def _ppf(self, p: np.ndarray) -> np.ndarray:
            return pointwise(quantile, p)

        def _isf(self, p: np.ndarray) -> np.ndarray:
            return pointwise(quantile, 1 - np.maximum(p, 1e-15))

        def _stats(self) -> tuple[Any, ...]:
            return law.mean()[0], variance, None, None

        def _rvs(self, size: tuple[int, ...], random_state: Any) -> np.ndarray:
            rng = np.random.default_rng(int.from_bytes(random_state.bytes(8)))
            return law.draw(0, int(np.prod(size)), rng).reshape(size)

    return Predictive(name="predictive")()
