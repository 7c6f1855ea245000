"""Which regime held when. These are exact under every switching rule, because each regime's
density depends on the past only through the returns."""

from __future__ import annotations

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from .filtering import BLOCK, Filter
from .memo import remembered
from .parameters import TRANSITION

KINDS = ("smoothed", "filtered", "predicted")


def _smoother_graph(regimes: int) -> Graph:
    """Kim's smoother. Its series run from the last day to the first."""
    filtered, predicted = (pt.tensor(dtype="float64", shape=(None, regimes)) for _ in range(2))
    transitions = pt.tensor(dtype="float64", shape=(None, regimes, regimes))

    def step(
        now: TensorVariable,
        before: TensorVariable,
        transition: TensorVariable,
        ratio: TensorVariable,
    ) -> list[TensorVariable]:
        smoothed = now * (transition * ratio).sum(axis=1)
        return [pt.switch(before > 0, smoothed / before, 0), smoothed]

    start = [pt.constant(np.ones(regimes)), None]
    outputs = pytensor.scan(step, [filtered, predicted, transitions], start, return_updates=False)
    inputs = {"filtered": filtered, "predicted": predicted, TRANSITION: transitions}
    return Graph(inputs, {"smoothed": outputs[1]})


@remembered
def regime_probabilities(fitted: Filter, kind: str) -> np.ndarray:
    """Over day and regime, averaged over the draws."""
    days = len(fitted.returns)
    regimes = fitted.spec.regimes
    if regimes == 1:
        return np.ones((days, 1))
    total = np.zeros((days, regimes))
    size = max(1, BLOCK // days)
    for start in range(0, fitted.count, size):
        draws = slice(start, start + size)
        block = fitted.run("filtered", "predicted", TRANSITION, draws=draws)
        if kind == "smoothed":
            inputs = {name: x[:, ::-1] for name, x in block.items()}
            block[kind] = lower(_smoother_graph, regimes).kernel(kind)(inputs)[kind][:, ::-1]
        total += block[kind].sum(axis=0)
    return total / fitted.count


def most_likely_path(fitted: Filter, draw: int) -> np.ndarray:
    """Viterbi's algorithm at one draw."""
    path = np.zeros(len(fitted.returns), dtype=np.int64)
    if fitted.spec.regimes == 1:
        return path
    outputs = fitted.run("log_density", "predicted", TRANSITION, draws=[draw])
    log_density = outputs["log_density"][0]
    with np.errstate(divide="ignore"):
        log_transition = np.log(outputs[TRANSITION][0])
    best = np.log(outputs["predicted"][0, 0]) + log_density[0]
    came_from = np.zeros(log_density.shape, dtype=np.int64)
    for day in range(1, len(path)):
        routes = best[:, None] + log_transition[day - 1]
        came_from[day] = routes.argmax(axis=0)
        best = routes.max(axis=0) + log_density[day]
    path[-1] = best.argmax()
    for day in range(len(path) - 1, 0, -1):
        path[day - 1] = came_from[day, path[day]]
    return path
