"""The Numba samplers' tools: small vector loops, the posterior as a `Target`, and a cache.

The vector loops are plain, as Numba compiles those many times faster than array expressions, and
they allocate nothing.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from ..engine.jit import host
from ..engine.kernel import Kernel
from ..engine.precision import DOUBLE, SINGLE
from ..system.release import source_hash
from .posterior import Posterior

# Such a function need not count references to its arrays, which would be its main cost.
allocation_free = partial(numba.njit, _nrt=False)

_EXACT, _ROUGH = range(2)
_VALUE, _GRADIENT = range(2)
_ROUGHEST = 0.05  # an error in the log density that costs a few moves in a hundred
_MOST_FAR = 0.1


@allocation_free
def assign(out: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@allocation_free(fastmath={"reassoc", "contract"})
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@allocation_free
def add_scaled(out: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * vector[i]


@allocation_free
def add_product(out: np.ndarray, factor: float, matrix: np.ndarray, vector: np.ndarray) -> None:
    """Adds `factor * matrix @ vector` to `out`."""
    for i in range(len(out)):
        out[i] += factor * dot(matrix[i], vector)


@numba.njit
def fill_normal(out: np.ndarray, rng: np.random.Generator) -> None:
    for i in range(len(out)):
        out[i] = rng.standard_normal()


class Target(NamedTuple):
    """A posterior's kernels and data, with scratch space, so that each thread needs its own.

    The rough density runs in single precision, which is more than twice as fast. Moves are made on
    it, and each is then accepted or not by the exact one, so the draws owe nothing to its errors.
    Where single precision fails, the rough density is the exact one.
    """

    addresses: np.ndarray  # of the kernels: [exact or rough, value or gradient]
    steps: int
    data: tuple[np.ndarray, ...]
    workspace: np.ndarray
    value: np.ndarray
    admitted: np.ndarray

    def twin(self) -> Target:
        scratch = (self.workspace, self.value, self.admitted)
        return Target(self.addresses, self.steps, self.data, *map(np.empty_like, scratch))


def climbing_target(posterior: Posterior) -> Target:
    """A target for climbs: exact throughout, and only for the gradient."""
    return _target(posterior, [posterior.gradient] * 4)


def sampling_target(
    posterior: Posterior, typical: np.ndarray, most_far: float = _MOST_FAR
) -> Target:
    """A target with a rough density, unless that is far off at some of the `typical` points."""
    exact = posterior.kernels(DOUBLE)
    rough = posterior.kernels(SINGLE)
    values = {"point": typical, **posterior.data}
    right, *others = (kernel(values)["log_posterior"] for kernel in (exact[0], *rough))
    with np.errstate(invalid="ignore"):
        far = np.isfinite(right) & ~(np.abs(others - right) < _ROUGHEST).all(axis=0)
    # Either way the workspace suits the exact kernels, so a chain can fall back on them.
    return _target(posterior, [*exact, *(exact if far.mean() > most_far else rough)])


def _target(posterior: Posterior, kernels: list[Kernel]) -> Target:
    steps = len(posterior.returns)
    return Target(
        np.array([kernel.code.address for kernel in kernels], dtype=np.int64).reshape(2, 2),
        steps,
        tuple(posterior.data.values()),
        max((kernel.workspace(steps) for kernel in kernels), key=len),
        np.empty(1),
        np.empty(1),
    )


@intrinsic
def _call_kernel(_: Any, address: Any, steps: Any, arrays: Any) -> Any:
    """Calls a kernel by its address, which lets one compiled sampler serve every model."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        members = numba.core.cgutils.unpack_tuple(builder, args[2])
        pointers = [
            context.make_array(kind)(context, builder, member).data
            for kind, member in zip(signature.args[2], members, strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [args[1].type, *(x.type for x in pointers)])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *pointers])

    return numba.void(address, steps, arrays), generate


@allocation_free
def log_density(target: Target, point: np.ndarray) -> float:
    """The exact log density, or -inf where the arithmetic fails. Sets `target.admitted` too."""
    arrays = (target.workspace, point, *target.data, target.value, target.admitted)
    _call_kernel(target.addresses[_EXACT, _VALUE], target.steps, arrays)
    return target.value[0] if np.isfinite(target.value[0]) else -np.inf


@allocation_free
def rough_log_density(target: Target, point: np.ndarray) -> float:
    arrays = (target.workspace, point, *target.data, target.value, target.admitted)
    _call_kernel(target.addresses[_ROUGH, _VALUE], target.steps, arrays)
    return target.value[0] if np.isfinite(target.value[0]) else log_density(target, point)


@allocation_free
def rough_with_gradient(target: Target, point: np.ndarray, gradient: np.ndarray) -> float:
    arrays = (target.workspace, point, *target.data, target.value, target.admitted, gradient)
    for kind in (_ROUGH, _EXACT):
        _call_kernel(target.addresses[kind, _GRADIENT], target.steps, arrays)
        if np.isfinite(target.value[0] + dot(gradient, gradient)):
            return target.value[0]
    return -np.inf


class _Forgiving(FunctionCache):
    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # damaged, so it is compiled and written again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, say
            super().save_overload(*arguments)


def compile_cached(function: Callable[..., Any]) -> Any:
    # Each release and processor gets files of its own, so processes that share them write the same.
    # The hash covers all that a sampler calls, as Numba watches the function's own file alone.
    build = (source_hash("inference"), numba.__version__, host())
    version = hashlib.sha256(repr(build).encode()).hexdigest()
    function.__qualname__ = f"{function.__name__}_{version[:16]}"
    compiled = numba.njit(nogil=True)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write
        compiled._cache = _Forgiving(function)  # noqa: SLF001
    return compiled
