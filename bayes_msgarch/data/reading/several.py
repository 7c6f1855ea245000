"""Takes a table of several series apart: a wide one by its columns, a long one by its names."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...options import ReadOptions
from . import date_cells, number_cells, vocabulary
from .columns import Column
from .grid import SAMPLE_ROWS, Grid, as_text, cell_at
from .layout import TableLayout, find_table
from .options import read_options
from .plain import NumberRows, close_among, plain_rows
from .records import collect
from .rows import Rows
from .value_column import choose_values

_JOINED = re.compile(r"(?i)(.+?)[ ._:-]+((?:adj\w*[ ._]?)?[a-z]+)")  # as in "AAPL.Adj Close"


class Part(NamedTuple):
    name: str
    rows: Callable[[], Rows]
    place: str = ""  # in the table, for a message
    listed: bool = True  # or else it is a further heading, by which a column can be asked for


def _is_field(name: str) -> bool:
    return vocabulary.rank(name) != vocabulary.UNKNOWN


def _has_prices(fields: Sequence[str]) -> bool:
    return any(vocabulary.rank(x) in vocabulary.PRICES for x in fields)


def owners(headings: Sequence[tuple[str, ...]]) -> list[tuple[str, str]] | None:
    """Each column's series and field, from its headings. None if all are fields of one series."""
    depth = min(map(len, headings))
    if depth > 1:
        levels = [[x[n] for x in headings] for n in range(depth)]
        fields = max(levels, key=lambda x: (_has_prices(x), sum(map(_is_field, x))))
        names = max((x for x in levels if x is not fields), key=lambda x: len(set(x)))
        if _has_prices(fields):
            return list(zip(names, fields, strict=True))
        headings = [(x,) for x in max(levels, key=lambda x: len(set(x)))]
    titles = [x[0] for x in headings]
    bare = [x for x in titles if vocabulary.words_in(x) <= vocabulary.KNOWN]
    if _has_prices(bare) and (len(titles) == 1 or 2 * len(bare) >= len(titles) or len(titles) < 4):
        return None
    joined = [x.groups() for x in map(_JOINED.fullmatch, titles) if x and _is_field(x[2])]
    if len(joined) == len(titles) > len({name for name, _ in joined}):
        return joined  # type: ignore[return-value]
    return [(x, "close") for x in titles]


def _grouped(keys: Sequence[Any]) -> dict[Any, list[int]]:
    places: dict[Any, list[int]] = {}
    for at, key in enumerate(keys):
        places.setdefault(key, []).append(at)
    return places


def _of_names(headings: Sequence[str], is_text: Callable[[int], bool]) -> int | None:
    """The place of the column that could hold a long table's names."""
    folded = [vocabulary.fold(x) for x in headings]
    known = (folded.index(x) for x in vocabulary.NAMES if x in folded)
    return next(known, next(filter(is_text, range(len(headings))), None))


def parts_of_frame(
    table: pd.DataFrame, whole: str, general: Callable[[str], Rows] | None = None
) -> list[Part]:
    """The series of a table by date. `general` reads one of them where the table is a file's."""
    headings = [tuple(map(str, x)) if isinstance(x, tuple) else (str(x),) for x in table.columns]

    def part(name: str, rows: Any, columns: list[int], fields: list[str], place: str) -> Part:
        def read() -> Rows:
            own = table.iloc[rows, columns].set_axis(fields, axis=1)
            lines = np.arange(len(table))[rows] + 2
            if general is not None:
                return plain_rows(own, lines, len(columns) == 1) or general(name)
            if not own.columns.is_unique:
                raise InputError("It has two columns with the same name. Keep one.")
            own = own.loc[:, [_holds_numbers(x) for _, x in own.items()]]
            return NumberRows(own, close_among(own), lines)

        return Part(name, read, place)

    titles = [x[0] for x in headings]
    at = _of_names(titles, lambda n: not _holds_numbers(table.iloc[:, n]))
    others = [n for n in range(len(titles)) if n != at]
    if at is not None and table.index.has_duplicates:
        labels = table.iloc[:, at]
        if (nameless := (labels.isna() | (labels == "")).to_numpy()).any():
            raise InputError(f"Row {nameless.argmax() + 1} has no name. Fill it in, or remove it.")
        fields = [titles[n] for n in others]
        return [
            part(as_text(name).strip(), rows, others, fields, f"name {as_text(name)!r}")
            for name, rows in labels.groupby(labels.to_numpy(), sort=False).indices.items()
        ]
    if (found := owners([headings[n] for n in others])) is None:
        name = whole if at is None or table.iloc[:, at].nunique() != 1 else table.iloc[0, at]
        return [part(as_text(name), slice(None), others, [titles[n] for n in others], "")]
    return [
        part(
            name,
            slice(None),
            [others[n] for n in places],
            [found[n][1] if len(places) > 1 else name for n in places],
            f"column {name!r}",
        )
        for name, places in _grouped([name for name, _ in found]).items()
    ]


def _holds_numbers(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) not in ("string", "categorical", "mixed", "boolean")


def long_parts(grid: Grid, table: TableLayout, options: ReadOptions) -> list[Part]:
    """The series of a table with a row for each name and date. None for any other table."""
    body = grid.rows[table.start :]
    columns = [x for x in table.columns if x != table.values]

    def is_text(n: int) -> bool:
        cells = columns[n].cells(body[:SAMPLE_ROWS])
        return not any(number_cells.readings(x) or x == "" for x in cells)

    at = _of_names([x.name for x in columns], is_text)
    if at is None or table.dates is None:
        return []
    records, _ = collect(grid, table)
    names = [as_text(cell_at(x.row, columns[at].at)) for x in records]
    moments = [(x.day, x.time) for x in records]
    if len(set(zip(names, moments, strict=True))) - len(set(moments)) < 2:
        return []
    if "" in names:
        raise InputError(f"Line {records[names.index('')].line} has no name. Fill it in.")

    def read(places: list[int]) -> Rows:
        rows = grid.rows[: table.start] + [records[n].row for n in places]
        lines = grid.lines[: table.start] + [records[n].line for n in places]
        return Rows(replace(grid, rows=rows, lines=lines), table, options)

    return [Part(x, partial(read, places), f"name {x!r}") for x, places in _grouped(names).items()]


def parts_of_grid(grid: Grid, options: ReadOptions, whole: str) -> list[Part]:
    table = _any_table(grid, options)
    body = grid.rows[table.start :]
    filled = [
        x for x in table.columns if any(number_cells.readings(cell_at(y, x.at)) for y in body)
    ]
    own = cache(lambda: find_table(grid, options, needs_prices=True))
    if long_parts(grid, table, options):
        return long_parts(grid, own(), options)
    collect(grid, table)  # checks the rows at their full width
    shown = number_cells.marks_shown_by(x for row in body[:20] for x in row)
    if options["decimal"] is None and len(shown) == 1:
        options = read_options(**options | {"decimal": shown.pop()})
    found = owners([x.names or (x.name,) for x in filled])
    parts = [Part(whole, lambda: Rows(grid, own(), options))] if found is None else []
    series = _grouped([name for name, _ in found or ()])
    by_name = {name: [filled[n] for n in places] for name, places in series.items()}
    for column in table.columns:
        for name in dict.fromkeys(column.names):
            if name not in series:
                by_name.setdefault(name, []).append(column)
    return parts + [
        Part(
            name,
            partial(_columns_alone, grid, table, columns, options),
            f"column {columns[0].full_name!r}",
            name in series,
        )
        for name, columns in by_name.items()
    ]


def _any_table(grid: Grid, options: ReadOptions) -> TableLayout:
    """The table's layout, as it is for the last column that has numbers."""
    last = max(
        (
            at
            for row in grid.rows[:SAMPLE_ROWS][-20:]
            for at, cell in enumerate(row)
            if number_cells.readings(cell)
        ),
        default=1,
    )
    return find_table(grid, options | {"column": last + 1}, needs_prices=True)


def _columns_alone(
    grid: Grid, table: TableLayout, columns: list[Column], options: ReadOptions
) -> Rows:
    body = grid.rows[table.start :]
    close = columns[0] if len(columns) == 1 else choose_values(columns, body, options, True)
    if sum(bool(date_cells.readings(cell)) for cell in body[0]) > 1:  # dates beside each series
        table = find_table(grid, options | {"column": close.at + 1}, needs_prices=True)
    # Only the dates and these columns are kept, or each series would cost a pass over them all.
    first = max(table.dates.positions) + 1 if table.dates else 0
    kept = [*range(first), *(x.at for x in columns)]
    cells = [[cell_at(row, at) for at in kept] for row in grid.rows]
    moved = [replace(x, at=first + n) for n, x in enumerate(columns)]
    narrow = replace(table, columns=moved, values=moved[columns.index(close)], width=len(kept))
    return Rows(replace(grid, rows=cells), narrow, options)
