"""A model's joint prior: what every kind provides, and the density and draws that follow."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...engine.program import Graph, lower
from ...errors import InputError
from ..constraints import (
    Constraint,
    Numbers,
    further_conditions,
    in_regime,
    intercept_for,
    within_bounds,
)
from ..coordinates import Coordinates, inverse, rescale, rescaled_slot, sample_scale
from ..likelihood import parameter_inputs
from ..parameters import TRANSITION, Arrays
from ..specification import Slot, Specification
from ..variances import Bounds
from .marginal import Marginal

Limits = dict[Slot, tuple[float, float]]
_LOWEST_CEILING = 2.0  # in sample variances, for returns that are all of much the same size
_CEILING_RISE = 1.25  # a smaller one moves a 1% VaR by little more than its Monte Carlo error
_BATCH = 20_000  # proposals at a time
_LEAST_ACCEPTANCE = 1e-4


def _under_ceiling(
    spec: Specification, slot: Slot, regime: int, least: Numbers, most: Numbers, ceiling: Any
) -> Iterator[Bounds]:
    if slot.name == spec.intercept and spec.parts[regime][0].settles:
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
        if unknown := [x for x, _ in self.spec.parts if not x.has_persistence]:
            return [f"{unknown[0]} states no persistence, so nothing holds it stationary."]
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
        ceiling = [_CEILING] if self.capped else []
        return Coordinates(self.spec, (*ceiling, *self.fixed_constraints()))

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
        return not self.ties_regimes and _regimes_alike(self.spec, self.belief, self.concentration)

    @property
    def keeps_order(self) -> bool:
        """Whether regimes must stay in order, as what is given by regime runs calm to turbulent.

        Those of a chain with no way back run in the order of time instead.
        """
        return not (self.exchangeable or self.spec.transitions.is_one_way)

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
    return spec.regimes > 1 and _regimes_alike(spec, lambda _: None, np.ones((spec.regimes,) * 2))


def _regimes_alike(
    spec: Specification, belief: Callable[[Slot], Hashable], concentration: Any
) -> bool:
    if not spec.alike or spec.given_transitions or spec.transitions.is_partly_fixed:
        return False
    groups: list[Any] = [
        [belief(x) if x.fixed is None else x.fixed for x in spec.slots if x.name == name]
        for name in spec.dims
    ]
    matrix = np.array(concentration) if spec.transitions.rows else spec.transitions.fixed
    if spec.regimes == 1 or spec.equal_rows:
        groups.append(matrix.ravel())
    else:
        groups += [np.diag(matrix), matrix[~np.eye(spec.regimes, dtype=bool)]]
    return all(len(set(group)) <= 1 for group in groups)


def prior_at(
    prior: JointPrior, point: TensorVariable, constants: TensorVariable
) -> tuple[dict[str, TensorVariable], TensorVariable, TensorVariable]:
    """The standardised parameters, the log prior with its Jacobian, and their admissibility."""
    spec, coordinates = prior.spec, prior.coordinates
    numbers, terms, admissible = coordinates.constrain(point, constants)
    logits = [point[n] for n in range(len(spec.free_slots))]
    terms = prior.at_coordinates(logits, numbers, terms, coordinates.unpack(constants)["scale"][0])
    values = spec.assemble(numbers, pt)
    if spec.free_transition:
        logs = coordinates.log_transitions(point)
        # The Dirichlet's exponents are one less, and the Jacobian gives the one back.
        terms += [prior.concentration[i][j] * x for (i, j), x in logs.items()]
        values[TRANSITION] = spec.transitions.matrix({x: pt.exp(y) for x, y in logs.items()})
    elif TRANSITION in spec.dims:
        values[TRANSITION] = pt.constant(spec.transitions.fixed)
    values = {name: pt.specify_shape(x, spec.shape(name)) for name, x in values.items()}
    return values, pt.switch(admissible, pt.add(*terms), -np.inf), admissible


def prior_graph(prior: JointPrior) -> Graph:
    """The graph from a point to the parameters, in the units of the returns, and the log prior."""
    point, constants = prior.coordinates.point_input(), prior.coordinates.constants_input()
    values, log_prior, _ = prior_at(prior, point, constants)
    named = prior.coordinates.unpack(constants)
    outputs = rescale(prior.spec, values, named["scale"][0], pt, named["sizes"])
    return Graph({"point": point, "constants": constants}, outputs | {"log_prior": log_prior})


def density_graph(prior: JointPrior) -> Graph:
    """The log prior of the parameters themselves, up to a constant: no Jacobian is in it."""
    spec = prior.spec
    values = parameter_inputs(spec)
    scale = pt.dscalar()
    sizes = {f"size_{name}": pt.dscalar() for name in spec.regressors}
    standardised = rescale(spec, values, 1 / scale, pt, inverse(sizes.values()))
    terms = prior.log_density({slot: slot.pick(standardised) for slot in spec.slots}, scale)
    if spec.free_transition:
        for i, columns in spec.transitions.rows.items():
            terms += [
                (prior.concentration[i][j] - 1) * pt.log(values[TRANSITION][i, j]) for j in columns
            ]
    return Graph(values | sizes | {"scale": scale}, {"log_prior": pt.add(0.0, *terms)})


def _independent_blocks(prior: JointPrior) -> tuple[tuple[Slot, ...], ...]:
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
        + [holds for _, holds in further_conditions(spec, {x: numbers[x] for x in block})]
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
    if spec.explosive:
        return limits
    for k, (equation, law) in enumerate(spec.parts):
        bounded = [x for x in spec.slots if k in x.regimes and x.name in equation.bounded]
        if any((x.fixed or limits.get(x, (0, 0))[0]) < 0 for x in bounded):  # that leaves more room
            continue
        weights = equation.persistence_weights(law, spec.of_regime(parameter_inputs(spec), k))
        constant_weights = {
            x: weights[x.name]
            for x in bounded
            if x in limits and isinstance(weights.get(x.name), float)
        }
        room = prior.max_persistence - sum(
            weight * limits[slot][0] for slot, weight in constant_weights.items()
        )
        for slot, weight in constant_weights.items():
            low, high = limits[slot]
            limits[slot] = low, min(high, low + room / weight)
    return limits


def draw_prior(
    prior: JointPrior, count: int, returns: np.ndarray, rng: np.random.Generator, sizes: Any = ()
) -> dict[str, np.ndarray]:
    """Exact, independent draws of every parameter, by proposing until enough are admissible.

    The `returns` give the prior its scale and its ceiling.
    """
    spec = prior.spec
    draw = _draw_tied if prior.ties_regimes else _draw_admissible
    draws = draw(prior, count, returns, rng, sizes)
    if TRANSITION in spec.dims:
        draws[TRANSITION] = spec.transitions.draw(prior.concentration, count, rng)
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
    blocks = _independent_blocks(prior)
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
