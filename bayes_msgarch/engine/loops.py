"""One stage's loop over time.

Time is cut into `LANES` stretches, one for each lane of a vector, so that a recurrence runs on
vectors too. Only the first stretch knows its starting state. The others start from a guess, and
the loop is then run again from the states that the stretches before them ended with. A stable
recurrence forgets its start, so a rerun soon meets the run before it, bit for bit, and stops
there. One that never forgets takes `LANES` runs. Either way the result is the serial one.
"""

from __future__ import annotations

import math

from . import vector_math
from .assembly import LANES, Value
from .emitter import Emitter
from .expression import OF_LOGS, Node
from .schedule import Kind, Stage


class Loop:
    def __init__(self, kernel: Emitter, stage: Stage, label: str) -> None:
        self.kernel = kernel
        self.stage = stage
        self.label = label
        self.function = kernel.function
        self.code = kernel.vector
        self.scalar = kernel.scalar
        self.values: dict[Node, Value] = {}
        self.buffers: dict[Node, str] = {}
        self.row = self.function.name()
        self.running = {
            node: self.function.name() for node in stage.nodes if node.op in ("carry", "total")
        }
        self.mantissas = {x: self.function.name() for x in self.running if x.payload == OF_LOGS}

    def run(self) -> None:
        self._prepare()
        if self.stage.kind is Kind.VECTOR:
            self._add_up()
        else:
            self._recur()

    def _add_up(self) -> None:
        code = self.code
        starts = dict.fromkeys(self.running.values(), self.code.text(0.0))
        ends = self._rows(starts | dict.fromkeys(self.mantissas.values(), code.text(1.0)))
        for node, name in self.running.items():
            sums = ends[name]
            if node in self.mantissas:
                rest = vector_math.log(code, ends[self.mantissas[node]])
                sums = code.intrinsic("fmuladd", sums, math.log(2), rest)
            self.kernel.fixed[node] = self._sum_lanes(sums)

    def _prepare(self) -> None:
        """Before the loop: spread fixed values over the lanes, and find the buffers."""
        kernel = self.kernel
        for node in dict.fromkeys(x for each in self.stage.nodes for x in (each, *each.sources)):
            if node in kernel.fixed:
                value = kernel.fixed[node]
                as_it_is = node.op in ("table", "blend") or not isinstance(value, str)
                self.values[node] = value if as_it_is else self.code.broadcast(str(value))
            elif node in kernel.plan.buffers:
                offset = self.scalar.integer("mul", kernel.stride, kernel.plan.buffers[node])
                self.buffers[node] = self.function.element(kernel.workspace, offset)

    def _recur(self) -> None:
        function = self.function
        code = self.code
        label = self.label
        backward = self.stage.kind is Kind.BACKWARD
        initial = {node: code.text(self.values[node.args[0]]) for node in self.running}
        ends = {node: function.name() for node in self.running}
        rerun = function.name()
        before = function.block
        top = function.enter(f"{label}.run")
        # Each lane takes its neighbour's last state. Index LANES is the initial state.
        order = range(1, LANES + 1) if backward else (LANES, *range(LANES - 1))
        starts = {
            name: code.shuffle(ends[x], initial[x], order) for x, name in self.running.items()
        }
        recomputed = self._rows(starts, rerun)
        following = {node: recomputed[name] for node, name in self.running.items()}
        paths = f"[false, %{before}], [true, %{function.block}]"
        function.lines[top:top] = [f"{rerun} = phi i1 {paths}"] + [
            f"{name} = phi {code.real} [{initial[x]}, %{before}], [{following[x]}, "
            f"%{function.block}]"
            for x, name in ends.items()
        ]
        function.lines.append(f"br label %{label}.run")
        function.start_block(f"{label}.met")
        for node, name in ends.items():
            self.kernel.finals[node] = code.lane(name, 0 if backward else LANES - 1)

    def _rows(self, starts: dict[str, str], rerun: str = "") -> dict[str, str]:
        """Gives what the registers of the carries and totals, which have `starts`, end with."""
        function = self.function
        code = self.code
        label = self.label
        backward = self.stage.kind is Kind.BACKWARD
        first = self.scalar.integer("sub", self.kernel.rows, 1) if backward else "0"
        before = function.block
        top = function.enter(label)
        self.values |= self.running
        if rerun:
            self._leave_if_met(rerun)
        following = self._body()
        next_row = self.scalar.integer("add", self.row, -1 if backward else 1)
        more = code.assign(f"icmp ult i64 {next_row}, {self.kernel.rows}")  # -1 ends it too
        function.lines.append(f"br i1 {more}, label %{label}, label %{label}.end")
        phis = [(self.row, "i64", first, next_row)]
        phis += [(name, code.real, start, following[name]) for name, start in starts.items()]
        function.lines[top:top] = [
            f"{name} = phi {kind} [{start}, %{before}], [{then}, %{function.block}]"
            for name, kind, start, then in phis
        ]
        function.start_block(f"{label}.end")
        return following

    def _leave_if_met(self, rerun: str) -> None:
        code = self.code
        changed = ""
        for node, name in self.running.items():
            bits = code.integer("xor", code.to_bits(name), code.to_bits(self._load(node)))
            changed = code.integer("or", changed, bits) if changed else bits
        met = code.assign(f"select i1 {rerun}, i1 {code.all_zero(changed)}, i1 false")
        self.function.lines.append(f"br i1 {met}, label %{self.label}.met, label %{self.label}.on")
        self.function.start_block(f"{self.label}.on")

    def _body(self) -> dict[str, str]:
        code = self.code
        kernel = self.kernel
        following: dict[str, Value] = {}
        flags: dict[Node, str] = {}
        step = code.integer("add", kernel.first_steps, code.broadcast(self.row, "i64"))
        # The last stretches run past the end of the data, where nothing may change.
        inside = code.assign(f"icmp ult {code.whole} {step}, {kernel.all_steps}")
        for node in self.stage.nodes:
            if node in self.mantissas:
                pair = (self.mantissas[node], self.running[node])
                term = self._value(node.args[0])
                grown = vector_math.grow_product(code, code.text(term), *pair)
                following |= dict(zip(pair, grown, strict=True))
            elif node.op == "total":
                name = self.running[node]
                following[name] = code.arithmetic("fadd", name, self._value(node.args[0]))
            elif node.op == "input":
                self.values[node] = code.gather(kernel.address(code, node, step), inside)
            elif node.op == "store":
                code.scatter(self._value(node.args[0]), kernel.address(code, node, step), inside)
            elif node.op != "carry":
                args = [self._value(arg) for arg in node.args]
                self.values[node] = kernel.compute(code, node, args, flags)
            if node in self.stage.saved:
                stored = f"{code.real} {code.text(self.values[node])}"
                self.function.lines.append(f"store {stored}, ptr {self._place(node)}, align 64")
        for node, name in self.running.items():
            if node.update is not None:
                following[name] = self._value(node.update)
        return {name: code.select(inside, x, name) for name, x in following.items()}

    def _place(self, node: Node) -> str:
        return self.function.element(self.buffers[node], self.row, self.code.real)

    def _load(self, node: Node) -> str:
        return self.code.assign(f"load {self.code.real}, ptr {self._place(node)}, align 64")

    def _value(self, node: Node) -> Value:
        if node not in self.values:
            self.values[node] = self._load(node)
        return self.values[node]

    def _sum_lanes(self, vector: str) -> Value:
        total: Value = self.code.lane(vector, 0)
        for index in range(1, LANES):
            total = self.scalar.arithmetic("fadd", total, self.code.lane(vector, index))
        return total
