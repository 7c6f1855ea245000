"""The files that a morning's run writes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..display.tables import to_csv
from ..io import tables
from ..system.files import PathLike, atomically, write_text
from .step import Updated

ENDINGS = (".csv", ".json", ".xlsx", ".parquet", ".html", ".htm")


class Morning(NamedTuple):
    table: pd.DataFrame
    outcomes: Mapping[str, Updated]


def check(output: PathLike | Sequence[PathLike]) -> list[Path]:
    names = [output] if isinstance(output, str | os.PathLike) else list(output)
    tables.check_outputs(names, None, ENDINGS)
    return [Path(x).expanduser() for x in names]


def write(paths: Sequence[Path], morning: Morning, title: str) -> None:
    for path in paths:
        ending = path.suffix.lower()
        if ending == ".csv":
            write_text(path, to_csv(morning.table))
        elif ending == ".json":
            tables.write_json(path, morning.table)
        elif ending == ".parquet":
            tables.write_parquet(path, morning.table)
        elif ending == ".xlsx":
            _write_workbook(path, morning.table)
        else:
            from .page import as_html

            write_text(path, as_html(morning.table, morning.outcomes, title))


def _write_workbook(path: Path, table: pd.DataFrame) -> None:
    from openpyxl import Workbook

    from ..display.workbooks import fit_columns, put_row

    workbook = Workbook()
    workbook.properties.version = str(tables.FORMAT_VERSION)
    sheet = workbook.active
    sheet.title = "Morning"
    flat = table.reset_index()
    put_row(sheet, 1, list(flat.columns), bold=True)
    for line, row in enumerate(flat.to_dict("split")["data"], 2):
        put_row(sheet, line, row, wrap=False)
    fit_columns(sheet)
    sheet.auto_filter.ref = sheet.dimensions
    with atomically(path) as draft:
        workbook.save(draft)
