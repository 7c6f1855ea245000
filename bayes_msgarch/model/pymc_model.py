"""The model as a `pm.Model`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ..engine.op import apply_lowered
from ..engine.program import Graph, lower
from .coordinates import Coordinates, prior_graph, rescale
from .filtering import sample_scale
from .likelihood import filter_graph, in_order
from .parameters import NEXT_REGIME, REGIME, TIME
from .prior_draws import draw_prior
from .priors import JointPrior
from .simulation import simulate
from .variances import SAMPLE_VARIANCE


@dataclass(frozen=True, eq=False)
class _Parts:
    """The densities and random draws of the model's two variables."""

    prior: JointPrior
    returns: np.ndarray
    lowered: bool
    drivers: Mapping[str, np.ndarray]

    def apply(
        self, build: Callable[..., Graph], argument: Any, inputs: Mapping[str, Any], *outputs: str
    ) -> dict[str, TensorVariable]:
        program = lower(build, argument)
        if self.lowered:
            return apply_lowered(program, inputs, *outputs)
        graph = program.graph
        given = {
            x: x.type.filter_variable(pt.as_tensor(inputs[name]))
            for name, x in graph.inputs.items()
        }
        replaced = graph_replace([graph.outputs[name] for name in outputs], given, strict=False)
        return dict(zip(outputs, replaced, strict=True))

    @property
    def scale(self) -> float:
        return sample_scale(self.returns)

    @property
    def constants(self) -> np.ndarray:
        return Coordinates(self.prior.spec).constants(self.prior, self.returns)

    @property
    def data(self) -> dict[str, Any]:
        return {SAMPLE_VARIANCE: np.float64(self.scale**2), **self.drivers}

    def at_point(self, point: TensorVariable, *outputs: str) -> dict[str, TensorVariable]:
        return self.apply(
            prior_graph, self.prior, {"point": point, "constants": self.constants}, *outputs
        )

    def filtered(self, values: Mapping[str, Any], returns: Any, output: str) -> TensorVariable:
        data = {"returns": returns, **self.data}
        return self.apply(filter_graph, self.prior.spec, {**values, **data}, output)[output]

    def by_name(self, values: tuple[Any, ...]) -> dict[str, Any]:
        spec = self.prior.spec
        return {
            name: x.reshape(spec.shape(name)) for name, x in zip(spec.dims, values, strict=True)
        }

    def point_logp(self, point: TensorVariable, _start: TensorVariable) -> TensorVariable:
        return self.at_point(point, "log_prior")["log_prior"]

    def point_random(self, _start: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        spec = self.prior.spec
        shape = tuple(size or ())
        values = draw_prior(self.prior, int(np.prod(shape)), self.returns, rng)
        points = Coordinates(spec).points(rescale(spec, values, 1 / self.scale), self.constants)
        return points.reshape(*shape, -1)

    def returns_logp(self, returns: TensorVariable, *values: TensorVariable) -> TensorVariable:
        return self.filtered(self.by_name(values), returns, "log_likelihood")

    def returns_random(
        self, *values: np.ndarray, rng: np.random.Generator, size: Any
    ) -> np.ndarray:
        draw = {name: x[None] for name, x in self.by_name(values).items()}
        return simulate(self.prior.spec, draw | self.data, 1, size[-1], rng)["returns"][0, 0]


def build_pymc_model(
    prior: JointPrior,
    returns: np.ndarray,
    drivers: Mapping[str, np.ndarray],
    time: Any,
    start: np.ndarray,
    lowered: bool,
) -> pm.Model:
    spec = prior.spec
    parts = _Parts(prior, returns, lowered, drivers)
    regimes = np.arange(spec.regimes)
    coords = {
        REGIME: regimes,
        NEXT_REGIME: regimes,
        TIME: time,
        "coordinate": np.arange(len(start)),
    }
    with pm.Model(coords=coords) as model:
        point = pm.CustomDist(
            "coordinates",
            start,
            logp=parts.point_logp,
            random=parts.point_random,
            support_point=lambda _variable, _size, start: start,
            signature="(d)->(d)",
            dims="coordinate",
        )
        values = parts.at_point(point, *spec.dims)
        named = values
        if spec.regimes > 1:
            levels = parts.filtered(values, returns, "total_log_variance")
            if prior.exchangeable:
                order = pt.argsort(disconnected_grad(levels))
                named = {name: _reorder(x, order) for name, x in values.items()}
            else:
                pm.Potential("regime_order", pt.switch(in_order(levels), 0.0, -np.inf))
        for name, value in named.items():
            pm.Deterministic(name, value, dims=spec.dims[name])
        pm.CustomDist(
            "returns",
            *values.values(),
            logp=parts.returns_logp,
            random=parts.returns_random,
            signature=",".join(f"({','.join('k' * x.ndim)})" for x in values.values()) + "->()",
            observed=returns,
            dims=TIME,
        )
    return model


def _reorder(value: TensorVariable, order: TensorVariable) -> TensorVariable:
    for axis in range(value.ndim):
        value = pt.take(value, order, axis=axis)
    return value
