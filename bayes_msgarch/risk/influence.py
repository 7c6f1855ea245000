"""Whether a forecast rests on one or two recent days.

After a rare move, a model extrapolates its response from far smaller ones. Several regimes make
that worse: the move also makes a seldom-seen regime likely, of which the data say little.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..data.dates import show
from ..doubts.doubt import Doubt
from ..model.filtering import FilterBank
from ..model.specification import Specification
from .predictive import tomorrow

_RECENT = 10  # days
_RARE, _ORDINARY = 0.99, 0.95  # quantiles of the returns' sizes
_ON_RECORD_DAYS = 2.0  # times the forecast without them
_ABOVE = 1.3  # times the forecast without the rare days, and times that of one regime
_DRAWS = 200
_ONE_REGIME = Specification(("gjr",), ("student",), "haas", "zero", "sample")
_GRID = {
    "persistence": (0.8, 0.9, 0.94, 0.965, 0.98, 0.99, 0.996, 0.999),
    "response": (0.015, 0.025, 0.04, 0.06, 0.085, 0.12, 0.17, 0.25),
    "leverage": (0.0, 0.3, 0.6, 0.9),
    "nu": (3.0, 4.5, 7.0, 15.0),
    "level": (0.6, 1.0, 1.7, 3.0, 6.0),
}


def _loss(fitted: FilterBank, level: float, sign: int, weights: np.ndarray | None = None) -> float:
    return -sign * tomorrow(fitted, weights).risk(np.array([level]), sign)["value_at_risk"].item()


def _one_regime_loss(returns: np.ndarray, level: float, sign: int) -> float:
    """The VaR of a one-regime GJR, from its posterior on a grid, which needs no sampler."""
    persistence, response, leverage, nu, size = np.array(
        list(itertools.product(*_GRID.values()))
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


def influence_doubts(fitted: FilterBank, dates: pd.Index, level: float, sign: int) -> list[Doubt]:
    """At most one doubt, judged by tomorrow's VaR at `level`."""
    fitted = fitted.given_dates(None)
    series = np.abs(np.column_stack([fitted.returns, fitted.regressors]))
    recent = np.arange(len(series)) >= len(series) - _RECENT

    def raised_by(days: np.ndarray, caps: np.ndarray) -> float:
        """How many times larger the VaR is than if nothing on those days had passed its cap."""
        some = fitted.thinned(_DRAWS)
        limits = np.where(days[:, None], caps, np.inf)
        returns = np.clip(some.returns, -limits[:, 0], limits[:, 0])
        calmer = replace(some, returns=returns)
        if some.spec.regressors and some.drivers is not None:
            drivers = some.drivers.copy()
            columns = drivers[: len(returns), some.spec.regressor_drivers]
            np.clip(columns, -limits[:, 1:], limits[:, 1:], out=columns)
            calmer = replace(calmer, drivers=drivers)
        without = _loss(calmer, level, sign)
        return _loss(some, level, sign) / without if without > 0 else 1.0

    sizes = series[:, 0]
    largest = sizes >= np.sort(sizes[recent])[-2]
    if (
        fitted.spec.regimes > 1
        and (rare := recent & largest & (sizes > np.quantile(sizes, _RARE))).any()
    ):
        factor = raised_by(rare, np.quantile(series, _ORDINARY, axis=0))
        single = _one_regime_loss(fitted.returns, level, sign) if factor > _ABOVE else np.inf
        if (beside := _loss(fitted, level, sign) / single) > _ABOVE:
            days = list(map(show, dates[rare]))
            return [Doubt("regime_on_few_days", days=days, factor=factor, beside_one_regime=beside)]
    third = np.sort(series, axis=0)[-3]
    if (record := recent & (series > third).any(axis=1)).any() and (
        factor := raised_by(record, third)
    ) > _ON_RECORD_DAYS:
        return [Doubt("record_day", days=list(map(show, dates[record])), factor=factor)]
    return []
