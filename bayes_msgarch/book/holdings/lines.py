"""What each line of a table of holdings is: a position, cash, a total, a lot or a remark."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...data.reading import number_cells
from ...data.reading.options import FileOptions
from ...data.reading.roles import naming, words_of
from ...data.reading.table import Column, Table
from ...data.reading.timeline import dates_in, no_date
from ...data.reading.vocabulary import TOTALS, fold
from ...errors import InputError, listed
from .. import currencies
from . import words
from .columns import Columns, action_in
from .witness import Witness

POSITION, CASH, FUTURE, LOT, TOTAL = "position", "cash", "future", "lot", "total"
_NOT_LINEAR = "not linear"


@dataclass
class Line:
    number: int
    name: str
    cells: dict[str, str]  # by role, without the blank ones
    texts: dict[Column, str]  # its other words and dates
    section: str  # the title or the lone word that it stands under
    kind: str = POSITION
    side: int = 0  # 1 or -1, if a word says so
    numbers: dict[str, float] = field(default_factory=dict)
    date: pd.Timestamp | None = None

    def __str__(self) -> str:
        return f"Line {self.number} ({self.name})"

    def get(self, role: str) -> float:
        return self.numbers.get(role, math.nan)

    @property
    def names(self) -> list[str]:
        """Its ticker, and any other names that it has."""
        others = (
            x for column, x in self.texts.items() if words_of(column.heading) & words.OF_NAMES
        )
        return [x for x in (self.name, *others) if x]

    @property
    def classes(self) -> list[str]:
        """What it says of its kind. The name of a firm is no class, whatever words it has."""
        return [self.section, *(x for x in self.texts.values() if x not in self.names)]


def read_lines(
    table: Table, columns: Columns, witness: Witness, options: FileOptions, are_trades: bool
) -> tuple[list[Line], list[int]]:
    """The lines that count, and the numbers of those that do not."""
    cells = {x: x.texts() for x in table.columns if x.count}
    roles = {role: x for role, x in columns.items() if x.count}
    wordy = [x for x in cells if not x.holds_numbers and x is not columns["name"]]
    lines, rows, skipped = [], [], list(table.skipped)
    section = table.title
    for row, number in enumerate(table.lines.tolist()):
        filled = {x: y[row] for x, y in cells.items() if not number_cells.is_missing(y[row])}
        name = cells[columns["name"]][row] if columns["name"].count else ""
        own = {role: filled[x] for role, x in roles.items() if x in filled}
        texts = {x: filled[x] for x in wordy if x in filled}
        line = Line(number, name if fold(name) else "", own, texts, section)
        has_amount = any(re.search(r"\d", own.get(role, "")) for role in words.NUMERIC)
        action = action_in(own.get("side", "")) if are_trades else 1
        is_idle = are_trades and (action == 0 or "quantity" not in own)
        # A name with prices may have lost its amount, which is an error further on.
        if is_idle or not (has_amount or witness.known(name) or own.keys() & set(words.NUMERIC)):
            section = next(iter(filled.values())) if len(filled) == 1 else section
            skipped.append(number)
            continue
        _classify(line, filled, witness)
        if line.kind != TOTAL:
            line.side = _side(line, columns, are_trades)
        lines.append(line)
        rows.append(row)
    if refused := [f"{x.name} (line {x.number})" for x in lines if x.kind == _NOT_LINEAR]:
        raise InputError(
            f"The value of {listed(refused)} is not linear in a price, as that of an option is "
            "not, so its risk cannot be measured here. Take it out, or put its delta in its place."
        )
    table.check_widths(np.array(rows, dtype=int))
    by_row = dict(zip(rows, lines, strict=True))
    _read_numbers(table, columns, by_row, options)
    if "date" in columns:
        _read_dates(table, columns["date"], by_row, options)
    return lines, sorted(skipped)


def _class_of(texts: list[str]) -> str:
    kinds = {_NOT_LINEAR: words.NOT_LINEAR, FUTURE: words.FUTURES, CASH: words.CASH}
    return next((kind for kind, x in kinds.items() if any(x.fullmatch(fold(y)) for y in texts)), "")


def _classify(line: Line, filled: dict[Column, str], witness: Witness) -> None:
    has_prices = witness.known(line.name)
    is_priced = {"quantity", "price"} <= line.cells.keys()
    labels = [line.name] if line.name else [x for x in filled.values()]
    if not is_priced and not has_prices and any(set(fold(x).split()) & TOTALS for x in labels):
        line.kind = TOTAL
        return
    is_lot = any(fold(x) in words.LOTS for x in line.classes)
    line.kind = LOT if is_lot else _class_of(line.classes) or POSITION
    strikes = (x for column, x in filled.items() if fold(column.heading) in words.OF_OPTIONS)
    names = line.names or list(line.texts.values())[:1]
    at_par = all(
        abs(x - 1) < 0.01 for x in number_cells.readings(line.cells.get("price", "1")).values()
    )
    if any(words.OPTION_NAME.search(fold(x)) for x in names[: 1 if has_prices else None]) or any(
        x.strip("0.,") for x in strikes
    ):
        line.kind = _NOT_LINEAR
    elif line.kind == POSITION and not has_prices and any(map(is_cash, names)):
        line.kind = CASH
    elif line.kind == CASH and not any(map(is_cash, names)):
        # "Cash" may be the kind of account that holds a stock.
        line.kind = CASH if at_par and not has_prices else POSITION
    if not line.name:
        line.name = next(iter(names), "Cash" if line.kind == CASH else "")


def is_cash(name: str) -> bool:
    """Whether a name without prices stands for money."""
    rest = fold(name.replace(currencies.named_in(name), ""))
    return bool(currency_of_cash(name) and not rest) or bool(
        currencies.code_in(name.removesuffix(" Cash")) or words.CASH.fullmatch(rest)
    )


def currency_of_cash(name: str) -> str:
    return currencies.code_in(name) or currencies.named_in(name)


def _side(line: Line, columns: Columns, are_trades: bool) -> int:
    if "side" in line.cells:
        said = line.cells["side"]
        side = words.SIDES.get(fold(said)) or action_in(said)
        if side is None:
            wanted = "buy or sell" if are_trades else "long or short"
            raise InputError(
                f"{line} has {said!r} in the column {columns['side'].name!r}, and what that does "
                f"to the position is not known. Write {wanted}, or to ignore that column set "
                f"{naming('side', None)}."
            )
        return side
    texts = [x for column, x in line.texts.items() if not words_of(column.heading) & words.NO_SIDE]
    return -1 if any(words.SHORT.fullmatch(fold(x)) for x in (line.section, *texts)) else 0


def _read_numbers(
    table: Table, columns: Columns, lines: dict[int, Line], options: FileOptions
) -> None:
    for role in (x for x in words.NUMERIC if x in columns):
        rows = []
        for row, line in lines.items():
            if number_cells.readings(line.cells.get(role, "")):
                rows.append(row)
            elif role in line.cells and line.kind != TOTAL:
                raise InputError(
                    f"Line {line.number} has {line.cells[role][:40]!r} for {line.name!r}, where a "
                    "number belongs. Correct or remove that line."
                )
        values = table.numbers(columns[role], np.array(rows, dtype=int), options).values
        for row, value in zip(rows, values.tolist(), strict=True):
            lines[row].numbers[role] = value


def _read_dates(table: Table, column: Column, lines: dict[int, Line], options: FileOptions) -> None:
    dated = {row: x for row, x in lines.items() if "date" in x.cells and x.kind not in (TOTAL, LOT)}
    if len({x.cells["date"] for x in dated.values()}) < 2:
        return
    rows, dates = dates_in(table, column, options)
    days = dict(zip(rows.tolist(), pd.DatetimeIndex(dates.values).normalize(), strict=True))
    for row, line in dated.items():
        if row not in days:
            raise no_date(line.cells["date"], line.number)
        line.date = days[row]
