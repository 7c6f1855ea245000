"""What every test takes and gives: a forecaster's `Track`, simulated p-values and `Findings`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...data.dates import DAY
from ...errors import check_count

SIGNIFICANCE = 0.05
_SIMULATIONS = (499, 4999)  # a long record gets the fewest
TOO_FEW, TOO_SHORT = "too few violations to test", "too few days to test"
FEW = 10  # with fewer violations expected, the chi-squared limit is not to be trusted


def violations(returns: Any, value_at_risk: Any, sign: int = 1) -> Any:
    """Which returns are worse than their VaR. One that equals it is no violation."""
    return sign * returns < sign * value_at_risk


def apart(ends: np.ndarray, horizon: int) -> np.ndarray:
    """The rows of the forecasts that do not overlap, from the days on which they all end."""
    kept = []
    free_from = -np.inf
    for row, end in enumerate(ends.tolist()):
        if end >= free_from:
            kept.append(row)
            free_from = end + horizon
    return np.array(kept)


def blocks(days: int, size: Any, horizons: Sequence[int]) -> list[slice]:
    """Stretches of `size` days, counted back from the last. The first takes the days left over."""
    size = check_count("block", size, 2 * max(horizons), days)
    edges = [0, *range(days % size + size, days + 1, size)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


@dataclass(frozen=True)
class Track:
    """One forecaster's record: arrays over the days, and VaR and ES over the levels too.

    What is not known is None. Losses are always the left tail: see `for_position`.
    """

    levels: np.ndarray
    horizon: int
    returns: np.ndarray
    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray | None = None
    pit: np.ndarray | None = None
    log_score: np.ndarray | None = None
    variance: np.ndarray | None = None
    realised_variance: np.ndarray | None = None
    simulated: np.ndarray | None = None  # draws from each day's forecast, over day and draw
    ends: np.ndarray | None = None  # each forecast's last day, unless they follow each other
    events: np.ndarray | None = None  # whether a forecast covers a scheduled event
    over_shortfall: np.ndarray | None = None  # returns over an ES that stands alone, by its level
    actual: np.ndarray | None = None  # profits, where the returns are hypothetical ones
    blanks: np.ndarray | None = None  # the days without a figure that come just before each
    period: str = DAY  # the word for one step
    shortfall_levels: tuple[float, ...] = ()  # of those

    @property
    def hits(self) -> np.ndarray:
        return violations(self.returns[:, None], self.value_at_risk)

    def for_position(self, sign: int) -> Track:
        """The track as it is for a long position, and mirrored for a short one."""
        if sign > 0:
            return self
        names = ("returns", "value_at_risk", "expected_shortfall", "simulated")
        mirrored = {name: -x for name in names if (x := getattr(self, name)) is not None}
        return replace(self, **mirrored, pit=None if self.pit is None else 1 - self.pit)

    def without_overlap(self) -> Track:
        """The forecasts that share no days, since no test here allows for dependent errors."""
        if self.horizon == 1:
            return self
        kept = apart(np.arange(len(self.returns)) if self.ends is None else self.ends, self.horizon)
        return self._rows(kept)

    def ending_in(self, block: slice) -> Track:
        """The forecasts whose last day is in a block of the test days."""
        lead = self.horizon - 1
        return self._rows(slice(max(block.start - lead, 0), block.stop - lead))

    def with_figures(self) -> Track:
        """The days and the levels for which there is a VaR."""
        known = ~np.isnan(self.value_at_risk)
        if known.all():
            return self
        track, levels = self._rows(known.any(axis=1)), known.any(axis=0)
        mean = track.expected_shortfall
        return replace(
            track,
            levels=track.levels[levels],
            value_at_risk=track.value_at_risk[:, levels],
            expected_shortfall=None if mean is None else mean[:, levels],
        )

    def last(self, days: int) -> Track:
        return self._rows(slice(-days, None))

    def _rows(self, kept: np.ndarray | slice) -> Track:
        daily = {x.name: getattr(self, x.name) for x in fields(self)[2:-2]}
        return replace(self, **{name: x[kept] for name, x in daily.items() if x is not None})


@dataclass
class Findings:
    """What tests found: their statistics and p-values by name, and notes on what they lack."""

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

        p = (1 + simulations at least as large) / (1 + simulations)

    The simulations that could not be tested, and are NaN, are left out as the data would be.
    """
    null = null[~np.isnan(null)]
    return float((1 + np.sum(null >= statistic - 1e-9 * abs(statistic))) / (1 + len(null)))
