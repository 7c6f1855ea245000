"""Numbers and counts as a reader sees them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

MINUS = "\N{MINUS SIGN}"


def number(value: Any) -> str:
    """A value to four significant digits, with no exponent if large and no sign on zero."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO"
    if isinstance(value, int | float | np.number):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value + 0:.4g}"
    return str(value)


def amount(value: float, size: float | None = None) -> str:
    """An amount in whole units, unless those of this `size` are so small as to need decimals."""
    size = abs(value if size is None else size)
    decimals = 0 if size >= 100 or not size else max(2, 2 - math.floor(math.log10(size)))
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def money(value: float, currency: str) -> str:
    return f"{currency} {amount(value)}".strip()


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def confidence(level: float) -> str:
    """A level as most readers know it: 99% for a tail probability of 0.01."""
    return f"{100 * (1 - level):.10g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def horizon_in_words(count: int, period: str) -> str:
    return {1: f"one {period}", 10: f"ten {period}s"}.get(count, f"{count} {period}s")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_minus(text: str) -> str:
    """A number's text with a true minus sign, for a page."""
    return text.replace("-", MINUS)
