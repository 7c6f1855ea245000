"""Exact and independent draws from the prior: its proposals are drawn until they are admissible."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...engine.program import Graph, lower
from ...errors import InputError
from ..likelihood import parameter_inputs
from ..parameters import TRANSITION
from ..space.bounds import Constraint, within_bounds
from ..space.units import inverse, rescale, rescaled_slot, sample_scale
from ..specification import Slot, Specification
from .base import JointPrior

_BATCH = 20_000
_LEAST_ACCEPTANCE = 1e-4


def _blocks(prior: JointPrior) -> tuple[tuple[Slot, ...], ...]:
    """Groups of slots that are independent of each other, and so can be accepted apart."""
    spec = prior.spec
    unbounded = (*spec.mean_equation.parameters, *spec.event_factors)
    loose = tuple(x for x in spec.slots if x.parameter in unbounded)
    tied = [x for x in spec.slots if x not in loose]
    if not prior.independent or any(slot.shared for slot in tied):
        return (spec.slots,)
    return loose, *(tuple(x for x in tied if x.regimes == (k,)) for k in range(spec.regimes))


def _admissible_graph(
    spec: Specification, blocks: tuple[tuple[Slot, ...], ...], constraints: tuple[Constraint, ...]
) -> Graph:
    values = parameter_inputs(spec)
    values.pop(TRANSITION, None)
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    joint = {x: pt.tensor(dtype="float64", shape=(spec.regimes,)) for x in constraints}
    checks = [
        [
            within_bounds(spec, x, numbers, joint)
            for x in block
            if x.fixed is None or x.name != spec.intercept
        ]
        for block in blocks
    ]
    admissible = pt.stack([pt.stack([pt.constant(True), *x]).all() for x in checks])
    inputs = values | {constraint.name: x for constraint, x in joint.items()}
    return Graph(inputs, {"admissible": admissible})


def _admissible(
    prior: JointPrior, blocks: Any, draws: Any, returns: np.ndarray, across: bool
) -> np.ndarray:
    """Flags over block and draw, for the constraints within regimes or `across` them."""
    constraints = tuple(x for x in prior.coordinates.constraints if x.ties_regimes == across)
    constants = prior.constants(returns)
    kernel = lower(_admissible_graph, prior.spec, blocks, constraints).kernel("admissible")
    values = {x.name: np.array(constants[x.name]) for x in constraints}
    return kernel(draws | values)["admissible"].T > 0


def _reachable_limits(prior: JointPrior, returns: np.ndarray) -> dict[Slot, tuple[float, float]]:
    """The prior's limits, less values that can never be stationary and would only be refused."""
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
    """Draws of every parameter. The `returns` give the prior its scale and its ceiling."""
    spec = prior.spec
    draws = (_draw_tied if prior.ties_regimes else _draw_admissible)(
        prior, count, returns, rng, sizes
    )
    if TRANSITION in spec.dims:
        rows = [rng.dirichlet(weights, count) for weights in prior.concentration]
        matrices: Any = np.stack(rows, axis=1) if spec.free_transition else spec.fixed_transition
        draws[TRANSITION] = matrices * np.ones((count, *spec.shape(TRANSITION)))
    return rescale(spec, draws, sample_scale(returns), np, sizes)


def _draw_tied(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """Admissible draws that also meet the constraints between the regimes."""
    size = int(np.clip(4 * count, _BATCH // 20, 10 * _BATCH))
    batches = []
    accepted = 0
    for tried in itertools.count(size, size):
        draws = _draw_admissible(prior, size, returns, rng, sizes)
        (met,) = _admissible(prior, (prior.spec.slots,), draws, returns, across=True)
        batches.append({name: x[met] for name, x in draws.items()})
        accepted += int(met.sum())
        if accepted >= count:
            break
        if tried >= _BATCH and accepted < _LEAST_ACCEPTANCE * tried:
            names = " or ".join(x.name for x in prior.fixed_constraints() if x.ties_regimes)
            raise InputError(
                "The priors put almost no mass on regimes that are far enough apart, so they "
                f"cannot be drawn from. Let them run from calm to turbulent, or lower {names}."
            )
    return {name: np.concatenate([x[name] for x in batches])[:count] for name in batches[0]}


def _draw_admissible(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """Draws for standardised returns, without the transitions."""
    spec = prior.spec
    scale = sample_scale(returns)
    limits = _reachable_limits(prior, returns)
    size = max(count, _BATCH)
    blocks = _blocks(prior)
    kept = {slot: np.empty(0) for slot in spec.slots}
    for tried in itertools.count(size, size):
        numbers: dict[Slot, Any] = {
            x: np.full(size, x.fixed) for x in spec.slots if x.fixed is not None
        }
        fixed = list(numbers)
        numbers |= prior.propose(rng, size, limits, scale)
        numbers |= {
            slot: rescaled_slot(spec, slot, numbers, 1 / scale, np, inverse(sizes))
            for slot in fixed
        }
        admissible = _admissible(prior, blocks, spec.assemble(numbers, np), returns, across=False)
        for block, rows in zip(blocks, admissible, strict=True):
            for slot in limits.keys() & set(block):
                rows &= (numbers[slot] >= limits[slot][0]) & (numbers[slot] <= limits[slot][1])
            kept |= {slot: np.concatenate([kept[slot], numbers[slot][rows]]) for slot in block}
        fewest = min(map(len, kept.values()))
        if fewest >= count:
            break
        if fewest < _LEAST_ACCEPTANCE * tried:
            raise InputError(
                "The priors put almost no mass on stationary regimes, so they cannot be drawn "
                'from. Use priors="weak", or centre them where the persistence is below 1.'
            )
    return spec.assemble({slot: values[:count] for slot, values in kept.items()}, np)
