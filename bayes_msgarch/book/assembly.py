"""From the arguments of a `Portfolio` to its positions."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data.reading.names import listing
from ..errors import InputError, inside
from .currencies import Rates
from .histories import Histories
from .holdings.lines import is_cash
from .holdings.source import Witness
from .positions import Positions, Terms, positions_from

NO_CAPITAL = "No capital was given, so amounts are shares of it."


def witness_of(
    market: Histories, rates: Rates, currency: str, currencies: Mapping[str, str], end: str | None
) -> Witness:
    def spelt(name: str) -> str:
        return market.find(name, exactly=is_cash(name)) or ""

    def history(name: str) -> pd.Series | None:
        prices = market.history(name)
        return None if name in market.of_returns or market.is_yield(name) else prices

    def cross(own: str, other: str) -> pd.Series | float:
        found = rates.find(own, other)
        return math.nan if found is None else found[0]

    return Witness(currency, spelt, history, currencies, cross, end, market.is_yield)


def check_distinct(names: list[str], market: Histories) -> None:
    """Refuses two listings that have only one series between them, as BA and BA.L may."""
    by_series: dict[str | None, str] = {}
    for name in names:
        other = by_series.setdefault(market.find(name), name)
        if listing(other) != listing(name):
            raise InputError(
                f"{other!r} and {name!r} would both take the prices of {market.find(name)!r}. Add "
                "those of the other, or if they are one security, give it one name."
            )


def with_one_name_for_each_series(held: Positions, market: Histories) -> Positions:
    """A series that is held, and is an underlying too, gets the position's name throughout."""
    spelt = {market.find(x): x for x in held.amounts.index if x not in held.terms}
    spelt.pop(None, None)

    def usual(name: str) -> str:
        return spelt.setdefault(found, name) if (found := market.find(name)) else name

    def renamed(each: dict[str, Terms]) -> dict[str, Terms]:
        return {
            name: replace(
                x, series=tuple(map(usual, x.series)), implied=x.implied and usual(x.implied)
            )
            for name, x in each.items()
        }

    by_date = {date: renamed(x) for date, x in held.terms_by_date.items()}
    return replace(held, terms=renamed(held.terms), terms_by_date=by_date)


def check_underlyings(held: Positions, market: Histories) -> None:
    for name, terms in held.all_terms():
        for series in terms.names:
            if series != name and market.find(series) is None:
                with inside(name):
                    market.check([series])


def one_of(choices: dict[str, Any], read: Callable[[Any], Positions] | None = None) -> Positions:
    given = [name for name, x in choices.items() if x is not None]
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(choices)}.")
    kind = given[0]
    if kind != "positions" or read is None:
        return positions_from(kind, choices[kind])
    if not isinstance(choices[kind], str | os.PathLike | pd.DataFrame):
        raise InputError(
            "positions is the path of a file, or a DataFrame like one. For a dictionary, use "
            "values."
        )
    return read(choices[kind])


def with_capital(held: Positions, capital: float | None) -> Positions:
    if capital is None:
        if held.kind != "weights":
            return held
        return replace(held, notes=(*held.notes, NO_CAPITAL))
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
