"""Writes a document in the format that a file's ending asks for. A user's text stays text."""

from __future__ import annotations

import datetime as dt
import json
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..system.files import PathLike, atomically, write_text
from ..system.release import VERSION
from .html import to_page
from .parts import VERDICTS, Document, Table
from .text import to_markdown

FORMAT_VERSION = 1
PAGES = (".html", ".htm")
TABLES = (".csv", ".json")

_FORMULA_STARTS = ("=", "+", "-", "@")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_WIDEST = 90  # characters, of a workbook's column
_NUMBER_FORMATS = {"share": "0.0%", "number": "0.0000", "count": "#,##0", "p": "0.000"}


def write(document: Document, *paths: PathLike) -> None:
    for path in paths:
        _WRITERS[Path(path).suffix.lower()](document, path)


def write_page(document: Document, path: PathLike) -> None:
    write_text(path, to_page(document))


def _write_markdown(document: Document, path: PathLike) -> None:
    write_text(path, to_markdown(document))


def _flat(document: Document) -> pd.DataFrame:
    assert document.table is not None
    return document.table.assign(**document.labels).reset_index()


def _write_csv(document: Document, path: PathLike) -> None:
    def as_text(cell: Any) -> Any:
        # After an apostrophe, a spreadsheet does not run it as a formula.
        risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    safe = _flat(document).map(as_text).rename(columns=as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def _write_json(document: Document, path: PathLike) -> None:
    content = {"format_version": FORMAT_VERSION, "created_by": f"bayes-msgarch {VERSION}"}
    content |= {**document.labels, **document.data}
    if document.table is not None:
        content["results"] = document.table.reset_index()
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, default=records) + "\n")


def records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    # pandas writes dates in ISO form, and what JSON cannot hold as null.
    return list(json.loads(rows.to_json(orient="records", date_format="iso", double_precision=15)))


def _write_parquet(document: Document, path: PathLike) -> None:
    import pyarrow.parquet

    flat = _flat(document)
    for name, column in flat.items():  # dates beside positions, if some series have no dates
        if pd.api.types.infer_dtype(column).startswith("mixed"):
            flat[name] = column.map(str, na_action="ignore")
    arrow = pyarrow.Table.from_pandas(flat, preserve_index=False)
    versioned = arrow.schema.metadata | {b"format_version": str(FORMAT_VERSION).encode()}
    with atomically(path) as draft:
        pyarrow.parquet.write_table(arrow.replace_schema_metadata(versioned), draft)


def _write_workbook(document: Document, path: PathLike) -> None:
    import openpyxl

    workbook = openpyxl.Workbook()
    workbook.properties.version = str(FORMAT_VERSION)
    workbook.remove(workbook.active)
    for name, table in document.sheets.items():
        sheet = workbook.create_sheet(name)
        if isinstance(table, Table):
            _put_table(sheet, table)
        else:
            _put_frame(sheet, table.reset_index())
    with atomically(path) as draft:
        workbook.save(draft)


def _put_frame(sheet: Any, frame: pd.DataFrame) -> None:
    _put_rows(sheet, list(frame.columns), frame.to_dict("split")["data"], wrap=False)
    sheet.auto_filter.ref = sheet.dimensions


def _put_table(sheet: Any, table: Table) -> None:
    shown = table.rows[list(table.columns)].astype(object)
    kinds = [kind for _, kind in table.columns.values()]
    for name, kind in zip(table.columns, kinds, strict=True):
        if kind in VERDICTS:
            shown[name] = [x if pd.isna(x) else VERDICTS[kind][bool(x)] for x in shown[name]]
    headings = [heading for heading, _ in table.columns.values()]
    _put_rows(sheet, headings, shown.to_dict("split")["data"], wrap=True)

    formats = dict(_NUMBER_FORMATS)
    footnote = f"{table.title}. {table.remark}"
    if table.losses is not None and "loss" in kinds:
        formats["loss"] = "#,##0" if (table.losses.size or 0) >= 10_000 else "#,##0.0000"
        footnote += f" Amounts are in {table.losses.unit}."
    for row in sheet.iter_rows(min_row=2):
        for cell, kind in zip(row, kinds, strict=True):
            cell.number_format = formats.get(kind, "@")
    if table.title:
        _put(sheet.cell(sheet.max_row + 2, 1), footnote)


def _put_rows(sheet: Any, headings: list[str], rows: Sequence[Sequence[Any]], wrap: bool) -> None:
    """Writes the cells, gives each column the width of its text, and holds the names in view."""
    from openpyxl.styles import Alignment, Font

    wrapped = Alignment(wrap_text=True, vertical="top")
    for line, values in enumerate([headings, *rows], 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(line, column)
            _put(cell, value)
            if line == 1:
                cell.font = Font(bold=True)
            if wrap or line == 1:
                cell.alignment = wrapped
    for cells in sheet.columns:
        longest = max(len(x.value) if isinstance(x.value, str) else 0 for x in cells)
        sheet.column_dimensions[cells[0].column_letter].width = min(max(longest, 12), _WIDEST) + 2
    sheet.freeze_panes = "B2"


def _put(cell: Any, value: Any) -> None:
    if isinstance(value, str):
        text = value.encode(errors="backslashreplace").decode()
        cell.value = _NOT_IN_XML.sub(lambda x: ascii(x[0])[1:-1], text)
        cell.data_type = "s"  # or a spreadsheet would run a name that is like a formula
        cell.quotePrefix = text.startswith(_FORMULA_STARTS)
    elif pd.isna(value):
        return
    elif isinstance(value, dt.datetime):
        cell.value = value.date() if value.time() == dt.time() else value
    else:
        cell.value = value if math.isfinite(value) else str(value)


_WRITERS: dict[str, Callable[[Document, PathLike], None]] = {
    **dict.fromkeys(PAGES, write_page),
    ".md": _write_markdown,
    ".csv": _write_csv,
    ".json": _write_json,
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
}
