"""A book's series as its models take them: prices in their own currencies, and exchange rates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..backtesting.protocol import Needs
from ..data.calendars import trades_at_weekends
from ..data.cleaning.marks import as_given
from ..data.dates import is_daily, wall_clock
from ..data.events.reading import as_events, events_of, kinds_in
from ..data.events.schedule import Schedule
from ..data.market import FEWEST_IN_MARKET, MARKET, Market
from ..data.named_prices import market_from, with_market
from ..data.reading.names import Names
from ..data.reading.options import read_options
from ..data.sources import ranges_beside, wants_ranges
from ..doubts.doubt import warn
from ..errors import InputError
from ..model.events import usual_scale
from .currencies import Rates, is_code
from .histories import Histories
from .instruments import BOND
from .positions import Positions, Terms
from .pricing import Pricing
from .revaluation import Book, revalue


class Quoted(NamedTuple):
    returns: pd.Series  # percent log returns on its own days, already mended
    ranges: pd.DataFrame | None = None
    is_asset: bool = True  # unlike a rate, a yield or a volatility


@dataclass(frozen=True)
class Beside:
    """What a book's fit is given beside the prices. It keeps that for later names."""

    events: pd.DataFrame | None = None
    exogenous: pd.DataFrame | None = None
    market: bool | pd.Series = True

    def renewed(self, options: Mapping[str, Any]) -> Beside:
        """This, with what the user's options give anew."""
        changes = {}
        if options.get("events") is not None:
            changes["events"] = as_events(options["events"])
        if (exogenous := options.get("exogenous")) is not None:
            if not isinstance(exogenous, pd.DataFrame):
                raise InputError("A book's exogenous data are one dated table, for all its series.")
            changes["exogenous"] = exogenous
        if "market" in options:
            market = options["market"]
            changes["market"] = market if isinstance(market, bool) else market_from(market)
        return replace(self, **changes)

    @cached_property
    def shared_kinds(self) -> list[str]:
        """The kinds of event that move every series, and so leave their correlations alone."""
        events = self.events
        if events is None:
            return []
        unnamed = events[events["name"].isna()] if "name" in events else events
        return kinds_in(unnamed) if len(unnamed) else []

    def with_events(self, names: pd.Index) -> set[str]:
        """Those of the names that have events of their own."""
        if self.events is None or "name" not in self.events:
            return set()
        listed = Names(self.events["name"].dropna().unique())
        own = Names(names)
        return {x for x in names if len(listed.standing_for(x, own)) == 1}

    def prior_scales(self, returns: pd.Series, steps: pd.Index) -> np.ndarray:
        """How much its own events widen each step of a series, if only the prior can tell."""
        scales = np.ones(len(steps))
        if self.events is not None and "name" in self.events:
            own = events_of(self.events.dropna(subset="name"), str(returns.name))
            schedule = Schedule.check(own, returns, returns, None)
            for moved in schedule.moved(steps):
                scale = usual_scale(moved.kind or schedule.default_kind)
                scales[moved.rows] *= np.sqrt(1 + moved.shares * (scale**2 - 1))
        return scales


def quoted_series(book: Book, pricing: Pricing, names: Iterable[str]) -> dict[str, Quoted]:
    """Some series, over the book's span."""
    days, quoted = book.moves.index, {}
    for name in names:
        levels = pricing.levels(name)
        index = levels.index[1:]
        start, stop = (index.searchsorted(x, "right") for x in (book.origin, days[-1]))
        if stop < len(index) and is_daily(index) and not trades_at_weekends(days):
            # The weekend after the book's last day is known already, and counts towards its next.
            stop += np.logical_and.accumulate(index[stop:].day_of_week >= 5).sum()
        changes = 100 * np.diff(np.log(levels.to_numpy()))
        returns = pd.Series(changes[start:stop], index[start:stop], name=name)
        if pricing.is_rate(name) or pricing.source_of(name) != name:
            quoted[name] = Quoted(returns, None, False)
            continue
        ranges = pricing.market.ranges(name)
        ranges = None if ranges is None else ranges.iloc[start:stop]
        quoted[name] = Quoted(returns, ranges, not pricing.market.is_yield(name))
    return quoted


def rows_on(days: pd.Index, own: pd.Index) -> np.ndarray:
    """The book's day that each of a series' own counts towards."""
    return np.searchsorted(wall_clock(days), wall_clock(own))


def summed_on(days: pd.Index, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A series' sum on each of the book's days, which is NaN if it has no value, and the count."""
    rows = rows_on(days, values.index)
    counts = np.bincount(rows, minlength=len(days))[: len(days)]
    sums = np.bincount(rows, values.to_numpy(), len(days))[: len(days)]
    return np.where(counts > 0, sums, np.nan), counts


def standardised_on(days: pd.Index, z: pd.Series) -> np.ndarray:
    """Standardised returns on the book's days. One that spans a holiday matches nobody else's."""
    sums, counts = summed_on(days, z)
    follows_a_gap = np.r_[False, counts[:-1] == 0]
    return np.where(follows_a_gap, np.nan, sums / np.sqrt(np.maximum(counts, 1)))


@dataclass(frozen=True)
class BookSeries:
    days: pd.Index
    quoted: Mapping[str, Quoted]
    beside: Beside

    @cached_property
    def returns(self) -> pd.DataFrame:
        """By the book's days."""
        columns = {name: summed_on(self.days, x.returns)[0] for name, x in self.quoted.items()}
        return pd.DataFrame(columns, self.days)

    @property
    def with_ranges(self) -> set[str]:
        return {name for name, x in self.quoted.items() if x.ranges is not None}

    @cached_property
    def _names(self) -> Names:
        return Names(self.quoted)

    @cached_property
    def _market(self) -> Market | None:
        days = {
            name: pd.DataFrame(
                {
                    "return": returns,
                    "range": returns.abs() if ranges is None else ranges["true_range"],
                }
            )
            for name, (returns, ranges, _) in self.quoted.items()
            if len(returns) > 1
        }
        return Market(days) if len(days) >= FEWEST_IN_MARKET else None

    def inputs(self, name: str, needs: Needs) -> dict[str, Any]:
        """One series' `returns`, `exogenous` and `events`, for a model."""
        returns, ranges, is_asset = self.quoted[name]
        beside = self.beside
        wanted = wants_ranges(needs.columns, beside.exogenous)
        if wanted and ranges is None:
            raise InputError(
                "The model uses highs and lows, and this series has none. Give its bars, or use "
                "AutoGARCH, which takes them where there are any."
            )
        table = None if wanted is False else ranges
        if wanted or beside.exogenous is not None:
            table = ranges_beside(table, beside.exogenous)
        if needs.takes(MARKET) and beside.market is not False:
            market = beside.market
            if market is True:
                market = None if self._market is None else self._market.seen_from(name)
            table = with_market(table, market, returns.index)
        events = beside.events
        if events is not None:
            events = events_of(events, name, self._names)
            if (
                not is_asset and events.empty and needs.columns is None
            ):  # nobody misses its earnings
                events = None
        return {"returns": as_given(returns), "exogenous": table, "events": events}


class HasSeries(ABC):
    """A book, as a fit sees it."""

    @abstractmethod
    def series(self, beside: Beside, names: Iterable[str] | None = None) -> BookSeries: ...


def series_of_prices(
    prices: Any, names: pd.Index, beside: Beside, calendar: str | None
) -> BookSeries:
    """The series of these names, each as the prices have it."""
    market = Histories(prices, read_options())
    # A rate may be spelt otherwise there, so it is found as for cash in that currency.
    pairs = [x for x in names if is_code(x[:3]) and is_code(x[3:]) and market.find(x) is None]
    own, base = {x: x[:3] for x in pairs}, pairs[0][3:] if pairs else ""
    pricing = Pricing(market, Rates(market, False), base, own, {}, frozenset(pairs))
    sources = pd.Index(dict.fromkeys(map(pricing.source_of, names)))
    market.check([x for x in sources if x not in pairs])
    yields = [x for x in sources if x not in pairs and market.is_yield(x)]
    terms = {x: Terms(BOND, (x,), duration=1) for x in yields}
    held = Positions("values", pd.Series(1.0, sources), terms=terms)
    book = revalue(held, pricing, calendar=calendar)
    warn(book.doubts)
    return BookSeries(book.moves.index, quoted_series(book, pricing, names), beside)
