"""Many series' inputs: each one's prices, with its events, its exogenous data and the market."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..backtesting.protocol import Needs
from ..data.cleaning.marks import Marks, marks_for
from ..data.dates import select_dates
from ..data.events.reading import as_events, events_of
from ..data.market import FEWEST_IN_MARKET, MARKET, Market, of_one_kind
from ..data.named_prices import Call, NamedPrices, market_from, visible, with_market
from ..data.ranges import RANGE_COLUMNS
from ..data.reading.archives import series_name
from ..data.reading.exogenous import read_exogenous
from ..data.reading.names import Names, encodable
from ..data.reading.options import any_file, for_another_file, read_options
from ..data.sources import Quotes, ranges_beside, wants_ranges
from ..errors import InputError
from ..options import PanelOptions, ReadOptions
from ..system.declaring import only
from ..system.progress import progress_bar
from ..system.workers import Workers


@dataclass(frozen=True)
class SeriesData:
    name: str
    quotes: Quotes
    market: pd.Series | None
    exogenous: pd.DataFrame | None
    events: pd.DataFrame | None
    span: tuple[str | None, str | None]
    alone: bool  # whether it is the only one, so that all that was given is meant for it
    marks: Marks

    def inputs(self, needs: Needs) -> dict[str, Any]:
        """The `returns`, `exogenous` and `events` for a model."""
        exogenous = self.exogenous if self.alone or self._takes_exogenous(needs) else None
        source = self.quotes.source(wants_ranges(needs.columns, exogenous))
        returns = self.marks.on(select_dates(source.returns, *self.span))
        if not self.alone:
            returns = returns.rename(encodable(self.name))
        table = ranges_beside(source.ranges, exogenous)
        if needs.takes(MARKET):
            table = with_market(table, self.market, returns.index)
        events = self.events if self.alone or needs.events else None
        return {"returns": returns, "exogenous": table, "events": events}

    def _takes_exogenous(self, needs: Needs) -> bool:
        """One table for all the series may be meant for other models."""
        if self.exogenous is None or needs.columns is None or needs.whole_table:
            return True
        return any(x not in (*RANGE_COLUMNS, MARKET) or x in self.exogenous for x in needs.columns)


class Files:
    """A folder with a file for each series."""

    def __init__(self, folder: Path) -> None:
        self._paths: dict[str, list[Path]] = {}
        for path in visible(folder):
            if (name := series_name(path)) is not None:
                self._paths.setdefault(name, []).append(path)
        self._names = Names(self._paths)

    def matching(self, name: str, others: Names | None = None) -> list[Path]:
        alike = self._names.standing_for(name, others)
        return [path for found in alike for path in self._paths[found]]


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
    """Reads each series once, and hands it out with all else that belongs to it.

    One series that is already read, as `Quotes`, is a panel of one.
    """

    def __init__(
        self, prices: Any, events: Any, options: PanelOptions, shared: bool = False
    ) -> None:
        """`shared` says that the reading options may be meant for a further file."""
        market, exogenous = options["market"], options["exogenous"]
        self.reading = read_options(
            shared or any_file(events, exogenous), **only(ReadOptions, options)
        )
        self._as_given = options["as_given"]
        self.span = (options["start"], options["end"])
        for name, day in zip(("start", "end"), self.span, strict=True):
            if day is not None and not isinstance(day, str):
                raise InputError(f'{name} must be text, such as "2020-01-31", and not {day!r}.')
            select_dates(pd.Series(0.0, pd.DatetimeIndex([pd.Timestamp.min])), None, day)

        self.source = prices
        self.alone = isinstance(prices, Quotes)
        self._only: Quotes | None = prices if self.alone else None
        self._prices = None
        if self.alone:
            self.names = [prices.name]
        else:
            self._prices = NamedPrices(prices, self.reading)
            self.names = list(self._prices.names)

        self._names = Names(self.names)
        self._beside = for_another_file(self.reading)
        self.events = None
        if events is not None:
            moves = None if self._prices is None else self._prices.some_returns
            self.events = as_events(events, self._beside, moves)
        self.has_own_market = market is True and len(self.names) >= FEWEST_IN_MARKET
        self.given_market = None if isinstance(market, bool) else market_from(market)
        self.exogenous: Files | pd.DataFrame | None
        if isinstance(exogenous, str | os.PathLike):
            path = Path(exogenous).expanduser()
            self.exogenous = Files(path) if path.is_dir() else read_exogenous(path, self._beside)
        elif isinstance(exogenous, pd.DataFrame | None):
            self.exogenous = exogenous
        else:
            raise InputError("exogenous must be a DataFrame, a file or a folder of them.")
        self._quotes: dict[str, Quotes] = {}
        self._market: Market | None = None
        self._lock = threading.Lock()

    def find(self, name: str) -> str | None:
        """The name as the prices spell it, if they have exactly one like it."""
        return self.names[0] if self._prices is None else self._prices.find(name)

    def quotes(self, name: str, call: Call | None = None) -> Quotes:
        if self._prices is None:
            assert self._only is not None
            return self._only
        if name not in self._quotes:
            self._quotes[name] = self._prices.quotes(name, call)
        return self._quotes[name]

    def measure_market(self, workers: Workers, shown: bool) -> None:
        """Reads every series for their own market. One that is unreadable says so in its turn."""
        if not self.has_own_market or self._market is not None:
            return

        def read(name: str) -> pd.DataFrame | None:
            return workers.call(Quotes.measured, self.quotes(name, workers.call))

        with progress_bar(shown, desc="Reading", total=len(self.names), unit="series") as bar:
            done = workers.map(read, self.names, bar)
        days = {name: x.result for name, x in done.items() if x.result is not None}
        self._market = Market(of_one_kind(days)) if days else None

    def of(self, name: str, call: Call | None = None) -> SeriesData:
        """One series' data. It has the series' own market once that has been measured."""
        exogenous = self.exogenous
        if isinstance(exogenous, Files):
            if len(paths := exogenous.matching(name, self._names)) > 1:
                listed = " and ".join(x.name for x in paths)
                raise InputError(f"{paths[0].parent} has both {listed}. Keep one.")
            exogenous = read_exogenous(paths[0], self._beside) if paths else None
        spelled = self.find(name)
        events = self.events
        if events is not None and not self.alone:
            events = events_of(events, spelled or name, self._names)
        market = self.given_market
        if self._market is not None and spelled in self._market.names:
            with self._lock:
                market = self._market.seen_from(spelled)
        quotes = self.quotes(name, call)
        marks = self._marks(quotes)
        return SeriesData(name, quotes, market, exogenous, events, self.span, self.alone, marks)

    def _marks(self, quotes: Quotes) -> Marks:
        """The days that the user has vouched for, and what the market says of any that jump."""
        if self._as_given is False and self._prices is None:
            return Marks()
        returns = select_dates(quotes.returns(), None, self.span[1])
        marks = marks_for(self._as_given, returns.index)
        if self._prices is None:
            return marks
        with self._lock:
            return marks.joined(self._prices.market_evidence(returns))
