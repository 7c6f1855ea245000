"""What is known from outside a file of holdings, against which its figures are checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...data.dates import select_dates
from ..currencies import in_whole_units, on_day


@dataclass(frozen=True)
class Witness:
    currency: str  # the book's
    spelt: Callable[[str], str]  # a name as its prices have it, or "" if it has none
    history: Callable[[str], pd.Series | None]  # of a known name, unless only its returns are
    currencies: Mapping[str, str] = field(default_factory=dict)  # of the names' prices
    cross: Callable[[str, str], pd.Series | float] = lambda *_: math.nan  # from and to
    end: str | None = None

    def known(self, name: str) -> bool:
        return bool(name and self.spelt(name))

    def prices(self, name: str) -> pd.Series | None:
        return self.history(name) if self.known(name) else None

    def _on(self, series: pd.Series | float, day: Any) -> float:
        if self.end is not None and day is None and isinstance(series, pd.Series):
            series = select_dates(series, None, self.end)
        return on_day(series, day)

    def price(self, name: str, day: Any = None) -> float:
        """NaN where nothing is known, as with a `rate`."""
        prices = self.prices(name)
        return math.nan if prices is None else self._on(prices, day)

    def rate(self, own: str, other: str, day: Any = None) -> float:
        (first, unit), (second, other_unit) = map(in_whole_units, (own, other))
        if not (own and other) or first == second:
            return unit / other_unit if own and other else 1.0
        return self._on(self.cross(own, other), day)
