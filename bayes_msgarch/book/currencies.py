"""Currencies by their codes, and the rates between them."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from functools import cached_property
from typing import Any

import pandas as pd

from ..data.reading.vocabulary import fold
from ..errors import InputError
from .histories import Histories

# Those through which a cross rate is usually found come first.
# Each has its rough number of units to the dollar, which tells which way round a rate is.
_SIZES = {
    code: float(size)
    for code, size in re.findall(
        r"(\w+) ([\d.]+)",
        "USD 1 EUR 0.87 GBP 0.72 JPY 120 CHF 0.95 CAD 1.3 AUD 1.4 NZD 1.5 CNY 7 CNH 7 HKD 7.8 "
        "SGD 1.35 SEK 9 NOK 9 DKK 6.5 PLN 3.8 CZK 23 HUF 300 RON 4.2 TRY 12 ILS 3.6 ZAR 14 INR 70 "
        "KRW 1200 TWD 31 THB 33 MYR 4 IDR 14000 PHP 50 VND 22000 BRL 4 MXN 17 CLP 750 COP 3300 "
        "PEN 3.4 ARS 100 RUB 60 AED 3.7 SAR 3.75 QAR 3.6 KWD 0.3 EGP 18 ISK 125 BGN 1.7",
    )
}
CODES = tuple(_SIZES)
_UNSTEADY = ("TRY", "ARS", "RUB", "EGP")  # whose size has changed many times over
_TOO_FAR = 0.5  # in logs, from a currency's size
_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD")  # as the market quotes them, whatever the others are
HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
_NAMES = {
    "USD": "(us|u s|united states) dollars?",
    "EUR": "euros?( currency)?",
    "GBP": "(british |uk )?pounds?( sterling)?|sterling",
    "GBp": "pence|p",
    "JPY": "(japanese )?yen",
    "CHF": "swiss francs?",
    "CAD": "canadian dollars?",
    "AUD": "australian dollars?",
    "HKD": "hong kong dollars?",
    "SGD": "singapore dollars?",
    "NZD": "new zealand dollars?",
    "SEK": "swedish kron(a|or)",
    "NOK": "norwegian kroner?",
    "DKK": "danish kroner?",
    "CNY": "(chinese )?(yuan|renminbi)( renminbi)?",
}
_SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY", "円": "JPY", "₹": "INR", "₩": "KRW", "zł": "PLN"}
_SIGNS = {"US$": "USD", "HK$": "HKD", "R$": "BRL", "C$": "CAD", "A$": "AUD", "CN¥": "CNY"} | _SIGNS
_WORD = re.compile("[A-Za-z]+")


def is_code(text: Any) -> bool:
    return text in HUNDREDTHS or text in _SIZES


def code_in(text: str) -> str:
    """The currency of a cell that has only its code, in either case, or its name. Or else ""."""
    words = fold(text)
    if is_code(text) or is_code(words.upper()):
        return text if is_code(text) else words.upper()
    return next((code for code, x in _NAMES.items() if re.fullmatch(x, words)), "")


def named_in(text: Any) -> str:
    """The currency that a heading or an amount names. A bare $ could be one of many."""
    if not isinstance(text, str):
        return ""
    if re.search(r"\dp\b|\(p\)|(?i:pence)", text):
        return "GBp"
    codes = (x for x in _WORD.findall(text) if is_code(x))
    return next(codes, "") or next((code for sign, code in _SIGNS.items() if sign in text), "")


def in_whole_units(currency: str) -> tuple[str, float]:
    return (HUNDREDTHS[currency], 0.01) if currency in HUNDREDTHS else (currency.upper(), 1.0)


def _misfits(rate: float, own: str, base: str) -> tuple[float, float]:
    """How far in logs a rate is from the price of one `own` in the `base`, and from its inverse."""
    expected = math.log(_SIZES[base] / _SIZES[own])
    return abs(math.log(rate) - expected), abs(math.log(rate) + expected)


def _direction(rate: float, own: str, base: str) -> int | None:
    """1 if only the price of one `own` has this size, -1 if only its inverse, and 0 if both do."""
    direct, inverse = _misfits(rate, own, base)
    if min(direct, inverse) > math.log(30 if {own, base} & set(_UNSTEADY) else 3):
        return None
    if max(direct, inverse) < max(_TOO_FAR, 2 * min(direct, inverse)):
        return 0
    return 1 if direct < inverse else -1


def _spellings(first: str, second: str) -> list[str]:
    """The names for the price of one `first` in `second`."""
    names = [f"{first}{second}{x}" for x in ("", "=X", " Curncy")]
    names += [f"FX{first}{second}", f"{second} per {first}"]
    return [*names, f"{second}=X"] if first == "USD" else names


class Rates:
    """Exchange rates among some series. Only `apart` from the prices is a bare code a rate."""

    def __init__(self, series: Histories, apart: bool) -> None:
        self.series = series
        self._apart = apart
        self._known: dict[tuple[str, str, str], tuple[pd.Series, str] | None] = {}

    def _quoted(self, own: str, base: str, book: str) -> tuple[pd.Series, str] | None:
        if (key := (own, base, book)) not in self._known:
            found = self._of_pair(own, base)
            if found is None and self._apart and base == book and {own, base} <= _SIZES.keys():
                found = self._of_bare_codes(own, base)
            self._known[key] = found
        return self._known[key]

    def _of_pair(self, own: str, base: str) -> tuple[pd.Series, str] | None:
        for first, second, power in ((own, base, 1), (base, own, -1)):
            for name in _spellings(first, second):
                if (spelt := self.series.find(name)) is None:
                    continue
                rates = self.series.prices(name, mended=True)
                # Some write yen to the dollar as JPY/USD.
                if not {own, base} <= _SIZES.keys():
                    return rates**power, spelt
                direction = _direction(rates.iloc[-1], first, second)
                if direction == -1:
                    return rates**-power, f"{spelt}, whose size shows it the other way round"
                if direction is None and _direction(rates.iloc[-1] / 100, first, second) == 1:
                    return (rates / 100) ** power, f"{spelt}, whose size shows it for 100 {first}"
                return rates**power, spelt
        return None

    @cached_property
    def _bare(self) -> dict[str, pd.Series]:
        """The series under a currency's code alone. One that is always 1 is their own base."""
        found = {}
        for code in filter(self.series.find, CODES):
            with suppress(InputError):  # one that is needed is then missed by its name
                found[code] = self.series.prices(code)
        return {code: x for code, x in found.items() if (x != 1).any()}

    def _of_bare_codes(self, own: str, book: str) -> tuple[pd.Series, str] | None:
        """Such a table is against one currency that it does not list, as a central bank's is."""
        if book not in self._bare:
            if self.series.find(own) is None:
                return None
            return self._against(own, book)
        lasts = {code: x.iloc[-1] for code, x in self._bare.items()}

        def misfit(base: str) -> float:
            return sum(min(_misfits(x, code, base)) for code, x in lasts.items())

        base = min((x for x in CODES[:8] if x not in lasts), key=misfit, default="")
        if not base or (own != base and own not in lasts):
            return None
        rates, source = self._against(book, base)
        if own == base:
            return 1 / rates, source
        first, name = self._against(own, base)
        return _crossed(first, 1 / rates), f"{name} and {source}"

    def _against(self, code: str, base: str) -> tuple[pd.Series, str]:
        """The price of one unit in the table's `base`, whichever way round the table has it."""
        rates = self.series.prices(code, mended=True)
        last = rates.iloc[-1]
        direction = _direction(last, code, base)
        if direction == 0:
            # The table's other rates tell. Our convention holds only if its size leans that way.
            others = {_direction(x.iloc[-1], y, base) for y, x in self._bare.items()} - {0, None}
            usual = -1 if others == {-1} else 1
            direct, inverse = _misfits(last, code, base)
            is_one_way = len(others) == 1 and not (base == "USD" and code in _IN_DOLLARS)
            direction = usual if is_one_way or (direct <= inverse) == (usual == 1) else None
        if direction is None:
            raise InputError(
                f"The rate {code} is {last:.5g}, which may be the price of one {code} in {base}, "
                "or the other way round, and its size does not tell. Call that series "
                f"{code}{base} for the first, or {base}{code} for the second."
            )
        return rates**direction, code if direction == 1 else f"{code}, in units for one {base}"

    def find(self, currency: str, book: str) -> tuple[pd.Series | float, str] | None:
        """What a unit of the currency costs in the book's, and which series say so."""
        (own, unit), (base, base_unit) = map(in_whole_units, (currency, book))
        unit /= base_unit
        if own == base:
            return unit, ""
        if direct := self._quoted(own, base, base):
            return unit * direct[0], direct[1]
        for other in CODES:
            if (first := self._quoted(own, other, base)) and (
                second := self._quoted(other, base, base)
            ):
                return unit * _crossed(first[0], second[0]), f"{first[1]} and {second[1]}"
        return None

    def required(self, currency: str, book: str, name: str) -> tuple[pd.Series | float, str]:
        if (found := self.find(currency, book)) is None:
            own, base = (in_whole_units(x)[0] for x in (currency, book))
            raise InputError(
                f"{name} is in {own}, and there is no exchange rate for it. Add a series called "
                f"{own}{base}, with the price of one {own} in {base}, or one called {base}{own}."
            )
        return found


def _crossed(first: pd.Series, second: pd.Series) -> pd.Series:
    legs = pd.concat([first, second], axis=1, sort=True)
    return legs.ffill(limit_area="inside").dropna().prod(axis=1)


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
