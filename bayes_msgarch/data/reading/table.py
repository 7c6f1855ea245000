"""A table: columns of cells under their headings, which become numbers only when asked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, unknown
from . import date_cells, number_cells
from .number_cells import MARKS
from .options import FileOptions, option
from .sheet import as_text
from .vocabulary import fold

_SAMPLE = 8  # cells of a column, by which its content is judged
TOP = 400  # rows, by which its course is judged


@dataclass(frozen=True, eq=False)
class Column:
    at: int
    cells: pa.Array  # text, or else typed as a Parquet file or a DataFrame had them
    levels: tuple[str, ...] = ()  # its cell in each row of the header, the main one first
    heading: str = ""  # all those together, as they are read from the top
    aliases: tuple[str, ...] = ()  # titles and notes above it, which it only answers to

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(x for x in self.levels if x)

    @property
    def name(self) -> str:
        return next(iter(self.names), f"column {self.at + 1}")

    @property
    def full_name(self) -> str:
        return " ".join(reversed(self.names[:2])) or self.name

    @property
    def is_text(self) -> bool:
        return bool(self.cells.type == pa.string())

    @property
    def count(self) -> int:
        return len(self.cells) - self.cells.null_count

    def text(self, row: int | np.integer) -> str:
        return as_text(self.cells[int(row)].as_py())

    def texts(self, rows: int | None = None) -> list[str]:
        """The cells, or so many of the first."""
        return [as_text(x) for x in self.cells[:rows].to_pylist()]

    def each(self, convert: Callable[[str], Any]) -> np.ndarray:
        """What a function makes of each cell. It sees each distinct one once."""
        distinct = pc.dictionary_encode(self.cells, null_encoding="encode")
        converted = np.empty(len(distinct.dictionary), dtype=object)
        converted[:] = [convert(as_text(x)) for x in distinct.dictionary.to_pylist()]
        return converted[distinct.indices.to_numpy()]

    @cached_property
    def sample(self) -> list[str]:
        """A few of its cells from all over, none of them missing."""
        cells = self.cells.drop_null() if self.cells.null_count else self.cells
        step = max(len(cells) // _SAMPLE, 1)
        texts = [as_text(cells[at].as_py()) for at in range(step // 2, len(cells), step)]
        if step > 1 and sum(map(number_cells.is_blank, texts)) > _SAMPLE / 2:
            texts = [as_text(x) for x in cells.unique()[: 4 * _SAMPLE].to_pylist()]
        return [x for x in texts if not number_cells.is_missing(x)]

    def share(self, test: Callable[[str], Any]) -> float:
        return sum(bool(test(x)) for x in self.sample) / max(len(self.sample), 1)

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """Its values, if all are bare numbers with a decimal point. Most are, so this is quick."""
        if pa.types.is_floating(self.cells.type):
            return self.cells.to_numpy(zero_copy_only=False) if self.count else None
        probes = (self.cells[at].as_py() for at in (-1, 0, len(self.cells) // 2) if len(self.cells))
        if self.is_text and any(x and number_cells.PLAIN.fullmatch(x) for x in probes):
            with suppress(pa.ArrowInvalid):
                return self.cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return None

    @cached_property
    def holds_numbers(self) -> bool:
        if self._plain is not None:
            return True
        known = [x for x in self.sample if not number_cells.is_blank(x)]
        return 0 < len(known) <= 2 * sum(bool(number_cells.readings(x)) for x in known)

    @cached_property
    def holds_dates(self) -> bool:
        return self._plain is None and self.share(date_cells.readings) >= 0.5

    @property
    def holds_words(self) -> bool:
        return not (self.holds_numbers or self.holds_dates) and bool(self.sample)

    @cached_property
    def by_mark(self) -> dict[str, np.ndarray]:
        """Its values under each decimal mark: NaN where one is missing, and inf for no number."""
        if self._plain is not None:
            return {".": self._plain}
        if pa.types.is_integer(self.cells.type):
            return dict.fromkeys(MARKS, self.cells.to_numpy(zero_copy_only=False).astype(float))
        if self.is_text and (bare := number_cells.in_bulk(self.cells, self.sample)) is not None:
            return bare
        blank = dict.fromkeys(MARKS, np.nan)
        each = self.each(lambda x: blank if number_cells.is_blank(x) else number_cells.readings(x))
        return {mark: np.array([x.get(mark, np.inf) for x in each]) for mark in MARKS}

    @cached_property
    def numbers(self) -> np.ndarray:
        """Its values, well enough to tell what it is. `Table.numbers` gives them for use."""
        values = min(self.by_mark.values(), key=lambda x: np.count_nonzero(np.isinf(x)))
        return np.where(np.isinf(values), np.nan, values)

    def has_sign(self, sign: str) -> np.ndarray:
        if not self.is_text or (self._plain is not None and sign != "."):
            return np.zeros(len(self.cells), dtype=bool)
        return np.asarray(pc.match_substring(self.cells, sign).fill_null(False))

    def answers_to(self, wanted: str) -> bool:
        every = (*self.names, *self.aliases)
        pairs = [f"{upper} {lower}" for upper in every for lower in every]
        return fold(wanted) in map(fold, (*every, *pairs, self.heading))


def named(columns: Sequence[Column], wanted: str | int, what: str) -> list[Column]:
    """The columns that match `wanted` by name, or failing that by number, counted from 1."""
    exact = [column for column in columns if wanted in column.names]
    if isinstance(wanted, str):
        exact = exact or [x for x in columns if fold(wanted) in map(fold, (*x.names, x.full_name))]
        exact = exact or [column for column in columns if column.answers_to(wanted)]
    matching = exact or [x for x in columns if str(wanted).removeprefix("column ") == str(x.at + 1)]
    if not matching:
        raise unknown(what, wanted, [x.full_name for x in columns if x.names][:60] or ["1", "2"])
    return matching


def labels_of(columns: Sequence[Column]) -> list[str]:
    """What an option can call each of some columns by: its heading, unless they share it."""
    names = [x.full_name for x in columns]
    return names if len(set(names)) == len(names) else [f"column {x.at + 1}" for x in columns]


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where one is missing
    mark: str


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: np.ndarray  # each row's number in the file
    titles: tuple[str, ...] = ()  # the lines above its header
    skipped: tuple[int, ...] = ()  # the lines of comments, repeated headers and small print
    small_print: tuple[str, ...] = ()  # the first of those
    notes: tuple[str, ...] = ()  # how the file was read
    sheet: str = ""
    # Of text only.
    separator: str | None = None
    widths: np.ndarray | None = None  # each row's number of fields
    width: int = 0  # the header's
    index: pd.Index | None = None  # the dates of a DataFrame, which need no reading

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, index: pd.Index | None = None) -> Table:
        """A DataFrame's table. Its own index gives the first columns, unless it is the `index`."""
        each: list[tuple[Any, Any]] = []
        if index is None and not isinstance(frame.index, pd.RangeIndex):
            levels = map(frame.index.get_level_values, range(frame.index.nlevels))
            each += [(x.name, x) for x in levels]
        columns = []
        for at, (name, cells) in enumerate([*each, *frame.items()]):
            names = [as_text(x) for x in (name if isinstance(name, tuple) else [name])]
            heading = " ".join(filter(None, names))
            columns.append(Column(at, _as_cells(cells), tuple(reversed(names)), heading))
        return cls(columns, np.arange(len(frame)) + 1, index=index)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def headings(self) -> list[str]:
        return [x.heading for x in self.columns]

    @property
    def title(self) -> str:
        return self.titles[-1] if self.titles else ""

    @property
    def remarks(self) -> tuple[str, ...]:
        """What is written around it, which may state a unit or a sign."""
        return (*self.titles, *self.small_print)

    def joined(self, others: Sequence[Table]) -> Table:
        """This table, with the rows of others that have the same header below it."""
        tables = [self, *others]
        columns = [
            replace(x, cells=pa.concat_arrays([table.columns[at].cells for table in tables]))
            for at, x in enumerate(self.columns)
        ]
        widths = [x.widths for x in tables if x.widths is not None]
        return replace(
            self,
            columns=columns,
            lines=np.concatenate([x.lines for x in tables]),
            skipped=tuple(line for x in tables for line in x.skipped),
            widths=np.concatenate(widths) if widths else None,
        )

    def check_widths(self, rows: np.ndarray) -> None:
        """Refuses a row of text that reaches past the header, since its cells have moved."""
        if self.widths is None:
            return
        for column in reversed(self.columns[self.width :]):
            if len(beyond := rows[column.each(bool).astype(bool)[rows]]):
                raise InputError(
                    f"Line {self.lines[beyond[0]]} has {column.at + 1} fields, but the table has "
                    f"{self.width}. A number that holds the separator needs quotation marks "
                    "around it."
                )

    def numbers(
        self, column: Column, rows: np.ndarray, options: FileOptions, steady: bool = False
    ) -> Numbers:
        """A column's values in some rows, under the one decimal mark that fits them all.

        A `steady` column is a series, which does not jump from 998 to 1.002.
        """
        by_mark = {mark: values[rows] for mark, values in column.by_mark.items()}
        fitting = {mark: values for mark, values in by_mark.items() if not np.isinf(values).any()}
        if not fitting:
            raise self._no_numbers(column, rows, by_mark)
        if len(fitting) == 1 or np.array_equal(fitting["."], fitting[","], equal_nan=True):
            mark = next(iter(fitting))
            return Numbers(fitting[mark], mark)

        smooth = [x for x in MARKS if steady and not number_cells.jumps(fitting[x])]
        shown = list(self._marks_shown)
        by_style = ["."] if not shown and self._has_points_by_style(column, steady) else []
        given = [options["decimal"]] if options["decimal"] else []
        for marks in ([] if options["shared"] else given, smooth, shown, by_style, given):
            if len(marks) == 1:
                return Numbers(fitting[marks[0]], marks[0])
        at = int(np.argmax(np.abs(fitting["."] - fitting[","]) > 0))
        raise InputError(
            f"The decimal mark is ambiguous: {column.text(rows[at])!r} in line "
            f"{self.lines[rows[at]]} may be {fitting['.'][at]:g} or {fitting[','][at]:g}, and "
            f"nothing else in the file tells. Set {option('decimal', '.', ',')}."
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        columns = [x for x in self.columns[:200] if not x.holds_dates]
        return number_cells.marks_shown_by(x for column in columns for x in column.texts(30))

    def _has_points_by_style(self, column: Column, is_series: bool) -> bool:
        """Whether nothing in the file is continental. An amount such as 600,000 has thousands."""
        if not is_series:
            return self.separator in (",", None) and not column.has_sign(".").any()
        dates = [x.sample[0] for x in self.columns[:200] if x.holds_dates]
        return not (
            self.separator == ";"
            or column.has_sign(",").any()
            or not column.heading.isascii()
            or any("." in x[:3] for x in dates)
        )

    def _no_numbers(
        self, column: Column, rows: np.ndarray, by_mark: dict[str, np.ndarray]
    ) -> InputError:
        unfit = {mark: np.isinf(values) for mark, values in by_mark.items()}
        if len(faulty := rows[np.all(list(unfit.values()), axis=0)]):
            return InputError(
                f"Line {self.lines[faulty[0]]} has {column.text(faulty[0])[:40]!r} where a number "
                "belongs. Correct or empty that cell."
            )
        firsts = {mark: rows[x.argmax()] for mark, x in unfit.items()}
        reasons = [
            f"{column.text(row)!r} in line {self.lines[row]} does not fit {mark!r}"
            for mark, row in firsts.items()
        ]
        return InputError(
            f"The numbers have no single decimal mark: {', and '.join(reasons)}. Correct them."
        )


def _as_cells(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if pd.api.types.is_float_dtype(values):
        return pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True)
    if values.dtype.kind in "iuM":
        cells = pa.array(values, from_pandas=True)
        return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    places, distinct = pd.factorize(values)
    texts = pa.array([*(as_text(x) or None for x in distinct), None], pa.string())
    return texts.take(places % len(texts))
