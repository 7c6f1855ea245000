"""What a variance equation has to provide. Every value is a vector over the regimes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from pytensor.tensor import TensorVariable

from ..innovations import Law
from ..parameters import Parameter, Symbols

# No regime's variance may settle below this share of the sample variance. Without a floor, one
# regime can shrink onto returns that are exactly zero and make the likelihood unbounded.
VARIANCE_FLOOR = 1e-3


class Variance(ABC):
    parameters: tuple[Parameter, ...]

    @abstractmethod
    def step(
        self, lagged: TensorVariable, residual: TensorVariable, values: Symbols
    ) -> TensorVariable:
        """Tomorrow's variance, from today's variance and residual."""

    @abstractmethod
    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        """Persistence is the sum of these parameters times their weights.

        The weights may depend on the law's shape, and on nothing else in `values`.
        """

    def persistence(self, law: Law, values: Symbols) -> Any:
        weights = self.persistence_weights(law, values)
        return sum(weight * values[name] for name, weight in weights.items())

    def long_run(self, law: Law, values: Symbols) -> Any:
        """The variance that a regime would settle at, if it were never left."""
        return values["omega"] / (1 - self.persistence(law, values))

    def least_omega(self, values: Symbols) -> Any:
        """The `omega` at which zero returns, without end, lead to the floor."""
        return VARIANCE_FLOOR * (1 - values["beta"])
