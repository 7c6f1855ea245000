"""Tells a table's rows of data from its footnotes, totals and repeated headers."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any, NamedTuple

from ...errors import InputError
from . import date_cells, date_numbers, number_cells, vocabulary
from .grid import SAMPLE_ROWS, Grid, Row, cell_at, filled_width
from .layout import TableLayout, loose_cells
from .options import NO_DATES, option


class Record(NamedTuple):
    line: int
    value: Any
    day: Any
    time: str
    readings: date_cells.DateReadings  # none if the day is a bare number
    row: Row


def no_date(day: Any, line: int) -> InputError:
    return InputError(
        f"Line {line} has {str(day)[:40]!r} where a date belongs. Correct or remove that line. To "
        f"read rows that run oldest first without their dates, set "
        f"{option('date_column', NO_DATES)}."
    )


def _is_comment(row: Row) -> bool:
    return str(row[0]).startswith("#") and not number_cells.is_missing(row[0])


def _is_remark(cell: Any, day: Any, dated: bool) -> bool:
    """Whether a row is a footnote, a total, a repeated header or past a shorter table's end."""
    if not number_cells.readings(cell):
        wordy = isinstance(cell, str) and not re.match(r"\W*\d", cell)
        if not dated:
            return wordy and not number_cells.is_missing(cell)
        return wordy or (len(str(day)) > 10 and not str(day)[0].isdigit())
    return dated and bool(re.fullmatch(r"\D{3,}", str(day))) and not number_cells.is_missing(day)


def _respaced(row: Row, line: int, table: TableLayout, width: int) -> Row:
    """The row, split again if it was typed with other separators than the rest."""
    if table.dates and (cells := loose_cells(row, table.dates.positions[0])):
        if len(cells) != width:
            raise InputError(
                f"Line {line} is a row of data with other separators than the rest. Write it like "
                "them."
            )
        return cells
    if len(row) < width:
        cells = [x for cell in row for x in re.split(r"[\t;|]| {2,}", str(cell)) if x]
        if len(cells) == width and sum(bool(number_cells.readings(x)) for x in cells) >= width - 1:
            return [cell.strip() for cell in cells]
    return row


def _check_width(row: Row, line: int, grid: Grid, table: TableLayout, usual: int) -> None:
    if grid.separator and filled_width(row) > table.width:
        raise InputError(
            f"Line {line} has {filled_width(row)} fields, but the table has {table.width}. "
            "A number that holds the separator needs quotation marks around it."
        )
    if grid.separator == " " and table.values.at < len(row) < usual:
        raise InputError(
            f"Line {line} has {len(row)} fields, but the table has {usual}, and spaces do not show "
            "which is missing. Write NA in its place."
        )


def _check_end(grid: Grid, table: TableLayout, final: Record) -> None:
    last = grid.rows[-1]
    before = grid.rows[table.start : -1]
    cut = len(last) == table.values.at + 1 and before and all(len(x) > len(last) for x in before)
    if grid.separator and cut and final.line == grid.lines[-1] and final.value != "":
        raise InputError(
            f"Line {final.line}, the last, is cut short. Download the file again, or remove that "
            "line."
        )


def collect(grid: Grid, table: TableLayout) -> tuple[list[Record], list[int]]:
    """The rows of data, and the lines that were skipped as text."""
    body = grid.rows[table.start :]
    usual = Counter(map(len, body[:SAMPLE_ROWS])).most_common(1)[0][0]
    dates = table.dates
    records: list[Record] = []
    skipped = []
    total = None  # a value under a word is a total only above or below the data
    for row, line in zip(body, grid.lines[table.start :], strict=True):
        if _is_comment(row) and not (dates and date_cells.readings(dates.day(row))):
            skipped.append(line)
            continue
        day = dates.day(row) if dates else ""
        day_readings = date_cells.readings(day) if dates else {}
        understood = bool(day_readings) or date_numbers.count_in(day) is not None
        if not understood or len(row) < usual:
            row = _respaced(row, line, table, usual) if grid.separator or not understood else row
            day = dates.day(row) if dates else ""
            day_readings = date_cells.readings(day)
            understood = bool(day_readings) or date_numbers.count_in(day) is not None
        value = cell_at(row, table.values.at)
        if not understood and _is_remark(value, day, dated=dates is not None):
            if records and number_cells.readings(value) and not vocabulary.names_time(str(day)):
                total = total or no_date(day, line)
            skipped.append(line)
            continue
        if dates and not understood:
            raise no_date(day, line)
        if total:
            raise total
        _check_width(row, line, grid, table, usual)
        records.append(
            Record(line, value, day, dates.time(row) if dates else "", day_readings, row)
        )
    if not records:
        raise InputError("It has no rows of data. It needs a column of dates and one of prices.")
    _check_end(grid, table, records[-1])
    return records, skipped
