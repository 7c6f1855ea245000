"""A file as rows of cells, whatever its format."""

from __future__ import annotations

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, unknown
from . import date_cells, number_cells
from .options import ReadOptions, option

MAX_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 4 * MAX_BYTES
MAX_ROWS = 1_000_000
MAX_CELLS = 30_000_000
SAMPLE_ROWS = 400  # what the layout is judged on

Row = list[Any]


@dataclass(frozen=True)
class Grid:
    """No row is empty. An empty cell is "", and text is trimmed."""

    rows: list[Row]
    lines: list[int]
    notes: tuple[str, ...] = ()
    separator: str | None = None


def check_size(rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        limit = f"{MAX_ROWS:,} rows" if rows > MAX_ROWS else f"{MAX_CELLS:,} cells"
        raise InputError(
            f"It has more than {limit}, which is the limit. Export only the series and dates that "
            "you need."
        )


def _check_bytes(size: int, limit: int, state: str = "") -> None:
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
    rows, lines, cells = [], [], 0
    for line, row in numbered:
        tidied = [_tidy(cell) for cell in row]
        cells += len(tidied)
        check_size(line, cells)
        if any(cell != "" for cell in tidied):
            rows.append(tidied)
            lines.append(line)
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
        _check_bytes(path.stat().st_size, MAX_BYTES)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe does not tell its size
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    _check_bytes(len(content), MAX_BYTES)
    return content


def from_parquet(content: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        size = file.metadata
        check_size(size.num_rows, size.num_rows * size.num_columns)
        unpacked = sum(size.row_group(n).total_byte_size for n in range(size.num_row_groups))
        _check_bytes(unpacked, MAX_UNPACKED_BYTES, " unpacked")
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


def _shown(cell: Any) -> Any:
    """A cell formatted as a percentage holds a hundredth of what it shows."""
    percentage = isinstance(cell.value, int | float) and "%" in cell.number_format
    return f"{100 * cell.value:.12e}%" if percentage else cell.value


def from_workbook(content: bytes, options: ReadOptions) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_bytes(
                sum(x.file_size for x in archive.infolist()), MAX_UNPACKED_BYTES, " unpacked"
            )
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    "It is an archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV."
                )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            name = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, options)
            return make_grid(_sheet_rows(book[name]), f"sheet {name!r}")
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"This workbook is damaged ({error}). Export it again.") from None


def _sheet_rows(sheet: Any) -> Iterable[tuple[int, Row]]:
    sheet.reset_dimensions()  # exporters often state too small a range, which would cut the data
    return enumerate(([_shown(cell) for cell in row] for row in sheet.iter_rows()), 1)


def _choose_sheet(sheets: dict[str, Any], options: ReadOptions) -> str:
    if options.sheet is not None:
        if str(options.sheet) not in sheets:
            raise unknown("sheet", options.sheet, sheets)
        return str(options.sheet)
    tops = {
        name: make_grid(itertools.islice(_sheet_rows(x), SAMPLE_ROWS)).rows
        for name, x in sheets.items()
    }
    filled = [name for name, rows in tops.items() if dated_rows(rows) > 1] or [
        name for name, rows in tops.items() if rows
    ]
    if len(filled) > 1:
        raise InputError(
            f"Several sheets hold data. Choose one with {option('sheet', *filled[:8])}."
        )
    return (filled or list(sheets))[0]
