"""Cells of a workbook, in which a user's text stays text."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_WIDEST = 70  # characters
_BOLD = Font(bold=True)
_WRAPPED = Alignment(wrap_text=True, vertical="top")


def put_row(
    sheet: Any, row: int, values: Sequence[Any], bold: bool = False, wrap: bool = True
) -> list[Any]:
    """Writes a row. Text is marked so, or a spreadsheet would run a name that is like a formula."""
    cells = []
    for column, value in enumerate(values, 1):
        cell = sheet.cell(row, column)
        if isinstance(value, str):
            text = value.encode(errors="backslashreplace").decode()
            cell.value = _NOT_IN_XML.sub(lambda x: ascii(x[0])[1:-1], text)
            cell.data_type = "s"
            cell.quotePrefix = text.startswith(("=", "+", "-", "@"))
        elif isinstance(value, dt.datetime) and not pd.isna(value):
            cell.value = value.date() if value.time() == dt.time() else value
        elif not pd.isna(value):
            cell.value = value if math.isfinite(value) else str(value)
        if bold:
            cell.font = _BOLD
        if wrap:
            cell.alignment = _WRAPPED
        cells.append(cell)
    return cells


def fit_columns(sheet: Any) -> None:
    """Gives each column the width of its text, and holds the headings and the names in view."""
    for number, column in enumerate(sheet.columns, 1):
        longest = max(len(x.value) if isinstance(x.value, str) else 0 for x in column)
        width = min(max(longest, 12), _WIDEST) + 2
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.freeze_panes = "B2"
