"""The named priors, the user's changes to them, and the two resolved for one model."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from pytensor.tensor import TensorVariable

from ..errors import InputError, check_choice, inside
from .admissible import Lasting
from .filtering import sample_scale
from .innovations import LAWS
from .marginal import DIFFUSE, FLAT, LIMITS, Marginal, describe_variable
from .means import KAPPA, MEANS
from .parameters import TRANSITION, Parameter
from .persistent import MAX_PERSISTENCE, MIN_LEVEL_RATIO, Persistent
from .prior_table import Description, describe_rows
from .regressors import IN_MEAN, IN_VARIANCE
from .specification import Slot, Specification
from .switching import LEVEL
from .transition_prior import dirichlet_weights, gives_stay
from .variances import VARIANCES

# The Dirichlet weight on staying in a regime. The weight on each move is 1.
_STAY = {"ardia": 2.0, "msgarch": 1.0, "weak": 10.0}
NAMED_PRIORS = tuple(_STAY)  # those that suit every model
PriorName = Literal["ardia", "msgarch", "weak", "persistent"]
PRIOR_NAMES = (*NAMED_PRIORS, "persistent")
PriorChange: TypeAlias = Mapping[str, Any] | TensorVariable | Sequence[Any] | None
_NAMED_AFTER_COLUMNS = ("slope_", IN_VARIANCE, IN_MEAN)
_UNINFORMATIVE = (DIFFUSE, Marginal(FLAT))
_LOWEST_CEILING = 2.0  # in sample variances, for returns that are all of much the same size
_CEILING_RISE = 1.25  # a smaller one moves a 1% VaR by little more than its Monte Carlo error


class Priors:
    """A named prior with changes to single parameters.

    Parameters
    ----------
    base : {"ardia", "msgarch", "weak", "persistent"}
        The named prior to start from.
    variance_ceiling : bool
        With several regimes and a diffuse prior on `omega` or `level`, no regime's long-run
        variance may pass half the largest squared return. False lifts that ceiling.
    max_persistence : float, optional
        For "persistent": the most of a shock to a regime's variance that may be left after one
        trading day.
    min_level_ratio : float, optional
        For "persistent": the least ratio of a regime's long-run variance to the next calmer one's.
    **changes
        By parameter, in the units of the returns. Each is one of:

        - hyperparameters, ``beta={"mu": 0.8, "sigma": 0.1}``, with ``lower`` and ``upper`` for
          the limits;
        - another PyMC distribution, ``nu=pm.Gamma.dist(alpha=2, beta=0.1)``, or the same as
          ``nu={"distribution": "Gamma", "alpha": 2, "beta": 0.1}``;
        - a list of those, one for each regime from the calmest up, with None for no change.
          A hyperparameter may be such a list too.

        ``transition`` takes the Dirichlet weights: ``stay`` and ``move``, or a whole
        ``concentration``. A regressor's coefficient has its prior for returns with standard
        deviation 1, and a regressor whose mean absolute value is 1.

    Examples
    --------
    Let good news raise the variance more than bad news, as it may for a currency:

    >>> bm.Priors("ardia", gamma={"lower": -1})
    Priors('ardia', gamma={'lower': -1.0})
    """

    def __init__(
        self,
        base: PriorName = "ardia",
        *,
        variance_ceiling: bool = True,
        max_persistence: float | None = None,
        min_level_ratio: float | None = None,
        **changes: PriorChange,
    ) -> None:
        self._base = check_choice("named prior", base, PRIOR_NAMES)
        if not isinstance(variance_ceiling, bool):
            raise InputError(f"variance_ceiling must be True or False, not {variance_ceiling!r}.")
        parts: tuple[Any, ...] = (*MEANS.values(), *VARIANCES.values(), *LAWS.values())
        known = [*dict.fromkeys(x.name for part in parts for x in part.parameters)]
        known += [KAPPA.name, LEVEL.name, TRANSITION]
        for name in changes:
            if not name.startswith(_NAMED_AFTER_COLUMNS):
                check_choice("parameter", name, known)
        plain = {name: plain_data(change) for name, change in changes.items() if change is not None}
        if not variance_ceiling:
            plain["variance_ceiling"] = False
        joint = {"max_persistence": max_persistence, "min_level_ratio": min_level_ratio}
        given = {name: x for name, x in joint.items() if x is not None}
        if given and base != "persistent":
            raise InputError(
                f'{next(iter(given))} belongs to the prior "persistent", not {base!r}.'
            )
        Persistent.check(**given)
        plain |= plain_data(given)
        self._changes = json.dumps(plain, sort_keys=True)

    def to_dict(self) -> dict[str, Any]:
        """The prior as plain data.

        Returns
        -------
        dict
            From which ``Priors(**data)`` makes an equal object.
        """
        return {"base": self._base, **json.loads(self._changes)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self._base, self._changes))

    def __repr__(self) -> str:
        changes = "".join(f", {name}={x!r}" for name, x in json.loads(self._changes).items())
        return f"Priors({self._base!r}{changes})"


def plain_data(value: Any) -> Any:
    if isinstance(value, TensorVariable):
        return plain_data(describe_variable(value))
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return plain_data(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, numbers.Real):
        return float(value)
    if value is None or isinstance(value, str):
        return value
    raise InputError(
        f"{value!r} cannot be part of a prior. Give a dictionary of hyperparameters, or a PyMC "
        "distribution such as pm.Gamma.dist(alpha=2, beta=0.1)."
    )


@dataclass(frozen=True)
class JointPrior:
    """The joint prior of one model: the marginals, cut off where a regime is not stationary."""

    spec: Specification
    marginals: tuple[Marginal, ...]  # of the free slots
    concentration: tuple[tuple[float, ...], ...]  # one row in a mixture; none if nothing is free
    capped: tuple[int, ...] = ()  # the regimes under the variance ceiling
    persistent: Persistent | None = None

    def for_step(self, days: float) -> JointPrior:
        """The same belief, for data with one return every so many trading `days`."""
        if self.persistent is None:
            return self
        if not 0 < days < math.inf:
            raise InputError(f"A step must last a positive number of days, not {days!r}.")
        persistent = replace(self.persistent, step=float(days))
        concentration = self.concentration
        if persistent.sets_stay:
            weights = np.array(concentration)
            np.fill_diagonal(weights, persistent.stay(self.spec.regimes))
            concentration = tuple(map(tuple, weights.tolist()))
        prior = replace(self, persistent=persistent, concentration=concentration)
        _check_room_for_stationarity(prior)
        return prior

    @property
    def lasting(self) -> Lasting | None:
        return None if self.persistent is None else self.persistent.lasting

    @property
    def max_persistence(self) -> float:
        return 1.0 if self.lasting is None else float(self.lasting.max_persistence)

    def describe(self) -> Description:
        """For reading: each parameter's label, distribution and limits, and what ties them."""
        rows = describe_rows(self.spec, dict(self.items()), self.concentration)
        sentences = ["s is the standard deviation of the returns."]
        if self.spec.regressors:
            sentences.append(
                "A regressor's coefficient is stated for s = 1 and a regressor of mean size 1."
            )
        if self.persistent is not None:
            sentences += self.persistent.describe()
            if self.spec.variance_regressors:
                sentences.append(
                    "Here the long-run variance is that with the regressors at 0. Their "
                    "coefficients count towards the persistence, unless the equation is in logs."
                )
        elif not self.spec.explosive:
            sentences.append("Each regime is also held stationary.")
        return Description(rows, sentences)

    def items(self) -> list[tuple[Slot, Marginal]]:
        return list(zip(self.spec.free_slots, self.marginals, strict=True))

    @property
    def exchangeable(self) -> bool:
        """Whether model and prior stay the same when the regimes swap labels."""
        spec = self.spec
        marginals = dict(self.items())
        if not spec.alike or spec.given_transitions or spec.lasting:
            return False
        groups: list[Any] = [
            [marginals.get(x, x.fixed) for x in spec.slots if x.name == name] for name in spec.dims
        ]
        matrix = (
            np.array(self.concentration) if spec.fixed_transition is None else spec.fixed_transition
        )
        if spec.regimes == 1 or spec.equal_rows:
            groups.append(matrix.ravel())
        else:
            groups += [np.diag(matrix), matrix[~np.eye(spec.regimes, dtype=bool)]]
        return all(len(set(group)) <= 1 for group in groups)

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
        """The size of a new return beyond which draws that were made under this sample's ceiling
        lack a part of the posterior, which no weights can supply."""
        if not self.capped:
            return math.inf
        return math.sqrt(2 * _CEILING_RISE * self.ceilings(returns).max()) * sample_scale(returns)

    def without_ceiling(self) -> JointPrior:
        return replace(self, capped=())

    def limits(self, scale: float) -> dict[Slot, tuple[float, float]]:
        """Each free slot's lower and upper limit, for returns divided by `scale`."""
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


def resolve(spec: Specification, priors: PriorName | Priors) -> JointPrior:
    if not isinstance(priors, Priors):
        priors = Priors(priors)
    changes = priors.to_dict()
    base = changes.pop("base")
    has_ceiling = changes.pop("variance_ceiling", True) and spec.regimes > 1
    persistent = Persistent(
        changes.pop("max_persistence", MAX_PERSISTENCE),
        changes.pop("min_level_ratio", MIN_LEVEL_RATIO),
        spec.free_transition and not gives_stay(changes.get(TRANSITION)),
    )
    if base == "persistent" and spec.regimes == 1:  # its one regime has to carry the long memory
        base = "weak"
    if base == "persistent":
        spec = persistent.restrict(spec)
    free = [
        *dict.fromkeys(slot.name for slot in spec.free_slots),
        *[TRANSITION] * spec.free_transition,
    ]
    for name in changes:
        if name not in free:
            raise InputError(
                f"The priors change {name}, which this model does not have, or has fixed. Its free "
                f"parameters are {', '.join(free)}: remove the change, or choose a model with "
                f"{name}."
            )
    marginals = []
    for slot in spec.free_slots:
        named = {
            "ardia": DIFFUSE,
            "msgarch": Marginal(FLAT),
            "weak": Marginal(*slot.parameter.weak),
            "persistent": persistent.marginal(spec, slot),
        }
        with inside(f"In the prior of {slot.name}"):
            by_regime = _by_regime(changes.get(slot.name), 1 if slot.shared else spec.regimes)
            marginals.append(
                _change(
                    slot.parameter, named[base], by_regime[0 if slot.shared else slot.regimes[0]]
                )
            )
    capped = tuple(
        k
        for slot, marginal in zip(spec.free_slots, marginals, strict=True)
        if has_ceiling and slot.name == spec.intercept and marginal in _UNINFORMATIVE
        for k in slot.regimes
    )
    weights = persistent.weights(spec.regimes) if spec.lasting else (_STAY[base], 1.0)
    concentration = dirichlet_weights(spec, *weights, changes.get(TRANSITION, {}))
    prior = JointPrior(
        spec, tuple(marginals), concentration, capped, persistent if spec.lasting else None
    )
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


def _check_room_for_stationarity(prior: JointPrior) -> None:
    """Where that can be told without the innovations' shape. Elsewhere the search for a start
    tells."""
    spec = prior.spec
    least = {slot: marginal.limits(slot.parameter.limits, 1)[0] for slot, marginal in prior.items()}
    for k, (equation, _) in enumerate(spec.parts):
        if equation.affine and not spec.explosive:
            in_regime = {
                slot.name: least.get(slot, slot.fixed) for slot in spec.slots if k in slot.regimes
            }
            persistence = equation.persistence(LAWS["normal"], in_regime)
            if spec.lasting and persistence >= prior.max_persistence:
                raise InputError(
                    f"The lower limits and fixed values give regime {k} a persistence of at least "
                    f"{persistence:g}, and the persistent prior needs less than "
                    f"{prior.max_persistence:.4g}. Lower them, or raise max_persistence in Priors."
                )
            if persistence >= 1:
                raise InputError(
                    f"The lower limits and fixed values give regime {k} a persistence of at least "
                    f"{persistence:g}, and a stationary regime needs less than 1. Lower them, or "
                    "set explosive=True."
                )
