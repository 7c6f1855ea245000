"""Checks parameters that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse.csgraph import connected_components

from ...data.series import as_numbers
from ...engine.program import interpret
from ...errors import InputError, check_choice
from ..parameters import TRANSITION
from ..specification import Slot, Specification
from .admissible import at_fixed_value, joint_intervals, persistences, transition_conditions


def check_parameters(spec: Specification, given: Any) -> dict[str, np.ndarray]:
    """The given parameters, checked, as one draw: each array has a first axis of length 1."""
    needed = ", ".join(spec.dims)
    if not isinstance(given, Mapping):
        raise InputError(f"Give the parameters as a dictionary with the keys {needed}.")
    given = dict(given)
    if spec.regimes == 1 and as_numbers(TRANSITION, given.pop(TRANSITION, 1)).ravel().tolist() != [
        1
    ]:
        raise InputError("With one regime, transition can only be [[1]]. Leave it out.")
    for name in given:
        check_choice("parameter", name, spec.dims)
    given = {name: x[0] if name in spec.shared else x for name, x in spec.fixed} | given
    if missing := [name for name in spec.dims if name not in given]:
        raise InputError(f"{', '.join(missing)} is missing. This model needs {needed}.")

    numbers: dict[Slot, float] = {}
    for name in (name for name in spec.dims if name != TRANSITION):
        numbers |= slot_values(spec, name, given[name])
    values = spec.assemble({slot: np.array(x) for slot, x in numbers.items()}, np)
    _check_together(spec, values)
    if TRANSITION in spec.dims:
        values[TRANSITION] = check_transition(spec, given[TRANSITION])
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
        wanted = (
            f"or one for each of the {spec.regimes} regimes" if shape else "as the regimes share it"
        )
        raise InputError(f"{name} has {values.size} values. Give one, {wanted}.")
    slots = [slot for slot in spec.slots if slot.name == name]
    for k in set(range(values.size * values.ndim)) - {slot.regimes[0] for slot in slots}:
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
    held = transition_conditions(spec, matrix)
    if not (held["probabilities"] & (matrix <= 1)).all():
        raise InputError(f"transition holds probabilities, from 0 to 1, unlike {matrix.tolist()}.")
    if not held["sums"].all():
        row = held["sums"].argmin()
        raise InputError(
            f"Row {row} of transition sums to {matrix[row].sum():.10g}. "
            "Each row must sum to 1: transition[i][j] is the probability of moving from i to j."
        )
    if not np.all(held.get("equal rows", True)):
        raise InputError(
            'A mixture needs equal rows in transition. Give one row, or use switching="haas".'
        )
    if not np.all(held.get("fixed", True)):
        raise InputError("The model fixes transition at another value. Leave it out.")
    if connected_components(matrix > 0, connection="strong")[0] > 1:
        raise InputError(
            "transition has a regime that cannot be reached from another, so the chain has no "
            "stationary law over all regimes to start from. Replace a 0 by a small probability."
        )
    return matrix
