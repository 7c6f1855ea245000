"""Scheduled events. Each scales the volatility of its own day, and leaves the recursion alone.

A kind of event has one factor. The weekdays and the hours have one for each but a reference, and
come from the dates alone. A factor's weight on a day is 1 or 0, or in a book a member's share.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import period_of, step_in_days, wall_clock
from ..data.events.schedule import Schedule
from ..data.ranges import RANGE_COLUMNS, SQUARED
from ..errors import InputError
from .parameters import ModelParameter, prior

SCALE = "scale_"  # before a factor's name
EVENT_SCALE = "event_scale"  # a day's volatility over an ordinary day's
WEEKDAY, TIME_OF_DAY = "weekday", "time_of_day"
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Each factor's name, by the day or the hour that it is for. Wednesday and noon are the references.
CYCLES = {
    WEEKDAY: {n: name for n, name in enumerate(_WEEKDAYS) if name != "wednesday"},
    TIME_OF_DAY: {n: f"hour_{n:02}" for n in range(24) if n != 12},
}
# The median of a factor's prior, and the standard deviation of its logarithm.
_PRIORS = {"earnings": (2.6, 0.4), WEEKDAY: (1.0, 0.3), TIME_OF_DAY: (1.0, 0.6)}
_OTHER_PRIOR = (1.3, 0.6)
_LEAST_VARIANCE = 1e-6  # of a day's over an ordinary one's, as a hedged book has weights above 1


def factors(kind: str) -> tuple[ModelParameter, ...]:
    median, spread = _PRIORS.get(kind, _OTHER_PRIOR)
    weak = prior("LogNormal", mu=round(math.log(median), 3), sigma=spread)
    start = (median / 1.2, median * 1.2)
    return tuple(
        ModelParameter(SCALE + name, (0, math.inf), (0, 100), weak, start, event=kind)
        for name in (CYCLES[kind].values() if kind in CYCLES else [kind])
    )


def usual_scale(kind: str) -> float:
    """The median of the prior of a kind's factor."""
    return _PRIORS.get(kind, _OTHER_PRIOR)[0]


def event_scale(kinds: Sequence[str], values: Mapping[str, Any], weights: Any, lib: Any) -> Any:
    r"""A day's volatility over an ordinary one's, from a weight w for each factor s.

    .. math:: \text{scale}^2 = \prod_{\text{kinds}} \Big( 1 + \sum_i w_i (s_i^2 - 1) \Big)
    """
    remaining = iter(weights)
    ratio = 1.0
    for kind in kinds:
        ratio *= 1 + sum(next(remaining) * (values[x.name] ** 2 - 1) for x in factors(kind))
    return lib.sqrt(lib.maximum(ratio, _LEAST_VARIANCE))


def size_power(regressor: str) -> int:
    """The power in which a regressor grows with an event's factor. Only the ranges are known to."""
    if regressor not in RANGE_COLUMNS:
        return 0
    return 2 if regressor.endswith(SQUARED) else 1


def event_weights(kinds: Sequence[str], schedule: Schedule | None, index: pd.Index) -> np.ndarray:
    """The weights, over return and factor."""
    dated = [x for x in kinds if x not in CYCLES]
    columns = {x: _cycle_weights(x, index) for x in kinds if x in CYCLES}
    if dated and schedule is None:
        raise InputError(
            f"This model needs the dates of its {' and '.join(dated)}. Pass them as events "
            "(--events)."
        )
    if dated and schedule is not None:
        columns |= dict(zip(dated, schedule.of_kinds(dated).weights(index).T, strict=True))
    return np.column_stack([columns[x] for x in kinds]).astype(float)


def _cycle_weights(kind: str, index: pd.Index) -> np.ndarray:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f'scheduled="{kind}" needs returns with dates. Give a Series with some.')
    step = step_in_days(index[-250:])
    if step > 1 or (step == 1 and kind == TIME_OF_DAY):
        raise InputError(
            f'Each of these returns covers a {period_of(index)}, so scheduled="{kind}" cannot '
            "tell them apart. Leave it out."
        )
    clock = pd.DatetimeIndex(wall_clock(index))
    places = clock.day_of_week if kind == WEEKDAY else clock.hour
    return places.to_numpy()[:, None] == np.array(list(CYCLES[kind]))
