"""How long one step of a series lasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

# The usual gaps between dates, in calendar days, and the trading days in each.
_TRADING_DAYS = {1: 1, 2: 2, 4: 3, 7: 5, 14: 10, 30: 21, 61: 42, 91: 63, 183: 126, 365: 252}
DAY = "day"
_PERIODS: dict[float, str] = {1: DAY, 5: "week", 21: "month", 63: "quarter", 252: "year"}


def step_in_days(index: pd.Index) -> float:
    """A step's length in trading days: 1 daily or undated, 5 weekly, 21 monthly, 1/7 at 7 a day.

    It is rounded to the usual frequencies, so that holidays and short sessions do not change it
    from one window of a series to the next.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return 1.0
    local = index.tz_localize(None).to_numpy()
    dates, counts = np.unique(local.astype("datetime64[D]"), return_counts=True)
    whole = counts[1:-1] if len(counts) > 2 else counts  # a window may cut its first and last day
    bars = np.quantile(whole, 0.5, method="higher")
    if bars > 1:
        return 1 / float(f"{bars:.2g}")
    gap = np.quantile(np.diff(dates).astype(float), 0.5, method="lower")
    return float(_TRADING_DAYS[min(_TRADING_DAYS, key=lambda usual: abs(np.log(gap / usual)))])


def period_of(index: pd.Index) -> str:
    """The word for one step of a series, such as day or week."""
    step = step_in_days(index)
    return "bar" if step < 1 else _PERIODS.get(step, "period")
