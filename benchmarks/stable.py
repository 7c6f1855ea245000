"""The cost of the stable law: against Student's in the likelihood, and against SciPy's density."""

from __future__ import annotations

import time

import numpy as np
from common import best_times, machine, sp_sample, verdict
from likelihood import BATCH, PARAMETERS, TOTAL
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph

SHAPE = {"stability": np.array([1.9, 1.7]), "skewness": np.array([-0.5, -0.2])}


def main() -> None:
    print(machine())
    returns = sp_sample().to_numpy()
    law = bm.innovation("skew_stable", stability=1.8, skewness=-0.3)
    start = time.perf_counter()
    ours = law.logpdf(returns)
    print(f"first use, with the tables: {time.perf_counter() - start:.1f} s")

    values = PARAMETERS | SHAPE | {"returns": returns, "sample_variance": np.ones(BATCH)}
    for switching in ("haas", "gray", "klaassen"):
        calls = {}
        for name in ("student", "skew_stable"):
            spec = bm.MSGARCH(distribution=name, switching=switching).definition.spec
            kernel = lower(filter_graph, spec).gradient(tuple(spec.dims), TOTAL)
            calls[name] = lambda kernel=kernel: kernel(values)
        student, stable = (1e6 * x / BATCH for x in best_times(calls).values())
        print(
            f"{switching:9} with gradient: Student {student:.0f} us, skewed stable {stable:.0f} "
            f"us, {stable / student:.2f} times, {verdict(stable <= 3 * student)}"
        )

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
