"""The instructions that read tables. A `table` or `blend` node's value is a pointer."""

from __future__ import annotations

from .assembly import LANES, Function, Value, Writer
from .jit import array_symbol
from .tables import Table


def table_pointer(function: Function, table: Table) -> str:
    symbol = array_symbol(table.name, table.coefficients)
    function.declarations.add(f"@{symbol} = external constant double")
    return f"@{symbol}"


def fetch(code: Writer, pointer: Value, index: Value, shift: int) -> str:
    scalar = Writer(code.function, 1)
    base = code.function.element(str(pointer), shift)
    whole = code.assign(f"fptosi {code.real} {code.text(index)} to {code.whole}")

    def load(position: str) -> str:
        return scalar.assign(f"load double, ptr {code.function.element(base, position)}")

    return code.lane_by_lane(load, whole, code.whole)


def blend(function: Function, args: list[Value], shifts: tuple[int, ...], length: int) -> str:
    """A new row of `length`: the weighted sum of the rows at `shifts` from a start."""
    scalar = Writer(function, 1)
    vector = Writer(function, LANES)
    pointer, start, *weights = args
    result = function.name()
    function.lines.insert(0, f"{result} = alloca double, i64 {length}, align 64")
    first = function.element(
        str(pointer), scalar.assign(f"fptosi double {scalar.text(start)} to i64")
    )
    spread = [vector.broadcast(x) if isinstance(x, str) else x for x in weights]

    before = function.block
    label = "blend" + result[1:]
    following = function.name()
    function.enter(label)
    step = scalar.assign(f"phi i64 [0, %{before}], [{following}, %{label}]")
    # The last vector overlaps the one before it, and so stays inside the row.
    fits = scalar.assign(f"icmp slt i64 {step}, {length - LANES}")
    position = scalar.assign(f"select i1 {fits}, i64 {step}, i64 {length - LANES}")
    sums: list[Value] = [0.0] * 4
    for n, (shift, weight) in enumerate(zip(shifts, spread, strict=True)):
        address = function.element(function.element(first, position), shift)
        row = vector.assign(f"load {vector.real}, ptr {address}, align 8")
        sums[n % 4] = vector.intrinsic("fmuladd", row, weight, sums[n % 4])
    halves = [vector.arithmetic("fadd", *sums[n : n + 2]) for n in (0, 2)]
    total = f"{vector.real} {vector.arithmetic('fadd', *halves)}"
    function.lines.append(f"store {total}, ptr {function.element(result, position)}, align 8")
    function.assign(f"add i64 {step}, {LANES}", following)
    function.lines.append(f"br i1 {fits}, label %{label}, label %{label}.end")
    function.start_block(f"{label}.end")
    return result
