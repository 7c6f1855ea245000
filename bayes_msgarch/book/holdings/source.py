"""A table of holdings, with all else that bears on it: the user's word, and the market's prices."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...data.dates import select_dates
from ...data.reading.roles import Chosen, words_of
from ...data.reading.table import Column, Table
from ..currencies import in_whole_units, named_in, on_day
from . import words
from .symbols import option_in

Columns = dict[str, Column]  # by role
KINDS = {"value": "values", "exposure": "values", "quantity": "quantities", "weight": "weights"}
KINDS["delta"] = "values"
_CURRENCY_IN_TITLE = re.compile(r"(?i)\b((values|amounts|figures)( \w+)* in|currency)\W+\S+")


@dataclass(frozen=True)
class Witness:
    """What is known from outside the file. A price or a rate is NaN where nothing is."""

    currency: str  # the book's
    spelt: Callable[[str], str]  # a name as its prices have it, or "" if it has none
    history: Callable[[str], pd.Series | None]  # of such a name, unless only its returns are known
    currencies: Mapping[str, str] = field(default_factory=dict)  # of the names' prices
    cross: Callable[[str, str], pd.Series | float] = lambda *_: math.nan  # from and to
    end: str | None = None
    yields: Callable[[str], bool] = lambda _: False  # whether a name that it has is a yield

    def known(self, name: str) -> bool:
        return bool(name and self.spelt(name))

    def _on(self, series: pd.Series | float | None, day: Any) -> float:
        if self.end is not None and day is None and isinstance(series, pd.Series):
            series = select_dates(series, None, self.end)
        return math.nan if series is None else on_day(series, day)

    def is_yield(self, name: str) -> bool:
        return self.known(name) and self.yields(name)

    def closes(self, name: str) -> pd.Series | None:
        series = self.history(name)
        return (
            series if series is None or self.end is None else select_dates(series, None, self.end)
        )

    def price(self, name: str, day: Any = None) -> float:
        return self._on(self.history(name) if self.known(name) else None, day)

    def rate(self, own: str, other: str, day: Any = None) -> float:
        if not (own and other):
            return 1.0
        (first, unit), (second, other_unit) = in_whole_units(own), in_whole_units(other)
        return unit / other_unit if first == second else self._on(self.cross(own, other), day)


@dataclass(frozen=True, eq=False)
class Source:
    table: Table
    columns: Columns
    chosen: Chosen
    witness: Witness
    lists_trades: bool

    @property
    def role(self) -> str:
        """That of the column whose amounts count."""
        return next(x for x in KINDS if x in self.columns)

    @property
    def currency_of_values(self) -> str:
        """That which their heading names, or else a line such as "All values in EUR"."""
        if named := named_in(self.heading(self.role)):
            return named
        if words_of(self.heading(self.role)) & words.LOCAL or "currency" in self.columns:
            return ""
        stated = filter(None, map(_CURRENCY_IN_TITLE.search, self.table.remarks))
        return next((named_in(x[0]) for x in stated), "")

    @property
    def has_costs(self) -> bool:
        return any(words_of(x) & {"cost", "paid", "purchase"} for x in self.table.headings)

    @property
    def is_dated_as_of(self) -> bool:
        """Whether its column of dates says more than "date", which may be that of a purchase."""
        return len(words_of(self.heading("date"))) > 1

    @property
    def has_contracts(self) -> bool:
        names = self.columns["name"].texts()
        return bool(self.columns.keys() & {"strike", "underlying"}) or any(map(option_in, names))

    def heading(self, role: str) -> str:
        return self.columns[role].heading if role in self.columns else ""
