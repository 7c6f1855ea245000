"""A backtest that is checked and ready to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.options import Options
from .combination import CombinationRunner
from .dataset import make_groups
from .plan import Plan
from .results import Results
from .runner import Run, Runner, Task, judge_all


@dataclass(frozen=True)
class Experiment:
    runners: Mapping[str, Runner]
    data: Mapping[str, Observed]  # by runner; all hold the same returns
    plan: Plan
    options: Options

    def __post_init__(self) -> None:
        for name, runner in self.runners.items():
            runner.check(self.task(name))
        for pool in self.combinations.values():
            for name in pool.combination.members:
                check_member(name, self.runners[name])

    @property
    def returns(self) -> pd.Series:
        return next(iter(self.data.values())).returns

    @property
    def event_days(self) -> np.ndarray | None:
        """Which returns a scheduled event moves, if a calendar was given."""
        schedules = [x.events for x in self.data.values() if x.events is not None]
        return schedules[0].marks(self.returns.index) if schedules else None

    @property
    def combinations(self) -> dict[str, CombinationRunner]:
        return {name: x for name, x in self.runners.items() if isinstance(x, CombinationRunner)}

    @property
    def singles(self) -> list[str]:
        return [name for name in self.runners if name not in self.combinations]

    def task(self, name: str) -> Task:
        pooled = any(name in pool.combination.members for pool in self.combinations.values())
        return Task(name, self.data[name], self.plan, self.options, keep=pooled)

    def run(self) -> Results:
        runs = {name: self.run_single(name) for name in self.singles}
        return self.results(runs | {name: self.combine(name, runs) for name in self.combinations})

    def run_single(self, name: str, **helpers: Any) -> Run:
        """Runs one runner, with `helpers` in the place of the task's `estimate` and `call`."""
        return self.runners[name].run(replace(self.task(name), **helpers))

    def combine(self, name: str, runs: Mapping[str, Run]) -> Run:
        """Runs a combination, by going over its members' forecasts again from what they kept."""
        pool = self.combinations[name]
        names = pool.combination.members
        weights = pool.weights(np.transpose([runs[x].record["log_score"] for x in names]))
        members = [self.runners[x].replay(self.task(x), runs[x].kept) for x in names]
        task = self.task(name)
        return Run(judge_all(pool.replay(task, [weights, *members]), task) | {"weights": weights})

    def results(self, runs: Mapping[str, Run]) -> Results:
        """The results of the runners that have `runs`, with a warning of their doubtful fits."""
        runners = {name: x for name, x in self.runners.items() if name in runs}
        for name in runners:
            warn(self._doubts(name, runs[name]))
        records = {name: runs[name].record for name in runners}
        groups = make_groups(
            runners, records, self.returns, self.plan, self.options, self.event_days
        )
        return Results(runners, self.returns, groups)

    def _doubts(self, name: str, run: Run) -> list[Doubt]:
        if not {"refitted", "converged"} <= run.record.keys():
            return []
        refitted = run.record["refitted"]
        converged = run.record["converged"]
        dates = self.returns.index[self.plan.first_day :]
        doubts = []
        if (failed := refitted & ~converged).any():
            counts = {"count": failed.sum(), "fits": refitted.sum()}
            first = show(dates[failed.argmax()])
            doubts.append(Doubt("refits_not_converged", name=name, first=first, **counts))
        if (lost := ~converged & converged[refitted][refitted.cumsum() - 1]).any():
            first = show(dates[lost.argmax()])
            doubts.append(Doubt("filter_lost_in_backtest", name=name, days=lost.sum(), first=first))
        if run.doubts:
            day, doubt = next(iter(run.doubts.items()))
            count = f"{len(run.doubts)} of its {refitted.sum()} fits"
            first = show(self.returns.index[day])
            doubts.append(doubt.about(f"{name}, in {count}, first for {first}"))
        return doubts


def check_member(name: str, member: Runner | None) -> None:
    """Refuses a member without a density, and None, which stands for another combination."""
    if member is None or not member.has_density:
        raise InputError(
            f"{name} cannot be a member: a combination takes models with a log score of their "
            "own, such as EWMA and any MSGARCH without a Pareto tail."
        )
