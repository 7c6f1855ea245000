"""A book: its split against the truth, its total against the baselines, and its cost.

python benchmarks/book.py split [FIRST_SEED]
python benchmarks/book.py funds PRICES.csv     # a column for each of the funds in BOOKS
python benchmarks/book.py size
python benchmarks/book.py held [gjr]           # VaR of untouched positions, against the truth
python benchmarks/book.py wide                 # 2,000 positions from one file
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, timed, verdict

import bayes_msgarch as bm

LEVEL = 0.025
VALUES = {"A": 400_000, "B": 300_000, "C": 200_000, "D": 250_000, "hedge": -200_000}
FUNDS = "SPY QQQ IWM EFA EEM VNQ TLT IEF SHY TIP LQD HYG GLD SLV DBC USO UUP XLF XLE XLU"
BOOKS = {
    "all twenty": dict.fromkeys(FUNDS.split(), 0.05),
    "sixty-forty": {"SPY": 0.6, "IEF": 0.4},
    "equities": dict.fromkeys(("SPY", "QQQ", "IWM", "EFA", "EEM"), 0.2),
    "sectors against the market": {"XLF": 0.5, "XLE": 0.5, "SPY": -1},
    "credit against Treasuries": {"HYG": 0.5, "LQD": 0.5, "IEF": -1},
    "growth, partly hedged": {"QQQ": 0.7, "EEM": 0.3, "GLD": 0.2, "SPY": -0.6},
}


def shocks(count: int, loadings: np.ndarray, rng: np.random.Generator, crash: bool) -> np.ndarray:
    """Multivariate Student, with one factor. With `crash`, the third has rare falls of its own."""
    common = rng.standard_normal((count, 1))
    own = rng.standard_normal((count, len(loadings)))
    normal = loadings * common + np.sqrt(1 - loadings**2) * own
    drawn = normal * np.sqrt(5 / rng.chisquare(7, (count, 1)))
    if crash:
        drawn[:, 2] = 0.6 * drawn[:, 2] - 5.7 * ((rng.random(count) < 0.02) - 0.02)
    return drawn


def simulated_book(
    seed: int, days_since_change: int = 0, crash: bool = False, days: int = 2500
) -> tuple[pd.DataFrame, np.ndarray]:
    """Prices with GJR volatilities, and tomorrow's true contributions to ES by brute force.

    At the change, the correlation of D with A goes from -0.45 to 0.72.
    """
    rng = np.random.default_rng(seed)
    loadings = np.array([0.9, 0.8, 0.6, -0.5, 0.85])
    drawn = shocks(days, loadings, rng, crash)
    if days_since_change:
        loadings[3] = 0.8
        drawn[-days_since_change:] = shocks(days_since_change, loadings, rng, crash)
    usual = np.array([0.01, 0.012, 0.02, 0.01, 0.011]) ** 2
    variance = usual
    moves = np.empty_like(drawn)
    for day, shock in enumerate(drawn):
        moves[day] = np.sqrt(variance) * shock
        news = np.minimum(shock**2, 25)  # or a run of crashes could take a price below zero
        variance = 0.02 * usual + ((0.03 + 0.08 * (shock < 0)) * news + 0.91) * variance
    losses = -shocks(400_000, loadings, rng, crash) * np.sqrt(variance) * list(VALUES.values())
    total = losses.sum(axis=1)
    truth = losses[total > np.quantile(total, 1 - LEVEL)].mean(axis=0)
    dates = pd.bdate_range("2010-01-01", periods=days)
    return pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), dates, list(VALUES)), truth


def split(first_seed: str = "2000") -> None:
    cases = {
        "steady correlations": {},
        "20 days after a change": {"days_since_change": 20},
        "40 days after": {"days_since_change": 40},
        "60 days after": {"days_since_change": 60},
        "one position crashes": {"crash": True},
    }
    print("The worst position's error, as a share of the true total ES, over 20 books.")
    for name, case in cases.items():
        errors = []
        hedged = 0
        for seed in range(int(first_seed), int(first_seed) + 20):
            prices, truth = simulated_book(seed, **case)
            book = bm.Portfolio(prices, VALUES)
            fit = bm.MSGARCH(1).fit_ml(book.returns, starts=2, random_seed=1)
            parts = book.risk(fit, LEVEL)["expected_shortfall"].to_numpy()
            assert np.isclose(parts[:-1].sum(), parts[-1])
            hedged += parts[-2] < 0
            in_money = np.abs(parts[:-1] - truth).max() / truth.sum()
            in_shares = np.abs(parts[:-1] / parts[-1] - truth / truth.sum()).max()
            errors.append((in_money, in_shares))
        money, shares = np.transpose(errors)
        print(
            f"{name:24} median {np.median(money):.1%}, within 10% in {np.sum(money < 0.1)}; "
            f"of the shares alone {np.median(shares):.1%}, {np.sum(shares < 0.1)}; "
            f"hedge negative in {hedged}: {verdict(np.median(money) < 0.1)}",
            flush=True,
        )


def held(model: str = "auto") -> None:
    """Books of three assets with GJR volatilities, long and short, which are left untouched."""
    loadings, usual = np.array([0.9, 0.7, 0.5]), np.array([0.015, 0.02, 0.03]) ** 2
    errors = []
    either_way = bm.Priors("weak", gamma={"lower": -1})
    models = {"auto": bm.AutoGARCH(1), "gjr": bm.MSGARCH(1, priors=either_way)}

    def paths(variance: np.ndarray, days: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        logs = []
        for _ in range(days):
            shock = shocks(count, loadings, rng, False)
            logs.append(np.sqrt(variance) * shock)
            variance = 0.03 * usual + ((0.04 + 0.04 * (shock < 0)) * shock**2 + 0.91) * variance
        return np.cumsum(logs, axis=0), variance

    for seed in range(30):
        rng = np.random.default_rng(seed)
        logs, variance = paths(usual, 2500, 1)
        values = rng.uniform(0.3, 1, 3) * rng.permutation(
            [[1, 1, -1], [1, -1, -1], [-1] * 3][seed % 3]
        )
        book = bm.Portfolio(
            pd.DataFrame(np.exp(logs[:, 0]), columns=list("ABC")),
            dict(zip("ABC", values, strict=True)),
        )
        fit = models[model].fit(book.returns, random_seed=1, progressbar=False)
        losses = -np.expm1(paths(variance, 22, 100_000)[0]) @ values
        errors.append(
            {
                x: book.risk(fit, 0.01, x)["value_at_risk"].iloc[-1]
                / np.quantile(losses[x - 1], 0.99)
                - 1
                for x in (1, 10, 22)
            }
        )
    for days, error in pd.DataFrame(errors).items():
        size = error.abs().median()
        print(
            f"{days:2} days: median {error.median():+.1%}, size {size:.1%}, {verdict(size < 0.1)}"
        )


def wide() -> None:
    moves = 0.01 * np.random.default_rng(0).standard_t(6, (2500, 2000))
    days = pd.bdate_range("2010-01-01", periods=len(moves), name="date")
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days).add_prefix("P")
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(path := Path(folder, "prices.csv"), float_format="%.4f")
        values = pd.Series(1000, prices.columns, name="value").rename_axis("name")
        values.to_csv(positions := Path(folder, "book.csv"))
        print(f"{timed(bm.Portfolio, path, positions=positions)[1]:.1f} s")


def funds(path: str) -> None:
    prices = pd.read_csv(path, index_col=0, parse_dates=True)
    models = {"default": bm.MSGARCH(), "ewma": bm.EWMA(), "historical": bm.HistoricalSimulation()}
    options = {"sampler": "ml", "starts": 4, "random_seed": 1, "progressbar": False, "cores": 1}
    changes = {}
    for name, weights in BOOKS.items():
        returns = bm.Portfolio(prices, weights=weights).returns
        result = bm.backtest(models, returns, 3000, 0.01, refit=250, **options)
        forecasts = result.forecasts.isel(level=0)
        gaps = forecasts["returns"] - forecasts["value_at_risk"]
        losses = (gaps * (0.01 - (gaps < 0))).mean("time").to_series()
        changes[name] = losses["default"] / losses.drop("default") - 1
        breached = float(forecasts["violation"].sel(model="default").mean())
        print(f"{name:28}{changes[name].round(3).to_dict()}, breached {breached:.2%}", flush=True)
    mean = pd.DataFrame(changes).mean(axis=1)
    for rival, target in (("ewma", -0.08), ("historical", -0.2)):
        print(
            f"Quantile loss against {rival}: {mean[rival]:+.1%}, {verdict(mean[rival] <= target)}"
        )


def size() -> None:
    """In processor seconds, which a busy machine disturbs least."""
    import resource  # not on Windows, where the tests import this file

    rng = np.random.default_rng(0)
    market = bm.datasets.load("nasdaq").iloc[-2521:] / 100
    seconds = {}
    for count in (50, 500, 5000):
        moves = market.to_numpy()[:, None] + 0.01 * rng.standard_t(6, (len(market), count))
        prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), market.index).add_prefix("P")
        values = pd.Series(rng.normal(1000, 1500, count), prices.columns)
        start = time.process_time()
        book = bm.Portfolio(prices, values)
        seconds[count] = time.process_time() - start
        model = bm.MSGARCH()
        if count == 50:  # compiles
            fit = model.fit(book.returns, draws=50, tune=50, progressbar=False)
            fit.forecast()
        start = time.process_time()
        if count <= 500:
            fit = model.fit(book.returns, random_seed=1, progressbar=False)
            one_fit = time.process_time() - start
        else:
            fit = bm.MSGARCH(1).fit_ml(book.returns, starts=1)
        start = time.process_time()
        book.risk(fit)
        seconds[count] += time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{count:5} positions: book and split {seconds[count]:.2f} s, or "
            f"{seconds[count] / one_fit:.2f} fits of {one_fit:.1f} s; peak {peak:.2f} GB",
            flush=True,
        )
        if count == 500:
            print(f"Under two fits and 2 GB: {verdict(seconds[500] < 2 * one_fit and peak < 2)}")
    ratios = [seconds[10 * x] / seconds[x] for x in (50, 500)]
    print(f"Ten times the positions cost {ratios[0]:.1f} and then {ratios[1]:.1f} times as much.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    {"split": split, "funds": funds, "size": size, "held": held, "wide": wide}[sys.argv[1]](
        *sys.argv[2:]
    )
