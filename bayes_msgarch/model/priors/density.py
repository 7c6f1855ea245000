"""The graphs of a prior's log density, in the samplers' coordinates and in the parameters."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph
from ..likelihood import parameter_inputs
from ..parameters import TRANSITION
from ..space.units import inverse, rescale
from .base import JointPrior


def prior_at(
    prior: JointPrior, point: TensorVariable, constants: TensorVariable
) -> tuple[dict[str, TensorVariable], TensorVariable, TensorVariable]:
    """The standardised parameters, the log prior with its Jacobian, and their admissibility."""
    spec, coordinates = prior.spec, prior.coordinates
    numbers, terms, admissible = coordinates.constrain(point, constants)
    logits = [point[n] for n in range(len(spec.free_slots))]
    terms = prior.at_coordinates(logits, numbers, terms, coordinates.unpack(constants)["scale"][0])
    values = spec.assemble(numbers, pt)
    if spec.free_transition:
        log_rows = coordinates.log_transitions(point)
        # The Dirichlet's exponents are one less, and the Jacobian gives the one back.
        terms.append((np.array(prior.concentration) * log_rows).sum())
        values[TRANSITION] = pt.exp(log_rows) * np.ones(spec.shape(TRANSITION))
    elif TRANSITION in spec.dims:
        values[TRANSITION] = pt.constant(spec.fixed_transition)
    values = {name: pt.specify_shape(x, spec.shape(name)) for name, x in values.items()}
    return values, pt.switch(admissible, pt.add(*terms), -np.inf), admissible


def prior_graph(prior: JointPrior) -> Graph:
    """The graph from a point to the parameters, in the units of the returns, and the log prior."""
    point, constants = prior.coordinates.point_input(), prior.coordinates.constants_input()
    values, log_prior, _ = prior_at(prior, point, constants)
    named = prior.coordinates.unpack(constants)
    outputs = rescale(prior.spec, values, named["scale"][0], pt, named["sizes"])
    return Graph({"point": point, "constants": constants}, outputs | {"log_prior": log_prior})


def density_graph(prior: JointPrior) -> Graph:
    """The log prior of the parameters themselves, up to a constant: no Jacobian is in it."""
    spec = prior.spec
    values = parameter_inputs(spec)
    scale = pt.dscalar()
    sizes = {f"size_{name}": pt.dscalar() for name in spec.regressors}
    standardised = rescale(spec, values, 1 / scale, pt, inverse(sizes.values()))
    terms = prior.log_density({slot: slot.pick(standardised) for slot in spec.slots}, scale)
    if spec.free_transition:
        weights = np.array(prior.concentration)
        terms.append(((weights - 1) * pt.log(values[TRANSITION][: len(weights)])).sum())
    return Graph(values | sizes | {"scale": scale}, {"log_prior": pt.add(0.0, *terms)})
