"""The regime chain, and the rules for the lagged variance that each regime builds on."""

from __future__ import annotations

from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


def propagate(weights: TensorVariable, transition: TensorVariable) -> TensorVariable:
    """`weights @ transition`: moves a vector over the regimes one day on."""
    return (weights[:, None] * transition).sum(axis=0)


def stationary_law(transition: TensorVariable, regimes: int) -> TensorVariable:
    """By state reduction, which never subtracts and so stays exact when regimes are rarely left."""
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


# Each rule takes today's variances, predicted probabilities, filtered probabilities (up to a
# factor) and the transition matrix.
Rule = Callable[[TensorVariable, TensorVariable, TensorVariable, TensorVariable], TensorVariable]


def _own(variance: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return variance


def _gray(
    variance: TensorVariable, predicted: TensorVariable, *_: TensorVariable
) -> TensorVariable:
    return (predicted * variance).sum()


def _klaassen(
    variance: TensorVariable,
    _: TensorVariable,
    filtered: TensorVariable,
    transition: TensorVariable,
) -> TensorVariable:
    return propagate(filtered * variance, transition) / propagate(filtered, transition)


# "mixture" is Haas's rule with equal transition rows, which the prior and `fix` see to.
SWITCHING: dict[str, Rule] = {"haas": _own, "gray": _gray, "klaassen": _klaassen, "mixture": _own}
