"""Posterior predictive paths from the end of the sample, in pieces so that memory stays bounded."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.filtering import FilterBank
from ..model.simulation import OUTPUTS, draw_noise, independent_streams, simulate_paths
from ..system.threads import in_parallel
from .daily_paths import paths_day_by_day

_BOUND_DRAWS = 200
_PATHS_AT_ONCE = 25_000
_PIECE = 100_000  # steps: few enough for the cache, and enough for NumPy
Keep = Callable[[dict[str, np.ndarray]], np.ndarray]  # from paths to what is kept of each


def paths_from(
    fitted: FilterBank,
    rows: np.ndarray,
    per_draw: int,
    days: int,
    rng: np.random.Generator,
    keep: Keep,
    state: Mapping[str, np.ndarray] | None = None,
    drivers: Mapping[str, np.ndarray] | None = None,
    outputs: tuple[str, ...] = OUTPUTS,
) -> np.ndarray:
    """What `keep` gives, over row and path, for `per_draw` paths from each of `rows`.

    `state` and `drivers` take the place of those at the end of the sample. `outputs` are all
    that `keep` reads.
    """
    state = {**fitted.summary, **(state or {})}
    drivers = drivers or fitted.drivers_ahead(days)
    # With regressors each day is a call of its own, so a piece's size counts paths and not steps.
    size = _PATHS_AT_ONCE * days if fitted.spec.regressors else _PIECE
    parts = np.array_split(rows, min(len(rows), math.ceil(len(rows) * per_draw * days / size)))
    seeds = independent_streams(rng, len(parts))

    def simulate(piece: int) -> np.ndarray:
        part = parts[piece]
        inputs: dict[str, Any] = {name: x[part] for name, x in state.items()}
        inputs |= fitted.values(part) | dict(drivers)
        if fitted.spec.regressors:
            simulated = paths_day_by_day(fitted, inputs, per_draw, days, seeds[piece], outputs)
        else:
            noise = draw_noise(fitted.spec, inputs, per_draw * days, seeds[piece])
            simulated = simulate_paths(fitted.spec, inputs, per_draw, days, noise, outputs)
        return keep(simulated | {"draw": part})

    joined = np.concatenate(in_parallel(simulate, range(len(parts))))
    if not np.isfinite(joined).all():
        raise InputError(
            f"Some simulated paths explode past the largest number within {days} days. Use a "
            "shorter horizon."
        )
    return joined


def pooled_paths(
    fitted: FilterBank,
    paths: int,
    days: int,
    rng: np.random.Generator,
    keep: Keep,
    outputs: tuple[str, ...] = OUTPUTS,
) -> np.ndarray:
    """At least `paths` paths in random order along the first axis, with the draws used evenly."""
    per_draw = min(math.ceil(paths / fitted.count), max(1, _PIECE // days))
    rounds = math.ceil(paths / per_draw / fitted.count)
    rows = (
        np.tile(np.arange(fitted.count), rounds)
        if paths >= fitted.count
        else rng.choice(fitted.count, paths, replace=False)
    )
    pooled = paths_from(fitted, rows, per_draw, days, rng, keep, outputs=outputs)
    pooled = pooled.reshape(-1, *pooled.shape[2:])
    return pooled.take(rng.permutation(len(pooled)), axis=0)


def some_draws(fitted: FilterBank) -> np.ndarray:
    return fitted.spread_rows(_BOUND_DRAWS)


def without_noise(halves: np.ndarray) -> np.ndarray:
    """Each draw's figure from two independent estimates, less the noise that they do not share."""
    estimates = halves.mean(axis=0)
    centre = estimates.mean(axis=0)
    total = estimates.var(axis=0)
    noise = np.square(halves[0] - halves[1]).mean(axis=0) / 4
    share = np.divide(total - noise, total, out=np.zeros_like(total), where=total > noise)
    return centre + np.sqrt(share) * (estimates - centre)


def bounds_over_draws(halves: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    return np.quantile(without_noise(halves), bounds, axis=0)
