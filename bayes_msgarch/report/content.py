"""Everything that a report says, worked out once for the page, the workbook and the JSON file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..auto import AutoFit
from ..book import printouts as books
from ..data.dates import show
from ..display import automatic
from ..doubts.doubt import Doubt, held_back, warn
from ..inference.estimate import FOREIGN
from ..printouts import span
from ..risk.forecast import USUAL_SAMPLE
from . import book as book_tables
from . import checks, forecasts, fund, words
from .inputs import LASTING, OWN, ReportInputs
from .table import Table

_FAR_APART = 0.25  # between two models' headline figures
_MOST_CONTRIBUTORS = 3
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


@dataclass(frozen=True)
class Content:
    subject: ReportInputs
    date: str  # of the first day that is forecast
    about: str
    headlines: list[dict[str, str]]
    events: str  # those within the headlines' horizons
    state: dict[str, Any]
    verdict: dict[str, Any]
    traffic_light: dict[str, Any]
    contributors: dict[str, Any] | None
    doubts: list[Doubt]
    tables: dict[str, Table]
    made: dict[str, str]
    fund: dict[str, Any] | None = None

    @property
    def doubts_in_words(self) -> list[str]:
        return [doubt.text(self.subject.reader()) for doubt in self.doubts]

    def summary(self) -> list[tuple[str, str]]:
        """The first screen, as plain lines."""
        lines = [("Forecast for", self.date), ("Holding", self.about)]
        if own := self.fund:
            lines.append(
                (own["title"], f"{own['share_text']}. {own['headline']}. {own['summary']}")
            )
            lines.append(("Overshootings", f"{own['overshootings_text']}. {own['remarks']}"))
        lines += [(x["title"], f"{x['value']}. {x['change']}".strip()) for x in self.headlines]
        lines += [("Scheduled events", self.events)] * bool(self.events)
        lines.append(("State of the market", f"{self.state['headline']}. {self.state['summary']}"))
        if self.contributors:
            largest = ", ".join(f"{name} {share}" for name, share, _ in self.contributors["rows"])
            lines.append(("Largest parts of ES", f"{largest}. {self.contributors['summary']}"))
        lines.append(("Backtest", f"{self.verdict['headline']}. {self.verdict['summary']}"))
        lines.append(("Basel traffic light", self.traffic_light["zone"].capitalize()))
        if self.subject.rivals:
            lines.append(("Other models", self.tables["models"].remark))
        lines += [
            (x, words.capital(self.made[x]) + ".") for x in ("Used", "Would help") if x in self.made
        ]
        return lines + [("Doubt", doubt) for doubt in self.doubts_in_words]


def work_out(subject: ReportInputs) -> Content:
    holding = subject.holding
    more = subject.asked.horizons
    with held_back() as said:
        ahead = {OWN: forecasts.forecast_of(subject.fit, holding, subject.levels, more)}
    warn(said)
    # The rest would say the same again, or speak of fits that do not give the forecast.
    with held_back():
        # What needs no challenger comes first, as they may still be sampling.
        earlier = forecasts.figures_of(
            subject.fit.fitted.a_day_earlier(), holding, subject.levels, more=more
        )
        risk = forecasts.risk_table(ahead[OWN], earlier, holding)
        split = _book_tables(subject, forecasts.headline_losses(ahead[OWN], holding))
        checked = _check_tables(subject)
        sensitivity, of_prior = checks.sensitivity_table(subject)
        for name, challenger in subject.rivals.items():
            ahead[name] = forecasts.figures_of(challenger.fit.fitted, holding)
        state = forecasts.state(subject, ahead[OWN])
        tables = {"risk": risk, **split}
        if state["regime"] is not None and not subject.automatic:
            tables["stress"] = forecasts.stress_table(subject, ahead.get(LASTING, ahead[OWN]))
        limits = None if subject.asked.nav is None else fund.limit_test(subject, ahead[OWN])
        tables |= {"overshootings": fund.overshootings_table(subject)} if limits else {}
        if subject.book is not None:
            if (scenarios := fund.stress_table(subject)) is not None:
                tables["scenarios"] = scenarios
            tables["worst_days"] = book_tables.worst_table(subject.book, 1)
            tables["worst_ten_days"] = book_tables.worst_table(subject.book, 10)
        models = forecasts.models_table(subject, ahead)
        tables |= {} if subject.automatic else {"models": models}
    tables |= checked
    if sensitivity is not None:
        tables["sensitivity"] = sensitivity
    light = checks.traffic_light(subject, ahead[OWN])
    doubts = [*_doubts(subject, said, models.rows), *of_prior]
    if subject.book is not None:  # last, as a large book can have many
        doubts += subject.book.book.doubts
    return Content(
        subject,
        date=show(ahead[OWN]["time"].to_index()[0]),
        about=_about(subject),
        headlines=[_headline(subject, tables["risk"].rows, *x) for x in forecasts.HEADLINES],
        events=forecasts.events_in_words(subject, ahead[OWN]),
        state=state,
        verdict=checks.verdict(subject, tables, light),
        traffic_light=light,
        contributors=_contributors(subject, tables["positions"].rows) if subject.book else None,
        doubts=list(dict.fromkeys(doubts)),
        tables=tables,
        made=_made(subject),
        fund=limits,
    )


def _book_tables(subject: ReportInputs, totals: dict[str, float]) -> dict[str, Table]:
    book = subject.book
    if book is None:
        return {}
    kinds: list[Any] = [*["group"] * bool(book.groups), "position"]
    return {f"{by}s": book_tables.split_table(book, subject.fit, by, totals) for by in kinds}


def _check_tables(subject: ReportInputs) -> dict[str, Table]:
    tables = checks.backtest_tables(subject)
    tables["parameters"] = checks.parameters_table(subject)
    return tables


def _about(subject: ReportInputs) -> str:
    holding = subject.holding
    if subject.book is not None:
        return f"A book of {books.size(subject.book.book, holding.currency)}."
    if holding.size:
        return f"A {holding.side} position of {holding.text(holding.size)}."
    return f"A {holding.side} position. Losses are in {holding.unit}."


def _headline(
    subject: ReportInputs, risk: pd.DataFrame, measure: str, level: float, days: int
) -> dict[str, str]:
    title = words.figure(measure, level, days, subject.period)
    odds = f"{1 / level:,.0f}"
    meaning = (
        f"The loss is larger than this on 1 {subject.period} in {odds}."
        if days == 1
        else f"The average loss in the worst 1 in {odds} of such stretches."
    )
    rows = risk[(risk["measure"] == measure) & (risk["level"] == level) & (risk["horizon"] == days)]
    if rows.empty:
        meaning = "A model with Pareto tails cannot give this figure."
        return {"title": title, "value": "Not available", "change": "", "meaning": meaning}
    row = rows.iloc[0]
    holding = subject.holding
    if row["lower"] < row["upper"]:
        meaning += (
            f" Likely range: {holding.number(row['lower'])} to {holding.number(row['upper'])}."
        )
    share = abs(row["change"]) / max(abs(row["previous"]), 1e-300)
    moved = f"{'Up' if row['change'] > 0 else 'Down'} {share:.1%}" if share >= 5e-4 else "Level"
    before = holding.number(row["previous"])
    change = f"{moved} since the {subject.period} before, when it was {before}."
    return {
        "title": title,
        "value": holding.text(row["loss"]),
        "change": change,
        "meaning": meaning,
    }


def _contributors(subject: ReportInputs, split: pd.DataFrame) -> dict[str, Any]:
    rows = split.iloc[:-1].nlargest(_MOST_CONTRIBUTORS, "share")
    total = split.iloc[-1]
    gain = total["diversification_expected_shortfall"]
    summary = (
        f"Diversification saves {subject.holding.text(gain)}, or "
        f"{abs(gain) / total['standalone_expected_shortfall']:.0%} of the ES of the positions "
        "held alone."
    )
    return {
        "rows": [
            (x.position, f"{x.share:.0%}", subject.holding.number(x.expected_shortfall))
            for x in rows.itertuples()
        ],
        "summary": summary * (len(split) > 2),
    }


def _doubts(subject: ReportInputs, of_forecast: list[Doubt], models: pd.DataFrame) -> list[Doubt]:
    fit = subject.fit
    doubts = [*fit.fitted.doubts(), *of_forecast]
    if fit.lead.observed.events is None and (
        ahead := subject.observed.events_ahead(forecasts.LONGEST)
    ):
        doubts.append(Doubt("events_ignored", events=[text for _, text in ahead]))
    if not fit.lead.knows_prior:
        doubts.append(Doubt("prior_unknown"))
    if len(fit.returns) < USUAL_SAMPLE and not fit.lead.definition.prior.origin():
        doubts.append(Doubt("short_sample", count=len(fit.returns), usual=USUAL_SAMPLE))
    if not subject.backtest.forecasts["converged"].sel(model=OWN).all():
        doubts.append(Doubt("backtest_not_converged"))
    for name, challenger in subject.challengers.items():
        if challenger.fit.converged is False:
            doubts.append(
                Doubt("challenger_not_converged", name=name.lower(), role=challenger.role)
            )
    figures = models[list(words.MEASURE_TITLES)]
    if ((figures / figures.iloc[0] - 1).abs() > _FAR_APART).any(axis=None):
        doubts.append(Doubt("models_disagree", gaps=forecasts.disagreement(models)))
    return doubts


def _models(subject: ReportInputs) -> dict[str, str]:
    fit = subject.fit
    others = {name: words.model(x.fit.lead.definition) for name, x in subject.challengers.items()}
    if not isinstance(fit, AutoFit):
        return {"This model": words.model(fit.lead.definition)} | others
    members = [words.model(x.definition) for x in fit.fitted.estimates.values()]
    pooled = ", an even mixture of two models" * (len(members) > 1)
    lacking = automatic.would_help(fit.ingredients, subject.book is not None)
    return {
        "This model": f"The automatic forecaster{pooled}: {'; and '.join(members)}",
        "Used": automatic.used(fit.ingredients),
        **({"Would help": lacking} if lacking else {}),
        **({"State of the market": others[LASTING]} if others else {}),
    }


def _made(subject: ReportInputs) -> dict[str, str]:
    estimate = subject.fit.lead
    record = estimate.record
    method = words.capital(_METHODS.get(record["sampler"], record["sampler"]))
    if "random_seed" in record:
        method += f", seed {record['random_seed']}"
    if estimate.updated:
        method += ", and since brought up to date with new returns"
    made = {
        **_models(subject),
        "Data": span(estimate.observed.returns.index),
        "Estimation": method,
        **subject.made,
    }
    if subject.book is not None:
        made["Source"] = " ".join(subject.book.notes) or "Prices and positions given in Python."
        made["Units"] = f"percent log returns on {subject.holding.text(subject.book.book.base)}"
    return made
