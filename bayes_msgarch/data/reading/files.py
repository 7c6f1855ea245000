"""From a file to its tables, whatever its format and whatever they hold."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import InputError
from . import archives, limits, workbooks
from .layout import find_tables
from .options import FileOptions, option
from .sheet import Sheet
from .table import TOP, Column, Table
from .text import sheet_of_text

_OTHER_FORMATS = {
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): (
        "It is compressed, but not with gzip or zip. Unpack it first."
    ),
    (b"\x89HDF",): "It is a saved result, but a table is needed here. Give a file of data.",
}


def check_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def read_bytes(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    limits.check_bytes(len(content))  # a pipe does not tell its size
    return content


def read_tables(file: Path | bytes, options: FileOptions) -> list[Table]:
    """Every table in a file, from the top of each sheet."""
    contents = _contents(file, options)
    return [y for x in contents for y in ([x] if isinstance(x, Table) else find_tables(x))]


def _contents(file: Path | bytes, options: FileOptions) -> Sequence[Sheet | Table]:
    content = archives.unpack(file if isinstance(file, bytes) else read_bytes(file))
    for signature, message in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(message)
    if content.startswith(archives.ZIP):
        sheets = workbooks.sheets_of_xlsx(content, options)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        sheets = workbooks.sheets_of_xls(content, options)
    elif options["sheet"] is not None and not options["shared"]:
        raise InputError("sheet is for workbooks, and this is none. Leave it out.")
    elif content.startswith(b"PAR1"):
        return [_table_of_parquet(content)]
    else:
        sheets = [sheet_of_text(content, options)]
    return sheets


def tables_in(given: object, options: FileOptions) -> list[Table]:
    """Those of a file, or the one that a DataFrame is."""
    if isinstance(given, pd.DataFrame):
        return [Table.of_frame(given)]
    return read_tables(check_path(given), options)


def tables_under(
    given: object, options: FileOptions, is_header: Callable[[Table], bool]
) -> list[Table]:
    """Each sheet's rows under its first header. It is for tables that may have no bare number."""
    if isinstance(given, pd.DataFrame):
        return list(filter(is_header, [Table.of_frame(given)]))
    tables: list[Table] = []
    for sheet in _contents(check_path(given), options):
        if isinstance(sheet, Table):
            tables += filter(is_header, [sheet])
            continue
        for row in sheet.rows(range(min(len(sheet), TOP))):
            body = sheet.only(np.arange(row.at + 1, len(sheet)))
            columns = [
                Column(n, x, (row.cells[n],), row.cells[n]) for n, x in enumerate(body.columns)
            ]
            width = len(columns) if sheet.widths is None else sheet.widths[row.at]
            titles = tuple(" ".join(x.filled) for x in sheet.rows(range(row.at)))
            table = Table(columns, body.lines, titles, widths=body.widths, width=width)
            if is_header(table):
                tables.append(table)
                break
    return tables


def chosen_sheet(tables: Sequence[Table], options: FileOptions) -> str:
    """The one sheet among those of some tables that all suit their purpose."""
    names = list(dict.fromkeys(x.sheet for x in tables))
    if len(names) > 1 and options["sheet"] not in names:
        raise InputError(
            f"Several sheets hold data. Choose one with {option('sheet', *names[:8])}."
        )
    return names[0] if len(names) == 1 else str(options["sheet"])


def _table_of_parquet(content: bytes) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        size = file.metadata
        limits.check_size(size.num_rows, size.num_columns)
        groups = map(size.row_group, range(size.num_row_groups))
        limits.check_bytes(sum(x.total_byte_size for x in groups), unpacked=True)
        frame = file.read().to_pandas()  # with its index and its levels of headings
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise InputError(f"This Parquet file is damaged ({error}). Export it again.") from None
    return Table.of_frame(frame)
