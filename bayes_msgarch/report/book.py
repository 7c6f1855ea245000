"""What a report on a book finds: the split of its risk, stress, and the joint law behind them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..book import page, printouts
from ..book.ahead import REGIMES
from ..book.fit import BookFit
from ..book.history import YEAR, held_losses, worst_year
from ..book.instruments import INVERSE, yields_in
from ..book.portfolio import Portfolio
from ..data.dates import period_of, show
from ..document.parts import Columns, Heading, Table
from ..document.words import confidence, horizon_in_words
from ..doubts.doubt import held_back, warn
from ..errors import InputError, listed
from ..inference.regimes import describe_regimes
from ..risk.forecast import USUAL_SAMPLE
from ..risk.reliance import MEASURES
from . import checks, figures, forecasts, words
from . import fund as fund_rules
from .forecasts import HEADLINES
from .subject import BookSubject, Findings

Headlines = list[tuple[str, float, int]]  # each with its measure, level and horizon
_ALL, _NOTHING = " The workbook and the JSON file list every one.", "nothing more"
_QUARTER = 63  # days
_ES = "expected_shortfall"
_MOST_CONTRIBUTORS = 3
_MOST_POSITIONS = 30


def check_scenarios(
    book: Portfolio | None, shocks: Any, replays: Any
) -> dict[str, Callable[[BookFit], pd.DataFrame]]:
    """The replays and the shocks that were asked for. Each gives the losses once there is a fit."""
    shocks = [shocks] if isinstance(shocks, Mapping | pd.Series) else list(shocks)
    spans = [replays] if replays and isinstance(replays[0], str) else list(replays)
    if book is None:
        if shocks or spans:
            raise InputError("Shocks and replays are for a book. Give a Portfolio (--positions).")
        return {}
    if any(len(x) != 2 for x in spans):
        raise InputError('A replay is two dates, as in ("2020-02-19", "2020-03-23").')
    asked: dict[str, Callable[[BookFit], pd.DataFrame]] = {}
    for start, end in spans:
        book.check_replay(start, end)
        asked[f"Replay of {start} to {end}"] = partial(book.replay, start, end)
    for shock in shocks:
        yields = yields_in(book.check_shocks(shock).holdings.instruments)
        moves = ", ".join(
            f"{_shock_in_words(x, name in yields)} to {name}" for name, x in shock.items()
        )
        asked[f"Shock of {moves}"] = partial(book.scenario, shock)
    return asked


def _shock_in_words(move: float | str, is_of_a_yield: bool) -> str:
    if isinstance(move, str):
        return move
    return f"{10_000 * move:+g}bp" if is_of_a_yield else f"{100 * move:+g}%"


def work_out(subject: BookSubject) -> Findings:
    book, fit = subject.book, subject.fit
    nav = None if subject.fund is None else subject.fund.nav
    horizons, levels = forecasts.cases(
        next(iter(fit.series.values())), subject.levels, subject.horizons
    )
    of_horizon = book.simulated(fit, int(horizons.max())).doubts()
    of_horizon += book.book.doubts_of_holdings(nav)
    warn(of_horizon)
    headlines = [(name, level, x if x in horizons else 1) for name, level, x in HEADLINES]
    with held_back():
        tables = {"risk": _risk_table(subject, horizons, levels)}
        tables["exposure"] = page.exposure_table(book.book.today, nav)
        if subject.limits is not None:
            tables["limits"] = page.limits_table(
                subject.limits, page.Money(book.book.base, book.currency)
            )
        if book.groups:
            tables["groups"] = split_table(book, fit, "group", headlines)
        tables["positions"] = split_table(book, fit, "position", headlines)
        tables["stress"] = _stress_table(subject, headlines)
        limit = None
        if subject.fund is not None:
            limit = fund_rules.limit_test(subject, tables["risk"].rows, fit.returns.index)
            tables["overshootings"] = fund_rules.overshootings_table(subject)
        if (scenarios := scenarios_table(subject)) is not None:
            tables["scenarios"] = scenarios
        tables |= {"worst_days": worst_table(book, 1), "worst_ten_days": worst_table(book, 10)}
        tables |= checks.backtest_tables(subject)
        tables["series"] = _series_table(fit, subject.period)
        tables["parameters"] = checks.parameters_table(fit.factor, "Of the common factor.")

    regimes = describe_regimes(fit.factor.estimate)
    reader = words.ReportReader(regimes, subject.period)
    has_spells = regimes.kind == "spells"
    profits = book.simulated(fit, 1).profits()
    series = tables["series"]
    if len(series.rows) > _MOST_POSITIONS:
        series = replace(series, rows=series.rows[:_MOST_POSITIONS], remark=series.remark + _ALL)
    return Findings(
        date=show(fit.ahead.dates_ahead(1, book.simulated(fit, 1).held)[0]),
        about=f"A book of {printouts.size(book.book, subject.holding.currency)}.",
        model=fit.model.to_json(),
        converged=fit.converged,
        reader=reader,
        events=_events_in_words(book.simulated(fit, int(horizons.max())).events()),
        state=_state(subject, profits),
        traffic_light=checks.traffic_light(subject, tables["risk"].rows),
        fund=limit,
        said=[*fit.doubts(), *of_horizon, *fit.sample_doubts(USUAL_SAMPLE), *book.book.doubts],
        tables=tables,
        made=_made(subject),
        regime_parts=[figures.factor_figure(fit.factor, reader)] if has_spells else [],
        model_parts=[
            Heading("Plots"),
            figures.profits_figure(subject, profits, tables["risk"].rows, reader),
            series,
            tables["parameters"],
            Heading("Convergence"),
            _convergence(fit),
        ],
        contributors=contributors(subject, tables["positions"].rows),
    )


def _risk_table(subject: BookSubject, horizons: np.ndarray, levels: np.ndarray) -> Table:
    book, earlier = subject.book, subject.fit.a_day_earlier()
    today, before = {}, {}
    for days, level in itertools.product(horizons.tolist(), levels.tolist()):
        simulated = book.simulated(subject.fit, days, level)
        today[days, level] = simulated.total(level)
        before[days, level] = pd.Series(
            replace(simulated, fit=earlier).losses(level), list(MEASURES)
        )
    now, then = (
        -pd.DataFrame(x).T.rename_axis(["horizon", "level"]).to_xarray() for x in (today, before)
    )
    table = forecasts.risk_table(now, then, replace(subject.holding, in_money=True))
    left = 1 - table.rows["loss"] / book.book.base
    return replace(table, rows=table.rows.assign(log_return=100 * np.log(left.where(left > 0))))


def _stress_table(subject: BookSubject, headlines: Headlines) -> Table:
    columns: Columns = {"scenario": ("Scenario", "text")}
    losses = {}
    for name, level, days in headlines:
        losses[name] = subject.book.stress(subject.fit, level, days)[name].to_numpy()
        columns[name] = (words.figure(name, level, days, subject.period), "loss")
    names = ["As forecast", *(f"If the next {subject.period} is {x}" for x in REGIMES)]
    remark = (
        "The regime is that of the common factor, and of any series whose own regimes last. It "
        "changes the correlations too, so a hedged book may not suffer most in the turbulent one."
    )
    return Table(
        "Stress: a change of regime", pd.DataFrame({"scenario": names} | losses), columns, remark
    )


def _state(subject: BookSubject, profits: np.ndarray) -> dict[str, Any]:
    book, period = subject.book.book, subject.period
    today = 100 * profits.std() / book.base
    past = pd.Series(100 * held_losses(book, 1).sum(axis=1) / book.base)
    usual = float(past.rolling(min(_QUARTER, len(past))).std().median())
    found = describe_regimes(subject.fit.factor.estimate)
    chances = subject.fit.factor.regime_probabilities("filtered").iloc[-1]
    regimes = f"That regime holds now with probability {chances[found.order[-1]]:.0%}."
    if found.kind != "spells":
        regimes = (
            "These prices show no clear spells of it, so the stress below rests on how large such "
            "changes have been in other markets."
        )
    events = (
        " Scheduled events add to it." if subject.book.simulated(subject.fit, 1).events() else ""
    )
    return {
        "regime": int(chances.argmax()),
        "regimes": found.kind,
        "probability": float(chances.max()),
        "volatility": today,
        "typical_volatility": usual,
        "headline": f"{today / usual:.1f} times the usual volatility",
        "summary": (
            f"The next {period}'s volatility is {subject.holding.text(profits.std())}, where "
            f"{subject.holding.number(usual / 100 * book.base)} is typical of this book.{events}"
        ),
        "detail": (
            "Each series has its own forecast of volatility, and a common factor ties them "
            f"together. In the factor's turbulent regime they move more, and more alike. {regimes}"
        ),
    }


def _events_in_words(ahead: list[str]) -> str:
    return f"Each figure allows for those within its days: {listed(ahead, 5)}." if ahead else ""


def _series_table(fit: BookFit, period: str) -> Table:
    table = fit.summary().reset_index()
    table["remark"] = [
        f"Follows {x.follows}" if x.follows else "Closes earlier than others" * x.closes_early
        for x in table.itertuples()
    ]
    columns: Columns = {
        "series": ("Series", "text"),
        "returns": ("Returns", "count"),
        "volatility": (f"Next {period}'s volatility, %", "number"),
        "correlation": ("Correlation with the factor", "number"),
    }
    if table["remark"].any():
        columns["remark"] = ("Remark", "text")
    remark = "Each is in its own currency, and a yield's volatility is in percentage points."
    if table["series"].str.startswith(INVERSE).any():
        remark += " An implied volatility is modelled as its inverse, which falls when it rises."
    return Table("Each series", table, columns, remark)


def _convergence(fit: BookFit) -> str:
    if failed := [name for name, x in fit.series.items() if not x.converged]:
        start = f"The fit of {listed(failed)} has not converged."
    else:
        start = "The fit of each series has converged."
    return f"{start} For the common factor: {checks.convergence(fit.factor)}"


def _made(subject: BookSubject) -> dict[str, str]:
    fit, facts = subject.fit, printouts.fit_facts(subject.fit)
    first = next(iter(fit.series.values()))
    model = "the automatic forecaster" if first.is_pool else words.model(first.lead.definition)
    made = {"This model": f"One joint law of all the series. Each has its own fit of {model}"}
    made |= {
        x: facts[x] for x in ("Used", "Would help", "Data") if facts.get(x, _NOTHING) != _NOTHING
    }
    method = words.method(first.lead.record["sampler"])
    made |= {"Estimation": f"{method}, seed {fit.options['random_seed']}", **subject.made}
    made["Source"] = " ".join(subject.book.notes) or "Prices and positions given in Python."
    made["Units"] = f"percent log returns on {subject.holding.text(subject.book.book.base)}"
    return made


def split_table(book: Portfolio, fit: BookFit, by: str, headlines: Headlines) -> Table:
    """The book's risk by position or by group, largest first and the total last."""
    columns: Columns = {
        by: (by.capitalize(), "text"),
        "value": ("Value", "loss"),
        "exposure": ("Exposure", "loss"),
    }
    period = period_of(book.returns.index)
    parts = []
    remark = []
    for (name, level, days), short in zip(headlines, ("VaR", "ES"), strict=True):
        table = book.risk(fit, level, days, by=by)
        parts.append(table.filter(like=name))
        remark.append(f"{short} is at {confidence(level)} for {horizon_in_words(days, period)}.")
        columns[name] = (f"Part of {short}", "loss")
        if name == _ES:
            columns["share"] = (f"Share of {short}", "share")
        columns[f"standalone_{name}"] = (f"{short} if held alone", "loss")
    table = pd.concat([table[["value", "exposure"]], *parts], axis=1)
    table["share"] = table[_ES] / table[_ES].iloc[-1]
    order = [*table[_ES].iloc[:-1].abs().sort_values(ascending=False, kind="stable").index, "total"]
    remark.append(
        "The parts follow today's volatilities and correlations, and add up to the total. A "
        "negative part is a hedge."
    )
    return Table(f"Risk by {by}", table.loc[order].reset_index(), columns, " ".join(remark))


def worst_table(book: Portfolio, days: int) -> Table:
    table = book.worst(days)
    period = period_of(book.returns.index)
    table[["start", "end"]] = table[["start", "end"]].map(show)
    dates: Columns = {"start": ("From", "text"), "end": ("To", "text")}
    columns: Columns = {
        **(dates if days > 1 else {"end": (period.capitalize(), "text")}),
        "loss": ("Loss", "loss"),
        "worst_position": ("Largest loser", "text"),
        "worst_position_loss": ("Its loss", "loss"),
    }
    what = f"{period}s" if days == 1 else f"stretches of {horizon_in_words(days, period)}"
    held = ", held untouched" if days > 1 else ""
    remark = f"What today's positions would have lost{held}."
    return Table(f"Stress: the worst {what} in the history", table, columns, remark)


def scenarios_table(subject: BookSubject) -> Table | None:
    """ES in the book's worst year, and the replays and shocks that were asked for."""
    book, fund = subject.book.book, subject.fund
    rows = []
    if subject.period == "day" and len(book.moves) >= YEAR:
        measure, level, headline = HEADLINES[1]
        for days in dict.fromkeys([headline, *(x for x in subject.horizons if x < YEAR / 2)]):
            year = worst_year(book, level, days)
            span = f"in the worst twelve months, {show(year['start'])} to {show(year['end'])}"
            name = f"{words.figure(measure, level, days, subject.period)}, {span}"
            rows.append({"scenario": name, "loss": year[measure]})
    for name, table in subject.scenarios.items():
        losses = table["loss"].iloc[:-1]
        worst = {"worst_position": losses.idxmax(), "worst_position_loss": losses.max()}
        rows.append({"scenario": name, "loss": losses.sum(), **worst})
    if not rows:
        return None
    table = pd.DataFrame(rows)
    table["share_of_nav"] = table["loss"] / (np.nan if fund is None else fund.nav)
    columns: Columns = {"scenario": ("Scenario", "text"), "loss": ("Loss", "loss")}
    if fund is not None:
        columns["share_of_nav"] = ("Of NAV", "share")
    remark = "Today's positions are held untouched. The ES is that of the history, with no model."
    if subject.scenarios:
        columns["worst_position"] = ("Largest loser", "text")
        columns["worst_position_loss"] = ("Its loss", "loss")
        remark += " What a shock does not name moves as the joint law expects."
    return Table("Stress: scenarios", table, columns, remark)


def contributors(subject: BookSubject, split: pd.DataFrame) -> dict[str, Any]:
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
        "summary": summary if len(split) > 2 else "",
    }


def shortened(table: Table) -> Table:
    """A split with only its largest rows, for the page."""
    rows = table.rows.set_index(table.rows.columns[0])
    shown = printouts.largest(rows, _ES, _MOST_POSITIONS).rename(index={"total": "Total"})
    remark = table.remark
    if len(shown) < len(rows):
        remark += _ALL
    return replace(table, rows=shown.reset_index(), remark=remark, style="sum")
