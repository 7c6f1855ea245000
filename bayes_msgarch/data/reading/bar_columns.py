"""Which open, high and low belong to the chosen close, and how they are adjusted like it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...errors import InputError
from . import vocabulary
from .columns import Column
from .options import option
from .rows import Rows

_ROUNDING = 1e-4  # of the price
_MOST_OUTSIDE = 0.25  # of the closes; a settlement price may well lie outside the day's trades
_MOST_OUTSIDE_IF_ADJUSTED = 0.02
_WIDEST = 10  # a typical range, in mean moves of the close
_FEWEST_TO_JUDGE = 20
_FIELDS = vocabulary.BAR_FIELDS


def _qualifiers(names: Iterable[str], field: frozenset[str] = frozenset()) -> set[str]:
    """What the names say beside the `field`: a ticker, "adjusted", "bid"."""
    words = {word for name in names for word in vocabulary.words_in(name)}
    return {x for x in words if not vocabulary.mentions([x], field | vocabulary.CLOSING)}


def _distance(column: Column, field: str, close: Column) -> float:
    """In how many words a column's names differ from the close's. Infinite for another `field`."""
    if column.role == field:
        return 0
    distances = [np.inf]
    # Each heading is tried as the field's, because LOW in another is a ticker.
    for at, name in enumerate(column.names):
        is_initial = vocabulary.fold(name) == field[0]
        if is_initial or vocabulary.mentions([name], _FIELDS[field]):
            qualifiers = set() if is_initial else _qualifiers([name], _FIELDS[field])
            qualifiers |= _qualifiers(column.names[:at] + column.names[at + 1 :])
            differences = qualifiers ^ _qualifiers(close.names)
            if not differences & vocabulary.NOT_OF_A_BAR:
                distances.append(len(differences))
    return min(distances)


def _typical(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.inf


def _find(rows: Rows, field: str, close: np.ndarray) -> tuple[Column, np.ndarray] | None:
    """The column that is named most like the close, and of several such the nearest in value."""
    chosen = rows.table.values
    distances = {x: _distance(x, field, chosen) for x in rows.table.columns if x != chosen}
    for distance in sorted(set(distances.values()) - {np.inf}):
        alike = [(x, rows.prices_in(x)) for x in distances if distances[x] == distance]
        filled = [(x, prices) for x, prices in alike if np.isfinite(prices).any()]
        if filled:
            return min(filled, key=lambda pair: _typical(np.abs(np.log(pair[1] / close))))
    return None


def _share_outside(close: np.ndarray, high: np.ndarray, low: np.ndarray) -> float:
    known = np.isfinite(close + high + low)
    outside = (close > high * (1 + _ROUNDING)) | (close < low * (1 - _ROUNDING))
    return float(outside[known].mean()) if known.any() else 1.0


def _differ_by_adjustment(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether the ratio of two price series stands still on most days, but for rounding."""
    steps = np.abs(np.diff(np.log(other / close)))
    return bool(len(steps) == 0 or _typical(steps) <= 0.25 * np.abs(np.diff(np.log(close))).mean())


def _own_close(
    rows: Rows, close: np.ndarray, high_column: Column, high: np.ndarray, low: np.ndarray
) -> tuple[Column, np.ndarray]:
    """The close that is quoted as the highs and lows are, which may not be the chosen one."""
    chosen = rows.table.values
    familiar = _qualifiers(high_column.names + chosen.names)
    closes = {chosen: close}
    for column in rows.table.columns:
        is_close = column.rank <= vocabulary.PRICE or column.rank == vocabulary.QUOTE
        # Those of other tickers are not read, so that a fault in them does no harm.
        foreign = _qualifiers(column.names) - familiar
        is_raw = vocabulary.mentions(column.names, vocabulary.RAW)
        if is_close and column != chosen and (is_raw or all(map(str.isdigit, foreign))):
            prices = rows.prices_in(column)
            if _differ_by_adjustment(prices, close):
                closes[column] = prices

    def misfit(column: Column) -> tuple[float, float]:
        outside = _share_outside(closes[column], high, low)
        return round(outside, 2), _distance(high_column, "high", column)

    best = min(closes, key=misfit)
    return best, closes[best]


def _check_fit(
    names: str, column: Column, close: np.ndarray, high: np.ndarray, low: np.ndarray
) -> None:
    adjusted = column.rank == vocabulary.ADJUSTED
    outside = _share_outside(close, high, low)
    if outside > (_MOST_OUTSIDE_IF_ADJUSTED if adjusted else _MOST_OUTSIDE):
        raise InputError(
            f"{column.name!r} lies outside {names} in {outside:.0%} of the rows, so they are not "
            "its highs and lows, or are not adjusted as it is. Give a file that has the unadjusted "
            f"close too, or choose another close with {option('column')}."
        )
    moves = np.abs(np.diff(np.log(close[np.isfinite(close)])))
    if len(moves) >= _FEWEST_TO_JUDGE and _typical(np.log(high / low)) > _WIDEST * moves.mean():
        raise InputError(
            f"{names} lie too far apart to be the high and low of one row's trading. They may be "
            "those of a year. Give a file that has each day's own."
        )


def has_highs(rows: Rows) -> bool:
    """Whether any column is headed as the highs are, be they sound or not."""
    close = rows.table.values
    return any(_distance(x, "high", close) < np.inf for x in rows.table.columns if x != close)


def add_bars(rows: Rows) -> None:
    """Gives the `rows` an open, a high and a low, in the terms of their close."""
    chosen = rows.table.values
    close = rows.frame["value"].to_numpy()
    located = {field: pair for field in _FIELDS if (pair := _find(rows, field, close))}
    if lacking := [f"{field}s" for field in ("high", "low") if field not in located]:
        raise InputError(
            f"It has no {' and '.join(lacking)} beside {chosen.name!r}, and ranges need both highs "
            "and lows. Give a file with columns headed High and Low, or use the closes alone."
        )
    high_column, high = located["high"]
    low_column, low = located["low"]
    names = f"{high_column.name!r} and {low_column.name!r}"
    own_column, own_close = _own_close(rows, close, high_column, high, low)
    _check_fit(names, own_column, own_close, high, low)

    rows.chosen.append(f"highs and lows from {names}")
    is_adjusted = not np.array_equal(own_close, close)
    if is_adjusted:
        rows.chosen.append(f"adjusted by {chosen.name!r} over {own_column.name!r}")
    if "open" not in located:
        rows.chosen.append("no opens")
    for field in _FIELDS:
        prices = located[field][1] if field in located else np.full(len(close), np.nan)
        # In this order, a high that equals the close still does so afterwards.
        rows.add(field, prices / own_close * close if is_adjusted else prices)
