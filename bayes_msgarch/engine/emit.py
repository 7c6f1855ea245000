"""Writes a schedule as one LLVM function: `void kernel(steps, workspace, argument, ...)`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from . import emit_tables, vector_math
from .assembly import LANES, Function, Value, Writer
from .expression import Node
from .jit import special_function
from .schedule import Kind, Schedule, Stage

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"} | {
    x: x for x in ("floor", "sin", "cos", "tan", "atan")
}
_ON_VECTORS = {"exp": vector_math.exp, "log": vector_math.log}


def workspace_size(buffer_count: int, steps: int) -> int:
    """In doubles: each buffer with its padding, and room to align the first."""
    return buffer_count * (steps + 2 * LANES) + LANES


def emit(plan: Schedule, widths: Mapping[str, int]) -> str:
    """`widths` lists the arguments in order, with the doubles in each (in a row, for a series)."""
    kernel = _Kernel(plan, widths)
    for number, stage in enumerate(plan.stages):
        if stage.kind is Kind.ONCE:
            kernel.run_once(stage.nodes)
        else:
            _Loop(kernel, stage, f"loop{number}").run(stage.nodes)
    arguments = "".join(f", ptr noalias %arg{index}" for index in range(len(widths)))
    head = f"define void @kernel(i64 %steps, ptr noalias %workspace{arguments}) nounwind {{"
    function = kernel.function
    return "\n".join([*sorted(function.declarations), head, "entry:", *function.lines, "ret void}"])


class _Kernel:
    def __init__(self, plan: Schedule, widths: Mapping[str, int]) -> None:
        self.plan, self.widths = plan, widths
        self.function = Function()
        self.scalar = Writer(self.function, 1)
        self.fixed: dict[Node, Value] = {}  # what does not vary
        self.finals: dict[Node, Value] = {}  # by carry
        integer, assign = self.scalar.integer, self.function.assign
        # An odd number of vectors between buffers keeps them out of each other's cache sets.
        self.stride = integer(
            "or", integer("and", integer("add", "%steps", LANES - 1), -LANES), LANES
        )
        offset = integer("and", integer("sub", "0", assign("ptrtoint ptr %workspace to i64")), 63)
        self.workspace = assign(f"getelementptr i8, ptr %workspace, i64 {offset}")

    def run_once(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.op == "constant":
                self.fixed[node] = node.payload
            elif node.op == "final":
                self.fixed[node] = self.finals[node.args[0]]
            else:
                args = [self.fixed[arg] for arg in node.args]
                self.fixed[node] = self.compute(self.scalar, node, args, "0", {})

    def compute(
        self, code: Writer, node: Node, args: list[Value], step: str, flags: dict[Node, str]
    ) -> Value:
        op = node.op
        if op in ("input", "store"):
            name, position = node.payload
            row = self.scalar.integer("mul", step, self.widths[name])
            argument = f"%arg{list(self.widths).index(name)}"
            address = self.function.element(argument, self.scalar.integer("add", row, position))
            if op == "input":
                return code.assign(f"load double, ptr {address}")
            self.function.lines.append(f"store double {code.text(args[0])}, ptr {address}")
            return args[0]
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


class _Loop:
    def __init__(self, kernel: _Kernel, stage: Stage, label: str) -> None:
        self.kernel, self.kind, self.saved, self.label = kernel, stage.kind, stage.saved, label
        self.function = kernel.function
        self.code = Writer(self.function, LANES if self.kind is Kind.VECTOR else 1)
        self.values: dict[Node, Value] = {}
        self.buffers: dict[Node, str] = {}
        self.step = self.function.name()

    def run(self, nodes: list[Node]) -> None:
        kernel, code, function = self.kernel, self.code, self.function
        self._prepare(nodes)
        backward = self.kind is Kind.BACKWARD
        first = kernel.scalar.integer("sub", "%steps", 1) if backward else "0"
        before = function.block
        function.lines.append(f"br label %{self.label}")
        function.start_block(self.label)
        top = len(function.lines)

        running = [node for node in nodes if node.op in ("carry", "total")]
        self.values.update({node: function.name() for node in running})
        following = self._body(nodes)
        next_step = kernel.scalar.integer("add", self.step, -1 if backward else code.lanes)
        more = code.assign(f"icmp ult i64 {next_step}, %steps")  # unsigned, so -1 ends it too
        function.lines.append(f"br i1 {more}, label %{self.label}, label %{self.label}.end")

        phis = [f"{self.step} = phi i64 [{first}, %{before}], [{next_step}, %{self.label}]"]
        for node in running:
            initial = code.text(kernel.fixed[node.args[0]] if node.op == "carry" else 0.0)
            paths = f"[{initial}, %{before}], [{code.text(following[node])}, %{self.label}]"
            phis.append(f"{self.values[node]} = phi {code.real} {paths}")
        function.lines[top:top] = phis

        function.start_block(f"{self.label}.end")
        for node in running:
            if node.op == "carry":
                kernel.finals[node] = following[node]
            else:
                kernel.fixed[node] = self._sum_lanes(code.text(following[node]))

    def _prepare(self, nodes: list[Node]) -> None:
        """Before the loop: spread fixed values over the lanes, and find the buffers."""
        kernel = self.kernel
        for node in dict.fromkeys(x for each in nodes for x in (each, *each.sources)):
            if node in kernel.fixed:
                value = kernel.fixed[node]
                as_it_is = node.op in ("table", "blend") or not isinstance(value, str)
                self.values[node] = value if as_it_is else self.code.broadcast(str(value))
            elif node in kernel.plan.buffers:
                offset = kernel.scalar.integer("mul", kernel.stride, kernel.plan.buffers[node])
                self.buffers[node] = self.function.element(kernel.workspace, offset)

    def _body(self, nodes: list[Node]) -> dict[Node, Value]:
        """Returns what each carry and total hands to the next step."""
        code = self.code
        following: dict[Node, Value] = {}
        flags: dict[Node, str] = {}
        inside = self._lanes_inside() if any(node.op == "total" for node in nodes) else ""
        for node in nodes:
            if node.op == "total":
                term = code.select(inside, self._value(node.args[0]), 0.0)
                following[node] = code.arithmetic("fadd", self.values[node], term)
            elif node.op != "carry":
                args = [self._value(arg) for arg in node.args]
                self.values[node] = self.kernel.compute(code, node, args, self.step, flags)
            if node in self.saved:
                address = self.function.element(self.buffers[node], self.step)
                stored = f"{code.real} {code.text(self.values[node])}"
                self.function.lines.append(f"store {stored}, ptr {address}, align 8")
        for node in nodes:
            if node.update is not None:
                following[node] = self._value(node.update)
        return following

    def _value(self, node: Node) -> Value:
        if node not in self.values:
            address = self.function.element(self.buffers[node], self.step)
            self.values[node] = self.code.assign(f"load {self.code.real}, ptr {address}, align 8")
        return self.values[node]

    def _lanes_inside(self) -> str:
        """The last vector runs past the end of the data, and those lanes must not be summed."""
        left = self.code.broadcast(self.kernel.scalar.integer("sub", "%steps", self.step), "i64")
        lanes = ", ".join(f"i64 {index}" for index in range(LANES))
        return self.code.assign(f"icmp sgt {self.code.whole} {left}, <{lanes}>")

    def _sum_lanes(self, vector: str) -> Value:
        total: Value = self.code.lane(vector, 0)
        for index in range(1, LANES):
            total = self.kernel.scalar.arithmetic("fadd", total, self.code.lane(vector, index))
        return total
