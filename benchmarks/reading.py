"""The time to read a file, beside `pandas.read_csv` with dates. Under a minute.

The targets are twice pandas' time for a plain file of bars and for a wide table, and seconds to
refuse a file that is past a limit.
"""

from __future__ import annotations

import contextlib
import gzip
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_times, machine, timed

import bayes_msgarch as bm
from bayes_msgarch.book.histories import Histories
from bayes_msgarch.data.reading.options import read_options

by_pandas = partial(pd.read_csv, index_col=0, parse_dates=True)


def closes(days: int, series: int, rng: np.random.Generator) -> pd.DataFrame:
    index = pd.bdate_range(end="2024-12-31", periods=days, name="Date")
    logs = rng.normal(0, 0.012, (days, series)).cumsum(axis=0)
    return pd.DataFrame(80 * np.exp(logs), index, [f"S{n}" for n in range(series)])


def each_by_pandas(path: Path) -> list[pd.Series]:
    return [x.dropna() for _, x in by_pandas(path).items()]


def each_by_us(path: Path) -> list[pd.Series]:
    prices = Histories(path, read_options())
    return [prices.prices(x) for x in prices.names]


def refuse(path: Path) -> None:
    with contextlib.suppress(bm.InputError):
        bm.read_prices(path)
        raise AssertionError(f"{path.name} was read.")


def main(folder: Path) -> None:
    rng, path = np.random.default_rng(0), folder / "prices.csv"
    print(machine(), f"pandas {pd.__version__}", sep=", ")

    def compare(title: str, ours: object, theirs: object, rounds: int) -> None:
        times = best_times({"ours": partial(ours, path), "pandas": partial(theirs, path)}, rounds)
        ratio = times["ours"] / times["pandas"]
        print(f"{title:46}{1e3 * times['ours']:7.1f} ms{1e3 * times['pandas']:7.1f} ms{ratio:6.2f}")

    for days in (250, 2500, 10_000):
        close = closes(days, 1, rng)["S0"]
        bars = {"Open": 1.002 * close, "High": 1.01 * close, "Low": 0.99 * close, "Close": close}
        bars |= {"Adj Close": 0.9 * close, "Volume": rng.integers(10**6, 10**8, days)}
        pd.DataFrame(bars).round(6).to_csv(path)
        compare(f"{days:,} bars", partial(bm.read_bars, quiet=True), by_pandas, 10)

    wide = closes(2500, 2000, rng).round(4)
    for at in range(0, 2000, 3):  # a third of the series start late
        wide.iloc[: rng.integers(1500), at] = np.nan
    wide.to_csv(path)
    compare("2,000 series of 2,500 days, as a Panel", bm.Panel, by_pandas, 5)
    compare("the same, with each series taken out", each_by_us, each_by_pandas, 5)

    too_large = {
        "rows": gzip.compress(b"1\n" * 190_000_000, 1),
        "columns": b"1," * 40_000_000,
        "cells": (b"1," * 40 + b"\n") * 900_000,
    }
    for what, content in too_large.items():
        path.write_bytes(content)
        print(f"too many {what}: refused in {timed(refuse, path)[1]:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
