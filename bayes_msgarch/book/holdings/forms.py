"""Brings the less usual forms of a table of holdings to the usual one."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...data.reading.roles import in_words, words_of
from ...data.reading.table import Column, Table
from ...errors import InputError
from .. import currencies
from . import words


def in_usual_form(table: Table) -> Table:
    table = replace(table, columns=list(map(_with_sides_in_words, table.columns)))
    return _with_shorts_signed(_with_amounts_headed(table))


def holds_currencies(column: Column) -> bool:
    return column.share(currencies.code_in) > 0.7


def names_the_fund(column: Column) -> bool:
    """A fund's own name is on every row, and may have prices too."""
    return len(set(column.sample)) == 1 and bool(words_of(column.heading) & words.OF_FUNDS)


def _with_amounts_headed(table: Table) -> Table:
    """A heading that stands over a currency is that of the unnamed amount beside it."""
    columns = list(table.columns)
    for at, (code, amount) in enumerate(itertools.pairwise(table.columns)):
        if not amount.heading and amount.holds_numbers and holds_currencies(code):
            columns[at] = replace(code, levels=(), heading="")
            columns[at + 1] = replace(amount, levels=code.levels, heading=code.heading)
    return replace(table, columns=columns)


def _with_sides_in_words(column: Column) -> Column:
    """A flag for a short position, or a column of signs, as "long" and "short"."""
    heading = words_of(column.heading) - {"is", "flag", "position", "sale"}
    if heading == {"short"}:
        sides = words.IS_SHORT
    elif heading in ({"sign"}, {"direction"}, {"side"}):
        sides = words.SIGNS
    else:
        return column
    cells = [sides.get(x.casefold()) for x in column.texts()]
    return column if None in cells else replace(column, cells=pa.array(cells, pa.string()))


def _with_shorts_signed(table: Table) -> Table:
    """A pair such as "Long Quantity" and "Short Quantity" as one column, with shorts negative."""
    by_heading = {in_words(x.heading): x for x in table.columns}
    for heading, long in by_heading.items():
        short = by_heading.get(heading.replace("long", "short"), long)
        if short is long or not (long.holds_numbers and short.holds_numbers):
            continue
        is_long, is_short = (np.abs(x.numbers) > 0 for x in (long, short))
        if (both := is_long & is_short).any():
            raise InputError(
                f"Line {table.lines[both.argmax()]} has amounts under both {long.name!r} and "
                f"{short.name!r}. Give each a line of its own."
            )
        shorts = [f"-{x.strip('-()')}" for x in short.texts()]
        cells = pa.array(np.where(is_short, shorts, long.texts()).tolist(), pa.string())
        signed = replace(long, cells=cells)
        columns = [signed if x is long else x for x in table.columns if x is not short]
        table = replace(table, columns=columns)
    return table
