"""A different law in each regime. The last axis of every array runs over the regimes, in turn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parameters import Arrays
from .base import Law


@dataclass(frozen=True)
class ByRegime:
    """The NumPy side of `Law`. In PyTensor, `Specification.by_regime` calls each law itself."""

    laws: tuple[Law, ...]

    def _own(self, shape: Arrays, k: int) -> Arrays:
        return {x.name: shape[x.name][..., k :: len(self.laws)] for x in self.laws[k].parameters}

    def _each(self, method: str, points: np.ndarray, shape: Arrays) -> np.ndarray:
        sizes = (points.shape, (1,), *(x.shape for x in shape.values()))
        result = np.empty(np.broadcast_shapes(*sizes))
        points = np.broadcast_to(points, result.shape)
        for k, law in enumerate(self.laws):
            columns = (..., slice(k, None, len(self.laws)))
            result[columns] = getattr(law, method)(points[columns], self._own(shape, k))
        return result

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._each("cdf", z, shape)

    def pdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._each("pdf", z, shape)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._each("ppf", p, shape)

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._each("partial_mean", z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        columns = [
            law.draw(rng, self._own(shape, k), (*size[:-1], 1)) for k, law in enumerate(self.laws)
        ]
        return np.concatenate(columns, axis=-1)

    def mirrored(self, shape: Arrays) -> Arrays:
        result: dict[str, Any] = {name: values.copy() for name, values in shape.items()}
        for k, law in enumerate(self.laws):
            for name, values in law.mirrored(self._own(shape, k)).items():
                result[name][..., k :: len(self.laws)] = values
        return result
