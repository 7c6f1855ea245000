"""Looks for events that a calendar lacks or misdates, which would pass for quiet days."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...doubts.doubt import Doubt
from ..calendars import likely_holidays
from ..dates import show, wall_clock
from ..frequency import step_in_days
from .schedule import Schedule

_USUAL_GAPS = {"earnings": np.timedelta64(91, "D")}  # where too few dates show it
_LATE, _DUE = 1.7, 0.8  # of the usual gap
_REGULAR = 0.5  # the gaps' interquartile range, as a share of their median
_RECENT_EVENTS = 12
_NEIGHBOURS = 41  # returns, of which the usual size is taken
_JUMP = 2.0  # times that size
_CHANCE = 0.01


def _rhythms(schedule: Schedule) -> Iterator[tuple[str, pd.Index, Any]]:
    """For each kind and member: its name in words, its dates, and how far apart those may be."""
    every = schedule.table["date"].to_numpy()
    for (kind, member), lines in schedule.groups.items():
        dates = np.unique(every[lines])
        gaps = np.sort(np.diff(dates))
        usual = _USUAL_GAPS.get(kind) if dates.dtype.kind == "M" else None
        if len(gaps) >= 3:
            low, median, high = gaps[[len(gaps) // 4, len(gaps) // 2, 3 * len(gaps) // 4]]
            usual = median if high - low <= _REGULAR * median else usual or gaps[-1]
        yield f"{kind or 'events'}{f' of {member}' * bool(member)}", pd.Index(dates), usual


def sample_doubts(schedule: Schedule, returns: pd.Series) -> list[Doubt]:
    start, end = pd.Index(wall_clock(returns.index))[[0, -1]]
    present = {kind for kind, _ in schedule.groups}
    absent = [x for x in schedule.kinds or ["events"] * (not present) if x not in present]
    doubts = [Doubt("no_events", kind=x, name=schedule.name or "this series") for x in absent]
    for what, dates, usual in _rhythms(schedule):
        if usual is None:
            spans = [(start, end)] * bool(dates[0] > end)
        else:
            edges = [start, *dates[(dates > start) & (dates < end)], end]
            spans = [(a, b) for a, b in itertools.pairwise(edges) if b - a > _LATE * usual]
        if spans:
            shown = [(show(a), show(b)) for a, b in spans]
            doubts.append(Doubt("events_missing", what=what, spans=shown))
    return doubts + list(_misdated(schedule, returns))


def _misdated(schedule: Schedule, returns: pd.Series) -> Iterator[Doubt]:
    """A doubt if the large moves keep coming a day before the events, or a day after them."""
    usual = returns.abs().rolling(_NEIGHBOURS, 1, center=True).median().to_numpy()
    sizes = returns.abs().to_numpy() / np.where(usual > 0, usual, np.inf)
    exact = schedule.spans[0] == schedule.spans[1]
    for kind, member, rows, lines in schedule.moved(returns.index):
        every = rows[exact[lines] & (rows > 0) & (rows < len(returns) - 1)]
        if member or not len(every):  # a book's returns say little of one member's
            continue
        # A firm may have changed its habit.
        for days, shift in itertools.product((every, every[-_RECENT_EVENTS:]), (1, -1)):
            count = int(np.sum(sizes[days + shift] > sizes[days]))
            unlikely = special.bdtrc(count - 1, len(days), 0.5) < _CHANCE
            # An event that calms its own day has larger moves on both sides.
            if unlikely and np.median(sizes[days + shift]) > max(
                _JUMP, np.median(sizes[days - shift])
            ):
                side = "after" if shift > 0 else "before"
                values = {"count": count, "total": len(days), "side": side}
                yield Doubt("events_misdated", kind=kind or "events", **values)
                break


def horizon_doubts(
    schedule: Schedule, index: pd.Index, ahead: pd.Index, calendar: str | None
) -> list[Doubt]:
    """Doubts about a forecast's events. `ahead` has its dates, and one more."""
    doubts = [
        Doubt("events_run_out", what=what, last=show(dates[-1]))
        for what, dates, usual in _rhythms(schedule)
        if usual is not None and ahead[-2] > dates[-1] + _DUE * usual
    ]
    if calendar is None and isinstance(index, pd.DatetimeIndex) and step_in_days(index) == 1:
        every = pd.Index(wall_clock(index)).append(ahead)
        holidays = ahead[:-1][likely_holidays(index, ahead[:-1].normalize())]
        if len(holidays) and (beyond := schedule.in_words(every, len(every) - 1)):
            doubts.append(Doubt("event_after_holiday", event=beyond[0][1], day=show(holidays[0])))
    return doubts
