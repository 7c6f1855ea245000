"""Risk levels, positions with their losses, and credible intervals."""

from __future__ import annotations

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError, check_choice

POSITIONS = ("long", "short")
LEVEL, POSITION = "level", "position"
_LARGEST_EXPONENT = 700  # that a float can take


def check_levels(levels: Any) -> np.ndarray:
    """Tail probabilities, in the order given and without repeats. 0.99 means 0.01."""
    values = np.ravel(np.array(levels, dtype=object)).tolist()
    if not values:
        raise InputError("No level was given. Try levels=[0.01, 0.05].")
    tails = []
    for value in values:
        if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
            raise InputError(
                f"A level is a probability between 0 and 1, not {value!r}. For 99% VaR, write 0.01 "
                "or 0.99."
            )
        # In decimals, so that 1 - 0.99 is the very label 0.01.
        level = Decimal(f"{float(value):.15g}")
        tails.append(float(min(level, 1 - level)))
    return np.array(list(dict.fromkeys(tails)))


def tail_sign(position: Any) -> int:
    """The sign, 1 or -1, that turns the position's losses into the left tail."""
    return 1 if check_choice("position", position, POSITIONS) == "long" else -1


def money_lost(value: float, log_return: float) -> float:
    """What a position loses on a decimal log return. A short one has a negative `value`."""
    return float(-value * np.expm1(np.minimum(log_return, _LARGEST_EXPONENT)))


def check_positions(position: Any) -> tuple[str, ...]:
    """The positions as a tuple, from one, a list, or "both"."""
    if not isinstance(position, list | tuple) or not position:
        chosen = check_choice("position", position, (*POSITIONS, "both"))
        return POSITIONS if chosen == "both" else (chosen,)
    return tuple(dict.fromkeys(check_choice("position", x, POSITIONS) for x in position))


def credible_bounds(credible: Any) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    if not isinstance(credible, numbers.Real) or not 0 < float(credible) < 1:
        raise InputError(
            f"credible is a probability between 0 and 1, such as 0.9, not {credible!r}."
        )
    return (1 - float(credible)) / 2, (1 + float(credible)) / 2
