"""The HTML report: one file that needs nothing else."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..book.printouts import largest
from .checks import convergence
from .content import Content
from .table import Table
from .templates import rendered

_MOST_POSITIONS = 30


def _shortened(table: Table) -> Table:
    rows = table.rows.set_index(table.rows.columns[0])
    shown = largest(rows, "expected_shortfall", _MOST_POSITIONS).rename(index={"total": "Total"})
    more = " The workbook and the JSON file list every one." * (len(shown) < len(rows))
    return replace(table, rows=shown.reset_index(), remark=table.remark + more)


def as_html(content: Content, figures: dict[str, Any]) -> str:
    tables = {
        name: _shortened(table) if name in ("positions", "groups") else table
        for name, table in content.tables.items()
    }
    return rendered(
        __package__,
        content=content,
        subject=content.subject,
        holding=content.subject.holding,
        tables=tables,
        figures=figures,
        convergence=convergence(content.subject),
    )
