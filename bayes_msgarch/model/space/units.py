"""Converts parameters between the units of the data and standardised units.

Standardised returns are divided by the sample's standard deviation, their `scale`. A standardised
regressor is divided by its mean absolute value, its entry in `sizes`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..regressors import IN_PERSISTENCE, moves_variance
from ..specification import Slot, Specification


def sample_scale(returns: np.ndarray) -> float:
    """The sample's standard deviation: the unit of the named priors and of the variance floor."""
    return float(np.std(returns))


def inverse(sizes: Any) -> list[Any]:
    return [1 / size for size in sizes]


def rescaled_slot(
    spec: Specification,
    slot: Slot,
    numbers: Mapping[Slot, Any],
    scale: Any,
    lib: Any,
    sizes: Any = (),
) -> Any:
    """A slot's value for returns `scale` times as large, and regressors `sizes` times as large.

    `lib` is numpy or pytensor.tensor.
    """
    equation, _ = spec.parts[slot.regimes[0]]
    in_regime = {x.name: numbers[x] for x in spec.slots if slot.regimes[0] in x.regimes}
    if slot.name == "omega":
        return equation.rescaled_omega(in_regime, scale, lib.log(scale))
    if slot.parameter.regressor is not None:
        per_unit = numbers[slot] / sizes[spec.regressors.index(slot.parameter.regressor)]
        if slot.name.startswith(IN_PERSISTENCE):
            return per_unit
        if moves_variance(slot.parameter):
            return equation.rescaled_addend(per_unit, in_regime, scale)
        return per_unit * scale
    return numbers[slot] * scale**slot.parameter.power if slot.parameter.power else numbers[slot]


def rescale(
    spec: Specification, values: Mapping[str, Any], scale: Any, lib: Any = np, sizes: Any = ()
) -> dict[str, Any]:
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    scaled = {slot: rescaled_slot(spec, slot, numbers, scale, lib, sizes) for slot in spec.slots}
    return {name: values[name] for name in spec.dims} | spec.assemble(scaled, lib)
