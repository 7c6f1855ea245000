"""Prices by name: from a folder of files, a wide or a long table, or a mapping."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError, inside, listed
from ..options import ReadOptions
from .dates import check_index, is_daily, show
from .reading import vocabulary
from .reading.archives import series_name
from .reading.grid import read_bytes
from .reading.names import Names, encodable, note_on_match
from .reading.reader import open_rows, parts_of_file
from .reading.several import Part, parts_of_frame
from .series import as_pandas, as_series
from .sources import Quotes

Call = Callable[..., Any]  # runs a function on its arguments, here or on a worker
_NO_BARS = (
    "Its model uses highs and lows, and a table of closes has none. Give a folder with a file for "
    "each series, or the range measures as exogenous data."
)


class Entry(NamedTuple):
    name: str
    read: Callable[[bool], Quotes] | Path  # with or without highs and lows
    listed: bool = True


def visible(folder: Path) -> list[Path]:
    """A folder's entries, less the hidden: drafts, and the notes that a Mac leaves beside files."""
    try:
        return sorted(x for x in folder.iterdir() if not x.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None


class NamedPrices:
    """Prices by name, each series read when it is asked for."""

    def __init__(self, source: Any, options: ReadOptions, what: str = "prices") -> None:
        self.what = what
        self.path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        self.notes: dict[str, str] = {}  # by name: how it was read
        self._options = options
        self._closes: dict[str, pd.Series] = {}
        self._entries: dict[str, list[Entry]] = {}
        for entry in _entries(self.path or source, options, what):
            self._entries.setdefault(entry.name, []).append(entry)
        self.names = [name for name, each in self._entries.items() if each[0].listed]
        self._names = Names(self._entries)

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
                f"{listed(self.names, 20) or 'nothing'}."
            )

    def _entry(self, name: str) -> Entry:
        entries = [x for found in self._names.matching(name) for x in self._entries[found]]
        if not entries:
            hint = self._names.hint(name)
            raise InputError(
                f"{self.path} has no file of prices named {name!r}.{hint} Add one, such as "
                f"{name}.csv."
                if self.path and self.path.is_dir()
                else f"No column of {self.path or 'the table'} is named {name!r}.{hint} Add one."
            )
        if len(entries) > 1:
            files = " and ".join(x.read.name for x in entries if isinstance(x.read, Path))
            raise InputError(
                f"{name!r} has {len(entries)} series of {self.what}."
                f"{f' {self.path} has both {files}.' if files else ''} Keep one."
            )
        return entries[0]

    def quotes(self, name: str, call: Call | None = None, ranges: bool = True) -> Quotes:
        """A name's series with any highs and lows. `call` may have a worker parse its file."""
        entry = self._entry(name)
        if isinstance(entry.read, Path):
            with inside(str(entry.read)):
                arguments = (entry.read, read_bytes(entry.read), self._options, ranges)
            found = _parsed(*arguments) if call is None else call(_parsed, *arguments)
        else:
            found = entry.read(ranges)
        if isinstance(found, str):
            raise InputError(found)
        for each in [found.series] if found.bars is None else [found.series, found.bars]:
            each.attrs["source"] = encodable(name)
            for key in each.attrs.keys() & {"reading", "remarks"}:
                each.attrs[key] = (note_on_match(name, entry.name) + each.attrs[key]).strip()
        return found

    def prices(self, name: str) -> pd.Series:
        """A name's closes, all above zero, on the days that have one."""
        self.check([name])
        if name not in self._closes:
            series = self.quotes(name, ranges=False).series
            if series.attrs.get("holds") == "returns":
                raise InputError(f"{name} holds returns, and a book needs prices.")
            if note := series.attrs.get("remarks", series.attrs["reading"]):
                self.notes[name] = note
            with inside(name):
                self._closes[name] = _by_day(series, self.what)
        return self._closes[name]


def _parsed(path: Path, content: bytes, options: ReadOptions, ranges: bool) -> Quotes | str:
    """The file's series, or why it has none. Without `ranges` it must hold prices, for a book."""
    try:
        return Quotes.of(open_rows(path, options, not ranges, content), path, ranges=ranges)
    except InputError as error:
        return str(error)


def _by_day(series: pd.Series, what: str) -> pd.Series:
    index = series.index
    if isinstance(index, pd.DatetimeIndex):
        # Markets close at different hours, so daily prices are matched by their own local day.
        index = index.tz_localize(None).normalize() if is_daily(index) else index
        if index.has_duplicates:
            raise InputError(f"{show(index[index.duplicated()][0])} has two {what}. Keep one.")
    return pd.Series(series.to_numpy(), index, name=series.name)


def _entries(source: Any, options: ReadOptions, what: str) -> list[Entry]:
    if options["name"] is not None:
        raise InputError("name picks one series, and these are all read. Leave it out.")
    if isinstance(source, Path):
        if not source.exists():
            raise InputError(f"There is no file or folder {source}. Check the path of the {what}.")
        if source.is_dir():
            return [Entry(name, x) for x in visible(source) if (name := series_name(x)) is not None]
        with inside(str(source)):
            if options["column"] is not None:
                raise InputError("The series' names choose its columns, so leave column out.")
            if options["holds"] not in (None, "prices"):
                raise InputError("A table must hold prices. For returns, give a file for each.")
            parts = parts_of_file(source, options)
        return [Entry(x.name, partial(_of_part, x, str(source)), x.listed) for x in parts]
    table = as_pandas(source, what)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        return _of_frame(_by_date(table), "prices")
    kinds = (pd.Series, pd.DataFrame)
    each = (
        {str(x): as_pandas(y, what) for x, y in table.items()} if isinstance(table, Mapping) else {}
    )
    if not each or not all(isinstance(x, kinds) for x in each.values()):
        raise InputError(
            f"The {what} must be a table with one named column for each series, a long table of "
            "names, dates and prices, a dictionary of Series or bars, a file or a folder."
        )
    return [Entry(name, partial(_of_own, name, x.copy())) for name, x in each.items()]


def _by_date(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its dates as index, wherever it has them."""
    if table.index.nlevels > 1 or vocabulary.fold(table.index.name) in vocabulary.NAMES:
        table = table.reset_index()
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) or table.columns.nlevels > 1:
        return table.copy()
    named = [x for x in table if vocabulary.fold(x) in vocabulary.DATE | {"ds"}]
    dated = named or [x for x, kind in table.dtypes.items() if kind.kind == "M"]
    return table.set_index(dated[0]) if dated else table.copy()


def _of_frame(table: pd.DataFrame, whole: str) -> list[Entry]:
    if table.empty:
        raise InputError("The table of prices is empty.")
    parts = parts_of_frame(table, whole)
    wide = table.columns.nlevels == 1 and not table.index.has_duplicates
    columns = [(str(name), column) for name, column in table.items()] if wide else []
    plain = {name for name, _ in columns}
    series = {x.name for x in parts}
    return [
        *(Entry(x.name, partial(_of_part, x, "the table")) for x in parts if x.name not in plain),
        *(Entry(name, partial(_of_own, name, x), name in series) for name, x in columns),
    ]


def _of_part(part: Part, source: str, ranges: bool) -> Quotes:
    place = ", ".join(filter(None, [source, part.place]))
    with inside(place):
        rows = part.rows()
        if rows.dated and not isinstance(rows.frame.index, pd.DatetimeIndex):
            rows.frame.index = check_index(rows.frame.index, "prices")
    rows.name = part.name
    closes_only = len(rows.table.columns) == 1
    found = Quotes.of(rows, source, place, ranges and not closes_only)
    if found.series.attrs["holds"] == "returns":
        raise InputError(f"{place}: It holds returns, and a table needs prices.")
    # For a book of thousands, only what is unusual is worth a note.
    said = filter(None, [*rows.chosen, *rows.dropped])
    found.series.attrs["remarks"] = " ".join(x.rstrip(".") + "." for x in said)
    return found._replace(lack=_NO_BARS) if closes_only else found


def _of_own(name: str, given: pd.Series | pd.DataFrame, ranges: bool) -> Quotes:
    """A series that was given in Python, as closes or as bars."""
    if isinstance(given, pd.DataFrame):
        part, *others = parts_of_frame(_by_date(given), name)
        if others:
            raise InputError(f"{name} has several series. Give its closes, or its bars.")
        return _of_part(part._replace(name=name, place=""), name, ranges)
    with inside(name):
        series = as_series(given.dropna(), "prices")
        if (bad := series.to_numpy() <= 0).any():
            raise InputError(
                f"The price at {show(series.index[bad][0])} is {series[bad].iloc[0]:g}, and "
                "returns need prices above zero. Correct it, or leave it empty. Give prices, and "
                "not returns."
            )
    series.attrs = {"reading": given.attrs.get("reading", "")}
    return Quotes(name, series, None, _NO_BARS)
