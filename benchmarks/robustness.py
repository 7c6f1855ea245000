"""Does the default fit converge, and do seeds agree? On the last days of every file in a folder."""

from __future__ import annotations

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, value_at_risk_with_error, verdict
from scipy import stats

import bayes_msgarch as bm

WINDOWS = (500, 1500, 3000)
MODELS = {
    "default": bm.MSGARCH(),
    "three": bm.MSGARCH(3),
    "stable": bm.MSGARCH(distribution="stable"),
}


def run(model: bm.MSGARCH, returns: pd.Series, seed: int) -> dict[str, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(returns, cores=1, random_seed=seed, progressbar=False)
    risk, error = value_at_risk_with_error(fit, 0.01)
    return {
        "converged": fit.converged,
        "warned": any(x.category is bm.ConvergenceWarning for x in caught),
        "draws": fit.idata["posterior"].sizes["draw"],
        "r_hat": fit.idata["posterior"].attrs["max_r_hat"],
        "risk": risk,
        "error": error,
    }


def disagreement(runs: pd.DataFrame) -> float:
    """Chi-squared, with one degree of freedom less than there are seeds, if they agree."""
    mean = np.average(runs["risk"], weights=runs["error"] ** -2)
    return float(np.square((runs["risk"] - mean) / runs["error"]).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", choices=MODELS, default="default")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--windows", type=int, nargs="+", default=WINDOWS)
    given = parser.parse_args()
    series = {path.stem: bm.read_returns(path) for path in sorted(given.folder.glob("*.csv"))}
    cases = list(itertools.product(series, given.windows, range(1, 1 + given.seeds)))
    data, rows = [series[name][-days:] for name, days, _ in cases], []
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(run, MODELS[given.model]), data, [x[2] for x in cases])
        for case, row in zip(cases, found, strict=True):
            print(*case, *(f"{name}={x:.5g}" for name, x in row.items()), flush=True)
            rows.append(row)
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(cases, names=["series", "days", "seed"]))
    converged = table["converged"]
    print(machine(), converged.groupby("days").agg(["sum", "size"]), sep="\n")
    print(f"Converged: {converged.mean():.1%}, {verdict(converged.mean() >= 0.95)}")
    print(f"Warned of exactly the others: {verdict((table['warned'] != converged).all())}")
    print(f"Draws a chain: {table['draws'].value_counts().sort_index().to_dict()}")
    if given.seeds > 1:
        groups = table.groupby(["series", "days"])
        each, spread = groups.apply(disagreement), groups["risk"].std() / -groups["risk"].mean()
        print(
            f"1% VaR over seeds: {np.sqrt(each.mean() / (given.seeds - 1)):.2f} times the Monte "
            f"Carlo error; least p = {stats.chi2.sf(each.max(), given.seeds - 1):.4f} of "
            f"{len(each)}; relative sd: median {spread.median():.2%}, most {spread.max():.2%}"
        )


if __name__ == "__main__":
    main()
