"""The instructions that read tables. A `table` or `blend` node's value is a pointer.

A kernel holds its tables in the precision of its loops.
"""

from __future__ import annotations

from collections.abc import Sequence

from .assembly import Value, Writer
from .jit import array_symbol
from .tables import DEGREE, LookupTable

_PIECE_BITS = 128  # every processor loads and shuffles these cheaply


class LookupCode:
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
