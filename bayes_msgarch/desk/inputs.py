"""Many series' inputs: each one's prices, with its events, its exogenous data and the market."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.dates import select_dates
from ..data.events.reading import as_events, events_of
from ..data.market import MARKET, Market, measured
from ..data.named_prices import Call, NamedPrices, visible
from ..data.observed import in_zone_of
from ..data.ranges import RANGE_COLUMNS
from ..data.reading.archives import series_name
from ..data.reading.names import Names, encodable
from ..data.reading.options import ReadOptions
from ..data.sources import Quotes, ranges_beside, read_exogenous, read_quotes, wants_ranges
from ..doubts.doubt import held_back
from ..errors import InputError, inside

FEWEST_IN_MARKET = 3


@dataclass(frozen=True)
class Needs:
    """What a model takes beside the returns."""

    columns: tuple[str, ...] | None = None  # None for whatever there is
    events: bool = True
    whole_table: bool = False  # as given transitions are


@dataclass(frozen=True)
class SeriesData:
    name: str
    quotes: Quotes
    market: pd.Series | None
    exogenous: pd.DataFrame | None
    events: pd.DataFrame | None
    span: tuple[str | None, str | None]
    has_market: bool = False  # whether the panel could give one

    def inputs(self, needs: Needs) -> dict[str, Any]:
        """The `returns`, `exogenous` and `events` for a model."""
        own = self.exogenous
        if own is not None and needs.columns is not None and not needs.whole_table:
            # One table for all the series may be meant for other models.
            wanted = (x not in (*RANGE_COLUMNS, MARKET) or x in own for x in needs.columns)
            own = own if any(wanted) else None
        source = self.quotes.source(wants_ranges(needs.columns, own))
        returns = select_dates(source.returns, *self.span).rename(encodable(self.name))
        table = ranges_beside(source.ranges, own)
        if needs.columns is None or MARKET in needs.columns:
            table = with_market(table, self.market, returns.index)
        events = self.events if needs.events else None
        return {"returns": returns, "exogenous": table, "events": events}


def with_market(table: Any, market: pd.Series | None, index: pd.Index) -> Any:
    """The exogenous data with the market, unless they have their own."""
    if market is None or (table is not None and MARKET in table):
        return table
    if market.index.inferred_type != index.inferred_type:
        raise InputError("The market cannot be matched with the returns: give dates for both.")
    column = market.set_axis(in_zone_of(market.index, index)).to_frame(MARKET)
    return column if table is None else table.join(column, how="outer")


def measure(quotes: Quotes) -> pd.DataFrame | None:
    """A series' days as the market takes them. Its faults are told when it is fitted."""
    with held_back():
        try:
            if quotes.bars is not None:
                return measured(quotes.bars)
            returns = quotes.source(False).returns
        except InputError:
            return None
    return pd.DataFrame({"return": returns, "range": returns.abs()})


def market_from(source: Any) -> pd.Series:
    """The market's surprise, as it was given, or from the bars of an index or of many series."""
    if isinstance(source, pd.Series) and source.name == MARKET:
        return source
    with inside("In the market"):
        if isinstance(source, str) and not Path(source).expanduser().exists():
            each = {source: read_quotes(source, ReadOptions())}
        else:
            prices = NamedPrices(source, ReadOptions())
            each = {name: prices.quotes(name) for name in prices.names}
        days = {name: x for name, quotes in each.items() if (x := measure(quotes)) is not None}
        if not days:
            raise InputError("There are no prices.")
        return Market(days).seen_from(None)


class Files:
    """A folder with a file for each series."""

    def __init__(self, folder: Path) -> None:
        self._paths: dict[str, list[Path]] = {}
        for path in visible(folder):
            if (name := series_name(path)) is not None:
                self._paths.setdefault(name, []).append(path)
        self._names = Names(self._paths)

    def matching(self, name: str) -> list[Path]:
        return [path for found in self._names.matching(name) for path in self._paths[found]]


def files_read(source: str | os.PathLike[str], names: Iterable[str] | None = None) -> list[Path]:
    """The `source` if it is a file, or else the files in it, or those of the `names`."""
    path = Path(source).expanduser()
    if not path.is_dir():
        return [path]
    if names is None:
        return [x for x in visible(path) if series_name(x) is not None]
    files = Files(path)
    return [file for name in names for file in files.matching(name)]


class PanelData:
    """Reads each series once, and hands it out with all else that belongs to it."""

    def __init__(
        self,
        prices: NamedPrices,
        events: Any,
        market: Any,
        exogenous: Any,
        span: tuple[str | None, str | None],
    ) -> None:
        for name, day in zip(("start", "end"), span, strict=True):
            if day is not None and not isinstance(day, str):
                raise InputError(f'{name} must be text, such as "2020-01-31", and not {day!r}.')
            select_dates(pd.Series(0.0, pd.DatetimeIndex([pd.Timestamp.min])), None, day)
        self.prices = prices
        self.span = span
        self.events = None if events is None else as_events(events)
        self.has_own_market = market is True and len(prices.names) >= FEWEST_IN_MARKET
        self.given_market = None if isinstance(market, bool) else market_from(market)
        self._exogenous: Files | pd.DataFrame | None = exogenous
        if isinstance(exogenous, str | os.PathLike):
            path = Path(exogenous).expanduser()
            self._exogenous = Files(path) if path.is_dir() else read_exogenous(path)
        elif not isinstance(exogenous, pd.DataFrame | None):
            raise InputError("exogenous must be a DataFrame, a CSV file or a folder of them.")
        self._quotes: dict[str, Quotes] = {}
        self._days: dict[str, pd.DataFrame | None] = {}
        self._market: Market | None = None
        self._lock = threading.Lock()

    @property
    def unmeasured(self) -> list[str]:
        """The series that the panel's own market still waits for."""
        waits = self.has_own_market and self._market is None
        return [x for x in self.prices.names if waits and x not in self._days]

    def quotes(self, name: str, call: Call | None = None) -> Quotes:
        if name not in self._quotes:
            self._quotes[name] = self.prices.quotes(name, call)
        return self._quotes[name]

    def measure(self, name: str, call: Call | None = None) -> None:
        self._days[name] = None
        quotes = self.quotes(name, call)
        self._days[name] = measure(quotes) if call is None else call(measure, quotes)

    def _market_for(self, name: str) -> pd.Series | None:
        if not self.has_own_market:
            return self.given_market
        with self._lock:
            if self._market is None:
                days = {x: y for x in self.prices.names if (y := self._days[x]) is not None}
                dated = {x: y for x, y in days.items() if isinstance(y.index, pd.DatetimeIndex)}
                self._market = Market(dated or days)
                self._days = {}
            found = self.prices.find(name)
            return self._market.seen_from(found) if found in self._market.names else None

    def of(self, name: str, call: Call | None = None, market: bool = False) -> SeriesData:
        """One series' data. For the `market`, all the `unmeasured` must have been measured."""
        exogenous = self._exogenous
        if isinstance(exogenous, Files):
            if len(paths := exogenous.matching(name)) > 1:
                listed = " and ".join(x.name for x in paths)
                raise InputError(f"{paths[0].parent} has both {listed}. Keep one.")
            exogenous = read_exogenous(paths[0]) if paths else None
        return SeriesData(
            name,
            self.quotes(name, call),
            self._market_for(name) if market else None,
            exogenous,
            None if self.events is None else events_of(self.events, self.prices.find(name) or name),
            self.span,
            not market and (self.has_own_market or self.given_market is not None),
        )
