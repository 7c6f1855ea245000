"""GARCH(1,1), and the GJR form in which bad news weighs more."""

from __future__ import annotations

import math
from typing import Any

from pytensor.tensor import TensorVariable

from ..innovations import Law
from ..parameters import Parameter, Symbols, prior
from .base import Variance

_POSITIVE = (0, math.inf)
OMEGA = Parameter(
    "omega", _POSITIVE, (0, 100), prior("Normal", mu=0, sigma=0.5), start=(0.005, 0.3), power=2
)
ALPHA = Parameter(
    "alpha", _POSITIVE, (0, 1), prior("Normal", mu=0.05, sigma=0.15), (0.01, 0.15), closed=True
)
# Stationarity is what bounds gamma. Its own limit only has to be out of the way.
GAMMA = Parameter(
    "gamma", _POSITIVE, (0, 10), prior("Normal", mu=0.1, sigma=0.2), (0.02, 0.4), closed=True
)
BETA = Parameter(
    "beta", _POSITIVE, (0, 1), prior("Normal", mu=0.8, sigma=0.2), (0.5, 0.99), closed=True
)


class Garch(Variance):
    parameters: tuple[Parameter, ...] = (OMEGA, ALPHA, BETA)

    def reaction(self, residual: TensorVariable, values: Symbols) -> TensorVariable:
        return values["alpha"]

    def step(
        self, lagged: TensorVariable, residual: TensorVariable, values: Symbols
    ) -> TensorVariable:
        news = values["omega"] + self.reaction(residual, values) * residual**2
        return news + values["beta"] * lagged

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"alpha": 1.0, "beta": 1.0}


class Gjr(Garch):
    parameters = (OMEGA, ALPHA, GAMMA, BETA)

    def reaction(self, residual: TensorVariable, values: Symbols) -> TensorVariable:
        return values["alpha"] + values["gamma"] * (residual < 0)

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"alpha": 1.0, "gamma": law.downside_variance(values), "beta": 1.0}
