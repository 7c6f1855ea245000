"""The Markov chain of the regimes, and the rules for the lagged variance that each builds on.

In the formulas, p[j, k] is the probability of moving from regime j to k. Today regime j has the
variance h[j], the predicted probability u[j] and the filtered probability w[j]. H[k] is the
lagged variance in tomorrow's equation for regime k.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .parameters import ModelParameter, prior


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


def covariate_slope(covariate: str) -> ModelParameter:
    """A covariate's slope on the log-odds of staying in a regime, per standard deviation."""
    return ModelParameter(
        f"slope_{covariate}",
        (-np.inf, np.inf),
        (-10, 10),
        prior("Normal", mu=0, sigma=1),
        (-0.5, 0.5),
    )


def shift_odds_of_staying(
    transition: TensorVariable, log_odds: TensorVariable, regimes: int
) -> TensorVariable:
    """The matrix with `log_odds` added to the log-odds of staying. Moves keep their proportions."""
    stay = np.eye(regimes)
    # Beyond this the probabilities are 0 and 1 to all their digits, and exp would overflow.
    odds = transition * (stay * pt.exp(pt.clip(log_odds, -200, 200))[:, None] + (1 - stay))
    return odds / odds.sum(axis=1)[:, None]


# Under the level rule it takes the place of omega: the variance at which a regime would settle.
LEVEL_PARAMETER = ModelParameter(
    "level", (0, np.inf), (0, 100), prior("Normal", mu=0, sigma=5), (0.2, 5), power=2
)


def on_one_process(variances: Any, levels: Any, probabilities: Any) -> Any:
    r"""The level rule, after Hamilton and Susmel (1994): the regimes scale one process q.

    .. math:: h_k = L_k q, \qquad q = \sum_j w_j \tilde{h}_j / L_j

    L are the `levels` and w the `probabilities`. The `variances` are those that each regime would
    have tomorrow if it were known to hold today. The last axis runs over the regimes, in tensors or
    in arrays.
    """
    return levels * (probabilities * variances / levels).sum(axis=-1)[..., None]


# A rule takes a vector over today's regimes, their predicted probabilities, their filtered ones (up
# to a factor) and the transition matrix. It gives what each of tomorrow's regimes takes as its lag.
Rule = Callable[[TensorVariable, TensorVariable, TensorVariable, TensorVariable], TensorVariable]


def _haas(values: TensorVariable, *_: TensorVariable) -> TensorVariable:
    """The rule of Haas, Mittnik and Paolella (2004): each regime builds on its own variance.

    .. math:: H_k = h_k
    """
    return values


def _gray(values: TensorVariable, predicted: TensorVariable, *_: TensorVariable) -> TensorVariable:
    r"""The rule of Gray (1996): all regimes build on the average that was predicted for today.

    .. math:: H_k = \sum_j u_j h_j
    """
    return (predicted * values).sum()


def _klaassen(
    values: TensorVariable, _: TensorVariable, filtered: TensorVariable, transition: TensorVariable
) -> TensorVariable:
    r"""The rule of Klaassen (2002): the average given today's return and tomorrow's regime.

    .. math:: H_k = \frac{\sum_j w_j p_{jk} h_j}{\sum_j w_j p_{jk}}
    """
    return propagate(filtered * values, transition) / propagate(filtered, transition)


# "mixture" is the mixed GARCH of Haas, Mittnik and Paolella (2004b): Haas's rule with equal
# transition rows, which the prior and `fix` see to. So each day's regime is drawn afresh.
# "level" takes Haas's step too, and then puts the regimes back `on_one_process`.
SWITCHING: dict[str, Rule] = {
    "haas": _haas,
    "gray": _gray,
    "klaassen": _klaassen,
    "mixture": _haas,
    "level": _haas,
}


def keeps_own_lag(switching: str) -> bool:
    return SWITCHING[switching] is _haas
