"""Violations of a VaR series, and the tests of Kupiec (1995) and Christoffersen (1998)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ..data.dates import show, wall_clock
from ..data.series import as_series
from ..errors import InputError
from ..risk.levels import check_levels, tail_sign


def violations(returns: Any, value_at_risk: Any, sign: int) -> Any:
    """A return that equals the VaR is none."""
    return sign * returns < sign * value_at_risk


def _likelihood_ratio(observed: np.ndarray, expected: np.ndarray) -> float:
    # In logarithms, with 0 log 0 = 0: right for no violations, and for any number of days.
    return float(max(0.0, 2 * special.rel_entr(observed, expected).sum()))


def coverage_statistics(
    returns: np.ndarray, value_at_risk: np.ndarray, level: float, sign: int
) -> dict[str, float]:
    hits = violations(returns, value_at_risk, sign)
    days, count = len(hits), int(hits.sum())
    uc = _likelihood_ratio(np.array([count, days - count]), days * np.array([level, 1 - level]))
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    ind = _likelihood_ratio(pairs, np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / (days - 1))
    statistics = {
        "days": days,
        "violations": count,
        "expected": days * level,
        "violation_ratio": count / (days * level),
        "var_volatility": float(np.std(value_at_risk, ddof=1)),
        "quantile_loss": float(np.mean((level - hits) * sign * (returns - value_at_risk))),
    }
    for name, statistic, degrees in (("uc", uc, 1), ("ind", ind, 1), ("cc", uc + ind, 2)):
        statistics |= {
            f"{name}_stat": statistic,
            f"{name}_p": float(stats.chi2.sf(statistic, degrees)),
        }
    return statistics


def evaluate(
    returns: Any, value_at_risk: Any, level: float = 0.05, position: str = "long"
) -> pd.Series:
    """Backtest anyone's VaR series: violations, quantile loss and the coverage tests.

    `value_at_risk` is a quantile of the return, so it is negative for a long position, and it
    carries the date that it is for. If both are labelled, `returns` may cover more days.
    """
    levels, sign = check_levels(level), tail_sign(position)
    if len(levels) > 1:
        raise InputError("evaluate takes one level. Call it once for each VaR series.")
    realised = as_series(returns, "returns")
    if np.isscalar(value_at_risk):
        value_at_risk = [value_at_risk] * len(realised)
    forecasts = as_series(value_at_risk, "VaR forecasts")
    if _labelled(returns) and _labelled(value_at_risk):
        realised = _on_the_days_of(forecasts, realised)
    elif len(realised) != len(forecasts):
        raise InputError(
            f"There are {len(realised)} returns but {len(forecasts)} VaR forecasts. Give one for "
            "each return, or give both as Series with dates."
        )
    if len(forecasts) < 2:
        raise InputError("The tests need at least 2 days. Use a longer series.")
    if (sign * forecasts > 0).all():
        raise InputError(
            f"Every VaR is {'positive' if sign > 0 else 'negative'}, which is a gain for a "
            f"{position} position. VaR is a quantile of the return here: flip its sign, or change "
            "position."
        )
    found = coverage_statistics(realised.to_numpy(), forecasts.to_numpy(), levels[0], sign)
    return pd.Series(found, name=levels[0])


def _labelled(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame) or bool(getattr(values, "indexes", None))


def _on_the_days_of(forecasts: pd.Series, realised: pd.Series) -> pd.Series:
    labels, wanted = realised.index, forecasts.index
    if (getattr(labels, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
        labels, wanted = pd.Index(wall_clock(labels)), pd.Index(wall_clock(wanted))
    rows = labels.get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(
            f"There is a VaR forecast for {show(wanted[int(np.argmax(rows < 0))])}, but no return. "
            "Date each forecast by the day that it is for, and drop those still to come."
        )
    return realised.iloc[rows]
