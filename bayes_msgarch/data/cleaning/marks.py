"""What is known of a series beside its returns. It travels in the series' `attrs`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..dates import wall_clock
from ..series import MARKS, Returns, as_series
from ..units import possible_units, usual_move

_DAY = 86_400
_BASIS_POINTS = (20, 500)  # a usual move that may be in those


@dataclass(frozen=True)
class Marks:
    """Rows are named by their `keys`."""

    given_through: int | None = None  # the last row that is taken as given, with all before it
    given_days: tuple[int, ...] = ()
    # By jump: its range, and the move that was to be expected, as multiples of the usual ones.
    widths: Mapping[str, float] = field(default_factory=dict)
    wildness: Mapping[str, float] = field(default_factory=dict)
    size_in_percent: float = 0.0  # the usual move, if the returns are known to be logarithms
    provisional: bool = False  # whether a doubtful move is taken as real, and not refused

    @classmethod
    def of(cls, values: Any) -> Marks:
        return cls.from_json(getattr(values, "attrs", {}).get(MARKS, "{}"))

    @classmethod
    def from_json(cls, text: str) -> Marks:
        plain = json.loads(text)
        return cls(**plain | {"given_days": tuple(plain.get("given_days", ()))})

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def on(self, series: pd.Series) -> pd.Series:
        """The series with these marks, beside those that it has."""
        marked = series.copy(deep=False)
        marked.attrs = series.attrs | {MARKS: Marks.of(series).joined(self).to_json()}
        return marked

    def joined(self, later: Marks) -> Marks:
        ends = [x for x in (self.given_through, later.given_through) if x is not None]
        return Marks(
            max(ends, default=None),
            tuple(sorted({*self.given_days, *later.given_days})),
            {**self.widths, **later.widths},
            {**self.wildness, **later.wildness},
            self.size_in_percent or later.size_in_percent,
            self.provisional or later.provisional,
        )

    def for_keeping(self) -> Marks:
        """Those that a fit keeps. Each later call says for itself whether it is provisional."""
        return replace(self, provisional=False)

    def unit_of(self, values: np.ndarray) -> float | None:
        """What a log return of 1 is written as. None for amounts of money."""
        if self.size_in_percent:  # they may have been rescaled since
            times = usual_move(values) / self.size_in_percent
            for unit in (1.0, 100.0):
                if unit / 500 < times < unit / 20:
                    return unit
        if _BASIS_POINTS[0] <= usual_move(values) < _BASIS_POINTS[1]:
            return 1e4
        return next(iter(possible_units(values)), None)

    def are_given(self, index: pd.Index) -> np.ndarray:
        """Which rows are taken as they stand."""
        if self.given_through is None and not self.given_days:
            return np.zeros(len(index), dtype=bool)
        rows = keys(index)
        days = rows // _DAY * _DAY if isinstance(index, pd.DatetimeIndex) else rows
        is_named = np.isin(rows, self.given_days) | np.isin(days, self.given_days)
        return is_named if self.given_through is None else is_named | (rows <= self.given_through)


def keys(index: pd.Index) -> np.ndarray:
    """Each row's second on the local clock, or its position."""
    labels = wall_clock(index)
    return (labels.astype("M8[s]") if labels.dtype.kind == "M" else labels).astype(np.int64)


def as_given(returns: Returns, days: str | int | Sequence[str | int] | None = None) -> pd.Series:
    """Mark returns to be taken as they stand, so that nothing in them is mended or refused.

    Parameters
    ----------
    returns : Series or array_like
        Oldest first. Prices may be marked too, before `log_returns`.
    days : date or sequence of dates, optional
        Only the moves of these days, which you have checked. By default, all of them.

    Returns
    -------
    Series
        The same numbers, for any function that takes returns.

    Examples
    --------
    >>> returns = bm.datasets.load("nasdaq").copy()
    >>> returns.iloc[-1] = -69.3
    >>> fit = bm.AutoGARCH(1).fit(bm.as_given(returns, "2018-12-31"), random_seed=1)
    >>> fit.returns.iloc[-1].item()
    -69.3
    """
    series = as_series(returns, "returns")
    series.attrs = dict(getattr(returns, "attrs", {}))
    return marks_for(True if days is None else days, series.index).on(series)


def marks_for(given: Any, index: pd.Index) -> Marks:
    """The marks for the option `as_given`: True for all rows, False for none, or some days."""
    if isinstance(given, Marks):
        return given
    if isinstance(given, bool):
        return Marks(given_through=int(keys(index[-1:])[0])) if given else Marks()
    days = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    try:
        labels = (
            pd.to_datetime(list(map(str, days)), format="ISO8601")
            if isinstance(index, pd.DatetimeIndex)
            else pd.Index(days, dtype=np.int64)
        )
    except (TypeError, ValueError):
        raise InputError(
            f'as_given takes days such as "2020-01-31", or positions if the returns have no '
            f"dates, and not {given!r}."
        ) from None
    return Marks(given_days=tuple(keys(labels).tolist()))
