"""Exact and independent draws from the prior: the marginals are drawn until they are admissible."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..engine.program import Graph, lower
from ..errors import InputError
from .admissible import Lasting, within_bounds
from .coordinates import inverse, rescale, rescaled_slot
from .filtering import sample_scale
from .likelihood import parameter_inputs
from .parameters import TRANSITION
from .priors import JointPrior
from .specification import Slot, Specification

_BATCH = 20_000
_LEAST_ACCEPTANCE = 1e-4


def _groups(spec: Specification) -> list[list[Slot]]:
    """Slots that are independent of all others. Each regime is such a group, unless they share."""
    loose = [x for x in spec.slots if x.parameter in spec.mean_equation.parameters]
    tied = [x for x in spec.slots if x not in loose]
    if any(slot.shared for slot in tied):
        return [list(spec.slots)]
    return [loose, *([x for x in tied if x.regimes == (k,)] for k in range(spec.regimes))]


def _admissible_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    values.pop(TRANSITION, None)
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    ceilings = pt.tensor(dtype="float64", shape=(spec.regimes,))
    inputs = values | {"ceilings": ceilings}
    memory = None
    if spec.lasting:  # the gaps between the regimes come afterwards, as they tie the groups
        inputs["max_persistence"] = pt.dscalar()
        memory = Lasting(inputs["max_persistence"], None)
    checks = [
        [
            pt.constant(True),
            *(
                within_bounds(spec, x, numbers, ceilings, memory)
                for x in group
                if x.fixed is None or x.name != spec.intercept
            ),
        ]
        for group in _groups(spec)
    ]
    admissible = pt.stack([pt.stack(of_group).all() for of_group in checks])
    return Graph(inputs, {"admissible": admissible})


def _apart_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    values.pop(TRANSITION, None)
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    limits = {name: pt.dscalar() for name in Lasting._fields}
    checks = [
        within_bounds(spec, slot, numbers, lasting=Lasting(**limits))
        for slot in spec.free_slots
        if slot.name == spec.intercept
    ]
    return Graph(values | limits, {"apart": pt.stack([pt.constant(True), *checks]).all()})


def _reachable_limits(prior: JointPrior, returns: np.ndarray) -> dict[Slot, tuple[float, float]]:
    """Without the values that can never be stationary, which would only be drawn and refused."""
    spec = prior.spec
    limits = prior.limits(sample_scale(returns))
    ceilings = prior.ceilings(returns)
    for slot, (low, high) in limits.items():
        if slot.name == spec.intercept and slot.parameter.power and ceilings[slot.regimes[0]]:
            limits[slot] = low, min(high, ceilings[slot.regimes[0]] ** (slot.parameter.power / 2))
    for k, (equation, law) in enumerate(spec.parts if not spec.explosive else []):
        bounded = [x for x in spec.slots if k in x.regimes and x.name in equation.bounded]
        if any((x.fixed or limits.get(x, (0, 0))[0]) < 0 for x in bounded):  # that leaves more room
            continue
        weights = equation.persistence_weights(law, spec.of_regime(parameter_inputs(spec), k))
        known = {
            x: weights[x.name]
            for x in bounded
            if x in limits and isinstance(weights.get(x.name), float)
        }
        room = prior.max_persistence - sum(
            weight * limits[slot][0] for slot, weight in known.items()
        )
        for slot, weight in known.items():
            low, high = limits[slot]
            limits[slot] = low, min(high, low + room / weight)
    return limits


def draw_prior(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """The `returns` give the prior its scale and its ceiling. `sizes` are the regressors'."""
    spec = prior.spec
    draws = (_draw_apart if spec.lasting else _draw_admissible)(prior, count, returns, rng, sizes)
    if TRANSITION in spec.dims:
        rows = [rng.dirichlet(weights, count) for weights in prior.concentration]
        matrices: Any = np.stack(rows, axis=1) if spec.free_transition else spec.fixed_transition
        draws[TRANSITION] = matrices * np.ones((count, *spec.shape(TRANSITION)))
    return rescale(spec, draws, sample_scale(returns), np, sizes)


def _draw_apart(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """Those of the admissible draws whose regimes are far enough apart."""
    assert prior.lasting is not None
    kernel = lower(_apart_graph, prior.spec).kernel("apart")
    size = int(np.clip(4 * count, _BATCH // 20, 10 * _BATCH))
    batches = []
    accepted = 0
    for tried in itertools.count(size, size):
        draws = _draw_admissible(prior, size, returns, rng, sizes)
        apart = kernel(draws | prior.lasting._asdict())["apart"] > 0
        batches.append({name: x[apart] for name, x in draws.items()})
        accepted += int(apart.sum())
        if accepted >= count:
            break
        if tried >= _BATCH and accepted < _LEAST_ACCEPTANCE * tried:
            raise InputError(
                "The priors put almost no mass on regimes whose levels are apart, so they cannot "
                "be drawn from. Let them run from calm to turbulent, or lower min_level_ratio."
            )
    return {name: np.concatenate([x[name] for x in batches])[:count] for name in batches[0]}


def _draw_admissible(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """For standardised returns, and without the transitions."""
    spec = prior.spec
    scale = sample_scale(returns)
    limits = _reachable_limits(prior, returns)
    bounds: dict[str, Any] = {
        "ceilings": prior.ceilings(returns),
        "max_persistence": prior.max_persistence,
    }
    size = max(count, _BATCH)
    kernel = lower(_admissible_graph, spec).kernel("admissible")
    groups = _groups(spec)
    kept = {slot: np.empty(0) for slot in spec.slots}
    for tried in itertools.count(size, size):
        numbers: dict[Slot, Any] = {
            x: np.full(size, x.fixed) for x in spec.slots if x.fixed is not None
        }
        fixed = list(numbers)
        for slot, marginal in prior.items():
            numbers[slot] = marginal.draw(rng, size, limits[slot], slot.parameter.unit(scale))
        numbers |= {
            slot: rescaled_slot(spec, slot, numbers, 1 / scale, np, inverse(sizes))
            for slot in fixed
        }
        inputs: dict[str, Any] = spec.assemble(numbers, np) | bounds
        admissible = kernel(inputs)["admissible"].T > 0
        for group, rows in zip(groups, admissible, strict=True):
            kept |= {slot: np.concatenate([kept[slot], numbers[slot][rows]]) for slot in group}
        fewest = min(map(len, kept.values()))
        if fewest >= count:
            break
        if fewest < _LEAST_ACCEPTANCE * tried:
            raise InputError(
                "The priors put almost no mass on stationary regimes, so they cannot be drawn "
                "from. "
                'Use priors="weak", or centre them where the persistence is below 1.'
            )
    return spec.assemble({slot: values[:count] for slot, values in kept.items()}, np)
