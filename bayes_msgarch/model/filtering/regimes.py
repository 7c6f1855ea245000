"""Which regime held when: exact under any rule, as densities see the past only through returns."""

from __future__ import annotations

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ..parameters import TRANSITION
from .bank import FilterBank
from .memo import remembered

PROBABILITY_KINDS = ("smoothed", "filtered", "predicted")


def _smoother_graph(regimes: int, driven: bool) -> Graph:
    """Kim's smoother. Its series run from the last day to the first."""
    filtered, predicted = (pt.tensor(dtype="float64", shape=(None, regimes)) for _ in range(2))
    transitions = pt.tensor(dtype="float64", shape=(*[None] * driven, regimes, regimes))

    def step(
        now: TensorVariable, before: TensorVariable, *others: TensorVariable
    ) -> list[TensorVariable]:
        transition, ratio = others if driven else reversed(others)
        smoothed = now * (transition * ratio).sum(axis=1)
        return [pt.switch(before > 0, smoothed / before, 0), smoothed]

    outputs = pytensor.scan(
        step,
        sequences=[filtered, predicted, *[transitions] * driven],
        outputs_info=[pt.constant(np.ones(regimes)), None],
        non_sequences=[] if driven else [transitions],
        return_updates=False,
    )
    inputs = {"filtered": filtered, "predicted": predicted, TRANSITION: transitions}
    return Graph(inputs, {"smoothed": outputs[1]})


def _flipped(values: np.ndarray) -> np.ndarray:
    """Flips days and regimes, far quicker than days alone. The smoother ignores regimes' order."""
    return values.reshape(len(values), -1)[:, ::-1].reshape(values.shape)


def _summed_over_draws(fitted: FilterBank) -> np.ndarray:
    driven = bool(fitted.spec.transition_drivers)
    found = fitted.run("filtered", "predicted", *[TRANSITION] * driven)
    if not driven:
        found[TRANSITION] = fitted.draws[TRANSITION]
    smoother = lower(_smoother_graph, fitted.spec.regimes, driven).kernel("smoothed")
    backwards = smoother({name: _flipped(x) for name, x in found.items()})["smoothed"]
    found["smoothed"] = np.flip(backwards.sum(axis=0))[None]
    return np.array([found[kind].sum(axis=0) for kind in PROBABILITY_KINDS])


@remembered
def _of_all_kinds(fitted: FilterBank) -> np.ndarray:
    return fitted.average(_summed_over_draws)


def regime_probabilities(fitted: FilterBank, kind: str) -> np.ndarray:
    """The regimes' probabilities, over day and regime, averaged over the draws."""
    if fitted.spec.regimes == 1:
        return np.ones((len(fitted.returns), 1))
    return _of_all_kinds(fitted)[PROBABILITY_KINDS.index(kind)]


def most_likely_path(fitted: FilterBank, draw: int) -> np.ndarray:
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
