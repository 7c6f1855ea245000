"""PyTensor's scalar operations, written in the primitives."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce

from .expression import Node


def _primitive(name: str) -> Callable[..., Node]:
    return lambda first, *others: first.apply(name, *others)


def _choose(second: Node, a: Node, b: Node) -> Node:
    """`b` where `second` holds, or else `a`. As in PyTensor, a NaN in either is kept."""
    return b.apply("equal", b).apply("select", second.apply("select", b, a), b)


def maximum(a: Node, b: Node) -> Node:
    return _choose(a.apply("less", b), a, b)


def minimum(a: Node, b: Node) -> Node:
    return _choose(b.apply("less", a), a, b)


def _square(x: Node) -> Node:
    # (a sqrt(b))^2 needs no root, which is the slowest link in a recursion through b.
    if x.op == "sqrt":
        return x.args[0]
    if x.op == "mul" and any(arg.op == "sqrt" for arg in x.args):
        return _square(x.args[0]) * _square(x.args[1])
    return x * x


def _power(base: Node, exponent: Node) -> Node:
    if exponent.op == "constant" and exponent.payload in range(-16, 17):
        whole = int(exponent.payload)
        if whole == 2:
            return _square(base)
        product = reduce(operator.mul, [base] * abs(whole), base.pool.constant(1))
        return product if whole >= 0 else product.apply("reciprocal")
    return (exponent * base.apply("log")).apply("exp")


def _log1p(x: Node) -> Node:
    rounded = x + 1
    lost = (x - (rounded - 1)) / rounded
    # The correction is NaN at -1 and at infinity, where the logarithm needs none.
    lost = lost.apply("abs").apply("less", 1).apply("select", lost, 0)
    return rounded.apply("log") + lost.apply("no_gradient")


def _softplus(x: Node) -> Node:
    positive = x.pool.apply("less", 0, x)
    return positive.apply("select", x, 0) + _log1p(positive.apply("select", -x, x).apply("exp"))


def _sigmoid(x: Node) -> Node:
    positive = x.pool.apply("less", 0, x)
    small = positive.apply("select", -x, x).apply("exp")
    return positive.apply("select", 1, small) / (small + 1)


def _arcsinh(x: Node) -> Node:
    """The inverse hyperbolic sine, good to rounding beside 1, and not beside a tiny x."""
    square = x * x + 1
    root = square.apply("sqrt")
    size = (root + x.apply("abs")).apply("log")
    return x.apply("less", 0).apply("select", -size, size).apply("sloped", x, root / square)


def _times_log(log: Callable[[Node], Node]) -> Callable[[Node, Node], Node]:
    return lambda x, y: x.apply("equal", 0).apply("select", 0, x * log(y))


def _same(x: Node) -> Node:
    return x


# By the name of the PyTensor class, which both generations share.
SCALAR_OPS: dict[str, Callable[..., Node]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Reciprocal": _primitive("reciprocal"),
    "Abs": _primitive("abs"),
    "Sign": Node.sign,
    "Sqr": _square,
    "Sqrt": _primitive("sqrt"),
    "Pow": _power,
    "Exp": _primitive("exp"),
    "Sin": _primitive("sin"),
    "ArcTan": _primitive("atan"),
    "ArcSinh": _arcsinh,
    "Tan": _primitive("tan"),
    "Expm1": _primitive("expm1"),
    "Log": _primitive("log"),
    "Log1p": _log1p,
    "Log1mexp": lambda x: (-x.apply("expm1")).apply("log"),
    "Softplus": _softplus,
    "Sigmoid": _sigmoid,
    "XLogY": _times_log(_primitive("log")),
    "XLog1PY": _times_log(_log1p),
    "GammaLn": _primitive("gammaln"),
    "Erf": lambda x: 1 - x.apply("erfc"),
    "Erfc": _primitive("erfc"),
    "Erfcx": _primitive("erfcx"),
    "LT": _primitive("less"),
    "LE": _primitive("less_equal"),
    "GT": lambda a, b: b.apply("less", a),
    "GE": lambda a, b: b.apply("less_equal", a),
    "EQ": _primitive("equal"),
    "NEQ": lambda a, b: 1 - a.apply("equal", b),
    "IsNan": lambda x: 1 - x.apply("equal", x),
    "IsInf": lambda x: x.apply("abs").apply("equal", float("inf")),
    "AND": operator.mul,
    "OR": maximum,
    "Invert": lambda x: 1 - x,
    "Switch": _primitive("select"),
    "Maximum": maximum,
    "Minimum": minimum,
    "ScalarMaximum": maximum,
    "ScalarMinimum": minimum,
    "Clip": lambda x, low, high: minimum(maximum(x, low), high),
    "Second": lambda _, value: value,
    "Identity": _same,
    "Cast": _same,
}
