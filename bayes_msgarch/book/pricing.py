"""From what is held to its instruments and their values, at the market's prices."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ..data.dates import show, step_in_days, wall_clock
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .currencies import Rates, in_whole_units, is_code, on_day
from .days import Remarks
from .histories import Histories
from .instruments import (
    CALL,
    CASH,
    INVERSE,
    PUT,
    Bond,
    Instrument,
    Instruments,
    Moves,
    Option,
    Priced,
    expiring_within,
    inputs_of,
    legs_of,
    options_in,
    repricing,
    volatility_of,
    yields_in,
)
from .positions import Positions, Terms

SIDES = ("long", "short", "net", "gross")
# A threshold GARCH, as stock indices have it: the weights of a move, of a fall and of the past.
_ALPHA, _GAMMA, _BETA = 0.02, 0.09, 0.93
_MEAN_SIZE = 0.8  # of a return, in standard deviations
_HIGHEST_DECIMAL = 3.0  # a volatility above this is in percent
_FARTHEST_STRIKE = 20  # times the price
_PRICE_SLACK = 0.03  # of the underlying's, as quotes are of different moments
_PRICES_AGREE = 0.2
_SAME_VALUE = 0.002


@dataclass(frozen=True, eq=False)
class Holdings:
    """Some positions at one close."""

    values: pd.Series  # in the book's currency. A future has its exposure here.
    instruments: Instruments  # in the same order

    def _times(self, name: str) -> pd.Series:
        return self.values * [getattr(x, name) for x in self.instruments.values()] + 0.0

    @property
    def worth(self) -> pd.Series:
        return self._times("worth")

    @property
    def exposures(self) -> pd.Series:
        """An option counts by its delta, and cash only if it is foreign."""
        return self._times("exposure")

    @property
    def gross(self) -> float:
        """An option counts with the value of its underlying, since its own may be nearly 0."""
        return float(self._times("size").abs().sum())

    def profits(self, moves: Moves) -> pd.Series:
        return self.values * [np.sum(x.move(moves)) for x in self.instruments.values()]

    def is_like(self, other: Holdings) -> bool:
        """Whether no trade lies between the two, but for rounding and the drift of a bond."""
        own, theirs = self.values.align(other.values, fill_value=0.0)
        return bool(np.allclose(own, theirs, _SAME_VALUE, 0.01))

    def after(self, moves: Moves) -> Holdings:
        values = self.values * [np.sum(x.growth(moves)) for x in self.instruments.values()]
        return Holdings(values, {name: x.after(moves) for name, x in self.instruments.items()})


def exposures_by_side(exposures: pd.Series) -> dict[str, float]:
    long, short = float(exposures.clip(lower=0).sum()), float(exposures.clip(upper=0).sum())
    return dict(zip(SIDES, (long, short, long + short, long - short), strict=True))


def past_volatility(prices: pd.Series) -> pd.Series:
    """The next step's volatility at each close, from fixed weights, for where there is no fit."""
    returns = np.diff(np.log(prices.to_numpy()))
    sizes = np.abs(returns)
    # The first days have no past, so the days after them stand in.
    start = max(sizes[:50].mean(), 1e-6) / _MEAN_SIZE
    usual = (50 * start + np.cumsum(sizes) / _MEAN_SIZE) / (51 + np.arange(len(sizes)))
    left = 1 - _BETA - _MEAN_SIZE * (_ALPHA + _GAMMA / 2)
    news = left * usual + sizes * (_ALPHA + _GAMMA * (returns < 0))
    return pd.Series(lfilter([1], [1, -_BETA], np.r_[start, news]), prices.index)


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
    terms: Mapping[str, Terms] = field(default_factory=dict)  # today's

    # Series

    def rate(self, name: str, currency: str | None = None) -> tuple[pd.Series | float, str]:
        """What a unit of the name's currency costs in the book's, and where that was found."""
        own = currency or self.currencies.get(name, self.currency)
        return (1.0, "") if own == self.currency else self.rates.required(own, self.currency, name)

    def pair(self, name: str) -> str:
        """The exchange rate that a name moves with, such as EURUSD, or "" for none."""
        own, base = (in_whole_units(x)[0] for x in (self.currencies.get(name, ""), self.currency))
        return "" if own in ("", base) else own + base

    @cached_property
    def _pairs(self) -> dict[str, str]:
        """For each exchange rate in use, a name that moves with it."""
        return {self.pair(name): name for name in reversed(list(self.currencies))}

    def is_rate(self, series: str) -> bool:
        is_pair = is_code(series[:3]) and series[3:] == in_whole_units(self.currency)[0]
        return series in self._pairs or (is_pair and self.market.find(series) is None)

    def source_of(self, series: str) -> str:
        """The series that this one is derived from, or else itself."""
        source = series.removeprefix(INVERSE).removesuffix(volatility_of(""))
        return series if source == series or self.market.find(series, exactly=True) else source

    def levels(self, series: str) -> pd.Series:
        """The history of any series that an instrument depends on."""
        if self.is_rate(series):
            name = self._pairs.get(series, series)
            return self.rate(name, self.currencies.get(name, series[:3]))[0]
        if (source := self.source_of(series)) == series:
            return self.market.mended(series)
        levels = self.levels(source)
        return 1 / levels if series.startswith(INVERSE) else past_volatility(levels)

    def series_behind(self, positions: Positions) -> list[str]:
        """The names among the prices that some positions need, but for exchange rates."""
        each = [x.names for _, x in positions.all_terms()]
        each += [(x,) for x in positions.amounts.index if x not in positions.terms]
        return list(dict.fromkeys(x for names in each for x in names if x not in self.cash))

    def moves_between(self, instruments: Instruments, first: Any, last: Any) -> Moves:
        """What happened from one close to another. A series that had no price yet has NaN."""
        is_dated = isinstance(first, pd.Timestamp)
        span = float((last - first) / (pd.Timedelta(days=1) if is_dated else 1))
        ends = sorted({x.days for x in options_in(instruments) if x.days < span})
        stops = [first, *(first + pd.Timedelta(days=x) for x in ends), last]
        early, returns = expiring_within(instruments, span), {}
        for name in inputs_of(instruments):
            levels = self.levels(name)
            at = np.array([on_day(levels, x) for x in (stops if name in early else (first, last))])
            returns[name] = 100 * np.log(at[1:, None] / at[0])
        return Moves(returns, np.array([*ends, span])[:, None])

    def carried(
        self, holdings: Holdings, first: Any, last: Any, later: Holdings | None
    ) -> tuple[Holdings, float]:
        """What earlier holdings have become between two closes, and their profit.

        An option takes its price from the `later` holdings, if they have it.
        """
        for name in yields_in(holdings.instruments):
            self.market.take_as_yield(name)
        moves = self.moves_between(holdings.instruments, first, last)
        if any(np.isnan(x).any() for x in moves.returns.values()):
            raise InputError(f"Some prices start after {show(first)}.")
        still_held = set(legs_of({} if later is None else later.instruments))
        for name in set(legs_of(holdings.instruments)) - still_held:
            if wall_clock(self.levels(name).index)[-1] < last:
                raise InputError(f"The prices of {name} end before {show(last)}.")
        untouched, profit = holdings.after(moves), float(holdings.profits(moves).sum())
        values, instruments = untouched.values.copy(), dict(untouched.instruments)
        for name, own in holdings.instruments.items():
            stated = None if later is None else later.instruments.get(name)
            ratio = repricing(instruments[name], stated, np.sum(own.gain(moves)))
            if ratio is None or stated is None:
                continue
            if math.isnan(ratio):
                warn([Doubt("option_unmoved", name=name, first=show(first), last=show(last))])
                continue
            profit += values[name] * (ratio - 1)
            values[name], instruments[name] = values[name] * ratio, stated
        return Holdings(values, instruments), profit

    def notes_on_rates(self, names: Iterable[str], day: Any) -> list[str]:
        notes = []
        for own, name in {self.currencies[x]: x for x in names if self.pair(x)}.items():
            rates, source = self.rate(name)
            rate = f"{on_day(rates, day):.5g} {self.currency}"
            notes.append(f"1 {own} is {rate} on {show(day)}, from {source}.")
        return notes

    # Positions

    def holdings(self, positions: Positions, day: Any, found: Remarks) -> Holdings:
        """The `positions` at the close of a day."""
        values, instruments = positions.amounts.rename("value").to_dict(), {}
        for name, amount in values.items():
            terms = positions.terms.get(name)
            is_counted = positions.kind == "quantities" if terms is None else terms.is_counted
            if terms is not None and terms.kind in (CALL, PUT):
                instruments[name], price = self._option(name, terms, day, found)
            else:
                instruments[name] = self._linear(name, terms)
                price = self._price(name, instruments[name], day) if amount and is_counted else 1.0
            if amount and is_counted:
                values[name] *= price * on_day(self.rate(name)[0], day)
            elif amount and name in positions.stated_in:
                values[name] *= on_day(self.rate(name, positions.stated_in[name])[0], day)
            if math.isnan(values[name]):
                raise InputError(f"{name} has no price, or no exchange rate, by {show(day)}.")
        series = pd.Series(values, dtype=float, name="value").rename_axis("position")
        return Holdings(series, instruments)

    def _price(self, name: str, instrument: Instrument, day: Any) -> float:
        """What one held is worth, in its own currency."""
        if not isinstance(instrument, Priced):
            return 1.0
        return on_day(self.market.quoted(instrument.underlying), day) * self.units.get(name, 1.0)

    def price_of_held(self, name: str, today: Holdings, day: Any) -> float:
        """What one more share or contract would add to a position's value."""
        instrument, terms = today.instruments[name], self.terms.get(name)
        if isinstance(instrument, Option):
            price = instrument.price * on_day(self.market.quoted(instrument.underlying), day)
        else:
            price = self._price(name, instrument, day)
        size = 1.0 if terms is None else terms.multiplier
        if isinstance(instrument, Bond) or math.isnan(size):
            raise InputError(f"What one of {name} is worth is not known. Give the trade's value.")
        return price * size * on_day(self.rate(name)[0], day)

    def _linear(self, name: str, terms: Terms | None) -> Instrument:
        rate = self.pair(name)
        if name in self.cash:
            return Instrument(kind=CASH if terms is None else terms.kind, rate=rate)
        if terms is None:
            return Priced(rate=rate, underlying=self._priced(name, name))
        common: dict[str, Any] = {"kind": terms.kind, "rate": rate, "worth": terms.worth}
        if math.isnan(terms.duration):
            return Priced(underlying=self._priced(name, terms.series[0]), **common)
        for series in terms.series:
            self.market.take_as_yield(series)
        return Bond(
            yields=terms.series, duration=terms.duration, convexity=terms.convexity, **common
        )

    def _priced(self, name: str, series: str) -> str:
        if not self.is_rate(series) and self.market.is_yield(series):
            what = "It" if series == name else f"Its series {series}"
            raise InputError(
                f"{name} cannot be valued. {what} is a yield or a spread, and no price. Give the "
                "position in a file with a column called duration."
            )
        return series

    def _option(
        self, name: str, terms: Terms, day: Any, found: Remarks
    ) -> tuple[Instrument, float]:
        """The instrument and its price. Its volatility is that of the day of the holdings."""
        if not isinstance(day, pd.Timestamp):
            raise InputError(f"{name} is an option, so it needs prices with dates.")
        underlying = self._priced(name, terms.series[0])
        today = day.tz_localize(None).normalize()
        stated = min(today, terms.dated or today, terms.expiry)
        close = day - (today - stated)
        spot = on_day(self.market.quoted(underlying), close)
        if math.isnan(spot):
            raise InputError(f"{underlying} has no price by {show(stated)}, which {name} needs.")
        if not 1 / _FARTHEST_STRIKE < terms.strike / spot < _FARTHEST_STRIKE:
            raise InputError(
                f"{name} has a strike of {terms.strike:g}, and {underlying} a price of {spot:g}. "
                "Give both in one unit."
            )
        option = Option(
            kind=terms.kind,
            rate=self.pair(name),
            underlying=underlying,
            strike=terms.strike / spot,
            contract=f"{terms.strike:.10g} {show(terms.expiry)}",
            days=(terms.expiry - stated).days,
            volatility=self._volatility(terms, close),
            implied=terms.implied,
            interest=terms.interest,
            dividend=terms.dividend,
        )
        if terms.expiry < today:
            found.doubts.append(Doubt("expired", name=name, expiry=show(terms.expiry)))
        if option.days == 0:
            return Instrument(rate=option.rate), option.price * spot
        if not math.isnan(terms.price):
            option = _at_its_price(name, option, terms, spot, found)
        if stated == today:
            return option, option.price * spot
        since = self.moves_between({name: option}, close, day)
        return option.after(since), option.price * spot * (1 + option.gain(since).item())

    def _volatility(self, terms: Terms, day: pd.Timestamp) -> float:
        """An option's, unless its price tells."""
        if not math.isnan(terms.volatility):
            return terms.volatility
        if terms.implied:
            levels = self.market.prices(terms.implied, mended=True)
            if math.isnan(level := on_day(levels, day)):
                raise InputError(f"{terms.implied} has no value by {show(day)}.")
            return level / 100 if levels.median() > _HIGHEST_DECIMAL else level
        return on_day(self._yearly_volatilities(terms.series[0]), day)

    @cached_property
    def _known_volatilities(self) -> dict[str, pd.Series]:
        return {}

    def _yearly_volatilities(self, series: str) -> pd.Series:
        if series not in self._known_volatilities:
            by_step = self.levels(volatility_of(series))
            self._known_volatilities[series] = by_step * math.sqrt(
                252 / step_in_days(by_step.index)
            )
        return self._known_volatilities[series]


def _at_its_price(name: str, option: Option, terms: Terms, spot: float, found: Remarks) -> Option:
    price = terms.price / spot
    if not math.isnan(terms.volatility):
        if abs(option.price - price) > _PRICES_AGREE * price + _PRICE_SLACK / 30:
            known = option.price * spot
            found.doubts.append(Doubt("option_price", name=name, stated=terms.price, known=known))
        return option
    least, most = option.price_bounds()
    if least * (1 + 1e-6) < price < most:
        return option.at_price(price)
    if price >= most or price < least - _PRICE_SLACK:
        bound = f"at most {most * spot:,.6g}" if price >= most else f"at least {least * spot:,.6g}"
        raise InputError(
            f"{name} has a price of {terms.price:,.6g}, but with {option.underlying} at "
            f"{spot:,.6g} it is worth {bound}. Check its price, its strike and the holdings' date. "
            "If it is on a future, as options on VIX are, give that future as its underlying."
        )
    found.notes.append(
        f"The price of {name} has no time value, so its volatility is that of "
        f"{terms.implied or option.underlying}."
    )
    return option
