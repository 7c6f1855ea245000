"""Plants splits, wrong prices and filled days in real series, and compares the VaR with the sound.

Each series gets one error of each kind, with its ranges and without, 1 to 500 days back. It also
counts what is mended or refused in the untouched series. A few minutes on two cores.
"""

from __future__ import annotations

import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from panel import bars_of, listing, make_parser, resumably

import bayes_msgarch as bm

SERIES, DAYS, OLDEST, CLOSE_ENOUGH = 200, 1500, 500, 0.1
SPLITS = (1.5, 2, 2, 3, 4, 5, 10, 1 / 5, 1 / 10)
TICKS = (10, 0.1, 100, 0.01, 2, 0.5, 1.3, 0.7)
MODEL = bm.AutoGARCH(regimes=1)


def planted(bars: pd.DataFrame, kind: str, age: int, rng: np.random.Generator):
    wrong, row = bars.copy(), len(bars) - age
    if kind == "split":
        wrong.iloc[:row] *= (size := rng.choice(SPLITS))
    elif kind == "tick":
        columns = ["close"] if rng.random() < 0.5 else wrong.columns
        wrong.loc[wrong.index[row], columns] *= (size := rng.choice(TICKS))
    else:  # from that day on, the vendor carries its last bar over weekends and holidays
        wrong, size = pd.concat([bars.iloc[: row - 1], bars.iloc[row - 1 :].asfreq("D").ffill()]), 1
    return wrong, size


def fit_of(bars: pd.DataFrame) -> bm.Fit | None:
    ranges = bm.range_measures(bars, quiet=True) if "high" in bars else None
    try:
        returns = bm.log_returns(bars["close"])
        return MODEL.fit(returns, exogenous=ranges, random_seed=1, progressbar=False, cores=1)
    except bm.InputError:
        return None


def risk(bars: pd.DataFrame) -> float:
    fit = fit_of(bars)
    return np.nan if fit is None else fit.forecast(0.01)["value_at_risk"].item()


def forms(path: Path, has_ranges: bool) -> dict[str, pd.DataFrame]:
    bars = bars_of(path).astype(float)
    return {"closes": bars[["close"]]} | ({"ranges": bars} if has_ranges else {})


def with_errors(path: Path, has_ranges: bool, end: str | None) -> pd.DataFrame:
    rng, rows = np.random.default_rng(zlib.crc32(path.name.encode())), []
    for form, whole in forms(path, has_ranges).items():
        bars = whole.loc[:end].iloc[-DAYS:]
        sound = risk(bars) if len(bars) > OLDEST + 50 else np.nan
        for kind in ("split", "tick", "filled days") if sound < 0 else ():
            for age in (
                int(rng.integers(1, 6)),
                int(np.exp(rng.uniform(np.log(6), np.log(OLDEST + 1)))),
            ):
                wrong, size = planted(bars, kind, age, rng)
                rows.append((form, kind, age, size, risk(wrong) / sound))
    return pd.DataFrame(rows, columns=["form", "kind", "age", "size", "ratio"])


def untouched(path: Path, has_ranges: bool) -> pd.DataFrame:
    rows = []
    for form, bars in forms(path, has_ranges).items():
        fit = fit_of(bars)
        moves = 0 if fit is None else int((fit.repairs["given"] != 0).sum())
        rows.append((form, fit is None, moves, 0 if fit is None else len(fit.repairs) - moves))
    return pd.DataFrame(rows, columns=["form", "refused", "moves mended", "still rows left out"])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--learn", action="store_true", help="the learning series, to 2016")
    given = parser.parse_args()
    uses, end = (("learn", "both"), "2016") if given.learn else (("test", "both"), None)
    series = listing(given.folder, *uses, most=given.most).iloc[:SERIES]
    jobs = {x.Index: (x.path, x.has_ranges, end) for x in series.itertuples()}
    folder = given.output / f"planted_{uses[0]}"
    table = pd.concat(resumably(with_errors, jobs, folder, given.workers))
    table["refused"] = table["ratio"].isna()
    table["right or refused"] = table["refused"] | ((table["ratio"] - 1).abs() <= CLOSE_ENOUGH)
    table["days back"] = np.where(table["age"] <= 5, "1 to 5", "6 to 500")
    shares = ["right or refused", "refused"]
    print(table.groupby(["days back", "kind", "form"])[shares].mean().round(3))
    print(table.groupby("days back")[shares].mean().round(4))
    print(f"{len(table):,} cases: {table['right or refused'].mean():.2%} right or refused.")
    if not given.learn:
        jobs = {
            x.Index: (x.path, x.has_ranges)
            for x in listing(given.folder, most=given.most).itertuples()
        }
        found = pd.concat(resumably(untouched, jobs, given.output / "untouched", given.workers))
        print(found.groupby("form").sum(), found[found["refused"]], sep="\n")


if __name__ == "__main__":
    main()
