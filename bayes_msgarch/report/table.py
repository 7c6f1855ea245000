"""A table of the report, which the page, the workbook and the JSON file all show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from ..display.tables import number
from .holding import Holding

CellKind = Literal["text", "loss", "share", "number", "count", "p", "passed"]
MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class Table:
    title: str
    rows: pd.DataFrame  # under the package's own names, which JSON keeps
    columns: dict[str, tuple[str, CellKind]]  # those that a reader sees, with their headings
    remark: str = ""

    @property
    def headings(self) -> list[tuple[str, CellKind]]:
        return list(self.columns.values())

    def cells(self, holding: Holding) -> list[list[tuple[str, str]]]:
        """Each cell's text and style."""
        return [
            [
                (
                    as_text(row[name], kind, holding),
                    "failed" if kind == "passed" and not row[name] else kind,
                )
                for name, (_, kind) in self.columns.items()
            ]
            for row in self.rows.to_dict("records")
        ]


def as_text(value: Any, kind: CellKind, holding: Holding) -> str:
    if pd.isna(value):
        return "\N{EN DASH}"
    if kind == "text":
        return str(value)
    if kind == "passed":
        return "passed" if value else "failed"
    if kind == "p":
        return "below 0.001" if value < 0.001 else f"{value:.3f}"
    if kind == "loss":
        text = holding.number(value)
    elif kind == "share":
        text = f"{round(value, 3) + 0:.1%}"
    else:
        text = f"{value:,.0f}" if kind == "count" else number(value)
    return text.replace("-", MINUS)
