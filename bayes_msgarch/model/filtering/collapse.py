"""Whether a filter has lost track of the returns.

Where news can lower the variance, a variance that is too small makes the next return look huge,
which can drive it further from the truth. It then falls to its floor, or leaps far above the data.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ...engine.program import lower
from ..likelihood import filter_graph, resumed_graph
from ..simulation.paths import starting_state
from ..specification import Specification
from .bank import FilterBank

_RECENT = 20  # days
_TOO_LOW = 0.4  # of the recent returns' typical size
_TOO_HIGH = 5  # times the largest of them
_NUDGE = 1e-6


def may_collapse(spec: Specification) -> bool:
    return any(equation.may_collapse for equation, _ in spec.parts)


def off_track(volatility: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Flags daily forecasts far from the `earlier` returns, which end on the eve of the last."""
    window = min(_RECENT, len(earlier) - len(volatility) + 1)
    sizes = sliding_window_view(np.abs(earlier), window)[-len(volatility) :]
    typical = np.median(sizes, axis=1) / special.ndtri(0.75)
    largest = np.maximum(sizes.max(axis=1), np.std(earlier[: len(earlier) - len(volatility) + 1]))
    return (volatility < _TOO_LOW * typical) | (volatility > _TOO_HIGH * largest)


def forgets_its_start(fitted: FilterBank) -> np.ndarray:
    """For each draw, whether a small error in the first day's variance has shrunk by the last.

    That is the filter's invertibility on this sample. Without it a high likelihood is an accident
    of the starting value, and says nothing of the next day.
    """
    spec = fitted.spec
    if not may_collapse(spec):
        return np.ones(fitted.count, dtype=bool)
    inputs = fitted.values() | fitted.drivers_at(slice(len(fitted.returns)))
    start = starting_state(spec, inputs)
    nudged = start | {"next_variance": start["next_variance"] * (1 + _NUDGE)}
    inputs["returns"] = fitted.returns
    plain = lower(filter_graph, spec).kernel("variance")(inputs)["variance"]
    moved = lower(resumed_graph, spec).kernel("variance")(inputs | nudged)["variance"]
    late = slice(len(fitted.returns) // 2, None)
    return np.abs(np.log(moved[:, late] / plain[:, late])).max(axis=(1, 2)) < _NUDGE
