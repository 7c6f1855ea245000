"""Adds the exogenous rows that go with new returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt
from ..errors import InputError
from .extension import Extension
from .observed import Observed, align_exogenous, as_table
from .ranges import RANGE_COLUMNS, SQUARED
from .screening import likely_unit

_OTHER_UNIT = 10  # times beyond all of a regressor's known values


def _without_rounding(
    given: pd.DataFrame, known: pd.DataFrame, names: Sequence[str], in_percent: pd.Series
) -> pd.DataFrame:
    """Keeps the known values where a dividend has only changed the rounding of the prices."""
    for name in names:
        before = known[name].reindex(given.index)
        same = (given[name] - before).abs() <= 1e-4 * known[name].std()
        if name in RANGE_COLUMNS:
            power = 0.5 if name.endswith(SQUARED) else 1
            same |= (given[name] ** power - before**power).abs() <= in_percent.reindex(given.index)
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
    observed: Observed,
    extension: Extension,
    exogenous: Any,
    select: Any,
    carried: Sequence[str] = (),
) -> Observed:
    """The `observed` data, extended to the `returns` that go on from theirs.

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
        in_percent = extension.rounding * 100 / likely_unit(returns.to_numpy())
        given = _without_rounding(select(table), rows, carried, in_percent)
        rows = pd.concat([rows[~labels.isin(given.index)], given]).sort_index()
    rows, later = align_exogenous(rows, returns.index, observed.calendar, carried)
    return replace(observed, returns=returns, exogenous=rows, later=later)
