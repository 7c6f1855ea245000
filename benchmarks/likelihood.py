"""Log-likelihood with gradient: the lowered scan against the same scan on PyTensor's Numba backend.

Two-regime GJR-Student. `speed.py` runs it.
"""

from __future__ import annotations

import time

import numpy as np
import pytensor
import pytensor.tensor as pt
from common import best_times, verdict

import bayes_msgarch as bm
from bayes_msgarch.engine.op import apply_lowered
from bayes_msgarch.engine.program import lower
from bayes_msgarch.model.likelihood import filter_graph

TARGETS, BATCH = {"haas": 130, "gray": 50, "klaassen": 50}, 100  # a batch that one thread takes
TOTAL = "total_log_likelihood"
PARAMETERS = {
    "omega": np.array([0.02, 0.1]),
    "alpha": np.array([0.02, 0.05]),
    "gamma": np.array([0.25, 0.1]),
    "beta": np.array([0.8, 0.85]),
    "nu": np.array([6.0, 8.0]),
    "transition": np.array([[0.98, 0.02], [0.05, 0.95]]),
}


def compare(switching: str, returns: np.ndarray) -> float:
    """Gives the stock scan's seconds."""
    values = PARAMETERS | {"returns": returns, "sample_variance": np.array(returns.var())}
    start = time.perf_counter()
    program = lower(filter_graph, bm.MSGARCH(switching=switching).definition.spec)
    kernel = program.gradient(tuple(PARAMETERS), TOTAL)
    compiling = {"lowered": time.perf_counter() - start}
    # A batch, because the samplers call the kernel without going through Python.
    batch = values | {"sample_variance": np.full(BATCH, returns.var())}
    calls = {"lowered": lambda: kernel(batch)}

    inputs = program.graph.inputs
    arguments = [values[name] for name in inputs]
    totals = {
        "lowered, as an Op in PyTensor": apply_lowered(program, inputs, TOTAL)[TOTAL],
        "stock scan": program.graph.outputs[TOTAL],
    }
    error = 0.0
    for name, total in totals.items():
        start = time.perf_counter()
        outputs = [total, *pt.grad(total, [inputs[x] for x in PARAMETERS])]
        function = pytensor.function(list(inputs.values()), outputs, mode="NUMBA", trust_input=True)
        for ours, theirs in zip(kernel(values).values(), function(*arguments), strict=True):
            error = max(error, np.abs(ours - theirs).max() / np.abs(theirs).max())
        compiling[name] = time.perf_counter() - start
        calls[name] = lambda function=function: function(*arguments)

    seconds = best_times(calls)
    seconds["lowered"] /= BATCH
    for name, each in seconds.items():
        ratio = seconds["stock scan"] / each
        gain = (
            f"{ratio:5.0f} times, {verdict(ratio >= TARGETS[switching])}"
            if name == "lowered"
            else f"{ratio:5.0f} times"
        )
        print(
            f"{switching:9}{name:31}{each * 1e6:8.0f} us  compile {compiling[name]:5.1f} s {gain}",
            flush=True,
        )
    print(f"{switching:9}largest relative difference {error:.1e}, {verdict(error <= 1e-12)}")
    return seconds["stock scan"]
