"""Zakoian's threshold GARCH: GJR in the volatility and the size of the residual."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from ..innovations import Law
from ..parameters import Symbols, prior
from .base import Bounds, Variance
from .garch import ALPHA, BETA, GAMMA, OMEGA, reaction


class Tgarch(Variance):
    parameters = (
        replace(OMEGA, limits=(0, 10), weak=prior("Normal", mu=0, sigma=0.3), power=1),
        ALPHA,
        GAMMA,
        BETA,
    )
    bounded = ("alpha", "gamma", "beta")

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        news = values["omega"] + reaction(values, residual) * pt.abs(residual)
        return {"variance": (news + values["beta"] * pt.sqrt(lagged["variance"])) ** 2}

    def power(self, values: Symbols) -> int:
        return 1

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        size = law.mean_absolute(values)  # half of it comes from each side, as the mean is 0
        return {"alpha": size, "gamma": size / 2, "beta": 1.0}

    def bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        if not law.finite_variance:  # then a finite mean of the volatility is all there can be
            return super().bounds(name, law, least, most)
        size, downside = law.mean_absolute(least), law.downside_variance(least)

        def mean_square(value: float) -> Any:
            """Of beta + reaction * |z|. Below 1, the variance is finite."""
            alpha, gamma, beta = (value if x == name else least[x] for x in self.bounded)
            return (
                beta**2
                + beta * (2 * alpha + gamma) * size
                + alpha**2
                + (2 * alpha + gamma) * gamma * downside
            )

        # It is a parabola in each parameter, so three points give the root.
        room, slope = 1 - mean_square(0.0), (mean_square(1.0) - mean_square(-1.0)) / 2
        curve = mean_square(1.0) - slope - mean_square(0.0)
        # Where the others leave no room, the bound has to be negative and not NaN.
        return None, 2 * room / (slope + pt.sqrt(slope**2 + 4 * curve * pt.maximum(room, 0)))
