"""Calendars of events, from a file or a table, in one standard form."""

from __future__ import annotations

import datetime as dt
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...errors import InputError, inside, listed
from ..reading import date_cells, number_cells
from ..reading.files import check_path, chosen_sheet, read_tables
from ..reading.names import Names
from ..reading.options import FileOptions, read_options
from ..reading.roles import Chosen, check_chosen, lacks_chosen
from ..reading.table import Column, Table
from ..reading.timeline import dates_in, no_date
from ..reading.vocabulary import MONTHS, fold
from ..series import as_pandas
from .columns import ROLES, STAMP, TIMES, Moves, columns_of, days_in
from .zones import zone_in

# A month or a span of days, for a date that is still to be set.
_NO_DAY = re.compile(r"^\D+ \d{4}$|\d (-|to) \w+\W\d.*\d{4}")
_CALLED_OFF = re.compile(r"cancell?ed|postponed|withdrawn|abgesagt|^0$")


def read_events(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a calendar of scheduled events, such as earnings dates, for one series or for many.

    Parameters
    ----------
    path : str or path-like
        Any kind of file that `read_prices` takes, with a row for each event.
    columns : dict, optional
        The headings of `date`, `name`, `time`, `zone`, `kind` and `duration`, where the file
        leaves them open. None says that there is no such column.
    date_order, sheet, encoding
        As in `read_prices`.
    quiet : bool, default False
        Do not print what was chosen.

    Returns
    -------
    pandas.DataFrame
        `date`, and those of `name`, `time` and `kind` that the file has. `time` is "before" the
        open, "after" the close, a time of day, or missing if it is not known. An event with a
        time zone also has its `stamp`, by which it is put on each market's own clock.
    """
    options = read_options(date_order=date_order, sheet=sheet, encoding=encoding)
    events = events_in(path, options, columns)
    if not quiet:
        print(events.attrs["reading"], file=sys.stderr)
    return events


def events_in(
    path: Any, options: FileOptions, columns: Any = None, moves: Moves | None = None
) -> pd.DataFrame:
    """A file's events. The `moves` of their series may tell which of two columns has the dates."""
    file, chosen = check_path(path), check_chosen(columns, ROLES)
    with inside(str(path)):
        tables = read_tables(file, options)
        headed = [x for x in tables if ROLES["date"].among(x.columns)]
        found = [(x, y) for x in headed or tables if (y := columns_of(x, chosen, options, moves))]
        if not found:
            if any(chosen.values()):
                raise lacks_chosen(chosen)
            raise InputError(
                "It needs a header with a column of dates, above a row for each event."
            )
        sheet = chosen_sheet([table for table, _ in found], options)
        found = [(table, x) for table, x in found if table.sheet == sheet]
        # Another table counts only if it has the same columns, and is then no list of notes.
        _, main = max(found, key=lambda pair: (len(pair[1]), len(pair[0])))
        alike = [(table, x) for table, x in found if x.keys() == main.keys()]
        titles = {re.sub(r"[\W\d]", "", table.title) for table, _ in alike}
        if len(titles) > 1 and not ({"name", "kind"} & main.keys() or "name" in chosen):
            raise InputError(
                f"It has tables under the titles {listed([repr(x.title) for x, _ in alike])}, "
                "which may be names or kinds. Put them in a column called name or kind."
            )
        notes: list[str] = []
        events = _in_order([_standard(table, x, options, notes) for table, x in alike])
    if left_out := [str(x.lines[0]) for x, own in found if own.keys() != main.keys()]:
        notes.append(f"Left out the table in line {listed(left_out)}.")
    events.attrs["reading"] = " ".join([_note(events, file.name, main), *notes])
    return events


def as_events(
    events: Any, options: FileOptions | None = None, moves: Moves | None = None
) -> pd.DataFrame:
    """A file, a table or a list of dates, as `read_events` gives it."""
    if isinstance(events, str | os.PathLike):
        return events_in(events, options or read_options(), None, moves)
    frame = as_pandas(events, "events")
    if isinstance(frame, list | tuple | pd.Index | pd.Series | np.ndarray) and np.ndim(frame) == 1:
        frame = pd.DataFrame({"date": list(frame)})
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "events must be a table with a column of dates, a list of dates or a file, and not a "
            f"{type(events).__name__}."
        )
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(None if "date" in frame else frame.index.name or "date")
    frame = frame.reset_index(drop=not any(frame.index.names) or frame.index.name in frame)
    for name in frame.select_dtypes("datetimetz"):
        frame[name] = frame[name].map(str, na_action="ignore").astype(object)
    with inside("In events"):
        # Our own form needs no judging.
        is_standard = "date" in frame and set(frame) <= {"date", "name", "time", "kind", STAMP}
        table = Table.of_frame(frame)
        chosen: Chosen = {x: x for x in frame if x != STAMP} if is_standard else {}
        judged = (
            Table.of_frame(frame.drop(columns=STAMP)) if is_standard and STAMP in frame else table
        )
        if not (columns := columns_of(judged, chosen, read_options(), moves)):
            raise InputError("No column is called date. Rename the one that holds the dates.")
        if is_standard and STAMP in frame:
            columns[STAMP] = table.columns[list(frame).index(STAMP)]
        return _in_order([_standard(table, columns, read_options(), [])])


def kinds_in(events: pd.DataFrame) -> list[str]:
    """The kinds for a model that the user has not chosen. Those of firms are taken for earnings."""
    if "kind" in events and events["kind"].notna().any():
        return sorted(events["kind"].dropna().unique())
    return ["earnings" if {"name", "time"} & set(events) else "event"]


def events_of(events: pd.DataFrame, name: str, others: Names | None = None) -> pd.DataFrame:
    """The events of the series with this name, among any `others`, and those of every series."""
    if "name" not in events:
        return events
    own = Names(events["name"].dropna().unique()).standing_for(name, others)
    return events[events["name"].isna() | events["name"].isin(own if len(own) == 1 else [])]


def kind_name(label: object) -> str:
    """A kind of event as a parameter's name has it: "Fed meeting" is fed_meeting."""
    return fold(label).replace(" ", "_")


def _kind(text: str) -> str:
    """A cell's kind. "Q1 2024 Earnings Call" is of the same one as every other report."""
    is_report = re.search(r"\b(q[1-4]|h[12]|fy|\d{4}) earnings\b", fold(text))
    return "earnings" if is_report else kind_name(text)


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    events = pd.concat(tables) if len(tables) > 1 else tables[0]
    return events.drop_duplicates().sort_values("date", kind="stable").reset_index(drop=True)


def _standard(
    table: Table, columns: Mapping[str, Column], options: FileOptions, notes: list[str]
) -> pd.DataFrame:
    """A table's events. What was done with its odd rows is added to the `notes`."""

    def note(text: str, rows: np.ndarray) -> None:
        if len(rows):
            notes.append(f"{text}: line {listed([str(x) for x in table.lines[rows]])}.")

    rows, dates = _dates(table, columns, options)
    note("Without a date, and so no event", np.delete(np.arange(len(table)), rows))
    if "status" in columns:
        called_off = columns["status"].each(lambda x: bool(_CALLED_OFF.search(fold(x))))[rows]
        note("Called off, or marked with 0", rows[called_off.astype(bool)])
        rows, dates = (x[~called_off.astype(bool)] for x in (rows, dates))
    table.check_widths(rows)

    events: dict[str, Any] = {"date": dates}
    if "name" in columns:
        names = columns["name"].each(lambda x: x if x.strip("-") else None)[rows]
        events["name"] = names if "kind" in columns else _filled_down(names)
    if "time" not in columns and columns["date"].is_text:
        after = columns["date"].each(
            lambda x: _time("".join(date_cells.WORDS_AFTER.findall(x))) or None
        )
        events |= {"time": after[rows]} if pd.notna(after).any() else {}
    if "time" in columns:
        times = events["time"] = columns["time"].each(_time)[rows]
        if (unread := times == "").sum() > len(rows) / 2:
            row = rows[unread.argmax()]
            raise InputError(
                f"Line {table.lines[row]}: {columns['time'].text(row)[:40]!r} is no time. Write "
                "before, after or a clock time such as 16:30, or leave it empty if it is not known."
            )
        note("The time is not understood, and so unknown", rows[unread])
        times[unread] = None
    stamps = _stamps(columns, rows, dates, events.get("time")) if dates.dtype.kind == "M" else []
    if dates.dtype.kind == "M" and (timed := dates != dates.astype("M8[D]")).any():
        clocks = np.where(timed, pd.DatetimeIndex(dates).strftime("%H:%M"), None)
        times = events.get("time", clocks)
        # Beside a time that is called unknown, that of the date is a placeholder.
        is_unknown = (
            columns["time"].each(_is_called_unknown)[rows].astype(bool)
            if "time" in columns
            else np.False_
        )
        events["time"] = np.where(pd.isna(times) & ~is_unknown, clocks, times)
        events["date"] = dates.astype("M8[D]").astype("M8[us]")
    if "kind" in columns:
        events["kind"] = columns["kind"].each(lambda x: _kind(x) or None)[rows]
    if any(stamps):
        events[STAMP] = np.array(stamps, dtype=object)
    frame = pd.DataFrame({name: pd.Series(x, dtype=x.dtype) for name, x in events.items()})
    if "duration" in columns:
        frame = frame.loc[frame.index.repeat(columns["duration"].each(days_in)[rows].astype(int))]
        frame["date"] += pd.to_timedelta(frame.groupby(level=0).cumcount(), "D")
    return frame


def _is_called_unknown(text: str) -> bool:
    return fold(text) not in ("", "tas") and _time(text) is None  # Yahoo's TAS: time as supplied


def _stamps(
    columns: Mapping[str, Column], rows: np.ndarray, dates: np.ndarray, times: np.ndarray | None
) -> list[str | None]:
    """Each event's `STAMP`, from a zone in its time, its date, a column of zones or a heading."""
    if STAMP in columns:
        return list(columns[STAMP].each(lambda x: x or None)[rows])
    sources = [columns[x] for x in ("time", "date", "zone") if x in columns]
    stated = [x.each(zone_in)[rows] for x in sources if x.is_text]
    headed = [zone_in(x.heading) for x in sources]
    stamps: list[str | None] = [None] * len(rows)
    if not (any(headed) or any(pd.notna(x).any() for x in stated)):
        return stamps
    for n, moment in enumerate(pd.DatetimeIndex(dates)):
        zone = next(filter(None, [*(x[n] for x in stated), *headed]), None)
        has_clock = times is not None and str(times[n])[0].isdigit()
        if has_clock:
            moment = moment.normalize() + pd.Timedelta(f"{times[n]}:00")  # type: ignore[index]
        if zone is not None and (has_clock or moment != moment.normalize()):
            stamps[n] = str(moment.tz_localize(zone, True, "shift_forward"))
    return stamps


def _filled_down(names: np.ndarray) -> np.ndarray:
    """The names, where each stands once above its own run of dates, as merged cells leave it."""
    starts = np.flatnonzero(pd.notna(names))
    is_once = len(starts) and starts[0] == 0 and len(set(names[starts])) == len(starts)
    if not is_once or 2 * len(starts) > len(names):
        return names
    return names[starts[starts.searchsorted(np.arange(len(names)), side="right") - 1]]


def _dates(
    table: Table, columns: Mapping[str, Column], options: FileOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a date, and those dates."""
    column = columns["date"]
    if not len(table):
        return np.arange(0), np.array([], "M8[us]")
    if str(column.cells.type).startswith(("int", "uint")) and column.numbers.max() < 10**7:
        return np.arange(len(table)), column.numbers.astype(np.int64)  # positions of returns
    if column.is_text and (vague := column.each(_NO_DAY.search).astype(bool)).any():
        column = replace(column, cells=pc.if_else(vague, None, column.cells))
    rows, dates = dates_in(table, column, options)
    undated = np.delete(np.arange(len(table)), rows).tolist()
    for row in undated:
        text = column.text(row)
        if re.match(r"\d+\W\d", text) or (
            MONTHS.keys() & fold(text).split() and re.search(r"\d", text)
        ):
            raise no_date(text, table.lines[row])
    # An economic calendar writes each day once, above that day's events.
    if "name" not in columns and "kind" in columns and len(set(dates.values)) == len(rows) > 0:
        blank = [x for x in undated if x > rows[0] and not columns["date"].text(x)]
        if len(blank) >= len(rows) / 2:
            every = np.union1d(rows, [x for x in blank if columns["kind"].text(x)]).astype(int)
            return every, dates.values[rows.searchsorted(every, side="right") - 1]
    return rows, dates.values


def _time(text: str) -> str | None:
    """A clock time, "before" or "after". None if it is unknown, and empty if it is no time."""
    if number_cells.is_missing(text):
        return None
    if readings := date_cells.readings(text):
        return f"{next(iter(readings.values())):%H:%M}"
    if (clock := date_cells.time_of_day(re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", text))) is not None:
        return f"{dt.datetime.min + clock:%H:%M}"
    return next((time for time, x in TIMES.items() if x.fullmatch(fold(text))), "")


def _note(events: pd.DataFrame, file: str, columns: Mapping[str, Column]) -> str:
    said = ", ".join(f"the {role} from {x.name!r}" for role, x in columns.items())
    note = f"Read {len(events):,} events from {file}, with {said}."
    if "time" not in events:
        return f"{note} There are no times, so the earlier events decide each one's day."
    unknown = int(events["time"].isna().sum())
    if unknown:
        note += f" The time of {unknown:,} is unknown, so the earlier events decide their day."
    return note
