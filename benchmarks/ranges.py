"""VaR and ES of 12 indices with their ranges, against arch's AR(1)-GJR with skewed Student errors.

    python benchmarks/ranges.py DATA choosing --models ml-fall-rise ranges --against ml-gjr
    python benchmarks/ranges.py DATA testing --models ranges realised

DATA holds ohlc/sp500.csv (date, open, high, low, close), realised/sp500.csv (date, rv5) and so on.
Each backtest's daily forecasts are kept in --output, and a later run reads them from there.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.backtesting.statistics.long_run import SPAN, mean_test

INDICES = (
    *("sp500", "ftse100", "dax", "cac40", "smi", "eurostoxx50"),
    *("tsx", "nikkei225", "kospi", "hangseng", "sensex", "shanghai"),
)
LEVELS = (0.01, 0.05)
PATHS = 2000
ARCH_REFIT = 20
SAMPLING = {"draws": 250, "tune": 150, "max_draws": 4000}
MAXIMUM = {"sampler": "ml", "refit": 250}


class Period(NamedTuple):
    start: str
    end: str | None
    first_test_day: str | None = None  # by default, the last 1,000 days are forecast


PERIODS = {
    "choosing": Period("2002-06-01", "2016-05-31"),
    "testing": Period("2006-01-01", "2020-07-31"),
    "later": Period("2010-08-01", None, "2021-03-01"),
}


def one_regime(variance: str, *regressors: str, priors: Any = "ardia") -> bm.MSGARCH:
    return bm.MSGARCH(
        1, variance, "skew_student", mean="ar1", priors=priors, variance_regressors=regressors
    )


LASTING = replace(
    one_regime("tgarch", "fall", "parkinson"), regimes=2, switching="level", priors="persistent"
)
MODELS: dict[str, tuple[bm.MSGARCH, dict[str, Any]]] = {
    "ml-gjr": (one_regime("gjr"), MAXIMUM),
    "ml-gjr-squares": (one_regime("gjr", "fall_squared", "rise_squared"), MAXIMUM),
    "ml-true_range": (one_regime("tgarch", "true_range"), MAXIMUM),
    "ml-fall-rise": (one_regime("tgarch", "fall", "rise"), MAXIMUM),
    "ml-fall-parkinson": (one_regime("tgarch", "fall", "parkinson"), MAXIMUM),
    "ml-fall-realised": (one_regime("tgarch", "fall", "realised"), MAXIMUM),
    "ml-fall-rise-realised": (one_regime("tgarch", "fall", "rise", "realised"), MAXIMUM),
    "ml-fall-parkinson-realised": (one_regime("tgarch", "fall", "parkinson", "realised"), MAXIMUM),
    "ml-default": (bm.MSGARCH(), MAXIMUM | {"starts": 8}),
    "ml-lasting": (LASTING, MAXIMUM | {"starts": 8}),
    "ardia-prior": (one_regime("tgarch", "fall", "parkinson"), SAMPLING),
    "ranges": (one_regime("tgarch", "fall", "parkinson", priors="weak"), SAMPLING),
    "realised": (one_regime("tgarch", "fall", "parkinson", "realised", priors="weak"), SAMPLING),
    "default": (bm.MSGARCH(), SAMPLING),
    "lasting": (LASTING, SAMPLING),
}


def read(folder: Path, name: str, period: Period) -> tuple[pd.Series, pd.DataFrame]:
    bars = pd.read_csv(folder / "ohlc" / f"{name}.csv", index_col=0, parse_dates=True)
    returns = bm.log_returns(bars["close"])[period.start : period.end]
    measures = bm.range_measures(bars, quiet=True)
    measures = measures.join(measures[["fall", "rise"]].pow(2).add_suffix("_squared"))
    variance = pd.read_csv(folder / "realised" / f"{name}.csv", index_col=0, parse_dates=True)
    measures["realised"] = 100 * np.sqrt(variance["rv5"]).reindex(measures.index).ffill()
    return returns, measures


def ours(
    model: str, returns: pd.Series, measures: pd.DataFrame, days: int, horizon: int
) -> pd.DataFrame:
    chosen, options = MODELS[model]
    result = bm.backtest(
        chosen,
        returns,
        days,
        LEVELS,
        window="rolling",
        horizon=horizon,
        exogenous=measures if chosen.variance_regressors else None,
        random_seed=1,
        progressbar=False,
        cores=1,
        **options,
        **({"paths": PATHS} if horizon > 1 else {}),
    )
    names = ["returns", "value_at_risk", "expected_shortfall", "converged", "refitted"]
    found = result.forecasts.isel(model=0, drop=True)[names]
    return found.to_dataframe(["time", "level"]).dropna().reset_index()


def reference(returns: pd.Series, days: int, horizon: int) -> pd.DataFrame:
    """Beyond a day by simulation, with arch's own forecasts."""
    from arch import arch_model
    from arch.univariate import SkewStudent

    window = len(returns) - days
    totals = returns.rolling(horizon).sum()
    rows = []
    start = None
    for day in range(window, len(returns) - horizon + 1, ARCH_REFIT):
        known = returns.iloc[day - window : day + ARCH_REFIT - 1]
        model = arch_model(known, mean="AR", lags=1, o=1, rescale=False)
        model.distribution = law = SkewStudent(seed=day)
        fit = model.fit(last_obs=window, disp="off", starting_values=start, show_warning=False)
        start = fit.params.to_numpy() if fit.convergence_flag == 0 else None
        shape = fit.params.to_numpy()[-2:]
        if horizon == 1:
            ahead = fit.forecast(start=window - 1)
            mean = ahead.mean.to_numpy()
            scale = np.sqrt(ahead.variance.to_numpy())
            quantiles = law.ppf(np.array(LEVELS), shape)
            tails = [law.partial_moment(1, z, shape) for z in quantiles] / np.array(LEVELS)
            risk = mean + scale * quantiles
            shortfall = mean + scale * tails
        else:
            ahead = fit.forecast(
                horizon=horizon, start=window - 1, method="simulation", simulations=PATHS
            )
            sums = np.sort(ahead.simulations.values.sum(axis=2), axis=1)
            risk = np.quantile(sums, LEVELS, axis=1).T
            shortfall = np.transpose([sums[:, : round(x * PATHS)].mean(axis=1) for x in LEVELS])
        for n, last in enumerate(range(day + horizon - 1, len(returns))[:ARCH_REFIT]):
            for column, level in enumerate(LEVELS):
                forecast = (risk[n, column], shortfall[n, column])
                state = (fit.convergence_flag == 0, n == 0)
                rows.append((returns.index[last], level, totals.iloc[last], *forecast, *state))
    names = ["returns", "value_at_risk", "expected_shortfall", "converged", "refitted"]
    return pd.DataFrame(rows, columns=["time", "level", *names])


def forecasts(arguments: argparse.Namespace, model: str, index: str) -> pd.DataFrame:
    path = arguments.output / f"{arguments.period}-{arguments.horizon}-{model}-{index}.csv"
    if not path.exists():
        period = PERIODS[arguments.period]
        returns, measures = read(arguments.data, index, period)
        days = len(returns[period.first_test_day :]) if period.first_test_day else 1000
        start = time.process_time()
        found = (
            reference(returns, days, arguments.horizon)
            if model == "arch"
            else ours(model, returns, measures, days, arguments.horizon)
        )
        found.to_csv(path, index=False)
        print(f"{path.stem}: {time.process_time() - start:.0f} s", flush=True)
    return pd.read_csv(path, parse_dates=["time"]).assign(series=index)


def with_losses(table: pd.DataFrame) -> pd.DataFrame:
    """The quantile loss, and Fissler and Ziegel's of VaR and ES together."""
    risk = table["value_at_risk"]
    shortfall = table["expected_shortfall"]
    excess = table["returns"] - risk
    hit = excess < 0
    joint = (hit * excess / table["level"] + risk) / shortfall + np.log(-shortfall) - 1
    scored = table.assign(hit=hit, quantile=(table["level"] - hit) * excess, joint=joint)
    return scored.set_index(["level", "series", "time"]).sort_index()


def pooled_p(gaps: pd.Series, horizon: int) -> float:
    """The indices' gaps are summed by date, so that a day which they share counts once."""
    return mean_test(gaps.groupby("time").sum().to_numpy(), max(SPAN, 3 * horizon))[1]


def failed_cells(table: pd.DataFrame, level: float) -> int:
    """Those in which Kupiec's test or conditional coverage rejects at 5%."""
    tests = (
        bm.evaluate(x["returns"].to_numpy(), x["value_at_risk"].to_numpy(), level)
        for _, x in table.groupby("series")
    )
    return sum(x[["uc_p", "cc_p"]].to_numpy().min() < 0.05 for x in tests)


def judged(table: pd.DataFrame, rival: pd.DataFrame, level: float, horizon: int) -> dict[str, Any]:
    gaps = table[["quantile", "joint"]] - rival[["quantile", "joint"]]
    assert gaps.notna().all(axis=None), "both must forecast the same days"
    loss, rival_loss = (x["quantile"].groupby("series").mean() for x in (table, rival))
    return {
        "loss": loss.mean(),
        "change %": 100 * (loss.mean() / rival_loss.mean() - 1),
        "lower on": (loss < rival_loss).sum(),
        "p": pooled_p(gaps["quantile"], horizon),
        "ES loss change": gaps["joint"].groupby("series").mean().mean(),
        "ES lower on": (gaps["joint"].groupby("series").mean() < 0).sum(),
        "ES p": pooled_p(gaps["joint"], horizon),
        "breached %": 100 * table["hit"].mean(),
        "failed cells": failed_cells(table, level) if horizon == 1 else np.nan,
        "fits": table["refitted"].sum(),
        "not converged": (table["refitted"] & ~table["converged"]).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("period", choices=PERIODS)
    parser.add_argument("--models", nargs="*", choices=MODELS, default=["ranges"])
    parser.add_argument("--against", choices=["arch", *MODELS], default="arch")
    parser.add_argument("--horizon", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("results/ranges"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # the table counts the fits that did not converge
    tables = {
        model: with_losses(pd.concat(forecasts(arguments, model, x) for x in INDICES))
        for model in dict.fromkeys([*arguments.models, arguments.against])
    }
    rival = tables[arguments.against]
    rows = {
        (level, model): judged(table.loc[level], rival.loc[level], level, arguments.horizon)
        for level in LEVELS
        for model, table in tables.items()
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
