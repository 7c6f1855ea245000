"""The joint law against `arch`, DCC, EWMA and historical simulation, on the books of books.csv.

Weights are held constant, and all models are refitted every 250 days. The rivals see the days from
2008, and ours from September 2012, when the calendar of earnings begins, or else from --start.
Ten-day VaR is forecast on every tenth day. It needs the extra `benchmarks`, and 20 minutes on two
cores. With --learn, the books are drawn from the learning stocks, and tested on 2015 and 2016.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from panel import bars_of, listing, make_parser, resumably
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.backtesting.plan import Plan
from bayes_msgarch.book.rolling import book_mornings
from bayes_msgarch.book.series import Beside
from bayes_msgarch.inference.options import Options

LEVELS, REFIT, LONG, PATHS = np.array([0.01, 0.05]), 250, 10, 4000
MODEL = bm.AutoGARCH(regimes=1)
FUNDS = ["TLT", "LQD", "HYG", "TIP", "DBC", "GSG", "GSPC", "RUT"]
Figures = dict[tuple[str, int], np.ndarray]  # by model and horizon: VaR by morning and level


def learning_books(folder: Path) -> pd.DataFrame:
    table = listing(folder, "learn")
    stocks = [x for x, path in table["path"].items() if bars_of(path).index[0].year < 2008]
    rng, rows = np.random.default_rng(1), []
    for book in range(1, 7):
        mixed = np.r_[np.full(6, 0.04), rng.dirichlet(np.ones(6)) * 0.7, rng.normal(0, 0.12, 2)]
        kinds = {
            "long 5": np.ones(5),
            "long 25": rng.dirichlet(np.ones(25)),
            "long/short 20": np.repeat([1.0, -1.0], 10),
            "short 10": -np.ones(10),
            "mixed": mixed,
        }
        for kind, weights in kinds.items():
            names = list(rng.choice(stocks, len(weights), replace=False))
            names = names[:6] + FUNDS if kind == "mixed" else names
            shares = weights / np.abs(weights).sum()
            rows += [(kind, book, *x) for x in zip(names, shares, strict=True)]
    return pd.DataFrame(rows, columns=["kind", "book", "name", "weight"])


def ours(book: bm.Portfolio, events: pd.DataFrame, days: int, horizons: list[int]) -> Figures:
    models = {"joint": MODEL, "ewma": bm.EWMA(), "historical": bm.HistoricalSimulation()}
    quiet = {"random_seed": 1, "progressbar": False, "cores": 1}
    result = book.backtest(models, days, levels=LEVELS, refit=REFIT, events=events, **quiet)
    risk = result.forecasts["value_at_risk"]
    figures = {(x, 1): risk.sel(model=x).to_numpy() for x in models}
    if LONG in horizons:  # a backtest would simulate every morning
        series = book.series(Beside(events))
        plan = Plan.check(len(series.days), test_size=days, refit=REFIT, horizon=LONG)
        found = []
        for morning in list(book_mornings(MODEL, series, plan, Options.check(**quiet)))[::LONG]:
            weights = book.values.reindex(morning.names, fill_value=0).to_numpy()
            returns = morning.scenarios(LONG, PATHS, 1).returns
            profits = np.tensordot(weights, np.expm1(returns / 100), 1)
            found.append(np.quantile(100 * np.log1p(profits).sum(axis=0), LEVELS))
        figures["joint", LONG] = np.array(found)
        for name in ("ewma", "historical"):
            figures[name, LONG] = np.sqrt(LONG) * figures[name, 1][::LONG]
    return figures


def gjr(returns: np.ndarray, days: int) -> Figures:
    from arch import arch_model

    rng, one, ten = np.random.default_rng(1), [], []
    for first in range(len(returns) - days, len(returns), REFIT):
        scale, sample = returns[:first].std(), returns[: first + REFIT]
        model = arch_model(sample / scale, o=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=first, disp="off", show_warning=False)
        mu, omega, alpha, gamma, beta, *shape = fit.params
        variances = fit.forecast(start=first - 1).variance.to_numpy()[: len(sample) - first]
        one.append(scale * (mu + variances**0.5 * model.distribution.ppf(LEVELS, shape)))
        shocks = model.distribution.ppf(rng.random(20_000), shape)
        variance, totals = variances[::LONG], 0.0
        for _ in range(LONG):
            residual = variance**0.5 * rng.choice(shocks, (len(variance), PATHS))
            variance = omega + (alpha + gamma * (residual < 0)) * residual**2 + beta * variance
            totals += scale * (mu + residual)
        ten.append(np.quantile(totals, LEVELS, axis=1).T)
    return {("arch", 1): np.vstack(one), ("arch", LONG): np.vstack(ten)}


def dcc(moves: np.ndarray, weights: np.ndarray, days: int) -> Figures:
    """From percent simple returns. Ten days are Student, with the sum of their covariances."""
    import multiarch

    one, ten = [], []
    for first in range(len(moves) - days, len(moves), REFIT):
        fit = multiarch.DCC(moves[:first], vol="gjr", dist="t").fit(se=None)
        quantiles = stats.t.ppf(LEVELS, fit.nu) * np.sqrt(1 - 2 / fit.nu)
        later = fit.apply(moves[: first + REFIT], sigma2_0=fit.sigma2[0])
        variances = np.asarray(later.conditional_covariance)[first:] @ weights @ weights
        means = np.asarray(later.conditional_mean)[first:] @ weights
        one.append(means[:, None] + np.outer(variances**0.5, quantiles))
        for day in range(first, first + len(means), LONG):
            ahead = fit.apply(moves[day - 2 * REFIT : day]).forecast(LONG)
            variance = np.sum(np.asarray(ahead["covariance"]) @ weights @ weights)
            ten.append(LONG * means[0] + variance**0.5 * quantiles)
    logs = (100 * np.log1p(np.vstack(x) / 100) for x in (one, ten))
    return dict(zip([("dcc", 1), ("dcc", LONG)], logs, strict=True))


def score(
    paths: pd.Series, weights: pd.Series, events: pd.DataFrame, span: tuple[str, ...], quick: bool
) -> pd.DataFrame:
    bars = {name: bars_of(path).loc["2008" : span[2]] for name, path in paths.items()}
    last = min(x.index[-1] for x in bars.values())
    bars = {name: x.loc[:last] for name, x in bars.items()}
    book = bm.Portfolio(bars, weights=weights, as_given=True)
    returns = book.returns.to_numpy()
    days = min(len(book.returns[span[1] :]), len(returns) - 2 * REFIT)
    own = bm.Portfolio(bars, weights=weights, start=span[0], as_given=True)
    figures = ours(own, events, days, [1] if quick else [1, LONG]) | gjr(returns, days)
    if not quick:
        moves = 100 * book.book.moves.dropna().to_numpy()
        figures |= dcc(moves, book.values.to_numpy(), days)
    outcomes = {1: returns[-days:], LONG: returns[-days:][: days // LONG * LONG]}
    rows = []
    for (model, horizon), risk in figures.items():
        gaps = outcomes[horizon].reshape(-1, horizon).sum(axis=1)[:, None]
        gaps = gaps - risk[: len(gaps)]
        for level, gap in zip(LEVELS, gaps.T, strict=True):
            loss = np.mean(gap * (level - (gap < 0)))
            rows.append((model, horizon, level, loss, 100 * np.mean(gap < 0)))
    return pd.DataFrame(rows, columns=["model", "horizon", "level", "loss", "broken %"])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--learn", action="store_true", help="books of the learning stocks")
    parser.add_argument("--quick", action="store_true", help="one day, and no DCC")
    parser.add_argument("--start", default="2012-09", help="of the days that ours sees")
    given = parser.parse_args()
    folder = given.folder
    books = learning_books(folder) if given.learn else pd.read_csv(folder / "books.csv")
    books = books[books["book"] <= (given.most or np.inf)]
    paths, events = listing(folder)["path"], bm.read_events(folder / "earnings.csv")
    span = (given.start, "2015", "2016") if given.learn else (given.start, "2017", None)
    jobs = {
        f"{kind.replace('/', '-')} {number}": (
            paths[x["name"]],
            x.set_index("name")["weight"],
            events[events["name"].isin(x["name"])],
            span,
            given.quick,
        )
        for (kind, number), x in books.groupby(["kind", "book"])
    }
    place = given.output / f"books_{given.start}{'_learn' * given.learn}{'_quick' * given.quick}"
    table = pd.concat(resumably(score, jobs, place, given.workers), names=["book"]).reset_index(0)
    table["kind"] = table["book"].str.rsplit(n=1).str[0]
    table = table.set_index(["book", "horizon", "level"])
    table["loss %"] = 100 * (
        table["loss"] / table[table["model"] == "arch"]["loss"].reindex(table.index) - 1
    )
    for name in ("loss %", "broken %"):
        shown = table.pivot_table(name, ["horizon", "model", "level"], "kind")
        print(name, shown.assign(mean=shown.mean(axis=1)).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
