"""The automatic forecaster in a backtest: its members, side by side, in even shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.observed import Observed
from ..doubts.doubt import held_back, warn
from ..errors import InputError
from ..inference.options import IMPORTANCE
from ..model.definition import Definition
from ..system.progress import progress_bar
from .combination import pooled_forecasts
from .forecasts import CumulativeSampler, Forecasts
from .rolling import ModelRunner
from .runner import Run, Runner, Task, judge_all

_PATH_DRAWS = 100  # of each member. Over the test days, the error of taking so few averages out.


@dataclass(frozen=True)
class AutoRunner(Runner):
    model: Mapping[str, Any]  # as plain data
    choose: Callable[[Observed], list[Definition]]
    pooled_by_default = True

    @property
    def default_name(self) -> str:
        return "auto" if self.model["regimes"] > 1 else "auto-k1"

    def to_json(self) -> dict[str, Any]:
        return dict(self.model)

    def _members(self, task: Task) -> tuple[list[ModelRunner], Task]:
        """The members that the first window calls for, and the task as they see it."""
        plan = task.plan
        with held_back():  # `check` has said it
            members = list(
                map(
                    ModelRunner,
                    self.choose(task.observed.window(plan.estimation_days(plan.first_day))),
                )
            )
        share = replace(plan, paths=math.ceil(plan.paths / len(members)), path_draws=_PATH_DRAWS)
        return members, replace(task, plan=share, options=task.options.by_default(IMPORTANCE))

    def check(self, task: Task) -> None:
        if task.options.sampler == "ml":
            raise InputError(
                "AutoGARCH rests on its priors, which maximum likelihood ignores. Leave sampler "
                "out."
            )
        plan = task.plan
        self.choose(task.observed.window(plan.estimation_days(plan.first_day)))
        members, own = self._members(task)
        with held_back() as doubts:
            for member in members:
                member.check(own)
        warn(doubts)

    def forecasts(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        members, own = self._members(task)
        kept += [[] for _ in members]
        return _pooled(
            [x.forecasts(own, fits) for x, fits in zip(members, kept, strict=True)], task
        )

    def run(self, task: Task) -> Run:
        kept: list[Any] = []
        days = len(task.observed.returns) - task.plan.first_day
        with progress_bar(task.options.progressbar, desc=task.name, total=days, unit="day") as bar:

            def counted() -> Iterator[Forecasts]:
                for stretch in self.forecasts(task, kept):
                    yield stretch
                    bar.update(len(stretch))

            return Run(judge_all(counted(), task), kept)

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        members, own = self._members(task)
        return _pooled([x.replay(own, fits) for x, fits in zip(members, kept, strict=True)], task)


def _pooled(members: list[Iterator[Forecasts]], task: Task) -> Iterator[Forecasts]:
    days = len(task.observed.returns) - task.plan.first_day
    weights = np.full((days, len(members)), 1 / len(members))
    for pool, each in pooled_forecasts(members, weights, task.plan):
        totals = [
            partial(_totals, samplers) for samplers in zip(*(x.totals for x in each), strict=True)
        ]
        refitted = np.any([x.diagnostics["refitted"] for x in each], axis=0)
        yield Forecasts(pool.law, totals, pool.diagnostics | {"refitted": refitted})


def _totals(members: tuple[CumulativeSampler, ...], rng: np.random.Generator) -> list[np.ndarray]:
    return list(np.hstack([totals(rng) for totals in members]))
