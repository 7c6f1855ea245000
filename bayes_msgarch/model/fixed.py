"""Checks parameters that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..engine.program import interpret
from ..errors import InputError, check_choice
from .parameters import TRANSITION, Parameter
from .specification import Specification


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
    if missing := [name for name in spec.dims if name not in given]:
        raise InputError(f"{', '.join(missing)} is missing. This model needs {needed}.")

    values = {x.name: _by_regime(spec, x, given[x.name]) for x in spec.parameters}
    if spec.regimes > 1:
        values[TRANSITION] = _transition(spec, as_numbers(TRANSITION, given[TRANSITION]))
    persistence = interpret(spec.variance_equation.persistence(spec.law, values))
    if not (persistence < 1).all():
        raise InputError(
            f"Regime {persistence.argmax()} has persistence {persistence.max():.6g}, so it is not "
            "stationary. Lower its beta or its response to news until that is below 1."
        )
    return {name: x[None] for name, x in values.items()}


def as_numbers(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only, not {value!r}.") from None


def _by_regime(spec: Specification, parameter: Parameter, value: Any) -> np.ndarray:
    values, shape = as_numbers(parameter.name, value), spec.shape(parameter.name)
    if parameter.shared and values.size == 1:
        values = values.reshape(())
    if values.shape not in ((), shape):
        wanted = (
            f"one for each of the {spec.regimes} regimes" if shape else "as the regimes share it"
        )
        raise InputError(
            f"{parameter.name} has {values.size} values. Give one, {'or ' * bool(shape)}{wanted}."
        )
    parameter.check(values)
    return np.broadcast_to(values, shape).copy()


def _transition(spec: Specification, matrix: np.ndarray) -> np.ndarray:
    regimes = spec.regimes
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
