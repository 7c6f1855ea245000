"""The report's figures as an Excel workbook and as JSON."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook

from ..display.workbooks import fit_columns, put_row
from ..system.files import atomically, write_text
from ..system.release import VERSION
from .content import Content
from .table import CellKind, Table

FORMAT_VERSION = 1
_FORMATS = {"share": "0.0%", "number": "0.0000", "count": "#,##0", "p": "0.000"}


def _doubts(content: Content) -> Table:
    reader = content.subject.reader()
    rows = [(x.code, x.values, x.cause(reader), x.remedy(reader)) for x in content.doubts]
    columns: dict[str, tuple[str, CellKind]] = {
        x: (x.capitalize(), "text") for x in ("code", "cause", "remedy")
    }
    return Table(
        "Doubts", pd.DataFrame(rows, columns=["code", "values", "cause", "remedy"]), columns
    )


def write_json(content: Content, path: Path) -> None:
    subject = content.subject
    holding = subject.holding
    plain = {
        "format_version": FORMAT_VERSION,
        "created_by": f"bayes-msgarch {VERSION}",
        "title": subject.title,
        "time": content.date,
        "position": holding.side,
        "position_size": holding.size,
        "currency": holding.currency,
        "losses_in": holding.unit,
        "model": subject.fit.fitted.described(),
        "converged": subject.fit.converged,
        "summary": [{"heading": heading, "text": text} for heading, text in content.summary()],
        "events": content.events,
        "state": content.state,
        "verdict": content.verdict,
        "traffic_light": content.traffic_light,
        "fund": content.fund,
        "doubts": content.doubts_in_words,
        "doubt_details": json.loads(_doubts(content).rows.to_json(orient="records")),
        "made": content.made,
        "tables": {
            # pandas writes what JSON cannot hold as null.
            name: json.loads(table.rows.to_json(orient="records", double_precision=15))
            for name, table in content.tables.items()
        },
    }
    write_text(path, json.dumps(plain, indent=1, ensure_ascii=False) + "\n")


def _add_table(workbook: Any, name: str, table: Table, content: Content) -> None:
    holding = content.subject.holding
    sheet = workbook.create_sheet(name.replace("_", " ").capitalize())
    large = (holding.size or 0) >= 10_000
    formats: dict[CellKind | str, str] = _FORMATS | {"loss": "#,##0" if large else "#,##0.0000"}
    put_row(sheet, 1, [heading for heading, _ in table.headings], bold=True)
    for line, row in enumerate(table.rows.to_dict("records"), 2):
        values = [
            ("passed" if row[x] else "failed") if kind == "passed" else row[x]
            for x, (_, kind) in table.columns.items()
        ]
        for cell, (_, kind) in zip(put_row(sheet, line, values), table.headings, strict=True):
            cell.number_format = formats.get(kind, "@")
    fit_columns(sheet)
    has_losses = any(kind == "loss" for _, kind in table.headings)
    unit = f" Amounts are in {holding.unit}." * has_losses
    sheet.cell(sheet.max_row + 2, 1, f"{table.title}. {table.remark}{unit}")


def write_workbook(content: Content, path: Path) -> None:
    workbook = Workbook()
    sheet = workbook.active
    sheet.title = "Summary"
    put_row(sheet, 1, ["Risk report", content.subject.title], bold=True)
    for line, fact in enumerate((*content.summary(), *content.made.items()), 2):
        put_row(sheet, line, fact)
    sheet.column_dimensions["A"].width = 38
    sheet.column_dimensions["B"].width = 110
    for name, table in (content.tables | {"doubts": _doubts(content)}).items():
        _add_table(workbook, name, table, content)
    with atomically(path) as draft:
        workbook.save(draft)
