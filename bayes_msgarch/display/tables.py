"""Tables as text, HTML, CSV and Markdown. Names that came from the user stay text in all."""

from __future__ import annotations

import html
import re
from typing import Any

import numpy as np
import pandas as pd


def number(value: Any) -> str:
    """A value to four significant digits, with no exponent if large and no sign on zero."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO"
    if isinstance(value, int | float | np.number):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value + 0:.4g}"
    return str(value)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def confidence(level: float) -> str:
    """A level as most readers know it: 99% for a tail probability of 0.01."""
    return f"{100 * (1 - level):.10g}%"


def dashed(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with a dash for what does not apply."""
    return table.astype(object).where(table.notna(), "-")


def _as_text(cell: Any) -> Any:
    """A cell, with an apostrophe first if a spreadsheet would otherwise run it as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def to_csv(table: pd.DataFrame) -> str:
    """The table as CSV text, with its index as the first columns."""
    safe = table.reset_index().map(_as_text).rename(columns=_as_text)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def markdown_text(text: str) -> str:
    # An underscore inside a word and a bracket without a link are plain text already.
    special = r"[\\`*<>|&#~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])"
    return re.sub(special, lambda match: "\\" + match[0], " ".join(text.split()))


def to_markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index().astype(object)
    rows = [
        [markdown_text(number(cell)) for cell in row] for row in (flat.columns, *flat.to_numpy())
    ]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in rows
    )


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.astype(object).map(number)
    if "r_hat" in table:  # its fourth digit is the one that matters, even when it is 0
        cells["r_hat"] = table["r_hat"].map("{:.3f}".format)
    return cells


def to_text(table: pd.DataFrame) -> str:
    unnamed = _cells(table).rename_axis(index=[None] * table.index.nlevels, columns=None)
    return str(unnamed.to_string(col_space=8))


def to_html(table: pd.DataFrame) -> str:
    def row(label: Any, cells: Any, tag: str) -> str:
        rest = "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells)
        return f"<tr><th>{html.escape(str(label))}</th>{rest}</tr>"

    body = "".join(row(label, cells, "td") for label, *cells in _cells(table).itertuples(name=None))
    head = row(table.index.name or "", table.columns, "th")
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
