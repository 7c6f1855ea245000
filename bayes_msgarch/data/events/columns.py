"""Which columns of a calendar hold the events' dates, names, times and kinds."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import InputError
from ..dates import wall_clock
from ..reading import date_cells, vocabulary
from ..reading.date_columns import in_parts
from ..reading.exogenous import with_flags_as_numbers
from ..reading.names import Names
from ..reading.options import FileOptions
from ..reading.roles import (
    Chosen,
    Role,
    chosen_columns,
    either,
    naming,
    phrases,
    two_readings,
    words_of,
)
from ..reading.table import Column, Table
from ..reading.timeline import dates_in
from ..reading.vocabulary import fold

Moves = Callable[[], Mapping[str, pd.Series]]  # gives some series' returns by name

BEFORE, AFTER = "before", "after"
STAMP = "stamp"  # an event's date and time with their offset from UTC, where that is known
TIMES = {
    None: re.compile(
        r"(time )?(not supplied|not specified|unknown|unspecified|unconfirmed|tentative|tns|tas|)"
    ),
    BEFORE: re.compile(
        r"bmo|bto|bo|b|am|a m|morning|vorborslich|(time )?(before|bef |pre|prior to).*"
        r"|dmh|dmt|during.*|intraday|market hours|(all|whole|full) ?day|day \d|ganztagig"
    ),
    AFTER: re.compile(r"amc|ah|ac|a|pm|p m|evening|nachborslich|(time )?(after|aft |post).*"),
}
_FLAG = "--event-columns"
_OF_EVENTS = frozenset(
    phrases("earnings, report, reported, announcement, event, release, anndats, rdq, meeting")
)
_OF_OTHER_DAYS = frozenset(
    phrases(
        "fiscal, period, quarter, ending, ended, datadate, pends, previous, prior, updated, "
        "update, created, modified, retrieved"
    )
)
_NO_NAMES = frozenset(
    phrases(
        "country, currency, cur, ccy, zone, region, exchange, market, importance, impact, source, "
        "timezone, tz, period, quarter, unit, status, description, note, notes, comment, title, "
        "weekday, day, end"
    )
)
ROLES = {
    "date": Role(
        (*phrases("date, anndats, rdq, datetime, timestamp, day"), *sorted(vocabulary.DATE))
    ),
    "name": Role(
        phrases(
            "oftic, ticker, symbol, tic, code, name, series, asset, stock, company, firm, firma, "
            "ric, isin"
        ),
        never=_NO_NAMES - {"exchange"} | {"event", "release", "indicator"},
    ),
    "time": Role(
        (
            *phrases("time, timing, when, hour, session, time of day, timeoftheday, report time"),
            *phrases("anntims, before after market, bmo amc"),
            *sorted(vocabulary.CLOCK),
        ),
        never=_OF_OTHER_DAYS | {"zone"},
    ),
    "kind": Role(
        phrases(
            "kind, event type, type, event, event name, category, indicator, release, title, "
            "subject"
        ),
        content=lambda x: not x.holds_dates,
        whole=True,
    ),
    "zone": Role(phrases("time zone, tz, zone"), whole=True),
    "status": Role(phrases("status")),
    "duration": Role(phrases("duration, days, length"), whole=True),
}
_OF_THE_ECONOMY = re.compile(
    r"(?i)\b(cpi|ppi|gdp|pmi|nfp|fomc|fed|ecb|payrolls|price index|rate decision|retail sales)\b"
)
_FEWEST_MOVES = 4
_CLEARLY_LARGER = 1.5  # times, between the moves at two columns' dates


def columns_of(
    table: Table, chosen: Chosen, options: FileOptions, moves: Moves | None
) -> dict[str, Column] | None:
    """The columns by role. None for a table without dates, or without the `chosen` headings."""
    found = chosen_columns(table, chosen)
    if found is None:
        return None

    def free() -> list[Column]:
        return [x for x in table.columns if x not in found.values()]

    dated = [] if "date" in chosen else _dated(free())
    if "date" not in found and not dated:
        return None
    if "time" not in chosen:
        found |= _flagged_times(free())
    for role in ("name", "kind", "zone", "status", "duration", "time"):
        candidates = [x for x in free() if x not in dated and not _is_of_the_end(x)]
        if role not in chosen and role not in found and (fitting := ROLES[role].among(candidates)):
            if len(fitting) > 1 and role in ("name", "time"):
                raise two_readings(role, fitting, _FLAG)
            found[role] = fitting[0]
    if "time" not in chosen:  # words such as "after close" count under any heading
        timed = [x for x in free() if x not in dated and x.share(_is_time) > 0.7]
        found |= {"time": timed[0]} if timed and "time" not in found else {}
    if "name" not in found and "name" not in chosen:
        found |= _unheaded_names([x for x in free() if x not in dated], "kind" in found, moves)
    if "name" in found and "kind" not in found and not chosen and _names_kinds(found["name"]):
        found["kind"] = found.pop("name")
    if "date" not in found:
        found["date"] = _day_of_events(table, dated, found.get("name"), options, moves)
    if len(rest := free()) == 1 and len(found) == 1 and set(rest[0].numbers) == {0, 1}:
        found["status"] = rest[0]  # a list of all days, with a 1 for each event
    if "duration" in found and "duration" not in chosen:
        _refuse_long_events(found.pop("duration"))
    return {role: found[role] for role in ROLES if role in found}


def _dated(columns: list[Column]) -> list[Column]:
    """Those that spell dates, or else their parts as one, or the one that is headed so."""
    if spelt := [x for x in columns if x.holds_dates]:
        return spelt
    parts = in_parts(columns) if len(columns) > 2 and len(columns[0].cells) else None
    return [parts.days] if parts else ROLES["date"].among(columns)[:1]


def _names_kinds(column: Column) -> bool:
    return fold(column.heading) == "name" and column.share(_OF_THE_ECONOMY.search) > 0.5


def _is_of_the_end(column: Column) -> bool:
    return "end" in words_of(column.heading)


def _flagged_times(columns: list[Column]) -> dict[str, Column]:
    """A column of yes and no under a heading such as "After close", in words."""
    for column in columns:
        for time, other in ((BEFORE, AFTER), (AFTER, BEFORE)):
            if not _is_time(column.heading) or not TIMES[time].fullmatch(fold(column.heading)):
                continue
            flags = with_flags_as_numbers(column).numbers
            if set(flags[~np.isnan(flags)]) in ({0}, {1}, {0, 1}) and "day" not in fold(
                column.heading
            ):
                cells = np.select([flags == 1, flags == 0], [time, other], "")
                return {"time": replace(column, cells=pa.array(cells.tolist()))}
    return {}


def _is_time(text: str) -> bool:
    is_word = len(text) > 2 and any(TIMES[x].fullmatch(fold(text)) for x in (BEFORE, AFTER))
    return is_word or (":" in text and date_cells.time_of_day(text) is not None)


def days_in(duration: str) -> int:
    """The days that an event lasts. Hours and minutes are one."""
    match = re.fullmatch(r"(\d\d?) ?(d|days?|w|weeks?)?", fold(duration))
    return max(int(match[1]), 1) * (7 if (match[2] or "d")[0] == "w" else 1) if match else 1


def _refuse_long_events(column: Column) -> None:
    if (days := column.each(days_in)).max(initial=1) > 1:
        raise either(
            f"An event of {column.text(days.argmax())!r} in the column {column.name!r} may move "
            "each of its days, or only its first.",
            naming("duration", column, _FLAG),
            naming("duration", None, _FLAG),
        )


def _unheaded_names(
    columns: list[Column], has_kinds: bool, moves: Moves | None
) -> dict[str, Column]:
    """Names under an unknown heading. Without them, each firm's events would be every series'."""
    for column in (x for x in columns if x.holds_words and not words_of(x.heading) & _NO_NAMES):
        cells = set(column.each(str)) - {""}
        if len(cells) > 1 and (all(map(str.isupper, cells)) or not has_kinds):
            if moves is not None and any(map(Names(cells).standing_for, moves())):
                return {"name": column}
            raise either(
                f"The column {column.name!r} may hold the series' names, or else each event is one "
                "of every series.",
                naming("name", column, _FLAG),
                naming("name", None, _FLAG),
            )
    return {}


def _day_of_events(
    table: Table,
    dated: list[Column],
    names: Column | None,
    options: FileOptions,
    moves: Moves | None,
) -> Column:
    """The column of dates on which the events happen, and not those of the periods reported on."""
    days = {}
    for column in dated:
        rows, dates = dates_in(table, column, options)
        days[column] = pd.Series(dates.values, rows).dt.normalize()
    are_periods = [
        x
        for x in dated
        if (words_of(x.heading) & _OF_OTHER_DAYS and not words_of(x.heading) & _OF_EVENTS)
        or (_are_period_ends(days[x], len(dated) > 1) and (names or len(dated) > 1))
    ]
    left = [x for x in dated if x not in are_periods]
    if not left:
        raise InputError(
            f"The column {dated[0].name!r} seems to hold the ends of periods, and not the days on "
            f"which they were reported. Add those, or else set {naming('date', dated[0], _FLAG)}."
        )
    if all(days[x].equals(days[left[0]]) for x in left):
        return max(left, key=lambda x: max(map(len, x.sample), default=0))  # with any time
    stated = [
        x for x in left if words_of(x.heading) & _OF_EVENTS or fold(x.name) in vocabulary.DATE
    ]
    left = stated or left
    if len(left) > 1 and moves is not None:
        returns = moves()
        sizes = {x: _size_of_moves(days[x], names, returns) for x in left}
        *_, second, first = sorted(left, key=sizes.__getitem__)
        if sizes[first] > _CLEARLY_LARGER * sizes[second] > 0:
            return first
    if len(left) > 1:
        raise two_readings("date", left, _FLAG)
    return left[0]


def _are_period_ends(days: pd.Series, beside_others: bool) -> bool:
    distinct = pd.DatetimeIndex(days)
    if len(distinct) < 3:
        return beside_others and bool(distinct.is_quarter_end.all())
    # A year of 52 weeks ends its quarters at weekends.
    at_weekend = beside_others and np.sum(distinct.day_of_week > 4) > max(len(distinct) / 2, 1)
    return bool(distinct.is_month_end.mean() > 0.8 or at_weekend)


def _size_of_moves(days: pd.Series, names: Column | None, moves: Mapping[str, pd.Series]) -> float:
    """The larger move of an event's day and the next, against the usual. 0 from too few."""
    owners = np.full(len(days), "") if names is None else names.each(str)[days.index]
    known, sizes = Names(owners), []
    for name, returns in moves.items():
        if not isinstance(returns.index, pd.DatetimeIndex):
            continue
        is_own = np.isin(owners, ["", *known.standing_for(name)])
        if len(set(owners)) == 1 and len({id(x) for x in moves.values()}) == 1:
            is_own[:] = True
        rows = wall_clock(returns.index).searchsorted(days.to_numpy()[is_own])
        rows = rows[(rows > 0) & (rows < len(returns) - 1)]
        size = returns.abs().to_numpy()
        sizes += list(np.maximum(size[rows], size[rows + 1]) / size.mean())
    return float(np.mean(sizes)) if len(sizes) >= _FEWEST_MOVES else 0.0
