"""`exp` and `log` on vectors, where the C library has only scalars. Both are good to 2 ulp."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence

from .assembly import Value, Writer

# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HEAD = float.fromhex("0x1.62e42fee00000p-1")
_LN2_TAIL = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52


def _bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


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


def exp(code: Writer, x: str) -> str:
    """exp(k ln 2 + r) = 2^k exp(r), with |r| <= ln 2 / 2 and a Taylor series for exp(r)."""
    # Past these limits the result is 0 or infinity anyway. NaN passes through.
    x = code.select(code.compare("olt", x, -750.0), -750.0, x)
    x = code.select(code.compare("ogt", x, 750.0), 750.0, x)
    shifted = code.intrinsic("fmuladd", x, 1 / math.log(2), _ROUNDER)
    k = code.arithmetic("fsub", shifted, _ROUNDER)
    r = code.intrinsic("fmuladd", k, -_LN2_TAIL, code.intrinsic("fmuladd", k, -_LN2_HEAD, x))
    series = _polynomial(code, r, [1 / math.factorial(n) for n in range(1, 14)])
    result = code.intrinsic("fmuladd", series, r, 1.0)
    # 2^k alone can leave the range of doubles when the result does not, so it comes in halves.
    exponent = code.integer("sub", code.to_bits(shifted), _bits(_ROUNDER))
    half = code.integer("ashr", exponent, 1)
    for part in (half, code.integer("sub", exponent, half)):
        power = code.from_bits(code.integer("shl", code.integer("add", part, 1023), 52))
        result = code.arithmetic("fmul", result, power)
    return result


def log(code: Writer, x: str) -> str:
    """log(2^k m) = k ln 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor sqrt(2) of 1."""
    subnormal = code.compare("olt", x, 2.0**-1022)
    bits = code.to_bits(code.select(subnormal, code.arithmetic("fmul", x, 2.0**54), x))
    exponent = code.integer("ashr", code.integer("sub", bits, _bits(math.sqrt(0.5))), 52)
    m = code.from_bits(code.integer("sub", bits, code.integer("shl", exponent, 52)))
    shifted = code.from_bits(code.integer("add", exponent, _bits(_ROUNDER)))
    k = code.arithmetic("fsub", shifted, code.select(subnormal, _ROUNDER + 54, _ROUNDER))
    s = code.arithmetic("fdiv", code.arithmetic("fsub", m, 1.0), code.arithmetic("fadd", m, 1.0))
    series = _polynomial(code, code.arithmetic("fmul", s, s), [2 / (2 * n + 1) for n in range(10)])
    result = code.intrinsic("fmuladd", s, series, code.arithmetic("fmul", k, _LN2_TAIL))
    result = code.intrinsic("fmuladd", k, _LN2_HEAD, result)
    return _at_the_edges(code, x, result)


def grow_product(code: Writer, x: str, mantissa: str, power: str) -> tuple[str, str]:
    """One more factor for a product that is held as `mantissa` * 2^`power`, so that it cannot
    overflow."""
    small = code.compare("olt", x, 2.0**-500)
    scaled = code.arithmetic("fmul", x, code.select(small, 2.0**600, 2.0**-100))
    bits = code.to_bits(code.arithmetic("fmul", mantissa, scaled))
    biased = code.from_bits(code.integer("or", code.integer("lshr", bits, 52), _bits(_ROUNDER)))
    bias = code.select(small, _ROUNDER + 1023 + 600, _ROUNDER + 1023 - 100)
    exponent = _at_the_edges(code, x, code.arithmetic("fsub", biased, bias))
    fraction = code.integer("or", code.integer("and", bits, 2**52 - 1), _bits(1.0))
    return code.from_bits(fraction), code.arithmetic("fadd", power, exponent)


def _at_the_edges(code: Writer, x: str, result: str) -> str:
    """`result`, unless `x` has no finite logarithm."""
    result = code.select(code.compare("olt", x, math.inf), result, x)
    edge = code.select(code.compare("oeq", x, 0.0), -math.inf, math.nan)
    return code.select(code.compare("ogt", x, 0.0), result, edge)
