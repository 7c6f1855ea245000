"""How wild the whole market was on a day, against its own recent past."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame
from scipy.signal import lfilter

from ..doubts.doubt import held_back
from ..errors import InputError, check_choice, inside
from .cleaning.marks import Marks
from .cleaning.mending import clean
from .dates import is_daily, wall_clock
from .ranges import day_ranges
from .regressors import LONGEST_GAP
from .series import as_pandas, log_returns

MARKET = "market"  # its column among the exogenous data
FEWEST_IN_MARKET = 3
_WEIGHT = 0.08  # of a day, in the recent average
_WILDEST = 10.0  # a series' surprise, so that one wrong tick cannot rule a market of one
_SAME_CLOSE = pd.Timedelta(minutes=90)
# A series closes early if the others' day foretells its next, by this correlation and t statistic.
_LEAD, _EVIDENCE, _MEMORY = 0.15, 4.0, 1000
_MANY_EARLY = 0.1


def market_surprise(
    bars: IntoDataFrame | Mapping[str, IntoDataFrame | pd.Series],
    name: str | None = None,
    *,
    quiet: bool = False,
) -> pd.Series:
    r"""The market's range on each day, as a multiple of its recent average.

    .. math::

        s_t = \operatorname{median}_i \min(R_{i,t} / \bar R_{i,t-1}, 10), \qquad
        \bar R_{i,t} = \frac{\sum_{k \ge 0} 0.92^k R_{i,t-k}}{\sum_{k \ge 0} 0.92^k}

    :math:`R_i` is the true range of series :math:`i`, or the size of its return if it has closes
    alone. The surprise is about 1 on an ordinary day. It uses no later close: if the markets close
    at different hours, those that close later count with their previous day.

    Parameters
    ----------
    bars : DataFrame, or dict of them
        One index's bars, or those of many series by name, as `range_measures` takes them. Closes
        alone will do. Times or time zones on the dates tell the order in which they close. Without
        those, the order is told from which series has lately followed the others a day late.
    name : str, optional
        The one of the series that is to be forecast. By default, it serves them all.
    quiet : bool, default False
        Do not print that closes were found to differ.

    Returns
    -------
    pandas.Series
        By date, for the column "market" of a model's exogenous data.
    """
    named = bars if isinstance(bars, Mapping) else {MARKET: bars}
    if not named:
        raise InputError("A market needs the bars of at least one series.")
    days = {}
    for label, series_bars in named.items():
        with inside(str(label)), held_back():  # a series' own faults are told when it is fitted
            days[label] = measured(series_bars)
    market = Market(days)
    surprise = market.seen_from(None if name is None else check_choice("name", name, days))
    if surprise.attrs["lagged"] and not quiet:
        print(
            "The markets close at different hours, so later ones count a day late.", file=sys.stderr
        )
    return surprise


def measured(bars: Any) -> pd.DataFrame:
    """Each day's `return`, and its `range`, for which the size of the return may stand."""
    table = as_pandas(bars, "bars")
    if isinstance(table, pd.DataFrame) and "high" in str(list(table.columns)).casefold():
        return _without_errors(day_ranges(table))
    if isinstance(table, pd.DataFrame) and table.shape[1] > 1:
        closes = [x for x in table if str(x).casefold() == "close"]
        table = table[closes] if closes else table
    returns = log_returns(table)
    return measured_returns(returns)


def measured_returns(returns: pd.Series) -> pd.DataFrame:
    return _without_errors(pd.DataFrame({"return": returns, "range": returns.abs()}))


def _without_errors(days: pd.DataFrame) -> pd.DataFrame:
    """The days, blank where the prices are proved wrong."""
    found = clean(days["return"], Marks(provisional=True))
    if not found.is_changed:
        return days
    is_sound = np.isin(np.arange(len(days)), np.delete(found.rows, list(found.jumped)))
    return days.mul(np.where(is_sound, 1, np.nan), axis=0)


def of_one_kind(days: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    """The series with dates, or all if none has any."""
    return {name: x for name, x in days.items() if isinstance(x.index, pd.DatetimeIndex)} or days


class Market:
    """The surprises of many series, from their `measured` days."""

    def __init__(self, days: Mapping[str, pd.DataFrame]) -> None:
        self._indexes = {name: x.index for name, x in days.items()}
        self.names = self._indexes.keys()
        if len({isinstance(x, pd.DatetimeIndex) for x in self._indexes.values()}) > 1:
            raise InputError("The series cannot be matched: give dates for all or none.")
        self._labels = {name: _labels(x) for name, x in self._indexes.items()}
        self._dates = np.unique(np.concatenate(list(self._labels.values())))
        self._surprises = np.full((len(days), len(self._dates)), np.nan, np.float32)
        moves = self._surprises.copy()
        for row, (name, table) in enumerate(days.items()):
            usual = table["range"].ewm(alpha=_WEIGHT).mean().shift().to_numpy()
            places = self._dates.searchsorted(self._labels[name])
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.where(usual > 0, table["range"].to_numpy() / usual, 1.0)
            self._surprises[row, places] = np.minimum(ratios, _WILDEST)
            moves[row, places] = np.sign(table["return"].to_numpy()) * np.minimum(ratios, 2)
        self._closes = _closing_times(self._indexes)
        self._early = _follows_late(moves) if self._closes is None else None
        self._medians: dict[bytes, np.ndarray] = {}

    def _median(self, late: np.ndarray) -> np.ndarray:
        """The median over the series, in which the `late` ones count with their previous day."""
        if (key := late.tobytes()) not in self._medians:
            table = pd.DataFrame(self._surprises.T)
            if late.any():
                table.loc[:, late] = table.loc[:, late].ffill(limit=LONGEST_GAP).shift()
            self._medians[key] = table.median(axis=1).fillna(1.0).to_numpy(dtype=float)
        return self._medians[key]

    def on_days_of(self, index: pd.Index) -> np.ndarray:
        """The surprise on each of a series' days, with hindsight. 1 where it is not known."""
        labels = _labels(index)
        if labels.dtype.kind != self._dates.dtype.kind:
            return np.ones(len(index))
        same_day = pd.Series(self._median(np.zeros(len(self.names), dtype=bool)), self._dates)
        return same_day.reindex(labels, fill_value=1.0).to_numpy()

    def seen_from(self, name: str | None) -> pd.Series:
        """The market as known at the close of this series, or at the earliest close."""
        names = list(self._indexes)
        is_named = np.array([x == name for x in names])
        if self._closes is not None:
            close = self._closes.min() if name is None else self._closes[is_named][0]
            late = self._closes > close + _SAME_CLOSE
            values, lagged = self._median(late), bool(late.any())
        else:
            assert self._early is not None
            early = self._early[is_named.argmax()]
            if name is None:
                trading = np.maximum((~np.isnan(self._surprises)).sum(axis=0), 1)
                early = self._early.sum(axis=0) >= _MANY_EARLY * trading
            same_day = self._median(np.zeros(len(names), dtype=bool))
            values, lagged = np.where(early, np.r_[1.0, same_day[:-1]], same_day), bool(early[-1])
        index = self._indexes[names[0] if name is None else name]
        if name is not None:
            values = values[self._dates.searchsorted(self._labels[name])]
        elif not all(x.equals(index) for x in self._indexes.values()):
            zones = {str(getattr(x, "tz", None)) for x in self._indexes.values()}
            shared = len(zones) == 1 and (
                self._closes is None or np.ptp(self._closes) == pd.Timedelta(0)
            )
            if shared:
                index = reduce(pd.Index.union, self._indexes.values())
            else:
                index = pd.Index(self._dates, name=index.name)
            values = values[self._dates.searchsorted(_labels(index))]
        surprise = pd.Series(values, index, name=MARKET)
        surprise.attrs["lagged"] = lagged
        return surprise


def _labels(index: pd.Index) -> np.ndarray:
    """What series are matched by: the local day if they are daily, and else the instant."""
    if is_daily(index):
        return wall_clock(index).astype("M8[D]").astype("M8[us]")
    zoned = getattr(index, "tz", None) is not None
    return (index.tz_convert(None) if zoned else index).to_numpy()


def _closing_times(indexes: Mapping[str, pd.Index]) -> np.ndarray | None:
    """When each series closes, from midnight in UTC, if their dates say so."""
    if not all(map(is_daily, indexes.values())):
        return np.zeros(len(indexes), "m8[us]")  # they are matched by the instant
    firsts = [x[0] for x in indexes.values()]  # which no later price can change
    if not all(x.tz is not None or x != x.normalize() for x in firsts):
        return None
    hours = [
        (x - x.normalize() or pd.Timedelta(hours=16)) - (x.utcoffset() or pd.Timedelta(0))
        for x in firsts
    ]
    return pd.TimedeltaIndex(hours).to_numpy()


def _follows_late(moves: np.ndarray) -> np.ndarray:
    """By series and day: whether the others' moves had by then been foretelling its next one."""
    early = np.zeros(moves.shape, dtype=bool)
    if len(moves) < 2:
        return early
    known = np.nan_to_num(moves)
    total, count = known.sum(axis=0), (~np.isnan(moves)).sum(axis=0)
    for row, own_moves in enumerate(known):
        (days,) = np.nonzero(~np.isnan(moves[row]))
        others = ((total - own_moves) / np.maximum(count - 1, 1))[days]
        today, before, following = others[:-1], own_moves[days][:-1], own_moves[days][1:]
        pairs = (
            today * following,
            today * before,
            before * following,
            today**2,
            before**2,
            today**0,
        )
        xy, xz, zy, xx, zz, weight = lfilter([1], [1, 1 / _MEMORY - 1], pairs)
        with np.errstate(divide="ignore", invalid="ignore"):
            # What the others add to the series' own last move.
            partial = (xy - xz * zy / zz) / np.sqrt((xx - xz**2 / zz) * zz)
        early[row, days[1:]] = (
            (partial > _LEAD) & (partial * np.sqrt(weight) > _EVIDENCE) & (weight > 30)
        )
    return early
