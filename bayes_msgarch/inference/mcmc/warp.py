"""Takes the skewness out of each coordinate, so that the jumps' Student laws fit better.

With z = (x - centre) / scale, the warped coordinate is z + bend * sqrt(1 + z²). A parameter near
one of its limits has a long tail on that side and a wall on the other, and this evens the two out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..density.vectors import allocation_free

_MOST_BEND = 0.85  # below 1, so that the warp can be undone
_FEWEST_DRAWS = 200


class Warp(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray
    bend: np.ndarray

    @classmethod
    def none(cls, dimension: int) -> Warp:
        return cls(np.zeros(dimension), np.ones(dimension), np.zeros(dimension))

    @classmethod
    def for_draws(cls, draws: np.ndarray) -> Warp:
        spread = draws.std(axis=0)
        if len(draws) < _FEWEST_DRAWS or not (spread > 1e-6).all():
            return cls.none(draws.shape[1])
        skewness = np.mean(((draws - draws.mean(axis=0)) / spread) ** 3, axis=0)
        return cls(np.median(draws, axis=0), 1.5 * spread, -_MOST_BEND * np.tanh(0.9 * skewness))

    def apply(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped coordinates and their slopes, for arrays of points."""
        return forward.py_func(points, *self)

    def undo(self, warped: np.ndarray) -> np.ndarray:
        return backward.py_func(warped, *self)


@allocation_free
def forward(x: Any, centre: Any, scale: Any, bend: Any) -> tuple[Any, Any]:
    """The warped coordinate, and its slope in x."""
    z = (x - centre) / scale
    root = np.sqrt(1 + z * z)
    return z + bend * root, (1 + bend * z / root) / scale


@allocation_free
def backward(warped: Any, centre: Any, scale: Any, bend: Any) -> Any:
    rest = 1 - bend * bend
    return centre + scale * (warped - bend * np.sqrt(warped * warped + rest)) / rest


@allocation_free
def warp_point(warp: Warp, point: np.ndarray, out: np.ndarray) -> float:
    """Writes the warped `point` to `out`, and returns the Jacobian."""
    jacobian = 1.0
    for i in range(len(point)):
        out[i], slope = forward(point[i], warp.centre[i], warp.scale[i], warp.bend[i])
        jacobian *= slope
    return jacobian


@allocation_free
def unwarp_point(warp: Warp, warped: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(warped)):
        out[i] = backward(warped[i], warp.centre[i], warp.scale[i], warp.bend[i])
