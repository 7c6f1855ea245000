"""What every kind of prior provides: a density, draws, constraints and a stored form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from ...errors import InputError
from ..parameters import Arrays
from ..space.bounds import Constraint, Numbers, in_regime, intercept_for
from ..space.coordinates import Coordinates
from ..space.units import sample_scale
from ..specification import Slot, Specification
from ..variances.base import Bounds
from .marginal import Marginal

Limits = dict[Slot, tuple[float, float]]
_LOWEST_CEILING = 2.0  # in sample variances, for returns that are all of much the same size
_CEILING_RISE = 1.25  # a smaller one moves a 1% VaR by little more than its Monte Carlo error


def _under_ceiling(
    spec: Specification, slot: Slot, regime: int, least: Numbers, most: Numbers, ceiling: Any
) -> Iterator[Bounds]:
    if slot.name == spec.intercept:
        capped = intercept_for(spec, regime, pt.maximum(ceiling, 1), in_regime(spec, least, regime))
        yield None, pt.switch(ceiling > 0, capped, most[slot])


_CEILING = Constraint("variance_ceiling", _under_ceiling)


@dataclass(frozen=True)
class JointPrior(ABC):
    """The prior of one model, in standardised units and cut off where it is not admissible.

    A kind of prior defines the three abstract methods, and has a line in `named.PRIORS`. It must
    be hashable, since compiled code is kept by prior.
    """

    spec: Specification
    concentration: tuple[tuple[float, ...], ...]  # of the transitions' Dirichlet rows
    capped: tuple[int, ...]  # the regimes under the variance ceiling
    tells_regimes_apart: ClassVar[bool] = False  # so that they leave the posterior no minor modes
    settings: ClassVar[tuple[str, ...]] = ()  # the keywords of `Priors` that are this kind's own
    independent: ClassVar[bool] = False  # if so, each regime can be drawn alone, which is quicker

    @classmethod
    @abstractmethod
    def from_stored(cls, spec: Specification, stored: dict[str, Any]) -> JointPrior:
        """The prior that the plain data of `Priors.to_dict` stand for in this model."""

    @abstractmethod
    def log_density(self, numbers: Numbers, scale: Any) -> list[Any]:
        """Terms that add up to the log density of the free slots, up to a constant."""

    def at_coordinates(
        self, logits: list[Any], numbers: Numbers, jacobian: list[Any], scale: Any
    ) -> list[Any]:
        """The same for the slots' coordinates, given the terms of the log `jacobian`."""
        return [*jacobian, *self.log_density(numbers, scale)]

    @abstractmethod
    def propose(
        self, rng: np.random.Generator, count: int, limits: Limits, scale: float
    ) -> Numbers:
        """Draws of the free slots. The caller drops those outside `limits` or the constraints."""

    @classmethod  # noqa: B027
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        """Refuses values of this kind's `settings` that suit no model."""

    def limits(self, scale: float) -> Limits:
        """Each free slot's lower and upper limit, for returns divided by `scale`."""
        return {slot: slot.parameter.limits for slot in self.spec.free_slots}

    def fixed_constraints(self) -> dict[Constraint, float]:
        """The joint constraints whose values do not depend on the sample."""
        return {}

    @property
    def max_persistence(self) -> float:
        return 1.0

    def belief(self, slot: Slot) -> Hashable:
        """A key that two slots share only if they could trade places in the prior."""
        return self, slot

    def describe(self, slot: Slot) -> tuple[str, str]:
        """A free slot's distribution and limits, in words."""
        return "joint", Marginal(*slot.parameter.weak).describe_limits(slot.parameter)

    def remarks(self) -> list[str]:
        """Sentences on what ties the parameters together."""
        return [] if self.spec.explosive else ["Each regime is also held stationary."]

    def origin(self) -> str:
        """For a prior that was learned from data, those data in words."""
        return ""

    @property
    def last_date(self) -> str | None:
        """For a prior that was learned from dated series, the last of their dates."""
        return None

    def stored(self) -> dict[str, Any] | None:
        """The numbers that a file has to keep, if the prior's name could change its meaning."""
        return None

    def conflicts(self, standardised: Arrays) -> list[Slot]:
        """The slots whose posterior draws lie where the prior says that series hardly ever do."""
        return []

    def for_step(self, days: float) -> Self:
        """The prior restated for data with one return every so many trading `days`."""
        return self

    def replacing(self, marginals: Mapping[Slot, Marginal]) -> Self:
        """The prior with other distributions for these slots."""
        if marginals:
            raise InputError(
                "This prior ties its parameters together, so none can be replaced alone. Use "
                'priors="weak".'
            )
        return self

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.spec, (*[_CEILING] * bool(self.capped), *self.fixed_constraints()))

    def constants(self, returns: np.ndarray, sizes: Any = ()) -> dict[str, list[Any]]:
        """All that the prior's graphs need of the sample, as `Coordinates.pack` takes it."""
        scale = sample_scale(returns)
        limits = self.limits(scale).values()
        return {
            "lower": [low for low, _ in limits],
            "upper": [high for _, high in limits],
            _CEILING.name: list(self.ceilings(returns)),
            **{
                x.name: [value] * self.spec.regimes for x, value in self.fixed_constraints().items()
            },
            "sizes": list(sizes),
            "scale": [scale],
        }

    @property
    def ties_regimes(self) -> bool:
        return any(constraint.ties_regimes for constraint in self.fixed_constraints())

    @property
    def exchangeable(self) -> bool:
        """Whether model and prior stay the same when the regimes swap labels."""
        return not self.ties_regimes and _alike(self.spec, self.belief, self.concentration)

    def ceilings(self, returns: np.ndarray) -> np.ndarray:
        """The most that each regime's long-run variance may be, in sample variances; 0 for none.

        The data say nothing of a regime that they never visit, so a diffuse prior would give it
        any variance at all. One that they do visit leaves a return well above its volatility.
        """
        # Rounded, so that the unit of the returns changes no draw.
        largest = float(np.float32(np.abs(returns).max() / sample_scale(returns)))
        ceiling = max(largest**2 / 2, _LOWEST_CEILING)
        return np.where(np.isin(range(self.spec.regimes), self.capped), ceiling, 0.0)

    def reach(self, returns: np.ndarray) -> float:
        """The largest new return that draws made under this sample's ceiling can answer to.

        Beyond it they lack a part of the posterior, which no weights can supply.
        """
        if not self.capped:
            return math.inf
        return math.sqrt(2 * _CEILING_RISE * self.ceilings(returns).max()) * sample_scale(returns)

    def without_ceiling(self) -> Self:
        return replace(self, capped=())


def may_swap(spec: Specification) -> bool:
    """Whether the likelihood stays the same when regimes swap, whatever the prior."""
    return spec.regimes > 1 and _alike(spec, lambda _: None, np.ones((spec.regimes,) * 2))


def _alike(spec: Specification, belief: Callable[[Slot], Hashable], concentration: Any) -> bool:
    if not spec.alike or spec.given_transitions:
        return False
    groups: list[Any] = [
        [belief(x) if x.fixed is None else x.fixed for x in spec.slots if x.name == name]
        for name in spec.dims
    ]
    matrix = np.array(concentration) if spec.fixed_transition is None else spec.fixed_transition
    if spec.regimes == 1 or spec.equal_rows:
        groups.append(matrix.ravel())
    else:
        groups += [np.diag(matrix), matrix[~np.eye(spec.regimes, dtype=bool)]]
    return all(len(set(group)) <= 1 for group in groups)
