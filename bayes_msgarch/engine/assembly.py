"""Writes LLVM instructions on scalars or on vectors."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Sequence

from .precision import DOUBLE, Precision

Value = str | float


class Function:
    """The text of one function, and the declarations that it needs."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.reserved: list[str] = []  # these lines come first
        self.declarations: set[str] = set()
        self.block = "entry"
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def assign(self, instruction: str, name: str | None = None) -> str:
        name = name or self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def element(self, pointer: str, index: str | int, kind: str = "double") -> str:
        return self.assign(f"getelementptr {kind}, ptr {pointer}, i64 {index}")

    def load(self, kind: str, place: str) -> str:
        """Loads a value from a place that is aligned to the size of its `kind`."""
        return self.assign(f"load {kind}, ptr {place}")

    def store(self, kind: str, value: str, place: str) -> None:
        self.lines.append(f"store {kind} {value}, ptr {place}")

    def reserve(self, count: int, kind: str) -> str:
        """Room on the stack, for as long as the function runs."""
        name = self.name()
        self.reserved.append(f"{name} = alloca {kind}, i64 {count}, align 64")
        return name

    def enter(self, label: str) -> int:
        """Goes on to a new block, and gives the line at which that block's phis belong."""
        self.lines.append(f"br label %{label}")
        self.start_block(label)
        return len(self.lines)

    def start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label


class Writer:
    """Arithmetic at one width. A value is a register's name or a number."""

    def __init__(self, function: Function, lanes: int = 1, precision: Precision = DOUBLE) -> None:
        self.function = function
        self.lanes = lanes
        self.precision = precision
        self.real = self._type(precision.real)
        self.whole = self._type(f"i{precision.width}")
        self.flag = self._type("i1")
        self.assign = function.assign

    def _type(self, element: str) -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def _literal(self, element: str, text: str) -> str:
        return text if self.lanes == 1 else f"<{', '.join([f'{element} {text}'] * self.lanes)}>"

    def text(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        digits = struct.pack(">d", float(self.precision.rounded(value))).hex()
        return self._literal(self.precision.real, f"0x{digits}")

    def arithmetic(self, op: str, a: Value, b: Value) -> str:
        return self.assign(f"{op} contract {self.real} {self.text(a)}, {self.text(b)}")

    def integer(self, op: str, a: str, b: str | int) -> str:
        right = b if isinstance(b, str) else self._literal(f"i{self.precision.width}", str(b))
        return self.assign(f"{op} {self.whole} {a}, {right}")

    def to_bits(self, value: str) -> str:
        return self.assign(f"bitcast {self.real} {value} to {self.whole}")

    def from_bits(self, bits: str) -> str:
        return self.assign(f"bitcast {self.whole} {bits} to {self.real}")

    def compare(self, predicate: str, a: Value, b: Value) -> str:
        return self.assign(f"fcmp {predicate} {self.real} {self.text(a)}, {self.text(b)}")

    def select(self, flag: str, a: Value, b: Value) -> str:
        choices = f"{self.real} {self.text(a)}, {self.real} {self.text(b)}"
        return self.assign(f"select {self.flag} {flag}, {choices}")

    def intrinsic(self, name: str, *args: Value) -> str:
        count = "" if self.lanes == 1 else f"v{self.lanes}"
        symbol = f"@llvm.{name}.{count}f{self.precision.width}"
        types = ", ".join([self.real] * len(args))
        self.function.declarations.add(f"declare {self.real} {symbol}({types})")
        listed = ", ".join(f"{self.real} {self.text(arg)}" for arg in args)
        return self.assign(f"call {self.real} {symbol}({listed})")

    def none(self, flags: str) -> str:
        mask = self.assign(f"bitcast {self.flag} {flags} to i{self.lanes}")
        return self.assign(f"icmp eq i{self.lanes} {mask}, 0")

    def unless(
        self, likely: str, instead: Callable[[], Sequence[str]], usual: Sequence[str]
    ) -> list[str]:
        """The `usual` values if `likely` holds, or else those that `instead` writes."""
        function = self.function
        label = "seldom" + function.name()[1:]
        before = function.block
        weights = '!prof !{!"branch_weights", i32 9999, i32 1}'
        branch = f"br i1 {likely}, label %{label}.end, label %{label}, {weights}"
        function.lines.append(branch)
        function.start_block(label)
        others = instead()
        last = function.block
        function.enter(f"{label}.end")
        return [
            self.assign(f"phi {self.real} [{one}, %{before}], [{other}, %{last}]")
            for one, other in zip(usual, others, strict=True)
        ]

    def narrow(self, doubles: str) -> str:
        """Narrows to this precision the doubles used outside loops and in the caller's arrays."""
        if self.precision is DOUBLE:
            return doubles
        return self.assign(f"fptrunc {self._type('double')} {doubles} to {self.real}")

    def widen(self, value: str) -> str:
        if self.precision is DOUBLE:
            return value
        return self.assign(f"fpext {self.real} {value} to {self._type('double')}")

    def broadcast(self, scalar: str, element: str = "") -> str:
        """Copies a scalar to every lane. It is a double, unless another `element` is named."""
        if not element:
            scalar = Writer(self.function, 1, self.precision).narrow(scalar)
            element = self.precision.real
        vector = self._type(element)
        first = self.assign(f"insertelement {vector} poison, {element} {scalar}, i32 0")
        zeros = f"<{self.lanes} x i32> zeroinitializer"
        return self.assign(f"shufflevector {vector} {first}, {vector} poison, {zeros}")

    def shuffle(self, a: str, b: str, order: Iterable[int]) -> str:
        chosen = [f"i32 {index}" for index in order]
        indices = f"<{len(chosen)} x i32> <{', '.join(chosen)}>"
        return self.assign(f"shufflevector {self.real} {a}, {self.real} {b}, {indices}")

    def unpack(self, vector: Value) -> list[str]:
        """Each lane of a vector, as a double."""
        doubles = f"{self._type('double')} {self.widen(self.text(vector))}"
        return [self.assign(f"extractelement {doubles}, i32 {n}") for n in range(self.lanes)]

    def first(self, vector: str) -> str:
        """A vector's first lane, as a double."""
        lane = self.assign(f"extractelement {self.real} {vector}, i32 0")
        return Writer(self.function, 1, self.precision).widen(lane)

    def pack(self, doubles: Sequence[str]) -> str:
        vector = "poison"
        for n, part in enumerate(doubles):
            vector = self.assign(
                f"insertelement {self._type('double')} {vector}, double {part}, i32 {n}"
            )
        return self.narrow(vector)

    def lane_by_lane(self, scalar_code: Callable[[str], str], value: str) -> str:
        if self.lanes == 1:
            return scalar_code(value)
        return self.pack([scalar_code(x) for x in self.unpack(value)])
