"""The mean equations: ARMA and its special cases, with regressors and a risk premium."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pytensor.tensor as pt

from ..errors import InputError
from .parameters import MOST_LAGS, ModelParameter, Symbols, lag_names, prior
from .regressors import IN_MEAN, mean_coefficient, regressor_effect

MU = ModelParameter(
    "mu",
    (-math.inf, math.inf),
    (-10, 10),
    prior("Normal", mu=0, sigma=0.25),
    (-0.05, 0.05),
    power=1,
)
PHI = ModelParameter("phi", (-1, 1), (-1, 1), prior("Normal", mu=0, sigma=0.3), start=(-0.1, 0.1))
THETA = ModelParameter(
    "theta", (-1, 1), (-1, 1), prior("Normal", mu=0, sigma=0.3), start=(-0.1, 0.1)
)
KAPPA = ModelParameter(
    "kappa", (-math.inf, math.inf), (-5, 5), prior("Normal", mu=0, sigma=0.25), (-0.02, 0.05)
)
IN_MEAN_POWERS = {"volatility": 1, "variance": 2}


@dataclass(frozen=True)
class Mean:
    r"""The mean m of a return y, from earlier returns, their residuals e and the regressors x.

    .. math::

        m_t = \mu + \sum_{i=1}^p \phi_i y_{t-i} + \sum_{j=1}^q \theta_j e_{t-j}
              + \sum_i b_i x_{i,t-1} + \kappa h_t^{r/2}

    The last term is the risk premium of Engle, Lilien and Robins (1987), with r = 1 for the
    volatility or r = 2 for the variance. Before the sample, y is at its long-run mean and e is 0.
    """

    constant: bool
    ar: tuple[str, ...] = ()  # the names of the phi
    ma: tuple[str, ...] = ()  # those of the theta
    regressors: tuple[str, ...] = ()
    in_mean: str | None = None

    @classmethod
    def named(
        cls, name: object, regressors: tuple[str, ...] = (), in_mean: str | None = None
    ) -> Mean:
        if name in ("zero", "constant"):
            return cls(name == "constant", (), (), regressors, in_mean)
        lag = f"([1-{MOST_LAGS}])"
        if not (found := re.fullmatch(f"ar{lag}|ma{lag}|arma{lag}{lag}", str(name))):
            raise InputError(
                f'Unknown mean {name!r}. Choose "zero", "constant", or an ARMA mean with up to '
                f'{MOST_LAGS} lags, such as "ar1", "ma2" or "arma21".'
            )
        p, q = (int(found[alone] or found[both] or 0) for alone, both in ((1, 3), (2, 4)))
        return cls(True, lag_names("phi", p), lag_names("theta", q), regressors, in_mean)

    @cached_property
    def parameters(self) -> tuple[ModelParameter, ...]:
        mu = [MU] if self.constant else []
        kappa = [replace(KAPPA, power=1 - IN_MEAN_POWERS[self.in_mean])] if self.in_mean else []
        lags = (*_weights(PHI, self.ar), *_weights(THETA, self.ma))
        return (*mu, *lags, *map(mean_coefficient, self.regressors), *kappa)

    @property
    def varies(self) -> bool:
        """Whether the mean changes from day to day."""
        return bool(self.ar or self.ma or self.regressors or self.in_mean)

    @property
    def has_cancelling_roots(self) -> bool:
        return bool(self.ar and self.ma)

    @property
    def states(self) -> tuple[str, ...]:
        """What earlier days have already added to the means of the days after today."""
        return lag_names("location", max(len(self.ar), len(self.ma)))[1:]

    def _intercept(self, values: Symbols) -> Any:
        return values["mu"] if self.constant else 0.0  # any other mu is of the user's own class

    def long_run(self, values: Symbols) -> Any:
        """The long-run mean without regressors or premium. Day one, with no earlier row, has it."""
        return self._intercept(values) / (1 - sum(values[name] for name in self.ar))

    def start(self, values: Symbols) -> dict[str, Any]:
        """The first day's `states`."""
        return {
            state: self.long_run(values) * sum(values[name] for name in self.ar[lag:])
            for lag, state in enumerate(self.states, 1)
        }

    def step(
        self, state: Symbols, observed: Any, residual: Any, values: Symbols, row: Symbols
    ) -> dict[str, Any]:
        """Tomorrow's `location` before any premium, and its `states`. `row` has the regressors."""
        names = ("location", *self.states)
        tomorrow: dict[str, Any] = dict(
            zip(names, [*(state[x] for x in self.states), 0.0], strict=True)
        )
        tomorrow["location"] += self._intercept(values)
        for weights, term in ((self.ar, observed), (self.ma, residual)):
            for name, weight in zip(names, weights, strict=False):
                tomorrow[name] += values[weight] * term
        if self.regressors:
            tomorrow["location"] += regressor_effect(IN_MEAN, self.regressors, values, row)
        return tomorrow

    def stability(self, values: Symbols) -> dict[str, Any]:
        """Whether several lags are stationary and invertible, by the words for a failure."""
        holds = {}
        if len(self.ar) > 1:
            holds["the mean is not stationary"] = _is_stable([values[x] for x in self.ar])
        if len(self.ma) > 1:
            holds["the mean is not invertible"] = _is_stable([-values[x] for x in self.ma])
        return holds

    def with_premium(self, mean: Any, variance: Any, values: Symbols) -> Any:
        if self.in_mean is None:
            return mean
        risk = variance if self.in_mean == "variance" else pt.sqrt(variance)
        return mean + values["kappa"] * risk


def _weights(first: ModelParameter, names: tuple[str, ...]) -> list[ModelParameter]:
    """The parameters of these lags. With several, it is `_is_stable` that bounds them."""
    if len(names) < 2:
        return [first] * len(names)
    weights = []
    for lag, name in enumerate(names, 1):
        most, limit = math.comb(len(names), lag), 2 if lag == 1 else 1
        weights.append(replace(first, name=name, domain=(-most, most), limits=(-limit, limit)))
    return weights


def _is_stable(weights: list[Any]) -> Any:
    """Whether an autoregression is stationary: all its partial autocorrelations are within 1.

    They come from the recursion of Levinson and Durbin, run backwards.
    """
    partials = []
    while weights:
        *earlier, last = weights
        partials.append(last)
        weights = [
            (x + last * y) / (1 - last**2) for x, y in zip(earlier, earlier[::-1], strict=True)
        ]
    return (pt.abs(pt.stack(partials)) < 1).all()
