"""Data by name: a file if there is one, or else an example series."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from . import examples
from .dates import check_index
from .observed import as_table
from .ranges import RANGE_COLUMNS, SQUARED, range_measures
from .reading.options import ReadOptions
from .reading.reader import read_bar_file, read_file
from .series import log_returns


class Source(NamedTuple):
    name: str
    returns: pd.Series  # its attrs say how it was read, and give the units if they are certain
    prices: pd.Series | None  # a file may hold returns only
    ranges: pd.DataFrame | None = None  # the range measures, one row for each return


def read_source(
    name: str, options: ReadOptions, folder: Path = Path(), *, ranges: bool = False
) -> Source:
    """Reads an example, or a file from `folder` on. With `ranges`, it must have highs and lows."""
    path = folder / Path(name).expanduser()
    if name in examples.NAMES and not path.is_file():
        if options != ReadOptions():
            raise InputError(
                "column and the other reading options are for files. Leave them out for an example "
                "series."
            )
        note = f"The example series {name}."
        if ranges:
            return _with_ranges(name, examples.load_bars(name), note)
        prices = examples.load_prices(name)
        prices.attrs["reading"] = note
        return Source(name, _returns_of(prices), prices)
    if not path.exists():
        raise InputError(
            f"There is no file {path}. Check the path, or name an example series: "
            f"{', '.join(examples.NAMES)}."
        )
    if ranges:
        bars = read_bar_file(path, options)
        return _with_ranges(path.name, bars, bars.attrs["reading"])
    series, holds_returns = read_file(path, options)
    return (
        Source(path.name, series, None)
        if holds_returns
        else Source(path.name, _returns_of(series), series)
    )


def lacks_ranges(columns: Iterable[str], exogenous: Any) -> bool:
    """Whether some of a model's `columns` are range measures that the `exogenous` data lack."""
    if exogenous is not None and not isinstance(exogenous, pd.DataFrame):
        return False
    given = () if exogenous is None else exogenous.columns
    return any(name in RANGE_COLUMNS and name not in given for name in columns)


def ranges_beside(ranges: pd.DataFrame | None, exogenous: Any) -> Any:
    """One table of `RANGE_COLUMNS` and the user's own columns, which win where the names clash."""
    if ranges is None:
        return exogenous
    table = ranges.join(ranges.pow(2).add_suffix(SQUARED))
    if exogenous is None:
        return table
    own, _ = as_table(exogenous, ranges.index)
    if own.index.inferred_type != ranges.index.inferred_type:
        raise InputError("The exogenous data need dates, to be matched with the ranges.")
    return table.drop(columns=own.columns, errors="ignore").join(own, how="outer")


def _with_ranges(name: str, bars: pd.DataFrame, note: str) -> Source:
    measures = range_measures(bars, quiet=True)
    prices = bars["close"].copy()
    prices.attrs = bars.attrs | {"reading": f"{note} {measures.attrs['reading']}"}
    return Source(name, _returns_of(prices), prices, measures)


def _returns_of(prices: pd.Series) -> pd.Series:
    returns = log_returns(prices)
    returns.attrs = prices.attrs | {"units": "percent", "holds": "prices"}
    return returns


def read_exogenous(path: Path) -> pd.DataFrame:
    """Reads a plain CSV file: ISO dates in the first column, and named numbers in the others."""
    try:
        frame = pd.read_csv(path, index_col=0)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the exogenous data in {path} ({error}). Give a plain CSV file."
        ) from None
    return frame.set_axis(check_index(frame.index, f"rows of {path}")) if len(frame) else frame
