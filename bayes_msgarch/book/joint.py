"""The positions' joint behaviour, today and in the tail.

An exposure is a position's value times its volatility. Correlations are weighted averages over the
past shocks, and are only ever applied to a vector of exposures.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import softmax

from ..data.dates import wall_clock
from ..data.events.rhythm import as_weights, due_events
from ..inference.estimate import Estimate
from ..model.events import SCALE
from ..risk.laws import Sampled

_DECAYS = (0.9, 0.94, 0.97, 0.99, 0.998)
_PRIOR = (0.05, 0.1, 0.2, 0.3, 0.35)
_FORGETTING = 0.955  # of each decay's record
_SHARPNESS = 12.0  # how much a day's record counts
_FEWEST_IN_TAIL = 10


@dataclass(frozen=True)
class Joint:
    shocks: np.ndarray  # by position and day
    weights: np.ndarray  # of the days in the correlations, by decay and day
    chances: np.ndarray  # of the decays
    norms: np.ndarray  # by position and decay, to make each a matrix of correlations
    # Each position's further variance from its own events, as a multiple of the ordinary one.
    surprises: np.ndarray | float = 0.0

    @classmethod
    def of(cls, shocks: np.ndarray, exposures: np.ndarray) -> Joint:
        """The joint behaviour, with decays weighted by how well they have lately forecast.

        They are judged on each position's part of the book's profit. So memory is long while
        correlations hold, and shortens when they break.
        """
        ages = np.arange(shocks.shape[1])[::-1]
        parts = exposures[:, None] * shocks
        total = parts.sum(axis=0)
        errors = np.array([np.sum(_unexplained(parts, x) ** 2, axis=0) for x in _DECAYS])
        floor = 0.1 * errors.mean() + 1e-12 * np.mean(total**2) + 1e-300
        record = np.log(errors + floor) @ _FORGETTING**ages
        chances = softmax(np.log(_PRIOR) - _SHARPNESS * record / 2)
        weights = np.array(_DECAYS)[:, None] ** ages * _damping(shocks, exposures)
        return cls.weighted(shocks, weights, chances)

    @classmethod
    def weighted(cls, shocks: np.ndarray, weights: np.ndarray, chances: np.ndarray) -> Joint:
        norms = np.sqrt(shocks**2 @ weights.T)
        return cls(shocks, weights, chances, np.where(norms > 0, norms, 1))

    def covariances(self, exposures: np.ndarray) -> np.ndarray:
        """Each position's covariance with the book, today. They add up to the book's variance."""
        held = np.flatnonzero(exposures)
        shocks = self.shocks[held]
        scaled = exposures[held, None] / self.norms[held]
        totals = scaled.T @ shocks
        found = np.zeros(len(exposures))
        found[held] = scaled * (shocks @ (self.weights * totals).T) @ self.chances
        return found + self.surprises * exposures**2

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        """Of every position with some of them. An event to come lifts the diagonal above 1."""
        found = np.zeros((len(self.shocks), len(columns)))
        for chance, weights, norms in zip(self.chances, self.weights, self.norms.T, strict=True):
            scaled = self.shocks * np.sqrt(weights) / norms[:, None]
            found += chance * scaled @ scaled[columns].T
        own = np.broadcast_to(self.surprises, len(found))
        found[columns, np.arange(len(columns))] += own[columns]
        return found

    def deviation(self, exposures: np.ndarray) -> float:
        return math.sqrt(max(self.covariances(exposures).sum(), 0))

    def losses(self, exposures: np.ndarray, level: float) -> dict[str, float]:
        """VaR and ES: today's deviation, times the shape of the tail over the history."""
        held = np.flatnonzero(exposures)
        total = exposures[held] @ self.shocks[held]
        spread = math.sqrt(np.mean(total**2))
        scale = self.deviation(exposures) / spread if spread else 0.0
        found = Sampled(total[None]).risk(np.array([level]), 1)
        return {name: -scale * x.item() for name, x in found.items()}

    def shares(self, exposures: np.ndarray, level: float, days: int) -> dict[str, np.ndarray]:
        """Each position's expected part of a loss at the VaR, and beyond it (Euler's rule)."""
        covariances = self.covariances(exposures)
        usual = covariances / covariances.sum()
        parts = exposures[:, None] * self.shocks
        total = parts.sum(axis=0)
        unexplained = parts - _shares_over_history(self.shocks, exposures)[:, None] * total
        worst = np.argsort(total)
        count = max(round(level * len(total)), _FEWEST_IN_TAIL)
        tails = {
            "value_at_risk": worst[count // 2 : count + count // 2],
            "expected_shortfall": worst[:count],
        }
        # Skewness fades with the root of the number of days that are summed.
        return {
            name: usual + _tilt(unexplained[:, tail], total[tail]) / math.sqrt(days)
            for name, tail in tails.items()
        }


def _damping(shocks: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Each day's weight, so that large shocks all round say no more of correlation than usual."""
    return 1 / (1 + np.abs(exposures) @ shocks**2 / np.abs(exposures).sum())


def _shares_over_history(shocks: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Each position's share of the book's variance, under correlations that forget nothing."""
    covariances = Joint.weighted(shocks, _damping(shocks, exposures)[None], np.ones(1)).covariances(
        exposures
    )
    return covariances / covariances.sum()


def _unexplained(parts: np.ndarray, decay: float) -> np.ndarray:
    """What is left of each part, after its regression on their total over the earlier days."""
    total = parts.sum(axis=0)
    products = parts * total
    start = 5 * products.mean(axis=1, keepdims=True)  # as if five usual days came first
    sums, _ = lfilter([0.0, 1.0], [1.0, -decay], products, zi=start)
    return parts - sums * (total / np.maximum(sums.sum(axis=0), 1e-300))


def _tilt(unexplained: np.ndarray, total: np.ndarray) -> np.ndarray:
    """How far the shares on the worst days were from the usual ones.

    One factor shrinks them all, to nothing where chance explains them, so they still add up to 0.
    """
    sums = unexplained.sum(axis=1)
    signal = np.sum(sums**2)
    noise = 2 * len(total) * unexplained.var(axis=1).sum()
    if signal <= noise or total.sum() >= 0:
        return np.zeros(len(sums))
    return (1 - noise / signal) * sums / total.sum()


_BETAS = (0.7, 0.8, 0.86, 0.9, 0.93, 0.96)
_PERSISTENCES = (0.9, 0.95, 0.975, 0.99, 0.998)
_TILTS = (-0.6, 0.0, 0.5, 0.9)  # the weight of a fall is 1 + tilt, and of a rise 1 - tilt
# A constant variance comes first.
_GRID = np.array(
    [(0.0, 0.0, 0.0)] + [x for x in itertools.product(_BETAS, _TILTS, _PERSISTENCES) if x[2] > x[0]]
)
_DEGREES = 6  # of the Student law that scores them, so that no one day decides
_MEAN_SIZE = 0.9186  # of a draw from it
_AT_ONCE = 16  # positions, to stay in the cache


@dataclass(frozen=True)
class Volatilities:
    shocks: np.ndarray  # each return over its volatility, by position and day
    tomorrow: np.ndarray  # variances
    long_run: np.ndarray
    persistence: np.ndarray

    def over(self, days: int) -> np.ndarray:
        """Each position's standard deviation of the sum of the next `days` returns."""
        fading = (1 - self.persistence**days) / (1 - self.persistence)
        return np.sqrt(days * self.long_run + fading * (self.tomorrow - self.long_run))


def filter_volatilities(moves: np.ndarray) -> Volatilities:
    """For each row, the GJR variance, averaged over a grid of parameters by their likelihood."""
    long_run = np.mean(moves**2, axis=1)
    scaled = moves / np.sqrt(np.where(long_run > 0, long_run, 1))[:, None]
    pieces = [_averaged(scaled[n : n + _AT_ONCE]) for n in range(0, len(moves), _AT_ONCE)]
    variances, persistence = map(np.concatenate, zip(*pieces, strict=True))
    shocks = scaled / np.sqrt(variances[:, :-1])
    return Volatilities(shocks, long_run * variances[:, -1], long_run, persistence)


def _averaged(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Variances for each day and the next, and the persistence, of returns with variance 1."""
    squares = (scaled**2).astype(np.float32)
    # The law is scaled to the bulk of the returns, or rare crashes would distort the choice.
    bulk = np.maximum(np.mean(np.abs(scaled), axis=1, keepdims=True), 1e-6) / _MEAN_SIZE
    relative = (squares / bulk**2 / _DEGREES).astype(np.float32)
    variances = np.empty((len(_GRID), len(scaled), scaled.shape[1] + 1), np.float32)
    scores = np.empty((len(_GRID), len(scaled)))
    for (beta, tilt), rows in itertools.groupby(enumerate(_GRID.tolist()), lambda x: x[1][:2]):
        news = squares * (1 - tilt * np.sign(scaled))
        news /= np.maximum(news.mean(axis=1, keepdims=True), 1e-12)
        surprises = np.pad(news - 1, ((0, 0), (1, 0)))
        memory = lfilter([1.0], [1.0, -beta], surprises).astype(np.float32)
        for n, (_, _, persistence) in rows:
            variances[n] = 1 + (persistence - beta) * memory
            known = variances[n, :, :-1]
            wider = np.log(known + relative)
            scores[n] = (_DEGREES * np.log(known) - (_DEGREES + 1) * wider).sum(axis=1) / 2
    weights = np.exp(scores - scores.max(axis=0))
    weights /= weights.sum(axis=0)
    averaged = np.einsum("gp,gpt->pt", weights.astype(np.float32), variances)
    return averaged.astype(float), _GRID[:, 2] @ weights


def member_variances(estimate: Estimate, moves: pd.DataFrame, days: int) -> np.ndarray:
    """Each position's variance over an ordinary day's, on the days of `moves` and so many more."""
    observed = estimate.observed
    assert observed.events is not None
    steps = pd.Index(wall_clock(moves.index)).append(observed.dates_ahead(days))
    ratios = np.ones((len(steps), moves.shape[1]))
    factors = {x: np.median(estimate.filter.draws[SCALE + x]) for x in observed.events.kinds}
    for kind, member, rows, _, shares in observed.events.moved(steps):
        if member in moves:
            ratios[rows, moves.columns.get_loc(member)] *= 1 + shares * (factors[kind] ** 2 - 1)
    for due, weights in due_events(observed.events, observed.returns, observed.steps(days)):
        if due.member in moves:
            raised = 1 + as_weights(weights) * (factors[due.kind] ** 2 - 1)
            ratios[len(moves) :, moves.columns.get_loc(due.member)] *= raised
    return ratios
