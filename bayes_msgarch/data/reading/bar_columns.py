"""Which open, high and low belong to the chosen close, and how they are adjusted like it."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from . import vocabulary
from .fields import Field
from .options import option
from .price_rows import PriceRows

_ROUNDING = 1e-4  # of the price
_MOST_OUTSIDE = 0.25  # of the closes; a settlement price may well lie outside the day's trades
_MOST_OUTSIDE_IF_ADJUSTED = 0.02
_WIDEST = 10  # a typical range, in mean moves of the close
_FEWEST_TO_JUDGE = 20
_FIELDS = vocabulary.BAR_FIELDS


def _typical(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.inf


def _headed(series: PriceRows, role: str) -> list[Field]:
    """The fields that are headed with a role. A bid's high belongs only to a bid's close."""
    kind = vocabulary.words_in(series.close.label) & vocabulary.NOT_OF_A_BAR
    return [
        x
        for x in series.others
        if x.role == role
        or vocabulary.fold(x.label) == role[0]
        or (
            vocabulary.mentions([x.label], _FIELDS[role])
            and vocabulary.words_in(x.label) & vocabulary.NOT_OF_A_BAR - _FIELDS[role] == kind
        )
    ]


def _find(series: PriceRows, role: str) -> tuple[Field, np.ndarray] | None:
    """The field of a role with its prices. Of several, it is the one nearest to the close."""
    each = [(x, series.prices_in(x)) for x in _headed(series, role)]
    filled = [(x, prices) for x, prices in each if np.isfinite(prices).any()]
    if len(filled) > 1:
        filled.sort(key=lambda pair: np.nanmean(np.abs(np.log(pair[1] / series.values))))
    return filled[0] if filled else None


def _share_outside(close: np.ndarray, high: np.ndarray, low: np.ndarray) -> float:
    known = np.isfinite(close + high + low)
    outside = (close > high * (1 + _ROUNDING)) | (close < low * (1 - _ROUNDING))
    return float(outside[known].mean()) if known.any() else 1.0


def _differ_by_adjustment(other: np.ndarray, close: np.ndarray) -> bool:
    """Whether the ratio of two price series stands still on most days, but for rounding."""
    steps = np.abs(np.diff(np.log(other / close)))
    return bool(len(steps) == 0 or _typical(steps) <= 0.25 * np.abs(np.diff(np.log(close))).mean())


def _own_close(series: PriceRows, high: np.ndarray, low: np.ndarray) -> tuple[Field, np.ndarray]:
    """The close that is quoted as the highs and lows are, which may not be the chosen one."""
    closes = {series.close: series.values}
    for field in series.others:
        if field.rank in vocabulary.PRICES and field.owner == series.close.owner:
            prices = series.prices_in(field)
            if _differ_by_adjustment(prices, series.values):
                closes[field] = prices
    best = min(
        closes,
        key=lambda x: (
            round(_share_outside(closes[x], high, low), 3),
            x.rank == vocabulary.ADJUSTED,
        ),
    )
    return best, closes[best]


def _check_fit(
    names: str, column: Field, close: np.ndarray, high: np.ndarray, low: np.ndarray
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


def has_highs(series: PriceRows) -> bool:
    """Whether any column is headed as the highs are, be they sound or not."""
    return bool(_headed(series, "high"))


def add_bars(series: PriceRows) -> None:
    """Gives the rows an open, a high and a low, in the terms of their close."""
    rows, chosen, close = series.rows, series.close, series.values
    located = {role: pair for role in _FIELDS if (pair := _find(series, role))}
    if lacking := [f"{role}s" for role in ("high", "low") if role not in located]:
        raise InputError(
            f"It has no {' and '.join(lacking)} beside {chosen.name!r}, and ranges need both highs "
            "and lows. Give a file with columns headed High and Low, or use the closes alone."
        )
    (of_highs, high), (of_lows, low) = located["high"], located["low"]
    names = f"{of_highs.name!r} and {of_lows.name!r}"
    own, own_close = _own_close(series, high, low)
    _check_fit(names, own, own_close, high, low)

    rows.chosen.append(f"highs and lows from {names}")
    is_adjusted = not np.array_equal(own_close, close)
    if is_adjusted:
        rows.chosen.append(f"adjusted by {chosen.name!r} over {own.name!r}")
    if "open" not in located:
        rows.chosen.append("no opens")
    for role in _FIELDS:
        prices = located[role][1] if role in located else np.full(len(close), np.nan)
        # In this order, a high that equals the close still does so afterwards.
        rows.values[role] = prices / own_close * close if is_adjusted else prices
