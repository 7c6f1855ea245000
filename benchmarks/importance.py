"""Checks the weight that the default fit gives to each mode, by plain importance sampling.

The proposal only borrows its shape from a fit. The weights are exact, so the result does not depend
on whether any chain has mixed. A pilot round widens the proposal wherever it finds heavy points.
"""

from __future__ import annotations

import numpy as np
from common import machine, sp_sample
from mode_weights import RUNS, Score, compare, default_fits, diffuse, importance_weights
from scipy import special
from sklearn.mixture import GaussianMixture

COMPONENTS, PROPOSALS, KEPT, MOVES = 32, 100_000, 8000, 100
FITS = 36  # a minor mode's weight varies by a fifth from seed to seed


def resample(score: Score, like: np.ndarray, seeds: range) -> tuple[list[np.ndarray], list[float]]:
    """For each seed, posterior points from a proposal that is shaped `like` these, and their
    effective number."""
    shape = GaussianMixture(COMPONENTS, random_state=0).fit(like)
    # Small components get more than their share, so that a mode the fit slights can gain.
    counts = PROPOSALS * special.softmax(np.log(shape.weights_) / 2)
    kept, sizes = [], []
    for seed in seeds:
        points, weights = importance_weights(score, shape.means_, shape.covariances_, counts, seed)
        kept.append(np.random.default_rng(seed).choice(points, KEPT, p=weights))
        sizes.append(1 / np.square(weights).sum())
    return kept, sizes


def main() -> None:
    print(machine())
    for days in (1490, 1999):
        score = Score(sp_sample().to_numpy()[:days])
        fits = default_fits(score.returns, FITS)
        pooled = np.vstack([score.points(fit.draws) for fit in fits[:RUNS]])
        with np.errstate(over="ignore"):
            pilot = np.vstack(resample(score, pooled, range(RUNS))[0])[::RUNS]
            spread = diffuse(score, pilot, MOVES, np.random.default_rng(0))[0]
            kept, sizes = resample(score, np.vstack([spread, pooled[::2]]), range(RUNS, 2 * RUNS))
        print(f"\nFirst {days} days, with effective sizes of {np.round(sizes)}")
        print(compare(fit=fits, importance=[score(x)[2] for x in kept]), flush=True)


if __name__ == "__main__":
    main()
