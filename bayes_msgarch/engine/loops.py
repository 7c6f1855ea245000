"""One stage's loop over time.

Time is cut into stretches, one for each lane of a vector, so that a recurrence runs on
vectors too. Only the first stretch knows its starting state. The others start from a guess, and
the loop is then run again from the states that the stretches before them ended with. A stable
recurrence forgets its start, so a rerun soon meets the run before it, bit for bit, and stops
there. One that never forgets takes a run for each lane. Either way the result is the serial one.
A kernel that gives no series lets a rerun stop within the last two or three digits, and one in
single precision as soon as it is close.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

from . import vector_math
from .assembly import Value
from .emitter import Emitter
from .expression import OF_LOGS, Node
from .precision import DOUBLE
from .schedule import Stage, StageKind

_CLOSE = 1e-4  # in single precision
_ULPS = 256  # in double; a power of 2


class Loop:
    def __init__(self, kernel: Emitter, stage: Stage, label: str) -> None:
        self.kernel = kernel
        self.stage = stage
        self.label = label
        self.function = kernel.function
        self.code = kernel.vector
        self.scalar = kernel.scalar
        self.values: dict[Node, Value] = {}
        self.set_aside: dict[str, str] = {}
        self.row = self.function.name()
        self.running = {
            node: self.function.name() for node in stage.nodes if node.op in ("carry", "total")
        }
        self.mantissas = {x: self.function.name() for x in self.running if x.payload == OF_LOGS}

    def run(self) -> None:
        self._prepare()
        if self.stage.kind is StageKind.VECTOR:
            self._add_up()
        else:
            self._recur()

    def _add_up(self) -> None:
        code = self.code
        starts = dict.fromkeys(self.running.values(), code.text(0.0))
        starts |= dict.fromkeys(self.mantissas.values(), code.text(1.0))
        self.set_aside = {name: self.function.reserve(1, code.real) for name in starts}
        for place in self.set_aside.values():
            self.function.store(code.real, code.text(0.0), place)
        ends = self._rows(starts)
        whole = self._inside(self.scalar.integer("sub", self.kernel.rows, 1))
        for name, place in self.set_aside.items():
            ends[name] = code.select(whole, ends[name], self.function.load(code.real, place))
        for node, name in self.running.items():
            sums = ends[name]
            if node in self.mantissas:
                rest = vector_math.log(code, ends[self.mantissas[node]])
                sums = code.intrinsic("fmuladd", sums, math.log(2), rest)
            self.kernel.fixed[node] = self._sum_lanes(sums)

    def _prepare(self) -> None:
        """Spreads fixed values over the lanes, before the loop."""
        kernel = self.kernel
        for node in dict.fromkeys(x for each in self.stage.nodes for x in (each, *each.sources)):
            if node in kernel.fixed:
                value = kernel.fixed[node]
                as_it_is = node.op in ("table", "blend") or not isinstance(value, str)
                self.values[node] = value if as_it_is else self.code.broadcast(str(value))

    def _recur(self) -> None:
        function = self.function
        code = self.code
        label = self.label
        backward = self.stage.kind is StageKind.BACKWARD
        initial = {node: code.text(self.values[node.args[0]]) for node in self.running}
        ends = {node: function.name() for node in self.running}
        rerun = function.name()
        before = function.block
        top = function.enter(f"{label}.run")
        # Each lane takes its neighbour's last state. Index `lanes` is the initial state.
        order = range(1, code.lanes + 1) if backward else (code.lanes, *range(code.lanes - 1))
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
            self.kernel.finals[node] = code.unpack(name)[0 if backward else -1]

    def _rows(self, starts: dict[str, str], rerun: str = "") -> dict[str, str]:
        """Writes the loop, and gives the last values of the carries and totals in `starts`."""
        function = self.function
        code = self.code
        label = self.label
        backward = self.stage.kind is StageKind.BACKWARD
        first = self.scalar.integer("sub", self.kernel.rows, 1) if backward else "0"
        before = function.block
        top = function.enter(label)
        self.values |= self.running
        if rerun:
            self._leave_if_met(rerun)
        if self.set_aside:
            self._set_aside_finished()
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
        function = self.function
        label = self.label
        function.lines.append(f"br i1 {rerun}, label %{label}.compare, label %{label}.on")
        function.start_block(f"{label}.compare")
        changes = [self._differ(name, self._load(node)) for node, name in self.running.items()]
        met = code.none(reduce(lambda a, b: code.assign(f"or {code.flag} {a}, {b}"), changes))
        function.lines.append(f"br i1 {met}, label %{label}.met, label %{label}.on")
        function.start_block(f"{label}.on")

    def _differ(self, now: str, before: str) -> str:
        code = self.code
        if code.precision is DOUBLE:
            ulps = code.integer("sub", code.to_bits(now), code.to_bits(before))
            if not self.kernel.plan.stores_series:
                ulps = code.integer("and", code.integer("add", ulps, _ULPS), -2 * _ULPS)
            return code.assign(f"icmp ne {code.whole} {ulps}, zeroinitializer")
        gap = code.intrinsic("fabs", code.arithmetic("fsub", now, before))
        return code.compare(
            "ogt", gap, code.arithmetic("fmul", code.intrinsic("fabs", now), _CLOSE)
        )

    def _inside(self, row: str) -> str:
        """The lanes that are within the data. The last stretches run past its end."""
        return self.kernel.against_lengths("slt", row)

    def _set_aside_finished(self) -> None:
        """Keeps a lane's totals as it leaves the data, so that no sum needs a mask."""
        code = self.code

        def keep() -> list[str]:
            leaving = self.kernel.against_lengths("eq", self.row)
            for name, place in self.set_aside.items():
                kept = code.select(leaving, name, self.function.load(code.real, place))
                self.function.store(code.real, kept, place)
            return []

        code.unless(code.assign(f"icmp slt i64 {self.row}, {self.kernel.full_rows}"), keep, [])

    @cached_property
    def _steps(self) -> list[str]:
        """Each lane's step. One past the end of the data gives way to the first lane's."""
        steps = []
        for lane in range(self.code.lanes):
            first = self.scalar.integer("mul", self.kernel.rows, lane)
            step = self.scalar.integer("add", first, self.row)
            inside = self.function.assign(f"icmp ult i64 {step}, %steps")
            steps.append(self.function.assign(f"select i1 {inside}, i64 {step}, i64 {self.row}"))
        return steps

    # Processors' own gathers and scatters are slower than these, or missing.
    def _gather(self, node: Node) -> str:
        places = [self.kernel.address(node, step) for step in self._steps]
        return self.code.pack([self.function.load("double", x) for x in places])

    def _scatter(self, node: Node) -> None:
        pairs = zip(self._steps, self.code.unpack(self._value(node.args[0])), strict=True)
        for step, value in reversed(list(pairs)):  # so that the first lane has the last word
            self.function.store("double", value, self.kernel.address(node, step))

    def _body(self) -> dict[str, str]:
        code = self.code
        kernel = self.kernel
        following: dict[str, str] = {}
        flags: dict[Node, str] = {}
        for node in self.stage.nodes:
            if node in self.mantissas:
                pair = (self.mantissas[node], self.running[node])
                term = code.text(self._value(node.args[0]))
                grown = vector_math.grow_product(code, term, *pair)
                following |= dict(zip(pair, grown, strict=True))
            elif node.op == "total":
                name = self.running[node]
                following[name] = code.arithmetic("fadd", name, self._value(node.args[0]))
            elif node.op == "input":
                self.values[node] = self._gather(node)
            elif node.op == "store":
                self._scatter(node)
            elif node.op != "carry":
                args = [self._value(arg) for arg in node.args]
                self.values[node] = kernel.compute(code, node, args, flags)
            if node in self.stage.saved:
                self.function.store(code.real, code.text(self.values[node]), self._place(node))
        for node, name in self.running.items():
            if node.update is not None:
                following[name] = code.select(
                    self._inside(self.row), self._value(node.update), name
                )
        return following

    def _place(self, node: Node) -> str:
        return self.kernel.place(node, self.row)

    def _load(self, node: Node) -> str:
        return self.function.load(self.code.real, self._place(node))

    def _value(self, node: Node) -> Value:
        if node not in self.values:
            self.values[node] = self._load(node)
        return self.values[node]

    def _sum_lanes(self, vector: str) -> str:
        code = self.code
        for shift in (2**n for n in range(code.lanes.bit_length() - 1)):
            swapped = code.shuffle(vector, vector, (lane ^ shift for lane in range(code.lanes)))
            vector = code.arithmetic("fadd", vector, swapped)
        return code.first(vector)
