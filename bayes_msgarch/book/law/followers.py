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
# Over so many last days, a series is priced seldom if it lacks, or repeats, this share of prices.
_MOST_LACKING, _MOST_STILL = {250: 0.3, 40: 0.45}, {250: 0.5, 40: 0.65}
WEEK = 5
_TWINS, _TWIN_DAYS = 0.985, 750  # a correlation
_MOST_LEADERS = 4
_LAG_PENALTY = 3.0  # in twice the log-likelihood
_MEMORY, _SHORT_MEMORY = 100, 20  # returns
_DEGREES = 8  # of the rest on each day, and of its lasting scale
_WITH_MARKET = 0.5  # the power of the market's volatility that the rest's goes with


def _share(marked: np.ndarray, returns: np.ndarray, days: int) -> np.ndarray:
    """Of the last days since each series' first."""
    listed = np.logical_or.accumulate(~np.isnan(returns))[-days:]
    return (marked[-days:] & listed).sum(axis=0) / np.maximum(listed.sum(axis=0), 1)


def repeats_weekly(returns: np.ndarray) -> np.ndarray:
    """Whether each series repeats its last price on the same days of most weeks."""
    still = returns[-250:] == 0
    again = (still[WEEK:] & still[:-WEEK]).sum(axis=0)
    return (still.mean(axis=0) > 0.15) & (again > 0.7 * still.sum(axis=0))


def is_seldom(returns: np.ndarray) -> np.ndarray:
    """Whether each series lacks a price on many days, or repeats its last."""
    lacking, still = np.isnan(returns), np.nan_to_num(returns) == 0
    tests = [_share(lacking, returns, days) > most for days, most in _MOST_LACKING.items()]
    tests += [_share(still, returns, days) > most for days, most in _MOST_STILL.items()]
    return np.any(tests, axis=0) | repeats_weekly(returns)


def to_be_modelled(
    returns: pd.DataFrame, with_events: Collection[str], preferred: Collection[str]
) -> list[str]:
    """The series that get a model. Of twins it is a `preferred` one, or else the older.

    A series with events of its own is never the twin of one without.
    """
    counts = returns.count()
    enough = counts >= np.clip(counts.max(), FEWEST_TO_FIT, _YOUNG)
    is_risky = (returns < 0).any() & (returns > 0).any()  # unlike a deposit
    names = list(counts.index[enough & is_risky & ~is_seldom(returns.to_numpy())])
    names = names or list(counts.index[enough & is_risky])
    if not names:
        raise InputError(
            f"None of the book's series has the {FEWEST_TO_FIT} returns, up and down, that a model "
            "needs. Give earlier prices, or test fewer days."
        )
    names.sort(key=lambda x: (x not in with_events, x not in preferred, -counts[x], x))
    recent = returns[names].to_numpy()[-_TWIN_DAYS:]
    known = ~np.isnan(recent)
    matrix = correlations(np.nan_to_num(recent), known, np.ones(len(recent)))
    is_twin = np.tril(np.abs(matrix) > _TWINS, -1).any(axis=1)
    return sorted(x for x, twin in zip(names, is_twin, strict=True) if not twin)


def in_order(returns: pd.DataFrame, modelled: Collection[str]) -> list[str]:
    """The modelled series, and then the others with the oldest first, as those may lead."""
    others = returns.drop(columns=list(modelled))
    priced = pd.DataFrame(priced_days(others.to_numpy()), columns=others.columns)
    months = priced.cummax().sum() // 21
    return [*modelled, *sorted(others, key=lambda x: (-months[x], -priced[x].sum(), x))]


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
    lag: float = 0.0  # its slope on the market's day before, if it closes early
    foretold: float = 0.0  # what that makes of the last known day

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
    is_listed = np.logical_or.accumulate(priced)
    levels = np.nancumsum(returns, axis=0)
    index = levels[:, :modelled] @ market
    indexes = np.column_stack([index, np.r_[0, index[:-1]]])  # and as it was a day before
    squares = np.cumsum(np.diff(index, prepend=0) ** 2)
    rests: dict[
        int, tuple[np.ndarray, float]
    ] = {}  # each follower's summed rest, and its deviation
    followers = []
    for series in range(modelled, returns.shape[1]):
        days = np.flatnonzero(priced[:, series])[-3 * _MEMORY :]
        days = days[is_listed[days, :modelled].any(axis=1)]
        slopes = np.zeros(series)
        if len(days) < FEWEST_TO_FOLLOW:  # its price has hardly ever moved
            size = np.sqrt(np.nanmean(returns[:, series] ** 2))
            followers.append(Follower(slopes, size, _DEGREES, len(returns) - 1))
            is_listed[:, series] = False
            continue
        # The first prices of a follower may come a little before those of its leader.
        leaders = np.flatnonzero(is_listed[days[len(days) // 10 + 1], :series])
        terms = np.column_stack([_moves(indexes, days), _moves(levels, days)[:, leaders]])
        for column, leader in enumerate(leaders.tolist(), indexes.shape[1]):
            if leader in rests and not priced[days, leader].all():
                # Between its prices a rest is drawn as a line, which moves less than it did.
                rest, deviation = _moves(rests[leader][0], days)[:, 0], rests[leader][1]
                terms[:, column] += rest * (deviation / max(np.sqrt(_lately(rest**2)), 1e-12) - 1)
        own = _moves(levels[:, [series]], days)[:, 0]
        found, deviation, count = _stepwise(own, terms)
        slopes[leaders] = found[2:]
        slopes[:modelled] += found[0] * market
        followers.append(
            Follower(
                slopes,
                deviation,
                count,
                int(days[-1]),
                _lately(np.diff(squares[days]) / np.diff(days)) or np.nan,
                tuple(leaders[found[2:] != 0].tolist()),
                deviation**2 < 2 * (1 - _TWINS**2) * _lately(own**2),
                found[1],
                found[1] * (index[-1] - index[-2]),
            )
        )
        expected = levels[:, :series] @ slopes + found[1] * indexes[:, 1]
        rest = np.interp(np.arange(len(levels)), days, (levels[:, series] - expected)[days])
        levels[days[0] :, series] = (expected + rest)[days[0] :]
        rests[series] = rest[:, None], deviation
    return followers


def _moves(levels: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The changes from each of the `days` to the next, at the size of one day's."""
    return np.diff(levels[days], axis=0) / np.sqrt(np.diff(days))[:, None]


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
    The second is the first a day late. It was not picked, so it has a smaller penalty, and needs
    the sign that the two have together.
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
        is_late = (
            gains[1] * count > _LAG_PENALTY
            and (left[:, 0] @ left[:, 2]) * (target @ (columns[:, 0] + columns[:, 1])) > 0
        )
        gains[1] = 0
        if len(chosen) > _MOST_LEADERS or count < len(chosen) + 6:
            break
        if gains.max() < least_gain and not is_late:
            break
        chosen.append(int(gains.argmax()) if gains.max() >= least_gain else 1)
    slopes = np.zeros(terms.shape[1])
    slopes[chosen] = solved[:, 0]
    # The posterior mean of the variance, under Jeffreys's prior.
    variance = _lately((values - terms @ slopes) ** 2) * count / (count - len(chosen) - 2)
    return slopes, float(np.sqrt(variance)), count - len(chosen)
