"""The posterior as compiled code sees it: exact, and rough.

The rough density runs in single precision, which is more than twice as fast. Moves are made on it,
and each is then accepted or not by the exact one, so the draws owe nothing to its errors. Where
single precision fails, the rough density is the exact one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ...engine.kernel import Kernel
from ...engine.precision import DOUBLE, SINGLE
from .posterior import Posterior
from .vectors import allocation_free, dot

_EXACT, _ROUGH = range(2)
_VALUE, _GRADIENT = range(2)
_ROUGHEST = 0.05  # an error in the log density that costs a few moves in a hundred
_MOST_FAR = 0.1


class Target(NamedTuple):
    """A posterior's kernels and data, with scratch space, so that each thread needs its own."""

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
