"""The report's figures for the coming days: losses, their change, and the state of the market."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import show
from ..document.parts import Columns, Table
from ..document.words import capital, horizon_in_words
from ..errors import InputError, listed
from ..fit import Fit
from ..inference.regimes import describe_regimes
from ..inference.verdict import judge_regimes
from ..risk.levels import tail_sign
from ..risk.pareto import check_tail
from . import words
from .subject import Holding, Reported, Subject

# The measure, the level and the horizon of the two figures that lead the report.
HEADLINES = (("value_at_risk", 0.01, 1), ("expected_shortfall", 0.025, 10))
LONGEST = max(days for *_, days in HEADLINES)
_SCENARIOS = ("calm", "turbulent")
_RESTLESS = 1.25  # times the usual volatility, which no reader would call calm
_ONLY_DESCRIBES = "That describes the past. It does not say that regimes drive the returns."
_CLEAR = 0.8  # the probability from which a regime is named without reserve


def headline_columns(period: str) -> Columns:
    return {x[0]: (words.figure(*x, period), "loss") for x in HEADLINES}


def cases(fit: Fit, levels: Any, more: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The horizons and levels to show, with the headlines' as far as the fit can give them."""
    horizons, allowed = [1, *more], list(levels)
    definition, count = fit.lead.definition, len(fit.returns)
    for _, level, days in HEADLINES:
        with contextlib.suppress(InputError):
            check_tail(definition, count, [level], 1)
            allowed.append(level)
            check_tail(definition, count, [level], days)
            horizons.append(days)
    return np.unique(horizons), np.unique(allowed)


def forecast_of(fit: Fit, holding: Holding, levels: Any, more: Sequence[int] = ()) -> xr.Dataset:
    horizons, tails = cases(fit, levels, more)
    return fit.forecast(tails.tolist(), horizons.tolist(), holding.side)


def figures_of(
    fit: Fit,
    holding: Holding,
    levels: Any = (),
    regime: str | None = None,
    more: tuple[int, ...] = (),
) -> xr.Dataset:
    """The VaR and ES of `forecast_of` alone, for a table that shows no ranges."""
    horizons, tails = cases(fit, levels, more)
    found = [law.risk(tails, tail_sign(holding.side)) for law in fit.laws(horizons, regime=regime)]
    variables = {
        name: (("horizon", "level"), [x[name][0] for x in found]) for name in words.MEASURE_TITLES
    }
    return xr.Dataset(variables, {"horizon": horizons, "level": tails})


def headline_losses(forecast: xr.Dataset, holding: Holding) -> dict[str, float]:
    whole = forecast[list(words.MEASURE_TITLES)].reindex(
        level=[x[1] for x in HEADLINES], horizon=[x[2] for x in HEADLINES]
    )
    return {
        name: holding.loss(whole[name].sel(level=level, horizon=days).item())
        for name, level, days in HEADLINES
    }


def risk_table(today: xr.Dataset, earlier: xr.Dataset, holding: Holding) -> Table:
    rows = []
    cases = (today["horizon"].to_numpy(), today["level"].to_numpy(), words.MEASURE_TITLES)
    for days, level, name in itertools.product(*cases):
        now, before = (x.sel(horizon=days, level=level) for x in (today, earlier))
        ends = sorted(holding.loss(now[f"{name}_{x}"].item()) for x in ("lower", "upper"))
        rows.append(
            {
                "label": words.figure(name, level, days, holding.period),
                "measure": name,
                "level": level,
                "horizon": days,
                "log_return": now[name].item(),
                "loss": holding.loss(now[name].item()),
                "lower": ends[0],
                "upper": ends[1],
                "previous": holding.loss(before[name].item()),
            }
        )
    table = pd.DataFrame(rows)
    table["change"] = table["loss"] - table["previous"]
    columns: Columns = {
        "label": ("Figure", "text"),
        "loss": ("Loss", "loss"),
        "lower": ("Likely range from", "loss"),
        "upper": ("Likely range to", "loss"),
        "previous": (f"A {holding.period} earlier", "loss"),
        "change": ("Change", "loss"),
    }
    remark = (
        "The likely range is a 90% credible interval. It shows the doubt about the parameters, and "
        f"not about the model. The figure of a {holding.period} earlier is for today's holdings "
        f"and parameters, so the change is the work of the last {holding.period}'s prices, and of "
        f"any scheduled event."
    )
    return Table("All the risk figures", table, columns, remark)


def loss_in(risk: pd.DataFrame, level: float, days: int) -> float:
    """A VaR among the rows of a `risk_table`."""
    return float(
        risk.set_index(["measure", "level", "horizon"]).at[("value_at_risk", level, days), "loss"]
    )


def headline(
    subject: Reported, risk: pd.DataFrame, measure: str, level: float, days: int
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


def events_in_words(subject: Subject, forecast: xr.Dataset) -> str:
    """The scheduled events within the `forecast`'s horizon, and what they do to their days."""
    days = int(forecast["horizon"].max())
    ahead = subject.fit.lead.observed.events_ahead(days)
    if not ahead:
        return ""
    scales = subject.fit.lead.filter.upcoming_scales(days)
    each = [
        f"{text} ({scales[n]:.1f} times an ordinary {subject.period}'s volatility)"
        for n, text in ahead
    ]
    shortest = int(forecast["horizon"][forecast["horizon"] > ahead[0][0]].min())
    which = (
        "All the figures allow"
        if shortest == 1
        else f"The figure for {horizon_in_words(shortest, subject.period)} allows"
    )
    return f"{which} for {listed(each, 3)}."


def state(subject: Subject, forecast: xr.Dataset) -> dict[str, Any]:
    """The market's state: `regime` (None without spells) and the forecast's `volatility`."""
    spread = subject.fit.lead.filter.spec.spread
    if spread not in forecast:  # a stable law has a scale for one day only
        forecast = subject.fit.forecast(subject.levels)
    today = forecast[spread].sel(horizon=1).item()
    usual = float(subject.lead.conditional_volatility()[spread].median())
    move = subject.holding.move
    fit = subject.state_fit
    regimes = describe_regimes(fit.estimate)
    source = "the model of spells" if fit is not subject.lead else "this model"
    level = (
        f"The next {subject.period}'s {spread} is {move(today)}, where {move(usual)} is typical."
    )
    scale = 1.0
    if subject.fit.lead.definition.spec.scheduled:
        scale = subject.fit.lead.filter.upcoming_scales(1)[0]
        if abs(scale - 1) > 0.1:
            level += f" On an ordinary {subject.period} it would be {move(today / scale)}."
    found = {"regimes": regimes.kind, spread: today, f"typical_{spread}": usual}
    if fit is subject.lead:
        detail = f"In this model, the regimes are {judge_regimes(fit.estimate).reason}"
    elif regimes.kind == "spells":
        detail = f"The model of spells finds {regimes.reason} {_ONLY_DESCRIBES}"
    else:
        detail = f"In {source}, the regimes are {regimes.reason}"
    if regimes.kind != "spells":
        single = regimes.kind == "single"
        cause = "The model has a single regime." if single else "No clear spells were found."
        return found | {
            "regime": None,
            "headline": f"{today / usual:.1f} times the usual {spread}",
            "summary": f"{level} {cause}",
            "detail": cause if single else detail,
        }
    chances = fit.regime_probabilities("filtered").iloc[-1]
    likeliest = int(chances.argmax())
    since = show(fit.regime_episodes("filtered")["start"].iloc[-1])
    name = words.regime(regimes, likeliest)
    chance = "over 99%" if chances[likeliest] > 0.99 else f"{chances[likeliest]:.0%}"
    headline = name if chances[likeliest] >= _CLEAR else f"unclear, leaning to the {name}"
    summary = f"Since {since}, with probability {chance}, says {source}. {level}"
    ratio = today / scale / usual
    word = regimes.word(likeliest)
    if (word == "turbulent" and ratio < 1) or (word == "calm" and ratio > _RESTLESS):
        # A regime is a slow level, so the forecast leads wherever the two point apart.
        headline = f"{today / usual:.1f} times the usual {spread}"
        summary = (
            f"{level} The last {subject.period}s have been {'quieter' if ratio < 1 else 'wilder'} "
            f"than the longer spell since {since}, which {source} takes for {word}, with "
            f"probability {chance}."
            if chances[likeliest] >= _CLEAR
            else f"{level} Which regime holds is unclear, says {source}."
        )
    return found | {
        "regime": likeliest,
        "probability": float(chances[likeliest]),
        "since": since,
        "headline": capital(headline),
        "summary": summary,
        "detail": detail,
    }


def stress_table(subject: Subject, as_forecast: xr.Dataset) -> Table:
    """The losses after a change of regime, beside the forecast, for a fit whose regimes last."""
    forecasts = {"As forecast": as_forecast} | {
        f"If the next {subject.period} is {regime}": figures_of(
            subject.fit, subject.holding, (), regime
        )
        for regime in _SCENARIOS
    }
    table = pd.DataFrame(
        {"scenario": name} | headline_losses(x, subject.holding) for name, x in forecasts.items()
    )

    columns = {"scenario": ("Scenario", "text"), **headline_columns(subject.period)}
    return Table("Stress: a change of regime", table, columns)
