"""Today's positions over the history: on one calendar, and in one currency."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.calendars import check_calendar, sessions, trades_at_weekends
from ..data.dates import period_of, select_dates, show, step_in_days
from ..data.series import FEWEST_TO_FIT
from ..doubts.doubt import Doubt
from ..errors import InputError, listed
from ..risk.levels import money_lost
from .currencies import Rates, in_whole_units, on_day
from .histories import Histories
from .positions import Positions

LONGEST_CLOSURE = 10  # of the book's days. China's new year takes up to eight.
_FEWEST_BESIDE_PROXY = 20


@dataclass(frozen=True, eq=False)
class Held:
    """All that was ever held."""

    moves: pd.DataFrame
    values: pd.DataFrame  # at each close, from the first holdings on
    changed: np.ndarray  # whether such a close has new holdings


@dataclass(frozen=True, eq=False)
class Book:
    values: pd.Series  # today's, in the book's currency
    moves: (
        pd.DataFrame
    )  # each position's simple return in that currency, by date; NaN before its first
    origin: object  # the date of the prices that the first return starts from
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    kinds: Mapping[str, str] = field(default_factory=dict)  # "cash" or "future", by name
    held: Held | None = None  # if the holdings change by date

    @property
    def net(self) -> float:
        """What the book is worth. A future adds exposure, and no value."""
        return float(self.values[[self.kinds.get(x) != "future" for x in self.values.index]].sum())

    @property
    def all_moves(self) -> pd.DataFrame:
        """With those of the positions that have been sold."""
        return self.moves if self.held is None else self.held.moves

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
        gross = float(self.values.abs().sum())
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


@dataclass(frozen=True)
class Pricing:
    """Where prices come from, and how they are brought into the book's currency."""

    market: Histories
    rates: Rates
    currency: str
    currencies: Mapping[str, str]
    proxies: Mapping[str, str]
    cash: frozenset[str] = frozenset()
    units: Mapping[str, float] = field(default_factory=dict)

    def rate(self, name: str, currency: str | None = None) -> tuple[pd.Series | float, str]:
        """What a unit of the name's currency costs in the book's, and where that was found."""
        own = currency or self.currencies.get(name, self.currency)
        return (1.0, "") if own == self.currency else self.rates.required(own, self.currency, name)

    def pair(self, name: str) -> str:
        """The exchange rate that a name moves with, such as EURUSD, or "" for none."""
        own, base = (in_whole_units(x)[0] for x in (self.currencies.get(name, ""), self.currency))
        return "" if own in ("", base) else own + base

    def legs(self, name: str) -> tuple[str, ...]:
        """The series whose log returns add up to a position's."""
        return tuple(filter(None, ["" if name in self.cash else name, self.pair(name)]))

    def level(self, name: str, day: object) -> float:
        """In the book's currency, up to a factor. NaN before there is one."""
        local = 1.0 if name in self.cash else on_day(self.market.mended(name), day)
        return local * on_day(self.rate(name)[0], day)

    def price(self, name: str, day: object) -> float:
        """What one held is worth in the book's currency."""
        local = 1.0 if name in self.cash else on_day(self.market.quoted(name), day)
        return local * on_day(self.rate(name)[0], day) * self.units.get(name, 1.0)


def _on_days(name: str, prices: pd.Series, days: pd.Index, found: Remarks) -> np.ndarray:
    """The last known price on each of the days. NaN before the first."""
    if prices.index.equals(days):
        return prices.to_numpy()
    if isinstance(prices.index, pd.DatetimeIndex) != isinstance(days, pd.DatetimeIndex):
        raise InputError(f"{name} cannot be matched with the others: give dates for all or none.")
    rows = prices.index.searchsorted(days, side="right") - 1
    fresh = np.diff(rows, prepend=-1) > 0
    positions = np.arange(len(days))
    ages = np.where(rows >= 0, positions - np.maximum.accumulate(positions * fresh), 0)
    if name in found.excused:
        return np.where(rows >= 0, prices.to_numpy()[rows], np.nan)
    if count := int(np.count_nonzero(ages)):
        found.carried[name] = count
    if fresh.sum() > 1:  # a series that is priced seldom is not late until its next price is due
        usual = int(np.median(np.diff(np.flatnonzero(fresh))[-_RECENT:]))
        ages = np.maximum(ages - (usual + usual // 5 if usual > 1 else 0), 0)
    if ages[-1] > LONGEST_CLOSURE:
        raise InputError(
            f"The prices of {name} end on {show(prices.index[rows[-1]])}, and the book's on "
            f"{show(days[-1])}. Bring them up to date, remove the position, or set end (--end)."
        )
    if ages[-1]:
        found.doubts.append(Doubt("no_last_price", name=name, last=show(prices.index[rows[-1]])))
    if ages.max() > LONGEST_CLOSURE:
        last = show(days[ages.argmax()])
        found.doubts.append(Doubt("long_closure", name=name, days=ages.max(), last=last))
    return np.where(rows >= 0, prices.to_numpy()[rows], np.nan)


def _converted(name: str, pricing: Pricing, days: pd.Index, found: Remarks) -> np.ndarray:
    is_cash = name in pricing.cash
    local = (
        np.ones(len(days)) if is_cash else _on_days(name, pricing.market.mended(name), days, found)
    )
    rate, source = pricing.rate(name)
    if isinstance(rate, float):
        return local * rate
    own = pricing.currencies[name]
    rates = _on_days(f"the rate of {own}", rate, days, found)
    found.notes.append(
        f"1 {own} is {rates[-1]:.5g} {pricing.currency} on {show(days[-1])}, from {source}."
    )
    return local * rates


def _log_moves(name: str, pricing: Pricing, days: pd.Index, found: Remarks) -> np.ndarray:
    own = np.diff(np.log(_converted(name, pricing, days, found)))
    lacking = np.isnan(own)
    if name not in pricing.proxies or not lacking.any():
        return own
    proxy = pricing.proxies[name]
    other = np.diff(np.log(_converted(proxy, pricing, days, found)))
    both = ~lacking & ~np.isnan(other)
    if both.sum() < _FEWEST_BESIDE_PROXY or not other[both].std():
        raise InputError(
            f"{name} and its proxy {proxy} need {_FEWEST_BESIDE_PROXY} days of moves in common to "
            f"compare their volatilities, and have {both.sum()}. Hold the proxy in its place."
        )
    ratio = own[both].std() / other[both].std()
    together = np.corrcoef(own[both], other[both])[0, 1] if ratio else 0.0
    last = show(days[lacking.sum()])
    found.doubts.append(
        Doubt("proxy", name=name, proxy=proxy, last=last, ratio=ratio, correlation=together)
    )
    return np.where(lacking, ratio * other, own)


def _values(positions: Positions, amounts: pd.Series, pricing: Pricing, day: object) -> pd.Series:
    """The `amounts` of some positions as values on a day, in the book's currency."""
    amounts = amounts.rename("value")
    for name in amounts.index[amounts != 0]:
        if positions.kind == "quantities":
            amounts[name] *= pricing.price(name, day)
        elif name in positions.stated_in:
            amounts[name] *= on_day(pricing.rate(name, positions.stated_in[name])[0], day)
    if amounts.hasnans:
        name = amounts.index[amounts.isna()][0]
        raise InputError(f"{name} has no price, or no exchange rate, by {show(day)}.")
    return amounts


def _days(
    positions: Positions,
    pricing: Pricing,
    span: tuple[str | None, str | None],
    calendar: str | None,
    found: Remarks,
) -> pd.Index:
    indexes = {}
    for name in positions.amounts.index.difference([*pricing.cash, *found.excused], sort=False):
        index = pricing.market.mended(name).index
        if name in pricing.proxies:
            index = index.union(pricing.market.mended(pricing.proxies[name]).loc[: index[0]].index)
        indexes[name] = index
    if not indexes:
        rates = {name: pricing.rate(name)[0] for name in pricing.cash}
        indexes = {name: x.index for name, x in rates.items() if isinstance(x, pd.Series)}
    if not indexes:
        raise InputError("The book holds only cash in its own currency, so it has no risk.")
    return book_days(indexes, span, calendar, found)


def _held(positions: Positions, pricing: Pricing, moves: pd.DataFrame, days: pd.Index) -> Held:
    """Each date's holdings are those at its close, and are left untouched until the next."""
    assert positions.history is not None
    if not isinstance(days, pd.DatetimeIndex):
        raise InputError("Holdings by date need prices with dates.")
    growth = np.vstack([np.ones(moves.shape[1]), (1 + moves.fillna(0.0)).cumprod()])
    values = np.full(growth.shape, np.nan)
    closes = days.tz_localize(None).normalize().searchsorted(positions.history.index, "right") - 1
    for close, (_, amounts) in zip(
        np.maximum(closes, 0), positions.history.iterrows(), strict=True
    ):
        start = _values(positions, amounts, pricing, days[close]).to_numpy()
        values[close:] = start * growth[close:] / growth[close]
    first = max(closes[0], 0)
    table = pd.DataFrame(values[first:], days[first:], moves.columns)
    return Held(moves, table, np.isin(np.arange(first, len(days)), [first, *closes]))


def revalue(
    positions: Positions,
    pricing: Pricing,
    span: tuple[str | None, str | None] = (None, None),
    calendar: str | None = None,
) -> Book:
    positions = positions.as_of(span[1])
    names = list(positions.amounts.index)
    priced = [x for x in names if x not in pricing.cash]
    pricing.market.check([*priced, *(pricing.proxies[x] for x in names if x in pricing.proxies)])
    if not positions.amounts.any():
        raise InputError("Every position is zero, so the book has no risk to measure.")
    sold = [] if positions.history is None else [x for x in names if not positions.amounts[x]]
    found = Remarks(excused=set(sold))
    days = _days(positions, pricing, span, calendar, found)
    logs = np.column_stack([_log_moves(name, pricing, days, found) for name in names])
    first = _first_day(logs, names, days, found)
    moves = pd.DataFrame(np.expm1(logs[first:]), days[first + 1 :], positions.amounts.index)
    days = days[first:]
    held = None
    if positions.history is None:
        values = _values(positions, positions.amounts, pricing, days[-1])
    else:
        held = _held(positions, pricing, moves, days)
        values, moves = held.values.iloc[-1].drop(sold).rename("value"), moves.drop(columns=sold)
        found.notes.append(
            f"The holdings are given on {len(positions.history):,} dates. Today's are those of "
            f"{show(positions.history.index[-1])}, left untouched."
        )
    if np.abs(moves.fillna(0.0) @ values).max() <= 1e-10 * values.abs().sum():
        raise InputError("The book's value never changes: its positions cancel, or do not move.")
    found.doubts += _doubts_of_prices(pricing)
    if found.carried:
        counts = [f"{name} on {count:,}" for name, count in found.carried.items()]
        found.notes.append(
            f"A closed market keeps its last price: {listed(counts, 8)} of the days."
        )
    readings = {**pricing.market.notes, **pricing.rates.series.notes}
    notes = [*positions.notes, *found.notes, *(f"{x}: {note}" for x, note in readings.items())]
    doubts = tuple(dict.fromkeys(found.doubts))
    kinds = dict.fromkeys(pricing.cash, "cash") | dict.fromkeys(positions.futures, "future")
    return Book(values, moves, days[0], tuple(dict.fromkeys(notes)), doubts, kinds, held)


def _first_day(logs: np.ndarray, names: list[str], days: pd.Index, found: Remarks) -> int:
    """The first on which any position moves. The younger ones are named in a note."""
    lacking = np.isnan(logs).sum(axis=0)
    moving = np.nan_to_num(logs).any(axis=0)
    first, last = int(lacking[moving].min() if moving.any() else 0), int(lacking.max())
    if len(logs) - first < FEWEST_TO_FIT:
        raise InputError(
            f"The positions have {len(logs) - first} returns, where at least {FEWEST_TO_FIT} are "
            "needed. Give earlier prices."
        )
    late = [name for name, count in zip(names, lacking, strict=True) if count == last]
    if last >= len(logs) - 1:
        raise InputError(f"{listed(late)} has too few prices by {show(days[-1])}. Give more.")
    if last > first:
        found.notes.append(
            f"The history of {listed(late)} starts on {show(days[last])}. The others keep theirs."
        )
    return first


def _doubts_of_prices(pricing: Pricing) -> list[Doubt]:
    said = pricing.market.doubts | pricing.rates.series.doubts
    return [doubt.about(name) for name, each in said.items() for doubt in each]


def with_trade(book: Book, pricing: Pricing, trade: Positions) -> tuple[pd.Series, list[Doubt]]:
    """The values after a trade, with the new names last, and the doubts about those."""
    found = Remarks()
    days = book.moves.index.insert(0, book.origin)
    new = trade.amounts.index.difference(book.values.index)
    pricing.market.check([x for x in new if x not in pricing.cash])
    for name in new:
        _converted(name, pricing, days, found)  # which refuses prices that end early
        found.doubts += [x.about(name) for x in pricing.market.doubts.get(name, ())]
    after = book.values.add(_values(trade, trade.amounts, pricing, days[-1]), fill_value=0)
    return after[[*book.values.index, *new]], found.doubts


_RECENT = 250  # prices, by which a series' frequency is told


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    excused: set[str] = field(default_factory=set)  # names whose prices may have gaps
    carried: dict[str, int] = field(default_factory=dict)  # by name: days with an old price


def book_days(
    indexes: Mapping[str, pd.Index],
    span: tuple[str | None, str | None],
    calendar: str | None,
    found: Remarks,
) -> pd.Index:
    """An exchange's sessions, or the days on which at least half of the positions have a price.

    Positions that are priced less often than the others, or at weekends too, have no say.
    """
    if len({(type(x) is pd.DatetimeIndex, not getattr(x, "tz", 0)) for x in indexes.values()}) > 1:
        raise InputError(
            "The prices cannot be matched: give dates, and time zones, for all or none."
        )
    alike: dict[bytes, list[str]] = {}  # thousands of series have few different calendars
    for name, index in indexes.items():
        alike.setdefault(np.asarray(getattr(index, "asi8", index)).tobytes(), []).append(name)
    voters = [(indexes[names[0]], names) for names in alike.values()]
    steps = [step_in_days(index[-_RECENT:]) for index, _ in voters]
    finest = voters[int(np.argmin(steps))][0]
    for (index, names), step in zip(voters, steps, strict=True):
        if step >= 2 * min(steps):
            own, usual = (period_of(x[-_RECENT:]) for x in (index, finest))
            found.notes.append(
                f"The prices of {listed(names)} come once a {own}, and the book's once a {usual}."
            )
    voters = [x for x, step in zip(voters, steps, strict=True) if step < 2 * min(steps)]
    if on_weekdays := [x for x in voters if not trades_at_weekends(x[0])]:
        if len(on_weekdays) < len(voters):
            found.notes.append("What moves at a weekend counts towards the next trading day.")
        voters = on_weekdays
    days = voters[0][0].append([index for index, _ in voters[1:]]).unique().sort_values()
    chosen = select_dates(pd.Series(np.arange(len(days)), days), *span)
    days = days[max(chosen.iloc[0] - 1, 0) : chosen.iloc[-1] + 1]  # a return needs the day before
    if (exchange := check_calendar(calendar, days)) is not None:
        if min(steps) != 1:
            raise InputError("A book's calendar is for daily prices. Leave it out.")
        found.notes.append(f"The book's days are the sessions of {exchange}.")
        return sessions(exchange, days[0], days[-1]).rename(days.name).as_unit(days.unit)
    traded = sum(len(names) * days.isin(index) for index, names in voters)
    quoted = sum(len(names) * (days >= index[0]) for index, names in voters)
    kept = np.asarray(traded >= quoted / 2)
    last = np.flatnonzero(kept)[-1]
    if len(alike) > 1:
        merged = list(map(show, days[:last][~kept[:last]]))
        rest = f" The moves of {len(merged):,} others count towards the next ({listed(merged, 3)})."
        found.notes.append(
            "The book's days are those on which at least half of its positions have a price."
            + (rest if merged else "")
        )
    if last < len(days) - 1:
        found.doubts.append(Doubt("book_ends_early", last=show(days[last]), latest=show(days[-1])))
    return days[kept]
