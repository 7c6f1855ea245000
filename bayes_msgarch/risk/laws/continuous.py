"""A predictive law with a density, whose quantiles and tail means are exact."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from ...system.threads import on_all_cores
from .base import Figures, PredictiveLaw

_PIECE = 128_000  # rows times components: small enough for the cache, large enough for NumPy
_STEP_TOLERANCE = 1e-7  # Newton's error after a step this small is about its square
# With the curvature from two points, it is at most the square of the last two steps' product.
_PRODUCT_TOLERANCE = 1e-5
_SHRINKING = 0.03  # the most that such a last step may be of the one before


def _bend(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Half the curvature over the slope, by Hermite's cubic through two (x, value, slope) rows."""
    move, rise, _ = now - before
    return (before[2] + 2 * now[2] - 3 * rise / move) / move / now[2]


class Continuous(PredictiveLaw):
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
            each = part.rows(np.tile(np.arange(count), len(levels)))
            level = levels.repeat(count)
            quantiles = each.quantile(level, np.concatenate(guesses[:, rows]))
            shortfalls = each.partial_mean(quantiles) / level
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
