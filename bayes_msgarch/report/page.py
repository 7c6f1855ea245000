"""The report as a document: its page, its first screen in plain lines, and its tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ..book import page as book_page
from ..document.parts import (
    Card,
    Caution,
    Columns,
    Document,
    Facts,
    Heading,
    Items,
    Paragraph,
    Part,
    Row,
    Span,
    Table,
)
from ..document.words import capital
from ..doubts.doubt import Doubt
from . import book, checks, figures, forecasts, series, words
from .subject import OWN, BookSubject, Findings, Reported, Subject, Tested

_MOST_DOUBTS = 10  # on the first screen
_SPLITS = ("groups", "positions")


def report_document(subject: Subject | BookSubject) -> Document:
    findings = (
        book.work_out(subject) if isinstance(subject, BookSubject) else series.work_out(subject)
    )
    if not subject.backtest.forecasts["converged"].sel(model=OWN).all():
        findings = replace(findings, said=[*findings.said, Doubt("backtest_not_converged")])
    holding, reader = subject.holding, findings.reader
    tables = {name: replace(x, losses=holding) for name, x in findings.tables.items()}
    summary = _summary(subject, findings)
    doubts = pd.DataFrame(
        [
            (x.code, x.values, x.cause(reader), x.remedy(reader))
            for x in findings.doubts + findings.notes
        ],
        columns=["code", "values", "cause", "remedy"],
    )
    data = {
        "title": subject.title,
        "time": findings.date,
        "position": holding.side,
        "position_size": holding.size,
        "currency": holding.currency,
        "losses_in": holding.unit,
        "model": findings.model,
        "converged": findings.converged,
        "summary": [{"heading": heading, "text": text} for heading, text in summary],
        "events": findings.events,
        "state": findings.state,
        "verdict": _verdict(subject, findings),
        "traffic_light": findings.traffic_light,
        "fund": findings.fund,
        "over_a_limit": _is_over_a_limit(findings),
        "doubts": [x.text(reader) for x in findings.doubts],
        "notes": [x.cause(reader) for x in findings.notes],
        "doubt_details": doubts,
        "made": findings.made,
        "tables": {name: table.rows for name, table in tables.items()},
    }
    facts = pd.DataFrame([*summary, *findings.made.items()], columns=["heading", "text"])
    of_doubts: Columns = {x: (capital(x), "text") for x in ("code", "cause", "remedy")}
    sheets = {
        "Summary": Table(
            "", facts, {"heading": ("Risk report", "text"), "text": (subject.title, "text")}
        ),
        **{capital(name.replace("_", " ")): table for name, table in tables.items()},
        "Doubts": Table("", doubts, of_doubts),
    }
    parts = [*_first_screen(subject, findings), *_details(subject, findings, tables)]
    return Document(parts, f"Risk report: {subject.title}", data=data, sheets=sheets)


def _is_over_a_limit(findings: Findings) -> bool:
    limits = findings.tables.get("limits")
    is_above = findings.fund is not None and not findings.fund["within_limit"]
    return is_above or (limits is not None and bool(limits.rows["broken"].any()))


def _headlines(subject: Reported, findings: Findings) -> list[dict[str, str]]:
    return [
        forecasts.headline(subject, findings.tables["risk"].rows, *x) for x in forecasts.HEADLINES
    ]


def _verdict(subject: Reported, findings: Findings) -> dict[str, Any]:
    return checks.verdict(subject, findings.tables, findings.traffic_light)


def _summary(subject: Reported, findings: Findings) -> list[tuple[str, str]]:
    """The first screen, as plain lines."""
    state, verdict = findings.state, _verdict(subject, findings)
    lines = [("Forecast for", findings.date), ("Holding", findings.about)]
    if limit := findings.fund:
        lines.append(
            (limit["title"], f"{limit['share_text']}. {limit['headline']}. {limit['summary']}")
        )
        lines.append(("Overshootings", f"{limit['overshootings_text']}. {limit['remarks']}"))
    if isinstance(subject, BookSubject) and subject.limits is not None:
        lines.append(("Limits", ". ".join(book_page.limits_in_words(subject.limits))))
    lines += [
        (x["title"], f"{x['value']}. {x['change']}".strip()) for x in _headlines(subject, findings)
    ]
    if findings.events:
        lines.append(("Scheduled events", findings.events))
    lines.append(("State of the market", f"{state['headline']}. {state['summary']}"))
    if contributors := findings.contributors:
        largest = ", ".join(f"{name} {share}" for name, share, _ in contributors["rows"])
        lines.append(("Largest parts of ES", f"{largest}. {contributors['summary']}"))
    lines.append(("Backtest", f"{verdict['headline']}. {verdict['summary']}"))
    if not subject.is_fund:
        lines.append(("Basel traffic light", capital(findings.traffic_light["zone"])))
    lines += [
        (x, f"{capital(findings.made[x])}.") for x in ("Used", "Would help") if x in findings.made
    ]
    lines += [("Note", x.cause(findings.reader)) for x in findings.notes]
    return lines + [("Doubt", doubt.text(findings.reader)) for doubt in findings.doubts]


def _quiet(text: str) -> Paragraph:
    return Paragraph(text, style="quiet")


def _first_screen(subject: Reported, findings: Findings) -> list[Part]:
    doubts = [doubt.text(findings.reader) for doubt in findings.doubts]
    parts: list[Part] = [_quiet(f"For {findings.date}. {findings.about}")]
    if doubts:
        lead = "Read these figures with care."
        if findings.converged is False:
            lead = "This fit has not converged. Do not rely on its figures."
        count = f"There are {len(doubts)} doubts, listed below."
        parts.append(Caution(count if len(doubts) > 1 else "There is a doubt, given below.", lead))
    if findings.fund:
        parts.append(_fund_cards(findings.fund))
    headlines = [
        Card(
            x["title"],
            [Paragraph(x["value"], style="value"), x["change"], _quiet(x["meaning"])],
            "lead",
        )
        for x in _headlines(subject, findings)
    ]
    parts.append(Row(headlines))
    if isinstance(subject, BookSubject):
        limits = [] if subject.limits is None else [book_page.limits_card(subject.limits)]
        parts.append(Row([book_page.exposure_card(findings.tables["exposure"]), *limits], "pairs"))
    if findings.events:
        parts.append(Card("Scheduled events lie within the horizon", [findings.events], "events"))

    state, verdict = findings.state, _verdict(subject, findings)
    cards = [
        Card(
            "State of the market", [Paragraph(state["headline"], style="answer"), state["summary"]]
        )
    ]
    if contributors := findings.contributors:
        rows = pd.DataFrame(contributors["rows"], columns=["name", "share", "amount"])
        columns: Columns = {"name": ("", "text"), "amount": ("", "figure"), "share": ("", "figure")}
        cards.append(
            Card(
                "Largest parts of the shortfall",
                [Table("", rows, columns), contributors["summary"]],
            )
        )
    answer = Paragraph(verdict["headline"], style=f"answer {verdict['colour']}")
    cards.append(
        Card(
            "Did the model pass its backtest?",
            [answer, verdict_line(subject, verdict, findings.traffic_light)],
        )
    )
    parts += [Row(cards), _doubts_card(doubts)]
    if notes := [x.cause(findings.reader) for x in findings.notes]:
        shown = [("", x) for x in notes]
        parts.append(Card("Repairs and notes on the data", [Facts(shown, _MOST_DOUBTS)]))

    if "Used" in findings.made:
        text = (
            f"Every loss on this page comes from the automatic forecaster. It used "
            f"{findings.made['Used']}."
        )
        if "Would help" in findings.made:
            text += f" It would gain from {findings.made['Would help']}."
        parts.append(_quiet(text))
    return parts


def _fund_cards(limit: dict[str, Any]) -> Row:
    within, too_many = limit["within_limit"], limit["too_many"]
    against_limit: list[Part] = [
        Paragraph(limit["share_text"], style="value"),
        Paragraph(limit["headline"], style="answer green" if within else "answer red"),
        limit["summary"],
    ]
    overshootings = [
        Paragraph(limit["overshootings_text"], style="value red" if too_many else "value"),
        _quiet(f"{limit['remarks']} This page is no statement of compliance."),
    ]
    return Row(
        [
            Card(limit["title"], against_limit, "lead" if within else "lead doubts"),
            Card(
                "Overshootings of the one-day 99% VaR",
                overshootings,
                "lead doubts" if too_many else "lead",
            ),
        ]
    )


def _doubts_card(doubts: list[str]) -> Card:
    title = "Doubts about the data, the prior or convergence"
    if not doubts:
        return Card(title, ["None were found."])
    parts: list[Part] = [Items(doubts[:_MOST_DOUBTS])]
    if len(doubts) > _MOST_DOUBTS:
        parts.append(f"The other {len(doubts) - _MOST_DOUBTS} are at the end.")
    return Card(title, parts, "doubts")


def _details(subject: Reported, findings: Findings, tables: dict[str, Table]) -> list[Part]:
    def any_of(*names: str) -> list[Table]:
        return [tables[name] for name in names if name in tables]

    parts: list[Part] = [*any_of("limits"), *map(book.shortened, any_of(*_SPLITS)), tables["risk"]]
    parts += [Heading("Current regime"), findings.state["detail"]]
    parts += findings.regime_parts
    parts += any_of("scenarios", "stress", "worst_days", "worst_ten_days")

    parts += backtest_parts(
        subject,
        [OWN],
        findings.reader,
        tables["tests"],
        _verdict(subject, findings),
        findings.traffic_light,
    )
    parts += any_of("overshootings")
    parts.append(
        tables.get("baselines", "Too few of these returns move for a baseline to be made.")
    )
    parts.append(tables["further_tests"])

    parts += findings.model_parts
    if further := findings.doubts[_MOST_DOUBTS:]:
        parts += [Heading("Further doubts"), Items([x.text(findings.reader) for x in further])]
    return [*parts, Heading("How this was made"), findings.made]


# What the page of a validation shares.


def verdict_line(subject: Tested, verdict: dict[str, Any], light: dict[str, Any]) -> Paragraph:
    if not subject.has_light:
        return Paragraph(verdict["summary"])
    zone = Span(light["zone"], f"strong {light['zone']}")
    return Paragraph(verdict["summary"], " Basel's light is ", zone, ".")


def backtest_parts(
    subject: Tested,
    models: list[str],
    reader: words.ReportReader,
    tests: Table,
    verdict: dict[str, Any],
    light: dict[str, Any],
) -> list[Part]:
    pictures = figures.backtest_figures(subject, models, reader)
    parts: list[Part] = [
        replace(tests, title=f"Backtest: {verdict['headline'].lower()}"),
        pictures["backtest"],
    ]
    if not subject.is_fund:
        parts += [
            Heading("Basel traffic light: ", Span(light["zone"], light["zone"])),
            light["summary"],
        ]
    if subject.has_light:
        parts.append(pictures["traffic_light"])
    return parts
