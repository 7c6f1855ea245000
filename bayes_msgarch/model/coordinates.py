"""Converts parameters between the data's units, standardised units and a sampler's coordinates.

Standardised returns are divided by the sample's standard deviation, their `scale`. A standardised
regressor is divided by its mean absolute value, its entry in `sizes`.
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
from .constraints import (
    Constraint,
    Numbers,
    choosing_order,
    further_conditions,
    narrow,
    within_bounds,
)
from .likelihood import parameter_inputs
from .parameters import TRANSITION, Arrays, Symbols
from .regressors import IN_PERSISTENCE, moves_variance
from .specification import Slot, Specification
from .transitions import Entry


def sample_scale(returns: np.ndarray) -> float:
    """The sample's standard deviation: the unit of the named priors and of the variance floor."""
    return float(np.std(returns))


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
    """A slot's value for returns `scale` times as large, and regressors `sizes` times as large.

    `lib` is numpy or pytensor.tensor.
    """
    equation, _ = spec.parts[slot.regimes[0]]
    in_regime = {x.name: numbers[x] for x in spec.slots if slot.regimes[0] in x.regimes}
    if slot.name == "omega":
        return equation.rescaled_omega(in_regime, scale, lib.log(scale))
    if slot.parameter.regressor is not None:
        per_unit = numbers[slot] / sizes[spec.regressors.index(slot.parameter.regressor)]
        if slot.name.startswith(IN_PERSISTENCE):
            return per_unit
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


@dataclass(frozen=True)
class Coordinates:
    """Unconstrained coordinates: one for each free slot, then those of the transition matrix.

        standardised slot = low + (high - low) / (1 + exp(-coordinate))

    The slots before it set `low` and `high`. So every point is positive and stationary, and the
    Jacobian is triangular.
    """

    spec: Specification
    constraints: tuple[Constraint, ...] = ()

    @property
    def size(self) -> int:
        return len(self.spec.free_slots) + len(self.moves)

    @property
    def moves(self) -> list[Entry]:
        """The entries of the transition matrix that have a coordinate."""
        return self.spec.transitions.moves if self.spec.free_transition else []

    @property
    def _layout(self) -> dict[str, int]:
        """The names and lengths of the constants, which compiled code takes as one vector."""
        free = len(self.spec.free_slots)
        joint = {constraint.name: self.spec.regimes for constraint in self.constraints}
        return {
            "lower": free,
            "upper": free,
            **joint,
            "sizes": len(self.spec.regressors),
            "scale": 1,
        }

    def pack(self, constants: Mapping[str, Any]) -> list[Any]:
        return [constants[name][n] for name, length in self._layout.items() for n in range(length)]

    def unpack(self, vector: Any) -> dict[str, list[Any]]:
        places = itertools.count()
        return {name: [vector[next(places)] for _ in range(n)] for name, n in self._layout.items()}

    def constants_input(self) -> TensorVariable:
        return pt.tensor("constants", dtype="float64", shape=(sum(self._layout.values()),))

    def point_input(self) -> TensorVariable:
        return pt.tensor("point", dtype="float64", shape=(self.size,))

    def _walk(
        self, constants: TensorVariable, choose: Callable[[Slot, Any, Any], Any]
    ) -> dict[Slot, Any]:
        """Take the slots in turn, and let `choose` place each free one between its limits."""
        spec = self.spec
        named = self.unpack(constants)
        least = dict(zip(spec.free_slots, named["lower"], strict=True))
        most = dict(zip(spec.free_slots, named["upper"], strict=True))
        joint = {x: named[x.name] for x in self.constraints}
        for slot in (slot for slot in spec.slots if slot.fixed is not None):
            least[slot] = most[slot] = pt.constant(slot.fixed, dtype="float64")
        for slot in choosing_order(spec):
            if slot.fixed is None:
                ends = narrow(spec, slot, least[slot], most[slot], least, most, joint)
                value = choose(slot, *ends)
            else:
                value = rescaled_slot(
                    spec, slot, least, 1 / named["scale"][0], pt, inverse(named["sizes"])
                )
            least[slot] = most[slot] = value
        return least

    def constrain(
        self, point: TensorVariable, constants: TensorVariable
    ) -> tuple[dict[Slot, Any], list[Any], TensorVariable]:
        """Each slot at `point`, the terms of the log Jacobian, and whether the bounds hold."""
        spec = self.spec
        terms = [pt.constant(0.0)]
        room = [pt.constant(True)]

        def choose(slot: Slot, low: Any, high: Any) -> TensorVariable:
            x = point[spec.free_slots.index(slot)]
            room.append(high > low)
            terms.append(pt.log(high - low) - pt.softplus(x) - pt.softplus(-x))
            return low + (high - low) * pt.sigmoid(x)

        numbers = self._walk(constants, choose)
        joint = {x: self.unpack(constants)[x.name] for x in self.constraints}
        # A fixed value cannot give way. Its floor is the user's own business.
        room += [
            within_bounds(spec, x, numbers, joint)
            for x in spec.slots
            if x.fixed is not None and x.name != spec.intercept
        ]
        room += [holds for _, holds in further_conditions(spec, numbers)]
        return numbers, terms, pt.stack(room).all()

    def log_transitions(self, point: TensorVariable) -> dict[Entry, Any]:
        odds = {move: point[len(self.spec.free_slots) + n] for n, move in enumerate(self.moves)}
        return self.spec.transitions.log_shares(odds)

    def unconstrain(self, values: Symbols, constants: TensorVariable) -> TensorVariable:
        """The point for `values`, which are moved inside their limits, as it serves for starts."""
        log_odds = {}

        def choose(slot: Slot, low: Any, high: Any) -> TensorVariable:
            share = (slot.pick(values) - low) / (high - low)
            share = pt.switch(share <= 0, 0.01, pt.switch(share >= 1, 0.98, share))
            log_odds[slot] = pt.log(share / (1 - share))
            return low + (high - low) * share

        self._walk(constants, choose)
        reference = self.spec.transitions.reference
        odds = [
            pt.log(values[TRANSITION][i, j] / values[TRANSITION][i, reference(i)])
            for i, j in self.moves
        ]
        return pt.stack([*(log_odds[slot] for slot in self.spec.free_slots), *odds])

    def logits(self, numbers: Numbers, constants: TensorVariable) -> tuple[list[Any], list[Any]]:
        """The free slots' coordinates, and the terms of their log Jacobian: `constrain` undone."""
        log_odds, terms = {}, []

        def choose(slot: Slot, low: Any, high: Any) -> Any:
            below, above = pt.log(numbers[slot] - low), pt.log(high - numbers[slot])
            log_odds[slot] = below - above
            terms.append(pt.log(high - low) - below - above)
            return numbers[slot]

        self._walk(constants, choose)
        return [log_odds[slot] for slot in self.spec.free_slots], terms

    def points(self, standardised: Arrays, constants: np.ndarray) -> np.ndarray:
        kernel = lower(_inverse_graph, self).kernel("point")
        return kernel({**standardised, "constants": constants})["point"]

    def relabellings(self) -> dict[tuple[int, ...], np.ndarray]:
        """For each order of the regimes, the matrix from a point to its relabelled twin."""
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


def _inverse_graph(coordinates: Coordinates) -> Graph:
    values = parameter_inputs(coordinates.spec)
    constants = coordinates.constants_input()
    return Graph(
        values | {"constants": constants}, {"point": coordinates.unconstrain(values, constants)}
    )
