"""A backtest that is checked and ready to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.observed import Observed
from ..errors import ConvergenceWarning, Doubt, InputError, warn
from ..inference.options import Options
from .combination import PoolEntrant
from .dataset import make_groups
from .entrant import Entrant, Run, Task, judge_all
from .plan import Plan
from .results import Results


@dataclass(frozen=True)
class Experiment:
    entrants: Mapping[str, Entrant]
    data: Mapping[str, Observed]  # by entrant; all hold the same returns
    plan: Plan
    options: Options

    def __post_init__(self) -> None:
        for name, entrant in self.entrants.items():
            entrant.check(self.task(name))
        for pool in self.combinations.values():
            for name in pool.combination.members:
                check_member(name, self.entrants[name])

    @property
    def returns(self) -> pd.Series:
        return next(iter(self.data.values())).returns

    @property
    def combinations(self) -> dict[str, PoolEntrant]:
        return {name: x for name, x in self.entrants.items() if isinstance(x, PoolEntrant)}

    @property
    def singles(self) -> list[str]:
        return [name for name in self.entrants if name not in self.combinations]

    def task(self, name: str) -> Task:
        pooled = any(name in pool.combination.members for pool in self.combinations.values())
        return Task(name, self.data[name], self.plan, self.options, keep=pooled)

    def run(self) -> Results:
        runs = {name: self.run_single(name) for name in self.singles}
        return self.results(runs | {name: self.combine(name, runs) for name in self.combinations})

    def run_single(self, name: str, **helpers: Any) -> Run:
        """`helpers` take the place of the task's `estimate` and `call`."""
        return self.entrants[name].run(replace(self.task(name), **helpers))

    def combine(self, name: str, runs: Mapping[str, Run]) -> Run:
        """Goes over the members' forecasts again, from what they kept."""
        pool = self.combinations[name]
        names = pool.combination.members
        weights = pool.weights(np.transpose([runs[x].record["log_score"] for x in names]))
        members = [self.entrants[x].replay(self.task(x), runs[x].kept) for x in names]
        task = self.task(name)
        return Run(judge_all(pool.replay(task, [weights, *members]), task) | {"weights": weights})

    def results(self, runs: Mapping[str, Run]) -> Results:
        """Of the entrants that have `runs`. It warns of their doubtful fits."""
        entrants = {name: x for name, x in self.entrants.items() if name in runs}
        for name in entrants:
            warn(self._doubts(name, runs[name]))
        records = {name: runs[name].record for name in entrants}
        groups = make_groups(entrants, records, self.returns, self.plan, self.options)
        return Results(entrants, self.returns, groups)

    def _doubts(self, name: str, run: Run) -> list[Doubt]:
        if not {"refitted", "converged"} <= run.record.keys():
            return []
        refitted = run.record["refitted"]
        converged = run.record["converged"]
        dates = self.returns.index[self.plan.first_day :]
        doubts = []
        if (failed := refitted & ~converged).any():
            message = (
                f"{failed.sum()} of the {refitted.sum()} fits of {name} have not converged, first "
                f"the one for {show(dates[failed.argmax()])}. Its forecasts may change with the "
                'seed; forecasts["converged"] marks the days. Raise max_draws (starts, for maximum '
                "likelihood), or try a smaller model."
            )
            doubts.append(Doubt(message, ConvergenceWarning))
        if (lost := ~converged & converged[refitted][refitted.cumsum() - 1]).any():
            message = (
                f"The filter of {name} lost track of the returns on {lost.sum()} days, first "
                f'{show(dates[lost.argmax()])}; forecasts["converged"] marks them. Use a longer '
                'window, priors="weak", or variance="gjr".'
            )
            doubts.append(Doubt(message, ConvergenceWarning))
        if run.doubts:
            day, message = next(iter(run.doubts.items()))
            count = f"{len(run.doubts)} of its {refitted.sum()} fits"
            first = show(self.returns.index[day])
            doubts.append(Doubt(f"{name}, in {count}, first for {first}: {message}"))
        return doubts


def check_member(name: str, member: Entrant | None) -> None:
    """None stands for another combination."""
    if member is None or not member.has_density:
        raise InputError(
            f"{name} cannot be a member: a combination takes models with a log score of their "
            "own, such as EWMA and any MSGARCH without a Pareto tail."
        )
