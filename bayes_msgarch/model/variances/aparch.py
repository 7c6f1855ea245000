"""Ding, Granger and Engle's asymmetric power ARCH."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Parameter, Symbols, prior
from .base import Bounds, Variance
from .garch import ALPHA, BETA, OMEGA, POSITIVE

_MARGIN = 0.1  # of delta below the tail index, at which the moment that stationarity needs is lost


class Aparch(Variance):
    parameters = (
        replace(OMEGA, power=None),
        ALPHA,
        Parameter(
            "gamma", (-1, 1), (-1, 1), prior("Normal", mu=0.3, sigma=0.5), (0.1, 0.9), closed=True
        ),
        BETA,
        Parameter(
            "delta", POSITIVE, (0.3, 4), prior("LogNormal", mu=0.3, sigma=0.4), start=(0.8, 2)
        ),
    )
    bounded = ("alpha", "beta")
    omega_unit = "delta"

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        delta = values["delta"]
        # The tiny term keeps the gradient finite at a residual of exactly zero.
        size = pt.abs(residual) - values["gamma"] * residual + 1e-150
        news = values["omega"] + values["alpha"] * size**delta
        return {
            "variance": (news + values["beta"] * lagged["variance"] ** (delta / 2)) ** (2 / delta)
        }

    def power(self, values: Symbols) -> Any:
        return values["delta"]

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        delta = values["delta"]
        gamma = values["gamma"]
        below, above = law.half_moments(delta, values)
        return {"alpha": (1 + gamma) ** delta * below + (1 - gamma) ** delta * above, "beta": 1.0}

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        if name == "delta" and law.tail_index is not None:
            return None, least[law.tail_index] - _MARGIN
        return super().hard_bounds(name, law, least, most)
