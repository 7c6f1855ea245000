"""A book of positions, for reading."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..document.parts import Document
from ..document.words import amount, counted, money
from ..printouts import span
from .revaluation import Book

MOST_ROWS = 10
_MOST_NOTES = 6


def size(book: Book, currency: str) -> str:
    values = book.values
    net = book.net if abs(book.net) > 1e-12 * values.abs().sum() else 0.0
    return (
        f"{counted(len(values), 'position')}, worth {money(net, currency)} net and "
        f"{money(values.abs().sum(), currency)} gross"
    )


def reading(book: Book) -> str:
    notes = list(book.notes[:_MOST_NOTES])
    if (more := len(book.notes) - _MOST_NOTES) > 0:
        notes.append(f"There are {more:,} more notes, which the report lists.")
    return " ".join(
        [f"Today's positions, revalued over {span(book.returns.index, 'days')}.", *notes]
    )


def largest(table: pd.DataFrame, column: str, most: int = MOST_ROWS) -> pd.DataFrame:
    """The rows of a split with the largest `column`, then the rest together, then the total."""
    rows = table.iloc[:-1].sort_values(column, key=abs, ascending=False, kind="stable")
    if len(rows) <= most + 1:
        return pd.concat([rows, table.iloc[-1:]])
    rest = rows.iloc[most:].sum().to_frame(f"{len(rows) - most:,} others").T
    return pd.concat([rows.iloc[:most], rest, table.iloc[-1:]]).rename_axis(table.index.name)


def book(held: Book, currency: str, currencies: Mapping[str, str]) -> Document:
    """The book as it was understood."""
    table = pd.concat([held.values, pd.Series({"total": held.values.sum()})]).to_frame("value")
    table = largest(table, "value", 2 * MOST_ROWS)
    shown = table.map(lambda x: amount(x, held.values.abs().max()))
    if set(currencies.values()) - {currency}:
        shown["priced in"] = [
            currencies.get(x, currency if x in held.values else "") for x in table.index
        ]
    if held.kinds:
        words = {"cash": "cash", "future": "exposure, with no value"}
        shown["kind"] = [words.get(held.kinds.get(x, ""), "") for x in table.index]
    return Document([{"Book": size(held, currency)}, shown, reading(held)])
