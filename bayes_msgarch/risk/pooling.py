"""A pool's risk beyond one day.

One set of paths gives both the figures and their bounds. A single posterior simulates again for
its bounds, since its doubts need each draw's own figure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..model.filtering import FilterBank
from ..model.simulation import TOTALS
from .horizons import path_measures, returns_at
from .laws import Figures
from .paths import paths_from, without_noise
from .reliance import MEASURES

_PATHS_PER_DRAW = 1000
_DRAWS = (20, 200)  # among which the paths are shared, at the least and at the most
_BATCHES = 10
_RAREST = 0.01  # a single draw has too few paths for a lower level


def totals_of_pool(
    members: Sequence[FilterBank],
    horizons: np.ndarray,
    paths: int,
    seed: int,
    cumulative: bool = True,
) -> np.ndarray:
    """Summed returns, or else single ones, over member, draw, path and horizon."""
    rng = np.random.default_rng(seed)
    draws = _BATCHES * math.ceil(
        np.clip(paths // _PATHS_PER_DRAW, *_DRAWS) / _BATCHES / len(members)
    )
    each = 2 * math.ceil(paths / (2 * draws * len(members)))
    keep = returns_at(horizons, cumulative)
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


def risk_of_pool(
    totals: np.ndarray, levels: np.ndarray, sign: int, bounds: tuple[float, float]
) -> Figures:
    """The figures over horizon and level, with their bounds and errors, from `totals_of_pool`."""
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
