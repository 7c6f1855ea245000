"""From a file of holdings to the positions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading.grid import as_text
from ...data.reading.reader import load_grid
from ...data.reading.vocabulary import fold
from ...errors import InputError, inside, listed
from ...options import ReadOptions
from ...system.files import PathLike
from .. import currencies
from ..positions import Positions, check_amounts
from .arithmetic import Entry, Witness, check_totals, entry_of, without_lots
from .lines import CASH, FUTURE, LOT, POSITION, TOTAL, Line, read_lines
from .table import KINDS, Table, find_table

_MOST_LEVERAGE = 10
_SAME_PRICE = 0.15  # in logs, as the holdings may be some days older than the prices


def read_positions(
    path: PathLike, options: ReadOptions, witness: Witness, columns: Any = None
) -> Positions:
    if not isinstance(columns, Mapping | None):
        raise InputError('columns must be a dictionary, such as {"name": "Symbol"}.')
    with inside(str(path)):
        grid = load_grid(Path(path).expanduser(), options, wordy=True)
        table, roles, notes = find_table(grid, columns or {}, witness.known, witness.currency)
        roles = roles if columns else _by_market_prices(table, roles, witness)
        role = next(x for x in KINDS if x in roles)
        kind, heading = KINDS[role], table.headings[roles[role]]
        named = currencies.named_in(heading) * (kind == "values")
        witness = replace(witness, currency=witness.currency or named)
        lines, skipped = read_lines(grid, table, roles, witness.known, options)
        _mark_unnamed_totals(lines, role, witness)
        _settle_dates(lines, "date" in (columns or {}))
        entries = [entry_of(x, kind, heading, witness) for x in lines if x.kind != TOTAL]
        if not entries:
            raise InputError("It has no positions under its header.")
        kept = without_lots(entries)
        notes += skipped
        if len(kept) < len(entries):
            notes.append("Lots count once, with their position.")
        if role != "quantity" and (totals := [str(x.number) for x in lines if x.kind == TOTAL]):
            check_totals(lines, kept, role, witness)
            notes.append(f"The positions agree with the total in line {listed(totals)}.")
        held = _gathered(kept, kind, heading, witness, notes)
        count = int((held.amounts != 0).sum() if held.history is not None else len(held.amounts))
        used = {x: table.headings[roles[x]] for x in ("name", "quantity", "price") if x in roles}
        note = (
            f"Read {count:,} position{'s' if count > 1 else ''} from {Path(path).name}, with "
            f"their {kind} from the column {heading!r}."
        )
        if kind == "values" and {"quantity", "price"} <= used.keys():
            note += f" They agree with {used['quantity']!r} times {used['price']!r}."
        return replace(held, notes=(note, *notes), currency=named)


def _by_market_prices(table: Table, roles: dict[str, int], witness: Witness) -> dict[str, int]:
    """The roles, with the quantity that the market's prices turn into the value, if one does."""
    if "value" not in roles or roles.keys() & {"quantity", "price"}:
        return roles
    prices = [witness.price(as_text(x), None) for x in table.cells(roles["name"])]
    is_vague = fold(table.headings[roles["value"]]) == "amount"
    for other in set(table.numeric) - set(roles.values()):
        pairs = [(other, roles["value"]), (roles["value"], other)]
        for count, value in pairs[: 1 + is_vague]:
            with np.errstate(all="ignore"):
                gaps = np.abs(np.log(np.abs(table.numbers(count) * prices / table.numbers(value))))
            if (gaps < _SAME_PRICE).sum() >= max(np.isfinite(gaps).sum() / 3, 1):
                return roles | {"quantity": count, "value": value}
    return roles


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


def _settle_dates(lines: Sequence[Line], chosen: bool) -> None:
    """Keeps the lines' dates if they are those of whole books, and not those of purchases."""
    books: dict[pd.Timestamp, set[str]] = {}
    for line in lines:
        if line.date is not None:
            books.setdefault(line.date, set()).add(line.name)
    each = [books[day] for day in sorted(books)]
    if len(each) > 1:
        stayed = sum(len(x & y) for x, y in itertools.pairwise(each))
        if chosen or stayed > sum(map(len, each[1:])) / 2:
            day = None
            for line in lines:
                if line.date is None and line.kind not in (TOTAL, LOT):
                    raise InputError(f"{line} has no date, and the others do. Fill it in.")
                line.date = day = line.date or day
            return
        if stayed or min(map(len, each)) > 1:
            raise InputError(
                "Its dates may be those of several books, or of purchases within one. Set "
                'columns={"date": "ITS HEADING"} for the first, or {"date": None} for the second '
                "(--columns date=...)."
            )
    for line in lines:
        line.date = None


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
    texts = {
        role: [as_text(x.line.cells.get(role, "")) for x in entries] for role in ("group", "proxy")
    }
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
