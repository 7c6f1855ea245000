"""Posterior predictive paths from the end of the sample, in pieces so that memory stays bounded."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.filtering import BLOCK, Filter
from ..model.simulation import simulate_paths
from .regressor_paths import paths_with_regressors

_BOUND_DRAWS = 200
Keep = Callable[[dict[str, np.ndarray]], np.ndarray]  # from paths to what is kept of each


def paths_from(
    fitted: Filter,
    rows: np.ndarray,
    each: int,
    days: int,
    rng: np.random.Generator,
    keep: Keep,
    state: Mapping[str, np.ndarray] | None = None,
    drivers: Mapping[str, np.ndarray] | None = None,
) -> np.ndarray:
    """What `keep` gives, over row and path, for `each` paths from each of the draws `rows`.

    `state` and `drivers` take the place of those at the end of the sample.
    """
    state = {**fitted.summary, **(state or {})}
    kept = []
    for part in np.array_split(rows, min(len(rows), math.ceil(len(rows) * each * days / BLOCK))):
        inputs: dict[str, Any] = {name: x[part] for name, x in state.items()}
        inputs |= fitted.values(part) | dict(drivers or fitted.drivers_ahead(days))
        if fitted.spec.regressors:
            simulated = paths_with_regressors(fitted, inputs, each, days, rng)
        else:
            simulated = simulate_paths(fitted.spec, inputs, each, days, rng)
        kept.append(keep(simulated | {"draw": part}))
    joined = np.concatenate(kept)
    if not np.isfinite(joined).all():
        raise InputError(
            f"Some simulated paths explode past the largest number within {days} days. Use a "
            "shorter horizon."
        )
    return joined


def pooled_paths(
    fitted: Filter, paths: int, days: int, rng: np.random.Generator, keep: Keep
) -> np.ndarray:
    """At least `paths` of them in random order along the first axis, with the draws used evenly."""
    each = min(math.ceil(paths / fitted.count), max(1, BLOCK // (10 * days)))
    rounds = math.ceil(paths / each / fitted.count)
    rows = (
        np.tile(np.arange(fitted.count), rounds)
        if paths >= fitted.count
        else rng.choice(fitted.count, paths, replace=False)
    )
    pooled = paths_from(fitted, rows, each, days, rng, keep)
    return rng.permutation(pooled.reshape(-1, *pooled.shape[2:]))


def some_draws(fitted: Filter) -> np.ndarray:
    return np.unique(np.linspace(0, fitted.count - 1, _BOUND_DRAWS).astype(int))


def bounds_over_draws(halves: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """From two independent estimates for each draw. What they do not share is simulation noise,
    and is taken out."""
    estimates = halves.mean(axis=0)
    centre = estimates.mean(axis=0)
    total = estimates.var(axis=0)
    noise = np.square(halves[0] - halves[1]).mean(axis=0) / 4
    share = np.divide(total - noise, total, out=np.zeros_like(total), where=total > noise)
    return centre + np.sqrt(share) * (np.quantile(estimates, bounds, axis=0) - centre)
