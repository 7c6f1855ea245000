"""Checks the log evidence against tempering, and times it against the fit. About two minutes.

With --verdicts it counts instead how often regimes are called lasting, with and without true ones.
"""

from __future__ import annotations

import argparse
import itertools
from collections import Counter

import numpy as np
from common import machine, sp_sample, timed, verdict
from mode_weights import MODEL
from scipy import special, stats
from tempering import temper

import bayes_msgarch as bm
from bayes_msgarch.inference.evidence import evidence_of

TEMPERED_DAYS = 500
TEMPERED_RUNS = 4
SIMULATED_DAYS = 3000
SAMPLES = 40
# One regime has the long memory of a stock index, which two levels could be mistaken for.
ONE_REGIME = {"omega": 0.01, "alpha": 0.02, "gamma": 0.14, "beta": 0.9, "nu": 7.0}
TWO_REGIMES = {"omega": 0.15, "alpha": 0.02, "gamma": 0.12, "beta": 0.77, "nu": 8.0}
LEVELS = (0.5, 2.0)  # of the variance
DURATIONS = (125, 125)  # in days


def against_tempering() -> None:
    returns = sp_sample().to_numpy()[:TEMPERED_DAYS]
    fits = [MODEL.fit(returns, random_seed=x, progressbar=False) for x in range(TEMPERED_RUNS)]
    bridged = [evidence_of(fit.estimate, seed) for seed, fit in enumerate(fits)]
    values = [x.log_evidence for x in bridged]
    tempered = [temper(returns, seed)[1] for seed in range(TEMPERED_RUNS)]
    # Tempering is unbiased for the evidence, and not for its log.
    reference = special.logsumexp(tempered) - np.log(TEMPERED_RUNS)
    gap = np.mean(values) - reference
    print(f"Two regimes on {TEMPERED_DAYS} days, over {TEMPERED_RUNS} seeds")
    print(
        f"  bridge     {np.mean(values):.3f} +- {stats.sem(values):.3f}, from {np.round(values, 3)}"
    )
    print(f"  its stated error for one fit: {np.mean([x.mcse for x in bridged]):.3f}")
    print(f"  tempering  {reference:.3f} +- {stats.sem(tempered):.3f}")
    print(f"  gap {gap:.3f}, within 0.2: {verdict(abs(gap) < 0.2)}", flush=True)


def against_the_fit() -> None:
    returns = sp_sample()
    for model in (bm.MSGARCH(1), MODEL):
        for _ in range(2):  # the first round compiles
            fit, fitting = timed(model.fit, returns, random_seed=1, progressbar=False)
            found, bridging = timed(evidence_of, fit.estimate, 1)
        print(
            f"{model.regimes} regime(s) on {len(returns)} days: {found.log_evidence:.2f} +- "
            f"{found.mcse:.3f} in {bridging:.2f} s, after a fit of {fitting:.2f} s: "
            f"{verdict(bridging < fitting)}"
        )


def simulate(regimes: int, rng: np.random.Generator) -> np.ndarray:
    """GJR with Student errors, whose variance is scaled by the level of a Markov chain."""
    truth = ONE_REGIME if regimes == 1 else TWO_REGIMES
    nu = truth["nu"]
    innovations = rng.standard_t(nu, SIMULATED_DAYS) * np.sqrt((nu - 2) / nu)
    regime = int(rng.random() < DURATIONS[1] / sum(DURATIONS))
    variance = 1.0
    returns = np.empty(SIMULATED_DAYS)
    for day, innovation in enumerate(innovations):
        shock = np.sqrt(variance) * innovation
        returns[day] = shock * (1 if regimes == 1 else np.sqrt(LEVELS[regime]))
        response = truth["alpha"] + truth["gamma"] * (shock < 0)
        variance = truth["omega"] + response * shock**2 + truth["beta"] * variance
        if rng.random() < 1 / DURATIONS[regime]:
            regime = 1 - regime
    return returns


def verdicts(samples: int) -> None:
    for priors, regimes in itertools.product(("persistent", "spells"), (1, 2)):
        model = bm.MSGARCH(2, "gjr", "skew_student", "level", "constant", priors)
        found = Counter()
        for seed in range(samples):
            returns = simulate(regimes, np.random.default_rng([regimes, seed]))
            found[model.fit(returns, random_seed=seed, progressbar=False).regime_verdict] += 1
        right = found["lasting"] if regimes == 2 else samples - found["lasting"]
        print(
            f"{priors}, {regimes} true: {dict(found)}, {verdict(right >= 0.9 * samples)}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--verdicts", action="store_true")
    parser.add_argument("--samples", type=int, default=SAMPLES, help="for each truth")
    arguments = parser.parse_args()
    print(machine())
    if arguments.verdicts:
        verdicts(arguments.samples)
    else:
        against_tempering()
        against_the_fit()


if __name__ == "__main__":
    main()
