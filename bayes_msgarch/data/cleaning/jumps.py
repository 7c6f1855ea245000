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

from ..units import IMPLAUSIBLE, proven_unit, usual_move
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
    {5 / 4: 1e-6, 4 / 3: 1e-6, 1.5: 1e-5, 2: 5e-5, 2.5: 2e-6, 1 / 2: 1e-5}
    | {k**side: 2e-5 for k in (3, 4, 5, 10, 20, 100, 1000) for side in (1, -1)}
    | {k**side: 5e-6 for k in (6, 7, 8, 12, 15, 25, 30, 40, 50) for side in (1, -1)}
    | {k**side: 1e-6 for k in (9, 16, 18, 35, 60, 75, 80, 150, 200, 250) for side in (1, -1)}
)
_SHIFTS, _PRIORS = -np.log(list(_RATIOS)), np.array(list(_RATIOS.values()))
_ONLY_WITH_RANGES, _IS_LARGE = np.abs(_SHIFTS) < 0.3, np.abs(_SHIFTS) > 0.5
_WILD_WIDTH, _BAR_MEMORY = 25, 20  # percent, and the rows for which it changes the forecast
_LONGEST_WRONG = 4  # days in a row with a wrong price
_WRONG_PRICE, _OTHER_SHIFT = 1e-5, 1e-6  # of any size, for each unit of its logarithm
_LARGEST_CRASH = math.log(3.5)  # but for a few in a million days
_PINNED = 0.15  # of the usual move: a price that a takeover bid holds still
_BEYOND_ANY_MARKET = math.log(60)
_LARGEST_USUAL_CRASH = 0.7  # in logs. Beyond it, crashes are rarer than the Student law has them.


class Jump(NamedTuple):
    row: int
    kind: str
    odds: float
    shift: float = 0.0  # the error in the log price, in the returns' unit
    unit: float | None = None  # what a return of 1 is written as, if these are simple returns
    fit: float = 0.0  # the density of the returns under this error
    undone_after: int = 0  # rows
    is_exact: bool = True  # whether the shift is known, or is only the move itself


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. A sort runs on vectors, and so is several times as fast as np.median."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def usual_sizes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that jump, with the usual move before each: in the long run, and in any storm."""
    moving = np.flatnonzero(values)
    sizes = np.abs(values[moving])
    if len(sizes) <= _FEWEST_NEIGHBOURS:
        return moving[:0], sizes[:0], sizes[:0]
    places = np.flatnonzero(sizes > 3 * _median(sizes))
    # The first days have no past, so the days after them stand in.
    padded = np.r_[np.resize(sizes[:_NEIGHBOURS], _NEIGHBOURS), sizes]
    before = padded[places[:, None] + np.arange(_NEIGHBOURS)]
    usual = 1.6 * _median(before)
    lately = np.maximum(usual, _median(before[:, -_AFTERMATH:]))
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
    is_given, unit = marks.are_given(returns.index), marks.unit_of(values)
    kinds = [False] if marks.size_in_percent else _may_be_simple(values, unit)
    for jump in _beyond_any_market(values, unit if kinds == [False] else None):
        if not is_given[jump.row]:
            values[jump.row] = 0
            yield jump

    rows, usual, lately = usual_sizes(values)
    names = keys(returns.index) if len(rows) else rows
    undoing = set()
    for row, long_run, size in zip(rows.tolist(), usual, lately, strict=True):
        # A real jump is followed by more, at once.
        size = max(size, np.abs(values[max(row - 3, 0) : row]).max(initial=0) / _JUMP)
        least = _JUMP if marks.widths else _WITHOUT_RANGES
        if is_given[row] or row in undoing or abs(values[row]) <= least * size:
            continue
        day = _Day(values, row, long_run, size, names, marks, unit, kinds == [True])
        if _is_code(values, row, size):
            best = Jump(row, MISSING_CODE, math.inf)
        else:
            best = max(map(day.reading, kinds), key=lambda x: (min(x.odds, PROVED), x.fit))
        is_fresh = len(values) - row <= _AFTERMATH and best.kind == UNEXPLAINED
        if best.odds >= (DOUBTFUL_IF_FRESH if is_fresh else DOUBTFUL):
            undoing.add(row + best.undone_after)
            if best.odds >= PROVED:
                values[[row, row + best.undone_after]] = 0
            yield best


def _beyond_any_market(values: np.ndarray, unit: float | None) -> list[Jump]:
    """The codes, and the changes of unit, that are errors however many of them stand together."""
    usual = usual_move(values)
    if len(values) <= _FEWEST_NEIGHBOURS or not usual:
        return []
    found = []
    for row in np.flatnonzero(np.abs(values) > 30 * usual).tolist():
        if abs(values[row]) > 50 and _is_code(values, row, usual):
            found.append(Jump(row, MISSING_CODE, math.inf))
        elif unit and (shift := _power_of_ten(values[row], 8 * usual, unit, (100, 1000))):
            is_undone = (np.abs(values[max(row - 1, 0) : row + 2] + shift) < abs(shift) / 4).any()
            found.append(Jump(row, DECIMAL_POINT if is_undone else SPLIT, math.inf, shift))
    return found


def _power_of_ten(move: float, slack: float, unit: float, powers: tuple[int, ...]) -> float:
    """The logarithm of the one that a move is near, or 0."""
    shifts = np.sign(move) * unit * np.log(powers)
    return float(next((x for x in shifts if abs(move - x) < min(slack, unit * 0.4)), 0.0))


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

    @property
    def _wildness(self) -> float:
        return self._known(self.marks.wildness) or 1

    def _calm(self, undone_after: int = 0) -> float:
        """How much a range, and the days after the jump, raise the odds of an error."""
        logs = 0.0
        wildness = 1 if undone_after else self._wildness
        if (width := self._known(self.marks.widths, undone_after)) is not None:
            times = math.log(max(width / wildness, 1))
            logs += np.clip(_likelier(times, (0, 0.45), (1.7, 0.6)), -5, 3.2)
        later = np.delete(self.values[self.row : self.row + _AFTERMATH + 2], [0, undone_after])
        after = np.abs(later[:_AFTERMATH]) / (self.long_run * math.sqrt(wildness))
        if len(after):
            noise = 0.65 / math.sqrt(len(after))
            ordinary, real = (-0.3, math.hypot(0.3, noise)), (0.6, math.hypot(0.45, noise))
            size = math.log(max(np.minimum(after, 6).mean(), 0.1))
            logs += max(_likelier(size, ordinary, real), -8)
        if len(after) >= 3 and 0 < after.mean() < _PINNED:
            logs = min(logs, 0) - 2
        # On a day that is wild anyway, a real move need leave no further trace.
        return math.exp(min(logs, 0) if wildness > 2 else logs)

    def _densities(self, move: float, scale: float, are_simple: bool) -> tuple[float, np.ndarray]:
        """The move's density if it is real, and that of a split by each ratio with its prior."""
        unit = self.unit or math.inf
        too_large = np.clip(abs(move) / unit - _LARGEST_USUAL_CRASH, 0, 20)
        by_ratio = _PRIORS * _student(move - unit * _SHIFTS, scale)
        if are_simple and not self.is_surely_simple:  # or else a crash would pass for a split
            by_ratio *= np.where(np.abs(_SHIFTS) < 0.5, 0, 0.1)
        if self._known(self.marks.widths) is None:
            by_ratio[_ONLY_WITH_RANGES] = 0
        return float(_student(move, scale)) * math.exp(-2 * too_large), by_ratio

    def reading(self, are_simple: bool) -> Jump:
        """The kind of error that the jump is likeliest to be, with its odds."""
        moves = self.values[self.row : self.row + _LONGEST_WRONG + 1]
        if are_simple and self.unit:
            moves = self.unit * np.log1p(moves / self.unit)
        is_undone = np.abs(moves[0] + moves) < max(abs(moves[0]) / 4, 2.4 * self.size)
        if is_undone.any():
            found = self._wrong_prices(moves, int(is_undone.argmax()), are_simple)
        else:
            found = self._lasting_shift(moves[0], are_simple)
        return found._replace(unit=self.unit if are_simple else None)

    def _wrong_prices(self, moves: np.ndarray, days: int, are_simple: bool) -> Jump:
        move, back = moves[0], moves[days]
        # No market undoes so large a move, so there the whole file is wrong.
        scale = 0.8 * self.size * (self._wildness if abs(move) < 20 * self.size else 1)
        real, by_ratio = self._densities(move, scale, are_simple)
        # After a real move the next is large too, but hardly ever its exact opposite.
        real *= _student(back, min(abs(move) / 3, 3 * scale + abs(move) / 12))
        wrong = (_WRONG_PRICE / abs(move) + by_ratio.sum()) / days**2
        odds = float(wrong * _student(move + back, 1.4 * scale) / real) * self._calm(days)
        if self.unit and (shift := _power_of_ten(move, 8 * scale, self.unit, (10, 100, 1000))):
            return Jump(self.row, DECIMAL_POINT, odds, shift, None, wrong, days)
        # Some rows may have been left on the other side of a split.
        shift = (self.unit or math.inf) * _SHIFTS[best := by_ratio.argmax()]
        if _IS_LARGE[best] and max(abs(move - shift), abs(back + shift)) < 3 * self.size:
            return Jump(self.row, SPIKE, odds, shift, None, wrong, days)
        shift = move if days == 1 else (move - back) / 2
        return Jump(self.row, SPIKE, odds, shift, None, wrong, days, is_exact=False)

    def _lasting_shift(self, move: float, are_simple: bool) -> Jump:
        scale, following = 0.8 * self.size * self._wildness, len(self.values) - self.row - 1
        real, by_ratio = self._densities(move, scale, are_simple)
        best, calm = int(by_ratio.argmax()), self._calm()
        shift = (self.unit or math.inf) * _SHIFTS[best]
        in_logs = abs(move) / (self.unit or math.inf)
        odds = float(by_ratio.sum()) / real * calm if abs(move - shift) < 8 * scale else 0.0
        is_shown = self._known(self.marks.widths) is not None or following > 1
        is_exact = abs(move - shift) < 5 * scale or in_logs > _LARGEST_CRASH
        is_clear = is_exact and by_ratio[best] > 0.8 * by_ratio.sum()
        if odds >= PROVED and is_clear and (is_shown or in_logs > _BEYOND_ANY_MARKET):
            return Jump(self.row, SPLIT, odds, shift, None, by_ratio[best])
        if not following:  # tomorrow may undo it
            odds += _WRONG_PRICE / abs(move) / real * calm
        elif in_logs > IMPLAUSIBLE:
            odds += _OTHER_SHIFT / abs(move) / real * calm
        return Jump(self.row, UNEXPLAINED, min(odds, PROVED / 2))


def wild_bars(returns: pd.Series, widths: np.ndarray, marks: Marks) -> list[int]:
    """The last rows whose high or low lies so far beyond their closes that it may be wrong."""
    rows = np.arange(len(widths))[-_BAR_MEMORY:]
    rows = rows[widths[rows] > _WILD_WIDTH]
    if not len(rows):
        return []
    values, is_given = returns.to_numpy(), marks.are_given(returns.index)
    moves = np.abs(values) * 100 / (marks.unit_of(values) or 100)
    return [
        row
        for row in rows.tolist()
        if widths[row] > max(10 * _usual_width(widths, row), 5 * moves[row]) and not is_given[row]
    ]
