"""The histories that a book is revalued over: prices, or what a table of returns makes of 1."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.cleaning.marks import Marks, marks_for
from ..data.cleaning.mending import Cleaned, clean, doubts_of, mended_ranges, without_live_row
from ..data.cleaning.screening import suspect_data
from ..data.dates import is_daily, show, step_in_days
from ..data.named_prices import NamedPrices
from ..data.reading.options import FileOptions, option
from ..data.reading.yields import in_percent
from ..data.series import as_prices, log_returns
from ..data.units import usual_move
from ..doubts.doubt import Doubt
from ..errors import InputError, inside, listed

# A year's volatility of returns as they are written. Between these, they could be in either unit.
_MOST_IN_DECIMALS, _LEAST_IN_PERCENT = 1.0, 2.5
_LATELY, _CHANGE_OF_UNIT = 20, 100 * np.log(60)  # days, and a log return
_FALL_THAT_TELLS = 0.1  # beyond it, a simple return and a log return differ by over 5%


class Histories(NamedPrices):
    """A position's name may differ from its series' by an exchange. `units` are of any returns."""

    def __init__(
        self,
        source: Any,
        options: FileOptions,
        what: str = "prices",
        units: str | None = None,
        end: str | None = None,
        as_given: Any = False,
    ) -> None:
        super().__init__(source, options, what)
        self.notes: dict[str, str] = {}  # by name: how it was read
        self.of_returns: set[str] = set()
        self._of_yields: set[str] = set()
        self._units = units
        self._end, self._as_given = end, as_given
        self._closes: dict[str, pd.Series] = {}
        self._of_two_levels: set[str] = set()
        self._cleaned: dict[str, Cleaned] = {}
        self._ranges: dict[str, pd.DataFrame | None] = {}
        self._mended: dict[str, pd.Series] = {}
        self.doubts: dict[str, list[Doubt]] = {}  # by name: its repairs, and what is left in doubt

    def _alike(self, name: str) -> list[str]:
        return self._names.standing_for(name)

    def check(self, names: list[str]) -> None:
        if not (missing := [name for name in names if self.find(name) is None]):
            return
        if several := self._alike(missing[0]):
            raise InputError(f"{missing[0]!r} could be {' or '.join(several)}. Write it so.")
        raise InputError(
            f"There are no {self.what} for {listed(list(map(repr, missing)))}."
            f"{self._names.hint(missing[0])} Add them, or remove the position. There are "
            f"{self.what} for: {listed(self.names, 20) or 'nothing'}."
        )

    def history(self, name: str) -> pd.Series:
        """A name's closes on the days that have one, or else what its changes make of 1."""
        if name not in self._closes:
            self.check([name])
            series = self.quotes(name, ranges=False).series
            note = series.attrs.get("remarks", series.attrs["reading"])
            with inside(name):
                if series.attrs["holds"] == "returns":
                    self.of_returns.add(name)
                    unit = self._units or series.attrs.get("units") or self._usual_unit
                    series = _growth(series, 100 if unit == "percent" else 1)
                    note += f" Its units are {unit}."
                elif series.attrs["holds"] == "yields":
                    self._of_yields.add(name)
                self._closes[name] = _by_day(as_prices(series), self.what)
            if note:
                self.notes[name] = note
        return self._closes[name]

    def is_yield(self, name: str) -> bool:
        self.history(name)
        return name in self._of_yields

    def take_as_yield(self, name: str) -> None:
        """For a series that the holdings show to be one, though its own name does not."""
        if self.is_yield(name):
            return
        levels = self.prices(name)
        with inside(name):
            percent, unit = in_percent(levels.to_numpy(), [name])
        self._closes[name] = pd.Series(np.exp(percent / 100), levels.index)
        self._of_yields.add(name)
        self._mended.pop(name, None)
        self.notes[name] = f"The holdings show it to be a yield. It is in {unit}."

    def mended(self, name: str) -> pd.Series:
        """A name's history without the errors that it proves, where its moves matter."""
        if name not in self._mended:
            closes = self.history(name)
            with inside(name):
                self._mended[name] = self._without_errors(name, closes)
        return self._mended[name]

    def _without_errors(self, name: str, closes: pd.Series) -> pd.Series:
        if self._end is not None and isinstance(closes.index, pd.DatetimeIndex):
            closes = closes.loc[: self._end] if len(closes.loc[: self._end]) > 1 else closes
        if len(closes) < 2 or not (returns := log_returns(closes)).any():  # such as cash
            return closes
        if len(returns) > _LATELY and (returns >= 0).all():  # a deposit, which only accrues
            return closes
        marks = Marks.of(returns).joined(marks_for(self._as_given, returns.index))
        returns.attrs = {}
        returns, live = without_live_row(returns, marks)
        found = clean(returns, replace(marks, provisional=True))
        if found.findings:  # only then are the bars and the other series worth reading
            of_bars = Marks()
            if not self.is_yield(name):
                of_bars = Marks.of(self.quotes(name).source(False).returns)
            market = self.market_evidence(marks.on(returns))
            found = clean(returns, of_bars.joined(marks).joined(market))
        self.doubts[name] = [*doubts_of(live + found.findings), *suspect_data(found.returns)]
        if _has_two_levels(found):
            self._of_two_levels.add(name)
        if not (live or found.is_changed):
            return closes
        self._cleaned[name] = found
        index = found.returns.index.insert(0, closes.index[0])
        logs = np.r_[0, found.returns.cumsum()] / 100
        return pd.Series(closes[index[-1]] * np.exp(logs - logs[-1]), index, name=closes.name)

    def ranges(self, name: str) -> pd.DataFrame | None:
        """The range measures of a name's `mended` returns, if it has bars."""
        if self.is_yield(name):
            return None
        if name not in self._ranges:
            days = self.mended(name).index[1:]
            with inside(name):
                quotes = self.quotes(name)
                table = (
                    quotes.source(None).ranges
                    if quotes.bars is not None or quotes.unsound
                    else None
                )
            if table is not None:
                table = _by_day(table, self.what)
                if not table.index.equals(days):
                    table = table.reindex(days).ffill().bfill()
                if name in self._cleaned:
                    table = mended_ranges(table, self._cleaned[name]).set_axis(days)
            self._ranges[name] = table
        return self._ranges[name]

    def quoted(self, name: str) -> pd.Series:
        """A name's prices as they stood on each day, before any later split, less wrong ones."""
        closes, mended = self.prices(name), self.mended(name)
        if name in self._of_two_levels:
            raise InputError(
                f"The price of {name} has just changed its level, by a split or an error, so what "
                "a quantity is worth is not known. Correct the prices, or give the position's "
                "value."
            )
        if closes.index.equals(mended.index) and closes.equals(mended):
            return closes
        ratios = closes[mended.index] / mended
        return mended * ratios.rolling(3, center=True).median().fillna(ratios)

    def prices(self, name: str, mended: bool = False) -> pd.Series:
        """A name's closes, where their level matters."""
        closes = self.mended(name) if mended else self.history(name)
        if name in self.of_returns:
            raise InputError(
                f"{name} holds returns, so its price is not known. Give prices, or give the "
                "positions as values or weights."
            )
        if name in self._of_yields:
            raise InputError(f"{name} is a yield or a spread, so it has no price.")
        return closes

    @cached_property
    def _usual_unit(self) -> str:
        """That of all the series of returns, as their typical volatility shows it."""
        each = [x for x in self.some_returns().values() if x.attrs["holds"] == "returns"]
        sizes = [usual_move(x.to_numpy()) * np.sqrt(252 / step_in_days(x.index)) for x in each]
        size = float(np.median(sizes)) if sizes else _MOST_IN_DECIMALS
        if not _MOST_IN_DECIMALS <= size <= _LEAST_IN_PERCENT:
            return "decimal" if size < _MOST_IN_DECIMALS else "percent"
        raise InputError(
            f"The returns have a volatility of {size:.1f}% a year if they are in percent, and of "
            f"{size:.0%} if they are decimals. Say which, with "
            f"{option('units', 'percent', 'decimal')}."
        )


def _has_two_levels(found: Cleaned) -> bool:
    """Whether the last price may be the wrong one: after a jump that day, or a change of unit."""
    ages = {len(found.returns) - row: abs(given) for row, given in found.jumped.items()}
    net = sum(given for row, given in found.jumped.items() if len(found.returns) - row <= _LATELY)
    return bool(abs(net) > _CHANGE_OF_UNIT or (1 in ages and abs(net) > ages[1] / 2))


def _growth(returns: pd.Series, per_unit: int) -> pd.Series:
    logs, index = returns.to_numpy() / per_unit, returns.index
    if (assumed := returns.attrs["per_unit"]) not in (None, per_unit):
        # Simple returns were turned into logarithms by their own size, and the table's is surer.
        logs = np.log1p(assumed * np.expm1(returns.to_numpy() / assumed) / per_unit)
    if returns.attrs["kind"] is None and np.quantile(-logs, 0.99) > _FALL_THAT_TELLS:
        row = logs.argmin()
        raise InputError(
            f"Its return on {show(index[row])} is a loss of {-logs[row]:.1%} if it is a simple "
            f"one, and of {-np.expm1(logs[row]):.1%} if it is a logarithm. Say which, with "
            f"{option('holds', 'simple_returns', 'log_returns')}."
        )
    if len(index) < 2:
        raise InputError("It has only one return.")
    before = index[0] - (index[1:] - index[:-1]).min()
    if is_daily(index) and before.day_of_week > index.day_of_week.max():
        before -= pd.offsets.BDay()
    return pd.Series(np.exp(np.r_[0, logs.cumsum()]), index.insert(0, before), name=returns.name)


def _by_day(series: Any, what: str) -> Any:
    index = series.index
    is_timed = isinstance(index, pd.DatetimeIndex) and (index.tz or not index.is_normalized)
    if is_timed and is_daily(index):
        # Markets close at different hours, so daily prices are matched by their own local day.
        index = index.tz_localize(None).normalize()
        if index.has_duplicates:
            raise InputError(f"{show(index[index.duplicated()][0])} has two {what}. Keep one.")
        series = series.set_axis(index)
    series.attrs = {}
    return series
