"""Checks the default fit against tempered sequential Monte Carlo. About a quarter of an hour.

R-hat cannot see a mode that no chain has found. The particles here start from exact prior draws and
share nothing with the package's samplers but the log posterior, so they weigh the modes afresh.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import machine, sp_sample
from mode_weights import MODEL, RUNS, Score, compare, default_fits, diffuse
from scipy import optimize, special

from bayes_msgarch.inference.regimes import regime_order, reorder
from bayes_msgarch.model.filtering import FilterBank
from bayes_msgarch.model.priors.base import draw_prior

PARTICLES, MOVES = 2000, 30


def temper(returns: np.ndarray, seed: int) -> tuple[FilterBank, float]:
    """The particles, and the log evidence."""
    rng, score = np.random.default_rng(seed), Score(returns)
    values = draw_prior(MODEL.definition.prior, PARTICLES, returns, rng)
    points = score.points(reorder(values, regime_order(FilterBank(score.spec, values, returns))))
    log_likelihood = score(points)[1]
    heat = 0.0
    log_evidence = 0.0
    while heat < 1:

        def surplus(step: float, log_likelihood: np.ndarray = log_likelihood) -> float:
            return 1 / np.square(special.softmax(step * log_likelihood)).sum() - 0.7 * PARTICLES

        step = 1 - heat if surplus(1 - heat) > 0 else optimize.brentq(surplus, 0, 1 - heat)
        log_evidence += special.logsumexp(step * log_likelihood) - np.log(PARTICLES)
        kept = rng.choice(PARTICLES, PARTICLES, p=special.softmax(step * log_likelihood))
        heat += step
        points, log_likelihood = diffuse(score, points[kept], MOVES, rng, heat)
    return score(points)[2], log_evidence


def main() -> None:
    print(machine())
    for days in (1490, 1999):
        returns = sp_sample().to_numpy()[:days]
        with ThreadPoolExecutor(2) as executor:
            tempered = [x for x, _ in executor.map(temper, [returns] * RUNS, range(RUNS))]
        print(f"\nFirst {days} days, over {RUNS} seeds")
        print(compare(fit=default_fits(returns), tempering=tempered), flush=True)


if __name__ == "__main__":
    main()
