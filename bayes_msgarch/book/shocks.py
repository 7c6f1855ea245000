"""A book's losses under the user's own shocks, and in the replay of a past stretch."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.dates import show
from ..doubts.doubt import warn
from ..errors import InputError
from .instruments import INVERSE, Bond, Instrument, Moves, Option, inputs_of, options_in, yields_in
from .positions import TOTAL, Positions, check_amounts
from .pricing import Holdings, Pricing
from .revaluation import Book, with_trade
from .tables import Simulated

_BASIS_POINTS = re.compile(r"(?i)\s*([-+]?\d+\.?\d*)\s*bps?\s*")
_PERCENT = re.compile(r"\s*([-+]?\d+\.?\d*)\s*%\s*")
_LARGEST_BARE = 0.05  # of a yield's changes. A larger one may be meant in percentage points.


class Given(NamedTuple):
    """What is known of a scenario: a sum of some series' percent log returns."""

    weights: Mapping[str, float]
    size: float


@dataclass(frozen=True)
class Scenario:
    holdings: Holdings
    given: list[Given]
    moves: Moves  # with NaN where a series is not given
    stated: Mapping[str, float]  # the moves of the positions that a shock names

    @property
    def lacking(self) -> list[str]:
        """The positions whose moves do not follow from what is given."""
        unknown = {name for name, x in self.moves.returns.items() if np.isnan(x).any()}
        instruments = self.holdings.instruments
        return [
            x for x in instruments if x not in self.stated and unknown & {*instruments[x].inputs}
        ]

    def losses(self, simulate: Callable[[Holdings], Simulated]) -> pd.DataFrame:
        """By position. What is not given moves as the joint law expects."""
        holdings, moves, lacking = self.holdings, self.moves, self.lacking
        if lacking:
            expected = simulate(holdings).expected(self.given)
            for weights, size in sorted(self.given, key=lambda x: len(x.weights)):
                first = next(iter(weights))
                missed = size - sum(expected[x] * y for x, y in weights.items())
                expected[first] += missed / weights[first]
            steps = moves.days / moves.days[-1] if moves.days[-1] else np.ones((1, 1))
            returns = {
                name: np.where(np.isnan(x), expected[name] * steps[-len(x) :], x)
                for name, x in moves.returns.items()
            }
            moves = replace(moves, returns=returns)
        each = holdings.instruments.items()
        found = pd.Series({x: self.stated.get(x, np.sum(y.move(moves))) for x, y in each})
        table = pd.DataFrame({"value": holdings.worth, "move": found})
        table["loss"] = -holdings.values * found + 0.0
        table.loc[TOTAL] = [table["value"].sum(), np.nan, table["loss"].sum()]
        is_given = ~table.index.isin([*lacking, TOTAL])
        return table.assign(given=is_given & table.index.isin(self._moving)).rename_axis("position")

    @property
    def _moving(self) -> list[str]:
        """All but the cash in the book's own currency, unless a shock names it."""
        return [x for x, y in self.holdings.instruments.items() if y.legs or x in self.stated]


def check_shocks(shocks: Any) -> tuple[pd.Series, set[str]]:
    """The shocks as decimals, and the names of those that were given in basis points."""
    if not isinstance(shocks, Mapping | pd.Series):
        return check_amounts(shocks, "shocks"), set()
    points = {x: _BASIS_POINTS.fullmatch(y) for x, y in shocks.items() if isinstance(y, str)}
    decimals = {x: float(y[1]) / 10_000 for x, y in points.items() if y}
    percent = {x: _PERCENT.fullmatch(y) for x, y in shocks.items() if isinstance(y, str)}
    sizes = (
        dict(shocks.items()) | decimals | {x: float(y[1]) / 100 for x, y in percent.items() if y}
    )
    return check_amounts(sizes, "shocks"), set(map(str, decimals))


def shocked(book: Book, pricing: Pricing, shocks: pd.Series, in_points: set[str]) -> Scenario:
    """The scenario of some shocks, which come at once. Each has a position's or a series' name."""
    market, instruments = pricing.market, book.today.instruments
    yields = yields_in(instruments)
    implied = {x.implied for x in options_in(instruments)}
    given, further, rows = [], {}, {}
    for name, size in shocks.items():
        held = instruments.get(name)
        if isinstance(held, Option | Bond) and name not in held.series:
            series = " and ".join(map(pricing.source_of, held.series))
            raise InputError(f"{name} follows from {series}. Give the shock to that.")
        if name in yields or (not held and market.find(name) and market.is_yield(name)):
            if name not in in_points and abs(size) > _LARGEST_BARE:
                raise InputError(f"{name} is a yield. Give its change in basis points, as +100bp.")
            given.append(Given({name: 1}, 100 * size))
            further[name] = Bond(
                yields=(name,), duration=-1, convexity=0
            )  # whose move is its change
            continue
        if name in in_points:
            raise InputError(
                f"{name} was read as a price, and basis points are for yields. Give a return such "
                "as -0.2, or put the word yield in the heading of its column."
            )
        if size <= -1:
            raise InputError("No price can fall by 100% or more. Write a fall of 20% as -0.2.")
        if name in implied:
            given.append(Given({INVERSE + name: -1}, 100 * np.log1p(size)))
        else:
            rows[name] = size

    holdings, doubts = with_trade(book, pricing, Positions("values", pd.Series(0.0, list(rows))))
    warn(doubts)
    stated = {}
    for name, size in rows.items():
        instrument: Instrument = holdings.instruments[name]
        # A future's shock is to its price, and any other position's to its value in the book.
        legs = instrument.legs if instrument.worth == 1 else instrument.series
        if legs:
            given.append(Given(dict.fromkeys(legs, 1), 100 * np.log1p(size)))
        if legs == instrument.legs:
            stated[name] = size
    further = {x: y for x, y in further.items() if x not in instruments}
    values = holdings.values.reindex([*holdings.values.index, *further], fill_value=0.0)
    holdings = Holdings(values, {**holdings.instruments, **further})
    known = dict.fromkeys(inputs_of(holdings.instruments), np.nan)
    known |= {
        x: size / y for weights, size in given if len(weights) == 1 for x, y in weights.items()
    }
    return Scenario(holdings, given, Moves.once(known), stated)


def replayed(book: Book, pricing: Pricing, start: str, end: str) -> Scenario:
    first, last = (_close_of(x, book.moves.index) for x in (start, end))
    if first >= last:
        raise InputError(f"A replay must end after it starts, and {end} is not after {start}.")
    moves = pricing.moves_between(book.today.instruments, first, last)
    totals = {name: x[-1, 0] for name, x in moves.returns.items()}
    given = [Given({name: 1}, x) for name, x in totals.items() if not np.isnan(x)]
    priced = {x for y in book.today.instruments.values() for x in y.series} or set(moves.returns)
    if not any(priced & x.weights.keys() for x in given):
        raise InputError(f"No position has a price by {start}. Give earlier prices.")
    return Scenario(book.today, given, moves, {})


def _close_of(date: Any, days: pd.Index) -> pd.Timestamp:
    try:
        day = pd.Period(date, "D").end_time
    except (ValueError, TypeError):
        day = pd.NaT
    if pd.isna(day) or not isinstance(days, pd.DatetimeIndex):
        raise InputError(f'A replay needs dated prices, and dates like "2020-02-19", not {date!r}.')
    if day.normalize() > days[-1].tz_localize(None):
        raise InputError(f"The book ends on {show(days[-1])}, before {date}.")
    return day.floor("s")
