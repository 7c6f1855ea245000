"""Time and peak memory of a default backtest with its summary, at 1,000 and 10,000 days.

Each runs in a process of its own, on simulated returns, after 1,500 days to fit on.
"""

from __future__ import annotations

import multiprocessing
import resource

from common import machine, timed, verdict
from likelihood import PARAMETERS

import bayes_msgarch as bm


def run(days: int, window: str) -> tuple[float, float, int]:
    model = bm.MSGARCH()
    returns = model.simulate(PARAMETERS, 11_500, random_seed=1)["returns"][
        0, : 1500 + days
    ].to_numpy()
    options = {"window": window, "random_seed": 1, "progressbar": False}
    bm.backtest(model, returns[:300], 5, **options)  # compiles
    summary, seconds = timed(lambda: bm.backtest(model, returns, days, **options).summary())
    return (
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        summary["fits"].iloc[0],
    )


def main() -> None:
    print(machine())
    for window in ("expanding", "rolling"):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            short, long = pool.starmap(run, [(1000, window), (10_000, window)], chunksize=1)
        for days, (seconds, memory, fits) in ((1000, short), (10_000, long)):
            print(f"{window:10}{days:7,} days: {seconds:6.1f} s, {memory:.2f} GB, {fits} fits")
        time, memory = long[0] / short[0], long[1] / short[1]
        print(
            f"under 2 GB: {verdict(short[1] < 2)}; time {time:.1f} times, {verdict(time <= 10)}; "
            f"memory {memory:.1f} times, {verdict(memory <= 10)}"
        )


if __name__ == "__main__":
    main()
