"""A table lookup, written out in the primitives.

A value is a weighted sum of 6 x 6 x 6 coefficients. If the first two variables do not change over
time, they are summed out once, by `blend`, and each step then fetches only 6.
"""

from __future__ import annotations

import itertools
import math
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from .expression import Node
from .tables import DEGREE, LookupTable, raised

_SPAN = range(DEGREE + 1)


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


def _value(table: LookupTable, orders: tuple[int, ...], point: tuple[Node, ...]) -> Node:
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
    value = _value(table, orders, point)
    return value.pool.intern("lookup", (value, *point), (table, orders), value.varying)


def lookup_partials(out: Node, _value_node: Node, *point: Node) -> tuple[Node | float, ...]:
    table, orders = out.payload
    return 0, *(lookup(table, raised(orders, axis), *point) for axis in range(3))
