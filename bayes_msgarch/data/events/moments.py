"""When each event can first move a return: by its time, its zone and that day's close."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..calendars import trades_at_weekends
from ..dates import step_in_days, wall_clock
from ..exchanges import Exchange, exchange_named, exchange_of
from .columns import AFTER, BEFORE, STAMP

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_CLOSE = 16 * _HOUR  # of an exchange that is not known
_NEW_YORK = "America/New_York"


def with_spans(
    events: pd.DataFrame, index: pd.Index, calendar: str | None, are_reports: Any
) -> pd.DataFrame:
    """The events with the `first` and the `last` moment from which they may move a return."""
    dated = isinstance(index, pd.DatetimeIndex)
    date = events["date"] if dated or len(events) else events["date"].astype(np.int64)
    if dated != (date.dtype.kind == "M"):
        raise InputError(
            "The returns have dates, so the events need them too."
            if dated
            else "The returns have no dates to match the events by. Give them some, or give each "
            "event's position as its date."
        )
    day: Any = _DAY if dated else 1
    intraday = step_in_days(index) < 1
    time = events.get("time", pd.Series(None if intraday else BEFORE, events.index, object))
    has_clocks = STAMP in events or (time.notna() & ~time.isin([BEFORE, AFTER])).any()
    exchange = _exchange(index, calendar) if dated and has_clocks else None
    if STAMP in events:
        date, time = _on_local_clock(date, time, events[STAMP].dropna(), index, exchange)

    first = date.where(time != AFTER, date + day)
    if (timed := time.notna() & ~time.isin([BEFORE, AFTER])).any():
        clock = pd.to_timedelta((time[timed] + ":00").astype(str))
        if intraday:
            first[timed] += clock
        else:
            close = _closes(date[timed], index, exchange)
            first[timed] += day * (clock >= close).astype(int)
            # Yahoo stamps a coming report 20:00 UTC all year, which in winter is before the close.
            is_placeholder = (clock == 15 * _HOUR) & (close == _CLOSE)
            time = time.mask(is_placeholder.reindex(time.index, fill_value=False) & are_reports)
    last = first.where(time.notna(), date + day)
    kind = events["kind"].fillna("").astype(object) if "kind" in events else ""
    return pd.DataFrame({"date": date, "first": first, "last": last, "kind": kind})


def _exchange(index: pd.DatetimeIndex, calendar: str | None) -> Exchange | None:
    """The one that is named, or else the one that the holidays show, if it has the dates' clock."""
    if calendar is not None:
        return exchange_named(calendar)
    found = exchange_of(wall_clock(index))
    if found is None or index.tz is None or str(index.tz) == "UTC":
        return found
    return found if index[-1].tz_convert(found.zone).utcoffset() == index[-1].utcoffset() else None


def _closes(days: pd.Series, index: pd.Index, exchange: Exchange | None) -> pd.Series:
    usual = _DAY if trades_at_weekends(index) else _CLOSE
    if exchange is None:
        return pd.Series(usual, days.index)
    minutes = exchange.close_on(days.to_numpy())
    return pd.Series(pd.to_timedelta(minutes, "min"), days.index).where(minutes > 0, usual)


def _on_local_clock(
    date: pd.Series, time: pd.Series, stamps: pd.Series, index: pd.Index, exchange: Exchange | None
) -> tuple[pd.Series, pd.Series]:
    """The dates and times of the events that have a zone, as the market's clock shows them."""
    zone = index.tz
    if exchange is not None and (zone is None or step_in_days(index) >= 1):
        zone = exchange.zone
    date, time = date.copy(), time.copy()
    for line, text in stamps.items():
        stamp, has_clock = pd.Timestamp(text), str(time[line])[0].isdigit()
        if zone is not None:
            stamp = stamp.tz_convert(zone)
        elif -8 * _HOUR <= stamp.utcoffset() <= -4 * _HOUR:
            stamp = stamp.tz_convert(_NEW_YORK)
        elif not (stamp.utcoffset() or trades_at_weekends(index)):
            # UTC is no market's clock. Its afternoon is after Europe's close and before New York's.
            if has_clock and 16 <= stamp.hour < 21:
                time[line], has_clock = None, False
            elif time[line] == AFTER and stamp.hour < 5:
                stamp -= _DAY
        date[line] = stamp.tz_localize(None).normalize()
        if has_clock:
            time[line] = f"{stamp:%H:%M}"
    return date, time
