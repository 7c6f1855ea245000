"""Writes LLVM instructions on scalars or on vectors."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable

LANES = 8  # LLVM splits a vector that is wider than the processor's

Value = str | float


class Function:
    """The text of one function, and the declarations that it needs."""

    def __init__(self) -> None:
        self.lines: list[str] = []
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

    def enter(self, label: str) -> int:
        """Goes on to a new block. Gives the line at which its phis belong."""
        self.lines.append(f"br label %{label}")
        self.start_block(label)
        return len(self.lines)

    def start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label


class Writer:
    """Arithmetic at one width. A value is a register's name or a number."""

    def __init__(self, function: Function, lanes: int) -> None:
        self.function = function
        self.lanes = lanes
        self.real, self.whole, self.flag = (self._type(x) for x in ("double", "i64", "i1"))
        self.assign = function.assign

    def _type(self, element: str) -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def _literal(self, element: str, text: str) -> str:
        return text if self.lanes == 1 else f"<{', '.join([f'{element} {text}'] * self.lanes)}>"

    def text(self, value: Value) -> str:
        if isinstance(value, str):
            return value
        return self._literal("double", "0x" + struct.pack(">d", value).hex())

    def arithmetic(self, op: str, a: Value, b: Value) -> str:
        return self.assign(f"{op} contract {self.real} {self.text(a)}, {self.text(b)}")

    def integer(self, op: str, a: str, b: str | int) -> str:
        right = b if isinstance(b, str) else self._literal("i64", str(b))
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
        symbol = f"@llvm.{name}.{'f64' if self.lanes == 1 else f'v{self.lanes}f64'}"
        types = ", ".join([self.real] * len(args))
        self.function.declarations.add(f"declare {self.real} {symbol}({types})")
        listed = ", ".join(f"{self.real} {self.text(arg)}" for arg in args)
        return self.assign(f"call {self.real} {symbol}({listed})")

    def broadcast(self, scalar: str, element: str = "double") -> str:
        if self.lanes == 1:
            return scalar
        vector = self._type(element)
        first = self.assign(f"insertelement {vector} poison, {element} {scalar}, i32 0")
        zeros = f"<{self.lanes} x i32> zeroinitializer"
        return self.assign(f"shufflevector {vector} {first}, {vector} poison, {zeros}")

    def shuffle(self, a: str, b: str, order: Iterable[int]) -> str:
        indices = f"<{self.lanes} x i32> <{', '.join(f'i32 {index}' for index in order)}>"
        return self.assign(f"shufflevector {self.real} {a}, {self.real} {b}, {indices}")

    def all_zero(self, bits: str) -> str:
        flags = self.assign(f"icmp ne {self.whole} {bits}, zeroinitializer")
        mask = self.assign(f"bitcast {self.flag} {flags} to i{self.lanes}")
        return self.assign(f"icmp eq i{self.lanes} {mask}, 0")

    def gather(self, addresses: str, inside: str) -> str:
        """Lanes that are not `inside` hold 1, which no function is slow on."""
        places = [(self._type("ptr"), addresses), ("i32", "8"), (self.flag, inside)]
        return self.assign(self._masked("gather", self.real, [*places, (self.real, self.text(1))]))

    def scatter(self, value: Value, addresses: str, inside: str) -> None:
        places = [(self._type("ptr"), addresses), ("i32", "8"), (self.flag, inside)]
        call = self._masked("scatter", "void", [(self.real, self.text(value)), *places])
        self.function.lines.append(call)

    def _masked(self, name: str, result: str, args: list[tuple[str, str]]) -> str:
        head = f"{result} @llvm.masked.{name}.v{self.lanes}f64.v{self.lanes}p0"
        self.function.declarations.add(f"declare {head}({', '.join(kind for kind, _ in args)})")
        return f"call {head}({', '.join(map(' '.join, args))})"

    def lane(self, vector: str, index: int, kind: str = "") -> str:
        return self.assign(f"extractelement {kind or self.real} {vector}, i32 {index}")

    def lane_by_lane(self, scalar_code: Callable[[str], str], value: str, kind: str = "") -> str:
        if self.lanes == 1:
            return scalar_code(value)
        result = "poison"
        for index in range(self.lanes):
            part = scalar_code(self.lane(value, index, kind))
            result = self.assign(f"insertelement {self.real} {result}, double {part}, i32 {index}")
        return result
