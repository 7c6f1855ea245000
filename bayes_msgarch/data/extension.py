"""Adds new rows to what was observed. They may repeat known ones, if they agree with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .calendars import LONGEST_HOLIDAY, dates_ahead
from .dates import is_daily, show
from .frames import has_labels
from .observed import Observed, align_exogenous, as_table, in_zone_of
from .screening import is_implausible
from .series import as_series, check_returns, look_like_prices

_HUGE, _TINY = 50, 0.05  # in the known returns' standard deviations
_OTHER_UNIT = 10  # times beyond all of a regressor's known values


def extended_returns(observed: Observed, new: Any) -> pd.Series:
    known = observed.returns
    index = known.index
    given = _on_the_same_clock(as_series(new, "new returns"), index, has_labels(new))
    if is_daily(index):
        given = _one_a_day(given, known)
    old = given[(given.index >= index[0]) & (given.index <= index[-1])]
    fresh = given[given.index > index[-1]]
    differs = ~_agree(old, known.reindex(old.index), known)
    if differs.any():
        raise InputError(
            f"The new returns disagree with the fit's at {show(old.index[differs.argmax()])}. "
            "Check the series and its units. If the history was revised, fit again."
        )
    if old.empty and fresh.empty and len(given):
        raise InputError(f"The new returns end before the fit's begin, at {show(index[0])}.")
    if fresh.empty:
        return known
    if not old.any():  # returns that agree have proved the units
        _check_units(fresh, known)
    allowed = LONGEST_HOLIDAY if observed.calendar is None else 0
    latest = dates_ahead(index, 1 + allowed, observed.calendar)[-1]
    if index[-1] not in old.index and fresh.index[0] > latest:
        warn([Doubt("update_gap", last=show(index[-1]), first=show(fresh.index[0]))])
    return check_returns(pd.concat([known, fresh]).rename(known.name).rename_axis(index.name), 2)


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


def _without_rounding(
    given: pd.DataFrame, known: pd.DataFrame, names: Sequence[str]
) -> pd.DataFrame:
    """`given`, with the known values where only the last digits differ, as after a dividend."""
    for name in names:
        before = known[name].reindex(given.index)
        same = _agree(given[name], before, known[name])
        given = given.assign(**{name: given[name].mask(same, before)})
    return given


def unit_doubts(earlier: Observed, extended: Observed, regressors: Sequence[str]) -> list[Doubt]:
    """Doubts about the regressors whose new rows are all of another size than any known one."""
    if extended.exogenous is None:
        return []
    count = len(earlier.returns)
    doubts = []
    for name in regressors:
        sizes = extended.exogenous[name].iloc[: len(extended.returns)].abs().replace(0, np.nan)
        known = sizes.iloc[:count]
        fresh = sizes.iloc[count:]
        if fresh.min() > _OTHER_UNIT * known.max() or _OTHER_UNIT * fresh.max() < known.min():
            doubts.append(Doubt("regressor_unit", name=name, new=fresh.mean(), known=known.mean()))
    return doubts


def with_exogenous(
    observed: Observed, returns: pd.Series, exogenous: Any, select: Any, carried: Sequence[str] = ()
) -> Observed:
    """The `observed` data, extended to the `returns` that go on from theirs.

    `select` picks the model's columns from a table. Rows that are given replace the known ones.
    """
    known = observed.exogenous
    if known is None:
        return replace(observed, returns=returns, later=returns.index[:0])
    count = len(observed.returns)
    table = known.iloc[:0]
    dated = len(observed.later) > 0
    if exogenous is not None:
        table, dated = as_table(exogenous, returns.index)
    if not dated:
        # Rows without dates are all of them if there are enough, and else the new ones.
        parts = [known.iloc[: count * (len(table) < len(returns))], select(table)]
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
        given = _without_rounding(select(table), rows, carried)
        rows = pd.concat([rows[~labels.isin(given.index)], given]).sort_index()
    aligned = align_exogenous(rows, returns.index, observed.calendar, carried)
    return Observed(returns, *aligned, observed.calendar)
