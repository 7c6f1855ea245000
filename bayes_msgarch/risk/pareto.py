"""Conditional extreme values: generalised Pareto tails on a fit's standardised residuals.

The method is McNeil and Frey's (2000), as Omari, Mundia and Ngina (2020) use it.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..errors import InputError, check_choice
from ..inference.estimate import Estimate
from ..model.definition import Definition
from ..model.filtering import FilterBank, pick, remembered
from .laws import Continuous, Figures, PredictiveLaw
from .predictive import standardised_residuals

TAIL_METHODS = ("ml", "bayes")
FEWEST_EXCEEDANCES = 15
# The prior's limits: below, the likelihood is irregular; at 1, ES is infinite.
_SHAPES = (-0.5, 0.9)
_GRID = 80


def check_share(share: Any) -> float:
    if not isinstance(share, numbers.Real) or not 0 < float(share) <= 0.5:
        raise InputError(
            f"The tail's share must be above 0 and at most 0.5, such as 0.1, not {share!r}."
        )
    return float(share)


def check_room(days: int, share: float, levels: Any = (), horizon: int = 1) -> int:
    """The number of exceedances: rounded up, so that every window's tail reaches `share`."""
    count = math.ceil(share * days - 1e-9)
    if count < FEWEST_EXCEEDANCES:
        raise InputError(
            f"A tail of {share:g} holds only {count} of {days} days, where at least "
            f"{FEWEST_EXCEEDANCES} are needed. Use a longer sample, or a larger tail_share."
        )
    if len(levels) and max(levels) > share + 1e-12:
        raise InputError(
            f"The level {max(levels):g} lies outside a tail of {share:g}. Raise tail_share."
        )
    if horizon > 1:
        raise InputError(
            "A Pareto tail describes one day's residual, and not a sum of days. Use horizon=1, or "
            "a model without a tail."
        )
    return count


@dataclass(frozen=True)
class ParetoTail:
    """The tail of losses L beyond the `threshold` u, at one point or on a weighted posterior grid.

        P(L > x) = rate (1 + shape (x - u) / scale)^(-1 / shape)

    `rate` is the share of the losses that pass u. On a grid, this is averaged by the `weights`.
    """

    threshold: float
    count: int
    rate: float
    shapes: np.ndarray
    scales: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, losses: np.ndarray, share: float, method: str) -> ParetoTail:
        count = check_room(len(losses), share)
        threshold, *largest = np.sort(losses)[-count - 1 :]
        excesses = np.array(largest) - threshold
        shape, _, scale = stats.genpareto.fit(excesses, 0.05, floc=0, scale=excesses.mean())
        shapes = np.array([shape])
        scales = np.array([scale])
        weights = np.ones(1)
        if check_choice("tail", method, TAIL_METHODS) == "bayes":
            shapes, scales, weights = _posterior(excesses, float(np.clip(shape, *_SHAPES)), scale)
        return cls(float(threshold), count, count / len(losses), shapes, scales, weights)

    def describe(self) -> dict[str, float]:
        shape = self.weights @ self.shapes
        scale = self.weights @ self.scales
        errors = np.sqrt(
            [self.weights @ (self.shapes - shape) ** 2, self.weights @ (self.scales - scale) ** 2]
        )
        if len(self.weights) == 1:  # from the Fisher information, which needs a shape above -1/2
            errors = (
                np.sqrt(np.array([(1 + shape) ** 2, 2 * scale**2 * (1 + shape)]) / self.count)
                if shape > -0.5
                else np.full(2, np.nan)
            )
        return {
            "threshold": self.threshold,
            "exceedances": self.count,
            "shape": shape,
            "shape_sd": errors[0],
            "scale": scale,
            "scale_sd": errors[1],
        }

    def _excess_survival(self, excess: Any) -> np.ndarray:
        return stats.genpareto.sf(excess, self.shapes, scale=self.scales)

    def survival(self, losses: np.ndarray) -> np.ndarray:
        return self.rate * np.array(
            [self._excess_survival(x - self.threshold) @ self.weights for x in losses]
        )

    def on_grid(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The loss q at `level` and the mean loss beyond it, at each point of the grid.

        q            = u + scale ((level / rate)^-shape - 1) / shape
        E[L | L > q] = u + (q - u + scale) / (1 - shape)
        """
        if self.shapes.max() >= 1:
            raise InputError(
                f"The shape of the tail is {self.shapes.max():.2f}, so its ES is infinite. Use "
                'tail="bayes", or a larger tail_share.'
            )
        excess = stats.genpareto.isf(min(level / self.rate, 1), self.shapes, scale=self.scales)
        return self.threshold + excess, self.threshold + (excess + self.scales) / (1 - self.shapes)

    def predictive(self, level: float) -> tuple[float, float]:
        """The loss at `level` and the mean loss beyond it, under the mixture over the grid."""
        quantiles = self.on_grid(level)[0]
        loss = quantiles[0]
        if np.ptp(quantiles) > 1e-12:
            loss = optimize.brentq(
                lambda x: self.survival(np.array([x]))[0] - level,
                quantiles.min(),
                quantiles.max(),
                xtol=1e-13,
            )
        excess = loss - self.threshold
        further = (
            self._excess_survival(excess) * (self.scales + self.shapes * excess) / (1 - self.shapes)
        )
        return float(loss), float(loss + self.rate * (self.weights @ further) / level)


def _posterior(excesses: np.ndarray, shape: float, scale: float) -> tuple[np.ndarray, ...]:
    """The posterior for a flat prior on shape and log scale. Two parameters need only a grid."""
    reach = 9 * (1 + max(shape, 0)) / np.sqrt(len(excesses))
    middles = (np.arange(_GRID) + 0.5) / _GRID
    low, high = np.clip([shape - reach, shape + reach], *_SHAPES)
    shapes = low + (high - low) * middles
    scales = scale * np.exp(1.2 * reach * (2 * middles - 1))
    log_likelihoods = [
        stats.genpareto.logpdf(excesses, x, scale=scales[:, None]).sum(axis=1) for x in shapes
    ]
    weights = special.softmax(np.ravel(log_likelihoods))
    kept = weights > 1e-12
    return (
        shapes.repeat(_GRID)[kept],
        np.tile(scales, _GRID)[kept],
        weights[kept] / weights[kept].sum(),
    )


@dataclass(frozen=True)
class Extremes:
    """Residuals with a Pareto tail at each end, and their own empirical law in between."""

    residuals: np.ndarray
    tails: dict[int, ParetoTail]  # by the sign that turns a position's losses into the left tail

    @classmethod
    def fit(cls, residuals: np.ndarray, share: float, method: str) -> Extremes:
        return cls(
            np.sort(residuals),
            {sign: ParetoTail.fit(-sign * residuals, share, method) for sign in (1, -1)},
        )

    @property
    def _body(self) -> np.ndarray:
        return self.residuals[self.tails[1].count : len(self.residuals) - self.tails[-1].count]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        uniforms = rng.random(count)
        z = np.zeros(count)
        if len(self._body):
            z = rng.choice(self._body, count)
        for sign, tail in self.tails.items():
            beyond = (uniforms if sign > 0 else 1 - uniforms) < tail.rate
            points = pick(tail.weights, rng.random(beyond.sum()))
            excess = stats.genpareto.isf(1 - rng.random(len(points)), tail.shapes[points])
            z[beyond] = -sign * (tail.threshold + tail.scales[points] * excess)
        return z

    def cdf(self, z: np.ndarray) -> np.ndarray:
        left = self.tails[1]
        right = self.tails[-1]
        body = self._body
        chances = (
            np.interp(z, body, np.linspace(left.rate, 1 - right.rate, len(body)))
            if len(body)
            else np.full(len(z), 0.5)
        )
        low = z < -left.threshold
        high = z > right.threshold
        chances[low] = left.survival(-z[low])
        chances[high] = 1 - right.survival(z[high])
        return chances


@dataclass(frozen=True)
class ParetoTailed(PredictiveLaw):
    """The residuals' law, at the mean and the deviation of the model's own.

        VaR = mean - deviation q,    ES = mean - deviation E[L | L > q]

    L is minus the standardised residual, and q is the loss that it passes with the level's chance.
    A short position takes the other tail, with the signs turned.
    """

    model: Continuous
    extremes: Extremes

    def rows(self, index: np.ndarray | slice) -> ParetoTailed:
        return replace(self, model=self.model.rows(index))

    def _scaled(self, sign: int, losses: np.ndarray) -> Figures:
        values = self.model.mean()[:, None] - sign * self.deviation()[:, None] * losses
        return {"value_at_risk": values[0], "expected_shortfall": values[1]}

    def risk(self, levels: np.ndarray, sign: int, near: np.ndarray | None = None) -> Figures:
        tail = self.extremes.tails[sign]
        return self._scaled(sign, np.array([tail.predictive(x) for x in levels]).T[:, None])

    def risk_by_draw(self, levels: np.ndarray, sign: int) -> Figures:
        """VaR and ES with each row paired with a draw of the tail's parameters."""
        tail = self.extremes.tails[sign]
        count = len(self.model.weights)
        rows = np.arange(max(count, 4000)) % count
        picks = np.random.default_rng(0).choice(len(tail.weights), len(rows), p=tail.weights)
        losses = np.array([tail.on_grid(x) for x in levels]).transpose(1, 2, 0)[:, picks]
        return ParetoTailed._scaled(self.rows(rows), sign, losses)

    def deviation(self) -> np.ndarray:
        return self.model.deviation()

    def pit(self, returns: np.ndarray) -> np.ndarray:
        return self.extremes.cdf((returns - self.model.mean()) / self.deviation())

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        day = self.model.rows(slice(row, row + 1))
        return day.mean() + day.deviation() * self.extremes.draw(count, rng)


def with_tails(law: Continuous, extremes: Extremes | None) -> PredictiveLaw:
    """The law that a model forecasts with: its own, unless it has Pareto tails."""
    return law if extremes is None else ParetoTailed(law, extremes)


def check_tail(definition: Definition, days: int, levels: Any = (), horizon: int = 1) -> None:
    if definition.tail is not None:
        check_room(days, definition.tail_share, levels, horizon)


def extremes_of(estimate: Estimate) -> Extremes | None:
    """The law of the fit's residuals, or None if its model has no Pareto tails."""
    method = estimate.definition.tail
    share = estimate.definition.tail_share
    return None if method is None else _extremes(estimate.filter, share, method)


@remembered
def _extremes(fitted: FilterBank, share: float, method: str) -> Extremes:
    return Extremes.fit(standardised_residuals(fitted), share, method)
