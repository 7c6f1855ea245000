"""The forecast of several fits together: the even mixture of their predictive laws."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from ..doubts.doubt import Doubt
from ..inference.estimate import Estimate
from ..model.filtering import FilterBank
from ..model.simulation import TOTALS
from .forecast import sample_doubts
from .horizons import HORIZON, check_paths, cumulative_returns, path_measures
from .laws import LinearPool, PredictiveLaw, Sampled
from .levels import LEVEL, credible_bounds
from .paths import paths_from, without_noise
from .predictive import by_draw, tomorrow
from .reliance import MEASURES

_PATHS_PER_DRAW = 1000
_DRAWS = (20, 200)  # among which the paths are shared, at the least and at the most
_BOUND_DRAWS = 400  # of each member, for one day
_BATCHES = 10
_RAREST = 0.01  # a single draw has too few paths for a lower level
Figures = dict[str, np.ndarray]


def _tomorrow(members: Sequence[FilterBank]) -> LinearPool:
    return LinearPool(tuple(map(tomorrow, members)), np.full((1, len(members)), 1 / len(members)))


def _totals(
    members: Sequence[FilterBank], horizons: np.ndarray, paths: int, seed: int
) -> np.ndarray:
    """Cumulative returns over member, draw, path and horizon."""
    rng = np.random.default_rng(seed)
    draws = _BATCHES * math.ceil(
        np.clip(paths // _PATHS_PER_DRAW, *_DRAWS) / _BATCHES / len(members)
    )
    each = 2 * math.ceil(paths / (2 * draws * len(members)))
    keep = partial(cumulative_returns, horizons)
    return np.array(
        [
            paths_from(
                x,
                np.arange(draws) * x.count // draws,
                each,
                horizons.max(),
                rng,
                keep,
                outputs=TOTALS,
            )
            for x in members
        ]
    )


def pooled_laws(
    members: Sequence[FilterBank], horizons: np.ndarray, paths: int, seed: int
) -> list[PredictiveLaw]:
    laws: dict[int, PredictiveLaw] = {1: _tomorrow(members)}
    if len(further := horizons[horizons > 1]):
        totals = _totals(members, further, paths, seed).reshape(-1, len(further))
        totals = totals[np.random.default_rng(seed).permutation(len(totals))]
        laws |= {days: Sampled(x[None]) for days, x in zip(further, totals.T, strict=True)}
    return [laws[days] for days in horizons]


def forecast_of_pool(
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
    """The pool's VaR and ES by horizon and level, with bounds over all the members' draws."""
    bounds = credible_bounds(credible)
    by_horizon = {1: _one_day(filters, levels, sign, bounds)} if 1 in horizons else {}
    if len(further := horizons[horizons > 1]):
        totals = _totals(filters, further, check_paths(paths, levels), seed)
        simulated = _further(totals, levels, sign, bounds)
        for n, days in enumerate(further):
            by_horizon[days] = {name: x[n] for name, x in simulated.items()}
    variables = {}
    for name in by_horizon[horizons[0]]:
        values = np.array([by_horizon[days][name] for days in horizons])
        variables[name] = ((HORIZON, LEVEL)[: values.ndim], values)
    doubts = doubts_of_pool([x.limit_doubts for x in estimates])
    doubts += sample_doubts(estimates[0], levels.min(), sign)
    return xr.Dataset(variables, {HORIZON: horizons, LEVEL: levels}), doubts


def doubts_of_pool(of_members: Sequence[list[Doubt]]) -> list[Doubt]:
    """The members' doubts, each kind once. A change of sampler is no doubt about a pool."""
    by_kind: dict[tuple[str, str], Doubt] = {}
    for doubt in itertools.chain(*of_members):
        parameter = doubt.values.get("label", "").partition("[")[0]
        by_kind.setdefault((doubt.code, parameter), doubt)
    return [x for x in by_kind.values() if x.code != "poor_weights"]


def _one_day(
    members: Sequence[FilterBank], levels: np.ndarray, sign: int, bounds: tuple[float, float]
) -> Figures:
    law = _tomorrow(members)
    figures = {name: x[0] for name, x in law.risk(levels, sign).items()}
    figures |= {f"{name}_mcse": np.zeros(len(levels)) for name in MEASURES}
    figures["volatility"] = law.deviation()[0]
    laws = [by_draw(x).rows(np.arange(_BOUND_DRAWS) * x.count // _BOUND_DRAWS) for x in members]
    each = [x.risk(levels, sign) | {"volatility": x.deviation()} for x in laws]
    for name in each[0]:
        ends = np.quantile(np.concatenate([x[name] for x in each]), bounds, axis=0)
        figures[f"{name}_lower"], figures[f"{name}_upper"] = ends
    return figures


def _further(
    totals: np.ndarray, levels: np.ndarray, sign: int, bounds: tuple[float, float]
) -> Figures:
    members, draws, each, horizons = totals.shape
    figures = path_measures(totals.reshape(-1, horizons), levels, sign)
    # A batch has draws of its own, so the error includes that of taking only some.
    batches = path_measures(totals.swapaxes(0, 1).reshape(_BATCHES, -1, horizons), levels, sign)
    halves = totals.reshape(members, draws, 2, each // 2, horizons).transpose(2, 0, 1, 3, 4)
    for name, x in path_measures(halves, np.maximum(levels, _RAREST), sign).items():
        own = np.concatenate([without_noise(x[:, n]) for n in range(members)])
        # So few paths bias a draw's figure, so only its ratio to the others' is taken.
        ends = np.sort(figures[name] * np.quantile(own, bounds, axis=0) / own.mean(axis=0), axis=0)
        figures[f"{name}_lower"], figures[f"{name}_upper"] = ends
    errors = {f"{x}_mcse": batches[x].std(axis=0, ddof=1) / math.sqrt(_BATCHES) for x in MEASURES}
    return figures | errors
