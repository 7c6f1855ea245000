"""Mean equations: mu + phi * return + theta * residual, with as many terms as the name says."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .parameters import Parameter, Symbols, prior

MU = Parameter(
    "mu",
    (-math.inf, math.inf),
    (-10, 10),
    prior("Normal", mu=0, sigma=0.25),
    (-0.05, 0.05),
    power=1,
)
PHI = Parameter("phi", (-1, 1), (-1, 1), prior("Normal", mu=0, sigma=0.3), start=(-0.1, 0.1))
THETA = Parameter("theta", (-1, 1), (-1, 1), prior("Normal", mu=0, sigma=0.3), start=(-0.1, 0.1))


@dataclass(frozen=True)
class Mean:
    parameters: tuple[Parameter, ...]

    @property
    def has_lags(self) -> bool:
        return PHI in self.parameters

    @property
    def has_cancelling_roots(self) -> bool:
        return THETA in self.parameters

    def long_run(self, values: Symbols) -> Any:
        """Also the first day's mean."""
        return values.get("mu", 0.0) / (1 - values.get("phi", 0.0))

    def step(self, observed: Any, residual: Any, values: Symbols) -> Any:
        return values["mu"] + values["phi"] * observed + values.get("theta", 0.0) * residual


MEANS = {
    "zero": Mean(()),
    "constant": Mean((MU,)),
    "ar1": Mean((MU, PHI)),
    "arma11": Mean((MU, PHI, THETA)),
}
