"""A book's one calendar, which does not depend on how much of each position is held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ...errors import InputError, listed
from ..calendars import check_calendar, sessions, trades_at_weekends
from ..dates import period_of, select_dates, show, step_in_days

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
            periods = {"own": period_of(index[-_RECENT:]), "usual": period_of(finest[-_RECENT:])}
            found.doubts.append(Doubt("priced_seldom", names=names, **periods))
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
            + rest * bool(merged)
        )
    if last < len(days) - 1:
        found.doubts.append(Doubt("book_ends_early", last=show(days[last]), latest=show(days[-1])))
    return days[kept]
