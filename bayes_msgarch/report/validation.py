"""The page for another system's figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..backtesting import verdicts
from ..backtesting.backtest import Backtest
from ..data.dates import show
from ..desk.validation import CHALLENGER
from ..display.tables import confidence
from ..doubts.doubt import Doubt
from ..system.release import VERSION
from . import checks
from .figures import backtest_figures
from .holding import Holding
from .inputs import Tested
from .table import Table
from .templates import rendered
from .words import ReportReader


def _challenger(subject: Tested, ranking: Table) -> dict[str, str]:
    track = subject.backtest.results.tracks("long", 1)[CHALLENGER]
    tests = verdicts.tests_in_words(track)
    row = ranking.rows.query("model == @CHALLENGER").sort_values("level").iloc[0]
    start = show(subject.backtest.forecasts.indexes["time"][-len(track.returns)])
    gap = f"{abs(row['difference']):.0%} {'larger' if row['difference'] > 0 else 'smaller'}"
    real = "It may be chance." if not row["dm_p"] < 0.05 else "That is more than chance."
    return {
        "headline": verdicts.outcome(track, tests).capitalize(),
        "summary": (
            f"It knows only the earlier profits, and starts on {start}. "
            f"{verdicts.summary(track, tests)} On those days its forecast error at "
            f"{confidence(row['level'])} was {gap} than that of the given figures. {real}"
        ),
    }


def as_html(result: Backtest, title: str, reading: str, doubts: Sequence[Doubt]) -> str:
    period = result.results.period
    subject = Tested(result, Holding("long", None, "", None, period), title)
    tables = checks.backtest_tables(subject)
    remark = tables["tests"].remark.partition(" only. ")[2]  # how they were made is not known
    tables["tests"] = replace(tables["tests"], remark=remark)
    further = tables["further_tests"]
    tables["further_tests"] = replace(further, rows=further.rows.dropna(subset="p"))
    challenger = None
    if ranking := tables.get("baselines"):
        remark = "On the days that both have. " + ranking.remark.partition("? ")[2]
        tables["baselines"] = replace(ranking, title="Against the challenger", remark=remark)
        challenger = _challenger(subject, ranking)
    light = checks.traffic_light(subject)
    reader = ReportReader(None, period)
    return rendered(
        __package__,
        "validation.html",
        subject=subject,
        holding=subject.holding,
        reading=reading,
        verdict=checks.verdict(subject, tables, light),
        light=light,
        challenger=challenger,
        doubts=[x.text(reader) for x in doubts],
        tables=tables,
        figures=backtest_figures(subject, list(result.models), reader),
        software=f"bayes-msgarch {VERSION}",
    )
