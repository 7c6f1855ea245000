"""Books with options: their VaR on the S&P 500 and VIX, and their cost.

python benchmarks/options.py backtest FOLDER [FIRST LAST]  # years; by default from 2007
python benchmarks/options.py speed                         # 200 options on 100 series

FOLDER has indices/sp500.csv and implied/vix.csv, each with the columns date and close.
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, timed, verdict
from scipy.special import ndtr

import bayes_msgarch as bm

LEVEL, LIFE, WINDOW = 0.01, 30, 250
MODEL, QUIET = bm.AutoGARCH(regimes=1), {"random_seed": 1, "progressbar": False}
# How many of each are held. The options are at the money.
BOOKS = {
    "short straddle": {"call": -1, "put": -1},
    "covered call": {"stock": 1, "call": -1},
    "protective put": {"stock": 1, "put": 1},
}


def value(
    book: dict[str, int], spot: np.ndarray, volatility: np.ndarray, days: float
) -> np.ndarray:
    """For a strike of 1, by Black and Scholes. It shares no code with the package."""
    deviation = volatility * np.sqrt(days / 365)
    d1 = np.log(spot) / deviation + deviation / 2
    call = spot * ndtr(d1) - ndtr(d1 - deviation)
    prices = {"stock": spot, "call": call, "put": call - spot + 1}
    return sum(count * prices[kind] for kind, count in book.items())


def holdings(book: dict[str, int], closes: pd.Series) -> pd.DataFrame:
    """Each evening's, with the options struck afresh, on one unit of money's worth of the index."""
    rows = []
    for day, close in closes.items():
        for kind, count in book.items():
            row = {"date": day, "name": "SPX", "type": kind, "quantity": count / close}
            if kind != "stock":
                row |= {"name": f"The {kind}", "underlying": "SPX", "multiplier": 1}
                row |= {"strike": close, "expiry": day + pd.Timedelta(days=LIFE)}
                row["volatility"] = "VIX"
            rows.append(row)
    return pd.DataFrame(rows)


def historical(book: dict[str, int], prices: pd.DataFrame, count: int) -> tuple[np.ndarray, ...]:
    """The last days' profits, and their VaR by historical simulation with full revaluation."""
    spot, volatility = (prices / prices.shift()).to_numpy().T
    passed = np.r_[0, np.diff(prices.index) / pd.Timedelta(days=1)]
    profits, risks = [], []
    for day in range(len(prices) - count, len(prices)):
        level, days = prices["VIX"].iloc[day - 1] / 100, slice(day - WINDOW, day + 1)
        later = value(book, spot[days], level * volatility[days], LIFE - passed[day])
        each = later - value(book, np.array(1.0), level, LIFE)
        profits.append(each[-1])
        risks.append(np.quantile(each[:-1], LEVEL))
    return np.array(profits), np.array(risks)


def quantile_loss(profits: np.ndarray, risk: np.ndarray) -> float:
    return float(np.mean((LEVEL - (profits < risk)) * (profits - risk)))


def backtest(folder: str, first: str = "2007", last: str = "2100") -> None:
    files = {"SPX": "indices/sp500.csv", "VIX": "implied/vix.csv"}
    closes = {
        name: pd.read_csv(Path(folder, x), index_col=0, parse_dates=True)["close"]
        for name, x in files.items()
    }
    prices = pd.DataFrame(closes).dropna().loc[:last]
    count = len(prices.loc[first:])
    print(f"{count:,} days to {prices.index[-1]:%Y-%m-%d}")
    for name, book in BOOKS.items():
        held = holdings(book, prices["SPX"].iloc[-count - 1 :])
        portfolio = bm.Portfolio(prices, positions=held, columns={"date": "date"})
        forecasts = portfolio.backtest(MODEL, count, levels=LEVEL, **QUIET).forecasts.squeeze()
        base = portfolio.book.base / portfolio.book.today.gross * len(book)
        own, risk = (
            base * np.expm1(forecasts[x].to_numpy() / 100) for x in ("returns", "value_at_risk")
        )
        profits, theirs = historical(book, prices, count)
        np.testing.assert_allclose(own, profits, atol=1e-7)
        broken = np.mean(profits < risk)
        gain = 1 - quantile_loss(profits, risk) / quantile_loss(profits, theirs)
        print(
            f"{name:15}: broken on {broken:.2%} of days, {verdict(0.005 <= broken <= 0.018)}; "
            f"historical simulation on {np.mean(profits < theirs):.2%}; the loss is {gain:.1%} "
            f"lower, {verdict(gain >= 0.12)}",
            flush=True,
        )


def speed() -> None:
    """The time of the ten-day split, from a fit that has simulated nothing yet."""
    rng = np.random.default_rng(0)
    market = bm.datasets.load("nasdaq").iloc[-2500:] / 100
    moves = market.to_numpy()[:, None] + 0.01 * rng.standard_t(6, (len(market), 100))
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), market.index).add_prefix("P")
    stocks = pd.DataFrame({"name": prices.columns, "type": "stock", "quantity": 100.0})
    names = np.repeat(prices.columns, 2)
    options = pd.DataFrame(
        {
            "name": names,
            "type": ["call", "put"] * 100,
            "quantity": rng.choice([-2.0, -1.0, 1.0], 200),
            "multiplier": 100,
            "strike": prices.iloc[-1][names].to_numpy() * rng.uniform(0.9, 1.1, 200),
            "expiry": prices.index[-1] + pd.to_timedelta(rng.integers(3, 180, 200), "D"),
            "volatility": 0.3,
        }
    )
    books = [
        bm.Portfolio(prices, positions=x)
        for x in (stocks, pd.concat([stocks, options], ignore_index=True))
    ]
    seconds = np.zeros((4, 2))
    for run in range(len(seconds)):  # the first compiles
        for column, book in enumerate(books):
            seconds[run, column] = timed(book.risk, book.fit(MODEL, **QUIET), 0.01, 10)[1]
    plain, with_options = seconds[1:].min(axis=0)
    print(
        f"Ten days take {plain:.2f} s, and {with_options:.2f} s with 200 options: "
        f"{with_options / plain:.2f} times as long, {verdict(with_options <= 1.5 * plain)}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    {"backtest": backtest, "speed": speed}[sys.argv[1]](*sys.argv[2:])
