"""Checks the weight that the default fit gives to each mode, by plain importance sampling.

The proposal only borrows its shape from a fit. The weights are exact, so the result does not depend
on whether any chain has mixed.
"""

from __future__ import annotations

import numpy as np
from common import machine, sp_sample
from mode_weights import Score, compare, default_fits, importance_weights
from scipy import special
from sklearn.mixture import GaussianMixture

from bayes_msgarch.model.filtering import Filter

COMPONENTS, PROPOSALS, KEPT = 24, 100_000, 8000


def resample(score: Score, shape: GaussianMixture, seed: int) -> tuple[Filter, float]:
    # Small components get more than their share, so that a mode the fit slights can gain.
    counts = PROPOSALS * special.softmax(np.log(shape.weights_) / 2)
    points, weights = importance_weights(score, shape.means_, shape.covariances_, counts, seed)
    kept = np.random.default_rng(seed).choice(points, KEPT, p=weights)
    return score(kept)[2], 1 / np.square(weights).sum()


def main() -> None:
    print(machine())
    for days in (1490, 1999):
        score = Score(sp_sample().to_numpy()[:days])
        fits = default_fits(score.returns)
        pooled = np.vstack([score.points(fit.draws) for fit in fits])
        shape = GaussianMixture(COMPONENTS, random_state=0).fit(pooled[:: len(pooled) // 20_000])
        with np.errstate(over="ignore"):
            runs, sizes = zip(*(resample(score, shape, x) for x in range(len(fits))), strict=True)
        print(f"\nFirst {days} days, with effective sizes of {np.round(sizes)}")
        print(compare(fit=fits, importance=list(runs)), flush=True)


if __name__ == "__main__":
    main()
