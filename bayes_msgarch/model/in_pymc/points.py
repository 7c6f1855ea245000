"""Between a model's parameters and its variable `coordinates`.

PyMC scores a draw from its free variables alone, so every fit needs a point for each of its draws.
Parameters on or beyond the prior's limits, as `fix` may be given, have none. They are written out
instead, times a power of 2 that is exact and puts them where no sampler goes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ...errors import InputError
from ..coordinates import Coordinates, prior_graph, rescale
from ..filtering import Filter, sample_scale
from ..parameters import TRANSITION
from ..priors import JointPrior
from ..specification import Specification

COORDINATES = "coordinates"
COORDINATE = "coordinate"  # its dimension
_WRITTEN_OUT = 2.0**100
_FAR = 2.0**30


def _moves(spec: Specification) -> list[tuple[int, int]]:
    rows = 0 if not spec.free_transition else 1 if spec.equal_rows else spec.regimes
    return [(i, j) for i, j in np.ndindex(rows, spec.regimes) if i != j]


def is_written_out(point: TensorVariable) -> TensorVariable:
    return pt.abs(point).max() > _FAR


def _write_out(spec: Specification, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    numbers = [slot.pick(draws) for slot in spec.free_slots]
    numbers += [draws[TRANSITION][:, i, j] for i, j in _moves(spec)]
    # Zero would stay near. What stands in for it is far below every rounding error.
    table = np.stack(numbers, axis=1)
    table[~table.any(axis=1), 0] = 2 * _FAR / _WRITTEN_OUT
    return table * _WRITTEN_OUT


def _read(spec: Specification, point: TensorVariable) -> dict[str, Any]:
    remaining = (point[n] / _WRITTEN_OUT for n in range(Coordinates(spec).size))
    numbers = {
        slot: next(remaining) if slot.fixed is None else pt.constant(np.float64(slot.fixed))
        for slot in spec.slots
    }
    values = spec.assemble(numbers, pt)
    if spec.free_transition:
        moves = {move: next(remaining) for move in _moves(spec)}
        rows = []
        for i in [0] * spec.regimes if spec.equal_rows else range(spec.regimes):
            stay = pt.maximum(1 - sum(x for move, x in moves.items() if move[0] == i), 0)
            rows.append(pt.stack([moves.get((i, j), stay) for j in range(spec.regimes)]))
        values[TRANSITION] = pt.stack(rows)
    return values


def point_graph(prior: JointPrior) -> Graph:
    """`prior_graph`, which also reads points that are written out. Their prior density is 0."""
    graph = prior_graph(prior)
    point = graph.inputs["point"]
    far = is_written_out(point)
    read = _read(prior.spec, point) | {"log_prior": -np.inf}
    outputs = {
        name: pt.switch(far, read[name], x) if name in read else x
        for name, x in graph.outputs.items()
    }
    return Graph(graph.inputs, outputs)


def points_of(prior: JointPrior, fitted: Filter) -> np.ndarray:
    """For each draw, a point at which the model built on the same returns has its parameters."""
    spec = prior.spec
    coordinates = Coordinates(spec)
    written = _write_out(spec, fitted.draws)
    try:
        constants = coordinates.constants(prior, fitted.returns)
    except InputError:  # the prior has no room on these returns, which `fix` does not mind
        return written
    standardised = rescale(spec, fitted.draws, 1 / sample_scale(fitted.returns))
    points = coordinates.points(standardised, constants)
    kernel = lower(prior_graph, prior).kernel(*spec.dims)
    exact = np.isfinite(points).all(axis=1)
    for name, values in kernel({"point": points, "constants": constants}).items():
        same = np.isclose(values, fitted.draws[name], rtol=1e-9, atol=0, equal_nan=True)
        exact &= same.reshape(fitted.count, -1).all(axis=1)
    if spec.regimes > 1:  # the built model would sort them, and `fix` keeps the order given
        exact &= (np.diff(fitted.summary["total_log_variance"]) >= 0).all(axis=1)
    return np.where(exact[:, None], points, written)
