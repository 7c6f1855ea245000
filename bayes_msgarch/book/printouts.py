"""A book of positions, for reading."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from ..display.layout import Display
from ..printouts import span
from .revaluation import Book

MOST_ROWS = 10
_MOST_NOTES = 6


def amount(value: float, size: float | None = None) -> str:
    """An amount in whole units, unless those of this `size` are so small as to need decimals."""
    size = abs(value if size is None else size)
    decimals = 0 if size >= 100 or not size else max(2, 2 - math.floor(math.log10(size)))
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def money(value: float, currency: str) -> str:
    return f"{currency} {amount(value)}".strip()


def size(book: Book, currency: str) -> str:
    values = book.values
    net = book.net * (abs(book.net) > 1e-12 * values.abs().sum())
    return (
        f"{len(values):,} position{'s' * (len(values) > 1)}, worth {money(net, currency)} net and "
        f"{money(values.abs().sum(), currency)} gross"
    )


def reading(book: Book) -> str:
    more = len(book.notes) - _MOST_NOTES
    return " ".join(
        [
            f"Today's positions, revalued over {span(book.returns.index, 'days')}.",
            *book.notes[:_MOST_NOTES],
            *[f"There are {more:,} more notes, which the report lists."] * (more > 0),
        ]
    )


def largest(table: pd.DataFrame, column: str, most: int = MOST_ROWS) -> pd.DataFrame:
    """The rows of a split with the largest `column`, then the rest together, then the total."""
    rows = table.iloc[:-1].sort_values(column, key=abs, ascending=False, kind="stable")
    if len(rows) <= most + 1:
        return pd.concat([rows, table.iloc[-1:]])
    rest = rows.iloc[most:].sum().to_frame(f"{len(rows) - most:,} others").T
    return pd.concat([rows.iloc[:most], rest, table.iloc[-1:]]).rename_axis(table.index.name)


def book(held: Book, currency: str, currencies: Mapping[str, str]) -> Display:
    """The book as it was understood."""
    table = pd.concat([held.values, pd.Series({"total": held.values.sum()})]).to_frame("value")
    table = largest(table, "value", 2 * MOST_ROWS)
    shown = table.map(lambda x: amount(x, held.values.abs().max()))
    if set(currencies.values()) - {currency}:
        shown["priced in"] = [currencies.get(x, currency * (x in held.values)) for x in table.index]
    if held.kinds:
        words = {"cash": "cash", "future": "exposure, with no value"}
        shown["kind"] = [words.get(held.kinds.get(x, ""), "") for x in table.index]
    return Display([{"Book": size(held, currency)}, shown, reading(held)])
