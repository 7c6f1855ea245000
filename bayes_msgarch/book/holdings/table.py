"""Finds the table among titles and small print, and what each of its columns is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading import date_cells, number_cells
from ...data.reading.grid import SAMPLE_ROWS, Grid, Row, as_text, cell_at
from ...data.reading.vocabulary import fold
from ...errors import InputError, check_choice
from .. import currencies
from . import words

KINDS = {"value": "values", "exposure": "values", "quantity": "quantities", "weight": "weights"}
Known = Callable[[str], bool]  # whether a name has prices
_MOST_SEARCHED = 12  # columns of numbers, for one that is the product of two others


def is_blank(cell: Any) -> bool:
    return cell == "" or number_cells.is_missing(cell)


def words_of(text: Any) -> set[str]:
    return set(fold(text).split())


@dataclass(frozen=True)
class Table:
    header: Row
    rows: list[Row]
    lines: list[int]

    def cells(self, at: int) -> list[Any]:
        return [cell_at(row, at) for row in self.rows[:SAMPLE_ROWS]]

    def share(self, at: int, holds: Callable[[Any], Any]) -> float:
        """Of a column's filled cells, in the rows that are more than a remark."""
        rows = (row for row in self.rows[:SAMPLE_ROWS] if sum(x != "" for x in row) > 1)
        filled = [x for row in rows if not is_blank(x := cell_at(row, at))]
        return float(np.mean([bool(holds(x)) for x in filled])) if filled else 0.0

    @cached_property
    def numeric(self) -> list[int]:
        return [
            at for at in range(len(self.header)) if self.share(at, number_cells.readings) >= 0.5
        ]

    def numbers(self, at: int) -> np.ndarray:
        """A column's first numbers, well enough to tell what it is."""
        shown = number_cells.marks_shown_by(x for n in self.numeric for x in self.cells(n)[:20])
        mark = "," if shown == {","} else "."
        return np.array([number_cells.readings(x).get(mark, math.nan) for x in self.cells(at)])

    @cached_property
    def of_currencies(self) -> list[int]:
        return [at for at in range(len(self.header)) if self.share(at, currencies.is_code) > 0.9]

    @cached_property
    def headings(self) -> list[str]:
        """A heading that stands over a currency is also that of the unnamed amount beside it."""
        own = [as_text(x) for x in self.header]
        for at in self.numeric:
            if not own[at] and at - 1 in self.of_currencies:
                own[at], own[at - 1] = own[at - 1], ""
        return own


def find_table(
    grid: Grid, chosen: Mapping[str, Any], known: Known, currency: str
) -> tuple[Table, dict[str, int], list[str]]:
    """The table, its columns by role, and notes."""
    for role in chosen:
        check_choice("key of columns", role, words.HEADINGS)
    named = {fold(x) for x in chosen.values() if isinstance(x, str)}
    sections = []
    for at, row in enumerate(grid.rows[:-1]):
        if at >= 50 and not _is_tagged(grid, at):
            continue
        if len(row) < 2 or any(map(number_cells.readings, row)) or named - set(map(fold, row)):
            continue
        # A statement of several tables starts each line with its table's name.
        tag = row[0] if _is_tagged(grid, at) else None
        kept = [n for n in range(at + 1, len(grid.rows)) if tag in (None, grid.rows[n][0])]
        table = Table(row, [grid.rows[n] for n in kept], [grid.lines[n] for n in kept])
        if _is_title(row, table.rows[0]):
            continue
        roles = _roles(table, chosen, known, currency)
        if "name" in roles and roles.keys() & KINDS:
            others = len(kept) < len(grid.rows) - at - 1 or at > 0
            note = f"Only the section {tag!r} was read, so no cash or position in another."
            sections.append((table, roles, ([note] if tag is not None and others else [])))
            if tag is None:
                break
    if not sections:
        raise InputError(
            f"No row has the headings {', '.join(map(repr, filter(None, chosen.values())))}, with "
            "names and amounts under them. Check columns (--columns)."
            if named
            else "It needs a header with a column of names (name, ticker or symbol), and one "
            'called value, quantity or weight. Or say which they are, as in columns={"name": '
            '"Symbol", "value": "Mkt Val"} (--columns name=Symbol).'
        )
    return max(sections, key=lambda x: len(x[1].keys() & {"value", "quantity", "price"}))


def _is_tagged(grid: Grid, at: int) -> bool:
    row, following = grid.rows[at : at + 2]
    return row[0] != "" and row[0] == following[0] and row != following and len(row) > 3


def _is_title(row: Row, following: Row) -> bool:
    """Whether the next row, being wider and without a number, is the header and this is not."""
    return len(following) > len(row) and not any(map(number_cells.readings, following))


def _matches(table: Table, role: str, free: list[int]) -> list[int]:
    """The columns that may have a role, with the best heading that any of them has."""
    folded = {at: fold(table.headings[at]) for at in free}
    if role in words.NUMERIC:
        past = words.OF_THE_PAST - {"%"} if role == "weight" else words.OF_THE_PAST
        folded = {at: x for at, x in folded.items() if not past & set(x.split())}
    for phrase in words.HEADINGS[role]:
        if found := [at for at, x in folded.items() if x == phrase]:
            return found
    for phrase in () if role in words.EXACT_ONLY else words.HEADINGS[role]:
        if found := [at for at, x in folded.items() if f" {phrase} " in f" {x} "]:
            return found
    return []


def _roles(table: Table, chosen: Mapping[str, Any], known: Known, currency: str) -> dict[str, int]:
    roles = {role: _place(table, x) for role, x in chosen.items() if x is not None}
    settled = set(chosen)
    if roles.keys() & {"quantity", "weight"}:  # a value that was not named must not overrule it
        settled |= {"value", "exposure"}
    every = range(len(table.header))

    def free() -> list[int]:
        return [at for at in every if at not in roles.values()]

    if "name" not in settled:
        roles |= _name_column(table, free(), known)
    for role in ("date", "multiplier", *words.HEADINGS):
        if role in settled or role in roles or role == "name":
            continue
        options = free()
        if role in words.NUMERIC:  # a column of one bad cell is still told by its exact heading
            exact = [at for at in options if fold(table.headings[at]) in words.HEADINGS[role][:3]]
            options = [at for at in options if at in table.numeric or at in exact]
        if role == "value":
            counts = [at for at in options if fold(table.headings[at]) == "amount"]
            if counts and _matches(table, role, others := [x for x in options if x not in counts]):
                options = others
                if "quantity" not in settled and not _matches(table, "quantity", others):
                    roles["quantity"] = counts[0]
            options = _in_own_currency(table, options, currency)
        found = _matches(table, role, options)
        if len(found) > 1 and role in KINDS:
            names = " and ".join(repr(table.headings[at]) for at in found)
            raise InputError(
                f"The columns {names} say the same thing. Choose one with "
                f"columns={{{role!r}: ...}} (--columns {role}=...)."
            )
        roles |= {role: found[0]} if len(found) == 1 else {}
    if "currency" not in settled:
        roles |= _currency_columns(table, roles)
    roles |= {x: at for x, at in _by_content(table, roles, free()).items() if x not in settled}
    if not chosen.keys() & {*KINDS, "price"}:
        roles |= _by_arithmetic(table, roles)
    return roles


def _place(table: Table, column: Any) -> int:
    """A column by its heading, or by its number from 1."""
    folded = list(map(fold, table.header))
    if isinstance(column, str) and folded.count(fold(column)) == 1:
        return folded.index(fold(column))
    if isinstance(column, int) and 1 <= column <= len(folded):
        return column - 1
    raise InputError(f"In columns, {column!r} is not the heading or the number of one column.")


def _name_column(table: Table, free: list[int], known: Known) -> dict[str, int]:
    """The column whose cells most often have prices, and among equals the best heading."""
    usual = _matches(table, "name", [at for at in free if at not in table.numeric])
    usual = usual or _matches(table, "name", free)
    options = [*usual, *(x for x in free if fold(table.headings[x]) != "proxy")]
    counts = {at: sum(known(as_text(x)) for x in table.cells(at) if x != "") for at in options}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is not None and (usual or counts[best]):
        return {"name": best}
    return {"name": 0} if 0 in free and not any(_matches(table, x, [0]) for x in KINDS) else {}


def _in_own_currency(table: Table, options: list[int], currency: str) -> list[int]:
    """Of several values, those in the book's currency, or at least not in the position's."""
    values = [at for at in options if _matches(table, "value", [at])]
    tests: list[Callable[[str], Any]] = [
        lambda x: (currency and currencies.named_in(x) == currency) or words_of(x) & words.BASE,
        lambda x: not words_of(x) & words.LOCAL,
    ]
    kept = ([at for at in values if test(table.headings[at])] for test in tests)
    return next(filter(None, kept), values)


def _currency_columns(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The currency of a position's prices, and that of the file's own price if it is another."""
    coded = [at for at in table.of_currencies if at != roles.get("name")]
    of_market = [at for at in coded if words_of(table.headings[at]) & words.OF_THE_MARKET]
    own = [at for at in coded if not words_of(table.headings[at]) & words.BASE]
    usual = [at for at in [roles.get("currency")] if at is not None and (at in own or not own)]
    found = [*of_market, *usual, *own]
    if not found:
        return {}
    others = [at for at in found if at != found[0]]
    return {"currency": found[0]} | ({"other_currency": others[0]} if others else {})


def _by_content(table: Table, roles: Mapping[str, int], free: list[int]) -> dict[str, int]:
    """The sides, dates and currencies that stand under a heading which is not known."""
    names = [x for x in table.cells(roles.get("name", 0)) if x != ""]
    found: dict[str, int] = {}
    for at in free:
        heading = words_of(table.headings[at])
        if not heading & words.OF_TIME and table.share(at, lambda x: fold(x) in words.SIDES) == 1:
            found.setdefault("side", at)
        elif at in table.numeric:
            if table.share(at, currencies.named_in) == 1 and not heading & words.OF_THE_PAST:
                found.setdefault("local_value", at)
        elif len(set(names)) < len(names) and not heading & words.NOT_OF_THE_BOOK:
            found |= {"date": at} if table.share(at, date_cells.readings) == 1 else {}
    return {role: at for role, at in found.items() if role not in roles}


def _by_arithmetic(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The quantity, price and value that the headings left open, if their product tells."""
    amount = roles.get("value")
    is_count = amount is not None and fold(table.headings[amount]) == "amount"
    if {"quantity", "price"} <= roles.keys() and "value" in roles:
        return {}
    taken = {at for role, at in roles.items() if role not in ("value", "quantity", "price")}
    numbers = {
        at: table.numbers(at)
        for at in table.numeric[:_MOST_SEARCHED]
        if at not in taken and not words_of(table.headings[at]) & words.OF_THE_PAST
    }
    codes = np.array(table.cells(roles.get("currency", len(table.header))), dtype=str)
    found = []
    for count, price, value in itertools.permutations(numbers, 3):
        triple = {"quantity": count, "price": price, "value": value}
        if any(
            roles.get(x, at) != at and not (x == "value" and is_count) for x, at in triple.items()
        ):
            continue
        with np.errstate(all="ignore"):
            gaps = np.abs(np.abs(numbers[count] * numbers[price] / numbers[value]) - 1)
        telling = np.isfinite(gaps) & (np.abs(numbers[count]) != 1) & (numbers[price] != 1)
        # A value in the book's currency is the product only where the price is in that too.
        agreeing = pd.Series(gaps < 0.01)[telling].groupby(codes[telling]).mean()
        if (agreeing > 0.5).any() and not (numbers[price] < 0).any():
            found.append(triple)
    if len({x["value"] for x in found}) != 1:
        return {}
    return min(found, key=lambda x: np.nansum(numbers[x["quantity"]] % 1 != 0))
