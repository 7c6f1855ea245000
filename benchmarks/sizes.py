"""How often each backtest rejects at 5%: a true model, and a wrong one. About three minutes.

Returns follow a GJR process with Student innovations. The true forecaster knows it. One wrong
forecaster holds the variance constant, and the other takes the innovations to be normal and the
volatility to be a fifth lower.
"""

from __future__ import annotations

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msgarch as bm

LEVELS, NU = np.array([0.01, 0.05]), 6
STUDENT = stats.t(NU, scale=np.sqrt((NU - 2) / NU))
FORECASTERS = ("true", "constant", "too mild")


def simulate(days: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    z, variance = STUDENT.rvs(days, random_state=rng), np.ones(days)
    for day in range(1, days):
        news = (0.04 + 0.18 * (z[day - 1] < 0)) * z[day - 1] ** 2
        variance[day] = 0.02 + (0.85 + news) * variance[day - 1]
    return z * np.sqrt(variance), np.sqrt(variance)


def p_values(forecaster: str, days: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    returns, scale = simulate(days, rng)
    law, quantiles = STUDENT, STUDENT.ppf(LEVELS)
    means = -(NU - 2 + quantiles**2) / (NU - 1) * law.pdf(quantiles) / LEVELS
    if forecaster == "constant":
        scale = np.full(days, returns.std())
    elif forecaster == "too mild":
        law, scale, quantiles = stats.norm(), 0.8 * scale, stats.norm.ppf(LEVELS)
        means = -law.pdf(quantiles) / LEVELS
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of too few violations
        found = bm.evaluate(
            returns,
            np.outer(scale, quantiles),
            LEVELS,
            expected_shortfall=np.outer(scale, means),
            pit=law.cdf(returns / scale),
            simulated=scale[:, None] * law.rvs((days, 199), random_state=rng),
        )
    return found.filter(regex="_p($|_)")


def rejections(found: list[pd.DataFrame]) -> pd.DataFrame:
    """By test and level, as a share of the runs that could be tested."""
    table = pd.concat(found)
    return (table <= 0.05).where(table.notna()).astype(float).groupby("level").mean().T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    count, columns = parser.parse_args().replications, {}
    with ProcessPoolExecutor() as pool:
        for forecaster, days in (("true", 250), *((x, 1000) for x in FORECASTERS)):
            seeds = range(count if forecaster == "true" else count // 5)
            found = pool.map(partial(p_values, forecaster, days), seeds, chunksize=20)
            columns[forecaster, days] = rejections(list(found))
    print((100 * pd.concat(columns, axis=1)).round(1).to_string())


if __name__ == "__main__":
    main()
