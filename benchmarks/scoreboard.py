"""How well each forecaster does on the panel's test series, by group, against arch's GJR.

    python benchmarks/scoreboard.py PANEL                 # everything, or what is still missing
    python benchmarks/scoreboard.py PANEL --rows quick --choosing --most 20

The test runs from 2017, and for coins from 2020. Every model is fitted on the last 2,500 days, once
every 250. Longer horizons are forecast every tenth day, for all the stocks with earnings and six
series of each other group. With --choosing it takes the series that
teach instead, and their years 2015 and 2016.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import machine
from panel import bars_of, listing, make_parser, resumably
from scoreboard_models import LEVELS, ROWS, Case, Row

import bayes_msgarch as bm
from bayes_msgarch.backtesting.statistics.ranking import SPAN, cosine_mean_test
from bayes_msgarch.data.cleaning.marks import Marks
from bayes_msgarch.data.events.reading import events_of
from bayes_msgarch.data.market import Market, measured
from bayes_msgarch.data.observed import Observed

FEWEST_DAYS = 500  # before the first forecast
WITH_MARKET = ("us_stocks", "smaller_stocks", "crypto")  # whose members close together
REPORTING = "us_stocks with earnings"


@dataclass(frozen=True)
class Panel:
    folder: Path
    choosing: bool

    @cache  # noqa: B019
    def series(self) -> pd.DataFrame:
        table = listing(self.folder)
        table["set"] = table["group"].mask(table.index.isin(self.events()["name"]), REPORTING)
        table = table.assign(
            chosen=table["use"].isin(["both", "learn" if self.choosing else "test"])
        )
        return table.assign(rank=table.groupby(["set", "chosen"]).cumcount())

    @cache  # noqa: B019
    def events(self) -> pd.DataFrame:
        return bm.read_events(self.folder / "earnings.csv", quiet=True)

    def bars(self, name: str) -> pd.DataFrame:
        bars = bars_of(self.series()["path"][name])[: "2016" if self.choosing else None]
        return bars if self.series()["has_ranges"][name] else bars[["close"]]

    @cache  # noqa: B019
    def market(self, group: str) -> Market:
        names = self.series().query("group == @group").index
        bars = {name: self.bars(name)[-5000:] for name in names}
        return Market({name: measured(x) for name, x in bars.items() if len(x) > 1})

    def case(self, name: str) -> Case | None:
        group = self.series()["group"][name]
        bars = self.bars(name)
        start = "2015" if self.choosing else "2020" if group == "crypto" else "2017"
        first = max(len(bars) - len(bars[start:]), FEWEST_DAYS + 1)
        if len(bars) - first < 250:
            return None
        days = len(bars) - first
        bars = bars[-days - 2501 :]
        returns = bm.log_returns(bars["close"]).rename(name)
        table = bm.range_measures(bars, quiet=True) if "high" in bars else returns.to_frame()[[]]
        if group in WITH_MARKET:
            table["market"] = self.market(group).seen_from(name)
        # Every row is judged on the same days, so they are cleaned once, and nothing is refused.
        returns = Observed.check(
            Marks(provisional=True).on(returns), table if table.size else None
        ).returns
        returns, table = bm.as_given(returns), table.loc[returns.index]
        days = len(returns[bars.index[-days] :])
        events = events_of(self.events(), name)
        priors = "stocks" if group.endswith("stocks") else "markets"
        longer = self.series()["set"][name] == REPORTING or self.series()["rank"][name] < 6
        return Case(returns, days, table, events if len(events) else None, priors, bool(longer))


def forecast(panel: Panel, name: str, row: str) -> pd.DataFrame:
    case = panel.case(name)
    return pd.DataFrame() if case is None else ROWS[row].forecast(case)


def with_losses(table: pd.DataFrame) -> pd.DataFrame:
    level, outcome, risk, shortfall = (table[x] for x in ("level", "outcome", "risk", "shortfall"))
    hit = outcome < risk
    joint = (hit * (outcome - risk) / level + risk) / shortfall + np.log(-shortfall) - 1
    return table.assign(hit=hit, loss=(level - hit) * (outcome - risk), joint=joint)


def against(own: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """One row's record beside another's, at one level and horizon, on the days that both have."""
    both = own.merge(other, on=["name", "time"], suffixes=("", "_other"))
    means = both.groupby("name")[["loss", "loss_other"]].mean()
    changes = means["loss"] / means["loss_other"] - 1
    # The assets move together, so the test is of one series: each day's mean gap.
    gaps = (both["loss"] - both["loss_other"]) / both["name"].map(means["loss_other"])
    daily = gaps.groupby(
        both["time"].dt.to_period("W") if own["horizon"].iloc[0] > 1 else both["time"]
    ).mean()
    return pd.Series(
        {
            "series": len(means),
            "loss %": 100 * changes.mean(),
            "p": cosine_mean_test(
                daily.to_numpy(), SPAN if own["horizon"].iloc[0] == 1 else SPAN // 8
            )[1],
            "better %": 100 * (changes < 0).mean(),
            "joint": (both["joint"] - both["joint_other"]).mean(),
            "broken %": 100 * both["hit"].mean(),
            "at events %": 100 * both["hit"][both["event"]].mean(),
        }
    )


def board(results: dict[str, pd.DataFrame], reference: str) -> pd.DataFrame:
    keys = ["set", "horizon", "level"]
    others = dict(list(results[reference].groupby(keys)))
    found = {
        (*key[:2], row, key[2]): against(part, others[key])
        for row, table in results.items()
        for key, part in table.groupby(keys)
        if key in others
    }
    table = pd.DataFrame(found).T.rename_axis(["set", "horizon", "row", "level"]).unstack("level")
    table = table.drop(columns=[(x, LEVELS[1]) for x in ("series", "better %", "at events %")])
    return table.sort_values(["set", "horizon", ("loss %", LEVELS[0])])


def chosen(series: pd.DataFrame, row: Row, most: int | None) -> pd.DataFrame:
    series = series[series["set"].isin(row.sets)] if row.sets else series
    return series.groupby("set").head(min(most or len(series), row.most or len(series)))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--against", nargs="+", choices=ROWS, default=["arch"])
    parser.add_argument("--sets", nargs="+", help="only these groups")
    parser.add_argument("--choosing", action="store_true")
    given: Any = parser.parse_args()
    panel = Panel(given.folder, given.choosing)
    series = panel.series()
    series = series[series["chosen"]]
    series = series[series["set"].isin(given.sets)] if given.sets else series
    with warnings.catch_warnings(action="ignore"):
        for group in set(WITH_MARKET) & set(series["group"]):
            panel.market(group)  # once, before the workers are forked
    results = {}
    for row in dict.fromkeys([*given.against, *given.rows]):
        jobs = {name: [panel, name, row] for name in chosen(series, ROWS[row], given.most).index}
        folder = given.output / ("choosing" if given.choosing else "testing") / row
        tables = {
            x: y for x, y in resumably(forecast, jobs, folder, given.workers).items() if len(y)
        }
        if tables:
            table = pd.concat(tables, names=["name", None]).reset_index("name")
            results[row] = with_losses(table).assign(set=table["name"].map(series["set"]))
    print(machine())
    for reference in given.against:
        print(f"Against {reference}", board(results, reference).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
