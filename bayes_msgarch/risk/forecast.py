"""The forecast from the end of the sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..doubts.doubt import Doubt
from ..inference.diagnostics import capped
from ..inference.estimate import COLLAPSED, Estimate
from ..model.filtering import FilterBank, day_variance
from ..model.parameters import REGIME
from ..model.simulation import TOTALS
from .horizons import (
    HORIZON,
    check_paths,
    cumulative_returns,
    cumulative_risk,
    warn_of_missing_means,
)
from .laws import Mixture, PredictiveLaw, Sampled
from .levels import LEVEL, credible_bounds
from .moments import regime_chances
from .pareto import Extremes, extremes_of, with_tails
from .paths import pooled_paths
from .predictive import by_draw, tomorrow
from .regressors import ignored_dummies, power_doubts
from .reliance import Risk, influence_doubts, unvisited

USUAL_SAMPLE = 500
_FEWEST_FOR_TAILS = 150  # a shorter sample may well hold no day beyond the 99% VaR
_FEWEST_IF_LEARNED = 100  # a learned prior knows the tails, but not the size of the returns


def forecast_of_one(
    estimates: Sequence[Estimate],
    filters: Sequence[FilterBank],
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    *,
    credible: float,
    paths: int,
    seed: int,
) -> tuple[xr.Dataset, list[Doubt]]:
    """A single posterior's VaR and ES by horizon and level, its regimes, and the doubts."""
    (estimate,), (fitted,) = estimates, filters
    risks = risk_by_horizon(
        fitted,
        extremes_of(estimate),
        horizons,
        levels,
        sign,
        credible=credible,
        paths=paths,
        seed=seed,
    )
    warn_of_missing_means(fitted.spec, horizons.max(), "ES and volatility")
    doubts = [
        *forecast_doubts(estimate, risks),
        *sample_doubts(estimate, levels.min(), sign),
        *ignored_dummies(estimate.observed, fitted, horizons.max()),
    ]
    return _as_dataset(fitted, risks), doubts


def labelled_risk(mixture: Mixture, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """VaR and ES for each row, under labels like `value_at_risk[0.01]`."""
    return {
        f"{name}[{level:g}]": values[:, column]
        for name, values in mixture.risk(levels, sign).items()
        for column, level in enumerate(levels)
    }


def _one_day(
    fitted: FilterBank,
    extremes: Extremes | None,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
) -> Risk:
    pooled = tomorrow(fitted)
    separate = by_draw(fitted)

    def measures(law: Mixture, near: np.ndarray | None = None) -> dict[str, np.ndarray]:
        found = with_tails(law, extremes).risk(levels, sign, near)
        return {name: x[0] for name, x in found.items()}

    figures = measures(pooled)
    visited = dict(figures)
    if (rare := unvisited(fitted).reshape(1, -1)).any():
        # The tiny term leaves a law even if tomorrow is certain to be in such a regime.
        weights = (pooled.weights + 1e-300) * ~rare
        others = replace(pooled, weights=weights / weights.sum())
        visited = measures(others, figures["value_at_risk"])
    errors = {f"{name}_mcse": np.zeros_like(x) for name, x in figures.items()}
    each = with_tails(separate, extremes).risk_by_draw(levels, sign)
    figures["volatility"] = pooled.deviation()[0]
    each["volatility"] = separate.deviation()
    for name, values in each.items():
        figures[f"{name}_lower"], figures[f"{name}_upper"] = np.quantile(values, bounds, axis=0)
    return Risk(1, levels, figures | errors, each, np.arange(fitted.count), visited)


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
) -> list[Risk]:
    """VaR and ES with their bounds. By default the `paths` suffice to see what they hang on."""
    bounds = credible_bounds(credible)
    risks = [_one_day(fitted, extremes, levels, sign, bounds)] if 1 in horizons else []
    if len(further := horizons[horizons > 1]):
        count = math.ceil(500 / levels.min()) if paths is None else check_paths(paths, levels)
        rng = np.random.default_rng(seed)
        risks += cumulative_risk(fitted, further, levels, sign, bounds, count, rng)
    return sorted(risks, key=lambda risk: horizons.tolist().index(risk.days))


def forecast_doubts(estimate: Estimate, risks: list[Risk]) -> list[Doubt]:
    doubts = power_doubts(estimate.filter, max(risk.days for risk in risks))
    if estimate.converged is None:  # parameters that were given hang on nothing
        return doubts
    doubts += estimate.limit_doubts
    if estimate.collapsed:
        doubts.append(COLLAPSED)
    return doubts + [doubt for risk in risks for doubt in risk.doubts()]


def sample_doubts(estimate: Estimate, level: float, sign: int) -> list[Doubt]:
    """Doubts about a forecast that rests on few days. A backtest measures what that costs."""
    if estimate.converged is None:
        return []
    dates = estimate.observed.returns.index
    fewest = _FEWEST_IF_LEARNED if estimate.definition.prior.origin() else _FEWEST_FOR_TAILS
    doubts = []
    if len(dates) < fewest:
        doubts.append(Doubt("short_sample", count=len(dates), usual=USUAL_SAMPLE))
    return doubts + influence_doubts(estimate.filter, dates, level, sign)


def doubts_ahead(estimate: Estimate, horizons: Any, levels: np.ndarray, sign: int) -> list[Doubt]:
    """The doubts that a forecast would raise, without making its table."""
    risks = risk_by_horizon(
        estimate.filter, extremes_of(estimate), np.array(horizons), levels, sign
    )
    return forecast_doubts(estimate, risks)


def predictive_laws(
    fitted: FilterBank, extremes: Extremes | None, horizons: np.ndarray, paths: int, seed: int
) -> list[PredictiveLaw]:
    """The law of the cumulative return at each horizon: exact for one day, simulated beyond."""
    laws = {1: with_tails(tomorrow(fitted), extremes)} if 1 in horizons else {}
    if further := horizons[horizons > 1].tolist():
        keep = partial(cumulative_returns, further)
        totals = pooled_paths(
            fitted, paths, max(further), np.random.default_rng(seed), keep, TOTALS
        )
        laws |= {days: Sampled(x[None]) for days, x in zip(further, totals.T, strict=True)}
    return [laws[days] for days in horizons]


def _as_dataset(fitted: FilterBank, risks: list[Risk]) -> xr.Dataset:
    spec = fitted.spec
    horizons = np.array([risk.days for risk in risks])
    longest = int(horizons.max())
    variables = {}
    for name in min(risks, key=lambda risk: risk.days).figures:
        # A sum of returns without a variance has no scale of its own.
        if longest == 1 or spec.finite_variance or not name.startswith("volatility"):
            values = np.array([risk.figures[name] for risk in risks])
            dims = (HORIZON, LEVEL)[: values.ndim]
            variables[name.replace("volatility", spec.spread)] = (dims, values)

    if longest > 1:
        chances = regime_chances(fitted, longest)[:, horizons - 1]
    else:
        chances = fitted.summary["next_predicted"][:, None]
        spreads = np.sqrt(capped(day_variance(fitted.next_moments))).mean(axis=0)
        variables[f"regime_{spec.spread}"] = ((HORIZON, REGIME), spreads[None])
    variables["regime_probability"] = ((HORIZON, REGIME), chances.mean(axis=0))
    coords = {
        HORIZON: horizons,
        LEVEL: risks[0].levels,
        REGIME: np.arange(spec.regimes),
    }
    return xr.Dataset(variables, coords)
