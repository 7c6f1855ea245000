"""Measures of volatility from each day's high and low."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame

from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from .dates import show
from .regressors import foretelling
from .series import as_pandas, as_series, log_returns

SQUARED = "_squared"  # after a measure's name, for the equations in the variance
_MEASURES = ("fall", "rise", "true_range", "parkinson")
RANGE_COLUMNS = (*_MEASURES, *(name + SQUARED for name in _MEASURES))
WIDTH_PER_PARKINSON = np.sqrt(4 * np.log(2))
_ROUNDING = 1e-6  # in log prices, which vendors store in single precision
_MOST_MENDED = 0.05  # of the bars, before a note becomes a warning
_WILD = np.log(1.5)  # beyond both closes
_IMPOSSIBLE = np.log(4)  # the same, in any market
_WILD_RANGES = 8.0  # the same, in usual ranges
_NEIGHBOURS, _LATEST, _MEMORY = 20, 5, 60  # bars
_TREATMENTS = {
    "missing": "without a high or a low, so taken from the closes",
    "flat": "flat, so taken from the closes",
    "repeated": "the same as the bar before, so taken from the closes",
    "inverted": "with the high below the low, so taken from the closes",
    "impossible": "with a high or a low four times beyond the closes, so taken from those",
    "outside": "with the close outside the range, so widened to hold it",
}


def range_measures(bars: IntoDataFrame, *, quiet: bool = False) -> pd.DataFrame:
    r"""Measures of each day's range, in percent like the returns.

    With the day's high :math:`H` and low :math:`L`, and the previous close :math:`C`:

    .. math::

        \text{fall} &= 100 \max(\log(C / L), 0) \\
        \text{rise} &= 100 \max(\log(H / C), 0) \\
        \text{parkinson} &= 100 \log(H / L) / \sqrt{4 \log 2}

    `true_range` is the sum of the first two: Wilder's (1978) true range, in logarithms. The square
    of Parkinson's (1980) measure estimates the variance in trading hours.

    A bar that is missing, flat, repeated or upside down is taken to run from the previous close
    to its own, and so is a high or a low four times beyond those. One that does not hold its
    close is widened. No row depends on a later bar.

    Parameters
    ----------
    bars : DataFrame
        From pandas, polars or Arrow, oldest first, with the columns `high`, `low` and `close` in
        any capitalisation. All three must be adjusted alike, as `read_bars` gives them.
    quiet : bool, default False
        Do not print which bars were treated so.

    Returns
    -------
    pandas.DataFrame
        One row for each return of `log_returns(bars["close"])`. The columns are `fall`, `rise`,
        `true_range` and `parkinson`. `attrs["reading"]` says which bars were treated.
    """
    return _measure(bars, quiet)[0]


def day_ranges(bars: pd.DataFrame) -> pd.DataFrame:
    """Each day's `return` and its true `range`."""
    measures, returns = _measure(bars, quiet=True)
    return pd.DataFrame({"return": returns, "range": measures["true_range"]})


def _measure(bars: Any, quiet: bool) -> tuple[pd.DataFrame, pd.Series]:
    table = as_pandas(bars, "bars")
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The bars must be a table with the columns high, low and close, not a "
            f"{type(bars).__name__}. To read a file, use read_bars."
        )
    closes = as_series(_column(table, "close"), "closes")
    returns = log_returns(closes)
    index = returns.index
    close = np.log(closes.to_numpy())
    high = _log_prices(table, "high")
    low = _log_prices(table, "low")
    faults = _faults(high, low, close)

    today = close[1:]
    yesterday = close[:-1]
    upper_close = np.maximum(yesterday, today)
    lower_close = np.minimum(yesterday, today)
    unusable = faults["flat"] | faults["repeated"] | faults["inverted"]
    too_high, too_low = high[1:] - upper_close > _IMPOSSIBLE, lower_close - low[1:] > _IMPOSSIBLE
    faults["impossible"] = (too_high | too_low) & ~unusable
    top = np.where(
        unusable | too_high | np.isnan(high[1:]), upper_close, np.maximum(high[1:], today)
    )
    bottom = np.where(
        unusable | too_low | np.isnan(low[1:]), lower_close, np.minimum(low[1:], today)
    )
    fall = np.maximum(yesterday - bottom, 0)
    rise = np.maximum(top - yesterday, 0)
    # A bar far from its close is left as it is, for that close may be the error.
    width, usual = top - bottom, pd.Series(top - bottom).rolling(_NEIGHBOURS, 1).median().to_numpy()
    own = (high - low)[1:]
    width = np.where(faults["outside"] & (width - own > _WILD_RANGES / 2 * usual), own, width)
    columns = {
        "fall": fall,
        "rise": rise,
        "true_range": fall + rise,
        "parkinson": width / WIDTH_PER_PARKINSON,
    }
    measures = 100 * pd.DataFrame(columns, index=index)

    measures.attrs["reading"] = _note(index, faults)
    treated = np.any(list(faults.values()), axis=0)
    if treated.any() and not quiet:
        print(measures.attrs["reading"], file=sys.stderr)
    beyond = np.maximum(top - upper_close, lower_close - bottom)
    # Real markets have flash crashes too, so only the bars that move the forecast are held closer.
    wild = (beyond > _WILD) & (beyond > _WILD_RANGES * usual)
    wild[-_LATEST:] |= ((usual > 0) & (beyond > _WILD_RANGES * usual))[-_LATEST:]
    warn([*_doubts(index, treated, wild), *foretelling(today - yesterday, measures[["parkinson"]])])
    return measures, returns


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    def is_named(label: Any) -> bool:
        levels = label if isinstance(label, tuple) else (label,)
        return name in (str(level).strip().casefold() for level in levels)

    places = [at for at, label in enumerate(table.columns) if is_named(label)]
    if len(places) != 1:
        present = ", ".join(map(str, table.columns[:8]))
        raise InputError(
            f"Ranges need one column each of high, low and close, and the bars have "
            f"{len(places) or 'none'} named {name}. Their columns are: {present}."
        )
    return table.iloc[:, places[0]]


def _log_prices(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column's log prices. NaN where there is no price, for which vendors also write 0."""
    column = _column(table, name)
    known = column.notna().to_numpy()
    prices = np.zeros(len(column))
    if known.any():
        prices[known] = as_series(column[known], f"{name}s")
    if not (prices > 0).any():
        raise InputError(f"The bars have no {name}s above zero, and ranges need highs and lows.")
    return np.log(np.where(prices > 0, prices, np.nan))


def _faults(high: np.ndarray, low: np.ndarray, close: np.ndarray) -> dict[str, np.ndarray]:
    """The bars with each fault, each under its first. The first bar, with no return, is omitted."""
    width = (high - low)[1:]
    faults = {
        "missing": np.isnan(width),
        "flat": width == 0,
        "repeated": (np.abs(np.diff([high, low, close])) < 1e-12).all(axis=0),
        "inverted": width < 0,
        "outside": np.maximum(close - high, low - close)[1:] > _ROUNDING,
    }
    counted = np.zeros(len(width), dtype=bool)
    for rows in faults.values():
        rows &= ~counted
        counted |= rows
    return faults


def _first_dates(labels: pd.Index) -> str:
    first = ", ".join(map(show, labels[:3]))
    return f"{first}, ..." if len(labels) > 3 else first


def _note(index: pd.Index, faults: dict[str, np.ndarray]) -> str:
    parts = [
        f"{rows.sum():,} {_TREATMENTS[fault]} ({_first_dates(index[rows])})"
        for fault, rows in faults.items()
        if rows.any()
    ]
    treatments = f": {'; '.join(parts)}" if parts else ""
    return f"Measured the ranges of {len(index):,} bars{treatments}."


def _doubts(index: pd.Index, treated: np.ndarray, wild: np.ndarray) -> list[Doubt]:
    doubts = []
    if treated.mean() > _MOST_MENDED:
        doubts.append(Doubt("mended_bars", share=treated.mean(), last=show(index[treated][-1])))
    if wild.any():
        doubt = Doubt("wild_bar", days=list(map(show, index[wild])))
        doubts.append(doubt.as_note(not wild[-_MEMORY:].any()))
    return doubts
