"""An `Estimate` from another sampler's draws, and its update. Their prior is not known."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observed import Observed
from ..errors import InputError, check_seed
from ..model.definition import Definition
from ..model.drivers import drivers_of
from .estimate import FOREIGN, Estimate
from .foreign_draws import may_swap, read_draws
from .ordering import relabelled
from .reweighting import carry_forward


def estimate_from_draws(definition: Definition, observed: Observed, idata: Any) -> Estimate:
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(definition.spec, observed)
    drawn, chains = read_draws(definition.prior, returns, drivers, idata)
    record = {
        "sampler": FOREIGN,
        "chains": chains,
        "draws": drawn.filter.count // chains,
        "random_seed": "not known",
        **drawn.convergence.record(),
    }
    return Estimate(definition, observed, drawn.filter, record, drawn.statistics)


def _no_refit(cause: str) -> InputError:
    return InputError(
        f"{cause}, but the prior of draws from from_draws is not known, so they cannot be sampled "
        "again here. Sample your own model on all the returns, and call from_draws again."
    )


def reweight(
    estimate: Estimate, observed: Observed, refit: bool, options: Mapping[str, Any]
) -> Estimate:
    """`update`, as far as it goes without a refit. The weights need only the likelihood."""
    spec = estimate.definition.spec
    if unused := sorted(options.keys() - {"random_seed", "progressbar", "cores"}):
        raise _no_refit(f"{unused[0]} is an option of a refit")
    if refit:
        raise _no_refit("You asked for a refit")
    if observed.equals(estimate.observed):
        return estimate
    original = estimate.original or estimate
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(spec, observed)
    seen = len(original.observed.returns)
    if not observed.equals(original.observed, days=seen):
        raise _no_refit("Other data for the same days need a refit")
    if len(returns) == len(estimate.observed.returns):
        return replace(
            estimate, observed=observed, filter=replace(estimate.filter, drivers=drivers)
        )
    if spec.covariates:
        raise _no_refit("New days change how the covariates are standardised, which needs a refit")
    earlier = replace(original.filter, drivers=drivers)
    *_, last = carry_forward(earlier, returns[seen:], None if drivers is None else drivers[seen:])
    weights = last.weights_after(-1)
    if not weights.usable:
        raise _no_refit(
            f"The new returns need a refit (Pareto k {weights.pareto_k:.2f}, "
            f"{weights.effective_draws:.0f} effective draws)"
        )
    days = len(returns) - seen
    seed = check_seed(options.get("random_seed", days))
    rows = weights.resample(earlier.count, np.random.default_rng(seed))
    fitted = replace(earlier, draws={x: y[rows] for x, y in earlier.draws.items()}, returns=returns)
    return replace(
        original,
        observed=observed,
        filter=relabelled(fitted) if may_swap(estimate.definition.prior) else fitted,
        record={**original.record, **weights.record(), "reweighted_days": days},
        statistics={
            name: x.ravel()[rows].reshape(x.shape) for name, x in original.statistics.items()
        },
        original=original,
    )
