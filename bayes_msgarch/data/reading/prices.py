"""`read_prices`, `read_returns` and `read_bars`: a file as a series, with a note of how."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd

from ...errors import InputError, inside, unknown
from ...options import ReadingOptions
from ...system.declaring import documents
from ..dates import show
from ..series import as_prices, log_returns
from .archives import series_name
from .bar_columns import add_bars
from .dated import Dated, only_table, tables_of_series
from .files import check_path, read_tables
from .names import Names
from .options import FileOptions, read_options
from .price_rows import CLOSE, PriceRows
from .several import Part, one_series, parts_of

_Read = TypeVar("_Read", pd.Series, pd.DataFrame)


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
    series = series_of(open_series(path, read_options(column=column, **options), True), path)
    if series.attrs["holds"] == "returns":
        raise InputError(
            f"{path}: The column {series.name!r} holds returns, not prices. Use read_returns."
        )
    return _announce(series, quiet)


def read_returns(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    quiet: bool = False,
    **options: Unpack[ReadingOptions],
) -> pd.Series:
    """Percent log returns from a file of prices, or a file's own returns, in its own unit.

    Simple returns are turned into log returns, if `holds` or the file shows that they are simple.
    Yields and spreads give their changes in percentage points.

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
    series = series_of(open_series(path, read_options(column=column, **options)), path)
    returns = series if series.attrs["holds"] == "returns" else log_returns(as_prices(series))
    returns.attrs = dict(series.attrs)
    return _announce(returns, quiet)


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
    found = open_series(path, read_options(column=column, **options), needs_prices=True)
    return _announce(bars_of(found, path), quiet)


def _announce(read: _Read, quiet: bool) -> _Read:
    if not quiet:
        print(read.attrs["reading"], file=sys.stderr)
    return read


def parts_of_file(path: Path, options: FileOptions) -> list[Part]:
    """The series in a file that may hold several."""
    tables = tables_of_series(read_tables(path, options), options)
    if len(tables) == 1:
        return parts_of(Dated(only_table(tables), options), _stem(path))
    parts = []
    for title, table in tables.items():
        listed = [x for x in parts_of(Dated(table, options), title) if x.listed]
        if len(listed) == 1 and listed[0].name != title:
            listed.append(listed[0]._replace(name=title, listed=False))
        parts += listed
    return parts


def open_series(
    path: str | os.PathLike[str],
    options: FileOptions,
    needs_prices: bool = False,
    content: bytes | None = None,
) -> PriceRows:
    """The one series that is asked for. With `content`, the file is not opened."""
    file = check_path(path)
    with inside(str(path)):
        if options["name"] is None:
            table = only_table(tables_of_series(read_tables(content or file, options), options))
            return one_series(Dated(table, options), needs_prices)
        parts, name = parts_of_file(file, options), str(options["name"])
        spelt = Names(x.name for x in parts).standing_for(name)
        found = [x for x in parts if x.name in spelt]
        if len(found) != 1:
            raise unknown("name", name, [x.name for x in parts if x.listed][:40])
        series = found[0].read(needs_prices)
        series.rows.chosen.append(f"for {found[0].name}")
        return series


def _stem(path: str | os.PathLike[str]) -> str:
    return series_name(Path(path).expanduser()) or Path(path).stem


def _described(found: PriceRows, what: str, path: str | os.PathLike[str]) -> dict[str, str]:
    source = f"the column {found.close.name!r} of {os.path.basename(path)}"
    return {"reading": found.rows.note(what, source), "source": found.name or _stem(path)}


def series_of(found: PriceRows, path: str | os.PathLike[str], place: str = "") -> pd.Series:
    """The prices, the yields in percent or the log returns. `attrs["holds"]` says which."""
    attrs: dict[str, Any] = {"holds": "prices"}
    with inside(place or str(path)):
        if found.take_as_yields(_stem(path)):
            attrs = {"holds": "yields"}
        elif found.holds_returns():
            kind = found.kind_of_returns()
            attrs = {"holds": "returns", "kind": kind, "per_unit": found.take_logarithms(kind)}
            attrs |= {"units": "percent"} if found.is_in_percent else {}
        else:
            found.check_prices()
            found.adjust()
        index = found.rows.put_in_order()
    series = pd.Series(found.values, index, name=found.close.name, copy=False)
    series.attrs = _described(found, attrs["holds"], path) | attrs
    return series


def bars_of(found: PriceRows, path: str | os.PathLike[str], place: str = "") -> pd.DataFrame:
    with inside(place or str(path)):
        if found.holds_returns():
            raise InputError(
                f"The column {found.close.name!r} holds returns, and ranges need prices with their "
                "highs and lows. Give a file of those."
            )
        found.check_prices()
        add_bars(found)
        found.adjust()
        index = found.rows.put_in_order()
    names = ["open", "high", "low", CLOSE]
    opening, high, low, _ = prices = np.array([found.rows.values[x] for x in names])
    attrs = _described(found, "bars", path)
    oddities = {
        "The high or the low is missing in {}.": np.isnan(high + low),
        "The open is outside the range in {}, and kept.": (opening > high) | (opening < low),
    }
    for text, rows in oddities.items():
        if rows.any():
            attrs["reading"] += " " + text.format(f"{rows.sum():,} (first {show(index[rows][0])})")
    bars = pd.DataFrame(prices.T, index, names, copy=False)
    bars.attrs = attrs
    return bars
