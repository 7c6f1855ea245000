"""Climbs to a peak from many starts at once, by BFGS in compiled threads.

The search for modes needs a peak to about 0.001 in the log density. SciPy's optimiser, which
maximum likelihood uses for its last digits, would spend most of that search in Python.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...system.threads import on_all_cores
from ..density.caching import compile_cached
from ..density.posterior import FARTHEST, Posterior
from ..density.target import Target, climbing_target, rough_with_gradient
from ..density.vectors import add_product, add_scaled, assign, dot

_MOST_STEPS = 1000
_LONGEST_STEP = 1.0  # in any coordinate, so that a climb stays on the hill where it starts
_FIRST_VARIANCE = 0.1
_TOLERANCE = 1e-5
_STARTS_PER_CALL = 4


def climb_all(posterior: Posterior, starts: np.ndarray, cores: int | None = None) -> np.ndarray:
    points = np.array(starts, dtype=float, order="C")
    target = climbing_target(posterior)
    climb = _compiled_climb()
    climb(target, points[:0])  # it compiles here, where Ctrl-C need not wait for a thread
    parts = np.split(points, range(_STARTS_PER_CALL, len(points), _STARTS_PER_CALL))
    on_all_cores(lambda part: climb(target.twin(), part), parts, cores)
    return points


@cache
def _compiled_climb() -> Callable[..., None]:
    def climb(target: Target, points: np.ndarray) -> None:
        size = points.shape[1]
        slope = np.zeros(size)
        next_slope = np.zeros(size)
        trial = np.zeros(size)
        step = np.zeros(size)
        change = np.zeros(size)
        turned = np.zeros(size)
        inverse = np.zeros((size, size))  # of the curvature
        for n in range(len(points)):
            point = points[n]
            value = rough_with_gradient(target, point, slope)
            stalls = 0
            for i in range(size):
                for j in range(size):
                    inverse[i, j] = _FIRST_VARIANCE * (i == j)
            for _ in range(_MOST_STEPS):
                longest = _LONGEST_STEP
                for i in range(size):
                    step[i] = dot(inverse[i], slope)
                    longest = max(longest, abs(step[i]))
                promise = dot(step, slope)
                if not (promise > 0 and np.isfinite(value)):
                    break

                # Back off until the rise is a fair share of what the slope promised.
                length = _LONGEST_STEP / longest
                rise = 0.0
                while length * promise > 1e-3 * _TOLERANCE:
                    for i in range(size):
                        trial[i] = min(max(point[i] + length * step[i], -FARTHEST), FARTHEST)
                    rise = rough_with_gradient(target, trial, next_slope) - value
                    if rise > 1e-4 * length * promise:
                        break
                    length *= max(0.1, min(0.5, 0.5 / (1 - rise / (length * promise))))
                    rise = 0.0
                stalls = stalls + 1 if rise < _TOLERANCE else 0
                if rise == 0 or stalls == 3:
                    break

                for i in range(size):
                    step[i] = trial[i] - point[i]
                    change[i] = slope[i] - next_slope[i]
                    turned[i] = 0.0
                bend = dot(step, change)
                add_product(turned, 1.0, inverse, change)
                for i in range(size):
                    if bend > 0:
                        weight = (1 + dot(change, turned) / bend) * step[i] - turned[i]
                        add_scaled(inverse[i], weight / bend, step)
                        add_scaled(inverse[i], -step[i] / bend, turned)
                    else:  # the ground curves upwards, so longer steps are in order
                        add_scaled(inverse[i], step[i] / (length * promise), step)
                assign(point, trial)
                assign(slope, next_slope)
                value += rise

    return compile_cached(climb)
