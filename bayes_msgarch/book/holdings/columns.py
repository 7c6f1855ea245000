"""What each column of a table of holdings is: by its heading, its content, or arithmetic."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from ...data.reading.roles import (
    Chosen,
    chosen_columns,
    either,
    in_words,
    naming,
    two_readings,
    words_of,
)
from ...data.reading.table import TOP, Column, Table
from ...data.reading.vocabulary import fold
from ...errors import InputError
from .. import currencies
from . import words
from .forms import holds_currencies, in_usual_form, names_the_fund
from .source import KINDS, Columns, Source, Witness
from .words import ROLES, action_in

_FACTORS = ("quantity", "price", "value")
_OF_OTHER_SERIES = ("proxy", "underlying", "volatility")
_MOST_SEARCHED = 12  # columns of numbers, for one that is the product of two others
_SAME_PRICE = 0.15  # in logs, as the holdings may be some days older than the prices


def source_of(table: Table, chosen: Chosen, witness: Witness) -> Source | None:
    """None for a table without names and amounts, or without the `chosen` headings."""
    table = in_usual_form(table)
    named = chosen_columns(table, chosen)
    if named is None or not (any(table.headings) or named):
        return None
    found = dict(named)
    if "nominal" in found:
        found["quantity"] = found.pop("nominal")
    settled = set(chosen)
    if found.keys() & {"quantity", "weight"}:  # a value that was not named must not overrule it
        settled |= {"value", "exposure"}

    def free() -> list[Column]:
        return [x for x in table.columns if x not in found.values() and x.count]

    if "name" not in settled:
        found |= _names(free(), witness)
    if "name" not in found:
        return None
    for role in ROLES:
        if role not in settled and role not in found:
            found |= _by_heading(role, free(), witness)
    if "currency" not in settled:
        found |= _currencies(table, found)
    for role, column in _by_content(free(), found, chosen):
        if role not in settled:
            found.setdefault(role, column)
    if not chosen.keys() & {*KINDS, "nominal", "price"}:
        found |= _by_arithmetic(table, found) or _by_market_prices(free(), found, witness)
        found = _without_false_value(found, chosen, witness)
    if not found.keys() & KINDS:
        return None
    if not _lists_trades(table, found):
        return Source(table, found, chosen, witness, False)
    # A trade's amount is what was paid then, so only its quantity counts.
    if "quantity" in found:
        found = {role: x for role, x in found.items() if role not in ("value", "exposure")}
    if dated := _of_dates(table, found):
        found.setdefault("date", dated[0])
    return Source(table, found, chosen, witness, True)


def _names(free: list[Column], witness: Witness) -> Columns:
    """The column with the most different names that have prices."""
    cells = {x: set(x.texts(TOP)) - {""} for x in free}
    own = [x for x in free if len(cells[x]) == 1 and names_the_fund(x)]
    of_series = [x for role in _OF_OTHER_SERIES for x in ROLES[role].among(free)]
    others = [x for x in free if x not in own and x not in of_series]
    wordy = [x for x in others if not x.holds_numbers]
    headed = ROLES["name"].among(wordy) or ROLES["name"].among(others) or own
    counts = {x: sum(map(witness.known, cells[x])) for x in [*headed, *others]}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is not None and (headed or counts[best]):
        return {"name": best}
    if underlying := ROLES["underlying"].among(free):
        return {"name": underlying[0]}
    return {"name": free[0]} if free and free[0].holds_words else {}


def _by_heading(role: str, free: list[Column], witness: Witness) -> Columns:
    if role == "value":  # that in the book's currency, or at least not in the position's
        free = [x for x in free if ROLES[role].among([x])]
        if len(free) > 1:
            free = [x for x in free if fold(x.heading) != "amount"]
        in_base = [x for x in free if words_of(x.heading) & words.BASE]
        named = [x for x in free if currencies.named_in(x.heading) == (witness.currency or None)]
        not_local = [x for x in free if not words_of(x.heading) & words.LOCAL]
        free = named or in_base or not_local or free
    fitting = ROLES[role].among(free)
    if not fitting or (len(fitting) > 1 and role == "price"):
        return {}
    first, *others = fitting
    if role in KINDS and any(not np.array_equal(x.numbers, first.numbers, True) for x in others):
        raise two_readings(role, [first, *others])
    return {role: first}


def _currencies(table: Table, found: Columns) -> Columns:
    """The currency of a position's prices, and that of the file's own price if it is another."""
    coded = [x for x in table.columns if x is not found["name"] and holds_currencies(x)]
    of_market = [x for x in coded if words_of(x.heading) & words.OF_THE_MARKET]
    own = [x for x in coded if not words_of(x.heading) & words.BASE]
    usual = [x for x in [found.get("currency")] if x is not None and (x in own or not own)]
    best = dict.fromkeys([*of_market, *usual, *own])
    return dict(zip(("currency", "other_currency"), best, strict=False))


def _repeats_names(found: Columns) -> bool:
    # Several options may stand under the name of their underlying.
    columns = [
        found[x].texts(TOP) for x in ("name", "type", "right", "strike", "expiry") if x in found
    ]
    names = [x for x in zip(*columns, strict=True) if x[0]]
    return len(set(names)) < len(names)


def _by_content(free: list[Column], found: Columns, chosen: Chosen) -> list[tuple[str, Column]]:
    """The sides, dates and currencies that stand under a heading which is not known."""
    more = []
    for column in free:
        heading = words_of(column.heading)
        if column.holds_dates:
            if _repeats_names(found) and not heading & words.NOT_OF_THE_BOOK:
                more.append(("date", column))
        elif column.holds_numbers:
            if column.share(currencies.named_in) == 1 and not heading & words.OF_THE_PAST:
                more.append(("local_value", column))
        elif not ({"side"} & {*found, *chosen} or heading & words.NO_SIDE):
            cells = [fold(x) for x in column.texts(TOP) if fold(x)]
            actions = [action_in(x) for x in cells if len(x) > 2]
            if cells and set(cells) <= {"long", "short"}:
                more.append(("side", column))
            elif set(cells) in ({"l", "s"}, {"l", "sh"}):
                if not heading & {"short", "side", "position"}:
                    raise _may_be_side(column)
                more.append(("side", column))
            elif any(actions) and 2 * (len(actions) - actions.count(None)) > len(cells):
                if -1 in actions and not (
                    "date" in found or "type" in heading or _repeats_names(found)
                ):
                    raise _may_be_side(column)
                more.append(("side", column))
    return more


def _may_be_side(column: Column) -> InputError:
    return either(
        f"The column {column.name!r} may make a position short, or only describe it.",
        naming("side", column),
        naming("side", None),
    )


def _by_arithmetic(table: Table, found: Columns) -> Columns:
    """The quantity, price and value that the headings left open, if their product tells."""
    if found.keys() >= set(_FACTORS):
        return {}
    fixed = {x: found[x] for x in _FACTORS if x in found and fold(found[x].heading) != "amount"}
    taken = [x for role, x in found.items() if role not in _FACTORS]
    numeric = [x for x in table.columns if x.holds_numbers][:_MOST_SEARCHED]
    numeric = [x for x in numeric if x not in taken and not words_of(x.heading) & words.OF_THE_PAST]
    codes = np.array(found["currency"].texts(TOP) if "currency" in found else [""] * TOP)
    triples = []
    for columns in itertools.permutations(numeric, 3):
        triple = dict(zip(_FACTORS, columns, strict=True))
        count, price, value = (x.numbers[:TOP] for x in columns)
        if triple | fixed != triple or (price < 0).any():
            continue
        with np.errstate(all="ignore"):
            gaps = np.abs(np.abs(count * price / value) - 1)
        telling = np.isfinite(gaps) & (np.abs(count) != 1) & (price != 1)
        agree = gaps[telling] < 0.01
        # A value in the book's currency is the product only where the price is in that too.
        if agree.any() and pd.Series(agree).groupby(codes[: len(gaps)][telling]).mean().max() > 0.5:
            triples.append(triple)
    if len({x["value"] for x in triples}) != 1:
        return {}
    return min(triples, key=lambda x: np.nansum(x["quantity"].numbers % 1 != 0))


def _by_market_prices(free: list[Column], found: Columns, witness: Witness) -> Columns:
    """The quantity that the market's prices turn into a value, where a heading lacks either."""
    if "price" in found or "quantity" in found:
        return {}
    counts = values = [x for x in free if x.holds_numbers][:_MOST_SEARCHED]
    if "value" in found and fold(found["value"].heading) == "amount":  # which may be either
        counts = values = [*counts, found["value"]]
    elif "value" in found:
        values = [found["value"]]
    prices = [witness.price(x) for x in found["name"].texts(TOP)] if counts else []
    for count, value in itertools.product(counts, values):
        with np.errstate(all="ignore"):
            gaps = np.abs(np.log(np.abs(count.numbers[:TOP] * prices / value.numbers[:TOP])))
        needed = max(np.isfinite(gaps).sum() / 3, 1 if "value" in found else 2)
        if count is not value and (gaps < _SAME_PRICE).sum() >= needed:
            return {"quantity": count, "value": value}
    return {}


def _without_false_value(found: Columns, chosen: Chosen, witness: Witness) -> Columns:
    """The columns, less a value that is the cost, the price of one unit, or maybe a quantity."""
    if "value" not in found or chosen.keys() & KINDS:
        return found
    column, others = found["value"], {role: x for role, x in found.items() if role != "value"}
    prices = np.array([witness.price(x) for x in found["name"].texts(TOP)])
    if "strike" in found:  # an option may stand under the name of its underlying
        prices[found["strike"].numbers[:TOP] > 0] = np.nan
    with np.errstate(all="ignore"):
        units = np.abs(column.numbers[:TOP]) / prices  # how many the value would buy
    known = units > 0
    if "quantity" not in found:
        is_tiny = known.any() and (units[known] < 0.01).all()
        if fold(column.heading) == "amount" and ("price" in found or is_tiny):
            raise either(
                f"The column {column.name!r} may hold the positions' values, or their quantities.",
                naming("value", column),
                naming("quantity", column),
            )
        return found
    if "invested" in words_of(column.heading):
        return others
    counts = np.abs(found["quantity"].numbers[:TOP])
    is_price = (np.abs(np.log(units[known])) < 2 * _SAME_PRICE) & (counts[known] > 2)
    # A hundred bonds at a price in percent are worth that price.
    if "price" not in found and is_price.any() and is_price.all() and (counts[known] != 100).any():
        return others | {"price": column}
    return found


def _of_dates(table: Table, found: Columns) -> list[Column]:
    return [x for x in table.columns if x.holds_dates and x is not found.get("expiry")]


def _lists_trades(table: Table, found: Columns) -> bool:
    """Whether each row is a purchase or a sale, and not a position."""
    says_so = any(words.OF_TRADES.search(in_words(x)) for x in table.headings)
    is_spread = any(len(set(x.sample)) > 1 for x in _of_dates(table, found))
    actions = (
        {action_in(x) for x in found["side"].texts() if x != "S"} if "side" in found else set()
    )
    if actions - {None}:
        return (
            says_so or is_spread or 0 in actions or ("quantity" in found and _repeats_names(found))
        )
    if "quantity" not in found or "value" not in found:
        return "quantity" in found and says_so and is_spread
    count, value = found["quantity"].numbers, found["value"].numbers
    are_payments = ((count > 0) & (value < 0)).any() and not (count * value > 0).any()
    return bool(are_payments or (says_so and "amount" in words_of(found["value"].heading)))
