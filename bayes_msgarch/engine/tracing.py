"""Reads a PyTensor graph into scalar expressions, and writes its operations in the primitives.

A tensor of fixed shape is unrolled into an array of nodes. A series, whose first axis is time, is
held the same way with that axis cut to length 1.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Shape, SpecifyShape
from pytensor.tensor.subtensor import Subtensor

from .expression import FORWARD, Node, NodeFactory
from .tables import Lookup, lookup


def _primitive(name: str) -> Callable[..., Node]:
    return lambda first, *others: first.apply(name, *others)


def _select_keeping_nan(second: Node, a: Node, b: Node) -> Node:
    """`b` where `second` holds, or else `a`. As in PyTensor, a NaN in either is kept."""
    return b.apply("equal", b).apply("select", second.apply("select", b, a), b)


def maximum(a: Node, b: Node) -> Node:
    return _select_keeping_nan(a.apply("less", b), a, b)


def minimum(a: Node, b: Node) -> Node:
    return _select_keeping_nan(b.apply("less", a), a, b)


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


def _identity(x: Node) -> Node:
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
    "Log2": lambda x: x.apply("log") / float(np.log(2)),
    "Log10": lambda x: x.apply("log") / float(np.log(10)),
    "Log1p": _log1p,
    "Log1mexp": lambda x: (-x.apply("expm1")).apply("log"),
    "Softplus": _softplus,
    "Sigmoid": _sigmoid,
    "Tanh": lambda x: 2 * _sigmoid(2 * x) - 1,
    "Sinh": lambda x: (x.apply("expm1") - (-x).apply("expm1")) / 2,
    "Cosh": lambda x: (x.apply("exp") + (-x).apply("exp")) / 2,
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
    "Identity": _identity,
    "Cast": _identity,
}


class LoweringError(NotImplementedError):
    """The graph holds an operation that the engine cannot compile."""


@dataclass(frozen=True)
class Traced:
    """A tensor as an array of nodes."""

    nodes: np.ndarray
    series: bool = False


def _map_array(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    spread = np.broadcast_arrays(*(np.asarray(x, dtype=object) for x in arrays))
    results = map(function, *(x.flat for x in spread))  # a ufunc takes too few operands
    return np.fromiter(results, object).reshape(spread[0].shape)


def _constant_values(traced: Traced, variable: Variable) -> np.ndarray | None:
    if traced.series or any(node.op != "constant" for node in traced.nodes.flat):
        return None
    return _map_array(lambda node: node.payload, traced.nodes).astype(variable.type.dtype)


def _perform(apply: Apply, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in apply.outputs]
    apply.op.perform(apply, inputs, storage)
    return [cell[0] for cell in storage]


def _slice_source(variable: Variable) -> Variable:
    while variable.owner is not None and isinstance(variable.owner.op, Subtensor):
        variable = variable.owner.inputs[0]
    return variable


def _takes_last(apply: Apply) -> bool:
    source, *indices = apply.inputs
    one_axis_less = apply.outputs[0].type.ndim == source.type.ndim - 1
    constant = len(apply.op.idx_list) == len(indices) == 1 and isinstance(indices[0], Constant)
    return one_axis_less and constant and indices[0].data == -1


class Tracer:
    """Traces variables on demand. `known` starts with the graph's inputs, and grows."""

    def __init__(self, pool: NodeFactory, known: dict[Variable, Traced]) -> None:
        self.pool = pool
        self.known = known

    def __call__(self, variable: Variable) -> Traced:
        if variable not in self.known:
            if isinstance(variable, Constant):
                self.known[variable] = self._constant(variable.data)
            elif variable.owner is None:
                raise LoweringError(f"{variable} is not among the graph's inputs")
            else:
                outputs = variable.owner.outputs
                self.known.update(zip(outputs, self._apply(variable.owner), strict=True))
        return self.known[variable]

    def _constant(self, value: Any) -> Traced:
        return Traced(_map_array(self.pool.constant, np.asarray(value, dtype=float)))

    def _apply(self, apply: Apply) -> list[Traced]:
        op = apply.op
        if isinstance(op, Scan):
            return self._scan(apply)
        if isinstance(op, Subtensor) and _takes_last(apply) and self(apply.inputs[0]).series:
            return [Traced(_map_array(self.pool.last, self(apply.inputs[0]).nodes[0, ...]))]
        if isinstance(op, Subtensor) and self._drops_initial_state(apply):
            return [self(apply.inputs[0])]
        if isinstance(op, SpecifyShape):
            return [self(apply.inputs[0])]

        inputs = [self(variable) for variable in apply.inputs]
        series = any(traced.series for traced in inputs)
        if isinstance(op, Elemwise) and type(op.scalar_op).__name__ in SCALAR_OPS:
            return [Traced(self._elementwise(apply, inputs), series)]
        if isinstance(op, Lookup):
            at = partial(lookup, op.table, op.orders)
            return [Traced(_map_array(at, *(traced.nodes for traced in inputs)), series)]
        if isinstance(op, CAReduce):
            return [self._reduce(op, inputs[0])]
        if isinstance(op, DisconnectedGrad):
            return [Traced(_map_array(lambda x: x.apply("no_gradient"), inputs[0].nodes), series)]
        if isinstance(op, CheckAndRaise):
            # Compiled code cannot raise. As in PyMC, a failed check makes a log-density -inf.
            passed = reduce(SCALAR_OPS["AND"], [check.nodes.item() for check in inputs[1:]])
            checked = _map_array(lambda x: passed.apply("select", x, -np.inf), inputs[0].nodes)
            return [Traced(checked, series)]
        if isinstance(op, Shape) and not series:
            return [self._constant(inputs[0].nodes.shape)]

        numbers = [_constant_values(*pair) for pair in zip(inputs, apply.inputs, strict=True)]
        if all(number is not None for number in numbers):
            return [self._constant(value) for value in _perform(apply, numbers)]
        if type(op).__name__ in ("ScalarFromTensor", "TensorFromScalar"):
            return inputs
        if isinstance(op, DimShuffle) and (not series or op.new_order[0] == 0):
            return [Traced(self._rearrange(apply, inputs, numbers), series)]
        moves_data = isinstance(op, Subtensor | Join | MakeVector) or type(op).__name__ in (
            "Reshape",
            "Alloc",
            "AdvancedSubtensor",
            "AdvancedSubtensor1",
        )
        if moves_data and not series:
            return [Traced(self._rearrange(apply, inputs, numbers))]
        where = " on a series" if series else ""
        raise LoweringError(f"cannot compile the operation {op}{where}")

    def _elementwise(self, apply: Apply, inputs: list[Traced]) -> np.ndarray:
        name = type(apply.op.scalar_op).__name__
        from_float, to_float = (
            x[0].type.dtype.startswith("float") for x in (apply.inputs, apply.outputs)
        )
        if name == "Cast" and from_float and not to_float:
            raise LoweringError("cannot compile a cast from float to integer")
        with np.errstate(all="ignore"):
            return _map_array(SCALAR_OPS[name], *(traced.nodes for traced in inputs))

    def _reduce(self, op: CAReduce, traced: Traced) -> Traced:
        name = type(op.scalar_op).__name__
        axes = range(traced.nodes.ndim) if op.axis is None else op.axis
        combine = np.frompyfunc(SCALAR_OPS[name], 2, 1)
        nodes = traced.nodes
        for axis in sorted(axes, reverse=True):
            if nodes.shape[axis] == 0:
                identity = np.full(np.delete(nodes.shape, axis), op.scalar_op.identity)
                nodes = self._constant(identity).nodes
            else:
                nodes = np.asarray(combine.reduce(nodes, axis=axis), dtype=object)
        if traced.series and 0 in axes:
            if name != "Add":
                raise LoweringError("only a sum can be taken over time")
            return Traced(_map_array(self.pool.sum_over_time, nodes))
        return Traced(nodes, traced.series)

    def _rearrange(self, apply: Apply, inputs: list[Traced], numbers: list[Any]) -> np.ndarray:
        """Let an operation that only moves data move the nodes' positions in a list."""
        nodes: list[Node] = []
        arguments = []
        dtype = apply.outputs[0].type.dtype
        if dtype != "float64":
            if isinstance(apply.op, MakeVector):
                return np.array([traced.nodes.item() for traced in inputs], dtype=object)
            if not isinstance(apply.op, DimShuffle):
                raise LoweringError(f"cannot compile {apply.op} on {dtype}")
        for variable, traced, number in zip(apply.inputs, inputs, numbers, strict=True):
            if variable.type.dtype == dtype or variable.type.dtype.startswith("float"):
                positions = np.arange(len(nodes), len(nodes) + traced.nodes.size, dtype=float)
                arguments.append(positions.reshape(traced.nodes.shape))
                nodes.extend(traced.nodes.flat)
            elif number is None:
                raise LoweringError(f"the indices of {apply.op} must be constants")
            else:
                arguments.append(number[()])
        return _map_array(lambda position: nodes[int(position)], _perform(apply, arguments)[0])

    def _drops_initial_state(self, apply: Apply) -> bool:
        """Whether an operation is the `[1:]` with which `scan` hands out a state's history."""
        source = apply.inputs[0]
        if source.owner is None or not isinstance(source.owner.op, Scan):
            return False
        states = source.owner.op.outer_sitsot_outs(source.owner.outputs)
        return any(source is state for state in states)

    def _scan(self, apply: Apply) -> list[Traced]:
        op = apply.op
        info = apply.op.info
        if info.n_mit_mot or info.n_mit_sot or info.n_untraced_sit_sot or info.as_while:
            raise LoweringError("a scan may only carry states from one step to the next")
        if isinstance(apply.inputs[0], Constant):
            raise LoweringError("a scan must run over whole sequences, not a fixed number of steps")
        inner: dict[Variable, Traced] = {}
        sequences = zip(op.inner_seqs(op.inner_inputs), op.outer_seqs(apply.inputs), strict=True)
        for variable, outer in sequences:
            inner[variable] = Traced(self._whole_sequence(outer).nodes[0, ...])
        fixed = zip(
            op.inner_non_seqs(op.inner_inputs), op.outer_non_seqs(apply.inputs), strict=True
        )
        for variable, outer in fixed:
            inner[variable] = self(outer)
        states = op.inner_sitsot(op.inner_inputs)
        for variable, buffer in zip(states, op.outer_sitsot(apply.inputs), strict=True):
            # `scan` writes the initial state into the first row of an empty buffer.
            initial = self(buffer.owner.inputs[1]).nodes[0, ...]
            inner[variable] = Traced(_map_array(lambda x: self.pool.carry(x, FORWARD), initial))

        step = Tracer(self.pool, inner)
        outputs = [step(variable).nodes for variable in op.inner_outputs]
        for variable, updates in zip(states, outputs, strict=False):
            for carry, update in zip(inner[variable].nodes.flat, updates.flat, strict=True):
                carry.update = update
        return [Traced(nodes[None], series=True) for nodes in outputs]

    def _whole_sequence(self, variable: Variable) -> Traced:
        """Undo the `[0:][:steps]` that `scan` puts on each sequence."""
        source = _slice_source(variable)
        while variable is not source and variable not in self.known:
            if self._drops_initial_state(variable.owner):
                break
            offsets = [x.data for x in variable.owner.inputs[1:] if isinstance(x, Constant)]
            if any(offsets):
                raise LoweringError("a scan must run forwards over whole sequences")
            variable = variable.owner.inputs[0]
        traced = self(variable)
        if not traced.series:
            raise LoweringError("a scan's sequences must be series of any length")
        return traced
