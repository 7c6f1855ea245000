"""The index for a table's rows: a date for daily data, and an instant for anything finer."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from ...errors import InputError
from ...options import ReadOptions
from ..dates import is_daily
from . import date_cells, date_numbers
from .records import Record, no_date


def _days(records: list[Record], name: str, options: ReadOptions) -> date_cells.Dates:
    cells = [record.day for record in records]
    lines = [record.line for record in records]
    cell_readings = [record.readings for record in records]
    unread = [n for n, readings in enumerate(cell_readings) if not readings]
    if not unread:
        return date_cells.decide(cells, cell_readings, lines, options["date_order"])

    def misfit(row: int) -> InputError:
        return no_date(records[row].day, records[row].line)

    numbers = [date_numbers.count_in(cell) for cell in cells]
    if None in numbers:  # a spreadsheet shows a date as its number where the format was lost
        counts = np.array([numbers[n] for n in unread])
        if counts.min() < 10_000 or counts.max() > 80_000:
            raise misfit(unread[0])
        counted = date_numbers.from_counts(counts, name, options["date_origin"] or "excel")
        for n, value in zip(unread, counted.values, strict=True):
            cell_readings[n] = {"": value}
        dates = date_cells.decide(cells, cell_readings, lines, options["date_order"])
        if not date_cells.in_sequence(dates.values) and not options["sort"]:
            raise misfit(unread[0])
        return dates

    counts = np.array(numbers, dtype=float)
    if texts := date_numbers.spelt_out(counts, name, options):
        cell_readings = [date_cells.readings(text) for text in texts]
        return date_cells.decide(cells, cell_readings, lines, options["date_order"])
    if len(unread) < len(cells) / 2 and not options["date_origin"]:
        raise misfit(unread[0])
    if 100_000 <= np.median(counts) < 600_000 and np.median(np.abs(np.diff(counts))) < 100:
        odd = np.flatnonzero((counts < 100_000) | (counts % 100 > 31) | (counts % 100 == 0))
        if len(odd) and 1800 <= counts[odd[0]] <= 2100:
            raise InputError(
                f"A second table, of years, starts in line {lines[odd[0]]}. Remove it, so that the "
                "file holds one table."
            )
        if 0 < len(odd) < len(counts) / 2:
            raise misfit(int(odd[0]))
    return date_numbers.from_counts(counts, name, options["date_origin"])


def _times(records: list[Record]) -> pd.TimedeltaIndex:
    """The times of day from a column of their own, where 930 and 93000 are both half past nine."""
    seconds = any(record.time.isdigit() and len(record.time) > 4 for record in records)
    times = []
    for record in records:
        text = record.time
        if text.isdigit():
            text = text.zfill(6) if seconds else text.zfill(4) + "00"
        time = date_cells.time_of_day(text) if text else dt.timedelta()
        if time is None:
            raise InputError(
                f"Line {record.line} has {record.time[:40]!r} where a time of day belongs. Correct "
                "or empty that cell."
            )
        times.append(time)
    return pd.TimedeltaIndex(times)


def date_index(
    records: list[Record], name: str, options: ReadOptions
) -> tuple[pd.DatetimeIndex, list[str]]:
    """The index, and notes on how it was read."""
    dates = _days(records, name, options)
    index = pd.DatetimeIndex(dates.values)
    if any(record.time for record in records):
        index = index.where(index != index.normalize(), index + _times(records))
    index = index.as_unit("us").rename("date")
    if is_daily(index):
        return index.normalize(), [dates.note]

    offsets = [date_cells.utc_offset(record.time or record.day) for record in records]
    if len(set(offsets) - {None}) <= 1:
        return index, [dates.note]
    if None in offsets:
        line = records[offsets.index(None)].line
        raise InputError(f"Line {line} has no offset from UTC, and the others differ. Add it.")
    # The wall clock repeats an hour in autumn, and skips one in spring.
    instants = (index - pd.TimedeltaIndex(offsets)).as_unit("us").tz_localize("UTC")
    return instants.rename("date"), [dates.note, "times in UTC, because their offset changes"]
