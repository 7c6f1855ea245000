"""A model's structure, without its priors: all that the likelihood depends on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .events import CYCLES, factors
from .higher_orders import of_order
from .innovations import LAWS
from .innovations.base import ByRegime, InnovationLaw
from .means import Mean
from .own.law import OwnLaw
from .own.variance import OwnEquation
from .parameters import NEXT_REGIME, REGIME, TRANSITION, Arrays, ModelParameter, Symbols
from .regressors import (
    IN_PERSISTENCE,
    IN_VARIANCE,
    persistence_coefficient,
    regressor_effect,
    variance_coefficient,
)
from .switching import LEVEL_PARAMETER, covariate_slope
from .transitions import Transitions
from .variances import COLUMN, VARIANCES, Equation


@dataclass(frozen=True)
class Slot:
    """One number of the model, outside the transition matrix."""

    parameter: ModelParameter
    regimes: tuple[int, ...]  # those that use it
    shared: bool
    fixed: float | None

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def label(self) -> str:
        return self.name if self.shared else f"{self.name}[{self.regimes[0]}]"

    def pick(self, values: Mapping[str, Any]) -> Any:
        return values[self.name] if self.shared else values[self.name][..., self.regimes[0]]


@dataclass(frozen=True)
class Specification:
    """A model's structure, which `options.specify` makes and checks.

    A parameter is a vector over the regimes, or one number if they share it. Where the regimes
    differ in kind, the vector holds NaN for a regime that lacks the parameter.
    """

    variances: tuple[str | OwnEquation, ...]
    distributions: tuple[str | OwnLaw, ...]
    switching: str
    mean: str
    init: str
    shared: frozenset[str] = frozenset()
    fixed: tuple[tuple[str, tuple[Any, ...]], ...] = ()  # by name, then regime; None where free
    explosive: bool = False
    given_transitions: bool = False
    covariates: tuple[str, ...] = ()
    variance_regressors: tuple[str, ...] = ()
    mean_regressors: tuple[str, ...] = ()
    in_mean: str | None = None
    scheduled: tuple[str, ...] = ()
    persistence_regressors: tuple[str, ...] = ()
    order: tuple[int, int] = (1, 1)

    @property
    def regimes(self) -> int:
        return len(self.variances)

    @property
    def parts(self) -> list[tuple[Equation, InnovationLaw]]:
        return [
            (self._equation(v), LAWS[d] if isinstance(d, str) else d)
            for v, d in zip(self.variances, self.distributions, strict=True)
        ]

    def _equation(self, name: str | OwnEquation) -> Equation:
        if not isinstance(name, str):
            return name
        return VARIANCES[name] if self.order == (1, 1) else of_order(name, self.order)

    @property
    def own_parts(self) -> list[OwnEquation | OwnLaw]:
        """The equations and laws that the user wrote."""
        parts = (*self.variances, *self.distributions)
        return list(dict.fromkeys(x for x in parts if not isinstance(x, str)))

    @property
    def own_names(self) -> set[str]:
        """The names of their parameters."""
        return {x.name for part in self.own_parts for x in part.parameters}

    @property
    def is_unit_free(self) -> bool:
        """Whether it is known to be the same model for standardised returns and regressors."""
        return all(isinstance(x, str) for x in self.variances)

    @property
    def alike(self) -> bool:
        return len(set(self.variances)) == len(set(self.distributions)) == 1

    @property
    def law(self) -> InnovationLaw | ByRegime:
        """The innovation law, for arrays whose last axis runs over the regimes."""
        laws = tuple(law for _, law in self.parts)
        return laws[0] if len(set(laws)) == 1 else ByRegime(laws)

    @property
    def finite_variance(self) -> bool:
        return all(law.finite_variance for _, law in self.parts)

    @property
    def spread(self) -> str:
        """What outputs call sqrt(h). It is a volatility only if the laws have variance 1."""
        return "volatility" if self.finite_variance else "scale"

    @cached_property
    def mean_equation(self) -> Mean:
        return Mean.named(self.mean, self.mean_regressors, self.in_mean)

    @property
    def switching_mean(self) -> bool:
        """Whether a day's mean differs by regime, as it does if it holds the regime's risk."""
        unshared = any(x.name not in self.shared for x in self.mean_equation.parameters)
        return self.regimes > 1 and (unshared or self.in_mean is not None)

    @property
    def regressors(self) -> tuple[str, ...]:
        """The regressors' names, each once."""
        return tuple(
            dict.fromkeys(
                (*self.volatility_regressors, *self.mean_regressors, *self.equation_columns)
            )
        )

    @cached_property
    def equation_columns(self) -> tuple[str, ...]:
        """The regressors that a user's equation reads by itself."""
        return tuple(dict.fromkeys(name for equation, _ in self.parts for name in equation.columns))

    @property
    def volatility_regressors(self) -> tuple[str, ...]:
        """The regressors that move the variance, through omega or through beta."""
        return (*self.variance_regressors, *self.persistence_regressors)

    @cached_property
    def event_factors(self) -> tuple[ModelParameter, ...]:
        return tuple(x for kind in self.scheduled for x in factors(kind))

    @property
    def dated_kinds(self) -> tuple[str, ...]:
        """The kinds of event that need a calendar."""
        return tuple(x for x in self.scheduled if x not in CYCLES)

    @property
    def variance_states(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for equation, _ in self.parts for name in equation.states))

    @property
    def has_levels(self) -> bool:
        return self.switching == "level"

    @property
    def shares_process(self) -> bool:
        """Whether several regimes scale one variance process."""
        return self.has_levels and self.regimes > 1

    @property
    def intercept(self) -> str:
        """The parameter that sets the size of a regime's variance."""
        return LEVEL_PARAMETER.name if self.has_levels else "omega"

    def with_omega(self, equation: Equation, law: InnovationLaw, values: Symbols) -> Symbols:
        """The `values` that an equation needs. A level gives the omega that settles there."""
        if "omega" in values or not self.has_levels:
            return values
        persistence = equation.persistence(law, values)
        return {
            **values,
            "omega": equation.omega_for(values[LEVEL_PARAMETER.name], persistence, values),
        }

    def with_regressors(self, values: Symbols, row: Symbols) -> Symbols:
        """The `values`, with today's `row`, and with its effect added to omega and to beta."""
        changed = {**values, **{COLUMN + name: x for name, x in row.items()}}
        for name, prefix, names in (
            ("omega", IN_VARIANCE, self.variance_regressors),
            ("beta", IN_PERSISTENCE, self.persistence_regressors),
        ):
            if names and row:
                changed[name] = values[name] + regressor_effect(prefix, names, values, row)
        return changed

    def long_run(self, equation: Equation, law: InnovationLaw, values: Symbols) -> Any:
        """A regime's long-run variance, with any regressors at 0."""
        return values[LEVEL_PARAMETER.name] if self.has_levels else equation.long_run(law, values)

    def parameters_of(self, regime: int) -> tuple[ModelParameter, ...]:
        equation, law = self.parts[regime]
        return (
            *self.mean_equation.parameters,
            *(
                LEVEL_PARAMETER if self.has_levels and x.name == "omega" else x
                for x in equation.parameters
            ),
            *(variance_coefficient(equation, name) for name in self.variance_regressors),
            *map(persistence_coefficient, self.persistence_regressors),
            *law.parameters,
            *map(covariate_slope, self.covariates),
            *self.event_factors,
        )

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        by_name: dict[str, dict[int, ModelParameter]] = {}
        for k in range(self.regimes):
            for parameter in self.parameters_of(k):
                by_name.setdefault(parameter.name, {})[k] = parameter
        slots = []
        for name, by_regime in by_name.items():
            fixed = dict(self.fixed).get(name, [None] * self.regimes)
            shared = name in self.shared
            groups = [tuple(by_regime)] if shared else [(k,) for k in by_regime]
            slots += [Slot(by_regime[group[0]], group, shared, fixed[group[0]]) for group in groups]
        return tuple(slots)

    @property
    def free_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.fixed is None]

    @cached_property
    def transitions(self) -> Transitions:
        fixed = dict(self.fixed).get(TRANSITION, np.full((self.regimes,) * 2, np.nan))
        return Transitions(np.array(fixed, dtype=float), self.equal_rows)

    @property
    def free_transition(self) -> bool:
        """Whether any of the transition matrix is estimated."""
        return TRANSITION in self.dims and bool(self.transitions.rows)

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Every parameter's dimensions. Each has length `regimes`."""
        dims: dict[str, tuple[str, ...]] = {
            x.name: () if x.shared else (REGIME,) for x in self.slots
        }
        has_matrix = self.regimes > 1 and not self.given_transitions
        return dims | {TRANSITION: (REGIME, NEXT_REGIME)} if has_matrix else dims

    def shape(self, name: str) -> tuple[int, ...]:
        return (self.regimes,) * len(self.dims[name])

    @property
    def equal_rows(self) -> bool:
        return self.switching == "mixture"

    @property
    def unscored(self) -> int:
        """How many returns at the start are conditioned on, and not scored."""
        return int(self.init == "unconditional")

    @property
    def presample(self) -> bool:
        """Whether the variance starts a day before the first return."""
        return self.init == "presample"

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the exogenous data that the model takes by name."""
        return tuple(dict.fromkeys((*self.covariates, *self.regressors)))

    @property
    def transition_drivers(self) -> int:
        """How many numbers a day move the transition matrix."""
        return self.regimes**2 if self.given_transitions else len(self.covariates)

    @property
    def takes_exogenous(self) -> bool:
        return bool(self.transition_drivers or self.regressors)

    @property
    def regressor_drivers(self) -> slice:
        """Where a day's drivers have the regressors: after what moves the transition matrix."""
        return slice(self.transition_drivers, self.transition_drivers + len(self.regressors))

    @property
    def event_drivers(self) -> slice:
        """Where a day's drivers have the weights of the events' factors: at the end."""
        first = self.regressor_drivers.stop
        return slice(first, first + len(self.event_factors))

    @property
    def driver_count(self) -> int:
        """How many numbers a day the model takes beside the return."""
        return self.event_drivers.stop

    def alone(self, regime: int) -> Specification:
        """One regime's model by itself, with nothing fixed, and with a memory if it had none."""
        variance = self.variances[regime]
        return replace(
            self,
            variances=("garch" if variance == "arch" else variance,),
            distributions=(self.distributions[regime],),
            switching="haas",
            shared=frozenset(x.name for x in (*self.mean_equation.parameters, *self.event_factors)),
            fixed=(),
            given_transitions=False,
            covariates=(),
            order=(self.order[0], max(self.order[1], 1)),
        )

    def of_regime(self, values: Mapping[str, Any], regime: int) -> dict[str, Any]:
        """The parameters that one regime has, and whatever else is in `values`."""
        in_regime = {slot.name: slot.pick(values) for slot in self.slots if regime in slot.regimes}
        return {name: x for name, x in values.items() if name not in self.dims} | in_regime

    def assemble(self, numbers: Mapping[Slot, Any], lib: Any) -> dict[str, Any]:
        """Gathers the slots' values into the parameters'. `lib` is numpy or pytensor.tensor."""
        values: dict[str, Any] = {slot.name: numbers[slot] for slot in self.slots if slot.shared}
        for name in (name for name in self.dims if self.dims[name] == (REGIME,)):
            by_regime = {slot.regimes[0]: numbers[slot] for slot in self.slots if slot.name == name}
            absent = lib.full_like(next(iter(by_regime.values())), np.nan) if lib is np else np.nan
            values[name] = lib.stack(
                [by_regime.get(k, absent) for k in range(self.regimes)], axis=-1
            )
        return {name: values[name] for name in self.dims if name in values}

    def by_regime(self, formula: Callable[..., Any], values: Symbols, *vectors: Any) -> Any:
        """Applies `formula(equation, law, values, *vectors)` in each regime.

        The result is a vector over the regimes, or a dictionary of them. Each of `vectors` is one
        number, a vector over the regimes, or a dictionary of those.
        """
        if self.alike:
            return _map(self.spread_out, formula(*self.parts[0], values, *vectors))
        results = [
            formula(
                *part, self.of_regime(values, k), *(_map(partial(_element, k), x) for x in vectors)
            )
            for k, part in enumerate(self.parts)
        ]
        if isinstance(results[0], dict):
            return {name: _stack([in_regime[name] for in_regime in results]) for name in results[0]}
        return _stack(results)

    def spread_out(self, value: Any) -> TensorVariable:
        """A value as a vector over the regimes, even if it is the same in all of them."""
        tensor = pt.as_tensor(value, dtype="float64")
        return tensor if tensor.ndim else pt.stack([tensor] * self.regimes)

    def draw_count(self, draws: Arrays) -> int:
        return len(draws[self.slots[0].name])

    def shapes_of_laws(self, draws: Arrays) -> dict[str, np.ndarray]:
        """The laws' parameters, over draw and regime."""
        names = {parameter.name for _, law in self.parts for parameter in law.parameters}
        count = self.draw_count(draws)
        return {
            name: np.broadcast_to(draws[name].reshape(count, -1), (count, self.regimes))
            for name in names
        }


def _stack(by_regime: list[Any]) -> TensorVariable:
    return pt.stack([pt.as_tensor(x, dtype="float64") for x in by_regime])


def _element(regime: int, value: TensorVariable) -> TensorVariable:
    return value[regime] if value.ndim else value


def _map(function: Callable[[Any], Any], value: Any) -> Any:
    return (
        {name: function(x) for name, x in value.items()}
        if isinstance(value, dict)
        else function(value)
    )
