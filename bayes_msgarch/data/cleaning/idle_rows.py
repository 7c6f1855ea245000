"""The rows on which nothing was traded: filled days, frozen prices and a live quote."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..dates import step_in_days, wall_clock
from ..exchanges import exchange_of

FILLED_DAYS, FROZEN, LIVE = "filled_days", "frozen_prices", "second_return"
_NEARLY_ALWAYS = 0.9
_FEWEST_IN_A_RUN, _FEWEST_AT_THE_END = 5, 3
_BY_CHANCE = 1e-4  # that so many equal returns follow each other
_LATELY = 20  # returns
_AROUND = 120  # returns on each side of a run, which show how often the price stands still


def stretches(marked: np.ndarray) -> np.ndarray:
    """The first row of each run of marks, and the row after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def filled_days(returns: pd.Series) -> np.ndarray:
    """The weekends and holidays over which a price was carried, or interpolated."""
    values, index = returns.to_numpy(), returns.index
    filled = np.zeros(len(values), dtype=bool)
    if not isinstance(index, pd.DatetimeIndex) or len(values) < 20:
        return filled
    days = wall_clock(index).astype("M8[D]")
    weekdays = (days.astype(np.int64) + 3) % 7
    is_zero = values == 0
    if not (is_zero.any() or (weekdays > 4).any()) or step_in_days(index[-250:]) > 1:
        return filled

    rows = np.bincount(weekdays, minlength=7)
    is_shut = np.bincount(weekdays, is_zero, 7) >= _NEARLY_ALWAYS * np.maximum(rows, 1)
    is_shut[:5] &= rows[:5] >= 8
    sundays = np.flatnonzero(weekdays[1:] == 6) + 1
    if len(sundays) >= 4 and step_in_days(index[-250:]) == 1:
        repeats = np.isclose(values[sundays], values[sundays - 1], rtol=0.1, atol=0)
        is_shut[5:] |= repeats.mean() >= _NEARLY_ALWAYS
    if is_zero[~is_shut[weekdays]].mean() > 0.5 if not is_shut[weekdays].all() else True:
        return filled  # it hardly moves on any day
    is_idle = is_zero | np.isclose(values, np.r_[values[1:], 0], rtol=0.1, atol=0)
    filled = is_shut[weekdays] & is_idle

    exchange = exchange_of(days[~filled], is_zero[~filled])
    if exchange is not None:
        holidays = exchange.is_shut(days) & (weekdays < 5) & is_zero
        if not (filled.any() or holidays.sum() >= max(len(values) / 150, 3)):
            holidays[:-_LATELY] = False  # a stray one long ago changes nothing
        filled |= holidays
    return filled


def frozen_rows(values: np.ndarray, was_traded: np.ndarray | None) -> np.ndarray:
    """The runs of equal returns that chance cannot explain. `was_traded` is known from ranges."""
    frozen = np.zeros(len(values), dtype=bool)
    is_still = values == 0
    if was_traded is not None and was_traded[-_AROUND:].mean() > _NEARLY_ALWAYS:
        is_still &= ~was_traded
        for first, stop in stretches(is_still)[-1:]:
            frozen[first:stop] = stop == len(values)
    # A price that was interpolated gives the same return day after day.
    repeats = np.abs(values - np.r_[values[1:], np.nan]) < 1e-9 * np.abs(values)
    for marked in (is_still, repeats):
        runs = stretches(marked)
        for first, stop in runs[runs[:, 1] - runs[:, 0] >= _FEWEST_AT_THE_END]:
            around = np.r_[marked[max(first - _AROUND, 0) : first], marked[stop : stop + _AROUND]]
            chance = (around.sum() + 1) / (len(around) + 2)
            if stop == len(values):
                frozen[first:stop] |= chance ** (stop - first) < 10 * _BY_CHANCE
            elif stop - first >= _FEWEST_IN_A_RUN:
                frozen[first:stop] |= chance ** (stop - first) < _BY_CHANCE / 100
    return frozen


def second_rows(index: pd.Index) -> np.ndarray:
    """The rows that repeat the day of the row before, or at the very end its week or its month."""
    repeats = np.zeros(len(index), dtype=bool)
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 10:
        return repeats
    days = wall_clock(index).astype("M8[D]")
    repeats[1:] = days[1:] == days[:-1]
    if repeats.sum() > max(1, len(days) / 5):  # they are bars within the day
        return np.zeros(len(index), dtype=bool)
    gaps = np.diff(days[-10:]).astype(int)
    if 6 <= np.median(gaps) <= 8:
        weeks = (days[-3:].astype(np.int64) + 3) // 7
        repeats[-1] = weeks[0] < weeks[1] == weeks[2] and gaps[-1] < 5
    elif 27 <= np.median(gaps) <= 33:
        months = days[-3:].astype("M8[M]")
        repeats[-1] = months[0] < months[1] == months[2] and days[-2] - months[1] < 5
    return repeats
