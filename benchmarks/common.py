"""What the benchmarks share."""

from __future__ import annotations

import os
import platform
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.engine.jit import host
from bayes_msgarch.inference.diagnostics import diagnose
from bayes_msgarch.risk.predictive import by_draw


def sp_sample() -> pd.Series:
    return bm.datasets.load("sp500")["2012-01-20":"2020-12-29"]


def machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba"))
    return f"{host()[0]}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}"


def best_times(calls: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Seconds for one call. The calls take turns, so that a busy moment slows them all."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            count, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < 0.1:
                call()
                count += 1
            best[name] = min(best[name], elapsed / count)
    return best


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def in_r(expression: str, returns: Any) -> list[float]:
    """The numbers that it gives, with the returns as `y` and the default model as `spec`. There are
    none if R or its MSGARCH is missing."""
    if shutil.which("Rscript") is None:
        return []
    lines = (
        "library(MSGARCH)",
        'y <- scan("stdin", quiet = TRUE)',
        'spec <- CreateSpec(list(model = "gjrGARCH"), list(distribution = "std"), list(K = 2))',
        "set.seed(1)",
        f"cat({expression})",
    )
    done = subprocess.run(
        ["Rscript", "-e", "; ".join(lines)],
        input="\n".join(map(str, returns)),
        capture_output=True,
        encoding="utf-8",
    )
    return list(map(float, done.stdout.split())) if done.returncode == 0 else []


def value_at_risk_with_error(fit: bm.Fit, level: float) -> tuple[float, float]:
    """Tomorrow's, and its Monte Carlo error: that of the mean of the draws' CDFs, over the pdf."""
    risk, source = fit.forecast(level)["value_at_risk"].item(), fit.estimate.filter
    each, at = by_draw(source), np.full(source.count, risk)
    error = diagnose(each.cdf(at)[None], fit.estimate.chains, "mcse_mean")["mcse_mean"][0]
    return risk, error / each.pdf(at).mean()


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
