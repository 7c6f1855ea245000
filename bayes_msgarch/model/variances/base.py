"""What a variance equation has to provide, element by element, so for one regime or for all."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ..innovations.base import Law
from ..parameters import Parameter, Symbols

# No regime's variance may settle below this share of the sample variance. Without a floor, one
# regime can shrink onto returns that are exactly zero and make the likelihood unbounded.
VARIANCE_FLOOR = 1e-3
SAMPLE_VARIANCE = "sample_variance"  # its key among the `values` that a step gets

Bounds = tuple[Any, Any]  # either may be None


class Variance(ABC):
    parameters: ClassVar[tuple[Parameter, ...]]
    states: ClassVar[tuple[str, ...]] = ("variance",)
    # The parameters that stationarity bounds, in the order in which they are best chosen.
    # The others are chosen before them, and omega last.
    bounded: ClassVar[tuple[str, ...]] = ()
    # The weights on lagged states, whose usual values are those of a long memory.
    lag_weights: ClassVar[tuple[str, ...]] = ("beta",)
    # Linear in the states and in the squared residual, which gives forecasts a closed form.
    affine: ClassVar[bool] = False
    # The parameter that omega's unit depends on, if any.
    omega_unit: ClassVar[str | None] = None
    # Whether stationarity is a condition that can be lifted, leaving a filter that still works.
    may_explode: ClassVar[bool] = True
    # Whether it is a recursion in the variance's logarithm, and so has no power that is linear.
    exponential: ClassVar[bool] = False
    # Whether news can lower the variance, so that the filter can lose track of the returns.
    may_collapse: ClassVar[bool] = False

    @abstractmethod
    def step(self, law: Law, values: Symbols, lagged: Symbols, residual: Any) -> dict[str, Any]:
        """Tomorrow's `states`, from the `lagged` ones and today's residual."""

    def persistence_weights(self, law: Law, values: Symbols) -> dict[str, Any]:
        """The parameters' weights in the sum that is the persistence. No weight depends on them."""
        raise NotImplementedError

    def persistence(self, law: Law, values: Symbols) -> Any:
        weights = self.persistence_weights(law, values)
        return sum(weight * values[name] for name, weight in weights.items())

    def power(self, values: Symbols) -> Any:
        """The power of the volatility in which the recursion is linear."""
        return 2

    def long_run(self, law: Law, values: Symbols) -> Any:
        """The variance at which a regime would settle on average, if it were never left."""
        level = values["omega"] / (1 - self.persistence(law, values))
        return level ** (2 / self.power(values))

    def expected_step(self, law: Law, values: Symbols, variance: Any) -> Any:
        """Tomorrow's variance, if all `states` are at `variance` and the news is as expected."""
        half_power = self.power(values) / 2
        carried = self.persistence(law, values) * variance**half_power
        return (values["omega"] + carried) ** (1 / half_power)

    def omega_for(self, variance: Any, persistence: Any, values: Symbols) -> Any:
        """The omega at which a recursion with this `persistence` settles at `variance`."""
        return variance ** (self.power(values) / 2) * (1 - persistence)

    def bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        """Stationarity's bounds on one of the `bounded`, with the rest in `least` to `most`."""
        weights = self.persistence_weights(law, least)
        others = sum(weight * least[other] for other, weight in weights.items() if other != name)
        return None, (1 - others) / weights[name]

    def memory_bounds(
        self, name: str, law: Law, least: Symbols, most: Symbols, limit: Any
    ) -> Bounds:
        """What a persistence of at most `limit` leaves: stationarity's region, shrunk by it."""
        if name not in self.bounded:
            return None, None
        stretched = (
            {key: x / limit if key in self.bounded else x for key, x in ends.items()}
            for ends in (least, most)
        )
        return None, limit * self.bounds(name, law, *stretched)[1]

    def scaled_prior(
        self, intercept: Parameter, mu: float, sigma: float, factor: float
    ) -> tuple[float, float]:
        """A normal prior of the `intercept`, moved to a variance `factor` times as large."""
        growth = factor ** ((intercept.power or 2) / 2)
        return mu * growth, sigma * growth

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        """The bounds on a parameter that hold in an explosive regime too."""
        if name != "omega":
            return None, None
        # At this omega, zero returns without end lead to the floor.
        return self.omega_for(VARIANCE_FLOOR, least.get("beta", 0.0), least), None

    def rescaled_omega(self, values: Any, scale: Any, log_scale: Any) -> Any:
        """The omega for returns that are `scale` times as large."""
        return values["omega"] * scale ** self.power(values)

    def rescaled_addend(self, addend: Any, values: Any, scale: Any) -> Any:
        """A term that is added to omega, for returns that are `scale` times as large."""
        return addend if self.exponential else addend * scale ** self.power(values)
