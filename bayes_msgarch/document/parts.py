"""A document, and the parts that it is made of. They say what is shown, and not how."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd

from .words import number, with_minus

CellKind = Literal["text", "figure", "loss", "share", "number", "count", "p", "passed", "broken"]
# The words for false and for true.
VERDICTS = {"passed": ("failed", "passed"), "broken": ("within", "broken")}
Columns: TypeAlias = dict[str, tuple[str, CellKind]]  # by name: the heading and the kind


@dataclass(frozen=True)
class Span:
    """Some words within a line or a cell."""

    text: str
    style: str = ""  # such as "strong", "quiet" or "red"
    hint: str = ""  # shown to a reader who points at them
    link: str = ""


@dataclass(frozen=True)
class Sparkline:
    """A series in a table's cell: a bar for each value, and a line of bounds that goes one on."""

    values: Sequence[float]
    marked: Sequence[bool]
    bounds: Sequence[float]  # NaN where there is none
    next_bound: float
    length: int  # the most values that there is room for


class Paragraph:
    def __init__(self, *spans: str | Span, style: str = "", wrap: bool = False) -> None:
        self.spans = [Span(x) if isinstance(x, str) else x for x in spans]
        self.style = style
        self.wrap = wrap  # in a terminal

    @property
    def text(self) -> str:
        return "".join(x.text for x in self.spans)


class Heading(Paragraph):
    def __init__(self, *spans: str | Span, level: int = 2) -> None:
        super().__init__(*spans)
        self.level = level


class Caution(Paragraph):
    def __init__(self, text: str, lead: str = "Warning.") -> None:
        super().__init__(Span(lead, "strong"), f" {text}", style="warning")


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, str]]  # each a name and a text
    most: int | None = None  # a page folds the others away
    wrap: bool = False  # in a terminal


@dataclass(frozen=True)
class Items:
    lines: Sequence[str]


@dataclass(frozen=True)
class Remarked:
    """A table of numbers with some words after each row, which a terminal does not align."""

    rows: pd.DataFrame
    remarks: Sequence[str]

    def as_frame(self) -> pd.DataFrame:
        return self.rows.assign(remark=list(self.remarks))


class Losses(Protocol):
    """How a table states its losses."""

    @property
    def size(self) -> float | None: ...
    @property
    def unit(self) -> str: ...
    def number(self, loss: float) -> str: ...


@dataclass(frozen=True)
class Table:
    title: str
    rows: pd.DataFrame  # under the package's own names, which JSON keeps
    columns: Columns  # those that a reader sees
    remark: str = ""
    style: str = ""
    losses: Losses | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Table:
        """A plain table: its index, and then every column under its own name."""
        cells = as_text(frame)
        labels = [str(x) for x in cells.index]
        rows = pd.DataFrame(cells.to_numpy()).rename(columns=str).assign(label=labels)
        columns: Columns = {"label": (str(frame.index.name or ""), "text")}
        columns |= {str(n): (str(name), "figure") for n, name in enumerate(frame.columns)}
        return cls("", rows, columns)

    def cells(self) -> list[list[Paragraph | Sparkline]]:
        return [
            [self._cell(row[name], kind) for name, (_, kind) in self.columns.items()]
            for row in self.rows.to_dict("records")
        ]

    def _cell(self, value: Any, kind: CellKind) -> Paragraph | Sparkline:
        if isinstance(value, Paragraph | Sparkline):
            return value
        if pd.isna(value):
            return Paragraph("\N{EN DASH}")
        if kind in ("text", "figure"):
            return Paragraph(str(value))
        if kind in VERDICTS:
            outcome = VERDICTS[kind][bool(value)]
            return Paragraph(Span(outcome, outcome))
        if kind == "p":
            return Paragraph("below 0.001" if value < 0.001 else f"{value:.3f}")
        if kind == "loss" and self.losses is not None:
            text = self.losses.number(value)
        elif kind == "share" and math.isinf(value):
            text = "all"
        elif kind == "share":
            text = f"{round(value, 3) + 0:.1%}"
        elif kind == "count":
            text = f"{value:,.0f}"
        else:
            text = number(value)
        return Paragraph(with_minus(text))


@dataclass(frozen=True)
class Section:
    title: str  # which may be empty
    rows: Sequence[Sequence[str]]  # each a label, and then a cell for each heading


@dataclass(frozen=True)
class Sectioned:
    """A table of finished cells, as in a journal: sections between rules, and a note beneath."""

    headings: Sequence[str]
    sections: Sequence[Section]
    note: str = ""


@dataclass(frozen=True)
class Picture:
    caption: str
    address: str  # a file's name, or the image itself as a data address
    narrow: str = ""  # another one, for a phone


@dataclass(frozen=True)
class Bars:
    """Shares as bars, across a dashed line at the share that is `expected`."""

    shares: Mapping[str, float]
    expected: float
    top: float
    caption: str


@dataclass(frozen=True)
class Card:
    title: str
    parts: Sequence[Part]
    style: str = ""


@dataclass(frozen=True)
class Row:
    """Parts that stand side by side where there is room."""

    parts: Sequence[Part]
    style: str = ""


# Plain text is a paragraph, a dictionary is facts, and a DataFrame is a table of numbers.
Part: TypeAlias = (
    str
    | dict[str, str]
    | pd.DataFrame
    | Paragraph
    | Facts
    | Items
    | Remarked
    | Table
    | Sectioned
    | Picture
    | Bars
    | Card
    | Row
)


@dataclass(frozen=True)
class Document:
    """A result: what a reader sees of it, and the figures that files hold."""

    parts: Sequence[Part] = ()  # for a terminal, a notebook, HTML and Markdown
    title: str = ""
    table: pd.DataFrame | None = None  # for CSV and Parquet, and the "results" of JSON
    labels: Mapping[str, str] = field(default_factory=dict)  # in JSON, and in each row of CSV
    data: Mapping[str, Any] = field(default_factory=dict)  # what else JSON holds
    sheets: Mapping[str, Table | pd.DataFrame] = field(default_factory=dict)  # for a workbook
    wide: bool = False  # whether a page needs the whole screen


def spelled_out(part: Part) -> Part:
    """Plain text and a dictionary as the parts that they stand for."""
    if isinstance(part, str):
        return Paragraph(part)
    if isinstance(part, dict):
        return Facts(list(part.items()))
    return part


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    cells = frame.astype(object).map(number)
    if "r_hat" in frame:  # its fourth digit is the one that matters, even when it is 0
        cells["r_hat"] = frame["r_hat"].map("{:.3f}".format)
    return cells


def dashed(frame: pd.DataFrame) -> pd.DataFrame:
    """The table, with a dash for what does not apply."""
    return frame.astype(object).where(frame.notna(), "-")
