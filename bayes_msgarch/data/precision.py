"""How finely prices were rounded, told from their returns alone.

A return between two rounded prices is the logarithm of a ratio of whole numbers of ticks. A
continued fraction recovers that ratio, so neither the file nor a saved fit has to state its digits.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd

_FINEST = 2e6  # ticks in a price; beyond, a double's own error passes for a ratio
_ERROR = 3e-14  # of a ratio that has been through a logarithm
_NEIGHBOURS = 8  # among so many ratios, nearly always one cannot be reduced
_UNITS = (100.0, 1.0)  # what a log return of 1 may be written as


def _denominators(logs: np.ndarray) -> np.ndarray:
    """The least whole number that each price may be, in ticks, or `_FINEST` if there is none."""
    ratios = np.exp(-np.abs(logs))
    rest = ratios.copy()
    found = np.full(len(logs), _FINEST)
    before, denominator = np.zeros(len(logs)), np.ones(len(logs))
    with np.errstate(all="ignore"):
        while (open_ := denominator < found).any():
            multiple = ratios * denominator
            exact = open_ & (np.abs(multiple - np.round(multiple)) <= _ERROR * denominator)
            found[exact] = denominator[exact]
            rest = 1 / (rest % 1)
            before, denominator = denominator, np.floor(rest) * denominator + before
    return np.where((logs == 0) | (ratios < 1e-6), np.nan, found)


def _ticks(logs: np.ndarray) -> np.ndarray:
    """Each price in ticks. The days on either side are asked apart, as a split may lie between."""
    each = pd.Series(_denominators(logs))
    known = each.dropna()
    earlier, later = (known[::step].rolling(_NEIGHBOURS).max()[::step] for step in (1, -1))
    ticks = np.fmin(earlier, later).fillna(known.max())
    return ticks.reindex(each.index).ffill().bfill().fillna(_FINEST).to_numpy()


def rounding(returns: np.ndarray) -> np.ndarray:
    """The most that rounding its two prices can have moved each return, in the returns' unit."""
    return _rounding(returns.astype(float).tobytes()).copy()


@lru_cache(maxsize=4)  # the morning run asks before an update, and the update again
def _rounding(packed: bytes) -> np.ndarray:
    ticks = {unit: _ticks(np.frombuffer(packed) / unit) for unit in _UNITS}
    return np.max([unit * (x < _FINEST) / x for unit, x in ticks.items()], axis=0)


def proven_unit(returns: np.ndarray) -> float | None:
    """100 for percent or 1 for decimals, if only under that unit the prices were round numbers."""
    recent = returns[returns != 0][-100:]
    fitting = [
        x
        for x in _UNITS
        if len(recent) >= 20 and np.mean(_denominators(recent / x) < _FINEST / 4) > 0.9
    ]
    return fitting[0] if len(fitting) == 1 else None
