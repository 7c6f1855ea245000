"""The doubts about some returns that nothing in them can settle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ..calendars import typical_step
from ..dates import show

_STALE_SHARE, _FEWEST_STALE = 0.15, 5
_STALE_WINDOW, _STALE_IN_WINDOW = 60, 0.5
_LONGEST_CLOSURE = pd.Timedelta(days=21)
LONG_AGO = 250  # returns, after which a small thing no longer bears on the forecast


def suspect_data(returns: pd.Series) -> list[Doubt]:
    return [*_stale(returns), *_gaps(returns.index)]


def _stale(returns: pd.Series) -> Iterator[Doubt]:
    zeros = returns.to_numpy() == 0
    if zeros.mean() > _STALE_SHARE and zeros.sum() >= _FEWEST_STALE:
        first, last = map(show, returns.index[zeros][[0, -1]])
        yield Doubt("many_zeros", count=zeros.sum(), share=zeros.mean(), first=first, last=last)
    elif len(zeros) >= _STALE_WINDOW:
        shares = np.convolve(zeros, np.ones(_STALE_WINDOW), "valid") / _STALE_WINDOW
        if shares.max() >= _STALE_IN_WINDOW:
            start = int(shares.argmax())
            first, last = map(show, returns.index[[start, start + _STALE_WINDOW - 1]])
            doubt = Doubt("stale_stretch", first=first, last=last)
            yield doubt.as_note(start + _STALE_WINDOW < len(zeros) - LONG_AGO)


def _gaps(index: pd.Index) -> Iterator[Doubt]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 10:
        return
    longest = max(_LONGEST_CLOSURE, 4.5 * typical_step(index))
    if len(rows := np.flatnonzero(np.diff(index.values) > longest.to_timedelta64())):
        doubt = Doubt("gap", gaps=[(show(index[row]), show(index[row + 1])) for row in rows])
        yield doubt.as_note(len(rows) <= 2 and rows[-1] < len(index) - LONG_AGO)
