"""A book of positions, for reading."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..document.parts import Document, dashed
from ..document.words import amount, counted, money
from ..errors import listed
from ..model.automatic import Ingredients
from ..printouts import span, used, would_help
from .instruments import STOCK, Bond, Instrument, Option
from .law.followers import Follower
from .pricing import exposures_by_side
from .revaluation import Book

if TYPE_CHECKING:
    from .fit import BookFit

MOST_ROWS = 10
SUMMARY_PATHS = 10_000
_MOST_NOTES = 6


def size(book: Book, currency: str) -> str:
    today = book.today
    sides = exposures_by_side(today.exposures)
    net = book.net if abs(book.net) > 1e-12 * today.gross else 0.0
    return (
        f"{counted(len(today.values), 'position')}, worth {money(net, currency)}, with an exposure "
        f"of {amount(sides['long'])} long and {amount(abs(sides['short']))} short"
    )


def reading(book: Book) -> str:
    notes = list(book.notes[:_MOST_NOTES])
    if (more := len(book.notes) - _MOST_NOTES) > 0:
        notes.append(f"There are {more:,} more notes, which the report lists.")
    return " ".join([f"Today's positions, revalued over {span(book.moves.index, 'days')}.", *notes])


def largest(table: pd.DataFrame, column: str, most: int = MOST_ROWS) -> pd.DataFrame:
    """The rows of a split with the largest `column`, then the rest together, then the total."""
    rows = table.iloc[:-1].sort_values(column, key=abs, ascending=False, kind="stable")
    if len(rows) <= most + 1:
        return pd.concat([rows, table.iloc[-1:]])
    rest = rows.iloc[most:].sum().to_frame(f"{len(rows) - most:,} others").T
    return pd.concat([rows.iloc[:most], rest, table.iloc[-1:]]).rename_axis(table.index.name)


def book(held: Book, currency: str, currencies: Mapping[str, str]) -> Document:
    """The book as it was understood."""
    table = pd.DataFrame({"value": held.today.worth, "exposure": held.today.exposures})
    table.loc["total"] = table.sum()
    table = largest(table.assign(size=table.abs().max(axis=1)), "size", 2 * MOST_ROWS)
    shown = table.drop(columns="size").map(lambda x: amount(x, held.values.abs().max()))
    if not held.kinds:
        shown = shown.drop(columns="exposure")
    if set(currencies.values()) - {currency}:
        shown["priced in"] = [
            currencies.get(x, currency if x in held.values else "") for x in table.index
        ]
    if held.kinds:
        instruments = held.today.instruments
        shown["kind"] = [_kind(instruments[x]) if x in instruments else "" for x in table.index]
    return Document([{"Book": size(held, currency)}, shown, reading(held)])


def _kind(instrument: Instrument) -> str:
    if isinstance(instrument, Option):
        return f"{instrument.kind}, at a volatility of {instrument.volatility:.1%}"
    if isinstance(instrument, Bond):
        return f"{instrument.kind}, with a duration of {instrument.duration:.3g}"
    return "" if instrument.kind == STOCK else instrument.kind


def leaders(follower: Follower, names: pd.Index) -> str:
    """What a series without a model follows, in words."""
    (used,) = np.nonzero(follower.slopes)
    places = follower.leaders or (used if len(used) == 1 else ())
    return listed([names[x] for x in places]) or ("the factor" if len(used) else "nothing")


def ingredients(fit: BookFit) -> Ingredients | None:
    """What the automatic forecaster has used of any series."""
    each = [x.ingredients for x in fit.series.values() if x.ingredients is not None]
    if not each:
        return None
    scheduled = tuple(dict.fromkeys(kind for x in each for kind in x.scheduled))
    return Ingredients(
        any(x.ranges for x in each), any(x.market for x in each), scheduled, each[0].period
    )


def fit_facts(fit: BookFit) -> dict[str, str]:
    found = ingredients(fit)
    name = "the automatic forecaster" if found else fit.model.default_name
    facts = {
        "Model": f"the joint law of {len(fit.returns.columns):,} series, each under {name}",
        "Data": span(fit.returns.index, "days"),
    }
    if found is not None:
        facts |= {"Used": used(found), "Would help": would_help(found, False) or "nothing more"}
    if following := list(fit.returns.columns[len(fit.series) :]):
        facts["Following the others"] = listed(following)
    return facts | {"Sampling": "converged" if fit.converged else "NOT CONVERGED"}


def fit(result: BookFit) -> Document:
    table = result.summary()
    shown = table.iloc[: 2 * MOST_ROWS].rename(columns=lambda x: x.replace("_", " "))
    shown = shown.loc[:, shown.any()]
    more = len(table) - len(shown)
    rest = [f"summary() has the other {more:,} series."] if more else []
    return Document([fit_facts(result), dashed(shown), *rest], table=table)
