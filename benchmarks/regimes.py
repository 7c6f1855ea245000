"""Do the spells mark crises and calm years, and what do they cost as a forecast?

Give it a folder of CSV files of daily closes, one for each index. Each is fitted on 2003 to 2014,
and so is one-regime GJR. Both are carried through 2015 to 2022 in the same way: the posterior
draws are held fixed, and only their filters see the later returns. Returns of exactly zero are
dropped as filled holidays.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd
from common import machine, verdict
from scipy import special

import bayes_msgarch as bm

COMMON = {"variance": "gjr", "distribution": "skew_student", "mean": "constant"}
SAMPLING = {"random_seed": 1, "progressbar": False, "max_draws": 16_000}
SPELLS = {
    "October 2008": slice("2008-10-01", "2008-10-31"),
    "spring 2020": slice("2020-03-16", "2020-04-15"),
    "2017": slice("2017-01-01", "2017-12-31"),
}
LEVELS = (0.01, 0.05)
HORIZONS = (1, 10, 22)


def rivals(priors: str) -> dict[str, bm.MSGARCH]:
    return {
        "level": bm.MSGARCH(2, switching="level", priors=priors, **COMMON),
        "gjr": bm.MSGARCH(1, priors="weak", **COMMON),
    }


def read_returns(path: Path) -> pd.Series:
    closes = pd.read_csv(path, index_col="date", parse_dates=True)["close"]
    returns = bm.log_returns(closes["2002-12-01":"2022-12-31"])["2003":]
    return returns[returns != 0]


def carried_forward(fit: bm.Fit, later: pd.Series) -> pd.DataFrame:
    """Each later day's log score, and filtered probability of the last regime, over the draws."""
    blocks = fit.estimate.filter.out_of_sample(later.to_numpy(), None, "log_likelihood", "filtered")
    scores = []
    chances = []
    for _, block in blocks:
        scores.extend(
            special.logsumexp(block["log_likelihood"], axis=0, b=1 / fit.estimate.filter.count)
        )
        chances.extend(block["filtered"][..., -1].mean(axis=0))
    return pd.DataFrame({"log_score": scores, "turbulent": chances}, later.index)


def measure(models: dict, returns: pd.Series, sampling: dict) -> dict[str, float]:
    fits = {name: model.fit(returns[:"2014"], **sampling) for name, model in models.items()}
    later = {name: carried_forward(fit, returns["2015":]) for name, fit in fits.items()}
    earlier = fits["level"].regime_probabilities("filtered")[1]
    chance = pd.concat([earlier, later["level"]["turbulent"]])
    changes = (chance > 0.5).astype(int).diff().abs()
    return {name: chance[days].mean() for name, days in SPELLS.items()} | {
        "changes a year": changes.sum() / 20,
        "changes since 2015": changes["2015":].sum() / 8,
        "log score gain": later["level"]["log_score"].sum() - later["gjr"]["log_score"].sum(),
        "draws": fits["level"].estimate.filter.count,
        "converged": all(fit.converged for fit in fits.values()),
    }


def quantile_losses(models: dict, returns: pd.Series, paths: int, sampling: dict) -> pd.Series:
    """With the same seed, the backtest makes the same fits."""
    days = len(returns["2015":])
    test = bm.backtest(
        models, returns, days, LEVELS, refit=None, horizon=HORIZONS, paths=paths, **sampling
    )
    return test.summary()["quantile_loss"]


def compare_losses(models: dict, series: dict, paths: int, sampling: dict) -> None:
    losses = {}
    for name, returns in series.items():
        losses[name] = quantile_losses(models, returns, paths, sampling)
        print(name, losses[name].round(5).tolist(), flush=True)
    loss = pd.concat(losses, names=["index"]).unstack("model")
    loss["share where level is lower"] = loss["level"] < loss["gjr"]
    means = loss.groupby(level=["horizon", "level"]).mean()
    print(f"Mean quantile loss:\n{means.round(5).to_string()}")


def report(table: pd.DataFrame) -> None:
    counts = {
        "Above 0.8 in October 2008": ((table["October 2008"] > 0.8).sum(), 13),
        "Above 0.8 from 16 March to 15 April 2020": ((table["spring 2020"] > 0.8).sum(), 12),
        "Below 0.2 in 2017": ((table["2017"] < 0.2).sum(), 13),
        "Converged": (table["converged"].sum(), 13),
    }
    for name, (count, least) in counts.items():
        print(f"{name}: {count} of {len(table)}, {verdict(count / len(table) >= least / 13)}")
    changes = table["changes a year"].mean()
    print(f"Changes of the likeliest regime: {changes:.2f} a year, {verdict(changes <= 5)}")
    gain = table["log score gain"]
    print(
        f"Log score over 2015 to 2022, less GJR's: {gain.mean():+.1f} (standard error over the "
        f"indices {gain.sem():.1f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--losses", action="store_true", help="measure the quantile losses instead")
    parser.add_argument("--priors", choices=("spells", "persistent"), default="spells")
    parser.add_argument("--paths", type=int, default=2000)
    parser.add_argument("--sampler", choices=("nuts", "ram"), default="nuts")
    parser.add_argument("--draws", type=int, help="of each chain, to begin with")
    parser.add_argument("--tune", type=int)
    arguments = parser.parse_args()
    sampling = SAMPLING | {x: getattr(arguments, x) for x in ("sampler", "draws", "tune")}
    series = {path.stem: read_returns(path) for path in sorted(arguments.folder.glob("*.csv"))}
    if not series:
        parser.error(f"{arguments.folder} holds no CSV files.")
    models = rivals(arguments.priors)
    print(machine())
    if arguments.losses:
        compare_losses(models, series, arguments.paths, sampling)
        return
    figures = {}
    for name, returns in series.items():
        figures[name] = measure(models, returns, sampling)
        print(name, pd.Series(figures[name], dtype=float).round(3).tolist(), flush=True)
    table = pd.DataFrame.from_dict(figures, orient="index")
    print(table.round(3).to_string())
    report(table)


if __name__ == "__main__":
    main()
