"""ARCH(1), GARCH(1,1), and the GJR form in which bad news weighs more."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from ..innovations import Law
from ..parameters import Parameter, Symbols, prior
from .base import Variance

POSITIVE = (0, math.inf)
OMEGA = Parameter(
    "omega", POSITIVE, (0, 100), prior("Normal", mu=0, sigma=0.5), start=(0.005, 0.3), power=2
)
ALPHA = Parameter(
    "alpha", POSITIVE, (0, 1), prior("Normal", mu=0.05, sigma=0.15), (0.01, 0.15), closed=True
)
# Stationarity is what bounds gamma. Its own limit only has to be out of the way.
GAMMA = Parameter(
    "gamma", POSITIVE, (0, 10), prior("Normal", mu=0.1, sigma=0.2), (0.02, 0.4), closed=True
)
BETA = Parameter(
    "beta", POSITIVE, (0, 1), prior("Normal", mu=0.8, sigma=0.2), (0.5, 0.99), closed=True
)


def reaction(values: Symbols, residual: Any) -> Any:
    return values["alpha"] + values["gamma"] * (residual < 0)


class Arch(Variance):
    parameters: ClassVar[tuple[Parameter, ...]] = (OMEGA, ALPHA)
    bounded: ClassVar[tuple[str, ...]] = ("alpha",)
    affine = True

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        return {"variance": values["omega"] + values["alpha"] * residual**2}

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return dict.fromkeys(self.bounded, 1.0)


class Garch(Arch):
    parameters = (OMEGA, ALPHA, BETA)
    bounded = ("alpha", "beta")

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        news = super().step(law, values, lagged, residual)["variance"]
        return {"variance": news + values["beta"] * lagged["variance"]}


class Gjr(Garch):
    parameters = (OMEGA, ALPHA, GAMMA, BETA)  # type: ignore[assignment]
    bounded = ("alpha", "gamma", "beta")  # type: ignore[assignment]

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        return super().step(law, {**values, "alpha": reaction(values, residual)}, lagged, residual)

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"alpha": 1.0, "gamma": law.downside_variance(values), "beta": 1.0}
