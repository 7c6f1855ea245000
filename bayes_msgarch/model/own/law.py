"""A user's innovation law, with all that follows from its density by numerical integration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...errors import InputError, listed
from ..innovations.base import InnovationLaw
from ..innovations.standardised import half_line
from ..parameters import Arrays, ModelParameter, Symbols
from .formula import Formula
from .interface import Law
from .parts import OwnPart, as_probe, checked_parameters, likely_values, scattered

_NODES, _WEIGHTS = half_line(0.25, -6.2, 5.6)
_TOLERANCE = 1e-3  # of the mass, the mean and the variance
_TRIALS = 6
_HALVINGS = 60
_GRID = np.sinh(np.linspace(-4, 4, 401))
_MARGIN = 1.1  # over the largest ratio on that grid of the density to Cauchy's


@dataclass(frozen=True, repr=False)
class OwnLaw(OwnPart, InnovationLaw):
    """A user's `Law`, or with a `sign` of -1 the law of minus its innovation."""

    name: str
    declared: tuple[ModelParameter, ...]
    formula: Formula
    symmetric: bool
    sign: float = 1.0

    @property
    def parameters(self) -> tuple[ModelParameter, ...]:  # type: ignore[override]
        return self.declared

    def logpdf(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        return self.formula({**shape, "z": z * self.sign})["logpdf"]

    def _masses(self, points: Any, shape: Symbols) -> Any:
        """The density times the weights, at `points` that have the nodes as their last axis."""
        shape = {x.name: pt.as_tensor(shape[x.name])[..., None] for x in self.parameters}
        # A formula may overflow far out. It must not even be evaluated there, for its gradient.
        usable = pt.abs(self.logpdf(points, shape)) < np.inf
        return pt.switch(usable, _WEIGHTS * pt.exp(self.logpdf(points * usable, shape)), 0)

    def half_moments(self, power: Any, shape: Symbols) -> tuple[Any, Any]:
        sizes = _NODES ** pt.as_tensor(power, dtype="float64")[..., None]
        below, above = (
            (sizes * self._masses(pt.constant(side * _NODES), shape)).sum(axis=-1)
            for side in (-1, 1)
        )
        return below, above

    def downside_variance(self, shape: Symbols) -> Any:
        return 0.5 if self.symmetric else self.half_moments(2.0, shape)[0]

    def _outwards(self, z: TensorVariable) -> TensorVariable:
        """The nodes of the tail beyond each z."""
        return z[..., None] + pt.switch(z < 0, -1.0, 1.0)[..., None] * _NODES

    def tail_mass(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        return self._masses(self._outwards(z), shape).sum(axis=-1)

    def tail_mean(self, z: TensorVariable, shape: Symbols) -> TensorVariable:
        points = self._outwards(z)
        return (points * self._masses(points, shape)).sum(axis=-1)

    def cdf(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        tail = self.evaluate("tail_mass", shape, np.clip(z, -1e100, 1e100))
        return np.where(z < 0, tail, 1 - tail)

    def partial_mean(self, z: np.ndarray, shape: Arrays) -> np.ndarray:
        return -np.abs(self.evaluate("tail_mean", shape, np.clip(z, -1e100, 1e100)))

    def ppf(self, p: np.ndarray, shape: Arrays) -> np.ndarray:
        """By bisection in asinh(z), within Chebyshev's bounds."""
        reach = np.arcsinh(np.maximum(np.minimum(p, 1 - p), 1e-200) ** -0.5)
        low, high = -reach, reach
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_below = self.cdf(np.sinh(middle), shape) < p
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return np.sinh(high)

    def draw(self, rng: np.random.Generator, shape: Arrays, size: tuple[int, ...]) -> np.ndarray:
        """By rejection from Cauchy's law, whose tails are longer than any with a variance."""
        own = {x.name: np.asarray(shape[x.name]) for x in self.parameters}
        on_grid = self.pdf(_GRID, {name: x[..., None] for name, x in own.items()})
        ceiling = np.broadcast_to(
            _MARGIN * np.nanmax(on_grid * (1 + _GRID**2), axis=-1), size
        ).ravel()
        flat = {name: np.broadcast_to(x, size).ravel() for name, x in own.items()}
        drawn = np.full(len(ceiling), np.nan)
        waiting = every = np.flatnonzero((ceiling > 0) & (ceiling < np.inf))
        while len(waiting):
            z = drawn[waiting] = rng.standard_cauchy(len(waiting))
            ratios = self.pdf(z, {name: x[waiting] for name, x in flat.items()}) * (1 + z**2)
            if (excess := np.nanmax(ratios / ceiling[waiting])) > 1:
                # A peak lies between the grid's points, so all start again under a higher ceiling.
                ceiling, waiting = _MARGIN * excess * ceiling, every
            else:
                waiting = waiting[~(rng.random(len(z)) * ceiling[waiting] < ratios)]
        return drawn.reshape(size)

    def mirrored(self, shape: Arrays) -> tuple[InnovationLaw, Arrays]:
        return self if self.symmetric else replace(self, sign=-self.sign), shape

    def probe(self) -> list[float]:
        logs = self.formula(_trial(self.parameters) | {"z": np.array([-4, -0.7, 0.3, 2.5])})
        limits = [x.limits for x in sorted(self.parameters, key=lambda x: x.name)]
        return as_probe([logs["logpdf"], limits])


def _trial(parameters: tuple[ModelParameter, ...]) -> dict[str, np.ndarray]:
    values = likely_values(parameters, scattered(_TRIALS, [x.name for x in parameters]))
    return {name: x[:, None] for name, x in values.items()}


def read_law(law: Law) -> OwnLaw:
    name = type(law).__name__
    parameters = checked_parameters(name, law.parameters)
    names = [x.name for x in parameters]
    if "omega" in names:
        raise InputError(f"{name} has a parameter omega, the name of a variance's. Rename it.")
    if with_units := [x.name for x in parameters if x.power]:
        raise InputError(f"An innovation has no unit, so {with_units[0]} of {name} has no power.")

    def logpdf(symbols: dict[str, Any]) -> dict[str, Any]:
        return {"logpdf": law.logpdf(symbols["z"], {x: symbols[x] for x in names})}

    formula = Formula.read(f"{name}.logpdf", [*names, "z"], logpdf)
    if unused := [x for x in (*names, "z") if x not in formula.inputs]:
        raise InputError(
            f"{name}.logpdf makes no use of {listed(unused)}. Use it, or leave it out."
        )
    trial = _trial(parameters)
    left, right = (
        np.atleast_2d(
            np.nan_to_num(np.exp(formula(trial | {"z": side * _NODES})["logpdf"]), posinf=0)
        )
        for side in (-1, 1)
    )
    _check_standardised(name, trial, left, right)
    return OwnLaw(name, parameters, formula, np.allclose(left, right, rtol=1e-12))


def _check_standardised(name: str, trial: Arrays, left: np.ndarray, right: np.ndarray) -> None:
    """Checks the density, which is given over trial and node on each side of 0."""
    moments = np.array([((-1) ** n * left + right) @ (_WEIGHTS * _NODES**n) for n in range(3)]).T
    errors = np.abs(moments - [1, 0, 1]).max(axis=1)
    if errors.max() > _TOLERANCE:
        worst = errors.argmax()
        mass, mean, square = moments[worst].round(4) + 0.0
        place = "".join(f", at {key} = {x[worst, 0]:.3g}" for key, x in trial.items())
        raise InputError(
            f"The density of {name} has mass {mass:g}, mean {mean:g} and mean square {square:g}"
            f"{place}. An innovation needs 1, 0 and 1, and a density without jumps. Standardise "
            "it, and keep its constant."
        )
