"""Which columns hold a table's dates. Better an error on odd ones than to go on without."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from . import date_cells, date_numbers, number_cells, vocabulary
from .layout import counts_rows
from .options import NO_DATES, FileOptions, option
from .table import TOP, Column, Table, labels_of, named
from .vocabulary import fold, mentions, names_time


@dataclass(frozen=True, eq=False)
class Calendar:
    """One column of dates, or the columns of their parts, with those of the time of day."""

    parts: tuple[Column, ...]
    clock: tuple[Column, ...] = ()

    @property
    def name(self) -> str:
        return ", ".join(column.name for column in self.parts)

    @cached_property
    def days(self) -> Column:
        if len(self.parts) == 1:
            return self.parts[0]
        rows = zip(*map(_whole_numbers, self.parts), strict=True)
        return Column(self.parts[0].at, pa.array(map(_joined, rows), pa.string()), (self.name,))

    @cached_property
    def times(self) -> list[str]:
        """Each row's time of day, or none at all."""
        cells = list(map(_whole_numbers, self.clock))
        if len(cells) == 2:
            return [f"{hour:0>2}:{minute:0>2}" for hour, minute in zip(*cells, strict=True)]
        if cells and fold(self.clock[0].name) in vocabulary.HOUR:
            return [f"{x}:00" if x.isdigit() and len(x) <= 2 else x for x in cells[0]]
        return cells[0] if cells else []


def _whole_numbers(column: Column) -> list[str]:
    return [re.sub(r"^(\d+)\.0$", r"\1", x) for x in column.texts()]


def _joined(parts: tuple[str, ...]) -> str:
    if not re.search(r"\d", parts[0]) and fold(parts[0]) not in vocabulary.MONTHS:
        return parts[0]  # a total or a remark
    return "/".join(parts if len(parts) == 3 else (*parts, "1"))


def _called(columns: list[Column], words: frozenset[str]) -> tuple[Column, ...]:
    return tuple(column for column in columns if fold(column.name) in words)[:1]


def _mostly_within(column: Column, least: int, most: int) -> bool:
    numbers = column.numbers[:TOP]
    return bool(np.mean((numbers >= least) & (numbers <= most) & (numbers % 1 == 0)) > 0.8)


def in_parts(columns: list[Column]) -> Calendar | None:
    """The calendar of a table with year, month and day in columns of their own, or else None."""
    year = _called(columns, vocabulary.YEAR)
    month = _called(columns, vocabulary.MONTH)
    if year and month and _mostly_within(year[0], 0, 2250):
        hour = _called(columns, vocabulary.HOUR)
        minute = _called(columns, vocabulary.MINUTE) if hour else ()
        days = _called(columns, vocabulary.DAY) + _called(columns, vocabulary.DATE)
        parts = year + month + tuple(x for x in days if _mostly_within(x, 1, 31))[:1]
        return Calendar(parts, hour + minute or _clock(parts[-1], columns))

    def is_part(column: Column) -> bool:
        is_spelt = column.share(lambda x: fold(x) in vocabulary.MONTHS) > 0.8
        return is_spelt or _mostly_within(column, 1, 31)

    for at, column in enumerate(columns[:8]):
        if _mostly_within(column, 1800, 2100):
            after = list(itertools.takewhile(is_part, columns[at + 1 : at + 3]))
            before = columns[max(0, at - 2) : at]
            if len(before) == 2 and len(after) < 2 and all(map(is_part, before)):
                return Calendar((*before, column))
            if len(after) == 2 or (after and np.nanmax([0, *after[0].numbers[:TOP]]) in (0, 12)):
                return Calendar((column, *after))
    return None


def _clock(day: Column, columns: list[Column]) -> tuple[Column, ...]:
    """The column of times that goes with a column of dates."""
    for column in columns[day.at + 1 : day.at + 2] + list(_called(columns, vocabulary.CLOCK)):
        is_spelt = column.share(lambda x: ":" in x and date_cells.time_of_day(x) is not None) > 0.8
        is_called = column is not day and fold(column.name) in vocabulary.CLOCK
        if is_spelt or (is_called and _mostly_within(column, 0, 240_000)):
            return (column,)
    return ()


def _holds_labels(column: Column) -> bool:
    """Whether a column holds text with digits that differs from row to row, such as 2020Q1."""
    if not column.holds_words or vocabulary.rank(column.name) == vocabulary.UNFIT:
        return False
    cells = column.texts(TOP)
    labels = {x for x in cells if re.search(r"\d", x) and not number_cells.marks_shown_by([x])}
    return len(labels) > len(cells) / 2


def _known_numbers(column: Column) -> np.ndarray:
    numbers = column.numbers[:TOP]
    return numbers[np.isfinite(numbers)]


def _named_for_time(column: Column) -> bool:
    """Whether a column is named for time, and holds no row numbers or values ("3 Month", "T")."""
    if not names_time(column.name) or vocabulary.rank(column.name) < vocabulary.UNKNOWN:
        return False
    if not column.holds_numbers:
        return column.count > 0
    numbers = _known_numbers(column)
    steps = np.diff(numbers)
    if len(steps) and (steps == 1).all() and numbers[0] < 1000:
        return False
    return bool((numbers % 1 == 0).all() or (steps >= 0).all() or (steps <= 0).all())


def _unnamed_counts(columns: list[Column], options: FileOptions) -> list[Column]:
    """The column of numbers that step as dates do, under a heading that does not say so."""
    wanted = [] if options["column"] is None else named(columns, options["column"], "column")
    for column in columns[:30]:
        rank = vocabulary.rank(column.name)
        if rank < vocabulary.UNKNOWN or column in wanted or counts_rows(column):
            continue
        numbers = _known_numbers(column)
        if date_numbers.step_like_dates(numbers):
            return [column]
        is_nameless = rank == vocabulary.UNKNOWN or "unnamed" in fold(column.name)
        if is_nameless and date_numbers.may_be_dates(numbers):
            if options["date_origin"]:
                return [column]
            raise InputError(
                f"The column {column.name!r} may hold dates, written as numbers such as "
                f"{numbers[0]:.15g}. Say whether it does, with "
                f"{option('date_column', column.name, NO_DATES)}."
            )
    return []


def find_calendars(table: Table, options: FileOptions) -> list[Calendar]:
    """The columns that may be the dates."""
    columns, wanted = table.columns, options["date_column"]
    if table.index is not None or (wanted == NO_DATES and wanted not in table.headings):
        return []
    spelt = [x for x in columns if x.holds_dates]
    fullest = max(spelt, key=lambda x: x.count, default=None)
    # A few dates, such as those of dividends, are no calendar. A shorter series has the same name.
    spelt = [x for x in spelt if fullest and (2 * x.count >= fullest.count or _alike(x, fullest))]
    called = [x for x in columns if mentions([x.name], vocabulary.DATE)]
    if wanted is not None:
        candidates = named(columns, wanted, "date column")
        parts = None if spelt else in_parts(columns)
        if parts and candidates[0] in parts.parts:
            return [parts]
    elif spelt:
        candidates = [column for column in spelt if column in called]
        if not any(names_time(column.name) for column in spelt):
            candidates = [x for x in called if date_numbers.may_be_dates(x.numbers[:TOP])]
        candidates = candidates or spelt
    elif len(columns) == 1:
        return []
    elif parts := in_parts(columns):
        return [parts]
    else:
        timed = list(filter(_named_for_time, columns))
        candidates = (
            [column for column in called if column in timed]
            or called
            or [x for x in timed if date_numbers.may_be_dates(x.numbers[:TOP])]
            or timed
            or list(filter(_holds_labels, columns))
            or _unnamed_counts(columns, options)
        )
    return [Calendar((column,), _clock(column, columns)) for column in candidates]


def _alike(one: Column, other: Column) -> bool:
    """Whether two headings differ only by a count, as in pandas' "Date.1"."""
    first, second = (fold("".join(x.levels[:1])).rstrip("0123456789 ") for x in (one, other))
    return first == second


def nearest_calendar(calendars: list[Calendar], values: Column) -> Calendar | None:
    if len(calendars) <= 1:
        return calendars[0] if calendars else None
    first = calendars[0].days
    apart = all(b.days.at > a.days.at + 1 for a, b in itertools.pairwise(calendars))
    if apart and all(_alike(x.days, first) for x in calendars):  # tables side by side
        return ([x for x in calendars if x.days.at < values.at] or calendars[:1])[-1]

    def days(calendar: Calendar) -> tuple[Any, ...]:
        return tuple(
            frozenset(x.date() for x in date_cells.readings(day).values())
            or date_numbers.rough_day(day)
            for day in calendar.days.texts(TOP)
        )

    if len(set(map(days, calendars))) > 1:
        names = labels_of([calendar.days for calendar in calendars])
        raise InputError(
            f"It has several columns of dates. Choose one with {option('date_column', *names[:8])}."
        )
    return calendars[0]
