"""A PyTensor graph, lowered: compiles any of its outputs and their gradients on demand."""

from __future__ import annotations

import gc
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable, as_tensor

from . import store
from .derivatives import pullback
from .expression import NodeFactory
from .kernel import Kernel, Layout
from .precision import DOUBLE, Precision
from .tracing import Traced, Tracer

Made = TypeVar("Made")
Arguments = tuple[dict[str, Traced], dict[str, Traced]]  # a kernel's inputs and outputs
_BUILDING = threading.RLock()  # PyTensor's flags are global


@contextmanager
def _building() -> Iterator[None]:
    """Locks, and pauses the garbage collector, which a graph's many objects would keep waking."""
    with _BUILDING:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


@dataclass(frozen=True)
class Graph:
    """Named inputs and outputs. Only a series has an axis of no fixed length: its first."""

    inputs: Mapping[str, TensorVariable]
    outputs: Mapping[str, TensorVariable]


class Names(NamedTuple):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


class Program:
    def __init__(self, build: Callable[..., Graph], *arguments: Hashable) -> None:
        self._recipe = (build, *arguments)
        self._build = partial(build, *arguments)
        self._key = store.key_of(self._recipe)
        self._pool = NodeFactory()
        self._cache: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # PyMC's worker processes get the recipe and compile for themselves.
        return lower, self._recipe

    @property
    def graph(self) -> Graph:
        """Built when it is needed, which it is not if the kernels are on disk."""

        def build() -> Graph:
            # Left alone, PyTensor makes some constants float32, and all under floatX=float32.
            flags = {"floatX": "float64", "cast_policy": "numpy+floatX", "traceback__limit": 0}
            with pytensor.config.change_flags(**flags):
                return self._build()

        return self._cached("graph", build)

    @property
    def names(self) -> Names:
        def build() -> Names:
            key = self._key_for("names")
            if (entry := store.load(key)) is not None:
                return Names(*map(tuple, entry[0]))
            names = Names(tuple(self.graph.inputs), tuple(self.graph.outputs))
            store.save(key, names)
            return names

        return self._cached("names", build)

    @property
    def _inputs(self) -> dict[str, Traced]:
        def declare(name: str, shape: tuple[Any, ...]) -> Traced:
            series = shape[:1] == (None,)
            return self._declare(name, Layout(shape[1:] if series else shape, series))

        inputs = self.graph.inputs.items()
        return self._cached("inputs", lambda: {x: declare(x, y.type.shape) for x, y in inputs})

    @property
    def _trace(self) -> Tracer:
        inputs = {self.graph.inputs[name]: traced for name, traced in self._inputs.items()}
        return self._cached("tracer", lambda: Tracer(self._pool, inputs))

    def kernel(self, *outputs: str, precision: Precision = DOUBLE) -> Kernel:
        return self._kernel(outputs, precision, lambda: (self._inputs, self._outputs(outputs)))

    def gradient(
        self, wrt: tuple[str, ...], target: str, *others: str, precision: Precision = DOUBLE
    ) -> Kernel:
        """A kernel for the scalar `target`, the `others`, then `d_<name>` for each of `wrt`."""

        def trace() -> Arguments:
            inputs = self._inputs
            seed = Traced(np.array(self._pool.constant(1), dtype=object))
            return inputs, self._outputs((target, *others)) | self._pull({target: seed}, wrt)

        return self._kernel(("gradient", wrt, target, others), precision, trace)

    def pullback(self, wrt: tuple[str, ...], *outputs: str) -> Kernel:
        """A kernel that also takes each `cotangent_<name>`, and gives outputs, then `d_<name>`."""

        def trace() -> Arguments:
            seeds = {
                name: self._declare(f"cotangent_{name}", Layout.of(traced))
                for name, traced in self._outputs(outputs).items()
            }
            cotangents = {f"cotangent_{name}": seed for name, seed in seeds.items()}
            return self._inputs | cotangents, self._outputs(outputs) | self._pull(seeds, wrt)

        return self._kernel(("pullback", wrt, outputs), DOUBLE, trace)

    def _key_for(self, part: Any) -> str | None:
        return None if self._key is None else store.key_of((self._key, part))

    def _kernel(
        self, what: Hashable, precision: Precision, trace: Callable[[], Arguments]
    ) -> Kernel:
        def build() -> Kernel:
            key = self._key_for((what, precision.real))
            return Kernel.stored(key) or Kernel.compile(*trace(), precision, key)

        return self._cached((what, precision), build)

    def _cached(self, key: Hashable, build: Callable[[], Made]) -> Made:
        if key not in self._cache:
            with _building():
                if key not in self._cache:
                    self._cache[key] = build()
        return self._cache[key]

    def _declare(self, name: str, layout: Layout) -> Traced:
        count = math.prod(layout.shape)
        nodes = [self._pool.input(name, index, layout.series) for index in range(count)]
        return Traced(np.array(nodes, dtype=object).reshape(layout.full_shape(1)), layout.series)

    def _outputs(self, names: tuple[str, ...]) -> dict[str, Traced]:
        return {name: self._trace(self.graph.outputs[name]) for name in names}

    def _pull(self, cotangents: Mapping[str, Traced], wrt: tuple[str, ...]) -> dict[str, Traced]:
        seeds = [
            (output, cotangent, traced.series)
            for name, traced in self._outputs(tuple(cotangents)).items()
            for output, cotangent in zip(
                traced.nodes.flat, cotangents[name].nodes.flat, strict=True
            )
        ]
        inputs = [node for name in wrt for node in self._inputs[name].nodes.flat]
        gradient = iter(pullback(self._pool, seeds, inputs))
        result = {}
        for name in wrt:
            like = self._inputs[name]
            nodes = np.array([next(gradient) for _ in like.nodes.flat], dtype=object)
            result[f"d_{name}"] = Traced(nodes.reshape(like.nodes.shape), like.series)
        return result


@lru_cache(maxsize=256)
def lower(build: Callable[..., Graph], *arguments: Hashable) -> Program:
    """The program for `build(*arguments)`. Data are inputs, so new data compile nothing."""
    with _BUILDING:  # of two threads that miss the cache at once, the second finds the first's
        return _program(build, *arguments)


_program = lru_cache(maxsize=256)(Program)


def interpret(expression: Any) -> np.ndarray:
    """The value of a small graph without inputs, compiling nothing."""
    return np.asarray(as_tensor(expression).eval(mode=Mode("py", None)))
