"""The page for another system's figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ..backtesting import verdicts
from ..backtesting.backtest import Backtest
from ..backtesting.dataset import ACTUAL
from ..data.dates import show
from ..desk.validation import CHALLENGER
from ..document.parts import Card, Columns, Document, Items, Paragraph, Part, Row, Table
from ..document.words import amount, capital, confidence, with_minus
from ..doubts.doubt import Doubt
from ..system.release import VERSION
from . import checks
from .page import backtest_parts, verdict_line
from .subject import Holding, Tested
from .words import ReportReader


def validation_document(
    result: Backtest, title: str, reading: str, doubts: Sequence[Doubt]
) -> Document:
    period = result.results.period
    subject = Tested(result, Holding("long", None, "", None, period), title)
    reader = ReportReader(None, period)
    tables = checks.backtest_tables(subject)
    further = tables["further_tests"]
    tables["further_tests"] = replace(further, rows=further.rows.dropna(subset="p"))
    light = checks.traffic_light(subject)
    verdict = checks.verdict(subject, tables, light)

    answer = Paragraph(verdict["headline"], style=f"value {verdict['colour']}")
    line = verdict_line(subject, verdict, light)
    cards = [Card("Did the figures pass their backtest?", [answer, line], "lead")]
    if "baselines" in tables:
        cards.append(_challenger(subject, tables["baselines"]))
    parts: list[Part] = [Paragraph(reading, style="quiet"), Row(cards)]
    if doubts:
        parts.append(Card("Doubts", [Items([x.text(reader) for x in doubts])], "doubts"))
    parts += backtest_parts(
        subject, list(result.models), reader, tables.pop("tests"), verdict, light
    )
    parts += [
        _exceptions(subject),
        *tables.values(),
        Paragraph(f"Made by bayes-msgarch {VERSION}.", style="quiet"),
    ]
    return Document(parts, f"Validation: {title}")


def _exceptions(subject: Tested) -> Part:
    level = subject.light_level
    table = subject.backtest.exceptions().reset_index()
    table = table[(table["model"] == subject.own) & (table["level"] == level)]
    if table.empty:
        return f"The {confidence(level)} VaR was never broken."
    columns: Columns = {"day": ("Day", "text"), "returns": ("Profit", "figure")}
    if ACTUAL in table:
        columns |= {
            "returns": ("Hypothetical profit", "figure"),
            ACTUAL: ("Actual profit", "figure"),
        }
    columns |= {"value_at_risk": ("VaR", "figure")}
    size = table["value_at_risk"].abs().max()
    rows = table[list(columns)[1:]].map(lambda x: "" if pd.isna(x) else with_minus(amount(x, size)))
    rows["day"] = table["time"].map(show)
    rows["ratio"] = ["blank day" if pd.isna(x) else f"{x:.2f}" for x in table["ratio"]]
    columns["ratio"] = ("Times the VaR", "figure")
    return Table(f"The exceptions at {confidence(level)}", rows, columns)


def _challenger(subject: Tested, ranking: Table) -> Card:
    track = subject.backtest.results.tracks("long", 1)[CHALLENGER]
    tests = verdicts.tests_in_words(track)
    row = ranking.rows.query("model == @CHALLENGER").sort_values("level").iloc[0]
    start = show(subject.backtest.forecasts.indexes["time"][-len(track.returns)])
    gap = f"{abs(row['difference']):.0%} {'larger' if row['difference'] > 0 else 'smaller'}"
    real = "It may be chance." if not row["dm_p"] < 0.05 else "That is more than chance."
    summary = (
        f"It knows only the earlier profits, and starts on {start}. "
        f"{verdicts.summary(track, tests)} On those days its forecast error at "
        f"{confidence(row['level'])} was {gap} than that of the given figures. {real}"
    )
    answer = Paragraph(capital(verdicts.outcome(track, tests)), style="answer")
    return Card("The challenger, on the same profits", [answer, summary])
