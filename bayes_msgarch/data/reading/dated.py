"""The tables of dated numbers in a file: which they are, and the dates of each column."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from ...errors import InputError, SeveralSeriesError
from . import date_cells, vocabulary
from .date_columns import Calendar, find_calendars, nearest_calendar
from .files import chosen_sheet
from .layout import counts_rows
from .options import FileOptions, option
from .rows import Rows
from .table import Column, Table
from .timeline import Timeline, timeline_of


class Dated:
    """A table whose dates are found. Series that stand side by side may each have their own."""

    def __init__(self, table: Table, options: FileOptions) -> None:
        self.table, self.options = table, options
        self.calendars = find_calendars(table, options)
        taken = {x for each in self.calendars for x in (*each.parts, *each.clock)}
        self.columns = [x for x in table.columns if x not in taken and not x.holds_dates]
        numeric = [x for x in self.columns if x.holds_numbers]
        self.numeric = [x for x in numeric if not counts_rows(x)] or numeric
        self._timelines: dict[Calendar | None, Timeline] = {}

    def timeline(self, column: Column) -> Timeline:
        calendar = nearest_calendar(self.calendars, column)
        if calendar not in self._timelines:
            self._timelines[calendar] = timeline_of(self.table, calendar, self.options)
        return self._timelines[calendar]

    def rows(self, column: Column, among: np.ndarray | None = None) -> Rows:
        return Rows(self.table, self.timeline(column), column, self.options, among)


def tables_of_series(tables: list[Table], options: FileOptions) -> dict[str, Table]:
    """The main table, and any others that could be meant as well, by title or else by number.

    A table that goes on under a repeated header is one. What is left out is noted.
    """
    tables = [x for x in tables if any(y.holds_numbers and not y.holds_dates for y in x.columns)]
    if not tables:
        raise InputError(
            "It has no rows with numbers. It needs a column of dates and one of values."
        )
    if len(tables) == 1:
        return {tables[0].title: tables[0]}
    sheet = chosen_sheet([x for x in tables if _is_dated(x) and len(x) > 1] or tables, options)
    tables = [x for x in tables if x.sheet == sheet]
    main = max(tables, key=lambda x: (_is_dated(x) and len(x) > 1, len(x)))
    pages: list[list[Table]] = []
    left_out = []
    for table in tables:
        if pages and _goes_on(pages[-1][0], table):
            pages[-1].append(table)
        elif table is main or _is_rival(table, main):
            pages.append([table])
        elif any(table.headings) and table.lines[0] > main.lines[0]:
            left_out.append(f"without the table in line {table.lines[0]}")
    joined = [first.joined(others) if others else first for first, *others in pages]
    if isinstance(wanted := options["column"], str):
        joined = [x for x in joined if any(y.answers_to(wanted) for y in x.columns)] or joined
    titles = [x.title for x in joined]
    if not all(titles) or len(set(titles)) < len(titles):
        titles = [f"table {n + 1}" for n in range(len(joined))]
    return {
        title: replace(x, notes=(*x.notes, *left_out[:3]))
        for title, x in zip(titles, joined, strict=True)
    }


def only_table(tables: dict[str, Table]) -> Table:
    if len(tables) > 1:
        raise SeveralSeriesError(
            f"It has {len(tables):,} tables, one below the other. Give each a file of its own, or "
            f"for prices choose one with {option('name', *list(tables)[:4])}."
        )
    return next(iter(tables.values()))


def _is_dated(table: Table) -> bool:
    return any(x.holds_dates or vocabulary.names_time(x.name) for x in table.columns)


def _has_same_form(one: Table, other: Table) -> bool:
    """Whether the headings are the same. A table of years is not like one of months."""
    digits = [len(x) if x.isdigit() else 0 for x in (y.columns[0].text(0) for y in (one, other))]
    return one.headings == other.headings and (len(set(digits)) == 1 or 4 not in digits)


def _goes_on(first: Table, later: Table) -> bool:
    """Whether a later table is the first one's next page or year, and no other series."""

    def words(*titles: str) -> set[str]:
        found = set(re.findall(r"[^\W\d]+", vocabulary.fold(" ".join(titles))))
        return found - vocabulary.MONTHS.keys() - {"page", "of", "continued", "year"}

    is_ticker = re.fullmatch(r"\S+", later.title) and not re.fullmatch(r"(19|20)\d\d", later.title)
    is_new = is_ticker and re.search(r"\d", later.title) and later.title not in first.titles
    return (
        _has_same_form(first, later) and words(*later.titles) <= words(*first.titles) and not is_new
    )


def _is_rival(table: Table, main: Table) -> bool:
    """Whether a table may be the one that is meant, or the rest of it, and is no mere summary."""
    if table.headings == main.headings:
        return _has_same_form(table, main)
    if not any(vocabulary.is_heading(x.name) for x in table.columns if x.names):
        return len(table) > 2 and not table.columns[0].holds_words
    has_prices = any(vocabulary.rank(x.name) in vocabulary.PRICES for x in table.columns)
    own, usual = _days(table), _days(main)
    is_apart = len(table) > 2 and own and usual and (max(own) < min(usual) or max(usual) < min(own))
    is_dated = own or not _is_dated(main)
    return bool(is_dated and (has_prices or is_apart or 2 * len(table) >= len(main) > 5))


def _days(table: Table) -> list[dt.datetime]:
    """What the dates in a table's first and last row may be."""
    cells = [x.text(row) for x in table.columns if x.holds_dates for row in (0, -1)]
    return [day for x in cells for day in date_cells.readings(x).values()]
