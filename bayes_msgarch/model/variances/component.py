"""Engle and Lee's component GARCH: a GARCH process around a slowly moving level."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Parameter, Symbols, prior
from .base import SAMPLE_VARIANCE, VARIANCE_FLOOR, Bounds, Variance
from .garch import ALPHA, BETA, OMEGA, POSITIVE


class ComponentGarch(Variance):
    parameters = (
        replace(OMEGA, start=(0.002, 0.1)),
        ALPHA,
        replace(BETA, start=(0.4, 0.85)),
        Parameter("rho", (0, 1), (0, 1), prior("Normal", mu=0.99, sigma=0.05), (0.95, 0.998)),
        Parameter(
            "eta", POSITIVE, (0, 1), prior("Normal", mu=0.03, sigma=0.05), (0.01, 0.08), closed=True
        ),
    )
    states = ("variance", "component")
    bounded = ("rho", "alpha", "beta", "eta")
    lag_weights = ("beta", "rho")
    affine = True
    may_explode = False
    may_collapse = True

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        variance = lagged["variance"]
        level = lagged["component"]
        component = (
            values["omega"] + values["rho"] * level + values["eta"] * (residual**2 - variance)
        )
        transitory = values["alpha"] * (residual**2 - level) + values["beta"] * (variance - level)
        # The bounds keep one regime positive, but not an average over regimes.
        floor = VARIANCE_FLOOR * values[SAMPLE_VARIANCE]
        return {"variance": pt.maximum(component + transitory, floor), "component": component}

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"rho": 1.0}

    def bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        """The bounds that keep the level slower (alpha + beta < rho) and positive (eta < beta)."""
        beta = pt.maximum(least["beta"], least["eta"])
        room = most["rho"] - least["alpha"]
        return {
            "rho": (least["alpha"] + beta, None),
            "alpha": (None, most["rho"] - beta),
            "beta": (least["eta"], room),
            "eta": (None, pt.minimum(most["beta"], room)),
        }[name]

    def memory_bounds(
        self, name: str, law: Law, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        return None, limit if name == "rho" else None

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        if name != "omega":
            return None, None
        return self.omega_for(VARIANCE_FLOOR, least["rho"], least), None
