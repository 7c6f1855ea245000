"""Series that a model makes without a fit: from its prior, or from given parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .data.dates import wall_clock
from .data.observed import Observed, align_exogenous
from .data.series import as_pandas, has_labels
from .doubts.doubt import Doubt, warn
from .model.constraints import check_parameters
from .model.definition import Definition
from .model.exogenous import (
    driver_data,
    drivers_of,
    read_drivers,
    regressor_columns,
    regressor_sizes,
    schedule_for,
)
from .model.filtering import FilterBank
from .model.priors.base import draw_prior
from .model.simulation import simulate, simulate_afresh
from .storage.groups import daily_group, draws_group, paths_dataset
from .storage.observed import observed_group


def prior_groups(
    definition: Definition, observed: Observed, count: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    spec = definition.spec
    returns = observed.returns.to_numpy()
    drivers = drivers_of(spec, observed)
    sizes = regressor_sizes(regressor_columns(spec, drivers, len(returns)))
    draws = draw_prior(definition.prior_for(observed), count, returns, rng, sizes)
    fitted = FilterBank(spec, draws, returns, drivers)
    inputs = fitted.values() | fitted.drivers_at(slice(len(returns)))
    series = simulate(spec, inputs, 1, len(returns), rng)["returns"][:, 0]
    _warn_of_overflow(series)
    data = observed_group(observed.returns)
    return {
        "prior": draws_group(spec, draws, 1),
        "prior_predictive": daily_group(series[None], data),
        "observed_data": data,
    }


def given_paths(
    definition: Definition,
    parameters: Any,
    rng: np.random.Generator,
    *,
    days: int,
    paths: int,
    exogenous: Any,
    events: Any,
    start_variance: float | None,
) -> xr.Dataset:
    spec = definition.spec
    index = pd.RangeIndex(days)
    if has_labels(exogenous):
        exogenous = as_pandas(exogenous, "exogenous data")
    if isinstance(exogenous, pd.Series | pd.DataFrame) and len(exogenous) >= days:
        index = exogenous.index[:days]
    drivers = read_drivers(
        spec, align_exogenous(exogenous, index)[0], index, schedule_for(spec, events, None, index)
    )
    driven = driver_data(spec, drivers, None if drivers is None else drivers[:days])
    draw = check_parameters(spec, parameters)
    simulated = simulate_afresh(spec, draw, driven, start_variance, paths, days, rng)
    _warn_of_overflow(simulated["returns"])
    return paths_dataset(spec, simulated, wall_clock(index))


def _warn_of_overflow(series: np.ndarray) -> None:
    if exploded := int((~np.isfinite(series)).any(axis=1).sum()):
        warn([Doubt("overflow", count=exploded, total=len(series), what="series")])
