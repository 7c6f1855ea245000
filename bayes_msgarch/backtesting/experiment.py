"""A backtest that is checked and ready to run, and the loop that takes a forecaster through it."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_choice
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..system.progress import progress_bar
from .combination import Combination
from .dataset import make_groups
from .external import DayByDay
from .forecasts import joined, judge
from .plan import Plan
from .protocol import BatchForecaster, Forecaster, Run, Spell, Task
from .results import Results

AnyForecaster: TypeAlias = Forecaster | BatchForecaster

Forecasters: TypeAlias = AnyForecaster | Sequence[AnyForecaster] | Mapping[str, AnyForecaster]


@dataclass(frozen=True)
class Experiment:
    forecasters: Mapping[str, BatchForecaster]
    data: Mapping[str, Observed]  # by forecaster; all hold the same returns
    plan: Plan
    options: Options

    def __post_init__(self) -> None:
        for name, forecaster in self.forecasters.items():
            forecaster.check(Task(name, self.data[name], self.plan, self.options))
        for combination in self.combinations.values():
            for name in combination.members:
                _check_member(name, self.forecasters[name])

    @property
    def returns(self) -> pd.Series:
        return next(iter(self.data.values())).returns

    @property
    def event_days(self) -> np.ndarray | None:
        """Which returns a scheduled event moves, if a calendar was given."""
        schedules = [x.events for x in self.data.values() if x.events is not None]
        return schedules[0].marks(self.returns.index) if schedules else None

    @property
    def combinations(self) -> dict[str, Combination]:
        return {name: x for name, x in self.forecasters.items() if isinstance(x, Combination)}

    @property
    def singles(self) -> list[str]:
        return [name for name in self.forecasters if name not in self.combinations]

    def run(self) -> Results:
        runs: dict[str, Run] = {}
        for name in [*self.singles, *self.combinations]:
            runs[name] = self.run_one(name, runs)
        return self.results(runs)

    def run_one(
        self,
        name: str,
        runs: Mapping[str, Run],
        estimate: Callable[..., Estimate] = estimate_model,
        call: Callable[..., Any] = operator.call,
    ) -> Run:
        """Takes one forecaster through the test days. A combination needs its members' `runs`.

        A study gives its own way to `estimate`, and has its workers `call` what is heavy.
        """
        forecaster = self.forecasters[name]
        members = (
            [runs[x] for x in forecaster.members] if isinstance(forecaster, Combination) else []
        )
        task = Task(name, self.data[name], self.plan, self.options, estimate, members)
        is_member = any(name in x.members for x in self.combinations.values())
        returns, seed = self.returns.to_numpy(), self.options.random_seed

        records, spells, doubts = [], [], {}
        spell: Spell | None = None
        day = self.plan.first_day
        shown = self.options.progressbar
        with progress_bar(shown, desc=name, total=len(returns) - day, unit="day") as bar:
            while day < len(returns):
                spell = forecaster.forecast_days(task, day, spell)
                record, of_fit = call(judge, spell, returns, day, self.plan, seed)
                records.append(record)
                if is_member:
                    spells.append(spell)
                if of_fit:
                    doubts[day] = of_fit[0]
                day += len(record["pit"])
                bar.update(len(record["pit"]))
        return Run(joined(records), spells, doubts)

    def results(self, runs: Mapping[str, Run]) -> Results:
        """The results of the forecasters that have `runs`, with a warning of doubtful fits."""
        forecasters = {name: x for name, x in self.forecasters.items() if name in runs}
        for name in forecasters:
            warn(self._doubts(name, runs[name]))
        records = {name: runs[name].record for name in forecasters}
        groups = make_groups(
            forecasters, records, self.returns, self.plan, self.options, self.event_days
        )
        return Results(forecasters, self.returns, groups)

    def _doubts(self, name: str, run: Run) -> list[Doubt]:
        if "converged" not in run.record or not np.any(run.record.get("refitted", False)):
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


def by_name(given: Any) -> dict[str, BatchForecaster]:
    """The forecasters by name, from one, a list or a dictionary. Combinations get their members."""
    if isinstance(given, Mapping):
        names, models = list(given), list(given.values())
    else:
        names, models = [], list(given) if isinstance(given, list | tuple) else [given]
    if not models or not all(map(_is_forecaster, models)):
        raise InputError(
            "The first argument must be an MSGARCH, a baseline or another Forecaster, a list of "
            "them, or a dictionary by name."
        )
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"The models' names must be text, unlike {names}.")
    forecasters = list(map(_in_batches, models))
    named = dict(zip(names or default_names(forecasters), forecasters, strict=True))
    return {
        name: _with_members(x, named) if isinstance(x, Combination) else x
        for name, x in named.items()
    }


def default_names(forecasters: Iterable[BatchForecaster]) -> list[str]:
    names = []
    seen: Counter[str] = Counter()
    for name in (x.default_name for x in forecasters):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    return names


def _is_forecaster(model: object) -> bool:
    return isinstance(model, Forecaster | BatchForecaster) and not isinstance(model, type)


def _in_batches(model: Any) -> BatchForecaster:
    if isinstance(model, BatchForecaster) and model.in_batches:
        return model
    return DayByDay(type(model).__name__, forecaster=model)


def _with_members(combination: Combination, named: Mapping[str, BatchForecaster]) -> Combination:
    estimated = [name for name, x in named.items() if x.estimates and x.has_density]
    members = combination.members or estimated
    for name in members:
        _check_member(name, named[check_choice("member", name, named)])
    if len(members) < 2:
        raise InputError("A combination needs at least two members. Add models to the same run.")
    return replace(combination, members=members)


def _check_member(name: str, member: BatchForecaster) -> None:
    if isinstance(member, Combination) or not member.has_density:
        raise InputError(
            f"{name} cannot be a member: a combination takes models with a log score of their "
            "own, such as EWMA and any MSGARCH without a Pareto tail."
        )
