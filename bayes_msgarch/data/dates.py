"""The index of a series (dates, or whole numbers where there are none), and how long a step is."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

# The usual gaps between dates, in calendar days, and the trading days in each.
_TRADING_DAYS = {1: 1, 2: 2, 4: 3, 7: 5, 14: 10, 30: 21, 61: 42, 91: 63, 183: 126, 365: 252}
DAY = "day"
_PERIODS: dict[float, str] = {1: DAY, 5: "week", 21: "month", 63: "quarter", 252: "year"}


def show(label: Any) -> str:
    """A date or position, as an error message names it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return f"position {label}"


def check_index(index: pd.Index, what: str) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        index = pd.DatetimeIndex(index.astype(object), name=index.name)
    if pd.api.types.is_integer_dtype(index) and not index.hasnans:
        index = pd.Index(index.to_numpy(dtype=np.int64), name=index.name)
    elif not isinstance(index, pd.DatetimeIndex):
        index = _parse_dates(index, what)
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise InputError(f"The {what} have no date in row {row}. Fill it in, or drop the row.")
    if index.has_duplicates:
        raise InputError(
            f"The {what} have duplicate dates, first {show(index[index.duplicated()][0])}. "
            "Keep one row for each date."
        )
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise InputError(
            f"The {what} are not sorted oldest first: {show(index[row + 1])} follows "
            f"{show(index[row])}. Sort the prices by date, with sort_index(), before taking "
            "returns."
        )
    return index


def _parse_dates(index: pd.Index, what: str) -> pd.DatetimeIndex:
    if index.inferred_type in ("string", "date", "datetime", "empty"):
        try:
            # Only ISO dates: any other spelling could swap day and month unseen.
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            with contextlib.suppress(ValueError):  # offsets from UTC differ across a clock change
                if index.astype(str).str.contains(r"[+-]\d\d:?\d\d$").all():
                    return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=True))
    raise InputError(
        f"The index of the {what} must hold dates or whole numbers, but it starts with "
        f"{index[0]!r}. Convert it with pd.to_datetime, or drop it with reset_index(drop=True)."
    )


def wall_clock(index: pd.Index) -> np.ndarray:
    """An index's labels without their time zone, since xarray has none."""
    is_zoned = getattr(index, "tz", None) is not None
    return index.tz_localize(None).to_numpy() if is_zoned else index.to_numpy(copy=True)


def is_daily(index: pd.Index) -> bool:
    """Whether a day has one row as a rule. A live quote beside a close does not change that."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    per_day = np.unique(wall_clock(index.unique()).astype("M8[D]"), return_counts=True)[1]
    crowded = int((per_day > 1).sum())
    return crowded < len(per_day) / 2 and crowded <= max(1, len(per_day) / 4)


def select_dates(series: pd.Series, start: str | None, end: str | None) -> pd.Series:
    """The series from `start` to `end`, both included. A year or a month means all its days."""
    if not isinstance(series.index, pd.DatetimeIndex) and (start or end):
        raise InputError("The data have no dates, so leave start and end out.")
    for text in (start, end):
        iso = text is None or re.fullmatch(r"\d{4}(-\d\d){0,2}", text)
        if not iso or (text and pd.isna(pd.to_datetime(text, format="ISO8601", errors="coerce"))):
            raise InputError(f"{text!r} is not a date. Write it as 2020-01-31, 2020-01 or 2020.")
    selected = series.loc[start:end]
    if selected.empty:
        raise InputError(
            f"No returns lie between {start or 'the start'} and {end or 'the end'}. The data run "
            f"from {show(series.index[0])} to {show(series.index[-1])}."
        )
    return selected


def step_in_days(index: pd.Index) -> float:
    """A step's length in trading days: 1 daily or undated, 5 weekly, 21 monthly, 1/7 at 7 a day.

    It is rounded to the usual frequencies, so that holidays and short sessions do not change it
    from one window of a series to the next.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return 1.0
    days = wall_clock(index).astype("datetime64[D]").view(np.int64)
    dates, counts = np.unique(days, return_counts=True)
    whole = counts[1:-1] if len(counts) > 2 else counts  # a window may cut its first and last day
    bars = np.sort(whole)[len(whole) // 2]
    if bars > 1:
        return 1 / float(f"{bars:.2g}")
    gap = np.sort(np.diff(dates))[(len(dates) - 2) // 2]
    return float(_TRADING_DAYS[min(_TRADING_DAYS, key=lambda usual: abs(np.log(gap / usual)))])


def period_of(index: pd.Index) -> str:
    """The word for one step of a series, such as day or week."""
    step = step_in_days(index)
    return "bar" if step < 1 else _PERIODS.get(step, "period")
