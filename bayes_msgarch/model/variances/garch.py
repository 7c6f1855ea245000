"""ARCH(1) and GARCH(1,1)."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from ..innovations.base import Law
from ..parameters import Parameter, Symbols, prior
from .base import Variance

POSITIVE = (0, math.inf)
OMEGA = Parameter(
    "omega", POSITIVE, (0, 100), prior("Normal", mu=0, sigma=0.5), start=(0.005, 0.3), power=2
)
ALPHA = Parameter(
    "alpha", POSITIVE, (0, 1), prior("Normal", mu=0.05, sigma=0.15), (0.01, 0.15), closed=True
)
BETA = Parameter(
    "beta",
    POSITIVE,
    (0, 1),
    prior("Normal", mu=0.8, sigma=0.2),
    (0.5, 0.99),
    closed=True,
    harmless=(1,),
)


class Arch(Variance):
    parameters: ClassVar[tuple[Parameter, ...]] = (OMEGA, ALPHA)
    bounded: ClassVar[tuple[str, ...]] = ("alpha",)
    affine = True

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        return {"variance": values["omega"] + values["alpha"] * residual**2}

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return dict.fromkeys(self.bounded, 1.0)


class Garch(Arch):
    parameters: ClassVar[tuple[Parameter, ...]] = (OMEGA, ALPHA, BETA)
    bounded: ClassVar[tuple[str, ...]] = ("alpha", "beta")

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        news = super().step(law, values, lagged, residual)["variance"]
        return {"variance": news + values["beta"] * lagged["variance"]}
