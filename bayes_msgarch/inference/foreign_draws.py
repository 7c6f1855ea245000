"""Draws of the named parameters from any sampler, checked and with their regimes in order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..compat import IMPORTING, groups_of
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..model.constraints import violations
from ..model.filtering import FilterBank
from ..model.in_pymc.arguments import fixed_values, needs
from ..model.parameters import REGIME, SAMPLE_DIMS, TRANSITION, Arrays
from ..model.priors.base import may_swap
from ..model.specification import Specification
from .diagnostics import Convergence, by_label, free_by_label
from .regimes import regime_order, relabelled

if TYPE_CHECKING:
    from .mcmc import Sample

_FEWEST_DRAWS = 8
# Our names, which are PyMC's, and nutpie's where they differ.
_STATISTICS = {
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "n_steps": None,
    "step_size": None,
    "diverging": None,
    "energy": None,
}


def known_statistics(group: xr.Dataset, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """The statistics in `group` that our own sampler records too, over chain and draw."""
    recorded = {name: group.get(name, group.get(alias)) for name, alias in _STATISTICS.items()}
    kinds = {"diverging": bool, "n_steps": np.int64}
    return {
        name: x.to_numpy().astype(kinds.get(name, float))
        for name, x in recorded.items()
        if x is not None and x.dims == SAMPLE_DIMS and x.shape == shape
    }


def groups_in(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree) and not idata.children:
        idata = idata.to_dataset()
    if isinstance(idata, xr.Dataset):
        groups = {"posterior": idata}
    elif isinstance(idata, xr.DataTree) or hasattr(idata, "groups"):
        groups = groups_of(idata)
    elif isinstance(idata, Mapping):
        raise InputError("Give the draws as ArviZ data: az.from_dict makes them from arrays.")
    else:
        raise InputError(
            f"The draws must be ArviZ data, as pm.sample gives, not a {type(idata).__name__}."
        )
    if "posterior" not in groups:
        raise InputError(f"The draws have no group posterior, only: {', '.join(groups)}.")
    sizes = groups["posterior"].sizes
    if not all(sizes.get(dim) for dim in SAMPLE_DIMS):
        raise InputError("The draws need the dimensions chain and draw. For one point, use fix.")
    if sizes["draw"] < _FEWEST_DRAWS:
        raise InputError(
            f"Convergence cannot be checked on {sizes['draw']} draws a chain. Give at least "
            f"{_FEWEST_DRAWS}, or use fix for one point."
        )
    return groups


def _values(spec: Specification, name: str, posterior: xr.Dataset) -> np.ndarray:
    """A parameter's draws, chains end to end, from any shape that the PyMC distribution takes."""
    variable = posterior[name]
    absent = {dim: posterior.sizes[dim] for dim in SAMPLE_DIMS if dim not in variable.dims}
    parameter_dims = [dim for dim in variable.dims if dim not in SAMPLE_DIMS]
    dims = spec.dims[name] if set(parameter_dims) == set(spec.dims[name]) else parameter_dims
    values = variable.expand_dims(absent).transpose(*SAMPLE_DIMS, *dims).to_numpy().astype(float)
    values = values.reshape(-1, *values.shape[2:])
    shape = spec.shape(name)
    one_for_all = spec.dims[name] == (REGIME,) or (name == TRANSITION and spec.equal_rows)
    if one_for_all and values.shape[1:] == shape[1:]:
        return np.stack([values] * spec.regimes, axis=1)
    if values.shape[1:] != shape:
        raise InputError(
            f"The draws of {name} have shape {values.shape[1:]}, over {tuple(parameter_dims)}. "
            f"{needs(spec)} If they are for several series, select one with sel."
        )
    return values


def draws_from(spec: Specification, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    posterior = posterior.assign(
        {
            name: ([f"{name}_{dim}" for dim in spec.dims[name]], x)
            for name, x in fixed_values(spec).items()
            if name not in posterior
        }
    )
    if missing := [name for name in spec.dims if name not in posterior]:
        raise InputError(
            f"The draws lack {', '.join(missing)}. {needs(spec)} Record each in the PyMC model, "
            "as a pm.Deterministic if need be, or rename what the draws have."
        )
    values = {name: _values(spec, name, posterior) for name in spec.dims}
    if broken := violations(spec, values):
        text, failed = next(iter(broken.items()))
        raise InputError(
            f"In {failed.sum()} of the {len(failed)} draws, {text}. Check that they are draws of "
            "this model."
        )
    # What a regime does not have becomes NaN, whatever stood there.
    draws = values | spec.assemble({slot: slot.pick(values) for slot in spec.slots}, np)
    if TRANSITION in draws:
        draws[TRANSITION] = draws[TRANSITION] / draws[TRANSITION].sum(axis=-1, keepdims=True)
    return draws


def _sampled(spec: Specification, draws: Arrays, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws by label, less those with no dimension `draw`, which are fixed and lack R-hat."""
    fixed = by_label(
        {x: draws[x] for x in draws if x in posterior and "draw" not in posterior[x].dims}
    )
    sampled = {label: x for label, x in free_by_label(spec, draws).items() if label not in fixed}
    if not sampled:
        raise InputError("No parameter varies from draw to draw. Use fix.")
    return sampled


def _contains_returns(observed: xr.Dataset, returns: np.ndarray) -> bool:
    rows = (
        row
        for x in observed.data_vars.values()
        if x.shape[-1:] == returns.shape
        for row in x.to_numpy().reshape(-1, len(returns))
    )
    return any(np.allclose(row, returns, rtol=1e-5, atol=0) for row in rows)


def read_draws(
    spec: Specification, returns: np.ndarray, drivers: np.ndarray | None, idata: Any
) -> tuple[Sample, int]:
    """Reads and checks the draws in `idata`, and gives them with the number of chains."""
    groups = groups_in(idata)
    posterior = groups["posterior"]
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    fitted = FilterBank(spec, draws_from(spec, posterior), returns, drivers)
    if impossible := int((~np.isfinite(fitted.summary["total_log_likelihood"])).sum()):
        raise InputError(
            f"The returns have probability zero under {impossible} of the {fitted.count} draws. "
            "Check that the draws are for these returns, in the same units."
        )
    if groups.get("observed_data") and not _contains_returns(groups["observed_data"], returns):
        warn([Doubt("other_returns")])
    unordered = int((np.diff(regime_order(fitted)) < 0).any(axis=1).sum())
    if may_swap(spec):
        fitted = relabelled(fitted)
    elif unordered and not spec.transitions.is_one_way:
        warn([Doubt("regimes_unordered", count=unordered, draws=fitted.count)])
    convergence = Convergence.of(_sampled(spec, fitted.draws, posterior), shape[0])
    statistics = known_statistics(groups.get("sample_stats", xr.Dataset()), shape)
    with IMPORTING:  # Numba is slow to import
        from .mcmc import Sample

    return Sample(fitted, statistics, convergence), shape[0]
