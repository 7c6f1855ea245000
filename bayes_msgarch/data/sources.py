"""Data by name: a file if there is one, or else an example series."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError
from ..system.files import PathLike
from . import examples
from .cleaning.jumps import evidence
from .market import measured, measured_returns
from .observed import as_table
from .ranges import RANGE_COLUMNS, SQUARED, range_measures
from .reading.bar_columns import has_highs
from .reading.options import FOR_ANY_FILE, FileOptions
from .reading.price_rows import PriceRows
from .reading.prices import bars_of, open_series, series_of
from .series import as_prices, log_returns

POINTS = "percentage points"  # the units of a yield's changes


class Source(NamedTuple):
    name: str
    returns: pd.Series  # its attrs say how it was read, and give the units if they are certain
    prices: pd.Series | None  # a file may hold returns only
    ranges: pd.DataFrame | None = None  # the range measures, one row for each return


class Quotes(NamedTuple):
    """A series as it was read, before it is known whether a model wants its highs and lows."""

    name: str
    series: pd.Series  # of prices or returns, as its attrs say
    bars: pd.DataFrame | None = None
    lack: str = ""  # why there are no bars
    unsound: bool = False  # whether there are highs that cannot be used

    @classmethod
    def of(cls, rows: PriceRows, path: PathLike, place: str = "", ranges: bool = True) -> Quotes:
        name = rows.name or Path(path).name
        of_bars = rows.copy() if ranges else rows
        series = series_of(rows, path, place)
        if series.attrs["holds"] == "yields":
            return cls(name, series, None, "The highs and lows of yields are not used.")
        if not ranges:
            return cls(name, series)
        try:
            return cls(name, series, bars_of(of_bars, path, place).drop(columns="open"))
        except InputError as error:
            return cls(name, series, None, str(error), has_highs(rows))

    def returns(self) -> pd.Series:
        return self._as_read(False).returns

    def measured(self) -> pd.DataFrame | None:
        """Its days as the market takes them. Its faults are told when it is fitted."""
        with held_back():
            try:
                if self.bars is not None:
                    return measured(self.bars)
                return measured_returns(self.returns())
            except InputError:
                return None

    def source(self, ranges: bool | None) -> Source:
        """The returns, and the range measures if they are wanted. None wants any that there are."""
        source = self._as_read(ranges)
        if self.bars is None or source.ranges is not None:
            return source
        # A model without ranges gets their evidence all the same.
        widths = 100 * np.log(self.bars["high"] / self.bars["low"]).reindex(source.returns.index)
        marks = evidence(source.returns, widths.to_numpy())
        return source._replace(returns=marks.on(source.returns))

    def _as_read(self, ranges: bool | None) -> Source:
        if self.bars is not None and ranges is not False:
            measures = range_measures(self.bars, quiet=True)
            prices = self.bars["close"].copy()
            note = f"{self.bars.attrs['reading']} {measures.attrs['reading']}"
            prices.attrs = self.bars.attrs | {"reading": note}
            return Source(self.name, _returns_of(prices), prices, measures)
        if ranges:
            raise InputError(self.lack)
        if ranges is None and self.unsound:
            warn([Doubt("ranges_left_out", reason=self.lack)])
        if self.series.attrs.get("holds") == "returns":
            return Source(self.name, self.series, None)
        return Source(self.name, _returns_of(self.series), self.series)


def read_quotes(
    name: str, options: FileOptions, folder: Path = Path(), needs_bars: bool = False
) -> Quotes:
    """Reads an example, or a file from `folder` on. Any bars come along, as evidence of splits."""
    path = folder / Path(name).expanduser()
    if name in examples.NAMES and not path.is_file():
        meant = options.keys() - {"shared", *(FOR_ANY_FILE if options["shared"] else ())}
        if any(value for name, value in options.items() if name in meant):
            raise InputError(
                "column and the other reading options are for files. Leave them out for an example "
                "series."
            )
        note = {"reading": f"The example series {name}."}
        prices = examples.load_prices(name)
        prices.attrs |= note
        try:
            bars = examples.load_bars(name)
        except InputError as error:
            return Quotes(name, prices, None, str(error))
        bars.attrs |= note
        return Quotes(name, prices, bars)
    if not path.exists():
        raise InputError(
            f"There is no file {path}. Check the path, or name an example series: "
            f"{', '.join(examples.NAMES)}."
        )
    return Quotes.of(open_series(path, options, needs_bars), path)


def read_source(
    name: str, options: FileOptions, folder: Path = Path(), *, ranges: bool | None = False
) -> Source:
    return read_quotes(name, options, folder, bool(ranges)).source(ranges)


def wants_ranges(columns: Iterable[str] | None, exogenous: Any) -> bool | None:
    """Whether a model with these `columns` needs a file's bars. One with None takes any."""
    if columns is not None:
        return lacks_ranges(columns, exogenous)
    return None if lacks_ranges(RANGE_COLUMNS[:1], exogenous) else False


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


def _returns_of(prices: pd.Series) -> pd.Series:
    returns = log_returns(as_prices(prices))
    units = POINTS if prices.attrs.get("holds") == "yields" else "percent"
    returns.attrs = prices.attrs | returns.attrs | {"units": units, "holds": "prices"}
    return returns
