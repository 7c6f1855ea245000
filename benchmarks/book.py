"""A book's joint law: against the truth on simulated books, and its cost.

python benchmarks/book.py truth [FIRST_SEED]  # VaR and its parts, at 1, 10 and 20 days
python benchmarks/book.py split [FIRST_SEED]  # the parts of ES, when correlations change
python benchmarks/book.py speed FOLDER        # against multiarch, on the panel's stocks
python benchmarks/book.py size                # 200 and 2,000 positions
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, timed, verdict
from panel import bars_of, listing

import bayes_msgarch as bm

LEVEL = 0.025
VALUES = {"A": 400_000, "B": 300_000, "C": 200_000, "D": 250_000, "hedge": -200_000}
MODEL, QUIET = bm.AutoGARCH(regimes=1), {"random_seed": 1, "progressbar": False}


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
        "60 days after": {"days_since_change": 60},
        "one position crashes": {"crash": True},
    }
    print("The worst position's error, as a share of the true total ES, over 20 books.")
    for name, case in cases.items():
        errors = []
        for seed in range(int(first_seed), int(first_seed) + 20):
            prices, true = simulated_book(seed, **case)
            book = bm.Portfolio(prices, VALUES, as_given=True)
            parts = book.risk(book.fit(MODEL, **QUIET), LEVEL)["expected_shortfall"].to_numpy()
            errors.append(np.abs(parts[:-1] - true).max() / true.sum())
        print(f"{name:24} median {np.median(errors):.1%}", flush=True)


def known_book(
    seed: int, days: int = 2500
) -> tuple[pd.DataFrame, pd.Series, dict[int, np.ndarray]]:
    """Prices of five assets with GJR volatilities, values on both sides, and the true parts of VaR.

    The parts are those of the 1% VaR at 1, 10 and 20 days, with the positions left untouched.
    """
    rng = np.random.default_rng(seed)
    loadings, usual = rng.uniform(0.3, 0.9, 5), rng.uniform(0.01, 0.025, 5) ** 2

    def paths(variance: np.ndarray, days: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        logs = []
        for _ in range(days):
            shock = shocks(count, loadings, rng, False)
            logs.append(np.sqrt(variance) * shock)
            variance = 0.02 * usual + ((0.03 + 0.08 * (shock < 0)) * shock**2 + 0.91) * variance
        return np.cumsum(logs, axis=0), variance

    logs, variance = paths(usual, days, 1)
    values = rng.uniform(0.3, 1, 5) * np.where(np.arange(5) < [0, 2, 5][seed % 3], -1, 1)
    losses, parts = -np.expm1(paths(variance, 20, 200_000)[0]) * values, {}
    for horizon in (1, 10, 20):
        total = losses[horizon - 1].sum(axis=1)
        near = losses[horizon - 1, np.argsort(-total)[1600:2400]].mean(axis=0)
        parts[horizon] = near * np.quantile(total, 0.99) / near.sum()
    dates = pd.bdate_range("2010-01-01", periods=days)
    return (
        pd.DataFrame(np.exp(logs[:, 0]), dates, list("ABCDE")),
        pd.Series(values, list("ABCDE")),
        parts,
    )


def truth(first_seed: str = "1000") -> None:
    """On 30 books: a third long, a third long and short, and a third short."""
    models = {"AutoGARCH(1)": MODEL, "GJR": bm.MSGARCH(1, priors="weak")}
    rows = []
    for seed in range(int(first_seed), int(first_seed) + 30):
        prices, values, true = known_book(seed)
        book = bm.Portfolio(prices, values, as_given=True)
        for name, model in models.items():
            fit = book.fit(model, sampler="importance", **QUIET)
            for days, parts in true.items():
                table, total = book.risk(fit, 0.01, days), parts.sum()
                found = table["value_at_risk"].to_numpy()
                error, of_parts = found[-1] / total - 1, np.abs(found[:-1] - parts) / total
                ends = table.loc["total", ["value_at_risk_lower", "value_at_risk_upper"]]
                is_covered = ends.iloc[0] < total < ends.iloc[1]
                rows.append(
                    (name, days, error, abs(error), np.median(of_parts), of_parts.max(), is_covered)
                )
    names = ["model", "days", "bias", "error", "a part", "worst part", "within bounds"]
    cases = pd.DataFrame(rows, columns=names).groupby(names[:2])
    table = cases.median().assign(**{names[-1]: cases[names[-1]].mean()})
    print("Medians, in % of the true 1% VaR:", (100 * table).round(1), sep="\n")
    print(verdict((table["error"] < 0.07).all() and (table["a part"] < 0.05).all()))


def to_one_day(prices: object, values: dict[str, float]) -> tuple[bm.Portfolio, bm.BookFit]:
    book = bm.Portfolio(prices, values)
    book.risk(fit := book.fit(MODEL, **QUIET), 0.01)
    return book, fit


def speed(folder: str) -> None:
    """From 2,500 prices in memory to the one-day VaR, as the best of three runs."""
    import multiarch

    def peer(closes: pd.DataFrame) -> None:
        returns = 100 * np.log(closes).diff().dropna()
        fit = multiarch.DCC(returns, vol="gjr", dist="t").fit(se=None)
        fit.value_at_risk(np.full(returns.shape[1], 1 / returns.shape[1]), level=0.01)

    stocks = listing(Path(folder), "test").query("group == 'us_stocks'")["path"]
    bars = {name: bars_of(path).loc[:"2022"].iloc[-2500:] for name, path in stocks.items()}
    for count in (3, 25, 100):  # the first only compiles
        own = dict(list(bars.items())[:count])
        closes, values = (
            pd.DataFrame({x: y["close"] for x, y in own.items()}),
            dict.fromkeys(own, 1.0),
        )
        theirs = min(timed(peer, closes.dropna())[1] for _ in range(3))
        for name, prices in {"closes": closes, "bars": own}.items():
            runs = [timed(to_one_day, prices, values) for _ in range(3)]
            (book, fit), ours = min(runs, key=lambda x: x[1])
            whole = timed(book.fit, MODEL, **QUIET)[1]
            trade = timed(book.trade, fit, {next(iter(own)): 1.0}, 0.01)[1]
            if count > 3:
                print(
                    f"{count:3} positions, {name:6}: {ours:.2f} s, {ours / theirs:.2f} of DCC's "
                    f"{theirs:.2f} s, {verdict(ours < theirs / 2)}; a trade {trade / whole:.3f} of "
                    f"the fit, {verdict(trade < whole / 20)}",
                    flush=True,
                )


def size() -> None:
    import resource  # not on Windows, where the tests import this file

    rng = np.random.default_rng(0)
    market = bm.datasets.load("nasdaq").iloc[-2500:] / 100
    seconds = {}
    for count in (3, 200, 2000):
        moves = market.to_numpy()[:, None] + 0.01 * rng.standard_t(6, (len(market), count))
        prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), market.index).add_prefix("P")
        values = dict(zip(prices, rng.normal(1000, 1500, count), strict=True))
        (book, fit), one = timed(to_one_day, prices, values)
        seconds[count] = np.array([one, one + timed(book.risk, fit, 0.01, 10)[1]])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{count:5} positions: {seconds[count].round(1)} s to one and ten days, {peak:.2f} GB"
        )
    ratios = seconds[2000] / seconds[200]
    print(f"Ten times the positions cost {ratios.round(1)} times: {verdict(ratios.max() <= 12)}")
    print(f"Under 4 GB: {verdict(peak < 4)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    {"split": split, "truth": truth, "speed": speed, "size": size}[sys.argv[1]](*sys.argv[2:])
