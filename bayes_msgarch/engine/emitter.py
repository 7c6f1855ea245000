"""Writes single operations of a kernel as LLVM text, and keeps their places in memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from . import vector_math
from .assembly import Function, Value, Writer
from .emit_tables import LookupCode
from .expression import Node
from .jit import special_function
from .precision import VECTOR_BYTES, Precision
from .schedule import Schedule

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"} | {
    x: x for x in ("floor", "sin", "cos", "tan", "atan")
}
_ON_VECTORS = {"exp": vector_math.exp, "log": vector_math.log}


def row_length(buffer_count: int) -> int:
    """The vectors in a row: an odd number, which keeps it out of the next row's cache sets."""
    return buffer_count | 1


class Emitter:
    def __init__(self, plan: Schedule, widths: Mapping[str, int], precision: Precision) -> None:
        self.plan = plan
        self.widths = widths
        self.function = Function()
        self.scalar = Writer(self.function)
        self.vector = Writer(self.function, precision.lanes, precision)
        self.tables = LookupCode(self.vector)
        self.fixed: dict[Node, Value] = {}  # what does not vary
        self.finals: dict[Node, Value] = {}  # by carry
        integer = self.scalar.integer
        assign = self.function.assign
        self.rows = integer("udiv", integer("add", "%steps", precision.lanes - 1), precision.lanes)
        # Those in which even the last lane is within the data. It may be negative.
        self.full_rows = integer("sub", "%steps", integer("mul", self.rows, precision.lanes - 1))
        start = assign("ptrtoint ptr %workspace to i64")
        offset = integer("and", integer("sub", "0", start), VECTOR_BYTES - 1)
        self.workspace = assign(f"getelementptr i8, ptr %workspace, i64 {offset}")
        self._lengths = self._lane_lengths()

    def _lane_lengths(self) -> str:
        """For each lane, the steps from its first one to the end of the data, or 0."""
        code = self.vector
        element = f"i{code.precision.width}"
        lanes = f"<{', '.join(f'{element} {lane}' for lane in range(code.lanes))}>"
        firsts = code.integer("mul", self._spread(self.rows), lanes)
        left = code.integer("sub", self._spread("%steps"), firsts)
        some = code.assign(f"icmp sgt {code.whole} {left}, zeroinitializer")
        choices = f"{code.whole} {left}, {code.whole} zeroinitializer"
        return code.assign(f"select {code.flag} {some}, {choices}")

    def _spread(self, count: str) -> str:
        element = f"i{self.vector.precision.width}"
        if element != "i64":
            count = self.function.assign(f"trunc i64 {count} to {element}")
        return self.vector.broadcast(count, element)

    def against_lengths(self, predicate: str, row: str) -> str:
        """Compares a row with the number of rows that each lane has within the data."""
        code = self.vector
        return code.assign(f"icmp {predicate} {code.whole} {self._spread(row)}, {self._lengths}")

    def run_once(self, nodes: list[Node]) -> None:
        code = self.scalar
        blends = defaultdict(list)  # by the rows that they read
        for node in nodes:
            if node.op == "blend":
                blends[node.args[:2], node.payload].append(node)
            elif node.op == "constant":
                self.fixed[node] = node.payload
            elif node.op == "final":
                self.fixed[node] = self.finals[node.args[0]]
            elif node.op == "input":
                self.fixed[node] = self.function.load("double", self.address(node, "0"))
            elif node.op == "store":
                value = code.text(self.fixed[node.args[0]])
                self.function.store("double", value, self.address(node, "0"))
            else:
                self.fixed[node] = self.compute(code, node, [self.fixed[x] for x in node.args], {})
        for (place, payload), alike in blends.items():
            weights = [[self.fixed[x] for x in node.args[2:]] for node in alike]
            pointer, start = (self.fixed[x] for x in place)
            rows = self.tables.blend(str(pointer), start, weights, *payload)
            self.fixed |= dict(zip(alike, rows, strict=True))

    def place(self, node: Node, row: str) -> str:
        """A node's place in the workspace, laid out by row so that a loop reads one stream."""
        real = self.vector.real
        kind = f"[{row_length(self.plan.buffer_count)} x {real}]"
        vectors = self.function.element(self.workspace, row, kind)
        return self.function.element(vectors, self.plan.buffers[node], real)

    def address(self, node: Node, step: str) -> str:
        """The address of an input or a store, in the caller's array."""
        name, position = node.payload
        argument = f"%arg{list(self.widths).index(name)}"
        row = self.function.element(argument, step, f"[{self.widths[name]} x double]")
        return self.function.element(row, position)

    def compute(self, code: Writer, node: Node, args: list[Value], flags: dict[Node, str]) -> Value:
        op = node.op
        if op in _ARITHMETIC:
            return code.arithmetic(_ARITHMETIC[op], *args)
        if op == "reciprocal":
            return code.arithmetic("fdiv", 1.0, args[0])
        if op in _COMPARISONS:
            flags[node] = code.compare(_COMPARISONS[op], *args)
            return code.select(flags[node], 1.0, 0.0)
        if op == "select":
            flag = flags.get(node.args[0]) or code.compare("une", args[0], 0.0)
            return code.select(flag, *args[1:])
        if op in ("no_gradient", "sloped", "lookup"):
            return args[0]
        if op == "table":
            return self.tables.pointer(node.payload)
        if op == "fetch":
            return self.tables.fetch(code, str(args[0]), args[1], *node.payload)
        if op in _ON_VECTORS and code.lanes > 1:
            return _ON_VECTORS[op](code, code.text(args[0]))
        if op in _INTRINSICS or op in _ON_VECTORS:
            return code.intrinsic(_INTRINSICS.get(op, op), args[0])
        return code.lane_by_lane(partial(self._call_special, op), code.text(args[0]))

    def _call_special(self, name: str, x: str) -> str:
        symbol = special_function(name)
        self.function.declarations.add(f"declare double @{symbol}(double, i32)")
        return self.function.assign(f"call double @{symbol}(double {x}, i32 0)")
