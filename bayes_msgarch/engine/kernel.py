"""A compiled function, called on NumPy arrays, and the plain evaluation that checks it."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from ..system.threads import on_all_cores
from . import store
from .emit import emit, workspace_size
from .expression import FORWARD, OF_LOGS, PRIMITIVES, Node, ancestors, recurrences
from .jit import MachineCode, compile_function, host, load_function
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
        shape = traced.nodes.shape
        return cls(shape[1:] if traced.series else shape, traced.series)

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
        input_layouts = {name: Layout.of(x) for name, x in inputs.items()}
        output_layouts = {name: Layout.of(x) for name, x in outputs.items()}
        stores = [
            node.pool.intern("store", (node,), (f"out:{name}", position), traced.series)
            for name, traced in outputs.items()
            for position, node in enumerate(traced.nodes.flat)
        ]
        plan = schedule(stores)
        arguments = input_layouts | {f"out:{name}": x for name, x in output_layouts.items()}
        widths = {name: math.prod(layout.shape) for name, layout in arguments.items()}
        code = compile_function(emit(plan, widths, precision))
        kernel = cls(input_layouts, output_layouts, plan.buffer_count, code)
        kernel._traced, kernel._key = outputs, key
        # Single precision has no exact answer. Those who use it compare it with double.
        if precision is DOUBLE:
            kernel._checks_left = _MOST_CHECKS
        else:
            kernel._store()
        return kernel

    @classmethod
    def stored(cls, key: str | None) -> Kernel | None:
        if (entry := store.load(key)) is None:
            return None
        (*layouts, buffer_count, symbol, functions), code = entry
        inputs, outputs = (
            {name: Layout(tuple(shape), series) for name, shape, series in listed}
            for listed in layouts
        )
        return cls(inputs, outputs, buffer_count, load_function(symbol, code, tuple(functions)))

    def _store(self) -> None:
        code = self.code
        layouts = [
            [(name, layout.shape, layout.series) for name, layout in arguments.items()]
            for arguments in (self.inputs, self.outputs)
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

        def run_rows(rows: range) -> None:
            workspace = self.workspace(steps)
            table = np.array([_address(workspace), *starts[1:], *strides], dtype=np.uint64)
            self._batch(rows.start, rows.stop, steps, _address(table))

        def run(_held: list[np.ndarray] = held) -> dict[str, np.ndarray]:
            """Runs the kernel. `_held` keeps alive the arrays that `starts` point into."""
            if batch:
                size = max(1, _STEPS_PER_CALL // (steps + _SET_UP))
                rows = range(batch[0])
                on_all_cores(run_rows, [rows[start : start + size] for start in rows[::size]])
            else:
                self._call(steps, *starts)
            return results

        return run

    def _check(self, arrays: list[np.ndarray]) -> None:
        """Checks the code by plain evaluation of a call's first steps, repeated if too few."""
        outputs = self._traced
        steps = _CHECKED_STEPS
        inputs = {}
        for (name, layout), array in zip(self.inputs.items(), arrays, strict=True):
            single = array[0] if array.ndim > len(layout.full_shape(steps)) else array
            rows = single[np.arange(steps) % len(single)] if layout.series else single[None]
            inputs[name] = np.ascontiguousarray(rows.reshape(len(rows), -1))
        results = [np.empty((steps if x.series else 1, x.nodes.size)) for x in outputs.values()]
        held = [self.workspace(steps), *inputs.values(), *results]
        self._call(steps, *map(_address, held))

        nodes = [node for traced in outputs.values() for node in traced.nodes.flat]
        expected, tolerance = evaluate(nodes, inputs, steps)
        actual = np.concatenate(
            [np.broadcast_to(x, (steps, x.shape[1])) for x in results], axis=1
        ).T
        judged = np.isfinite(tolerance)
        with np.errstate(invalid="ignore"):
            wrong = judged & ~(np.abs(actual - expected) <= tolerance)
        if wrong.any():
            raise MiscompilationError(
                f"The code that was compiled for this processor ({host()[0]}) gives "
                f"{actual[wrong][0]:.12g} where a plain evaluation gives "
                f"{expected[wrong][0]:.12g}, so its results cannot be trusted. Set the environment "
                "variable NUMBA_CPU_NAME=generic, or upgrade llvmlite, and please report this."
            )
        if judged.mean() > 0.5:
            self._checks_left = 0
            self._store()
        else:
            self._checks_left -= 1

    def _make_plan(
        self, input_shapes: tuple[Shape, ...]
    ) -> tuple[int, Shape, list[Shape], list[int]]:
        """Steps, the batch's shape, the outputs' shapes, and each argument's bytes for one call."""
        steps, batch = self._sizes(input_shapes)
        output_shapes = [(*batch, *layout.full_shape(steps)) for layout in self.outputs.values()]
        single = [x.full_shape(steps) for x in (*self.inputs.values(), *self.outputs.values())]
        pairs = zip((*input_shapes, *output_shapes), single, strict=True)
        # An argument without the batch's axis serves every call, so it does not move.
        strides = [0 if whole == one else 8 * math.prod(one) for whole, one in pairs]
        return steps, batch, output_shapes, [0, *strides]

    def _sizes(self, input_shapes: tuple[Shape, ...]) -> tuple[int, Shape]:
        """The steps and the batch's shape. Checks every shape, as the machine code does not."""
        pairs = list(zip(self.inputs.items(), input_shapes, strict=True))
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


# For the plain evaluation.
_COPIES = 9
_NOISE = 1e-14
_MARGIN = 1e3  # times the spread
_TABLE_SIZE = 1e3  # a table's rounding is in proportion to its coefficients, not to its value
_WITHIN_LOOKUPS = ("table", "blend", "fetch")  # SciPy does their work


def evaluate(
    outputs: Sequence[Node], inputs: Mapping[str, np.ndarray], steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluates expressions with NumPy, a step at a time: values and tolerances by output and step.

    Each input runs over step and position. Several copies run side by side. All but the first have
    their rounding errors magnified at random, so their spread tells how far a correct result may be
    from the first.
    """
    nodes = ancestors(outputs)
    evaluation = _Evaluation(inputs, steps, len(nodes))
    groups: dict[Node, tuple[Node, ...]] = {node: (node,) for node in nodes}
    for recurrence in recurrences(nodes):
        groups |= dict.fromkeys(recurrence, tuple(recurrence))
    needs = {
        group[0]: {groups[x][0] for node in group for x in node.sources} - {group[0]}
        for node, group in groups.items()
        if node is group[0]
    }
    with np.errstate(all="ignore"):
        for leader in TopologicalSorter(needs).static_order():
            evaluation.run(groups[leader])
        copies = np.array([evaluation.over_time(node) for node in outputs])
        values = copies[..., 0]
        return values, _MARGIN * np.ptp(copies, axis=-1) + 1e-9 * np.abs(values) + 1e-290


class _Evaluation:
    """The nodes' values, each over the copies, and before that over the steps if it varies."""

    def __init__(self, inputs: Mapping[str, np.ndarray], steps: int, count: int) -> None:
        self.inputs = inputs
        self.steps = steps
        self.values: dict[Node, np.ndarray] = {}
        self.finals: dict[Node, np.ndarray] = {}
        self.noise = _NOISE * np.random.default_rng(0).standard_normal((count, _COPIES))
        self.noise[:, 0] = 0

    def over_time(self, node: Node) -> np.ndarray:
        return np.broadcast_to(self.values[node], (self.steps, _COPIES))

    def run(self, group: Sequence[Node]) -> None:
        if any(node.op == "carry" for node in group):
            self._recur(group)
        else:
            self.values[group[0]] = self._at_once(group[0])

    def _at_once(self, node: Node) -> np.ndarray:
        if node.op == "constant":
            return np.array(node.payload)
        if node.op == "input":
            name, position = node.payload
            column = self.inputs[name][:, position]
            return column[:, None] if node.varying else column[0]
        if node.op == "final":
            return self.finals[node.args[0]]
        if node.op == "total":
            terms = self.over_time(node.args[0])
            if node.payload == OF_LOGS:
                return np.log(terms).sum(axis=0) + self._noise(node)
            return terms.sum(axis=0) + self._noise(node) * np.abs(terms).sum(axis=0)
        return self._apply(node, [self.values[x] for x in node.args])

    def _recur(self, group: Sequence[Node]) -> None:
        carries = [node for node in group if node.op == "carry"]
        members = set(group)
        outer = {x: self.over_time(x) for node in group for x in node.sources if x not in members}
        history = {node: np.empty((self.steps, _COPIES)) for node in group}
        state = {node: self.values[node.args[0]] for node in carries}
        steps = range(self.steps)
        for step in steps if carries[0].payload == FORWARD else reversed(steps):
            now = {node: values[step] for node, values in outer.items()} | state
            for node in group:
                if node.op != "carry":
                    now[node] = self._apply(node, [now[x] for x in node.args])
                history[node][step] = now[node]
            state = {node: now[node.sources[-1]] for node in carries}
        self.values |= history
        self.finals |= state

    def _apply(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op in _WITHIN_LOOKUPS:
            return np.array(np.nan)
        if node.op == "lookup":
            table, orders = node.payload
            return table.by_scipy(orders, *args[1:]) + _TABLE_SIZE * self._noise(node)
        value = np.asarray(PRIMITIVES[node.op](*args), dtype=float)
        # Whole numbers are exact, and truth values have to stay so.
        return value * (1 + self._noise(node) * (value != np.floor(value)))

    def _noise(self, node: Node) -> np.ndarray:
        return self.noise[node.id % len(self.noise)]
