"""A compiled function, called on NumPy arrays."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .emit import emit, workspace_size
from .jit import compile_function
from .schedule import schedule
from .tracing import Traced


@dataclass(frozen=True)
class Layout:
    """An argument's shape. A series has a time axis in front of it."""

    shape: tuple[int, ...]
    series: bool

    @classmethod
    def of(cls, traced: Traced) -> Layout:
        return cls(traced.nodes.shape[traced.series :], traced.series)

    def full_shape(self, steps: int) -> tuple[int, ...]:
        return (steps, *self.shape) if self.series else self.shape


class Kernel:
    """Machine code for `outputs`. It allocates nothing, and runs without the interpreter lock."""

    def __init__(self, inputs: Mapping[str, Traced], outputs: Mapping[str, Traced]) -> None:
        self.inputs = {name: Layout.of(traced) for name, traced in inputs.items()}
        self.outputs = {name: Layout.of(traced) for name, traced in outputs.items()}
        stores = [
            node.pool.intern("store", (node,), (f"out:{name}", position), traced.series)
            for name, traced in outputs.items()
            for position, node in enumerate(traced.nodes.flat)
        ]
        plan = schedule(stores)
        arguments = self.inputs | {f"out:{name}": x for name, x in self.outputs.items()}
        widths = {name: math.prod(layout.shape) for name, layout in arguments.items()}
        self.buffer_count = plan.buffer_count
        self.code = compile_function(emit(plan, widths))
        pointers = [ctypes.c_void_p] * (1 + len(widths))
        self._call = ctypes.CFUNCTYPE(None, ctypes.c_int64, *pointers)(self.code.address)

    def workspace(self, steps: int) -> np.ndarray:
        return np.empty(workspace_size(self.buffer_count, steps))

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        """Inputs with one more axis in front are a batch, and the outputs then have that axis."""
        arrays = [np.asarray(values[name], dtype=float, order="C") for name in self.inputs]
        steps, batch = self._sizes(arrays)
        results = {
            name: np.empty((*batch, *layout.full_shape(steps)))
            for name, layout in self.outputs.items()
        }
        workspace = self.workspace(steps)
        layouts = [*self.inputs.values(), *self.outputs.values()]
        starts, strides = [workspace.ctypes.data], [0]
        for array, layout in zip([*arrays, *results.values()], layouts, strict=True):
            shape = layout.full_shape(steps)
            starts.append(array.ctypes.data)
            strides.append(8 * math.prod(shape) if array.ndim > len(shape) else 0)
        if not batch:
            self._call(steps, *starts)
        else:
            for addresses in (np.outer(np.arange(batch[0]), strides) + starts).tolist():
                self._call(steps, *addresses)
        return results

    def _sizes(self, arrays: list[np.ndarray]) -> tuple[int, tuple[int, ...]]:
        """The steps and the batch's shape. The code checks no bounds, so every shape is checked."""
        pairs = list(zip(self.inputs.items(), arrays, strict=True))
        lengths = [
            array.shape[-len(layout.shape) - 1]
            for (_, layout), array in pairs
            if layout.series and array.ndim > len(layout.shape)
        ]
        steps = lengths[0] if lengths else 1
        if steps == 0:
            raise ValueError("a series needs at least one step")
        batch: tuple[int, ...] = ()
        for (name, layout), array in pairs:
            shape = layout.full_shape(steps)
            if array.ndim > len(shape):
                batch = batch or array.shape[:1]
                shape = (*batch, *shape)
            if array.shape != shape:
                raise ValueError(f"{name} has shape {array.shape}, where {shape} is needed")
        return steps, batch
