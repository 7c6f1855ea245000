"""Which columns hold the dates. Better an error on odd ones than to go on without."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...options import ReadOptions
from . import date_cells, date_numbers, number_cells, vocabulary
from .columns import Column, counts_rows, named
from .grid import Row, cell_at, has_digit
from .options import NO_DATES, option
from .vocabulary import fold, mentions, names_time


@dataclass(frozen=True)
class Calendar:
    """One column of dates, or the columns of their parts, with those of the time of day."""

    parts: tuple[Column, ...]
    clock: tuple[Column, ...] = ()

    @property
    def name(self) -> str:
        return ", ".join(column.name for column in self.parts)

    @property
    def positions(self) -> list[int]:
        return [column.at for column in self.parts + self.clock]

    def day(self, row: Row) -> Any:
        if len(self.parts) == 1:
            return cell_at(row, self.parts[0].at)
        cells = [_whole(cell_at(row, column.at)) for column in self.parts]
        if cells[0] and not has_digit(cells[0]) and fold(cells[0]) not in vocabulary.MONTHS:
            return cells[0]  # a total or a remark
        return "/".join(cells + (["1"] if len(cells) == 2 else [])) if any(cells) else ""

    def time(self, row: Row) -> str:
        if len(self.clock) == 2:
            return ":".join(_whole(cell_at(row, x.at)).zfill(2) for x in self.clock)
        text = _whole(cell_at(row, self.clock[0].at)) if self.clock else ""
        if text.isdigit() and fold(self.clock[0].name) in vocabulary.HOUR and len(text) <= 2:
            return f"{text}:00"
        return text

    def runs_backwards(self, rows: list[Row]) -> bool:
        def keys(row: Row) -> dict[str, Any]:
            day = self.day(row)
            day_readings: dict[str, Any] = date_cells.readings(day)
            day_readings = day_readings or {"count": number_cells.plain(day)}
            return {
                order: (value, self.time(row).zfill(8)) for order, value in day_readings.items()
            }

        votes = [
            (later[order] < earlier[order]) - (later[order] > earlier[order])
            for earlier, later in itertools.pairwise(map(keys, rows))
            for order in earlier.keys() & later.keys()
        ]
        return sum(votes) > 0


def _whole(cell: Any) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", str(cell))


def _called(columns: list[Column], words: frozenset[str]) -> tuple[Column, ...]:
    return tuple(column for column in columns if column.names and fold(column.names[0]) in words)[
        :1
    ]


def _mostly_within(column: Column, rows: list[Row], least: int, most: int) -> bool:
    numbers = column.numbers(rows)
    return bool(np.mean((numbers >= least) & (numbers <= most) & (numbers % 1 == 0)) > 0.8)


def _in_parts(columns: list[Column], rows: list[Row]) -> Calendar | None:
    """The calendar of a table with year, month and day in columns of their own, or else None."""
    year = _called(columns, vocabulary.YEAR)
    month = _called(columns, vocabulary.MONTH)
    if year and month and _mostly_within(year[0], rows, 0, 2250):
        hour = _called(columns, vocabulary.HOUR)
        minute = _called(columns, vocabulary.MINUTE) if hour else ()
        days = _called(columns, vocabulary.DAY) + _called(columns, vocabulary.DATE)
        parts = year + month + tuple(x for x in days if _mostly_within(x, rows, 1, 31))[:1]
        return Calendar(parts, hour + minute or _clock(parts[-1], columns, rows))

    def is_part(column: Column) -> bool:
        spelt = np.mean([fold(cell) in vocabulary.MONTHS for cell in column.cells(rows)]) > 0.8
        return bool(spelt) or _mostly_within(column, rows, 1, 31)

    for at, column in enumerate(columns[:8]):
        if _mostly_within(column, rows, 1800, 2100):
            after = list(itertools.takewhile(is_part, columns[at + 1 : at + 3]))
            before = columns[max(0, at - 2) : at]
            if len(before) == 2 and len(after) < 2 and all(map(is_part, before)):
                return Calendar((*before, column))
            if len(after) == 2 or (after and np.nanmax([0, *after[0].numbers(rows)]) in (0, 12)):
                return Calendar((column, *after))
    return None


def _clock(day: Column, columns: list[Column], rows: list[Row]) -> tuple[Column, ...]:
    """The column of times that goes with a column of dates."""
    for column in columns[day.at + 1 : day.at + 2] + list(_called(columns, vocabulary.CLOCK)):
        cells = [_whole(cell) for cell in column.cells(rows)]
        spelt = [":" in cell and date_cells.time_of_day(cell) is not None for cell in cells]
        called = column is not day and fold(column.name) in vocabulary.CLOCK
        if np.mean(spelt) > 0.8 or (called and _mostly_within(column, rows, 0, 240_000)):
            return (column,)
    return ()


def _holds_labels(column: Column, rows: list[Row]) -> bool:
    """Whether a column holds text with digits that differs from row to row, such as 2020Q1."""
    labels = {
        cell
        for cell in column.cells(rows)
        if has_digit(cell)
        and not number_cells.marks_shown_by([cell])
        and not number_cells.readings(cell)
    }
    return column.rank != vocabulary.UNFIT and len(labels) > len(rows) / 2


def _named_for_time(column: Column, rows: list[Row]) -> bool:
    """Whether a column is named for time, and holds no row numbers or values ("3 Month", "T")."""
    if not any(map(names_time, column.names[:1])) or column.rank < vocabulary.UNKNOWN:
        return False
    cells = column.cells(rows)
    numbers = column.numbers(rows)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < len(rows) / 2:
        return any(cell != "" for cell in cells)
    steps = np.diff(numbers)
    if len(steps) and (steps == 1).all() and numbers[0] < 1000:
        return False
    return bool((numbers % 1 == 0).all() or (steps >= 0).all() or (steps <= 0).all())


def _unnamed_counts(columns: list[Column], rows: list[Row], options: ReadOptions) -> list[Column]:
    """The column of numbers that step as dates do, under a heading that does not say so."""
    wanted = [] if options["column"] is None else named(columns, options["column"], "column")
    for column in columns[:30]:
        if column.rank < vocabulary.UNKNOWN or column in wanted or counts_rows(column.cells(rows)):
            continue
        numbers = column.numbers(rows)
        numbers = numbers[np.isfinite(numbers)]
        if date_numbers.step_like_dates(numbers):
            return [column]
        nameless = column.rank == vocabulary.UNKNOWN or "unnamed" in fold(column.name)
        if nameless and date_numbers.may_be_dates(numbers):
            if options["date_origin"]:
                return [column]
            raise InputError(
                f"The column {column.name!r} may hold dates, written as numbers such as "
                f"{numbers[0]:.15g}. Say whether it does, with "
                f"{option('date_column', column.name, NO_DATES)}."
            )
    return []


def find_calendars(
    columns: list[Column], dated: list[int], rows: list[Row], options: ReadOptions
) -> list[Calendar]:
    """The columns that may be the dates. `dated` are the positions of those that spell some."""
    wanted = options["date_column"]
    if wanted == NO_DATES and not any(wanted in column.names for column in columns):
        return []
    spelt = [columns[at] for at in dated]
    called = [column for column in columns if mentions(column.names[:1], vocabulary.DATE)]
    if wanted is not None:
        candidates = named(columns, wanted, "date column")
        parts = None if spelt else _in_parts(columns, rows)
        if parts and candidates[0] in parts.parts:
            return [parts]
    elif spelt:
        candidates = [column for column in spelt if column in called]
        if not any(names_time(column.name) for column in spelt):
            candidates = [x for x in called if date_numbers.may_be_dates(x.numbers(rows))]
        candidates = candidates or spelt
    elif len(columns) == 1:
        return []
    elif parts := _in_parts(columns, rows):
        return [parts]
    else:
        timed = [column for column in columns if _named_for_time(column, rows)]
        counted = [x for x in timed if date_numbers.may_be_dates(x.numbers(rows))]
        candidates = (
            [column for column in called if column in timed]
            or called
            or counted
            or timed
            or [column for column in columns if _holds_labels(column, rows)]
            or _unnamed_counts(columns, rows, options)
        )
    return [Calendar((column,), _clock(column, columns, rows)) for column in candidates]


def nearest_calendar(calendars: list[Calendar], values: Column, rows: list[Row]) -> Calendar | None:
    if len(calendars) <= 1:
        return calendars[0] if calendars else None
    if len({fold(calendar.name) for calendar in calendars}) == 1:  # tables side by side
        return ([x for x in calendars if x.positions[0] < values.at] or calendars[:1])[-1]

    def days(calendar: Calendar) -> tuple[Any, ...]:
        return tuple(
            frozenset(x.date() for x in date_cells.readings(day).values())
            or date_numbers.rough_day(day)
            for day in map(calendar.day, rows)
        )

    if len(set(map(days, calendars))) > 1:
        names = [calendar.name for calendar in calendars]
        raise InputError(
            f"It has several columns of dates. Choose one with {option('date_column', *names[:8])}."
        )
    return calendars[0]
