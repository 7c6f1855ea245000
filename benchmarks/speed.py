"""Our speed beside PyTensor's own scan, R's MSGARCH, `arch` and `scivol`, in one run.

It takes about five minutes, on an idle machine.
R's MSGARCH is timed if Rscript can load it. The model is the default one, on the S&P sample.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import likelihood
import numpy as np
import pytensor
import scivol
from arch import arch_model
from common import best_times, in_r, machine, sp_sample, timed, verdict

import bayes_msgarch as bm
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph

MODEL, QUIET = bm.MSGARCH(), {"progressbar": False}
CHAIN_AND_RISK = (
    'system.time(fit <- FitMCMC(spec, y))[["elapsed"]], '
    'min(replicate(3, system.time(Risk(fit, alpha = c(0.01, 0.05)))[["elapsed"]]))'
)
FIRST_USE = """
import time, warnings, numpy as np
began = time.perf_counter()
from bayes_msgarch import MSGARCH
times = [time.perf_counter() - began]
warnings.simplefilter("ignore")
for _ in range(2):
    began = time.perf_counter()
    returns = np.random.default_rng(0).standard_t(6, 300)
    MSGARCH().fit(returns, draws=20, tune=20, random_seed=1, progressbar=False).forecast()
    times.append(time.perf_counter() - began)
print([times[0], times[1] - times[2]])
"""


def fits(returns: Any, chain: float, against: str) -> bm.Fit:
    MODEL.fit(returns[:300], random_seed=0, **QUIET)
    for cores in (1, None):
        runs = [
            timed(MODEL.fit, returns, random_seed=seed, cores=cores, **QUIET)
            for seed in range(1, 6)
        ]
        seconds = np.array([x for _, x in runs])
        sizes = np.array([x.idata["posterior"].attrs["min_ess_bulk"] for x, _ in runs])
        met = all(x.converged for x, _ in runs) and seconds.max() <= chain
        print(
            f"fit, {cores or 'all'} cores: median {np.median(seconds):.1f} s, most "
            f"{seconds.max():.1f} s, {np.median(sizes / seconds):.0f} effective draws a second; "
            f"{against} {chain:.1f} s, {verdict(met)}"
        )
    return runs[0][0]


def first_use() -> None:
    def launch(cache: str) -> subprocess.Popen[str]:
        places = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        return subprocess.Popen(
            [sys.executable, "-c", FIRST_USE],
            env=os.environ | places,
            stdout=subprocess.PIPE,
            text=True,
        )

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        for name, cache, count, most in (
            ("empty cache", one, 1, 30),
            ("a later process", one, 1, 3),
            ("two at once, empty cache", other, 2, 30),
            ("a later process", other, 1, 3),
        ):
            started = [launch(cache) for _ in range(count)]
            importing, compiling = np.max([json.loads(x.communicate()[0]) for x in started], axis=0)
            print(
                f"{name}: {compiling:.1f} s of compiling, {verdict(compiling <= most)}; import "
                f"{importing:.1f} s"
            )


def forecasts(fit: bm.Fit, theirs: float | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        cold = min(timed(bm.load(path).forecast)[1] for _ in range(10))
    warm = best_times({"forecast": fit.forecast})["forecast"]
    for name, seconds in (("after a fit", warm), ("from a file, with the filter", cold)):
        ratio = (
            f", {theirs / seconds:.0f} times, {verdict(theirs >= 20 * seconds)}" if theirs else ""
        )
        print(f"VaR and ES with their bounds, {name}: {seconds * 1e3:.0f} ms{ratio}")


def one_regime(returns: Any) -> None:
    for variance, law, options in (
        ("gjr", "student", {"o": 1, "dist": "t"}),
        ("garch", "normal", {}),
    ):
        model = bm.MSGARCH(1, variance, law)
        calls: dict[str, Callable[[], object]] = {
            "ours": lambda model=model: model.fit_ml(returns),
            "arch": lambda x=options: arch_model(returns, mean="Zero", **x).fit(disp="off"),
        }
        ours, theirs = best_times(calls).values()
        print(
            f"fit_ml, {variance} {law}: {ours * 1e3:.1f} ms; arch {theirs * 1e3:.1f} ms, "
            f"{verdict(ours <= theirs)}"
        )


def against_scivol() -> None:
    returns = bm.datasets.load("sp500")[:"2020-12-29"][-2500:]
    plain, learned = bm.MSGARCH(1), bm.MSGARCH(1, priors="markets")
    seconds = best_times(
        {
            "scivol": partial((scivol.GJRGARCH(1, 1) + scivol.StudentT()).fit, np.array(returns)),
            "fit_ml": partial(plain.fit_ml, returns),
            "posterior": partial(learned.fit, returns, "importance", random_seed=1, **QUIET),
        }
    )
    for name, target in (("fit_ml", 0.7), ("posterior", 1.5)):
        ratio = seconds[name] / seconds["scivol"]
        print(
            f"{name}: {seconds[name] * 1e3:.1f} ms, {ratio:.2f} of scivol's, "
            f"{verdict(ratio <= target)}"
        )


def growth(returns: np.ndarray) -> None:
    program = lower(filter_graph, MODEL.definition.spec)
    kernel, rows = program.gradient(tuple(likelihood.PARAMETERS), likelihood.TOTAL), []
    for days in (2500, 25_000, 250_000):
        values = likelihood.PARAMETERS | {
            "returns": np.resize(returns, days),
            "sample_variance": 1.0,
        }
        seconds = best_times({"": kernel.bind(values)}, 5)[
            ""
        ]  # it keeps its workspace, as a chain does
        tracemalloc.start()
        kernel(values)
        rows.append(np.array([seconds * 1e9, tracemalloc.get_traced_memory()[1]]) / days)
        tracemalloc.stop()
        print(f"{days:7,} returns: {rows[-1][0]:.1f} ns and {rows[-1][1]:.0f} bytes for each")
    print(
        "for each return, longest over shortest: time {:.2f}, memory {:.2f}".format(
            *rows[-1] / rows[0]
        )
    )


def main() -> None:
    sys.stdout.reconfigure(line_buffering=True)
    pytensor.config.numba__cache = False  # so that the stock scans compile as on a first use
    print(machine())
    returns, began = sp_sample(), time.perf_counter()
    numbers = returns.to_numpy(copy=True)
    stock = {rule: likelihood.compare(rule, numbers) for rule in likelihood.TARGETS}
    theirs = in_r(CHAIN_AND_RISK, numbers)
    print(f"1,400 gradients of the stock scan: {1400 * stock['haas']:.1f} s")
    print(
        "R MSGARCH: "
        + ("a chain {:.1f} s, Risk {:.2f} s".format(*theirs) if theirs else "not installed")
    )
    chain = (theirs[0], "MSGARCH") if theirs else (1400 * stock["haas"], "1,400 gradients")
    forecasts(fits(returns, *chain), theirs[1] if theirs else None)
    first_use()
    one_regime(returns)
    against_scivol()
    growth(numbers)
    print(f"All in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
