"""All the fitting and forecasting of a study. A job that fails is noted, and the rest go on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ..backtesting.protocol import Run
from ..data.observed import Observed
from ..doubts.doubt import warn
from ..errors import InputError
from ..fit import Fit
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..model.definition import Definition
from ..model.parameters import Arrays
from ..msgarch import MSGARCH
from ..system.progress import progress_bar
from ..system.workers import Workers
from .file import Study
from .folder import Folder
from .likelihood_ratios import ratio_test

ALL_DATA, PRIOR_SENSITIVITY = "all the data", "prior sensitivity"  # no window can have these names
MAXIMUM, RATIO = "maximum likelihood", "likelihood ratio"


class Job(NamedTuple):
    series: str
    part: str  # a window's name, or one of the four above
    model: str


@dataclass
class JobResults:
    done: dict[Job, Any] = field(default_factory=dict)  # each a `Run`, a `Fit` or a test's row
    failed: dict[Job, str] = field(default_factory=dict)

    def of(self, series: str, part: str) -> dict[str, Any]:
        return {job.model: x for job, x in self.done.items() if job[:2] == (series, part)}


def list_jobs(parts: Mapping[str, Study]) -> list[Job]:
    """The jobs of a study, without the combinations, which wait for these."""
    return [
        Job(series, part, name)
        for series, study in parts.items()
        for part, names in (
            *((name, experiment.singles) for name, experiment in study.windows.items()),
            (ALL_DATA, dict.fromkeys([*study.estimates, *study.impulse])),
            (MAXIMUM, study.criteria),
            (RATIO, study.ratios),
            (PRIOR_SENSITIVITY, study.sensitivity),
        )
        for name in names
    ]


def run_jobs(
    parts: Mapping[str, Study],
    folders: Mapping[str, Folder],
    workers: Workers,
    progressbar: bool,
) -> JobResults:
    outcome = JobResults()

    def estimate(
        definition: Definition, observed: Observed, options: Options, earlier: Arrays | None
    ) -> Estimate:
        options = replace(options, cores=1) if workers.elsewhere else options
        return workers.call(estimate_model, definition, observed, options, earlier)

    def single(job: Job) -> Run | Fit | dict[str, Any]:
        study = parts[job.series]
        kept = partial(folders[job.series].fit, estimate)

        def fit(model: MSGARCH, name: str) -> Fit:
            return Fit(model, kept(model.definition, study.observed(name), study.options))

        def maximum(model: MSGARCH, observed: Observed) -> Fit:
            own = study.options
            search = Options.check(
                "ml", starts=own.starts, random_seed=own.random_seed, progressbar=False
            )
            return Fit(model, kept(model.definition, observed, search))

        if job.part == MAXIMUM:
            return maximum(study.fitted[job.model], study.observed(job.model, study.selection_days))
        if job.part == RATIO:
            hypotheses = study.ratios[job.model]
            observed = study.observed(hypotheses.model, study.selection_days)
            return ratio_test(
                hypotheses, observed, maximum, workers.call, study.options.random_seed
            )
        if job.part == ALL_DATA:
            return fit(study.fitted[job.model], job.model)
        if job.part == PRIOR_SENSITIVITY:
            return fit(study.sensitivity[job.model], study.sensitivity_of)
        return study.windows[job.part].run_one(job.model, {}, kept, workers.call)

    def combined(job: Job) -> Run:
        experiment = parts[job.series].windows[job.part]
        runs = outcome.of(job.series, job.part)
        for member in experiment.combinations[job.model].members:
            if member not in runs:
                raise InputError(f"its member {member} failed")
        return experiment.run_one(job.model, runs, call=workers.call)

    pools = [
        Job(series, window, name)
        for series, study in parts.items()
        for window, experiment in study.windows.items()
        for name in experiment.combinations
    ]
    singles = list_jobs(parts)
    bar = progress_bar(progressbar, desc="Study", total=len(singles + pools), unit="job")
    with bar:
        for work, jobs in ((single, singles), (combined, pools)):
            for job, done in workers.map(work, jobs, bar).items():
                warn(done.doubts)
                if done.failure:
                    outcome.failed[job] = done.failure
                else:
                    outcome.done[job] = done.result
    return outcome
