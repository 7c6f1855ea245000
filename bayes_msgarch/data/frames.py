"""Tables from polars, Arrow and their like, as pandas objects."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd

from ..errors import InputError

_DATE_NAMES = ("date", "dates", "datetime", "time", "timestamp", "day")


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
