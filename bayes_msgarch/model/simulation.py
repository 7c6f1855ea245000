"""Simulated paths of returns, by the model's own recursion, and the random numbers they need."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..engine.program import Graph, lower
from ..errors import InputError
from .events import EVENT_SCALE
from .likelihood import (
    SAMPLE_MEAN,
    driver_inputs,
    driver_sequences,
    properties_graph,
    resuming,
    sample_mean_input,
    state_inputs,
    value_inputs,
)
from .parameters import TRANSITION, Arrays
from .recursion import Recursion, Tensors, run_scan
from .specification import Specification
from .switching import propagate
from .variances import SAMPLE_VARIANCE

OUTPUTS = ("returns", "regime", "variance", "location")
TOTALS = ("total", "regime")  # all that VaR and ES need: a path's returns so far, summed


class _QuickGenerator(np.random.Generator):
    """A generator with quicker Student draws, for arrays whose first axis runs over the regimes."""

    def standard_t(self, df: Any, size: Any = None) -> Any:
        """Student draws by Bailey's (1994) transform, which rejects none and so runs on vectors.

        The regimes share its two uniforms, since a day uses the innovation of one alone.
        """
        # Single precision doubles the pace. The radius needs the digits of a double only while it
        # is uniform, so that the far tail is reached.
        radii = np.log((1 - self.random(size[1:])).astype(np.float32))
        angles = np.float32(np.pi) * self.random(size[1:], dtype=np.float32)
        degrees = np.asarray(df, np.float32)
        variates = radii * (-2 / degrees)
        np.expm1(variates, out=variates)
        variates *= degrees
        np.sqrt(variates, out=variates)
        variates *= np.cos(angles, out=angles)
        return variates


def independent_streams(rng: np.random.Generator, count: int) -> list[np.random.SeedSequence]:
    """Seeds for pieces of work, so that the result does not depend on which thread does which."""
    return np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)


def draw_noise(
    spec: Specification, draws: Mapping[str, Any], days: int, seed: np.random.SeedSequence
) -> dict[str, np.ndarray]:
    """Each day's uniform and innovations. A day uses one regime's, so those may be dependent."""
    rng = _QuickGenerator(np.random.SFC64(seed))
    count = spec.draw_count(draws)
    shapes = spec.shapes_of_laws(draws)
    innovations = np.empty((count, days, spec.regimes))
    laws = [law for _, law in spec.parts]
    for law in dict.fromkeys(laws):
        regimes = [k for k, other in enumerate(laws) if other == law]
        shape = {x.name: shapes[x.name].T[regimes, :, None] for x in law.parameters}
        if all((x == x[0]).all() for x in shape.values()):
            shape = {name: x[:1] for name, x in shape.items()}
        distinct = max(map(len, shape.values()), default=1)
        drawn = law.draw(rng, shape, (distinct, count, days))
        for position, regime in enumerate(regimes):
            innovations[..., regime] = drawn[position % distinct]
    uniforms = rng.random((count, days)) if spec.regimes > 1 else np.zeros((count, days))
    return {"uniforms": uniforms, "innovations": innovations}


def noise_inputs(spec: Specification) -> Tensors:
    inputs = {
        "uniforms": pt.dvector(),
        "innovations": pt.tensor(dtype="float64", shape=(None, spec.regimes)),
    }
    return inputs | driver_sequences(spec)


def drawn_return(recursion: Recursion, state: Tensors, noise: Tensors, drivers: Any) -> Tensors:
    """A day's `OUTPUTS`. The state's `chances` are those of today's regime, given yesterday's."""
    regimes = np.arange(recursion.spec.regimes, dtype=float)
    cumulative = propagate(state["chances"], np.triu(np.ones((len(regimes), len(regimes)))))
    regime = pt.minimum((cumulative <= noise["uniforms"]).sum(), regimes[-1])
    if len(regimes) == 1:
        regime = pt.constant(0.0, dtype="float64")
    one_hot = pt.eq(regimes, regime).astype("float64")
    by_regime = {
        "variance": state["variance"],
        "location": recursion.location(state),
        "z": noise["innovations"],
    }
    outcome = {name: (one_hot * values).sum() for name, values in by_regime.items()}
    if (scale := recursion.event_scale(drivers)) is not None:
        outcome |= {"variance": outcome["variance"] * scale**2, EVENT_SCALE: scale}
    simulated = outcome["location"] + pt.sqrt(outcome["variance"]) * outcome["z"]
    return outcome | {"returns": simulated, "regime": regime}


def after_return(recursion: Recursion, state: Tensors, outcome: Tensors, drivers: Any) -> Tensors:
    """The next morning's state, after the `outcome` of `drawn_return`."""
    next_state, day = recursion.advance(state, outcome["returns"], drivers)
    one_hot = pt.eq(np.arange(recursion.spec.regimes), outcome["regime"]).astype("float64")
    return next_state | {"chances": propagate(one_hot, day[TRANSITION])}


def simulated_day(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
    outcome = drawn_return(recursion, state, today, today.get("drivers"))
    return after_return(recursion, state, outcome, today.get("drivers")), outcome


def _start_graph(spec: Specification, has_sample: bool) -> Graph:
    values = value_inputs(spec)
    first = driver_inputs(spec).get("first_drivers")
    mean = sample_mean_input(spec) if has_sample else {}
    inputs = values | mean
    if first is not None:
        inputs["first_drivers"] = first
    return Graph(inputs, resuming(Recursion(spec, values).start(first, mean.get(SAMPLE_MEAN))))


def starting_state(spec: Specification, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
    program = lower(_start_graph, spec, SAMPLE_MEAN in inputs)
    return program.kernel(*program.names.outputs)(inputs)


def _paths_graph(spec: Specification) -> Graph:
    """The graph of many paths end to end, made in one call. `restart` marks each first day."""
    values = value_inputs(spec)
    start = state_inputs(spec)
    sequences = noise_inputs(spec) | {"restart": pt.dvector()}
    values |= resuming(start)
    nothing = pt.constant(0.0, dtype="float64")

    def step(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
        fresh = {name: recursion.values[f"next_{name}"] for name in start}
        fresh["chances"] = fresh["predicted"]
        fresh["total"] = nothing
        state = {name: pt.switch(today["restart"], fresh[name], x) for name, x in state.items()}
        next_state, outcome = simulated_day(recursion, state, today)
        total = {"total": state["total"] + outcome["returns"]}
        return next_state | total, outcome | total

    initial = start | {"chances": start["predicted"], "total": nothing}
    outputs = run_scan(spec, values, step, sequences, initial, (*OUTPUTS, "total"))
    return Graph(values | sequences, outputs)


def simulate_paths(
    spec: Specification,
    inputs: Mapping[str, Any],
    paths: int,
    days: int,
    noise: Arrays,
    outputs: tuple[str, ...] = OUTPUTS,
) -> dict[str, np.ndarray]:
    """Simulates `outputs` over draw, path and day, from `noise` with all paths' days end to end.

    `inputs` holds the values, the `next_` state and any drivers.
    """
    sequences = {**noise, "restart": np.tile(1.0 * (np.arange(days) == 0), paths)}
    if spec.driver_count:
        sequences["drivers"] = np.tile(inputs["drivers"], (paths, 1))
    simulated = lower(_paths_graph, spec).kernel(*outputs)({**inputs, **sequences})
    return {name: x.reshape(-1, paths, days) for name, x in simulated.items()}


def simulate(
    spec: Specification, inputs: Mapping[str, Any], paths: int, days: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Simulates paths from the model's own start."""
    noise = draw_noise(spec, inputs, paths * days, *independent_streams(rng, 1))
    return simulate_paths(spec, {**inputs, **starting_state(spec, inputs)}, paths, days, noise)


def simulate_afresh(
    spec: Specification,
    draw: Arrays,
    drivers: Arrays,
    start_variance: Any,
    paths: int,
    days: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Paths over path and day from one draw, with `start_variance` in place of a sample's."""
    if start_variance is not None and spec.init == "unconditional":
        raise InputError(
            'init="unconditional" starts each regime at its long-run level. Leave start_variance '
            'out, or use init="sample".'
        )
    if start_variance is None:
        properties = lower(properties_graph, spec).kernel("long_run_variance", "persistence")(draw)
        settled = properties["long_run_variance"][properties["persistence"] < 1]
        settled = settled[np.isfinite(settled)]
        start_variance = settled.mean() if len(settled) else 1.0
    if not isinstance(start_variance, numbers.Real) or not 0 < float(start_variance) < np.inf:
        raise InputError(f"start_variance must be a positive number, not {start_variance!r}.")
    inputs: dict[str, Any] = {**draw, **drivers, SAMPLE_VARIANCE: start_variance}
    return {name: x[0] for name, x in simulate(spec, inputs, paths, days, rng).items()}
