"""Checks the default fit against tempered sequential Monte Carlo. About a quarter of an hour.

R-hat cannot see a mode that no chain has found. The particles here start from exact prior draws and
share nothing with the package's samplers but the log posterior, so they weigh the modes afresh.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from common import machine, sp_sample
from scipy import optimize, special

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.inference.ordering import regime_order, reorder
from bayes_msgarch.model.coordinates import Coordinates, prior_graph, rescale
from bayes_msgarch.model.filtering import Filter
from bayes_msgarch.model.simulation import draw_prior
from bayes_msgarch.risk.forecast import one_day_forecast

PARTICLES, MOVES, RUNS = 2000, 30, 6
MODEL = bm.MSGARCH()


def temper(returns: np.ndarray, seed: int) -> Filter:
    rng, prior, scale = np.random.default_rng(seed), MODEL._prior, returns.std()
    spec, coordinates = prior.spec, Coordinates(prior.spec)
    constants = coordinates.constants(prior, scale)
    kernel = lower(prior_graph, prior).kernel(*spec.dims, "log_prior")

    def score(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Filter]:
        values = kernel({"point": points, "constants": constants})
        log_prior = values.pop("log_prior")
        source = Filter(spec, values, returns)
        ordered = regime_order(source)[:, 0] == 0
        log_likelihood = np.nan_to_num(source.summary["total_log_likelihood"], nan=-1e300)
        return np.where(ordered, log_prior, -np.inf), log_likelihood, source

    values = draw_prior(prior, PARTICLES, scale, rng)
    values = reorder(values, regime_order(Filter(spec, values, returns)))
    points = coordinates.points(rescale(spec, values, 1 / scale), constants)
    log_prior, log_likelihood, _ = score(points)
    heat = 0.0
    while heat < 1:

        def surplus(step: float, log_likelihood: np.ndarray = log_likelihood) -> float:
            return 1 / np.square(special.softmax(step * log_likelihood)).sum() - 0.7 * PARTICLES

        step = 1 - heat if surplus(1 - heat) > 0 else optimize.brentq(surplus, 0, 1 - heat)
        kept = rng.choice(PARTICLES, PARTICLES, p=special.softmax(step * log_likelihood))
        points, log_prior, log_likelihood = points[kept], log_prior[kept], log_likelihood[kept]
        heat += step
        for _ in range(MOVES):
            # Differential evolution on some of the coordinates, at many scales.
            a, b = rng.integers(PARTICLES, size=(2, PARTICLES))
            size = np.exp(rng.uniform(-2.5, 0.2, (PARTICLES, 1)))
            moved = rng.random(points.shape) < rng.uniform(0.2, 1.3, (PARTICLES, 1))
            proposed = points + size * moved * (points[a] - points[b])
            new_prior, new_likelihood, _ = score(proposed)
            gain = new_prior - log_prior + heat * (new_likelihood - log_likelihood)
            take = np.log(rng.random(PARTICLES)) < gain
            points[take], log_prior[take] = proposed[take], new_prior[take]
            log_likelihood[take] = new_likelihood[take]
    return score(points)[2]


def features(source: Filter) -> dict[str, float]:
    forecast = one_day_forecast(source, 0, 0.01, "long", 0.9)
    return {
        "P(beta[1] > 0.8)": np.mean(source.draws["beta"][:, 1] > 0.8),
        "P(transition[1, 1] > 0.9)": np.mean(source.draws["transition"][:, 1, 1] > 0.9),
        "median omega[1]": np.median(source.draws["omega"][:, 1]),
        "mean beta[0]": source.draws["beta"][:, 0].mean(),
        "1% VaR": forecast["value_at_risk"].item(),
    }


def main() -> None:
    print(machine())
    for days in (1490, 1999):
        returns = sp_sample().to_numpy()[:days]
        with ThreadPoolExecutor(2) as executor:
            tempered = list(executor.map(temper, [returns] * RUNS, range(RUNS)))
        fitted = [MODEL.fit(returns, random_seed=x, progressbar=False)._filter for x in range(RUNS)]
        columns = {
            name: pd.DataFrame(map(features, runs)).agg(["mean", "sem"]).T
            for name, runs in (("fit", fitted), ("tempering", tempered))
        }
        print(
            f"\nFirst {days} days, over {RUNS} seeds\n{pd.concat(columns, axis=1).round(4)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
