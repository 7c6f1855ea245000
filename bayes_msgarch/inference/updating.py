"""Brings an estimate up to date with new returns, as refit="auto" does in a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observed import Observed
from ..errors import InputError, check_seed
from ..model.exogenous import drivers_of
from ..model.priors.base import may_swap
from .estimate import Estimate
from .estimation import estimate_model, fix_model
from .options import RECORDED, Options
from .regimes import relabelled
from .reweighting import Weights, carry_forward


def _options(record: Mapping[Any, Any], new_days: int, changes: dict[str, Any]) -> Options:
    """The fit's own options, but for the `changes` and whatever those would clash with."""
    kept = {name: record[name] for name in RECORDED if name in record}
    if "replaced" in record:  # importance sampling gets another try
        kept = {"sampler": record["replaced"], "chains": record["chains"]}
    if changes.get("sampler", kept["sampler"]) != kept["sampler"]:
        kept = {}
    if changes.keys() & {"draws", "max_draws"}:
        kept = {name: x for name, x in kept.items() if name not in ("draws", "max_draws")}
    kept["random_seed"] = int(record["random_seed"]) + max(new_days, 0)
    return Options.check(**kept | changes)


def update(
    estimate: Estimate, observed: Observed, refit: bool, changes: dict[str, Any]
) -> Estimate:
    """Updates an estimate to `observed`, which extends its data. `changes` are sampler options."""
    definition = estimate.definition
    unchanged = observed.equals(estimate.observed)
    if estimate.converged is None:
        Options.check(**changes)
        if refit:
            raise InputError("These parameters were given, so there is nothing to refit. Use fit.")
        return estimate if unchanged else fix_model(definition, observed, estimate.filter.draws)

    original = estimate.original or estimate
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(definition.spec, observed)
    seen = len(original.observed.returns)
    new_days = len(returns) - seen
    options = _options(original.record, new_days, changes) if estimate.knows_prior else None
    seed = _reweighting_seed(changes, new_days) if options is None else options.random_seed
    if unchanged and not refit:
        return estimate

    stale = {}
    cause = "You asked for a refit" if refit else _why_refit(original, observed)
    if not cause:
        earlier = replace(original, filter=replace(original.filter, drivers=drivers))
        if not new_days:
            return replace(earlier, observed=observed)
        *_, last = carry_forward(
            earlier, returns[seen:], None if drivers is None else drivers[seen:]
        )
        weights = last.weights_after(-1)
        if weights.usable:
            fitted = replace(earlier.filter, returns=returns)
            carried = replace(original, observed=observed, filter=fitted)
            return _resampled(carried, original, weights, seed)
        stale = {f"stale_{name}": x for name, x in weights.record().items()}
        cause = (
            f"The new returns need a refit (Pareto k {weights.pareto_k:.2f}, "
            f"{weights.effective_draws:.0f} effective draws)"
        )
    if options is None:
        raise _no_refit(cause)
    refitted = estimate_model(definition, observed, options, original.filter.draws)
    return replace(refitted, record={**refitted.record, **stale})


def _why_refit(original: Estimate, observed: Observed) -> str:
    seen = len(original.observed.returns)
    if not observed.equals(original.observed, days=seen):
        return "Other data for the same days need a refit"
    if len(observed.returns) == seen:
        return ""
    if original.definition.spec.covariates:
        return "New days change how the covariates are standardised, which needs a refit"
    return "" if original.sampled else "A maximum has no draws to reweight"


def _no_refit(cause: str) -> InputError:
    return InputError(
        f"{cause}, but the prior of draws from from_draws is not known, so they cannot be sampled "
        "again here. Sample your own model on all the returns, and call from_draws again."
    )


def _reweighting_seed(changes: Mapping[str, Any], new_days: int) -> int:
    """The seed for updating another sampler's draws, which can only be reweighted."""
    if unused := sorted(changes.keys() - {"random_seed", "progressbar", "cores"}):
        raise _no_refit(f"{unused[0]} is an option of a refit")
    return check_seed(changes.get("random_seed", max(new_days, 0)))


def _resampled(carried: Estimate, original: Estimate, weights: Weights, seed: int) -> Estimate:
    """Resamples `carried`, which has the new data and still the `original` draws."""
    rows = weights.resample(carried.filter.count, np.random.default_rng(seed))
    draws = {name: x[rows] for name, x in carried.filter.draws.items()}
    fitted = replace(carried.filter, draws=draws)
    days = len(carried.observed.returns) - len(original.observed.returns)
    prior = carried.definition.prior
    swaps = prior.exchangeable if carried.knows_prior else may_swap(prior.spec)
    return replace(
        carried,
        filter=relabelled(fitted) if swaps else fitted,
        record={**original.record, **weights.record(), "reweighted_days": days},
        statistics={
            name: x.ravel()[rows].reshape(x.shape) for name, x in original.statistics.items()
        },
        original=original,
    )
