"""Which regime held on each day: probabilities, the likeliest path, and sampled paths."""

from __future__ import annotations

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from .filtering import BLOCK_SIZE, FilterBank, remembered
from .parameters import TRANSITION
from .switching import propagate

PROBABILITY_KINDS = ("smoothed", "filtered", "predicted")


def _smoother_graph(regimes: int, time_varying: bool) -> Graph:
    r"""The smoother of Kim (1994). Its series run from the last day to the first.

    .. math:: s_{j,t} = w_{j,t} \sum_k p_{jk} \, s_{k,t+1} / u_{k,t+1}

    The smoothed probabilities s come from the filtered w and the predicted u. They are exact under
    any rule, as the densities see the past only through the returns.
    """
    filtered, predicted = (pt.tensor(dtype="float64", shape=(None, regimes)) for _ in range(2))
    shape = (None, regimes, regimes) if time_varying else (regimes, regimes)
    transitions = pt.tensor(dtype="float64", shape=shape)

    def step(
        filtered_today: TensorVariable, predicted_today: TensorVariable, *others: TensorVariable
    ) -> list[TensorVariable]:
        transition, ratio = others if time_varying else reversed(others)
        smoothed = filtered_today * (transition * ratio).sum(axis=1)
        # A regime that is left for good fades to numbers whose reciprocals overflow.
        return [pt.switch(predicted_today > 1e-300, smoothed / predicted_today, 0), smoothed]

    outputs = pytensor.scan(
        step,
        sequences=[filtered, predicted, transitions] if time_varying else [filtered, predicted],
        outputs_info=[pt.constant(np.ones(regimes)), None],
        non_sequences=[] if time_varying else [transitions],
        return_updates=False,
    )
    inputs = {"filtered": filtered, "predicted": predicted, TRANSITION: transitions}
    return Graph(inputs, {"smoothed": outputs[1]})


def _flipped(values: np.ndarray) -> np.ndarray:
    """Flips days and regimes, far quicker than days alone. The smoother ignores regimes' order."""
    return values.reshape(len(values), -1)[:, ::-1].reshape(values.shape)


def _filtered_and_smoothed(fitted: FilterBank) -> dict[str, np.ndarray]:
    """Each kind of probability, over draw, day and regime. The smoothed are still `_flipped`."""
    time_varying = bool(fitted.spec.transition_drivers)
    if time_varying:
        outputs = fitted.run("filtered", "predicted", TRANSITION)
    else:
        outputs = fitted.run("filtered", "predicted")
        outputs[TRANSITION] = fitted.draws[TRANSITION]
    smoother = lower(_smoother_graph, fitted.spec.regimes, time_varying).kernel("smoothed")
    return outputs | smoother({name: _flipped(x) for name, x in outputs.items()})


def _summed_over_draws(fitted: FilterBank) -> np.ndarray:
    outputs = _filtered_and_smoothed(fitted)
    sums = {kind: outputs[kind].sum(axis=0) for kind in PROBABILITY_KINDS}
    sums["smoothed"] = np.flip(sums["smoothed"])
    return np.array(list(sums.values()))


@remembered
def _of_all_kinds(fitted: FilterBank) -> np.ndarray:
    return fitted.average(_summed_over_draws)


def regime_probabilities(fitted: FilterBank, kind: str) -> np.ndarray:
    """The regimes' probabilities, over day and regime, averaged over the draws."""
    if fitted.spec.regimes == 1:
        return np.ones((len(fitted.returns), 1))
    return _of_all_kinds(fitted)[PROBABILITY_KINDS.index(kind)]


def probabilities_by_draw(fitted: FilterBank, kind: str) -> np.ndarray:
    """The regimes' probabilities, over draw, day and regime."""
    if fitted.spec.regimes == 1:
        return np.ones((fitted.count, len(fitted.returns), 1))
    values = _filtered_and_smoothed(fitted)[kind]
    return _flipped(values) if kind == "smoothed" else values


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


def _backward_sampler_graph(regimes: int) -> Graph:
    r"""The backward pass of Chib (1996). Its series run from the last day to the first.

    .. math:: P(s_t = j \mid s_{t+1} = k, \text{all returns}) \propto w_{j,t} \, p_{jk}
    """
    inputs = {
        "filtered": pt.tensor(dtype="float64", shape=(None, regimes)),
        TRANSITION: pt.tensor(dtype="float64", shape=(None, regimes, regimes)),
        "uniforms": pt.dvector(),
    }
    numbers = np.arange(regimes, dtype=float)

    def step(
        filtered: TensorVariable,
        transition: TensorVariable,
        uniform: TensorVariable,
        tomorrow: TensorVariable,
    ) -> list[TensorVariable]:
        weights = filtered * (transition * tomorrow).sum(axis=1)
        cumulative = propagate(weights, np.triu(np.ones((regimes, regimes))))
        regime = pt.minimum((cumulative <= uniform * weights.sum()).sum(), numbers[-1])
        return [pt.eq(numbers, regime).astype("float64"), regime]

    outputs = pytensor.scan(
        step,
        sequences=list(inputs.values()),
        outputs_info=[pt.constant(np.ones(regimes)), None],  # any regime may follow the last day
        return_updates=False,
    )
    return Graph(inputs, {"regime": outputs[1]})


def sampled_paths(fitted: FilterBank, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A path of regimes from its posterior under each of the draws `rows`, over row and day."""
    days = len(fitted.returns)
    paths = np.zeros((len(rows), days), dtype=np.int8)
    if fitted.spec.regimes == 1:
        return paths
    sampler = lower(_backward_sampler_graph, fitted.spec.regimes).kernel("regime")
    size = max(1, BLOCK_SIZE // (10 * days))
    for part in (slice(x, x + size) for x in range(0, len(rows), size)):
        outputs = fitted.run("filtered", TRANSITION, draws=rows[part])
        backwards = {name: x[:, ::-1].copy() for name, x in outputs.items()}
        uniforms = rng.random(paths[part].shape)
        paths[part] = sampler(backwards | {"uniforms": uniforms})["regime"][:, ::-1]
    return paths


def transition_matrices(fitted: FilterBank) -> np.ndarray:
    """The matrix that leads into each day but the first, over draw, day, regime and next regime."""
    return fitted.run(TRANSITION)[TRANSITION][:, :-1]
