"""The named priors, the user's changes to them, and the two resolved for one model."""

from __future__ import annotations

import json
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from ..errors import InputError, check_choice, inside, unknown
from .innovations import LAWS
from .marginal import FLAT, LIMITS, Marginal, describe_variable
from .means import MEANS
from .parameters import TRANSITION, Parameter
from .specification import Specification
from .variances import VARIANCES

# The Dirichlet weight on staying in a regime. The weight on each move is 1.
_STAY = {"ardia": 2.0, "msgarch": 1.0, "weak": 10.0}
NAMED_PRIORS = tuple(_STAY)
_DIFFUSE = Marginal("Normal", (("mu", 0.0), ("sigma", 100.0)))


class Priors:
    """A named prior with changes to single parameters.

    Each change is one of:

    - hyperparameters, `beta={"mu": 0.8, "sigma": 0.1}`, with `lower` and `upper` for the limits;
    - another PyMC distribution, `nu=pm.Gamma.dist(alpha=2, beta=0.1)`, or the same as
      `nu={"distribution": "Gamma", "alpha": 2, "beta": 0.1}`;
    - a list of those, one for each regime from the calmest up, with None for no change.
      A hyperparameter may be such a list too.

    `transition` takes the Dirichlet weights: `stay` and `move`, or a whole `concentration`.
    Values are in the units of the returns.
    """

    def __init__(self, base: str = "ardia", **changes: Any) -> None:
        self._base = check_choice("named prior", base, _STAY)
        parts: tuple[Any, ...] = (*MEANS.values(), *VARIANCES.values(), *LAWS.values())
        known = [*dict.fromkeys(x.name for part in parts for x in part.parameters), TRANSITION]
        for name in changes:
            check_choice("parameter", name, known)
        plain = {name: _plain(change) for name, change in changes.items() if change is not None}
        self._changes = json.dumps(plain, sort_keys=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, from which `Priors(**data)` makes an equal object."""
        return {"base": self._base, **json.loads(self._changes)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self._base, self._changes))

    def __repr__(self) -> str:
        changes = "".join(f", {name}={x!r}" for name, x in json.loads(self._changes).items())
        return f"Priors({self._base!r}{changes})"


def _plain(value: Any) -> Any:
    if isinstance(value, TensorVariable):
        return _plain(describe_variable(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, numbers.Real):
        return float(value)
    if value is None or isinstance(value, str):
        return value
    raise InputError(
        f"{value!r} cannot be part of a prior. Give a dictionary of hyperparameters, or a PyMC "
        "distribution such as pm.Gamma.dist(alpha=2, beta=0.1)."
    )


@dataclass(frozen=True)
class Prior:
    """The joint prior of one model: the marginals, cut off where a regime is not stationary."""

    spec: Specification
    marginals: tuple[tuple[Marginal, ...], ...]  # by parameter, then by regime
    concentration: tuple[tuple[float, ...], ...]  # one row in a mixture, none for one regime

    def items(self) -> list[tuple[Parameter, tuple[Marginal, ...]]]:
        return list(zip(self.spec.parameters, self.marginals, strict=True))

    @property
    def exchangeable(self) -> bool:
        """Whether the prior stays the same when the regimes swap labels."""
        weights = np.array(self.concentration)
        groups: list[Any]
        if self.spec.regimes == 1 or self.spec.equal_rows:
            groups = [weights.ravel()]
        else:
            groups = [np.diag(weights), weights[~np.eye(len(weights), dtype=bool)]]
        return all(len(set(group)) <= 1 for group in groups + list(self.marginals))

    def limits(self, scale: float) -> dict[str, np.ndarray]:
        """Each parameter's lower and upper limits by regime, for returns divided by `scale`."""
        limits = {}
        for parameter, marginals in self.items():
            unit = scale**parameter.power
            pairs = np.array(
                [marginal.limits(parameter.limits, unit) for marginal in marginals], dtype=float
            )
            for marginal, (low, high) in zip(marginals, pairs, strict=True):
                if not low < high:
                    span = " and ".join(f"{limit * unit:g}" for limit in parameter.limits)
                    raise InputError(
                        f"The prior {marginal} leaves {parameter.name} no values. Its limits are "
                        f"{span} unless you set lower and upper, in the units of the returns."
                    )
            limits[parameter.name] = pairs.T
        return limits


def resolve(spec: Specification, priors: str | Priors) -> Prior:
    if not isinstance(priors, Priors):
        priors = Priors(priors)
    changes = priors.to_dict()
    base = changes.pop("base")
    for name in changes:
        if name not in spec.dims:
            raise InputError(
                f"The priors change {name}, which this model does not have. Its parameters are "
                f"{', '.join(spec.dims)}: remove the change, or choose a model with {name}."
            )
    marginals = []
    for parameter in spec.parameters:
        named = {"ardia": _DIFFUSE, "msgarch": Marginal(FLAT), "weak": Marginal(*parameter.weak)}
        count = 1 if parameter.shared else spec.regimes
        with inside(f"In the prior of {parameter.name}"):
            by_regime = _by_regime(changes.get(parameter.name), count)
            marginals.append(tuple(_change(parameter, named[base], x) for x in by_regime))
    prior = Prior(spec, tuple(marginals), _concentration(spec, base, changes.get(TRANSITION, {})))
    _check_room_for_stationarity(prior)
    return prior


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


def _concentration(spec: Specification, base: str, change: Any) -> tuple[tuple[float, ...], ...]:
    if spec.regimes == 1:
        return ()
    known = ["concentration"] if spec.equal_rows else ["stay", "move", "concentration"]
    if not isinstance(change, dict):
        raise InputError(f"The prior of transition takes a dictionary with {' or '.join(known)}.")
    for name in change:
        if name not in known:
            raise unknown(f"hyperparameter of a {spec.switching} transition prior,", name, known)
    if "concentration" in change and len(change) > 1:
        raise InputError("Give transition either concentration, or stay and move, but not both.")
    shape = (1 if spec.equal_rows else spec.regimes, spec.regimes)
    try:
        if "concentration" in change or spec.equal_rows:
            weights = np.broadcast_to(np.array(change.get("concentration", 1), dtype=float), shape)
        else:
            stay, move = (
                np.broadcast_to(np.array(x, dtype=float), spec.regimes)[:, None]
                for x in (change.get("stay", _STAY[base]), change.get("move", 1))
            )
            weights = np.where(np.eye(spec.regimes, dtype=bool), stay, move)
    except (TypeError, ValueError):
        raise InputError(
            f"The transition prior {change} does not fit {spec.regimes} regimes. Give one number, "
            "or one for each regime; concentration may also be a whole matrix."
        ) from None
    if not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"The transition prior's weights must be positive, unlike {change}.")
    return tuple(map(tuple, weights.tolist()))


def _check_room_for_stationarity(prior: Prior) -> None:
    weights = prior.spec.variance_equation.persistence_weights(LAWS["normal"], {})
    least = sum(
        weights[parameter.name] * np.array([x.limits(parameter.limits, 1)[0] for x in marginals])
        for parameter, marginals in prior.items()
        if parameter.name in weights
    )
    if np.max(least) >= 1:
        raise InputError(
            f"The lower limits of {', '.join(weights)} give a persistence of at least "
            f"{np.max(least):g}, and a stationary regime needs less than 1. Lower them."
        )
