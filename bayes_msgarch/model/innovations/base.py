"""What an innovation law has to provide, and `ByRegime`, which gives each regime its own.

What enters the likelihood is written in PyTensor. The rest takes NumPy arrays, and reaches the
PyTensor formulas through `evaluate`. In both, `shape` holds the law's parameters by name.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ..parameters import Arrays, ModelParameter, Symbols


@dataclass(frozen=True)
class InnovationLaw(ABC):
    """The law of the innovation z: a residual over the square root of its variance h."""

    parameters: ClassVar[tuple[ModelParameter, ...]] = ()
    finite_variance: ClassVar[bool] = True
    tail_index: ClassVar[str | None] = None  # the parameter from which moments are infinite

    @abstractmethod
    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable: ...

    def in_two_factors(self, z: TensorVariable, shape: Symbols) -> dict[str, Any]:
        """The density as exp(`log`) times a modest `factor`, which can spare the filter a log."""
        return {"log": self.logpdf(z, shape), "factor": 1.0}

    @abstractmethod
    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        """The two halves of a moment: E[|z|^power 1(z < 0)], and the same for z > 0."""

    def mean_absolute(self, shape: Symbols) -> Any:
        return 2 * self.half_moments(1.0, shape)[0]  # the halves are equal, as the mean is 0

    def downside_variance(self, shape: Symbols) -> Any:
        """The downside's part of the variance, E[z^2 1(z < 0)]."""
        return 0.5

    @abstractmethod
    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray: ...

    @abstractmethod
    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray: ...

    @abstractmethod
    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        """The partial mean E[Z 1(Z < z)], from which expected shortfall follows."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]
    ) -> np.ndarray: ...

    def mirrored(self, shape: Arrays) -> tuple[InnovationLaw, Arrays]:
        """The law and the shape of -Z."""
        return self, shape

    def pdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return np.exp(self.evaluate("logpdf", shape, z))

    def evaluate(self, formula: str, shape: Arrays, *points: ArrayLike) -> np.ndarray:
        """The PyTensor method named `formula`, on arrays that broadcast together."""
        shape_values = [shape[parameter.name] for parameter in self.parameters]
        arrays = np.broadcast_arrays(*points, *shape_values)
        if arrays[0].size == 0:
            return np.empty(arrays[0].shape)
        # What depends on the shape alone is computed once for all points, or for each column.
        one_shape = bool(points) and all(np.size(values) == 1 for values in shape_values)
        by_column = bool(points) and not one_shape and shared_by_rows(arrays[0], *shape_values)
        flat = [array.T if by_column else array.ravel() for array in arrays[: len(points)]]
        for values, array in zip(shape_values, arrays[len(points) :], strict=True):
            if one_shape:
                flat.append(np.reshape(values, ()))
            else:
                flat.append(array[0] if by_column else array.ravel())
        program = lower(_elementwise, self, formula, len(points), one_shape or by_column)
        kernel = program.kernel("value")
        evaluated = kernel(dict(zip(kernel.inputs, flat, strict=True)))["value"]
        return (
            np.ascontiguousarray(evaluated.T) if by_column else evaluated.reshape(arrays[0].shape)
        )


def shared_by_rows(points: np.ndarray, *shapes: np.ndarray) -> bool:
    """Whether all rows of `points` have the same shapes, as a predictive mixture's days do."""
    return np.ndim(points) == 2 and all(np.ndim(x) == 2 and len(x) == 1 for x in shapes)


class SymmetricLaw(InnovationLaw):
    """A law with mean 0 and variance 1 that `Skewed` can tilt."""

    @abstractmethod
    def log_moment(self, power: Any, shape: Symbols) -> Any:
        """The log of an absolute moment, log E|z|^power."""

    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        half = pt.exp(self.log_moment(pt.as_tensor(power, dtype="float64"), shape)) / 2
        return half, half


def _elementwise(law: InnovationLaw, formula: str, point_count: int, one_shape: bool) -> Graph:
    points = {f"point{index}": pt.dvector() for index in range(point_count)}
    shape = {x.name: pt.dscalar() if one_shape else pt.dvector() for x in law.parameters}
    return Graph(points | shape, {"value": getattr(law, formula)(*points.values(), shape)})


@dataclass(frozen=True)
class ByRegime:
    """A different law in each regime. Every array's last axis runs over the regimes, in turn.

    It is the NumPy side of a law. In PyTensor, `Specification.by_regime` calls each law itself.
    """

    laws: tuple[InnovationLaw, ...]

    def _shape_in_regime(self, shape: Arrays, k: int) -> Arrays:
        return {x.name: shape[x.name][..., k :: len(self.laws)] for x in self.laws[k].parameters}

    def _in_each_regime(self, method: str, points: np.ndarray, shape: Arrays) -> np.ndarray:
        sizes = (points.shape, (1,), *(x.shape for x in shape.values()))
        result = np.empty(np.broadcast_shapes(*sizes))
        points = np.broadcast_to(points, result.shape)
        for k, law in enumerate(self.laws):
            columns = (..., slice(k, None, len(self.laws)))
            result[columns] = getattr(law, method)(points[columns], self._shape_in_regime(shape, k))
        return result

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._in_each_regime("cdf", z, shape)

    def pdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._in_each_regime("pdf", z, shape)

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._in_each_regime("ppf", p, shape)

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return self._in_each_regime("partial_mean", z, shape)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        columns = [
            law.draw(rng, self._shape_in_regime(shape, k), (*size[:-1], 1))
            for k, law in enumerate(self.laws)
        ]
        return np.concatenate(columns, axis=-1)

    def mirrored(self, shape: Arrays) -> tuple[ByRegime, Arrays]:
        result: dict[str, Any] = {name: values.copy() for name, values in shape.items()}
        mirrors = [x.mirrored(self._shape_in_regime(shape, k)) for k, x in enumerate(self.laws)]
        for k, (_, in_regime) in enumerate(mirrors):
            for name, values in in_regime.items():
                result[name][..., k :: len(self.laws)] = values
        return ByRegime(tuple(law for law, _ in mirrors)), result
