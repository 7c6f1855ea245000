"""What each column of a table of holdings is: by its heading, its content, or arithmetic."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.reading.roles import Chosen, chosen_columns, in_words, naming, two_readings, words_of
from ...data.reading.table import TOP, Column, Table
from ...data.reading.vocabulary import fold
from ...errors import InputError
from .. import currencies
from . import words
from .witness import Witness
from .words import ROLES

Columns = dict[str, Column]  # by role
KINDS = {"value": "values", "exposure": "values", "quantity": "quantities", "weight": "weights"}
_MOST_SEARCHED = 12  # columns of numbers, for one that is the product of two others
_SAME_PRICE = 0.15  # in logs, as the holdings may be some days older than the prices


def with_amounts_headed(table: Table) -> Table:
    """A heading that stands over a currency is that of the unnamed amount beside it."""
    columns = list(table.columns)
    for at, (code, amount) in enumerate(itertools.pairwise(table.columns)):
        if not amount.heading and amount.holds_numbers and _holds_currencies(code):
            columns[at] = replace(code, levels=(), heading="")
            columns[at + 1] = replace(amount, levels=code.levels, heading=code.heading)
    return replace(table, columns=columns)


def columns_of(table: Table, chosen: Chosen, witness: Witness) -> Columns | None:
    """The columns by role. None for a table without names and amounts, or without the `chosen`."""
    found = chosen_columns(table, chosen)
    if found is None or not any(table.headings):
        return None
    settled = set(chosen)
    if "nominal" in found:
        found["quantity"] = found.pop("nominal")
    if found.keys() & {"quantity", "weight"}:  # a value that was not named must not overrule it
        settled |= {"value", "exposure"}

    def free() -> list[Column]:
        return [x for x in table.columns if x not in found.values() and x.count]

    if "name" not in settled:
        found |= _names(free(), witness)
    for role in ROLES:
        if role in settled or role in found or role == "name":
            continue
        options = free()
        if role == "value":
            counts = [x for x in options if fold(x.heading) == "amount"]
            others = [x for x in options if x not in counts]
            if counts and ROLES[role].among(others):
                options = others
                if "quantity" not in {*settled, *found} and not ROLES["quantity"].among(others):
                    found["quantity"] = counts[0]
            options = _in_own_currency(options, witness.currency)
        fitting = ROLES[role].among(options)
        if len(fitting) > 1 and role in KINDS and not _are_equal(fitting):
            raise two_readings(role, fitting)
        if len(fitting) == 1 or (fitting and role != "price"):
            found[role] = fitting[0]
    if "name" not in found:
        return None
    if "currency" not in settled:
        found |= _currencies(table, found)
    found |= {role: x for role, x in _by_content(free(), found).items() if role not in settled}
    if not chosen.keys() & {*KINDS, "nominal", "price"}:
        found |= _by_arithmetic(table, found)
        found |= _by_market_prices(free(), found, witness)
    return found if found.keys() & KINDS else None


def _are_equal(columns: list[Column]) -> bool:
    return all(np.array_equal(x.numbers, columns[0].numbers, equal_nan=True) for x in columns)


def _holds_currencies(column: Column) -> bool:
    return column.share(currencies.code_in) > 0.7


def _names(free: list[Column], witness: Witness) -> Columns:
    """The column with the most different names that have prices. A fund's own is on every row."""
    usual = ROLES["name"].among(x for x in free if not x.holds_numbers) or ROLES["name"].among(free)
    options = [*usual, *(x for x in free if fold(x.heading) != "proxy")]
    cells = {x: set(x.texts(TOP)) - {""} for x in options}
    counts = {x: sum(map(witness.known, cells[x])) for x in options}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is not None and len(cells[best]) == 1 and words_of(best.heading) & words.OF_FUNDS:
        varied = ROLES["name"].among(x for x in free if len(cells.get(x, ())) > 1)
        return {"name": (varied or [best])[0]}
    if best is not None and (usual or counts[best]):
        return {"name": best}
    return {"name": free[0]} if free and free[0].holds_words else {}


def _in_own_currency(options: list[Column], currency: str) -> list[Column]:
    """Of several values, those in the book's currency, or at least not in the position's."""
    values = [x for x in options if ROLES["value"].among([x])]
    tests: list[Callable[[str], object]] = [
        lambda x: (currency and currencies.named_in(x) == currency) or words_of(x) & words.BASE,
        lambda x: not words_of(x) & words.LOCAL,
    ]
    kept = ([x for x in values if test(x.heading)] for test in tests)
    return next(filter(None, kept), values)


def _currencies(table: Table, found: Columns) -> Columns:
    """The currency of a position's prices, and that of the file's own price if it is another."""
    coded = [x for x in table.columns if x is not found["name"] and _holds_currencies(x)]
    of_market = [x for x in coded if words_of(x.heading) & words.OF_THE_MARKET]
    own = [x for x in coded if not words_of(x.heading) & words.BASE]
    usual = [x for x in [found.get("currency")] if x is not None and (x in own or not own)]
    return dict(
        zip(("currency", "other_currency"), dict.fromkeys([*of_market, *usual, *own]), strict=False)
    )


def action_in(text: str) -> int | None:
    """1 for a purchase, -1 for a sale, 0 for what changes no position, and None for other words."""
    return next((sign for sign, x in words.ACTIONS.items() if x.fullmatch(fold(text))), None)


def _by_content(free: list[Column], found: Columns) -> Columns:
    """The sides, dates and currencies that stand under a heading which is not known."""
    names = [x for x in found["name"].texts(TOP) if x]
    repeats = len(set(names)) < len(names)
    more: Columns = {}
    for column in free:
        heading = words_of(column.heading)
        if column.holds_dates:
            if repeats and not heading & words.NOT_OF_THE_BOOK:
                more.setdefault("date", column)
        elif column.holds_numbers:
            if column.share(currencies.named_in) == 1 and not heading & words.OF_THE_PAST:
                more.setdefault("local_value", column)
        elif not heading & (words.NO_SIDE | words.OF_NAMES - {"description"}):
            cells = [x for x in column.texts(TOP) if x.strip("-")]
            is_sides = cells and all(fold(x) in {*words.SIDES, "s"} for x in cells)
            trades = [x for x in cells if len(x) > 2 and action_in(x)]
            if is_sides or (
                trades and 2 * sum(action_in(x) is not None for x in cells) > len(cells)
            ):
                if "side" not in found and not is_sides and not repeats:
                    _check_not_a_rating(column, found)
                more.setdefault("side", column)
    return {role: x for role, x in more.items() if role not in found}


def _check_not_a_rating(column: Column, found: Columns) -> None:
    sales = [x for x in column.texts(TOP) if action_in(x) == -1]
    if sales and "date" not in found and not words_of(column.heading) & {"type", "description"}:
        raise InputError(
            f"{sales[0]!r} in the column {column.name!r} may make a position short, or be only a "
            f"view of it. Set {naming('side', column)} for the first, or {naming('side', None)} "
            "for the second."
        )


def _by_arithmetic(table: Table, found: Columns) -> Columns:
    """The quantity, price and value that the headings left open, if their product tells."""
    if {"quantity", "price", "value"} <= found.keys():
        return {}
    is_count = "value" in found and fold(found["value"].heading) == "amount"
    taken = [x for role, x in found.items() if role not in ("value", "quantity", "price")]
    numeric = [x for x in table.columns if x.holds_numbers][:_MOST_SEARCHED]
    numeric = [x for x in numeric if x not in taken and not words_of(x.heading) & words.OF_THE_PAST]
    codes = np.array(found["currency"].texts(TOP) if "currency" in found else [""] * TOP)
    triples = []
    for columns in itertools.permutations(numeric, 3):
        triple = dict(zip(("quantity", "price", "value"), columns, strict=True))
        free_to_move = {"value"} if is_count else set()
        if any(
            found.get(role, x) is not x for role, x in triple.items() if role not in free_to_move
        ):
            continue
        count, price, value = (x.numbers[:TOP] for x in columns)
        with np.errstate(all="ignore"):
            gaps = np.abs(np.abs(count * price / value) - 1)
        telling = np.isfinite(gaps) & (np.abs(count) != 1) & (price != 1)
        if (gaps[telling] < 0.01).any() and not (price < 0).any():
            # A value in the book's currency is the product only where the price is in that too.
            agreeing = pd.Series(gaps < 0.01)[telling].groupby(codes[: len(gaps)][telling]).mean()
            triples += [triple] if (agreeing > 0.5).any() else []
    if len({x["value"] for x in triples}) != 1:
        return {}
    return min(triples, key=lambda x: np.nansum(x["quantity"].numbers % 1 != 0))


def _by_market_prices(free: list[Column], found: Columns, witness: Witness) -> Columns:
    """The quantity that the market's prices turn into the value, if one does."""
    if "value" not in found or found.keys() & {"quantity", "price"}:
        return {}
    others = [x for x in free if x.holds_numbers]
    prices = [witness.price(x) for x in found["name"].texts(TOP)] if others else []
    is_vague = fold(found["value"].heading) == "amount"
    for other in others:
        pairs = [(other, found["value"]), (found["value"], other)]
        for count, value in pairs[: 1 + is_vague]:
            with np.errstate(all="ignore"):
                gaps = np.abs(np.log(np.abs(count.numbers[:TOP] * prices / value.numbers[:TOP])))
            if (gaps < _SAME_PRICE).sum() >= max(np.isfinite(gaps).sum() / 3, 1):
                return {"quantity": count, "value": value}
    return {}


def lists_trades(table: Table, columns: Columns) -> bool:
    """Whether each row is a purchase or a sale, and not a position."""
    headings = [in_words(x) for x in table.headings]
    says_so = any(map(words.OF_TRADES.search, headings))
    actions = (
        set(map(action_in, set(columns["side"].texts()) - {"S"})) if "side" in columns else set()
    )
    if actions - {None}:
        names = [x for x in columns["name"].texts() if x]
        repeats = "quantity" in columns and len(set(names)) < len(names)
        is_spread = any(x.holds_dates and len(set(x.sample)) > 1 for x in table.columns)
        return says_so or 0 in actions or repeats or is_spread
    if "quantity" not in columns or "value" not in columns:
        return "quantity" in columns and "trade date" in headings
    signs = np.sign(columns["quantity"].numbers * columns["value"].numbers)
    # A purchase is a payment. A lone short position may show only its quantity as negative.
    are_payments = (
        (signs < 0).any() and not (signs > 0).any() and (columns["value"].numbers < 0).any()
    )
    return bool(are_payments or (says_so and "amount" in words_of(columns["value"].heading)))
