"""Data by name: a file if there is one, or else an example series."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError
from . import examples
from .dates import check_index
from .ranges import range_measures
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
    """A relative path starts from `folder`. With `ranges`, the data must have highs and lows."""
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


def _with_ranges(name: str, bars: pd.DataFrame, note: str) -> Source:
    measures = range_measures(bars, quiet=True)
    prices = bars["close"].copy()
    prices.attrs = {"reading": f"{note} {measures.attrs['reading']}"}
    return Source(name, _returns_of(prices), prices, measures)


def _returns_of(prices: pd.Series) -> pd.Series:
    returns = log_returns(prices)
    returns.attrs = {"reading": prices.attrs["reading"], "units": "percent"}
    return returns


def read_exogenous(path: Path) -> pd.DataFrame:
    """A plain CSV file: ISO dates in the first column, and numbers under a name in the others."""
    try:
        frame = pd.read_csv(path, index_col=0)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the exogenous data in {path} ({error}). Give a plain CSV file."
        ) from None
    return frame.set_axis(check_index(frame.index, f"rows of {path}")) if len(frame) else frame
