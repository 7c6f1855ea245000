"""Today's positions over the history: on one calendar, and in one currency."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.series import FEWEST_TO_FIT
from ..doubts.doubt import Doubt
from ..errors import InputError, listed
from ..risk.levels import money_lost
from .days import Remarks, book_days, clock, on_days
from .instruments import (
    STOCK,
    Instrument,
    Instruments,
    Moves,
    Option,
    inputs_of,
    moves_of,
    repricing,
)
from .positions import Positions
from .pricing import Holdings, Pricing

_FEWEST_BESIDE_PROXY = 20
_MOST_LEVERED = 3  # times the NAV, which a book may be worth if its loans are not listed


class Held(NamedTuple):
    """All that was ever held. Its rows are the closes from the first holdings on."""

    moves: pd.DataFrame  # over the whole history
    values: pd.DataFrame
    changed: np.ndarray  # whether a close has new holdings
    instruments: list[Instruments]  # those of the positions that are held at each close

    def at(self, close: int) -> Holdings:
        instruments = self.instruments[close]
        return Holdings(self.values.iloc[close][list(instruments)], instruments)


@dataclass(frozen=True, eq=False)
class Book:
    today: Holdings
    series: Mapping[str, np.ndarray]  # each one's percent log returns by day; NaN before its first
    moves: pd.DataFrame  # each position's profit on one unit of its value, in the same way
    origin: object  # the date of the prices that the first return starts from
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    held: Held | None = None  # if the holdings change by date
    dated: pd.Timestamp | None = None  # the day of the holdings, if that is before the last

    @property
    def values(self) -> pd.Series:
        return self.today.values

    @property
    def kinds(self) -> dict[str, str]:
        return {name: x.kind for name, x in self.today.instruments.items() if x.kind != STOCK}

    @property
    def net(self) -> float:
        return float(self.today.worth.sum())

    @property
    def closes(self) -> pd.Index:
        return self.moves.index.insert(0, self.origin)

    @property
    def all_moves(self) -> pd.DataFrame:
        """With those of the positions that have been sold."""
        return self.moves if self.held is None else self.held.moves

    @property
    def all_instruments(self) -> Instruments:
        """The same, each as it was last held."""
        if self.held is None:
            return self.today.instruments
        every = {name: x for each in self.held.instruments for name, x in each.items() if x.legs}
        return {name: every.get(name, Instrument()) for name in self.held.moves}

    @cached_property
    def profits(self) -> pd.Series:
        """From the first day on which every position has a return."""
        return (self.moves.dropna() @ self.values).rename("profit")

    @cached_property
    def whole_profits(self) -> pd.Series:
        """On all the days, of the positions that were listed by then."""
        return self.moves.fillna(0.0) @ self.values

    @cached_property
    def base(self) -> float:
        """What the returns are a share of: the gross value, since the net one may be zero."""
        gross = self.today.gross
        # A short position can lose more than it is worth, and that has no log return.
        return max(gross, -2 * float(self.profits.min())) if (self.values < 0).any() else gross

    @cached_property
    def returns(self) -> pd.Series:
        return (100 * np.log1p(self.profits / self.base)).rename("book")

    @cached_property
    def own_shares(self) -> pd.Series:
        """Each position's own variance, as a share of the book's: the weight of its events."""
        return (self.values**2 * self.moves.var()) / self.profits.var()

    def loss(self, percent_return: float) -> float:
        return money_lost(self.base, percent_return / 100)

    def doubts_of_holdings(
        self, nav: float | None, saved: pd.Timestamp | None = None
    ) -> list[Doubt]:
        """Whether they are at odds with the NAV, or are dated or `saved` before the last prices."""
        doubts, last = [], self.closes[-1]
        if nav is not None and (
            self.net > _MOST_LEVERED * nav or not nav / 100 < self.today.gross < 100 * nav
        ):
            doubts.append(Doubt("nav_differs", worth=self.net, gross=self.today.gross, nav=nav))
        if isinstance(last, pd.Timestamp):
            days = [x for x in (self.dated, saved) if x and x < last.tz_localize(None).normalize()]
            doubts += [Doubt("old_holdings", held=show(min(days)), last=show(last))] if days else []
        return doubts

    def scaled(self, factor: float) -> Book:
        held = self.held and self.held._replace(values=self.held.values * factor)
        return replace(self, today=replace(self.today, values=self.values * factor), held=held)


def daily_moves(
    instruments: Instruments, series: Mapping[str, np.ndarray], closes: pd.Index
) -> pd.DataFrame:
    """What each instrument would have gained on each day. An option is struck afresh for each."""
    returns = {name: series[name][None] for name in inputs_of(instruments)}
    moves = moves_of(instruments, Moves(returns, np.diff(clock(closes))[None]), (len(closes) - 1,))
    return pd.DataFrame(moves.T, closes[1:], pd.Index(list(instruments), name="position"))


class _Returns(dict[str, np.ndarray]):
    """The series' percent log returns on a book's days, each read when it is first asked for."""

    def __init__(self, pricing: Pricing, days: pd.Index, found: Remarks) -> None:
        self.pricing, self.days, self.found = pricing, days, found

    def __missing__(self, name: str) -> np.ndarray:
        own = self._own(name)
        if name in self.pricing.proxies and np.isnan(own).any():
            own = self._with_proxy(name, own)
        self[name] = own
        return own

    def _own(self, name: str) -> np.ndarray:
        pricing = self.pricing
        # A derived series has the gaps of its source, which are told once.
        source = pricing.source_of(name)
        label = f"the rate of {name[:3]}" if pricing.is_rate(name) else source
        return 100 * np.diff(np.log(on_days(label, pricing.levels(name), self.days, self.found)))

    def _of_rate(self, name: str) -> np.ndarray | float:
        return self[pair] if (pair := self.pricing.pair(name)) else 0.0

    def _with_proxy(self, name: str, local: np.ndarray) -> np.ndarray:
        proxy = self.pricing.proxies[name]
        own, other = local + self._of_rate(name), self._own(proxy) + self._of_rate(proxy)
        lacking = np.isnan(own)
        both = ~lacking & ~np.isnan(other)
        if both.sum() < _FEWEST_BESIDE_PROXY or not other[both].std():
            raise InputError(
                f"{name} and its proxy {proxy} need {_FEWEST_BESIDE_PROXY} days of moves in common "
                f"to compare their volatilities, and have {both.sum()}. Hold the proxy in its "
                "place."
            )
        ratio = own[both].std() / other[both].std()
        together = np.corrcoef(own[both], other[both])[0, 1] if ratio else 0.0
        last = show(self.days[lacking.sum()])
        self.found.doubts.append(
            Doubt("proxy", name=name, proxy=proxy, last=last, ratio=ratio, correlation=together)
        )
        return np.where(lacking, ratio * other - self._of_rate(name), local)


def _days(
    names: list[str],
    pricing: Pricing,
    span: tuple[str | None, str | None],
    calendar: str | None,
    found: Remarks,
) -> pd.Index:
    """The days of the series that have these names, or else of the exchange rates."""
    indexes = {}
    for name in names:
        index = pricing.levels(name).index
        if name in pricing.proxies:
            index = index.union(pricing.levels(pricing.proxies[name]).loc[: index[0]].index)
        indexes[name] = index
    if not indexes:
        indexes = {x: pricing.levels(x).index for x in map(pricing.pair, pricing.cash) if x}
    if not indexes:
        raise InputError("The book holds only cash in its own currency, so it has no risk.")
    return book_days(indexes, span, calendar, found)


def _day_by_day(
    instrument: Instrument, days: Moves
) -> tuple[np.ndarray, np.ndarray, list[Instrument]]:
    """An untouched position's growth and move on each day, and what it becomes if that changes."""
    count = days.days.size
    if not isinstance(instrument, Option):
        return (
            np.zeros(count) + instrument.growth(days),
            np.zeros(count) + instrument.move(days),
            [],
        )
    growths, moves, later, inputs = np.empty(count), np.empty(count), [], instrument.inputs
    for n in range(count):
        day = Moves.once({x: days.returns[x][0, n] for x in inputs}, days.days[0, n])
        growths[n], moves[n] = np.sum(instrument.growth(day)), np.sum(instrument.move(day))
        instrument = instrument.after(day)
        later.append(instrument)
    return growths, moves, later


def _held(positions: Positions, series: _Returns, first: int) -> Held:
    """Each date's holdings are those at its close, and are left untouched until the next."""
    assert positions.history is not None
    days, names = series.days, positions.history.columns
    closes = days.tz_localize(None).normalize().searchsorted(positions.history.index, "right") - 1
    closes, elapsed = np.maximum(closes, first), np.diff(clock(days))
    values = np.zeros((len(days), len(names)))
    each: list[Instruments] = []
    actual: dict[str, dict[int, float]] = {}  # the moves of those whose terms may change
    every: dict[str, Instrument] = {}
    stops = [*closes[1:], len(days)]
    spans = [x for x in zip(positions.history.index, closes, stops, strict=True) if x[1] < x[2]]
    books = [series.pricing.holdings(positions.on(x), days[y], series.found) for x, y, _ in spans]
    for (_, start, stop), holdings, following in zip(spans, books, [*books[1:], None], strict=True):
        every |= holdings.instruments
        steps = slice(start, min(stop, len(days) - 1))
        returns = {
            x: np.nan_to_num(series[x][None, steps]) for x in inputs_of(holdings.instruments)
        }
        by_close = [dict(holdings.instruments) for _ in range(start, stop)]
        for name, instrument in holdings.instruments.items():
            growths, moves, later = _day_by_day(instrument, Moves(returns, elapsed[None, steps]))
            grown = holdings.values[name] * np.r_[1, growths.cumprod()]
            values[start:stop, names.get_loc(name)] = grown[: stop - start]
            if later and following:  # the next holdings may have an option's real price
                ratio = repricing(later[-1], following.instruments.get(name), moves[-1])
                if ratio is not None and not np.isnan(ratio):
                    moves[-1] = (1 + moves[-1]) * ratio - 1
            if name in positions.terms:
                actual.setdefault(name, {}).update(enumerate(moves, start))
            for instruments, aged in zip(by_close[1:], later, strict=False):
                instruments[name] = aged
        each += by_close
    table = daily_moves(every, series, days)
    for name, by_day in actual.items():
        table.iloc[list(by_day), table.columns.get_loc(name)] = list(by_day.values())
    held = pd.DataFrame(values[closes[0] :], days[closes[0] :], names)[table.columns]
    changed = np.isin(np.arange(closes[0], len(days)), closes)
    return Held(table.iloc[first:], held, changed, each)


def revalue(
    positions: Positions,
    pricing: Pricing,
    span: tuple[str | None, str | None] = (None, None),
    calendar: str | None = None,
) -> Book:
    positions = positions.as_of(span[1])
    if not positions.amounts.any():
        raise InputError("Every position is zero, so the book has no risk to measure.")
    latest = positions if positions.history is None else positions.on(positions.history.index[-1])
    current, ever = (pricing.series_behind(x) for x in (latest, positions))
    pricing.market.check([*ever, *(pricing.proxies[x] for x in ever if x in pricing.proxies)])
    found = Remarks(excused=set(ever) - set(current))
    days = _days(current, pricing, span, calendar, found)
    if positions.history is not None and not isinstance(days, pd.DatetimeIndex):
        raise InputError("Holdings by date need prices with dates.")
    series = _Returns(pricing, days, found)
    today = pricing.holdings(latest, days[-1], found)
    moves = daily_moves(today.instruments, series, days)
    first = _first_day(moves.to_numpy(), list(moves), days, found)
    held = None
    if positions.history is not None:
        held = _held(positions, series, first)
        today = held.at(-1)
        moves = daily_moves(today.instruments, series, days)
        found.notes.append(
            f"The holdings are given on {len(positions.history):,} dates. Today's are those of "
            f"{show(positions.history.index[-1])}, left untouched."
        )
    dated = latest.dated
    if (
        dated is None
        or not isinstance(last := days[-1], pd.Timestamp)
        or dated >= last.tz_localize(None).normalize()
    ):
        dated = None
    elif held is None:
        found.notes.append(f"The holdings are of {show(dated)}, and the prices of {show(last)}.")
    if np.abs(moves.fillna(0.0) @ today.values).max() <= 1e-10 * today.values.abs().sum():
        raise InputError("The book's value never changes: its positions cancel, or do not move.")
    found.notes += pricing.notes_on_rates(positions.amounts.index, days[-1])
    found.doubts += _doubts_of_prices(pricing)
    if found.carried:
        counts = [f"{name} on {count:,}" for name, count in found.carried.items()]
        found.notes.append(
            f"A closed market keeps its last price: {listed(counts, 8)} of the days."
        )
    readings = {**pricing.market.notes, **pricing.rates.series.notes}
    notes = [*positions.notes, *found.notes, *(f"{x}: {note}" for x, note in readings.items())]
    return Book(
        today,
        {name: x[first:] for name, x in series.items()},
        moves.iloc[first:],
        days[first],
        tuple(dict.fromkeys(notes)),
        tuple(dict.fromkeys(found.doubts)),
        held,
        dated,
    )


def _first_day(moves: np.ndarray, names: list[str], days: pd.Index, found: Remarks) -> int:
    """The first on which any position moves. The younger ones are named in a note."""
    lacking = np.isnan(moves).sum(axis=0)
    moving = np.nan_to_num(moves).any(axis=0)
    first, last = int(lacking[moving].min() if moving.any() else 0), int(lacking.max())
    if len(moves) - first < FEWEST_TO_FIT:
        raise InputError(
            f"The positions have {len(moves) - first} returns, where at least {FEWEST_TO_FIT} are "
            "needed. Give earlier prices."
        )
    late = [name for name, count in zip(names, lacking, strict=True) if count == last]
    if last >= len(moves) - 1:
        raise InputError(f"{listed(late)} has too few prices by {show(days[-1])}. Give more.")
    if last > first:
        found.notes.append(
            f"The history of {listed(late)} starts on {show(days[last])}. The others keep theirs."
        )
    return first


def _doubts_of_prices(pricing: Pricing) -> list[Doubt]:
    said = pricing.market.doubts | pricing.rates.series.doubts
    return [doubt.about(name) for name, each in said.items() for doubt in each]


def with_trade(book: Book, pricing: Pricing, trade: Positions) -> tuple[Holdings, list[Doubt]]:
    """The holdings after a trade, with the new names last, and the doubts about those."""
    found, today = Remarks(), book.today
    is_held = trade.amounts.index.isin(today.values.index)
    new = replace(trade, amounts=trade.amounts[~is_held])
    pricing.market.check(pricing.series_behind(new))
    added = pricing.holdings(new, book.closes[-1], found)
    daily_moves(added.instruments, _Returns(pricing, book.closes, found), book.closes)  # a check
    for name in new.amounts.index:
        found.doubts += [x.about(name) for x in pricing.market.doubts.get(name, ())]
    more = trade.amounts[is_held]
    if trade.kind == "quantities":
        more = more * [pricing.price_of_held(x, today, book.closes[-1]) for x in more.index]
    values = today.values + more.reindex(today.values.index, fill_value=0.0)
    after = pd.concat([values, added.values]) if len(added.values) else values
    return Holdings(after, {**today.instruments, **added.instruments}), found.doubts
