"""The forecast from the end of the sample."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..doubts.doubt import Doubt
from ..inference.diagnostics import capped
from ..inference.estimate import Estimate
from ..model.filtering import FilterBank, day_variance
from ..model.parameters import REGIME, Arrays
from ..model.simulation import TOTALS
from .horizons import (
    HORIZON,
    check_paths,
    cumulative_returns,
    simulated_risk,
    warn_of_missing_means,
)
from .laws import Figures, Mixture, PredictiveLaw, Sampled, even_pool
from .levels import LEVEL, credible_bounds
from .moments import regime_chances
from .pareto import Extremes, extremes_of, with_tails
from .paths import pooled_paths
from .pooling import risk_of_pool, totals_of_pool
from .predictive import by_draw, tomorrow
from .regressors import ignored_dummies, power_doubts
from .reliance import Risk, influence_doubts, unvisited

USUAL_SAMPLE = 500
_POOL_DRAWS = 400  # of each member, for one day's bounds
_FEWEST_FOR_TAILS = 150  # a shorter sample may well hold no day beyond the 99% VaR
_FEWEST_IF_LEARNED = 100  # a learned prior knows the tails, but not the size of the returns


def forecast_of(
    estimates: Sequence[Estimate],
    filters: Sequence[FilterBank],
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    *,
    is_pool: bool,
    credible: float,
    paths: int,
    seed: int,
    cumulative: bool,
) -> tuple[xr.Dataset, list[Doubt]]:
    """VaR and ES by horizon and level, and the doubts. A single posterior shows its regimes too."""
    lead, fitted = estimates[0], filters[0]
    of_sample = sample_doubts(lead, levels.min(), sign)
    if is_pool:
        figures = _figures_of_pool(
            filters, horizons, levels, sign, credible, paths, seed, cumulative
        )
        doubts = doubts_of_pool([x.limit_doubts for x in estimates])
        return _as_dataset(figures, levels), doubts + of_sample

    risks = risk_by_horizon(
        fitted,
        extremes_of(lead),
        horizons,
        levels,
        sign,
        credible=credible,
        paths=paths,
        seed=seed,
        cumulative=cumulative,
    )
    warn_of_missing_means(fitted.spec, horizons.max(), "ES and volatility")
    doubts = [
        *forecast_doubts(lead, risks),
        *of_sample,
        *ignored_dummies(lead.observed, fitted, horizons.max()),
    ]
    return _with_regimes(_as_dataset({x.days: x.figures for x in risks}, levels), fitted), doubts


def labelled_risk(mixture: Mixture, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """VaR and ES for each row, under labels like `value_at_risk[0.01]`."""
    return {
        f"{name}[{level:g}]": values[:, column]
        for name, values in mixture.risk(levels, sign).items()
        for column, level in enumerate(levels)
    }


def _next_law(members: Sequence[FilterBank], extremes: Extremes | None) -> PredictiveLaw:
    return with_tails(even_pool([tomorrow(x) for x in members]), extremes)


def _one_day(
    law: PredictiveLaw,
    of_draws: Sequence[PredictiveLaw],
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
) -> tuple[Figures, Figures]:
    """The figures of tomorrow's `law` with their bounds, and those under each draw alone."""
    figures = {name: x[0] for name, x in law.risk(levels, sign).items()}
    errors = {f"{name}_mcse": np.zeros_like(x) for name, x in figures.items()}
    figures["volatility"] = law.deviation()[0]
    by_member = [x.risk_by_draw(levels, sign) | {"volatility": x.deviation()} for x in of_draws]
    each = {name: np.concatenate([x[name] for x in by_member]) for name in by_member[0]}
    for name, values in each.items():
        figures[f"{name}_lower"], figures[f"{name}_upper"] = np.quantile(values, bounds, axis=0)
    return figures | errors, each


def _risk_tomorrow(
    fitted: FilterBank,
    extremes: Extremes | None,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
) -> Risk:
    law = tomorrow(fitted)
    of_draws = with_tails(by_draw(fitted), extremes)
    figures, each = _one_day(with_tails(law, extremes), [of_draws], levels, sign, bounds)
    visited = figures
    if (rare := unvisited(fitted).reshape(1, -1)).any():
        # The tiny term leaves a law even if tomorrow is certain to be in such a regime.
        weights = (law.weights + 1e-300) * ~rare
        others = with_tails(replace(law, weights=weights / weights.sum()), extremes)
        found = others.risk(levels, sign, figures["value_at_risk"])
        visited = {name: x[0] for name, x in found.items()}
    return Risk(1, levels, figures, each, np.arange(fitted.count), visited)


def _figures_of_pool(
    members: Sequence[FilterBank],
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    credible: float,
    paths: int,
    seed: int,
    cumulative: bool,
) -> dict[int, Figures]:
    bounds = credible_bounds(credible)
    figures = {}
    if 1 in horizons:
        some = [by_draw(x).rows(np.arange(_POOL_DRAWS) * x.count // _POOL_DRAWS) for x in members]
        figures[1], _ = _one_day(_next_law(members, None), some, levels, sign, bounds)
    if len(further := horizons[horizons > 1]):
        totals = totals_of_pool(members, further, check_paths(paths, levels), seed, cumulative)
        simulated = risk_of_pool(totals, levels, sign, bounds)
        for n, days in enumerate(further):
            figures[days] = {name: x[n] for name, x in simulated.items()}
    return {days: figures[days] for days in horizons}


def risk_by_horizon(
    fitted: FilterBank,
    extremes: Extremes | None,
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    *,
    credible: float = 0.9,
    paths: int | None = None,
    seed: int = 0,
    cumulative: bool = True,
) -> list[Risk]:
    """VaR and ES with their bounds. By default the `paths` suffice to see what they hang on."""
    bounds = credible_bounds(credible)
    risks = [_risk_tomorrow(fitted, extremes, levels, sign, bounds)] if 1 in horizons else []
    if len(further := horizons[horizons > 1]):
        count = math.ceil(500 / levels.min()) if paths is None else check_paths(paths, levels)
        rng = np.random.default_rng(seed)
        risks += simulated_risk(fitted, further, levels, sign, bounds, count, rng, cumulative)
    return sorted(risks, key=lambda risk: horizons.tolist().index(risk.days))


def forecast_doubts(estimate: Estimate, risks: list[Risk]) -> list[Doubt]:
    doubts = power_doubts(estimate.filter, max(risk.days for risk in risks))
    if estimate.converged is None:  # parameters that were given hang on nothing
        return doubts
    doubts += estimate.limit_doubts
    return doubts + [doubt for risk in risks for doubt in risk.doubts()]


def doubts_of_pool(of_members: Sequence[list[Doubt]]) -> list[Doubt]:
    """The members' doubts, each kind once. A change of sampler is no doubt about a pool."""
    by_kind: dict[tuple[str, str], Doubt] = {}
    for doubt in itertools.chain(*of_members):
        parameter = doubt.values.get("label", "").partition("[")[0]
        by_kind.setdefault((doubt.code, parameter), doubt)
    return [x for x in by_kind.values() if x.code != "poor_weights"]


def sample_doubts(estimate: Estimate, level: float, sign: int) -> list[Doubt]:
    """Doubts about a forecast that rests on few days. A backtest measures what that costs."""
    if estimate.converged is None:
        return []
    dates = estimate.observed.returns.index
    return short_sample(estimate) + influence_doubts(estimate.filter, dates, level, sign)


def short_sample(estimate: Estimate, fewest: int = _FEWEST_FOR_TAILS) -> list[Doubt]:
    """The doubt about a sample of less than the `fewest` days, unless its prior was learned."""
    count = len(estimate.observed.returns)
    if count >= (_FEWEST_IF_LEARNED if estimate.definition.prior.origin() else fewest):
        return []
    return [Doubt("short_sample", count=count, usual=USUAL_SAMPLE)]


def doubts_ahead(estimate: Estimate, horizons: Any, levels: np.ndarray, sign: int) -> list[Doubt]:
    """The doubts that a forecast would raise, without making its table."""
    risks = risk_by_horizon(
        estimate.filter, extremes_of(estimate), np.array(horizons), levels, sign
    )
    return forecast_doubts(estimate, risks)


def predictive_laws(
    members: Sequence[FilterBank],
    extremes: Extremes | None,
    horizons: np.ndarray,
    paths: int,
    seed: int,
    is_pool: bool = False,
) -> list[PredictiveLaw]:
    """The law of the cumulative return at each horizon: exact for one day, simulated beyond."""
    laws = {1: _next_law(members, extremes)} if 1 in horizons else {}
    if len(further := horizons[horizons > 1]):
        rng = np.random.default_rng(seed)
        if is_pool:
            totals = totals_of_pool(members, further, paths, seed).reshape(-1, len(further))
            totals = totals[rng.permutation(len(totals))]
        else:
            keep = partial(cumulative_returns, further)
            totals = pooled_paths(members[0], paths, int(further.max()), rng, keep, TOTALS)
        laws |= {days: Sampled(x[None]) for days, x in zip(further, totals.T, strict=True)}
    return [laws[days] for days in horizons]


def _as_dataset(by_horizon: Mapping[int, Arrays], levels: np.ndarray) -> xr.Dataset:
    variables = {}
    for name in by_horizon[min(by_horizon)]:
        values = np.array([figures[name] for figures in by_horizon.values()])
        variables[name] = ((HORIZON, LEVEL)[: values.ndim], values)
    return xr.Dataset(variables, {HORIZON: list(by_horizon), LEVEL: levels})


def _with_regimes(figures: xr.Dataset, fitted: FilterBank) -> xr.Dataset:
    """Adds the regimes' chances. A law without a variance has a scale, and only for one day."""
    spec, horizons = fitted.spec, figures[HORIZON].to_numpy()
    longest = int(horizons.max())
    if not spec.finite_variance:
        spreads = [str(x) for x in figures if str(x).startswith("volatility")]
        if longest > 1:
            figures = figures.drop_vars(spreads)
        else:
            figures = figures.rename({x: x.replace("volatility", spec.spread) for x in spreads})

    variables = {}
    if longest > 1:
        chances = regime_chances(fitted, longest)[:, horizons - 1]
    else:
        chances = fitted.summary["next_predicted"][:, None]
        by_regime = np.sqrt(capped(day_variance(fitted.next_moments))).mean(axis=0)
        variables[f"regime_{spec.spread}"] = ((HORIZON, REGIME), by_regime[None])
    variables["regime_probability"] = ((HORIZON, REGIME), chances.mean(axis=0))
    return figures.assign(variables).assign_coords({REGIME: np.arange(spec.regimes)})
