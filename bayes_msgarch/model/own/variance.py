"""A user's variance equation, with what can be derived of it by trying it at many points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...errors import InputError, listed
from ..innovations.base import InnovationLaw
from ..parameters import ModelParameter, Symbols
from ..variances import COLUMN, OMEGA, SAMPLE_VARIANCE, VARIANCE_FLOOR, Bounds, Equation
from .formula import Formula
from .interface import Variance
from .parts import OwnPart, as_probe, checked_parameters, likely_values, scattered

_RESIDUAL = "residual"
_MOMENTS = {"mean_absolute": 0.8, "downside_variance": 0.5}  # with usual values, for the trials
_TRIALS = 200
_PROBES = 24
_SHOCKS = (-1000.0, -3.0, -1.0, 0.0, 1.0, 3.0, 1000.0)  # values of z


@dataclass(frozen=True, repr=False, kw_only=True)
class OwnEquation(OwnPart, Equation):
    """A user's `Variance`. Its further states have `own_` before their names."""

    name: str
    parameters: tuple[ModelParameter, ...]
    states: tuple[str, ...]
    columns: tuple[str, ...]
    borrowed: tuple[ModelParameter, ...]  # the law's parameters that it reads
    first: Formula
    following: Formula
    stated_persistence: Formula | None
    affine: bool = False
    has_persistence: bool = False
    settles: bool = False
    may_collapse: bool = True
    may_turn_negative: bool = False  # within its limits, although it settles
    bounded: tuple[str, ...] = ()

    def _inputs(self, formula: Formula, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        moments = {x: getattr(law, x)(values) for x in _MOMENTS if x in formula.inputs}
        return {**values, **moments}

    def _stepped(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        inputs = self._inputs(self.following, law, values)
        return self.following({**inputs, **lagged, _RESIDUAL: residual})

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        states = self._stepped(law, values, lagged, residual)
        if self.settles:  # then the limit on omega is the floor
            return states
        floor = VARIANCE_FLOOR * values[SAMPLE_VARIANCE]
        return states | {"variance": pt.maximum(states["variance"], floor)}

    def start(self, law: InnovationLaw, values: Symbols, variance: Any) -> dict[str, Any]:
        return self.first(self._inputs(self.first, law, values) | {"variance": variance})

    def _growth(self, law: InnovationLaw, values: Symbols, residual: Any) -> Any:
        """How much of a variance of 1, and of the `residual`, is in tomorrow's variance."""
        unitless = {x.name: 0.0 for x in self.parameters if x.power} | {SAMPLE_VARIANCE: 0.0}
        inputs: dict[str, Any] = {**values, **unitless}
        stepped = self._stepped(law, inputs, {"variance": pt.constant(1.0)}, residual)
        return pt.as_tensor(stepped["variance"], dtype="float64")

    def persistence(self, law: InnovationLaw, values: Symbols) -> Any:
        if self.stated_persistence is not None:
            formula = self.stated_persistence
            return formula(self._inputs(formula, law, values))["persistence"]
        if not self.has_persistence:
            return np.nan
        # A linear step's mean is its average at two residuals with the right squares.
        downside = law.downside_variance(values)
        residuals = (-((2 * downside) ** 0.5), (2 * (1 - downside)) ** 0.5)
        return sum(self._growth(law, values, x) for x in residuals) / 2

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        return {}

    def memory(self, law: InnovationLaw, values: Symbols) -> Any:
        return self._growth(law, values, 0.0)

    def long_run(self, law: InnovationLaw, values: Symbols) -> Any:
        return super().long_run(law, values) if self.settles else np.nan

    def bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        return self.memory_bounds(name, law, least, most, 1.0)

    def memory_bounds(
        self, name: str, law: InnovationLaw, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        if name not in self.bounded:
            return None, None
        without, with_one = (
            self.persistence(law, {**least, name: pt.constant(np.float64(x))}) for x in (0, 1)
        )
        return None, (limit - without) / pt.maximum(with_one - without, 1e-12)

    def conditions(self, law: InnovationLaw, values: Symbols, explosive: bool) -> dict[str, Any]:
        holds = {}
        if self.has_persistence and not self.bounded and not explosive:
            holds["a regime is not stationary"] = self.persistence(law, values) < 1
        if self.may_turn_negative:
            growth = pt.stack([self._growth(law, values, z) for z in _SHOCKS])
            holds["the variance can turn negative"] = (growth >= 0).all()
        return holds

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        return super().hard_bounds(name, law, least, most) if self.settles else (None, None)

    def rescaled_omega(self, values: Any, scale: Any, log_scale: Any) -> Any:
        (omega,) = (x for x in self.parameters if x.name == "omega")
        return values["omega"] * scale**omega.power

    def probe(self) -> list[float]:
        trial = _trial(self, _PROBES)
        formulas = (self.first, self.following, self.stated_persistence)
        outputs = [x for formula in formulas if formula for _, x in sorted(formula(trial).items())]
        limits = [(*x.limits, x.power) for x in sorted(self.parameters, key=lambda x: x.name)]
        return as_probe([*outputs, limits])


def read_variance(variance: Variance, shapes: Iterable[ModelParameter]) -> OwnEquation:
    """Reads an equation, which may use the `shapes`, the parameters of the model's laws."""
    name = type(variance).__name__
    parameters = checked_parameters(name, variance.parameters)
    if not parameters:
        raise InputError(f"{name} has no parameters. List them, as bm.Parameter.")
    columns = (variance.columns,) if isinstance(variance.columns, str) else tuple(variance.columns)
    names = [x.name for x in parameters]
    of_law = {x.name: x for x in shapes if x.name not in names}
    constants = [*names, *of_law, *_MOMENTS, SAMPLE_VARIANCE]
    if twice := [x for x in columns if x in constants]:
        raise InputError(f"{name} has a column and a value named {twice[0]}. Rename one.")

    def start(symbols: dict[str, Any]) -> dict[str, Any]:
        states = variance.start({x: symbols[x] for x in constants}, symbols["variance"])
        return _named_states(f"{name}.start", states)

    first = Formula.read(f"{name}.start", [*constants, "variance"], start)
    states = ("variance", *(x for x, _ in first.outputs if x != "variance"))

    def step(symbols: dict[str, Any]) -> dict[str, Any]:
        values = {x: symbols[x] for x in constants} | {x: symbols[COLUMN + x] for x in columns}
        lagged = {x.removeprefix("own_"): symbols[x] for x in states}
        tomorrow = _named_states(f"{name}.step", variance.step(values, lagged, symbols[_RESIDUAL]))
        if tomorrow.keys() != set(states):
            raise InputError(
                f"{name}.step must give the same states as start: {listed(list(lagged))}."
            )
        return tomorrow

    def persistence(symbols: dict[str, Any]) -> dict[str, Any]:
        value = variance.persistence(symbols)
        return {} if value is None else {"persistence": value}

    inputs = [*constants, *(COLUMN + x for x in columns), *states, _RESIDUAL]
    following = Formula.read(f"{name}.step", inputs, step)
    stated = Formula.read(f"{name}.persistence", [*names, *of_law, *_MOMENTS], persistence)
    if unused := [x for x in names if x not in (*first.inputs, *following.inputs)]:
        raise InputError(f"{name}.step makes no use of {listed(unused)}. Use it, or leave it out.")
    if with_units := [x.name for x in parameters if x.power and x.name in stated.inputs]:
        raise InputError(f"A persistence has no unit, but that of {name} takes {with_units[0]}.")
    read = (*first.inputs, *following.inputs, *stated.inputs)
    equation = OwnEquation(
        name=name,
        parameters=parameters,
        states=states,
        columns=columns,
        borrowed=tuple(x for key, x in of_law.items() if key in read),
        first=first,
        following=following,
        stated_persistence=stated if stated.outputs else None,
    )
    with np.errstate(all="ignore"):  # some trials overflow, and so are not linear
        return _with_derived(equation)


def _named_states(what: str, states: Any) -> dict[str, Any]:
    if not isinstance(states, Mapping) or "variance" not in states:
        raise InputError(f'{what} must give a dictionary of states, with the key "variance".')
    return {x if x == "variance" else f"own_{x}": value for x, value in states.items()}


# What trials tell of an equation


def _trial(equation: OwnEquation, count: int = _TRIALS) -> dict[str, Any]:
    """Likely parameters, with states and residuals that range from tiny to huge."""
    sizes = [*equation.states, _RESIDUAL, SAMPLE_VARIANCE, *(COLUMN + x for x in equation.columns)]
    parameters = (*equation.parameters, *equation.borrowed)
    shares = scattered(count, [*sizes, *(x.name for x in parameters)])
    trial = {name: 10 ** (8 * shares[name] - 4) for name in sizes}
    trial[_RESIDUAL] = np.sqrt(trial[_RESIDUAL]) * np.resize([-1, 1], count)
    return trial | likely_values(parameters, shares) | _MOMENTS


def _agree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return all(np.allclose(first[name], second[name], rtol=1e-8, atol=1e-12) for name in first)


def _is_affine(equation: OwnEquation) -> bool:
    """Whether a step is linear in the states and the squared residual, on each side of 0."""
    step, one = equation.following, _trial(equation)
    other = one | {name: np.roll(one[name], 2) for name in (*equation.states, _RESIDUAL)}
    middle = one | {name: (one[name] + other[name]) / 2 for name in equation.states}
    middle[_RESIDUAL] = (
        np.sign(one[_RESIDUAL]) * np.hypot(one[_RESIDUAL], other[_RESIDUAL]) / 2**0.5
    )
    average = {name: (x + step(other)[name]) / 2 for name, x in step(one).items()}
    below, above = (step(one | {_RESIDUAL: x}) for x in (-1e-12, 1e-12))
    return not equation.columns and _agree(step(middle), average) and _agree(below, above)


def _scales_with_the_variance(equation: OwnEquation) -> bool:
    """Whether a step is an intercept plus the variance times a function of z alone."""
    if len(equation.states) > 1 or equation.columns:
        return False
    trial = _trial(equation)
    bare = trial | {x.name: 0.0 for x in equation.parameters if x.power} | {SAMPLE_VARIANCE: 0.0}
    wilder = {"variance": 9 * trial["variance"], _RESIDUAL: 3 * trial[_RESIDUAL]}
    plain, larger, whole, whole_larger = (
        equation.following(x)["variance"] for x in (bare, bare | wilder, trial, trial | wilder)
    )
    return bool(
        np.allclose(larger, 9 * plain, rtol=1e-8)
        and np.allclose(whole_larger - whole, 8 * plain, rtol=1e-6, atol=1e-9)
    )


def _starts_from_omega(equation: OwnEquation) -> bool:
    """Whether the intercept is a variance named omega."""
    if [(x.name, x.power) for x in equation.parameters if x.power] != [("omega", 2)]:
        return False
    trial = _trial(equation)
    calm = equation.following(trial | {"variance": 1e-30, _RESIDUAL: 0.0})
    return _agree(calm, {"variance": trial["omega"]})


def _may_turn_negative(equation: OwnEquation) -> bool:
    """Whether, anywhere within the limits, some shock takes the variance below omega."""
    shares = scattered(10 * _TRIALS, [x.name for x in equation.parameters])
    anywhere = {
        x.name: x.limits[0] + np.ptp(x.limits) * shares[x.name] for x in equation.parameters
    }
    trial = _trial(equation, 10 * _TRIALS) | anywhere | {"omega": 0.0, "variance": 1.0}
    return any((equation.following(trial | {_RESIDUAL: z})["variance"] < 0).any() for z in _SHOCKS)


def _persistence_at(equation: OwnEquation, trial: Mapping[str, Any]) -> Any:
    if equation.stated_persistence is not None:
        return equation.stated_persistence(trial)["persistence"]
    intercept, fall, rise = (
        equation.following({**trial, "variance": variance, _RESIDUAL: residual})["variance"]
        for variance, residual in ((1e-30, 0.0), (1.0, -1.0), (1.0, 1.0))
    )
    return (fall + rise) / 2 - intercept


def _weights(equation: OwnEquation) -> tuple[str, ...]:
    """The parameters in which the persistence rises linearly, so that it gives them bounds."""
    trial = _trial(equation)
    found = []
    for name in (x.name for x in equation.parameters if not x.power):
        zero, one, here = (
            _persistence_at(equation, trial | {name: x}) for x in (0.0, 1.0, trial[name])
        )
        if np.all(one - zero > 1e-9) and np.allclose(zero + (one - zero) * trial[name], here):
            found.append(name)
    return tuple(found)


def _with_derived(equation: OwnEquation) -> OwnEquation:
    affine, scales = _is_affine(equation), _scales_with_the_variance(equation)
    if equation.stated_persistence is None and not (affine and scales):
        return replace(equation, affine=affine)
    equation = replace(equation, affine=affine, has_persistence=True, bounded=_weights(equation))
    if not (scales and equation.bounded and _starts_from_omega(equation)):
        return equation
    # Its omega means what the package's own does, so the named priors can treat it alike.
    parameters = [
        replace(x, weak=OMEGA.weak) if x.name == "omega" else x for x in equation.parameters
    ]
    return replace(
        equation,
        parameters=tuple(parameters),
        settles=True,
        may_collapse=False,
        may_turn_negative=_may_turn_negative(equation),
    )
