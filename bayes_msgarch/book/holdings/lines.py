"""What each line of a table of holdings is: a position, cash, a total, a lot or a remark."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data.reading import number_cells
from ...data.reading.options import FileOptions
from ...data.reading.roles import in_words, naming, words_of
from ...data.reading.table import Column
from ...data.reading.timeline import dates_in, no_date
from ...data.reading.vocabulary import TOTALS, fold
from ...errors import InputError, listed
from .. import currencies
from ..instruments import CASH, FORWARD, FUTURE
from ..positions import Terms
from . import words
from .forms import names_the_fund
from .source import Source
from .symbols import option_in

# The kinds of line, beside those that are called as their instruments are.
POSITION, OPTION, OTHER, LOT, TOTAL = "position", "option", "other", "lot", "total"
_USUAL_SIZES = {"duration": 5.0, "interest": 2.0, "dividend": 2.0}


@dataclass
class Line:
    number: int
    name: str
    cells: dict[str, str]  # by role, without the blank ones
    texts: dict[Column, str]  # all its cells that are not blank, but for its name and amounts
    section: str  # the title or the lone word that it stands under
    kind: str = POSITION
    side: int = 0  # 1 or -1, if a word says so
    numbers: dict[str, float] = field(default_factory=dict)
    date: pd.Timestamp | None = None
    terms: Terms | None = None
    usual_multiplier: float = math.nan  # of an option, if its symbol has one
    # What `amounts` makes of all that.
    amount: float = math.nan
    currency: str = ""  # of its series
    stated_in: str = ""  # of its value; "" for the book's
    unit: float = 1.0  # what its series must be multiplied by, for the value of one held

    def __str__(self) -> str:
        return f"Line {self.number} ({self.name})"

    def get(self, role: str) -> float:
        return self.numbers.get(role, math.nan)

    @property
    def series(self) -> str:
        """The name of the prices that its amount is valued at."""
        return self.terms.series[0] if self.terms and self.terms.series else self.name

    def under(self, headings: frozenset[str]) -> list[str]:
        return [x for column, x in self.texts.items() if words_of(column.heading) & headings]

    @property
    def names(self) -> list[str]:
        return [x for x in (self.name, *self.under(words.OF_NAMES)) if x]

    @property
    def classes(self) -> list[str]:
        """What it says of its kind. The name of a firm is no class, whatever words it has."""
        names = self.names
        names += [self.cells.get(x, "") for x in ("underlying", "volatility")]
        return [self.section, *(x for x in self.texts.values() if x not in names)]


def read_lines(source: Source, options: FileOptions, notes: list[str]) -> dict[int, Line]:
    """The lines that count, by row."""
    table, columns = source.table, source.columns
    cells = {x: x.texts() for x in table.columns}
    read = [columns[x] for x in ("name", *words.NUMERIC) if x in columns]
    read += [x for x in table.columns if names_the_fund(x) and len(table) > 1]
    lines: dict[int, Line] = {}
    skipped, section = list(table.skipped), table.title or table.sheet
    ended = _columns_of_ends(source)
    for row, number in enumerate(table.lines.tolist()):
        filled = {x: y[row] for x, y in cells.items() if not number_cells.is_missing(y[row])}
        name = cells[columns["name"]][row]
        own = {role: filled[x] for role, x in columns.items() if x in filled}
        texts = {x: y for x, y in filled.items() if x not in read}
        line = Line(number, name if fold(name) else "", own, texts, section)
        if source.lists_trades:
            counts = "quantity" in own and words.action_in(own.get("side", "")) != 0
        else:  # a name with prices may have lost its amount, which is an error further on
            counts = bool(own.keys() & {*words.NUMERIC, "delta"}) or bool(option_in(name))
            counts = counts or source.witness.known(name)
        if counts and not _is_held(line, row, ended, source):
            skipped.append(number)
        elif counts:
            lines[row] = _classified(line, source)
        else:
            section = next(iter(filled.values())) if len(filled) == 1 else section
            skipped.append(number)
    if skipped:
        notes.append(f"No position is in line {listed(list(map(str, sorted(skipped))))}.")
    table.check_widths(np.array(list(lines), dtype=int))
    _read_numbers(source, lines, options)
    _read_dates(source, lines, options)
    _mark_unnamed_totals(list(lines.values()), source)
    return lines


def _columns_of_ends(source: Source) -> set[Column]:
    """Those with the day on which a position was sold, which the others leave blank."""
    ends = (x for x in source.table.columns if words.ENDED.fullmatch(in_words(x.heading)))
    return {x for x in ends if x.holds_dates and not all(x.texts())}


def _is_held(line: Line, row: int, ended: set[Column], source: Source) -> bool:
    """False for an order that was not carried out, and for a position that has been closed."""
    if "filled" in words_of(source.heading("quantity")):
        return True
    if ended & line.texts.keys():
        return False
    states = [fold(x.text(row)) for x in source.table.columns if "status" in words_of(x.heading)]
    if source.lists_trades:  # a trade that is closed has been made
        return not any(words.NOT_DONE.fullmatch(x) and x not in ("closed", "sold") for x in states)
    return not (
        any(map(words.NOT_DONE.fullmatch, states)) or words.NOT_HELD.fullmatch(fold(line.section))
    )


def _class_of(texts: list[str]) -> str:
    kinds = {
        OTHER: words.OTHERS,
        OPTION: words.OPTIONS,
        FORWARD: words.FORWARDS,
        FUTURE: words.FUTURES,
        CASH: words.CASH,
    }
    return next((kind for kind, x in kinds.items() if any(x.fullmatch(fold(y)) for y in texts)), "")


def _classified(line: Line, source: Source) -> Line:
    has_prices = source.witness.known(line.name)
    labels = {
        word
        for x in ([line.name] if line.name else line.texts.values())
        for word in fold(x).split()
    }
    is_priced = {"quantity", "price"} <= line.cells.keys() and not labels <= TOTALS
    if line.cells.get("quantity", "").casefold() in TOTALS:  # a footer in other columns
        labels, is_priced = set(TOTALS), False
    if labels & TOTALS and not (is_priced or has_prices or "underlying" in line.cells):
        line.kind = TOTAL
        return line

    names = line.names or [x for x in line.texts.values() if not re.search(r"\d", x)][:1]
    price = number_cells.readings(line.cells.get("price", "")).values()
    kind = LOT if any(fold(x) in words.LOTS for x in line.classes) else _class_of(line.classes)
    stated = line.cells.get("type", "")
    if kind != LOT and (
        _class_of([stated]) not in ("", CASH) or words.PLAIN.fullmatch(fold(stated))
    ):
        kind = _class_of([stated])  # whatever its strategy or its section is called
    is_option = any(
        option_in(x) or words.OPTION_NAME.search(fold(x))
        for x in names[: 1 if has_prices else None]
    )
    if kind not in (FORWARD, FUTURE):
        is_option = is_option or any(
            line.cells.get(x, "").strip("0.,") for x in ("strike", "right")
        )
    of_forward = f"{line.name} {source.heading('strike') if 'strike' in line.cells else ''}"
    if kind == "" and words.currencies_in(line.name) and {"forward", "fwd"} & words_of(of_forward):
        kind = FORWARD
    elif is_option and kind != OTHER:
        kind = OPTION
    elif kind in ("", CASH):
        # "Cash" may also be the kind of account that holds a stock.
        counts, values = (
            number_cells.readings(line.cells.get(x, "")).items() for x in ("quantity", "value")
        )
        is_at_par = any(abs(x - 1) < 0.001 for x in price) or (kind == CASH and not price)
        is_at_par = is_at_par or (not line.name and bool(counts & values))
        is_named = any(map(is_cash, names)) and (kind == CASH or not has_prices)
        is_plain = not (has_prices or line.cells.keys() & {"underlying", "delta"})
        kind = CASH if is_named or (is_at_par and is_plain) else POSITION
    line.kind = kind
    if not line.names and "underlying" in line.cells:
        line.name = line.cells["underlying"]
    line.name = line.name or next(iter(names), "Cash" if kind == CASH else "")
    line.side = _side(line, source)
    return line


def is_cash(name: str) -> bool:
    """Whether a name without prices stands for money."""
    rest = fold(name.replace(currencies.named_in(name), ""))
    return bool(currencies.code_in(name) or words.CASH.fullmatch(rest))


def currency_of_cash(name: str) -> str:
    return currencies.code_in(name) or currencies.named_in(name)


def _side(line: Line, source: Source) -> int:
    if "side" not in line.cells:
        texts = {line.section, *line.texts.values()} - set(line.under(words.NO_SIDE))
        is_headed = words_of(source.heading(source.role)) & {"long", "short"} == {"short"}
        return -1 if is_headed or any(words.SHORT.fullmatch(fold(x)) for x in texts) else 0
    said = line.cells["side"]
    if (side := words.SIDES.get(fold(said)) or words.action_in(said)) is None:
        raise InputError(
            f"{line} has {said!r} in the column {source.heading('side')!r}, and what that does to "
            f"the position is not known. Write long, short, buy or sell, or to ignore that column "
            f"set {naming('side', None)}."
        )
    return side


def _read_numbers(source: Source, lines: dict[int, Line], options: FileOptions) -> None:
    of_prices = options["decimal"] or _likely_mark(source, lines, "price")
    for role in (x for x in (*words.NUMERIC, *words.OF_TERMS) if x in source.columns):
        rows = [row for row, x in lines.items() if number_cells.readings(x.cells.get(role, ""))]
        own = options | {
            "decimal": of_prices
            or (_likely_mark(source, lines, role) if role in _USUAL_SIZES else None)
        }
        values = source.table.numbers(source.columns[role], np.array(rows, dtype=int), own)
        for row, value in zip(rows, values.values.tolist(), strict=True):
            lines[row].numbers[role] = value
        for line in lines.values():
            is_needed = role in words.NUMERIC or line.kind == OPTION or role == "delta"
            if role in line.cells and role not in line.numbers and line.kind != TOTAL and is_needed:
                raise no_number(line, role)


def _likely_mark(source: Source, lines: dict[int, Line], role: str) -> Any:
    """The decimal mark that brings prices such as 110.293 near the market's, or a small figure."""
    votes = set()
    for line in lines.values():
        sizes = {}
        for own, name in (
            ("price", line.name),
            ("strike", line.cells.get("underlying", line.name)),
        ):
            if len(set(number_cells.readings(line.cells.get(own, "")).values())) > 1:
                sizes[own] = source.witness.price(name)
        if role in _USUAL_SIZES:
            sizes[role] = _USUAL_SIZES[role]
        for own, size in sizes.items():
            readings = number_cells.readings(line.cells.get(own, ""))
            near = [mark for mark, x in readings.items() if size / 30 < abs(x) < size * 30]
            votes |= set(near) if len(near) == 1 < len(readings) else set()
    return votes.pop() if len(votes) == 1 else None


def no_number(line: Line, role: str) -> InputError:
    return InputError(
        f"Line {line.number} has {line.cells.get(role, '')[:40]!r} for {line.name!r}, where a "
        "number belongs. Correct or remove that line."
    )


def _read_dates(source: Source, lines: dict[int, Line], options: FileOptions) -> None:
    dated = {row: x for row, x in lines.items() if "date" in x.cells and x.kind not in (TOTAL, LOT)}
    if len({x.cells["date"] for x in dated.values()}) < 2:
        return
    rows, dates = dates_in(source.table, source.columns["date"], options)
    days = dict(zip(rows.tolist(), pd.DatetimeIndex(dates.values).normalize(), strict=True))
    for row, line in dated.items():
        if row not in days:
            raise no_date(line.cells["date"], line.number)
        line.date = days[row]


def _mark_unnamed_totals(lines: list[Line], source: Source) -> None:
    """A first or last line that has no prices, and is the sum of the others, is their total."""
    counted = [x for x in lines if x.kind not in (TOTAL, LOT)]
    half = np.nansum([x.get(source.role) for x in counted]) / 2
    for line in (counted[0], counted[-1]) if len(counted) > 2 else ():
        is_unknown = not source.witness.known(line.name) and "price" not in line.cells
        if (
            is_unknown
            and line.kind == POSITION
            and math.isclose(line.get(source.role), half, rel_tol=1e-3)
        ):
            line.kind = TOTAL
    for line in lines:
        if not line.name and line.kind != TOTAL:
            raise InputError(f"Line {line.number} has no name. Fill it in, or remove that line.")
