"""A model on its data as a PyMC model. This imports PyMC, which is slow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from ..data.dates import wall_clock
from ..data.observed import Observed
from ..errors import InputError
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.in_pymc.priors import build_pymc_model, check_replacements, declare_priors
from .posterior import Posterior
from .pymc_samplers import starting_point


def _prior_and_data(definition: Definition, observed: Observed) -> dict[str, Any]:
    prior = definition.prior_for(observed)
    returns = observed.returns.to_numpy()
    posterior = Posterior(prior, returns, drivers_of(prior.spec, observed))
    start = starting_point(posterior, returns)
    return {"prior": prior, "returns": returns, "drivers": posterior.driven, "start": start}


def built_model(definition: Definition, observed: Observed, lowered: bool) -> pm.Model:
    time = wall_clock(observed.returns.index)
    return build_pymc_model(**_prior_and_data(definition, observed), time=time, lowered=lowered)


def prior_variables(
    definition: Definition, observed: Observed, replaced: Mapping[str, Any]
) -> dict[str, TensorVariable]:
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("prior_variables adds to a PyMC model. Call it inside `with pm.Model():`.")
    tensors = check_replacements(definition.prior, replaced)
    return declare_priors(**_prior_and_data(definition, observed), replaced=tensors)
