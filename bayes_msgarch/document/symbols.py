"""Greek letters, subscripts and estimates as a journal sets them, in plain Unicode."""

from __future__ import annotations

import math
import re

from .words import MINUS, with_minus

DASH = "\N{EN DASH}"
TIMES = "\N{MULTIPLICATION SIGN}"
INFINITY = "\N{INFINITY}"
DIGITS = "0123456789"
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
RAISED_MINUS = "\N{SUPERSCRIPT MINUS}"

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_SMALL = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK = _SMALL | {name.capitalize(): letter.upper() for name, letter in _SMALL.items()}

_PLAIN_POWERS = range(-4, 6)  # numbers of these orders of magnitude need no power of ten
_MOST_EXTRA_DIGITS = 3  # that a small error can add to its estimate


def subscript(digits: str) -> str:
    return digits.translate(str.maketrans(DIGITS, SUBSCRIPTS))


def greek(name: str) -> str:
    """A Greek letter for its name, with any last digits as a subscript. Other names stay."""
    match = re.fullmatch(r"([A-Za-z]+)([0-9]*)", name)
    if match is None or match[1] not in GREEK:
        return name
    return GREEK[match[1]] + subscript(match[2])


def decimal(value: float, decimals: int) -> str:
    if math.isnan(value):
        return DASH
    if math.isinf(value):
        return INFINITY if value > 0 else MINUS + INFINITY
    return with_minus(f"{round(value, decimals) + 0:.{decimals}f}")


def alone(value: float, digits: int) -> str:
    """A value with no error, and so without zeros at its end that would suggest one."""
    text, space, factor = _significant(value, digits).partition(" ")
    return (text.rstrip("0").rstrip(".") if "." in text else text) + space + factor


def with_error(value: float, error: float, digits: int) -> tuple[str, str]:
    """An estimate, and its error in round brackets, both to the same decimal place."""
    if error > max(abs(value), 1):  # its decimal place would leave little of the estimate
        return _significant(value, digits), f"({_significant(error, digits)})"
    power, decimals = _precision(value, error, digits)
    centre, spread = (decimal(x / 10.0**power, decimals) for x in (value, error))
    factor = _times_ten(power)
    return centre + factor, f"({spread}){factor if math.isfinite(error) else ''}"


def with_interval(value: float, lower: float, upper: float, digits: int) -> tuple[str, str]:
    """An estimate, and its interval in square brackets, all to the same decimal place."""
    # The nearer bound, since a long tail would round the estimate and the other bound away.
    power, decimals = _precision(value, min(value - lower, upper - value), digits)
    centre, low, high = (decimal(x / 10.0**power, decimals) for x in (value, lower, upper))
    factor = _times_ten(power)
    return centre + factor, f"[{low}, {high}]{factor}"


def _significant(value: float, digits: int) -> str:
    power, decimals = _precision(value, math.nan, digits)
    return decimal(value / 10.0**power, decimals) + _times_ten(power)


def _precision(value: float, error: float, digits: int) -> tuple[int, int]:
    """The power of ten that is taken out of an estimate, and the decimals of what is left.

    The larger of the two numbers gets `digits` significant digits. There are more if the error
    needs them, so that a probability of 0.9996 (0.0003) does not become 1.00 (0.00).
    """
    has_error = math.isfinite(error) and error > 0
    size = max(abs(value), error) if has_error else abs(value)
    if size == 0 or not math.isfinite(value):
        return 0, digits
    order = _order(size)
    decimals = digits - 1 - order
    if has_error:
        for_error = max(digits - 1, 1) - 1 - _order(error)
        decimals = min(max(decimals, for_error), decimals + _MOST_EXTRA_DIGITS)
    power = 0 if order in _PLAIN_POWERS else order
    return power, max(decimals + power, 0)


def _order(size: float) -> int:
    return math.floor(math.log10(size))


def _times_ten(power: int) -> str:
    raised = str(power).translate(str.maketrans(DIGITS + "-", SUPERSCRIPTS + RAISED_MINUS))
    return f" {TIMES} 10{raised}" if power else ""
