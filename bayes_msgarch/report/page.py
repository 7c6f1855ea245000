"""The report as a document: its page, its first screen in plain lines, and its tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..book import printouts as book_printouts
from ..data.dates import show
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
from ..doubts.doubt import Doubt, held_back, warn
from ..inference.estimate import FOREIGN
from ..printouts import span, used, would_help
from ..risk.forecast import USUAL_SAMPLE
from . import book, checks, figures, forecasts, fund, words
from .subject import OWN, Subject, Tested

_MOST_DOUBTS = 10  # on the first screen
_SPLITS = ("groups", "positions")
_METHODS = {
    "nuts": "the No-U-Turn sampler",
    "ram": "robust adaptive Metropolis sampling",
    "importance": "importance sampling",
    "pymc": "PyMC's No-U-Turn sampler",
    "nutpie": "nutpie's No-U-Turn sampler",
    FOREIGN: "draws that were made elsewhere, under priors that are not known",
    "ml": "maximum likelihood",
    "fixed": "parameters that were given",
}


def report_document(subject: Subject) -> Document:
    findings = _work_out(subject)
    holding, reader = subject.holding, subject.reader()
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
        "model": subject.fit.model.to_json(),
        "converged": subject.fit.converged,
        "summary": [{"heading": heading, "text": text} for heading, text in summary],
        "events": findings.events,
        "state": findings.state,
        "verdict": findings.verdict,
        "traffic_light": findings.traffic_light,
        "fund": findings.fund,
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


@dataclass(frozen=True)
class _Findings:
    """What the report has found, for its page and its files alike."""

    date: str  # of the first day that is forecast
    headlines: list[dict[str, str]]
    events: str  # those within the headlines' horizons
    state: dict[str, Any]
    verdict: dict[str, Any]
    traffic_light: dict[str, Any]
    contributors: dict[str, Any] | None
    fund: dict[str, Any] | None
    doubts: list[Doubt]
    notes: list[Doubt]  # repairs, and small things long ago
    tables: dict[str, Table]
    made: dict[str, str]


def _work_out(subject: Subject) -> _Findings:
    fit, holding, levels = subject.fit, subject.holding, subject.levels
    with held_back() as of_forecast:
        forecast = forecasts.forecast_of(fit, holding, levels, subject.horizons)
    warn(of_forecast)

    with held_back():  # the rest would say the same again
        earlier = forecasts.figures_of(fit.a_day_earlier(), holding, levels, more=subject.horizons)
        tables = {"risk": forecasts.risk_table(forecast, earlier, holding)}
        if subject.book is not None:
            totals = forecasts.headline_losses(forecast, holding)
            if subject.book.groups:
                tables["groups"] = book.split_table(subject.book, fit, "group", totals)
            tables["positions"] = book.split_table(subject.book, fit, "position", totals)
        state = forecasts.state(subject, forecast)
        if state["regime"] is not None and not fit.is_pool:
            tables["stress"] = forecasts.stress_table(subject, forecast)
        limit = None
        if subject.fund is not None:
            limit = fund.limit_test(subject, forecast)
            tables["overshootings"] = fund.overshootings_table(subject)
        if subject.book is not None:
            if (scenarios := book.scenarios_table(subject)) is not None:
                tables["scenarios"] = scenarios
            tables["worst_days"] = book.worst_table(subject.book, 1)
            tables["worst_ten_days"] = book.worst_table(subject.book, 10)
        tables |= checks.backtest_tables(subject)
        tables["parameters"] = checks.parameters_table(subject)
        sensitivity, of_prior = checks.sensitivity_table(subject)
        if sensitivity is not None:
            tables["sensitivity"] = sensitivity

    doubts = [*fit.doubts(), *of_forecast, *_further_doubts(subject), *of_prior]
    if subject.book is not None:  # last, as a large book can have many
        doubts += subject.book.book.doubts
    light = checks.traffic_light(subject, forecast)
    return _Findings(
        date=show(forecast["time"].to_index()[0]),
        headlines=[
            forecasts.headline(subject, tables["risk"].rows, *x) for x in forecasts.HEADLINES
        ],
        events=forecasts.events_in_words(subject, forecast),
        state=state,
        verdict=checks.verdict(subject, tables, light),
        traffic_light=light,
        contributors=book.contributors(subject, tables["positions"].rows) if subject.book else None,
        fund=limit,
        doubts=[x for x in dict.fromkeys(doubts) if not x.is_note],
        notes=[x for x in dict.fromkeys(doubts) if x.is_note],
        tables=tables,
        made=_made(subject),
    )


def _further_doubts(subject: Subject) -> list[Doubt]:
    lead, doubts = subject.fit.lead, []
    if lead.observed.events is None and (ahead := subject.observed.events_ahead(forecasts.LONGEST)):
        doubts.append(Doubt("events_ignored", events=[text for _, text in ahead]))
    if not lead.knows_prior:
        doubts.append(Doubt("prior_unknown"))
    if len(lead.observed.returns) < USUAL_SAMPLE and not lead.definition.prior.origin():
        doubts.append(Doubt("short_sample", count=len(lead.observed.returns), usual=USUAL_SAMPLE))
    if not subject.backtest.forecasts["converged"].sel(model=OWN).all():
        doubts.append(Doubt("backtest_not_converged"))
    if subject.lasting is not None and subject.lasting.converged is False:
        doubts.append(
            Doubt(
                "challenger_not_converged", name="lasting regimes", role="the state of the market"
            )
        )
    return doubts


def _made(subject: Subject) -> dict[str, str]:
    fit, record = subject.fit, subject.fit.lead.record
    members = "; and ".join(words.model(x.definition) for x in fit.estimates.values())
    made = {"This model": members}
    if fit.ingredients is not None:
        pooled = ", an even mixture of two models" if len(fit.estimates) > 1 else ""
        made["This model"] = f"The automatic forecaster{pooled}: {members}"
        made["Used"] = used(fit.ingredients)
        if lacking := would_help(fit.ingredients, subject.book is not None):
            made["Would help"] = lacking
    if subject.lasting is not None:
        made["State of the market"] = words.model(subject.lasting.estimate.definition)

    method = capital(_METHODS.get(record["sampler"], record["sampler"]))
    if "random_seed" in record:
        method += f", seed {record['random_seed']}"
    if fit.lead.updated:
        method += ", and since brought up to date with new returns"
    made |= {"Data": span(fit.returns.index), "Estimation": method, **subject.made}
    if subject.book is not None:
        made["Source"] = " ".join(subject.book.notes) or "Prices and positions given in Python."
        made["Units"] = f"percent log returns on {subject.holding.text(subject.book.book.base)}"
    return made


def _about(subject: Subject) -> str:
    holding = subject.holding
    if subject.book is not None:
        return f"A book of {book_printouts.size(subject.book.book, holding.currency)}."
    if holding.size:
        return f"A {holding.side} position of {holding.text(holding.size)}."
    return f"A {holding.side} position. Losses are in {holding.unit}."


def _summary(subject: Subject, findings: _Findings) -> list[tuple[str, str]]:
    """The first screen, as plain lines."""
    state, verdict = findings.state, findings.verdict
    lines = [("Forecast for", findings.date), ("Holding", _about(subject))]
    if limit := findings.fund:
        lines.append(
            (limit["title"], f"{limit['share_text']}. {limit['headline']}. {limit['summary']}")
        )
        lines.append(("Overshootings", f"{limit['overshootings_text']}. {limit['remarks']}"))
    lines += [(x["title"], f"{x['value']}. {x['change']}".strip()) for x in findings.headlines]
    if findings.events:
        lines.append(("Scheduled events", findings.events))
    lines.append(("State of the market", f"{state['headline']}. {state['summary']}"))
    if contributors := findings.contributors:
        largest = ", ".join(f"{name} {share}" for name, share, _ in contributors["rows"])
        lines.append(("Largest parts of ES", f"{largest}. {contributors['summary']}"))
    lines.append(("Backtest", f"{verdict['headline']}. {verdict['summary']}"))
    lines.append(("Basel traffic light", capital(findings.traffic_light["zone"])))
    lines += [
        (x, f"{capital(findings.made[x])}.") for x in ("Used", "Would help") if x in findings.made
    ]
    lines += [("Note", x.cause(subject.reader())) for x in findings.notes]
    return lines + [("Doubt", doubt.text(subject.reader())) for doubt in findings.doubts]


def _quiet(text: str) -> Paragraph:
    return Paragraph(text, style="quiet")


def _first_screen(subject: Subject, findings: _Findings) -> list[Part]:
    doubts = [doubt.text(subject.reader()) for doubt in findings.doubts]
    parts: list[Part] = [_quiet(f"For {findings.date}. {_about(subject)}")]
    if doubts:
        lead = "Read these figures with care."
        if subject.fit.converged is False:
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
        for x in findings.headlines
    ]
    parts.append(Row(headlines))
    if findings.events:
        parts.append(Card("Scheduled events lie within the horizon", [findings.events], "events"))

    state, verdict = findings.state, findings.verdict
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
    if notes := [x.cause(subject.reader()) for x in findings.notes]:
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


def _details(subject: Subject, findings: _Findings, tables: dict[str, Table]) -> list[Part]:
    def any_of(*names: str) -> list[Table]:
        return [tables[name] for name in names if name in tables]

    parts: list[Part] = [*map(book.shortened, any_of(*_SPLITS)), tables["risk"]]
    parts += [Heading("Current regime"), findings.state["detail"]]
    if (regimes := figures.regimes_figure(subject)) is not None:
        parts.append(regimes)
    parts += any_of("scenarios", "stress", "worst_days", "worst_ten_days")

    parts += backtest_parts(
        subject, [OWN], subject.reader(), tables["tests"], findings.verdict, findings.traffic_light
    )
    parts += any_of("overshootings")
    parts.append(
        tables.get("baselines", "Too few of these returns move for a baseline to be made.")
    )
    parts.append(tables["further_tests"])

    wide, small = figures.model_figures(subject)
    parts += [Heading("Plots"), *wide, Row(small, "pairs"), tables["parameters"]]
    parts += [Heading("Convergence"), checks.convergence(subject)]
    if "sensitivity" in tables:
        parts.append(tables["sensitivity"])
    elif subject.fit.lead.knows_prior:
        parts.append(
            _quiet("There are too few posterior draws to judge the sensitivity to the prior.")
        )
    else:
        parts.append(
            _quiet(
                "The prior of these draws is not known, so the sensitivity to it cannot be judged."
            )
        )
    if further := findings.doubts[_MOST_DOUBTS:]:
        parts += [Heading("Further doubts"), Items([x.text(subject.reader()) for x in further])]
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
        Heading("Basel traffic light: ", Span(light["zone"], light["zone"])),
        light["summary"],
    ]
    if subject.has_light:
        parts.append(pictures["traffic_light"])
    return parts
