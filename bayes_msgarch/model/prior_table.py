"""A model's prior, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .marginal import LIMITS, Marginal
from .specification import Slot, Specification


class Description(NamedTuple):
    rows: list[tuple[str, str, str]]  # label, distribution, limits
    sentences: list[str]


def describe_rows(
    spec: Specification,
    marginals: Mapping[Slot, Marginal],
    concentration: Sequence[Sequence[float]],
) -> list[tuple[str, str, str]]:
    rows = []
    for slot in spec.slots:
        if slot.fixed is not None:
            rows.append((slot.label, f"fixed at {slot.fixed:g}", ""))
            continue
        unit = {-1: " / s", 0: "", 1: " s", 2: " s²"}[slot.parameter.power or 0]
        given = dict(marginals[slot].hyperparameters)
        ends = [
            f"{given[side]:g}" if side in given else f"{end:g}" + unit * bool(end)
            for side, end in zip(LIMITS, slot.parameter.limits, strict=True)
        ]
        rows.append((slot.label, marginals[slot].describe(unit), " to ".join(ends)))
    for k, weights in enumerate(concentration):
        listed = ", ".join(f"{weight:g}" for weight in weights)
        rows.append((f"transition[{k}]", f"Dirichlet({listed})", "0 to 1"))
    return rows
