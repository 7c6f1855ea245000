"""Paths that are simulated a day at a time, so that a day's regressors can follow its return."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt

from ..engine.program import Graph, lower
from ..model.events import EVENT_SCALE, size_power
from ..model.filtering import FilterBank
from ..model.likelihood import resuming, state_inputs, value_inputs
from ..model.parameters import Arrays
from ..model.recursion import Recursion, Tensors, run_scan
from ..model.simulation import OUTPUTS, after_return, draw_noise, drawn_return
from ..model.specification import Specification
from .regressors import NUMBERS, Days, RegressorLaw, laws_ahead


def _day_graph(spec: Specification, kinds: tuple[type[RegressorLaw], ...]) -> Graph:
    """One day of many paths. They take the place of time, and nothing is carried between them."""
    values = value_inputs(spec)
    shapes = {name: x.type.shape for name, x in state_inputs(spec).items()}
    shapes |= {"chances": shapes["predicted"], "total": ()}
    noise = {"uniforms": (), "innovations": (spec.regimes,)}
    if spec.driver_count:
        values["drivers"] = pt.tensor(dtype="float64", shape=(spec.driver_count,))
    if kinds:
        shapes["regressors"] = noise["surprises"] = (len(kinds),)
        values["stated"] = pt.tensor(dtype="float64", shape=(len(kinds),))
        values["numbers"] = pt.tensor(dtype="float64", shape=(len(kinds), NUMBERS))
    sequences = {
        name: pt.tensor(dtype="float64", shape=(None, *x)) for name, x in (shapes | noise).items()
    }

    def step(recursion: Recursion, _: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
        drivers = recursion.values.get("drivers")
        outcome = drawn_return(recursion, today, today, drivers)
        day = Days.of(outcome["returns"], outcome | today, recursion.location(today))
        tomorrow = {"total": today["total"] + outcome["returns"]}
        if kinds:
            scale = outcome.get(EVENT_SCALE, 1.0)
            tomorrow["regressors"], drivers = _regressors(recursion, kinds, today, day, scale)
        tomorrow |= after_return(recursion, today, outcome, drivers)
        return {}, outcome | resuming(tomorrow) | {"z": day.z}

    emitted = (*OUTPUTS, "z", *(f"next_{name}" for name in shapes))
    return Graph(values | sequences, run_scan(spec, values, step, sequences, {}, emitted))


def _regressors(
    recursion: Recursion,
    kinds: tuple[type[RegressorLaw], ...],
    today: Tensors,
    day: Days,
    event_scale: Any,
) -> tuple[Any, Any]:
    """Today's regressors as on an ordinary day, and the drivers that hold them with any event."""
    spec, values = recursion.spec, recursion.values
    drivers = [values["drivers"][n] for n in range(spec.driver_count)]
    ordinary = []
    for n, (name, kind) in enumerate(zip(spec.regressors, kinds, strict=True)):
        growth = event_scale ** size_power(name)
        numbers = [values["numbers"][n, m] for m in range(NUMBERS)]
        drawn = kind.following(numbers, today["regressors"][n], day, today["surprises"][n])
        stated = values["stated"][n]
        ordinary.append(pt.switch(pt.isnan(stated), drawn, stated / growth))
        drivers[spec.regressor_drivers.start + n] = ordinary[-1] * growth
    return pt.stack(ordinary), pt.stack(drivers)


def paths_day_by_day(
    fitted: FilterBank,
    inputs: Mapping[str, Any],
    paths: int,
    days: int,
    seed: np.random.SeedSequence,
    outputs: tuple[str, ...] = OUTPUTS,
    noise_of: Callable[[int, Arrays], Arrays] | None = None,
) -> dict[str, np.ndarray]:
    """Paths as from `simulate_paths`, with regressors going on from the last known, in `inputs`.

    `noise_of` gives a day's noise from that morning's state, in place of drawing it.
    """
    spec = fitted.spec
    stated = np.full((days, len(spec.regressors)), np.nan)
    if fitted.future is not None:
        stated[:-1] = fitted.future[: days - 1]
    laws = laws_ahead(fitted, bool(np.isnan(stated[:-1]).any()))
    program = lower(_day_graph, spec, cast(Hashable, laws.kinds))
    following = [name for name in program.names.outputs if name.startswith("next_")]
    kept = ["next_total" if name == "total" else name for name in outputs]
    step = program.kernel(*dict.fromkeys([*kept, *following]))

    count = spec.draw_count(inputs)
    first = {**inputs, "next_chances": inputs["next_predicted"], "next_total": np.zeros(count)}
    if spec.regressors:
        first["next_regressors"] = np.tile(inputs["drivers"][0, spec.regressor_drivers], (count, 1))
    state = {x.removeprefix("next_"): first[x][:, None].repeat(paths, 1) for x in following}
    results = np.empty((len(outputs), days, count, paths))
    rng = np.random.Generator(np.random.SFC64(seed))
    for day, stream in enumerate(seed.spawn(days)):
        noise = noise_of(day, state) if noise_of else draw_noise(spec, inputs, paths, stream)
        today = {**inputs, **state, **noise, "stated": stated[day], "numbers": laws.numbers}
        if spec.driver_count:
            today["drivers"] = inputs["drivers"][day]
        if spec.regressors:
            today["surprises"] = state["regressors"]  # a stand-in, as z does not depend on them
            z = noise["innovations"][..., 0]
            if spec.regimes > 1:
                z = program.kernel("z")(today)["z"]
            today["surprises"] = laws.surprises(z, rng)
        simulated = step(today)
        for n, name in enumerate(kept):
            results[n, day] = simulated[name]
        state = {name.removeprefix("next_"): simulated[name] for name in following}
    return dict(zip(outputs, np.moveaxis(results, 1, -1), strict=True))
