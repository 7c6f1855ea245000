"""Mean equations. All regimes share the mean."""

from __future__ import annotations

import math
from typing import Any

from .parameters import Parameter, Symbols, prior


class ZeroMean:
    parameters: tuple[Parameter, ...] = ()

    def location(self, values: Symbols) -> Any:
        return 0.0


class ConstantMean(ZeroMean):
    parameters = (
        Parameter(
            "mu",
            domain=(-math.inf, math.inf),
            limits=(-10, 10),
            weak=prior("Normal", mu=0, sigma=0.25),
            start=(-0.05, 0.05),
            power=1,
            shared=True,
        ),
    )

    def location(self, values: Symbols) -> Any:
        return values["mu"]


MEANS = {"zero": ZeroMean(), "constant": ConstantMean()}
