"""Runs a study and writes its results."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from ..comparison import PriorComparison
from ..data.cleaning.marks import Marks
from ..data.cleaning.mending import UNSETTLED
from ..data.describe import describe
from ..data.observed import Observed
from ..document.parts import Caution, Document, Heading, Paragraph, Part, Span
from ..doubts.doubt import Doubt, warn
from ..fit import Fit
from ..inference.verdict import judge_regimes
from ..options import WorkerOptions
from ..printouts import estimates, span
from ..report.plots import posterior as posterior_plots
from ..report.plots import series as series_plots
from ..risk.levels import check_levels, check_positions
from ..risk.sensitivity import FINE
from ..storage.shelf import locked_folder
from ..system.cluster import choose_workers
from ..system.declaring import completed, documents
from ..system.files import PathLike
from .backtest_pages import Summaries, overview, window_page
from .file import Study, read_study
from .folder import Folder
from .jobs import ALL_DATA, MAXIMUM, PRIOR_SENSITIVITY, RATIO, Job, JobResults, list_jobs, run_jobs
from .responses import fitted_responses, simulated_cases
from .selection import criteria_table, ratios_page, selection_overview, selection_page

FAILURES = "failures.csv"


@documents(WorkerOptions)
def run_study(
    path: PathLike,
    output: PathLike | None = None,
    *,
    data: PathLike | None = None,
    progressbar: bool = True,
    **options: Unpack[WorkerOptions],
) -> Path:
    """Run a study file, and write its tables, figures and fits.

    Every finished fit is kept, so a second run goes on where the first one stopped. A model that
    fails is left out, with a warning and a line in `failures.csv`.

    Parameters
    ----------
    path : str or Path
        The TOML file.
    output : str or Path, optional
        The folder for the results; `results/NAME` by default.
    data : str or Path, optional
        Takes the place of the study's own source. For several series it is their folder.
    progressbar : bool
        Show progress on standard error.

    Returns
    -------
    Path
        The folder.
    """
    return write_study(path, output, data, progressbar, completed(WorkerOptions, options))[0]


def write_study(
    path: PathLike,
    output: PathLike | None,
    data: PathLike | None,
    progressbar: bool,
    workers: Mapping[str, Any],
    automatic: bool = False,
) -> tuple[Path, Document]:
    """Runs the study, and gives its folder and its main page."""
    study = read_study(path, data, automatic)
    parts = study.series or ({} if study.returns is None else {"": study})
    place = Path("results", Path(path).stem) if output is None else Path(output).expanduser()
    processes = min(study.options.cores, len(list_jobs(parts)))
    with choose_workers(workers, processes) as chosen, locked_folder(place):
        folder = Folder(place)
        folders = {name: Folder(place / name) if name else folder for name in parts}
        outcome = run_jobs(parts, folders, chosen, progressbar)
        page = folder.finish(study.title, _main_page(study, parts, outcome, folder, folders))
    failed = outcome.failed.items()
    warn(Doubt("job_failed", job=", ".join(filter(None, job)), reason=x) for job, x in failed)
    return place, page


def _main_page(
    study: Study,
    parts: dict[str, Study],
    outcome: JobResults,
    folder: Folder,
    folders: dict[str, Folder],
) -> list[Part]:
    page = _failures(outcome, folder)
    summaries = {}
    for name, part in parts.items():
        of_series, summaries[name] = _series_page(name, part, outcome, folders[name])
        if name:
            folders[name].finish(name, of_series)
        else:
            page += of_series
    if study.series:
        maxima = {name: fits for name in parts if (fits := outcome.of(name, MAXIMUM))}
        if maxima:
            page += selection_overview({x: criteria_table(y) for x, y in maxima.items()}, folder)
        links = [x for name in parts for x in (", ", Span(name, link=f"{name}/results.md"))]
        page.append(Paragraph("Each series: ", *links[1:]))
        for window in next(iter(parts.values())).windows:
            of_window = {
                name: of_series[window]
                for name, of_series in summaries.items()
                if window in of_series
            }
            page += overview(window, of_window, folder) if of_window else []
    if study.simulations:
        page += simulated_cases(study, folder)
    return page


def _failures(outcome: JobResults, folder: Folder) -> list[Part]:
    if not outcome.failed:
        return []
    index = pd.MultiIndex.from_tuples(outcome.failed, names=Job._fields)
    table = pd.DataFrame({"reason": list(outcome.failed.values())}, index)
    folder.write_table(FAILURES, table)
    warning = Caution(f"The jobs in {FAILURES} failed, and are missing from the results.")
    return [Heading("Failures"), warning, (table)]


def _series_page(
    series: str, study: Study, outcome: JobResults, folder: Folder
) -> tuple[list[Part], dict[str, Summaries]]:
    assert study.returns is not None
    fits = outcome.of(series, ALL_DATA)
    summaries = {}
    page = [*_describe(study.returns, study.prices, folder), *_estimate(study, fits, folder)]
    if maxima := outcome.of(series, MAXIMUM):
        page += selection_page(study, criteria_table(maxima), folder)
    if ratios := outcome.of(series, RATIO):
        page += ratios_page(study, ratios, folder)
    for name in study.windows:
        if runs := outcome.of(series, name):
            sections, summaries[name] = window_page(study, name, runs, folder)
            page += sections
    if len(under := outcome.of(series, PRIOR_SENSITIVITY)) > 1:
        page += _sensitivity(study, under, folder)
    if responding := {name: fits[name] for name in study.impulse if name in fits}:
        page += fitted_responses(study, responding, folder)
    return page, summaries


def _describe(returns: pd.Series, prices: pd.Series | None, folder: Folder) -> list[Part]:
    table = describe(returns).rename_axis("statistic").to_frame("value")
    folder.write_table("descriptives.csv", table)
    series = {"price": prices, "return": returns}
    shown = {label: values for label, values in series.items() if values is not None}
    figure = Figure((10, 3.2), layout="constrained")
    for ax, (label, values) in zip(
        figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True
    ):
        series_plots.line(values, label, ax)

    # The models, which may know of events, have refused whatever is really in doubt.
    doubts = Observed.check(Marks(provisional=True).on(returns)).doubts()
    return [
        Heading("Data"),
        (f"{returns.attrs['reading']} Used: {span(returns.index)}."),
        *(Caution(x.text()) for x in doubts if x.code not in UNSETTLED),
        (table),
        folder.write_figure("data.png", figure, "Data"),
    ]


def _estimate(study: Study, fits: dict[str, Fit], folder: Folder) -> list[Part]:
    page: list[Part] = []
    tables = {}
    for number, name in enumerate(study.estimates, 1):
        if name not in fits:
            continue
        fit = fits[name]
        doubts = fit.estimate.doubts(of_data=False)
        warn(doubts, name)
        fit.save(folder.claim(f"fit_{number}.nc"))
        tables[name] = fit.summary().assign(converged=fit.converged)
        page += [
            Heading(f"Estimates: {name}"),
            f"All the data. The draws are in fit_{number}.nc.",
        ]
        page += [Caution(doubt.text()) for doubt in doubts]
        if fit.model.regimes > 1:
            page.append(f"The regimes are {judge_regimes(fit.estimate)}")
        page.append(estimates(fit.estimate))
    if tables:
        folder.write_table("estimates.csv", pd.concat(tables, names=["model"]))
    return page


def _sensitivity(study: Study, fits: dict[str, Fit], folder: Folder) -> list[Part]:
    risk: tuple[Any, Any] = (
        check_levels(study.risk["levels"]),
        check_positions(study.risk["position"])[0],
    )
    for name, fit in fits.items():
        warn(fit.estimate.doubts(of_data=False), f"Under the prior {name}")
    result = PriorComparison(fits, *risk)
    summary = result.summary()
    folder.write_table("prior_comparison.csv", summary)
    figure = Figure((8, 1.2 + 0.3 * len(summary) / 2.5), layout="constrained")
    posterior_plots.prior_comparison(result, ax=figure.subplots())
    picture = folder.write_figure("prior_comparison.png", figure, "Shifts under each prior")
    page = [Heading("Prior sensitivity"), *result.document().parts, picture]

    tables = {name: fit.prior_sensitivity(*risk) for name, fit in result.fits.items()}
    scaling = pd.concat(tables, names=["under"])
    folder.write_table("power_scaling.csv", scaling)
    flagged = scaling[scaling["diagnosis"] != FINE]
    listed = (flagged.round(3)) if len(flagged) else "Nothing is flagged."
    return [*page, Heading("Flagged by power-scaling", level=3), listed]
