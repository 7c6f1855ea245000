"""Priors with a distribution for each parameter: all the named ones that were not learned."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import InputError, did_you_mean, inside, unknown
from ..constraints import Constraint, Numbers, check_settles, in_regime, intercept_for
from ..innovations import LAWS
from ..parameters import TRANSITION, ModelParameter
from ..regressors import moves_variance
from ..specification import Slot, Specification
from ..variances import Bounds
from .base import JointPrior, Limits
from .marginal import DIFFUSE, FLAT, LIMITS, Marginal


class NamedPrior(NamedTuple):
    """What a prior's name stands for, before any changes by the user."""

    marginal: Callable[[Slot], Marginal]  # each parameter's distribution
    stay: float  # the Dirichlet weight on staying, in each row of the transition matrix
    move: float  # that on each move


def _diffuse(slot: Slot) -> Marginal:
    return DIFFUSE


def _flat(slot: Slot) -> Marginal:
    return Marginal(FLAT)


def _weakly_informative(slot: Slot) -> Marginal:
    return Marginal(*slot.parameter.weak)


ARDIA = NamedPrior(_diffuse, stay=2.0, move=1.0)
"""The diffuse prior of Ardia (2008), in the form that Sema, Konte and Diongue (2021a) give it.

    each parameter ~ Normal(0, 100^2), cut off where a regime is not positive and stationary
    each row of the transition matrix ~ Dirichlet, with 2 to stay and 1 for each move

The normals are for standardised returns. The rows differ from Sema, Konte and Diongue's (section
2.3), who print a weight of 2 for the moves as well.
"""

MSGARCH_FLAT = NamedPrior(_flat, stay=1.0, move=1.0)
"""Flat within the limits, with uniform rows: for the results of R's MSGARCH (Ardia et al. 2019)."""

WEAK = NamedPrior(_weakly_informative, stay=10.0, move=1.0)
"""This package's weakly informative prior. Each `ModelParameter` states its own distribution."""

NAMED = {"ardia": ARDIA, "msgarch": MSGARCH_FLAT, "weak": WEAK}


@dataclass(frozen=True)
class IndependentPrior(JointPrior):
    r"""A product of `marginals`, each cut off at its parameter's limits.

    .. math:: f(\theta) \propto \prod_i f_i(\theta_i)
    """

    marginals: tuple[Marginal, ...]  # of the free slots
    independent = True

    @classmethod
    def from_stored(cls, spec: Specification, stored: dict[str, Any]) -> JointPrior:
        return cls(**cls._fields(spec, stored, NAMED[stored["base"]]))

    @classmethod
    def _fields(
        cls, spec: Specification, stored: dict[str, Any], named: NamedPrior
    ) -> dict[str, Any]:
        """The fields of a named prior after the user's changes to single parameters."""
        free = list(dict.fromkeys(x.name for x in spec.free_slots))
        if spec.free_transition:
            free.append(TRANSITION)
        for name in stored:
            if name not in (*free, "base", "variance_ceiling", *cls.settings):
                raise InputError(
                    f"The priors change {name}, which this model does not have, or has fixed."
                    f"{did_you_mean(name, free)} Its free parameters are {', '.join(free)}."
                )
        marginals = {}
        for slot in spec.free_slots:
            with inside(f"In the prior of {slot.name}"):
                changes = _changes_by_regime(
                    stored.get(slot.name), 1 if slot.shared else spec.regimes
                )
                change = changes[0 if slot.shared else slot.regimes[0]]
                # An event may have been seen once or never, so its factor is never left diffuse.
                usual = _weakly_informative(slot) if slot.parameter.event else named.marginal(slot)
                marginals[slot] = _changed_marginal(slot.parameter, usual, change)
        has_ceiling = stored.get("variance_ceiling", True) and spec.regimes > 1
        diffuse = [x for x, marginal in marginals.items() if marginal in (DIFFUSE, Marginal(FLAT))]
        capped = [k for x in diffuse if has_ceiling and x.name == spec.intercept for k in x.regimes]
        capped = [k for k in capped if spec.parts[k][0].settles]
        return {
            "spec": spec,
            "concentration": dirichlet_weights(spec, named, stored.get(TRANSITION, {})),
            "capped": tuple(capped),
            "marginals": tuple(marginals.values()),
        }

    def __post_init__(self) -> None:
        """Checks for room under the persistence limit, where the laws' shapes play no part."""
        spec = self.spec
        least = {slot: x.limits(slot.parameter.limits, 1)[0] for slot, x in self.items()}
        for k, (equation, _) in enumerate(spec.parts):
            if equation.affine and spec.is_unit_free and not spec.explosive:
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
            slot: marginal.draw(rng, count, limits[slot], slot.parameter.unit(scale))
            for slot, marginal in self.items()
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


def _changes_by_regime(change: Any, count: int) -> list[dict[str, Any]]:
    def spread(value: Any) -> list[Any]:
        if isinstance(value, list) and len(value) != count:
            raise InputError(f"a list needs {count} entries here, but {value} has {len(value)}.")
        return value if isinstance(value, list) else [value] * count

    entries: list[Any] = [{} if entry is None else entry for entry in spread(change)]
    if not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{change!r} is no prior. Write hyperparameters, as in {{"sigma": 0.1}}.')
    picked = [{key: spread(x)[k] for key, x in entry.items()} for k, entry in enumerate(entries)]
    return [{key: x for key, x in entry.items() if x is not None} for entry in picked]


def _changed_marginal(
    parameter: ModelParameter, named: Marginal, change: dict[str, Any]
) -> Marginal:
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


def dirichlet_weights(
    spec: Specification, named: NamedPrior, change: Any
) -> tuple[tuple[float, ...], ...]:
    r"""The weights a of each row's Dirichlet prior, after the user's `change`.

    .. math:: f(p_{j1}, \dots, p_{jK}) \propto \prod_k p_{jk}^{a_{jk} - 1}

    A mixture has one row, which is uniform under every named prior.
    """
    if not spec.free_transition:
        return ()
    keywords = ["concentration"] if spec.equal_rows else ["stay", "move", "concentration"]
    if not isinstance(change, dict):
        raise InputError(
            f"The prior of transition takes a dictionary with {' or '.join(keywords)}."
        )
    for name in change:
        if name not in keywords:
            raise unknown(f"hyperparameter of a {spec.switching} transition prior,", name, keywords)
    if "concentration" in change and len(change) > 1:
        raise InputError("Give transition either concentration, or stay and move, but not both.")
    shape = (1 if spec.equal_rows else spec.regimes, spec.regimes)
    try:
        if "concentration" in change or spec.equal_rows:
            weights = np.broadcast_to(np.array(change.get("concentration", 1), dtype=float), shape)
        else:
            stay, move = (
                np.broadcast_to(np.array(x, dtype=float), spec.regimes)[:, None]
                for x in (change.get("stay", named.stay), change.get("move", named.move))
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


# Over one trading day. The shorter the memory, the more of a swing is left to the regimes.
MAX_PERSISTENCE = {"persistent": 0.95, "spells": 0.8}
MIN_LEVEL_RATIO = 2.0
# The transitions' weights: as if each other regime had been moved to twice, once every 125 days.
_MOVE = 2.0
_STAY_DAYS = 250.0
_LEAST_MEMORY = 0.1  # over a month or more the limit would leave the equation no room at all
_SPACING = 3.0  # of the priors of neighbouring regimes' variances


@dataclass(frozen=True)
class PersistentPrior(IndependentPrior):
    """This package's priors "persistent" and "spells": "weak", for regimes that last.

    It is stated in trading days, so that data of any frequency get the same belief. With K regimes
    and d trading days to a step, by default:

        regimes last:      each row is Dirichlet, with 250 (K - 1) / d to stay and 2 for each move
        levels are apart:  each long-run variance is at least twice the one before
        memory is short:   each regime's persistence is at most max(c^d, 0.1)

    c is 0.95 under "persistent", and 0.8 under "spells".
    """

    daily_persistence: float
    min_level_ratio: float
    sets_stay: bool  # False if the user gave that weight, or the transitions are not estimated
    step: float = 1.0  # of the data, in trading days
    tells_regimes_apart = True
    settings = ("max_persistence", "min_level_ratio")

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        if not _is_number(most := settings.get("max_persistence", 1)) or not 0 < most <= 1:
            raise InputError(f"max_persistence must be above 0 and at most 1, not {most!r}.")
        if not _is_number(ratio := settings.get("min_level_ratio", 1)) or not 1 <= ratio < math.inf:
            raise InputError(
                f"min_level_ratio must be a finite number of at least 1, not {ratio!r}."
            )

    @classmethod
    def from_stored(cls, spec: Specification, stored: dict[str, Any]) -> JointPrior:
        if spec.regimes == 1:  # its one regime has to carry the long memory
            changes = {name: x for name, x in stored.items() if name not in cls.settings}
            return IndependentPrior.from_stored(spec, changes | {"base": "weak"})
        _check_regimes_can_last(spec, stored["base"])
        named = NamedPrior(partial(_persistent_marginal, spec), _stay_weight(spec, 1.0), _MOVE)
        fields = cls._fields(spec, stored, named)
        weights_changed = stored.get(TRANSITION, ())
        return cls(
            **fields,
            daily_persistence=stored.get("max_persistence", MAX_PERSISTENCE[stored["base"]]),
            min_level_ratio=stored.get("min_level_ratio", MIN_LEVEL_RATIO),
            sets_stay=spec.free_transition
            and {"stay", "concentration"}.isdisjoint(weights_changed),
        )

    @property
    def max_persistence(self) -> float:
        return max(self.daily_persistence**self.step, min(_LEAST_MEMORY, self.daily_persistence))

    def fixed_constraints(self) -> dict[Constraint, float]:
        return {SHORT_MEMORY: self.max_persistence, LEVELS_APART: self.min_level_ratio}

    def for_step(self, days: float) -> Self:
        if not 0 < days < math.inf:
            raise InputError(f"A step must last a positive number of days, not {days!r}.")
        weights = np.array(self.concentration)
        if self.sets_stay:
            np.fill_diagonal(weights, _stay_weight(self.spec, days))
        return replace(self, step=float(days), concentration=tuple(map(tuple, weights.tolist())))

    def _persistence_rule(self) -> str:
        return (
            f"this prior needs less than {self.max_persistence:.4g}. Lower them, or "
            "raise max_persistence in Priors (--max-persistence)"
        )

    def remarks(self) -> list[str]:
        step = "one trading day" if self.step == 1 else f"{self.step:.3g} trading days"
        remarks = [
            f"Each regime's persistence is at most {self.max_persistence:.4g}.",
            f"Its long-run variance is at least {self.min_level_ratio:g} times that of the next "
            "calmer regime.",
            f"These figures are for steps of {step}. Data of another frequency get the same "
            "belief in calendar time.",
        ]
        if self.spec.volatility_regressors:
            remarks.append(
                "Here the long-run variance is that with the regressors at 0. Their coefficients "
                "count towards the persistence, unless the equation is in logs."
            )
        return remarks


def _stay_weight(spec: Specification, step: float) -> float:
    """The Dirichlet weight on staying. More regimes do not make each one shorter."""
    return (spec.regimes - 1) * _STAY_DAYS / step


def _check_regimes_can_last(spec: Specification, name: str) -> None:
    check_settles(spec, f'The prior "{name}"')
    if spec.equal_rows:
        raise InputError(
            f'The prior "{name}" is for regimes that last, and those of a mixture are drawn '
            'afresh each day. Use another rule, such as switching="level", or priors="weak".'
        )
    if spec.explosive:
        raise InputError(
            f'The prior "{name}" gives each regime a short memory, so none can be '
            'explosive. Drop explosive, or use priors="weak".'
        )
    if spec.intercept in spec.shared:
        raise InputError(
            f'The prior "{name}" sets the regimes apart by their omega, so they cannot '
            'share it. Leave it out of shared, or use priors="weak".'
        )


def _persistent_marginal(spec: Specification, slot: Slot) -> Marginal:
    """The weak prior, except for the weights on lags and the size of the variance."""
    equation, _ = spec.parts[slot.regimes[0]]
    weak = _weakly_informative(slot)
    if slot.name in equation.lag_weights:
        return DIFFUSE  # as good as flat under the limit, wherever the step puts that
    if slot.name != spec.intercept:
        return weak
    factor = _SPACING ** (slot.regimes[0] - (spec.regimes - 1) / 2)
    normal = dict(weak.hyperparameters)
    mu, sigma = equation.scaled_prior(slot.parameter, normal["mu"], normal["sigma"], factor)
    return Marginal("Normal", (("mu", mu), ("sigma", sigma)))


def _short_memory(
    spec: Specification, slot: Slot, regime: int, least: Numbers, most: Numbers, limit: Any
) -> Iterator[Bounds]:
    equation, law = spec.parts[regime]
    lows, highs = in_regime(spec, least, regime), in_regime(spec, most, regime)
    yield equation.memory_bounds(slot.name, law, lows, highs, limit)
    if moves_variance(slot.parameter) and not equation.exponential:
        # A range grows with the volatility, so it passes on a share of a shock as a lag does. In
        # standardised units, that share is about its coefficient.
        others = (
            x for x in spec.parameters_of(regime) if moves_variance(x) and x.name != slot.name
        )
        yield None, limit - (equation.persistence(law, lows) + sum(lows[x.name] for x in others))


def _levels_apart(
    spec: Specification, slot: Slot, regime: int, least: Numbers, most: Numbers, ratio: Any
) -> Iterator[Bounds]:
    """Keeps a regime's long-run variance `ratio` times above each calmer one's, in turn."""
    values = in_regime(spec, least, regime)
    for other in (x for x in spec.slots if x.name == slot.name == spec.intercept and x != slot):
        k = other.regimes[0]
        equation, law = spec.parts[k]
        calmer = k < regime
        if not calmer and other.fixed is None and equation.exponential and not spec.has_levels:
            continue  # its upper limit may overflow, and its own turn keeps the gap
        variance = spec.long_run(equation, law, in_regime(spec, least if calmer else most, k))
        bound = intercept_for(spec, regime, variance * ratio ** (regime - k), values)
        yield (bound, None) if calmer else (None, bound)


SHORT_MEMORY = Constraint("max_persistence", _short_memory)
LEVELS_APART = Constraint("min_level_ratio", _levels_apart, ties_regimes=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
