"""Turns a file into a series or into bars, and says how."""

from __future__ import annotations

import os
import sys
from functools import cache
from pathlib import Path
from typing import TypeVar, Unpack

import numpy as np
import pandas as pd

from ...errors import InputError, SeveralSeriesError, inside, unknown
from ...options import ReadingOptions, ReadOptions
from ...system.declaring import documents
from ..dates import show
from ..series import log_returns
from . import archives
from .bar_columns import add_bars
from .conventions import adjust_prices, take_logarithms
from .grid import Grid, from_parquet, read_bytes
from .layout import find_table
from .names import Names
from .options import option, read_options
from .plain import plain_rows, plain_table
from .rows import Rows
from .several import Part, long_parts, parts_of_frame, parts_of_grid
from .text import from_text
from .workbooks import from_xls, from_xlsx

_Read = TypeVar("_Read", pd.Series, pd.DataFrame)
_OTHER_FORMATS = {
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): (
        "It is compressed, but not with gzip or zip. Unpack it first."
    ),
    (b"\x89HDF",): "It is a saved result, but prices are needed here. Give a file of prices.",
}


@documents(ReadingOptions)
def read_prices(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    quiet: bool = False,
    **options: Unpack[ReadingOptions],
) -> pd.Series:
    """Read the prices in a file, as a vendor or a spreadsheet wrote it.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV, xlsx, xls or Parquet file. It may be gzipped, or the only file in a zip archive.
    column : str or int, optional
        The column to read, by name or by number from 1. The default is the adjusted close, then
        the close, the last price, the price, a column of returns, or the only other numeric one.
    quiet : bool, default False
        Do not print what was chosen and dropped.

    Returns
    -------
    pandas.Series
        The prices, oldest first, by date or else by position. `attrs["reading"]` says what was
        chosen and dropped.

    Raises
    ------
    InputError
        If the file is faulty, too large or ambiguous. The message names the option that settles it.
    """
    checked = read_options(column=column, **options)
    series, holds_returns = read_file(path, checked, needs_prices=True)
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
    **options: Unpack[ReadingOptions],
) -> pd.Series:
    """Percent log returns from a file of prices, or a file's own returns, in its own unit.

    Simple returns are turned into log returns, if `holds` or the file shows that they are simple.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV, xlsx, xls or Parquet file. It may be gzipped, or the only file in a zip archive.
    column : str or int, optional
        The column to read, by name or by number from 1. The default is the adjusted close, then
        the close, the last price, the price, a column of returns, or the only other numeric one.
    quiet : bool, default False
        Do not print what was chosen and dropped.
    **options
        Those of `read_prices`. With any kind of returns as `holds`, a column of returns is chosen
        before one of prices.

    Returns
    -------
    pandas.Series
        The returns, oldest first, by date or else by position. `attrs["reading"]` says what was
        chosen and dropped.

    Raises
    ------
    InputError
        If the file is faulty, too large or ambiguous. The message names the option that settles it.
    """
    series, holds_returns = read_file(path, read_options(column=column, **options))
    returns = series if holds_returns else log_returns(series)
    returns.attrs = dict(series.attrs)
    return _announce(returns, series.attrs["reading"], quiet)


def read_bars(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    quiet: bool = False,
    **options: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Read the open, high, low and close in a file, as a vendor or a spreadsheet wrote it.

    Parameters
    ----------
    path : str or path-like
        Any file that `read_prices` reads, if it has highs and lows.
    column : str or int, optional
        The column of closes, by name or by number from 1. The default is that of `read_prices`.
    quiet : bool, default False
        Do not print what was chosen and dropped.
    **options
        Those of `read_prices`.

    Returns
    -------
    pandas.DataFrame
        The columns `open`, `high`, `low` and `close`, oldest first. `close` is what `read_prices`
        gives, and the others are adjusted as it is. They are NaN where the file has no price.
        `attrs["reading"]` says what was chosen and dropped.

    Raises
    ------
    InputError
        If the file has no highs and lows that belong to its closes, or is faulty or ambiguous.
    """
    bars = read_bar_file(path, read_options(column=column, **options))
    return _announce(bars, bars.attrs["reading"], quiet)


def _announce(read: _Read, note: str, quiet: bool) -> _Read:
    if not quiet:
        print(note, file=sys.stderr)
    read.attrs["reading"] = note
    return read


def load_grid(path: Path, options: ReadOptions, wordy: bool = False) -> Grid:
    return _grid_of(archives.unpack(read_bytes(path)), options, wordy)


def _grid_of(content: bytes, options: ReadOptions, wordy: bool = False) -> Grid:
    for signature, message in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(message)
    if content.startswith(archives.ZIP):
        return from_xlsx(content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return from_xls(content, options)
    if options["sheet"] is not None:
        raise InputError("sheet is for workbooks, and this is none. Leave it out.")
    return (
        from_parquet(content) if content.startswith(b"PAR1") else from_text(content, options, wordy)
    )


def parts_of_file(path: Path, options: ReadOptions) -> list[Part]:
    """The series in a file that may hold several."""
    content = archives.unpack(read_bytes(path))
    options = options | {"name": None}

    @cache
    def general() -> list[Part]:
        return parts_of_grid(_grid_of(content, options), options, _stem(path))

    if options == read_options() and (table := plain_table(content)) is not None:
        return parts_of_frame(table, _stem(path), lambda name: _named(general(), name).rows())
    return general()


def _named(parts: list[Part], name: str) -> Part:
    found = Names(x.name for x in parts).matching(name)
    if len(found) != 1:
        raise unknown("name", name, [x.name for x in parts if x.listed][:40])
    return next(x for x in parts if x.name == found[0])


def open_rows(
    path: str | os.PathLike[str],
    options: ReadOptions,
    needs_prices: bool = False,
    content: bytes | None = None,
) -> Rows:
    """The rows of the one series that is asked for. With `content`, the file is not opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    with inside(str(path)):
        if options["name"] is not None:
            part = _named(parts_of_file(Path(path).expanduser(), options), str(options["name"]))
            rows = part.rows()
            rows.name = part.name
            rows.chosen.append(f"for {part.name}")
            return rows
        content = archives.unpack(content or read_bytes(Path(path).expanduser()))
        plain = plain_table(content) if options == read_options() else None
        if plain is not None and (quick := plain_rows(plain, np.arange(len(plain)) + 2)):
            return quick
        grid = _grid_of(content, options)
        table = find_table(grid, options, needs_prices)
        rows = Rows(grid, table, options)
        if rows.frame.index.has_duplicates and (parts := long_parts(grid, table, options)):
            raise SeveralSeriesError(
                f"It has duplicate dates, as it holds {len(parts):,} series. Choose one with "
                f"{option('name', *(x.name for x in parts[:4]))}, or read them all with Panel."
            )
        return rows


def _stem(path: str | os.PathLike[str]) -> str:
    return archives.series_name(Path(path).expanduser()) or Path(path).stem


def _note(path: str | os.PathLike[str], rows: Rows, index: pd.Index, what: str) -> str:
    span = f", {show(index[0])} to {show(index[-1])}" if rows.dated else ""
    chosen = "; ".join(filter(None, [*rows.grid.notes, *rows.chosen]))
    note = f"Read {len(index):,} {what}{span}, from the column {rows.table.values.name!r}"
    note += f" of {Path(path).name}"
    note += f" ({chosen})." if chosen else "."
    return " ".join([note, *rows.dropped])


def read_file(
    path: str | os.PathLike[str], options: ReadOptions, *, needs_prices: bool = False
) -> tuple[pd.Series, bool]:
    """The series, and whether it holds returns."""
    return series_of(open_rows(path, options, needs_prices), path)


def series_of(rows: Rows, path: str | os.PathLike[str], place: str = "") -> tuple[pd.Series, bool]:
    with inside(place or str(path)):
        holds_returns = rows.holds_returns()
        if holds_returns:
            take_logarithms(rows)
        else:
            rows.check_prices()
            adjust_prices(rows)
        series = rows.in_order()["value"].rename(rows.table.values.name)
    what = "returns" if holds_returns else "prices"
    series.attrs["reading"] = _note(path, rows, series.index, what)
    series.attrs |= {"holds": what, "source": rows.name or _stem(path)}
    return series, holds_returns


def read_bar_file(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    return bars_of(open_rows(path, options, needs_prices=True), path)


def bars_of(rows: Rows, path: str | os.PathLike[str], place: str = "") -> pd.DataFrame:
    with inside(place or str(path)):
        if rows.holds_returns():
            raise InputError(
                f"The column {rows.table.values.name!r} holds returns, and ranges need prices with "
                "their highs and lows. Give a file of those."
            )
        rows.check_prices()
        add_bars(rows)
        adjust_prices(rows, "open", "high", "low")
        bars = rows.in_order().rename(columns={"value": "close"})[["open", "high", "low", "close"]]
    note = _note(path, rows, bars.index, "bars")
    lacking = bars.index[bars[["high", "low"]].isna().any(axis=1)]
    if len(lacking):
        note += f" The high or the low is missing in {len(lacking):,} (first {show(lacking[0])})."
    stray = bars.index[(bars["open"] > bars["high"]) | (bars["open"] < bars["low"])]
    if len(stray):
        note += (
            f" The open is outside the range in {len(stray):,} (first {show(stray[0])}), and kept."
        )
    bars.attrs |= {"reading": note, "source": rows.name or _stem(path)}
    return bars
