"""The names of a table's columns, told apart from the titles and notes around them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from . import number_cells, vocabulary
from .grid import SAMPLE_ROWS, Grid, Row, cell_at
from .vocabulary import fold, names_time

_HEADER_ROWS = 12  # the most that are searched for a column's names


@dataclass(frozen=True)
class Column:
    at: int
    names: tuple[str, ...]  # its headings, from the lowest row up
    aliases: tuple[str, ...] = ()  # titles and notes above it, which it only answers to
    role: str = ""  # open, high, low or close, where no heading says so

    @property
    def rank(self) -> int:
        ranks = (vocabulary.rank(name) for name in (self.role, *self.names))
        return next((rank for rank in ranks if rank != vocabulary.UNKNOWN), vocabulary.UNKNOWN)

    @property
    def name(self) -> str:
        telling = [name for name in self.names if vocabulary.rank(name) != vocabulary.UNKNOWN]
        return (*telling, *self.names, f"column {self.at + 1}")[0]

    @property
    def full_name(self) -> str:
        return " ".join(reversed(self.names[:2])) or self.name

    def answers_to(self, wanted: str) -> bool:
        every = (*self.names, *self.aliases)
        pairs = [f"{upper} {lower}" for upper in every for lower in every]
        return fold(wanted) in map(fold, (*every, *pairs, self.full_name))

    def cells(self, rows: list[Row]) -> list[Any]:
        return [cell_at(row, self.at) for row in rows]

    def numbers(self, rows: list[Row]) -> np.ndarray:
        """The column's values in these rows, with NaN where a cell is no number."""
        return np.array([number_cells.plain(cell) for cell in self.cells(rows)])


def named(columns: list[Column], wanted: str | int, what: str) -> list[Column]:
    """The columns that match `wanted` by name, or failing that by number, counted from 1."""
    exact = [column for column in columns if wanted in column.names]
    if isinstance(wanted, str):
        exact = exact or [x for x in columns if fold(wanted) in map(fold, (*x.names, x.full_name))]
        exact = exact or [column for column in columns if column.answers_to(wanted)]
    matching = exact or [x for x in columns if str(wanted).removeprefix("column ") == str(x.at + 1)]
    if not matching:
        raise unknown(
            what,
            wanted,
            [column.full_name for column in columns if column.names][:60] or ["1", "2"],
        )
    return matching


def counts_rows(cells: list[Any]) -> bool:
    return len(cells) > 2 and any(
        list(map(str, cells)) == [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _lacks_first_name(grid: Grid, header: Row, body: list[Row], dated: list[int]) -> bool:
    """Whether the first column has no heading, as when R writes its row names."""
    widths = [len(row) for row in body if cell_at(row, len(header)) != ""]
    if not grid.separator or header[0] == "" or widths.count(len(header) + 1) < 0.9 * len(body):
        return False
    first = str(header[0])
    if 0 not in dated:
        moved = any(names_time(str(cell_at(header, at - 1))) for at in dated)
        return moved or counts_rows([row[0] for row in body])
    like_r = grid.quoted and grid.separator in " \t"
    return not names_time(first) and (like_r or vocabulary.rank(first) != vocabulary.UNKNOWN)


def _name_row(header: list[Row], date_at: int, filled: list[int]) -> int | None:
    """The row that names the columns: the lowest of those that name the most."""
    counts = [sum(cell_at(row, at) != "" for at in filled) for row in header]
    labels = [str(cell_at(row, date_at)) for row in header]
    if not any(counts):
        return None
    lowest = max(n for n, count in enumerate(counts) if count)
    if names_time(labels[lowest]) and len(labels[lowest].split()) <= 4:
        return lowest
    if max(counts) < len(filled) / 2:
        return None
    fullest = [n for n, count in enumerate(counts) if count == max(counts)]
    dated = [n for n in fullest if fold(labels[n]) in vocabulary.DATE]
    if dated and dated[-1] >= len(header) - 3:
        return dated[-1]  # with a row of units below
    # Central banks put the series' key on top, and then rows such as "Unit" and "Last update".
    unlabelled = [n for n in fullest if not labels[n]]
    if unlabelled and sum(map(bool, labels[unlabelled[-1] :])) >= 2 and labels[fullest[-1]]:
        return unlabelled[0]
    return fullest[-1]


def _spanning(row: Row, at: int) -> str:
    return next((str(cell) for cell in reversed(row[: at + 1]) if cell != ""), "")


def _levels(header: list[Row], lines: list[int], date_at: int, filled: list[int]) -> list[Row]:
    """The rows of headings from the lowest up, with a heading repeated over all that it spans."""
    lowest = _name_row(header, date_at, filled)
    if lowest is None:
        return header[-1:] if header and not filled else []
    levels = [header[lowest]]
    for n in reversed(range(lowest)):
        row = header[n]
        stacks = [tuple(cell_at(level, at) for level in levels) for at in filled]
        complete = all(cell_at(row, at) != "" for at in filled)
        adjoins = lines[n] + 1 == lines[n + 1]
        if len(set(stacks)) < len(stacks):  # the names so far do not tell the columns apart
            levels.append([_spanning(row, at) for at in range(max(filled) + 1)])
        elif complete and adjoins and (len(filled) > 1 or lowest < len(header) - 1):
            levels.append(row)
        else:
            break
    if cell_at(levels[0], date_at) == "" or names_time(str(header[-1][0])):
        label = cell_at(header[-1], date_at)
        if names_time(str(label)):  # pandas gives it a row of its own
            levels[0] = [*levels[0][:date_at], label, *levels[0][date_at + 1 :]]
    return levels


def name_columns(grid: Grid, start: int, width: int, dated: list[int]) -> tuple[list[Column], int]:
    """The columns of the table whose data begin in row `start`, and the width of its header."""
    first = max(0, start - _HEADER_ROWS)
    header = grid.rows[first:start]
    body = grid.rows[start : start + SAMPLE_ROWS]
    if header and _lacks_first_name(grid, header[-1], body, dated):
        header[-1] = ["", *header[-1]]
    filled = [
        at
        for at in range(width)
        if at not in dated and any(number_cells.readings(cell_at(row, at)) for row in body)
    ]
    levels = _levels(header, grid.lines[first:start], dated[0] if dated else 0, filled)
    if grid.separator == " " and levels and len(filled) > 1:
        widest = max(map(len, body))
        if len(levels[0]) > widest:
            raise InputError(
                f"Its header has {len(levels[0])} words for {widest} columns, which are separated "
                "by spaces. Put quotation marks around a name that has several words."
            )
    columns = []
    for at in range(width):
        names = [str(cell_at(row, at)) for row in levels]
        above = [str(cell_at(row, at)) for row in header]
        above += [_spanning(row, at) for row in header[-2:-1]]
        columns.append(Column(at, tuple(filter(None, names)), tuple(filter(None, above))))
    return columns, max(map(len, header[-3:] + levels), default=0)
