"""Our estimates beside two sets of published ones. docs/validation.md names their sources.

    python benchmarks/published.py --dem2gbp dem2gbp.csv --smi smi.csv

Each file has a header, and percent returns in its last column, oldest first. Both series come with
R's MSGARCH, under those names. Either can be left out.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import by_label

DAYS = {"dem2gbp": 1974, "smi": 2500}

# Fiorentini, Calzolari and Panattoni (1996)
GARCH = bm.MSGARCH(1, "garch", "normal", mean="constant", init="presample")
GARCH_LOGLIK = -1106.60788104
GARCH_ESTIMATES = pd.DataFrame(
    {
        "mean": [-0.00619041, 0.0107613, 0.153134, 0.805974],
        "se": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
        "robust_se": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    },
    ["mu", "omega[0]", "alpha[0]", "beta[0]"],
)
GARCH_IN_FULL = [-0.0061904083799, 0.0107613978518, 0.15313406182, 0.80597367031]  # from TSP

# Ardia, Bluteau, Boudt, Catania and Trottier (2019)
SMI_MODEL = bm.MSGARCH(2, "gjr", "student", priors="msgarch", init="unconditional", shared=["nu"])
SMI_LOGLIK = -3350.8467
SMI_ESTIMATES = pd.DataFrame.from_dict(
    {
        "omega[0]": (0.2071, 0.0488, 0.2101, 0.0323),
        "alpha[0]": (0.0005, 0.0088, 0.0007, 0.0002),
        "gamma[0]": (0.2137, 0.0619, 0.2110, 0.0408),
        "beta[0]": (0.5264, 0.0995, 0.5216, 0.0526),
        "omega[1]": (0.0922, 0.0349, 0.1417, 0.0454),
        "alpha[1]": (0.0052, 0.0169, 0.0062, 0.0024),
        "gamma[1]": (0.1516, 0.0381, 0.1839, 0.0425),
        "beta[1]": (0.8716, 0.0354, 0.8316, 0.0359),
        "nu": (9.2468, 1.3292, 9.6161, 1.4718),
        "transition[0, 0]": (0.9977, 0.0014, 0.9971, 0.0013),
        "transition[1, 0]": (0.0027, 0.0017, 0.0045, 0.0017),
    },
    orient="index",
    columns=["estimate", "se", "mean", "sd"],
)
SMI_BACKTEST = pd.DataFrame(
    {"cc_p": [0.02092, 0.08402], "dq_p": [0.03478, 0.14137]}, ["one regime", "two regimes"]
)
DEM_MODEL = bm.MSGARCH(2, "garch", "normal", priors="msgarch", init="unconditional")
DEM_LOGLIK = -971.911
DEM_ESTIMATES = pd.DataFrame.from_dict(
    {
        "omega[0]": (0.0007, 0.0003),
        "alpha[0]": (0.0515, 0.0184),
        "beta[0]": (0.9178, 0.0061),
        "omega[1]": (0.2813, 0.1495),
        "alpha[1]": (0.4805, 0.4764),
        "beta[1]": (0.3996, 0.2202),
        "transition[0, 0]": (0.9109, 0.0680),
        "transition[1, 0]": (0.5947, 0.0369),
    },
    orient="index",
    columns=["mean", "se"],
)
DEM_RISK = pd.DataFrame(
    {
        "volatility": [0.4006, 0.4006],
        "value_at_risk": [-1.211, -0.5851],
        "expected_shortfall": [-1.549, -0.9403],
    },
    pd.Index([0.01, 0.05], name="level"),
)


def read(path: Path, series: str) -> np.ndarray:
    try:
        returns = pd.read_csv(path).iloc[:, -1].to_numpy(float)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{path} cannot be read as returns: {error}") from None
    if len(returns) != DAYS[series]:
        raise SystemExit(f"{path} has {len(returns)} returns, but {series} has {DAYS[series]}.")
    return returns


def show(title: str, published: pd.DataFrame, ours: pd.DataFrame, **more: pd.DataFrame) -> None:
    tables = {"published": published, "ours": ours.loc[published.index, published.columns]} | more
    table = pd.concat(tables, axis=1)
    print(f"\n{title}\n{table.to_string(float_format='{:.7g}'.format)}")


def maximum(model: bm.MSGARCH, returns: np.ndarray, published: float) -> bm.Fit:
    fit = model.fit_ml(returns)
    print(f"\n{model!r}\nLog-likelihood: published {published}, ours {fit.loglik:.8f}")
    return fit


def digits(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """How many agree: minus the logarithm of the relative error."""
    return (-np.log10((ours / theirs - 1).abs())).round(1)


def garch_benchmark(returns: np.ndarray) -> None:
    labels = GARCH_ESTIMATES.index
    ours = maximum(GARCH, returns, GARCH_LOGLIK).summary().loc[labels, GARCH_ESTIMATES.columns]
    show("Maximum likelihood", GARCH_ESTIMATES, ours, digits=digits(ours, GARCH_ESTIMATES))
    print("Digits against TSP's estimates:", digits(ours["mean"], GARCH_IN_FULL).tolist())
    default = replace(GARCH, init="sample").fit_ml(returns).summary().loc[labels, "mean"]
    print('The same with init="sample":', digits(default, GARCH_IN_FULL).tolist())


def exchange_rate_example(returns: np.ndarray) -> None:
    fit = maximum(DEM_MODEL, returns, DEM_LOGLIK)
    show("Maximum likelihood", DEM_ESTIMATES, fit.summary())
    forecast = fit.forecast(list(DEM_RISK.index)).sel(horizon=1)
    show("The next day", DEM_RISK, forecast[list(DEM_RISK)].to_dataframe())


def smi_estimates(returns: np.ndarray) -> None:
    fit = maximum(SMI_MODEL, returns, SMI_LOGLIK)
    ours = fit.summary().rename(columns={"mean": "estimate"})
    show("Maximum likelihood", SMI_ESTIMATES[["estimate", "se"]], ours)
    forecast = fit.forecast([0.01, 0.05]).sel(horizon=1)
    print(forecast[["value_at_risk", "expected_shortfall"]].to_dataframe())


def smi_posterior(returns: np.ndarray) -> None:
    fit = SMI_MODEL.fit(returns, draws=4000, random_seed=1, progressbar=False)
    draws = pd.DataFrame(by_label(fit.estimate.filter.draws))[SMI_ESTIMATES.index]
    # In a second mode the turbulent regime lasts a day, which widens some of the deviations.
    lasting = draws[draws["transition[1, 0]"] < 0.05]
    main_mode = pd.DataFrame({"mean": lasting.mean(), "sd": lasting.std()})
    show("Posterior", SMI_ESTIMATES[["mean", "sd"]], fit.summary(), main_mode=main_mode)
    print(f"The main mode has {len(lasting) / len(draws):.2%} of the draws.")


def dynamic_quantile_p(returns: np.ndarray, risk: np.ndarray, level: float) -> float:
    """As the article has it. Our own test lacks the squared return, and simulates its p-value."""
    lags = 4
    hits = (returns < risk) - level
    earlier = [np.roll(hits, lag) for lag in range(1, lags + 1)]
    design = np.column_stack([np.ones(len(hits)), risk, np.roll(returns, 1) ** 2, *earlier])[lags:]
    explained = design @ np.linalg.lstsq(design, hits[lags:])[0]
    return stats.chi2.sf(explained @ explained / (level * (1 - level)), design.shape[1])


def smi_backtest(returns: np.ndarray) -> None:
    level = 0.05
    days = 1000
    models = {"one regime": replace(SMI_MODEL, regimes=1, shared=()), "two regimes": SMI_MODEL}
    result = bm.backtest(
        models, returns, days, level, 100, "rolling", sampler="ml", random_seed=0, progressbar=False
    )
    ours = result.summary().reset_index().set_index("model")
    own_test = ours[["violations", "dq_p"]]
    risk = result.forecasts["value_at_risk"].squeeze()
    as_published = [
        dynamic_quantile_p(returns[-days:], risk.sel(model=name).to_numpy(), level)
        for name in ours.index
    ]
    show("Backtest of the 5% VaR", SMI_BACKTEST, ours.assign(dq_p=as_published), summary=own_test)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for series in DAYS:
        parser.add_argument(f"--{series}", type=Path, metavar="CSV")
    paths = vars(parser.parse_args())
    given = {series: read(path, series) for series, path in paths.items() if path}
    if not given:
        parser.error("give --dem2gbp, --smi or both")
    if "dem2gbp" in given:
        garch_benchmark(given["dem2gbp"])
        exchange_rate_example(given["dem2gbp"])
    if "smi" in given:
        smi_estimates(given["smi"])
        smi_posterior(given["smi"])
        smi_backtest(given["smi"])


if __name__ == "__main__":
    main()
