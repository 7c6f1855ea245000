"""The prior "persistent": regimes that last, at levels well apart, each with a short memory.

It is stated in trading days, so that data of any frequency get the same belief.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ..parameters import TRANSITION
from ..regressors import moves_variance
from ..space.bounds import Constraint, Numbers, in_regime, intercept_for
from ..specification import Slot, Specification
from ..variances.base import Bounds
from .base import JointPrior
from .independent import IndependentPrior
from .marginal import DIFFUSE, Marginal

MAX_PERSISTENCE = 0.95  # over one trading day
MIN_LEVEL_RATIO = 2.0
# The transitions' weights: as if each other regime had been moved to twice, once every 125 days.
_MOVE = 2.0
_STAY_DAYS = 250.0
_LEAST_MEMORY = 0.1  # over a month or more the limit would leave the equation no room at all
_SPACING = 3.0  # of the priors of neighbouring regimes' variances


@dataclass(frozen=True)
class PersistentPrior(IndependentPrior):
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
        _check_regimes_can_last(spec)
        return cls(
            **cls.changed(spec, stored, partial(_marginal, spec), _stay(spec, 1.0), _MOVE),
            daily_persistence=stored.get("max_persistence", MAX_PERSISTENCE),
            min_level_ratio=stored.get("min_level_ratio", MIN_LEVEL_RATIO),
            sets_stay=spec.free_transition
            and {"stay", "concentration"}.isdisjoint(stored.get(TRANSITION, ())),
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
            np.fill_diagonal(weights, _stay(self.spec, days))
        return replace(self, step=float(days), concentration=tuple(map(tuple, weights.tolist())))

    def _persistence_rule(self) -> str:
        return (
            f"the persistent prior needs less than {self.max_persistence:.4g}. Lower them, or "
            "raise max_persistence in Priors (--max-persistence)"
        )

    def remarks(self) -> list[str]:
        step = "one trading day" if self.step == 1 else f"{self.step:.3g} trading days"
        with_regressors = (
            "Here the long-run variance is that with the regressors at 0. Their coefficients count "
            "towards the persistence, unless the equation is in logs."
        )
        return [
            f"Each regime's persistence is at most {self.max_persistence:.4g}.",
            f"Its long-run variance is at least {self.min_level_ratio:g} times that of the next "
            "calmer regime.",
            f"These figures are for steps of {step}. Data of another frequency get the same "
            "belief in calendar time.",
            *[with_regressors] * bool(self.spec.volatility_regressors),
        ]


def _stay(spec: Specification, step: float) -> float:
    """The Dirichlet weight on staying. More regimes do not make each one shorter."""
    return (spec.regimes - 1) * _STAY_DAYS / step


def _check_regimes_can_last(spec: Specification) -> None:
    if spec.equal_rows:
        raise InputError(
            'The prior "persistent" is for regimes that last, and those of a mixture are drawn '
            'afresh each day. Use another rule, such as switching="level", or priors="weak".'
        )
    if spec.explosive:
        raise InputError(
            'The prior "persistent" gives each regime a short memory, so none can be '
            'explosive. Drop explosive, or use priors="weak".'
        )
    if spec.intercept in spec.shared:
        raise InputError(
            'The prior "persistent" sets the regimes apart by their omega, so they cannot '
            'share it. Leave it out of shared, or use priors="weak".'
        )


def _marginal(spec: Specification, slot: Slot) -> Marginal:
    """The weak prior, except for the weights on lags and the size of the variance."""
    equation, _ = spec.parts[slot.regimes[0]]
    weak = Marginal(*slot.parameter.weak)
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
    own = in_regime(spec, least, regime)
    for other in (x for x in spec.slots if x.name == slot.name == spec.intercept and x != slot):
        k = other.regimes[0]
        equation, law = spec.parts[k]
        calmer = k < regime
        if not calmer and other.fixed is None and equation.exponential and not spec.has_levels:
            continue  # its upper limit may overflow, and its own turn keeps the gap
        variance = spec.long_run(equation, law, in_regime(spec, least if calmer else most, k))
        bound = intercept_for(spec, regime, variance * ratio ** (regime - k), own)
        yield (bound, None) if calmer else (None, bound)


SHORT_MEMORY = Constraint("max_persistence", _short_memory)
LEVELS_APART = Constraint("min_level_ratio", _levels_apart, ties_regimes=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
