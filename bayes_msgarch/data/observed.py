"""All that a model is fitted on, checked and aligned once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..errors import InputError, inside
from .calendars import LONGEST_HOLIDAY, check_calendar, dates_ahead, last_known_day, within_calendar
from .cleaning.idle_rows import FROZEN, LIVE
from .cleaning.jumps import evidence
from .cleaning.marks import Marks, keys
from .cleaning.mending import (
    UNSETTLED,
    Cleaned,
    Finding,
    clean,
    doubts_of,
    mended_ranges,
    widths_in,
    without_live_row,
)
from .cleaning.screening import suspect_data
from .dates import check_index, is_daily, show, step_in_days, wall_clock
from .events.rhythm import due_in_words, horizon_doubts, sample_doubts
from .events.schedule import Schedule
from .market import MARKET
from .regressors import carried_forward, foretelling
from .series import FEWEST_TO_FIT, as_numbers, as_pandas, check_returns, has_labels, is_foreign

NO_USE_FOR_EVENTS = (
    'This model has no use for events. Give it scheduled=["earnings"], or their kinds.'
)
_WILDER_AT_EVENTS = 3


@dataclass(frozen=True, eq=False)
class Observed:
    returns: pd.Series
    # By position: a row for each return, then one for each later step that is known.
    exogenous: pd.DataFrame | None = None
    # The dates of those later rows. There are none if the rows came without dates.
    later: pd.Index = field(default_factory=lambda: pd.Index([]))
    calendar: str | None = None
    events: Schedule | None = None
    marks: Marks = field(default_factory=Marks)
    findings: tuple[Finding, ...] = ()  # the repairs, and any doubtful moves
    given: Observed | None = None  # the returns and exogenous rows before any were mended

    @classmethod
    def check(
        cls,
        returns: Any,
        exogenous: Any = None,
        calendar: str | None = None,
        events: Any = None,
        *,
        fewest: int = FEWEST_TO_FIT,
        carried: Sequence[str] = (),
    ) -> Observed:
        """The user's data, checked. The last known value fills gaps in the `carried` columns."""
        series = check_returns(returns, fewest)
        marks = Marks.of(series)
        series, live = without_live_row(series, marks)
        series.attrs = {}
        calendar = check_calendar(calendar, series.index)
        aligned = align_exogenous(exogenous, series.index, calendar, carried)
        schedule = None
        if events is not None:
            schedule = Schedule.check(events, returns, series, calendar)
        observed = cls(series, *aligned, calendar, schedule, marks, live).cleaned()
        if observed.given is not None:
            check_returns(observed.returns, fewest)
        return observed

    def cleaned(self) -> Observed:
        """These data, which are as they were given, without the errors that they prove."""
        given = self.returns
        if self.marks.are_given(given.index).all():
            return replace(self, marks=self.marks.for_keeping()).with_events_placed()
        widths = widths_in(self.exogenous, len(given))
        marks = self.marks.joined(evidence(self.marks.on(given), widths, self._wildness()))
        found = clean(given, marks, widths)
        observed = replace(self, marks=marks.for_keeping(), findings=self.findings + found.findings)
        return (_mended(observed, found) if found.is_changed else observed).with_events_placed()

    def with_events_placed(self) -> Observed:
        if self.events is None:
            return self
        widths = widths_in(self.exogenous, len(self.returns))
        return replace(self, events=self.events.placed(self.returns, widths))

    def _wildness(self) -> np.ndarray:
        """How many times its usual size the market or an event makes each day's move."""
        wildness = np.ones(len(self.returns))
        if self.exogenous is not None and list(self.exogenous.columns).count(MARKET) == 1:
            market = pd.to_numeric(self.exogenous[MARKET], errors="coerce")
            wildness = np.fmax(wildness, market.to_numpy(float)[: len(wildness)])
        if self.events is not None:
            wildness[self.events.marks(self.returns.index, least=0)] *= _WILDER_AT_EVENTS
        return wildness

    def uncleaned(self) -> Observed:
        """These data as they were given, to which new ones are added."""
        source = self.given or self
        return Observed(
            source.returns, source.exogenous, source.later, self.calendar, self.events, self.marks
        )

    def confirmed(self) -> Observed:
        """These data, with their doubtful moves taken as real from now on."""
        days = {x.day for x in self.findings if x.code in UNSETTLED}
        index = self.returns.index
        marks = Marks(given_days=tuple(keys(index[[show(x) in days for x in index]]).tolist()))
        findings = tuple(x for x in self.findings if x.code not in UNSETTLED)
        return replace(self, marks=self.marks.joined(marks), findings=findings)

    @cached_property
    def step(self) -> float:
        """The trading days that a return covers."""
        return step_in_days(self.returns.index)

    @property
    def is_provisional(self) -> bool:
        return any(x.code in UNSETTLED for x in self.findings)

    @property
    def trading_days(self) -> pd.Index:
        """The returns' days, with those on which the price was frozen."""
        index = self.uncleaned().returns.index
        frozen = {x.day for x in self.findings if x.code == FROZEN}
        return (
            index[index.isin(self.returns.index) | [show(x) in frozen for x in index]]
            if frozen
            else self.returns.index
        )

    @property
    def frozen_days(self) -> int:
        """How many rows were left out at the end, as their price had stopped moving."""
        if self.given is None:
            return 0
        later = set(map(show, self.given.returns.loc[self.returns.index[-1] :].index))
        return sum(x.code == FROZEN and x.day in later for x in self.findings)

    @property
    def repairs(self) -> pd.DataFrame:
        mended = [x for x in self.findings if x.used != x.given]
        return (
            pd.DataFrame(mended, columns=Finding._fields).astype({"used": float}).set_index("day")
        )

    def doubts(self) -> list[Doubt]:
        """What looks wrong in the returns, the exogenous data and the events."""
        leaks = (
            [] if self.exogenous is None else foretelling(self.returns.to_numpy(), self.exogenous)
        )
        of_events = [] if self.events is None else sample_doubts(self.events, self.returns)
        of_returns = [*doubts_of(self.findings), *suspect_data(self.returns)]
        if count := self.frozen_days:
            of_returns.append(Doubt("unmoved", count=count))
        return [*of_returns, *leaks, *of_events]

    def window(self, days: slice) -> Observed:
        rest = None if self.exogenous is None else self.exogenous.iloc[days.start :]
        with inside(f"In the window that ends at {show(self.returns.index[days][-1])}"):
            return Observed(
                check_returns(self.returns.iloc[days]), rest, events=self.events, marks=self.marks
            )

    def equals(self, other: Observed, days: int | None = None) -> bool:
        """Whether the data are equal: in everything, or else in the numbers of the first `days`."""
        same = np.array_equal(self.returns.iloc[:days], other.returns.iloc[:days])
        if self.exogenous is not None and other.exogenous is not None:
            tables = (self.exogenous.iloc[:days], other.exogenous.iloc[:days])
            same = same and np.array_equal(*tables, equal_nan=True)
        ahead = list(self.later) == list(other.later) and self.calendar == other.calendar
        ahead = ahead and self._lasting_findings() == other._lasting_findings()
        if self.events is not None and other.events is not None:
            same = same and self._changed_events(other.events, days).empty
            ahead = ahead and self.events.equals(other.events)
        return same and (days is not None or ahead)

    def _lasting_findings(self) -> list[Any]:
        return [x[:2] for x in self.findings if x.code != LIVE]

    def _changed_events(self, other: Schedule, days: int | None = None) -> pd.Index:
        assert self.events is not None
        index = self.returns.index[:days]
        return index[(self.events.weights(index) != other.weights(index)).any(axis=1)]

    def with_events(self, events: Any) -> Observed:
        """These data under a newer calendar. It warns if any of their days change."""
        if events is None:
            return self
        if self.events is None:
            raise InputError(NO_USE_FOR_EVENTS)
        renewed = self.events.renewed(events, self.returns.index, self.calendar)
        renewed = renewed.placed(self.returns, widths_in(self.exogenous, len(self.returns)))
        if len(changed := self._changed_events(renewed)):
            warn([Doubt("events_changed", days=list(map(show, changed)))])
        return replace(self, events=renewed)

    def steps(self, ahead: int) -> pd.Index:
        """The sample's dates and so many later ones, as the clock shows them."""
        return pd.Index(wall_clock(self.returns.index)).append(self.dates_ahead(ahead))

    def events_ahead(self, days: int) -> list[tuple[int, str]]:
        """The events of the next days in words, each with the number of days before it."""
        if self.events is None:
            return []
        steps = self.steps(days)
        listed = self.events.in_words(steps, len(self.returns))
        return sorted(listed + due_in_words(self.events, self.returns, steps))

    def horizon_doubts(self, days: int) -> list[Doubt]:
        if self.events is None:
            return []
        ahead = self.dates_ahead(days + 1)
        return horizon_doubts(self.events, self.returns, ahead, self.calendar)

    def with_calendar(self, calendar: str | None) -> Observed:
        """These data under another calendar. None keeps the one that they have."""
        checked = check_calendar(calendar, self.returns.index)
        return replace(self, calendar=checked or self.calendar)

    def dates_ahead(self, count: int) -> pd.Index:
        """The next dates as the clock shows them, first those of the user's own later rows."""
        known = self.returns.index.append(self.later[:count]) if len(self.later) else None
        ahead = self.later[:count]
        if (missing := count - len(ahead)) > 0:
            index = self.returns.index if known is None else known
            guessed = dates_ahead(index, missing, self.calendar)
            ahead = guessed if known is None else ahead.append(guessed)
            if self.calendar is not None and not within_calendar(self.calendar, guessed[-1]):
                last = show(last_known_day(self.calendar))
                warn([Doubt("calendar_ended", name=self.calendar, last=last)])
        return pd.Index(wall_clock(ahead))


def _mended(observed: Observed, found: Cleaned) -> Observed:
    given, index = observed.returns, observed.returns.index
    exogenous, later = observed.exogenous, observed.later
    if exogenous is not None:
        ahead = np.arange(len(given), len(exogenous))
        if found.rows[-1] < len(given) - 1:
            later, ahead = later[:0], ahead[:0] if len(later) else ahead
        elif isinstance(later, pd.DatetimeIndex):  # which may have filled weekends too
            is_traded = later.day_of_week.isin(found.returns.index.day_of_week)
            later, ahead = later[is_traded], ahead[: len(later)][is_traded]
        exogenous = mended_ranges(exogenous.iloc[[*found.rows, *ahead]], found)
    before = Observed(
        given, observed.exogenous, observed.later if len(observed.later) else index[:0]
    )
    return replace(observed, returns=found.returns, exogenous=exogenous, later=later, given=before)


def in_zone_of(labels: pd.Index, index: pd.Index) -> pd.Index:
    """`labels` in the zone of `index`: matched by day if both are daily, and else by instant."""
    if not isinstance(labels, pd.DatetimeIndex) or not isinstance(index, pd.DatetimeIndex):
        return labels
    if labels.tz is None and index.tz is None:
        return labels
    by_day = is_daily(index) and (labels == labels.normalize()).all()
    if labels.tz is not None and index.tz is not None and not by_day:
        return labels.tz_convert(index.tz)
    try:
        return labels.tz_localize(None).tz_localize(index.tz, "infer", "shift_forward")
    except Exception as error:  # its kind depends on the library of time zones
        raise InputError(
            f"Times without a zone cannot be placed across a clock change ({error}). Give them one."
        ) from None


def as_table(exogenous: Any, index: pd.Index) -> tuple[pd.DataFrame, bool]:
    """The exogenous data as a table, and whether its rows are matched with `index` by label."""
    table = as_pandas(exogenous, "exogenous data")
    if not isinstance(table, pd.Series | pd.DataFrame):
        values = as_numbers("exogenous", table)
        rows = values.reshape(len(values), -1) if values.ndim and values.size else np.empty((0, 1))
        return pd.DataFrame(rows), False
    table = pd.DataFrame(table)
    # A column taken from such a table has no dates, so returns from one have none either.
    dated = has_labels(exogenous) and (
        isinstance(index, pd.DatetimeIndex) or not is_foreign(exogenous)
    )
    if not dated:
        return table.reset_index(drop=True), False
    labels = check_index(table.index, "exogenous data") if len(table) else index[:0]
    return table.set_axis(in_zone_of(labels, index)), True


def align_exogenous(
    exogenous: Any, index: pd.Index, calendar: str | None = None, carried: Sequence[str] = ()
) -> tuple[pd.DataFrame | None, pd.Index]:
    """The exogenous rows for `index` and beyond, and the later dates, as `Observed` holds them."""
    if exogenous is None:
        return None, index[:0]
    table, dated = as_table(exogenous, index)
    if not dated:
        if len(table) < len(index):
            raise InputError(f"The exogenous data need a row for each of the {len(index)} returns.")
        return table, index[:0]
    table = carried_forward(table, index, carried)
    rows = table.index.get_indexer(index)
    if (rows < 0).any():
        raise InputError(
            f"The exogenous data have no row for {show(index[int(np.argmax(rows < 0))])}. They "
            "need one for each return: fill the gaps, with "
            'reindex(returns.index, method="ffill") for instance. Date each row by the day on '
            "which it became known."
        )
    later = _later_dates(table.index, rows, index, calendar)
    ahead = table.index.searchsorted(later, side="right") - 1
    aligned = table.iloc[[*rows, *ahead]].reset_index(drop=True)
    # A later day that a regressor lacks stays a gap, so that an update speaks of it.
    if (unlisted := ~later.isin(table.index)).any():
        gaps = np.concatenate([np.zeros(len(rows), dtype=bool), unlisted])
        aligned = aligned.mask(np.outer(gaps, aligned.columns.isin(carried)))
    return aligned, later


def _later_dates(
    labels: pd.Index, rows: np.ndarray, index: pd.Index, calendar: str | None
) -> pd.Index:
    """The steps after `index` that the `labels` reach to. `rows` are those of `index` in them."""
    given = labels[rows[-1] + 1 :]
    if given.empty:
        return index[:0]
    count = 1
    while (guessed := dates_ahead(index, count, calendar))[-1] < given[-1]:
        count *= 2
    guessed = guessed[: guessed.searchsorted(given[-1]) + 1]
    if not isinstance(index, pd.DatetimeIndex) or (np.diff(rows[-60:]) > 1).mean() > 0.1:
        return guessed  # the table has rows for days without a return too, so its dates say nothing
    # The user's rows know the holidays. Only a longer gap is a stretch over which a row holds.
    following = given.searchsorted(guessed)
    unlisted = (following < len(given)) & ~guessed.isin(given)
    lengths = np.bincount(following[unlisted], minlength=len(given) + 1)
    return given.union(guessed[unlisted & (lengths[following] > LONGEST_HOLIDAY)])
