"""A backtest's records as ArviZ groups."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import wall_clock
from ..inference.options import Options
from ..model.parameters import TIME
from ..risk.horizons import HORIZON
from ..risk.levels import LEVEL, POSITION, tail_sign
from .combination import Combination, has_variance
from .forecasts import DailyArrays
from .plan import Plan
from .protocol import BatchForecaster
from .statistics.shortfall import SHORTFALL_TESTS, shortfall_null
from .statistics.track import Track, violations

MODEL, NULLS = "model", "shortfall_null"
HOLDINGS = "holdings"  # among the attrs of a book's forecasts: which positions were tested
ACTUAL, BLANK_DAYS = "actual_profits", "blank_days"  # of another system's figures
GIVEN_SHORTFALL = "given_shortfall"  # the group of another system's ES, at its own levels
_FORECASTS = ("value_at_risk", "expected_shortfall", "volatility", "pit")
_WITHOUT_A_FIT = {"refitted": False, "converged": True}


def make_groups(
    models: Mapping[str, BatchForecaster],
    records: Mapping[str, DailyArrays],
    returns: pd.Series,
    plan: Plan,
    options: Options,
    event_days: np.ndarray | None,
) -> dict[str, xr.Dataset]:
    test = returns.iloc[plan.first_day :]
    coords = {
        MODEL: list(models),
        POSITION: list(plan.positions),
        HORIZON: list(plan.horizons),
        TIME: wall_clock(test.index),
        LEVEL: plan.levels,
    }
    variables: dict[str, Any] = {}
    for name in _FORECASTS:
        values = np.array([_by_last_day(x[name], plan) for x in records.values()])
        variables[name] = ((MODEL, TIME, HORIZON, POSITION, LEVEL)[: values.ndim], values)
    daily = dict.fromkeys([*_WITHOUT_A_FIT, *(x for each in records.values() for x in each)])
    for name in (x for x in daily if x not in (*_FORECASTS, "simulated", "weights")):
        absent = np.full(len(test), _WITHOUT_A_FIT.get(name, np.nan))
        variables[name] = ((MODEL, TIME), [x.get(name, absent) for x in records.values()])
    totals = [
        test.rolling(days).apply(np.sum, raw=True) if days > 1 else test for days in plan.horizons
    ]
    forecasts = xr.Dataset(variables | {"returns": ((HORIZON, TIME), np.array(totals))}, coords)
    if event_days is not None:
        marked = pd.Series(event_days[plan.first_day :])
        forecasts["event"] = ((HORIZON, TIME), [marked.rolling(x).sum() > 0 for x in plan.horizons])
    signs = xr.DataArray(list(map(tail_sign, plan.positions)), dims=POSITION)
    forecasts["violation"] = violations(forecasts["returns"], forecasts["value_at_risk"], signs)  # type: ignore[arg-type]
    if without := [name for name in models if not has_variance(name, models)]:
        # A sum of such returns has no scale of its own.
        forecasts["volatility"].loc[{MODEL: without, HORIZON: list(plan.longer)}] = np.nan
        forecasts = forecasts.rename(volatility="scale")

    nulls = np.array([_nulls(x, plan) for x in records.values()])
    dims = (MODEL, POSITION, HORIZON, LEVEL, "test", "simulation")
    labels = {x: coords[x] for x in dims[:4]} | {"test": list(SHORTFALL_TESTS)}
    single = {x: 0 for x in (POSITION, HORIZON) if x not in plan.listed}
    forecasts = forecasts.transpose(*coords).isel(single, drop=True)
    groups = {
        "predictions": forecasts.assign_attrs(_attrs(plan) | options.record()),
        NULLS: xr.Dataset({"statistic": (dims, nulls)}, labels),
    }
    if pools := {name: x for name, x in models.items() if isinstance(x, Combination)}:
        tables = [
            pd.DataFrame(records[name]["weights"], columns=x.members).reindex(
                columns=list(models), fill_value=0.0
            )
            for name, x in pools.items()
        ]
        dims3 = ("combination", TIME, MODEL)
        groups["weights"] = xr.Dataset(
            {"weight": (dims3, np.array(tables))},
            {"combination": list(pools), TIME: coords[TIME], MODEL: coords[MODEL]},
        )
    return groups


def _attrs(plan: Plan) -> dict[str, Any]:
    attrs: dict[str, Any] = {POSITION: " and ".join(plan.positions)}
    if HORIZON not in plan.listed:
        attrs[HORIZON] = plan.horizons[0]
    attrs |= {"refit": str(plan.refit).lower(), "window": plan.window}
    if plan.window_size:
        attrs["window_size"] = plan.window_size
    if plan.longer:
        attrs["paths"] = plan.paths
    return attrs


def _by_last_day(values: np.ndarray, plan: Plan) -> np.ndarray:
    """The forecasts under the dates that they are for, so a horizon's first days have none."""
    dated = np.full(values.shape, np.nan)
    for n, days in enumerate(plan.horizons):
        dated[days - 1 :, n] = values[: len(values) - days + 1, n]
    return dated


def _nulls(record: DailyArrays, plan: Plan) -> list[Any]:
    def of(side: int, n: int) -> list[np.ndarray]:
        days = plan.horizons[n]
        made = slice(len(record["pit"]) - days + 1)
        risk, mean = (record[name][made, n, side] for name in _FORECASTS[:2])
        simulated = record["simulated"][made, n]
        track = Track(plan.levels, days, np.zeros(len(risk)), risk, mean, simulated=simulated)
        track = track.without_overlap().for_position(tail_sign(plan.positions[side]))
        return [shortfall_null(track, column) for column in range(len(plan.levels))]

    return [[of(side, n) for n in range(len(plan.horizons))] for side in range(len(plan.positions))]
