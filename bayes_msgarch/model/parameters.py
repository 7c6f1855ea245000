"""What the package knows about each parameter, and the names of its dimensions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from ..errors import InputError

Symbols = Mapping[str, TensorVariable]
Arrays = Mapping[str, np.ndarray]

REGIME, NEXT_REGIME, TIME = "regime", "next_regime", "time"
SAMPLE_DIMS = ("chain", "draw")
TRANSITION = "transition"
MOST_LAGS = 5


@dataclass(frozen=True)
class ModelParameter:
    """A parameter, with limits, priors and starts for returns with standard deviation 1."""

    name: str
    domain: tuple[float, float]  # where the mathematics is defined
    limits: tuple[float, float]  # where the named priors put their mass
    weak: tuple[str, tuple[tuple[str, float], ...]]  # its distribution under priors="weak"
    start: tuple[float, float]  # the search for modes starts from values in this range
    closed: bool = False  # whether the domain holds its finite ends
    # It scales like the returns to this power. None if that depends on other parameters: its
    # priors are then always for standardised returns.
    power: int | None = 0
    # Limits beside the domain's ends that lose nothing, so that an estimate may lie on them.
    harmless: tuple[float, ...] = ()
    truncated: bool = False  # whether the domain's lower end is ours, and not the mathematics'
    regressor: str | None = None  # the column that it is the coefficient of
    event: str | None = None  # the kind of event that it is a factor of

    def is_restriction(self, limit: float) -> bool:
        """Whether a prior's `limit` cuts off values that the mathematics would allow."""
        ends = self.domain[1:] if self.truncated else self.domain
        natural = (*ends, *self.harmless)
        return not any(math.isclose(limit, x, rel_tol=1e-9) for x in natural)

    def unit(self, scale: float) -> float:
        return float(scale ** (self.power or 0))

    def admits(self, values: Any) -> Any:
        """Whether each of `values`, an array or a tensor, lies in the domain."""
        low, high = np.clip(self.domain, -1e300, 1e300)
        return (
            (values >= low) & (values <= high) if self.closed else (values > low) & (values < high)
        )

    def check(self, values: np.ndarray) -> None:
        low, high = self.domain
        if not (allowed := self.admits(values)).all():
            span = f"[{low:g}, {high:g}]" if self.closed else f"({low:g}, {high:g})"
            span = span.replace("inf]", "inf)")
            bad = values[~allowed].flat[0]
            raise InputError(f"{self.name} is {bad:g}, which is impossible. It must lie in {span}.")


def lag_names(name: str, count: int) -> tuple[str, ...]:
    """The names of the first lags of a term: alpha, alpha2, alpha3 and so on."""
    return tuple(name if lag == 1 else f"{name}{lag}" for lag in range(1, count + 1))


def prior(distribution: str, **hyperparameters: float) -> tuple[str, tuple[tuple[str, float], ...]]:
    return distribution, tuple(hyperparameters.items())
