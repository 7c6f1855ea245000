"""Converts between a model's parameters and its variable `coordinates`.

PyMC scores a draw from its free variables alone, so every fit needs a point for each of its draws.
A true point would mean other parameters under another prior or on other returns, and parameters on
a limit have none. So a fit's are written out, times a power of 2 that is exact and puts them so
near the origin that no sampler gets there.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph
from ..coordinates import Coordinates
from ..parameters import TRANSITION
from ..priors.base import JointPrior, prior_graph
from ..specification import Specification

COORDINATES = "coordinates"
COORDINATE = "coordinate"  # its dimension
_WRITTEN_OUT = 2.0**-200
_NEAR = 2.0**-100


def is_written_out(point: TensorVariable) -> TensorVariable:
    largest = pt.abs(point).max()
    return pt.and_(largest > 0, largest < _NEAR)  # a sampler may well start at the origin


def write_out(spec: Specification, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each draw, a point at which any model built from `spec` has its parameters."""
    numbers = [slot.pick(draws) for slot in spec.free_slots]
    numbers += [draws[TRANSITION][:, i, j] for i, j in Coordinates(spec).moves]
    # All zeros would be the origin. What stands in for one is far below every rounding error.
    table = np.stack(numbers, axis=1)
    table[~table.any(axis=1), 0] = _NEAR
    return table * _WRITTEN_OUT


def _read(spec: Specification, point: TensorVariable) -> dict[str, Any]:
    remaining = (point[n] / _WRITTEN_OUT for n in range(Coordinates(spec).size))
    numbers = {
        slot: next(remaining) if slot.fixed is None else pt.constant(np.float64(slot.fixed))
        for slot in spec.slots
    }
    values = spec.assemble(numbers, pt)
    if spec.free_transition:
        transitions = spec.transitions
        shares = {(i, j): next(remaining) / transitions.room(i) for i, j in transitions.moves}
        for i in transitions.rows:
            others = sum(x for (row, _), x in shares.items() if row == i)
            shares[i, transitions.reference(i)] = pt.maximum(1 - others, 0)
        values[TRANSITION] = transitions.matrix(shares)
    return values


def point_graph(prior: JointPrior) -> Graph:
    """The prior's graph, extended to read points that are written out. Their density is 0."""
    graph = prior_graph(prior)
    point = graph.inputs["point"]
    written = is_written_out(point)
    read = _read(prior.spec, point) | {"log_prior": -np.inf}
    outputs = {
        name: pt.switch(written, read[name], x) if name in read else x
        for name, x in graph.outputs.items()
    }
    return Graph(graph.inputs, outputs)
