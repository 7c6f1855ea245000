"""Exogenous data as the inputs of the returns' random variable."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from ...data.observed import align_exogenous
from ...data.series import as_pandas, has_labels
from ...errors import InputError
from ..exogenous import driver_data, read_drivers, schedule_for
from ..likelihood import driver_inputs
from ..specification import Specification


def _driven(
    spec: Specification, exogenous: Any, index: pd.Index, events: Any = None, like: Any = None
) -> dict[str, np.ndarray]:
    schedule = schedule_for(spec, events, like, index)
    drivers = read_drivers(spec, align_exogenous(exogenous, index)[0], index, schedule)
    return driver_data(spec, drivers, None if drivers is None else drivers[: len(index)])


@lru_cache(maxsize=32)
def _from_bytes(spec: Specification, table: bytes, rows: int, days: int) -> dict[str, np.ndarray]:
    """The drivers for a table, cached since a sampler asks at every step for unchanged data."""
    return _driven(spec, np.frombuffer(table).reshape(rows, -1), pd.RangeIndex(days))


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
        found = _from_bytes(self.spec, table.tobytes(), len(table), int(days))
        for cell, name in zip(output_storage, self.types, strict=True):
            cell[0] = np.array(found[name], dtype=float)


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
        return _driven(spec, exogenous, dates, events, like)
    days = int(steps.eval(mode="FAST_COMPILE"))
    if not has_labels(exogenous):
        return _driven(spec, exogenous, pd.RangeIndex(days), events)
    table = as_pandas(exogenous, "exogenous data")
    if len(table) != days:
        raise InputError(
            f"The returns have no dates to match the exogenous data by, so these need exactly "
            f"{days} rows, not {len(table)}."
        )
    return _driven(spec, table.reset_index(drop=True), pd.RangeIndex(days), events)
