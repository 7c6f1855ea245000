"""Checks parameters that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.sparse.csgraph import connected_components

from ..data.series import as_numbers
from ..engine.program import interpret
from ..errors import InputError, check_choice
from .admissible import narrow
from .parameters import TRANSITION
from .specification import Slot, Specification


def check_parameters(spec: Specification, given: Any) -> dict[str, np.ndarray]:
    """As one draw: each array has a first axis of length 1."""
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
    _check_together(spec, numbers)
    values = spec.assemble({slot: np.array(x) for slot, x in numbers.items()}, np)
    if TRANSITION in spec.dims:
        values[TRANSITION] = check_transition(spec, given[TRANSITION])
        if not spec.free_transition and not np.allclose(values[TRANSITION], spec.fixed_transition):  # type: ignore[arg-type]
            raise InputError("The model fixes transition at another value. Leave it out.")
    return {name: x[None] for name, x in values.items()}


def slot_values(
    spec: Specification, name: str, value: Any, complete: bool = True
) -> dict[Slot, float]:
    """None stands for a regime that lacks the parameter and, unless `complete`, for a free one."""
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
            if not (np.isnan(number) or np.isclose(number, slot.fixed, rtol=1e-9, atol=0)):
                raise InputError(
                    f"The model fixes {slot.label} at {slot.fixed:g}, not {number:g}. Leave it out."
                )
            number = slot.fixed
        if complete or not np.isnan(number):
            slot.parameter.check(np.array(number))
        numbers[slot] = number
    return numbers


def _check_together(spec: Specification, numbers: dict[Slot, float]) -> None:
    tensors = {slot: pt.constant(np.float64(x)) for slot, x in numbers.items()}

    def check(slots: list[Slot], stationary: bool) -> None:
        within = replace(spec, explosive=not stationary)
        for slot in slots:
            with np.errstate(all="ignore"):
                ends = narrow(within, slot, -np.inf, np.inf, tensors, tensors)
                low, high = interpret(pt.stack(ends))
            if not low <= numbers[slot] <= high:
                side = f"at least {low:.6g}" if numbers[slot] < low else f"at most {high:.6g}"
                raise InputError(
                    f"{slot.label} is {numbers[slot]:g}, but with the other parameters it must be "
                    f"{side} for the variance to stay positive and finite. Change it, or the "
                    "others."
                )

    check([slot for slot in spec.slots if slot.name in ("delta", "gamma")], stationary=False)
    if spec.explosive:
        return
    values = spec.assemble(tensors, pt)
    persistence = interpret(spec.by_regime(lambda part, law, x: part.persistence(law, x), values))
    if not (persistence < 1).all():
        raise InputError(
            f"Regime {persistence.argmax()} has persistence {persistence.max():.6g}, so it is "
            "not stationary. Lower its beta or its response to news, or set explosive=True."
        )
    # Beta's bounds take in all the other parameters, so nothing else needs a check.
    check([slot for slot in spec.slots if slot.name == "beta"], stationary=True)


def check_transition(spec: Specification, value: Any) -> np.ndarray:
    regimes = spec.regimes
    matrix = as_numbers(TRANSITION, value)
    if spec.equal_rows and matrix.shape == (regimes,):
        matrix = np.tile(matrix, (regimes, 1))
    if matrix.shape != (regimes, regimes):
        raise InputError(
            f"transition must be {regimes} by {regimes}, but its shape is {matrix.shape}."
        )
    if not ((matrix >= 0) & (matrix <= 1)).all():
        raise InputError(f"transition holds probabilities, from 0 to 1, unlike {matrix.tolist()}.")
    errors = np.abs(matrix.sum(axis=1) - 1)
    if errors.max() > 1e-9:
        raise InputError(
            f"Row {errors.argmax()} of transition sums to {matrix[errors.argmax()].sum():.10g}. "
            "Each row must sum to 1: transition[i][j] is the probability of moving from i to j."
        )
    if spec.equal_rows and np.ptp(matrix, axis=0).max() > 1e-9:
        raise InputError(
            'A mixture needs equal rows in transition. Give one row, or use switching="haas".'
        )
    if connected_components(matrix > 0, connection="strong")[0] > 1:
        raise InputError(
            "transition has a regime that cannot be reached from another, so the chain has no "
            "stationary law over all regimes to start from. Replace a 0 by a small probability."
        )
    return matrix
