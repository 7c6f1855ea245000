"""An exchange's sessions, from the optional package exchange_calendars."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown

_DAY = pd.Timedelta(days=1)
_INSIDE = 0.98  # the share of the bars that must lie in the sessions, for those to explain them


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


def usual_close(name: str, day: pd.Timestamp) -> pd.Timedelta:
    """The time of day at which the exchange closed in the weeks up to `day`."""
    closes = _schedule(name, day, day)[0]["close"]
    return pd.Timedelta((closes - closes.index).median())
