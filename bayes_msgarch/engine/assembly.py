"""Writes LLVM instructions on scalars or on vectors, and builds `exp` and `log` from them.

The C library has those two only for scalars. Both are good to 2 ulp. In single precision they do
without the ends of the range: what would be subnormal counts as 0, and a logarithm that is not
finite is NaN.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from numpy.polynomial import Chebyshev, Polynomial

from .precision import DOUBLE, SINGLE, Precision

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
        lanes = [f"i32 {index}" for index in order]
        indices = f"<{len(lanes)} x i32> <{', '.join(lanes)}>"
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


# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HEAD = 355 / 512
_LN2_TAIL = -2.1219444005469058e-4
_EXP_TERMS = {DOUBLE: 10, SINGLE: 5}
_LOG_TERMS = {DOUBLE: 7, SINGLE: 3}


def _economised(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """The polynomial with so many `terms` that is nearly the closest to a power series."""
    cut = Polynomial(series).convert(kind=Chebyshev, domain=(low, high)).truncate(terms)
    return list(map(float, cut.convert(kind=Polynomial).coef))


@cache
def _exp_series(terms: int) -> list[float]:
    """The coefficients of a polynomial for (exp(r) - 1) / r."""
    reach = math.log(2) / 2
    return [1.0, *_economised([1 / math.factorial(n) for n in range(2, 18)], -reach, reach, terms)]


@cache
def _log_series(terms: int) -> list[float]:
    """The coefficients of a polynomial for 2 atanh(s) / s, in the square of s."""
    reach = (3 - 2 * math.sqrt(2)) ** 2
    return [2.0, *_economised([2 / (2 * n + 1) for n in range(1, 14)], 0, reach, terms)]


def _polynomial(code: Writer, x: str, coefficients: Sequence[float]) -> Value:
    """Horner's rule on the even and the odd terms apart, which halves the wait."""
    square = code.arithmetic("fmul", x, x)
    halves: list[Value] = []
    for half in (coefficients[0::2], coefficients[1::2]):
        value: Value = half[-1]
        for coefficient in reversed(half[:-1]):
            value = code.intrinsic("fmuladd", value, square, coefficient)
        halves.append(value)
    return code.intrinsic("fmuladd", halves[1], x, halves[0])


def vector_exp(code: Writer, x: str) -> str:
    """The exponential, by exp(k ln 2 + r) = 2^k exp(r), with |r| <= ln 2 / 2."""
    precision = code.precision
    # 2^k alone can leave the range of doubles when the result does not, so it comes in halves.
    factors, least, most = (2, -750.0, 750.0) if precision is DOUBLE else (1, -88.0, 89.0)
    # Past these limits the result is 0 or infinity anyway. NaN passes through.
    x = code.select(code.compare("olt", x, least), least, x)
    x = code.select(code.compare("ogt", x, most), most, x)
    rounder = precision.rounder + factors * precision.bias
    shifted = code.intrinsic("fmuladd", x, 1 / math.log(2), rounder)
    k = code.arithmetic("fsub", shifted, rounder)
    r = code.intrinsic("fmuladd", k, -_LN2_TAIL, code.intrinsic("fmuladd", k, -_LN2_HEAD, x))
    series = _polynomial(code, r, _exp_series(_EXP_TERMS[precision]))
    result = code.intrinsic("fmuladd", series, r, 1.0)
    exponents = [code.to_bits(shifted)]
    if factors == 2:
        half = code.integer("lshr", exponents[0], 1)
        exponents = [half, code.integer("sub", exponents[0], half)]
    for exponent in exponents:
        power = code.from_bits(code.integer("shl", exponent, precision.fraction_bits))
        result = code.arithmetic("fmul", result, power)
    return result


def vector_log(code: Writer, x: str) -> str:
    """The logarithm of 2^k m, as k ln 2 + 2 atanh((m - 1) / (m + 1)), with 1/2 <= m^2 <= 2."""
    k, m = _split(code, x)
    s = code.arithmetic("fdiv", code.arithmetic("fsub", m, 1.0), code.arithmetic("fadd", m, 1.0))
    square = code.arithmetic("fmul", s, s)
    series = _polynomial(code, square, _log_series(_LOG_TERMS[code.precision]))
    return code.intrinsic("fmuladd", s, series, code.arithmetic("fmul", k, math.log(2)))


def grow_product(code: Writer, x: str, mantissa: str, power: str) -> tuple[str, str]:
    """Multiplies `mantissa` * 2^`power` by `x`, rescaling the mantissa long before it overflows."""
    limit = 2.0 ** (code.precision.bias // 2)
    product = code.arithmetic("fmul", mantissa, x)
    low = code.compare("ult", product, 1 / limit)
    far = code.assign(f"or {code.flag} {low}, {code.compare('ogt', product, limit)}")

    def rescale() -> tuple[str, str]:
        k, m = _split(code, x)
        carried, kept = _split_normal(code, code.arithmetic("fmul", mantissa, m))
        return kept, code.arithmetic("fadd", power, code.arithmetic("fadd", k, carried))

    mantissa, power = code.unless(code.none(far), rescale, (product, power))
    return mantissa, power


def _split_normal(code: Writer, x: str) -> tuple[str, str]:
    """Splits an `x` that is positive, finite and not subnormal into k and m, with x = 2^k m."""
    precision = code.precision
    lowest = precision.bits(math.sqrt(0.5))
    bits = code.integer("add", code.to_bits(x), precision.bits(1.0) - lowest)
    fraction = code.integer("and", bits, 2**precision.fraction_bits - 1)
    biased = code.integer("lshr", bits, precision.fraction_bits)
    shifted = code.from_bits(code.integer("or", biased, precision.bits(precision.rounder)))
    k = code.arithmetic("fsub", shifted, precision.rounder + precision.bias)
    return k, code.from_bits(code.integer("add", fraction, lowest))


def _split(code: Writer, x: str) -> tuple[str, str]:
    """Splits any `x` into k and m, with x = 2^k m. If log(x) is not finite, k is log(x)."""
    smallest = 2.0 ** (1 - code.precision.bias)
    k, m = _split_normal(code, x)
    small = code.compare("ult", x, smallest)
    unusual = code.assign(f"or {code.flag} {small}, {code.compare('oeq', x, math.inf)}")
    if code.precision is SINGLE:
        return code.select(unusual, math.nan, k), m

    def at_the_ends() -> tuple[str, str]:
        raised, its_m = _split_normal(code, code.arithmetic("fmul", x, 2.0**54))
        edge = code.select(code.compare("oeq", x, 0.0), -math.inf, math.nan)
        low = code.select(code.compare("ogt", x, 0.0), code.arithmetic("fsub", raised, 54.0), edge)
        its_k = code.select(small, low, code.select(unusual, x, k))
        return its_k, code.select(small, its_m, m)

    k, m = code.unless(code.none(unusual), at_the_ends, (k, m))
    return k, m
