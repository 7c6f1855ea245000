"""The cost of the stable law's density, against SciPy's."""

from __future__ import annotations

import time

import numpy as np
from common import best_times, machine, sp_sample, verdict
from scipy import stats

import bayes_msgarch as bm


def main() -> None:
    print(machine())
    returns = sp_sample().to_numpy()
    law = bm.innovation("skew_stable", stability=1.8, skewness=-0.3)
    start = time.perf_counter()
    ours = law.logpdf(returns)
    print(f"first use, with the tables: {time.perf_counter() - start:.1f} s")

    theirs = stats.levy_stable(1.8, -0.3, scale=np.sqrt(0.5))
    calls = {"ours": lambda: law.logpdf(returns), "scipy": lambda: theirs.logpdf(returns)}
    fast, slow = best_times(calls, rounds=4).values()
    print(
        f"density at {len(returns)} points: {fast * 1e6:.0f} us, SciPy {slow * 1e3:.0f} ms, "
        f"{slow / fast:.0f} times, {verdict(slow >= 1000 * fast)}; "
        f"median difference {np.median(np.abs(ours - theirs.logpdf(returns))):.1e}"
    )


if __name__ == "__main__":
    main()
