"""A folder of many assets' prices, and a way to work through it that can be stopped and resumed.

The folder holds GROUP/NAME.csv.gz (date, high, low, close), earnings.csv (name, date, time), and
series.csv, which gives each series' group, name, use (learn, test or both) and has_ranges.
"""

from __future__ import annotations

import argparse
import hashlib
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from bayes_msgarch.system.files import atomically
from bayes_msgarch.system.threads import limited_to


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="the panel")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--most", type=int, help="take only so many series of each group")
    parser.add_argument("--workers", type=int)
    return parser


def listing(folder: Path, *uses: str, most: int | None = None) -> pd.DataFrame:
    """The series of these uses, by name. The first of each group are a fixed, arbitrary subset."""
    table = pd.read_csv(folder / "series.csv", keep_default_na=False).set_index("name")
    table = table[table["use"].isin(uses)] if uses else table
    table = table.loc[sorted(table.index, key=lambda x: hashlib.sha256(x.encode()).digest())]
    table["path"] = [folder / x / f"{name}.csv.gz" for name, x in table["group"].items()]
    return table if most is None else table.groupby("group").head(most)


def bars_of(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="date", parse_dates=True)


def _kept(work: Callable[..., pd.DataFrame], file: Path, *arguments: Any) -> None:
    with warnings.catch_warnings(action="ignore"), limited_to(1):
        table = work(*arguments)
    with atomically(file) as draft:
        table.to_parquet(draft)


def resumably(
    work: Callable[..., pd.DataFrame],
    jobs: dict[str, Sequence[Any]],
    folder: Path,
    workers: int | None,
) -> dict[str, pd.DataFrame]:
    """Each job's table. It is kept in the folder, where a later run finds it."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {name: folder / f"{name}.parquet" for name in jobs}
    with ProcessPoolExecutor(workers) as pool:
        started = [
            pool.submit(_kept, work, x, *jobs[n]) for n, x in files.items() if not x.exists()
        ]
        for job in tqdm(as_completed(started), folder.name, len(started), disable=None):
            job.result()
    return {name: pd.read_parquet(file) for name, file in files.items()}
