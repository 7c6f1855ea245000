"""The comparisons of a backtest's models, as files and as sections of a study's page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ..backtesting.printouts import cases, ranking
from ..backtesting.results import Results
from ..backtesting.statistics.finalists import finalists_tests
from ..backtesting.statistics.losses import CAPITAL_COST, RISK_LOSSES
from ..backtesting.statistics.ranking import CHARGE, Ranking
from ..document.parts import Heading, Part, dashed
from ..document.words import counted
from ..errors import InputError
from .file import SUPERIORITY, Study, ranking_file
from .folder import Folder

_SEED = 0  # that of `Backtest.compare`
_METHODS = {
    "robust": "The tests allow for gaps between the losses that persist.",
    "classic": "The tests are in the papers' forms, which reject too often if the gaps persist.",
}
_JOINT_TESTS = ["spa_lower_p", "spa_p", "rc_p"]
_SIGN_TESTS = (
    "The finalists are the best of the models with several regimes and the best of the others, by "
    "mean loss or by the uc and cc statistics of all the forecasts. i_worse, j_worse and ties "
    "count days. s_ij and s_ji are Marcucci's statistics, by which i or j is the better below "
    "-1.645. Do not rely on them: they count a tie as a win, so under the regulator's loss each "
    "model can beat the other, and they take the days to be independent. sign_stat and its "
    "two-sided sign_p allow for ties and for gaps that persist, and name the better model at 5%. "
    "No test allows for the finalists being chosen on the same days."
)


def rankings_page(study: Study, window: str, results: Results, folder: Folder) -> list[Part]:
    page: list[Part] = []
    for heading, rankings in study.rankings.items():
        tables = {}
        for asked in rankings:
            title = f"{asked.loss}: {heading}" if heading else asked.loss
            page.append(Heading(f"Ranked by {title}", level=3))
            try:
                tables[asked] = _compare(study, asked, results)
            except InputError as error:  # no model has the loss, or those that it needs have failed
                page.append(str(error))
                continue
            folder.write_table(ranking_file(window, heading, asked.loss), tables[asked])
            against = asked.benchmark or "the best"
            page.append(f"{_method(asked)} dm and sign are against {against}.")
            for case, rows in cases(tables[asked], "model"):
                page += [f"{case}:", ranking(rows, full=True)]
        if heading and len(tables) > 1:
            table = _side_by_side(study, tables, results)
            folder.write_table(ranking_file(window, heading, SUPERIORITY), table)
            page += _superiority_page(heading, rankings[0], table)
    if study.sign_tests:
        page += _sign_tests_page(study, window, results, folder)
    return page


def _compare(study: Study, asked: Ranking, results: Results) -> pd.DataFrame:
    models = [name for name in asked.models if name in results.forecasters]
    possible = Ranking.check(
        results.forecasters, asked.loss, models, asked.benchmark, asked.method, asked.block
    )
    return results.compare(possible, study.realised_variance, CAPITAL_COST, _SEED)


def _method(asked: Ranking) -> str:
    if asked.block is None:
        return _METHODS[asked.method]
    return f"{_METHODS[asked.method]} The bootstrap's mean block is {counted(asked.block, 'day')}."


def _side_by_side(
    study: Study, tables: Mapping[Ranking, pd.DataFrame], results: Results
) -> pd.DataFrame:
    """The joint tests' p-values by case, benchmark and test, with a column for each loss."""
    by_level = any(asked.loss in (*RISK_LOSSES, CHARGE) for asked in tables)
    columns = {}
    for asked, table in tables.items():
        tests = table[_JOINT_TESTS]
        if asked.method == "classic":
            robust = _compare(study, replace(asked, method="robust", block=None), results)
            tests = tests.assign(robust_spa_p=robust["spa_p"])
        if not by_level:  # then every level has the same figures
            tests = tests.xs(results.values("level")[0], level="level")
        # Each loss has its own best model, so the rows take the study's order.
        tests = tests.reindex(
            list(asked.models), level="model" if tests.index.nlevels > 1 else None
        )
        columns[asked.loss] = tests.rename_axis(columns="test").stack(future_stack=True)
    return pd.concat(columns, axis=1)


def _superiority_page(heading: str, asked: Ranking, table: pd.DataFrame) -> list[Part]:
    remark = (
        "Each model is in turn the benchmark, and a small p-value says that another is better by "
        f"that loss. {_method(asked)}"
    )
    if asked.method == "classic":
        remark += " Rely on robust_spa_p, which allows for such gaps."
    page: list[Part] = [Heading(f"Reality Check and SPA tests: {heading}", level=3), remark]
    for case, rows in cases(table, "model", "test"):
        shown = dashed(rows.dropna(axis=1, how="all").round(3))
        page += [f"{case}:", shown] if case else [shown]
    return page


def _sign_tests_page(study: Study, window: str, results: Results, folder: Folder) -> list[Part]:
    families = [[x for x in family if x in results.forecasters] for family in study.families]
    page: list[Part] = [Heading("Sign tests of the regulator's and the firm's loss", level=3)]
    if not all(families):
        return [*page, "Every model of one family has failed, so there are no pairs to test."]
    parts = {}
    for position, horizon in results.cases():
        tracks = results.tracks(position, horizon)
        for column, level in enumerate(results.values("level")):
            parts[position, horizon, level] = finalists_tests(
                tracks, families, column, CAPITAL_COST
            )
    table = pd.concat(parts, names=["position", "horizon", "level"])
    folder.write_table(f"sign_tests_{window}.csv", table)
    page.append(_SIGN_TESTS)
    for case, rows in cases(table, "loss", "chosen_by", "i", "j"):
        decimals = {"s_ij": 2, "s_ji": 2, "sign_stat": 2, "sign_p": 3}
        page += [f"{case}:", dashed(rows.round(decimals))]
    return page
