"""The prior "persistent": regimes that last, at levels well apart, each with a short memory.

It is stated in trading days, so that data of any frequency get the same belief.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from .admissible import Lasting
from .marginal import DIFFUSE, Marginal
from .specification import Slot, Specification

MAX_PERSISTENCE = 0.95  # over one trading day
MIN_LEVEL_RATIO = 2.0
# The transitions' weights: as if each other regime had been moved to twice, once every 125 days.
_MOVE = 2.0
_STAY_DAYS = 250.0
_LEAST_MEMORY = 0.1  # over a month or more the limit would leave the equation no room at all
_SPACING = 3.0  # of the priors of neighbouring regimes' variances


@dataclass(frozen=True)
class Persistent:
    max_persistence: float
    min_level_ratio: float
    sets_stay: bool  # False if the user gave that weight, or the transitions are not estimated
    step: float = 1.0  # of the data, in trading days

    @staticmethod
    def check(
        max_persistence: Any = MAX_PERSISTENCE, min_level_ratio: Any = MIN_LEVEL_RATIO
    ) -> None:
        if not _is_number(max_persistence) or not 0 < max_persistence <= 1:
            raise InputError(
                f"max_persistence must be above 0 and at most 1, not {max_persistence!r}."
            )
        if not _is_number(min_level_ratio) or not 1 <= min_level_ratio < math.inf:
            raise InputError(
                f"min_level_ratio must be a finite number of at least 1, not {min_level_ratio!r}."
            )

    @property
    def lasting(self) -> Lasting:
        least = min(_LEAST_MEMORY, self.max_persistence)
        return Lasting(max(self.max_persistence**self.step, least), self.min_level_ratio)

    def stay(self, regimes: int) -> float:
        """The Dirichlet weight on staying. More regimes do not make each one shorter."""
        return (regimes - 1) * _STAY_DAYS / self.step

    def weights(self, regimes: int) -> tuple[float, float]:
        """On staying, and on each move."""
        return self.stay(regimes), _MOVE

    def restrict(self, spec: Specification) -> Specification:
        """Refuses the models in which regimes cannot last, be apart or have a short memory."""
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
        return replace(spec, lasting=True)

    def marginal(self, spec: Specification, slot: Slot) -> Marginal:
        """That of "weak", except for the weights on lags, and the size of the variance."""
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

    def describe(self) -> list[str]:
        step = "one trading day" if self.step == 1 else f"{self.step:.3g} trading days"
        return [
            f"Each regime's persistence is at most {self.lasting.max_persistence:.4g}.",
            f"Its long-run variance is at least {self.min_level_ratio:g} times that of the next "
            "calmer regime.",
            f"These figures are for steps of {step}. Data of another frequency get the same "
            "belief in calendar time.",
        ]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
