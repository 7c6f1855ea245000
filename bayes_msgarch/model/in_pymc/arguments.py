"""Checks the tensors that a user gives for a model's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.utils import MissingInputError
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ...data.series import as_numbers
from ...errors import InputError
from ..parameters import REGIME, TRANSITION
from ..specification import Specification


def free_names(spec: Specification) -> list[str]:
    """The parameters that are not wholly fixed."""
    names = [*(slot.name for slot in spec.free_slots), *[TRANSITION] * spec.free_transition]
    return list(dict.fromkeys(names))


def needs(spec: Specification) -> str:
    listed = ", ".join(f"{name} of shape {spec.shape(name)}" for name in free_names(spec))
    return f"This model needs {listed or 'no parameters'}."


def fixed_values(spec: Specification) -> dict[str, np.ndarray]:
    """The parameters that are wholly fixed."""
    numbers = {x: np.array(np.nan if x.fixed is None else x.fixed) for x in spec.slots}
    values: dict[str, Any] = spec.assemble(numbers, np) | {TRANSITION: spec.fixed_transition}
    return {name: values[name] for name in spec.dims if name not in free_names(spec)}


def check_tensors(spec: Specification, given: Mapping[str, Any]) -> dict[str, TensorVariable]:
    """Every parameter in full shape. A number serves all regimes, and a row a mixture's matrix."""
    if extra := [name for name in given if name not in spec.dims]:
        raise InputError(f"This model has no parameter {', '.join(extra)}. {needs(spec)}")
    given = fixed_values(spec) | {name: x for name, x in given.items() if x is not None}
    if missing := [name for name in spec.dims if name not in given]:
        raise InputError(f"{', '.join(missing)} is missing. {needs(spec)}")
    return {name: check_tensor(spec, name, given[name]) for name in spec.dims}


def _as_tensor(name: str, value: Any) -> TensorVariable:
    if isinstance(value, Variable):
        return pt.as_tensor(value).astype("float64")
    if isinstance(value, list | tuple) and len(value):
        parts = [_as_tensor(name, x) for x in value]
        if len({x.ndim for x in parts}) > 1 or len({x.type.shape for x in parts} - {(None,)}) > 1:
            raise InputError(f"The entries of {name} differ in shape. Give each the same.")
        return pt.stack(parts)
    return pt.constant(as_numbers(name, np.nan if value is None else value), dtype="float64")


def check_tensor(spec: Specification, name: str, value: Any) -> TensorVariable:
    tensor = _as_tensor(name, value)
    shape = spec.shape(name)
    if spec.dims[name] == (REGIME,) and tensor.ndim == 0:
        return pt.stack([tensor] * spec.regimes)
    if name == TRANSITION and spec.equal_rows and tensor.ndim == 1:
        return pt.stack([_with_shape(spec, name, tensor, shape[1:])] * spec.regimes)
    return _with_shape(spec, name, tensor, shape)


def _with_shape(
    spec: Specification, name: str, tensor: TensorVariable, shape: tuple[int, ...]
) -> TensorVariable:
    if tensor.type.shape == shape:
        return tensor
    found = tensor.type.shape
    if None in found:
        found = _present_shape(tensor)
    if len(found) != len(shape) or any(
        x not in (None, n) for x, n in zip(found, shape, strict=True)
    ):
        several = " Give each series a distribution of its own." * (len(found) > len(shape))
        raise InputError(f"{name} has shape {found}. {needs(spec)}{several}")
    if None in found:
        check = CheckAndRaise(InputError, f"{name} has the wrong shape. {needs(spec)}")
        tensor = check(tensor, pt.eq(tensor.shape, shape).all())
    return pt.specify_shape(tensor, shape)


def _present_shape(tensor: TensorVariable) -> tuple[int | None, ...]:
    """A tensor's shape now. Lengths from `dims` or `pm.Data` are not static, but have a value."""
    try:
        return tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE")))
    except MissingInputError:
        return tensor.type.shape
