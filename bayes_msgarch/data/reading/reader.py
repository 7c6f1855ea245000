"""Turns a file into a series, and says how."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, inside
from ..dates import show
from ..series import log_returns
from .grid import Grid, from_parquet, from_workbook, read_bytes
from .layout import find_table
from .options import ReadOptions
from .rows import Rows
from .text import from_text

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": (
        "It is an old xls workbook, or one with a password. Save it as xlsx or CSV."
    ),
    b"\x1f\x8b": "It is compressed. Unpack it first.",
    b"\x89HDF": "It is a saved result, but prices are needed here. Give a file of prices.",
}


def read_prices(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    quiet: bool = False,
    **options: Any,
) -> pd.Series:
    """The prices in a CSV, TSV, xlsx or Parquet file, oldest first.

    What was chosen and dropped is printed, unless `quiet`, and kept in `attrs["reading"]`. Where
    the file is ambiguous, the error names the option that settles it: `column`, `date_column`,
    `sheet`, `encoding`, `decimal`, `date_order`, `holds`, `duplicates`, `nonpositive` or `sort`.
    """
    series, holds_returns = read_file(path, ReadOptions.check(column=column, **options))
    if holds_returns:
        raise InputError(
            f"{path}: The column {series.name!r} holds returns, not prices. Use read_returns."
        )
    return _announce(series, series.attrs["reading"], quiet)


def read_returns(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    quiet: bool = False,
    **options: Any,
) -> pd.Series:
    """Percent log returns from a file of prices, or a file's own returns as they stand.

    The options are those of `read_prices`.
    """
    series, holds_returns = read_file(path, ReadOptions.check(column=column, **options))
    return _announce(
        series if holds_returns else log_returns(series), series.attrs["reading"], quiet
    )


def _announce(series: pd.Series, note: str, quiet: bool) -> pd.Series:
    if not quiet:
        print(note, file=sys.stderr)
    series.attrs["reading"] = note
    return series


def _load(path: Path, options: ReadOptions) -> Grid:
    content = read_bytes(path)
    for signature, message in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(message)
    if content.startswith(b"PK\x03\x04"):
        return from_workbook(content, options)
    if options.sheet is not None:
        raise InputError("sheet is for xlsx workbooks, and this is none. Leave it out.")
    return from_parquet(content) if content.startswith(b"PAR1") else from_text(content, options)


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> tuple[pd.Series, bool]:
    """The series, and whether it holds returns."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    with inside(str(path)):
        grid = _load(Path(path).expanduser(), options)
        table = find_table(grid, options)
        rows = Rows(grid, table, options)
        holds_returns = rows.holds_returns()
        if not holds_returns:
            rows.check_prices()
        series = rows.in_order()
    what = f"{len(series):,} {'returns' if holds_returns else 'prices'}"
    span = f", {show(series.index[0])} to {show(series.index[-1])}" if table.dates else ""
    chosen = "; ".join(filter(None, [*grid.notes, *rows.chosen]))
    note = f"Read {what}{span}, from the column {series.name!r} of {Path(path).name}"
    note += f" ({chosen})." if chosen else "."
    series.attrs["reading"] = " ".join([note, *rows.dropped])
    return series, holds_returns
