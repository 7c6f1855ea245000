"""Writes a schedule as LLVM text: `void kernel(steps, workspace, argument, ...)`, and `batch`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, partial, reduce

from .assembly import Function, Value, Writer, grow_product, vector_exp, vector_log
from .expression import OF_LOGS, Node
from .jit import array_symbol, special_function
from .precision import DOUBLE, VECTOR_BYTES, Precision
from .schedule import Schedule, Stage, StageKind
from .tables import DEGREE, LookupTable

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt"} | {
    x: x for x in ("floor", "sin", "cos", "tan", "atan")
}
_ON_VECTORS = {"exp": vector_exp, "log": vector_log}
_PIECE_BITS = 128  # every processor loads and shuffles these cheaply
# How near a rerun must come to the run before it.
_CLOSE = 1e-4  # in single precision
_ULPS = 256  # in double; a power of 2


def emit(plan: Schedule, widths: Mapping[str, int], precision: Precision) -> str:
    """A kernel's LLVM text. `widths` has each argument's doubles (a series' per row), in order."""
    emitter = Emitter(plan, widths, precision)
    for number, stage in enumerate(plan.stages):
        if stage.kind is StageKind.ONCE:
            emitter.run_once(stage.nodes)
        else:
            Loop(emitter, stage, f"loop{number}").run()
    arguments = "".join(f", ptr noalias %arg{index}" for index in range(len(widths)))
    head = f"define void @kernel(i64 %steps, ptr noalias %workspace{arguments}) nounwind {{"
    function = emitter.function
    body = [head, "entry:", *function.reserved, *function.lines, "ret void}"]
    return "\n".join([*sorted(function.declarations), *body, *_batch(1 + len(widths))])


def _batch(count: int) -> list[str]:
    """Calls the kernel for rows `first` to `stop`. `table` has each pointer's start and stride."""
    function = Function()
    code = Writer(function)
    function.enter("row")
    code.assign("phi i64 [%first, %entry], [%next, %row]", "%index")
    pointers = ""
    for n in range(count):
        start, stride = (
            code.assign(f"load i64, ptr {function.element('%table', x)}") for x in (n, count + n)
        )
        address = code.integer("add", start, code.integer("mul", stride, "%index"))
        pointers += ", ptr " + code.assign(f"inttoptr i64 {address} to ptr")
    return [
        "define void @batch(i64 %first, i64 %stop, i64 %steps, ptr %table) nounwind {",
        "entry:",
        *function.lines,
        f"call void @kernel(i64 %steps{pointers})",
        "%next = add i64 %index, 1",
        "%more = icmp ult i64 %next, %stop",
        "br i1 %more, label %row, label %end",
        "end:",
        "ret void}",
    ]


def workspace_size(buffer_count: int, steps: int) -> int:
    """The doubles in a workspace: each buffer with its padding, and room to align the first."""
    return row_length(buffer_count) * (steps + DOUBLE.lanes) + DOUBLE.lanes


def row_length(buffer_count: int) -> int:
    """The vectors in a row: an odd number, which keeps it out of the next row's cache sets."""
    return buffer_count | 1


class Emitter:
    """Writes a kernel's single operations, and keeps their places in memory."""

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
        positive = code.assign(f"icmp sgt {code.whole} {left}, zeroinitializer")
        choices = f"{code.whole} {left}, {code.whole} zeroinitializer"
        return code.assign(f"select {code.flag} {positive}, {choices}")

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


class Loop:
    """One stage's loop over time.

    Time is cut into stretches, one for each lane of a vector, so that a recurrence runs on vectors
    too. Only the first stretch knows its starting state. The others start from a guess, and the
    loop is then run again from the states that the stretches before them ended with. A stable
    recurrence forgets its start, so a rerun soon meets the run before it, bit for bit, and stops
    there. One that never forgets takes a run for each lane. Either way the result is the serial
    one. A kernel that gives no series lets a rerun stop within the last two or three digits, and
    one in single precision as soon as it is close.
    """

    def __init__(self, emitter: Emitter, stage: Stage, label: str) -> None:
        self.emitter = emitter
        self.stage = stage
        self.label = label
        self.function = emitter.function
        self.code = emitter.vector
        self.scalar = emitter.scalar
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
        whole = self._inside(self.scalar.integer("sub", self.emitter.rows, 1))
        for name, place in self.set_aside.items():
            ends[name] = code.select(whole, ends[name], self.function.load(code.real, place))
        for node, name in self.running.items():
            sums = ends[name]
            if node in self.mantissas:
                rest = vector_log(code, ends[self.mantissas[node]])
                sums = code.intrinsic("fmuladd", sums, math.log(2), rest)
            self.emitter.fixed[node] = self._sum_lanes(sums)

    def _prepare(self) -> None:
        """Spreads fixed values over the lanes, before the loop."""
        emitter = self.emitter
        for node in dict.fromkeys(
            x for member in self.stage.nodes for x in (member, *member.sources)
        ):
            if node in emitter.fixed:
                value = emitter.fixed[node]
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
            self.emitter.finals[node] = code.unpack(name)[0 if backward else -1]

    def _rows(self, starts: dict[str, str], rerun: str = "") -> dict[str, str]:
        """Writes the loop, and gives the last values of the carries and totals in `starts`."""
        function = self.function
        code = self.code
        label = self.label
        backward = self.stage.kind is StageKind.BACKWARD
        first = self.scalar.integer("sub", self.emitter.rows, 1) if backward else "0"
        before = function.block
        top = function.enter(label)
        self.values |= self.running
        if rerun:
            self._leave_if_met(rerun)
        if self.set_aside:
            self._set_aside_finished()
        following = self._body()
        next_row = self.scalar.integer("add", self.row, -1 if backward else 1)
        more = code.assign(f"icmp ult i64 {next_row}, {self.emitter.rows}")  # -1 ends it too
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
            if not self.emitter.plan.stores_series:
                ulps = code.integer("and", code.integer("add", ulps, _ULPS), -2 * _ULPS)
            return code.assign(f"icmp ne {code.whole} {ulps}, zeroinitializer")
        gap = code.intrinsic("fabs", code.arithmetic("fsub", now, before))
        return code.compare(
            "ogt", gap, code.arithmetic("fmul", code.intrinsic("fabs", now), _CLOSE)
        )

    def _inside(self, row: str) -> str:
        """The lanes that are within the data. The last stretches run past its end."""
        return self.emitter.against_lengths("slt", row)

    def _set_aside_finished(self) -> None:
        """Keeps a lane's totals as it leaves the data, so that no sum needs a mask."""
        code = self.code

        def keep() -> list[str]:
            leaving = self.emitter.against_lengths("eq", self.row)
            for name, place in self.set_aside.items():
                kept = code.select(leaving, name, self.function.load(code.real, place))
                self.function.store(code.real, kept, place)
            return []

        code.unless(code.assign(f"icmp slt i64 {self.row}, {self.emitter.full_rows}"), keep, [])

    @cached_property
    def _steps(self) -> list[str]:
        """Each lane's step. One past the end of the data gives way to the first lane's."""
        steps = []
        for lane in range(self.code.lanes):
            first = self.scalar.integer("mul", self.emitter.rows, lane)
            step = self.scalar.integer("add", first, self.row)
            inside = self.function.assign(f"icmp ult i64 {step}, %steps")
            steps.append(self.function.assign(f"select i1 {inside}, i64 {step}, i64 {self.row}"))
        return steps

    # Processors' own gathers and scatters are slower than these, or missing.
    def _gather(self, node: Node) -> str:
        places = [self.emitter.address(node, step) for step in self._steps]
        return self.code.pack([self.function.load("double", x) for x in places])

    def _scatter(self, node: Node) -> None:
        pairs = zip(self._steps, self.code.unpack(self._value(node.args[0])), strict=True)
        for step, value in reversed(list(pairs)):  # so that the first lane has the last word
            self.function.store("double", value, self.emitter.address(node, step))

    def _body(self) -> dict[str, str]:
        code = self.code
        emitter = self.emitter
        following: dict[str, str] = {}
        flags: dict[Node, str] = {}
        for node in self.stage.nodes:
            if node in self.mantissas:
                pair = (self.mantissas[node], self.running[node])
                term = code.text(self._value(node.args[0]))
                grown = grow_product(code, term, *pair)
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
                self.values[node] = emitter.compute(code, node, args, flags)
            if node in self.stage.saved:
                self.function.store(code.real, code.text(self.values[node]), self._place(node))
        for node, name in self.running.items():
            if node.update is not None:
                following[name] = code.select(
                    self._inside(self.row), self._value(node.update), name
                )
        return following

    def _place(self, node: Node) -> str:
        return self.emitter.place(node, self.row)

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


class LookupCode:
    """The instructions that read tables. A `table` or `blend` node's value is a pointer.

    A kernel holds its tables in the precision of its loops.
    """

    def __init__(self, vector: Writer) -> None:
        self.vector = vector
        self.function = vector.function
        self.element = vector.precision.real
        self.piece = Writer(self.function, _PIECE_BITS // vector.precision.width, vector.precision)
        self._places: dict[Value, list[str]] = {}
        self._columns: dict[tuple[str, Value, int], list[str]] = {}

    def pointer(self, table: LookupTable) -> str:
        symbol = array_symbol(table.name, table.coefficients, self.vector.precision)
        self.function.declarations.add(f"@{symbol} = external constant {self.element}")
        return f"@{symbol}"

    def fetch(self, code: Writer, pointer: str, start: Value, shift: int, offset: int) -> str:
        """The coefficient at `start + shift + offset`. Neighbours are loaded together."""
        if code.lanes == 1:
            whole = code.assign(f"fptosi double {code.text(start)} to i64")
            place = self._at(self._at(pointer, whole), shift + offset)
            one = Writer(self.function, 1, self.vector.precision)
            return one.widen(one.assign(f"load {one.real}, ptr {place}"))
        column = offset % self.piece.lanes
        key = (pointer, start, shift + offset - column)
        if key not in self._columns:
            self._columns[key] = self._load_columns(self._at(pointer, key[2]), self._indices(start))
        return self._columns[key][column]

    def _at(self, pointer: str, index: str | int) -> str:
        return self.function.element(pointer, index, self.element)

    def _indices(self, start: Value) -> list[str]:
        """Each lane's index, read through memory, which is quicker than out of a register."""
        if start not in self._places:
            code = self.vector
            kind = f"<{code.lanes} x i32>"
            room = self.function.reserve(1, kind)
            whole = code.assign(f"fptosi {code.real} {code.text(start)} to {kind}")
            self.function.lines.append(f"store volatile {kind} {whole}, ptr {room}")
            cells = [self.function.element(room, lane, "i32") for lane in range(code.lanes)]
            loaded = [code.assign(f"load volatile i32, ptr {cell}") for cell in cells]
            self._places[start] = [code.assign(f"zext i32 {x} to i64") for x in loaded]
        return self._places[start]

    def _load_columns(self, pointer: str, indices: Sequence[str]) -> list[str]:
        """Loads a piece for each lane, and transposes them in squares."""
        code = self.vector
        side = self.piece.lanes
        pieces = [
            code.assign(f"load {self.piece.real}, ptr {self._at(pointer, x)}, align 4")
            for x in indices
        ]
        rows = [self._joined(pieces[n::side], side) for n in range(side)]
        low = [
            square + n + source
            for square in range(0, code.lanes, side)
            for n in range(side // 2)
            for source in (0, code.lanes)
        ]
        orders = (low, [index + side // 2 for index in low])
        for _ in range(side.bit_length() - 1):
            pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
            rows = [code.shuffle(a, b, order) for a, b in pairs for order in orders]
        return rows

    def _joined(self, parts: Sequence[str], lanes: int) -> str:
        if len(parts) == 1:
            return parts[0]
        code = Writer(self.function, lanes, self.vector.precision)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return self._joined([code.shuffle(a, b, range(2 * lanes)) for a, b in pairs], 2 * lanes)

    def blend(
        self,
        pointer: str,
        start: Value,
        weightings: list[list[Value]],
        shifts: tuple[int, ...],
        length: int,
    ) -> list[str]:
        """New rows of `length`: weighted sums of the rows at `shifts` from a start.

        Reading those is what takes time, so all the sums are made in one pass.
        """
        function = self.function
        scalar = Writer(function)
        vector = self.vector
        # A last piece reads beyond a row.
        results = [function.reserve(length + DEGREE, self.element) for _ in weightings]
        first = self._at(pointer, scalar.assign(f"fptosi double {scalar.text(start)} to i64"))
        spread = [
            [vector.broadcast(x) if isinstance(x, str) else x for x in weights]
            for weights in weightings
        ]

        before = function.block
        following = function.name()
        label = "blend" + following[1:]
        function.enter(label)
        step = scalar.assign(f"phi i64 [0, %{before}], [{following}, %{label}]")
        # The last vector overlaps the one before it, and so stays inside the row.
        fits = scalar.assign(f"icmp slt i64 {step}, {length - vector.lanes}")
        position = scalar.assign(f"select i1 {fits}, i64 {step}, i64 {length - vector.lanes}")
        sums: list[list[Value]] = [[0.0, 0.0] for _ in weightings]
        for n, shift in enumerate(shifts):
            address = self._at(self._at(first, position), shift)
            row = vector.assign(f"load {vector.real}, ptr {address}, align 4")
            for halves, weights in zip(sums, spread, strict=True):
                halves[n % 2] = vector.intrinsic("fmuladd", row, weights[n], halves[n % 2])
        for halves, result in zip(sums, results, strict=True):
            total = f"{vector.real} {vector.arithmetic('fadd', *halves)}"
            function.lines.append(f"store {total}, ptr {self._at(result, position)}, align 4")
        function.assign(f"add i64 {step}, {vector.lanes}", following)
        function.lines.append(f"br i1 {fits}, label %{label}, label %{label}.end")
        function.start_block(f"{label}.end")
        return results
