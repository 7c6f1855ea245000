"""A desk's first fit and next morning, beside a plain loop over arch on the same cores.

    python benchmarks/desk.py PANEL [--output FOLDER]      # the large stocks
    python benchmarks/desk.py PANEL --growth 30            # 30 simulated series, and 300

Each reads the files, fits, and gives one-day and ten-day VaR and ES from 20,000 paths.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import machine, verdict
from panel import bars_of, listing, make_parser

PATHS, DAYS = 20_000, 2500


def with_arch(path: Path) -> list[float]:
    from arch import arch_model

    returns = 100 * np.log(pd.read_csv(path, index_col=0, parse_dates=True)["close"]).diff()[1:]
    fit = arch_model(returns, o=1, dist="skewt").fit(disp="off", show_warning=False)
    paths = fit.forecast(horizon=10, method="simulation", simulations=PATHS).simulations.values[0]
    totals = np.sort(paths.cumsum(axis=1)[:, [0, 9]], axis=0)
    return [x for n in (PATHS // 100, PATHS // 20) for x in (*totals[n], *totals[:n].mean(axis=0))]


def loop(folder: Path) -> None:
    files = sorted(folder.iterdir())
    with ProcessPoolExecutor() as pool:
        pd.DataFrame(pool.map(with_arch, files), files).to_csv(folder.parent / "arch.csv")


def run(work: Path, *arguments: str) -> tuple[float, float]:
    """Seconds, and the most gigabytes that the process and its workers held together."""
    start = time.perf_counter()
    settings = os.environ | {"OMP_NUM_THREADS": "1"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": (work / "log.txt").open("a")}
    process = psutil.Popen([sys.executable, *arguments], cwd=work, env=settings, **quiet)
    peak = 0
    while process.poll() is None:
        try:
            peak = max(peak, sum(x.memory_info().rss for x in [process, *process.children(True)]))
            process.wait(0.5)
        except psutil.Error:
            continue
    assert process.returncode in (0, 1, None), (work / "log.txt").read_text()[-2000:]
    return time.perf_counter() - start, peak / 2**30


def mornings(work: Path, regimes: int) -> dict[str, tuple[float, float]]:
    days = pd.read_csv(next((work / "prices").iterdir()))["date"]
    fits = f"fits{regimes}"
    shutil.rmtree(work / fits, ignore_errors=True)
    command = f"-m bayes_msgarch update {fits} prices --auto --regimes {regimes} --seed 1 "
    command += f"--events events.csv --horizon 1 10 --paths {PATHS} -o {fits}.csv --end"
    (work / fits).mkdir()
    steps = {"first fit": days.iloc[-2], "next morning": days.iloc[-1]}
    return {name: run(work, *command.split(), day) for name, day in steps.items()}


def prepared(work: Path, bars: dict[str, pd.DataFrame], events: pd.DataFrame) -> Path:
    shutil.rmtree(work, ignore_errors=True)
    (work / "prices").mkdir(parents=True)
    for name, each in bars.items():
        each[-DAYS - 1 :].to_csv(work / "prices" / f"{name}.csv", float_format="%.6g")
    events.to_csv(work / "events.csv", index=False)
    return work


def simulated(count: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    volatility, days = np.ones(count), []
    for _ in range(DAYS + 1):
        steps = rng.standard_normal((12, count)) + 0.6 * rng.standard_normal((12, 1))
        walk = (steps * volatility * np.sqrt(1 / rng.chisquare(9, count) / 2.3)).cumsum(axis=0)
        days.append([walk.max(axis=0), walk.min(axis=0), walk[-1]])
        volatility = 0.04 + 0.86 * volatility + 0.08 * np.ptp(walk, axis=0)
    logs = np.array(days) / 100
    prices = 50 * np.exp(logs + (logs[:, 2].cumsum(axis=0) - logs[:, 2])[:, None])
    index = pd.bdate_range(end="2024-12-06", periods=DAYS + 1, name="date")
    return {
        f"S{n}": pd.DataFrame(prices[..., n], index, ["high", "low", "close"]) for n in range(count)
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--growth", type=int, metavar="SERIES")
    parser.add_argument("--loop", action="store_true", help="only the loop, over the folder")
    given = parser.parse_args()
    if given.loop:
        return loop(given.folder)
    print(machine())
    events = pd.read_csv(given.folder / "earnings.csv", keep_default_na=False)
    if given.growth:
        counts = (given.growth, 10 * given.growth)
        few, many = (
            mornings(prepared(given.output / "growth", simulated(x), events), 1) for x in counts
        )
        for step, (seconds, peak) in many.items():
            ratio = seconds / few[step][0]
            print(f"{step}: {ratio:.1f} times, {peak:.2f} GB, {verdict(ratio <= 12 and peak < 4)}")
        return None
    series = listing(given.folder, most=given.most).query("group == 'us_stocks'")
    work = prepared(given.output / "desk", dict(series["path"].map(bars_of)), events)
    theirs, _ = run(work, str(Path(__file__).resolve()), "prices", "--loop")
    print(f"{len(series)} stocks. The loop over arch: {theirs:.0f} s", flush=True)
    for regimes, targets in {1: (2, 1), 2: (None, 2)}.items():
        for (step, (seconds, peak)), target in zip(
            mornings(work, regimes).items(), targets, strict=True
        ):
            met = verdict(seconds <= target * theirs) if target else ""
            line = f"{seconds:.0f} s, {seconds / theirs:.2f} times, {peak:.2f} GB {met}"
            print(f"regimes={regimes}, {step}: {line}", flush=True)
    return None


if __name__ == "__main__":
    main()
