"""Finds the table in a grid, and the columns to read in the table."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...options import ReadOptions
from . import date_cells, number_cells, vocabulary
from .bars import with_roles
from .calendars import Calendar, find_calendars, nearest_calendar
from .columns import Column, name_columns
from .grid import SAMPLE_ROWS, Grid, Row, cell_at, has_digit
from .value_column import choose_values


@dataclass(frozen=True)
class TableLayout:
    start: int  # the first row of data
    columns: list[Column]  # all but the dates
    values: Column
    dates: Calendar | None
    width: int  # no row of data may reach further
    note: str


def loose_cells(row: Row, date_at: int) -> list[Any]:
    """The cells of a row of data that has other separators than its table. Empty for any other."""
    if date_cells.readings(cell_at(row, date_at)):
        return []
    text = " ".join(map(str, row)).strip()
    for separators in (r"[\s;|]+", r"[\s;|,]+"):
        cells = [cell.strip('"') for cell in re.split(separators, text)]
        day = cell_at(cells, date_at)
        is_day = date_cells.readings(day) or re.fullmatch(r"\d{5,}", day)
        if is_day and cells != row and any(map(number_cells.readings, cells[date_at + 1 :][:2])):
            return cells
    return []


def _first_undated_row(rows: list[Row]) -> int:
    """The first row of undated data. A title above the header may hold a few numbers of its own."""
    numeric = [any(map(number_cells.readings, row)) for row in rows]
    start = 0
    for n, row in enumerate(rows):
        before = sum(numeric[:n])
        if before >= min(4, sum(numeric[n:])):
            break
        if (
            len(row) > 1
            and all(map(number_cells.readings, row))
            and number_cells.marks_shown_by(row)
        ):
            break  # plainly data, whatever remark follows
        words = not numeric[n] and not all(map(number_cells.is_missing, row))
        if words and not (before and has_digit(row[0])):
            start = n + 1
    return start


def _first_dated_row(rows: list[Row], column: int) -> int:
    def is_data(row: Row) -> bool:
        day = cell_at(row, column)
        if loose_cells(row, column):
            return True
        if day == "":  # a header can lack it too, and hold tickers such as 7203
            return bool(number_cells.marks_shown_by(row))
        return has_digit(day) and any(
            number_cells.readings(cell) or (cell != "" and number_cells.is_missing(cell))
            for cell in row
        )

    dated = [bool(date_cells.readings(cell_at(row, column))) for row in rows]
    first = next((n for n in range(len(rows)) if all(dated[n : n + 3])), dated.index(True))
    # Rows above that look like data belong to it, so that a bad date there is an error.
    while first > 0 and is_data(rows[first - 1]):
        first -= 1
    return _past_remarks(rows, first, column)


def _past_remarks(rows: list[Row], first: int, column: int) -> int:
    """The first row of data, even above a remark, which must not turn earlier rows into headers."""
    values = {at: number_cells.plain(x) for at, x in enumerate(rows[first]) if at != column}
    values = {at: value for at, value in values.items() if math.isfinite(value)}
    for n in reversed(range(first)):
        day = cell_at(rows[n], column)
        cells = {at: cell_at(rows[n], at) for at in values}
        numeric = bool(cells) and all(map(number_cells.readings, cells.values()))
        if numeric and date_cells.readings(day):
            first = n
        elif vocabulary.names_time(str(day)) or not (
            numeric or all(map(number_cells.is_missing, cells.values()))
        ):
            break
        elif numeric and day != "" and number_cells.marks_shown_by(cells.values()):
            # A row such as "Today" is no heading, and is reported as skipped.
            near = (abs(number_cells.plain(cells[at]) - x) < x / 4 for at, x in values.items())
            first = n if any(near) else first
    return first


def _date_columns(sample: list[Row], width: int) -> list[int]:
    counts = [
        sum(bool(date_cells.readings(cell_at(row, at))) for row in sample)
        for at in range(min(width, 200))
    ]
    numeric = sum(any(map(number_cells.readings, row)) for row in sample)
    return [
        at
        for at, count in enumerate(counts)
        if count and count >= max(max(counts) / 2, numeric / 4)
    ]


def find_table(grid: Grid, options: ReadOptions, needs_prices: bool = False) -> TableLayout:
    sample = grid.rows[:SAMPLE_ROWS]
    if not any(number_cells.readings(cell) for row in grid.rows for cell in row):
        raise InputError(
            "It has no rows with numbers. It needs a column of dates and one of prices."
        )
    width = max(map(len, sample))
    dated = _date_columns(sample, width)
    start = _first_dated_row(sample, dated[0]) if dated else _first_undated_row(sample)
    body = grid.rows[start:]
    top = body[:SAMPLE_ROWS]
    columns, header_width = name_columns(grid, start, width, dated)

    calendars = find_calendars(columns, dated, top, options)
    taken = {at for calendar in calendars for at in calendar.positions} | {
        at for at in dated if not columns[at].names or columns[at].rank == vocabulary.UNFIT
    }
    newest_first = bool(calendars) and calendars[0].runs_backwards(top)
    others = with_roles([x for x in columns if x.at not in taken], top, newest_first)
    values = choose_values(others, body, options, needs_prices)

    headed = any(column.names for column in others)
    allowed = header_width if headed else Counter(map(len, top)).most_common(1)[0][0]
    note = f"taken as the {values.role} of a bar" if values.role else ""
    return TableLayout(
        start, others, values, nearest_calendar(calendars, values, top), allowed, note
    )
