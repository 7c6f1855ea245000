"""Finite-sample p-values by simulation, and the record of what the tests found."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

SIGNIFICANCE = 0.05
_SIMULATIONS = (499, 4999)  # a long record gets the fewest
TOO_FEW, TOO_SHORT = "too few violations to test", "too few days to test"
FEW = 10  # with fewer violations expected, the chi-squared limit is not to be trusted


def null_uniforms(days: int) -> np.ndarray:
    """A right model's PIT, over simulation and day. The same on every call."""
    count = int(np.clip(2_500_000 // days, *_SIMULATIONS))
    return np.random.default_rng(days).random((count, days), dtype=np.float32)


def null_hits(days: int, count: int) -> np.ndarray:
    """So many violations on random days, over simulation and day.

    A test of their timing takes this null, so that a wrong count alone does not fail it.
    """
    hits = np.zeros(_null_order(days).shape, bool)
    np.put_along_axis(hits, _null_order(days)[:, :count], True, axis=1)
    return hits


@lru_cache(maxsize=4)
def _null_order(days: int) -> np.ndarray:
    return np.argsort(null_uniforms(days)).astype(np.int32)


def simulated_p(statistic: float, null: np.ndarray) -> float:
    """The chance of so large a value under the null. Ties count, so no test exceeds its size.

    The simulations that could not be tested, and are NaN, are left out as the data would be.
    """
    null = null[~np.isnan(null)]
    return float((1 + np.sum(null >= statistic - 1e-9 * abs(statistic))) / (1 + len(null)))


@dataclass
class Findings:
    values: dict[str, float] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)  # by reason: whom it concerns

    def note(self, name: str, reason: str) -> None:
        self.notes.setdefault(reason, []).append(name)

    def test(self, name: str, statistic: float, p: float) -> None:
        self.values |= {f"{name}_stat": float(statistic), f"{name}_p": float(p)}

    def untested(self, name: str, reason: str) -> None:
        self.test(name, np.nan, np.nan)
        self.note(name, reason)

    def against(self, name: str, statistic: float, null: np.ndarray) -> None:
        """Records a statistic's test against its `null`. NaN means too few violations for it."""
        if np.isnan(statistic):
            self.untested(name, TOO_FEW)
        else:
            self.test(name, statistic, simulated_p(statistic, null))

    def join(self, other: Findings) -> Findings:
        self.values |= other.values
        for reason, names in other.notes.items():
            self.notes.setdefault(reason, []).extend(names)
        return self

    def remarks(self) -> str:
        return " ".join(f"{', '.join(names)}: {reason}." for reason, names in self.notes.items())
