"""The bounds that one parameter's regimes put on it, given the other parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import pytensor.tensor as pt

from .innovations import Law
from .parameters import Symbols
from .regressors import moves_variance
from .specification import Slot, Specification
from .switching import LEVEL
from .variances.base import Bounds, Variance


class Lasting(NamedTuple):
    """What the persistent prior asks of the parameters together. Numbers, or tensors."""

    max_persistence: Any  # of a regime, over one step of the data
    min_level_ratio: Any  # of a regime's long-run variance to the next calmer one's; None for any


def choosing_order(spec: Specification) -> list[Slot]:
    """Each slot's bounds need only those before it. What regimes share comes before what they
    do not."""

    def rank(slot: Slot) -> tuple[int, bool, int]:
        equations = [spec.parts[k][0] for k in slot.regimes]
        places = [x.bounded.index(slot.name) for x in equations if slot.name in x.bounded]
        if spec.lasting and slot.name == spec.intercept:  # the free ones keep clear of the fixed
            return 4, slot.fixed is None, 0
        if moves_variance(slot.parameter):
            return 3, slot.fixed is None, int(not slot.shared)
        tier = (
            4
            if slot.name == spec.intercept
            else 2
            if places
            else 1
            if slot.parameter in equations[0].parameters
            else 0
        )
        return tier, not slot.shared, max(places, default=0)

    return sorted(spec.slots, key=rank)


def narrow(
    spec: Specification,
    slot: Slot,
    low: Any,
    high: Any,
    least: Mapping[Slot, Any],
    most: Mapping[Slot, Any],
    ceilings: Any = None,
    lasting: Lasting | None = None,
) -> tuple[Any, Any]:
    """`low` and `high`, narrowed. `least` and `most` are the same for slots that are already
    chosen. `ceilings` are those of `JointPrior.ceilings`."""
    bounds = [(low, high)]
    for k in slot.regimes:
        equation, law = spec.parts[k]
        ranges = _of_regime(spec, least, k), _of_regime(spec, most, k)
        if slot.parameter == LEVEL:
            bounds.append(_level_bounds(equation, law, *ranges))
        else:
            bounds.append(equation.hard_bounds(slot.name, law, *ranges))
        if slot.name in equation.bounded and not spec.explosive:
            bounds.append(equation.bounds(slot.name, law, *ranges))
        if slot.name == spec.intercept and spec.regimes > 1 and ceilings is not None:
            capped = _intercept_for(spec, k, pt.maximum(ceilings[k], 1), ranges[0])
            bounds.append((None, pt.switch(ceilings[k] > 0, capped, high)))
        if lasting is not None:
            bounds.append(equation.memory_bounds(slot.name, law, *ranges, lasting.max_persistence))
            if moves_variance(slot.parameter) and not equation.exponential:
                bounds.append(
                    (None, lasting.max_persistence - _memory_beside(spec, slot, k, ranges[0]))
                )
            if slot.name == spec.intercept and lasting.min_level_ratio is not None:
                bounds += _gaps(spec, k, least, most, lasting.min_level_ratio)
    lows, highs = (
        [pt.as_tensor(x, dtype="float64") for x in ends if x is not None]
        for ends in zip(*bounds, strict=True)
    )
    return reduce(pt.maximum, lows), reduce(pt.minimum, highs)


def _of_regime(spec: Specification, numbers: Mapping[Slot, Any], regime: int) -> dict[str, Any]:
    return {x.name: numbers[x] for x in spec.slots if regime in x.regimes}


def _memory_beside(spec: Specification, slot: Slot, regime: int, least: Symbols) -> Any:
    """A range grows with the volatility, so it passes a shock on as a lag does. In standardised
    units, its coefficient is about the share that it passes on."""
    equation, law = spec.parts[regime]
    others = (x for x in spec.parameters_of(regime) if moves_variance(x) and x.name != slot.name)
    return equation.persistence(law, least) + sum(least[x.name] for x in others)


def _level_bounds(equation: Variance, law: Law, least: Symbols, most: Symbols) -> Bounds:
    """The levels to which omega's own bounds lead, so that the floor is the same."""
    low, high = (
        None if omega is None else equation.long_run(law, {**least, "omega": omega})
        for omega in equation.hard_bounds("omega", law, least, most)
    )
    return low, high


def _intercept_for(spec: Specification, regime: int, variance: Any, values: Symbols) -> Any:
    """The intercept at which a regime settles at `variance`."""
    if spec.has_levels:
        return variance
    equation, law = spec.parts[regime]
    # An explosive regime has no long-run variance, but it has one between shocks.
    rate = values.get("beta", 0.0) if spec.explosive else equation.persistence(law, values)
    return equation.omega_for(variance, rate, values)


def _gaps(
    spec: Specification,
    regime: int,
    least: Mapping[Slot, Any],
    most: Mapping[Slot, Any],
    ratio: Any,
) -> Iterator[Bounds]:
    """What keeps a regime's long-run variance `ratio` times above each calmer one's, in turn."""
    in_regime = _of_regime(spec, least, regime)
    for other in (x for x in spec.slots if x.name == spec.intercept and regime not in x.regimes):
        k = other.regimes[0]
        equation, law = spec.parts[k]
        calmer = k < regime
        if not calmer and other.fixed is None and equation.exponential and not spec.has_levels:
            continue  # its upper limit may overflow, and its own turn keeps the gap
        variance = spec.long_run(equation, law, _of_regime(spec, least if calmer else most, k))
        bound = _intercept_for(spec, regime, variance * ratio ** (regime - k), in_regime)
        yield (bound, None) if calmer else (None, bound)


def within_bounds(
    spec: Specification,
    slot: Slot,
    numbers: Mapping[Slot, Any],
    ceilings: Any = None,
    lasting: Lasting | None = None,
) -> Any:
    low, high = narrow(spec, slot, -1e300, 1e300, numbers, numbers, ceilings, lasting)
    return (numbers[slot] >= low) & (numbers[slot] <= high)
