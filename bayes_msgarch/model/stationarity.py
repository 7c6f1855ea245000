"""Strict stationarity, which needs no moments: the variance must not grow in the long run.

Without `omega` the recursion is homogeneous, and the variance grows or decays at a rate: the
Lyapunov exponent. The process is strictly stationary if that is negative.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from .filtering import BLOCK
from .likelihood import Recursion, State, parameter_inputs, run_scan
from .parameters import Arrays, Symbols
from .simulation import draw_noise, noise_inputs, simulated_day
from .specification import Specification

_STEP = 0.04
_GRID = np.arange(-20 + _STEP / 2, 20, _STEP)  # in asinh(z), which tames a power tail
_LENGTHS = (500, 4000, 30_000)


def _homogeneous(values: Symbols) -> Symbols:
    # Not quite 0, so that a regime with no memory still has a variance.
    return {**values, "omega": pt.full_like(values["omega"], 1e-30)}


def _regime_graph(spec: Specification) -> Graph:
    values, z, weight = parameter_inputs(spec), pt.dvector(), pt.dvector()
    growth = spec.variance_equation.step(1.0, z[:, None], _homogeneous(values))
    mass = weight[:, None] * pt.exp(spec.law.logpdf(z[:, None], values))
    return Graph(
        values | {"z": z, "weight": weight}, {"exponent": (mass * pt.log(growth)).sum(axis=0)}
    )


def regime_exponents(spec: Specification, draws: Arrays) -> np.ndarray:
    """Nelson's E log(beta + (alpha + gamma 1[z < 0]) z^2), for each regime if it were never
    left."""
    nodes = {"z": np.sinh(_GRID), "weight": _STEP * np.cosh(_GRID)}
    return lower(_regime_graph, spec).kernel("exponent")({**draws, **nodes})["exponent"]


def _growth_graph(spec: Specification) -> Graph:
    values, noise = parameter_inputs(spec), noise_inputs(spec)

    def step(recursion: Recursion, *arguments: TensorVariable) -> Any:
        chances, state, _, _ = simulated_day(recursion, *arguments)
        growth = state.variance.sum() / spec.regimes
        return chances, *state._replace(variance=state.variance / growth), pt.log(growth)

    start = Recursion(spec, values).start(pt.constant(1.0))
    start = State(pt.constant(np.ones(spec.regimes)), start.predicted, pt.constant(1.0))
    states = [start.predicted, *start]
    growth = run_scan(spec, _homogeneous(values), step, list(noise.values()), states, 1)[-1]
    return Graph(values | noise, {"growth": growth})


def process_exponents(spec: Specification, draws: Arrays) -> np.ndarray:
    """With switching there is no formula, so the rate is simulated until its sign is clear."""
    if spec.regimes == 1:
        return regime_exponents(spec, draws)[:, 0]
    kernel, rng = lower(_growth_graph, spec).kernel("growth"), np.random.default_rng(0)
    exponents = np.empty(len(draws["omega"]))
    unclear = np.ones(len(exponents), dtype=bool)
    # A lone draw has no others to average its error out, so it gets the longest run at once.
    for days in _LENGTHS if len(exponents) > 1 else _LENGTHS[-1:]:
        rows = np.flatnonzero(unclear)
        for part in np.array_split(rows, 1 + len(rows) * days // BLOCK) if len(rows) else ():
            some = {name: values[part] for name, values in draws.items()}
            growth = kernel(some | draw_noise(spec, some, days, rng))["growth"]
            batches = growth.reshape(len(part), 20, -1).mean(axis=2)
            exponents[part] = batches.mean(axis=1)
            unclear[part] = np.abs(exponents[part]) < 3 * batches.std(axis=1) / np.sqrt(19)
    return exponents
