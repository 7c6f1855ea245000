"""A volatility for each of many positions, in a few passes over their returns."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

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
