"""The rows of dated numbers: which count, in what order, and what is said of the rest."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ...errors import InputError
from ..dates import show
from . import number_cells, vocabulary
from .options import NO_DATES, FileOptions, option
from .sheet import is_unsplit_record
from .table import Column, Table
from .timeline import Timeline, no_date

_SUMMARIES = vocabulary.TOTALS | {"average", "mean"}


class Rows:
    """The rows that count, as each step narrows them down, with the `values` read so far."""

    def __init__(
        self,
        table: Table,
        timeline: Timeline,
        main: Column,
        options: FileOptions,
        among: np.ndarray | None = None,
    ) -> None:
        """Totals and remarks are told by the `main` column. `among` picks from the dated rows."""
        self.table, self.main, self.options = table, main, options
        self.chosen: list[str] = list(timeline.notes)
        self.dropped: list[str] = []
        self.values: dict[str, np.ndarray] = {}
        self.places, self.index = timeline.rows, timeline.index
        self._is_in_order = timeline.is_in_order
        if among is not None:
            self._keep(among)
        skipped = [*table.skipped, *self._remarks(timeline)]
        if skipped:
            self.dropped.append(f"Skipped {count(len(skipped))} of text (line {_some(skipped)}).")
        self._check_fields()

    def copy(self) -> Self:
        other = copy.copy(self)
        other.chosen, other.dropped = list(self.chosen), list(self.dropped)
        other.values = dict(self.values)
        return other

    def _keep(self, kept: np.ndarray) -> None:
        self.places = self.places[kept]
        self.index = None if self.index is None else self.index[kept]
        self.values = {name: x[kept] for name, x in self.values.items()}

    def _remarks(self, timeline: Timeline) -> list[int]:
        """The lines that are text. Any other row without a date is an error."""
        lines = self.table.lines
        if timeline.index is None:
            unread = np.flatnonzero(np.all(np.isinf(list(self.main.by_mark.values())), axis=0))
            texts = [x for x in unread if not re.match(r"\W*\d", self.main.text(x))]
            self._keep(~np.isin(self.places, texts))
            return lines[texts].tolist()
        skipped = []
        for row in timeline.undated:
            assert timeline.days is not None
            day, value = timeline.days.text(row), self.main.text(row)
            if is_unsplit_record(day):
                raise InputError(
                    f"Line {lines[row]} is a row of data with other separators than the rest. "
                    "Write it like them."
                )
            if re.match(r"\W*\d", value) or number_cells.readings(value):
                words = {x for x in vocabulary.fold(day).split() if len(x) > 2 and x.isalpha()}
                is_amid = len(timeline.rows) and timeline.rows[0] < row < timeline.rows[-1]
                is_remark = words - vocabulary.MONTHS.keys() and not number_cells.is_missing(day)
                if not is_remark or (
                    is_amid and not (words & _SUMMARIES or vocabulary.names_time(day))
                ):
                    raise InputError(
                        f"{no_date(day, lines[row])} To read rows that run oldest first without "
                        f"their dates, set {option('date_column', NO_DATES)}."
                    )
            if day or not number_cells.is_missing(value):
                skipped.append(int(lines[row]))
        if not len(self.places):
            raise InputError(
                "It has no rows of data. It needs a column of dates and one of values."
            )
        return skipped

    def _check_fields(self) -> None:
        table, at = self.table, self.main.at
        if table.widths is None:
            return
        table.check_widths(self.places)
        widths = table.widths[self.places]
        usual = widths.max()
        if table.separator == " " and (short := (at < widths) & (widths < usual)).any():
            raise InputError(
                f"Line {table.lines[self.places[short.argmax()]]} has {widths[short][0]} fields, "
                f"but the table has {usual}, and spaces do not show which is missing. Write NA in "
                "its place."
            )
        is_last = self.places[-1] == len(table) - 1 and len(widths) > 1
        if is_last and widths[-1] == at + 1 < widths[:-1].min() and self.main.text(len(table) - 1):
            raise InputError(
                f"Line {table.lines[-1]}, the last, is cut short. Download the file again, or "
                "remove that line."
            )

    def numbers(self, column: Column, steady: bool = True) -> np.ndarray:
        """A column's values in the rows that count so far. NaN where one is missing."""
        values, mark = self.table.numbers(column, self.places, self.options, steady)
        if mark == "," and "decimal comma" not in self.chosen:
            self.chosen.append("decimal comma")
        return values

    def label(self, row: int) -> str:
        line = f"line {self.table.lines[self.places[row]]}"
        return line if self.index is None else f"{show(self.index[row])} ({line})"

    def drop(self, rows: np.ndarray, reason: str) -> None:
        if not rows.any():
            return
        if rows.all():
            raise InputError(
                f"The column {self.main.name!r} has only rows {reason}. Choose another with "
                f"{option('column')}."
            )
        gone = np.flatnonzero(rows)
        if self.index is None:
            where = f"line {_some(self.table.lines[self.places[gone[:4]]].tolist())}"
        else:
            where = _some([show(x) for x in self.index[gone[:4]]])
        self.dropped.append(f"Dropped {count(len(gone))} {reason} ({where}).")
        self._keep(~rows)

    def put_in_order(self) -> pd.Index:
        """Leaves one row for each date, the oldest first, and gives their index."""
        if self.index is None:
            return pd.RangeIndex(len(self.places))
        if self._is_in_order:
            return self.index
        self._drop_duplicates(self.index)
        index = self.index
        if index.is_monotonic_increasing:
            return index
        if index.is_monotonic_decreasing:
            self.chosen.append("newest first, so reversed")
        elif self.options["sort"]:
            self.chosen.append("sorted by date")
        else:
            backwards = index[1:] < index[:-1]
            row = int(np.argmax(backwards != (backwards.mean() > 0.5))) + 1
            raise InputError(
                f"The dates are not sorted: {self.label(row)} follows {self.label(row - 1)}. "
                "Correct a mistyped date, or set sort=True (--sort)."
            )
        self._keep(index.argsort())
        return self.index

    def _drop_duplicates(self, index: pd.Index) -> None:
        if index.is_unique:
            return
        pairs = pd.MultiIndex.from_arrays([index, *self.values.values()])
        repeated = index.duplicated(keep=self.options["duplicates"] or "first")
        conflicts = repeated & ~pairs.duplicated()
        if self.options["duplicates"] is None and conflicts.any():
            row = int(conflicts.argmax())
            first = int(np.argmax(index == index[row]))
            both = (pd.unique(x[[first, row]]) for x in self.values.values())
            one, other = next(x for x in both if len(x) > 1)
            self._refuse_stacked(int(conflicts.sum()), self.places[[first, row]])
            stamp: Any = index[row]
            is_night = isinstance(stamp, pd.Timestamp) and stamp.tz is None and 1 <= stamp.hour <= 3
            clocks = " If the clocks went back then, export the times in UTC instead."
            raise InputError(
                f"It has duplicate dates with different values: {one:.10g} at {self.label(first)} "
                f"and {other:.10g} at {self.label(row)}. If the file holds one series, set "
                f"{option('duplicates', 'first', 'last')} to keep that row of each date."
                + (clocks if is_night and stamp.day_of_week == 6 else "")
            )
        self.drop(repeated, "with a repeated date")

    def _refuse_stacked(self, conflicts: int, places: np.ndarray) -> None:
        """Rows that repeat most dates under different words are not of one series."""
        for column in self.table.columns if 3 * conflicts > len(self.places) else ():
            one, other = map(column.text, places)
            if column.holds_words and one != other:
                raise InputError(
                    f"Its dates repeat for {one!r} and {other!r} in the column {column.name!r}. "
                    "Give each of those a column or a file of its own."
                )

    def note(self, what: str, source: str) -> str:
        """What was read, once the rows are in order."""
        span = "" if self.index is None else f", {show(self.index[0])} to {show(self.index[-1])}"
        chosen = "; ".join(filter(None, [*self.table.notes, *self.chosen]))
        note = f"Read {len(self.places):,} {what}{span}, from {source}"
        return " ".join([f"{note} ({chosen})." if chosen else f"{note}.", *self.dropped])


def count(rows: int) -> str:
    return f"{rows:,} row{'s' if rows > 1 else ''}"


def _some(labels: Sequence[Any]) -> str:
    return ", ".join(map(str, labels[:3])) + (", ..." if len(labels) > 3 else "")
