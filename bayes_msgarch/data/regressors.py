"""Faults in a regressor's dates: days that it lacks, and rows that are dated a day too early."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .calendars import typical_step
from .dates import show

LONGEST_GAP = 10  # returns in a row

_RECENT = 500  # days, as a vendor may have changed its ways
_FEWEST_FOR_LEAK = 100
_LEAST_CORRELATION = 0.25
_STANDARD_ERRORS = 4.0


def carried_forward(table: pd.DataFrame, index: pd.Index, names: Sequence[str]) -> pd.DataFrame:
    """`table`, with a value of each of the columns `names` on each date of `index`.

    On a day that one lacks, the last known value stands in, and never a later one. A table that
    starts too late or ends too early is left as it is, for the caller to refuse.
    """
    names = [name for name in dict.fromkeys(names) if list(table.columns).count(name) == 1]
    if not names or table.empty or table.index.inferred_type != index.inferred_type:
        return table
    if table.index.equals(index) and not table.isna().to_numpy().any():
        return table
    if table.index[0] > index[0] or _reach(table.index, index) < index[-1]:
        return table
    filled = table.reindex(table.index.union(index))
    doubts = []
    for name in names:
        column = filled[name]
        lacking = column.reindex(index).isna().to_numpy()
        if not lacking.any():
            continue
        _check_gaps(name, column, index, lacking)
        filled[name] = column.mask(column.index.isin(index[lacking]), column.ffill())
        last = show(index[lacking][-1])
        doubts.append(
            Doubt("regressor_gaps", name=name, count=lacking.sum(), days=len(index), last=last)
        )
    warn(doubts)
    return filled


def _reach(labels: pd.Index, index: pd.Index) -> Any:
    """The last date that the rows cover. A weekly row holds until the next one is due."""
    if not isinstance(labels, pd.DatetimeIndex) or min(len(labels), len(index)) < 3:
        return labels[-1]
    step = typical_step(labels[-10:])
    return labels[-1] + step if step > 3 * typical_step(index[-10:]) else labels[-1]


def _check_gaps(name: str, column: pd.Series, index: pd.Index, lacking: np.ndarray) -> None:
    first = index[lacking][0]
    if column.loc[:first].isna().all():
        raise InputError(
            f"The regressor {name} has no value at or before {show(first)}, and a later one was "
            "not known then. Start the returns later."
        )
    if column.nunique() <= 2:
        raise InputError(
            f"The regressor {name} has no value at {show(first)}. It looks like a dummy, for which "
            "the day before says nothing. Give every date, with 0 where there is no event."
        )
    days = np.arange(len(index))
    # A value may have come on a day without a return, such as a Sunday.
    arrived = np.diff(column.dropna().index.searchsorted(index, side="right"), prepend=0) > 0
    waited = days - np.maximum.accumulate(np.where(arrived, days, -1))
    if waited.max() > LONGEST_GAP:
        raise InputError(
            f"The regressor {name} lacks {waited.max()} days in a row, up to "
            f"{show(index[int(waited.argmax())])}. An earlier value stands in for at most "
            f"{LONGEST_GAP}. Fill the gap yourself, from earlier days, or leave those days out."
        )


def foretelling(returns: np.ndarray, table: pd.DataFrame) -> list[Doubt]:
    """A doubt for each column that follows the next day's return more closely than its own day's.

    A dummy is left alone, since it may stand for an event that is known beforehand.
    """
    doubts = []
    for name, column in table.iloc[: len(returns)].select_dtypes("number").items():
        leak = _leak(returns.astype(float).tobytes(), column.to_numpy(dtype=float).tobytes())
        if leak is not None:
            doubts.append(Doubt("foretells", name=str(name), own=leak[0], following=leak[1]))
    return doubts


@lru_cache(maxsize=64)  # reading, choosing a model and fitting it all ask
def _leak(of_returns: bytes, of_column: bytes) -> tuple[float, float] | None:
    returns, values = np.frombuffer(of_returns), np.frombuffer(of_column)
    if (
        len(values) < _FEWEST_FOR_LEAK
        or not np.isfinite(values).all()
        or len(np.unique(values)) <= 2
    ):
        return None
    changes = np.diff(values, prepend=values[0])
    for days in dict.fromkeys([len(returns), min(len(returns), _RECENT)]):
        targets = _ranks(np.abs(returns[-days:]), returns[-days:])[[0, 1, 1]]
        ranks = _ranks(np.abs(values[-days:]), values[-days:], changes[-days:])[:, :-1]
        same_day, next_day = (_correlation(ranks, x) for x in (targets[:, :-1], targets[:, 1:]))
        if next_day > max(_LEAST_CORRELATION, same_day + _STANDARD_ERRORS * np.sqrt(2 / days)):
            return same_day, next_day
    return None


def _ranks(*rows: np.ndarray) -> np.ndarray:
    """As from SciPy's `rankdata`, in a quarter of its time."""
    ranks = []
    for row in rows:
        _, places, counts = np.unique(row, return_inverse=True, return_counts=True)
        ranks.append((counts.cumsum() - counts / 2)[places])
    return np.array(ranks)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The largest in size, between a row of one and the same row of the other."""
    first, second = (x - x.mean(axis=1, keepdims=True) for x in (first, second))
    products = np.abs(np.sum(first * second, axis=1))
    squares = np.sum(first**2, axis=1) * np.sum(second**2, axis=1)
    return float(np.max(products / np.sqrt(np.maximum(squares, 1e-300))))
