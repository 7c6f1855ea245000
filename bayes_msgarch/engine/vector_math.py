"""`exp` and `log` on vectors, where the C library has only scalars. Both are good to 2 ulp.

In single precision they do without the ends of the range: what would be subnormal counts as 0, and
a logarithm that is not finite is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from numpy.polynomial import Chebyshev, Polynomial

from .assembly import Value, Writer
from .precision import DOUBLE, SINGLE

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


def exp(code: Writer, x: str) -> str:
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


def log(code: Writer, x: str) -> str:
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
