"""Another system's figures, as one of a backtest's models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ..doubts.doubt import Doubt
from ..errors import InputError
from .forecasts import Forecasts
from .runner import Runner, Task

GIVEN = "given"
_USUAL_LEVELS = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1])


@dataclass(frozen=True)
class GivenFigures:
    """Stands for the system whose VaR and ES were given to `validate`."""


@dataclass(frozen=True)
class GivenRunner(Runner):
    default_name = GIVEN
    has_density = False

    def __str__(self) -> str:
        return "the figures that were given"

    def to_json(self) -> dict[str, Any]:
        return {"kind": GIVEN}

    def check(self, task: Task) -> None:
        raise InputError("Figures that were given cannot be made again. Use validate.")

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        self.check(task)
        return iter(())


def level_doubts(hits: np.ndarray, levels: np.ndarray) -> list[Doubt]:
    """Whether the violations, by day and level, belong to another level.

    A poor model's violations suit some other level too, so a level is doubted only
    if it is wrong by a factor of four.
    """
    days = len(hits)
    doubts = []
    for level, count in zip(levels, hits.sum(axis=0), strict=True):
        likely = _USUAL_LEVELS[stats.binom.pmf(count, days, _USUAL_LEVELS).argmax()]
        own, other = (stats.binomtest(int(count), days, x).pvalue for x in (level, likely))
        if own < 0.01 and other > 0.05 and not 0.25 < likely / level < 4:
            doubts.append(Doubt("other_level", count=count, days=days, level=level, likely=likely))
    return doubts
