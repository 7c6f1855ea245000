"""A fit's draws and data as ArviZ groups, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import storage
from .data.observed import Observed
from .model.drivers import drivers_of, used_by
from .model.filtering import Filter
from .model.parameters import REGIME, TIME, Arrays
from .model.specification import Specification

SAMPLE_DIMS = ("chain", "draw")


def _numbered(variables: Mapping[str, Any], **coords: Any) -> xr.Dataset:
    """Every dimension that has no `coords` counts from 0."""
    sizes = {dim: n for dims, x in variables.values() for dim, n in zip(dims, x.shape, strict=True)}
    return xr.Dataset(variables, {dim: np.arange(n) for dim, n in sizes.items()} | coords)


def draws_group(spec: Specification, draws: Arrays, chains: int) -> xr.Dataset:
    variables = {
        name: ((*SAMPLE_DIMS, *dims), draws[name].reshape(chains, -1, *spec.shape(name)).copy())
        for name, dims in spec.dims.items()
    }
    return _numbered(variables, **{REGIME: np.arange(spec.regimes)})


def daily_group(values: np.ndarray, observed: xr.Dataset) -> xr.Dataset:
    """For one value for each chain, draw and return."""
    return _numbered(
        {"returns": ((*SAMPLE_DIMS, TIME), values)}, **{TIME: observed[TIME].to_numpy()}
    )


def make_groups(
    observed: Observed,
    source: Filter,
    record: Mapping[str, Any],
    statistics: Arrays | None = None,
    standard_errors: Mapping[str, float] | None = None,
) -> dict[str, xr.Dataset]:
    posterior = draws_group(source.spec, source.draws, record.get("chains", 1)).assign_attrs(record)
    groups = {"posterior": posterior, "observed_data": storage.observed_group(observed.returns)}
    if observed.calendar is not None:
        groups["observed_data"].attrs["calendar"] = observed.calendar
    if statistics:
        groups["sample_stats"] = _numbered(
            {name: (SAMPLE_DIMS, x) for name, x in statistics.items()}
        )
    if standard_errors:
        groups["standard_errors"] = xr.Dataset(
            {"se": ("parameter", list(standard_errors.values()))},
            {"parameter": list(standard_errors)},
        )
    if source.drivers is not None:
        groups["constant_data"] = exogenous_group(used_by(source.spec, observed))
        groups["constant_data"]["drivers"] = (("move", "driver"), source.drivers.copy())
    return groups


def resampled_statistics(statistics: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """For draws that are these `rows` of the chains' own, laid end to end."""
    picked = {name: x.to_numpy().ravel()[rows].reshape(x.shape) for name, x in statistics.items()}
    return statistics.copy(data=picked)


def exogenous_group(observed: Observed) -> xr.Dataset:
    table = observed.exogenous
    later = observed.later
    assert table is not None
    group = xr.Dataset(
        {"exogenous": (("row", "column"), table.to_numpy(copy=True))},
        {"column": list(table.columns)},
    )
    if len(later):
        zoned = getattr(later, "tz", None) is not None
        group.coords["later"] = (later.tz_convert(None) if zoned else later).to_numpy()
    return group


def observed_from(groups: Mapping[str, xr.Dataset]) -> Observed:
    returns = storage.observed_returns(groups["observed_data"])
    calendar = groups["observed_data"].attrs.get("calendar")
    constant = groups.get("constant_data", xr.Dataset())
    if "exogenous" not in constant:
        return Observed(returns, calendar=calendar)
    table = pd.DataFrame(
        constant["exogenous"].to_numpy(), columns=constant["column"].to_numpy().tolist(), copy=True
    )
    later = pd.Index(constant["later"].to_numpy()) if "later" in constant else returns.index[:0]
    if len(later) and (zone := getattr(returns.index, "tz", None)) is not None:
        later = later.tz_localize("UTC").tz_convert(zone)
    return Observed(returns, table, later, calendar)


def draws_of(spec: Specification, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return {
        name: posterior[name]
        .transpose(*SAMPLE_DIMS, *dims)
        .to_numpy()
        .reshape(-1, *spec.shape(name))
        .copy()
        for name, dims in spec.dims.items()
    }


def filter_from(
    spec: Specification, groups: Mapping[str, xr.Dataset], observed: Observed
) -> Filter:
    draws = draws_of(spec, groups["posterior"])
    return Filter(spec, draws, observed.returns.to_numpy(copy=True), drivers_of(spec, observed))


def paths_dataset(spec: Specification, paths: Arrays, time: Any) -> xr.Dataset:
    """From simulated `returns`, `regime` and `variance` over path and day."""
    values = {
        "returns": paths["returns"],
        REGIME: paths[REGIME].astype(np.int64),
        spec.spread: np.sqrt(paths["variance"]),
    }
    coords = {"path": np.arange(len(paths["returns"])), TIME: time}
    return xr.Dataset({name: (("path", TIME), x) for name, x in values.items()}, coords)
