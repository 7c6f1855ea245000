"""Sets a vendor's newest history beside the one that a fit holds.

Vendors rescale and round their prices, drop days, add them late, and correct them. So two
histories are compared over the stretches between the dates that they share, where a sum of
returns is the move of the price whatever rows lie between.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt
from ..errors import InputError
from .dates import show
from .precision import rounding
from .screening import likely_unit, usual_move

RECENT = 22  # returns, in which a correction is taken in without being asked for
_SLACK = 2.0  # prices drift within a window, and a vendor may round what was rounded before
_DIGITS = 2e-6  # of a price that went through single precision
_LONGEST_START = 5  # rows that the first shared return may cover in the other history


def tolerance(known: pd.Series, given: pd.Series) -> pd.Series:
    """How far a return on each of the `known` dates may differ from `given` by rounding alone."""
    values = known.to_numpy()
    coarse = pd.Series(rounding(given.to_numpy()), given.index).reindex(
        known.index, method="nearest"
    )
    usual = usual_move(values)
    least = max(1e-4 * usual, min(_DIGITS * likely_unit(values), 1e-2 * usual))
    return least + _SLACK * (coarse + rounding(values))


def as_log_returns(known: pd.Series, given: pd.Series) -> pd.Series | None:
    """`known` in logarithms, if it holds the simple returns of which `given` has the logarithms."""
    common = known.index.intersection(given.index)
    held, new = known[common].to_numpy(), given[common].to_numpy()
    for unit in (1, 100) if len(common) >= _LONGEST_START and not np.allclose(held, new) else ():
        if (known > -unit).all() and np.allclose(unit * np.log1p(held / unit), new, 1e-9, 0):
            return unit * np.log1p(known / unit)
    return None


def revised(
    known: pd.Series, given: pd.Series, tolerated: pd.Series, anywhere: bool
) -> tuple[pd.Series, list[Doubt]]:
    """The known history with the vendor's corrections: the recent ones, or those `anywhere`."""
    common = known.index.intersection(given.index)
    inside = given.index[(given.index >= known.index[0]) & (given.index <= known.index[-1])]
    if common.empty:
        if len(inside):
            raise _disagreement(inside[0])
        return known, []
    ours, theirs = (_Stretches(x, common) for x in (known, given))
    allowed = tolerated[common].to_numpy()
    same = np.abs(ours.sums - theirs.sums) <= allowed
    same[0] |= any(
        (np.abs(one.leading - other.sums[0]) <= allowed[0]).any()
        for one, other in ((ours, theirs), (theirs, ours))
    )
    # Where a row of returns was dropped, and not one of prices, only the last return can agree.
    same |= np.abs(ours.ends - theirs.ends) <= allowed
    open_to_change = anywhere | (ours.rows >= len(known) - RECENT)
    proof = np.count_nonzero(same & (ours.sums != 0))
    if (refused := ~same & (~open_to_change | (proof < np.count_nonzero(~same)))).any():
        raise _disagreement(common[refused.argmax()])
    late = (theirs.lengths > 1) & open_to_change
    taken = np.flatnonzero(~same | late).tolist()
    if not taken:
        return known, []
    new = pd.concat([theirs[n] for n in taken])
    kept = known.drop(pd.concat([ours[n] for n in taken]).index)
    return pd.concat([kept, new]).sort_index(), [
        Doubt("corrected", days=list(map(show, new.index)))
    ]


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
