"""The log posterior of one model on one sample, compiled, in the samplers' coordinates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from llvmlite import ir
from numba.extending import intrinsic

from ..engine.program import Graph, lower
from ..model.coordinates import Coordinates, prior_graph
from ..model.likelihood import Recursion, filter_outputs, in_order
from ..model.priors import Prior


def posterior_graph(prior: Prior, likelihood: bool) -> Graph:
    coordinates = Coordinates(prior.spec)
    point, constants = coordinates.point_input(), coordinates.constants_input()
    returns = pt.dvector("returns")
    one = pt.constant(1.0, dtype="float64")
    values, log_posterior = coordinates.constrain(prior, point, constants)
    admitted = one
    if likelihood:
        outputs = filter_outputs(
            prior.spec, values, returns, Recursion(prior.spec, values).start(one)
        )
        log_posterior += outputs["total_log_likelihood"]
        if not prior.exchangeable:
            # A prior given by regime speaks of the calm and the turbulent one, so they may not
            # swap.
            admitted = in_order(outputs["total_log_variance"])
    inputs = {"point": point, "constants": constants, "returns": returns}
    return Graph(inputs, {"log_posterior": log_posterior, "admitted": admitted})


class Target(NamedTuple):
    """The posterior as compiled code sees it. It holds scratch space, so each chain has its own."""

    value_address: int
    gradient_address: int
    constants: np.ndarray
    returns: np.ndarray
    workspace: np.ndarray
    value: np.ndarray
    admitted: np.ndarray


class Posterior:
    def __init__(
        self, prior: Prior, returns: np.ndarray, scale: float, likelihood: bool = True
    ) -> None:
        self.prior, self.coordinates = prior, Coordinates(prior.spec)
        self.constants = self.coordinates.constants(prior, scale)
        # Seven digits are more than prices have. Rounding to them makes percent and decimal
        # returns the very same numbers, and so gives them the very same draws.
        self.returns = (returns / scale).astype(np.float32).astype(float)
        program = lower(posterior_graph, prior, likelihood)
        self._value = program.kernel("log_posterior", "admitted")
        self._gradient = program.gradient(("point",), "log_posterior", "admitted")
        relabellings = self.coordinates.relabellings()
        # Only the data can put the regimes in order afterwards.
        self.symmetries = relabellings if prior.exchangeable and likelihood else relabellings[:1]

    def __call__(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """`log_posterior`, `admitted` and the gradient `d_point`, at one point or at many."""
        return self._gradient(
            {"point": points, "constants": self.constants, "returns": self.returns}
        )

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """In the units of the returns."""
        kernel = lower(prior_graph, self.prior).kernel(*self.prior.spec.dims)
        return kernel({"point": points, "constants": self.constants})

    def target(self) -> Target:
        kernels = (self._value, self._gradient)
        workspace = max((kernel.workspace(len(self.returns)) for kernel in kernels), key=len)
        addresses = (self._value.code.address, self._gradient.code.address)
        return Target(*addresses, self.constants, self.returns, workspace, np.empty(1), np.empty(1))


@intrinsic
def _call_kernel(_: Any, address: Any, steps: Any, arrays: Any) -> Any:
    """Calling by address lets one compiled sampler serve every model."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        members = numba.core.cgutils.unpack_tuple(builder, args[2])
        pointers = [
            context.make_array(kind)(context, builder, member).data
            for kind, member in zip(signature.args[2], members, strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [args[1].type, *(x.type for x in pointers)])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *pointers])

    return numba.void(address, steps, arrays), generate


@numba.njit
def log_density(target: Target, point: np.ndarray) -> float:
    """-inf where the arithmetic fails. `target.admitted` is set too."""
    given = (target.workspace, point, target.constants, target.returns)
    _call_kernel(target.value_address, len(target.returns), (*given, target.value, target.admitted))
    return target.value[0] if np.isfinite(target.value[0]) else -np.inf


@numba.njit
def log_density_and_gradient(target: Target, point: np.ndarray, gradient: np.ndarray) -> float:
    given = (target.workspace, point, target.constants, target.returns)
    made = (target.value, target.admitted, gradient)
    _call_kernel(target.gradient_address, len(target.returns), given + made)
    return target.value[0] if np.isfinite(target.value[0]) else -np.inf
