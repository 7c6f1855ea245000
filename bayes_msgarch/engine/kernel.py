"""A compiled function, called on NumPy arrays."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..system.threads import on_all_cores
from . import store
from .emit import emit, workspace_size
from .jit import MachineCode, compile_function, host, load_function
from .plain import evaluate
from .precision import DOUBLE, Precision
from .schedule import schedule
from .tracing import Traced

Shape = tuple[int, ...]
_STEPS_PER_CALL = 500_000  # some milliseconds, after which Ctrl-C can act
_CHECKED_STEPS = 19  # a few rows, which leave one lane short and one empty
_MOST_CHECKS = 10  # it is tried again only while most results are not finite
_SET_UP = 200  # what runs once costs about as much as so many steps


class MiscompilationError(RuntimeError):
    """The machine code does not compute what its graph says."""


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

    def __init__(
        self,
        inputs: Mapping[str, Layout],
        outputs: Mapping[str, Layout],
        buffer_count: int,
        code: MachineCode,
    ) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.buffer_count = buffer_count
        self.code = code
        self._checks_left = 0
        self._traced: Mapping[str, Traced] = {}
        self._key: str | None = None
        self._plan = lru_cache(maxsize=16)(self._make_plan)
        whole = ctypes.c_int64
        pointer = ctypes.c_void_p
        arrays = [pointer] * (1 + len(inputs) + len(outputs))
        self._call = ctypes.CFUNCTYPE(None, whole, *arrays)(code.address)
        self._batch = ctypes.CFUNCTYPE(None, whole, whole, whole, pointer)(code.batch_address)

    @classmethod
    def compile(
        cls,
        inputs: Mapping[str, Traced],
        outputs: Mapping[str, Traced],
        precision: Precision,
        key: str | None,
    ) -> Kernel:
        """A new kernel, which is stored under the `key` once it has passed its check."""
        taken, given = ({name: Layout.of(x) for name, x in y.items()} for y in (inputs, outputs))
        stores = [
            node.pool.intern("store", (node,), (f"out:{name}", position), traced.series)
            for name, traced in outputs.items()
            for position, node in enumerate(traced.nodes.flat)
        ]
        plan = schedule(stores)
        arguments = taken | {f"out:{name}": x for name, x in given.items()}
        widths = {name: math.prod(layout.shape) for name, layout in arguments.items()}
        kernel = cls(
            taken, given, plan.buffer_count, compile_function(emit(plan, widths, precision))
        )
        kernel._traced, kernel._key = outputs, key
        # Single precision has no exact answer. Those who use it compare it with double.
        if precision is DOUBLE:
            kernel._checks_left = _MOST_CHECKS
        else:
            kernel._store()
        return kernel

    @classmethod
    def stored(cls, key: str | None) -> Kernel | None:
        if (found := store.load(key)) is None:
            return None
        (*layouts, buffer_count, symbol, functions), code = found
        inputs, outputs = ({x: Layout(tuple(y), z) for x, y, z in each} for each in layouts)
        return cls(inputs, outputs, buffer_count, load_function(symbol, code, tuple(functions)))

    def _store(self) -> None:
        code = self.code
        layouts = [
            [(x, y.shape, y.series) for x, y in each.items()]
            for each in (self.inputs, self.outputs)
        ]
        if code.functions is not None:
            plain = [*layouts, self.buffer_count, code.symbol, code.functions]
            store.save(self._key, plain, code.object_code)

    @property
    def checked(self) -> bool:
        return self._checks_left <= 0

    def workspace(self, steps: int) -> np.ndarray:
        return np.empty(workspace_size(self.buffer_count, steps))

    def __call__(self, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        """Runs the kernel. An extra first axis on inputs is a batch, which the outputs keep."""
        return self.bind(values)()

    def bind(self, values: Mapping[str, ArrayLike]) -> Callable[[], dict[str, np.ndarray]]:
        """A call of the kernel on `values`, with its checks done.

        Each use fills the same outputs, and sees changes in place to contiguous float inputs.
        """
        arrays = [np.asarray(values[name], dtype=float, order="C") for name in self.inputs]
        steps, batch, shapes, strides = self._plan(tuple(array.shape for array in arrays))
        if not self.checked and 0 not in batch:
            self._check(arrays)
        results = dict(zip(self.outputs, map(np.empty, shapes), strict=True))
        held = [self.workspace(0 if batch else steps), *arrays, *results.values()]
        starts = [_address(array) for array in held]

        def some(rows: range) -> None:
            workspace = self.workspace(steps)
            table = np.array([_address(workspace), *starts[1:], *strides], dtype=np.uint64)
            self._batch(rows.start, rows.stop, steps, _address(table))

        def run(_held: list[np.ndarray] = held) -> dict[str, np.ndarray]:
            """Runs the kernel. `_held` keeps alive the arrays that `starts` point into."""
            if batch:
                size = max(1, _STEPS_PER_CALL // (steps + _SET_UP))
                rows = range(batch[0])
                on_all_cores(some, [rows[start : start + size] for start in rows[::size]])
            else:
                self._call(steps, *starts)
            return results

        return run

    def _check(self, arrays: list[np.ndarray]) -> None:
        """Checks the code by plain evaluation of a call's first steps, repeated if too few."""
        outputs = self._traced
        steps = _CHECKED_STEPS
        given = {}
        for (name, layout), array in zip(self.inputs.items(), arrays, strict=True):
            single = array[0] if array.ndim > len(layout.full_shape(steps)) else array
            rows = single[np.arange(steps) % len(single)] if layout.series else single[None]
            given[name] = np.ascontiguousarray(rows.reshape(len(rows), -1))
        made = [np.empty((steps if x.series else 1, x.nodes.size)) for x in outputs.values()]
        held = [self.workspace(steps), *given.values(), *made]
        self._call(steps, *map(_address, held))

        nodes = [node for traced in outputs.values() for node in traced.nodes.flat]
        expected, tolerance = evaluate(nodes, given, steps)
        found = np.concatenate([np.broadcast_to(x, (steps, x.shape[1])) for x in made], axis=1).T
        judged = np.isfinite(tolerance)
        with np.errstate(invalid="ignore"):
            wrong = judged & ~(np.abs(found - expected) <= tolerance)
        if wrong.any():
            raise MiscompilationError(
                f"The code that was compiled for this processor ({host()[0]}) gives "
                f"{found[wrong][0]:.12g} where a plain evaluation gives {expected[wrong][0]:.12g}, "
                "so its results cannot be trusted. Set the environment variable "
                "NUMBA_CPU_NAME=generic, or upgrade llvmlite, and please report this."
            )
        self._checks_left = 0 if judged.mean() > 0.5 else self._checks_left - 1
        if judged.mean() > 0.5:
            self._store()

    def _make_plan(self, given: tuple[Shape, ...]) -> tuple[int, Shape, list[Shape], list[int]]:
        """Steps, the batch's shape, the outputs' shapes, and each argument's bytes for one call."""
        steps, batch = self._sizes(given)
        made = [(*batch, *layout.full_shape(steps)) for layout in self.outputs.values()]
        single = [x.full_shape(steps) for x in (*self.inputs.values(), *self.outputs.values())]
        pairs = zip((*given, *made), single, strict=True)
        return (
            steps,
            batch,
            made,
            [0, *(8 * math.prod(one) * (whole != one) for whole, one in pairs)],
        )

    def _sizes(self, given: tuple[Shape, ...]) -> tuple[int, Shape]:
        """The steps and the batch's shape. Checks every shape, as the machine code does not."""
        pairs = list(zip(self.inputs.items(), given, strict=True))
        lengths = [
            shape[-len(layout.shape) - 1]
            for (_, layout), shape in pairs
            if layout.series and len(shape) > len(layout.shape)
        ]
        steps = lengths[0] if lengths else 1
        if steps == 0:
            raise ValueError("a series needs at least one step")
        batch: Shape = ()
        for (name, layout), shape in pairs:
            needed = layout.full_shape(steps)
            if len(shape) > len(needed):
                batch = batch or shape[:1]
                needed = (*batch, *needed)
            if shape != needed:
                raise ValueError(f"{name} has shape {shape}, where {needed} is needed")
        return steps, batch


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times faster than below  # type: ignore[arg-type, unused-ignore]
    except (TypeError, ValueError):  # read-only or empty
        return array.ctypes.data
