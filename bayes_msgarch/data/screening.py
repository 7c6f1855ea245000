"""Tells errors in the data from moves in the market, and finds the returns' unit and rounding.

A crash and an unadjusted split can be the same size. What tells them apart is that a split lands
on a simple ratio to within an ordinary day's noise, and that ordinary days follow it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt
from .calendars import typical_step
from .dates import is_daily, show, wall_clock

_SUSPECT = 10  # how many usual moves a return has to be, to be looked at
_NEIGHBOURS, _AFTERMATH = 40, 5  # days
_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50)
_DECIMAL_PLACES = (10, 100, 1000)
_IMPLAUSIBLE = np.log(2.5)  # a price that changes by a larger factor in one step
_CODES = (-1, -9, -55, -66, -77, -88, -99, -99.9, -99.99, -100, -999, -999.9, -999.99, -9999)
_WILDEST_DECIMAL = 0.04  # usual move
_STALE_SHARE = 0.15
_STALE_RUN = 5
_STALE_END = 3
_STALE_WINDOW = 60
_STALE_IN_WINDOW = 0.5
_LONGEST_CLOSURE = pd.Timedelta(days=21)

_FINEST = 2e6  # ticks in a price; beyond, a double's own error passes for a ratio
_RATIO_ERROR = 3e-14  # of a ratio that has been through a logarithm
_RATIO_WINDOW = 8  # among so many ratios, nearly always one cannot be reduced
_UNITS = (100.0, 1.0)  # what a log return of 1 may be written as


def suspect_data(returns: pd.Series) -> list[Doubt]:
    """A doubt for each kind of error that the returns seem to hold, with its dates."""
    return [*_jumps(returns), *_stale(returns), *_misdated(returns.index)]


def suspect_outcomes(returns: pd.Series, among: np.ndarray | bool = True) -> list[Doubt]:
    """Doubts about what forecasts are judged against, where zeros can be days out of the market."""
    return list(_jumps(returns, among))


def usual_move(returns: np.ndarray) -> float:
    """A return's usual size: like a standard deviation, but blind to outliers and stale days."""
    sizes = np.sort(np.abs(returns[returns != 0]))  # quicker than np.median
    return float(0.8 * (sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)])) if len(sizes) else 0.0


def _units(returns: np.ndarray) -> list[float]:
    """What a log return of 1 may be written as, the likelier first: 100 in percent, or 1."""
    usual = usual_move(returns)
    fitting = [unit for unit, fits in ((1.0, usual < 0.2), (100.0, 0.01 < usual < 20)) if fits]
    if len(fitting) < 2:
        return fitting
    # A calm bond fund in percent and a wild coin in decimals have returns of the same size.
    return [proven_unit(returns) or (1.0 if usual < _WILDEST_DECIMAL else 100.0)]


def likely_unit(returns: np.ndarray) -> float:
    """What a log return of 1 is likely written as. Too large for percent means basis points."""
    units = _units(returns)
    return units[0] if units else 1e4


def is_implausible(value: float, returns: np.ndarray) -> bool:
    """Whether no market moves so far in one step, in the likelier unit of the `returns`."""
    units = _units(returns)
    if not units:
        return False
    return bool(abs(value) > _IMPLAUSIBLE * units[0])


def _is_factor(
    value: float, noise: float, units: list[float], factors: tuple[float, ...], most: float = 0.15
) -> bool:
    """Whether the price moved by one of `factors`, within `noise`, capped at `most` in logs."""
    readings = [(abs(value) / unit, unit) for unit in units]
    # Decimals are often simple returns, for which 3:2 is too like a crash.
    if units[:1] == [1] and min(factors) >= 2 and value > -1:
        readings.append((abs(np.log1p(value)), 1))
    return any(
        np.abs(move - np.log(factors)).min() < min(noise / unit, most) for move, unit in readings
    )


def _explain(values: np.ndarray, day: int, units: list[float]) -> str | None:
    value = values[day]
    start = max(0, day - _NEIGHBOURS)
    usual = usual_move(np.delete(values[start : start + _NEIGHBOURS + 1], day - start))
    if day >= _AFTERMATH:  # a storm may have just begun
        usual = max(usual, usual_move(values[day - _AFTERMATH : day]) / 2)
    if abs(value) <= _SUSPECT * usual or not usual:
        return None
    if np.isclose(value, _CODES, rtol=1e-7).any() or value in (99, 999, 9999, -99999, 99999):
        return "missing_code"
    if _is_factor(value, 4 * usual, units, _DECIMAL_PLACES[1:]):
        return "decimal_point"
    beside = [values[x] for x in (day - 1, day + 1) if 0 <= x < len(values)]
    if any(abs(value + x) < min(4 * usual, 0.15 * abs(value)) for x in beside):
        return "decimal_point" if _is_factor(value, 4 * usual, units, _DECIMAL_PLACES) else "spike"
    aftermath = np.abs(values[day + 1 : day + 1 + _AFTERMATH])
    shaken = len(aftermath) > 0 and aftermath.mean() > 1.3 * usual
    if _is_factor(value, 3 * usual, units, _SPLITS[1:], 0.025 if shaken else 0.06):
        return "split"
    if not shaken and _is_factor(value, 1.5 * usual, units, _SPLITS[:1], 0.015):
        return "split"
    return "implausible_return" if is_implausible(value, values) else None


def _jumps(returns: pd.Series, among: np.ndarray | bool = True) -> Iterator[Doubt]:
    values = returns.to_numpy()
    units = _units(values)
    days: dict[str, list[tuple[float, str]]] = {}
    for day in np.flatnonzero(among & (np.abs(values) > _SUSPECT / 2 * usual_move(values))):
        if kind := _explain(values, int(day), units):
            days.setdefault(kind, []).append((values[day], show(returns.index[day])))
    return (Doubt(kind, returns=jumps) for kind, jumps in days.items())


def _stretches(marked: np.ndarray) -> np.ndarray:
    """The first row of each run of marks, and the row after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _stale(returns: pd.Series) -> Iterator[Doubt]:
    values = returns.to_numpy()
    zeros = returns.to_numpy() == 0

    def span(first: int, stop: int) -> tuple[str, str]:
        return show(returns.index[first]), show(returns.index[stop - 1])

    if zeros.mean() > _STALE_SHARE and zeros.sum() >= _STALE_RUN:
        first, last = map(show, returns.index[zeros][[0, -1]])
        yield Doubt("many_zeros", count=zeros.sum(), share=zeros.mean(), first=first, last=last)
    elif len(values) >= _STALE_WINDOW:
        shares = np.convolve(zeros, np.ones(_STALE_WINDOW), "valid") / _STALE_WINDOW
        runs = _stretches(zeros)
        if shares.max() >= _STALE_IN_WINDOW and np.diff(runs).max() < _STALE_WINDOW / 4:
            first, last = span(int(shares.argmax()), int(shares.argmax()) + _STALE_WINDOW)
            yield Doubt("stale_stretch", first=first, last=last)
    # A price that was interpolated or carried forward gives the same return day after day.
    repeats = np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0)
    frozen = [
        span(first, stop + 1)
        for first, stop in _stretches(repeats)
        if stop + 1 - first >= (_STALE_END if stop + 1 == len(values) else _STALE_RUN)
    ]
    if frozen:
        yield Doubt("frozen_prices", spans=frozen)


def _misdated(index: pd.Index) -> Iterator[Doubt]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 10:
        return
    longest = max(_LONGEST_CLOSURE, 4.5 * typical_step(index))
    if len(rows := np.flatnonzero(index[1:] - index[:-1] > longest)):
        yield Doubt("gap", gaps=[(show(index[row]), show(index[row + 1])) for row in rows])
    if is_daily(index):
        repeated = pd.Index(wall_clock(index).astype("M8[D]")).duplicated()
        if repeated.any():
            yield Doubt("second_return", days=list(map(show, index[repeated])))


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
