"""Calendars of events, from a file or a table, in one standard form."""

from __future__ import annotations

import datetime as dt
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice, inside, listed
from ..reading import date_cells, number_cells, vocabulary
from ..reading.grid import Grid, as_text, cell_at
from ..reading.names import Names
from ..reading.options import read_options
from ..reading.reader import load_grid
from ..reading.vocabulary import fold
from ..series import as_pandas

BEFORE, AFTER = "before", "after"
ROLES = ("date", "name", "time", "kind")
# By role, the best heading first. Otherwise a heading with the role's own word will do.
_HEADINGS = {
    "date": "date, earnings date, report date, reportdate, announcement date, event date, "
    "release date, reporteddate, anndats, rdq, datetime, timestamp, day",
    "name": "ticker, symbol, act symbol, tic, code, name, series, asset, stock, company",
    "time": "time, timing, when, hour, session, time of day, timeoftheday, reporttime, anntims, "
    "before after market, bmo amc",
    "kind": "kind, event type, type, event, category",
}
_TIMES = {
    None: r"(time )?(not supplied|unknown|unspecified|unconfirmed|tns|tas|tbd|tba|tbc|)",
    BEFORE: r"bmo|bto|bo|b|am|a m|morning|vorborslich|(time )?(before|pre|prior to).*"
    r"|dmh|dmt|during.*|intraday|market hours",
    AFTER: r"amc|ah|ac|a|pm|p m|evening|nachborslich|(time )?(after|post).*",
}
_HEADER_ROWS = 50


def read_events(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a calendar of scheduled events, such as earnings dates, for one series or for many.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV, xlsx, xls or Parquet file with a header, and a row for each event.
    columns : dict, optional
        The headings of `date`, `name`, `time` and `kind`, where they are not recognised.
    date_order, sheet, encoding
        As in `read_prices`.
    quiet : bool, default False
        Do not print what was chosen.

    Returns
    -------
    pandas.DataFrame
        `date`, and those of `name`, `time` and `kind` that the file has. `time` is "before" the
        open, "after" the close, a time on the market's clock, or missing if it is not known.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    options = read_options(date_order=date_order, sheet=sheet, encoding=encoding)
    with inside(str(path)):
        cells, headings = _table_in(
            load_grid(Path(path).expanduser(), options, wordy=True), columns or {}
        )
        events = _standard(cells, date_order, "Line")
    events.attrs["reading"] = _note(events, Path(path).name, headings)
    if not quiet:
        print(events.attrs["reading"], file=sys.stderr)
    return events


def as_events(events: Any, zone: Any = None) -> pd.DataFrame:
    """A file, a table or a list of dates, as `read_events` gives it. `zone` is the market's."""
    if isinstance(events, str | os.PathLike):
        return read_events(events, quiet=True)
    table = as_pandas(events, "events")
    if isinstance(table, list | tuple | pd.Index | pd.Series | np.ndarray) and np.ndim(table) == 1:
        table = pd.DataFrame({"date": list(table)})
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "events must be a table with a column of dates, a list of dates or a file, and not a "
            f"{type(events).__name__}."
        )
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.rename_axis(None if "date" in table else "date")
    table = table.reset_index(drop=not any(table.index.names) or table.index.name in table)
    with inside("In events"):
        roles = _roles(list(table.columns), {})
        if "date" not in roles:
            raise InputError("No column is called date. Rename the one that holds the dates.")
        cells = pd.DataFrame({role: table.iloc[:, at] for role, at in roles.items()})
        if isinstance(cells["date"].dtype, pd.DatetimeTZDtype):
            timed = cells["date"] != cells["date"].dt.normalize()
            zone = zone if zone is not None and timed.any() else cells["date"].dt.tz
            cells["date"] = cells["date"].dt.tz_convert(zone).dt.tz_localize(None)
        return _standard(cells, None, "Row")


def kinds_in(events: pd.DataFrame) -> list[str]:
    """The kinds for a model that the user has not chosen. Those of firms are taken for earnings."""
    if "kind" in events and events["kind"].notna().any():
        return sorted(events["kind"].dropna().unique())
    return ["earnings" if {"name", "time"} & set(events) else "event"]


def events_of(events: pd.DataFrame, name: str) -> pd.DataFrame:
    """The events of the series with this name, and those of every series."""
    if "name" not in events:
        return events
    own = Names(events["name"].dropna().unique()).matching(name)
    return events[events["name"].isna() | events["name"].isin(own * (len(own) == 1))]


def kind_name(label: object) -> str:
    """A kind of event as a parameter's name has it: "Fed meeting" is fed_meeting."""
    return fold(label).replace(" ", "_")


def _roles(header: Sequence[Any], chosen: Mapping[str, str]) -> dict[str, int]:
    folded = [fold(x) for x in header]
    roles = {}
    for role, heading in chosen.items():
        if fold(heading) not in folded:
            return {}
        roles[check_choice("key of columns", role, ROLES)] = folded.index(fold(heading))
    for role, headings in _HEADINGS.items():
        known = [folded.index(x) for x in headings.split(", ") if x in folded]
        words = {"date": vocabulary.DATE, "time": vocabulary.CLOCK}.get(role, frozenset())
        alike = [n for n, x in enumerate(header) if vocabulary.mentions([str(x)], words)]
        known, alike = ([n for n in x if n not in roles.values()] for x in (known, alike))
        if role not in roles and not known and len(alike) > 1:
            raise InputError(
                f"The {role} could be {' or '.join(repr(header[n]) for n in alike)}. Rename the "
                f"right one to {role}, or name it in the columns of read_events."
            )
        if known or alike:
            roles.setdefault(role, (known or alike)[0])
    return {role: roles[role] for role in ROLES if role in roles}


def _table_in(grid: Grid, chosen: Mapping[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The cells by line and role, and each role's heading."""
    rows, lines = grid.rows, grid.lines
    if rows and max(map(len, rows)) == 1 and date_cells.readings(rows[0][0]):  # a bare list
        rows, lines = [["date"], *rows], [0, *lines]
    for at, header in enumerate(rows[:_HEADER_ROWS]):
        roles = _roles(header, chosen)
        if "date" in roles and any(
            date_cells.readings(cell_at(x, roles["date"])) for x in rows[at + 1 : at + 2]
        ):
            break
    else:
        wanted = listed(list(map(repr, chosen.values()))) or "a column called date"
        raise InputError(f"It needs a header with {wanted}, above a row for each event.")
    body = {
        line: [cell_at(row, n) for n in roles.values()]
        for line, row in zip(lines[at + 1 :], rows[at + 1 :], strict=True)
        if row != header and not _is_remark(row)
    }
    cells = pd.DataFrame(list(body.values()), list(body), list(roles), dtype=object)
    return cells, {role: str(header[n]) for role, n in roles.items()}


def _is_remark(row: list[Any]) -> bool:
    filled = [x for x in row if x != ""]
    sentence = len(filled) == 1 and len(str(filled[0]).split()) > 2
    return str(row[0]).startswith("#") or (sentence and not date_cells.readings(filled[0]))


def _standard(cells: pd.DataFrame, date_order: str | None, place: str) -> pd.DataFrame:
    table = pd.DataFrame({"date": _dates(cells["date"], date_order, place)}, cells.index)
    if "name" in cells:
        table["name"] = _each(cells["name"], lambda x: as_text(x).strip() or None)
    if "time" in cells:
        table["time"] = _each(cells["time"], _time, place)
    if table["date"].dtype.kind == "M":
        days = table["date"].dt.normalize()
        if (timed := table["date"] != days).any():
            clock = table["date"].dt.strftime("%H:%M").where(timed).astype(object)
            table["time"] = (
                table["time"].where(table["time"].notna(), clock) if "time" in table else clock
            )
        table["date"] = days
    if "kind" in cells:
        table["kind"] = _each(cells["kind"], lambda x: kind_name(x) or None)
    return table.drop_duplicates().sort_values("date", kind="stable").reset_index(drop=True)


def _each(column: pd.Series, convert: Any, place: str = "Row") -> pd.Series:
    """Converts each distinct cell once. Missing ones stay so."""
    places, cells = pd.factorize(column)
    known = np.full(len(cells) + 1, None)
    for n, cell in enumerate(cells.tolist()):
        try:
            known[n] = convert(cell)
        except InputError as error:
            raise InputError(f"{place} {column.index[(places == n).argmax()]}: {error}") from None
    return pd.Series(known[places], column.index, dtype=object)


def _dates(cells: pd.Series, order: str | None, place: str) -> Any:
    if cells.empty or (cells.dtype.kind == "M" and not cells.hasnans):
        return pd.DatetimeIndex(cells).as_unit("us")
    if cells.dtype.kind in "iu" and cells.max() < 10**7:  # positions, for returns without dates
        return cells.to_numpy(dtype=np.int64)
    readings = [{} if pd.isna(x) else date_cells.readings(_with_minutes(x)) for x in cells]
    for line, cell, found in zip(cells.index, cells, readings, strict=True):
        if not found:
            raise InputError(
                f"{place} {line} has {str(cell)[:40]!r} where a date belongs. Correct or remove it."
            )
    dates = date_cells.decide(list(cells), readings, list(cells.index), order)
    return pd.DatetimeIndex(dates.values).as_unit("us")


def _with_minutes(cell: Any) -> Any:
    """A time such as "4 PM" with its minutes."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"(?i)(?<![\d:.])(\d\d?) ?([ap]\.?m)", r"\1:00 \2", cell)


def _time(cell: Any) -> str | None:
    if isinstance(cell, dt.time | dt.datetime):
        return f"{cell:%H:%M}"
    if isinstance(cell, str) and number_cells.is_missing(cell):
        return None
    if (clock := date_cells.time_of_day(_with_minutes(str(cell)))) is not None:
        return f"{dt.datetime.min + clock:%H:%M}"
    for time, spellings in _TIMES.items():
        if re.fullmatch(spellings, fold(cell)):
            return time
    raise InputError(
        f"{str(cell)[:40]!r} is no time. Write before, after or a clock time such as 16:30, or "
        "leave it empty if it is not known."
    )


def _note(events: pd.DataFrame, file: str, headings: Mapping[str, str]) -> str:
    columns = ", ".join(f"the {role} from {x!r}" for role, x in headings.items())
    note = f"Read {len(events):,} events from {file}, with {columns}."
    if "time" not in events:
        return f"{note} There are no times, so each event moves the return of its own date."
    unknown = int(events["time"].isna().sum())
    if unknown:
        note += f" The time of {unknown:,} is unknown, so each covers two days."
    return note
