"""Turns what the user hands in, from pandas, polars, Arrow or NumPy, into a checked series."""

from __future__ import annotations

import json
from typing import Any, TypeAlias

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError
from .dates import check_index, show
from .units import usual_move

FEWEST_TO_FIT = 50
MARKS = "cleaning"  # among a series' attrs: its `Marks`, in JSON
# A table from polars or Arrow counts as array-like.
Returns: TypeAlias = pd.Series | pd.DataFrame | ArrayLike

_DATE_NAMES = ("date", "dates", "datetime", "time", "timestamp", "day")


def as_series(values: Any, what: str, blanks: bool = False) -> pd.Series:
    """A copy of the values as finite floats, or `blanks`, on a sorted index without repeats."""
    series = _one_column(values, what)
    if len(series) == 0:
        raise InputError(f"There are no {what}. Check the dates that you selected.")
    index = check_index(series.index, what)
    inferred = pd.api.types.infer_dtype(series, skipna=True)
    if inferred not in ("floating", "integer", "mixed-integer-float", "decimal", "empty"):
        raise InputError(
            f"The {what} must be numbers, but they are of type {inferred}. Convert them first."
        )
    numbers = pd.to_numeric(series).to_numpy(dtype=float, na_value=np.nan, copy=True)
    bad = np.isinf(numbers) if blanks else ~np.isfinite(numbers)
    if bad.any():
        first = int(bad.argmax())
        kind = "NaN (missing)" if np.isnan(numbers[first]) else "infinite"
        remedy = (
            "Drop them with dropna()" if np.isnan(numbers[first]) else "Look for a price of zero"
        )
        noun = "values" if bad.sum() > 1 else "value"
        raise InputError(
            f"The {what} have {bad.sum()} {noun} that cannot be used; "
            f"the first is {kind}, at {show(index[first])}. {remedy}, or correct the data."
        )
    checked = pd.Series(numbers, index=index, name=series.name)
    if MARKS in series.attrs:
        checked.attrs[MARKS] = series.attrs[MARKS]
    return checked


def _one_column(values: Any, what: str) -> pd.Series:
    values = as_pandas(values, what)
    if hasattr(values, "to_series") and getattr(values, "ndim", 0) == 1 and hasattr(values, "dims"):
        values = values.to_series()
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise InputError(
            f"The {what} must be numbers, not a name. To read a file, use read_returns."
        )
    if not isinstance(values, pd.DataFrame):
        try:
            array = np.asanyarray(values)
        except ValueError:  # ragged
            array = np.empty(())
        if array.ndim not in (1, 2):
            raise InputError(
                f"The {what} must be a list, array, Series or one-column frame of numbers."
            )
        values = pd.DataFrame(array)
    if values.shape[1] != 1:
        names = ", ".join(map(str, values.columns[:6]))
        if values.shape[1] > 6:
            names += ", ..."
        raise InputError(f"The {what} have {values.shape[1]} columns ({names}). Select one.")
    column = values.iloc[:, 0]
    return column.rename(None) if isinstance(values.columns, pd.RangeIndex) else column


def check_returns(values: Any, fewest: int = FEWEST_TO_FIT) -> pd.Series:
    returns = as_series(values, "returns")
    if len(returns) < fewest:
        raise InputError(
            f"There are too few returns: {len(returns)}, where at least {fewest} are needed. "
            "Use a longer sample; 500 days or more is usual."
        )
    numbers = returns.to_numpy()
    size = np.abs(numbers).max()
    if np.ptp(numbers) <= 1e-10 * size:
        raise InputError(
            f"The returns are constant, at {numbers[0] + 0:g}, so there is no volatility to model. "
            "Check that you selected the right column and dates."
        )
    if not 1e-30 < size < 1e30:
        raise InputError(f"The largest return is {size:g}. Rescale them to percent or decimals.")
    if look_like_prices(numbers):
        raise InputError(
            f"These look like prices, not returns: they run from {numbers.min():g} to "
            f"{numbers.max():g} and do not scatter around zero. Convert them with "
            "log_returns(prices)."
        )
    return returns


def look_like_prices(numbers: np.ndarray) -> bool:
    never_falls = numbers.min() >= 0 and (
        np.count_nonzero(numbers) >= 30
        or (len(numbers) >= 5 and numbers.mean() > 5 * numbers.std())
    )
    # A random walk moves far less in a day than over the sample. This catches negative prices too.
    wanders = len(numbers) >= 30 and np.diff(numbers).var() < 0.2 * numbers.var()
    return bool(never_falls or wanders)


def log_returns(prices: Returns) -> pd.Series:
    """Percent log returns, 100 * log(p[t] / p[t-1]).

    Parameters
    ----------
    prices : Series or array_like
        Above zero, and oldest first.

    Returns
    -------
    Series
        One shorter than the prices. Each return has the date of the later price.

    Examples
    --------
    >>> bm.log_returns([100, 110, 99]).round(2).tolist()
    [9.53, -10.54]
    """
    series = as_series(prices, "prices")
    if len(series) < 2:
        raise InputError("A return takes two prices, but there is only one. Use a longer sample.")
    if (series <= 0).any():
        first = series[series <= 0]
        raise InputError(
            f"The price at {show(first.index[0])} is {first.iloc[0]:g}, and log returns need "
            "prices above zero. If these are returns already, use them as they are."
        )
    values = 100 * np.diff(np.log(series.to_numpy()))
    returns = pd.Series(values, series.index[1:], name=series.name)
    size = usual_move(values) if len(values) >= FEWEST_TO_FIT else 0.0
    marks = json.loads(series.attrs.get(MARKS, "{}")) | {"size_in_percent": size}
    returns.attrs[MARKS] = json.dumps(marks)
    return returns


def as_prices(levels: pd.Series) -> pd.Series:
    """Prices, or for yields a series whose percent log returns are their changes."""
    return np.exp(levels / 100) if levels.attrs.get("holds") == "yields" else levels


def as_numbers(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only, not {value!r}.") from None


def is_foreign(values: Any) -> bool:
    if isinstance(values, pd.Series | pd.DataFrame):
        return False
    wrapped = nw.from_native(values, allow_series=True, pass_through=True)
    return isinstance(wrapped, nw.Series | nw.DataFrame | nw.LazyFrame) or _is_batch(values)


def _is_batch(values: Any) -> bool:
    return type(values).__name__ == "RecordBatch"  # of Arrow, which narwhals does not take


def as_pandas(values: Any, what: str) -> Any:
    """A foreign table in pandas, with its column names and its dates as index; all else as is."""
    if not is_foreign(values):
        return values
    wrapped = values if _is_batch(values) else nw.from_native(values, allow_series=True)
    table = (wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped).to_pandas()
    if isinstance(table, pd.Series):
        return table.rename(table.name or None)
    if not isinstance(table.index, pd.RangeIndex):  # Arrow has kept a pandas index
        return table
    dated = [name for name, column in table.items() if _holds_dates(column)]
    named = [name for name in dated if str(name).casefold() in _DATE_NAMES]
    if len(dated) > 1 and len(named) != 1:
        raise InputError(
            f"The {what} have several columns of dates: {', '.join(map(str, dated))}. Keep one."
        )
    return table.set_index((named or dated)[0]) if dated else table


def _holds_dates(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    named = str(column.name).casefold() in _DATE_NAMES
    return kind in ("datetime64", "datetime", "date") or (kind == "string" and named)


def has_labels(values: Any) -> bool:
    """Whether rows are to be matched by their labels, and not by their positions."""
    if is_foreign(values):
        return not isinstance(as_pandas(values, "data").index, pd.RangeIndex)
    return isinstance(values, pd.Series | pd.DataFrame) or bool(getattr(values, "indexes", None))
