"""Draws from the prior, and returns from given parameters."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph, lower
from ..errors import InputError
from .coordinates import rescale
from .likelihood import Recursion, State, parameter_inputs, properties_graph, run_scan
from .parameters import TRANSITION, Arrays
from .priors import Prior
from .specification import Specification
from .switching import propagate

_LEAST_ACCEPTANCE = 1e-4


def noise_inputs(spec: Specification) -> dict[str, TensorVariable]:
    innovations = pt.tensor(dtype="float64", shape=(None, spec.regimes))
    return {"uniforms": pt.dvector(), "innovations": innovations}


def draw_noise(
    spec: Specification, draws: Arrays, days: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    count = len(draws["omega"])
    shape = {x.name: draws[x.name][:, None] for x in spec.law.parameters}
    return {
        "uniforms": rng.random((count, days)),
        "innovations": spec.law.draw(rng, shape, (count, days, spec.regimes)),
    }


def simulated_day(
    recursion: Recursion,
    uniform: TensorVariable,
    z: TensorVariable,
    chances: TensorVariable,
    *morning: TensorVariable,
) -> tuple[TensorVariable, State, TensorVariable, TensorVariable]:
    """Draws the regime by its `chances`. Gives tomorrow's chances and state, the return and the
    regime."""
    state, regimes = State(*morning), np.arange(recursion.spec.regimes, dtype=float)
    cumulative = propagate(chances, np.triu(np.ones((len(regimes), len(regimes)))))
    regime = pt.minimum((cumulative <= uniform).sum(), regimes[-1])
    chosen = pt.eq(regimes, regime).astype("float64")
    simulated = recursion.location + (chosen * pt.sqrt(state.variance) * z).sum()
    following, _ = recursion.advance(state, simulated)
    return propagate(chosen, recursion.transition), following, simulated, regime


def _simulation_graph(spec: Specification) -> Graph:
    values, noise, sample_variance = parameter_inputs(spec), noise_inputs(spec), pt.dscalar()

    def step(recursion: Recursion, *arguments: TensorVariable) -> Any:
        chances, state, simulated, regime = simulated_day(recursion, *arguments)
        return chances, *state, simulated, regime

    start = Recursion(spec, values).start(sample_variance)
    outputs = run_scan(spec, values, step, list(noise.values()), [start.predicted, *start], 2)
    inputs = values | noise | {"sample_variance": sample_variance}
    return Graph(inputs, {"returns": outputs[-2], "regime": outputs[-1]})


def simulate(
    spec: Specification, draws: Arrays, days: int, scale: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """`returns` and `regime`, over draw and day. `scale` stands for the sample's, at the start."""
    kernel = lower(_simulation_graph, spec).kernel("returns", "regime")
    return kernel({**draws, **draw_noise(spec, draws, days, rng), "sample_variance": scale**2})


def _reachable_limits(prior: Prior, scale: float) -> dict[str, np.ndarray]:
    """Without the values that can never be stationary, which would only be drawn and refused."""
    spec, limits = prior.spec, prior.limits(scale)
    weights = spec.variance_equation.persistence_weights(spec.law, parameter_inputs(spec))
    known = {name: weight for name, weight in weights.items() if isinstance(weight, float)}
    room = 1 - sum(weight * limits[name][0] for name, weight in known.items())
    for name, weight in known.items():
        limits[name][1] = np.minimum(limits[name][1], limits[name][0] + room / weight)
    return limits


def draw_prior(
    prior: Prior, count: int, scale: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Exact and independent: the marginals are drawn again until each regime is admissible."""
    spec, limits = prior.spec, _reachable_limits(prior, scale)
    kernel = lower(properties_graph, spec).kernel("persistence", "least_omega")
    size = max(count, 20_000)
    draws = {name: np.empty((size, *spec.shape(name))) for name in spec.dims}
    if spec.regimes > 1:
        rows = [rng.dirichlet(weights, size) for weights in prior.concentration]
        draws[TRANSITION][:] = np.stack(rows, axis=1)

    kept: list[dict[str, np.ndarray]] = [{} for _ in range(spec.regimes)]
    for tried in itertools.count(size, size):
        for parameter, marginals in prior.items():
            unit = scale**parameter.power
            columns = [
                marginal.draw(rng, size, tuple(pair), unit)
                for marginal, pair in zip(marginals, limits[parameter.name].T, strict=True)
            ]
            draws[parameter.name] = columns[0] if parameter.shared else np.stack(columns, axis=1)
        found = kernel(draws)
        admissible = (found["persistence"] < 1) & (draws["omega"] > found["least_omega"])
        # The regimes are independent, so each keeps its own admissible draws.
        for k, own in enumerate(kept):
            for x in spec.parameters:
                if not x.shared:
                    new = draws[x.name][admissible[:, k], k]
                    own[x.name] = np.concatenate([own.get(x.name, []), new])
        fewest = min(len(own["omega"]) for own in kept)
        if fewest < _LEAST_ACCEPTANCE * tried:
            break
        if fewest >= count:
            own_draws = {name: np.stack([own[name][:count] for own in kept], 1) for name in kept[0]}
            return rescale(spec, {name: x[:count] for name, x in draws.items()} | own_draws, scale)
    raise InputError(
        "The priors put almost no mass on stationary regimes, so they cannot be drawn from. "
        "Centre alpha, gamma and beta where alpha + gamma / 2 + beta is below 1."
    )
