"""How often the tests of `compare` reject at 5%, under each method. About three minutes.

Two forecasters know each day's volatility but for an error of their own in its logarithm, of 8%
and with an autocorrelation of 0.95, so they are equally good. For power, the second one's error is
25%. Returns are normal with a constant volatility, or follow the GJR process with Student
innovations of sizes.py. VaR is at 5%, and at 1% for the capital charge.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal, stats
from sizes import STUDENT, simulate

from bayes_msgarch.backtesting.statistics import ranking
from bayes_msgarch.backtesting.statistics.losses import CAPITAL_COST
from bayes_msgarch.backtesting.statistics.track import Track

LEVELS, PERSISTENCE, ERROR, WORSE = np.array([0.05, 0.01]), 0.95, 0.08, 0.25
METHODS: tuple[ranking.Method, ...] = ("robust", "classic")
RESAMPLES = 200
LAWS = {"normal": stats.norm(), "gjr": STUDENT}
QUANTILES = {name: law.ppf(LEVELS) for name, law in LAWS.items()}
SHORTFALLS = {
    name: np.array([law.expect(ub=x, conditional=True) for x in QUANTILES[name]])
    for name, law in LAWS.items()
}


def tracks(process: str, days: int, errors: list[float], rng: np.random.Generator) -> list[Track]:
    normal = process == "normal"
    returns, truth = (rng.standard_normal(days), np.ones(days)) if normal else simulate(days, rng)
    shocks = rng.standard_normal((len(errors), days)) * np.array(errors)[:, None]
    shocks[:, 1:] *= np.sqrt(1 - PERSISTENCE**2)
    scales = truth * np.exp(signal.lfilter([1], [1, -PERSISTENCE], shocks))
    return [
        Track(
            LEVELS,
            1,
            returns,
            np.outer(scale, QUANTILES[process]),
            np.outer(scale, SHORTFALLS[process]),
            log_score=LAWS[process].logpdf(returns / scale) - np.log(scale),
            variance=scale**2,
            realised_variance=returns**2,
        )
        for scale in scales
    ]


def losses(forecasters: list[Track], loss: str) -> np.ndarray:
    column = int(loss == ranking.CHARGE)
    return np.column_stack(
        [ranking.daily_losses(x, column, loss, CAPITAL_COST) for x in forecasters]  # type: ignore[misc]
    )


def pairwise(gaps: np.ndarray, horizon: int = 1, loss: str = "") -> dict[tuple[str, str], bool]:
    tests = {"dm": ranking.diebold_mariano, "sign": ranking.sign_test}
    return {
        (name, method): test(gaps, horizon, method, loss)[1] < 0.05
        for name, test in tests.items()
        for method in METHODS
    }


def persistent(process: str, days: int, error: float, runs: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    pairs = [tracks(process, days, [ERROR, error], rng) for _ in range(runs)]
    chosen = [x for x in ranking.LOSSES if x != ranking.CHARGE or days >= 500]
    rates = {
        loss: pd.DataFrame(pairwise(losses(x, loss) @ [-1, 1], 1, loss) for x in pairs).mean()
        for loss in chosen
    }
    return pd.DataFrame(rates).T


def independent(runs: int) -> pd.DataFrame:
    """Normal gaps over 500 days, and their sums over overlapping horizons."""
    noise = np.random.default_rng(2).standard_normal((runs, 500))
    rates = {
        (horizon, mean): pd.DataFrame(
            pairwise(np.convolve(x + mean, np.ones(horizon), "valid"), horizon) for x in noise
        ).mean()
        for horizon in (1, 10)
        for mean in (0, 0.125)
    }
    return pd.DataFrame(rates).T.rename_axis(["horizon", "mean"])


def joint_cases(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Four models, of which the first is tested."""
    alike = tracks("normal", 500, [ERROR] * 4, rng)
    yield from ((loss, losses(alike, loss)) for loss in ("quantile_loss", "mad1"))
    noise = rng.standard_normal((500, 4))
    yield "independent", noise
    yield "independent, worse by 0.15", noise + np.array([0.15, 0, 0, 0])


def joint(method: ranking.Method, runs: int) -> pd.DataFrame:
    rng = np.random.default_rng(3)
    rows = []
    for seed in range(runs):
        for case, values in joint_cases(rng):
            with mock.patch.object(ranking, "_RESAMPLES", RESAMPLES):  # for speed
                found = ranking.bootstrap_tests(values, 1, seed, method)
            # The confidence set is wrong if it leaves out any of several equals.
            first = {name: p[0] for name, p in found.items()} | {"mcs_p": found["mcs_p"].min()}
            rows.append({"case": case} | {name: p < 0.05 for name, p in first.items()})
    return pd.DataFrame(rows).groupby("case", sort=False).mean()


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{(100 * table).round(1).to_string()}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    runs = parser.parse_args().replications
    for process in LAWS:
        show(f"Size, {process}, 500 days", persistent(process, 500, ERROR, runs))
    show("Power, normal, 500 days", persistent("normal", 500, WORSE, runs // 4))
    for days in (250, 1000):
        show(f"Size, normal, {days} days", persistent("normal", days, ERROR, runs // 2))
    show("Independent gaps", independent(runs))
    show("Joint tests, robust", joint("robust", runs // 2))
    show("Joint tests, classic", joint("classic", runs // 20))


if __name__ == "__main__":
    main()
