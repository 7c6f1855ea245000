"""Beyond tomorrow: the cumulative return's VaR and ES, and each day's expected variance."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from ..errors import DataWarning, InputError, check_choice, check_count
from ..model.filtering import Filter
from ..model.specification import Specification
from .moments import expected_ahead, is_exact
from .paths import bounds_over_draws, paths_from, pooled_paths, some_draws

HORIZON = "horizon"
PATHS = 200_000
METHODS = ("auto", "simulation")
_BATCHES, _FEWEST_IN_TAIL = 20, 200


def check_horizons(horizon: Any) -> np.ndarray:
    listed = np.ravel(np.array(horizon, dtype=object)).tolist() or [horizon]
    return np.array(list(dict.fromkeys(check_count("horizon", x, 1) for x in listed)))


def check_paths(paths: Any, levels: np.ndarray, in_tail: int = _FEWEST_IN_TAIL) -> int:
    least = math.ceil(in_tail / levels.min())
    if check_count("paths", paths, 1) < least:
        raise InputError(
            f"The level {levels.min():g} needs at least {least:,} paths, to have {in_tail} "
            "in its tail. Raise paths."
        )
    return int(paths)


def sample_measures(totals: np.ndarray, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """`totals` ends in path and horizon. The results end in horizon and, for VaR and ES, level."""
    losses = sign * totals
    quantiles = np.quantile(losses, levels, axis=-2, keepdims=True)
    beyond = np.maximum(quantiles - losses, 0).mean(axis=-2) / levels.reshape(
        -1, *[1] * (totals.ndim - 1)
    )
    quantiles = quantiles[..., 0, :]
    return {
        "value_at_risk": sign * np.moveaxis(quantiles, 0, -1),
        "expected_shortfall": sign * np.moveaxis(quantiles - beyond, 0, -1),
        "volatility": totals.std(axis=-2),
    }


def cumulative_returns(horizons: Any, simulated: dict[str, np.ndarray]) -> np.ndarray:
    return simulated["returns"].cumsum(axis=-1)[..., np.asarray(horizons) - 1]


def cumulative_risk(
    source: Filter,
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
    paths: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """With `_lower` and `_upper`, and for VaR and ES the simulation's standard error, `_mcse`."""
    days = int(horizons.max())
    warn_of_missing_means(source.spec, days, "ES and volatility")

    totals = partial(cumulative_returns, horizons)
    pooled = pooled_paths(source, paths, days, rng, totals)
    found = sample_measures(pooled, levels, sign)
    batches = sample_measures(
        pooled[: len(pooled) // _BATCHES * _BATCHES].reshape(_BATCHES, -1, len(horizons)),
        levels,
        sign,
    )
    ends = {name: [x, x] for name, x in found.items()}
    if source.count > 1:
        each = max(2000, math.ceil(20 / levels.min()))
        halves = [
            sample_measures(
                paths_from(source, some_draws(source), each, days, rng, totals), levels, sign
            )
            for _ in range(2)
        ]
        ends = {
            name: list(bounds_over_draws(np.array([x[name] for x in halves]), bounds))
            for name in found
        }
    if is_exact(source.spec) and not source.spec.mean_equation.has_lags:
        variances = expected_ahead(source, "variance", days).cumsum(axis=1)[:, horizons - 1]
        drift = source.properties["location"][:, 0].var() * horizons**2
        found["volatility"] = np.sqrt(variances.mean(axis=0) + drift)
        ends["volatility"] = list(np.quantile(np.sqrt(variances), bounds, axis=0))
    for name, (lower, upper) in ends.items():
        found |= {f"{name}_lower": lower, f"{name}_upper": upper}
    for name in ("value_at_risk", "expected_shortfall"):
        found[f"{name}_mcse"] = batches[name].std(axis=0, ddof=1) / math.sqrt(_BATCHES)
    return found


def check_has_variance(source: Filter, what: str) -> None:
    if not source.spec.finite_variance:
        raise InputError(
            f"Under a stable law the variance is infinite, so there is no {what}. Use forecast for "
            "VaR and ES."
        )


def warn_of_missing_means(spec: Specification, days: int, what: str) -> None:
    """E exp(c |z|) is infinite under a power tail."""
    parts = zip(spec.variances, spec.parts, strict=True)
    if days > 1 and any(name == "egarch" and law.tail_index for name, (_, law) in parts):
        warnings.warn(
            "Under EGARCH with Student or stable innovations, the variance has no finite mean "
            f"after the first day. So {what} can only describe the paths that were simulated, and "
            "may jump with the seed. VaR is sound. GED innovations avoid this.",
            DataWarning,
            stacklevel=3,
        )


def variance_forecast(
    source: Filter,
    days: int,
    bounds: tuple[float, float],
    method: str,
    paths: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    check_has_variance(source, "variance forecast")
    warn_of_missing_means(source.spec, days, "the variance forecast")
    if check_choice("method", method, METHODS) == "auto" and is_exact(source.spec):
        each = expected_ahead(source, "variance", days)
        mean, ends, error = each.mean(axis=0), np.quantile(each, bounds, axis=0), np.zeros(days)
    else:

        def variances(simulated: dict[str, np.ndarray]) -> np.ndarray:
            return simulated["variance"]

        def averages(simulated: dict[str, np.ndarray]) -> np.ndarray:
            return simulated["variance"].mean(axis=1)

        pooled = pooled_paths(source, paths, days, rng, variances)
        mean, error = pooled.mean(axis=0), pooled.std(axis=0) / math.sqrt(len(pooled))
        ends = np.array([mean, mean])
        if source.count > 1:
            halves = [
                paths_from(source, some_draws(source), 1000, days, rng, averages) for _ in range(2)
            ]
            ends = bounds_over_draws(np.array(halves), bounds)
    return {"variance": mean, "lower": ends[0], "upper": ends[1], "mcse": error}
