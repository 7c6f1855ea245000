"""Functions of three variables as quintic splines, looked up in PyTensor or in the primitives."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from ..compat import GRADIENT_METHOD
from .expression import Node

DEGREE = 5
_SPAN = range(DEGREE + 1)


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


def differentiated(orders: tuple[int, ...], axis: int) -> tuple[int, ...]:
    """The `orders` after one more derivative along `axis`."""
    return tuple(order + 1 if n == axis else order for n, order in enumerate(orders))


def _pullback(op: Lookup, inputs: Sequence[Any], _: Any, cotangents: Sequence[Any]) -> list[Any]:
    slopes = [Lookup(op.table, differentiated(op.orders, axis))(*inputs) for axis in range(3)]
    # The plane that touches the table has the same gradient, and PyTensor undoes its broadcasting.
    stand_ins = [x.type() for x in inputs]
    plane = pt.add(*(cotangents[0] * slope * x for slope, x in zip(slopes, stand_ins, strict=True)))
    return graph_replace(
        pt.grad(plane.sum(), stand_ins), dict(zip(stand_ins, inputs, strict=True)), strict=False
    )


setattr(Lookup, GRADIENT_METHOD, _pullback)


@cache
def _basis(order: int) -> list[list[float]]:
    """Half a cell's B-spline derivatives, as polynomials about its middle. The rest mirror them."""
    splines = BSpline(np.arange(-DEGREE, DEGREE + 2.0), np.eye(DEGREE + 1), DEGREE)
    powers = [splines(0.5, nu=order + n) / math.factorial(n) for n in range(DEGREE - order + 1)]
    return np.array(powers).T[: len(_SPAN) // 2].tolist()


def _horner(x: Node, coefficients: list[float]) -> Node:
    value = x.pool.constant(0)
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def _cell(x: Node, size: int, order: int) -> tuple[Node, list[Node]]:
    """The first coefficient that counts at `x`, and the weights from there on."""
    cells = size - DEGREE
    position = x.apply("no_gradient") * cells
    # NaN fails both tests, so that no input can make the code read outside the table.
    inside = position.apply("less", cells - 1).apply("select", position, cells - 1)
    first = x.pool.apply("less", 0, inside).apply("select", inside, 0).apply("floor")
    distance = position - first - 0.5
    weights = []
    mirrored = []
    for polynomial in _basis(order):
        scaled = [coefficient * cells**order for coefficient in polynomial]
        even = _horner(distance * distance, scaled[0::2])
        odd = _horner(distance * distance, scaled[1::2]) * distance
        weights.append(even + odd)
        mirrored.append(odd - even if order % 2 else even - odd)
    return first, weights + mirrored[::-1]


def _dot(weights: list[Node], values: list[Node]) -> Node:
    terms = [weight * value for weight, value in zip(weights, values, strict=True)]
    # Two running sums, so that the second half does not wait for the first.
    return sum(terms[2::2], terms[0]) + sum(terms[3::2], terms[1])


def _spline_value(table: LookupTable, orders: tuple[int, ...], point: tuple[Node, ...]) -> Node:
    pool = point[0].pool
    shape = table.coefficients.shape
    (i, outer), (j, middle), (k, inner) = map(_cell, point, shape, orders)
    source = pool.intern("table", (), table, False)
    row = (i * shape[1] + j) * shape[2]
    shifts = tuple((a * shape[1] + b) * shape[2] for a, b in itertools.product(_SPAN, _SPAN))
    weights = [a * b for a, b in itertools.product(outer, middle)]

    def along(source: Node, start: Node, shift: int) -> Node:
        fetched = [pool.intern("fetch", (source, start), (shift, n), start.varying) for n in _SPAN]
        return _dot(inner, fetched)

    if k.varying and not row.varying:
        return along(pool.intern("blend", (source, row, *weights), (shifts, shape[2]), False), k, 0)
    return _dot(weights, [along(source, row + k, shift) for shift in shifts])


def lookup(table: LookupTable, orders: tuple[int, ...], *point: Node) -> Node:
    """A table's value, or its derivative of these `orders`, written out in the primitives.

    A value is a weighted sum of 6 x 6 x 6 coefficients. If the first two variables do not change
    over time, they are summed out once, by `blend`, and each step then fetches only 6.
    """
    value = _spline_value(table, orders, point)
    return value.pool.intern("lookup", (value, *point), (table, orders), value.varying)


def lookup_partials(out: Node, _value_node: Node, *point: Node) -> tuple[Node | float, ...]:
    table, orders = out.payload
    return 0, *(lookup(table, differentiated(orders, axis), *point) for axis in range(3))
