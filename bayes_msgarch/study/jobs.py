"""All the fitting and forecasting of a study. A job that fails is noted, and the rest go on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from tqdm import tqdm

from ..api.fit import Fit
from ..api.msgarch import MSGARCH
from ..backtesting.entrant import Run
from ..data.observed import Observed
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..model.definition import Definition
from ..model.parameters import Arrays
from ..parallel.workers import Workers, interruptible_map
from .file import Study
from .folder import Folder

ALL_DATA, PRIORS = "all the data", "prior sensitivity"  # no window can have these names


class Job(NamedTuple):
    series: str
    part: str  # a window's name, or one of the two above
    model: str


@dataclass
class Outcome:
    done: dict[Job, Any] = field(default_factory=dict)  # each a `Run` or a `Fit`
    failed: dict[Job, str] = field(default_factory=dict)

    def of(self, series: str, part: str) -> dict[str, Any]:
        return {job.model: x for job, x in self.done.items() if job[:2] == (series, part)}


def list_jobs(parts: Mapping[str, Study]) -> list[Job]:
    """Without the combinations, which wait for these."""
    return [
        Job(series, part, name)
        for series, study in parts.items()
        for part, names in (
            *((name, experiment.singles) for name, experiment in study.windows.items()),
            (ALL_DATA, dict.fromkeys([*study.estimates, *study.impulse])),
            (PRIORS, study.sensitivity),
        )
        for name in names
    ]


def run_jobs(
    parts: Mapping[str, Study],
    folders: Mapping[str, Folder],
    workers: Workers,
    threads: Executor,
    progressbar: bool,
) -> Outcome:
    outcome = Outcome()

    def estimate(
        definition: Definition, observed: Observed, options: Options, earlier: Arrays | None
    ) -> Estimate:
        options = replace(options, cores=1) if workers.elsewhere else options
        return workers.call(estimate_model, definition, observed, options, earlier)

    def single(job: Job) -> Run | Fit:
        study = parts[job.series]
        kept = partial(folders[job.series].fit, estimate)

        def fit(model: MSGARCH, name: str) -> Fit:
            return Fit(model, kept(model.definition, study.observed(name), study.options))

        if job.part == ALL_DATA:
            return fit(study.fitted[job.model], job.model)
        if job.part == PRIORS:
            return fit(study.sensitivity[job.model], study.sensitivity_of)
        return study.windows[job.part].run_single(job.model, estimate=kept, call=workers.call)

    def combined(job: Job) -> Run:
        experiment = parts[job.series].windows[job.part]
        runs = outcome.of(job.series, job.part)
        members = experiment.combinations[job.model].combination.members
        if missing := [name for name in members if name not in runs]:
            raise RuntimeError(f"its member {missing[0]} failed")
        return workers.call(experiment.combine, job.model, {name: runs[name] for name in members})

    pools = [
        Job(series, window, name)
        for series, study in parts.items()
        for window, experiment in study.windows.items()
        for name in experiment.combinations
    ]
    singles = list_jobs(parts)
    bar = tqdm(desc="Study", total=len(singles + pools), unit="job", disable=not progressbar)
    with bar:
        for work, jobs in ((single, singles), (combined, pools)):
            _run_all(work, jobs, workers, threads, outcome, bar)
    return outcome


def _run_all(
    work: Callable[[Job], Any],
    jobs: list[Job],
    workers: Workers,
    threads: Executor,
    outcome: Outcome,
    bar: tqdm,
) -> None:
    def attempt(job: Job) -> tuple[Any, str | None]:
        try:
            return work(job), None
        except Exception as error:
            workers.check()
            named = isinstance(error, RuntimeError) and str(error)
            return None, named or f"{type(error).__name__}: {error}"
        finally:
            bar.update()

    each: Callable[..., Any] = partial(interruptible_map, threads) if workers.elsewhere else map
    for job, (result, failure) in zip(jobs, each(attempt, jobs), strict=True):
        if failure is None:
            outcome.done[job] = result
        else:
            outcome.failed[job] = failure
