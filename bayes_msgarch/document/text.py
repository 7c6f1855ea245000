"""A document as plain text, for a terminal, and as Markdown. A user's text stays text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from .parts import (
    Bars,
    Card,
    Document,
    Facts,
    Heading,
    Items,
    Paragraph,
    Part,
    Picture,
    Remarked,
    Row,
    Sectioned,
    Span,
    Table,
    as_text,
    spelled_out,
)
from .words import number

_WIDTH = 100
_NARROWEST_NOTE = 60
_GAP = "   "  # between the columns of a table in sections


def _in_one_column(parts: Iterable[Part]) -> Iterator[Any]:
    """The parts as paragraphs, facts, items, pictures and tables, one below the other."""
    for part in map(spelled_out, parts):
        if isinstance(part, Row):
            yield from _in_one_column(part.parts)
        elif isinstance(part, Card):
            yield from _in_one_column([Heading(part.title, level=3), *part.parts])
        elif isinstance(part, Table):
            if part.title:
                yield Heading(part.title)
            if part.remark:
                yield Paragraph(part.remark)
            cells = [[getattr(x, "text", "") for x in row] for row in part.cells()]
            headings = [" ".join(heading.split()) for heading, _ in part.columns.values()]
            yield pd.DataFrame(cells, columns=headings).set_index(headings[0])
        elif isinstance(part, Bars):
            yield Facts([(name, f"{share:.1%}") for name, share in part.shares.items()])
        else:
            yield part


def to_text(document: Document) -> str:
    return "\n\n".join(map(_part_as_text, _in_one_column(document.parts)))


def _part_as_text(part: Any) -> str:
    if isinstance(part, Paragraph):
        return _fact("", part.text, part.wrap)
    if isinstance(part, Facts):
        indent = 2 + max(len(name) for name, _ in part.rows)
        return "\n".join(_fact(name.ljust(indent), text, part.wrap) for name, text in part.rows)
    if isinstance(part, Items):
        return "\n".join(f"- {line}" for line in part.lines)
    if isinstance(part, Picture):
        return part.caption
    if isinstance(part, Remarked):
        header, *lines = _table_as_text(part.rows).splitlines()
        rows = [f"{x}  {remark}".rstrip() for x, remark in zip(lines, part.remarks, strict=True)]
        return "\n".join([header, *rows])
    if isinstance(part, Sectioned):
        return _sections_as_text(part)
    return _table_as_text(part)


def _fact(name: str, text: str, wrap: bool) -> str:
    if not wrap:
        return name + text
    return textwrap.fill(
        text, _WIDTH, initial_indent=name, subsequent_indent=" " * len(name), break_on_hyphens=False
    )


def _table_as_text(frame: pd.DataFrame) -> str:
    unnamed = as_text(frame).rename_axis(index=[None] * frame.index.nlevels, columns=None)
    return str(unnamed.to_string(col_space=8))


def _sections_as_text(table: Sectioned) -> str:
    header = ["", *table.headings]
    rows = [row for section in table.sections for row in section.rows]
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    first = max([first, *(len(section.title) for section in table.sections)])

    def line(row: Sequence[str]) -> str:
        cells = [cell.center(width) for cell, width in zip(row[1:], widths, strict=True)]
        return _GAP.join([row[0].ljust(first), *cells]).rstrip()

    rule = "-" * (first + sum(widths) + len(_GAP) * len(widths))
    lines = [rule, line(header)]
    for section in table.sections:
        lines += [rule, section.title] if section.title else [rule]
        lines += map(line, section.rows)
    note = textwrap.wrap(table.note, max(len(rule), _NARROWEST_NOTE), break_on_hyphens=False)
    return "\n".join([*lines, rule, *note])


def to_markdown(document: Document) -> str:
    title = [Heading(document.title, level=1)] if document.title else []
    parts = _in_one_column([*title, *document.parts])
    return "\n\n".join(map(_part_as_markdown, parts)) + "\n"


def _part_as_markdown(part: Any) -> str:
    if isinstance(part, Paragraph):
        line = " ".join("".join(map(_span_as_markdown, part.spans)).split())
        return f"{'#' * part.level} {line}" if isinstance(part, Heading) else line
    if isinstance(part, Facts):
        return _escaped(" ".join(f"{name}: {text}." for name, text in part.rows))
    if isinstance(part, Items):
        return "\n".join(f"- {_escaped(line)}" for line in part.lines)
    if isinstance(part, Picture):
        return f"![{_escaped(part.caption)}]({part.address})"
    if isinstance(part, Sectioned):
        return _sections_as_markdown(part)
    return _table_as_markdown(part.as_frame() if isinstance(part, Remarked) else part)


def _span_as_markdown(span: Span) -> str:
    text = _escaped(span.text)
    if span.link:
        return f"[{text}]({span.link})"
    return f"**{text}**" if "strong" in span.style else text


def _escaped(text: str) -> str:
    # An underscore inside a word and a bracket without a link are plain text already.
    special = r"[\\`*<>|&#~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])"
    return re.sub(special, lambda match: "\\" + match[0], re.sub(r"\s+", " ", text))


def _table_as_markdown(frame: pd.DataFrame) -> str:
    flat = frame.reset_index().astype(object)
    rows = [[_escaped(number(cell)) for cell in row] for row in (flat.columns, *flat.to_numpy())]
    return _between_pipes(rows)


def _sections_as_markdown(table: Sectioned) -> str:
    rows = [["", *map(_escaped, table.headings)]]
    for section in table.sections:
        if section.title:
            rows.append([f"**{_escaped(section.title)}**", *[""] * len(table.headings)])
        rows += [[_escaped(cell) for cell in row] for row in section.rows]
    return f"{_between_pipes(rows, centred=True)}\n\n{_escaped(table.note)}".rstrip()


def _between_pipes(rows: list[list[str]], centred: bool = False) -> str:
    """A Markdown table of escaped cells. The first row is its header."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * width for width in widths]
    if centred:
        rule[1:] = [f":{dashes[2:]}:" for dashes in rule[1:]]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in (rows[0], rule, *rows[1:])
    )
