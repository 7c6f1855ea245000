"""Takes the errors out of a series' returns and ranges, and lists what was done."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ...doubts.readers import current_reader
from ...errors import InputError
from ..dates import show
from ..ranges import RANGE_COLUMNS, SQUARED, WIDTH_PER_PARKINSON
from ..units import likely_unit, usual_move
from .idle_rows import FILLED_DAYS, FROZEN, LIVE, filled_days, frozen_rows, second_rows
from .jumps import DECIMAL_POINT, MISSING_CODE, PROVED, SPIKE, SPLIT, Jump, find_jumps, wild_bars
from .marks import Marks

DOUBTFUL_MOVE, OLD_DOUBTFUL_MOVE = "extreme_return", "implausible_return"
DOUBTFUL_BAR = "doubtful_bar"
UNSETTLED = (DOUBTFUL_MOVE, DOUBTFUL_BAR)
_MEMORY, _MEMORY_IF_SMALL = 250, 20  # the returns for which a move changes the forecast
_SMALL = 12  # usual moves
_IN_WORDS = {
    MISSING_CODE: "a code for a missing value",
    DECIMAL_POINT: "a misplaced decimal point",
    SPIKE: "a wrong price",
    SPLIT: "an unadjusted split",
}


class Finding(NamedTuple):
    """A repair, or a doubtful move."""

    code: str
    day: str
    given: float
    used: float | None  # None for a row that is left out


@dataclass(frozen=True)
class Cleaned:
    returns: pd.Series
    rows: np.ndarray  # their places among the given ones
    findings: tuple[Finding, ...]
    jumped: dict[int, float]  # by row of the cleaned returns: what a mended jump was given as

    @property
    def is_changed(self) -> bool:
        return any(x.used != x.given for x in self.findings)


def clean(returns: pd.Series, marks: Marks, widths: np.ndarray | None = None) -> Cleaned:
    """The returns without the errors that they prove. A doubtful move is refused or listed."""
    given = returns.to_numpy()
    values, kept = given.copy(), np.ones(len(given), dtype=bool)
    is_open = ~marks.are_given(returns.index)
    if not is_open.any():
        return Cleaned(returns, np.arange(len(given)), (), {})
    causes: dict[int, str] = {}
    jumped: dict[int, float] = {}

    def leave_out(rows: np.ndarray, code: str) -> None:
        """Drops some prices, so that the next return that is kept covers their days too."""
        for row in rows[is_open[rows]].tolist():
            kept[row], causes[row] = False, code
            if (later := kept[row:]).any():
                values[row + later.argmax()] += values[row]

    leave_out(np.flatnonzero(filled_days(returns)), FILLED_DAYS)
    rows = np.flatnonzero(kept)
    traded = None if widths is None else widths[rows] > 0
    leave_out(rows[frozen_rows(values[rows], traded)], FROZEN)

    rows = np.flatnonzero(kept)
    for jump in list(find_jumps(pd.Series(values[rows], returns.index[rows]), marks)):
        row = rows[jump.row]
        if jump.odds < PROVED:
            is_small = abs(values[row]) < _SMALL * usual_move(values)
            memory = _MEMORY_IF_SMALL if is_small else _MEMORY
            if len(rows) - jump.row <= memory:
                causes[row] = DOUBTFUL_MOVE
            elif memory == _MEMORY and jump.odds > 1:
                causes[row] = OLD_DOUBTFUL_MOVE
            continue
        if jump.kind == MISSING_CODE:
            kept[row], causes[row] = False, jump.kind
            continue
        shifts = {row: -jump.shift}
        if jump.undone_after:
            shifts[rows[jump.row + jump.undone_after]] = jump.shift
        for at, shift in shifts.items():
            causes[at], jumped[at] = jump.kind, values[at]
            values[at] = _shifted(values[at], shift, jump)
        for at in rows[jump.row + 1 : jump.row + jump.undone_after]:
            jumped[at] = values[at]  # its range was measured from a wrong close
        kept[row] = jump.is_exact or jump.undone_after > 1
    if widths is not None:
        for row in wild_bars(pd.Series(values, returns.index), widths, marks):
            if not {row, row - 1} & causes.keys():
                causes[row] = DOUBTFUL_BAR

    findings = tuple(
        Finding(
            code, show(returns.index[row]), float(given[row]), _used(code, row, given, values, kept)
        )
        for row, code in sorted(causes.items())
    )
    if not marks.provisional:
        _refuse_doubtful(findings)
    rows = np.flatnonzero(kept)
    if not causes:
        return Cleaned(returns, rows, (), {})
    places = {int(rows.searchsorted(row)): x for row, x in jumped.items() if kept[row]}
    cleaned = pd.Series(
        values[rows], returns.index if kept.all() else returns.index[rows], name=returns.name
    )
    return Cleaned(cleaned, rows, findings, places)


def _used(
    code: str, row: int, given: np.ndarray, values: np.ndarray, kept: np.ndarray
) -> float | None:
    if code in (*UNSETTLED, OLD_DOUBTFUL_MOVE):
        return float(given[row])
    return float(values[row]) if kept[row] else None


def _shifted(value: float, shift: float, jump: Jump) -> float:
    if jump.unit is None:
        return value + shift
    return jump.unit * np.expm1(np.log1p(value / jump.unit) + shift / jump.unit)


def _refuse_doubtful(findings: tuple[Finding, ...]) -> None:
    for finding in (x for x in findings if x.code == DOUBTFUL_MOVE):
        raise InputError(
            f"The return of {finding.given:.4g} at {finding.day} may be a real move, or else a "
            "wrong price or an unadjusted split, and the forecast depends on which. Correct the "
            f"prices, or if it is real, {_as_given(finding.day)}."
        )

    for finding in (x for x in findings if x.code == DOUBTFUL_BAR):
        raise InputError(
            f"The high or the low at {finding.day} lies far beyond both closes. It may be a flash "
            "crash or a wrong price, and the forecast depends on which. Correct or empty it, or if "
            f"it is real, {_as_given(finding.day)}."
        )


def check_outcomes(outcomes: pd.Series) -> None:
    """Refuses a proved error among outcomes, whose forecasts could not be mended with them."""
    for jump in find_jumps(outcomes, Marks.of(outcomes)):
        if jump.odds >= PROVED:
            day, value = show(outcomes.index[jump.row]), outcomes.iloc[jump.row]
            raise InputError(
                f"The return of {value:.4g} at {day} looks like {_IN_WORDS[jump.kind]}. Correct "
                f"it, or if it is real, {_as_given(day)}."
            )


def _as_given(day: str) -> str:
    return current_reader().format("{@as_given}", day=day.removeprefix("position "))


def without_live_row(returns: pd.Series, marks: Marks) -> tuple[pd.Series, tuple[Finding, ...]]:
    """The returns without a live quote's row. Its move belongs to the week or the month before it.

    A day's own row already has its close, so a second one adds nothing to that.
    """
    is_second = second_rows(returns.index) & ~marks.are_given(returns.index)
    if not is_second.any():
        return returns, ()
    values, index = returns.to_numpy(copy=True), returns.index
    for row in np.flatnonzero(is_second).tolist():
        if index[row].normalize() != index[row - 1].normalize():
            values[row - 1] += values[row]
        elif row + 1 < len(values):
            values[row + 1] += values[row]
    found = (Finding(LIVE, show(day), x, None) for day, x in returns[is_second].items())
    return pd.Series(values, index, name=returns.name)[~is_second], tuple(found)


def doubts_of(findings: tuple[Finding, ...]) -> list[Doubt]:
    """What the user is told: one sentence for each kind of finding."""
    doubts = []
    for code in dict.fromkeys(x.code for x in findings):
        own = [x for x in findings if x.code == code]
        if code in (FILLED_DAYS, FROZEN):
            doubts.append(Doubt(code, count=len(own), first=own[0].day, last=own[-1].day))
        else:
            doubts.append(Doubt(code, returns=[(x.given, x.day) for x in own]))
    return doubts


def widths_in(exogenous: pd.DataFrame | None, count: int) -> np.ndarray | None:
    """Each day's log of its high over its low, in percent, if the range measures are there."""
    for name, power in (("parkinson", 1), ("parkinson" + SQUARED, 0.5)):
        if exogenous is not None and list(exogenous.columns).count(name) == 1:
            column = pd.to_numeric(exogenous[name], errors="coerce").to_numpy(float)[:count]
            return WIDTH_PER_PARKINSON * np.abs(column) ** power
    return None


def mended_ranges(exogenous: pd.DataFrame, cleaned: Cleaned) -> pd.DataFrame:
    """The rows of the cleaned returns and those after them, with the ranges of each mended day."""
    table = exogenous.reset_index(drop=True)
    columns = [x for x in table.columns if x in RANGE_COLUMNS]
    if not (columns and cleaned.jumped):
        return table
    table = table.astype(dict.fromkeys(columns, float))
    in_percent = 100 / likely_unit(cleaned.returns.to_numpy())
    sizes = {
        x.removesuffix(SQUARED): table[x].to_numpy() ** (0.5 if x.endswith(SQUARED) else 1)
        for x in columns
    }
    for row, given in cleaned.jumped.items():
        own = {name: x[row] for name, x in sizes.items()}
        usual = {name: np.median(x[max(row - 20, 0) : max(row, 10)]) for name, x in sizes.items()}
        move = cleaned.returns.iloc[row] * in_percent
        measures = _bar(own, usual, move, move - given * in_percent)
        for name in columns:
            power = 2 if name.endswith(SQUARED) else 1
            table.loc[row, name] = measures[name.removesuffix(SQUARED)] ** power
    return table


def _bar(own: dict[str, Any], usual: dict[str, Any], move: float, shift: float) -> dict[str, float]:
    """A day's measures once its return has been moved by `shift`, to `move`."""
    width = WIDTH_PER_PARKINSON * own.get("parkinson", np.inf)
    is_sound = width < abs(shift) / 2  # the bar then moves with its close
    if not is_sound:
        guess = WIDTH_PER_PARKINSON * usual["parkinson"] if "parkinson" in usual else 0.0
        width = max(guess or 2 * min(usual.values()), abs(move))
    if is_sound and shift > 0 and "fall" in own:
        low = shift - own["fall"]
    elif is_sound and shift < 0 and "rise" in own:
        low = own["rise"] + shift - width
    else:
        low = (move - width) / 2
    fall, rise = max(-low, -move, 0), max(low + width, move, 0)
    parkinson = width / WIDTH_PER_PARKINSON
    return {"fall": fall, "rise": rise, "true_range": fall + rise, "parkinson": parkinson}
