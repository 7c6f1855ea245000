"""The one header finder: the tables in a sheet, told from their titles and small print.

A row with a number or a date is a record. The rows of words above the first record are titles and
headings. Further down, rows of words either head a new table, or stay in this one as odd rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError
from . import number_cells, vocabulary
from .sheet import BLANK, DATE, MISSING, VALUES, WORD, Row, Sheet
from .table import TOP, Column, Table
from .vocabulary import fold, is_heading, names_time

_HEADER_ROWS = 12  # the most that are searched for a column's names
_FEWEST_ACROSS = 5  # dates in a row, for a table that lies on its side


class _Extent(NamedTuple):
    stop: int  # the row after the table's last
    skipped: list[int]


def find_tables(sheet: Sheet) -> list[Table]:
    tables: list[Table] = []
    titles: tuple[str, ...] = ()
    start = 0
    while start < len(sheet):
        *above, first = _down_to_record(sheet, start)
        if not first.values:
            break
        if not tables and _lies_on_its_side(sheet, first):
            rows = [x.cells for x in sheet.rows(range(first.at, len(sheet)))]
            turned = Sheet.of_rows(enumerate(zip(*rows, strict=True), 1), sheet.name)
            return find_tables(replace(turned, notes=(*sheet.notes, "dates across the top")))
        extent = _extent(sheet, above, first)
        start = extent.stop
        is_lone_date = first.kinds.strip(BLANK) == DATE and extent.stop == first.at + 1 < len(sheet)
        if is_lone_date:  # which is a title of the next table
            titles += tuple(" ".join(x.filled) for x in (*above, first))
            continue
        table = _table(sheet, above, first, extent)
        tables.append(replace(table, titles=(*titles, *table.titles)))
        titles = ()
    return tables


def _down_to_record(sheet: Sheet, start: int) -> list[Row]:
    rows = []
    for row in sheet.rows(range(start, min(start + TOP, len(sheet)))):
        rows.append(row)
        if row.values:
            break
    return rows


def _lies_on_its_side(sheet: Sheet, first: Row) -> bool:
    if first.kinds.count(DATE) < _FEWEST_ACROSS or first.at + 1 == len(sheet):
        return False
    below = sheet.row(first.at + 1)
    return DATE not in below.kinds and len(below.values) >= _FEWEST_ACROSS


# Where a table ends


def _stretches_of_words(sheet: Sheet, first: Row) -> Iterator[list[Row]]:
    wordy = (x for x in sheet.rows(sheet.unlike(first), whole=False) if not x.values)
    for _, run in itertools.groupby(enumerate(wordy), lambda pair: pair[1].at - pair[0]):
        yield [row for _, row in run]


def _extent(sheet: Sheet, above: list[Row], first: Row) -> _Extent:
    skipped: list[int] = []
    header = [x.cells[: len(first.kinds)] for x in above if WORD in x.kinds[1:] or len(x.kinds) < 2]
    for rows in _stretches_of_words(sheet, first):
        repeated = [x for x in rows if x.cells in header]
        if rows[-1].at + 1 == len(sheet):
            # Once the small print or an empty table has begun, no row belongs to this one.
            ends = [x.at for x in rows if _is_prose(x) or _known(x) > 1 or x in repeated]
            end = min(ends, default=len(sheet))
            return _Extent(
                len(sheet), skipped + [x.at for x in rows if x.at >= end or x.is_comment]
            )
        following = range(rows[-1].at + 1, min(rows[-1].at + 3, len(sheet)))
        after = [x for x in sheet.rows(following, whole=False) if x.values]
        for row in rows[-_HEADER_ROWS:]:
            if row in repeated or _heads(row, first, after, header):
                top = _top_of_titles(sheet, row, first)
                if row not in repeated or (top < rows[0].at or any(map(_is_title, rows))):
                    return _Extent(top, skipped)
        skipped += [x.at for x in rows if x in repeated or x.is_comment or _is_sentence(x)]
    return _Extent(len(sheet), skipped)


def _known(row: Row) -> int:
    return sum(is_heading(x) for x in row.cells[: len(row.kinds)] if x)


def _is_prose(row: Row) -> bool:
    return len(row.filled[0].split()) > 3 if row.filled else False


def _is_title(row: Row) -> bool:
    return (
        len(row.filled) == 1
        and len(row.cells) > 1
        and not (row.is_comment or names_time(row.cells[0]))
    )


def _is_sentence(row: Row) -> bool:
    return len(row.filled) == 1 and _is_prose(row)


def _heads(row: Row, first: Row, after: list[Row], header: list[list[str]]) -> bool:
    """Whether a row of words is the header of the records `after` it, and no odd row among them."""
    over = [row.cells[at] for at in after[0].values if row.kinds[at] == WORD]
    if row.is_comment or 2 * len(over) < len(after[0].values):
        return False
    earlier = {fold(x) for cells in header for x in cells}
    if any(is_heading(x) or fold(x) in earlier for x in over):
        return True

    # Under words that are not known, the records must be of another form than the `first`.
    def differs(record: Row) -> bool:
        pairs = (set(x) for x in zip(first.kinds, record.kinds, strict=True))
        return any(len(x) > 1 and MISSING not in x and not (header and BLANK in x) for x in pairs)

    return len(row.filled) >= len(after[0].filled) and all(map(differs, after))


def _top_of_titles(sheet: Sheet, header: Row, first: Row) -> int:
    """The first row of what stands above a later table's header, and is not of the table before."""
    top = header.at
    places = range(max(header.at - _HEADER_ROWS, first.at + 1), header.at)
    for row in reversed(list(sheet.rows(places, whole=False))):
        shared = set(row.values) & set(first.values)
        if 2 * len(shared) > len(first.values) or any(row.kinds[at] == DATE for at in shared):
            break
        if sheet.follows_gap(row.at) or not (row.values or sheet.follows_gap(top)):
            top = row.at
    return top


# Its header


def _table(sheet: Sheet, above: list[Row], first: Row, extent: _Extent) -> Table:
    places = np.arange(first.at, extent.stop)
    if extent.skipped:
        places = np.setdiff1d(places, extent.skipped)
    usual = _usual_kinds(sheet, places)
    date_at = usual.find(DATE)
    if date_at >= 0:
        above, places = _with_labelled_rows(sheet, above, first, places, usual)
    body = sheet.only(places)
    header = above[-_HEADER_ROWS:]
    if header and _lacks_first_name(sheet, header[-1], body, date_at):
        header[-1] = Row.of(header[-1].at, ["", *header[-1].cells[:-1]])
    filled = [at for at, x in enumerate(body.columns) if x.null_count < len(x) and at != date_at]
    levels = _levels(sheet, header, filled, usual)
    below = [x.at for x in header if levels and x.at > max(levels).at and not x.is_comment]
    if WORD in usual and below:  # a section's name, or a row that lacks its values, may come first
        body = sheet.only(np.r_[below, places])

    columns = [_column(at, cells, levels, header) for at, cells in enumerate(body.columns)]
    label = header[-1].cells[date_at] if header and date_at >= 0 and WORD not in usual else ""
    if names_time(label):  # pandas gives the dates' name a row of its own
        columns[date_at] = replace(columns[date_at], levels=(label,), heading=label)
    return Table(
        columns,
        body.lines,
        titles=tuple(" ".join(x.filled) for x in above if not levels or x.at < min(levels).at),
        skipped=tuple(sheet.lines[extent.skipped].tolist()),
        small_print=tuple(" ".join(x.filled) for x in sheet.rows(extent.skipped[:_HEADER_ROWS])),
        notes=sheet.notes,
        sheet=sheet.name,
        separator=sheet.separator,
        widths=body.widths,
        width=_width(sheet, levels, body),
    )


def _usual_kinds(sheet: Sheet, places: np.ndarray) -> str:
    """Each column's commonest kind of cell, in a few records from all over a table."""
    some = sheet.rows(places[:: 1 + len(places) // 4], whole=False)
    # The last come first, and so win a tie, since the first may yet turn out to be headings.
    by_column = zip(*reversed([x.kinds for x in some if x.values]), strict=True)
    return "".join(max(kinds, key=kinds.count) for kinds in by_column)


def _column(at: int, cells: pa.Array, levels: list[Row], header: list[Row]) -> Column:
    from_top = " ".join(x.cells[at] for x in sorted(levels))
    aliases = tuple(x.cells[at] for x in header if x.cells[at])
    return Column(
        at, cells, tuple(x.cells[at] for x in levels), " ".join(from_top.split()), aliases
    )


def _with_labelled_rows(
    sheet: Sheet, above: list[Row], first: Row, places: np.ndarray, usual: str
) -> tuple[list[Row], np.ndarray]:
    """The rows above dated ones, such as "Date,7203" and "Decimals,4", and the places left."""
    is_labelled = partial(_is_labelled, date_at=usual.index(DATE), is_wordy=WORD in usual)
    if is_labelled(first):
        labelled = list(itertools.takewhile(is_labelled, sheet.rows(places[: 3 * _HEADER_ROWS])))
        above, places = above + labelled, places[len(labelled) :]
    if WORD not in usual and above:
        # The notes of a central bank have numbers, so they passed for a table of their own.
        earlier = list(sheet.rows(range(max(above[0].at - _HEADER_ROWS, 0), above[0].at)))
        if all(map(is_labelled, earlier)):
            above = earlier + above
    return above, places


def _is_labelled(row: Row, date_at: int, is_wordy: bool) -> bool:
    """Whether a row above dated ones has a label in the place of a date, and nothing like data."""
    label = row.cells[date_at]
    if row.kinds[date_at] == DATE or (label[:1].isdigit() and row.values):
        return False
    if is_wordy:
        return names_time(label)
    return not number_cells.marks_shown_by(row.cells[at] for at in row.values)


def _lacks_first_name(sheet: Sheet, header: Row, body: Sheet, date_at: int) -> bool:
    """Whether the first column has no heading, as when R writes its row names."""
    if sheet.widths is None or body.widths is None or not header.cells[0]:
        return False
    width = sheet.widths[header.at]
    if np.mean(body.widths == width + 1) < 0.9 or body.columns[width].null_count > len(body) / 10:
        return False
    if date_at != 0:
        moved = date_at > 0 and names_time(header.cells[date_at - 1])
        return moved or counts_rows(Column(0, body.columns[0]))
    like_r = sheet.quoted and sheet.separator in (" ", "\t")
    first = header.cells[0]
    return not names_time(first) and (like_r or vocabulary.rank(first) != vocabulary.UNKNOWN)


def counts_rows(column: Column) -> bool:
    if len(column.cells) <= 2 or column.text(0) not in ("0", "1"):
        return False
    return bool((np.diff(column.numbers[:TOP]) == 1).all())


def _main_row(header: list[Row], filled: list[int], usual: str) -> Row | None:
    """The row that names the columns: the one with known headings, or else the lowest full one."""
    counts = {x.at: sum(bool(x.cells[at]) for at in filled) for x in header}
    rows = [x for x in header if counts[x.at] or not filled]
    if not rows:
        return None
    label_at = max(usual.find(DATE), 0)
    label = rows[-1].cells[label_at]
    if WORD not in usual and names_time(label) and len(label.split()) <= 4:
        return rows[-1]
    rows = [x for x in rows if 2 * counts[x.at] >= len(filled) and (filled or not _is_prose(x))]
    if WORD in usual:  # a title stands over no values
        values = [at for at, kind in enumerate(usual) if kind in VALUES]
        rows = [x for x in rows if len(x.filled) > 1 or any(x.cells[at] for at in values)]
    if WORD in usual or DATE not in usual:
        return max(rows, key=lambda x: (_known(x), counts[x.at], x.at), default=None)
    rows = [x for x in rows if counts[x.at] == max(counts.values())]
    if dated := [
        x for x in rows if x in header[-3:] and fold(x.cells[label_at]) in vocabulary.DATE
    ]:
        return dated[-1]  # with a row of units below
    # Central banks put the series' key on top, and then rows such as "Unit" and "Last update".
    unlabelled = [x for x in rows if not x.cells[label_at]]
    if unlabelled and sum(x.at > unlabelled[-1].at for x in rows) >= 2:
        return unlabelled[0]
    return rows[-1] if rows else None


def _spanning(row: Row) -> Row:
    """The row, with each heading repeated over all that it spans, as a merged cell does."""
    cells = list(row.cells)
    for at in range(1, len(cells)):
        cells[at] = cells[at] or cells[at - 1]
    return row._replace(cells=cells)


def _levels(sheet: Sheet, header: list[Row], filled: list[int], usual: str) -> list[Row]:
    """The rows of headings, the main one first."""
    main = _main_row(header, filled, usual)
    if main is None:
        return []
    levels = [main]

    def distinct(rows: list[Row]) -> int:
        return len({tuple(x.cells[at] for x in rows) for at in filled})

    n = header.index(main)
    for rows in (header[:n][::-1], header[n + 1 :]):
        nearer = main
        for row in rows:
            adjoins = not sheet.follows_gap(max(row.at, nearer.at))
            if WORD in usual:  # a second line of headings leaves the names' column empty
                is_over_values = any(row.cells[at] for at, x in enumerate(usual) if x in VALUES)
                is_title = row.at < main.at and (row.cells[0] or _is_sentence(row))
                goes_on = is_over_values and not (row.cells[usual.index(WORD)] or is_title)
            else:
                is_complete = all(row.cells[at] for at in filled) and row.at < main.at
                goes_on = is_complete and (len(filled) > 1 or main != header[-1])
            if len(row.filled) > 1 and distinct([*levels, _spanning(row)]) > distinct(levels):
                goes_on = goes_on or WORD not in usual
                levels += [_spanning(row)] if goes_on else []
            elif goes_on and adjoins:
                levels.append(row)
            if levels[-1].at != row.at:
                break
            nearer = row
    return levels


def _width(sheet: Sheet, levels: list[Row], body: Sheet) -> int:
    """How many fields a row of text may have."""
    if sheet.widths is None or body.widths is None:
        return len(sheet.columns)
    if not levels:
        return int(np.median(body.widths))
    last = max(at + 1 for x in levels for at, cell in enumerate(x.cells) if cell)
    width = max(last, *(int(sheet.widths[x.at]) for x in levels))
    if sheet.separator == " " and width > body.widths.max() > 2:
        raise InputError(
            f"Its header has {width} words for {body.widths.max()} columns, which are separated "
            "by spaces. Put quotation marks around a name that has several words."
        )
    return width
