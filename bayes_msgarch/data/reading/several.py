"""The series in a table: a wide one's by its columns, and a long one's by its names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, SeveralSeriesError
from . import vocabulary
from .dated import Dated
from .fields import Field, fields_of, is_identifier
from .options import option
from .price_rows import PriceRows, are_scattered
from .table import Column, named
from .value_column import choose_values, is_of


class Part(NamedTuple):
    name: str
    read: Callable[[bool], PriceRows]  # given whether prices come before returns
    place: str = ""  # in the table, for a message
    listed: bool = True  # or else it is a further heading, by which a column can be asked for


def one_series(dated: Dated, needs_prices: bool) -> PriceRows:
    """The series that the options name, or the table's only one."""
    fields = fields_of(dated)
    candidates = fields
    if (wanted := dated.options["column"]) is not None:
        columns = named(dated.columns, wanted, "column")
        candidates = [x for x in fields if x.column in columns]
        if not candidates:  # reading it says what it holds instead
            candidates = [Field(columns[0], columns[0].name)]
    close = choose_values(candidates, dated.options, needs_prices)
    if groups := _rows_by_name(dated, close.column):
        raise SeveralSeriesError(
            f"It has duplicate dates, as it holds {len(groups):,} series. Choose one with "
            f"{option('name', *list(groups)[:4])}, or read them all with Panel."
        )
    is_wide = all(x.owner == x.column.name for x in fields)
    others = [x for x in fields if x is not close and (is_wide or x.owner == close.owner)]
    return PriceRows(dated.rows(close.column), close, others)


def parts_of(dated: Dated, whole: str) -> list[Part]:
    """Every series of a table. If it has only one, and does not name it, that is the `whole`."""
    fields = fields_of(dated)
    if not fields:
        raise InputError("It has no column of prices or returns.")
    usual_return = cache(partial(_usual_return, fields))

    def part(name: str, own: list[Field], place: str, among: np.ndarray | None = None) -> Part:
        def read(needs_prices: bool) -> PriceRows:
            close = own[0]
            if len(own) > 1:
                candidates = own
                if (wanted := dated.options["column"]) is not None:
                    columns = named([x.column for x in own], wanted, "column")
                    candidates = [x for x in own if x.column in columns]
                close = choose_values(candidates, dated.options, needs_prices)
            elif close.rank == vocabulary.UNFIT:  # it stands alone, so its heading is its name
                close = Field(close.column, "", close.owner)
            others = [x for x in own if x.column is not close.column]
            beside = usual_return() if place.startswith("column") and not others else 0.0
            return PriceRows(dated.rows(close.column, among), close, others, name, beside)

        return Part(name, read, place)

    if groups := _rows_by_name(dated, fields[0].column):
        return [part(name, fields, f"name {name!r}", rows) for name, rows in groups.items()]

    by_owner = defaultdict(list)
    for field in fields:
        by_owner[field.owner].append(field)
    if len(fields) == 2 and len(by_owner) == 2:  # a level beside its own return is one series
        returns, level = sorted(fields, key=lambda x: x.rank)
        if returns.rank == vocabulary.RETURN and is_of(returns, level):
            by_owner = defaultdict(list, {level.owner: fields})
    parts = []
    for owner, own in by_owner.items():
        if len(own) > 1 and len({x.label for x in own}) == 1 and owner:  # the same name twice
            parts += [part(owner, [x], f"column {x.column.at + 1}") for x in own]
        else:
            parts.append(
                part(owner or _only_name(dated) or whole, own, owner and f"column {owner!r}")
            )

    further = defaultdict(list)
    for field in fields:
        for name in {*field.column.names, field.column.heading} - {x.name for x in parts[:1]}:
            if name not in by_owner:
                further[name].append(field)
    return parts + [
        part(name, own, f"column {name!r}")._replace(listed=False) for name, own in further.items()
    ]


def _usual_return(fields: list[Field]) -> float:
    """The size of a wide table's returns, or 0 unless most of its columns hold returns."""
    each = [x.column.numbers for x in fields[:: 1 + len(fields) // 20]]
    returns = [known for x in each if are_scattered(known := x[~np.isnan(x)])]
    if 2 * len(returns) <= len(each):
        return 0.0
    return float(np.median([1.5 * np.median(np.abs(x[x != 0])) for x in returns]))


def _of_names(dated: Dated) -> Column | None:
    """The column that could hold a long table's names."""
    possible = [x for x in dated.columns if not x.holds_numbers or is_identifier(x)]
    by_heading = {vocabulary.fold(x.name): x for x in possible if x.count}
    known = (by_heading[x] for x in vocabulary.NAMES if x in by_heading)
    return next(known, None) or next((x for x in possible if x.holds_words), None)


def _only_name(dated: Dated) -> str:
    column = _of_names(dated)
    if column is None or vocabulary.fold(column.name) not in vocabulary.NAMES:
        return ""
    return column.text(0) if len(column.cells.unique()) == 1 else ""


def _rows_by_name(dated: Dated, values: Column) -> dict[str, np.ndarray]:
    """Each name's places among the dated rows, if the table has a row for each name and date."""
    timeline = dated.timeline(values)
    if timeline.index is None or timeline.is_in_order or timeline.index.is_unique:
        return {}
    if (column := _of_names(dated)) is None:
        return {}
    names = pd.Series(column.each(str)[timeline.rows], dtype=object)
    repeats = pd.MultiIndex.from_arrays([names, timeline.index]).duplicated().sum()
    if timeline.index.duplicated().sum() - repeats < 2:
        return {}
    # Spellings of one name are joined, unless they share dates, as a warrant "AAPL+" would.
    usual = {vocabulary.fold(x): x for x in names.value_counts().index[::-1]}
    if len(usual) < names.nunique():
        joined = names.map(lambda x: usual[vocabulary.fold(x)])
        if pd.MultiIndex.from_arrays([joined, timeline.index]).duplicated().sum() == repeats:
            names = joined
    if (nameless := (names == "").to_numpy()).any():
        line = dated.table.lines[timeline.rows[nameless.argmax()]]
        raise InputError(f"Line {line} has no name. Fill it in, or remove that line.")
    groups = names.groupby(names.to_numpy(), sort=False).indices
    return {name: groups[name] for name in names.unique()}
