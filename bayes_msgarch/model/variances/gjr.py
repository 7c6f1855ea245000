"""Glosten, Jagannathan and Runkle's GARCH, in which bad news has a weight of its own."""

from __future__ import annotations

from typing import Any

from ..innovations.base import Law
from ..parameters import Symbols
from .garch import ALPHA, BETA, OMEGA, Garch
from .threshold import GAMMA, Threshold, reaction


class Gjr(Threshold):
    parameters = (OMEGA, ALPHA, GAMMA, BETA)
    affine = True

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        return Garch().step(law, {**values, "alpha": reaction(values, residual)}, lagged, residual)

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"alpha": 1.0, "gamma": law.downside_variance(values), "beta": 1.0}
