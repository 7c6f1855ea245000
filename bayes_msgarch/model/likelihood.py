"""The model's recursion, as a scan graph with the regimes summed out.

This is the one statement of it. Fitting, filtering, forecasting and simulation all run `Recursion`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ..engine.program import Graph
from .parameters import TRANSITION, Symbols
from .specification import Specification
from .switching import SWITCHING, propagate, stationary_law


class State(NamedTuple):
    """What is known on the morning of a day."""

    variance: TensorVariable
    predicted: TensorVariable
    scored: TensorVariable  # 0 on a day that is only conditioned on, else 1


class Day(NamedTuple):
    """What is learnt from a day's return."""

    log_likelihood: TensorVariable
    filtered: TensorVariable
    log_density: TensorVariable  # of the return, under each regime


class Recursion:
    def __init__(self, spec: Specification, values: Symbols) -> None:
        self.spec, self.values = spec, values
        self.transition = (
            values[TRANSITION] if spec.regimes > 1 else pt.constant([[1.0]], dtype="float64")
        )
        self.location = spec.mean_equation.location(values)

    def start(self, sample_variance: TensorVariable) -> State:
        spec = self.spec
        if spec.init == "sample":
            variance = pt.stack([sample_variance] * spec.regimes)
        else:
            variance = spec.variance_equation.long_run(spec.law, self.values)
        scored = pt.constant(1.0 - spec.unscored, dtype="float64")
        return State(variance, stationary_law(self.transition, spec.regimes), scored)

    def advance(self, state: State, observed: TensorVariable) -> tuple[State, Day]:
        """Score one return, learn from it, and move on to the next morning."""
        spec, (variance, predicted, scored) = self.spec, state
        residual = observed - self.location
        jacobian = pt.sqrt(1 / variance)
        log_innovation = spec.law.logpdf(residual * jacobian, self.values)
        if spec.unscored:
            log_innovation, jacobian = log_innovation * scored, pt.switch(scored, jacobian, 1)
        log_density = log_innovation + pt.log(jacobian)

        if spec.regimes == 1:
            log_likelihood, lagged = log_density[0], variance
            filtered = following = predicted
        else:
            shift, relative = _rescaled(log_innovation, spec.regimes)
            joint = predicted * jacobian * relative
            evidence = joint.sum()
            log_likelihood, filtered = shift + pt.log(evidence), joint / evidence
            following = propagate(joint, self.transition) / evidence
            lagged = SWITCHING[spec.switching](variance, predicted, joint, self.transition)

        tomorrow = spec.variance_equation.step(lagged, residual, self.values)
        day = Day(log_likelihood, filtered, log_density)
        # Not simply 1: PyTensor 3 gets the gradient of a scan wrong if a state becomes a constant.
        return State(tomorrow, following, pt.maximum(scored, 1)), day


def _rescaled(logs: TensorVariable, regimes: int) -> tuple[TensorVariable, TensorVariable]:
    """A shift, and exp(logs - shift), in which a 50-sigma day cannot underflow."""
    if regimes > 2:
        shift = disconnected_grad(logs.max())
        return shift, pt.exp(logs - shift)
    # Two need only their ratio, and one exponential less shortens every step of the recurrence.
    # Past the cap, the second regime keeps 1e-130 of its probability instead of even less.
    log_ratio = pt.minimum(logs[0] - logs[1], 300)
    shift = pt.switch(log_ratio < 300, logs[1], logs[0] - 300)
    return shift, pt.stack([pt.exp(log_ratio), 1.0])


def run_scan(
    spec: Specification,
    values: Symbols,
    step: Callable[..., Sequence[TensorVariable]],
    sequences: Sequence[TensorVariable],
    initial: Sequence[TensorVariable],
    emitted: int,
) -> list[TensorVariable]:
    """Scan `step(recursion, *elements, *states)`, which returns the new states and `emitted`
    more."""

    def inner(*arguments: TensorVariable) -> list[TensorVariable]:
        moving, fixed = arguments[: -len(values)], arguments[-len(values) :]
        results = list(step(Recursion(spec, dict(zip(values, fixed, strict=True))), *moving))
        for index, state in enumerate(initial):
            results[index] = state.type.filter_variable(results[index])
        return results

    outputs: Any = pytensor.scan(
        inner,
        sequences=list(sequences),
        outputs_info=[*initial, *[None] * emitted],
        non_sequences=list(values.values()),
        strict=True,
        return_updates=False,
    )
    return outputs


def filter_outputs(
    spec: Specification, values: Symbols, returns: TensorVariable, start: State
) -> dict[str, TensorVariable]:
    """The fields of `State` and `Day` over time, two sums, and the `next_` morning's state."""

    def step(recursion: Recursion, observed: TensorVariable, *state: TensorVariable) -> Any:
        following, day = recursion.advance(State(*state), observed)
        return *following, *state, *day

    names = State._fields + Day._fields
    scanned = run_scan(spec, values, step, [returns], start, len(names))
    outputs = dict(zip(names, scanned[len(start) :], strict=True))
    outputs |= {f"next_{name}": x[-1] for name, x in zip(State._fields, scanned, strict=False)}
    return outputs | {
        "total_log_likelihood": outputs["log_likelihood"].sum(),
        "total_log_variance": pt.log(outputs["variance"]).sum(axis=0),
    }


def in_order(total_log_variance: TensorVariable) -> TensorVariable:
    """Whether the regimes run from calm to turbulent."""
    return (total_log_variance[:-1] <= total_log_variance[1:]).all()


def parameter_inputs(spec: Specification) -> dict[str, TensorVariable]:
    return {name: pt.tensor(name, dtype="float64", shape=spec.shape(name)) for name in spec.dims}


def filter_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    returns, sample_variance = pt.dvector("returns"), pt.dscalar("sample_variance")
    outputs = filter_outputs(spec, values, returns, Recursion(spec, values).start(sample_variance))
    return Graph(values | {"returns": returns, "sample_variance": sample_variance}, outputs)


def resumed_graph(spec: Specification) -> Graph:
    """The filter, going on from the `next_` state that an earlier run ended with."""
    values, returns = parameter_inputs(spec), pt.dvector("returns")
    like = Recursion(spec, values).start(pt.dscalar())
    state = {f"next_{name}": x.type() for name, x in like._asdict().items()}
    outputs = filter_outputs(spec, values, returns, State(*state.values()))
    return Graph(values | {"returns": returns} | state, outputs)


def news_graph(spec: Specification) -> Graph:
    """Tomorrow's variance for each of a series of residuals, from the same `lagged` variances."""
    values, residuals = parameter_inputs(spec), pt.dvector()
    lagged = pt.tensor(dtype="float64", shape=(spec.regimes,))
    variance = spec.variance_equation.step(lagged, residuals[:, None], values)
    return Graph(values | {"lagged": lagged, "residuals": residuals}, {"variance": variance})


def properties_graph(spec: Specification) -> Graph:
    """What follows from the parameters alone."""
    values = parameter_inputs(spec)
    equation, recursion = spec.variance_equation, Recursion(spec, values)
    outputs = {
        "location": pt.as_tensor(recursion.location, dtype="float64"),
        "persistence": equation.persistence(spec.law, values),
        "long_run_variance": equation.long_run(spec.law, values),
        "least_omega": equation.least_omega(values),
        "stationary_probability": stationary_law(recursion.transition, spec.regimes),
    }
    return Graph(values, outputs)
