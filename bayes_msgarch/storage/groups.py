"""A fit's draws and data as ArviZ groups, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..compat import groups_of
from ..data.observed import Observed
from ..errors import check_seed
from ..inference.criteria import pointwise_log_likelihood
from ..inference.estimate import LOG_PRIOR, Estimate
from ..inference.regimes import ordered_prior
from ..inference.summary import derived
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.filtering import FilterBank
from ..model.in_pymc.points import COORDINATE, COORDINATES, write_out
from ..model.parameters import REGIME, SAMPLE_DIMS, TIME, Arrays
from ..model.specification import Specification
from ..risk.predictive import one_step_replicates
from .observed import events_group, exogenous_group, observed_from, observed_group

Groups = Mapping[str, xr.Dataset]
# The names of the draws and of their statistics: as they stand, and as the chains left them.
_CURRENT = ("posterior", "sample_stats")
_BEFORE_REWEIGHTING = ("sampled_posterior", "sampled_stats")
_PRIOR_DRAWS = 2000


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


def to_groups(members: Mapping[str, Estimate]) -> dict[str, xr.Dataset]:
    """The data and the first member's draws, and then the other members' under their names."""
    (_, estimate), *others = members.items()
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
    groups["observed_data"].attrs["marks"] = observed.marks.to_json()
    if observed.findings:
        groups["observed_data"].attrs["findings"] = json.dumps(observed.findings)
    if observed.given is not None:
        groups["given_data"] = observed_group(observed.given.returns.copy())
        if observed.given.exogenous is not None:
            groups["given_exogenous"] = exogenous_group(observed.given)
    if estimate.original is not None:
        groups |= _chain_groups(estimate.original, _BEFORE_REWEIGHTING)
    for name, member in others:
        draws = _chain_groups(member, _CURRENT)
        if member.original is not None:
            draws |= _chain_groups(member.original, _BEFORE_REWEIGHTING)
        groups |= {f"{name}_{kind}": x for kind, x in draws.items()}
    return groups


def from_groups(members: Mapping[str, Definition], groups: Groups) -> dict[str, Estimate]:
    """The inverse of `to_groups`."""
    observed = observed_from(groups)
    prefixes = ["", *(f"{name}_" for name in list(members)[1:])]
    return {
        name: _estimate_from(definition, observed, groups, prefix)
        for (name, definition), prefix in zip(members.items(), prefixes, strict=True)
    }


def _estimate_from(
    definition: Definition, observed: Observed, groups: Groups, prefix: str
) -> Estimate:
    spec = definition.spec

    def read(names: tuple[str, str], data: Observed) -> Estimate:
        posterior, of_sampler = (
            groups[prefix + names[0]],
            groups.get(prefix + names[1], xr.Dataset()),
        )
        returns = data.returns.to_numpy(copy=True)
        fitted = FilterBank(spec, draws_of(spec, posterior), returns, drivers_of(spec, data))
        statistics = {str(name): x.to_numpy().copy() for name, x in of_sampler.items()}
        return Estimate(definition, data, fitted, dict(posterior.attrs), statistics)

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


# What `Fit.idata` and `Fit.to_arviz` add to the stored groups


def with_coordinates(estimate: Estimate, groups: Groups) -> dict[str, xr.Dataset]:
    """The groups, with the built model's free variable in the posterior for PyMC's tools."""
    if not estimate.definition.spec.free_slots and not estimate.definition.spec.free_transition:
        return dict(groups)
    points = write_out(estimate.definition.spec, estimate.filter.draws)
    chains = groups["posterior"].sizes["chain"]
    size = points.shape[1]
    variable = ((*SAMPLE_DIMS, COORDINATE), points.reshape(chains, -1, size))
    posterior = groups["posterior"].assign({COORDINATES: variable, COORDINATE: np.arange(size)})
    return {**groups, "posterior": posterior}


def stored_groups(idata: Any) -> dict[str, xr.Dataset]:
    """The groups to save, less `coordinates`, which draws imply in a way a release may change."""
    groups = groups_of(idata)
    posterior = groups["posterior"].drop_vars([COORDINATES, COORDINATE], errors="ignore")
    return groups | {"posterior": posterior}


def _with_derived(fitted: FilterBank, chains: int) -> xr.Dataset:
    dims = (*SAMPLE_DIMS, REGIME)
    quantities = {
        name: (dims[: x.ndim + 1], x.reshape(chains, -1, *x.shape[1:]))
        for name, x in derived(fitted).items()
    }
    return draws_group(fitted.spec, fitted.draws, chains).assign(quantities)


def plain_groups(estimate: Estimate, random_seed: Any) -> dict[str, xr.Dataset]:
    """All that ArviZ's tools need: with what follows from the parameters, without what is fixed."""
    stored = to_groups({"": estimate})
    posterior = _with_derived(estimate.filter, estimate.chains).assign_attrs(estimate.record)
    varying = [name for name, x in posterior.items() if (abs(x - x[0, 0]) > 0).any()]
    scored = {TIME: slice(estimate.filter.spec.unscored, None)}
    groups = {
        "posterior": posterior[varying],
        "observed_data": stored["observed_data"].isel(scored),
        "log_likelihood": log_likelihood_group(estimate),
        "posterior_predictive": replicates_group(estimate, random_seed).isel(scored),
    }
    if "sample_stats" in stored:
        groups["sample_stats"] = stored["sample_stats"]
    if estimate.knows_prior:
        draws = ordered_prior(estimate.prior, estimate.filter, _PRIOR_DRAWS)
        groups["prior"] = _with_derived(replace(estimate.filter, draws=draws), 1)[varying]
    if estimate.knows_prior or LOG_PRIOR in estimate.statistics:
        joint = estimate.log_prior().reshape(estimate.chains, -1)
        groups["log_prior"] = _numbered({"joint": (SAMPLE_DIMS, joint)})
    return groups


def replicates_group(estimate: Estimate, random_seed: Any) -> xr.Dataset:
    series = one_step_replicates(estimate.filter, np.random.default_rng(check_seed(random_seed)))
    returns = estimate.observed.returns
    return daily_group(series.reshape(estimate.chains, -1, len(returns)), observed_group(returns))


def log_likelihood_group(estimate: Estimate) -> xr.Dataset:
    returns = estimate.observed.returns
    pointwise = pointwise_log_likelihood(estimate.filter)
    group = daily_group(
        pointwise.reshape(estimate.chains, -1, len(returns)), observed_group(returns)
    )
    return group.isel({TIME: slice(estimate.filter.spec.unscored, None)})
