"""A forecaster as it takes part in a backtest.

The public protocol goes a day at a time. A runner may forecast many days in one call, which the
package's own models and baselines do for speed.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..data.observed import Observed
from ..doubts.doubt import Doubt
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..model.definition import Definition
from .forecasts import DailyArrays, Forecasts, judge
from .plan import Plan


@dataclass(frozen=True)
class Task:
    """One runner's part of a backtest."""

    name: str
    observed: Observed
    plan: Plan
    options: Options
    keep: bool = False  # whether a combination will ask for its forecasts again
    # A study keeps its fits on disk, and works in other processes.
    estimate: Callable[..., Estimate] = estimate_model
    call: Callable[..., Any] = operator.call


@dataclass
class Run:
    record: DailyArrays
    kept: list[Any] = field(default_factory=list)  # what `Runner.replay` needs
    doubts: dict[int, Doubt] = field(default_factory=dict)  # each fit's first, by its first day


class Runner(ABC):
    has_density = True
    has_variance = True
    pooled_by_default = False
    definition: Definition | None = None  # of the package's own models

    def __str__(self) -> str:
        return self.default_name

    @property
    @abstractmethod
    def default_name(self) -> str: ...

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @abstractmethod
    def check(self, task: Task) -> None:
        """Refuse what can be refused before any runner runs."""

    @abstractmethod
    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        """The forecasts of all the test days, from what a run has `kept`."""

    def run(self, task: Task) -> Run:
        here = Task(task.name, task.observed, task.plan, task.options)
        return Run(task.call(self._judge, here))

    def _judge(self, task: Task) -> DailyArrays:
        return judge_all(self.replay(task, []), task)


def judge_all(
    stretches: Iterator[Forecasts], task: Task, first_day: int | None = None
) -> DailyArrays:
    returns = task.observed.returns.to_numpy()
    day = task.plan.first_day if first_day is None else first_day
    return judge(stretches, returns, day, task.plan, task.options.random_seed)
