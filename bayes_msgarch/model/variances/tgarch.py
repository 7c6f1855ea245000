"""Zakoian's threshold GARCH: GJR in the volatility and the size of the residual."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from ..innovations import Law
from ..parameters import Symbols, prior
from .garch import ALPHA, BETA, OMEGA
from .threshold import GAMMA, Threshold, reaction


class Tgarch(Threshold):
    parameters = (
        replace(OMEGA, limits=(0, 10), weak=prior("Normal", mu=0, sigma=0.3), power=1),
        ALPHA,
        GAMMA,
        BETA,
    )

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        news = values["omega"] + reaction(values, residual) * pt.abs(residual)
        return {"variance": (news + values["beta"] * pt.sqrt(lagged["variance"])) ** 2}

    def power(self, values: Symbols) -> int:
        return 1

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        size = law.mean_absolute(values)  # half of it comes from each side, as the mean is 0
        return {"alpha": size, "gamma": size / 2, "beta": 1.0}

    def growth(self, law: Law, values: Symbols) -> Any:
        """The mean square of beta + reaction * |z|. Below 1, the variance is finite."""
        if not law.finite_variance:  # then a finite mean of the volatility is all there can be
            return super().growth(law, values)
        alpha, gamma, beta = (values[name] for name in self.bounded)
        return (
            beta**2
            + beta * (2 * alpha + gamma) * law.mean_absolute(values)
            + alpha**2
            + (2 * alpha + gamma) * gamma * law.downside_variance(values)
        )
