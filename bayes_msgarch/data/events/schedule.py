"""One series' events: the returns that each of them moves, and any that are missing or misdated."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...doubts.doubt import Doubt, warn
from ...errors import InputError, listed
from ..calendars import likely_holidays, trades_at_weekends, usual_close
from ..dates import show, step_in_days, wall_clock
from ..reading import vocabulary
from ..reading.names import Names
from .columns import AFTER, BEFORE
from .reading import as_events, kind_name, kinds_in

MEMBERS, SOURCE = "members", "source"  # among the attrs of a book's returns, and of a file's
_CLOSE = pd.Timedelta(hours=16)  # without a calendar
_DAY = pd.Timedelta(days=1)
_NAMELESS = {"", "0", "data", "series", "value", "values", "stock", "r", "y"}

_USUAL_GAPS = {"earnings": np.timedelta64(91, "D")}  # where too few dates show it
_LATE, _DUE = 1.7, 0.8  # of the usual gap
_REGULAR = 0.5  # the gaps' interquartile range, as a share of their median
_RECENT_EVENTS = 12
_NEIGHBOURS = 41  # returns, of which the usual size is taken
_JUMP = 2.0  # times that size
_CHANCE = 0.01


@dataclass(frozen=True, eq=False)
class Schedule:
    """The events of a series, or of a book's members.

    The table has each event's `date`, `kind` and `member`, which are empty if they were not given.
    It moves the first return at or after `first`, that at or after `last`, and any between.
    """

    table: pd.DataFrame
    name: str = ""  # the series' own, as the events spell it
    # For a book: the share of its variance that each member's own moves make up.
    members: tuple[tuple[str, float], ...] = ()
    kinds: tuple[str, ...] = ()  # those that a model expects, once it has chosen
    default_kind: str = ""  # of the events without one, if no model says

    @classmethod
    def check(cls, events: Any, returns: Any, index: pd.Index, calendar: str | None) -> Schedule:
        """The user's events for these returns, which are known by their name and attrs."""
        attrs = getattr(returns, "attrs", {})
        members = tuple(json.loads(attrs.get(MEMBERS, "{}")).items())
        labels = [getattr(returns, "name", None), attrs.get(SOURCE)]
        names = [str(x) for x in labels if x is not None]
        if isinstance(events, str | os.PathLike) and not members:
            own = pd.Series(np.ravel(returns), index)
            events = as_events(events, moves=lambda: dict.fromkeys(names or [""], own))
        return cls._of(events, names, members, index, calendar)

    @classmethod
    def _of(
        cls,
        events: Any,
        labels: list[str],
        members: tuple[tuple[str, float], ...],
        index: pd.Index,
        calendar: str | None,
    ) -> Schedule:
        all_events = as_events(events, getattr(index, "tz", None))
        names = (
            all_events["name"]
            if "name" in all_events
            else pd.Series(None, all_events.index, object)
        )
        distinct = [x for x in names.unique().tolist() if isinstance(x, str)]
        listed_names = Names(distinct)
        name = "" if members else _series_name(labels, distinct)
        held = Names(member for member, _ in members)
        owners = {x: y for y, _ in members for x in listed_names.standing_for(y, held)}
        relevant = names.isna() | names.isin([*owners, name])
        table = _with_spans(all_events[relevant], index, calendar)
        table["member"] = [owners.get(x, "") for x in names[relevant]]
        return cls(
            table.reset_index(drop=True),
            name,
            members,
            (),
            kinds_in(all_events.drop(columns="kind", errors="ignore"))[0],
        )

    @property
    def usual_kinds(self) -> tuple[str, ...]:
        """The kinds for a model that the user has not chosen."""
        return tuple(sorted({kind or self.default_kind for kind, _ in self.groups}))

    def equals(self, other: Schedule) -> bool:
        return self.table.to_numpy().tolist() == other.table.to_numpy().tolist()

    def of_kinds(self, kinds: Sequence[str]) -> Schedule:
        """The events of a model's `kinds`. Those without a kind are of its only one."""
        if tuple(kinds) == self.kinds:
            return self
        spelt = {kind_name(x): x for x in kinds}
        if len(kinds) == 1:
            spelt[""] = kinds[0]
        elif len({kind for kind, _ in self.groups}) > 1 and self.default_kind in kinds:
            spelt[""] = self.default_kind
        elif (self.table["kind"] == "").any():
            raise InputError(
                f"The model has the kinds {listed(list(kinds))}, so each event needs a kind. Add "
                "a column called kind."
            )
        table = self.table.assign(kind=[spelt.get(kind_name(x)) for x in self.table["kind"]])
        return replace(self, table=table.dropna().reset_index(drop=True), kinds=tuple(kinds))

    def renewed(self, events: Any, index: pd.Index, calendar: str | None) -> Schedule:
        """This schedule under a newer calendar, which need not repeat the past.

        For each kind and member that it lists, it replaces all that is still to come, and all from
        its own first date on. An event less than half a usual gap before that date has moved.
        """
        new = self._of(events, [self.name], self.members, index, calendar).of_kinds(self.kinds)
        outdated = pd.Series(False, self.table.index)
        for (kind, member), rows in new.table.groupby(["kind", "member"]):
            old = self.table[(self.table["kind"] == kind) & (self.table["member"] == member)]
            dates = old["date"].drop_duplicates()
            start = rows["date"].min()
            if len(dates) > 1:
                start -= dates.diff().median() / 2
            outdated[old.index] = (old["date"] >= start) | (old["first"] > _labels(index)[-1])
        parts = [x for x in (self.table[~outdated], new.table) if len(x)] or [self.table]
        table = pd.concat(parts).sort_values(["date", "kind", "member"], kind="stable")
        return replace(self, table=table.reset_index(drop=True), name=self.name or new.name)

    @cached_property
    def groups(self) -> dict[tuple[str, str], np.ndarray]:
        """The lines of the table, by kind and member."""
        lines: dict[tuple[str, str], list[int]] = {}
        for line, key in enumerate(
            zip(self.table["kind"].tolist(), self.table["member"].tolist(), strict=True)
        ):
            lines.setdefault(key, []).append(line)
        return {key: np.array(x) for key, x in lines.items()}

    @cached_property
    def spans(self) -> np.ndarray:
        """Each event's `first` and `last` moment."""
        return np.array([self.table[x].to_numpy() for x in ("first", "last")])

    def moved(self, index: pd.Index) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
        """For each kind and member: the rows of the `index` that it moves, and each one's line."""
        first, last = _labels(index).searchsorted(self.spans) - 1
        first, last = np.maximum(first, 0), np.minimum(last, len(index) - 1)
        for (kind, member), lines in self.groups.items():
            counts = np.maximum(last[lines] - first[lines] + 1, 0)
            steps = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            rows, places = np.unique(first[lines].repeat(counts) + steps, return_index=True)
            yield kind, member, rows, lines.repeat(counts)[places]

    def marks(self, index: pd.Index) -> np.ndarray:
        """Which returns any of the events moves."""
        marked = np.zeros(len(index), dtype=bool)
        for _, _, rows, _ in self.moved(index):
            marked[rows] = True
        return marked

    def weights(self, index: pd.Index) -> np.ndarray:
        """Over return and kind: 1 for an event of the series, and a member's share for its own."""
        weights = np.zeros((len(index), len(self.kinds)))
        shares = {"": 1.0, **dict(self.members)}
        for kind, member, rows, _ in self.moved(index):
            weights[rows, self.kinds.index(kind)] += shares[member]
        return weights

    def in_words(self, index: pd.Index, start: int) -> list[tuple[int, str]]:
        """The events that move the returns from the row `start` on, each with its first row."""
        named = []
        for kind, member, rows, lines in self.moved(index):
            later = rows >= start
            firsts = np.unique(lines[later], return_index=True)[1]
            what = _of_member(kind.replace("_", " ") or "an event", member)
            named += [(int(x) - start, f"{what} on {show(index[x])}") for x in rows[later][firsts]]
        return sorted(named)


def _of_member(what: str, member: str) -> str:
    return f"{what} of {member}" if member else what


def _labels(index: pd.Index) -> np.ndarray:
    """The returns' times, after that of the price from which the first return starts."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.r_[index[0] - 1, index.to_numpy()]
    clock = pd.DatetimeIndex(wall_clock(index))
    step = step_in_days(index[-250:])
    times = clock.to_numpy().astype("M8[D]" if step >= 1 else "M8[us]").astype("M8[us]")
    before = np.median(np.diff(times[-60:]))
    if step == 1 and clock[0].day_of_week == 0 and not trades_at_weekends(index):
        before *= 3
    # An hour on the clock comes twice each autumn.
    return np.maximum.accumulate(np.r_[times[0] - before, times])


def _series_name(labels: list[str], names: list[str]) -> str:
    """The series' name as the events spell it. One without a name takes the only one there is."""
    known = Names(names)
    for label in labels:
        if len(matches := known.standing_for(label)) == 1:
            return matches[0]
    telling = [x for x in labels if not _is_nameless(x)]
    if len(names) == 1 and all(
        vocabulary.fold(names[0]) in vocabulary.words_in(x) for x in telling
    ):
        return names[0]
    if names and not telling:
        raise InputError(
            f"The events are those of {listed(names, 3)}, and the returns have no such name. Name "
            f"them, as in returns.rename({names[0]!r}), or name their file after the series."
        )
    return telling[0] if telling else ""


def _is_nameless(label: str) -> bool:
    return vocabulary.fold(label) in _NAMELESS or vocabulary.rank(label) != vocabulary.UNKNOWN


def _with_spans(events: pd.DataFrame, index: pd.Index, calendar: str | None) -> pd.DataFrame:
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
    timed = time.notna() & ~time.isin([BEFORE, AFTER])
    first = date.where(time != AFTER, date + day)
    if timed.any():
        clock = pd.to_timedelta((time[timed] + ":00").astype(str))
        if intraday:
            first[timed] += clock
        else:
            first[timed] += day * (clock >= _close_of(index, calendar)).astype(int)
    last = first.where(time.notna(), date + day)
    if unknown := [show(x) for x in date[time.isna()]]:
        warn([Doubt("event_time_unknown", days=unknown)])
    kind = events["kind"].fillna("").astype(object) if "kind" in events else ""
    return pd.DataFrame({"date": date, "first": first, "last": last, "kind": kind})


def _close_of(index: pd.Index, calendar: str | None) -> pd.Timedelta:
    if calendar is not None:
        return usual_close(calendar, index[-1].tz_localize(None).normalize())
    return _DAY if trades_at_weekends(index) else _CLOSE


def _rhythms(schedule: Schedule) -> Iterator[tuple[str, pd.Index, Any]]:
    """For each kind and member: its name in words, its dates, and how far apart those may be."""
    all_dates = schedule.table["date"].to_numpy()
    for (kind, member), lines in schedule.groups.items():
        dates = np.unique(all_dates[lines])
        gaps = np.sort(np.diff(dates))
        usual = _USUAL_GAPS.get(kind) if dates.dtype.kind == "M" else None
        if len(gaps) >= 3:
            low, median, high = gaps[[len(gaps) // 4, len(gaps) // 2, 3 * len(gaps) // 4]]
            usual = median if high - low <= _REGULAR * median else usual or gaps[-1]
        yield _of_member(kind or "events", member), pd.Index(dates), usual


def sample_doubts(schedule: Schedule, returns: pd.Series) -> list[Doubt]:
    """Doubts about events that a calendar lacks or misdates, which would pass for quiet days."""
    start, end = pd.Index(wall_clock(returns.index))[[0, -1]]
    present = {kind for kind, _ in schedule.groups}
    if schedule.kinds:
        absent = [x for x in schedule.kinds if x not in present]
    else:
        absent = [] if present else ["events"]
    doubts = [Doubt("no_events", kind=x, name=schedule.name or "this series") for x in absent]
    for what, dates, usual in _rhythms(schedule):
        if usual is None:
            spans = [(start, end)] if dates[0] > end else []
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
        event_rows = rows[exact[lines] & (rows > 0) & (rows < len(returns) - 1)]
        if member or not len(event_rows):  # a book's returns say little of one member's
            continue
        # A firm may have changed its habit.
        for days, shift in itertools.product((event_rows, event_rows[-_RECENT_EVENTS:]), (1, -1)):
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
        extended = pd.Index(wall_clock(index)).append(ahead)
        holidays = ahead[:-1][likely_holidays(index, ahead[:-1].normalize())]
        if len(holidays) and (beyond := schedule.in_words(extended, len(extended) - 1)):
            doubts.append(Doubt("event_after_holiday", event=beyond[0][1], day=show(holidays[0])))
    return doubts
