"""A study's backtests, as files and as sections of its page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..backtest_result import Backtest
from ..backtesting import basel
from ..backtesting.coverage import is_adequate
from ..backtesting.losses import VOLATILITY_LOSSES
from ..backtests import Run
from ..errors import InputError
from ..report import backtest_plots
from ..report.backtest_displays import cases, ranking
from ..report.displays import span
from ..report.tables import dashed, markdown_text, to_csv, to_markdown
from ..storage import write_text
from .file import Study
from .folder import Folder

_TABLES = (
    ("violations", "expected", "violation_ratio", "var_volatility", "quantile_loss", "converged"),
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


def _table(rows: pd.DataFrame, columns: tuple[str, ...]) -> list[str]:
    shown = rows.filter(columns).dropna(axis=1, how="all")
    return [to_markdown(dashed(shown))] if shown.size else []


def window_page(
    study: Study, name: str, runs: Mapping[str, Run], folder: Folder
) -> tuple[list[str], pd.DataFrame]:
    """The page's sections, and the summary."""
    trial = study.windows[name]
    plan, days, result = trial.plan, trial.returns.index, trial.result(runs)
    result.save(folder.claim(f"backtest_{name}.nc"))
    summary = result.summary(realised_variance=study.realised_variance)
    write_text(folder.claim(f"backtest_{name}.csv"), to_csv(summary))
    write_text(folder.claim(f"refits_{name}.csv"), to_csv(result.refits()))
    page = [
        f"## Backtest: {markdown_text(name)}",
        f"First fitted to {span(days[plan.estimation_days(plan.first_day)])}. Tested on "
        f"{span(days[plan.first_day :])}. Refit: {str(plan.refit).lower()}; "
        f"{' and '.join(plan.positions)} position. A dash is a test that could not be made: "
        + markdown_text(f"backtest_{name}.csv says why."),
    ]
    for case, rows in cases(summary, "model"):
        page += [f"### {case} VaR", *(x for columns in _TABLES for x in _table(rows, columns))]
    # These are the same for every position and level.
    common = summary.groupby(
        [x for x in ("model", "horizon") if x in summary.index.names], sort=False
    )
    for case, rows in cases(common[[x for x in _OF_THE_LAW if x in summary]].first(), "model"):
        page += [f"### Density and volatility{', ' * bool(case)}{case}", *_table(rows, _OF_THE_LAW)]
    return page + _rankings(study, name, result, folder) + _figures(
        study, name, result, folder
    ), summary


def _rankings(study: Study, name: str, result: Backtest, folder: Folder) -> list[str]:
    page = []
    for loss in study.rank_by if len(result.models) > 1 else ():
        page.append(f"### Ranked by {loss}")
        try:
            table = result.compare(loss, realised_variance=study.realised_variance)
        except InputError as error:  # no model has the loss
            page.append(markdown_text(str(error)))
            continue
        write_text(folder.claim(f"ranking_{name}_{loss}.csv"), to_csv(table))
        page += [
            x
            for case, rows in cases(table, "model")
            for x in (f"{case}:", to_markdown(ranking(rows)))
        ]
    return page


def _figures(study: Study, name: str, result: Backtest, folder: Folder) -> list[str]:
    plan, page = study.windows[name].plan, []
    models = [model for model in study.plot if model in result.models]
    drawn: dict[str, Any] = {
        f"backtest_{name}_{x:g}.png": (backtest_plots.value_at_risk, x) for x in plan.levels
    }
    long_enough = result.forecasts.sizes["time"] >= 2 * basel.WINDOW
    if basel.LEVEL in plan.levels and 1 in plan.horizons and long_enough:
        drawn[f"traffic_light_{name}.png"] = (backtest_plots.traffic_light, basel.LEVEL)
    for image, (draw, level) in drawn.items() if models else ():
        figure = Figure((9, 4), layout="constrained")
        draw(result, level, models, figure.subplots())
        folder.write_figure(image, figure)
        page.append(f"![{draw.__name__.replace('_', ' ').capitalize()}]({image})")
    return page


def overview(name: str, summaries: Mapping[str, pd.DataFrame], folder: Folder) -> list[str]:
    """One window, over all the series."""
    table = pd.concat(summaries, names=["series"])
    write_text(folder.claim(f"backtest_{name}.csv"), to_csv(table))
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
    page = [
        f"## Backtest: {markdown_text(name)}",
        "A series has passed if neither Kupiec's test nor conditional coverage rejects at 5%. "
        "Ratios and losses are means over the series.",
    ]
    return page + [
        x for case, rows in cases(totals, "model") for x in (f"### {case} VaR", to_markdown(rows))
    ]
