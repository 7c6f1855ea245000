"""What `MSGARCH` and `Fit` hand to PyMC and ArviZ. What needs PyMC is imported at first use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable

from ..compat import IMPORTING, groups_of
from ..data.dates import wall_clock
from ..data.observed import Observed
from ..errors import InputError, check_seed
from ..inference.estimate import Estimate
from ..inference.tables import derived
from ..io.groups import Groups, daily_group
from ..io.observed import observed_group
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.in_pymc.points import COORDINATE, COORDINATES, write_out
from ..model.parameters import REGIME, SAMPLE_DIMS
from ..risk.replicates import replicate

if TYPE_CHECKING:
    import pymc as pm


def _prior_and_data(definition: Definition, observed: Observed) -> dict[str, Any]:
    with IMPORTING:
        from ..inference.density.posterior import Posterior
        from ..inference.mcmc.pymc_samplers import starting_point

    prior = definition.prior_for(observed)
    returns = observed.returns.to_numpy()
    posterior = Posterior(prior, returns, drivers_of(prior.spec, observed))
    start = starting_point(posterior, returns)
    return {"prior": prior, "returns": returns, "drivers": posterior.driven, "start": start}


def built_model(definition: Definition, observed: Observed, lowered: bool) -> pm.Model:
    with IMPORTING:
        from ..model.in_pymc.priors import build_pymc_model

    time = wall_clock(observed.returns.index)
    return build_pymc_model(**_prior_and_data(definition, observed), time=time, lowered=lowered)


def prior_variables(
    definition: Definition, observed: Observed, replaced: Mapping[str, Any]
) -> dict[str, TensorVariable]:
    with IMPORTING:
        import pymc as pm

        from ..model.in_pymc.priors import check_replacements, declare_priors

    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("prior_variables adds to a PyMC model. Call it inside `with pm.Model():`.")
    tensors = check_replacements(definition.prior, replaced)
    return declare_priors(**_prior_and_data(definition, observed), replaced=tensors)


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


def plain_groups(estimate: Estimate, groups: Groups) -> dict[str, xr.Dataset]:
    """The groups with what follows from the parameters, and without what stays the same."""
    quantities = derived(estimate.filter)
    dims = (*SAMPLE_DIMS, REGIME)
    posterior = groups["posterior"].assign(
        {
            name: (dims[: x.ndim + 1], x.reshape(estimate.chains, -1, *x.shape[1:]))
            for name, x in quantities.items()
        }
    )
    constant = [name for name, x in posterior.items() if (x == x[0, 0]).all()]
    kept = {name: groups[name] for name in ("sample_stats", "observed_data") if name in groups}
    return kept | {"posterior": posterior.drop_vars(constant)}


def without_coordinates(parameters: Any) -> Any:
    """The parameters without `coordinates`, so that a whole posterior can be passed to `fix`."""
    if not isinstance(parameters, Mapping):
        return parameters
    return {name: x for name, x in parameters.items() if name != COORDINATES}


def stored_groups(idata: Any) -> dict[str, xr.Dataset]:
    """The groups to save, less `coordinates`, which draws imply in a way a release may change."""
    groups = groups_of(idata)
    posterior = groups["posterior"].drop_vars([COORDINATES, COORDINATE], errors="ignore")
    return groups | {"posterior": posterior}


def replicates_group(estimate: Estimate, random_seed: Any) -> xr.Dataset:
    rng = np.random.default_rng(check_seed(random_seed))
    blocks = replicate(estimate.filter, np.arange(estimate.filter.count), rng)
    returns = estimate.observed.returns
    series = np.concatenate(list(blocks)).reshape(estimate.chains, -1, len(returns))
    return daily_group(series, observed_group(returns))
