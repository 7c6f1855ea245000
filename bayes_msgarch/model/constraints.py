"""The parameters that a model admits: their bounds, and the checks of those that a user gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..data.series import as_numbers
from ..engine.program import Graph, interpret, lower
from ..errors import InputError, check_choice
from .innovations.base import InnovationLaw
from .likelihood import driver_inputs, filter_outputs, parameter_inputs, value_inputs
from .parameters import TRANSITION, Arrays, Symbols
from .recursion import Recursion
from .regressors import moves_variance
from .specification import Slot, Specification
from .switching import LEVEL_PARAMETER
from .variances import SAMPLE_VARIANCE, Bounds, Equation

Numbers = Mapping[Slot, Any]


class Constraint(NamedTuple):
    """A bound that a prior puts on parameters jointly, with a value for each regime."""

    name: str
    # From the specification, slot, regime, `least`, `most` and that regime's value.
    bounds: Callable[[Specification, Slot, int, Numbers, Numbers, Any], Iterable[Bounds]]
    ties_regimes: bool = False  # whether it compares one regime with another


Constraints = Mapping[Constraint, Any]


def choosing_order(spec: Specification) -> list[Slot]:
    """The slots in an order in which the bounds of each need only those before it."""

    def rank(slot: Slot) -> tuple[int, bool, int]:
        equations = [spec.parts[k][0] for k in slot.regimes]
        places = [x.bounded.index(slot.name) for x in equations if slot.name in x.bounded]
        if slot.name == spec.intercept:  # the free ones keep clear of the fixed
            return 4, slot.fixed is None, 0
        if moves_variance(slot.parameter):
            return 3, slot.fixed is None, int(not slot.shared)
        if places:
            tier = 2
        elif slot.parameter in equations[0].parameters:
            tier = 1
        else:
            tier = 0
        return tier, not slot.shared, max(places, default=0)

    return sorted(spec.slots, key=rank)


def narrow(
    spec: Specification,
    slot: Slot,
    low: Any,
    high: Any,
    least: Numbers,
    most: Numbers,
    constraints: Constraints | None = None,
) -> tuple[Any, Any]:
    """Narrows `low` and `high`, given the `least` and the `most` that each slot may still be."""
    bounds = [(low, high)]
    for k in slot.regimes:
        equation, law = spec.parts[k]
        ranges = in_regime(spec, least, k), in_regime(spec, most, k)
        if slot.parameter == LEVEL_PARAMETER:
            bounds.append(_level_bounds(equation, law, *ranges))
        else:
            bounds.append(equation.hard_bounds(slot.name, law, *ranges))
        if slot.name in equation.bounded and not spec.explosive:
            bounds.append(equation.bounds(slot.name, law, *ranges))
        for constraint, values in (constraints or {}).items():
            bounds += constraint.bounds(spec, slot, k, least, most, values[k])
    lows, highs = (
        [pt.as_tensor(x, dtype="float64") for x in ends if x is not None]
        for ends in zip(*bounds, strict=True)
    )
    return reduce(pt.maximum, lows), reduce(pt.minimum, highs)


def in_regime(spec: Specification, numbers: Numbers, regime: int) -> dict[str, Any]:
    return {x.name: numbers[x] for x in spec.slots if regime in x.regimes}


def _level_bounds(equation: Equation, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
    """The levels to which omega's own bounds lead, so that the floor is the same."""
    low, high = (
        None if omega is None else equation.long_run(law, {**least, "omega": omega})
        for omega in equation.hard_bounds("omega", law, least, most)
    )
    return low, high


def intercept_for(spec: Specification, regime: int, variance: Any, values: Symbols) -> Any:
    """The intercept at which a regime settles at `variance`."""
    if spec.has_levels:
        return variance
    equation, law = spec.parts[regime]
    # An explosive regime has no long-run variance, but it has one between shocks.
    rate = equation.memory(law, values) if spec.explosive else equation.persistence(law, values)
    return equation.omega_for(variance, rate, values)


def check_settles(spec: Specification, what: str) -> None:
    for name, (equation, _) in zip(spec.variances, spec.parts, strict=True):
        if not equation.settles:
            raise InputError(
                f"{what} needs the variance at which an equation settles, and that cannot be "
                f"derived for {name}. It takes a persistence, one state, no columns, and a step "
                "that is omega, with power=2, plus the variance times a function of z."
            )


def within_bounds(
    spec: Specification, slot: Slot, numbers: Numbers, constraints: Constraints
) -> Any:
    low, high = narrow(spec, slot, -1e300, 1e300, numbers, numbers, constraints)
    return (numbers[slot] >= low) & (numbers[slot] <= high)


def further_conditions(spec: Specification, numbers: Numbers) -> list[tuple[str, Any]]:
    """The conditions on `numbers` that no bounds can express, with the words for their failure.

    Those of parameters that are not among the `numbers` are left out.
    """
    found: list[tuple[str, Any]] = []
    for k, (equation, law) in enumerate(spec.parts):
        values = {x.name: number for x, number in numbers.items() if k in x.regimes}
        if all(x.name in values for x in spec.mean_equation.parameters):
            found += spec.mean_equation.stability(values).items()
        if all(x.name in values for x in equation.parameters):
            found += equation.conditions(law, values, spec.explosive).items()
    return found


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
    holds = {"probabilities": matrix >= 0, "sums": abs(matrix.sum(axis=-1) - 1) <= _ROW_ROUNDING}
    if spec.equal_rows:
        holds["equal rows"] = abs(matrix - matrix[0]) <= _ROW_ROUNDING
    if not (free := np.isnan(spec.transitions.fixed)).all():
        holds["fixed"] = (
            abs(matrix - np.nan_to_num(spec.transitions.fixed)) * ~free <= _ROW_ROUNDING
        )
    return holds


def persistences(spec: Specification, values: Symbols) -> TensorVariable:
    """Each regime's persistence, or 0 where that is not known."""

    def persistence(equation: Equation, law: InnovationLaw, in_regime: Symbols) -> Any:
        return equation.persistence(law, in_regime) if equation.has_persistence else 0.0

    return spec.by_regime(persistence, values)


def joint_intervals(spec: Specification, values: Symbols) -> list[Interval]:
    """What keeps the variance positive and finite, with the root of a failure first."""
    numbers = {slot: slot.pick(values) for slot in spec.slots}

    def interval(model: Specification, slot: Slot) -> Interval:
        low, high = narrow(model, slot, -1e300, 1e300, numbers, numbers)
        return Interval(slot, numbers[slot], low - _ROUNDING, high + _ROUNDING)

    # The bounds on what has a unit are shares of a sample's variance, so part of the prior.
    shapes = [slot for slot in spec.slots if slot.name.startswith(("delta", "gamma"))]
    intervals = [interval(replace(spec, explosive=True), slot) for slot in shapes]
    if spec.explosive:
        return intervals
    intervals.append(Interval(None, persistences(spec, values).max(), -np.inf, np.nextafter(1, 0)))
    # Beta's bounds take in all the other parameters, so nothing else needs a check.
    return intervals + [interval(spec, slot) for slot in spec.slots if slot.name == "beta"]


def conditions(spec: Specification, values: Symbols) -> dict[str, TensorVariable]:
    """Whether each condition on the parameters holds, by the words for its failure."""
    holds = {}
    for slot in spec.slots:
        if slot.fixed is None:
            holds[f"{slot.label} is impossible"] = slot.parameter.admits(slot.pick(values))
        else:
            holds[f"{slot.label} is not at its fixed value"] = at_fixed_value(
                slot, slot.pick(values)
            )
    for bounded, value, low, high in joint_intervals(spec, values):
        failure = "a regime is not stationary"
        if bounded is not None:
            failure = f"{bounded.label} does not keep the variance positive and finite"
        holds[failure] = (value >= low) & (value <= high)
    for failure, held in further_conditions(spec, {x: x.pick(values) for x in spec.slots}):
        holds[failure] = held & holds[failure] if failure in holds else held
    if TRANSITION in spec.dims:
        of_matrix = transition_conditions(spec, values[TRANSITION]).values()
        holds[f"{TRANSITION} is no matrix of this model"] = pt.stack(
            [x.all() for x in of_matrix]
        ).all()
    return holds


def _conditions_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    return Graph(
        values, {text: x.astype("float64") for text, x in conditions(spec, values).items()}
    )


def violations(spec: Specification, draws: Arrays) -> dict[str, np.ndarray]:
    """The conditions that some of the draws fail, each with a flag for every draw."""
    program = lower(_conditions_graph, spec)
    holds = program.kernel(*program.names.outputs)(draws)
    return {text: flags == 0 for text, flags in holds.items() if not flags.all()}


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


def check_parameters(spec: Specification, parameters: Any) -> dict[str, np.ndarray]:
    """The given parameters, checked, as one draw: each array has a first axis of length 1."""
    needed = ", ".join(spec.dims)
    if not isinstance(parameters, Mapping):
        raise InputError(f"Give the parameters as a dictionary with the keys {needed}.")
    parameters = dict(parameters)
    if spec.regimes == 1:
        transition = as_numbers(TRANSITION, parameters.pop(TRANSITION, 1))
        if transition.ravel().tolist() != [1]:
            raise InputError("With one regime, transition can only be [[1]]. Leave it out.")
    for name in parameters:
        check_choice("parameter", name, spec.dims)
    fixed = {name: x[0] if name in spec.shared else x for name, x in spec.fixed}
    if spec.free_transition:
        fixed.pop(TRANSITION, None)
    parameters = fixed | parameters
    if missing := [name for name in spec.dims if name not in parameters]:
        raise InputError(f"{', '.join(missing)} is missing. This model needs {needed}.")

    numbers: dict[Slot, float] = {}
    for name in (name for name in spec.dims if name != TRANSITION):
        numbers |= slot_values(spec, name, parameters[name])
    values = spec.assemble({slot: np.array(x) for slot, x in numbers.items()}, np)
    _check_together(spec, values)
    if TRANSITION in spec.dims:
        values[TRANSITION] = check_transition(spec, parameters[TRANSITION])
    return {name: x[None] for name, x in values.items()}


def slot_values(
    spec: Specification, name: str, value: Any, complete: bool = True
) -> dict[Slot, float]:
    """A parameter's values by slot. None marks a regime without it or, unless `complete`, free."""
    values = as_numbers(name, value)
    shape = spec.shape(name)
    if not shape and values.size == 1:
        values = values.reshape(())
    if values.shape not in ((), shape):
        alternative = (
            f"or one for each of the {spec.regimes} regimes" if shape else "as the regimes share it"
        )
        raise InputError(f"{name} has {values.size} values. Give one, {alternative}.")
    slots = [slot for slot in spec.slots if slot.name == name]
    if values.ndim:  # one value for each regime
        for k in set(range(values.size)) - {slot.regimes[0] for slot in slots}:
            if not np.isnan(values[k]):
                raise InputError(f"Regime {k} has no {name}. Write None in its place.")
    numbers = {}
    for slot in slots:
        number = float(slot.pick({name: np.broadcast_to(values, shape)}))
        if slot.fixed is not None:
            if not (np.isnan(number) or at_fixed_value(slot, number)):
                raise InputError(
                    f"The model fixes {slot.label} at {slot.fixed:g}, not {number:g}. Leave it out."
                )
            number = slot.fixed
        if complete or not np.isnan(number):
            slot.parameter.check(np.array(number))
        numbers[slot] = number
    return numbers


def _check_together(spec: Specification, values: Mapping[str, np.ndarray]) -> None:
    tensors = {name: pt.constant(x.astype(float)) for name, x in values.items()}
    for failure, holds in further_conditions(spec, {x: x.pick(tensors) for x in spec.slots}):
        if not interpret(holds):
            raise InputError(f"With these parameters {failure}. Change them.")
    for slot, *quantities in joint_intervals(spec, tensors):
        with np.errstate(all="ignore"):
            value, low, high = interpret(pt.stack(quantities))
        if low <= value <= high:
            continue
        if slot is None:
            raise InputError(
                f"Regime {interpret(persistences(spec, tensors)).argmax()} has persistence "
                f"{value:.6g}, so it is not stationary. Lower its beta or its response to news, or "
                "set explosive=True."
            )
        side = f"at least {low:.6g}" if value < low else f"at most {high:.6g}"
        raise InputError(
            f"{slot.label} is {value:g}, but with the other parameters it must be {side} for the "
            "variance to stay positive and finite. Change it, or the others."
        )


def check_transition(spec: Specification, value: Any) -> np.ndarray:
    regimes = spec.regimes
    matrix = as_numbers(TRANSITION, value)
    if spec.equal_rows and matrix.shape == (regimes,):
        matrix = np.tile(matrix, (regimes, 1))
    if matrix.shape != (regimes, regimes):
        raise InputError(
            f"transition must be {regimes} by {regimes}, but its shape is {matrix.shape}."
        )
    holds = transition_conditions(spec, matrix)
    if not (holds["probabilities"] & (matrix <= 1)).all():
        raise InputError(f"transition holds probabilities, from 0 to 1, unlike {matrix.tolist()}.")
    if not holds["sums"].all():
        row = holds["sums"].argmin()
        raise InputError(
            f"Row {row} of transition sums to {matrix[row].sum():.10g}. "
            "Each row must sum to 1: transition[i][j] is the probability of moving from i to j."
        )
    if not np.all(holds.get("equal rows", True)):
        raise InputError(
            'A mixture needs equal rows in transition. Give one row, or use switching="haas".'
        )
    if not np.all(holds.get("fixed", True)):
        raise InputError("The model fixes transition, or some of its entries, at other values.")
    is_divided = connected_components(matrix > 0, connection="strong")[0] > 1
    if is_divided and not spec.transitions.is_one_way:
        raise InputError(
            "transition has a regime that cannot be reached from another, so the chain has no "
            "stationary law over all regimes to start from. Replace a 0 by a small probability. "
            "For change points, give the zeros to the model, in fixed."
        )
    return matrix


def check_fixed_transition(spec: Specification, value: Any) -> np.ndarray:
    """The entries that a model fixes, with those that follow from them. NaN leaves one free."""
    regimes = spec.regimes
    matrix = as_numbers(TRANSITION, value).copy()
    if matrix.shape == (regimes**2,):  # row after row, as the command gives it
        matrix = matrix.reshape(regimes, regimes)
    if spec.equal_rows and np.isnan(matrix).any():
        raise InputError("A mixture's weights are all fixed or all free. Give every one, or none.")
    if spec.equal_rows or matrix.shape != (regimes, regimes):
        return check_transition(spec, matrix)
    for row in matrix:
        free, room = np.isnan(row), max(1 - np.nansum(row), 0)
        if free.sum() == 1 or room < _ROW_ROUNDING:
            row[free] = room if room >= _ROW_ROUNDING else 0
    if len(breadth_first_order(matrix != 0, 0, return_predecessors=False)) < regimes:
        raise InputError(
            "transition has a regime that cannot be reached from regime 0, where a chain with no "
            "way back starts. Free one of its zeros, or number the regimes in the order of time."
        )
    free = np.isnan(matrix)
    even = (1 - np.nansum(matrix, axis=1)) / np.maximum(free.sum(axis=1), 1)
    check_transition(
        replace(spec, fixed=((TRANSITION, tuple(matrix)),)), np.where(free, even[:, None], matrix)
    )
    return matrix
