"""From the arguments of a `Portfolio` to its positions."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data.dates import select_dates
from ..data.named_prices import NamedPrices
from ..errors import InputError
from ..system.files import PathLike
from .currencies import Rates, on_day
from .holdings.arithmetic import Witness
from .positions import Positions, positions_from


def witness_of(
    market: NamedPrices, rates: Rates, currency: str, currencies: Mapping[str, str], end: str | None
) -> Witness:
    def on(series: pd.Series | float, day: Any) -> float:
        if end is not None and day is None and isinstance(series, pd.Series):
            series = select_dates(series, None, end)
        return on_day(series, day)

    def known(name: str) -> bool:
        return bool(name) and market.find(name) is not None

    return Witness(
        currency,
        known,
        currencies,
        lambda name, day: on(market.prices(name), day) if known(name) else math.nan,
        lambda own, other, day: on((rates.find(own, other) or [math.nan])[0], day),
    )


def one_of(
    choices: dict[str, Any], read: Callable[[PathLike], Positions] | None = None
) -> Positions:
    given = [name for name, x in choices.items() if x is not None]
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(choices)}.")
    kind = given[0]
    if kind != "positions" or read is None:
        return positions_from(kind, choices[kind])
    if not isinstance(choices[kind], str | os.PathLike):
        raise InputError("positions is the path of a file. For a dictionary, use values.")
    return read(choices[kind])


def with_capital(held: Positions, capital: float | None) -> Positions:
    if capital is None:
        if held.kind != "weights":
            return held
        note = "No capital was given, so amounts are shares of it."
        return replace(held, notes=(*held.notes, note))
    if held.kind != "weights":
        raise InputError(f"capital (--position-size) is for weights, and these are {held.kind}.")
    if not isinstance(capital, numbers.Real) or not 0 < capital < math.inf:
        raise InputError(f"capital must be a positive amount, not {capital!r}.")
    history = None if held.history is None else held.history * float(capital)
    return replace(held, amounts=held.amounts * float(capital), history=history)


def own_currency(currency: str, currencies: Mapping[str, str], names: pd.Index) -> str:
    if currency or not currencies:
        return currency
    found = {currencies.get(name) for name in names} | set(currencies.values())
    if len(found) > 1:
        raise InputError(
            "The positions are in several currencies, so name the book's own with currency "
            "(--currency)."
        )
    return next(iter(currencies.values()))
