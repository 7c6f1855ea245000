"""What the benchmarks share."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version

import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.engine.jit import host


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


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
