"""The mean equations: ARMA(1,1) and its special cases, with regressors and a risk premium."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import pytensor.tensor as pt

from .parameters import Parameter, Symbols, prior
from .regressors import IN_MEAN, mean_coefficient, regressor_effect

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
KAPPA = Parameter(
    "kappa", (-math.inf, math.inf), (-5, 5), prior("Normal", mu=0, sigma=0.25), (-0.02, 0.05)
)
IN_MEAN_POWERS = {"volatility": 1, "variance": 2}


@dataclass(frozen=True)
class Mean:
    r"""The mean m of a return y, from the last return, its residual e and the regressors x.

    .. math::

        m_t = \mu + \phi y_{t-1} + \theta e_{t-1} + \sum_i b_i x_{i,t-1} + \kappa h_t^{p/2}

    "zero", "constant", "ar1" and "arma11" have none, one, two and three of the first three terms.
    The last is the risk premium of Engle, Lilien and Robins (1987), with p = 1 for the volatility
    or p = 2 for the variance. The first day has mu / (1 - phi), plus any premium.
    """

    parameters: tuple[Parameter, ...]
    regressors: tuple[str, ...] = ()
    in_mean: str | None = None

    def extended(self, regressors: tuple[str, ...], in_mean: str | None) -> Mean:
        kappa = [replace(KAPPA, power=1 - IN_MEAN_POWERS[in_mean])] if in_mean else []
        parameters = (*self.parameters, *map(mean_coefficient, regressors), *kappa)
        return Mean(parameters, regressors, in_mean)

    @property
    def varies(self) -> bool:
        """Whether the mean changes from day to day."""
        return PHI in self.parameters or bool(self.regressors or self.in_mean)

    @property
    def has_cancelling_roots(self) -> bool:
        return THETA in self.parameters

    def long_run(self, values: Symbols) -> Any:
        """The long-run mean without regressors or premium. Day one, with no earlier row, has it."""
        return values.get("mu", 0.0) / (1 - values.get("phi", 0.0))

    def step(self, observed: Any, residual: Any, values: Symbols, row: Symbols) -> Any:
        """Tomorrow's mean before any premium. `row` holds today's regressors."""
        mean = values.get("mu", 0.0)
        if PHI in self.parameters:
            mean = mean + values["phi"] * observed + values.get("theta", 0.0) * residual
        if self.regressors:
            mean = mean + regressor_effect(IN_MEAN, self.regressors, values, row)
        return mean

    def with_premium(self, mean: Any, variance: Any, values: Symbols) -> Any:
        if self.in_mean is None:
            return mean
        risk = variance if self.in_mean == "variance" else pt.sqrt(variance)
        return mean + values["kappa"] * risk


MEANS = {
    "zero": Mean(()),
    "constant": Mean((MU,)),
    "ar1": Mean((MU, PHI)),
    "arma11": Mean((MU, PHI, THETA)),
}
