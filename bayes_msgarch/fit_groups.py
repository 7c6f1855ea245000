"""A fit's draws and data as ArviZ groups, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import storage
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
    returns: pd.Series,
    source: Filter,
    record: Mapping[str, Any],
    statistics: Arrays | None = None,
    standard_errors: Mapping[str, float] | None = None,
) -> dict[str, xr.Dataset]:
    posterior = draws_group(source.spec, source.draws, record.get("chains", 1)).assign_attrs(record)
    groups = {"posterior": posterior, "observed_data": storage.observed_group(returns)}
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
        groups["constant_data"] = xr.Dataset(
            {"drivers": (("move", "driver"), source.drivers.copy())}
        )
    return groups


def draws_of(spec: Specification, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return {
        name: posterior[name]
        .transpose(*SAMPLE_DIMS, *dims)
        .to_numpy()
        .reshape(-1, *spec.shape(name))
        .copy()
        for name, dims in spec.dims.items()
    }


def filter_from(spec: Specification, groups: Mapping[str, xr.Dataset]) -> Filter:
    draws = draws_of(spec, groups["posterior"])
    drivers = groups["constant_data"]["drivers"].to_numpy().copy() if spec.driver_count else None
    return Filter(spec, draws, groups["observed_data"]["returns"].to_numpy().copy(), drivers)


def paths_dataset(spec: Specification, paths: Arrays, time: Any) -> xr.Dataset:
    """From simulated `returns`, `regime` and `variance` over path and day."""
    values = {
        "returns": paths["returns"],
        REGIME: paths[REGIME].astype(np.int64),
        spec.spread: np.sqrt(paths["variance"]),
    }
    coords = {"path": np.arange(len(paths["returns"])), TIME: time}
    return xr.Dataset({name: (("path", TIME), x) for name, x in values.items()}, coords)
