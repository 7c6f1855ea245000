"""What each line of the table is: a position, a total, a lot or a remark."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...data.reading import date_cells, number_cells
from ...data.reading.date_index import date_index
from ...data.reading.grid import Grid, Row, as_text, cell_at
from ...data.reading.options import option
from ...data.reading.records import Record
from ...data.reading.vocabulary import fold
from ...errors import InputError, listed
from ...options import ReadOptions
from .. import currencies
from . import words
from .table import Known, Table, is_blank, words_of

POSITION, CASH, FUTURE, LOT, TOTAL = "position", "cash", "future", "lot", "total"
_NOT_LINEAR = "not linear"


@dataclass
class Line:
    number: int
    name: str
    kind: str
    cells: dict[str, Any]  # by role, without the blank ones
    side: int = 0  # 1 or -1, if a word says so
    numbers: dict[str, float] = field(default_factory=dict)
    date: pd.Timestamp | None = None

    def __str__(self) -> str:
        return f"Line {self.number} ({self.name})"

    def get(self, role: str) -> float:
        return self.numbers.get(role, math.nan)


def read_lines(
    grid: Grid, table: Table, roles: Mapping[str, int], known: Known, options: ReadOptions
) -> tuple[list[Line], list[str]]:
    lines, skipped = [], []
    section = ""
    for row, number in zip(table.rows, table.lines, strict=True):
        filled = [as_text(x) for x in row if x != ""]
        cells = {role: x for role, at in roles.items() if not is_blank(x := cell_at(row, at))}
        name = as_text(cell_at(row, roles["name"]))
        # A lone word may be a position that has lost its amount, so only a sentence is a remark.
        alone = not known(name) and not any(map(number_cells.readings, row))
        if alone and row != table.header and any(fold(x) in words.OF_TRADES for x in filled):
            skipped.append(f"{number} and on, which list trades")
            break
        if alone and len(filled) == 1 and (fold(filled[0]) in words.SECTIONS or _class_of(filled)):
            section = filled[0]
        elif not (
            row == table.header
            or str(row[0]).startswith("#")
            or (alone and len(filled[0].split()) > 3 and (len(filled) == 1 or not name))
        ):
            if any(x != "" for x in row[len(table.header) :]):
                raise InputError(
                    f"Line {number} has more fields than the header. A number that holds the "
                    "separator needs quotation marks around it."
                )
            line = Line(number, name.strip("-") and name, POSITION, cells)
            lines.append(_classified(line, row, table, roles, section, known))
            continue
        skipped.append(str(number))
    if refused := [f"{x.name} (line {x.number})" for x in lines if x.kind == _NOT_LINEAR]:
        raise InputError(
            f"The value of {listed(refused)} is not linear in a price, as that of an option is "
            "not, so its risk cannot be measured here. Take it out, or put its delta in its place."
        )
    _parse_numbers(lines, grid, options)
    if "date" in roles:
        _parse_dates(lines, table.headings[roles["date"]], options)
    return lines, (
        [f"Skipped as a heading or a remark: line {listed(skipped)}."] if skipped else []
    )


def _class_of(texts: list[str]) -> str:
    kinds = {_NOT_LINEAR: words.NOT_LINEAR, FUTURE: words.FUTURES, CASH: words.CASH}
    return next((kind for kind, x in kinds.items() if any(x.fullmatch(fold(y)) for y in texts)), "")


def _classified(
    line: Line, row: Row, table: Table, roles: Mapping[str, int], section: str, known: Known
) -> Line:
    texts = {
        at: x
        for at, x in enumerate(row)
        if isinstance(x, str)
        and not is_blank(x)
        and at not in table.numeric
        and at != roles["name"]
    }
    has_prices = known(line.name)
    is_priced = {"quantity", "price"} <= line.cells.keys()
    labels = [line.name] if line.name else list(texts.values())
    if not is_priced and not has_prices and any(words_of(x) & words.TOTALS for x in labels):
        line.kind = TOTAL
        return line
    # The name of a company or a fund is no class, whatever words it has.
    of_names = {at for at in texts if words_of(table.headings[at]) & words.OF_NAMES}
    classes = [x for at, x in texts.items() if at not in of_names]
    if any(fold(x) in words.LOTS for x in classes):
        line.kind = LOT
    else:
        line.kind = _class_of([section, *classes]) or POSITION
    names = [line.name, *(texts[at] for at in sorted(of_names))]
    of_options = (
        x for x, y in zip(row, table.headings, strict=False) if fold(y) in words.OF_OPTIONS
    )
    if any(words.OPTION_NAME.search(fold(x)) for x in names[: 1 if has_prices else None]) or any(
        not is_blank(x) and number_cells.plain(x) != 0 for x in of_options
    ):
        line.kind = _NOT_LINEAR
    elif line.kind == POSITION and not has_prices and any(map(is_cash, names)):
        line.kind = CASH
    elif line.kind == CASH and not any(map(is_cash, names)):
        # "Cash" may be the kind of account that holds a stock.
        at_par = abs(number_cells.plain(line.cells.get("price", 1)) - 1) < 0.01
        line.kind = CASH if at_par and not has_prices else POSITION
    if line.kind == CASH:
        line.name = line.name or next(filter(None, names), "Cash")
    line.side = _side(line, {at: x for at, x in texts.items() if at not in of_names}, table)
    return line


def is_cash(name: str) -> bool:
    """Whether a name without prices stands for money."""
    return currencies.is_code(name) or bool(
        words.CASH.fullmatch(fold(name.replace(currencies.named_in(name), "")))
    )


def _side(line: Line, texts: Mapping[int, str], table: Table) -> int:
    if "side" in line.cells:
        if (side := words.SIDES.get(fold(line.cells["side"]))) is None:
            raise InputError(
                f"Line {line.number} has the side {line.cells['side']!r}. Write long or short."
            )
        return side
    said = {fold(x) for at, x in texts.items() if not words_of(table.headings[at]) & words.OF_TIME}
    return -1 if said & {"short", "short position", "sold short"} else 0


def _parse_numbers(lines: list[Line], grid: Grid, options: ReadOptions) -> None:
    """Reads all the numbers with one decimal mark."""
    places = [(x, role) for x in lines for role in words.NUMERIC if role in x.cells]
    for line, role in places:
        if not number_cells.readings(line.cells[role]) and line.kind != TOTAL:
            raise InputError(
                f"Line {line.number} has {str(line.cells[role])[:40]!r} for {line.name!r}, where a "
                "number belongs. Correct or remove that line."
            )
    places = [(x, role) for x, role in places if number_cells.readings(x.cells[role])]
    cells = [x.cells[role] for x, role in places]
    readings = list(map(number_cells.readings, cells))
    mark: str | None = options["decimal"]
    if mark is None and all(len(x) == 2 for x in readings):
        mark = _likely_mark(grid)
        unclear = (n for n, x in enumerate(readings) if len(set(x.values())) > 1)
        if mark is None and (n := next(unclear, None)) is not None:
            raise InputError(
                f"The decimal mark is ambiguous: {cells[n]!r} in line {places[n][0].number} may be "
                f"{readings[n]['.']:g} or {readings[n][',']:g}, and nothing else in the file "
                f"tells. Set {option('decimal', '.', ',')}."
            )
    values, _ = number_cells.decide(cells, [x.number for x, _ in places], mark, None)
    for (line, role), value in zip(places, values.tolist(), strict=True):
        line.numbers[role] = value


def _likely_mark(grid: Grid) -> str | None:
    """The likely decimal mark for amounts such as 600,000, which no other cell explains."""
    shown = number_cells.marks_shown_by(
        cell for row in grid.rows for cell in row if "." in str(cell) or "," in str(cell)
    )
    if len(shown) == 1:
        return shown.pop()
    return "." if grid.separator == "," and not shown else None


def _parse_dates(lines: list[Line], heading: str, options: ReadOptions) -> None:
    dated = [x for x in lines if "date" in x.cells and x.kind not in (TOTAL, LOT)]
    if len({x.cells["date"] for x in dated}) < 2:
        return
    days = [x.cells["date"] for x in dated]
    records = [
        Record(x.number, None, day, "", date_cells.readings(day), [])
        for x, day in zip(dated, days, strict=True)
    ]
    for line, day in zip(dated, date_index(records, heading, options)[0].normalize(), strict=True):
        line.date = day
