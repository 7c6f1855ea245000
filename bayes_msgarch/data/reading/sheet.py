"""A sheet of cells, as a text file or a workbook holds them. Each cell is text, or null."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import date_cells, limits, number_cells

BLANK, MISSING, WORD, NUMBER, DATE = " -WND"  # the kinds of cell
VALUES = (NUMBER, DATE)
AROUND = " \t\r\n\xa0\u2009\u202f\u3000\0\ufeff\u200b\u200e\u200f\x1a\"'"  # is no part of a cell
_JUDGED_COLUMNS = 64
_DIGIT = re.compile(r"\d")
_MONTH_AND_DAY = re.compile(r"[^\W\d]{3}\.? \d\d?$")


def as_text(cell: Any) -> str:
    """A cell as text. A typed number gets the form that no decimal mark can change."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip(AROUND))
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, dt.datetime):
        return cell.isoformat(" ")
    if isinstance(cell, bool | numbers.Integral) or not isinstance(cell, numbers.Real | Decimal):
        return str(cell)
    value = float(cell)
    if value.is_integer() and abs(value) < 1e15:  # such as the ticker 7203
        return str(int(value))
    return np.format_float_scientific(value) if math.isfinite(value) else str(value)


def kind_of(text: str) -> str:
    if not text:
        return BLANK
    if number_cells.PLAIN.fullmatch(text):
        return NUMBER
    if number_cells.is_missing(text):
        return MISSING
    if not _DIGIT.search(text) or re.fullmatch(r"\D+000s?", text):  # a unit, such as $000
        return WORD
    if date_cells.readings(text):
        return DATE
    return NUMBER if number_cells.readings(text) else WORD


def is_unsplit_record(text: str) -> bool:
    """Whether one cell holds a date and then a number, as when it has other separators."""
    first, *rest = re.split(r"[\s;|,]+", text, maxsplit=3)
    return bool(rest and date_cells.readings(first)) and any(map(number_cells.readings, rest[:2]))


class Row(NamedTuple):
    at: int
    cells: list[str]
    kinds: str  # of the first cells

    @classmethod
    def of(cls, at: int, cells: list[str]) -> Row:
        kinds = [kind_of(x) for x in cells[:_JUDGED_COLUMNS]]
        if kinds[0] == WORD and not any(cells[1:]) and is_unsplit_record(cells[0]):
            kinds[0] = DATE
        row = cls(at, cells, "")
        for n, kind in enumerate(kinds):
            # A separator has cut the year off a date in a sentence.
            is_year = len(cells[n]) == 4 and n > 0 and _MONTH_AND_DAY.search(cells[n - 1])
            if kind in VALUES and (row.is_comment or (is_year and len(cells[n - 1].split()) > 2)):
                kinds[n] = WORD
        return cls(at, cells, "".join(kinds))

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first[:1] == "#" and not (first[1:].isdigit() or number_cells.is_missing(first))

    @property
    def values(self) -> list[int]:
        """Where it has a number or a date."""
        return [at for at, kind in enumerate(self.kinds) if kind in VALUES]

    @property
    def filled(self) -> list[str]:
        return [x for x in self.cells if x]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank."""

    columns: list[pa.Array]
    lines: np.ndarray  # each row's number in the file
    name: str = ""
    notes: tuple[str, ...] = ()
    # Of text only.
    separator: str | None = None
    widths: np.ndarray | None = None  # each row's number of fields
    quoted: bool = False  # whether it starts with a quotation mark
    _unlike: dict[tuple[int, str], np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of_rows(cls, numbered: Iterable[tuple[int, Iterable[Any]]], name: str = "") -> Sheet:
        rows, lines, cells = [], [], 0
        for line, row in numbered:
            if any(texts := [as_text(x) for x in row]):
                rows.append(texts)
                lines.append(line)
                cells += len(texts)
                limits.check_size(len(rows), cells=cells)
        width = max((at + 1 for row in rows for at, x in enumerate(row) if x), default=0)
        limits.check_size(len(rows), width)
        columns = [
            pa.array([(row[at] or None) if at < len(row) else None for row in rows], pa.string())
            for at in range(width)
        ]
        return cls(columns, np.array(lines), name, (f"sheet {name!r}",) if name else ())

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, places: np.ndarray) -> Sheet:
        """The sheet of some of its rows, which are in order."""
        if len(places) and places[-1] - places[0] == len(places) - 1:
            columns = [x.slice(places[0], len(places)) for x in self.columns]
        else:
            indices = pa.array(places, pa.int64())
            columns = [x.take(indices) for x in self.columns]
        widths = None if self.widths is None else self.widths[places]
        return replace(self, columns=columns, lines=self.lines[places], widths=widths)

    def rows(self, places: Sequence[int] | np.ndarray, whole: bool = True) -> Iterator[Row]:
        """Some rows, a few at a time. Unless they are `whole`, a wide one is cut short."""
        places, start, count = np.asarray(places, dtype=np.int64), 0, 4
        columns = self.columns if whole else self.columns[:_JUDGED_COLUMNS]
        while len(some := places[start : start + count]):
            if some[-1] - some[0] == len(some) - 1:
                by_column = [x.slice(some[0], len(some)).to_pylist() for x in columns]
            else:
                by_column = [x.take(some).to_pylist() for x in columns]
            for at, cells in zip(some.tolist(), zip(*by_column, strict=True), strict=True):
                yield Row.of(at, [as_text(x) if x else "" for x in cells])
            start, count = start + count, min(4 * count, 4096)

    def row(self, at: int) -> Row:
        return next(self.rows([at]))

    def unlike(self, record: Row) -> np.ndarray:
        """The later rows that may be no records, so that only those need be read."""
        column = record.kinds.index(DATE) if DATE in record.kinds else record.values[0]
        before = r"[^#\d]{0,12}" if record.cells[column][0].isalpha() else r"[^#\w]{0,3}"
        if (key := (column, before)) not in self._unlike:
            alike = pc.match_substring_regex(self.columns[column], rf"^{before}\d.{{0,30}}$")
            self._unlike[key] = np.flatnonzero(~np.asarray(alike.fill_null(False)))
        return self._unlike[key][self._unlike[key].searchsorted(record.at + 1) :]

    def follows_gap(self, at: int) -> bool:
        """Whether a blank line is above a row, and not only because one is above most rows."""
        gaps = np.diff(self.lines[max(at - 20, 0) : at + 20])
        return bool(at and self.lines[at] - self.lines[at - 1] > gaps.min())
