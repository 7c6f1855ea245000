"""The forecast of several fits together: the even mixture of their predictive laws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..model.filtering import FilterBank
from ..model.simulation import TOTALS
from .horizons import cumulative_returns, path_measures
from .laws.base import PredictiveLaw, Sampled
from .laws.mixture import LinearPool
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


def pooled_risk(
    members: Sequence[FilterBank],
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
    paths: int,
    seed: int,
) -> list[Figures]:
    """The figures at each horizon. Their bounds are over the draws of all the members."""
    found = {1: _one_day(members, levels, sign, bounds)} if 1 in horizons else {}
    if len(further := horizons[horizons > 1]):
        figures = _further(_totals(members, further, paths, seed), levels, sign, bounds)
        found |= {
            days: {name: x[n] for name, x in figures.items()} for n, days in enumerate(further)
        }
    return [found[days] for days in horizons]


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
