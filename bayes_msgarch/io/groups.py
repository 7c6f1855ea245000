"""A fit's draws and data as ArviZ groups, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.observed import Observed
from ..inference.estimate import Estimate
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.filtering import FilterBank
from ..model.parameters import REGIME, SAMPLE_DIMS, TIME, Arrays
from ..model.specification import Specification
from .observed import events_group, exogenous_group, observed_from, observed_group

Groups = Mapping[str, xr.Dataset]
# The names of the draws and of their statistics: as they stand, and as the chains left them.
_CURRENT = ("posterior", "sample_stats")
_BEFORE_REWEIGHTING = ("sampled_posterior", "sampled_stats")


def _numbered(variables: Mapping[str, Any], **coords: Any) -> xr.Dataset:
    """A dataset in which every dimension that has no `coords` counts from 0."""
    sizes = {dim: n for dims, x in variables.values() for dim, n in zip(dims, x.shape, strict=True)}
    return xr.Dataset(variables, {dim: np.arange(n) for dim, n in sizes.items()} | coords)


def draws_group(spec: Specification, draws: Arrays, chains: int) -> xr.Dataset:
    variables = {
        name: ((*SAMPLE_DIMS, *dims), draws[name].reshape(chains, -1, *spec.shape(name)).copy())
        for name, dims in spec.dims.items()
    }
    return _numbered(variables, **{REGIME: np.arange(spec.regimes)})


def daily_group(values: np.ndarray, observed: xr.Dataset) -> xr.Dataset:
    """A group with one value for each chain, draw and return."""
    return _numbered(
        {"returns": ((*SAMPLE_DIMS, TIME), values)}, **{TIME: observed[TIME].to_numpy()}
    )


def _chain_groups(estimate: Estimate, names: tuple[str, str]) -> dict[str, xr.Dataset]:
    draws = draws_group(estimate.definition.spec, estimate.filter.draws, estimate.chains)
    groups = {names[0]: draws.assign_attrs(estimate.record)}
    if estimate.statistics:
        statistics = {name: (SAMPLE_DIMS, x.copy()) for name, x in estimate.statistics.items()}
        groups[names[1]] = _numbered(statistics)
    return groups


def to_groups(estimate: Estimate) -> dict[str, xr.Dataset]:
    observed = estimate.observed
    groups = _chain_groups(estimate, _CURRENT)
    groups["observed_data"] = observed_group(observed.returns.copy())
    if observed.calendar is not None:
        groups["observed_data"].attrs["calendar"] = observed.calendar
    if (errors := estimate.standard_errors) is not None:
        groups["standard_errors"] = xr.Dataset(
            {name: ("parameter", x.to_numpy(copy=True)) for name, x in errors.items()},
            {"parameter": list(errors.index)},
        )
    if (drivers := estimate.filter.drivers) is not None:
        groups["constant_data"] = exogenous_group(observed)
        groups["constant_data"]["drivers"] = (("move", "driver"), drivers.copy())
    if observed.events is not None:
        groups["events"] = events_group(observed.events)
    if estimate.original is not None:
        groups |= _chain_groups(estimate.original, _BEFORE_REWEIGHTING)
    return groups


def pool_groups(members: Mapping[str, Estimate]) -> dict[str, xr.Dataset]:
    """The first member's groups as a fit has them, and the others' draws under their names."""
    (_, first), *others = members.items()
    groups = to_groups(first)
    for name, estimate in others:
        own = _chain_groups(estimate, _CURRENT)
        own |= (
            {}
            if estimate.original is None
            else _chain_groups(estimate.original, _BEFORE_REWEIGHTING)
        )
        groups |= {f"{name}_{kind}": x for kind, x in own.items()}
    return groups


def pool_from_groups(members: Mapping[str, Definition], groups: Groups) -> dict[str, Estimate]:
    observed = observed_from(groups)
    kinds = (*_CURRENT, *_BEFORE_REWEIGHTING)
    estimates: dict[str, Estimate] = {}
    for name, definition in members.items():
        own = {x: groups[f"{name}_{x}"] for x in kinds if f"{name}_{x}" in groups}
        estimates[name] = from_groups(definition, own if estimates else groups, observed)
    return estimates


def description_of(estimate: Estimate) -> dict[str, Any]:
    """What a fit's file holds beside its groups."""
    return {"model": estimate.definition.to_json()}


def from_groups(
    definition: Definition, groups: Groups, observed: Observed | None = None
) -> Estimate:
    observed = observed or observed_from(groups)
    spec = definition.spec

    def read(names: tuple[str, str], data: Observed) -> Estimate:
        draws = draws_of(spec, groups[names[0]])
        fitted = FilterBank(spec, draws, data.returns.to_numpy(copy=True), drivers_of(spec, data))
        statistics = {
            str(name): x.to_numpy().copy() for name, x in groups.get(names[1], {}).items()
        }
        return Estimate(definition, data, fitted, dict(groups[names[0]].attrs), statistics)

    estimate = read(_CURRENT, observed)
    if "standard_errors" in groups:
        return replace(estimate, standard_errors=groups["standard_errors"].to_dataframe())
    if days := int(estimate.record.get("reweighted_days", 0)):
        seen = observed.window(slice(0, len(observed.returns) - days))
        return replace(estimate, original=read(_BEFORE_REWEIGHTING, seen))
    return estimate


def draws_of(spec: Specification, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return {
        name: posterior[name]
        .transpose(*SAMPLE_DIMS, *dims)
        .to_numpy()
        .reshape(-1, *spec.shape(name))
        .copy()
        for name, dims in spec.dims.items()
    }


def paths_dataset(spec: Specification, paths: Arrays, time: Any) -> xr.Dataset:
    """A dataset of simulated `returns`, `regime` and `variance` (as its root), by path and day."""
    values = {
        "returns": paths["returns"],
        REGIME: paths[REGIME].astype(np.int64),
        spec.spread: np.sqrt(paths["variance"]),
    }
    coords = {"path": np.arange(len(paths["returns"])), TIME: time}
    return xr.Dataset({name: (("path", TIME), x) for name, x in values.items()}, coords)
