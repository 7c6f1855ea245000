"""An unattended desk of 100 mixed series, on every morning from 20 February to 30 April 2020.

It counts the statuses, the mornings without a figure, and the returns that the record lacks. The
page of 12 March stays in the output folder. A few minutes on two cores.
"""

from __future__ import annotations

import shutil
import warnings

import numpy as np
import pandas as pd
from panel import bars_of, listing, make_parser

import bayes_msgarch as bm

COUNTS = {"us_stocks": 30, "smaller_stocks": 20, "indices": 12, "bonds": 10, "commodities": 6}
COUNTS |= {"crypto": 10, "currencies": 12}
START, FIRST, LAST, PICTURED = "2015", "2020-02-19", "2020-04-30", "2020-03-12"


def main() -> None:
    given = make_parser(__doc__).parse_args()
    series = listing(given.folder, "test", "both")
    every = {x.Index: bars_of(x.path).loc[START:LAST] for x in series.itertuples()}
    series = series[
        [len(x) > 500 and x.index[-1] >= pd.Timestamp("2020-04-29") for x in every.values()]
    ]
    names = [
        x for group, count in COUNTS.items() for x in series.index[series["group"] == group][:count]
    ]
    prices = {x: every[x] if series["has_ranges"][x] else every[x]["close"] for x in names}
    events = bm.read_events(given.folder / "earnings.csv", quiet=True)
    folder = given.output / "crash_desk"
    shutil.rmtree(folder, ignore_errors=True)
    quiet = {"workers": given.workers, "progressbar": False, "random_seed": 1}

    warnings.simplefilter("ignore")
    bm.Panel(prices, events, end=FIRST).fit(
        bm.AutoGARCH(regimes=1), folder=folder / "fits", **quiet
    )
    tables = {}
    for day in pd.date_range(FIRST, LAST).strftime("%Y-%m-%d"):
        page = folder / "morning.html" if day == PICTURED else ()
        tables[day] = bm.update_fits(
            folder / "fits", prices, events=events, end=day, levels=0.01, output=page, **quiet
        )
    table = pd.concat(tables, names=["day"])
    print(f"{len(names)} series, {len(tables)} mornings:", table["status"].value_counts(), sep="\n")
    print(table[table["status"] != "ok"].groupby(["fit", "status"]).size())
    print(f"Without a figure: {table['value_at_risk'].isna().sum()}")

    record = bm.load(folder / "fits").record().query("correction == 0").dropna(subset="outcome")
    lacking = 0
    for name in names:
        returns = bm.log_returns(every[name]["close"]).loc[FIRST:].iloc[1:]
        recorded = record.loc[name].set_index("time")["outcome"].reindex(returns.index)
        lacking += int((~np.isclose(recorded, returns) & (returns != 0)).sum())
    print(f"The record has {len(record):,} outcomes, and lacks {lacking} moves.")
    print(f"The 1% VaR was broken on {record['violation'].mean():.1%} of the days.")


if __name__ == "__main__":
    main()
