"""Finds a regressor that knows the next day: one whose rows are dated a day too early."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ..doubts.doubt import Doubt

_RECENT = 500  # days, as a vendor may have changed its ways
_FEWEST = 100
_LEAST_CORRELATION = 0.25
_STANDARD_ERRORS = 4.0


def _correlations(values: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """The correlations of `values` with the same day's `target`, and with the next day's."""
    ranks = [values[:-1], target[:-1], target[1:]]
    with np.errstate(invalid="ignore", divide="ignore"):
        own, following = np.nan_to_num(np.abs(np.corrcoef(ranks)[0, 1:]))
    return own, following


def foretelling(returns: np.ndarray, table: pd.DataFrame) -> list[Doubt]:
    """A doubt for each column that follows the next day's return more closely than its own day's.

    A dummy is left alone, since it may stand for an event that is known beforehand.
    """
    doubts = []
    for name, column in table.iloc[: len(returns)].select_dtypes("number").items():
        found = _leak(returns.astype(float).tobytes(), column.to_numpy(dtype=float).tobytes())
        if found is not None:
            doubts.append(Doubt("foretells", name=str(name), own=found[0], following=found[1]))
    return doubts


@lru_cache(maxsize=8)  # reading, choosing a model and fitting it all ask
def _leak(of_returns: bytes, of_column: bytes) -> tuple[float, float] | None:
    returns, values = np.frombuffer(of_returns), np.frombuffer(of_column)
    if len(values) < _FEWEST or not np.isfinite(values).all() or len(np.unique(values)) <= 2:
        return None
    changes = np.diff(values, prepend=values[0])
    for days in dict.fromkeys([len(returns), min(len(returns), _RECENT)]):
        targets = rankdata([np.abs(returns[-days:]), returns[-days:]], axis=1)[[0, 1, 1]]
        ranks = rankdata([np.abs(values[-days:]), values[-days:], changes[-days:]], axis=1)
        own, following = np.max(list(map(_correlations, ranks, targets)), axis=0)
        if following > max(_LEAST_CORRELATION, own + _STANDARD_ERRORS * np.sqrt(2 / days)):
            return own, following
    return None
