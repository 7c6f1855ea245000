"""The unconstrained coordinates that samplers move in, and the prior's density in them.

Each parameter is the logistic function of its coordinate, stretched between limits that the
parameters before it set. So every point is positive and stationary, and the Jacobian is triangular.
All of it is for standardised returns: divided by `scale`, the sample's standard deviation.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from .likelihood import parameter_inputs
from .marginal import Marginal
from .parameters import TRANSITION, Arrays, Parameter, Symbols
from .priors import Prior
from .specification import Specification


@dataclass(frozen=True)
class Coordinates:
    spec: Specification

    @cached_property
    def slices(self) -> dict[str, slice]:
        sizes = {x.name: 1 if x.shared else self.spec.regimes for x in self.spec.parameters}
        sizes[TRANSITION] = len(self._moves)
        ends = itertools.accumulate(sizes.values())
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @property
    def size(self) -> int:
        return self.slices[TRANSITION].stop

    @property
    def _moves(self) -> list[tuple[int, int]]:
        """A transition's coordinates are log(p_ij / p_ii). A mixture has only the first row's."""
        regimes = range(self.spec.regimes)
        return [
            (i, j)
            for i in regimes[: 1 if self.spec.equal_rows else None]
            for j in regimes
            if i != j
        ]

    def constants(self, prior: Prior, scale: float) -> np.ndarray:
        """What the graphs need to know of the data: lower limits, upper limits, then the scale."""
        return np.append(np.hstack(list(prior.limits(scale).values())), scale)

    def constants_input(self) -> TensorVariable:
        return pt.tensor(
            "constants", dtype="float64", shape=(2 * self.slices[TRANSITION].start + 1,)
        )

    def point_input(self) -> TensorVariable:
        return pt.tensor("point", dtype="float64", shape=(self.size,))

    def _walk(
        self, constants: TensorVariable, choose: Callable[[Parameter, Any, Any], TensorVariable]
    ) -> dict[str, TensorVariable]:
        """Take the parameters in turn, and let `choose` place each between its limits."""
        spec, half = self.spec, self.slices[TRANSITION].start
        equation = spec.variance_equation
        by_name = {parameter.name: parameter for parameter in spec.parameters}
        low = {name: constants[:half][self.slices[name]] for name in by_name}
        high = {name: constants[half:][self.slices[name]] for name in by_name}
        values = {}
        for x in (*spec.mean_equation.parameters, *spec.law.parameters):
            chosen = choose(x, low[x.name], high[x.name])
            values[x.name] = chosen[0] if x.shared else chosen

        weights = equation.persistence_weights(spec.law, values)
        room = 1 - sum(weight * low[name] for name, weight in weights.items())
        for name, weight in weights.items():
            limit = pt.minimum(high[name], low[name] + room / weight)
            values[name] = choose(by_name[name], low[name], limit)
            room -= weight * (values[name] - low[name])

        least = pt.maximum(low["omega"], equation.least_omega(values))
        values["omega"] = choose(by_name["omega"], least, high["omega"])
        return {name: pt.specify_shape(values[name], spec.shape(name)) for name in by_name}

    def constrain(
        self, prior: Prior, point: TensorVariable, constants: TensorVariable
    ) -> tuple[dict[str, TensorVariable], TensorVariable]:
        """The standardised parameters at `point`, and the log prior there, Jacobian included."""
        terms = []
        marginals = dict(prior.items())

        def choose(parameter: Parameter, low: Any, high: Any) -> TensorVariable:
            x = point[self.slices[parameter.name]]
            value = low + (high - low) * pt.sigmoid(x)
            terms.append((pt.log(high - low) - pt.softplus(x) - pt.softplus(-x)).sum())
            terms.append(_marginal_terms(parameter, marginals[parameter], value, constants[-1]))
            return value

        values = self._walk(constants, choose)
        if self.spec.regimes > 1:
            log_rows = self._log_rows(point)
            # The Dirichlet's exponents are one less, and the Jacobian gives the one back.
            terms.append((np.array(prior.concentration) * log_rows).sum())
            ones = np.ones(self.spec.shape(TRANSITION))
            values[TRANSITION] = pt.specify_shape(pt.exp(log_rows) * ones, ones.shape)
        return values, pt.add(*terms)

    def _log_rows(self, point: TensorVariable) -> TensorVariable:
        odds = {
            move: point[self.slices[TRANSITION].start + n] for n, move in enumerate(self._moves)
        }
        zero = pt.constant(0.0, dtype="float64")
        rows = sorted({i for i, _ in odds})
        logits = pt.stack(
            [pt.stack([odds.get((i, j), zero) for j in range(self.spec.regimes)]) for i in rows]
        )
        logits -= logits.max(axis=1)[:, None]
        return logits - pt.log(pt.exp(logits).sum(axis=1))[:, None]

    def unconstrain(self, values: Symbols, constants: TensorVariable) -> TensorVariable:
        """The inverse of `constrain`. It serves for starts, so it moves values inside their
        limits."""
        parts = {}

        def choose(parameter: Parameter, low: Any, high: Any) -> TensorVariable:
            share = (values[parameter.name] - low) / (high - low)
            share = pt.switch(share <= 0, 0.01, pt.switch(share >= 1, 0.98, share))
            parts[parameter.name] = pt.log(share / (1 - share))
            return low + (high - low) * share

        self._walk(constants, choose)
        odds = [
            pt.log(values[TRANSITION][i, j] / values[TRANSITION][i, i])[None]
            for i, j in self._moves
        ]
        return pt.concatenate([*(parts[x.name] for x in self.spec.parameters), *odds])

    def points(self, standardised: Arrays, constants: np.ndarray) -> np.ndarray:
        kernel = lower(_inverse_graph, self.spec).kernel("point")
        return kernel({**standardised, "constants": constants})["point"]

    def orders(self) -> list[tuple[int, ...]]:
        return list(itertools.permutations(range(self.spec.regimes)))

    def relabellings(self) -> np.ndarray:
        """For each order of the regimes, the matrix that maps a point to its relabelled twin."""
        identity, start = np.eye(self.size), self.slices[TRANSITION].start
        odds = {move: identity[start + n] for n, move in enumerate(self._moves)}
        matrices = []
        for order in self.orders():
            rows: list[Any] = []
            for x in self.spec.parameters:
                block = identity[self.slices[x.name]]
                rows.extend(block if x.shared else block[list(order)])
            for i, j in self._moves:
                if self.spec.equal_rows:
                    rows.append(odds.get((0, order[j]), 0) - odds.get((0, order[0]), 0))
                else:
                    rows.append(odds[order[i], order[j]])
            matrices.append(rows)
        return np.array(matrices)


def rescale(spec: Specification, values: Any, scale: Any) -> dict[str, Any]:
    """The parameters for returns that are `scale` times as large."""
    powers = {parameter.name: parameter.power for parameter in spec.parameters}
    return {
        name: values[name] * scale ** powers[name] if powers.get(name) else values[name]
        for name in spec.dims
    }


def prior_graph(prior: Prior) -> Graph:
    """From a point to the parameters, in the units of the returns, and the log prior."""
    coordinates = Coordinates(prior.spec)
    point, constants = coordinates.point_input(), coordinates.constants_input()
    values, log_prior = coordinates.constrain(prior, point, constants)
    outputs = rescale(prior.spec, values, constants[-1]) | {"log_prior": log_prior}
    return Graph({"point": point, "constants": constants}, outputs)


def density_graph(prior: Prior) -> Graph:
    """The log prior of the parameters themselves, up to a constant: no Jacobian is in it."""
    spec, values, scale = prior.spec, parameter_inputs(prior.spec), pt.dscalar()
    standardised = rescale(spec, values, 1 / scale)
    terms = [
        _marginal_terms(x, marginals, pt.atleast_1d(standardised[x.name]), scale)
        for x, marginals in prior.items()
    ]
    if spec.regimes > 1:
        weights = np.array(prior.concentration)
        terms.append(((weights - 1) * pt.log(values[TRANSITION][: len(weights)])).sum())
    return Graph(values | {"scale": scale}, {"log_prior": pt.add(*terms)})


def _marginal_terms(
    parameter: Parameter,
    marginals: tuple[Marginal, ...],
    standardised: TensorVariable,
    scale: TensorVariable,
) -> TensorVariable:
    unit = scale**parameter.power if parameter.power else 1.0
    return pt.add(*(x.log_density(standardised[k], unit) for k, x in enumerate(marginals)))


def _inverse_graph(spec: Specification) -> Graph:
    coordinates = Coordinates(spec)
    values, constants = parameter_inputs(spec), coordinates.constants_input()
    return Graph(
        values | {"constants": constants}, {"point": coordinates.unconstrain(values, constants)}
    )
