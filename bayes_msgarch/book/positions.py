"""What is held, as the user gives it: or as a file is understood."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import pandas as pd

from ..data.dates import check_index
from ..errors import InputError, unknown

TOTAL = "total"


@dataclass(frozen=True)
class Terms:
    """What a file says of a position that is more than an amount of its own series."""

    kind: str
    series: tuple[str, ...] = ()  # its underlying, or a bond's yields
    is_counted: bool = False  # whether its amount is a number of the underlying, and no value
    multiplier: float = math.nan  # how many of those are in a contract
    worth: float = 1.0  # the share of its amount that is a value, and not only an exposure
    # Of a position on yields.
    duration: float = math.nan
    convexity: float = 0.0
    # Of an option.
    strike: float = math.nan
    expiry: Any = None
    price: float = math.nan
    volatility: float = math.nan
    implied: str = ""  # the series that its volatility moves with
    interest: float = 0.0
    dividend: float = 0.0
    dated: Any = None  # the day of its price and volatility, if that is known

    @property
    def names(self) -> tuple[str, ...]:
        """All that it needs among the prices."""
        return (*self.series, self.implied) if self.implied else self.series


@dataclass(frozen=True)
class Positions:
    kind: str  # values, quantities or weights
    amounts: pd.Series
    groups: dict[str, str] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)
    proxies: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    stated_in: dict[str, str] = field(default_factory=dict)  # of values that are not in the book's
    cash: frozenset[str] = frozenset()
    terms: dict[str, Terms] = field(default_factory=dict)  # the latest of each
    dated: pd.Timestamp | None = None  # the day that they were held on, if that is known
    history: pd.DataFrame | None = None  # the amounts by date, if they change
    terms_by_date: dict[pd.Timestamp, dict[str, Terms]] = field(default_factory=dict)
    currency: str = ""  # the book's own, if the file names it
    units: dict[str, float] = field(default_factory=dict)  # 0.01 for prices in percent or pence
    # A file's further columns by heading, each with a name's text, or None if it has several.
    labels: dict[str, dict[str, str | None]] = field(default_factory=dict)

    def as_of(self, day: Any) -> Positions:
        """The positions with the last amounts up to this day, and no later ones."""
        if self.history is None:
            return self
        history = self.history.loc[:day]
        if history.empty:
            raise InputError(
                f"The holdings start on {self.history.index[0]:%Y-%m-%d}, after the book's last "
                "day. Give later prices, or a later end."
            )
        history = history.loc[:, history.any()]
        by_date = {
            date: {name: x for name, x in terms.items() if name in history}
            for date, terms in self.terms_by_date.items()
            if date <= history.index[-1]
        }
        return replace(
            self,
            amounts=history.iloc[-1].rename_axis("position"),
            history=history,
            terms={name: x for terms in by_date.values() for name, x in terms.items()},
            terms_by_date=by_date,
        )

    def on(self, date: pd.Timestamp) -> Positions:
        """Those that are held on one date of the `history`."""
        assert self.history is not None
        amounts = self.history.loc[date].rename_axis("position")
        amounts = amounts[amounts != 0]
        terms = {x: y for x, y in self.terms_by_date.get(date, {}).items() if x in amounts}
        return replace(
            self, amounts=amounts, terms=terms, dated=date, history=None, terms_by_date={}
        )

    def all_terms(self) -> list[tuple[str, Terms]]:
        """Of any date, each with its position's name."""
        return [item for x in (self.terms, *self.terms_by_date.values()) for item in x.items()]


def positions_from(kind: str, given: Any) -> Positions:
    """Amounts by name, or a table of them by date, in which an empty cell is not held."""
    if not isinstance(given, pd.DataFrame):
        return Positions(kind, check_amounts(given, kind))
    dates = check_index(given.index, kind)
    if given.empty or not isinstance(dates, pd.DatetimeIndex):
        raise InputError(
            f"A table of {kind} needs a row for each date, and a column for each name."
        )
    rows = [check_amounts(row, kind) for _, row in given.fillna(0).iterrows()]
    return Positions(kind, rows[-1], history=pd.DataFrame(rows, dates.tz_localize(None)))


def _items(given: Any, what: str) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{what} must be a dictionary or a Series by the positions' names.")
    items = [(str(name), value) for name, value in given.items()]
    names = pd.Index([name for name, _ in items])
    if names.has_duplicates:
        raise InputError(f"{what} has {names[names.duplicated()][0]!r} twice. Give it once.")
    return items


def check_amounts(given: Any, what: str) -> pd.Series:
    items = _items(given, what)
    if not items:
        raise InputError(f"{what} is empty. Give at least one position.")
    for name, value in items:
        is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
        if not is_number or not math.isfinite(value):
            raise InputError(f"In {what}, {name!r} has {value!r}, where a number belongs.")
        if name == TOTAL:
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that position.")
    return pd.Series({name: float(value) for name, value in items}).rename_axis("position")


def check_labels(given: Any, what: str, names: pd.Index | None) -> dict[str, str]:
    """The labels of some of the positions, as text. Without `names`, any name may have one."""
    labels = {}
    for name, label in _items({} if given is None else given, what):
        if names is not None and name not in names:
            raise InputError(f"In {what}: {unknown('position', name, names[:40])}")
        if not pd.api.types.is_scalar(label):
            raise InputError(f"In {what}, {name!r} has {label!r}, where one name belongs.")
        if not pd.isna(label) and label != "":
            labels[name] = str(label)
    return labels
