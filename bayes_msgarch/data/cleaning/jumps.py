r"""Weighs each huge return as an error against a real move.

Returns are taken to be Student with three degrees of freedom, at the size of the days before. That
law also gives about as many crashes of each size as stocks have had. An error leaves an ordinary
return once it is taken out, so the odds of a split by the ratio k are

    prior(k) * t(r + log k) / t(r) * (what the day's range and the next days say).

A real crash has a wide range, and wild days follow it. A split has neither.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..units import IMPLAUSIBLE, proven_unit
from .marks import Marks, keys

MISSING_CODE, DECIMAL_POINT, SPIKE, SPLIT = "missing_code", "decimal_point", "spike", "split"
UNEXPLAINED = "unexplained"
# The odds of an error at which it is mended, and at which it is in doubt. Less is enough for doubt
# while the days after it are still to come.
PROVED, DOUBTFUL, DOUBTFUL_IF_FRESH = 4.0, 0.6, 0.1

_JUMP, _WITHOUT_RANGES = 5, 6.5  # usual moves, below which nothing can put a return in doubt
_NEIGHBOURS, _FEWEST_NEIGHBOURS, _AFTERMATH = 40, 15, 5  # returns
_CODES = [-1, -9, -55, -66, -77, -88, -99, -99.9, -99.99, -100, -999, -999.9, -999.99, -9999]
_CODES += [-99999, 99, 999, 9999, 99999]

# The chance that a day of a user's file has such an error. Prices fall by a split's ratio.
_RATIOS = (
    {1.5: 1e-5, 2: 5e-5, 2.5: 2e-6, 1 / 2: 1e-5}
    | {k**side: 2e-5 for k in (3, 4, 5, 10, 20, 100, 1000) for side in (1, -1)}
    | {k**side: 5e-6 for k in (6, 7, 8, 12, 15, 25, 30, 40, 50) for side in (1, -1)}
)
_SHIFTS, _PRIORS = -np.log(list(_RATIOS)), np.array(list(_RATIOS.values()))
_WRONG_PRICE, _OTHER_SHIFT = 1e-5, 1e-6  # of any size, for each unit of its logarithm
_LARGEST_CRASH = math.log(3.5)  # but for a few in a million days
_PINNED = 0.15  # of the usual move: a price that a takeover bid holds still
_BEYOND_ANY_MARKET = math.log(60)
_LARGEST_USUAL_CRASH = 0.7  # in logs. Beyond it, crashes are rarer than the Student law has them.


class Jump(NamedTuple):
    row: int
    kind: str
    odds: float
    shift: float = 0.0  # the error in the log price, if it is known exactly, in the returns' unit
    unit: float | None = None  # what a return of 1 is written as, if these are simple returns
    fit: float = 0.0  # the density of the returns under this error


def usual_sizes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that jump, with the usual move before each: in the long run, and in any storm."""
    moving = np.flatnonzero(values)
    sizes = np.abs(values[moving])
    if len(sizes) <= _FEWEST_NEIGHBOURS:
        return moving[:0], sizes[:0], sizes[:0]
    places = np.flatnonzero(sizes > 3 * np.median(sizes))
    # The first days have no past, so the days after them stand in.
    padded = np.r_[np.resize(sizes[:_NEIGHBOURS], _NEIGHBOURS), sizes]
    before = padded[places[:, None] + np.arange(_NEIGHBOURS)]
    usual = 1.6 * np.median(before, axis=1)
    lately = np.maximum(usual, np.median(before[:, -_AFTERMATH:], axis=1))
    jumps = sizes[places] > _JUMP * lately
    return moving[places[jumps]], usual[jumps], lately[jumps]


def evidence(
    returns: pd.Series, widths: np.ndarray | None = None, wildness: np.ndarray | None = None
) -> Marks:
    """The marks for what else is known of the days that jump, and of those after them.

    `widths` are each day's log of its high over its low, in percent. `wildness` is how many times
    the usual size the market or an event leads one to expect.
    """
    values = returns.to_numpy()
    jumps = usual_sizes(values)[0]
    rows = np.union1d(jumps, np.minimum(jumps + 1, len(values) - 1))
    names = list(map(str, keys(returns.index[rows]))) if len(rows) else []
    found: dict[str, dict[str, float]] = {"widths": {}, "wildness": {}}
    for row, name in zip(rows, names, strict=True):
        if wildness is not None and wildness[row] > 1.5:
            found["wildness"][name] = round(float(wildness[row]), 2)
        if widths is None or not (usual := _usual_width(widths, row)) > 0:
            continue
        # A bar that was widened to hold its close, or made from the closes, says nothing.
        move = abs(values[row]) * 100 / (Marks.of(returns).unit_of(values) or 100)
        if widths[row] > 0 and not abs(widths[row] - move) < 1.5 * usual:
            found["widths"][name] = round(float(widths[row] / usual), 2)
    return Marks(**found)  # type: ignore[arg-type]


def _usual_width(widths: np.ndarray, row: int) -> float:
    earlier = widths[max(row - _NEIGHBOURS, 0) : max(row, _FEWEST_NEIGHBOURS)]
    earlier = earlier[earlier > 0]
    if len(earlier) < _AFTERMATH:
        return math.nan
    return float(max(np.median(earlier), 0.6 * np.median(earlier[-_AFTERMATH:])))


def find_jumps(returns: pd.Series, marks: Marks) -> Iterator[Jump]:
    """The returns that may be errors, each with its likeliest kind. A wrong price is found once."""
    values = returns.to_numpy(copy=True)
    rows, usual, lately = usual_sizes(values)
    if not len(rows):
        return
    is_given, names = marks.are_given(returns.index), keys(returns.index)
    unit = marks.unit_of(values)
    kinds = [False] if marks.size_in_percent else _may_be_simple(values, unit)
    undone = -1
    for row, long_run, size in zip(rows.tolist(), usual, lately, strict=True):
        # A real jump is followed by more, at once.
        size = max(size, np.abs(values[max(row - 3, 0) : row]).max(initial=0) / _JUMP)
        if is_given[row] or row == undone or abs(values[row]) <= _JUMP * size:
            continue
        if abs(values[row]) < _WITHOUT_RANGES * size and not marks.widths:
            continue
        day = _Day(values, row, long_run, size, names, marks, unit, kinds == [True])
        if _is_code(values, row, size):
            best = Jump(row, MISSING_CODE, math.inf)
        else:
            readings = map(day.reading, kinds)
            best = max(readings, key=lambda x: (min(x.odds, PROVED), x.fit))
        is_fresh = len(values) - row <= _AFTERMATH and best.kind == UNEXPLAINED
        if best.odds >= (DOUBTFUL_IF_FRESH if is_fresh else DOUBTFUL):
            undone = row + 1 if best.kind in (SPIKE, DECIMAL_POINT) else undone
            if best.odds >= PROVED:
                values[row : max(row, undone) + 1] = 0
            yield best


def _may_be_simple(values: np.ndarray, unit: float | None) -> list[bool]:
    """Whether the returns are simple ones, or both answers. The prices' rounding may tell."""
    if unit is None or values.min() <= -unit or np.abs(values).max() < 0.2 * unit:
        return [False]
    if proven_unit(values) is not None:
        return [False]
    return [True] if proven_unit(np.log1p(values / unit)) else [False, True]


def _is_code(values: np.ndarray, row: int, usual: float) -> bool:
    are_whole = not (values[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS] % 1).any()
    is_far = abs(values[row]) > (10 if are_whole else 2) * _JUMP * usual
    return bool(is_far and np.isclose(values[row], _CODES, rtol=1e-7).any())


def _student(x: np.ndarray | float, scale: float) -> np.ndarray:
    """The density of Student's law with three degrees of freedom."""
    return 0.3676 / scale / (1 + np.square(x / scale) / 3) ** 2


def _likelier(x: float, ordinary: tuple[float, float], real: tuple[float, float]) -> float:
    """The log of how much likelier x is under one normal law than under another."""
    (mean, deviation), (other_mean, other) = ordinary, real
    x = max(x, mean)  # calmer than usual proves no more than usual does
    squares = ((x - other_mean) / other) ** 2 - ((x - mean) / deviation) ** 2
    return squares / 2 + math.log(other / deviation)


@dataclass(frozen=True)
class _Day:
    """A jump and its surroundings."""

    values: np.ndarray
    row: int
    long_run: float  # the usual move
    size: float  # the same, in any storm
    names: np.ndarray
    marks: Marks
    unit: float | None
    is_surely_simple: bool

    def _known(self, marked: Mapping[str, float], later: int = 0) -> float | None:
        row = self.row + later
        return marked.get(str(self.names[row])) if row < len(self.names) else None

    def _calm(self, later: int) -> float:
        """How much the range of a day, and the days after it, raise the odds of an error."""
        logs = 0.0
        if (width := self._known(self.marks.widths, later)) is not None:
            logs += np.clip(_likelier(math.log(max(width, 1)), (0, 0.45), (1.7, 0.6)), -5, 3.2)
        after = np.abs(self.values[self.row + later + 1 :][:_AFTERMATH]) / self.long_run
        if len(after):
            noise = 0.65 / math.sqrt(len(after))
            ordinary, real = (-0.3, math.hypot(0.3, noise)), (0.6, math.hypot(0.45, noise))
            logs += max(
                _likelier(math.log(max(np.minimum(after, 6).mean(), 0.1)), ordinary, real), -8
            )
        if len(after) >= 3 and 0 < after.mean() < _PINNED:
            logs = min(logs, 0) - 2
        return math.exp(logs)

    def reading(self, are_simple: bool) -> Jump:
        """The kind of error that the jump is likeliest to be, with its odds."""
        unit, row = self.unit, self.row
        moves = self.values[row : row + 2]
        move, *following = unit * np.log1p(moves / unit) if are_simple and unit else moves
        simple_in = unit if are_simple else None
        scale = 0.8 * self.size * (self._known(self.marks.wildness) or 1)
        in_logs = abs(move) / unit if unit else 0.0
        real = float(_student(move, scale))
        real *= math.exp(-2 * np.clip(in_logs - _LARGEST_USUAL_CRASH, 0, 20))
        shifts = (unit or math.inf) * _SHIFTS
        by_ratio = _PRIORS * _student(move - shifts, scale)
        if are_simple and not self.is_surely_simple:  # or else a crash would pass for a split
            by_ratio *= np.where(np.abs(_SHIFTS) < 0.5, 0, 0.1)

        if following and abs(left := move + following[0]) < max(abs(move) / 4, 3 * scale):
            # After a real move the next is large too, but hardly ever its exact opposite.
            rebound = _student(following[0], min(abs(move) / 3, 3 * scale + abs(move) / 12))
            wrong = (_WRONG_PRICE / abs(move) + by_ratio.sum()) * _student(left, 1.4 * scale)
            odds = float(wrong / (real * rebound)) * self._calm(1)
            shift = np.sign(move) * math.log(10) * round(in_logs / math.log(10)) * (unit or 0)
            if shift and abs(move - shift) < max(8 * scale, 0.05 * abs(move)):
                return Jump(row, DECIMAL_POINT, odds, shift, simple_in, float(wrong))
            return Jump(row, SPIKE, odds, 0.0, simple_in, float(wrong))

        best, calm = int(by_ratio.argmax()), self._calm(0)
        is_near = abs(move - shifts[best]) < 8 * scale
        odds = float(by_ratio[best]) / real * calm if is_near else 0.0
        is_shown = self._known(self.marks.widths) is not None or row + 2 < len(self.values)
        is_exact = abs(move - shifts[best]) < 5 * scale or in_logs > _LARGEST_CRASH
        if odds >= PROVED and is_exact and (is_shown or in_logs > _BEYOND_ANY_MARKET):
            return Jump(row, SPLIT, odds, shifts[best], simple_in, by_ratio[best])
        if not following:  # tomorrow may undo it
            odds += _WRONG_PRICE / abs(move) / real * calm
        elif in_logs > IMPLAUSIBLE:
            odds += _OTHER_SHIFT / abs(move) / real * calm
        return Jump(row, UNEXPLAINED, min(odds, PROVED / 2))
