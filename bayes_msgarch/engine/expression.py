"""Scalar expressions over a time axis, which graphs are lowered to, and their recurrences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

FORWARD = 1
BACKWARD = -1
OF_LOGS = "of logs"

# Every primitive, with the function that folds it on constants. Truth values are 0.0 and 1.0.
PRIMITIVES: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "reciprocal": np.reciprocal,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "select": np.where,
    "no_gradient": np.positive,
    "sloped": lambda value, x, slope: value,  # a function of x, with its derivative given
    "floor": np.floor,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "expm1": np.expm1,
    "gammaln": special.gammaln,
    "psi": special.psi,
    "erfc": special.erfc,
    "erfcx": special.erfcx,
}


class Node:
    """One scalar. A `varying` node has a value for each time step, the others have just one.

    Beside the primitives, `op` is one of:

    constant  `payload` is the number.
    input     `payload` is (argument name, position in it).
    carry     A state: `args[0]` at the first step, then the step before's `update`.
              `payload` is the direction of time.
    final     The value that the carry `args[0]` is left with after the last step.
    total     The sum of `args[0]` over time, or of its logarithm if `payload` is `OF_LOGS`.
    store     Writes `args[0]` to the output at `payload`.
    lookup    `args[0]`, which is a table's value at the other `args`. It and the `table`, `blend`
              and `fetch` that compute the value are made in `tables`.
    """

    __slots__ = ("args", "id", "op", "payload", "pool", "update", "varying")

    def __init__(
        self, pool: NodeFactory, op: str, args: tuple[Node, ...], payload: Any, varying: bool
    ) -> None:
        self.pool = pool
        self.op = op
        self.args = args
        self.payload = payload
        self.varying = varying
        self.update: Node | None = None
        self.id = pool.size  # arguments always have lower ids
        pool.size += 1

    @property
    def sources(self) -> tuple[Node, ...]:
        return self.args if self.update is None else (*self.args, self.update)

    def is_constant(self, value: float) -> bool:
        return self.op == "constant" and self.payload == value

    def apply(self, op: str, *others: Node | float) -> Node:
        return self.pool.apply(op, self, *others)

    def sign(self) -> Node:
        """The sign: -1 or 1, or else the value itself, which is 0 or NaN."""
        rest = self.apply("less", 0).apply("select", -1, self.apply("no_gradient"))
        return self.pool.apply("less", 0, self).apply("select", 1, rest)

    def __add__(self, other: Node | float) -> Node:
        return self.apply("add", other)

    def __sub__(self, other: Node | float) -> Node:
        return self.apply("sub", other)

    def __rsub__(self, other: float) -> Node:
        return self.pool.apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return self.apply("mul", other)

    def __truediv__(self, other: Node | float) -> Node:
        # One reciprocal serves every division by the same value, and its derivative too.
        return self * self.pool.apply("reciprocal", other)

    def __neg__(self) -> Node:
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


class NodeFactory:
    """Makes nodes: folds constants, and gives equal expressions the same node."""

    def __init__(self) -> None:
        self.size = 0
        self._interned: dict[tuple[Any, ...], Node] = {}

    def intern(self, op: str, args: tuple[Node, ...], payload: Any, varying: bool) -> Node:
        key = (op, args, payload)
        if key not in self._interned:
            self._interned[key] = Node(self, op, args, payload, varying)
        return self._interned[key]

    def constant(self, value: float) -> Node:
        return self.intern("constant", (), float(value), False)

    def input(self, name: str, position: int, varying: bool) -> Node:
        return self.intern("input", (), (name, position), varying)

    def carry(self, initial: Node, direction: int) -> Node:
        return Node(self, "carry", (initial,), direction, True)

    def final(self, carry: Node) -> Node:
        return self.intern("final", (carry,), None, False)

    def last(self, node: Node) -> Node:
        """The value at the last step. It has no gradient."""
        carry = self.carry(self.constant(0), FORWARD)
        carry.update = node
        return self.final(carry)

    def total(self, term: Node) -> Node:
        if term.op == "mul" and term.args[0].varying != term.args[1].varying:
            factor, other = sorted(term.args, key=lambda arg: arg.varying)
            return factor * self.total(other)
        return term if term.is_constant(0) else self.intern("total", (term,), None, False)

    def sum_over_time(self, term: Node) -> Node:
        """The total over time, with logarithms summed as one logarithm of a product."""
        logs, rest = self._take_out_logs(term)
        return logs + self.total(rest)

    def _take_out_logs(self, term: Node) -> tuple[Node, Node]:
        """The total of the logarithms that `term` is linear in, and what is left of it."""
        zero = self.constant(0)
        if term.varying and term.op == "log":
            return self.intern("total", term.args, OF_LOGS, False), zero
        if term.varying and term.op in ("add", "sub"):
            left, right = map(self._take_out_logs, term.args)
            return left[0].apply(term.op, right[0]), left[1].apply(term.op, right[1])
        if term.op == "mul" and term.args[0].varying != term.args[1].varying:
            factor, other = sorted(term.args, key=lambda arg: arg.varying)
            logs, rest = self._take_out_logs(other)
            return factor * logs, factor * rest
        return zero, term

    def apply(self, op: str, *operands: Node | float) -> Node:
        args = tuple(x if isinstance(x, Node) else self.constant(x) for x in operands)
        if all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(PRIMITIVES[op](*(arg.payload for arg in args)))
        if op in ("add", "mul"):
            args = tuple(sorted(args, key=lambda arg: (arg.op != "constant", arg.id)))
        simpler = _simplify(op, args) or (_gather_factors(args) if op == "mul" else None)
        if simpler is not None:
            return simpler
        return self.intern(op, args, None, any(arg.varying for arg in args))


def _simplify(op: str, args: tuple[Node, ...]) -> Node | None:
    first = args[0]
    if (op == "add" and first.is_constant(0)) or (op == "mul" and first.is_constant(1)):
        return args[1]
    if (op == "mul" and first.is_constant(0)) or (op == "sub" and args[1].is_constant(0)):
        return first
    if op == "select" and first.op == "constant":
        return args[1] if first.payload else args[2]
    if op == "select" and args[1] is args[2]:
        return args[1]
    return None


def _gather_factors(args: tuple[Node, ...]) -> Node | None:
    """Rewrites a * (b * x) as (a * b) * x, where only x varies, to save a product at each step."""
    outer, inner = sorted(args, key=lambda arg: arg.varying)
    if outer.varying or not inner.varying or inner.op != "mul":
        return None
    factor, other = sorted(inner.args, key=lambda arg: arg.varying)
    return None if factor.varying else (outer * factor) * other


def ancestors(roots: Iterable[Node]) -> list[Node]:
    """The roots and all that they depend on, arguments first."""
    seen: set[Node] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            pending.extend(node.sources)
    return sorted(seen, key=lambda node: node.id)


def recurrences(nodes: list[Node]) -> list[list[Node]]:
    """The sets of nodes that feed back into themselves through a carry.

    They are the strongly connected components that hold one. `nodes` must be closed under sources.
    """
    position = {node: index for index, node in enumerate(nodes)}
    edges = [(position[node], position[source]) for node in nodes for source in node.sources]
    rows, columns = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), (rows, columns)), shape=(len(nodes), len(nodes)))
    components = defaultdict(list)
    for node, label in zip(nodes, connected_components(graph, connection="strong")[1], strict=True):
        components[label].append(node)
    return [part for part in components.values() if any(node.op == "carry" for node in part)]
