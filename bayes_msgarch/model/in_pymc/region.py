"""The parameters that a model admits, whatever its prior: those that `fix` takes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ..admissible import narrow
from ..likelihood import driver_inputs, filter_outputs, parameter_inputs, value_inputs
from ..parameters import TRANSITION, Arrays, Symbols
from ..recursion import Recursion
from ..specification import Slot, Specification
from ..variances import SAMPLE_VARIANCE

_ROUNDING = 1e-9
# Wide enough for a sampler that keeps its draws in single precision.
_ROW_ROUNDING = 1e-6


def _in_domain(slot: Slot, value: TensorVariable) -> TensorVariable:
    if slot.fixed is not None:
        return pt.abs(value - slot.fixed) <= _ROUNDING * abs(slot.fixed)
    low, high = np.clip(slot.parameter.domain, -1e300, 1e300)
    if slot.parameter.closed:
        return (value >= low) & (value <= high)
    return (value > low) & (value < high)


def _is_transition(spec: Specification, matrix: TensorVariable) -> TensorVariable:
    checks = [(matrix >= 0).all(), (pt.abs(matrix.sum(axis=1) - 1) <= _ROW_ROUNDING).all()]
    if spec.equal_rows:
        checks.append((pt.abs(matrix - matrix[0]) <= _ROUNDING).all())
    if spec.fixed_transition is not None:
        checks.append((pt.abs(matrix - spec.fixed_transition) <= _ROW_ROUNDING).all())
    return pt.stack(checks).all()


def conditions(spec: Specification, values: Symbols) -> dict[str, TensorVariable]:
    """Whether each holds, by the words for its failure."""
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    found = {
        f"{slot.label} is {'impossible' if slot.fixed is None else 'not at its fixed value'}": (
            _in_domain(slot, number)
        )
        for slot, number in numbers.items()
    }
    if not spec.explosive:
        persistence = spec.by_regime(lambda part, law, x: part.persistence(law, x), values)
        found["a regime is not stationary"] = (persistence < 1).all()
    for slot, number in numbers.items():
        # The bounds on what has a unit are shares of a sample's variance, so part of the prior.
        if slot.parameter.power == 0:
            low, high = narrow(spec, slot, -1e300, 1e300, numbers, numbers)
            within = (number >= low - _ROUNDING) & (number <= high + _ROUNDING)
            found[f"{slot.label} does not keep the variance positive and finite"] = within
    if TRANSITION in spec.dims:
        found[f"{TRANSITION} is no matrix of this model"] = _is_transition(spec, values[TRANSITION])
    return found


def _conditions_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    return Graph(
        values, {text: x.astype("float64") for text, x in conditions(spec, values).items()}
    )


def violations(spec: Specification, draws: Arrays) -> dict[str, np.ndarray]:
    """The conditions that some of the draws fail, each with a flag for every draw."""
    program = lower(_conditions_graph, spec)
    held = program.kernel(*program.graph.outputs)(draws)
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
