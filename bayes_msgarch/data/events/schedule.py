"""One series' events, and the returns that each of them moves."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed
from ..calendars import dates_ahead, trades_at_weekends
from ..dates import show, step_in_days, wall_clock
from ..reading import vocabulary
from ..reading.names import Names
from . import habits
from .moments import with_spans
from .reading import as_events, kind_name, kinds_in

MEMBERS, SOURCE = "members", "source"  # among the attrs of a book's returns, and of a file's
EARNINGS = "earnings"
_NAMELESS = {"", "0", "data", "series", "value", "values", "stock", "r", "y"}
_AHEAD = 130  # days, within which a coming event is placed


class Moved(NamedTuple):
    """The rows that the events of one kind and member move."""

    kind: str
    member: str
    rows: np.ndarray
    lines: np.ndarray  # each row's event
    shares: np.ndarray  # each row's weight


@dataclass(frozen=True, eq=False)
class Schedule:
    """The events of a series, or of a book's members.

    The table has each event's `date`, `kind` and `member`, which are empty if they were not given.
    By the calendar it moves the first return at or after `first`, that at or after `last`, and any
    between. Once it is `placed` by the series' habit, the return at `first` has the weight `share`,
    and that at `other` has `other_share`, which is NaN until then.
    """

    table: pd.DataFrame
    name: str = ""  # the series' own, as the events spell it
    # For a book: the share of its variance that each member's own moves make up.
    members: tuple[tuple[str, float], ...] = ()
    kinds: tuple[str, ...] = ()  # those that a model expects, once it has chosen
    default_kind: str = ""  # of the events without one, if no model says
    has_times: bool = True

    @classmethod
    def check(cls, events: Any, returns: Any, values: pd.Series, calendar: str | None) -> Schedule:
        """The user's events for these returns, which are known by their name and attrs.

        `values` are the same returns, checked.
        """
        attrs = getattr(returns, "attrs", {})
        members = tuple(json.loads(attrs.get(MEMBERS, "{}")).items())
        labels = [getattr(returns, "name", None), attrs.get(SOURCE)]
        names = [str(x) for x in labels if x is not None]
        if isinstance(events, str | os.PathLike) and not members:
            events = as_events(events, moves=lambda: dict.fromkeys(names or [""], values))
        return cls._of(events, names, members, values.index, calendar)

    @classmethod
    def _of(
        cls,
        events: Any,
        labels: list[str],
        members: tuple[tuple[str, float], ...],
        index: pd.Index,
        calendar: str | None,
    ) -> Schedule:
        all_events = as_events(events)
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
        default_kind = kinds_in(all_events.drop(columns="kind", errors="ignore"))[0]
        own = all_events[relevant]
        are_reports = own["kind"] == EARNINGS if "kind" in own else default_kind == EARNINGS
        table = unplaced(with_spans(own, index, calendar, are_reports))
        table["member"] = [owners.get(x, "") for x in names[relevant]]
        return cls(table.reset_index(drop=True), name, members, (), default_kind, "time" in own)

    @property
    def usual_kinds(self) -> tuple[str, ...]:
        """The kinds for a model that the user has not chosen."""
        return tuple(sorted({kind or self.default_kind for kind, _ in self.groups}))

    def equals(self, other: Schedule) -> bool:
        return (
            self.table.fillna(-1).to_numpy().tolist() == other.table.fillna(-1).to_numpy().tolist()
        )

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
        return replace(
            self, table=table.dropna(subset="kind").reset_index(drop=True), kinds=tuple(kinds)
        )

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
            outdated[old.index] = (old["date"] >= start) | (old["first"] > labels_of(index)[-1])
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

    @cached_property
    def likeliest(self) -> np.ndarray:
        """Each event's likeliest moment."""
        is_other = self.table["other_share"].to_numpy() > self.table["share"].to_numpy()
        return np.where(is_other, self.table["other"].to_numpy(), self.spans[0])

    def placed(self, returns: pd.Series, widths: np.ndarray | None = None) -> Schedule:
        """These events, each on the day that the series' earlier ones show it to move."""
        index = returns.index
        if (
            not (len(self.table) and isinstance(index, pd.DatetimeIndex))
            or step_in_days(index) != 1
        ):
            return self
        days, (first, last) = labels_of(index)[1:], self.spans
        dates = self.table["date"].to_numpy()
        share, other, other_share = np.ones(len(first)), last.copy(), np.full(len(first), np.nan)
        shifts = np.zeros(len(first), dtype=int)
        for (kind, member), lines in self.groups.items():
            # A book's returns say little of one member's.
            values = (
                habits.Moves(np.zeros(len(index)))
                if member
                else habits.Moves(returns.to_numpy(), widths)
            )
            if (is_unknown := first[lines] != last[lines]).any():
                sides = np.where(is_unknown, 0, np.where(first[lines] > dates[lines], 1, -1))
                both = habits.shares_of_sides(values, days.searchsorted(dates[lines]), sides)
                share[lines[is_unknown]], other_share[lines[is_unknown]] = both[is_unknown].T
            lines = lines[~is_unknown]
            around = habits.shares_around(values, days.searchsorted(first[lines]), self.has_times)
            if member and kind == EARNINGS and not self.has_times:
                around[:, 2] = 1
            elsewhere = around[:, ::2].max(axis=1)
            moved, around = lines[elsewhere > 0], around[elsewhere > 0]
            share[moved], other_share[moved] = around[:, 1], elsewhere[elsewhere > 0]
            shifts[moved] = np.where(around[:, 2] >= around[:, 0], 1, -1)
        if shifts.any():
            days = np.r_[days, labels_of(dates_ahead(index, _AHEAD))[1:]]
            rows = days.searchsorted(first) + shifts
            is_near = (shifts != 0) & (rows < len(days) - 2)
            other[is_near] = days[rows[is_near]]
        return replace(
            self, table=self.table.assign(share=share, other=other, other_share=other_share)
        )

    def moved(self, index: pd.Index) -> Iterator[Moved]:
        """For each kind and member: the rows of the `index` that it moves."""
        labels = labels_of(index)
        first, last = labels.searchsorted(self.spans) - 1
        other = labels.searchsorted(self.table["other"].to_numpy()) - 1
        share, other_share = (self.table[x].to_numpy() for x in ("share", "other_share"))
        is_placed = ~np.isnan(other_share)
        last = np.minimum(np.where(is_placed, first, last), len(index) - 1)
        first = np.maximum(first, 0)
        for (kind, member), lines in self.groups.items():
            counts = np.maximum(last[lines] - first[lines] + 1, 0)
            steps = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            further = lines[is_placed[lines] & (other[lines] >= 0) & (other[lines] < len(index))]
            rows = np.r_[first[lines].repeat(counts) + steps, other[further]]
            shares = np.r_[share[lines].repeat(counts), other_share[further]]
            # A row counts once, with its largest weight.
            order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
            rows, places = np.unique(rows[order], return_index=True)
            of_rows = np.r_[lines.repeat(counts), further][order[places]]
            yield Moved(kind, member, rows, of_rows, shares[order[places]])

    def marks(self, index: pd.Index, least: float = 1.0) -> np.ndarray:
        """Which returns any of the events moves, with at least this weight."""
        marked = np.zeros(len(index), dtype=bool)
        for moved in self.moved(index):
            marked[moved.rows[moved.shares >= least]] = True
        return marked

    def weights(self, index: pd.Index) -> np.ndarray:
        """Over return and kind: 1 for an event of the series, and a member's share for its own."""
        weights = np.zeros((len(index), len(self.kinds)))
        of_members = {"": 1.0, **dict(self.members)}
        for kind, member, rows, _, shares in self.moved(index):
            weights[rows, self.kinds.index(kind)] += of_members[member] * shares
        return weights

    def in_words(self, index: pd.Index, start: int) -> list[tuple[int, str]]:
        """The events that move the returns from the row `start` on, each with its first row."""
        named = []
        for kind, member, rows, lines, shares in self.moved(index):
            rows, lines, shares = (x[rows >= start] for x in (rows, lines, shares))
            what = in_words(kind.replace("_", " ") or "an event", member)
            for at in np.unique(lines, return_index=True)[1]:
                doubt = "" if shares[at] == 1 else "perhaps "
                named.append((int(rows[at]) - start, f"{doubt}{what} on {show(index[rows[at]])}"))
        return sorted(named)


def unplaced(table: pd.DataFrame) -> pd.DataFrame:
    """Events where their calendar puts them."""
    return table.assign(share=1.0, other=table["last"], other_share=np.nan)


def in_words(what: str, member: str) -> str:
    return f"{what} of {member}" if member else what


def labels_of(index: pd.Index) -> np.ndarray:
    """The last day or moment that each return covers, after that of the first price."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.r_[index[0] - 1, index.to_numpy()]
    clock = pd.DatetimeIndex(wall_clock(index))
    step = step_in_days(index[-250:])
    if step == 5 and np.mean(clock.day_of_week == 0) > 0.7:  # a week is dated by its first day
        clock += pd.to_timedelta(4 - clock.day_of_week, "D")
    elif step >= 21 and np.mean(clock.day <= 4) > 0.9:
        clock += pd.offsets.MonthEnd(round(step / 21))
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
