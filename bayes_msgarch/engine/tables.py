"""Smooth functions of three variables, held as quintic splines on an even grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from scipy.interpolate import NdBSpline, make_interp_spline

from ..compat import GRADIENT_METHOD

DEGREE = 5


def knots(cells: int) -> np.ndarray:
    return np.arange(-DEGREE, cells + DEGREE + 1) / cells


def sites(cells: int) -> np.ndarray:
    """Where to sample a function on [0, 1]: the cells' ends, and the middles of the outer four."""
    return np.sort([*range(cells + 1), 0.5, 1.5, cells - 1.5, cells - 0.5]) / cells


def interpolate(values: np.ndarray, axis: int) -> Any:
    """The spline through `values`, which are taken at the `sites` along `axis`."""
    cells = values.shape[axis] - DEGREE
    return make_interp_spline(sites(cells), values, DEGREE, knots(cells), axis=axis)


@dataclass(frozen=True)
class LookupTable:
    """A function on the unit cube. `sample(name)` gives its values at the `sites` of each axis."""

    name: str
    sample: Callable[[str], np.ndarray]

    @property
    def coefficients(self) -> np.ndarray:
        return _coefficients(self)

    def __call__(self, *point: Any) -> Any:
        """Looks up each element in PyTensor, fastest if only the last variable is a series."""
        return Lookup(self, (0, 0, 0))(*point)

    def by_scipy(self, orders: tuple[int, ...], *point: np.ndarray) -> np.ndarray:
        """The table's derivative of these `orders`, on arrays."""
        coefficients = self.coefficients
        spline = NdBSpline(
            tuple(knots(n - DEGREE) for n in coefficients.shape), coefficients, DEGREE
        )
        points = np.stack(np.broadcast_arrays(*point), axis=-1)
        return spline(points, nu=np.array(orders)).reshape(points.shape[:-1])


@cache
def _coefficients(table: LookupTable) -> np.ndarray:
    values = table.sample(table.name)
    for axis in range(3):
        values = np.moveaxis(interpolate(values, axis).c, 0, axis)
    return np.ascontiguousarray(values)


class Lookup(Op):
    """A table's value, or its derivative of the given `orders`. Unlowered, it runs on SciPy."""

    __props__ = ("table", "orders")

    def __init__(self, table: LookupTable, orders: tuple[int, ...]) -> None:
        self.table = table
        self.orders = orders

    def __str__(self) -> str:
        return f"Lookup({self.table.name}, {self.orders})"

    def make_node(self, *point: Any) -> Apply:
        inputs = [pt.as_tensor(x) for x in point]
        return Apply(self, inputs, [pt.add(*inputs).type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.table.by_scipy(self.orders, *inputs)


def raised(orders: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return tuple(order + (n == axis) for n, order in enumerate(orders))


def _pullback(op: Lookup, inputs: Sequence[Any], _: Any, cotangents: Sequence[Any]) -> list[Any]:
    slopes = [Lookup(op.table, raised(op.orders, axis))(*inputs) for axis in range(3)]
    # The plane that touches the table has the same gradient, and PyTensor undoes its broadcasting.
    stand_ins = [x.type() for x in inputs]
    plane = pt.add(*(cotangents[0] * slope * x for slope, x in zip(slopes, stand_ins, strict=True)))
    return graph_replace(
        pt.grad(plane.sum(), stand_ins), dict(zip(stand_ins, inputs, strict=True)), strict=False
    )


setattr(Lookup, GRADIENT_METHOD, _pullback)
