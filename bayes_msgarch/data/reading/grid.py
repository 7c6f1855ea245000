"""A file as rows of cells, whatever its format."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from . import date_cells, number_cells

MAX_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 4 * MAX_BYTES
MAX_ROWS = 1_000_000
MAX_CELLS = 30_000_000
SAMPLE_ROWS = 400  # what the layout is judged on

Row = list[Any]


@dataclass(frozen=True)
class Grid:
    """A file's rows of cells. No row is empty, an empty cell is "", and text is trimmed."""

    rows: list[Row]
    lines: list[int]
    notes: tuple[str, ...] = ()
    separator: str | None = None
    quoted: bool = False  # the text starts with a quotation mark


def cell_at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else ""


def as_text(cell: Any) -> str:
    """A cell as text, with no decimals on a ticker such as 7203, a number to a workbook."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def filled_width(row: Row) -> int:
    return max(at + 1 for at, cell in enumerate(row) if cell != "")


def has_digit(cell: Any) -> bool:
    return not isinstance(cell, str) or any(letter.isdigit() for letter in cell)


def check_size(rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_CELLS:,} cells"
        raise InputError(
            f"It has more than {limit}, which is the limit. Export only the series and dates that "
            "you need."
        )


def check_bytes(size: int, limit: int, state: str = "") -> None:
    if size > limit:
        raise InputError(
            f"It is larger than {limit // 2**20} MB{state}, which is the limit. Export only the "
            "series and dates that you need."
        )


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None or pd.isna(cell) is True else cell
    # Spreadsheets keep a cell as text with ="..." or a leading apostrophe.
    text = cell.strip().strip("\0\ufeff\u200b\u200e\u200f\x1a")
    return (text[1:] if text.startswith('="') else text).strip("\"'").strip()


def make_grid(
    numbered: Iterable[tuple[int, Iterable[Any]]], *notes: str, separator: str | None = None
) -> Grid:
    rows = []
    lines = []
    cells = 0
    for line, row in numbered:
        tidied = [_tidy(cell) for cell in row]
        if any(cell != "" for cell in tidied):
            rows.append(tidied)
            lines.append(line)
            cells += len(tidied)
            check_size(len(rows), cells)
    return Grid(rows, lines, notes, separator)


def dated_rows(rows: Iterable[Row]) -> int:
    """How many rows have a date and a number."""

    def dated(row: Row) -> bool:
        day = next((at for at, cell in enumerate(row[:30]) if date_cells.readings(cell)), None)
        return day is not None and any(
            number_cells.readings(x) for at, x in enumerate(row) if at != day
        )

    return sum(map(dated, rows))


def read_bytes(path: Path) -> bytes:
    try:
        check_bytes(path.stat().st_size, MAX_BYTES)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe does not tell its size
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    check_bytes(len(content), MAX_BYTES)
    return content


def from_parquet(content: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        size = file.metadata
        check_size(size.num_rows, size.num_rows * size.num_columns)
        unpacked = sum(size.row_group(n).total_byte_size for n in range(size.num_row_groups))
        check_bytes(unpacked, MAX_UNPACKED_BYTES, " unpacked")
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"This Parquet file is damaged ({error}). Export it again.") from None
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    header = [
        list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)
    ]
    return make_grid(
        enumerate(itertools.chain(header, frame.itertuples(index=False, name=None)), 1)
    )
