"""The returns' usual size, their unit, and the rounding of the prices behind them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd

IMPLAUSIBLE = np.log(2.5)  # a price that changes by a larger factor in one step
_WILDEST_DECIMAL = 0.04  # usual move
_FINEST = 2e6  # ticks in a price; beyond, a double's own error passes for a ratio
_RATIO_ERROR = 3e-14  # of a ratio that has been through a logarithm
_RATIO_WINDOW = 8  # among so many ratios, nearly always one cannot be reduced
_UNITS = (100.0, 1.0)  # what a log return of 1 may be written as


def usual_move(returns: np.ndarray) -> float:
    """A return's usual size: like a standard deviation, but blind to outliers and stale days."""
    sizes = np.sort(np.abs(returns[returns != 0]))  # quicker than np.median
    return float(0.8 * (sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)])) if len(sizes) else 0.0


def possible_units(returns: np.ndarray) -> list[float]:
    """What a log return of 1 may be written as, the likelier first: 100 in percent, or 1."""
    usual = usual_move(returns)
    fitting = [unit for unit, fits in ((1.0, usual < 0.2), (100.0, 0.01 < usual < 20)) if fits]
    if len(fitting) < 2:
        return fitting
    # A calm bond fund in percent and a wild coin in decimals have returns of the same size.
    return [proven_unit(returns) or (1.0 if usual < _WILDEST_DECIMAL else 100.0)]


def likely_unit(returns: np.ndarray) -> float:
    """What a log return of 1 is likely written as. Too large for percent means basis points."""
    units = possible_units(returns)
    return units[0] if units else 1e4


def is_implausible(value: float, returns: np.ndarray) -> bool:
    """Whether no market moves so far in one step, in the likelier unit of the `returns`."""
    units = possible_units(returns)
    if not units:
        return False
    return bool(abs(value) > IMPLAUSIBLE * units[0])


def rounding(returns: np.ndarray) -> np.ndarray:
    """The most that rounding its two prices can have moved each return, in the returns' unit.

    A return between two rounded prices is the logarithm of a ratio of whole numbers of ticks. A
    continued fraction recovers that ratio, so neither a file nor a saved fit has to state digits.
    """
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


def _ticks(logs: np.ndarray) -> np.ndarray:
    """Each price in ticks. The days on either side are asked apart, as a split may lie between."""
    denominators = pd.Series(_denominators(logs))
    known = denominators.dropna()
    earlier, later = (known[::step].rolling(_RATIO_WINDOW).max()[::step] for step in (1, -1))
    ticks = np.fmin(earlier, later).fillna(known.max())
    return ticks.reindex(denominators.index).ffill().bfill().fillna(_FINEST).to_numpy()


def _denominators(logs: np.ndarray) -> np.ndarray:
    """The least whole number that each price may be, in ticks, or `_FINEST` if there is none."""
    ratios = np.exp(-np.abs(logs))
    rest = ratios.copy()
    least = np.full(len(logs), _FINEST)
    before, denominator = np.zeros(len(logs)), np.ones(len(logs))
    with np.errstate(all="ignore"):
        while (open_ := denominator < least).any():
            multiple = ratios * denominator
            exact = open_ & (np.abs(multiple - np.round(multiple)) <= _RATIO_ERROR * denominator)
            least[exact] = denominator[exact]
            rest = 1 / (rest % 1)
            before, denominator = denominator, np.floor(rest) * denominator + before
    return np.where((logs == 0) | (ratios < 1e-6), np.nan, least)
