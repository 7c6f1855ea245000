"""Trading days and the dates that follow a series: by its rhythm, or by an exchange's calendar."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from .dates import is_daily, wall_clock
from .exchanges import Exchange, exchange_of

LONGEST_HOLIDAY = 7  # in missing returns
_DAY = pd.Timedelta(days=1)
_MOSTLY = 0.8  # a long holiday can move the odd month's row by a week
_WEEKDAYS = (0, 1, 2, 3, 4)

_INSIDE = 0.98  # the share of the bars that must lie in the sessions, for those to explain them


def _open_days(recent: pd.DatetimeIndex, span: int, calendar: str | None) -> pd.DatetimeIndex:
    """The days with trading among the `span` after the last of the `recent`."""
    first = recent[-1].normalize() + _DAY
    if calendar is not None:
        return sessions(calendar, first, first + span * _DAY)
    days = pd.date_range(first, periods=span)
    return days[_working_week(recent)[days.day_of_week]]


def _working_week(recent: pd.DatetimeIndex) -> np.ndarray:
    """Which days from Monday on have trading. One stray row makes no trading day."""
    seen = np.bincount(recent.normalize().unique().day_of_week, minlength=7)
    return (seen > 0.4 * seen.max()) | ((seen.sum() < 14) & np.isin(range(7), _WEEKDAYS))


def trades_at_weekends(index: pd.Index) -> bool:
    if not isinstance(index, pd.DatetimeIndex):
        return False
    return bool(_working_week(index[index > index[-1] - 90 * _DAY]).all())


def likely_holidays(index: pd.DatetimeIndex, dates: pd.Index) -> np.ndarray:
    """Which of the later `dates` had no trading a year before, by date or by day of the week."""
    days = index.tz_localize(None).normalize()
    week = _working_week(days[-60:])
    earlier = [dates - x for x in (364 * _DAY, 371 * _DAY, pd.DateOffset(years=1))]
    return np.any([(x > days[0]) & week[x.day_of_week] & ~x.isin(days) for x in earlier], axis=0)


def missing_steps(
    index: pd.DatetimeIndex, like: pd.DatetimeIndex, calendar: str | None
) -> np.ndarray:
    """The trading days, or the weeks or months, that each gap lacks at the rhythm of `like`."""
    days = index.tz_localize(None).normalize()
    if (step := typical_step(like[-60:])) >= 5 * _DAY:
        return np.round((days[1:] - days[:-1]) / step).to_numpy() - 1
    if calendar is not None:
        open_days = sessions(calendar, days[0], days[-1])
        return open_days.searchsorted(days[1:]) - open_days.searchsorted(days[:-1], "right")
    dates = days.to_numpy().astype("datetime64[D]")
    week = _working_week(like[like > like[-1] - 90 * _DAY])
    holidays = dates[:0]
    if (exchange := exchange_of(wall_clock(like))) is not None:
        holidays = np.arange(dates[0], dates[-1])
        holidays = holidays[exchange.is_shut(holidays)]
    return np.maximum(
        np.busday_count(dates[:-1] + np.timedelta64(1, "D"), dates[1:], week.tolist(), holidays), 0
    )


def typical_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    return (
        pd.Timedelta(int(np.median(np.diff(index.asi8))), index.unit) if len(index) > 1 else pd.NaT
    )


def dates_ahead(index: pd.Index, count: int, calendar: str | None = None) -> pd.Index:
    """The next dates, in the index's time zone.

    Without a `calendar`, they skip the holidays of the exchange that the earlier ones show.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(index[-1] + np.arange(1, count + 1))
    recent = index[-60:] if is_daily(index) else index[index > index[-1] - 28 * _DAY]
    find = _dates_after if recent.tz is None else _dates_after.__wrapped__  # not all zones hash
    packed = (recent.asi8.tobytes(), np.dtype(f"M8[{recent.unit}]"), recent.tz)
    step = typical_step(index[-60:])
    exchange = None if calendar or step >= 5 * _DAY else exchange_of(wall_clock(index))
    if exchange is None:
        return find(*packed, step, count, calendar).copy()
    spare = count + 12
    while len(ahead := _trading(find(*packed, step, spare, None), exchange)) < count:
        spare *= 2
    return ahead[:count]


def _trading(dates: pd.Index, exchange: Exchange) -> pd.Index:
    return dates[~exchange.is_shut(wall_clock(dates))]


@lru_cache(maxsize=32)  # a desk's series share their last dates
def _dates_after(
    packed: bytes, kind: np.dtype, zone: Any, step: pd.Timedelta, count: int, calendar: str | None
) -> pd.Index:
    recent = pd.DatetimeIndex(np.frombuffer(packed, kind))
    recent = recent.tz_localize("UTC").tz_convert(zone) if zone else recent
    clock = recent.tz_localize(None)
    if step < 0.8 * _DAY and _runs_all_hours(recent, step, calendar):
        return pd.date_range(recent[-1] + step, periods=count, freq=step)
    if step < 0.8 * _DAY and calendar is not None:
        span = 30 + 7 * math.ceil(count * recent.normalize().nunique() / len(recent))
        if (bars := bars_ahead(recent, span, calendar)) is not None:
            return bars[:count]
    if step < 0.8 * _DAY:
        ahead = _within_sessions(clock, count, calendar)
    else:
        hour = pd.Series(clock - clock.normalize()).mode().iloc[0]
        days = clock.normalize()
        if step < 5 * _DAY:
            ahead = _open_days(days, 30 + 7 * count, calendar) + hour
        elif step < 27 * _DAY:
            ahead = _weeks_ahead(days, step, count, calendar) + hour
        else:
            ahead = _months_ahead(days, step, count, calendar) + hour
    ahead = ahead[:count]
    return ahead.tz_localize(zone, np.ones(count, dtype=bool), "shift_forward")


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
    bars = pd.DatetimeIndex(np.concatenate([x + times_on(x) for x in (days[-1], *following)]))
    return bars[bars > recent[-1]]


def _weeks_ahead(
    days: pd.DatetimeIndex, step: pd.Timedelta, count: int, calendar: str | None
) -> pd.Index:
    weeks = round(step / (7 * _DAY))
    if abs(step - 7 * weeks * _DAY) > _DAY / 2:
        return pd.date_range(days[-1] + step.round("D"), periods=count, freq=step.round("D"))
    # A holiday may have moved the last row off the usual day of the week.
    weekday = int(np.bincount(days.day_of_week).argmax())
    last = days[-1] + ((weekday - days[-1].day_of_week + 3) % 7 - 3) * _DAY
    ahead = pd.date_range(last, periods=count + 1, freq=7 * weeks * _DAY)[1:]
    return _onto_sessions(ahead, -1, calendar) if _trades_on(weekday, last, calendar) else ahead


def _trades_on(weekday: int, day: pd.Timestamp, calendar: str | None) -> bool:
    return calendar is not None and weekday in sessions(calendar, day - 28 * _DAY, day).day_of_week


def _months_ahead(
    days: pd.DatetimeIndex, step: pd.Timedelta, count: int, calendar: str | None
) -> pd.Index:
    months = round(step / (30.4 * _DAY)) * np.arange(1, count + 1)
    starts = pd.DatetimeIndex([days[-1].replace(day=1) + pd.DateOffset(months=n) for n in months])
    past = days[:-1] if len(days) > 2 else days  # the last may be a month that is not over
    at_ends = np.mean(past.days_in_month - past.day <= 4) > _MOSTLY
    if not at_ends and np.mean(past.day <= 5) <= _MOSTLY:
        return pd.DatetimeIndex([days[-1] + pd.DateOffset(months=n) for n in months])
    ahead = starts + pd.offsets.MonthEnd(0) if at_ends else starts
    if (past.day == (past.days_in_month if at_ends else 1)).all():
        return ahead
    if calendar is not None:
        return _onto_sessions(ahead, -1 if at_ends else 1, calendar)
    return ahead.map(pd.offsets.BDay().rollback if at_ends else pd.offsets.BDay().rollforward)


def _onto_sessions(days: pd.DatetimeIndex, direction: int, calendar: str | None) -> pd.Index:
    """The `days`, with each holiday moved to the session before it, or after it."""
    assert calendar is not None
    open_days = sessions(calendar, days[0] - 14 * _DAY, days[-1] + 14 * _DAY)
    return open_days[open_days.get_indexer(days, method="ffill" if direction < 0 else "bfill")]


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
    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if not isinstance(name, str) or name.upper() not in names:
        raise unknown("calendar", name, exchange_calendars.get_calendar_names(False))
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The returns have no dates, so leave calendar out.")
    last = index[-1].tz_localize(None).normalize()
    sessions(names[name.upper()], last, last)  # a calendar may not reach back that far
    return names[name.upper()]


@lru_cache(maxsize=16)
def last_known_day(name: str) -> pd.Timestamp | None:
    """Some exchanges publish their holidays only a year ahead."""
    import exchange_calendars

    return type(exchange_calendars.get_calendar(name)).bound_max()


def within_calendar(name: str | None, day: pd.Timestamp) -> bool:
    if name is None:
        return False
    return (end := last_known_day(name)) is None or day.tz_localize(None) < end + _DAY


@lru_cache(maxsize=16)
def _schedule(name: str, first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DataFrame, Any]:
    """Each session's open and close on the exchange's own clock, and that clock's time zone.

    Past the calendar's end, every day of the week that had sessions has its usual one.
    """
    import exchange_calendars

    end = min(last_known_day(name) or last, last)
    start = min(first, end) - (14 if end == last else 100) * _DAY
    try:
        calendar = exchange_calendars.get_calendar(name, start, end)
    except (ValueError, exchange_calendars.errors.CalendarError) as error:
        raise InputError(f"The calendar {name} cannot serve: {error} Leave it out.") from None
    times = calendar.schedule.apply(lambda x: x.dt.tz_convert(calendar.tz).dt.tz_localize(None))
    times = times[["open", "close"]]
    if end < last:
        recent = times[times.index > end - 100 * _DAY]
        hours = recent.apply(lambda x: x - x.index).groupby(recent.index.day_of_week).median()
        later = pd.date_range(end + _DAY, last)
        later = later[later.day_of_week.isin(hours.index)]
        times = pd.concat(
            [times, hours.loc[later.day_of_week].set_axis(later).apply(lambda x: x + later)]
        )
    return times, calendar.tz


def sessions(name: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
    days = _schedule(name, first, last)[0].index
    return days[days >= first]


def bars_ahead(recent: pd.DatetimeIndex, days: int, name: str) -> pd.DatetimeIndex | None:
    """The times of the bars in the next `days`, or None if the sessions do not hold the `recent`.

    They keep the recent times of day, within each session's own hours. Times without a zone are
    taken to be the exchange's.
    """
    first, last = recent[[0, -1]].tz_localize(None).normalize()
    times, zone = _schedule(name, first, last + days * _DAY)
    opens, closes = pd.DatetimeIndex(times["open"]), pd.DatetimeIndex(times["close"])
    clock = recent if recent.tz is None else recent.tz_convert(zone).tz_localize(None)
    # A bar is dated by its start or by its end. Where sessions adjoin, only the week's edges tell.
    at_opens, at_closes = (
        clock.isin(x.difference(y)).any() for x, y in ((opens, closes), (closes, opens))
    )

    def inside(bars: pd.DatetimeIndex) -> np.ndarray:
        begun = opens.searchsorted(bars, "right" if at_opens or not at_closes else "left")
        return begun > closes.searchsorted(bars, "left" if at_closes else "right")

    if inside(clock).mean() < _INSIDE:
        return None
    seen = pd.Series(clock - clock.normalize()).value_counts()
    usual = seen.index[seen > 0.4 * seen.max()].to_numpy()
    dates = pd.date_range(clock[-1].normalize(), periods=days).to_numpy()
    bars = pd.DatetimeIndex(np.sort((dates[:, None] + usual).ravel()))
    bars = bars[inside(bars)].union(closes) if at_closes else bars[inside(bars)]
    bars = bars[bars > clock[-1]]
    if recent.tz is None:
        return bars
    return bars.tz_localize(zone, np.ones(len(bars), dtype=bool), "shift_forward").tz_convert(
        recent.tz
    )
