"""Adds new returns to those that were observed. They may repeat known ones, or correct a few."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .calendars import LONGEST_HOLIDAY, dates_ahead, missing_steps
from .dates import is_daily, show
from .exchanges import within_calendar
from .frames import has_labels
from .frequency import step_in_days
from .observed import Observed, in_zone_of
from .revisions import as_log_returns, revised, tolerance
from .screening import is_implausible, suspect_outcomes, usual_move
from .series import as_series, check_returns, look_like_prices

_EXTREME, _EXTREME_RECORD = 15, 10  # usual moves, for any return and for a record
_NEIGHBOURS = 20
_HUGE, _TINY = 50, 0.05  # in the known returns' standard deviations


class Extension(NamedTuple):
    returns: pd.Series
    changed: pd.Index  # the dates of the returns that are new or corrected
    rounding: pd.Series  # by known date: how far the vendor's prices may differ and be the same


def extend(observed: Observed, new: Any, revise: bool = False) -> Extension:
    """The observed returns with the `new` ones. With `revise`, old days may be corrected too."""
    held = observed.returns
    given = _on_the_same_clock(as_series(new, "new returns"), held.index, has_labels(new))
    if is_daily(held.index):
        given = _one_a_day(given, held)
    if given.empty:
        return Extension(held, given.index, 0 * held)
    if given.index[-1] < held.index[0]:
        raise InputError(f"The new returns end before the fit's begin, at {show(held.index[0])}.")
    if (known := as_log_returns(held, given)) is not None:
        warn([Doubt("history_converted")])
    allowed = tolerance(held, given)
    known, doubts = revised(held if known is None else known, given, allowed, revise)
    warn(doubts)
    returns = known
    if given.index[-1] > known.index[-1]:
        returns = _continued(
            known, given, getattr(new, "attrs", {}).get("holds"), revise, observed.calendar
        )
    if returns is held:
        return Extension(held, held.index[:0], allowed)
    returns = check_returns(returns.rename(held.name).rename_axis(held.index.name), 2)
    added = ~returns.index.isin(held.index)
    if given.index[0] > held.index[-1]:  # `_continued` has judged the gap before it
        added &= returns.index != given.index[0]
    warn(_holes(returns.index, added, held.index, observed.calendar))
    return Extension(returns, returns.index[returns != held.reindex(returns.index)], allowed)


def _continued(
    known: pd.Series, given: pd.Series, holds: str | None, revise: bool, calendar: str | None
) -> pd.Series:
    """`known`, and the returns after it. Its last days may be missing among the `given`."""
    common = known.index.intersection(given.index)
    fresh = given[given.index > (common[-1] if len(common) else known.index[-1])].copy()
    if not given[common].any():  # returns that agree have proved the units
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
        latest = dates_ahead(known.index, 1 + LONGEST_HOLIDAY * (calendar is None), calendar)[-1]
        if fresh.index[0] > latest:
            warn([Doubt("update_gap", last=show(known.index[-1]), first=show(fresh.index[0]))])
    return pd.concat([known, fresh])


def _holes(index: pd.Index, added: np.ndarray, held: pd.Index, calendar: str | None) -> list[Doubt]:
    """A doubt if trading days are missing before any of the `added` returns."""
    if not isinstance(index, pd.DatetimeIndex) or not added[1:].any():
        return []
    first = int(added[1:].argmax())
    allowed = 0
    if not within_calendar(calendar, index[-1]):
        # A year's history shows how long this market's holidays are.
        calendar, allowed = None, LONGEST_HOLIDAY
        if held[-1] - held[0] > pd.Timedelta(days=365):
            allowed = min(allowed, 2 * missing_steps(held, held, None).max())
    missing = missing_steps(index[first:], held, calendar)
    rows = first + np.flatnonzero((missing > allowed) & added[first + 1 :])
    gaps = [(show(index[row]), show(index[row + 1])) for row in rows]
    return [Doubt("missing_days", gaps=gaps)] if gaps else []


def suspect_news(extension: Extension) -> list[Doubt]:
    """Doubts about new or corrected returns, which a person should see before they are saved."""
    returns = extension.returns
    changed = returns.index.isin(extension.changed)
    if doubts := suspect_outcomes(returns, changed):
        return doubts
    values = returns.to_numpy()
    for row in np.flatnonzero(changed):
        earlier = values[:row]
        usual = max(usual_move(earlier[-_NEIGHBOURS:]), usual_move(earlier))
        size = abs(values[row]) / usual if usual else 0
        if size > _EXTREME or (size > _EXTREME_RECORD and abs(values[row]) > np.abs(earlier).max()):
            return [
                Doubt("extreme_return", day=show(returns.index[row]), value=values[row], size=size)
            ]
    return []


def _agree(given: Any, expected: Any, known: pd.Series) -> np.ndarray:
    return np.abs(np.asarray(given) - np.asarray(expected)) <= 1e-4 * known.std()


def _on_the_same_clock(given: pd.Series, index: pd.Index, labelled: bool) -> pd.Series:
    dated = isinstance(index, pd.DatetimeIndex)
    if not dated and not labelled:
        return given.set_axis(dates_ahead(index, len(given)))
    if dated != isinstance(given.index, pd.DatetimeIndex):
        raise InputError(
            f"The fit's returns have {'dates' if dated else 'no dates'}, so the new ones need the "
            "same. Give a Series with an index like the fit's."
        )
    return given.set_axis(in_zone_of(given.index, index))


def _one_a_day(given: pd.Series, known: pd.Series) -> pd.Series:
    """The new returns, matched by day and not by hour, so that a live quote adds no day."""
    days = given.index.normalize()
    if len(given) >= 10 and not is_daily(given.index):
        raise InputError("The fit has one return a day, and the new ones have several. Sum them.")
    last = known.index[-1]
    # Such a quote may follow its session's own row, or that may be the fit's last.
    live = days.duplicated() | ((days == last.normalize()) & (given.index > last))
    before = np.where(days.duplicated(), given.shift(), known.iloc[-1])
    if (lost := live & (given != 0) & ~_agree(given, before, known)).any():
        warn([Doubt("live_quote", time=show(lost.idxmax()))])
    labels = pd.Series(known.index, known.index.normalize())
    labels = labels[~labels.index.duplicated()].reindex(days[~live])
    at_midnight = (known.index[-60:] == known.index[-60:].normalize()).all()
    new_labels = pd.Series(days if at_midnight else given.index, days)[~live]
    return given[~live].set_axis(pd.DatetimeIndex(labels.where(labels.notna(), new_labels)))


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
    if huge:
        warn([Doubt("huge_new_return", day=show(sizes.idxmax()), size=sizes.max())])
