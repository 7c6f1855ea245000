"""The dates that follow a series: by its own rhythm, or by an exchange's calendar."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .dates import is_daily

LONGEST_HOLIDAY = 7  # in missing returns
_DAY = pd.Timedelta(days=1)
_WEEKDAYS = (0, 1, 2, 3, 4)


def check_calendar(name: Any, index: pd.Index) -> str | None:
    if name is None:
        return None
    try:
        import exchange_calendars
    except ImportError:
        raise InputError(
            "A calendar needs the package exchange_calendars. Install this package with its extra "
            '"calendars", or leave calendar out.'
        ) from None
    if not isinstance(name, str) or name.upper() not in exchange_calendars.get_calendar_names():
        raise unknown("calendar", name, exchange_calendars.get_calendar_names(False))
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The returns have no dates, so leave calendar out.")
    dates_ahead(index, 1, name.upper())  # a calendar may not reach that far
    return name.upper()


@lru_cache(maxsize=16)
def _sessions(name: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    import exchange_calendars

    bound = type(exchange_calendars.get_calendar(name)).bound_max()
    try:
        return exchange_calendars.get_calendar(name, first, min(last, bound or last)).sessions
    except (ValueError, exchange_calendars.errors.CalendarError) as error:
        raise InputError(f"The calendar {name} cannot serve: {error} Leave it out.") from None


def _open_days(recent: pd.DatetimeIndex, span: int, calendar: str | None) -> pd.DatetimeIndex:
    """The days with trading among the `span` after the last of the `recent`."""
    first = recent[-1].normalize() + _DAY
    if calendar is not None:
        sessions = _sessions(calendar, first - 14 * _DAY, first + span * _DAY)
        return sessions[sessions >= first]
    # A working week may run from Sunday, or have seven days. One stray row makes no trading day.
    seen = np.bincount(recent.normalize().unique().day_of_week, minlength=7)
    traded = set(np.flatnonzero(seen > 0.4 * seen.max()).tolist())
    if seen.sum() < 14:
        traded |= set(_WEEKDAYS)
    days = pd.date_range(first, periods=span)
    return days[days.day_of_week.isin(traded)]


def typical_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta((index[1:] - index[:-1]).median())


def dates_ahead(index: pd.Index, count: int, calendar: str | None = None) -> pd.Index:
    """The next dates, in the index's time zone. Without a `calendar`, one can be a holiday."""
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(index[-1] + np.arange(1, count + 1))
    daily = is_daily(index)
    recent = index[-60:] if daily else index[index > index[-1] - 28 * _DAY]
    step = typical_step(index[-60:])
    clock = recent.tz_localize(None)
    if step < 0.8 * _DAY and _runs_all_hours(recent, step, calendar):
        return pd.date_range(index[-1] + step, periods=count, freq=step)
    if step < 0.8 * _DAY:
        ahead = _within_sessions(clock, count, calendar)
    else:
        hour = pd.Series(clock - clock.normalize()).mode().iloc[0]
        rule = _days if step < 5 * _DAY else _weeks if step < 27 * _DAY else _months
        ahead = rule(clock.normalize(), step, count, calendar) + hour
    if len(ahead) < count:
        raise InputError(f"The calendar {calendar} ends within this horizon. Leave it out.")
    ahead = ahead[:count]
    return ahead.tz_localize(index.tz, np.ones(count, dtype=bool), "shift_forward")


def _runs_all_hours(recent: pd.DatetimeIndex, step: pd.Timedelta, calendar: str | None) -> bool:
    gaps = recent[1:] - recent[:-1]
    pauses = gaps[gaps > 2 * step]
    return calendar is None and (pauses.empty or pauses.sum() < 0.05 * gaps.sum())


def _within_sessions(recent: pd.DatetimeIndex, count: int, calendar: str | None) -> pd.Index:
    """The next bars' times, by day of the week: a currency's Sunday is only an evening."""
    days = recent.normalize()
    times = pd.Series(recent - days, days.day_of_week)
    seen = times.value_counts()
    usual = seen.index[seen > 0.4 * seen.max()].sort_values()
    whole = times[(days > days[0]) & (days < days[-1])]

    def times_on(day: pd.Timestamp) -> pd.Index:
        that_day = usual[usual.isin(whole[whole.index == day.day_of_week])]
        return that_day if len(that_day) else usual

    following = _open_days(recent, 30 + 7 * math.ceil(count / len(usual)), calendar)
    every = pd.DatetimeIndex(np.concatenate([x + times_on(x) for x in (days[-1], *following)]))
    return every[every > recent[-1]]


def _days(days: pd.DatetimeIndex, _: pd.Timedelta, count: int, calendar: str | None) -> pd.Index:
    return _open_days(days, 30 + 7 * count, calendar)


def _weeks(
    days: pd.DatetimeIndex, step: pd.Timedelta, count: int, calendar: str | None
) -> pd.Index:
    weeks = round(step / (7 * _DAY))
    if abs(step - 7 * weeks * _DAY) > _DAY / 2:
        return pd.date_range(days[-1] + step.round("D"), periods=count, freq=step.round("D"))
    # A holiday may have moved the last row off the usual day of the week.
    weekday = np.bincount(days.day_of_week).argmax()
    last = days[-1] + ((weekday - days[-1].day_of_week + 3) % 7 - 3) * _DAY
    ahead = pd.date_range(last, periods=count + 1, freq=7 * weeks * _DAY)[1:]
    return _onto_sessions(ahead, -1, calendar) if weekday in _WEEKDAYS else ahead


def _months(
    days: pd.DatetimeIndex, step: pd.Timedelta, count: int, calendar: str | None
) -> pd.Index:
    months = round(step / (30.4 * _DAY)) * np.arange(1, count + 1)
    starts = pd.DatetimeIndex([days[-1].replace(day=1) + pd.DateOffset(months=n) for n in months])
    past = days[:-1] if len(days) > 2 else days  # the last may be a month that is not over
    at_ends = (past.days_in_month - past.day <= 4).all()
    if not at_ends and not (past.day <= 5).all():
        return pd.DatetimeIndex([days[-1] + pd.DateOffset(months=n) for n in months])
    ahead = starts + pd.offsets.MonthEnd(0) if at_ends else starts
    if (past.day == (past.days_in_month if at_ends else 1)).all():
        return ahead
    weekday = pd.offsets.BDay().rollback if at_ends else pd.offsets.BDay().rollforward
    return _onto_sessions(ahead.map(weekday), -1 if at_ends else 1, calendar)


def _onto_sessions(days: pd.DatetimeIndex, direction: int, calendar: str | None) -> pd.Index:
    """The `days`, with each holiday moved to the session before it, or after it."""
    if calendar is None:
        return days
    sessions = _sessions(calendar, days[0] - 14 * _DAY, days[-1] + 14 * _DAY)
    days = days[days <= sessions[-1]]
    return sessions[sessions.get_indexer(days, method="ffill" if direction < 0 else "bfill")]
