"""The parameters that a model admits, whatever its prior: those that `fix` takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ..likelihood import driver_inputs, filter_outputs, parameter_inputs, value_inputs
from ..parameters import TRANSITION, Arrays, Symbols
from ..recursion import Recursion
from ..specification import Slot, Specification
from ..variances.base import SAMPLE_VARIANCE
from .bounds import narrow

_ROUNDING = 1e-9
# Wide enough for a sampler that keeps its draws in single precision.
_ROW_ROUNDING = 1e-6


class Interval(NamedTuple):
    """A quantity with the ends that the other parameters set for it, all as tensors."""

    slot: Slot | None  # None for the largest persistence
    value: Any
    low: Any
    high: Any


def at_fixed_value(slot: Slot, value: Any) -> Any:
    assert slot.fixed is not None
    return abs(value - slot.fixed) <= _ROUNDING * abs(slot.fixed)


def transition_conditions(spec: Specification, matrix: Any) -> dict[str, Any]:
    """Whether each condition holds on a transition matrix, which is an array or a tensor."""
    held = {"probabilities": matrix >= 0, "sums": abs(matrix.sum(axis=-1) - 1) <= _ROW_ROUNDING}
    if spec.equal_rows:
        held["equal rows"] = abs(matrix - matrix[0]) <= _ROW_ROUNDING
    if spec.fixed_transition is not None:
        held["fixed"] = abs(matrix - spec.fixed_transition) <= _ROW_ROUNDING
    return held


def persistences(spec: Specification, values: Symbols) -> TensorVariable:
    return spec.by_regime(lambda equation, law, x: equation.persistence(law, x), values)


def joint_intervals(spec: Specification, values: Symbols) -> list[Interval]:
    """What keeps the variance positive and finite, with the root of a failure first."""
    numbers = {slot: slot.pick(values) for slot in spec.slots}

    def of(model: Specification, slot: Slot) -> Interval:
        low, high = narrow(model, slot, -1e300, 1e300, numbers, numbers)
        return Interval(slot, numbers[slot], low - _ROUNDING, high + _ROUNDING)

    # The bounds on what has a unit are shares of a sample's variance, so part of the prior.
    shapes = [slot for slot in spec.slots if slot.name in ("delta", "gamma")]
    intervals = [of(replace(spec, explosive=True), slot) for slot in shapes]
    if spec.explosive:
        return intervals
    intervals.append(Interval(None, persistences(spec, values).max(), -np.inf, np.nextafter(1, 0)))
    # Beta's bounds take in all the other parameters, so nothing else needs a check.
    return intervals + [of(spec, slot) for slot in spec.slots if slot.name == "beta"]


def conditions(spec: Specification, values: Symbols) -> dict[str, TensorVariable]:
    """Whether each condition on the parameters holds, by the words for its failure."""
    found = {}
    for slot in spec.slots:
        if slot.fixed is None:
            found[f"{slot.label} is impossible"] = slot.parameter.admits(slot.pick(values))
        else:
            found[f"{slot.label} is not at its fixed value"] = at_fixed_value(
                slot, slot.pick(values)
            )
    for bounded, value, low, high in joint_intervals(spec, values):
        failure = "a regime is not stationary"
        if bounded is not None:
            failure = f"{bounded.label} does not keep the variance positive and finite"
        found[failure] = (value >= low) & (value <= high)
    if TRANSITION in spec.dims:
        held = transition_conditions(spec, values[TRANSITION]).values()
        found[f"{TRANSITION} is no matrix of this model"] = pt.stack([x.all() for x in held]).all()
    return found


def _conditions_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    return Graph(
        values, {text: x.astype("float64") for text, x in conditions(spec, values).items()}
    )


def violations(spec: Specification, draws: Arrays) -> dict[str, np.ndarray]:
    """The conditions that some of the draws fail, each with a flag for every draw."""
    program = lower(_conditions_graph, spec)
    held = program.kernel(*program.names.outputs)(draws)
    return {text: flags == 0 for text, flags in held.items() if not flags.all()}


def scoring_graph(spec: Specification, given_start: bool) -> Graph:
    """The filter's log-likelihood, by day and in all, and minus infinity outside the region.

    Unless the start is given, it takes the number of `days` in its place and starts from the
    returns' own variance, which costs far less here than in PyTensor.
    """
    values = value_inputs(spec)
    returns = pt.dvector("returns")
    data = {"returns": returns} | driver_inputs(spec)
    inputs = values | data
    start = None
    if given_start:  # which leaves no part to the series' own mean
        start = Recursion(spec, values).start(data.get("first_drivers"))
    else:
        del inputs[SAMPLE_VARIANCE]
        days = inputs["days"] = pt.dscalar("days")
        values[SAMPLE_VARIANCE] = ((returns - returns.sum() / days) ** 2).sum() / days
    outputs = filter_outputs(spec, values, data, start)
    admitted = pt.stack(list(conditions(spec, values).values())).all()

    def guarded(name: str) -> Any:
        score = outputs[name]
        # NaN, as from a chain without a stationary law or an overflow, fails the comparison too.
        return pt.switch(admitted & (score < np.inf), score, -np.inf)

    return Graph(inputs, {x: guarded(x) for x in ("log_likelihood", "total_log_likelihood")})
