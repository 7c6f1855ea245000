"""Priors with a distribution of its own for each parameter: "ardia", "msgarch" and "weak"."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import InputError, inside
from ..innovations import LAWS
from ..parameters import TRANSITION, Parameter
from ..space.bounds import Numbers
from ..specification import Slot, Specification
from .base import JointPrior, Limits
from .marginal import DIFFUSE, FLAT, LIMITS, Marginal
from .transition import dirichlet_weights

# Each parameter's distribution, and the Dirichlet weight on staying. That on each move is 1.
NAMED: dict[str, tuple[Callable[[Slot], Marginal], float]] = {
    "ardia": (lambda _: DIFFUSE, 2.0),
    "msgarch": (lambda _: Marginal(FLAT), 1.0),
    "weak": (lambda slot: Marginal(*slot.parameter.weak), 10.0),
}


@dataclass(frozen=True)
class IndependentPrior(JointPrior):
    marginals: tuple[Marginal, ...]  # of the free slots
    independent = True

    @classmethod
    def from_stored(cls, spec: Specification, stored: dict[str, Any]) -> JointPrior:
        named, stay = NAMED[stored["base"]]
        return cls(**cls.changed(spec, stored, named, stay, 1.0))

    @classmethod
    def changed(
        cls,
        spec: Specification,
        stored: dict[str, Any],
        named: Callable[[Slot], Marginal],
        stay: float,
        move: float,
    ) -> dict[str, Any]:
        """The fields of a named prior after the user's changes to single parameters."""
        free = [
            *dict.fromkeys(x.name for x in spec.free_slots),
            *[TRANSITION] * spec.free_transition,
        ]
        for name in stored:
            if name not in (*free, "base", "variance_ceiling", *cls.settings):
                raise InputError(
                    f"The priors change {name}, which this model does not have, or has fixed. Its "
                    f"free parameters are {', '.join(free)}: remove the change, or choose a model "
                    f"with {name}."
                )
        marginals = {}
        for slot in spec.free_slots:
            with inside(f"In the prior of {slot.name}"):
                changes = _by_regime(stored.get(slot.name), 1 if slot.shared else spec.regimes)
                change = changes[0 if slot.shared else slot.regimes[0]]
                # An event may have been seen once or never, so its factor is never left diffuse.
                usual = Marginal(*slot.parameter.weak) if slot.parameter.event else named(slot)
                marginals[slot] = _change(slot.parameter, usual, change)
        has_ceiling = stored.get("variance_ceiling", True) and spec.regimes > 1
        diffuse = [x for x, marginal in marginals.items() if marginal in (DIFFUSE, Marginal(FLAT))]
        capped = [k for x in diffuse if has_ceiling and x.name == spec.intercept for k in x.regimes]
        return {
            "spec": spec,
            "concentration": dirichlet_weights(spec, stay, move, stored.get(TRANSITION, {})),
            "capped": tuple(capped),
            "marginals": tuple(marginals.values()),
        }

    def __post_init__(self) -> None:
        """Checks for room under the persistence limit, where the laws' shapes play no part."""
        spec = self.spec
        least = {slot: x.limits(slot.parameter.limits, 1)[0] for slot, x in self.items()}
        for k, (equation, _) in enumerate(spec.parts):
            if equation.affine and not spec.explosive:
                values = {x.name: least.get(x, x.fixed) for x in spec.slots if k in x.regimes}
                persistence = equation.persistence(LAWS["normal"], values)
                if persistence >= self.max_persistence:
                    raise InputError(
                        f"The lower limits and fixed values give regime {k} a persistence of at "
                        f"least {persistence:g}, and {self._persistence_rule()}."
                    )

    def _persistence_rule(self) -> str:
        return "a stationary regime needs less than 1. Lower them, or set explosive=True"

    def items(self) -> list[tuple[Slot, Marginal]]:
        return list(zip(self.spec.free_slots, self.marginals, strict=True))

    def log_density(self, numbers: Numbers, scale: Any) -> list[Any]:
        return [
            marginal.log_density(numbers[x], scale**x.parameter.power if x.parameter.power else 1.0)
            for x, marginal in self.items()
        ]

    def propose(
        self, rng: np.random.Generator, count: int, limits: Limits, scale: float
    ) -> Numbers:
        return {
            x: law.draw(rng, count, limits[x], x.parameter.unit(scale)) for x, law in self.items()
        }

    def limits(self, scale: float) -> Limits:
        limits = {}
        for slot, marginal in self.items():
            unit = slot.parameter.unit(scale)
            low, high = limits[slot] = marginal.limits(slot.parameter.limits, unit)
            if not low < high:
                span = " and ".join(f"{limit * unit:g}" for limit in slot.parameter.limits)
                raise InputError(
                    f"The prior {marginal} leaves {slot.name} no values. Its limits are "
                    f"{span} unless you set lower and upper, in the units of the returns."
                )
        return limits

    def belief(self, slot: Slot) -> Marginal:
        return self.marginals[self.spec.free_slots.index(slot)]

    def describe(self, slot: Slot) -> tuple[str, str]:
        marginal = self.belief(slot)
        return marginal.describe(slot.parameter.power), marginal.describe_limits(slot.parameter)

    def replacing(self, marginals: Mapping[Slot, Marginal]) -> Self:
        return replace(self, marginals=tuple(marginals.get(slot, x) for slot, x in self.items()))


def _by_regime(change: Any, count: int) -> list[dict[str, Any]]:
    def spread(value: Any) -> list[Any]:
        if isinstance(value, list) and len(value) != count:
            raise InputError(f"a list needs {count} entries here, but {value} has {len(value)}.")
        return value if isinstance(value, list) else [value] * count

    entries: list[Any] = [{} if entry is None else entry for entry in spread(change)]
    if not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{change!r} is no prior. Write hyperparameters, as in {{"sigma": 0.1}}.')
    picked = [{key: spread(x)[k] for key, x in entry.items()} for k, entry in enumerate(entries)]
    return [{key: x for key, x in entry.items() if x is not None} for entry in picked]


def _change(parameter: Parameter, named: Marginal, change: dict[str, Any]) -> Marginal:
    if not change:
        return named
    marginal = named.changed(change)
    marginal.check()
    low, high = parameter.domain
    for name in LIMITS:
        if name in change and not low <= change[name] <= high:
            raise InputError(f"{name} is {change[name]:g}, but must lie between {low} and {high}.")
    if not change.get("lower", low) < change.get("upper", high):
        raise InputError("lower must be below upper.")
    return marginal
