"""Mixtures of shifted and scaled innovation laws, with exact quantiles and tail means."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.innovations import Law
from ..model.innovations.by_regime import ByRegime
from ..model.parameters import Arrays

_STEP_TOLERANCE = 1e-7  # Newton's error after a step this small is about its square


@dataclass(frozen=True)
class Mixture:
    """One mixture in each row, with its components along the columns.

    An array with a single row serves all rows. Each row's results depend on that row alone.
    """

    law: Law | ByRegime
    weights: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    shape: Arrays

    def rows(self, index: np.ndarray | slice) -> Mixture:
        def take(values: np.ndarray) -> np.ndarray:
            return values if len(values) == 1 else values[index]

        shape = {name: take(values) for name, values in self.shape.items()}
        return Mixture(self.law, self.weights[index], take(self.location), take(self.scale), shape)

    def mirrored(self) -> Mixture:
        """The law of minus the return."""
        return replace(self, location=-self.location, shape=self.law.mirrored(self.shape))

    def _standardise(self, x: np.ndarray) -> np.ndarray:
        return (x[:, None] - self.location) / self.scale

    def _average(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values).sum(axis=1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._average(self.law.cdf(self._standardise(x), self.shape))

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._average(self.law.pdf(self._standardise(x), self.shape) / self.scale)

    def mean(self) -> np.ndarray:
        return self._average(self.location)

    def deviation(self) -> np.ndarray:
        offsets = self.location - self.mean()[:, None]
        return np.sqrt(self._average(self.scale**2 + offsets**2))

    def quantile(self, level: float, innovation_quantiles: np.ndarray) -> np.ndarray:
        """The root of the CDF: Newton's method on its logarithm, kept inside a shrinking
        bracket."""
        own = self.location + self.scale * innovation_quantiles
        low, high, x = own.min(axis=1), own.max(axis=1), self._average(own)
        # Of the components that matter: a mean would follow the widest, however unlikely.
        unit = 1 / self._average(1 / self.scale)
        open_rows = np.arange(len(x))
        for attempt in range(200):
            part, guess = self.rows(open_rows), x[open_rows]
            cdf = part.cdf(guess)
            low[open_rows] = np.where(cdf <= level, guess, low[open_rows])
            high[open_rows] = np.where(cdf >= level, guess, high[open_rows])
            with np.errstate(all="ignore"):
                step = np.log(level / cdf) * cdf / part.pdf(guess)
            settled = np.abs(step) <= _STEP_TOLERANCE * unit[open_rows]
            inside = (guess + step > low[open_rows]) & (guess + step < high[open_rows])
            middle = (low[open_rows] + high[open_rows]) / 2
            # Newton can cycle on a mixture, so in the end only bisection is left.
            x[open_rows] = np.where(settled | (inside & (attempt < 30)), guess + step, middle)
            open_rows = open_rows[~settled & (x[open_rows] != guess)]
            if len(open_rows) == 0:
                return x
        raise ArithmeticError(f"The predictive quantile at {level} could not be found.")

    def mean_below(self, x: np.ndarray, level: float) -> np.ndarray:
        """E[return | return < x], where `level` is the probability of that."""
        z = self._standardise(x)
        partial = self.scale * self.law.partial_mean(z, self.shape)
        if self.location.any():
            partial += self.location * self.law.cdf(z, self.shape)
        return self._average(partial) / level
