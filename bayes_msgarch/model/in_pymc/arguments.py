"""Checks a user's parameters and exogenous data, and makes tensors of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.utils import MissingInputError
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ...data.observed import align_exogenous
from ...data.series import as_numbers, as_pandas, has_labels
from ...errors import InputError
from ..exogenous import driver_data, read_drivers, schedule_for
from ..likelihood import driver_inputs
from ..parameters import REGIME, TRANSITION
from ..specification import Specification


def free_names(spec: Specification) -> list[str]:
    """The parameters that are not wholly fixed."""
    names = [slot.name for slot in spec.free_slots]
    if spec.free_transition:
        names.append(TRANSITION)
    return list(dict.fromkeys(names))


def needs(spec: Specification) -> str:
    listed = ", ".join(f"{name} of shape {spec.shape(name)}" for name in free_names(spec))
    return f"This model needs {listed or 'no parameters'}."


def fixed_values(spec: Specification) -> dict[str, np.ndarray]:
    """The parameters that are wholly fixed."""
    numbers = {x: np.array(np.nan if x.fixed is None else x.fixed) for x in spec.slots}
    values: dict[str, Any] = spec.assemble(numbers, np) | {TRANSITION: spec.transitions.fixed}
    return {name: values[name] for name in spec.dims if name not in free_names(spec)}


def check_tensors(spec: Specification, parameters: Mapping[str, Any]) -> dict[str, TensorVariable]:
    """Every parameter in full shape. A number serves all regimes, and a row a mixture's matrix."""
    if extra := [name for name in parameters if name not in spec.dims]:
        raise InputError(f"This model has no parameter {', '.join(extra)}. {needs(spec)}")
    parameters = fixed_values(spec) | {name: x for name, x in parameters.items() if x is not None}
    if missing := [name for name in spec.dims if name not in parameters]:
        raise InputError(f"{', '.join(missing)} is missing. {needs(spec)}")
    return {name: check_tensor(spec, name, parameters[name]) for name in spec.dims}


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
    actual = tensor.type.shape
    if None in actual:
        actual = _present_shape(tensor)
    if len(actual) != len(shape) or any(
        x not in (None, n) for x, n in zip(actual, shape, strict=True)
    ):
        message = f"{name} has shape {actual}. {needs(spec)}"
        if len(actual) > len(shape):
            message += " Give each series a distribution of its own."
        raise InputError(message)
    if None in actual:
        check = CheckAndRaise(InputError, f"{name} has the wrong shape. {needs(spec)}")
        tensor = check(tensor, pt.eq(tensor.shape, shape).all())
    return pt.specify_shape(tensor, shape)


def _present_shape(tensor: TensorVariable) -> tuple[int | None, ...]:
    """A tensor's shape now. Lengths from `dims` or `pm.Data` are not static, but have a value."""
    try:
        return tuple(map(int, tensor.shape.eval(mode="FAST_COMPILE")))
    except MissingInputError:
        return tensor.type.shape


def _driver_arrays(
    spec: Specification, exogenous: Any, index: pd.Index, events: Any = None, like: Any = None
) -> dict[str, np.ndarray]:
    schedule = schedule_for(spec, events, like, index)
    drivers = read_drivers(spec, align_exogenous(exogenous, index)[0], index, schedule)
    return driver_data(spec, drivers, None if drivers is None else drivers[: len(index)])


@lru_cache(maxsize=32)
def _from_bytes(spec: Specification, table: bytes, rows: int, days: int) -> dict[str, np.ndarray]:
    """The drivers for a table, cached since a sampler asks at every step for unchanged data."""
    return _driver_arrays(spec, np.frombuffer(table).reshape(rows, -1), pd.RangeIndex(days))


class Drivers(Op):
    """Reads and checks a table that can change, as `fit` does one that cannot."""

    __props__ = ("spec",)

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.types = {name: x.type for name, x in driver_inputs(spec).items()}

    def __str__(self) -> str:
        return "Drivers"

    def make_node(self, table: Any, days: Any) -> Apply:
        inputs = [pt.as_tensor(table).astype("float64"), pt.as_tensor(days)]
        return Apply(self, inputs, [kind() for kind in self.types.values()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        table, days = inputs
        drivers = _from_bytes(self.spec, table.tobytes(), len(table), int(days))
        for cell, name in zip(output_storage, self.types, strict=True):
            cell[0] = np.array(drivers[name], dtype=float)


def driver_tensors(
    spec: Specification, exogenous: Any, steps: Any, dates: pd.Index | None, events: Any, like: Any
) -> dict[str, Any]:
    """The drivers as tensors, matched by `dates` if both sides have dates, or else by position."""
    if exogenous is not None and not spec.takes_exogenous:
        raise InputError("This model has no use for exogenous. Leave it out.")
    if events is None and not spec.driver_count:
        return {}
    if isinstance(exogenous, Variable):
        if spec.scheduled or events is not None:
            raise InputError(
                "Scheduled events are matched with the days once, so the exogenous data cannot "
                "change. Give them as a table, and not as pm.Data."
            )
        op = Drivers(spec)
        return dict(zip(op.types, op(exogenous, steps, return_list=True), strict=True))
    if dates is not None:
        return _driver_arrays(spec, exogenous, dates, events, like)
    days = int(steps.eval(mode="FAST_COMPILE"))
    if not has_labels(exogenous):
        return _driver_arrays(spec, exogenous, pd.RangeIndex(days), events)
    table = as_pandas(exogenous, "exogenous data")
    if len(table) != days:
        raise InputError(
            f"The returns have no dates to match the exogenous data by, so these need exactly "
            f"{days} rows, not {len(table)}."
        )
    return _driver_arrays(spec, table.reset_index(drop=True), pd.RangeIndex(days), events)
