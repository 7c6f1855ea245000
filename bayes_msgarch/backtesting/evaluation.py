"""`evaluate` and `traffic_light`: the tests, on anyone's forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..data.cleaning.mending import check_outcomes
from ..data.dates import period_of
from ..data.series import as_numbers, as_pandas, has_labels, is_foreign
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_count
from ..risk.levels import LEVEL, check_levels, tail_sign
from .matching import Dated, variance_on
from .statistics import basel
from .statistics.battery import battery
from .statistics.coverage import PORTMANTEAU_LAGS, check_lags
from .statistics.losses import CAPITAL_COST, check_capital_cost
from .statistics.track import Track

_USUAL_LEVELS = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1])


def evaluate(
    returns: ArrayLike,
    value_at_risk: ArrayLike,
    level: float | Sequence[float] | np.ndarray,
    position: Literal["long", "short"] = "long",
    *,
    expected_shortfall: ArrayLike | None = None,
    pit: ArrayLike | None = None,
    log_score: ArrayLike | None = None,
    volatility: ArrayLike | None = None,
    realised_variance: ArrayLike | None = None,
    simulated: ArrayLike | None = None,
    horizon: int = 1,
    capital_cost: float = CAPITAL_COST,
    portmanteau_lags: int | Sequence[int] = PORTMANTEAU_LAGS,
) -> pd.Series | pd.DataFrame:
    """Backtest anyone's forecasts, with every test that they suffice for.

    Parameters
    ----------
    returns : array_like
        Daily returns. If they and the forecasts are both labelled, they may cover more days.
    value_at_risk : array_like
        A quantile of the return, so negative for a long position, under the date that it is for.
        With several levels it has a column for each.
    level : float or sequence of float
        The tail probability. 0.99 means 0.01. It warns if the violations plainly belong to another
        level.
    position : {"long", "short"}
        Whether the losses are in the left or the right tail.
    expected_shortfall : array_like, optional
        The mean return beyond the VaR, in the same form.
    pit, log_score : array_like, optional
        The predictive CDF and log-density at each return.
    volatility : array_like, optional
        The forecast standard deviation.
    realised_variance : array_like, optional
        Each day's, to judge `volatility` against in place of the squared returns.
    simulated : array_like, optional
        Draws from each day's forecast, as columns, for Acerbi and Szekely's null.
    horizon : int
        The forecasts are of the sum of so many daily `returns`, and are dated by the last.
    capital_cost : float
        The firm's, in `firm_loss`.
    portmanteau_lags : int or sequence of int
        The lags in the portmanteau test of several levels. A list makes a test for each, as
        `portmanteau_3_p` and so on.

    Returns
    -------
    Series or DataFrame
        The statistics, with a row for each level if there are several. A test that cannot be made
        is NaN. It warns, and `attrs["notes"]` keeps the reason.
    """
    levels = check_levels(level)
    sign = tail_sign(position)
    days = check_count("horizon", horizon, 1)
    lags = check_lags(portmanteau_lags, len(levels))
    daily = Dated(returns, "returns")
    check_outcomes(daily.series)
    risk = _value_at_risk(value_at_risk, len(daily.series) - days + 1, levels, position)
    first = risk[0]
    known: dict[str, Any] = {"value_at_risk": np.stack([x.on(first) for x in risk], axis=1)}
    if expected_shortfall is not None:
        each = _by_level(expected_shortfall, levels, "ES forecasts")
        known["expected_shortfall"] = mean = np.stack([x.on(first) for x in each], axis=1)
        milder = (sign * mean > sign * known["value_at_risk"]).any(axis=1)
        first.refuse(milder, "the ES is a smaller loss than the VaR. Give both as returns")
    if pit is not None:
        known["pit"] = x = Dated(pit, "PIT values").on(first)
        first.refuse((x < 0) | (x > 1), "the PIT is no probability. Give the predictive CDF")
    if log_score is not None:
        known["log_score"] = Dated(log_score, "log scores").on(first)
    if volatility is not None:
        x = Dated(volatility, "volatility forecasts").on(first)
        first.refuse(x <= 0, "the volatility is not positive. Give a standard deviation")
        known["variance"] = x**2
        known["realised_variance"] = variance_on(first, days, daily, realised_variance)
    elif realised_variance is not None:
        raise InputError("realised_variance is what volatility is judged against. Give both.")
    if simulated is not None:
        if expected_shortfall is None:
            raise InputError("simulated is for the tests of expected_shortfall. Give both.")
        known["simulated"] = _simulated(simulated, first)

    period = period_of(daily.series.index)
    track = Track(
        levels, days, daily.on(first, days), ends=daily.rows(first, days), period=period, **known
    ).for_position(sign)
    warn(level_doubts(track.without_overlap().hits, levels))
    rows = battery(track, check_capital_cost(capital_cost), lags=lags)
    table = pd.DataFrame([x.values for x in rows], pd.Index(levels, name=LEVEL), dtype=float)
    result = table if len(levels) > 1 else table.iloc[0].copy()
    remarks = [
        f"At {each:g}: {row.remarks()}" if len(levels) > 1 else row.remarks()
        for each, row in zip(levels, rows, strict=True)
        if row.notes
    ]
    result.attrs["notes"] = notes = " ".join(remarks)
    if notes:
        warn([Doubt("tests_undefined", notes=notes)])
    return result


def traffic_light(
    returns: ArrayLike,
    value_at_risk: ArrayLike,
    level: float = basel.LEVEL,
    position: Literal["long", "short"] = "long",
) -> pd.DataFrame:
    """The Basel Committee's traffic light for anyone's one-day VaR.

    Parameters
    ----------
    returns : array_like
        Daily returns. If they and the forecasts are both labelled, they may cover more days.
    value_at_risk : array_like
        A quantile of the return, so negative for a long position, under the date that it is for.
    level : float
        The tail probability. 0.99 means 0.01.
    position : {"long", "short"}
        Whether the losses are in the left or the right tail.

    Returns
    -------
    DataFrame
        By date: the `violations` in the last 250 days, and the `zone`. At 1%, and with 250 days or
        more, also the `multiplier` and the ten-day `capital_charge`, in the units of the returns.
    """
    levels = check_levels(level)
    sign = tail_sign(position)
    daily = Dated(returns, "returns")
    if len(levels) > 1:
        raise InputError("traffic_light takes one level. Call it once for each VaR series.")
    check_outcomes(daily.series)
    (risk,) = _value_at_risk(value_at_risk, len(daily.series), levels, position)
    known = (daily.on(risk), risk.series.to_numpy()[:, None])
    track = Track(levels, 1, *known, period=period_of(daily.series.index)).for_position(sign)
    warn(basel.doubts(track))
    table = basel.traffic_light(track, 0)
    return table.set_axis((risk if risk.labelled else daily).series.index[table.index])


def _columns(table: Any) -> list[Any]:
    if is_foreign(table):
        frame = as_pandas(table, "forecasts")
        table = frame if has_labels(table) else frame.to_numpy()
    if hasattr(table, "dims") and hasattr(table, "to_pandas") and table.ndim == 2:
        table = table.to_pandas()
    if isinstance(table, pd.DataFrame):
        return [column for _, column in table.items()]
    array = np.array(table, dtype=object)
    return [x.tolist() for x in array.T] if array.ndim == 2 else [table]


def _simulated(table: Any, forecasts: Dated) -> np.ndarray:
    if has_labels(table):
        table = as_pandas(table, "simulated returns")
    draws = as_numbers("simulated", np.asarray(table))
    check_count("The columns of simulated", draws.shape[-1] if draws.ndim == 2 else 0, 99)
    # A row's sum is finite only if all of its draws are.
    sums = table.sum(axis=1, skipna=False) if isinstance(table, pd.DataFrame) else draws.sum(axis=1)
    return draws[Dated(sums, "rows of simulated returns").rows(forecasts)]


def _by_level(forecasts: Any, levels: np.ndarray, what: str) -> list[Dated]:
    columns = _columns(forecasts) if len(levels) > 1 else [forecasts]
    if len(columns) != len(levels):
        raise InputError(f"Give one level, or {what} with a column for each of the {len(levels)}.")
    names = [getattr(column, "name", None) for column in columns]
    if len(levels) > 1 and all(isinstance(name, float) and 0 < name < 1 for name in names):
        if set(check_levels(names)) != set(levels):
            raise InputError(f"The {what} are labelled {names}, which are not the levels given.")
        columns = [columns[list(check_levels(names)).index(level)] for level in levels]
    return [Dated(column, what) for column in columns]


def _value_at_risk(given: Any, days: int, levels: np.ndarray, position: str) -> list[Dated]:
    sign = tail_sign(position)
    each = _by_level([given] * days if np.isscalar(given) else given, levels, "VaR forecasts")
    if len(each[0].series) < 2:
        raise InputError("The tests need at least 2 days. Use a longer series.")
    if any((sign * x.series > 0).all() for x in each):
        raise InputError(
            f"Every VaR is {'positive' if sign > 0 else 'negative'}, which is a gain for a "
            f"{position} position. VaR is a quantile of the return here: flip its sign, or change "
            "position."
        )
    return each


def level_doubts(hits: np.ndarray, levels: np.ndarray) -> list[Doubt]:
    """Whether the violations, by day and level, belong to another level.

    A poor model's violations suit some other level too, so a level is doubted only
    if it is wrong by a factor of four.
    """
    days = len(hits)
    doubts = []
    for level, count in zip(levels, hits.sum(axis=0), strict=True):
        likely = _USUAL_LEVELS[stats.binom.pmf(count, days, _USUAL_LEVELS).argmax()]
        own, other = (stats.binomtest(int(count), days, x).pvalue for x in (level, likely))
        if own < 0.01 and other > 0.05 and not 0.25 < likely / level < 4:
            doubts.append(Doubt("other_level", count=count, days=days, level=level, likely=likely))
    return doubts
