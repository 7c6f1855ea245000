"""What a report on one series finds."""

from __future__ import annotations

from ..data.dates import show
from ..document.parts import Heading, Paragraph, Part, Row, Table
from ..doubts.doubt import Doubt, held_back, warn
from ..printouts import span, used, would_help
from ..risk.forecast import USUAL_SAMPLE, short_sample
from . import checks, figures, forecasts, fund, words
from .subject import Findings, Subject


def work_out(subject: Subject) -> Findings:
    fit, holding, levels = subject.fit, subject.holding, subject.levels
    with held_back() as of_forecast:
        forecast = forecasts.forecast_of(fit, holding, levels, subject.horizons)
    warn(of_forecast)

    with held_back():  # the rest would say the same again
        earlier = forecasts.figures_of(fit.a_day_earlier(), holding, levels, more=subject.horizons)
        tables = {"risk": forecasts.risk_table(forecast, earlier, holding)}
        state = forecasts.state(subject, forecast)
        if state["regime"] is not None and not fit.is_pool:
            tables["stress"] = forecasts.stress_table(subject, forecast)
        limit = None
        if subject.fund is not None:
            limit = fund.limit_test(subject, tables["risk"].rows, fit.returns.index)
            tables["overshootings"] = fund.overshootings_table(subject)
        tables |= checks.backtest_tables(subject)
        tables["parameters"] = checks.parameters_table(fit, "Of the model that gives the forecast.")
        sensitivity, of_prior = checks.sensitivity_table(subject)
        if sensitivity is not None:
            tables["sensitivity"] = sensitivity

    regimes = figures.regimes_figure(subject)
    return Findings(
        date=show(forecast["time"].to_index()[0]),
        about=_about(subject),
        model=fit.model.to_json(),
        converged=fit.converged,
        reader=subject.reader(),
        events=forecasts.events_in_words(subject, forecast),
        state=state,
        traffic_light=checks.traffic_light(subject, tables["risk"].rows),
        fund=limit,
        said=[*fit.doubts(), *of_forecast, *_further_doubts(subject), *of_prior],
        tables=tables,
        made=_made(subject),
        regime_parts=[] if regimes is None else [regimes],
        model_parts=_model_parts(subject, tables),
    )


def _model_parts(subject: Subject, tables: dict[str, Table]) -> list[Part]:
    wide, small = figures.model_figures(subject)
    parts: list[Part] = [Heading("Plots"), *wide, Row(small, "pairs"), tables["parameters"]]
    parts += [Heading("Convergence"), checks.convergence(subject.fit)]
    if "sensitivity" in tables:
        return [*parts, tables["sensitivity"]]
    cause = "The prior of these draws is not known, so the sensitivity to it cannot be judged."
    if subject.fit.lead.knows_prior:
        cause = "There are too few posterior draws to judge the sensitivity to the prior."
    return [*parts, Paragraph(cause, style="quiet")]


def _about(subject: Subject) -> str:
    holding = subject.holding
    if holding.size:
        return f"A {holding.side} position of {holding.text(holding.size)}."
    return f"A {holding.side} position. Losses are in {holding.unit}."


def _further_doubts(subject: Subject) -> list[Doubt]:
    lead, doubts = subject.fit.lead, []
    if lead.observed.events is None and (ahead := subject.observed.events_ahead(forecasts.LONGEST)):
        doubts.append(Doubt("events_ignored", events=[text for _, text in ahead]))
    if not lead.knows_prior:
        doubts.append(Doubt("prior_unknown"))
    doubts += short_sample(lead, USUAL_SAMPLE)
    if subject.spells is not None and subject.spells.converged is False:
        doubts.append(
            Doubt("challenger_not_converged", name="the spells", role="the state of the market")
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
        if lacking := would_help(fit.ingredients, False):
            made["Would help"] = lacking
    if subject.spells is not None:
        made["State of the market"] = words.model(subject.spells.estimate.definition)

    method = words.method(record["sampler"])
    if "random_seed" in record:
        method += f", seed {record['random_seed']}"
    if fit.lead.updated:
        method += ", and since brought up to date with new returns"
    return made | {"Data": span(fit.returns.index), "Estimation": method, **subject.made}
