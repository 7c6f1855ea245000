"""A table's rows: which count, in what order, and what is said about the rest."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ...errors import InputError
from ...options import ReadOptions
from ..dates import show
from ..series import look_like_prices
from . import missing_codes, number_cells, vocabulary
from .columns import Column
from .date_index import date_index
from .grid import SAMPLE_ROWS, Grid, cell_at
from .layout import TableLayout
from .options import option
from .records import collect

_CODED = "with a code for a missing value"


class Rows:
    """The table's rows, as each step narrows them down."""

    name = ""  # of the series, if its file holds several

    def __init__(self, grid: Grid, table: TableLayout, options: ReadOptions) -> None:
        self.grid = grid
        self.table = table
        self.options = options
        self.chosen: list[str] = [table.note]
        self.dropped: list[str] = []
        self.dated = table.dates is not None
        records, skipped = collect(grid, table)
        self._cells_by_line = {record.line: record.row for record in records}
        self._added: tuple[str, ...] = ()
        if skipped:
            self.dropped.append(f"Skipped {_rows(len(skipped))} of text (line {_some(skipped)}).")
        cells = pd.Series([record.value for record in records], dtype=object)
        self.frame = pd.DataFrame({"cell": cells, "line": [record.line for record in records]})
        if table.dates:
            self.frame.index, notes = date_index(records, table.dates.name, options)
            self.chosen.extend(notes)
        else:
            self.chosen.append("no dates, so the first row is taken as the oldest")
        self._drop(cells.map(number_cells.is_missing).to_numpy(dtype=bool), "without a value")
        self._drop(missing_codes.letters(self.frame["cell"].tolist()), _CODED)
        values, self._mark = number_cells.decide(
            self.frame["cell"].tolist(),
            self.frame["line"].tolist(),
            options["decimal"],
            self._likely_mark(records[0].day),
        )
        self.frame = self.frame.assign(value=values)
        self.chosen.append("decimal comma" if self._mark == "," else "")

    def copy(self) -> Self:
        other = copy.copy(self)
        other.chosen, other.dropped = list(self.chosen), list(self.dropped)
        return other

    def _likely_mark(self, first_day: Any) -> str | None:
        """The likely mark for 119.380 and its like, by the other columns or the file's style."""
        table = self.table
        body = self.grid.rows[self.table.start :][:SAMPLE_ROWS]
        skip = (table.values.at, *(table.dates.positions if table.dates else ()))
        shown = number_cells.marks_shown_by(
            x for row in body for at, x in enumerate(row) if at not in skip
        )
        if len(shown) == 1:
            return shown.pop()
        has_commas = any("," in str(cell) for cell in self.frame["cell"])
        continental = self.grid.separator == ";" or re.match(r"\d\d?\.", str(first_day))
        return (
            None if shown or has_commas or continental or not table.values.name.isascii() else "."
        )

    def label(self, row: int) -> str:
        line = f"line {self.frame['line'].iloc[row]}"
        return f"{show(self.frame.index[row])} ({line})" if self.dated else line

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
                if self.dated
                else f"line {_some(gone['line'].tolist())}"
            )
            self.dropped.append(f"Dropped {_rows(len(gone))} {reason} ({where}).")
            self.frame = self.frame[~rows]

    def _have_percent_signs(self) -> np.ndarray:
        return self.frame["cell"].map(lambda cell: "%" in str(cell)).to_numpy(dtype=bool)

    def holds_returns(self) -> bool:
        values = self.frame["value"].to_numpy()
        rank = self.table.values.rank
        percent = self._have_percent_signs()
        codes = missing_codes.among_returns(values, self.table.values.name)
        usual = values if codes.all() else values[~codes]
        if self.options["holds"] is not None:
            returns: Any = self.options["holds"] != "prices"
        elif rank in (vocabulary.RETURN, vocabulary.CHANGE):
            returns = not look_like_prices(usual)  # a total return index is a price
        else:
            scattered = 0.2 < np.mean(usual < 0) < 0.8 and len(values) >= 10
            returns = (
                rank >= vocabulary.UNKNOWN
                and (scattered or percent.any())
                and not look_like_prices(usual)
            )
        excused = (values == 0) | codes
        if percent.any() and not percent[~excused].all():
            raise InputError(
                "Only some values have a percent sign; "
                f"{self.label(int(np.argmin(percent | excused)))} has none. Write them all "
                "alike."
            )
        self._drop(codes if returns else missing_codes.among_prices(values), _CODED)
        return bool(returns)

    def check_prices(self) -> None:
        midpoints = int((self.frame["value"] < 0).sum())
        if (
            midpoints
            and self.table.values.rank == vocabulary.QUOTE
            and not self.options["nonpositive"]
        ):
            self.frame = self.frame.assign(value=self.frame["value"].abs())
            self.chosen.append(f"{_rows(midpoints)} with CRSP's minus sign for a bid-ask midpoint")
        bad = self.frame["value"].to_numpy() <= 0
        if bad.any() and self.options["nonpositive"] is None:
            row = int(bad.argmax())
            raise InputError(
                f"The price at {self.label(row)} is {self.frame['value'].iloc[row]:g}, and log "
                f"returns need prices above zero. Set {option('nonpositive', 'drop')} to leave out "
                f"such rows ({bad.sum()} here), or {option('holds', 'returns')} if these are "
                "returns."
            )
        self._drop(bad, "with a zero or negative price")

    def prices_in(self, column: Column) -> np.ndarray:
        """A column's prices in the rows that count so far. NaN where it has none above zero."""
        values = self._numbers_in(column)
        known = np.flatnonzero(~np.isnan(values))
        values[known[(values[known] <= 0) | missing_codes.among_prices(values[known])]] = np.nan
        return values

    def _numbers_in(self, column: Column) -> np.ndarray:
        lines = self.frame["line"].to_numpy()
        cells = pd.Series([cell_at(self._cells_by_line[x], column.at) for x in lines], dtype=object)
        missing = cells.map(number_cells.is_missing).to_numpy(dtype=bool)
        filled = ~(missing | missing_codes.letters(cells.tolist()))
        values = np.full(len(cells), np.nan)
        if filled.any():
            values[filled], _ = number_cells.decide(
                cells[filled].tolist(), lines[filled].tolist(), self.options["decimal"], self._mark
            )
        return values

    def add(self, name: str, values: np.ndarray) -> None:
        """Adds a column that stays with its rows, and in which repeated dates must agree too."""
        self.frame = self.frame.assign(**{name: values})
        self._added += (name,)

    def in_order(self) -> pd.DataFrame:
        """The column `value` and those that were added, oldest row first."""
        if self.dated:
            self._drop_duplicates()
            index = self.frame.index
            if index.is_monotonic_decreasing and len(index) > 1:
                self.chosen.append("newest first, so reversed")
            elif not index.is_monotonic_increasing and self.options["sort"]:
                self.chosen.append("sorted by date")
            elif not index.is_monotonic_increasing:
                backwards = index[1:] < index[:-1]
                row = int(np.argmax(backwards != (backwards.mean() > 0.5))) + 1
                raise InputError(
                    f"The dates are not sorted: {self.label(row)} follows {self.label(row - 1)}. "
                    "Correct a mistyped date, or set sort=True (--sort)."
                )
        frame = self.frame[["value", *self._added]]
        return frame.sort_index() if self.dated else frame.reset_index(drop=True)

    def _drop_duplicates(self) -> None:
        if self.frame.index.is_unique:
            return
        compared = [self.frame[name] for name in ("value", *self._added)]
        pairs = pd.MultiIndex.from_arrays([self.frame.index, *compared])
        repeated = self.frame.index.duplicated(keep=self.options["duplicates"] or "first")
        conflicts = repeated & ~pairs.duplicated()
        if self.options["duplicates"] is None and conflicts.any():
            row = int(conflicts.argmax())
            first = int(np.argmax(self.frame.index == self.frame.index[row]))
            values = next(x for x in compared if x.iloc[[first, row]].nunique(dropna=False) > 1)
            values = values.to_numpy()
            stamp = self.frame.index[row]
            clock_change = stamp.day_of_week == 6 and 1 <= stamp.hour <= 3 and stamp.tz is None
            raise InputError(
                f"It has duplicate dates with different values: {values[first]:.10g} at "
                f"{self.label(first)} and {values[row]:.10g} at {self.label(row)}. If the file "
                f"holds one series, set {option('duplicates', 'first', 'last')} to keep that row "
                "of each date."
                + " If the clocks went back then, export the times in UTC instead."
                * clock_change
            )
        self._drop(repeated, "with a repeated date")


def _rows(count: int) -> str:
    return f"{count:,} row{'s' if count > 1 else ''}"


def _some(labels: Sequence[Any]) -> str:
    return ", ".join(map(str, labels[:3])) + (", ..." if len(labels) > 3 else "")
