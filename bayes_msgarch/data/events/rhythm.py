"""How regularly events come: those that a calendar lacks, and the next one once it has run out."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ..calendars import likely_holidays, trades_at_weekends
from ..dates import show, step_in_days, wall_clock
from ..exchanges import exchange_of
from .habits import Moves, evidence_of_events
from .schedule import EARNINGS, Schedule, in_words, labels_of

_QUARTER = np.timedelta64(91, "D")
_LATE = 1.7  # usual gaps
_REGULAR = 0.5  # the gaps' interquartile range, as a share of their median
_FEW_MISSING = 0.1  # as a share of a calendar's events
_RECENT = 60  # returns
_LEAST_SPREAD, _UNKNOWN_SPREAD = 2.0, 6.0  # days, around the date that is expected
_NEGLIGIBLE, _WORTH_NAMING = 0.003, 0.05  # the chance of one day, and of a horizon


class Rhythm(NamedTuple):
    kind: str
    member: str
    dates: np.ndarray
    usual: Any  # how far apart they may be. None if too few show it.
    is_regular: bool
    lines: np.ndarray


def _rhythms(schedule: Schedule) -> Iterator[Rhythm]:
    all_dates = schedule.table["date"].to_numpy()
    for (kind, member), lines in schedule.groups.items():
        dates = np.unique(all_dates[lines])
        gaps = np.sort(np.diff(dates))
        is_regular = kind == EARNINGS and dates.dtype.kind == "M"
        usual = _QUARTER if is_regular else None
        if len(gaps) >= 3:
            low, median, high = gaps[[len(gaps) // 4, len(gaps) // 2, 3 * len(gaps) // 4]]
            if high - low <= _REGULAR * median:
                usual, is_regular = median, is_regular or len(gaps) >= 6
            elif usual is None:
                usual = gaps[-1]
        yield Rhythm(kind, member, dates, usual, is_regular, lines)


def sample_doubts(schedule: Schedule, returns: pd.Series) -> list[Doubt]:
    """Doubts about events that a calendar lacks, and what was made of those that it misdates."""
    days = pd.Index(wall_clock(returns.index))
    start, lately, end = days[[0, max(len(days) - _RECENT, 0), -1]]
    present = {kind for kind, _ in schedule.groups}
    if schedule.kinds:
        absent = [x for x in schedule.kinds if x not in present]
    else:
        absent = [] if present else ["events"]
    doubts = [Doubt("no_events", kind=x, name=schedule.name or "this series") for x in absent]
    for kind, member, all_dates, usual, _, lines in _rhythms(schedule):
        what, dates = in_words(kind or "events", member), pd.Index(all_dates)
        inside = dates[(dates > start) & (dates < end)]
        if usual is None:
            spans, is_small = [(start, end)] if dates[0] > end else [], False
        else:
            spans = [
                x for x in itertools.pairwise([start, *inside, end]) if x[1] - x[0] > _LATE * usual
            ]
            missing = sum(round((b - a) / usual) - 1 for a, b in spans)
            is_recent = bool(spans) and spans[-1][1] - usual > lately
            is_small = missing <= max(1, _FEW_MISSING * len(inside)) and not is_recent
        if spans:
            shown = [(show(a), show(b)) for a, b in spans]
            doubts.append(Doubt("events_missing", what=what, spans=shown).as_note(is_small))
        doubts += _of_placing(schedule.table.iloc[lines], what, start, lately)
    return doubts


def _of_placing(events: pd.DataFrame, what: str, start: Any, lately: Any) -> Iterator[Doubt]:
    first, last, share, other = (
        events[x].to_numpy() for x in ("first", "last", "share", "other_share")
    )
    dates = pd.Index(events["date"])
    is_open = (first != last) & (share > 0) & (other != 0) & (dates >= start)
    if is_open.any():
        doubt = Doubt("event_time_unknown", days=list(map(show, dates[is_open])))
        yield doubt.as_note(dates[is_open][-1] < lately)
    if (is_moved := (first == last) & (other == 1)).any():
        side = "after" if (events["other"].to_numpy() > first)[is_moved][-1] else "before"
        yield Doubt(
            "events_misdated", kind=what, count=is_moved.sum(), total=len(events), side=side
        )


def _up_to_a_gap(rhythm: Rhythm, schedule: Schedule, today: Any) -> tuple[Rhythm, float]:
    """The events before any gap that is still open, and how many that gap lacks."""
    lengths = np.diff(rhythm.dates) / rhythm.usual
    if not (is_open := (lengths > _LATE) & (rhythm.dates[1:] > today)).any():
        return rhythm, np.inf
    dates = rhythm.dates[: is_open.argmax() + 1]
    lines = rhythm.lines[schedule.table["date"].to_numpy()[rhythm.lines] <= dates[-1]]
    return rhythm._replace(dates=dates, lines=lines), round(lengths[is_open.argmax()]) - 1


def due_events(
    schedule: Schedule, returns: pd.Series, steps: pd.Index
) -> Iterator[tuple[Rhythm, np.ndarray]]:
    """Each regular kind whose dates have run out, with the chance of one on each later step.

    `steps` are the returns' dates and the later ones.
    """
    if not isinstance(steps, pd.DatetimeIndex):
        return
    labels = None
    for whole in (x for x in _rhythms(schedule) if x.is_regular):
        rhythm, most = _up_to_a_gap(whole, schedule, steps[len(returns) - 1])
        if steps[-1] < rhythm.dates[-1] + rhythm.usual / 2:
            continue
        overdue = (steps[len(returns) - 1] - rhythm.dates[-1]) / rhythm.usual
        # A firm goes on reporting, but anything else may have come to an end.
        if (overdue > 2 and rhythm.kind != EARNINGS) or step_in_days(steps[-250:]) < 1:
            continue
        labels = labels_of(steps) if labels is None else labels
        days = np.unique(schedule.likeliest[rhythm.lines].astype("M8[D]"))
        gap = rhythm.usual / np.timedelta64(1, "D")
        chances = np.zeros(len(steps) + 1)
        within = min(int((steps[-1] - days[-1]) / rhythm.usual + 0.5), most)
        for count in range(max(round(overdue), 1), int(within) + 1):
            candidates, prior = _expected(days, gap, count, trades_at_weekends(returns.index))
            rows = np.maximum(labels.searchsorted(candidates.astype(labels.dtype)) - 1, 0)
            # It may have come already, and then its day shows it.
            prior *= np.exp(evidence_of_events(Moves(returns.to_numpy()), rows))
            chances += np.bincount(rows, prior / prior.sum(), len(chances))
        ahead = chances[len(returns) : -1]
        yield rhythm, np.where(ahead < _NEGLIGIBLE, 0.0, np.minimum(ahead, 1))


def _expected(
    days: np.ndarray, gap: float, count: int, every_day: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The days on which the `count`-th next event may fall, and how likely each is.

    It comes the usual gap after the last, or a year after its like, as closely as earlier ones did.
    """
    past = (days - days[-1]).astype(float)
    offsets = np.arange(round((count - 0.5) * gap) + 1, round((count + 0.5) * gap) + 1)
    candidates = days[-1] + offsets
    if not every_day and (is_open := np.is_busday(candidates)).any():
        offsets, candidates = offsets[is_open], candidates[is_open]
    guesses = [(count * gap, np.diff(past) - gap)]
    in_a_year = round(364 / gap)
    if 0 < count <= in_a_year <= len(past):
        like = past[count - 1 - in_a_year] + 364
        guesses.append((like, past[in_a_year:] - past[:-in_a_year] - 364))
    density = np.zeros(len(offsets))
    for centre, errors in guesses:
        errors = errors[np.abs(errors) < gap / 2][-8:]
        spread = np.sqrt(np.mean(errors**2)) if len(errors) > 2 else _UNKNOWN_SPREAD
        spread = max(spread, min(_LEAST_SPREAD, gap / 20))
        # The guess that has been closer counts for more.
        density += (1 + ((offsets - centre) / spread) ** 2 / 5) ** -3 / spread**2
    return candidates, density


def as_weights(chances: np.ndarray) -> np.ndarray:
    """Each day's weight. A horizon's tail feels an event by more than its chance P: by 2P - P^2."""
    within = chances.cumsum()
    whole = np.floor(within)
    return np.diff(whole + 1 - (1 - (within - whole)) ** 2, prepend=0)


def due_weights(schedule: Schedule, returns: pd.Series, steps: pd.Index) -> np.ndarray:
    """Over later step and kind: the weights of the events that are due, and not in the calendar."""
    weights = np.zeros((len(steps) - len(returns), len(schedule.kinds)))
    shares = {"": 1.0, **dict(schedule.members)}
    for rhythm, chances in due_events(schedule, returns, steps):
        weights[:, schedule.kinds.index(rhythm.kind)] += shares[rhythm.member] * as_weights(chances)
    return weights


def due_in_words(schedule: Schedule, returns: pd.Series, steps: pd.Index) -> list[tuple[int, str]]:
    """The events that are due, each with the number of days until it may come."""
    named = []
    for rhythm, chances in due_events(schedule, returns, steps):
        if (within := chances.cumsum() > _WORTH_NAMING).any():
            what = in_words(rhythm.kind or "an event", rhythm.member)
            named.append(
                (
                    int(within.argmax()),
                    f"{what} due after {show(steps[len(returns) + within.argmax() - 1])}",
                )
            )
    return named


def horizon_doubts(
    schedule: Schedule, returns: pd.Series, ahead: pd.Index, calendar: str | None
) -> list[Doubt]:
    """Doubts about a forecast's events. `ahead` has its dates, and one more."""
    index = returns.index
    steps = pd.Index(wall_clock(index)).append(ahead)
    doubts = [
        Doubt(
            "events_run_out",
            what=in_words(x.kind, x.member),
            last=show(pd.Timestamp(x.dates[-1])),
            chance=min(y.sum(), 1),
        )
        for x, y in due_events(schedule, returns, steps[:-1])
        if y.sum() > _WORTH_NAMING
    ]
    is_daily = isinstance(index, pd.DatetimeIndex) and step_in_days(index) == 1
    if calendar is None and is_daily and (beyond := schedule.in_words(steps, len(steps) - 1)):
        holidays = ahead[:-1][likely_holidays(index, ahead[:-1].normalize())]
        if len(holidays) and exchange_of(wall_clock(index)) is None:
            doubts.append(Doubt("event_after_holiday", event=beyond[0][1], day=show(holidays[0])))
    return doubts
