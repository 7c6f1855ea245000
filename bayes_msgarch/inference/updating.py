"""Brings an estimate up to date with new returns, as refit="auto" does in a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observed import Observed
from ..errors import InputError
from ..model.drivers import drivers_of
from .estimate import Estimate
from .estimation import estimate_model, fix_model
from .options import RECORDED, Options
from .ordering import relabelled
from .reweighting import Weights, carry_forward


def _options(record: Mapping[Any, Any], new_days: int, changes: dict[str, Any]) -> Options:
    """The fit's own, but for the `changes` and whatever those would clash with."""
    kept = {name: record[name] for name in RECORDED if name in record}
    if changes.get("sampler", kept["sampler"]) != kept["sampler"]:
        kept = {}
    if changes.keys() & {"draws", "max_draws"}:
        kept = {name: x for name, x in kept.items() if name not in ("draws", "max_draws")}
    kept["random_seed"] = int(record["random_seed"]) + new_days
    return Options.check(**kept | changes)


def update(
    estimate: Estimate, observed: Observed, refit: bool, changes: dict[str, Any]
) -> Estimate:
    """`observed` goes on from the estimate's own data. `changes` are to the sampler's options."""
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
    options = _options(original.record, len(returns) - seen, changes)
    if unchanged and not refit:
        return estimate
    # Draws that were made with other values for the same days say nothing of these.
    revised = not observed.equals(original.observed, days=seen)
    earlier = replace(original.filter, drivers=drivers)
    if len(returns) == seen and not refit and not revised:
        return replace(estimate, observed=observed, filter=earlier)

    stale = {}
    # Covariates are standardised on the whole sample, which changes what their slopes mean.
    if estimate.sampled and not (refit or revised or definition.spec.covariates):
        *_, last = carry_forward(
            earlier, returns[seen:], None if drivers is None else drivers[seen:]
        )
        weights = last.weights_after(-1)
        if weights.usable:
            carried = replace(original, observed=observed, filter=replace(earlier, returns=returns))
            return _resampled(carried, original, weights, options.random_seed)
        stale = {f"stale_{name}": x for name, x in weights.record().items()}
    refitted = estimate_model(definition, observed, options, earlier.draws)
    return replace(refitted, record={**refitted.record, **stale})


def _resampled(carried: Estimate, original: Estimate, weights: Weights, seed: int) -> Estimate:
    """`carried` has the new data, and still the `original` draws."""
    rows = weights.resample(carried.filter.count, np.random.default_rng(seed))
    draws = {name: x[rows] for name, x in carried.filter.draws.items()}
    fitted = replace(carried.filter, draws=draws)
    days = len(carried.observed.returns) - len(original.observed.returns)
    return replace(
        carried,
        filter=relabelled(fitted) if carried.prior.exchangeable else fitted,
        record={**original.record, **weights.record(), "reweighted_days": days},
        statistics={
            name: x.ravel()[rows].reshape(x.shape) for name, x in original.statistics.items()
        },
        original=original,
    )
