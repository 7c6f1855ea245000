"""Is any default forecast far from the one-regime model's without a warning? And how often do sound
data get a warning?

On the last 250, 500 and 2,500 days of each file in a folder, and of the 20 stocks that skfolio
ships. About a quarter of an hour on two cores.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from common import machine
from skfolio.datasets import load_sp500_dataset

import bayes_msgarch as bm

WINDOWS, HORIZONS, FAR = (250, 500, 2500), (1, 10), 1.5
MEASURES = ["value_at_risk", "expected_shortfall"]


def compare(returns: pd.Series) -> dict[str, float]:
    """The largest ratio over VaR and ES, at 1% and 5%."""
    with warnings.catch_warnings(record=True, action="always") as said:
        bm.describe(returns)
    row = {"data warning": any(x.category is bm.DataWarning for x in said)}
    returns = bm.as_given(returns)
    with warnings.catch_warnings(action="ignore"):
        fits = [
            bm.MSGARCH(k).fit(returns, cores=1, random_seed=1, progressbar=False) for k in (2, 1)
        ]
        for days in HORIZONS:
            default, one = (fit.forecast(horizon=days) for fit in fits)
            row[f"ratio {days}"] = float((default[MEASURES] / one[MEASURES]).to_dataarray().max())
            row[f"warned {days}"] = bool(default.attrs["warnings"])
    return row | {"converged": fits[0].converged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--end", help="the last day to use")
    parser.add_argument("--windows", type=int, nargs="+", default=WINDOWS)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    series = {x.stem: bm.read_returns(x, quiet=True) for x in sorted(given.folder.glob("*.csv"))}
    series |= {name: bm.log_returns(x) for name, x in load_sp500_dataset().items()}
    cases, rows = list(itertools.product(given.windows, series)), []
    with ProcessPoolExecutor(given.workers) as pool:
        data = [series[name][: given.end][-days:] for days, name in cases]
        for case, row in zip(cases, pool.map(compare, data), strict=True):
            print(*case, *(f"{key}: {x:.3g}" for key, x in row.items()), sep="; ", flush=True)
            rows.append(row)
    table = pd.DataFrame(rows)
    print(machine(), f"{len(table)} series; {table['converged'].sum()} converged", sep="\n")
    print(f"Warnings about the data: {table['data warning'].sum()}")
    for days in HORIZONS:
        ratio, warned = table[f"ratio {days}"], table[f"warned {days}"]
        print(
            f"{days} days: median ratio {ratio.median():.2f}; {(ratio > FAR).sum()} above {FAR}, "
            f"{(ratio[~warned] > FAR).sum()} of them in silence; the largest in silence "
            f"{ratio[~warned].max():.2f}; {warned.sum()} warnings"
        )


if __name__ == "__main__":
    main()
