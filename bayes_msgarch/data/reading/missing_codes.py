"""The impossible numbers that vendors write for a missing value."""

from __future__ import annotations

import numpy as np
import pandas as pd

_CRSP = (-44, -55, -66, -77, -88, -99)
_CRSP_NAMES = ("ret", "retx", "dlret", "dlyret", "mthret")
_ALWAYS = (-99.99, -999, -9999)  # among returns
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(7)]
_REPEATED = [-float(digit * length) for digit in "678" for length in range(3, 7)]
_HUGE = 1e20  # the largest number of some format


def _look_like_codes(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values)
    return np.isin(sizes, _NINES) | np.isin(values, _REPEATED) | (sizes >= _HUGE)


def among_returns(values: np.ndarray, name: str) -> np.ndarray:
    """Which returns are codes, lying far beyond the others. A fall of 66 percent may be real."""
    suspects = _look_like_codes(values) & ((values < 0) | (values > 100))
    crsp = np.isin(values, _CRSP)
    others = np.abs(values[~suspects & ~crsp])
    large = np.quantile(others, 0.9) if len(others) else 0.0
    # CRSP's returns are decimals, which cannot fall below -1.
    decimals = large < (0.5 if name.casefold() in _CRSP_NAMES else 0.1)
    far = np.abs(values) > 10 * large
    return np.isin(values, _ALWAYS) | (suspects & far) | (crsp & decimals)


def among_prices(values: np.ndarray) -> np.ndarray:
    """Which prices are codes, lying far from those on both sides. An index may close at 9999."""
    known = values[~np.isnan(values)]
    if ((known[1:] < 3 * known[:-1]) & (known[:-1] < 3 * known[1:])).all():
        return np.zeros(len(values), dtype=bool)
    suspects = _look_like_codes(values)
    if not suspects.any():
        return suspects
    others = pd.Series(np.where(suspects, np.nan, values))
    before = others.ffill().bfill().to_numpy()
    after = others.bfill().ffill().to_numpy()
    above = values > 3 * np.maximum(before, after)
    below = values < np.minimum(before, after) / 3
    return suspects & (np.minimum(before, after) > 0) & (above | below)


def among_yields(values: np.ndarray) -> np.ndarray:
    """The same for levels that may be negative."""
    if values.min() > -99 and values.max() < 99:
        return np.zeros(len(values), dtype=bool)
    return among_prices(values) | np.isin(values, _ALWAYS)
