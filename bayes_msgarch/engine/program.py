"""A PyTensor graph, lowered: compiles any of its outputs and their gradients on demand."""

from __future__ import annotations

import gc
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable, as_tensor

from .derivatives import pullback
from .expression import NodeFactory
from .kernel import Kernel, Layout
from .precision import DOUBLE, Precision
from .tracing import Traced, Tracer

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


class Program:
    def __init__(self, build: Callable[..., Graph], *arguments: Hashable) -> None:
        self._recipe = (build, *arguments)
        # Left alone, PyTensor makes some constants float32, and all of them under floatX=float32.
        flags = {"floatX": "float64", "cast_policy": "numpy+floatX", "traceback__limit": 0}
        with _building(), pytensor.config.change_flags(**flags):
            self.graph = build(*arguments)
        self._pool = NodeFactory()
        self._inputs = {}
        for name, variable in self.graph.inputs.items():
            shape = variable.type.shape
            series = shape[:1] == (None,)
            self._inputs[name] = self._declare(name, Layout(shape[series:], series))
        known = {self.graph.inputs[name]: traced for name, traced in self._inputs.items()}
        self._trace = Tracer(self._pool, known)
        self._kernels: dict[Hashable, Kernel] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # PyMC's worker processes get the recipe and compile for themselves.
        return lower, self._recipe

    def kernel(self, *outputs: str, precision: Precision = DOUBLE) -> Kernel:
        return self._cached(
            (outputs, precision), lambda: Kernel(self._inputs, self._outputs(outputs), precision)
        )

    def gradient(
        self, wrt: tuple[str, ...], target: str, *others: str, precision: Precision = DOUBLE
    ) -> Kernel:
        """A kernel for the scalar `target`, the `others`, then `d_<name>` for each of `wrt`."""

        def build() -> Kernel:
            seed = Traced(np.array(self._pool.constant(1), dtype=object))
            outputs = self._outputs((target, *others)) | self._pull({target: seed}, wrt)
            return Kernel(self._inputs, outputs, precision)

        return self._cached(("gradient", wrt, target, others, precision), build)

    def pullback(self, wrt: tuple[str, ...], *outputs: str) -> Kernel:
        """A kernel that also takes each `cotangent_<name>`, and gives outputs, then `d_<name>`."""

        def build() -> Kernel:
            seeds = {
                name: self._declare(f"cotangent_{name}", Layout.of(traced))
                for name, traced in self._outputs(outputs).items()
            }
            cotangents = {f"cotangent_{name}": seed for name, seed in seeds.items()}
            return Kernel(
                self._inputs | cotangents, self._outputs(outputs) | self._pull(seeds, wrt)
            )

        return self._cached(("pullback", wrt, outputs), build)

    def _cached(self, key: Hashable, build: Callable[[], Kernel]) -> Kernel:
        if key not in self._kernels:
            with _building():
                if key not in self._kernels:
                    self._kernels[key] = build()
        return self._kernels[key]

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
