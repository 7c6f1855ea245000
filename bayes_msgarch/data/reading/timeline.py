"""A table's rows in time: a date for daily data, and an instant for anything finer."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import InputError
from ..dates import is_daily
from . import date_cells, date_numbers
from .date_cells import Dates
from .date_columns import Calendar
from .options import FileOptions
from .table import Column, Table


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: np.ndarray  # those of the table that have a date, in its order
    index: pd.Index | None  # None if it has no dates, and then every row counts
    notes: tuple[str, ...] = ()
    days: Column | None = None

    @cached_property
    def is_in_order(self) -> bool:
        return self.index is None or (self.index.is_monotonic_increasing and self.index.is_unique)

    @cached_property
    def undated(self) -> np.ndarray:
        count = 0 if self.days is None else len(self.days.cells)
        return np.delete(np.arange(count), self.rows) if count else self.rows[:0]


def no_date(day: str, line: int) -> InputError:
    return InputError(
        f"Line {line} has {day[:40]!r} where a date belongs. Correct or remove that line."
    )


def timeline_of(table: Table, calendar: Calendar | None, options: FileOptions) -> Timeline:
    if calendar is None:
        notes = ("no dates, so the first row is taken as the oldest",) * (table.index is None)
        return Timeline(np.arange(len(table)), table.index, notes)
    rows, dates = dates_in(table, calendar.days, options)
    index = pd.DatetimeIndex(dates.values, name="date")
    if not calendar.times and (dates.values == dates.values.astype("M8[D]")).all():
        return Timeline(rows, index, (dates.note,), calendar.days)

    times = [calendar.times[row] for row in rows] if calendar.times else []
    if any(times):
        timed = index + _times_of_day(times, table.lines[rows])
        index = index.where(index != index.normalize(), timed).as_unit("us").rename("date")
    if is_daily(index):
        if _are_eves(index) and (dates.note.startswith("times") or _is_in_utc(calendar.days)):
            note = "times in UTC at which a local day begins, so dated by that day"
            return Timeline(rows, index.ceil("D"), (dates.note, note), calendar.days)
        return Timeline(rows, index.normalize(), (dates.note,), calendar.days)
    offsets = calendar.days.each(date_cells.utc_offset)[rows].tolist()
    if any(times):
        offsets = [
            date_cells.utc_offset(x) if x else y for x, y in zip(times, offsets, strict=True)
        ]
    if len(set(offsets) - {None}) <= 1:
        return Timeline(rows, index, (dates.note,), calendar.days)
    if None in offsets:
        line = table.lines[rows[offsets.index(None)]]
        raise InputError(f"Line {line} has no offset from UTC, and the others differ. Add it.")
    # The wall clock repeats an hour in autumn, and skips one in spring.
    instants = (index - pd.TimedeltaIndex(offsets)).as_unit("us").tz_localize("UTC").rename("date")
    note = "times in UTC, because their offset changes"
    return Timeline(rows, instants, (dates.note, note), calendar.days)


def _are_eves(index: pd.DatetimeIndex) -> bool:
    """Whether times fall late on Sunday to Thursday, as an eastern market's midnights do in UTC."""
    is_midnight = (index.hour >= 13) & (index.minute % 30 == 0) & (index.second == 0)
    return bool(is_midnight.all()) and set(index.day_of_week) == {6, 0, 1, 2, 3}


def _is_in_utc(column: Column) -> bool:
    return column.share(lambda x: date_cells.utc_offset(x) == dt.timedelta()) == 1


def dates_in(table: Table, column: Column, options: FileOptions) -> tuple[np.ndarray, Dates]:
    """The rows in which a column has a date, and those dates on the wall clock."""
    if (dates := date_cells.in_bulk(column.cells)) is not None:
        return np.arange(len(table)), dates
    spelt, counted_in = column.each(date_cells.readings), column.each(date_numbers.count_in)
    rows = np.flatnonzero(spelt.astype(bool) | pd.notna(counted_in))
    cells, lines = column.each(str)[rows].tolist(), table.lines[rows]
    readings, counts = spelt[rows].tolist(), counted_in[rows].tolist()
    unread = [n for n, x in enumerate(readings) if not x]
    if not unread:
        return rows, date_cells.decide(cells, readings, lines, options["date_order"])

    def misfit(n: int) -> InputError:
        return no_date(cells[n], lines[n])

    if None in counts:  # a spreadsheet shows a date as its number where the format was lost
        numbers = np.array([counts[n] for n in unread])
        if numbers.min() < 10_000 or numbers.max() > 80_000:
            raise misfit(unread[0])
        counted = date_numbers.from_counts(numbers, column.name, options["date_origin"] or "excel")
        for n, value in zip(unread, counted.values.tolist(), strict=True):
            readings[n] = {"": value}
        dates = date_cells.decide(cells, readings, lines, options["date_order"])
        if not date_cells.in_sequence(dates.values) and not options["sort"]:
            raise misfit(unread[0])
        return rows, dates

    numbers = np.array(counts, dtype=float)
    if texts := date_numbers.spelt_out(numbers, column.name, options):
        readings = [date_cells.readings(text) for text in texts]
        return rows, date_cells.decide(cells, readings, lines, options["date_order"])
    if len(unread) < len(cells) / 2 and not options["date_origin"]:
        raise misfit(unread[0])
    if 100_000 <= np.median(numbers) < 600_000 and np.median(np.abs(np.diff(numbers))) < 100:
        odd = np.flatnonzero((numbers < 100_000) | (numbers % 100 > 31) | (numbers % 100 == 0))
        if 0 < len(odd) < len(numbers) / 2:
            raise misfit(int(odd[0]))
    return rows, date_numbers.from_counts(numbers, column.name, options["date_origin"])


def _times_of_day(texts: list[str], lines: np.ndarray) -> pd.TimedeltaIndex:
    """The times from a column of their own, where 930 and 93000 are both half past nine."""
    has_seconds = any(re.fullmatch(r"\d{5,}", x) for x in texts)
    times = []
    for text, line in zip(texts, lines, strict=True):
        spelt = text
        if text.isdigit():
            spelt = text.zfill(6) if has_seconds else text.zfill(4) + "00"
        if (time := date_cells.time_of_day(spelt) if text else dt.timedelta()) is None:
            raise InputError(
                f"Line {line} has {text[:40]!r} where a time of day belongs. Correct or empty that "
                "cell."
            )
        times.append(time)
    return pd.TimedeltaIndex(times)
