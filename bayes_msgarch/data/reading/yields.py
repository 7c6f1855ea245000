"""Yields and spreads, which move by differences and may be negative."""

from __future__ import annotations

import re

import numpy as np

from ...errors import InputError
from ..series import look_like_prices
from ..units import usual_move
from .vocabulary import fold

HIGHEST_YIELD = 25  # percent. Above it, a series is a price unless its name says otherwise.
_YIELD = re.compile(
    r"\b(yields?|ytm|(treasury|swap|policy) rate|sofr|euribor|libor|sonia|estr|fed funds)\b"
    # As in US10Y, "10 Yr", T10Y2Y, USGG10YR, US3M, DGS10 and ^TNX, but not "7-10 Year".
    r"|(?<!\d )\b[a-z]{0,4}(\d\d? ?(yr|yt|year|y)){1,2}\b"
    r"|^([a-z]{2}\d\d?m|\d\d? ?mo(nth)?|dgs\d+(mo)?|tnx|tyx|fvx|irx)$"
)
_SPREAD = re.compile(r"\b(spreads?|oas)\b")
_BASIS_POINTS = re.compile(r"(?i:\((in )?bps?\)|basis points)|\w[ _,]+bps?$")  # BP is also a share
_OF_A_FUND = re.compile(
    r"\b(etf|fund|nav|price|dividend|return)\b|\bhigh yield\b(?!.*(yield|spread|oas))"
)
_FEWEST_NEGATIVE = 5  # fewer may be errors, or a day such as oil had in 2020
_MOST_IN_DECIMALS, _MOVE_IN_DECIMALS = 0.15, 0.0012
_SMALL_IN_PERCENT, _MOVE_IN_PERCENT = 0.3, 0.003  # one that stays below both may be in decimals
_LEAST_IN_BASIS_POINTS, _MOVE_IN_BASIS_POINTS = 40, 0.8


def are_yields(values: np.ndarray, names: list[str]) -> bool:
    """Whether the `names` of some levels say that they are yields or spreads, or their signs do."""
    words = [x for x in map(fold, names) if not _OF_A_FUND.search(x)]
    is_low = np.median(np.abs(values)) < HIGHEST_YIELD
    is_named = any(_SPREAD.search(x) or (is_low and _YIELD.search(x)) for x in words)
    is_signed = is_low and np.count_nonzero(values < 0) >= _FEWEST_NEGATIVE
    if is_named or any(map(_BASIS_POINTS.search, names)):
        return look_like_prices(values)
    return bool(is_signed and np.abs(np.diff(values)).max() < values.std() and len(values) >= 30)


def in_percent(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, str]:
    """Yields in percent, and the unit that they were in."""
    words = {word for x in names for word in fold(x).split()}
    level, move = np.median(np.abs(values)), usual_move(np.diff(values))
    if any(map(_BASIS_POINTS.search, names)):
        return values / 100, "basis points"
    if words & {"%", "percent", "pct"}:
        return values, "percent"
    if np.abs(values).max() < _SMALL_IN_PERCENT and move < _MOVE_IN_PERCENT:
        if level < _MOST_IN_DECIMALS and move < _MOVE_IN_DECIMALS:
            return values * 100, "decimals"
        raise InputError(
            f"Its yields of about {level:.3g} may be in percent or in decimals. Give them in "
            "percent, with % in their heading."
        )
    if level < HIGHEST_YIELD and move < _MOVE_IN_BASIS_POINTS:
        return values, "percent"
    if level > _LEAST_IN_BASIS_POINTS and move > _MOVE_IN_BASIS_POINTS:
        return values / 100, "basis points"
    raise InputError(
        f"Its yields or spreads of about {level:.3g} may be in percent or in basis points. Put % "
        "or bp in their heading."
    )
