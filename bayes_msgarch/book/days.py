"""A book's days, and its series' prices on them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..data.calendars import check_calendar, sessions, trades_at_weekends
from ..data.dates import is_daily, period_of, select_dates, show, step_in_days, wall_clock
from ..doubts.doubt import Doubt
from ..errors import InputError, listed

LONGEST_CLOSURE = 10  # of the book's days. China's new year takes up to eight.
_RECENT = 250  # prices, by which a series' frequency is told


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    excused: set[str] = field(default_factory=set)  # names whose prices may have gaps
    carried: dict[str, int] = field(default_factory=dict)  # by name: days with an old price


def book_days(
    indexes: Mapping[str, pd.Index],
    span: tuple[str | None, str | None],
    calendar: str | None,
    found: Remarks,
) -> pd.Index:
    """An exchange's sessions, or the days on which at least half of the positions have a price.

    Positions that are priced less often than the others, or at weekends too, have no say.
    """
    if len({(type(x) is pd.DatetimeIndex, not getattr(x, "tz", 0)) for x in indexes.values()}) > 1:
        raise InputError(
            "The prices cannot be matched: give dates, and time zones, for all or none."
        )
    alike: dict[bytes, list[str]] = {}  # thousands of series have few different calendars
    for name, index in indexes.items():
        alike.setdefault(np.asarray(getattr(index, "asi8", index)).tobytes(), []).append(name)
    voters = [(indexes[names[0]], names) for names in alike.values()]
    steps = [step_in_days(index[-_RECENT:]) for index, _ in voters]
    finest = voters[int(np.argmin(steps))][0]
    for (index, names), step in zip(voters, steps, strict=True):
        if step >= 2 * min(steps):
            own, usual = (period_of(x[-_RECENT:]) for x in (index, finest))
            found.notes.append(
                f"The prices of {listed(names)} come once a {own}, and the book's once a {usual}."
            )
    voters = [x for x, step in zip(voters, steps, strict=True) if step < 2 * min(steps)]
    if on_weekdays := [x for x in voters if not trades_at_weekends(x[0])]:
        if len(on_weekdays) < len(voters):
            found.notes.append("What moves at a weekend counts towards the next trading day.")
        voters = on_weekdays
    days = voters[0][0].append([index for index, _ in voters[1:]]).unique().sort_values()
    chosen = select_dates(pd.Series(np.arange(len(days)), days), *span)
    days = days[max(chosen.iloc[0] - 1, 0) : chosen.iloc[-1] + 1]  # a return needs the day before
    if (exchange := check_calendar(calendar, days)) is not None:
        if min(steps) != 1:
            raise InputError("A book's calendar is for daily prices. Leave it out.")
        found.notes.append(f"The book's days are the sessions of {exchange}.")
        return sessions(exchange, days[0], days[-1]).rename(days.name).as_unit(days.unit)
    traded = sum(len(names) * days.isin(index) for index, names in voters)
    quoted = sum(len(names) * (days >= index[0]) for index, names in voters)
    kept = np.asarray(traded >= quoted / 2)
    last = np.flatnonzero(kept)[-1]
    if len(alike) > 1:
        merged = list(map(show, days[:last][~kept[:last]]))
        rest = f" The moves of {len(merged):,} others count towards the next ({listed(merged, 3)})."
        found.notes.append(
            "The book's days are those on which at least half of its positions have a price."
            + (rest if merged else "")
        )
    if last < len(days) - 1:
        found.doubts.append(Doubt("book_ends_early", last=show(days[last]), latest=show(days[-1])))
    return days[kept]


def on_days(name: str, prices: pd.Series, days: pd.Index, found: Remarks) -> np.ndarray:
    """The last known price on each of the days. NaN before the first."""
    if prices.index.equals(days):
        return prices.to_numpy()
    if isinstance(prices.index, pd.DatetimeIndex) != isinstance(days, pd.DatetimeIndex):
        raise InputError(f"{name} cannot be matched with the others: give dates for all or none.")
    rows = prices.index.searchsorted(days, side="right") - 1
    fresh = np.diff(rows, prepend=-1) > 0
    positions = np.arange(len(days))
    ages = np.where(rows >= 0, positions - np.maximum.accumulate(positions * fresh), 0)
    if name in found.excused:
        return np.where(rows >= 0, prices.to_numpy()[rows], np.nan)
    if count := int(np.count_nonzero(ages)):
        found.carried[name] = count
    if fresh.sum() > 1:  # a series that is priced seldom is not late until its next price is due
        usual = int(np.median(np.diff(np.flatnonzero(fresh))[-_RECENT:]))
        ages = np.maximum(ages - (usual + usual // 5 if usual > 1 else 0), 0)
    if ages[-1] > LONGEST_CLOSURE:
        raise InputError(
            f"The prices of {name} end on {show(prices.index[rows[-1]])}, and the book's on "
            f"{show(days[-1])}. Bring them up to date, remove the position, or set end (--end)."
        )
    if ages[-1]:
        found.doubts.append(Doubt("no_last_price", name=name, last=show(prices.index[rows[-1]])))
    if ages.max() > LONGEST_CLOSURE:
        last = show(days[ages.argmax()])
        found.doubts.append(Doubt("long_closure", name=name, days=ages.max(), last=last))
    return np.where(rows >= 0, prices.to_numpy()[rows], np.nan)


def clock(days: pd.Index) -> np.ndarray:
    """The calendar days since the first. Without dates, each row is one."""
    if not isinstance(days, pd.DatetimeIndex):
        return np.arange(len(days), dtype=float)
    times = wall_clock(days)
    passed = (times - times[0]) / np.timedelta64(1, "D")
    return passed.round() if is_daily(days) else passed
