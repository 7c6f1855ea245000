"""Prices by name, from a table, a file with a column for each, or a folder with a file for each."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, inside, listed
from ..dates import is_daily, show
from ..frames import as_pandas
from ..names import Names, note_on_match
from ..reading import date_cells, number_cells
from ..reading.archives import series_name
from ..reading.columns import Column
from ..reading.grid import SAMPLE_ROWS, Grid, cell_at
from ..reading.layout import TableLayout, find_table
from ..reading.options import ReadOptions
from ..reading.reader import load_grid, read_file
from ..reading.records import collect
from ..reading.rows import Rows
from ..reading.value_column import choose_values
from ..reading.vocabulary import fold
from ..series import as_series

SeriesLoader = Callable[[], pd.Series]


class Market:
    """Prices by name, each series read when it is first asked for."""

    def __init__(self, source: Any, options: ReadOptions, what: str = "prices") -> None:
        self.what = what
        self.notes: dict[str, str] = {}  # by name: how it was read
        self._read: dict[str, pd.Series] = {}
        self._readers: dict[str, list[SeriesLoader]] = {}
        for name, reader in _readers(source, options, what):
            self._readers.setdefault(name, []).append(reader)
        self._names = Names(self._readers)

    def find(self, name: str) -> str | None:
        """The name as the source spells it, if there is exactly one."""
        alike = self._names.matching(name)
        return alike[0] if len(alike) == 1 else None

    def check(self, names: list[str]) -> None:
        if missing := [name for name in names if self.find(name) is None]:
            hint = self._names.hint(missing[0])
            raise InputError(
                f"There are no {self.what} for {listed(list(map(repr, missing)))}.{hint} Add them, "
                f"or remove the position. There are {self.what} for: "
                f"{listed(list(self._readers), 20) or 'nothing'}."
            )

    def prices(self, name: str) -> pd.Series:
        """A name's prices, all above zero, on the days that have one."""
        self.check([name])
        if name not in self._read:
            found = self.find(name) or name
            readers = self._readers[found]
            if len(readers) > 1:
                raise InputError(f"{name!r} has {len(readers)} series of {self.what}. Keep one.")
            series = readers[0]()
            if note := (note_on_match(name, found) + series.attrs.get("reading", "")).strip():
                self.notes[name] = note
            with inside(name):
                self._read[name] = _checked(series, self.what)
        return self._read[name]


def _checked(given: pd.Series, what: str) -> pd.Series:
    series = as_series(given.dropna(), what)
    if (bad := series.to_numpy() <= 0).any():
        raise InputError(
            f"The price at {show(series.index[bad][0])} is {series[bad].iloc[0]:g}, and returns "
            "need prices above zero. Correct it, or leave it empty. Give prices, and not returns."
        )
    index = series.index
    if isinstance(index, pd.DatetimeIndex):
        # Markets close at different hours, so daily prices are matched by their own local day.
        index = index.tz_localize(None).normalize() if is_daily(index) else index
        if index.has_duplicates:
            raise InputError(f"{show(index[index.duplicated()][0])} has two {what}. Keep one.")
    return series.set_axis(index)


def _readers(source: Any, options: ReadOptions, what: str) -> list[tuple[str, SeriesLoader]]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise InputError(f"There is no file or folder {path}. Check the path of the {what}.")
        return _of_folder(path, options) if path.is_dir() else _of_file(path, options)
    table = as_pandas(source, what)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame) and table.columns.nlevels == 1:
        dated = [name for name in table if fold(name) == "date"]
        table = table.set_index(dated[0]) if dated else table
    elif not isinstance(table, Mapping) or not all(
        isinstance(x, pd.Series) for x in table.values()
    ):
        raise InputError(
            f"The {what} must be a table with one named column for each position, a dictionary of "
            "Series, a file or a folder."
        )
    return [(str(name), column.copy().copy) for name, column in table.items()]


def _of_folder(folder: Path, options: ReadOptions) -> list[tuple[str, SeriesLoader]]:
    def read(path: Path) -> pd.Series:
        series, holds_returns = read_file(path, options, needs_prices=True)
        if holds_returns:
            raise InputError(f"{path} holds returns, and a book needs prices.")
        return series

    readers: list[tuple[str, SeriesLoader]] = []
    for path in sorted(folder.iterdir()):
        if (name := series_name(path)) is not None:
            readers.append((name, partial(read, path)))
    return readers


def _of_file(path: Path, options: ReadOptions) -> list[tuple[str, SeriesLoader]]:
    with inside(str(path)):
        if options.column is not None:
            raise InputError("The positions' names choose its columns, so leave column out.")
        grid = load_grid(path, options)
        table = _any_table(grid, options)
        collect(grid, table)  # checks the rows at their full width
    by_name: dict[str, list[Column]] = {}
    for column in table.columns:
        for name in dict.fromkeys(column.names):
            by_name.setdefault(name, []).append(column)
    shown = number_cells.marks_shown_by(x for row in grid.rows[table.start :][:20] for x in row)
    if options.decimal is None and len(shown) == 1:
        options = replace(options, decimal=shown.pop())
    return [
        (name, partial(_read_column, path, grid, table, columns, options))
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
    return find_table(grid, replace(options, column=last + 1), needs_prices=True)


def _read_column(
    path: Path, grid: Grid, table: TableLayout, columns: list[Column], options: ReadOptions
) -> pd.Series:
    with inside(f"{path}, column {columns[0].full_name!r}"):
        body = grid.rows[table.start :]
        column = columns[0] if len(columns) == 1 else choose_values(columns, body, options, True)
        if sum(bool(date_cells.readings(cell)) for cell in body[0]) > 1:  # dates beside each series
            table = find_table(grid, replace(options, column=column.at + 1), needs_prices=True)
        # Only the dates and this column are kept, or each column would cost a pass over them all.
        kept = max(table.dates.positions) + 1 if table.dates else 0
        cells = [[*(cell_at(x, n) for n in range(kept)), cell_at(x, column.at)] for x in grid.rows]
        values = replace(column, at=kept)
        narrow = replace(table, columns=[values], values=values, width=kept + 1)
        rows = Rows(replace(grid, rows=cells), narrow, options)
        if rows.holds_returns():
            raise InputError("It holds returns, and a book needs prices.")
        rows.check_prices()
        series = rows.in_order()["value"]
    said = [*filter(None, rows.chosen), *rows.dropped]
    if said:
        series.attrs["reading"] = " ".join(x.rstrip(".") + "." for x in said)
    return series
