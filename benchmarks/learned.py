"""Importance sampling under a learned prior against NUTS and arch, and the default fit's spread.

    python benchmarks/learned.py PANEL importance      # on 100 test series
    python benchmarks/learned.py PANEL learning        # of a prior from 200 series
    python benchmarks/learned.py PANEL default         # MSGARCH() on 100 series

Times are processor seconds on one thread.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from common import machine, verdict
from panel import bars_of, listing, make_parser, resumably

import bayes_msgarch as bm
from bayes_msgarch.system.threads import limited_to, single_threaded_blas

QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
GJR = partial(bm.MSGARCH, 1, "gjr", "skew_student", mean="constant")


def returns_of(path: Path, days: int = 2000) -> pd.Series:
    return bm.log_returns(bars_of(path)["close"][-days - 1 :])


def spent(work: Callable[[], Any]) -> tuple[Any, float]:
    with single_threaded_blas():  # whose idle threads would count as work
        start = time.process_time()
        return work(), time.process_time() - start


def with_arch(returns: pd.Series) -> Any:
    return arch_model(returns / returns.std(), o=1, dist="skewt").fit(disp="off")


@cache
def warmed(model: bm.MSGARCH, sampler: str) -> Callable[..., bm.Fit]:
    fit = partial(model.fit, sampler=sampler, **QUIET)
    fit(bm.datasets.load("nasdaq")[-200:])
    with_arch(bm.datasets.load("nasdaq")[-200:])
    return fit


def both_samplers(path: Path, priors: str) -> pd.DataFrame:
    returns, model = returns_of(path), GJR(priors=priors)
    quick, seconds = spent(partial(warmed(model, "importance"), returns))
    chain = warmed(model, "nuts")(returns)
    own, other = (x.forecast(0.01)["value_at_risk"].item() for x in (quick, chain))
    row = {"gap": abs(own / other - 1), "went_on": quick.estimate.record["sampler"] == "nuts"}
    return pd.DataFrame([row | {"seconds": seconds, "arch": spent(partial(with_arch, returns))[1]}])


def default_fit(path: Path) -> pd.DataFrame:
    fit, seconds = spent(partial(warmed(bm.MSGARCH(), "nuts"), returns_of(path)))
    return pd.DataFrame([{"seconds": seconds, "converged": fit.converged}])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("part", choices=["importance", "learning", "default"])
    given = parser.parse_args()
    print(machine())
    hundred = listing(given.folder, "test", "both").head(given.most or 100)
    each = partial(resumably, folder=given.output / given.part, workers=given.workers)
    if given.part == "importance":
        priors = np.where(hundred["group"].str.endswith("stocks"), "stocks", "markets").tolist()
        jobs = dict(zip(hundred.index, zip(hundred["path"], priors, strict=True), strict=True))
        table = pd.concat(each(both_samplers, jobs))
        print(f"Gap in 1% VaR: median {table['gap'].median():.2%}, most {table['gap'].max():.2%}")
        ratio = table["seconds"].sum() / table["arch"].sum()
        print(f"{ratio:.2f} times arch's time; NUTS took over on {table['went_on'].sum()}")
    elif given.part == "default":
        paths = hundred["path"].to_dict() | {"GL": listing(given.folder)["path"]["GL"]}
        table = pd.concat(each(default_fit, {x: [y] for x, y in paths.items()})).droplevel(1)
        ratios = table["seconds"] / table["seconds"].median()
        print(
            f"Median {table['seconds'].median():.1f} s; over it:",
            ratios.nlargest(5).round(1).to_dict(),
        )
        print(f"{table['converged'].sum()} of {len(table)} converged. {verdict(ratios.max() <= 5)}")
    else:
        paths = listing(given.folder).query("group == 'us_stocks'")["path"][:200]
        series = {name: returns_of(x) for name, x in paths.items()}
        learn = partial(bm.learn_priors, GJR(priors="weak"), progressbar=False)
        with warnings.catch_warnings(action="ignore"), limited_to(1):
            learn(dict(list(series.items())[:4]))
            ratio = (
                spent(partial(learn, series))[1]
                / spent(lambda: list(map(with_arch, series.values())))[1]
            )
        print(f"{len(series)} series: {ratio:.1f} times arch's fits, {verdict(ratio <= 5)}")


if __name__ == "__main__":
    main()
