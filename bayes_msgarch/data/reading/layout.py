"""Finds the table in a grid, and the columns to read in the table."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, unknown
from . import date_cells, number_cells, vocabulary
from .grid import SAMPLE_ROWS, Grid, Row
from .options import ReadOptions, option
from .vocabulary import fold, mentions

_HEADER_ROWS = 12  # the most that are searched for a column's names


def cell_at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else ""


def filled_width(row: Row) -> int:
    return max(at + 1 for at, cell in enumerate(row) if cell != "")


@dataclass(frozen=True)
class Column:
    at: int
    names: tuple[str, ...]  # its cells in the header, from the lowest row up
    inherited: tuple[str, ...]  # the headings on its left that span it

    @property
    def rank(self) -> int:
        ranks = (vocabulary.rank(name) for name in self.names)
        return next((rank for rank in ranks if rank != vocabulary.UNKNOWN), vocabulary.UNKNOWN)

    @property
    def name(self) -> str:
        telling = [name for name in self.names if vocabulary.rank(name) != vocabulary.UNKNOWN]
        return (*telling, *self.names, f"column {self.at + 1}")[0]

    @property
    def full_name(self) -> str:
        return " ".join(reversed((self.names + self.inherited)[:2])) or self.name

    def answers_to(self, wanted: str) -> bool:
        return fold(wanted) in map(fold, (*self.names, *self.inherited, self.full_name))


@dataclass(frozen=True)
class Table:
    start: int  # the first row of data
    values: Column
    dates: Column | None
    width: int  # no row of data may reach further


def _has_digit(cell: Any) -> bool:
    return not isinstance(cell, str) or any(letter.isdigit() for letter in cell)


def _first_undated_row(rows: list[Row]) -> int:
    """Below the header. A title above the header may hold a few numbers of its own."""
    numeric = [any(map(number_cells.readings, row)) for row in rows]
    start = 0
    for n, row in enumerate(rows):
        before = sum(numeric[:n])
        if before >= min(4, sum(numeric[n:])):
            break
        words = not numeric[n] and not all(map(number_cells.is_missing, row))
        if words and not (before and _has_digit(row[0])):
            start = n + 1
    return start


def _first_dated_row(rows: list[Row], column: int) -> int:
    def is_data(row: Row) -> bool:
        day = cell_at(row, column)
        if day == "":  # a header can lack it too, and hold tickers such as 7203
            return bool(number_cells.marks_shown_by(row))
        return _has_digit(day) and any(
            number_cells.readings(cell) or (cell != "" and number_cells.is_missing(cell))
            for cell in row
        )

    dated = [bool(date_cells.readings(cell_at(row, column))) for row in rows]
    first = next((n for n in range(len(rows)) if all(dated[n : n + 3])), dated.index(True))
    # Rows above that look like data belong to it, so that a bad date there is an error.
    while first > 0 and is_data(rows[first - 1]):
        first -= 1
    return first


def _columns(header: list[Row], width: int) -> list[Column]:
    columns = []
    for at in range(width):
        names = [str(cell_at(row, at)) for row in reversed(header)]
        spans = [
            next((str(cell) for cell in reversed(row[:at]) if cell != ""), "")
            for row in header[-2:-1]
            if cell_at(row, at) == ""
        ]
        columns.append(Column(at, tuple(filter(None, names)), tuple(filter(None, spans))))
    return columns


def _named(columns: list[Column], wanted: str | int, what: str) -> list[Column]:
    """By name, or failing that by number, counted from 1."""
    exact = [column for column in columns if wanted in column.names]
    found = exact or [
        column for column in columns if isinstance(wanted, str) and column.answers_to(wanted)
    ]
    found = found or [x for x in columns if str(wanted).removeprefix("column ") == str(x.at + 1)]
    if not found:
        raise unknown(
            what,
            wanted,
            [column.full_name for column in columns if column.names][:60] or ["1", "2"],
        )
    return found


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


def find_table(grid: Grid, options: ReadOptions) -> Table:
    sample = grid.rows[:SAMPLE_ROWS]
    if not any(number_cells.readings(cell) for row in grid.rows for cell in row):
        raise InputError(
            "It has no rows with numbers. It needs a column of dates and one of prices."
        )
    width = max(map(len, sample))
    dated = _date_columns(sample, width)
    start = _first_dated_row(sample, dated[0]) if dated else _first_undated_row(sample)
    header, body = grid.rows[max(0, start - _HEADER_ROWS) : start], grid.rows[start:]
    columns = _columns(header, width)

    if options.date_column is not None:
        calendars = _named(columns, options.date_column, "date column")
    else:
        calendars = _calendars(columns, dated, body[:SAMPLE_ROWS])
    taken = {column.at for column in calendars} | {
        at for at in dated if not columns[at].names or columns[at].rank == vocabulary.UNFIT
    }
    values = _value_column([x for x in columns if x.at not in taken], body, options)

    widths = Counter(map(len, body[:SAMPLE_ROWS]))
    headed = any(column.names for column in columns if column.at not in taken)
    allowed = max(map(len, header[-3:])) if headed else widths.most_common(1)[0][0]
    return Table(start, values, _date_column(calendars, values, body), allowed)


def _calendars(columns: list[Column], dated: list[int], body: list[Row]) -> list[Column]:
    """The columns that may be the dates. Better an error on odd ones than to go on without."""
    named = [x for x in columns if mentions(x.names[:1], vocabulary.DATE)]
    if dated:
        return [columns[at] for at in dated if columns[at] in named] or [
            columns[at] for at in dated
        ]

    def holds_counts(column: Column) -> bool:
        # Day numbers and Unix times pass for dates only under a heading that says so.
        counted = date_cells.readings(cell_at(body[0], column.at), counts=True)
        return bool(counted) and mentions(column.names[:1], vocabulary.TIME)

    def holds_labels(column: Column) -> bool:
        cells = [cell_at(row, column.at) for row in body]
        labels = {
            x
            for x in cells
            if _has_digit(x)
            and not number_cells.marks_shown_by([x])
            and not number_cells.readings(x)
        }
        return column.rank != vocabulary.UNFIT and len(labels) > len(cells) / 2

    found = named or list(filter(holds_counts, columns)) or list(filter(holds_labels, columns))
    return found if len(columns) > 1 else []


def _date_column(calendars: list[Column], values: Column, body: list[Row]) -> Column | None:
    if len(calendars) <= 1:
        return calendars[0] if calendars else None
    if len({fold(column.name) for column in calendars}) == 1:  # tables side by side
        return ([column for column in calendars if column.at < values.at] or calendars[:1])[-1]
    days = {
        tuple(
            frozenset(x.date() for x in date_cells.readings(cell_at(row, column.at), True).values())
            for row in body[:SAMPLE_ROWS]
        )
        for column in calendars
    }
    if len(days) > 1:
        names = [column.name for column in calendars]
        raise InputError(
            f"It has several columns of dates. Choose one with {option('date_column', *names[:8])}."
        )
    return calendars[0]


def _counts_rows(cells: list[Any]) -> bool:
    return len(cells) > 2 and any(
        list(map(str, cells)) == [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _value_column(columns: list[Column], body: list[Row], options: ReadOptions) -> Column:
    def cells(column: Column) -> list[Any]:
        return [cell_at(row, column.at) for row in body]

    def has_numbers(column: Column) -> bool:
        return any(number_cells.readings(cell_at(row, column.at)) for row in body)

    def merit(column: Column) -> int:
        # Asked for returns, a column of them comes before the prices.
        wanted = options.holds == "returns" and column.rank in (
            vocabulary.RETURN,
            vocabulary.CHANGE,
        )
        return column.rank - 10 * wanted

    if options.column is not None:
        candidates = _named(columns, options.column, "column")
        candidates = list(filter(has_numbers, candidates)) or candidates[:1]
    else:
        candidates = [x for x in columns if x.rank != vocabulary.UNFIT and has_numbers(x)]
        candidates = [
            x for x in candidates if not _counts_rows(cells(x)[:SAMPLE_ROWS])
        ] or candidates
    if not candidates:
        names = [column.name for column in columns if has_numbers(column)]
        remedy = f"Choose one with {option('column', *names[:8])}" if names else "Add one"
        raise InputError(f"It has no column of closing prices or returns. {remedy}.")

    top = min(map(merit, candidates))
    best = [column for column in candidates if merit(column) == top]
    if len(best) > 1:
        names = [column.full_name for column in best]
        names = names if len(set(names)) == len(names) else [f"column {x.at + 1}" for x in best]
        more = f", or one of {len(names) - 8} more" * (len(names) > 8)
        raise InputError(
            "It has several columns that could be the prices. Choose one with "
            f"{option('column', *names[:8])}{more}."
        )
    closes = [column for column in candidates if column.rank == vocabulary.CLOSE]
    if top != vocabulary.ADJUSTED or len(closes) != 1:
        return best[0]
    adjusted, plain = cells(best[0]), cells(closes[0])
    filled = [sum(not number_cells.is_missing(cell) for cell in x) for x in (adjusted, plain)]
    if filled[0] < 0.9 * filled[1]:
        raise InputError(
            f"The adjusted close has {filled[0]} values, and the close has {filled[1]}. Choose one "
            f"with {option('column', best[0].name, closes[0].name)}."
        )
    return closes[0] if adjusted == plain else best[0]  # nothing is adjusted if they are the same
