"""The bounds that one parameter's regimes put on it, given the other parameters."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import pytensor.tensor as pt

from .specification import Slot, Specification


def choosing_order(spec: Specification) -> list[Slot]:
    """Each slot's bounds need only those before it. What regimes share comes before what they
    do not."""

    def rank(slot: Slot) -> tuple[int, bool, int]:
        equations = [spec.parts[k][0] for k in slot.regimes]
        places = [x.bounded.index(slot.name) for x in equations if slot.name in x.bounded]
        tier = (
            3
            if slot.name == "omega"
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
) -> tuple[Any, Any]:
    """`low` and `high`, narrowed. `least` and `most` are the same for slots that are already
    chosen. `ceilings` are those of `JointPrior.ceilings`."""
    found = [(low, high)]
    for k in slot.regimes:
        equation, law = spec.parts[k]
        own = [{x.name: ends[x] for x in spec.slots if k in x.regimes} for ends in (least, most)]
        found.append(equation.hard_bounds(slot.name, law, *own))
        if slot.name in equation.bounded and not spec.explosive:
            found.append(equation.bounds(slot.name, law, *own))
        if slot.name == "omega" and spec.regimes > 1 and ceilings is not None:
            # An explosive regime has no long-run variance, but it has one between shocks.
            rate = own[0].get("beta", 0.0) if spec.explosive else equation.persistence(law, own[0])
            capped = equation.omega_for(pt.maximum(ceilings[k], 1), rate, own[0])
            found.append((None, pt.switch(ceilings[k] > 0, capped, high)))
    lows, highs = (
        [pt.as_tensor(x, dtype="float64") for x in ends if x is not None]
        for ends in zip(*found, strict=True)
    )
    return reduce(pt.maximum, lows), reduce(pt.minimum, highs)


def within_bounds(
    spec: Specification, slot: Slot, numbers: Mapping[Slot, Any], ceilings: Any = None
) -> Any:
    low, high = narrow(spec, slot, -1e300, 1e300, numbers, numbers, ceilings)
    return (numbers[slot] >= low) & (numbers[slot] <= high)
