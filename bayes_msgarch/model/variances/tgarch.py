"""Zakoian's threshold GARCH: GJR in the volatility and the size of the residual."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Symbols, prior
from .garch import ALPHA, BETA, OMEGA
from .threshold import GAMMA, Growth, Threshold, reaction


def _moment(law: Law, name: str, values: Symbols) -> Any:
    """A moment of the law. The bounds ask for the same one many times, and its graph is large."""
    shape = tuple((x.name, values[x.name]) for x in law.parameters)
    symbolic = all(isinstance(x, pt.TensorVariable) for _, x in shape)
    return _built(law, name, shape) if symbolic else getattr(law, name)(values)


@lru_cache(maxsize=32)
def _built(law: Law, name: str, shape: tuple[tuple[str, Any], ...]) -> Any:
    return getattr(law, name)(dict(shape))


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
        size = _moment(
            law, "mean_absolute", values
        )  # half of it comes from each side, as the mean is 0
        return {"alpha": size, "gamma": size / 2, "beta": 1.0}

    def growth(self, law: Law, values: Symbols) -> Growth:
        """The mean square of beta + reaction * |z|. Below 1, the variance is finite."""
        if not law.finite_variance:  # then a finite mean of the volatility is all there can be
            return super().growth(law, values)
        size = _moment(law, "mean_absolute", values)
        downside = _moment(law, "downside_variance", values)
        return lambda alpha, gamma, beta: (
            beta**2 + alpha**2 + (2 * alpha + gamma) * (beta * size + gamma * downside)
        )
