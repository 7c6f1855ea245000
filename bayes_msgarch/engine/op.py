"""A lowered program as a PyTensor operation with a gradient, on the C and the Numba backend."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from ..compat import GRADIENT_METHOD
from .emit import workspace_size
from .kernel import Kernel, Layout
from .program import Program

_GUESSES = 1000


class Lowered(Op):
    """Computes `outputs`; and, given `wrt`, pulls their cotangents back to those inputs."""

    __props__ = ("program", "outputs", "wrt")

    def __init__(
        self, program: Program, outputs: tuple[str, ...], wrt: tuple[str, ...] = ()
    ) -> None:
        self.program = program
        self.outputs = outputs
        self.wrt = wrt

    def __str__(self) -> str:
        name = "LoweredGradient" if self.wrt else "Lowered"
        return f"{name}({', '.join(self.outputs)})"

    @property
    def kernel(self) -> Kernel:
        if self.wrt:
            return self.program.pullback(self.wrt, *self.outputs)
        return self.program.kernel(*self.outputs)

    def _layouts(self) -> tuple[list[Layout], list[Layout]]:
        """Input and output layouts, without compiling a gradient, which a rewrite may trim."""
        forward = self.program.kernel(*self.outputs)
        outputs = list(forward.outputs.values())
        inputs = [*forward.inputs.values(), *(outputs if self.wrt else ())]
        return inputs, outputs + [forward.inputs[name] for name in self.wrt]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        outputs = [
            pt.tensor(
                dtype="float64", shape=(None, *layout.shape) if layout.series else layout.shape
            )
            for layout in self._layouts()[1]
        ]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        kernel = self.kernel
        results = kernel(dict(zip(kernel.inputs, inputs, strict=True)))
        for cell, result in zip(output_storage, results.values(), strict=True):
            cell[0] = result

    def make_thunk(
        self, node: Apply, storage_map: Any, compute_map: Any, *_: Any, **__: Any
    ) -> Callable[[], None]:
        """A thunk that redoes checks and addresses, as slow as the kernel, only on new shapes."""
        kernel = self.kernel
        input_cells = [storage_map[x] for x in node.inputs]
        output_cells = [storage_map[x] for x in node.outputs]
        done = [compute_map[x] for x in node.outputs] if compute_map else []
        buffers: list[np.ndarray] = []
        shapes: Any = None
        run: Any = None

        def thunk() -> None:
            nonlocal buffers, shapes, run
            if (latest := [cell[0].shape for cell in input_cells]) != shapes:
                fresh = [np.array(cell[0], dtype=float, order="C") for cell in input_cells]
                run = kernel.bind(dict(zip(kernel.inputs, fresh, strict=True)))
                buffers = fresh
                shapes = latest
            for buffer, cell in zip(buffers, input_cells, strict=True):
                buffer[...] = cell[0]
            for cell, result in zip(output_cells, run().values(), strict=True):
                cell[0] = result.copy()
            for flag in done:
                flag[0] = True

        vars(thunk).update(inputs=input_cells, outputs=output_cells, lazy=False)
        return thunk

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        inputs, outputs = self._layouts()
        pairs = zip(arguments[-1], inputs, strict=True)
        steps = next((shape[0] for shape, layout in pairs if layout.series), 1)
        return [layout.full_shape(steps) for layout in outputs]


def _pullback(
    op: Lowered, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
) -> list[TensorVariable]:
    if op.wrt:
        raise NotImplementedError("second derivatives need the unlowered graph: lowered=False")
    used = {
        name: cotangent
        for name, cotangent in zip(op.outputs, cotangents, strict=True)
        if not isinstance(cotangent.type, DisconnectedType)
    }
    by_name = dict(zip(op.kernel.inputs, inputs, strict=True))
    wrt = tuple(name for name, value in by_name.items() if not isinstance(value, Constant))
    pulled = Lowered(op.program, tuple(used), wrt)(*inputs, *used.values(), return_list=True)
    gradients = dict(zip(wrt, pulled[len(used) :], strict=True))
    # The gradient in constant data would cost a series, and nobody can ask for it.
    return [
        gradients.get(name, grad_undefined(op, n, x)) for n, (name, x) in enumerate(by_name.items())
    ]


setattr(Lowered, GRADIENT_METHOD, _pullback)


@register_canonicalize
@node_rewriter([Sum])
def _sum_in_the_kernel(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Replaces the sum of a program's series `x` by its `total_x`, which stores no series."""
    source = node.inputs[0].owner
    if source is None or not isinstance(op := source.op, Lowered) or len(source.outputs) > 1:
        return None
    total = f"total_{op.outputs[0]}"
    if total not in op.program.graph.outputs or node.outputs[0].ndim or node.inputs[0].ndim != 1:
        return None
    return [Lowered(op.program, (total,))(*source.inputs)]


@register_specialize
@node_rewriter([Lowered])
def _drop_unused_gradients(fgraph: FunctionGraph, node: Apply) -> dict[Any, Any] | None:
    """Drops unused gradients, such as those in `pm.Data`, which are made but seldom wanted."""
    op = node.op
    values = node.outputs[: len(op.outputs)]
    gradients = zip(op.wrt, node.outputs[len(op.outputs) :], strict=True)
    used = {name: x for name, x in gradients if fgraph.clients[x]}
    if not used or len(used) == len(op.wrt):
        return None
    trimmed = Lowered(op.program, op.outputs, tuple(used))(*node.inputs)
    return dict(zip([*values, *used.values()], trimmed, strict=True))


@register_specialize
@node_rewriter([Lowered])
def _share_forward_pass(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Takes a value from its gradient's operation, which computes that value on its way."""
    if node.op.wrt:
        return None
    for other in fgraph.apply_nodes:
        op = other.op
        if (
            isinstance(op, Lowered)
            and op.wrt
            and (op.program, op.outputs) == (node.op.program, node.op.outputs)
            and other.inputs[: len(node.inputs)] == node.inputs
            and set(node.outputs).isdisjoint(ancestors(other.inputs))
        ):
            return other.outputs[: len(node.outputs)]
    return None


def apply_lowered(
    program: Program, inputs: Mapping[str, Any], *outputs: str
) -> dict[str, TensorVariable]:
    values = Lowered(program, outputs)(*(inputs[x] for x in program.graph.inputs), return_list=True)
    return dict(zip(outputs, values, strict=True))


def _check_on_made_up_values(kernel: Kernel) -> None:
    """Sets off a kernel's self-check, which runs on a call from Python but not from Numba.

    The kernel is called on values at random, and again on some whose results are finite.
    """
    rng = np.random.default_rng(0)
    values = {}
    for name, layout in kernel.inputs.items():
        shape = layout.full_shape(20)
        sizes = rng.choice([0.1, 1.5, 2.5], (_GUESSES, *[1] * len(shape)), p=[0.7, 0.15, 0.15])
        values[name] = sizes * rng.uniform(0.9, 1.1, (_GUESSES, *shape))
    finite = [np.isfinite(x).reshape(_GUESSES, -1) for x in kernel(values).values()]
    best = np.hstack(finite).sum(axis=1).argmax()
    kernel({name: x[best] for name, x in values.items()})


@register_funcify_and_cache_key(Lowered)
def _call_from_numba(op: Lowered, node: Apply, **_: Any) -> tuple[Any, str]:
    kernel = op.kernel
    if not kernel.checked:
        _check_on_made_up_values(kernel)
    inputs = [f"x{index}" for index in range(len(kernel.inputs))]
    outputs = [f"y{index}" for index in range(len(kernel.outputs))]
    layouts = dict(
        zip(inputs + outputs, [*kernel.inputs.values(), *kernel.outputs.values()], strict=True)
    )

    def shape(name: str) -> str:
        return str(layouts[name].full_shape(-1)).replace("-1", "steps")

    steps = next((f"len({name})" for name in inputs if layouts[name].series), "1")
    per_step = workspace_size(kernel.buffer_count, 1) - workspace_size(kernel.buffer_count, 0)
    lines = [f"def lowered({', '.join(inputs)}):", f"steps = {steps}"]
    for name in inputs:
        lines.append(f"if steps == 0 or {name}.shape != {shape(name)}: raise ValueError('shape')")
        lines.append(f"c{name} = {name}.copy()")  # contiguous, whatever came in
    lines += [f"{name} = np.empty({shape(name)})" for name in outputs]
    lines.append(f"work = np.empty({workspace_size(kernel.buffer_count, 0)} + {per_step} * steps)")
    pointers = ["work", *(f"c{name}" for name in inputs), *outputs]
    lines.append(f"call(steps, {', '.join(f'{name}.ctypes' for name in pointers)})")
    lines.append(f"return {', '.join(outputs)}")
    source = "\n    ".join(lines)

    signature = numba.void(numba.int64, *[numba.types.CPointer(numba.float64)] * len(pointers))
    scope = {"np": np, "call": numba.types.ExternalFunction(kernel.code.symbol, signature)}
    exec(source, scope)
    cache_key = kernel.code.symbol + hashlib.sha256(source.encode()).hexdigest()
    return numba_njit(scope["lowered"]), cache_key
