"""What the rules for funds ask: the UCITS guidelines (CESR/10-788), and the SEC's rule 18f-4."""

from __future__ import annotations

import math
import numbers
from typing import Any

import pandas as pd

from ..data.calendars import trades_at_weekends
from ..data.dates import wall_clock
from ..errors import InputError

LEVEL = 0.01
HORIZON, WINDOW = 20, 250  # business days
ABSOLUTE, RELATIVE = 0.2, 2.0
MOST_OVERSHOOTINGS = 4
_HISTORY = pd.Timedelta(days=3 * 365 - 7)  # a year may begin with holidays


def check_nav(nav: Any) -> float | None:
    return None if nav is None else _positive("nav", nav)


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def var_limit(given: Any, days: int, relative: bool) -> float:
    """The limit that was `given`, or else the usual one."""
    if given is not None:
        limit = _positive("var_limit", given)
        if limit > (10 if relative else 1):
            raise InputError(
                "var_limit is a share of the NAV, such as 0.2, or with a reference a multiple of "
                "its VaR, such as 2."
            )
        return limit
    if relative:
        return RELATIVE
    if days > HORIZON:
        raise InputError(f"There is no usual limit beyond {HORIZON} days. Give var_limit.")
    return ABSOLUTE * math.sqrt(days / HORIZON)


def steps_in(business_days: int, index: pd.Index) -> int:
    """The rows of a series that so many business days span. A coin has seven in a week."""
    return round(business_days * 7 / 5) if trades_at_weekends(index) else business_days


def has_three_years(index: pd.Index) -> bool:
    if not isinstance(index, pd.DatetimeIndex):
        return len(index) >= 3 * WINDOW
    first, last = wall_clock(index)[[0, -1]]
    return bool(last - first >= _HISTORY)
