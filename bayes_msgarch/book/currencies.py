"""Currencies by their codes, and the rates between them."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from ..data.named_prices import NamedPrices
from ..errors import InputError

# Those through which a cross rate is usually found come first.
CODES = tuple(
    re.findall(
        r"\w+",
        "USD EUR GBP JPY CHF CAD AUD NZD CNY CNH HKD SGD SEK NOK DKK PLN CZK HUF RON TRY ILS ZAR "
        "INR KRW TWD THB MYR IDR PHP VND BRL MXN CLP COP PEN ARS RUB AED SAR QAR KWD EGP ISK BGN",
    )
)
PENCE = ("GBp", "GBX")
_SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY", "円": "JPY", "₹": "INR", "₩": "KRW", "zł": "PLN"}
_SIGNS = {"US$": "USD", "HK$": "HKD", "R$": "BRL", "C$": "CAD", "A$": "AUD", "CN¥": "CNY"} | _SIGNS
_WORD = re.compile("[A-Za-z]+")


def is_code(text: Any) -> bool:
    return text in PENCE or text in CODES


def named_in(text: Any) -> str:
    """The currency that a heading or an amount names. A bare $ could be one of many."""
    if not isinstance(text, str):
        return ""
    codes = (x for x in _WORD.findall(text) if is_code(x))
    return next(codes, "") or next((code for sign, code in _SIGNS.items() if sign in text), "")


def _in_whole_units(currency: str) -> tuple[str, float]:
    return ("GBP", 0.01) if currency in PENCE else (currency.upper(), 1.0)


class Rates:
    """Exchange rates among some series. Only `apart` from the prices is a bare code a rate."""

    def __init__(self, series: NamedPrices, apart: bool) -> None:
        self.series = series
        self._apart = apart
        self._known: dict[tuple[str, str, str], tuple[pd.Series, str] | None] = {}

    def _quoted(self, own: str, base: str, book: str) -> tuple[pd.Series, str] | None:
        if (key := (own, base, book)) not in self._known:
            spellings = [
                (f"{first}{between}{second}{end}", power)
                for first, second, power in ((own, base, 1), (base, own, -1))
                for between in ("", "/")
                for end in ("", "=X")
            ]
            if self._apart and base == book:
                spellings.append((own, 1))
            found = ((self.series.prices(x) ** n, x) for x, n in spellings if self.series.find(x))
            self._known[key] = next(found, None)
        return self._known[key]

    def find(self, currency: str, book: str) -> tuple[pd.Series | float, str] | None:
        """What a unit of the currency costs in the book's, and which series say so."""
        (own, unit), (base, base_unit) = map(_in_whole_units, (currency, book))
        unit /= base_unit
        if own == base:
            return unit, ""
        if direct := self._quoted(own, base, base):
            return unit * direct[0], direct[1]
        for other in CODES:
            if (first := self._quoted(own, other, base)) and (
                second := self._quoted(other, base, base)
            ):
                legs = pd.concat([first[0], second[0]], axis=1, sort=True)
                legs = legs.ffill(limit_area="inside").dropna()
                return unit * legs.prod(axis=1), f"{first[1]} and {second[1]}"
        return None

    def required(self, currency: str, book: str, name: str) -> tuple[pd.Series | float, str]:
        if (found := self.find(currency, book)) is None:
            own, base = (_in_whole_units(x)[0] for x in (currency, book))
            raise InputError(
                f"{name} is in {own}, and there is no exchange rate for it. Add a series called "
                f"{own}{base}, with the price of one {own} in {base}, or one called {base}{own}."
            )
        return found


def on_day(series: pd.Series | float, day: Any) -> float:
    """The last value up to a day, which is NaN before the first. None is the latest day."""
    if not isinstance(series, pd.Series):
        return series
    if day is None or isinstance(day, pd.Timestamp) != isinstance(series.index, pd.DatetimeIndex):
        return float(series.iloc[-1])
    zone = getattr(series.index, "tz", None)
    day = day.tz_localize(zone) if zone and day.tz is None else day
    row = series.index.searchsorted(day, side="right") - 1
    return float(series.iloc[row]) if row >= 0 else float("nan")
