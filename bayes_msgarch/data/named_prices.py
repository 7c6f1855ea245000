"""Prices by name: from a folder of files, a wide or a long table, or a mapping."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError, inside
from .cleaning.jumps import evidence, find_jumps
from .cleaning.marks import Marks
from .dates import check_index
from .market import FEWEST_IN_MARKET, MARKET, Market, of_one_kind
from .observed import in_zone_of
from .reading import vocabulary
from .reading.archives import series_name
from .reading.dated import Dated
from .reading.files import read_bytes
from .reading.names import Names, encodable, note_on_match
from .reading.options import FileOptions, read_options
from .reading.prices import open_series, parts_of_file
from .reading.several import Part, parts_of
from .reading.table import Table
from .series import as_pandas
from .sources import Quotes, read_quotes

Call = Callable[..., Any]  # runs a function on its arguments, here or on a worker
_NO_BARS = (
    "Its model uses highs and lows, and a table of closes has none. Give a folder with a file for "
    "each series, or the range measures as exogenous data."
)
_SOME = 20  # series, by which all are judged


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

    def __init__(self, source: Any, options: FileOptions, what: str = "prices") -> None:
        self.what = what
        self.path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        self._options = options
        self._entries: dict[str, list[Entry]] = {}
        for entry in _entries(self.path or source, options, what):
            self._entries.setdefault(entry.name, []).append(entry)
        self.names = [name for name, each in self._entries.items() if each[0].listed]
        self._names = Names(self._entries)

    def _alike(self, name: str) -> list[str]:
        return self._names.matching(name)

    def find(self, name: str, exactly: bool = False) -> str | None:
        """The name as the source spells it, if there is exactly one."""
        alike = self._names.matching(name) if exactly else self._alike(name)
        return alike[0] if len(alike) == 1 else None

    def _entry(self, name: str) -> Entry:
        entries = [x for found in self._alike(name) for x in self._entries[found]]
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

    def market_evidence(self, returns: pd.Series) -> Marks:
        """What the others say of a series' jumps. They are read only if one may be an error."""
        if not any(find_jumps(returns, Marks.of(returns))) or self._some_market is None:
            return Marks()
        return evidence(returns, wildness=self._some_market.on_days_of(returns.index))

    @cached_property
    def _some_market(self) -> Market | None:
        days = {}
        for name in self.names[:: 1 + len(self.names) // _SOME]:
            with suppress(InputError):
                if (measured := self.quotes(name).measured()) is not None:
                    days[name] = measured
        return Market(of_one_kind(days)) if len(days) >= FEWEST_IN_MARKET else None

    def some_returns(self) -> dict[str, pd.Series]:
        """Those of a few series, less any that cannot be read."""
        found = {}
        for name in self.names[:: 1 + len(self.names) // _SOME]:
            with suppress(InputError):
                found[name] = self.quotes(name, ranges=False).returns()
        return found


def _parsed(path: Path, content: bytes, options: FileOptions, ranges: bool) -> Quotes | str:
    """The file's series, or why it has none. Without `ranges` it is for a book, so prices lead."""
    try:
        return Quotes.of(open_series(path, options, not ranges, content), path, ranges=ranges)
    except InputError as error:
        return str(error)


def _entries(source: Any, options: FileOptions, what: str) -> list[Entry]:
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
            parts = parts_of_file(source, options)
        return [Entry(x.name, partial(_of_part, x, str(source)), x.listed) for x in parts]
    table = as_pandas(source, what)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        parts = _parts_of_frame(table, options, "prices")
        return [Entry(x.name, partial(_of_part, x, "the table"), x.listed) for x in parts]
    kinds = (pd.Series, pd.DataFrame)
    each = (
        {str(x): as_pandas(y, what) for x, y in table.items()} if isinstance(table, Mapping) else {}
    )
    if not each or not all(isinstance(x, kinds) for x in each.values()):
        raise InputError(
            f"The {what} must be a table with one named column for each series, a long table of "
            "names, dates and prices, a dictionary of Series or bars, a file or a folder."
        )
    return [Entry(name, partial(_of_own, name, x.copy(), options)) for name, x in each.items()]


def _parts_of_frame(frame: pd.DataFrame, options: FileOptions, whole: str) -> list[Part]:
    if frame.empty:
        raise InputError("The table of prices is empty.")
    if frame.index.nlevels > 1 or vocabulary.fold(frame.index.name) in vocabulary.NAMES:
        frame = frame.reset_index()
    if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        typed = [x for x, kind in frame.dtypes.items() if kind.kind == "M"]
        named = [x for x in frame if vocabulary.fold(x) in vocabulary.DATE | {"ds"}]
        frame = frame.set_index([*named, *typed][0]) if named or typed else frame
    distinct = frame.index.unique().sort_values()
    index = check_index(distinct, "prices")[distinct.get_indexer(frame.index)]
    index = frame.index if index.dtype == frame.index.dtype else index
    return parts_of(Dated(Table.of_frame(frame.copy(), index), options), whole)


def _of_part(part: Part, source: str, ranges: bool) -> Quotes:
    place = ", ".join(filter(None, [source, part.place]))
    with inside(place):
        series = part.read(not ranges)
    found = Quotes.of(series, source, place, ranges and bool(series.others))
    # For a book of thousands, only what is unusual is worth a note.
    said = filter(None, [*series.rows.chosen, *series.rows.dropped])
    found.series.attrs["remarks"] = " ".join(x.rstrip(".") + "." for x in said)
    return found if series.others else found._replace(lack=_NO_BARS)


def _of_own(
    name: str, given: pd.Series | pd.DataFrame, options: FileOptions, ranges: bool
) -> Quotes:
    """A series that was given in Python, as closes, returns or bars."""
    frame = given.dropna().to_frame(name) if isinstance(given, pd.Series) else given
    with inside(name):
        part, *others = [x for x in _parts_of_frame(frame, options, name) if x.listed]
    if others:
        raise InputError(f"{name} has several series. Give its closes, or its bars.")
    return _of_part(part._replace(place=""), name, ranges)._replace(name=name)


def with_market(table: Any, market: pd.Series | None, index: pd.Index) -> Any:
    """The exogenous data with the market, unless they have their own."""
    if market is None or (table is not None and MARKET in table):
        return table
    if market.index.inferred_type != index.inferred_type:
        raise InputError("The market cannot be matched with the returns: give dates for both.")
    column = market.set_axis(in_zone_of(market.index, index)).to_frame(MARKET)
    if table is None:
        return column
    if table.index.equals(column.index):  # which is far quicker than a join
        return table.assign(**{MARKET: market.to_numpy()})
    return table.join(column, how="outer")


def market_from(source: Any) -> pd.Series:
    """The market's surprise, as it was given, or from the bars of an index or of many series."""
    if isinstance(source, pd.Series) and source.name == MARKET:
        return source
    with inside("In the market"):
        if isinstance(source, str) and not Path(source).expanduser().exists():
            each = {source: read_quotes(source, read_options())}
        else:
            prices = NamedPrices(source, read_options())
            each = {name: prices.quotes(name) for name in prices.names}
        days = {name: x for name, quotes in each.items() if (x := quotes.measured()) is not None}
        if not days:
            raise InputError("There are no prices.")
        return Market(days).seen_from(None)
