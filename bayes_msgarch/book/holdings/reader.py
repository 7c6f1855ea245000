"""From a file of holdings to the positions."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading.files import chosen_sheet, tables_in
from ...data.reading.options import FileOptions
from ...data.reading.roles import Chosen, check_chosen, lacks_chosen, words_of
from ...data.reading.table import Table
from ...data.reading.vocabulary import MONTHS, TOTALS, fold
from ...errors import InputError, inside, listed
from ...system.files import PathLike
from ..instruments import CASH, FORWARD
from ..positions import Positions, Terms, check_amounts
from . import sums, words
from .amounts import find_amounts
from .columns import source_of
from .contracts import read_terms
from .dating import day_held
from .forwards import with_legs
from .lines import POSITION, TOTAL, Line, is_cash, read_lines
from .source import KINDS, Source, Witness

_MOST_LEVERAGE = 10


def read_positions(
    given: PathLike | pd.DataFrame, options: FileOptions, witness: Witness, columns: Any = None
) -> Positions:
    chosen = check_chosen(columns, words.ROLES)
    is_table = isinstance(given, pd.DataFrame)
    place = "the table of positions" if is_table else str(given)
    notes: list[str] = []
    with inside(place):
        sources = _sources(tables_in(given, options), options, chosen, witness, notes)
        kind, heading = KINDS[sources[0].role], sources[0].heading(sources[0].role)
        named = sources[0].currency_of_values if kind == "values" else ""
        witness = replace(witness, currency=witness.currency or named)
        main, *others = (replace(x, witness=witness) for x in sources)
        if main.lists_trades and kind != "quantities":
            raise InputError("It is a list of trades, so it needs their quantities. Add them.")

        every = []
        for source in (main, *others):
            by_row = read_lines(source, options, notes)
            read_terms(by_row, source, options, notes)
            lines = list(by_row.values())
            if not source.lists_trades:
                sums.refuse_unknown_trades(lines, source)
                sums.settle_dates(lines, source)
            find_amounts([x for x in lines if x.kind != TOTAL], source)
            for line in lines:
                if line.terms is None and line.kind == POSITION and KINDS[source.role] != kind:
                    raise InputError(f"{line} is not given in {kind}, as the other positions are.")
            every += lines
        lines = [x for x in every if x.kind != TOTAL]
        if main.lists_trades:
            notes.append("It lists trades, so the positions are the purchases less the sales.")
            lines = with_legs(lines, main, notes)
        lines = sums.netted(lines, main) if main.lists_trades else sums.without_lots(lines, notes)
        if not lines:
            raise InputError("It has no positions under its header.")
        sums.check_totals([x for x in every if x.kind == TOTAL], lines, main, notes)
        dated = None if main.lists_trades or lines[0].date else day_held(lines, main)
        if not main.lists_trades:
            if main.role == "weight" and any(x.kind == FORWARD for x in lines):
                raise InputError(
                    "A forward's weight does not tell its size. Give the positions' values, or "
                    "give each leg as cash with its own weight."
                )
            lines = with_legs(lines, main, notes)
        held = _gathered(lines, main, notes, dated)

    count = int((held.amounts != 0).sum() if held.history is not None else len(held.amounts))
    note = (
        f"Read {count:,} position{'s' if count > 1 else ''} from {Path(place).name}, with their "
        f"{kind} from the column {heading!r}."
    )
    if kind == "values" and {"quantity", "price"} <= main.columns.keys():
        note += f" They agree with {main.heading('quantity')!r} times {main.heading('price')!r}."
    return replace(held, notes=(note, *notes), currency=named)


def _sources(
    tables: list[Table], options: FileOptions, chosen: Chosen, witness: Witness, notes: list[str]
) -> list[Source]:
    """The tables that make up the book, the main one first."""
    found: list[Source] = []
    refusals = {}
    for table in tables:
        try:
            found += filter(None, [source_of(table, chosen, witness)])
        except InputError as error:
            refusals[table] = error
    main = max(found, key=_merit, default=None)
    for table, refusal in refusals.items():  # which matter only if they may be of positions
        is_of_trades = any(words.OF_TRADES.search(fold(x)) for x in table.headings)
        if main is None or (_tag(table) == _tag(main.table) and not is_of_trades):
            raise refusal
    if main is None and any(chosen.values()):
        raise lacks_chosen(chosen)
    if main is None:
        raise InputError(
            "It needs a header with a column of names (name, ticker or symbol), and one called "
            'value, quantity or weight. Or say which they are, as in columns={"name": "Symbol", '
            '"value": "Mkt Val"} (--columns name=Symbol).'
        )
    sheet = chosen_sheet([x.table for x in found if _merit(x)[:2] == _merit(main)[:2]], options)
    main = max((x for x in found if x.table.sheet == sheet), key=_merit)
    if options["sheet"] == sheet:
        found = [x for x in found if x.table.sheet == sheet]
    kept = [main, *(x for x in found if x is not main and _adds_to(x, main))]
    if sheets := sorted({x.sheet for x in tables} - {x.table.sheet for x in kept}):
        notes.append(f"The sheet {listed(sheets)} was left out.")
    used = [x.table.lines[0] for x in kept]
    firsts = [x.lines[0] for x in tables if x.sheet == main.table.sheet and any(x.headings)]
    if left_out := [str(x) for x in firsts if x not in used]:
        notes.append(f"The table in line {listed(left_out)} was left out, with any cash in it.")
    return kept


def _priced(source: Source) -> set[str]:
    return set(filter(source.witness.known, source.columns["name"].texts()))


def _merit(source: Source) -> tuple[bool, bool, int, int]:
    factors = len(source.columns.keys() & {"value", "quantity", "price"})
    is_held = not (source.lists_trades or words.NOT_HELD.fullmatch(fold(source.table.title)))
    return bool(_priced(source)), is_held, factors, len(source.table)


def _tag(table: Table) -> str:
    """A statement of several tables starts each line, and each header, with its table's name."""
    first = table.columns[0]
    return first.name if first.text(0) == first.name else ""


def _adds_to(other: Source, main: Source) -> bool:
    """Whether another table has further positions, and is no summary or list of trades."""
    kinds = {(x.table.sheet, _tag(x.table), x.lists_trades) for x in (other, main)}
    names, priced, held = set(other.columns["name"].texts()), _priced(other), _priced(main)
    has_positions = (
        priced or any(map(is_cash, names)) or {"quantity", "value"} <= other.columns.keys()
    )
    if _has_further_kinds(other, main):
        if "weight" in (other.role, main.role) and other.role != main.role:
            raise InputError(
                f"The table in line {other.table.lines[0]} cannot be added to the other positions. "
                "Give all as weights, or none."
            )
        return True
    if len(kinds) > 1 or not has_positions:
        return False
    is_alike = other.role == main.role
    if names & held and _differ_in_dates(other.table.title, main.table.title):
        raise InputError(
            f"The tables under {main.table.title!r} and {other.table.title!r} may be one book on "
            "two days. Keep one, or make them one table with a column of dates."
        )
    if other.table.headings == main.table.headings or (is_alike and not names & held):
        return True
    if is_alike or priced - held:
        raise InputError(
            f"The table in line {other.table.lines[0]} may add to the positions in line "
            f"{main.table.lines[0]}, or say more of them. Give the two the same header for the "
            "first, or remove it for the second."
        )
    return False


def _has_further_kinds(other: Source, main: Source) -> bool:
    """Whether a table, on any sheet, has contracts or cash that the main one lacks."""
    if other.lists_trades or main.lists_trades or _tag(other.table) != _tag(main.table):
        return False
    if any(words.NOT_HELD.fullmatch(fold(x)) for x in (other.table.title, other.table.sheet)):
        return False
    names, known = (set(x.columns["name"].texts()) - {""} for x in (other, main))
    if other.has_contracts:
        return not (names & known) - _priced(main)
    is_all_cash = all(is_cash(x) or fold(x) in TOTALS for x in names)
    return other.table.sheet != main.table.sheet and is_all_cash and not any(map(is_cash, known))


def _differ_in_dates(title: str, other: str) -> bool:
    apart = words_of(title) ^ words_of(other)
    has_year = re.search(r"\b(19|20)\d\d\b", title)
    return bool(has_year and apart) and all(x.isdigit() or x in MONTHS for x in apart)


def _gathered(lines: list[Line], source: Source, notes: list[str], dated: Any) -> Positions:
    purses = {(x.name, x.currency) for x in lines if x.kind == CASH}
    if len(dict(purses)) < len(purses):  # cash of one name, in several currencies
        lines = [
            replace(x, name=f"{x.name} {x.currency}".strip()) if x.kind == CASH else x
            for x in lines
        ]
    names, days = [x.name for x in lines], [x.date or 0 for x in lines]
    amounts = np.array([x.amount for x in lines])
    if source.role == "weight":
        latest, cells = pd.Index(days) == max(days), [x.cells["weight"] for x in lines]
        amounts = amounts / _per_whole(amounts, latest, cells, source.heading("weight"), notes)
    keys = pd.MultiIndex.from_arrays([days, names])
    if keys.has_duplicates:
        notes.append(f"Added up the rows of {listed(list(keys[keys.duplicated()].unique(1)))}.")
    summed = pd.Series(amounts, keys).groupby(level=[0, 1], sort=False).sum()
    table = summed.unstack(fill_value=0.0).sort_index()[list(dict.fromkeys(names))]
    stated_in = ["" if x.stated_in == source.witness.currency else x.stated_in for x in lines]
    if len(set(zip(names, stated_in, strict=True))) > len(table.columns):
        raise InputError("One position has values in two currencies. Give it one line.")
    if units := {x.name: x.unit for x in lines if x.unit != 1}:
        notes.append(f"The prices of {listed(list(units))} are in percent, or in another unit.")
    if cash := list(dict.fromkeys(x.name for x in lines if x.kind == CASH)):
        notes.append(f"Taken as cash: {listed(cash)}.")
    terms = _terms_by_date(lines, dated)
    return Positions(
        KINDS[source.role],
        check_amounts(table.iloc[-1], KINDS[source.role]),
        _labels(names, [x.cells.get("group", "") for x in lines], "groups"),
        _labels(names, [x.currency for x in lines], "currencies"),
        _labels(names, [x.cells.get("proxy", "") for x in lines], "proxies"),
        stated_in=_labels(names, stated_in, "currencies"),
        cash=frozenset(cash) | {x.name for x in lines if x.kind == FORWARD},
        terms={name: x for each in terms.values() for name, x in each.items()},
        dated=dated,
        history=table if lines[0].date else None,
        terms_by_date=terms if lines[0].date else {},
        units=units,
        labels=_further_columns(lines),
    )


def _terms_by_date(lines: list[Line], dated: Any) -> dict[Any, dict[str, Terms]]:
    """The terms of each position. Of several lines, each counts by its amount."""
    alike = defaultdict(list)
    for line in sorted(lines, key=lambda x: x.date or 0):
        if line.terms is not None:
            alike[line.date, line.name].append((line.amount, line.terms))
    found: dict[Any, dict[str, Terms]] = defaultdict(dict)
    for (date, name), each in alike.items():
        amounts, terms = zip(*each, strict=True)
        if len({x.is_counted for x in terms}) > 1:
            raise InputError(f"Only some lines of {name} have a quantity. Give it one line.")
        worth = terms[0].worth
        if len({x.worth for x in terms}) > 1 and sum(amounts):
            worth = float(np.average([x.worth for x in terms], weights=amounts))
        found[date][name] = replace(terms[0], dated=date or dated, worth=worth)
    return dict(found)


def _further_columns(lines: list[Line]) -> dict[str, dict[str, str | None]]:
    columns: dict[str, dict[str, str | None]] = {}
    last = max(x.date or 0 for x in lines)
    for line in (x for x in lines if (x.date or 0) == last):
        for column, text in line.texts.items():
            labels = columns.setdefault(column.heading, {})
            labels[line.name] = text if labels.get(line.name, text) == text else None
    return columns


def _per_whole(
    weights: np.ndarray, latest: np.ndarray, cells: list[Any], heading: str, notes: list[str]
) -> int:
    marked = np.array(["%" in str(cell) for cell in cells])[weights != 0]
    if marked.any() and not marked.all():
        raise InputError("Only some weights have a percent sign. Write them all alike.")
    sums = np.array([weights[latest].sum(), np.abs(weights[latest]).sum()])
    if words_of(heading) & {"bp", "bps"}:
        return 10_000
    if marked.any() or "%" in heading or (np.abs(sums - 100) < 1).any():
        notes.append("The weights are in percent.")
        return 100
    if sums[1] > _MOST_LEVERAGE:
        raise InputError(
            f"The weights' sizes add up to {sums[1]:g}, so they could be percent or shares. Put a "
            "percent sign in the heading, or give values."
        )
    return 1


def _labels(names: list[str], cells: list[str], role: str) -> dict[str, str]:
    labels: dict[str, str] = {}
    for name, label in zip(names, cells, strict=True):
        if label and labels.setdefault(name, label) != label:
            raise InputError(
                f"{name!r} has two {role}, {labels[name]!r} and {label!r}. Give it one."
            )
    return labels
