"""A study's backtests, as files and as sections of its page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ..backtesting.backtest import Backtest
from ..backtesting.printouts import cases, with_lags
from ..backtesting.protocol import Run
from ..backtesting.statistics import basel
from ..backtesting.statistics.coverage import is_adequate
from ..backtesting.statistics.losses import VOLATILITY_LOSSES
from ..data.dates import show
from ..document.parts import Heading, Part, dashed
from ..printouts import span
from ..report.plots import backtests as backtest_plots
from .file import Study
from .folder import Folder
from .ranking_pages import rankings_page

_TABLES = (
    ("violations", "expected", "violation_ratio", "var_volatility", "quantile_loss", "converged"),
    ("event_days", "event_violations", "event_expected", "event_p"),
    ("uc_stat", "uc_p", "cc_stat", "cc_p", "ind_stat", "ind_p", "converged"),
    ("tuff_p", "duration_p", "dq_p", "portmanteau_p", "z2_p", "de_uc_p", "de_ind_p", "berkowitz_p"),
    (
        "fz_loss",
        "regulator_loss",
        "firm_loss",
        "green_days",
        "yellow_days",
        "red_days",
        "capital_charge",
    ),
)
_OF_THE_LAW = ("log_score", *VOLATILITY_LOSSES, "success_ratio", "da_stat")
_OF_A_BLOCK = (
    *("days", "violations", "expected", "uc_p", "cc_stat", "cc_p", "quantile_loss", "converged"),
)


class Summaries(NamedTuple):
    whole: pd.DataFrame
    by_block: pd.DataFrame | None


def _table(rows: pd.DataFrame, columns: tuple[str, ...]) -> list[Part]:
    shown = rows.filter(with_lags(columns, rows)).dropna(axis=1, how="all")
    return [(dashed(shown))] if shown.size else []


def window_page(
    study: Study, name: str, runs: Mapping[str, Run], folder: Folder
) -> tuple[list[Part], Summaries]:
    """The page's sections for one window's backtest, and its summaries."""
    experiment = study.windows[name]
    plan = experiment.plan
    days = experiment.returns.index
    result = Backtest(experiment.results(runs))
    result.save(folder.claim(f"backtest_{name}.nc"))
    options: dict[str, Any] = {
        "realised_variance": study.realised_variance,
        "portmanteau_lags": study.portmanteau_lags,
    }
    summary = result.summary(**options)
    folder.write_table(f"backtest_{name}.csv", summary)
    folder.write_table(f"refits_{name}.csv", result.refits())
    page: list[Part] = [
        Heading(f"Backtest: {name}"),
        f"First fitted to {span(days[plan.estimation_days(plan.first_day)])}. Tested on "
        f"{span(days[plan.first_day :])}. Refit: {str(plan.refit).lower()}; "
        f"{' and '.join(plan.positions)} position. A dash is a test that could not be made: "
        f"backtest_{name}.csv says why.",
    ]
    for case, rows in cases(summary, "model"):
        page += [
            Heading(f"{case} VaR", level=3),
            *(x for columns in _TABLES for x in _table(rows, columns)),
        ]
    # These are the same for every position and level.
    common = summary.groupby(
        [x for x in ("model", "horizon") if x in summary.index.names], sort=False
    )
    for case, rows in cases(common[[x for x in _OF_THE_LAW if x in summary]].first(), "model"):
        title = f"Density and volatility, {case}" if case else "Density and volatility"
        page += [Heading(title, level=3), *_table(rows, _OF_THE_LAW)]
    by_block = None
    if study.block is not None:
        by_block = result.summary(**options, block=study.block)
        page += _blocks(name, by_block, folder)
    page += rankings_page(study, name, result.results, folder)
    return page + _figures(study, name, result, folder), Summaries(summary, by_block)


def _blocks(name: str, summary: pd.DataFrame, folder: Folder) -> list[Part]:
    folder.write_table(f"blocks_{name}.csv", summary)
    page: list[Part] = []
    for case, rows in cases(summary, "model"):
        start, end = (show(rows[x].iloc[0]) for x in ("start", "end"))
        page += [Heading(f"{case} VaR", level=3), f"From {start} to {end}."]
        page += _table(rows, _OF_A_BLOCK)
    return page


def _figures(study: Study, name: str, result: Backtest, folder: Folder) -> list[Part]:
    plan = study.windows[name].plan
    page: list[Part] = []
    models = [model for model in study.plot if model in result.models]
    if not models:
        return []
    drawn: dict[str, Any] = {
        f"backtest_{name}_{x:g}.png": (backtest_plots.value_at_risk, x) for x in plan.levels
    }
    long_enough = result.forecasts.sizes["time"] >= 2 * basel.WINDOW
    if basel.LEVEL in plan.levels and 1 in plan.horizons and long_enough:
        drawn[f"traffic_light_{name}.png"] = (backtest_plots.traffic_light, basel.LEVEL)
    for image, (draw, level) in drawn.items():
        figure = Figure((9, 4), layout="constrained")
        draw(result, level, models, figure.subplots())
        page.append(
            folder.write_figure(image, figure, draw.__name__.replace("_", " ").capitalize())
        )
    return page


def overview(name: str, summaries: Mapping[str, Summaries], folder: Folder) -> list[Part]:
    """The page's sections for one window, over all the series."""
    page: list[Part] = [
        Heading(f"Backtest: {name}"),
        "A series has passed if neither Kupiec's test nor conditional coverage rejects at 5%. "
        "Ratios and losses are means over the series.",
    ]
    page += _totals({x: y.whole for x, y in summaries.items()}, f"backtest_{name}.csv", folder)
    if by_block := {x: y.by_block for x, y in summaries.items() if y.by_block is not None}:
        page += _totals(by_block, f"blocks_{name}.csv", folder)
    return page


def _totals(summaries: Mapping[str, pd.DataFrame], file: str, folder: Folder) -> list[Part]:
    table = pd.concat(summaries, names=["series"])
    folder.write_table(file, table)
    levels = table.index.get_level_values("level")
    table["passed"] = [
        is_adequate(row, x) for x, (_, row) in zip(levels, table.iterrows(), strict=True)
    ]
    totals = table.groupby(table.index.names[1:], sort=False).agg(
        series=("passed", "size"),
        passed=("passed", "sum"),
        violation_ratio=("violation_ratio", "mean"),
        quantile_loss=("quantile_loss", "mean"),
        fz_loss=("fz_loss", "mean"),
        fits=("fits", "sum"),
        converged=("converged", "all"),
    )
    return [
        x
        for case, rows in cases(totals, "model")
        for x in (Heading(f"{case} VaR", level=3), (rows))
    ]
