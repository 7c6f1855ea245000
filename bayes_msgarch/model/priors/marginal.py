"""The prior of one parameter: a PyMC distribution, held by name so that it can be stored."""

from __future__ import annotations

import inspect
import math
import numbers
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Add
from pytensor.tensor import TensorVariable
from scipy import stats

from ...compat import IMPORTING, imported
from ...engine.program import interpret
from ...errors import InputError, check_choice, unknown
from ..parameters import ModelParameter

FLAT = "Flat"
LIMITS = ("lower", "upper")
SHIFT = "shift"
_UNITS = {-1: " / s", 0: "", 1: " s", 2: " s²"}  # by the power of the returns' scale
_WITHOUT_DENSITY = (FLAT, "HalfFlat")
_UNSUITABLE = {
    "Interpolated": "it takes a table, and a prior's hyperparameters must be single numbers",
    "PolyaGamma": "its density has no gradient",
    "Rice": "its density needs a Bessel function, which this package cannot compile",
    "VonMises": "it is a distribution of angles, and no parameter is one",
}
# Those of the named priors, which so need no PyMC until they are sampled.
_SUPPORTS = {
    FLAT: (-math.inf, math.inf),
    "Normal": (-math.inf, math.inf),
    "LogNormal": (0.0, math.inf),
    "Gamma": (0.0, math.inf),
}


def _refuse_unsuitable(distribution: Any) -> None:
    if isinstance(distribution, str) and distribution in _UNSUITABLE:
        raise InputError(
            f"{distribution} cannot serve as a prior: {_UNSUITABLE[distribution]}. Choose another "
            "of PyMC's continuous distributions."
        )


def hyperparameter_names(distribution: str) -> list[str]:
    _refuse_unsuitable(distribution)
    pm = imported("pymc")
    suitable = (name for name in pm.distributions.continuous.__all__ if name not in _UNSUITABLE)
    check_choice("prior distribution", distribution, suitable)
    signature = inspect.signature(getattr(pm, distribution).dist)
    return [
        x.name
        for x in signature.parameters.values()
        if x.kind is x.POSITIONAL_OR_KEYWORD or x.kind is x.KEYWORD_ONLY
    ]


@dataclass(frozen=True)
class Marginal:
    """One parameter's prior. Any distribution can have a `shift`, and then `lower` and `upper`."""

    distribution: str
    hyperparameters: tuple[tuple[str, float], ...] = ()
    # Values that come from a named prior are in units of the sample's standard deviation.
    # Those named here came from the user, and are in the units of the returns.
    absolute: frozenset[str] = frozenset()

    def changed(self, changes: dict[str, Any]) -> Marginal:
        changes = dict(changes)
        distribution = changes.pop("distribution", None)
        kept = dict(self.hyperparameters) if distribution is None else {}
        distribution = distribution or self.distribution
        names = list(dict.fromkeys([*hyperparameter_names(distribution), *LIMITS, SHIFT]))
        for name, value in changes.items():
            if name not in names:
                raise unknown(f"hyperparameter of the {distribution} prior,", name, names)
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, not {value!r}.")
        values = kept | {name: float(value) for name, value in changes.items()}
        if SHIFT in values and set(LIMITS) & set(hyperparameter_names(distribution)):
            raise InputError(f"{distribution} takes no shift. Move its lower and upper instead.")
        absolute = frozenset(changes) | ({"distribution"} if not kept else set())
        return Marginal(distribution, tuple(sorted(values.items())), absolute)

    @property
    def shift(self) -> float:
        return dict(self.hyperparameters).get(SHIFT, 0.0)

    def _arguments(self, unit: Any = 1.0) -> dict[str, Any]:
        names = hyperparameter_names(self.distribution)
        return {
            name: np.float64(value) if name in self.absolute else np.float64(value) * unit
            for name, value in self.hyperparameters
            if name in names
        }

    def variable(self, unit: Any = 1.0) -> TensorVariable:
        pm = imported("pymc")
        return getattr(pm, self.distribution).dist(**self._arguments(unit))

    def log_density(self, standardised: TensorVariable, unit: Any) -> TensorVariable:
        """The log density of the parameter over its `unit`, without truncation's constant."""
        if self.distribution in _WITHOUT_DENSITY:
            return pt.constant(0.0, dtype="float64")
        pm = imported("pymc")
        if not self.absolute:
            return pm.logp(self.variable(), standardised)
        return pm.logp(self.variable(unit), standardised * unit - self.shift) + pt.log(unit)

    def limits(self, default: tuple[float, float], unit: float) -> tuple[float, float]:
        """The user's limits or the default ones, within the support, in units of the sample."""
        stated = dict(self.hyperparameters)
        low, high = (
            stated[x] / unit if x in stated else d for x, d in zip(LIMITS, default, strict=True)
        )
        support = [x + self.shift for x in _support(self)]
        return max(low, support[0] / unit), min(high, support[1] / unit)

    def check(self) -> None:
        """Refuse what PyMC would: missing hyperparameters, or values such as a negative sigma."""
        pm = imported("pymc")
        try:
            low, high = _support(self)
            unbounded = math.isinf(high - low)
            inside = np.clip(1.0, low, high) + 0.5 if unbounded else (low + high) / 2
            interpret(pm.logp(self.variable(), inside))
        except (TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(
                f"PyMC refuses {self}: {reason}. Correct its hyperparameters."
            ) from error

    def draw(
        self, rng: np.random.Generator, count: int, limits: tuple[float, float], unit: float
    ) -> np.ndarray:
        """Exact draws of the standardised parameter, within `limits`."""
        low, high = limits
        if self.distribution in _WITHOUT_DENSITY:
            return rng.uniform(low, high, count)
        arguments = self._arguments(unit)
        if self.distribution == "Normal" and set(arguments) == {"mu", "sigma"}:
            # A diffuse normal has too little mass within the limits for rejection.
            mu = (arguments["mu"] + self.shift) / unit
            sigma = arguments["sigma"] / unit
            a = (low - mu) / sigma
            b = (high - mu) / sigma
            return stats.truncnorm.rvs(a, b, mu, sigma, size=count, random_state=rng)
        pm = imported("pymc")
        many = getattr(pm, self.distribution).dist(**arguments, size=max(10 * count, 100_000))
        kept = np.empty(0)
        for _ in range(100):
            values = (pm.draw(many, random_seed=rng, mode="FAST_COMPILE") + self.shift) / unit
            kept = np.concatenate([kept, values[(values > low) & (values < high)]])
            if len(kept) >= count:
                return kept[:count]
        raise InputError(
            f"{self} has almost no mass between {low * unit:g} and {high * unit:g}, the limits of "
            "its parameter. Move the distribution, or set lower and upper."
        )

    def describe_limits(self, parameter: ModelParameter) -> str:
        stated = dict(self.hyperparameters)
        unit = _UNITS[parameter.power or 0]
        ends = []
        for side, default in zip(LIMITS, parameter.limits, strict=True):
            if side in stated:
                ends.append(f"{stated[side]:g}")
            else:
                ends.append(f"{default:g}{unit if default else ''}")
        return " to ".join(ends)

    def describe(self, power: int | None = 0) -> str:
        unit = _UNITS[power or 0]
        listed = ", ".join(
            f"{name}={value:g}{unit if value and name not in self.absolute else ''}"
            for name, value in self.hyperparameters
        )
        return f"{self.distribution}({listed})"

    def __str__(self) -> str:
        return self.describe()


DIFFUSE = Marginal("Normal", (("mu", 0.0), ("sigma", 100.0)))


@cache
def _support(marginal: Marginal) -> tuple[float, float]:
    if not marginal.absolute and marginal.distribution in _SUPPORTS:
        return _SUPPORTS[marginal.distribution]
    with IMPORTING:
        from pymc.distributions.transforms import _default_transform

    variable = marginal.variable()
    # For these two, PyMC's transform does not tell.
    if marginal.distribution == "LogitNormal":
        return 0.0, 1.0
    if marginal.distribution == "Wald":
        return dict(marginal.hyperparameters).get("alpha", 0.0), math.inf
    transform = _default_transform(variable.owner.op, variable)
    if transform is None:
        return -math.inf, math.inf
    with np.errstate(all="ignore"):
        far = pt.as_tensor(np.array([-1e4, 1e4]))
        ends = interpret(transform.backward(far, *variable.owner.inputs))
    return float(ends.min()), float(ends.max())


# Where PyMC's inner parameters are not the ones that `.dist()` takes.
_PUBLIC_FORM: dict[str, Any] = {
    "Gamma": lambda alpha, scale: {"alpha": alpha, "beta": 1 / scale},
    "Exponential": lambda scale: {"scale": scale},
    "HalfNormal": lambda *inner: {"sigma": inner[-1]},
    "HalfCauchy": lambda *inner: {"beta": inner[-1]},
    "LogitNormal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "Triangular": lambda lower, c, upper: {"lower": lower, "c": c, "upper": upper},
}


def describe_variable(variable: TensorVariable) -> dict[str, Any]:
    """The dictionary form of `pm.Gamma.dist(2, 0.1)` and its like."""
    op = variable.owner.op if variable.owner else None
    if isinstance(getattr(op, "scalar_op", None), Add):
        shifts = [x for x in variable.owner.inputs if _is_constant([x])]
        others = [x for x in variable.owner.inputs if not _is_constant([x])]
        if len(others) == 1:
            described = describe_variable(others[0])
            shift = described.get(SHIFT, 0) + sum(map(interpret, shifts))
            return described | {SHIFT: np.squeeze(shift).tolist()}
    pm = imported("pymc")
    for name in pm.distributions.continuous.__all__:
        family = getattr(pm, name)
        # LogitNormal has no `rv_type`: each call makes a new one, under that name.
        if getattr(family, "rv_type", None) is not type(op) and type(op).__name__ != name:
            continue
        _refuse_unsuitable(name)
        assert op is not None
        if variable.name or not _is_constant(op.dist_params(variable.owner)):
            raise InputError("A prior must be made by .dist(), with numbers for hyperparameters.")
        inner = [np.squeeze(interpret(x)).astype(float) for x in op.dist_params(variable.owner)]
        if name in _PUBLIC_FORM:
            public = _PUBLIC_FORM[name](*inner)
        else:
            names = list(inspect.signature(family.logp).parameters)[1:]
            public = dict(zip(names, inner, strict=False))
        finite = {
            key: x.tolist()
            for key, x in public.items()
            if not (key in LIMITS and np.isinf(x).all())
        }
        return {"distribution": name, **finite}
    raise InputError(
        f"{op or variable} cannot serve as a prior. A prior is stored by name, so it must be one "
        "of PyMC's continuous distributions of one variable, as it comes from .dist(), such as "
        'pm.Gamma.dist(alpha=2, beta=0.1). To truncate one, write {"distribution": "Gamma", '
        '"alpha": 2, "beta": 0.1, "lower": 4}.'
    )


def _is_constant(variables: list[TensorVariable]) -> bool:
    return not any((x.owner is None and not isinstance(x, Constant)) for x in ancestors(variables))
