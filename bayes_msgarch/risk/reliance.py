"""What a forecast hangs on: a hardly seen regime, a few of the draws, or a few recent days."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..data.dates import show
from ..doubts.doubt import Doubt
from ..inference.regimes import FEWEST_VISITS
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.specification import Specification
from .predictive import tomorrow

UNVISITED, FEW_DRAWS = "unvisited regime", "a few wild draws"
MEASURES = {"value_at_risk": "VaR", "expected_shortfall": "ES"}
_HANGS_RATIO = 1.25

_RECENT = 10  # days
_RARE, _ORDINARY = 0.99, 0.95  # quantiles of the returns' sizes
_ON_RECORD_DAYS = 2.0  # times the forecast without them
_ON_RARE_DAYS = 1.3  # times the forecast without the rare days, and times that of one regime
_INFLUENCE_DRAWS = 200
_ONE_REGIME = Specification(("gjr",), ("student",), "haas", "zero", "sample")
_ONE_REGIME_GRID = {
    "persistence": (0.8, 0.9, 0.94, 0.965, 0.98, 0.99, 0.996, 0.999),
    "response": (0.015, 0.025, 0.04, 0.06, 0.085, 0.12, 0.17, 0.25),
    "leverage": (0.0, 0.3, 0.6, 0.9),
    "nu": (3.0, 4.5, 7.0, 15.0),
    "level": (0.6, 1.0, 1.7, 3.0, 6.0),
}


def unvisited(fitted: FilterBank) -> np.ndarray:
    """Which regimes are hardly seen, over draw and regime: never the commonest, in any sample."""
    visits = fitted.summary["visits"]
    return (visits < FEWEST_VISITS) & (visits < visits.max(axis=1, keepdims=True))


@dataclass(frozen=True)
class Risk:
    """VaR and ES at one horizon, over the levels; and the volatility, where there is one."""

    days: int
    levels: np.ndarray
    figures: Arrays  # of the predictive law, with `_lower`, `_upper` and `_mcse`
    by_draw: Arrays  # under each of the `draws` alone
    draws: np.ndarray
    visited: Arrays  # if no unvisited regime is entered

    def hangs_on(self, measure: str, column: int) -> tuple[str, float] | None:
        """The cause that a figure hangs on, if any, and what the figure would be without it."""
        figure = self.figures[measure][column]
        # Against the larger of itself and the volatility, since a VaR can be near 0.
        least = np.median(self.by_draw["volatility"])
        others = {UNVISITED: self.visited[measure][column]}
        if len(self.draws) > 1:
            sign = np.sign(figure)
            others[FEW_DRAWS] = sign * np.quantile(sign * self.by_draw[measure][:, column], 0.95)
        for cause, other in others.items():
            if abs(figure) > _HANGS_RATIO * max(abs(other), least):
                return cause, float(other)
        return None

    def doubts(self) -> list[Doubt]:
        """At most one doubt, about the figure that is furthest out."""
        for column in np.argsort(self.levels):
            for measure in reversed(MEASURES):
                if reliance := self.hangs_on(measure, column):
                    cause, without = reliance
                    figure = {
                        "days": self.days,
                        "measure": MEASURES[measure],
                        "level": self.levels[column],
                    }
                    values = {"value": self.figures[measure][column], "without": without}
                    if cause == UNVISITED:
                        return [Doubt("unvisited_regime", **figure, **values, visits=FEWEST_VISITS)]
                    return [Doubt("wild_draws", **figure, **values)]
        return []


def influence_doubts(fitted: FilterBank, dates: pd.Index, level: float, sign: int) -> list[Doubt]:
    """At most one doubt that tomorrow's VaR at `level` rests on one or two recent days.

    After a rare move, a model extrapolates its response from far smaller ones. Several regimes make
    that worse: the move also makes a seldom-seen regime likely, of which the data say little.
    """
    fitted = fitted.given_dates(None)
    series = np.abs(np.column_stack([fitted.returns, fitted.regressors]))
    recent = np.arange(len(series)) >= len(series) - _RECENT

    def raised_by(days: np.ndarray, caps: np.ndarray) -> float:
        """How many times larger the VaR is than if nothing on those days had passed its cap."""
        thinned = fitted.thinned(_INFLUENCE_DRAWS)
        limits = np.where(days[:, None], caps, np.inf)
        returns = np.clip(thinned.returns, -limits[:, 0], limits[:, 0])
        calmer = replace(thinned, returns=returns)
        if thinned.spec.regressors and thinned.drivers is not None:
            drivers = thinned.drivers.copy()
            columns = drivers[: len(returns), thinned.spec.regressor_drivers]
            np.clip(columns, -limits[:, 1:], limits[:, 1:], out=columns)
            calmer = replace(calmer, drivers=drivers)
        without = _loss(calmer, level, sign)
        return _loss(thinned, level, sign) / without if without > 0 else 1.0

    sizes = series[:, 0]
    largest = sizes >= np.sort(sizes[recent])[-2]
    rare = recent & largest & (sizes > np.quantile(sizes, _RARE))
    if fitted.spec.regimes > 1 and rare.any():
        factor = raised_by(rare, np.quantile(series, _ORDINARY, axis=0))
        one_regime = (
            _one_regime_loss(fitted.returns, level, sign) if factor > _ON_RARE_DAYS else np.inf
        )
        if (beside := _loss(fitted, level, sign) / one_regime) > _ON_RARE_DAYS:
            days = list(map(show, dates[rare]))
            return [Doubt("regime_on_few_days", days=days, factor=factor, beside_one_regime=beside)]
    third_largest = np.sort(series, axis=0)[-3]
    record = recent & (series > third_largest).any(axis=1)
    if record.any():
        factor = raised_by(record, third_largest)
        if factor > _ON_RECORD_DAYS:
            return [Doubt("record_day", days=list(map(show, dates[record])), factor=factor)]
    return []


def _loss(fitted: FilterBank, level: float, sign: int, weights: np.ndarray | None = None) -> float:
    return -sign * tomorrow(fitted, weights).risk(np.array([level]), sign)["value_at_risk"].item()


def _one_regime_loss(returns: np.ndarray, level: float, sign: int) -> float:
    """The VaR of a one-regime GJR, from its posterior on a grid, which needs no sampler."""
    persistence, response, leverage, nu, size = np.array(
        list(itertools.product(*_ONE_REGIME_GRID.values()))
    ).T[..., None]
    draws = {
        "omega": size * returns.var() * (1 - persistence),
        "alpha": response * (1 - leverage),
        "gamma": 2 * response * leverage,
        "beta": persistence - response,
        "nu": nu,
    }
    grid = FilterBank(_ONE_REGIME, draws, returns)
    return _loss(grid, level, sign, softmax(grid.summary["total_log_likelihood"])[None])
