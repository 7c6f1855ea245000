"""The bounds on one parameter given the others: those of the model, and those of a prior."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Symbols
from ..regressors import moves_variance
from ..specification import Slot, Specification
from ..switching import LEVEL_PARAMETER
from ..variances.base import Bounds, Variance

Numbers = Mapping[Slot, Any]


class Constraint(NamedTuple):
    """A bound that a prior puts on parameters jointly, with a value for each regime."""

    name: str
    # From the specification, slot, regime, `least`, `most` and that regime's value.
    bounds: Callable[[Specification, Slot, int, Numbers, Numbers, Any], Iterable[Bounds]]
    ties_regimes: bool = False  # whether it compares one regime with another


Constraints = Mapping[Constraint, Any]


def choosing_order(spec: Specification) -> list[Slot]:
    """The slots in an order in which the bounds of each need only those before it."""

    def rank(slot: Slot) -> tuple[int, bool, int]:
        equations = [spec.parts[k][0] for k in slot.regimes]
        places = [x.bounded.index(slot.name) for x in equations if slot.name in x.bounded]
        if slot.name == spec.intercept:  # the free ones keep clear of the fixed
            return 4, slot.fixed is None, 0
        if moves_variance(slot.parameter):
            return 3, slot.fixed is None, int(not slot.shared)
        tier = 2 if places else int(slot.parameter in equations[0].parameters)
        return tier, not slot.shared, max(places, default=0)

    return sorted(spec.slots, key=rank)


def narrow(
    spec: Specification,
    slot: Slot,
    low: Any,
    high: Any,
    least: Numbers,
    most: Numbers,
    constraints: Constraints | None = None,
) -> tuple[Any, Any]:
    """Narrows `low` and `high`, given the `least` and the `most` that each slot may still be."""
    bounds = [(low, high)]
    for k in slot.regimes:
        equation, law = spec.parts[k]
        ranges = in_regime(spec, least, k), in_regime(spec, most, k)
        if slot.parameter == LEVEL_PARAMETER:
            bounds.append(_level_bounds(equation, law, *ranges))
        else:
            bounds.append(equation.hard_bounds(slot.name, law, *ranges))
        if slot.name in equation.bounded and not spec.explosive:
            bounds.append(equation.bounds(slot.name, law, *ranges))
        for constraint, values in (constraints or {}).items():
            bounds += constraint.bounds(spec, slot, k, least, most, values[k])
    lows, highs = (
        [pt.as_tensor(x, dtype="float64") for x in ends if x is not None]
        for ends in zip(*bounds, strict=True)
    )
    return reduce(pt.maximum, lows), reduce(pt.minimum, highs)


def in_regime(spec: Specification, numbers: Numbers, regime: int) -> dict[str, Any]:
    return {x.name: numbers[x] for x in spec.slots if regime in x.regimes}


def _level_bounds(equation: Variance, law: Law, least: Symbols, most: Symbols) -> Bounds:
    """The levels to which omega's own bounds lead, so that the floor is the same."""
    low, high = (
        None if omega is None else equation.long_run(law, {**least, "omega": omega})
        for omega in equation.hard_bounds("omega", law, least, most)
    )
    return low, high


def intercept_for(spec: Specification, regime: int, variance: Any, values: Symbols) -> Any:
    """The intercept at which a regime settles at `variance`."""
    if spec.has_levels:
        return variance
    equation, law = spec.parts[regime]
    # An explosive regime has no long-run variance, but it has one between shocks.
    rate = values.get("beta", 0.0) if spec.explosive else equation.persistence(law, values)
    return equation.omega_for(variance, rate, values)


def within_bounds(
    spec: Specification, slot: Slot, numbers: Numbers, constraints: Constraints
) -> Any:
    low, high = narrow(spec, slot, -1e300, 1e300, numbers, numbers, constraints)
    return (numbers[slot] >= low) & (numbers[slot] <= high)
