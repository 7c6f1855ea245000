"""Times `bayes-msgarch update`, from the command to the answer. `side_by_side.py` runs it.

Each release updates a default fit of its own, on 2,500 NASDAQ returns, by one day. The folder holds
copies of four default fits, on windows that end on the same day, each copy with its own file of
prices. Nothing is shared between copies, so they cost what different series would.
"""

from __future__ import annotations

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from bayes_msgarch.data.examples import load_prices

NEW = Path(__file__).resolve().parents[1]
LENGTHS = (2500, 2450, 2550, 2600)  # the returns of each real fit; the first is the single one


def command(code: Path, work: Path, *arguments: str) -> dict[str, float]:
    """Seconds on the clock and, except on Windows, on all processors."""
    before = os.times()
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "bayes_msgarch", *arguments, "--quiet"],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(code)},
        capture_output=True,
        text=True,
    )
    wall = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stdout}{done.stderr}")
    return {"wall": wall, "processor": sum(os.times()[2:4]) - sum(before[2:4])}


def installed(checkout: Path, folder: Path) -> Path:
    """A copy with its bytecode, as pip leaves one."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(checkout / "bayes_msgarch", folder / "bayes_msgarch")
    compileall.compile_dir(folder, quiet=1)
    return folder


def saved_fit(code: Path, work: Path, length: int) -> tuple[Path, Path]:
    """A fit that lacks the last day, and the prices with it. An earlier run's fit is kept."""
    prices = load_prices("nasdaq")[-length - 2 :].rename("close")
    prices[:-1].to_csv(work / "yesterday.csv")
    today = work / f"today-{length}.csv"
    prices.to_csv(today)
    fit = work / f"{code.name}-{length}.nc"
    if not fit.exists():
        command(code, work, "fit", "yesterday.csv", "--regimes", "2", "--seed", "1", "-o", str(fit))
    return fit, today


def one_fit(codes: dict[str, Path], work: Path, rounds: int) -> dict[str, dict[str, float]]:
    """The medians, after a round that warms the disk's cache."""
    saved = {name: saved_fit(code, work, LENGTHS[0]) for name, code in codes.items()}
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in codes}
    for _ in range(1 + rounds):
        for name, (fit, today) in saved.items():
            shutil.copy(fit, work / "fit.nc")
            runs[name].append(command(codes[name], work, "update", "fit.nc", str(today)))
    return {
        name: {clock: statistics.median(x[clock] for x in times[1:]) for clock in times[0]}
        for name, times in runs.items()
    }


def many_fits(code: Path, work: Path, count: int) -> dict[str, float]:
    saved = [saved_fit(code, work, length) for length in LENGTHS]
    for folder in (work / "fits", work / "prices"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    for number in range(count):
        fit, today = saved[number % len(saved)]
        shutil.copy(fit, work / "fits" / f"s{number}.nc")
        shutil.copy(today, work / "prices" / f"s{number}.csv")
    seconds = command(code, work, "update", "fits", "prices", "-o", "morning.csv")
    table = pd.read_csv(work / "morning.csv").drop_duplicates("fit")
    if table[["change", "new_returns"]].to_numpy().tolist() != [["updated", 1]] * count:
        raise RuntimeError("Not every fit was reweighted by one day.")
    return seconds
