"""Today's positions over the history: on one calendar, and in one currency."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ...errors import InputError, listed
from ..dates import select_dates, show
from ..named_prices import NamedPrices
from ..screening import suspect_data
from ..series import FEWEST_TO_FIT
from .positions import Positions

LONGEST_CLOSURE = 10  # of the book's days. China's new year takes up to eight.
_FEWEST_BESIDE_PROXY = 20
_PENCE = ("GBp", "GBX")


@dataclass(frozen=True, eq=False)
class Book:
    values: pd.Series  # today's, in the book's currency
    moves: pd.DataFrame  # each position's simple return in that currency, by date
    origin: object  # the date of the prices that the first return starts from
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    @cached_property
    def profits(self) -> pd.Series:
        return (self.moves @ self.values).rename("profit")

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
        return float(-self.base * np.expm1(percent_return / 100))


@dataclass(frozen=True)
class Pricing:
    """Where prices come from, and how they are brought into the book's currency."""

    market: NamedPrices
    rates: NamedPrices
    currency: str
    currencies: Mapping[str, str]
    proxies: Mapping[str, str]

    def rate(self, name: str) -> tuple[pd.Series, str] | float:
        """What a unit of the name's currency costs in the book's, and where that was found."""
        own = self.currencies.get(name, self.currency)
        if own == self.currency:
            return 1.0
        unit = 0.01 if own in _PENCE else 1.0
        own = "GBP" if own in _PENCE else own.upper()
        base = self.currency.upper()
        if own == base:
            return unit
        spellings = [
            (f"{first}{between}{second}{end}", power)
            for first, second, power in ((own, base, 1), (base, own, -1))
            for between in ("", "/")
            for end in ("", "=X")
        ]
        # Among the prices, a currency's bare code could be a ticker.
        for label, power in spellings + [(own, 1)] * (self.rates is not self.market):
            if self.rates.find(label):
                rate = self.rates.prices(label) ** power
                today = f"1 {own} is {rate.iloc[-1]:.5g} {base} on {show(rate.index[-1])}"
                return unit * rate, f"{today}, from {label}."
        raise InputError(
            f"{name} is in {own}, and there is no exchange rate for it. Add a series called "
            f"{own}{base}, with the price of one {own} in {base}, or one called {base}{own}."
        )


class _Remarks:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.doubts: list[Doubt] = []
        self.carried: dict[str, int] = {}


def _on_days(name: str, prices: pd.Series, days: pd.Index, found: _Remarks) -> np.ndarray:
    """The last known price on each of the days. NaN before the first."""
    if isinstance(prices.index, pd.DatetimeIndex) != isinstance(days, pd.DatetimeIndex):
        raise InputError(f"{name} cannot be matched with the others: give dates for all or none.")
    rows = prices.index.searchsorted(days, side="right") - 1
    fresh = np.diff(rows, prepend=-1) > 0
    positions = np.arange(len(days))
    ages = np.where(rows >= 0, positions - np.maximum.accumulate(positions * fresh), 0)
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
    if count := int(np.count_nonzero(ages)):
        found.carried[name] = count
    return np.where(rows >= 0, prices.to_numpy()[rows], np.nan)


def _converted(name: str, pricing: Pricing, days: pd.Index, found: _Remarks) -> np.ndarray:
    local = _on_days(name, pricing.market.prices(name), days, found)
    rate = pricing.rate(name)
    if isinstance(rate, float):
        return local * rate
    found.notes.append(rate[1])
    return local * _on_days(f"the rate of {pricing.currencies[name]}", rate[0], days, found)


def _log_moves(name: str, pricing: Pricing, days: pd.Index, found: _Remarks) -> np.ndarray:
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


def _all_days(prices: list[pd.Series], start: str | None, end: str | None) -> pd.Index:
    if (
        len({(type(x.index) is pd.DatetimeIndex, not getattr(x.index, "tz", 0)) for x in prices})
        > 1
    ):
        raise InputError(
            "The prices cannot be matched: give dates, and time zones, for all or none."
        )
    days = prices[0].index
    for each in prices[1:]:
        days = days if each.index.equals(days) else days.union(each.index)
    chosen = select_dates(pd.Series(np.arange(len(days)), days), start, end)
    return days[max(chosen.iloc[0] - 1, 0) : chosen.iloc[-1] + 1]  # a return needs the day before


def _trading_days(
    prices: list[pd.Series], sizes: np.ndarray, days: pd.Index, found: _Remarks
) -> pd.Index:
    """The days on which at least half of the book traded. The others would pass for calm days."""
    traded = np.zeros(len(days))
    quoted = np.zeros(len(days))
    for each, size in zip(prices, sizes, strict=True):
        traded += size * (each.index.equals(days) or days.isin(each.index))
        quoted += size * (days >= each.index[0])
    kept = (traded >= quoted / 2) & (traded > 0)
    last = np.flatnonzero(kept)[-1]
    if merged := list(map(show, days[:last][~kept[:last]])):
        found.notes.append(
            f"On {len(merged):,} of the days less than half of the book traded "
            f"({listed(merged, 3)}). Their moves count towards the next day."
        )
    if last < len(days) - 1:
        found.doubts.append(Doubt("book_ends_early", last=show(days[last]), latest=show(days[-1])))
    return days[kept]


def _values(positions: Positions, pricing: Pricing, days: pd.Index) -> pd.Series:
    if positions.kind != "quantities":
        return positions.amounts.rename("value")

    def last_price(name: str) -> float:
        rate = pricing.rate(name)
        factor = rate if isinstance(rate, float) else rate[0].asof(days[-1])
        return float(pricing.market.prices(name).asof(days[-1]) * factor)

    values = positions.amounts * [last_price(name) for name in positions.amounts.index]
    if values.hasnans:
        name = values.index[values.isna()][0]
        raise InputError(f"{name} has no price, or no exchange rate, by {show(days[-1])}.")
    return values.rename("value")


def revalue(
    positions: Positions, pricing: Pricing, start: str | None = None, end: str | None = None
) -> Book:
    names = list(positions.amounts.index)
    pricing.market.check([*names, *(pricing.proxies[x] for x in names if x in pricing.proxies)])
    if not positions.amounts.any():
        raise InputError("Every position is zero, so the book has no risk to measure.")
    found = _Remarks()
    prices = [pricing.market.prices(name) for name in names]
    stand_ins = [
        own.combine_first(pricing.market.prices(pricing.proxies[name]).loc[: own.index[0]])
        if name in pricing.proxies
        else own
        for name, own in zip(names, prices, strict=True)
    ]
    days = _all_days(stand_ins, start, end)
    sizes = _values(positions, pricing, days).abs().to_numpy()
    days = _trading_days(stand_ins, sizes, days, found)
    logs = np.column_stack([_log_moves(name, pricing, days, found) for name in names])
    first = _common_start(logs, names, days, found)
    moves = pd.DataFrame(np.expm1(logs[first:]), days[first + 1 :], positions.amounts.index)
    days = days[first:]
    values = _values(positions, pricing, days)
    if np.abs(moves @ values).max() <= 1e-10 * values.abs().sum():
        raise InputError("The book's value never changes: its positions cancel, or do not move.")
    for name, own in zip(names, prices, strict=True):
        found.doubts += _suspect_prices(name, own.loc[days[0] : days[-1]])
    if found.carried:
        counts = [f"{name} on {count:,}" for name, count in found.carried.items()]
        found.notes.append(
            f"A closed market keeps its last price: {listed(counts, 8)} of the days."
        )
    readings = {**pricing.market.notes, **pricing.rates.notes}
    notes = [*positions.notes, *found.notes, *(f"{x}: {note}" for x, note in readings.items())]
    doubts = tuple(dict.fromkeys(found.doubts))
    return Book(values, moves, days[0], tuple(dict.fromkeys(notes)), doubts)


def _common_start(logs: np.ndarray, names: list[str], days: pd.Index, found: _Remarks) -> int:
    lacking = np.isnan(logs).sum(axis=0)
    first = int(lacking.max())
    late = [name for name, count in zip(names, lacking, strict=True) if count == first]
    doubt = Doubt(
        "short_history", names=late, first=show(days[min(first, len(days) - 1)]), days=first
    )
    if len(logs) - first < FEWEST_TO_FIT:
        cause = f" The history of {listed(late)} is the shortest. {doubt.remedy()}"
        cause *= bool(first > lacking.min())
        raise InputError(
            f"The positions have {len(logs) - first} returns in common, where at least "
            f"{FEWEST_TO_FIT} are needed.{cause}"
        )
    if first > LONGEST_CLOSURE:
        found.doubts.append(doubt)
    elif first:
        found.notes.append(doubt.cause())
    return first


def _suspect_prices(name: str, prices: pd.Series) -> list[Doubt]:
    """Doubts about one position's prices: the book's returns would hide an unadjusted split."""
    returns = pd.Series(100 * np.diff(np.log(prices.to_numpy())), prices.index[1:])
    if not returns.any():  # cash
        return []
    return [doubt.about(name) for doubt in suspect_data(returns)]


def with_trade(
    book: Book, pricing: Pricing, trade: Positions
) -> tuple[pd.DataFrame, pd.Series, list[Doubt]]:
    """The moves of all that is held or traded, on the book's days, and the values after it."""
    found = _Remarks()
    days = book.moves.index.insert(0, book.origin)
    pricing.market.check(list(trade.amounts.index))
    new = {
        name: np.expm1(_log_moves(name, pricing, days, found))
        for name in trade.amounts.index.difference(book.values.index)
    }
    for name, moves in new.items():
        if np.isnan(moves).any():
            raise InputError(
                f"The history of {name} is shorter than the book's. Name a proxy for it, or start "
                "the book later."
            )
        found.doubts += _suspect_prices(name, pricing.market.prices(name).loc[days[0] : days[-1]])
    table = pd.concat([book.moves, pd.DataFrame(new, book.moves.index)], axis=1)
    after = book.values.add(_values(trade, pricing, days), fill_value=0)[table.columns]
    return table, after, found.doubts
