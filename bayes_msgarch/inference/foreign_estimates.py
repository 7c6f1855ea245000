"""An `Estimate` from another sampler's draws. Their prior is not known."""

from __future__ import annotations

from typing import Any

from ..data.observed import Observed
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from .estimate import FOREIGN, Estimate
from .mcmc.foreign_draws import read_draws


def estimate_from_draws(definition: Definition, observed: Observed, idata: Any) -> Estimate:
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(definition.spec, observed)
    drawn, chains = read_draws(definition.spec, returns, drivers, idata)
    record = {
        "sampler": FOREIGN,
        "chains": chains,
        "draws": drawn.filter.count // chains,
        "random_seed": "not known",
        **drawn.convergence.record(),
    }
    return Estimate(definition, observed, drawn.filter, record, drawn.statistics)
