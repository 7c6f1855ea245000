"""`Fit.update`: brings a fit up to date with new returns, as refit="auto" does in a backtest."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .backtesting.reweighting import Weights
from .compat import groups_of
from .data.dates import labels_ahead, show
from .data.series import as_series, check_returns, look_like_prices
from .errors import DataWarning, InputError
from .fit_groups import draws_of, make_groups
from .inference.options import RECORDED, Options
from .inference.ordering import relabelled
from .model.filtering import Filter

if TYPE_CHECKING:
    from .fit import Fit

SAMPLED = "sampled_posterior"  # the chains' own draws, which every update starts from
_LONGEST_HOLIDAY = 7  # in missing returns


def extended(known: pd.Series, new: Any) -> pd.Series:
    """`new` may repeat returns that are known, if it agrees with them."""
    given, index = as_series(new, "new returns"), known.index
    dated = isinstance(index, pd.DatetimeIndex)
    if not dated and not isinstance(new, pd.Series | pd.DataFrame):
        given.index = labels_ahead(index, len(given))
    if dated != isinstance(given.index, pd.DatetimeIndex):
        raise InputError(
            f"The fit's returns have {'dates' if dated else 'no dates'}, so the new ones need the "
            "same. Give a Series with an index like the fit's."
        )
    if dated and (index.tz is None) != (given.index.tz is None):
        given.index = given.index.tz_localize(index.tz)
    elif dated and index.tz is not None:
        given.index = given.index.tz_convert(index.tz)
    old, fresh = given.loc[index[0] : index[-1]], given[given.index > index[-1]]
    differs = ~(np.abs(old - known.reindex(old.index)) <= 1e-4 * known.std())
    if differs.any():
        raise InputError(
            f"The new returns disagree with the fit's at {show(differs.idxmax())}. Check the "
            "series and its units. If the history was revised, fit again."
        )
    if old.empty and fresh.empty:
        raise InputError(f"The new returns end before the fit's begin, at {show(index[0])}.")
    sizes = fresh[fresh != 0].abs() / known.std()
    other_units = sizes.min() > 50 or (old.empty and len(sizes) >= 5 and sizes.max() < 0.05)
    if other_units or (len(fresh) and look_like_prices(fresh.to_numpy())):
        raise InputError(
            "The new returns look like prices, or have other units than the fit's. Convert prices "
            "with log_returns(prices)."
        )
    if fresh.empty:
        return known
    if (
        index[-1] not in old.index
        and fresh.index[0] > labels_ahead(index, 1 + _LONGEST_HOLIDAY)[-1]
    ):
        warnings.warn(
            f"The fit ends at {show(index[-1])} and the new returns begin at "
            f"{show(fresh.index[0])}. Any returns in between are missing from the update.",
            DataWarning,
            stacklevel=4,
        )
    return check_returns(pd.concat([known, fresh]).rename(known.name).rename_axis(index.name), 2)


def _options(record: Mapping[Any, Any], new_days: int, changes: dict[str, Any]) -> Options:
    """The fit's own, but for the `changes` and whatever those would clash with."""
    kept = {name: record[name] for name in RECORDED if name in record}
    if changes.get("sampler", kept["sampler"]) != kept["sampler"]:
        kept = {}
    if changes.keys() & {"draws", "max_draws"}:
        kept = {name: x for name, x in kept.items() if name not in ("draws", "max_draws")}
    kept["random_seed"] = int(record["random_seed"]) + new_days
    return Options.check(**kept | changes)


def update(fit: Fit, new_returns: Any, exogenous: Any, refit: bool, changes: dict[str, Any]) -> Fit:
    model, spec, groups = fit.model, fit._filter.spec, groups_of(fit.idata)
    observed = model._observe(extended(fit.returns, new_returns), exogenous, fewest=2)
    returns, drivers = observed.returns.to_numpy(), observed.drivers(spec)
    if fit._record["sampler"] == "fixed":
        Options.check(**changes)
        if refit:
            raise InputError("These parameters were given, so there is nothing to refit. Use fit.")
        source = Filter(spec, fit._filter.draws, returns, drivers)
        return model._given(observed.returns, source)

    sampled = groups.get(SAMPLED, groups["posterior"])
    seen = len(fit.returns) - int(fit._record.get("reweighted_days", 0))
    options = _options(sampled.attrs, len(returns) - seen, changes)
    if len(returns) == len(fit.returns) and not refit:
        return fit
    earlier, found = Filter(spec, draws_of(spec, sampled), returns[:seen], drivers), {}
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
            kept = {SAMPLED: sampled, "sample_stats": groups["sample_stats"]}
            return type(fit)(model, make_groups(observed.returns, source, record) | kept, source)
    stale = {f"stale_{name}": x for name, x in found.items()}
    return model._estimate(observed, options, earlier.draws, stale)
