"""Learns the priors "stocks" and "markets" from a folder of prices, and writes their files.

    python scripts/learn_shipped_priors.py FOLDER

benchmarks/panel.py describes the folder. No series that is marked "test" is read, and no day after
2016. Each finished prior is kept in --output, so the script can be stopped and run again.
"""

from __future__ import annotations

import json
import sys
from itertools import product
from pathlib import Path

import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.model.automatic import member_options
from bayes_msgarch.model.priors.learned import FORMAT_VERSION
from bayes_msgarch.system.files import write_text

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from panel import bars_of, listing, make_parser, resumably

LAST_DAY, DAYS, FEWEST_DAYS = "2016-12-31", 2500, 250
STOCKS_AMONG_MARKETS = 15  # as many as the indices
FOR_TWO_REGIMES = 100  # series, as these fits are ten times as dear


def models(scheduled: list[str]) -> dict[str, bm.MSGARCH]:
    members = {
        f"member-{regimes}-{ranges:d}-{market:d}": bm.MSGARCH(
            **member_options(regimes, ranges, market), priors="persistent", scheduled=scheduled
        )
        for regimes, ranges, market in product((1, 2), (True, False), (True, False))
    }
    gjr = bm.MSGARCH(1, "gjr", "skew_student", mean="constant")
    return {"gjr-skewed": gjr, "gjr": bm.MSGARCH(1), **members, "default": bm.MSGARCH()}


def teachers(folder: Path, prior: str) -> pd.DataFrame:
    stocks = listing(folder, "learn")
    return (
        stocks
        if prior == "stocks"
        else pd.concat([listing(folder, "both"), stocks[:STOCKS_AMONG_MARKETS]])
    )


def learned(folder: Path, prior: str, model: bm.MSGARCH) -> pd.DataFrame:
    series = teachers(folder, prior)
    returns, measures = {}, {}
    for _, group in series.groupby("group"):
        bars = {name: bars_of(path)[:LAST_DAY][-DAYS - 1 :] for name, path in group["path"].items()}
        bars = {
            name: x if group["has_ranges"][name] else x[["close"]]
            for name, x in bars.items()
            if len(x) > FEWEST_DAYS
        }
        market = (
            bm.market_surprise(bars, quiet=True) if model.persistence_regressors and bars else None
        )
        for name, own in bars.items():
            if "high" in own or not model.variance_regressors:
                returns[name] = bm.log_returns(own["close"])
                ranges = (
                    bm.range_measures(own, quiet=True)
                    if model.variance_regressors
                    else returns[name].to_frame()
                )
                measures[name] = ranges.assign(market=market)
    names = [x for x in series.index if x in returns][
        : FOR_TWO_REGIMES if model.regimes > 1 else None
    ]
    priors = bm.learn_priors(
        model,
        {name: returns[name] for name in names},
        exogenous=measures if model.definition.spec.takes_exogenous else None,
        events=folder / "earnings.csv" if model.scheduled else None,
        progressbar=False,
    )
    (population,) = priors.to_dict()["populations"]
    return pd.DataFrame({"json": [json.dumps(population | {"name": prior})]})


def main() -> None:
    given = make_parser(__doc__).parse_args()
    for prior, scheduled in (("stocks", ["earnings"]), ("markets", [])):
        jobs = {name: [given.folder, prior, x] for name, x in models(scheduled).items()}
        found = resumably(learned, jobs, given.output / prior, given.workers)
        lines = ",\n".join(x["json"].item() for x in found.values())
        file = Path(bm.__file__).parent / "model" / "priors" / f"{prior}.json"
        write_text(file, f'{{"format_version": {FORMAT_VERSION}, "populations": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    main()
