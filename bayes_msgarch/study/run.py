"""Runs a study and writes its results."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..backtests import run_backtest
from ..comparison import run_comparison
from ..data.describe import describe
from ..report import posterior_plots, series_plots
from ..report.displays import comparison, estimates, span
from ..report.tables import markdown_text, percent, to_csv, to_markdown
from ..risk.sensitivity import FINE
from ..storage import PathLike, write_text
from .file import Study, Window, read_study
from .folder import Folder
from .responses import fitted_responses, simulated_cases

_COUNTS = [
    "violations",
    "expected",
    "violation_ratio",
    "var_volatility",
    "quantile_loss",
    "converged",
]
_TESTS = ["uc_stat", "uc_p", "cc_stat", "cc_p", "ind_stat", "ind_p", "converged"]


def run_study(
    path: PathLike,
    output: PathLike | None = None,
    *,
    data: PathLike | None = None,
    progressbar: bool = True,
) -> Path:
    """Run a study file, and return the folder with its results: `results/NAME`, unless given.

    Every finished fit is kept there, so a second run goes on where the first one stopped.
    """
    study = read_study(path, data)
    study.options = replace(study.options, progressbar=progressbar)
    folder = Folder(
        Path("results", Path(path).stem) if output is None else Path(output).expanduser()
    )
    page = [f"# {markdown_text(study.title)}"]
    if study.returns is not None:
        page += [*_describe(study.returns, study.prices, folder), *_estimate(study, folder)]
    for name, window in study.windows.items():
        page += _backtest(study, name, window, folder)
    if study.sensitivity:
        page += _sensitivity(study, folder)
    if study.impulse:
        page += fitted_responses(study, folder)
    if study.simulations:
        page += simulated_cases(study, folder)
    write_text(folder.claim("results.md"), "\n\n".join(page) + "\n")
    return folder.path


def _describe(returns: pd.Series, prices: pd.Series | None, folder: Folder) -> list[str]:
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
        "## Data",
        markdown_text(f"{returns.attrs['reading']} Used: {span(returns.index)}."),
        to_markdown(table),
        "![Data](data.png)",
    ]


def _estimate(study: Study, folder: Folder) -> list[str]:
    page, tables = [], {}
    for number, name in enumerate(study.estimates, 1):
        fit = folder.fit(study.models[name], study.observed(name), study.options)._warn(f"{name}: ")
        fit.save(folder.claim(f"fit_{number}.nc"))
        tables[name] = fit.summary().assign(converged=fit.converged)
        page += [
            f"## Estimates: {markdown_text(name)}",
            f"All the data. The draws are in fit_{number}.nc.",
        ]
        page += [f"**Warning.** {markdown_text(message)}" for message, _ in fit._doubts()]
        page.append(to_markdown(estimates(fit)))
    if tables:
        write_text(folder.claim("estimates.csv"), to_csv(pd.concat(tables, names=["model"])))
    return page


def _backtest(study: Study, name: str, window: Window, folder: Folder) -> list[str]:
    plan, returns = window.plan, window.returns
    result = run_backtest(study.models, window.data, plan, study.options, folder.fit)
    result.save(folder.claim(f"backtest_{name}.nc"))
    summary = result.summary()
    write_text(folder.claim(f"backtest_{name}.csv"), to_csv(summary))
    page = [
        f"## Backtest: {markdown_text(name)}",
        f"First fitted to {span(returns.index[plan.estimation_days(plan.first_day)])}. Tested on "
        f"{span(returns.index[plan.first_day :])}. Refit: {str(plan.refit).lower()}; "
        f"{plan.position} position.",
    ]
    for level in plan.levels:
        rows = summary.xs(level, level="level")
        page += [f"### {percent(level)} VaR", to_markdown(rows[_COUNTS]), to_markdown(rows[_TESTS])]
        if study.plot:
            figure, image = Figure((9, 4), layout="constrained"), f"backtest_{name}_{level:g}.png"
            series_plots.value_at_risk(result, level, study.plot, figure.subplots())
            folder.write_figure(image, figure)
            page.append(f"![Returns and VaR]({image})")
    return page


def _sensitivity(study: Study, folder: Folder) -> list[str]:
    result = run_comparison(
        study.sensitivity,
        study.observed(study.sensitivity_of),
        options=study.options,
        fitter=folder.fit,
        **study.risk,
    )
    summary = result.summary()
    write_text(folder.claim("prior_comparison.csv"), to_csv(summary))
    figure = Figure((8, 1.2 + 0.3 * len(summary) / 2.5), layout="constrained")
    posterior_plots.prior_comparison(result, ax=figure.subplots())
    folder.write_figure("prior_comparison.png", figure)
    page = ["## Prior sensitivity"]
    for part in comparison(result).parts:
        if isinstance(part, dict):
            part = " ".join(f"{name}: {value}." for name, value in part.items())
        page.append(markdown_text(part) if isinstance(part, str) else to_markdown(part))
    page.append("![Shifts under each prior](prior_comparison.png)")

    tables = {name: fit.prior_sensitivity(**study.risk) for name, fit in result.fits.items()}
    scaling = pd.concat(tables, names=["under"])
    write_text(folder.claim("power_scaling.csv"), to_csv(scaling))
    flagged = scaling[scaling["diagnosis"] != FINE]
    found = to_markdown(flagged.round(3)) if len(flagged) else "Nothing is flagged."
    return [*page, "### Flagged by power-scaling", found]
