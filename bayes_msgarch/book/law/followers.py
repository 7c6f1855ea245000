"""Series that get no model of their own, and follow the others by regression.

Such a series is priced seldom, is too young, or is all but a copy of another. Two models of two
such twins would differ by more than their returns do, and so spoil the hedge between them.

Returns run over the book's days and the series, with NaN where there is no price.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.series import FEWEST_TO_FIT
from ...errors import InputError
from .dependence import correlations

FEWEST_TO_FOLLOW = 10  # returns
_YOUNG = 60
_LATELY, _SELDOM = 250, 0.5  # days, and the share of them on which a price moves
_TWINS, _TWIN_DAYS = 0.985, 750  # a correlation
_MOST_LEADERS = 4
_MEMORY, _SHORT_MEMORY = 100, 20  # returns
_DEGREES = 8  # of the rest on each day, and of its lasting scale
_WITH_MARKET = 0.5  # the power of the market's volatility that the rest's goes with


def is_seldom(returns: np.ndarray) -> np.ndarray:
    """Whether each series lacks a price on most days, or repeats its last."""
    listed = np.logical_or.accumulate(~np.isnan(returns))[-_LATELY:]
    return (np.nan_to_num(returns[-_LATELY:]) != 0).sum(axis=0) < _SELDOM * listed.sum(axis=0)


def to_be_modelled(returns: pd.DataFrame, preferred: Collection[str]) -> list[str]:
    """The series that get a model. Of twins it is a `preferred` one, or else the older."""
    counts = returns.count()
    enough = counts >= np.clip(counts.max(), FEWEST_TO_FIT, _YOUNG)
    names = list(counts.index[enough & ~is_seldom(returns.to_numpy())])
    names = names or list(counts.index[enough & (returns.std() > 0)])
    if not names:
        raise InputError(
            f"None of the book's series has the {FEWEST_TO_FIT} returns that a model needs. Give "
            "earlier prices, or test fewer days."
        )
    names.sort(key=lambda x: (x not in preferred, -counts[x], x))
    recent = returns[names].to_numpy()[-_TWIN_DAYS:]
    known = ~np.isnan(recent)
    matrix = correlations(np.nan_to_num(recent), known, np.ones(len(recent)))
    is_twin = np.tril(np.abs(matrix) > _TWINS, -1).any(axis=1)
    return sorted(x for x, twin in zip(names, is_twin, strict=True) if not twin)


@dataclass(frozen=True)
class Follower:
    """A return is `slopes` times those of the earlier series, plus a Student rest of its own."""

    slopes: np.ndarray
    deviation: float  # of the rest, for one day
    count: float  # the returns that this is worth
    last: int  # the day of its last price
    market_variance: float = np.nan  # for one day, over those returns
    leaders: tuple[int, ...] = ()  # those that it follows beyond the factor
    is_twin: bool = False  # so that it shares its leaders' own events

    def draw_rest(
        self, size: tuple[int, int], market: float, rng: np.random.Generator
    ) -> np.ndarray:
        """By day and path, when the `market`'s variance is forecast to be this much a day.

        Its size today is little known, so each path has a scale of its own, which lasts. A wild
        market raises it, and for caution a calm one does not lower it.
        """
        wilder = np.fmax(market / self.market_variance, 1) ** (_WITH_MARKET / 2)
        degrees = min(self.count, _DEGREES)
        scales = np.sqrt((degrees - 2) / rng.chisquare(degrees, size[1]))
        daily = np.sqrt(1 - 2 / _DEGREES) * rng.standard_t(_DEGREES, size)
        return self.deviation * wilder * scales * daily


def market_of(returns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The factor's `weights`, which are on standardised returns, as a portfolio."""
    return weights / np.sqrt(np.nanmean(returns[:, : len(weights)] ** 2, axis=0))


def follow(returns: np.ndarray, market: np.ndarray) -> list[Follower]:
    """Each later series' regression on those before it. `market` is a portfolio of the modelled."""
    if returns.shape[1] == (modelled := len(market)):
        return []
    priced = priced_days(returns)
    levels = np.nancumsum(returns, axis=0)
    # A leader has to be known whenever its follower is. A model's series misses only holidays.
    is_known = priced.copy()
    is_known[:, :modelled] = np.logical_or.accumulate(priced[:, :modelled])
    index = levels[:, :modelled] @ market
    squares = np.cumsum(np.diff(index, prepend=0) ** 2)
    followers = []
    for series in range(modelled, returns.shape[1]):
        days = np.flatnonzero(priced[:, series])[-3 * _MEMORY :]
        days = days[is_known[days, :modelled].any(axis=1)]
        slopes = np.zeros(series)
        if len(days) < FEWEST_TO_FOLLOW:  # its price has hardly ever moved
            size = np.sqrt(np.nanmean(returns[:, series] ** 2))
            followers.append(Follower(slopes, size, _DEGREES, len(returns) - 1))
            continue
        leaders = np.flatnonzero(is_known[days, :series].all(axis=0))
        table = np.column_stack([index[days], levels[days][:, leaders], levels[days, series]])
        moves = np.diff(table, axis=0) / np.sqrt(np.diff(days))[:, None]
        found, deviation, count = _stepwise(moves[:, -1], moves[:, :-1])
        slopes[leaders] = found[1:]
        slopes[:modelled] += found[0] * market
        usual = _lately(np.diff(squares[days]) / np.diff(days))
        is_twin = deviation**2 < 2 * (1 - _TWINS**2) * _lately(moves[:, -1] ** 2)
        last, own = int(days[-1]), tuple(leaders[found[1:] != 0].tolist())
        followers.append(Follower(slopes, deviation, count, last, usual or np.nan, own, is_twin))
    return followers


def priced_days(returns: np.ndarray) -> np.ndarray:
    return ~np.isnan(returns) & ~(is_seldom(returns) & (returns == 0))


def _lately(values: np.ndarray) -> float:
    """A mean in which the latest count most."""
    ages = np.arange(len(values))[::-1]
    means = [np.average(values, weights=(1 - 1 / x) ** ages) for x in (_MEMORY, _SHORT_MEMORY)]
    return float(np.mean(means))


def _stepwise(values: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The slopes on the first term and a few others, the rest's deviation, and what it is worth.

    A further term has to beat a penalty that grows with the days, and with the terms to pick from.
    """
    ages = np.arange(len(values))[::-1]
    weights = (1 - 1 / _MEMORY) ** ages
    count = weights.sum() ** 2 / (weights @ weights)
    roots = np.sqrt(weights / weights.sum())
    target, columns = values * roots, terms * roots[:, None]
    least_gain = -np.expm1(-2 * np.log(count * terms.shape[1]) / count)
    chosen = [0]
    while True:
        solved = np.linalg.lstsq(columns[:, chosen], np.column_stack([target, columns]))[0]
        left = np.column_stack([target, columns]) - columns[:, chosen] @ solved
        sizes = np.sum(left**2, axis=0)
        is_new = sizes[1:] > 1e-10 * np.sum(columns**2, axis=0)
        gains = is_new * (left[:, 0] @ left[:, 1:]) ** 2 / np.maximum(sizes[1:] * sizes[0], 1e-300)
        if len(chosen) > _MOST_LEADERS or gains.max() < least_gain or count < len(chosen) + 6:
            break
        chosen.append(int(gains.argmax()))
    slopes = np.zeros(terms.shape[1])
    slopes[chosen] = solved[:, 0]
    # The posterior mean of the variance, under Jeffreys's prior.
    variance = _lately((values - terms @ slopes) ** 2) * count / (count - len(chosen) - 2)
    return slopes, float(np.sqrt(variance)), count - len(chosen)
