"""The unconstrained coordinates that samplers move in, and the prior's density in them.

Each free slot is the logistic function of its coordinate, stretched between limits that the slots
before it set. So every point is positive and stationary, and the Jacobian is triangular.
All of it is for standardised returns: divided by `scale`, the sample's standard deviation.
Each regressor is divided by its entry in `sizes`, its mean absolute value.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from .admissible import Lasting, choosing_order, narrow, within_bounds
from .filtering import Filter, sample_scale
from .likelihood import parameter_inputs
from .parameters import TRANSITION, Arrays, Symbols
from .priors import JointPrior
from .regressors import moves_variance
from .specification import Slot, Specification


@dataclass(frozen=True)
class Coordinates:
    """One for each free slot, then those of the transition matrix."""

    spec: Specification

    @property
    def size(self) -> int:
        return len(self.spec.free_slots) + len(self.moves)

    @property
    def moves(self) -> list[tuple[int, int]]:
        """A transition's coordinates are log(p_ij / p_ii). A mixture has only the first row's."""
        spec = self.spec
        rows = 0 if not spec.free_transition else 1 if spec.equal_rows else spec.regimes
        return [(i, j) for i, j in np.ndindex(rows, spec.regimes) if i != j]

    def constants(self, prior: JointPrior, returns: np.ndarray, sizes: Any = ()) -> np.ndarray:
        """What the graphs need of the data: lower limits, upper limits, ceilings, the regressors'
        sizes, any `Lasting`, and the scale."""
        scale = sample_scale(returns)
        limits = np.transpose(list(prior.limits(scale).values())).ravel()
        return np.concatenate(
            [limits, prior.ceilings(returns), sizes, prior.lasting or (), [scale]]
        )

    def constants_input(self) -> TensorVariable:
        size = 2 * len(self.spec.free_slots) + self.spec.regimes + 1
        size += len(Lasting._fields) * self.spec.lasting + len(self.spec.regressors)
        return pt.tensor("constants", dtype="float64", shape=(size,))

    def sizes(self, constants: Any) -> list[Any]:
        first = 2 * len(self.spec.free_slots) + self.spec.regimes
        return [constants[first + n] for n in range(len(self.spec.regressors))]

    def _lasting(self, constants: TensorVariable) -> Lasting | None:
        return Lasting(constants[-3], constants[-2]) if self.spec.lasting else None

    def point_input(self) -> TensorVariable:
        return pt.tensor("point", dtype="float64", shape=(self.size,))

    def _walk(
        self, constants: TensorVariable, choose: Callable[[Slot, Any, Any], Any]
    ) -> dict[Slot, Any]:
        """Take the slots in turn, and let `choose` place each free one between its limits."""
        spec = self.spec
        free = self.spec.free_slots
        least = {slot: constants[n] for n, slot in enumerate(free)}
        most = {slot: constants[len(free) + n] for n, slot in enumerate(free)}
        ceilings = [constants[2 * len(free) + k] for k in range(spec.regimes)]
        lasting = self._lasting(constants)
        for slot in (slot for slot in spec.slots if slot.fixed is not None):
            least[slot] = most[slot] = pt.constant(slot.fixed, dtype="float64")
        for slot in choosing_order(spec):
            if slot.fixed is None:
                ends = narrow(spec, slot, least[slot], most[slot], least, most, ceilings, lasting)
                chosen = choose(slot, *ends)
            else:
                chosen = rescaled_slot(
                    spec, slot, least, 1 / constants[-1], pt, inverse(self.sizes(constants))
                )
            least[slot] = most[slot] = chosen
        return least

    def constrain(
        self, prior: JointPrior, point: TensorVariable, constants: TensorVariable
    ) -> tuple[dict[str, TensorVariable], TensorVariable, TensorVariable]:
        """The standardised parameters at `point`, the log prior there with its Jacobian, and
        whether they are admissible."""
        spec = self.spec
        terms = [pt.constant(0.0)]
        room = [pt.constant(True)]

        def choose(slot: Slot, low: Any, high: Any) -> TensorVariable:
            x = point[spec.free_slots.index(slot)]
            room.append(high > low)
            terms.append(pt.log(high - low) - pt.softplus(x) - pt.softplus(-x))
            return low + (high - low) * pt.sigmoid(x)

        numbers = self._walk(constants, choose)
        terms += _marginal_terms(prior, numbers, constants[-1])
        # A fixed value cannot give way. Its floor is the user's own business.
        room += [
            within_bounds(spec, x, numbers, lasting=self._lasting(constants))
            for x in spec.slots
            if x.fixed is not None and x.name != spec.intercept
        ]
        values = spec.assemble(numbers, pt)
        if spec.free_transition:
            log_rows = self._log_rows(point)
            # The Dirichlet's exponents are one less, and the Jacobian gives the one back.
            terms.append((np.array(prior.concentration) * log_rows).sum())
            values[TRANSITION] = pt.exp(log_rows) * np.ones(spec.shape(TRANSITION))
        elif TRANSITION in spec.dims:
            values[TRANSITION] = pt.constant(spec.fixed_transition)
        values = {name: pt.specify_shape(x, spec.shape(name)) for name, x in values.items()}
        admissible = pt.stack(room).all()
        return values, pt.switch(admissible, pt.add(*terms), -np.inf), admissible

    def _log_rows(self, point: TensorVariable) -> TensorVariable:
        odds = {move: point[len(self.spec.free_slots) + n] for n, move in enumerate(self.moves)}
        zero = pt.constant(0.0, dtype="float64")
        regimes = range(self.spec.regimes)
        rows = sorted({i for i, _ in odds})
        logits = pt.stack([pt.stack([odds.get((i, j), zero) for j in regimes]) for i in rows])
        logits -= logits.max(axis=1)[:, None]
        return logits - pt.log(pt.exp(logits).sum(axis=1))[:, None]

    def unconstrain(self, values: Symbols, constants: TensorVariable) -> TensorVariable:
        """The inverse of `constrain`. It serves for starts, so it moves values inside their
        limits."""
        parts = {}

        def choose(slot: Slot, low: Any, high: Any) -> TensorVariable:
            share = (slot.pick(values) - low) / (high - low)
            share = pt.switch(share <= 0, 0.01, pt.switch(share >= 1, 0.98, share))
            parts[slot] = pt.log(share / (1 - share))
            return low + (high - low) * share

        self._walk(constants, choose)
        odds = [pt.log(values[TRANSITION][i, j] / values[TRANSITION][i, i]) for i, j in self.moves]
        return pt.stack([*(parts[slot] for slot in self.spec.free_slots), *odds])

    def points(self, standardised: Arrays, constants: np.ndarray) -> np.ndarray:
        kernel = lower(_inverse_graph, self.spec).kernel("point")
        return kernel({**standardised, "constants": constants})["point"]

    def relabellings(self) -> dict[tuple[int, ...], np.ndarray]:
        """For each order of regimes that are alike, the matrix from a point to its relabelled
        twin."""
        identity = np.eye(self.size)
        free = self.spec.free_slots
        row_of = {(slot.name, slot.regimes): identity[n] for n, slot in enumerate(free)}
        odds = {move: identity[len(free) + n] for n, move in enumerate(self.moves)}
        matrices = {}
        for order in itertools.permutations(range(self.spec.regimes)):
            rows: list[Any] = [
                row_of[x.name, x.regimes if x.shared else (order[x.regimes[0]],)] for x in free
            ]
            for i, j in self.moves:
                if self.spec.equal_rows:
                    rows.append(odds.get((0, order[j]), 0) - odds.get((0, order[0]), 0))
                else:
                    rows.append(odds[order[i], order[j]])
            matrices[order] = np.array(rows)
        return matrices


def inverse(sizes: Any) -> list[Any]:
    return [1 / size for size in sizes]


def rescaled_slot(
    spec: Specification,
    slot: Slot,
    numbers: Mapping[Slot, Any],
    scale: Any,
    lib: Any,
    sizes: Any = (),
) -> Any:
    """Its value for returns that are `scale` times as large, and regressors that are `sizes` times
    as large. `lib` is numpy or pytensor.tensor."""
    equation, _ = spec.parts[slot.regimes[0]]
    in_regime = {x.name: numbers[x] for x in spec.slots if slot.regimes[0] in x.regimes}
    if slot.name == "omega":
        return equation.rescaled_omega(in_regime, scale, lib.log(scale))
    if slot.parameter.regressor is not None:
        per_unit = numbers[slot] / sizes[spec.regressors.index(slot.parameter.regressor)]
        if moves_variance(slot.parameter):
            return equation.rescaled_addend(per_unit, in_regime, scale)
        return per_unit * scale
    return numbers[slot] * scale**slot.parameter.power if slot.parameter.power else numbers[slot]


def rescale(
    spec: Specification, values: Mapping[str, Any], scale: Any, lib: Any = np, sizes: Any = ()
) -> dict[str, Any]:
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    scaled = {slot: rescaled_slot(spec, slot, numbers, scale, lib, sizes) for slot in spec.slots}
    return {name: values[name] for name in spec.dims} | spec.assemble(scaled, lib)


def standardised_draws(fitted: Filter, draws: Arrays | None = None) -> dict[str, np.ndarray]:
    """The filter's own `draws`, or others, in the units that the named priors are stated in."""
    unit = 1 / sample_scale(fitted.returns)
    return rescale(fitted.spec, draws or fitted.draws, unit, np, inverse(fitted.regressor_sizes))


def _marginal_terms(
    prior: JointPrior, standardised: Mapping[Slot, Any], scale: TensorVariable
) -> list[Any]:
    return [
        marginal.log_density(
            standardised[slot], scale**slot.parameter.power if slot.parameter.power else 1.0
        )
        for slot, marginal in prior.items()
    ]


def prior_graph(prior: JointPrior) -> Graph:
    """From a point to the parameters, in the units of the returns, and the log prior."""
    coordinates = Coordinates(prior.spec)
    point = coordinates.point_input()
    constants = coordinates.constants_input()
    values, log_prior, _ = coordinates.constrain(prior, point, constants)
    outputs = rescale(prior.spec, values, constants[-1], pt, coordinates.sizes(constants))
    return Graph({"point": point, "constants": constants}, outputs | {"log_prior": log_prior})


def density_graph(prior: JointPrior) -> Graph:
    """The log prior of the parameters themselves, up to a constant: no Jacobian is in it."""
    spec = prior.spec
    values = parameter_inputs(prior.spec)
    scale = pt.dscalar()
    sizes = {f"size_{name}": pt.dscalar() for name in spec.regressors}
    standardised = rescale(spec, values, 1 / scale, pt, inverse(sizes.values()))
    terms = _marginal_terms(prior, {slot: slot.pick(standardised) for slot in spec.slots}, scale)
    if spec.free_transition:
        weights = np.array(prior.concentration)
        terms.append(((weights - 1) * pt.log(values[TRANSITION][: len(weights)])).sum())
    return Graph(values | sizes | {"scale": scale}, {"log_prior": pt.add(0.0, *terms)})


def _inverse_graph(spec: Specification) -> Graph:
    coordinates = Coordinates(spec)
    values = parameter_inputs(spec)
    constants = coordinates.constants_input()
    return Graph(
        values | {"constants": constants}, {"point": coordinates.unconstrain(values, constants)}
    )
