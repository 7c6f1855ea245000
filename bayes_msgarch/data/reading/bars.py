"""Tells the open, high, low and close apart where no heading spells them out."""

from __future__ import annotations

import dataclasses

import numpy as np

from . import vocabulary
from .columns import Column
from .grid import Row

_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_FEWEST_BARS = 5


def _roles(bars: np.ndarray) -> list[str] | None:
    """The roles of four columns, given oldest row first. None unless they are plainly bars."""
    bars = bars[(bars > 0).all(axis=1)]
    if len(bars) < _FEWEST_BARS:
        return None
    # Vendors' bars have the odd close outside the day's range.
    highs = np.flatnonzero((bars == bars.max(axis=1, keepdims=True)).mean(axis=0) >= 0.95)
    lows = np.flatnonzero((bars == bars.min(axis=1, keepdims=True)).mean(axis=0) >= 0.95)
    if len(highs) != 1 or len(lows) != 1:
        return None
    high = int(highs[0])
    low = int(lows[0])
    # Four separate series may keep their order too, but lie further apart than a day's moves.
    spread = np.median(np.log(bars[:, high] / bars[:, low]))
    if high == low or spread > 6 * np.abs(np.diff(np.log(bars[:, high]))).mean():
        return None
    left, right = sorted({0, 1, 2, 3} - {high, low})
    # A bar opens near where the one before it closed.
    gap_if_right = np.abs(bars[1:, left] - bars[:-1, right]).mean()
    gap_if_left = np.abs(bars[1:, right] - bars[:-1, left]).mean()
    if gap_if_left < 0.6 * gap_if_right:
        opening = right
        close = left
    elif gap_if_right < 0.6 * gap_if_left or (high, low) == (1, 2):  # the usual order
        opening = left
        close = right
    else:
        return None
    roles = {opening: "open", high: "high", low: "low", close: "close"}
    return [roles[at] for at in range(4)]


def _by_values(columns: list[Column], rows: list[Row]) -> dict[int, str]:
    numbers = np.column_stack([column.numbers(rows) for column in columns[:30]])
    field_at: dict[int, str] = {}
    first = 0
    while first + 4 <= numbers.shape[1]:
        roles = _roles(numbers[:, first : first + 4])
        if roles:
            field_at.update(zip((x.at for x in columns[first : first + 4]), roles, strict=True))
        first += 4 if roles else 1
    return field_at


def with_roles(columns: list[Column], rows: list[Row], newest_first: bool) -> list[Column]:
    initials = {column.at: vocabulary.fold(column.name) for column in columns}
    if _INITIALS.keys() <= set(initials.values()):
        roles = {at: _INITIALS.get(initial, "") for at, initial in initials.items()}
    elif len(columns) >= 4 and not any(column.names for column in columns):
        roles = _by_values(columns, rows[::-1] if newest_first else rows)
    else:
        return columns
    return [dataclasses.replace(column, role=roles.get(column.at, "")) for column in columns]
