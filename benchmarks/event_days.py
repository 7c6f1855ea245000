"""How often the 1% VaR is broken on earnings days, with the calendar's times and without them.

It also cuts each calendar off at earlier dates, and counts the violations of the ten-day VaR on
mornings from which the unlisted report falls within ten days. About five minutes on two cores.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from panel import bars_of, listing, make_parser, resumably

import bayes_msgarch as bm

MODEL = bm.AutoGARCH(regimes=1)
FIRST_DAY, QUIET = "2012-09", {"random_seed": 1, "progressbar": False, "cores": 1}


def inputs(path: Path, end: str | None) -> tuple[pd.Series, pd.DataFrame]:
    bars = bars_of(path).loc[FIRST_DAY:end]
    return bm.log_returns(bars["close"]), bm.range_measures(bars, quiet=True)


def on_event_days(path: Path, events: pd.DataFrame, start: str, end: str | None) -> pd.DataFrame:
    returns, ranges = inputs(path, end)
    size = len(returns[start:])
    if len(returns) - size < 500:
        return pd.DataFrame(columns=["calendar", "is_event", "violation", "loss"])
    calendars = {
        "with times": events,
        "no column of times": events.drop(columns="time"),
        "times unknown": events.assign(time=None),
    }
    moved = returns.index.searchsorted(
        events["date"] + pd.to_timedelta((events["time"] == "after") * 1, "D")
    )
    is_event = np.isin(np.arange(len(returns)), moved)[-size:]
    tables = []
    for name, calendar in calendars.items():
        result = bm.backtest(
            MODEL, returns, size, 0.01, 250, exogenous=ranges, events=calendar, **QUIET
        )
        gaps = (
            result.forecasts["returns"].to_numpy()
            - result.forecasts["value_at_risk"].to_numpy().ravel()
        )
        own = {
            "is_event": is_event[-len(gaps) :],
            "violation": gaps < 0,
            "loss": gaps * (0.01 - (gaps < 0)),
        }
        tables.append(pd.DataFrame({"calendar": name, **own}))
    return pd.concat(tables)


def run_out(path: Path, events: pd.DataFrame, start: str, end: str | None) -> pd.DataFrame:
    returns, ranges = inputs(path, end)
    rng, rows = np.random.default_rng(len(returns)), []
    for date in events["date"][events["date"].between(start, returns.index[-12])][::2]:
        stop = returns.index.searchsorted(date) - int(rng.integers(9))
        past, outcome = returns.iloc[:stop], returns.iloc[stop : stop + 10].sum()
        for name, calendar in {"whole": events, "run out": events[events["date"] < date]}.items():
            if len(past) > 500:
                fit = MODEL.fit(
                    bm.as_given(past), exogenous=ranges.iloc[:stop], events=calendar, **QUIET
                )
                risk = fit.forecast([0.01, 0.05], 10, paths=20_000)["value_at_risk"].to_numpy()[0]
                rows.append((name, risk[0], *(outcome < risk)))
    return pd.DataFrame(rows, columns=["calendar", "1% VaR", "broken at 1%", "broken at 5%"])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--learn", action="store_true", help="the learning stocks, to 2016")
    given = parser.parse_args()
    use, span = ("learn", ("2015", "2016")) if given.learn else ("test", ("2017", None))
    earnings = pd.read_csv(given.folder / "earnings.csv", parse_dates=["date"])
    jobs = {
        x.Index: (x.path, own.drop(columns="name").assign(kind="earnings"), *span)
        for x in listing(given.folder, use, most=given.most).itertuples()
        if x.has_ranges and len(own := earnings[earnings["name"] == x.Index])
    }
    days = pd.concat(
        resumably(on_event_days, jobs, given.output / f"event_days_{use}", given.workers)
    )
    summary = {"violation": ["size", "mean"], "loss": "mean"}
    print(days.infer_objects().groupby(["is_event", "calendar"]).agg(summary).round(4))
    cut = pd.concat(resumably(run_out, jobs, given.output / f"run_out_{use}", given.workers))
    print(
        f"{len(cut) // 2:,} mornings:",
        cut.infer_objects().groupby("calendar").mean().round(4),
        sep="\n",
    )


if __name__ == "__main__":
    main()
