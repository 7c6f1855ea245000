"""Runs a study and writes its results."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from ..api.comparison import PriorComparison, display_comparison
from ..api.fit import Fit
from ..data.describe import describe
from ..data.screening import suspect_data
from ..display.fits import estimates, span
from ..display.tables import markdown_text, to_csv, to_markdown
from ..doubts.doubt import Doubt, warn
from ..inference.regimes import judge_regimes
from ..parallel.mapping import choose_workers
from ..report.plots import posterior as posterior_plots
from ..report.plots import series as series_plots
from ..risk.levels import check_levels, check_positions
from ..risk.sensitivity import FINE
from ..system.files import PathLike, write_text
from .backtest_pages import Summaries, overview, window_page
from .file import Study, read_study
from .folder import Folder
from .jobs import ALL_DATA, MAXIMUM, PRIOR_SENSITIVITY, Job, JobResults, list_jobs, run_jobs
from .page import Caution, Heading, Page
from .responses import fitted_responses, simulated_cases
from .selection import criteria_table, selection_overview, selection_page

if TYPE_CHECKING:
    from distributed import Client

FAILURES = "failures.csv"


def run_study(
    path: PathLike,
    output: PathLike | None = None,
    *,
    data: PathLike | None = None,
    progressbar: bool = True,
    workers: int | None = None,
    client: Client | str | None = None,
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
    workers : int, optional
        Local processes; one for each core by default.
    client : distributed.Client or str, optional
        A Dask cluster, or its scheduler's address, to work on instead. The results are the same.

    Returns
    -------
    Path
        The folder.
    """
    return write_study(path, output, data, progressbar, workers, client)[0]


def write_study(
    path: PathLike,
    output: PathLike | None,
    data: PathLike | None,
    progressbar: bool,
    workers: int | None,
    client: Any,
    automatic: bool = False,
) -> tuple[Path, Page]:
    """Runs the study, and gives its folder and the parts of its main page."""
    study = read_study(path, data, automatic)
    parts = study.series or ({} if study.returns is None else {"": study})
    chosen = choose_workers(workers, client, min(study.options.cores, len(list_jobs(parts))))
    with chosen:
        folder = Folder(
            Path("results", Path(path).stem) if output is None else Path(output).expanduser()
        )
        folders = {name: Folder(folder.path / name) if name else folder for name in parts}
        outcome = run_jobs(parts, folders, chosen, progressbar)

    page = _failures(outcome, folder)
    summaries = {}
    for name, part in parts.items():
        of_series, summaries[name] = _series_page(name, part, outcome, folders[name])
        if name:
            _write_page(name, of_series, folders[name])
        else:
            page += of_series
    if study.series:
        maxima = {name: fits for name in parts if (fits := outcome.of(name, MAXIMUM))}
        if maxima:
            page += selection_overview({x: criteria_table(y) for x, y in maxima.items()}, folder)
        page.append(
            "Each series: " + ", ".join(f"[{markdown_text(x)}]({x}/results.md)" for x in parts)
        )
        for window in next(iter(parts.values())).windows:
            of_window = {
                name: of_series[window]
                for name, of_series in summaries.items()
                if window in of_series
            }
            page += overview(window, of_window, folder) if of_window else []
    if study.simulations:
        page += simulated_cases(study, folder)
    _write_page(study.title, page, folder)
    failed = outcome.failed.items()
    warn(Doubt("job_failed", job=", ".join(filter(None, job)), reason=x) for job, x in failed)
    return folder.path, page


def _write_page(title: str, page: Page, folder: Folder) -> None:
    write_text(
        folder.claim("results.md"),
        "\n\n".join([f"# {markdown_text(title)}", *map(str, page)]) + "\n",
    )


def _failures(outcome: JobResults, folder: Folder) -> Page:
    if not outcome.failed:
        return []
    index = pd.MultiIndex.from_tuples(outcome.failed, names=Job._fields)
    table = pd.DataFrame({"reason": list(outcome.failed.values())}, index)
    write_text(folder.claim(FAILURES), to_csv(table))
    warning = Caution(f"The jobs in {FAILURES} failed, and are missing from the results.")
    return [Heading("Failures"), warning, to_markdown(table)]


def _series_page(
    series: str, study: Study, outcome: JobResults, folder: Folder
) -> tuple[Page, dict[str, Summaries]]:
    assert study.returns is not None
    fits = outcome.of(series, ALL_DATA)
    summaries = {}
    page = [*_describe(study.returns, study.prices, folder), *_estimate(study, fits, folder)]
    if maxima := outcome.of(series, MAXIMUM):
        page += selection_page(criteria_table(maxima), folder)
    for name in study.windows:
        if runs := outcome.of(series, name):
            sections, summaries[name] = window_page(study, name, runs, folder)
            page += sections
    if len(under := outcome.of(series, PRIOR_SENSITIVITY)) > 1:
        page += _sensitivity(study, under, folder)
    if responding := {name: fits[name] for name in study.impulse if name in fits}:
        page += fitted_responses(study, responding, folder)
    return page, summaries


def _describe(returns: pd.Series, prices: pd.Series | None, folder: Folder) -> Page:
    table = describe(returns).rename_axis("statistic").to_frame("value")
    write_text(folder.claim("descriptives.csv"), to_csv(table))
    series = {"price": prices, "return": returns}
    shown = {label: values for label, values in series.items() if values is not None}
    figure = Figure((10, 3.2), layout="constrained")
    for ax, (label, values) in zip(
        figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True
    ):
        series_plots.line(values, label, ax)
    folder.write_figure("data.png", figure)
    return [
        Heading("Data"),
        markdown_text(f"{returns.attrs['reading']} Used: {span(returns.index)}."),
        *(Caution(x.text()) for x in suspect_data(returns)),
        to_markdown(table),
        "![Data](data.png)",
    ]


def _estimate(study: Study, fits: dict[str, Fit], folder: Folder) -> Page:
    page: Page = []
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
            page.append(markdown_text(f"The regimes are {judge_regimes(fit.estimate)}"))
        page.append(to_markdown(estimates(fit.estimate)))
    if tables:
        write_text(folder.claim("estimates.csv"), to_csv(pd.concat(tables, names=["model"])))
    return page


def _sensitivity(study: Study, fits: dict[str, Fit], folder: Folder) -> Page:
    risk: tuple[Any, Any] = (
        check_levels(study.risk["levels"]),
        check_positions(study.risk["position"])[0],
    )
    for name, fit in fits.items():
        warn(fit.estimate.doubts(of_data=False), f"Under the prior {name}")
    result = PriorComparison(fits, *risk)
    summary = result.summary()
    write_text(folder.claim("prior_comparison.csv"), to_csv(summary))
    figure = Figure((8, 1.2 + 0.3 * len(summary) / 2.5), layout="constrained")
    posterior_plots.prior_comparison(result, ax=figure.subplots())
    folder.write_figure("prior_comparison.png", figure)
    page: Page = [Heading("Prior sensitivity")]
    for part in display_comparison(result).parts:
        if isinstance(part, dict):
            part = " ".join(f"{name}: {value}." for name, value in part.items())
        page.append(markdown_text(part) if isinstance(part, str) else to_markdown(part))
    page.append("![Shifts under each prior](prior_comparison.png)")

    tables = {name: fit.prior_sensitivity(*risk) for name, fit in result.fits.items()}
    scaling = pd.concat(tables, names=["under"])
    write_text(folder.claim("power_scaling.csv"), to_csv(scaling))
    flagged = scaling[scaling["diagnosis"] != FINE]
    listed = to_markdown(flagged.round(3)) if len(flagged) else "Nothing is flagged."
    return [*page, "### Flagged by power-scaling", listed]
