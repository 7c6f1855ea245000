"""Adds new returns and their exogenous rows to the observed ones, which they may also correct."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .calendars import LONGEST_HOLIDAY, dates_ahead, missing_steps, within_calendar
from .cleaning.marks import Marks
from .cleaning.mending import doubts_of, without_live_row
from .dates import is_daily, show, step_in_days
from .observed import Observed, align_exogenous, as_table, in_zone_of
from .ranges import RANGE_COLUMNS, SQUARED
from .series import as_series, check_returns, has_labels, look_like_prices
from .units import is_implausible, likely_unit, rounding, usual_move

_HUGE, _TINY = 50, 0.05  # in the known returns' standard deviations

RECENT = 22  # returns, in which a correction is taken in without being asked for
_SLACK = 2.0  # prices drift within a window, and a vendor may round what was rounded before
_DIGITS = 2e-6  # of a price that went through single precision
_LONGEST_START = 5  # rows that the first shared return may cover in the other history

_OTHER_UNIT = 10  # times beyond all of a regressor's known values


class Extension(NamedTuple):
    returns: pd.Series
    rounding: pd.Series  # by known date: how far the vendor's prices may differ and be the same


def extend(observed: Observed, new: Any, revise: bool = False) -> Extension:
    """The returns as they were given, with the `new` ones.

    Recent days may be corrected, and those that looked wrong. With `revise`, any may.
    """
    held = observed.uncleaned().returns
    incoming = _on_the_same_clock(as_series(new, "new returns"), held.index, has_labels(new))
    incoming.attrs = {}
    if is_daily(held.index) and step_in_days(held.index[-250:]) > 1:
        both = pd.concat([held[held.index < incoming.index[0]], incoming])
        both, live = without_live_row(both, Marks.of(new))
        warn(doubts_of(live))
        incoming = both.iloc[-max(len(incoming) - len(live), 1) :]
    if is_daily(held.index):
        incoming = _one_a_day(incoming, held)
    if incoming.empty:
        return Extension(held, 0 * held)
    if incoming.index[-1] < held.index[0]:
        raise InputError(f"The new returns end before the fit's begin, at {show(held.index[0])}.")
    if (known := as_log_returns(held, incoming)) is not None:
        warn([Doubt("history_converted")])
    allowed = tolerance(held, incoming)
    is_open = np.arange(len(held)) >= (0 if revise else len(held) - RECENT)
    was_wrong = np.zeros(len(held), dtype=bool)
    if looked_wrong := {x.day for x in observed.findings}:
        was_wrong[:] = [show(x) in looked_wrong for x in held.index]
        was_wrong[1:] |= was_wrong[:-1].copy()  # a wrong price spoils the next return too
    known, doubts = revised(held if known is None else known, incoming, allowed, is_open, was_wrong)
    warn(doubts)
    returns = known
    if incoming.index[-1] > known.index[-1]:
        returns = _continued(
            known, incoming, getattr(new, "attrs", {}).get("holds"), revise, observed.calendar
        )
    if returns is held:  # a second run says what the first did
        is_last = np.arange(len(held)) == len(held) - 1
        warn(_holes(held.index, is_last, held.index[:-1], observed.calendar))
        return Extension(held, allowed)
    returns = check_returns(returns.rename(held.name).rename_axis(held.index.name), 2)
    added = ~returns.index.isin(held.index)
    if incoming.index[0] > held.index[-1]:  # `_continued` has judged the gap before it
        added &= returns.index != incoming.index[0]
    warn(_holes(returns.index, added, held.index, observed.calendar))
    return Extension(returns, allowed)


def _continued(
    known: pd.Series, incoming: pd.Series, holds: str | None, revise: bool, calendar: str | None
) -> pd.Series:
    """`known`, and the returns after it. Its last days may be missing among the `incoming`."""
    common = known.index.intersection(incoming.index)
    fresh = incoming[incoming.index > (common[-1] if len(common) else known.index[-1])].copy()
    if not incoming[common].any():  # returns that agree have proved the units
        _check_units(fresh, known)
    dropped = known[known.index > common[-1]] if len(common) else known[:0]
    # A return from prices covers the days that its file lacks. One from a file of returns does not.
    covers = holds == "prices" or (holds is None and len(dropped) <= LONGEST_HOLIDAY)
    redated = fresh.index[0] < known.index[-1]
    if len(dropped) and (redated or (covers and (revise or step_in_days(known.index) != 1))):
        warn([Doubt("corrected", days=list(map(show, dropped.index)))])
        return pd.concat([known.drop(dropped.index), fresh])
    if len(dropped) and covers:
        fresh.iloc[0] -= dropped.sum()
        warn(
            [Doubt("dropped_days", days=list(map(show, dropped.index)), next=show(fresh.index[0]))]
        )
    elif known.index[-1] not in common:
        holidays = 0 if calendar is not None else _longest_holiday(known.index)
        latest = dates_ahead(known.index, 1 + holidays, calendar)[-1]
        if fresh.index[0] > latest:
            warn([Doubt("update_gap", last=show(known.index[-1]), first=show(fresh.index[0]))])
    return pd.concat([known, fresh])


def _longest_holiday(held: pd.Index) -> int:
    """How many days may be missing, by a year's history, beside the holidays of its exchange."""
    if not isinstance(held, pd.DatetimeIndex) or held[-1] - held[0] <= pd.Timedelta(days=365):
        return LONGEST_HOLIDAY
    recent = held[-750:]
    return int(min(LONGEST_HOLIDAY, 2 * missing_steps(recent, held, None).max()))


def _holes(index: pd.Index, added: np.ndarray, held: pd.Index, calendar: str | None) -> list[Doubt]:
    """A doubt if trading days are missing before any of the `added` returns."""
    if not isinstance(index, pd.DatetimeIndex) or not added[1:].any():
        return []
    first = int(added[1:].argmax())
    allowed = 0
    if not within_calendar(calendar, index[-1]):
        calendar, allowed = None, _longest_holiday(held)
    missing = missing_steps(index[first:], held, calendar)
    rows = first + np.flatnonzero((missing > allowed) & added[first + 1 :])
    gaps = [(show(index[row]), show(index[row + 1])) for row in rows]
    return [Doubt("missing_days", gaps=gaps)] if gaps else []


def _agree(incoming: Any, expected: Any, known: pd.Series) -> np.ndarray:
    return np.abs(np.asarray(incoming) - np.asarray(expected)) <= 1e-4 * known.std()


def _on_the_same_clock(incoming: pd.Series, index: pd.Index, labelled: bool) -> pd.Series:
    dated = isinstance(index, pd.DatetimeIndex)
    if not dated and not labelled:
        return incoming.set_axis(dates_ahead(index, len(incoming)))
    if dated != isinstance(incoming.index, pd.DatetimeIndex):
        raise InputError(
            f"The fit's returns have {'dates' if dated else 'no dates'}, so the new ones need the "
            "same. Give a Series with an index like the fit's."
        )
    return incoming.set_axis(in_zone_of(incoming.index, index))


def _one_a_day(incoming: pd.Series, known: pd.Series) -> pd.Series:
    """The new returns, matched by day and not by hour, so that a live quote adds no day."""
    days = incoming.index.normalize()
    if len(incoming) >= 10 and not is_daily(incoming.index):
        raise InputError("The fit has one return a day, and the new ones have several. Sum them.")
    last = known.index[-1]
    # Such a quote may follow its session's own row, or that may be the fit's last.
    live = days.duplicated() | ((days == last.normalize()) & (incoming.index > last))
    before = np.where(days.duplicated(), incoming.shift(), known.iloc[-1])
    if (lost := live & (incoming != 0) & ~_agree(incoming, before, known)).any():
        warn([Doubt("live_quote", time=show(lost.idxmax()))])
    labels = pd.Series(known.index, known.index.normalize())
    labels = labels[~labels.index.duplicated()].reindex(days[~live])
    at_midnight = (known.index[-60:] == known.index[-60:].normalize()).all()
    new_labels = pd.Series(days if at_midnight else incoming.index, days)[~live]
    return incoming[~live].set_axis(pd.DatetimeIndex(labels.where(labels.notna(), new_labels)))


def _check_units(fresh: pd.Series, known: pd.Series) -> None:
    moves = fresh[fresh != 0]
    sizes = moves.abs() / known.std()
    huge = len(sizes) > 0 and sizes.min() > _HUGE
    # One such day may be a crash, but several in a row are another unit.
    too_large = huge and (len(sizes) > 2 or is_implausible(moves.abs().min(), known.to_numpy()))
    too_small = len(sizes) >= 5 and sizes.max() < _TINY
    if too_large or too_small or look_like_prices(fresh.to_numpy()):
        raise InputError(
            "The new returns look like prices, or have other units than the fit's. Convert prices "
            "with log_returns(prices). If they are right, add some earlier returns to prove it."
        )


def tolerance(known: pd.Series, incoming: pd.Series) -> pd.Series:
    """How far each of the `known` returns may differ from the `incoming` by rounding alone."""
    values = known.to_numpy()
    coarse = pd.Series(rounding(incoming.to_numpy()), incoming.index).reindex(
        known.index, method="nearest"
    )
    usual = usual_move(values)
    least = max(1e-4 * usual, min(_DIGITS * likely_unit(values), 1e-2 * usual))
    return least + _SLACK * (coarse + rounding(values))


def as_log_returns(known: pd.Series, incoming: pd.Series) -> pd.Series | None:
    """`known` in logarithms, if it holds the simple returns of which `incoming` are the logs."""
    common = known.index.intersection(incoming.index)
    held, new = known[common].to_numpy(), incoming[common].to_numpy()
    if len(common) < _LONGEST_START or np.allclose(held, new):
        return None
    for unit in (1, 100):
        if (known > -unit).all() and np.allclose(unit * np.log1p(held / unit), new, 1e-9, 0):
            return unit * np.log1p(known / unit)
    return None


def revised(
    known: pd.Series,
    incoming: pd.Series,
    tolerated: pd.Series,
    is_open: np.ndarray,
    was_wrong: np.ndarray,
) -> tuple[pd.Series, list[Doubt]]:
    """The known history with the vendor's corrections, in the rows that are open to them.

    Vendors rescale and round their prices, drop days, add them late, and correct them. So two
    histories are compared over the stretches between the dates that they share, where a sum of
    returns is the move of the price whatever rows lie between.
    """
    common = known.index.intersection(incoming.index)
    inside = incoming.index[
        (incoming.index >= known.index[0]) & (incoming.index <= known.index[-1])
    ]
    if common.empty:
        if len(inside):
            raise _disagreement(inside[0])
        return known, []
    ours, theirs = (_Stretches(x, common) for x in (known, incoming))
    allowed = tolerated[common].to_numpy()
    same = np.abs(ours.sums - theirs.sums) <= allowed
    same[0] |= any(
        (np.abs(one.leading - other.sums[0]) <= allowed[0]).any()
        for one, other in ((ours, theirs), (theirs, ours))
    )
    # Where a row of returns was dropped, and not one of prices, only the last return can agree.
    same |= np.abs(ours.ends - theirs.ends) <= allowed
    is_expected = was_wrong[ours.rows]
    open_to_change = is_open[ours.rows] | is_expected
    proof = np.count_nonzero(same & (ours.sums != 0))
    differs = ~same & ~is_expected
    if (refused := differs & (~open_to_change | (proof < np.count_nonzero(differs)))).any():
        raise _disagreement(common[refused.argmax()])
    late = (theirs.lengths > 1) & open_to_change
    taken = np.flatnonzero(~same | late).tolist()
    if not taken:
        return known, []
    new = pd.concat([theirs[n] for n in taken])
    kept = known.drop(pd.concat([ours[n] for n in taken]).index)
    doubt = Doubt("corrected", days=list(map(show, new.index)))
    return pd.concat([kept, new]).sort_index(), [doubt]


def _disagreement(label: object) -> InputError:
    return InputError(
        f"The new returns disagree with the fit's at {show(label)}. Check the series and its "
        "units. If a few days of its history were revised, refit=True (--refit) takes them in. "
        "If more were, fit again."
    )


class _Stretches:
    """A series cut after each of the `common` dates. The first stretch is that date alone."""

    def __init__(self, series: pd.Series, common: pd.Index) -> None:
        values = series.to_numpy()
        self._series = series
        self.rows = series.index.get_indexer(common)
        self.lengths = np.diff(self.rows, prepend=self.rows[0] - 1)
        self.ends = values[self.rows]
        self.sums = np.add.reduceat(values[: self.rows[-1] + 1], self.rows - self.lengths + 1)
        self.leading = values[self.rows[0] :: -1][:_LONGEST_START].cumsum()

    def __getitem__(self, number: int) -> pd.Series:
        stop = self.rows[number] + 1
        return self._series.iloc[stop - self.lengths[number] : stop]


def with_exogenous(
    observed: Observed,
    extension: Extension,
    exogenous: Any,
    select: Any,
    carried: Sequence[str] = (),
) -> Observed:
    """The `observed` data as they were given, extended to the returns that go on from theirs.

    `select` picks the model's columns from a table. Rows that are given replace the known ones.
    """
    known, returns = observed.exogenous, extension.returns
    if known is None:
        return replace(observed, returns=returns, later=returns.index[:0])
    count = len(observed.returns)
    table = known.iloc[:0]
    dated = len(observed.later) > 0
    if exogenous is not None:
        table, dated = as_table(exogenous, returns.index)
    if not dated:
        if len(table) < len(returns) and not returns.index[:count].equals(observed.returns.index):
            raise InputError(
                "The new returns add or remove earlier days, so exogenous rows without dates "
                "cannot be matched with them. Give them dates, or a row for every return."
            )
        # Rows without dates are all of them if there are enough, and else the new ones.
        kept = count if len(table) < len(returns) else 0
        parts = [known.iloc[:kept], select(table)]
        rows = known if exogenous is None else pd.concat(parts, ignore_index=True)
        if len(rows) < len(returns):
            raise InputError(
                f"The model needs a row of exogenous data for each of the {len(returns) - count} "
                "new returns. Pass them as exogenous."
            )
        return replace(observed, returns=returns, exogenous=rows, later=returns.index[:0])
    labels = observed.returns.index
    labels = labels.append(observed.later) if len(observed.later) else labels
    rows = known.iloc[: len(labels)].set_axis(labels)
    if exogenous is not None:
        in_percent = extension.rounding * 100 / likely_unit(returns.to_numpy())
        incoming = _without_rounding(select(table), rows, carried, in_percent)
        rows = pd.concat([rows[~labels.isin(incoming.index)], incoming]).sort_index()
    rows, later = align_exogenous(rows, returns.index, observed.calendar, carried)
    return replace(observed, returns=returns, exogenous=rows, later=later)


def _without_rounding(
    incoming: pd.DataFrame, known: pd.DataFrame, names: Sequence[str], in_percent: pd.Series
) -> pd.DataFrame:
    """Keeps the known values where a dividend has only changed the rounding of the prices."""
    for name in names:
        before = known[name].reindex(incoming.index)
        same = (incoming[name] - before).abs() <= 1e-4 * known[name].std()
        if name in RANGE_COLUMNS:
            power = 0.5 if name.endswith(SQUARED) else 1
            same |= (incoming[name] ** power - before**power).abs() <= in_percent.reindex(
                incoming.index
            )
        incoming = incoming.assign(**{name: incoming[name].mask(same, before)})
    return incoming


def check_units(earlier: Observed, extended: Observed, regressors: Sequence[str]) -> None:
    """Refuses a regressor whose new rows are all of another size than any known one."""
    count = len(earlier.returns)
    for name in regressors:
        assert extended.exogenous is not None
        sizes = extended.exogenous[name].iloc[: len(extended.returns)].abs().replace(0, np.nan)
        known, fresh = sizes.iloc[:count], sizes.iloc[count:]
        is_other = (
            fresh.min() > _OTHER_UNIT * known.max() or _OTHER_UNIT * fresh.max() < known.min()
        )
        # A wrong price has such a range, and is mended with it.
        if is_other and not (name in RANGE_COLUMNS and len(fresh) <= 2):
            raise InputError(
                f"The new values of {name} are of size {fresh.mean():.3g}, and the fit's of size "
                f"{known.mean():.3g}. Give them in the same unit, or if they are, fit again."
            )
