"""From a file of holdings to the positions."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading.files import check_path, of_one_sheet, read_tables
from ...data.reading.options import FileOptions
from ...data.reading.roles import Chosen, check_chosen, lacks_chosen, naming, words_of
from ...data.reading.table import Table
from ...data.reading.vocabulary import fold, scale_of
from ...errors import InputError, inside, listed
from ...system.files import PathLike
from .. import currencies
from ..positions import Positions, check_amounts
from . import words
from .arithmetic import Entry, check_totals, entries_of, without_lots
from .columns import KINDS, Columns, columns_of, lists_trades, with_amounts_headed
from .lines import CASH, FUTURE, LOT, POSITION, TOTAL, Line, is_cash, read_lines
from .units import Source
from .witness import Witness

_MOST_LEVERAGE = 10
Found = tuple[Table, Columns]


def read_positions(
    path: PathLike, options: FileOptions, witness: Witness, columns: Any = None
) -> Positions:
    file, chosen = check_path(path), check_chosen(columns, words.ROLES)
    with inside(str(path)):
        notes: list[str] = []
        found, are_trades = _tables_of_positions(read_tables(file, options), chosen, witness, notes)
        main = found[0][1]
        role = "quantity" if are_trades else next(x for x in KINDS if x in main)
        if role not in main:
            raise InputError("It is a list of trades, so it needs their quantities. Add them.")
        kind, heading = KINDS[role], main[role].heading
        named = currencies.named_in(heading) if kind == "values" else ""
        witness = replace(witness, currency=witness.currency or named)

        entries: list[Entry] = []
        every: list[Line] = []
        for table, own in found:
            if are_trades:
                own = _of_trades(table, own)
            lines, skipped = read_lines(table, own, witness, options, are_trades)
            if skipped:
                notes.append(f"No position is in line {listed(list(map(str, skipped)))}.")
            _mark_unnamed_totals(lines, role, witness)
            if not are_trades:
                _settle_dates(lines, own, chosen)
            source = Source(own, chosen, witness, _scale(table, own[role].heading))
            entries += entries_of([x for x in lines if x.kind != TOTAL], role, source)
            every += lines
        if not entries:
            raise InputError("It has no positions under its header.")
        kept = (
            _netted(entries, main, chosen, witness, notes) if are_trades else without_lots(entries)
        )
        if len(kept) < len(entries) and not are_trades:
            notes.append("Lots count once, with their position.")
        if role != "quantity" and (totals := [str(x.number) for x in every if x.kind == TOTAL]):
            check_totals(every, kept, role, witness)
            notes.append(f"The positions agree with the total in line {listed(totals)}.")
        held = _gathered(kept, kind, heading, witness, notes)
    count = int((held.amounts != 0).sum() if held.history is not None else len(held.amounts))
    note = (
        f"Read {count:,} position{'s' if count > 1 else ''} from {file.name}, with their {kind} "
        f"from the column {heading!r}."
    )
    if kind == "values" and {"quantity", "price"} <= main.keys():
        note += f" They agree with {main['quantity'].heading!r} times {main['price'].heading!r}."
    return replace(held, notes=(note, *notes), currency=named)


def _tables_of_positions(
    tables: list[Table], chosen: Chosen, witness: Witness, notes: list[str]
) -> tuple[list[Found], bool]:
    """The tables that make up the book, the main one first, and whether they list trades."""
    found, refusals = [], []
    for table in map(with_amounts_headed, tables):
        try:
            if columns := columns_of(table, chosen, witness):
                found.append((table, columns))
        except InputError as error:  # which matters only if it could be a table of positions
            refusals.append((table, error))

    def priced(table: Table, columns: Columns) -> set[str]:
        return set(filter(witness.known, columns["name"].texts()))

    def merit(pair: Found) -> tuple[bool, bool, int, int]:
        table, columns = pair
        count = len(columns.keys() & {"value", "quantity", "price"})
        return bool(priced(*pair)), not lists_trades(table, columns), count, len(table)

    main = max(found, key=merit, default=None)
    for table, refusal in refusals:
        is_of_trades = any(words.OF_TRADES.search(fold(x)) for x in table.headings)
        if main is None or not (is_of_trades or _tag(table) != _tag(main[0])):
            raise refusal
    if main is None:
        if any(chosen.values()):
            raise lacks_chosen(chosen)
        raise InputError(
            "It needs a header with a column of names (name, ticker or symbol), and one called "
            'value, quantity or weight. Or say which they are, as in columns={"name": "Symbol", '
            '"value": "Mkt Val"} (--columns name=Symbol).'
        )
    of_one_sheet([x[0] for x in found if merit(x)[:2] == merit(main)[:2]])
    are_trades = lists_trades(*main)
    role, held, kept = next(x for x in KINDS if x in main[1]), priced(*main), [main]
    for table, columns in (x for x in found if x is not main and x[0].sheet == main[0].sheet):
        names = set(columns["name"].texts())
        is_alike = lists_trades(table, columns) == are_trades and _tag(table) == _tag(main[0])
        is_held = bool(priced(table, columns)) or any(map(is_cash, names))
        if not is_alike or not (is_held or {"quantity", "value"} <= columns.keys()):
            continue
        if table.headings == main[0].headings or (role in columns and not names & held):
            kept.append((table, columns))
        elif role in columns or priced(table, columns) - held:
            raise InputError(
                f"The table in line {table.lines[0]} may add to the positions in line "
                f"{main[0].lines[0]}, or say more of them. Give the two the same header for the "
                "first, or remove it for the second."
            )
    used = [x.lines[0] for x, _ in kept]
    others = [x for x in tables if x.sheet == main[0].sheet and x.lines[0] not in used]
    if later := [str(x.lines[0]) for x in others if any(x.headings) and len(x.columns) > 2]:
        notes.append(f"The table in line {listed(later)} was left out, with any cash that it has.")
    return kept, are_trades


def _tag(table: Table) -> str:
    """A statement of several tables starts each line, and each header, with its table's name."""
    first = table.columns[0]
    return first.name if first.text(0) == first.name else ""


def _scale(table: Table, heading: str) -> float:
    stated = (
        re.search(r"(?i)\bin\W+(\S+ ){0,2}?(thousands|millions|000s?)\b", x) for x in table.titles
    )
    return max(scale_of(x) for x in (heading, *(x[0] for x in stated if x)))


def _of_trades(table: Table, columns: Columns) -> Columns:
    """A trade's amount is what was paid then, so only its quantity counts."""
    dated = dict(zip(["date"], (x for x in table.columns if x.holds_dates), strict=False))
    return dated | {role: x for role, x in columns.items() if role not in ("value", "exposure")}


def _netted(
    entries: list[Entry], columns: Columns, chosen: Chosen, witness: Witness, notes: list[str]
) -> list[Entry]:
    """What some trades leave of each name."""
    end = pd.Timestamp.max if witness.end is None else pd.Period(witness.end).end_time
    net: dict[str, Entry] = {}
    for entry in (x for x in entries if x.line.date is None or x.line.date <= end):
        before = net[entry.line.name].amount if entry.line.name in net else 0.0
        entry.line.date = None
        net[entry.line.name] = entry._replace(amount=round(before + entry.amount, 8))
    for name, entry in net.items():
        said = entry.line.cells.get("side", "")
        is_meant = "side" in chosen or "quantity" in chosen or "short" in fold(said).split()
        if entry.amount < 0 and entry.line.kind == POSITION and not is_meant:
            raise InputError(
                f"It lists trades that sell {-entry.amount:g} more of {name} than they buy, so "
                "that is short, or earlier trades are missing. Give all the trades, or the "
                f"positions, or if it is short set {naming('quantity', columns['quantity'])}."
            )
    notes.append("It lists trades, so the positions are the purchases less the sales.")
    if not (left := [x for x in net.values() if x.amount]):
        raise InputError("Its trades leave no position.")
    return left


def _mark_unnamed_totals(lines: Sequence[Line], role: str, witness: Witness) -> None:
    """A first or last line that has no prices, and is the sum of the others, is their total."""
    counted = [x for x in lines if x.kind not in (TOTAL, LOT)]
    whole = np.nansum([x.get(role) for x in counted])
    for line in counted[:1] + counted[-1:] if len(counted) > 2 else ():
        unknown = not witness.known(line.name) and "price" not in line.cells
        if (
            line.kind == POSITION
            and unknown
            and math.isclose(2 * line.get(role), whole, rel_tol=1e-3)
        ):
            line.kind = TOTAL
    for line in lines:
        if not line.name and line.kind != TOTAL:
            raise InputError(f"Line {line.number} has no name. Fill it in, or remove that line.")


def _settle_dates(lines: Sequence[Line], columns: Columns, chosen: Chosen) -> None:
    """Keeps the lines' dates if they are those of whole books, and not those of purchases."""
    books: dict[pd.Timestamp, set[str]] = {}
    for line in lines:
        if line.date is not None:
            books.setdefault(line.date, set()).add(line.name)
    each = [books[day] for day in sorted(books)]
    if len(each) > 1:
        if "side" not in chosen:
            _refuse_unknown_actions(lines, columns)
        stayed = sum(len(x & y) for x, y in itertools.pairwise(each))
        if "date" in chosen or stayed > sum(map(len, each[1:])) / 2:
            day = None
            for line in lines:
                if line.date is None and line.kind not in (TOTAL, LOT):
                    raise InputError(f"{line} has no date, and the others do. Fill it in.")
                line.date = day = line.date or day
            return
        if sum(map(len, each)) > len(set().union(*each)) or min(map(len, each)) > 1:
            raise InputError(
                "Its dates may be those of several books, or of purchases within one. Set "
                f"{naming('date', columns['date'])} for the first, or {naming('date', None)} for "
                "the second."
            )
    for line in lines:
        line.date = None


def _refuse_unknown_actions(lines: Sequence[Line], columns: Columns) -> None:
    """A few words that change from one date of a name to the next may say bought and sold."""
    seen: dict[Any, set[str]] = {}
    for line in lines:
        for column, text in line.texts.items():
            if column not in columns.values() and not words_of(column.heading) & words.OF_ACCOUNTS:
                seen.setdefault((column, line.name), set()).add(text)
    for (column, name), texts in seen.items():
        is_name = words_of(column.heading) & (words.OF_NAMES | words.NO_SIDE)
        if (
            len(texts) > 1
            and column.holds_words
            and not is_name
            and not re.search(r"\d", "".join(texts))
        ):
            raise InputError(
                f"{name} has {' and '.join(map(repr, sorted(texts)[:2]))} in the column "
                f"{column.name!r}, so the lines may be trades. Write buy and sell there, or if "
                f"they are positions set {naming('side', None)}."
            )


def _gathered(
    entries: Sequence[Entry], kind: str, heading: str, witness: Witness, notes: list[str]
) -> Positions:
    purses = {(x.line.name, x.currency) for x in entries if x.line.kind == CASH}
    several = len({name for name, _ in purses}) < len(purses)
    names = [
        f"{x.line.name} {x.currency}".strip() if several and x.line.kind == CASH else x.line.name
        for x in entries
    ]
    amounts = np.array([x.amount for x in entries])
    days: list[Any] = [x.line.date for x in entries]
    if kind == "weights":
        last = np.array([x == max(days) for x in days]) if days[0] else np.ones(len(days), bool)
        cells = [x.line.cells["weight"] for x in entries]
        amounts = amounts / _per_whole(amounts, last, cells, heading, notes)
    keys = pd.MultiIndex.from_arrays([days if days[0] else [0] * len(days), names])
    if keys.has_duplicates:
        notes.append(f"Added up the rows of {listed(list(keys[keys.duplicated()].unique(1)))}.")
    summed = pd.Series(amounts, keys).groupby(level=[0, 1], sort=False).sum()
    table = summed.unstack(fill_value=0.0).sort_index()[list(dict.fromkeys(names))]
    stated_in = ["" if x.stated_in == witness.currency else x.stated_in for x in entries]
    if len(set(zip(names, stated_in, strict=True))) > len(table.columns):
        raise InputError("One position has values in two currencies. Give it one line.")
    texts = {role: [x.line.cells.get(role, "") for x in entries] for role in ("group", "proxy")}
    units = {name: x.unit for name, x in zip(names, entries, strict=True) if x.unit != 1}
    if units:
        notes.append(f"The prices of {listed(list(units))} are in percent, or in another unit.")
    cash, futures = (
        frozenset(name for name, x in zip(names, entries, strict=True) if x.line.kind == each)
        for each in (CASH, FUTURE)
    )
    return Positions(
        kind,
        check_amounts(table.iloc[-1], kind),
        _labels(names, texts["group"], "groups"),
        _labels(names, [x.currency for x in entries], "currencies"),
        _labels(names, texts["proxy"], "proxies"),
        stated_in=_labels(names, stated_in, "currencies"),
        cash=cash,
        futures=futures,
        history=table if days[0] else None,
        units=units,
    )


def _per_whole(
    weights: np.ndarray, latest: np.ndarray, cells: list[Any], heading: str, notes: list[str]
) -> int:
    marked = np.array(["%" in str(cell) for cell in cells])[weights != 0]
    if marked.any() and not marked.all():
        raise InputError("Only some weights have a percent sign. Write them all alike.")
    sums = np.array([weights[latest].sum(), np.abs(weights[latest]).sum()])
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
