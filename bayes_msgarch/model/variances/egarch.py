"""Nelson's exponential GARCH."""

from __future__ import annotations

import math
from typing import Any

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Parameter, Symbols, prior
from .base import SAMPLE_VARIANCE, VARIANCE_FLOOR, Bounds, Variance

_REAL = (-math.inf, math.inf)
_CEILING = 1e8  # times the sample variance


class Egarch(Variance):
    parameters = (
        Parameter(
            "omega", _REAL, (-5, 5), prior("Normal", mu=0, sigma=0.2), (-0.1, 0.1), power=None
        ),
        Parameter("alpha", _REAL, (-1, 2), prior("Normal", mu=0.15, sigma=0.15), (0.08, 0.3)),
        Parameter("gamma", _REAL, (-1, 1), prior("Normal", mu=0, sigma=0.15), (-0.15, 0)),
        Parameter("beta", (-1, 1), (-1, 1), prior("Normal", mu=0.95, sigma=0.15), (0.8, 0.99)),
    )
    omega_unit = "beta"
    exponential = True
    may_explode = False
    may_collapse = True

    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        z = residual * pt.sqrt(1 / lagged["variance"])
        news = values["alpha"] * (pt.abs(z) - law.mean_absolute(values)) + values["gamma"] * z
        return {"variance": self._after(news, values, lagged["variance"])}

    def expected_step(self, law: Law, values: Symbols, variance: Any) -> Any:
        return self._after(0.0, values, variance)

    def _after(self, news: Any, values: Symbols, variance: Any) -> Any:
        log_variance = values["omega"] + news + values["beta"] * pt.log(variance)
        # A small variance makes z large, which can make it smaller still. No limit on the
        # parameters stops that, so here the floor is on the variance itself.
        floor, ceiling = (pt.log(x * values[SAMPLE_VARIANCE]) for x in (VARIANCE_FLOOR, _CEILING))
        return pt.exp(pt.minimum(pt.maximum(log_variance, floor), ceiling))

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        return {"beta": 1.0}

    def long_run(self, law: Law, values: Symbols) -> Any:
        return pt.exp(values["omega"] / (1 - values["beta"]))

    def omega_for(self, variance: Any, persistence: Any, values: Symbols) -> Any:
        return (1 - persistence) * pt.log(pt.as_tensor(variance, dtype="float64"))

    def memory_bounds(
        self, name: str, law: Law, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        return (-limit, limit) if name == "beta" else (None, None)

    def scaled_prior(
        self, intercept: Parameter, mu: float, sigma: float, factor: float
    ) -> tuple[float, float]:
        if intercept.name != "omega":
            return super().scaled_prior(intercept, mu, sigma, factor)
        # Omega is (1 - beta) log(variance), and a short memory leaves beta far from 1.
        return mu + math.log(factor) / 2, 2.5 * sigma

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        if name != "omega":
            return None, None
        ends = (VARIANCE_FLOOR, 1 / VARIANCE_FLOOR)
        return tuple(self.omega_for(variance, least["beta"], least) for variance in ends)

    def rescaled_omega(self, values: Any, scale: Any, log_scale: Any) -> Any:
        return values["omega"] + 2 * (1 - values["beta"]) * log_scale
