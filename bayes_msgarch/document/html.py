"""A document as HTML: a whole page that needs nothing else, or a piece of a notebook."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .parts import Document, Part, Remarked, Sparkline, Table, spelled_out
from .text import to_text

_HEIGHT = 30  # of a sparkline, in which a value is 2 wide


class Printable:
    """A result that shows its `document` in a terminal and in a notebook."""

    def document(self) -> Document:
        """:meta private:"""
        raise NotImplementedError

    def __repr__(self) -> str:
        return to_text(self.document())

    def _repr_html_(self) -> str:
        return _templates().get_template("notebook.html").render(document=self.document())


def to_page(document: Document) -> str:
    return _templates().get_template("page.html").render(document=document)


@cache
def _templates() -> Any:
    import jinja2  # most runs write no page

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,  # so that a user's text stays text
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"typed": _typed, "strokes": _strokes}
    return environment


def _typed(part: Part) -> tuple[str, Part]:
    """The name of a part's type, and the part."""
    if isinstance(part, Remarked):
        part = part.as_frame()
    part = Table.of(part) if isinstance(part, pd.DataFrame) else spelled_out(part)
    return type(part).__name__, part


def _strokes(line: Sparkline) -> dict[str, Any]:
    """A sparkline's paths in SVG, and the height of its last bound."""
    size = 1.05 * np.nanmax(np.abs([*line.values, *line.bounds, line.next_bound]))

    def height(value: float) -> float:
        return round(_HEIGHT / 2 * (1 - value / size), 1)

    first = 2 * (line.length - len(line.values)) + 1
    bars = [f"M{first + 2 * n} {_HEIGHT // 2}V{height(x)}" for n, x in enumerate(line.values)]
    known = [(n, x) for n, x in enumerate(line.bounds) if np.isfinite(x)]
    return {
        "bars": "".join(bars),
        "marked": "".join(bar for bar, marked in zip(bars, line.marked, strict=True) if marked),
        "bounds": "".join(f"M{first + 2 * n - 1} {height(x)}h2" for n, x in known),
        "next": None if np.isnan(line.next_bound) else height(line.next_bound),
    }
