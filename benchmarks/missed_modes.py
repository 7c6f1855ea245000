"""Does any converged fit miss a mode? On 20 ten-year windows of the files in a folder.

The reference for each window is a far wider search, half of it from prior draws. Importance
sampling then weighs its modes, whatever the chains did. A fit misses a mode that holds more than
5% if it gives it less than a third of that weight. About ten minutes on two cores.
"""

from __future__ import annotations

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine
from mode_weights import MODEL, Score, importance_weights
from scipy import stats
from sklearn.mixture import GaussianMixture

import bayes_msgarch as bm
from bayes_msgarch.inference.modes import (
    Mode,
    climb_all,
    laplace,
    relabelled_points,
    scattered_starts,
)
from bayes_msgarch.inference.posterior import Posterior, usable
from bayes_msgarch.model.priors.base import draw_prior

WINDOWS, STARTS, PROPOSALS, HEAVY = 20, 400, 60_000, 0.05


def windows(folder: Path) -> dict[str, np.ndarray]:
    """Each series' last ten whole years to 2022, then the ten before, until there are enough."""
    series = {x.stem: bm.read_returns(x, quiet=True) for x in sorted(folder.glob("*.csv"))}
    found = {
        f"{name} {first}-{first + 9}": returns[str(first) : str(first + 9)].to_numpy()
        for first in (2013, 2003, 1993)
        for name, returns in series.items()
        if returns.index[0].year < first
    }
    return dict(list(found.items())[:WINDOWS])


def all_modes(returns: np.ndarray) -> list[Mode]:
    rng, posterior = np.random.default_rng(2**31), Posterior(MODEL.definition.prior, returns)
    from_prior = posterior.points(draw_prior(MODEL.definition.prior, STARTS // 2, returns, rng))
    starts = np.vstack([from_prior, scattered_starts(posterior, rng, STARTS // 2)])
    peaks = relabelled_points(posterior, climb_all(posterior, starts, tolerance=1e-8))
    peaks = peaks[usable(posterior(peaks))]
    distinct = np.unique(posterior(peaks)["log_posterior"].round(1), return_index=True)[1]
    modes = sorted((laplace(posterior, x) for x in peaks[distinct]), key=lambda x: -x.log_mass)
    return [x for x in modes if x.log_mass > modes[0].log_mass - 8]


def shares(modes: list[Mode], points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Each point goes to the mode whose Laplace approximation is highest there."""
    heights = [
        x.log_mass + stats.multivariate_t(x.centre, x.covariance, df=6).logpdf(points)
        for x in modes
    ]
    counts = np.bincount(np.argmax(heights, axis=0), weights, len(modes))
    return counts / counts.sum()


def check(returns: np.ndarray, seeds: int) -> dict[str, float]:
    score, modes = Score(returns), all_modes(returns)
    with warnings.catch_warnings(action="ignore"):
        fits = [MODEL.fit(returns, cores=1, random_seed=x, progressbar=False) for x in range(seeds)]
        draws = [score.points(fit.estimate.filter.draws) for fit in fits if fit.converged]
        pooled = np.vstack(draws)
        shape = GaussianMixture(16, random_state=0).fit(pooled[:: 1 + len(pooled) // 8000])
        centres = [*shape.means_, *(x.centre for x in modes)]
        covariances = [*shape.covariances_, *(x.covariance for x in modes)]
        mix = np.array([*(0.7 * shape.weights_), *[0.3 / len(modes)] * len(modes)])
        points, weights = importance_weights(score, centres, covariances, mix * PROPOSALS, 0)
    reference = shares(modes, points, weights)
    heavy = reference > HEAVY
    found = np.array([shares(modes, x) for x in draws])[:, heavy]
    return {
        "converged": len(draws),
        "heavy modes": heavy.sum(),
        "missed": (found < reference[heavy] / 3).any(axis=1).sum(),
        "least ratio": (found / reference[heavy]).min(),
        "largest gap": np.abs(found - reference[heavy]).max(),
        "effective proposals": 1 / np.square(weights).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    cases, rows = windows(given.folder), []
    with ProcessPoolExecutor(given.workers) as pool:
        checked = pool.map(partial(check, seeds=given.seeds), cases.values())
        for name, row in zip(cases, checked, strict=True):
            print(name, *(f"{key}: {x:.3g}" for key, x in row.items()), sep="; ", flush=True)
            rows.append(row)
    print(machine(), pd.DataFrame(rows).agg(["sum", "min", "max"]).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
