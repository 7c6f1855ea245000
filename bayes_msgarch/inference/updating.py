"""`Fit.update`: brings a fit up to date with new returns, as refit="auto" does in a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .backtesting.reweighting import Weights
from .compat import groups_of
from .data.extension import extended_returns, with_exogenous
from .errors import InputError
from .fit_groups import draws_of, make_groups, resampled_statistics
from .inference.options import RECORDED, Options
from .inference.ordering import relabelled
from .model.drivers import drivers_of, select_exogenous
from .model.filtering import Filter

if TYPE_CHECKING:
    from .fit import Fit

SAMPLED = "sampled_posterior"  # the chains' own draws, which every update starts from
SAMPLED_STATS = "sampled_stats"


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
    fit: Fit,
    new_returns: Any,
    exogenous: Any,
    calendar: str | None,
    refit: bool,
    changes: dict[str, Any],
) -> Fit:
    model = fit.model
    spec = fit._filter.spec
    groups = groups_of(fit.idata)
    known = fit._observed.with_calendar(calendar)
    if exogenous is not None and not spec.driver_count:
        model._observe(fit.returns, exogenous)
    series = extended_returns(known, new_returns)
    observed = with_exogenous(known, series, exogenous, partial(select_exogenous, spec))
    returns = observed.returns.to_numpy()
    drivers = drivers_of(spec, observed)
    if fit._record["sampler"] == "fixed":
        Options.check(**changes)
        if refit:
            raise InputError("These parameters were given, so there is nothing to refit. Use fit.")
        if len(returns) == len(fit.returns) and exogenous is None and calendar is None:
            return fit
        source = Filter(spec, fit._filter.draws, returns, drivers)
        return model._given(observed, source)

    sampled = groups.get(SAMPLED, groups["posterior"])
    seen = len(fit.returns) - int(fit._record.get("reweighted_days", 0))
    options = _options(sampled.attrs, len(returns) - seen, changes)
    if len(returns) == len(fit.returns) and not refit:
        if observed.calendar == fit._observed.calendar and exogenous is None:
            return fit
        source = replace(fit._filter, drivers=drivers)
        renewed = make_groups(observed, source, fit._record)
        same = all(x.identical(groups[name]) for name, x in renewed.items())
        return fit if same else type(fit)(model, groups | renewed, source)
    earlier = Filter(spec, draws_of(spec, sampled), returns[:seen], drivers)
    found = {}
    # Covariates are standardised on the whole sample, which changes what their slopes mean.
    if fit._sampled and not refit and not spec.covariates:
        later = (returns[seen:], None if drivers is None else drivers[seen:])
        blocks = earlier.out_of_sample(*later, "log_likelihood")
        weights = Weights.of(np.sum([x["log_likelihood"].sum(axis=1) for _, x in blocks], axis=0))
        found = {"pareto_k": weights.pareto_k, "effective_draws": weights.effective_draws}
        if weights.usable:
            rows = weights.resample(earlier.count, np.random.default_rng(options.random_seed))
            draws = {name: x[rows] for name, x in earlier.draws.items()}
            source = replace(earlier, draws=draws, returns=returns)
            source = relabelled(source) if model._prior.exchangeable else source
            record = sampled.attrs | found | {"reweighted_days": len(returns) - seen}
            statistics = groups.get(SAMPLED_STATS, groups["sample_stats"])
            kept = {
                SAMPLED: sampled,
                SAMPLED_STATS: statistics,
                "sample_stats": resampled_statistics(statistics, rows),
            }
            return type(fit)(model, make_groups(observed, source, record) | kept, source)
    stale = {f"stale_{name}": x for name, x in found.items()}
    return model._estimate(observed, options, earlier.draws, stale)
