"""What a position is: a value as a function of its series."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from ..system.threads import on_all_cores

STOCK, CASH, FUTURE, FORWARD = "stock", "cash", "future", "forward"
BOND, CALL, PUT, DELTA = "bond", "call", "put", "delta exposure"
INVERSE = "1/"  # before a series' name
YEAR = 365  # days
_TRADING_SHARE = 252 / YEAR
_LEAST_PRICE = 1e-9  # of an option, as a share of its underlying's, so that it has a return
_VOLATILITIES = (0.001, 20.0)
# At this life in days, an implied volatility makes 0.7 of the move of the next day's forecast. That
# gives one month the size of VIX's moves up to 2006, and longer lives the root of time.
_HALF_DAMPED = 60
_CLEAR_GAIN = 0.1  # of an option, which its quoted price would have shown
_BUMP = 0.01  # percent
_WORTH_THREADS = 500_000  # options' values


def volatility_of(series: str) -> str:
    """The name of a series' forecast volatility, which is derived and has no model of its own."""
    return f"{series} volatility"


@dataclass(frozen=True)
class Moves:
    """What becomes of the series, in each of some cases."""

    # By series: its percent log return since the start, by step and case. The last step will do,
    # unless an option on it expires sooner. A yield has its change in percentage points.
    returns: Mapping[str, np.ndarray]
    days: np.ndarray  # the calendar days that have passed, by step and case
    # By series: the variance that its events add within those days, in ordinary days.
    events: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def once(cls, returns: Mapping[str, float], days: float = 0) -> Moves:
        return cls({x: np.array([[y]]) for x, y in returns.items()}, np.array([[days]]))

    def log(self, series: str, after: float = math.inf) -> np.ndarray:
        """A log return at the end, or at the first step by which so many days have passed."""
        returns = self.returns[series]
        if len(returns) == 1 or (self.days[-2] < after).all():
            return returns[-1] / 100
        steps = (self.days[:-1] < after).sum(axis=0, keepdims=True)
        return np.take_along_axis(returns, steps, axis=0)[0] / 100


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """One unit of a position's amount. This one is cash, and the others add their own `gain`."""

    kind: str = CASH
    rate: str = ""  # the exchange rate into the book's currency
    worth: float = 1.0  # the share of the amount that is a value. A future's is only an exposure.

    @property
    def series(self) -> tuple[str, ...]:
        """Those that its `gain` depends on."""
        return ()

    @property
    def legs(self) -> tuple[str, ...]:
        """All its series that need a law."""
        return (*self.series, self.rate) if self.rate else self.series

    @property
    def inputs(self) -> tuple[str, ...]:
        """Its `legs`, and any series that is derived from them."""
        return self.legs

    @property
    def exposure(self) -> float:
        """The amount of its underlying that has the same risk, for small moves."""
        return 1.0 if self.legs else 0.0

    @property
    def size(self) -> float:
        """What it counts for in the gross value."""
        return 1.0

    def gain(self, moves: Moves) -> Any:
        """The simple return in its own currency."""
        return 0.0

    def after(self, moves: Moves) -> Instrument:
        """What it has become after one case."""
        return self

    def move(self, moves: Moves) -> Any:
        """The profit in the book's currency. Only its worth and its gain have currency risk."""
        gain = self.gain(moves)
        if not self.rate:
            return gain
        return gain + (self.worth + gain) * np.expm1(moves.log(self.rate))

    def growth(self, moves: Moves) -> Any:
        """What the amount is multiplied by."""
        return (1 + self.gain(moves)) * (np.exp(moves.log(self.rate)) if self.rate else 1.0)

    @cached_property
    def slopes(self) -> np.ndarray:
        """Of its `move`, on the log return of each of its `legs`."""
        still = dict.fromkeys(self.inputs, np.zeros((1, len(self.legs))))
        bumps = dict(zip(self.legs, _BUMP * np.eye(len(self.legs))[:, None], strict=True))
        moved = self.move(Moves(still | bumps, np.zeros((1, 1))))
        return np.broadcast_to(100 * moved / _BUMP, len(self.legs))


@dataclass(frozen=True, kw_only=True)
class Priced(Instrument):
    """What moves with one price: a share, a fund or a future."""

    kind: str = STOCK
    underlying: str

    @property
    def series(self) -> tuple[str, ...]:
        return (self.underlying,)

    def gain(self, moves: Moves) -> Any:
        return np.expm1(moves.log(self.underlying))


@dataclass(frozen=True, kw_only=True)
class Bond(Instrument):
    """It gains -D y + C y^2 / 2, where y is the change in the sum of its `yields`."""

    kind: str = BOND
    yields: tuple[str, ...]
    duration: float
    convexity: float

    @property
    def series(self) -> tuple[str, ...]:
        return self.yields

    def gain(self, moves: Moves) -> Any:
        change: Any = sum(moves.log(x) for x in self.yields)
        if self.convexity > 0 < self.duration:  # beyond this, the parabola would turn up
            change = np.minimum(change, self.duration / self.convexity)
        return np.maximum(change * (self.convexity / 2 * change - self.duration), -1)


@dataclass(frozen=True, kw_only=True)
class Option(Instrument):
    """A European call or put. Its `strike` and `price` are shares of its underlying's price."""

    underlying: str
    strike: float
    contract: str  # its strike and expiry as they were stated
    days: float  # to its expiry
    volatility: float
    implied: str = ""  # the series that its volatility moves with, if not the underlying's own
    interest: float = 0.0
    dividend: float = 0.0

    @property
    def series(self) -> tuple[str, ...]:
        # An implied volatility grows wilder as it rises, and our models expect that of a fall.
        return (self.underlying, INVERSE + self.implied) if self.implied else (self.underlying,)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.legs if self.implied else (*self.legs, volatility_of(self.underlying))

    @property
    def _sign(self) -> int:
        return 1 if self.kind == CALL else -1

    def _d1(self, log_spot: Any, years: Any, deviation: Any) -> Any:
        drift = (self.interest - self.dividend) * years - math.log(self.strike)
        return (log_spot + drift) / deviation + deviation / 2

    def value(self, log_spot: Any, days: Any, volatility: Any) -> Any:
        """By Black and Scholes (1973) and Merton (1973), with so many `days` left."""
        years, sign = np.maximum(days, 0) / YEAR, self._sign
        deviation = np.maximum(volatility * np.sqrt(years), 1e-12)
        d1 = self._d1(log_spot, years, deviation)
        asset = np.exp(log_spot - self.dividend * years) * special.ndtr(sign * d1)
        paid = self.strike * np.exp(-self.interest * years) * special.ndtr(sign * (d1 - deviation))
        return np.maximum(sign * (asset - paid), 0) + _LEAST_PRICE

    @cached_property
    def price(self) -> float:
        return float(self.value(0.0, self.days, self.volatility))

    @property
    def exposure(self) -> float:
        years = self.days / YEAR
        d1 = self._d1(0.0, years, self.volatility * math.sqrt(years))
        delta = self._sign * math.exp(-self.dividend * years) * special.ndtr(self._sign * d1)
        return float(delta / self.price)

    @property
    def size(self) -> float:
        return 1 / self.price

    def is_like(self, other: Option) -> bool:
        """Whether the two are one contract."""
        own, theirs = ((x.kind, x.underlying, x.contract) for x in (self, other))
        return own == theirs

    def price_bounds(self) -> tuple[float, float]:
        """The prices that any volatility can give."""
        least, most = (float(self.value(0.0, self.days, x)) for x in _VOLATILITIES)
        return least, most

    def at_price(self, price: float) -> Option:
        """With the volatility that a price within the `price_bounds` implies."""
        found = optimize.brentq(lambda x: self.value(0.0, self.days, x) - price, *_VOLATILITIES)
        return replace(self, volatility=float(found))

    def _volatility_after(self, moves: Moves) -> Any:
        if self.implied:
            change = -moves.log(INVERSE + self.implied)
        else:
            change = moves.log(volatility_of(self.underlying))
            change = change / math.sqrt(1 + self.days / _HALF_DAMPED)
        # An event that has passed takes its share of the implied variance with it.
        life = self.days * _TRADING_SHARE
        left = life / (life + moves.events.get(self.underlying, 0.0))
        return self.volatility * math.sqrt(left) * np.exp(change, dtype=float)

    def gain(self, moves: Moves) -> Any:
        log_spot = moves.log(self.underlying, self.days).astype(float)
        left = self.days - moves.days[-1]
        return self.value(log_spot, left, self._volatility_after(moves)) / self.price - 1

    def after(self, moves: Moves) -> Instrument:
        if (left := self.days - moves.days[-1].item()) <= 0:
            return Instrument(rate=self.rate)
        strike = self.strike * math.exp(-moves.log(self.underlying).item())
        volatility = self._volatility_after(moves).item()
        return replace(self, strike=strike, days=left, volatility=volatility)


def repricing(aged: Instrument, stated: Instrument | None, gain: float) -> float | None:
    """An option's price in later holdings, over the one that its `gain` has brought it to.

    None for anything else, and NaN if its old price was only repeated.
    """
    if not (isinstance(aged, Option) and isinstance(stated, Option) and aged.is_like(stated)):
        return None
    ratio = stated.price / aged.price
    is_repeated = abs(gain) > _CLEAR_GAIN and math.isclose((1 + gain) * ratio, 1, rel_tol=1e-5)
    return math.nan if is_repeated else ratio


Instruments = Mapping[str, Instrument]  # by position


def legs_of(instruments: Instruments) -> list[str]:
    return list(dict.fromkeys(x for each in instruments.values() for x in each.legs))


def inputs_of(instruments: Instruments) -> list[str]:
    return list(dict.fromkeys(x for each in instruments.values() for x in each.inputs))


def options_in(instruments: Instruments) -> list[Option]:
    return [x for x in instruments.values() if isinstance(x, Option)]


def yields_in(instruments: Instruments) -> set[str]:
    return {x for each in instruments.values() if isinstance(each, Bond) for x in each.yields}


def with_own_volatility(instruments: Instruments) -> tuple[str, ...]:
    """The series whose forecast volatility moves some option."""
    return tuple(sorted({x.underlying for x in options_in(instruments) if not x.implied}))


def expiring_within(instruments: Instruments, days: float) -> tuple[str, ...]:
    """The series with an option that has expired after so many days."""
    return tuple(sorted({x.underlying for x in options_in(instruments) if x.days <= days}))


def moves_of(
    instruments: Instruments, moves: Moves, shape: tuple[int, ...], dtype: Any = float
) -> np.ndarray:
    """Each position's `move`, by position and case."""
    each = list(instruments.values())
    found = np.empty((len(each), *shape), dtype)

    def fill(row: int) -> None:
        found[row] = each[row].move(moves)

    has_much_to_do = len(options_in(instruments)) * math.prod(shape) > _WORTH_THREADS
    list((on_all_cores if has_much_to_do else map)(fill, range(len(each))))
    return found
