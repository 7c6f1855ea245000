"""The regime chain, and the rules for the lagged values that each regime builds on."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .parameters import Parameter, prior


def propagate(weights: TensorVariable, transition: Any) -> TensorVariable:
    """`weights @ transition`: moves a vector over the regimes one day on."""
    return (weights[:, None] * transition).sum(axis=0)


def stationary_law(transition: TensorVariable, regimes: int) -> TensorVariable:
    """The stationary law by state reduction, which never subtracts, so is exact for rare moves."""
    p = [[transition[i, j] for j in range(regimes)] for i in range(regimes)]
    for last in range(regimes - 1, 0, -1):
        leaving = pt.add(*p[last][:last])
        for i in range(last):
            p[i][last] = p[i][last] / leaving
            p[i][:last] = [p[i][j] + p[i][last] * p[last][j] for j in range(last)]
    weights = [pt.constant(1.0, dtype="float64")]
    for j in range(1, regimes):
        weights.append(pt.add(*(weights[i] * p[i][j] for i in range(j))))
    return pt.stack(weights) / pt.add(*weights)


def slope(covariate: str) -> Parameter:
    """A covariate's slope on the log-odds of staying in a regime, per standard deviation."""
    return Parameter(
        f"slope_{covariate}",
        (-np.inf, np.inf),
        (-10, 10),
        prior("Normal", mu=0, sigma=1),
        (-0.5, 0.5),
    )


# Under the level rule it takes the place of omega: the variance at which a regime would settle.
LEVEL_PARAMETER = Parameter(
    "level", (0, np.inf), (0, 100), prior("Normal", mu=0, sigma=5), (0.2, 5), power=2
)


def on_one_process(variances: Any, levels: Any, probabilities: Any) -> Any:
    """Each regime's level times q, which is the expectation of variance over level.

    The last axis runs over the regimes, in tensors or in arrays.
    """
    return levels * (probabilities * variances / levels).sum(axis=-1)[..., None]


def tilted(transition: TensorVariable, log_odds: TensorVariable, regimes: int) -> TensorVariable:
    """The matrix with `log_odds` added to the log-odds of staying. Moves keep their proportions."""
    stay = np.eye(regimes)
    # Beyond this the probabilities are 0 and 1 to all their digits, and exp would overflow.
    odds = transition * (stay * pt.exp(pt.clip(log_odds, -200, 200))[:, None] + (1 - stay))
    return odds / odds.sum(axis=1)[:, None]


# A rule takes a vector over today's regimes, their predicted probabilities, their filtered ones (up
# to a factor) and the transition matrix. It gives what each of tomorrow's regimes takes as its lag.
Rule = Callable[[TensorVariable, TensorVariable, TensorVariable, TensorVariable], TensorVariable]


def _own(values: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return values


def _gray(values: TensorVariable, predicted: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return (predicted * values).sum()


def _klaassen(
    values: TensorVariable, _: TensorVariable, filtered: TensorVariable, transition: TensorVariable
) -> TensorVariable:
    return propagate(filtered * values, transition) / propagate(filtered, transition)


# "mixture" is Haas's rule with equal transition rows, which the prior and `fix` see to.
# "level" takes Haas's step too, and then puts the regimes back `on_one_process`.
SWITCHING: dict[str, Rule] = {
    "haas": _own,
    "gray": _gray,
    "klaassen": _klaassen,
    "mixture": _own,
    "level": _own,
}


def keeps_own_lag(switching: str) -> bool:
    return SWITCHING[switching] is _own
