"""The tasks that `side_by_side.py` times. This file runs on the earlier release too.

It reads a call from each line of its input, and answers with a line of JSON.
"""

from __future__ import annotations

import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from common import timed
from likelihood import BATCH, PARAMETERS, TOTAL

import bayes_msgarch as bm
from bayes_msgarch.engine import jit
from bayes_msgarch.engine.precision import SINGLE
from bayes_msgarch.engine.program import Program
from bayes_msgarch.model.likelihood import filter_graph

RETURNS = bm.datasets.load("sp500")["2011-01-20":"2020-12-29"]
MODELS = {
    "default": bm.MSGARCH(),
    "Klaassen": bm.MSGARCH(switching="klaassen"),
    "three regimes": bm.MSGARCH(3),
    "skewed stable": bm.MSGARCH(distribution="skew_stable"),
}
QUESTIONS = {
    "tomorrow's VaR and ES": lambda fit, seed: fit.forecast(),
    "a ten-day forecast": lambda fit, seed: fit.forecast(horizon=10, random_seed=seed),
    "conditional_volatility": lambda fit, seed: fit.conditional_volatility(),
}
SHAPE = {"stability": np.array([1.9, 1.7]), "skewness": np.array([-0.5, -0.2])}
FOLDER = tempfile.TemporaryDirectory()


@cache
def compiled(name: str) -> bm.MSGARCH:
    MODELS[name].fit(RETURNS[:300], draws=20, tune=20, random_seed=0, progressbar=False)
    return MODELS[name]


def fit(name: str, seed: int) -> dict[str, float]:
    model = compiled(name)
    result, seconds = timed(model.fit, RETURNS, random_seed=seed, progressbar=False)
    effective = result.idata["posterior"].attrs["min_ess_bulk"]
    return {"seconds": seconds, "effective": effective, "converged": float(result.converged)}


@cache
def saved_fit() -> Path:
    path = Path(FOLDER.name, "fit.nc")
    MODELS["default"].fit(RETURNS, random_seed=1, progressbar=False).save(path)
    for question in QUESTIONS.values():
        question(bm.load(path), 0)
    return path


def ask(name: str, seed: int) -> dict[str, float]:
    """Of a fit that has just been opened, and so remembers no answer."""
    result = bm.load(saved_fit())
    answer, seconds = timed(QUESTIONS[name], result, seed)
    risk = float(answer["value_at_risk"].min()) if "value_at_risk" in answer else np.nan
    return {"seconds": seconds, "value_at_risk": risk}


@cache
def gradient_call(rule: str, law: str, processor: str, rough: bool) -> Callable[[], object]:
    model = bm.MSGARCH(distribution=law, switching=rule)
    spec = model.definition.spec
    options = {"precision": SINGLE} if rough else {}
    host = jit.host
    if processor:
        jit.host = lambda: (processor, "")
    kernel = Program(filter_graph, spec).gradient(tuple(spec.dims), TOTAL, **options)
    jit.host = host
    data = {"returns": RETURNS.to_numpy(), "sample_variance": np.ones(BATCH)}
    return kernel.bind(PARAMETERS | SHAPE | data)


def gradient(rule: str, law: str, processor: str, rough: bool, _: int) -> dict[str, float]:
    call = gradient_call(rule, law, processor, rough)
    return {"seconds": min(timed(call)[1] for _ in range(10)) / BATCH}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tasks = {x.__name__: x for x in (fit, ask, gradient)}
    for line in sys.stdin:
        task, *arguments = json.loads(line)
        print(json.dumps(tasks[task](*arguments)), flush=True)
