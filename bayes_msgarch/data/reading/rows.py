"""A table's rows: which count, in what order, and what is said about the rest."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..dates import show
from ..series import look_like_prices
from . import date_cells, number_cells, vocabulary
from .grid import SAMPLE_ROWS, Grid
from .layout import Table, cell_at, filled_width
from .options import ReadOptions, option


class Rows:
    """The table's rows, as each step narrows them down."""

    def __init__(self, grid: Grid, table: Table, options: ReadOptions) -> None:
        self.grid, self.table, self.options = grid, table, options
        self.chosen: list[str] = []
        self.dropped: list[str] = []
        cells, days, readings, lines = self._collect()
        frame = pd.DataFrame({"cell": pd.Series(cells, dtype=object), "line": lines})
        if table.dates:
            dates = date_cells.decide(days, readings, lines, options.date_order)
            frame.index = pd.DatetimeIndex(dates.values, name="date").as_unit("us")
            if frame.index.normalize().nunique() == frame.index.nunique():
                frame.index = frame.index.normalize()  # one close a day: its hour does not matter
            self.chosen.append(dates.note)
        else:
            self.chosen.append("no dates, so the first row is taken as the oldest")
        self.frame = frame
        self._drop(
            frame["cell"].map(number_cells.is_missing).to_numpy(dtype=bool), "without a value"
        )
        values, mark = number_cells.decide(
            self.frame["cell"].tolist(),
            self.frame["line"].tolist(),
            options.decimal,
            self._likely_mark(days),
        )
        self.frame = self.frame.assign(value=values)
        self.chosen.append("decimal comma" * (mark == ","))

    def _collect(self) -> tuple[list[Any], list[Any], list[date_cells.Readings], list[int]]:
        grid, table = self.grid, self.table
        kept, skipped = [], []
        for row, line in zip(grid.rows[table.start :], grid.lines[table.start :], strict=True):
            cell = cell_at(row, table.values.at)
            day = cell_at(row, table.dates.at) if table.dates else ""
            found = date_cells.readings(day, counts=True) if table.dates else {}
            if not found and _is_remark(row, cell, day, dated=table.dates is not None):
                skipped.append(line)
                continue
            if table.dates and not found:
                raise InputError(
                    f"Line {line} has {str(day)[:40]!r} where a date belongs. Correct or remove "
                    "that line."
                )
            if grid.separator and filled_width(row) > table.width:
                raise InputError(
                    f"Line {line} has {filled_width(row)} fields, but the table has {table.width}. "
                    "A number that holds the separator needs quotation marks around it."
                )
            kept.append((cell, day, found, line))
        if not kept:
            raise InputError(
                "It has no rows of data. It needs a column of dates and one of prices."
            )
        cells, days, readings, lines = map(list, zip(*kept, strict=True))
        last, before = grid.rows[-1], grid.rows[table.start : -1]
        cut = (
            len(last) == table.values.at + 1
            and before
            and all(len(row) > len(last) for row in before)
        )
        if grid.separator and cut and lines[-1] == grid.lines[-1] and cells[-1] != "":
            raise InputError(
                f"Line {lines[-1]}, the last, is cut short. Download the file again, or remove "
                "that line."
            )
        if skipped:
            self.dropped.append(f"Skipped {_rows(len(skipped))} of text (line {_some(skipped)}).")
        return cells, days, readings, lines

    def _likely_mark(self, days: Sequence[Any]) -> str | None:
        """For 119.380 and its like, from the other columns or else from the style of the file."""
        table, body = self.table, self.grid.rows[self.table.start :][:SAMPLE_ROWS]
        skip = (table.values.at, table.dates.at if table.dates else -1)
        shown = number_cells.marks_shown_by(
            x for row in body for at, x in enumerate(row) if at not in skip
        )
        if len(shown) == 1:
            return shown.pop()
        has_commas = any("," in str(cell) for cell in self.frame["cell"])
        continental = self.grid.separator == ";" or re.match(r"\d\d?\.", str(days[0]))
        return (
            None if shown or has_commas or continental or not table.values.name.isascii() else "."
        )

    def _label(self, row: int) -> str:
        line = f"line {self.frame['line'].iloc[row]}"
        return f"{show(self.frame.index[row])} ({line})" if self.table.dates else line

    def _drop(self, rows: np.ndarray, reason: str) -> None:
        if rows.all():
            raise InputError(
                f"The column {self.table.values.name!r} has only rows {reason}. Choose another "
                f"with {option('column')}."
            )
        if rows.any():
            gone = self.frame[rows]
            where = (
                _some(list(map(show, gone.index[:4])))
                if self.table.dates
                else f"line {_some(gone['line'].tolist())}"
            )
            self.dropped.append(f"Dropped {_rows(len(gone))} {reason} ({where}).")
            self.frame = self.frame[~rows]

    def holds_returns(self) -> bool:
        values, rank = self.frame["value"].to_numpy(), self.table.values.rank
        percent = self.frame["cell"].map(lambda cell: "%" in str(cell)).to_numpy(dtype=bool)
        if self.options.holds is not None:
            returns = self.options.holds == "returns"
        elif rank in (vocabulary.RETURN, vocabulary.CHANGE):
            returns = not look_like_prices(values)  # a total return index is a price
        else:
            scattered = 0.2 < np.mean(values < 0) < 0.8 and len(values) >= 10
            returns = (
                rank >= vocabulary.UNKNOWN
                and (scattered or percent.any())
                and not look_like_prices(values)
            )
        if percent.any() and not percent[values != 0].all():
            raise InputError(
                "Only some values have a percent sign; "
                f"{self._label(int(np.argmin(percent | (values == 0))))} has none. Write them all "
                "alike."
            )
        if returns and (codes := np.isin(values, (-99.99, -999, -9999))).any():
            self._drop(codes, "with a code for a missing value")
        self.chosen.append("taken as they stand" * bool(returns))
        return bool(returns)

    def check_prices(self) -> None:
        bad = self.frame["value"].to_numpy() <= 0
        if bad.any() and self.options.nonpositive is None:
            row = int(bad.argmax())
            raise InputError(
                f"The price at {self._label(row)} is {self.frame['value'].iloc[row]:g}, and log "
                f"returns need prices above zero. Set {option('nonpositive', 'drop')} to leave out "
                f"such rows ({bad.sum()} here), or {option('holds', 'returns')} if these are "
                "returns."
            )
        self._drop(bad, "with a zero or negative price")

    def in_order(self) -> pd.Series:
        if self.table.dates:
            self._drop_duplicates()
            index = self.frame.index
            if index.is_monotonic_decreasing and len(index) > 1:
                self.chosen.append("newest first, so reversed")
            elif not index.is_monotonic_increasing and self.options.sort:
                self.chosen.append("sorted by date")
            elif not index.is_monotonic_increasing:
                backwards = index[1:] < index[:-1]
                row = int(np.argmax(backwards != (backwards.mean() > 0.5))) + 1
                raise InputError(
                    f"The dates are not sorted: {self._label(row)} follows {self._label(row - 1)}. "
                    "Correct a mistyped date, or set sort=True (--sort)."
                )
        series = self.frame["value"].rename(self.table.values.name)
        return series.sort_index() if self.table.dates else series.reset_index(drop=True)

    def _drop_duplicates(self) -> None:
        pairs = pd.MultiIndex.from_arrays([self.frame.index, self.frame["value"]])
        repeated = self.frame.index.duplicated(keep=self.options.duplicates or "first")
        conflicts = repeated & ~pairs.duplicated()
        if self.options.duplicates is None and conflicts.any():
            row = int(conflicts.argmax())
            first = int(np.argmax(self.frame.index == self.frame.index[row]))
            values = self.frame["value"].to_numpy()
            raise InputError(
                f"It has duplicate dates with different values: {values[first]:.10g} at "
                f"{self._label(first)} and {values[row]:.10g} at {self._label(row)}. If the file "
                f"holds one series, set {option('duplicates', 'first', 'last')} to keep that row "
                "of each date."
            )
        self._drop(repeated, "with a repeated date")


def _is_remark(row: list[Any], cell: Any, day: Any, dated: bool) -> bool:
    """A footnote, a total, a repeated header, or the end of a shorter table beside a longer one."""
    if str(row[0]).startswith("#") and not number_cells.is_missing(row[0]):
        return True
    if not number_cells.readings(cell):
        wordy = isinstance(cell, str) and not re.match(r"\W*\d", cell)
        return (
            (wordy or len(str(day)) > 10) if dated else wordy and not number_cells.is_missing(cell)
        )
    return dated and bool(re.fullmatch(r"\D{3,}", str(day))) and not number_cells.is_missing(day)


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"


def _some(labels: Sequence[Any]) -> str:
    return ", ".join(map(str, labels[:3])) + ", ..." * (len(labels) > 3)
