"""Writes single operations of a kernel as LLVM text, and keeps their places in memory."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from . import emit_tables, vector_math
from .assembly import LANES, Function, Value, Writer
from .expression import Node
from .jit import special_function
from .schedule import Schedule

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"} | {
    x: x for x in ("floor", "sin", "cos", "tan", "atan")
}
_ON_VECTORS = {"exp": vector_math.exp, "log": vector_math.log}


class Emitter:
    def __init__(self, plan: Schedule, widths: Mapping[str, int]) -> None:
        self.plan = plan
        self.widths = widths
        self.function = Function()
        self.scalar = Writer(self.function, 1)
        self.vector = Writer(self.function, LANES)
        self.fixed: dict[Node, Value] = {}  # what does not vary
        self.finals: dict[Node, Value] = {}  # by carry
        integer = self.scalar.integer
        assign = self.function.assign
        self.rows = integer("udiv", integer("add", "%steps", LANES - 1), LANES)
        lanes = f"<{', '.join(f'i64 {index}' for index in range(LANES))}>"
        self.first_steps = self.vector.integer(
            "mul", self.vector.broadcast(self.rows, "i64"), lanes
        )
        self.all_steps = self.vector.broadcast("%steps", "i64")
        # An odd number of vectors between buffers keeps them out of each other's cache sets.
        self.stride = integer("mul", integer("or", self.rows, 1), LANES)
        offset = integer("and", integer("sub", "0", assign("ptrtoint ptr %workspace to i64")), 63)
        self.workspace = assign(f"getelementptr i8, ptr %workspace, i64 {offset}")

    def run_once(self, nodes: list[Node]) -> None:
        code = self.scalar
        for node in nodes:
            if node.op == "constant":
                self.fixed[node] = node.payload
            elif node.op == "final":
                self.fixed[node] = self.finals[node.args[0]]
            elif node.op == "input":
                self.fixed[node] = code.assign(f"load double, ptr {self.address(code, node, '0')}")
            elif node.op == "store":
                value = code.text(self.fixed[node.args[0]])
                address = self.address(code, node, "0")
                self.function.lines.append(f"store double {value}, ptr {address}")
            else:
                self.fixed[node] = self.compute(code, node, [self.fixed[x] for x in node.args], {})

    def address(self, code: Writer, node: Node, step: str) -> str:
        """Of an input or a store, in the caller's array."""
        name, position = node.payload
        index = code.integer("add", code.integer("mul", step, self.widths[name]), position)
        argument = f"%arg{list(self.widths).index(name)}"
        return code.assign(f"getelementptr double, ptr {argument}, {code.whole} {index}")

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
        if op in ("no_gradient", "lookup"):
            return args[0]
        if op == "table":
            return emit_tables.table_pointer(self.function, node.payload)
        if op == "blend":
            return emit_tables.blend(self.function, args, *node.payload)
        if op == "fetch":
            return emit_tables.fetch(code, args[0], args[1], node.payload)
        if op in _ON_VECTORS and code.lanes > 1:
            return _ON_VECTORS[op](code, code.text(args[0]))
        if op in _INTRINSICS or op in _ON_VECTORS:
            return code.intrinsic(_INTRINSICS.get(op, op), args[0])
        return code.lane_by_lane(partial(self._call_special, op), code.text(args[0]))

    def _call_special(self, name: str, x: str) -> str:
        symbol = special_function(name)
        self.function.declarations.add(f"declare double @{symbol}(double, i32)")
        return self.function.assign(f"call double @{symbol}(double {x}, i32 0)")
