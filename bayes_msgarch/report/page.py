"""The HTML report: one file that needs nothing else."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ..api.arguments import Position
from ..api.backtest import Backtest
from ..api.fit import Fit
from ..backtesting.statistics import basel
from ..data.dates import show
from ..display import backtests as backtest_displays
from ..display import fits as displays
from ..display.tables import percent, to_html
from ..inference.verdict import judge_regimes
from ..risk.forecast import doubts_ahead
from ..risk.levels import tail_sign
from ..risk.reliance import FEW_DRAWS, UNVISITED
from ..risk.sensitivity import AT_LIMIT, FEWEST_DRAWS, FINE
from .plots import backtests as backtest_plots
from .plots import checks as check_plots
from .plots import posterior as posterior_plots
from .plots import series as series_plots
from .plots.episodes import regime_episodes
from .plots.style import SQUARE, WIDE

OWN = "this model"  # its name in the backtest, beside the baselines
_PHONE = (4.2, 3.1)
_CAUSES = {
    UNVISITED: "A regime that the data have hardly visited decides",
    FEW_DRAWS: "A few wild draws decide",
    AT_LIMIT: "A limit of the prior holds back",
}


@dataclass(frozen=True)
class Holding:
    """The position that the report is about."""

    side: Position
    size: float | None
    currency: str
    per_unit: int | None  # 100 for percent returns, 1 for decimal ones; None if that is not known

    def as_return(self, value: float) -> str:
        text = f"{value:+.3g}" if self.per_unit is None else f"{100 * value / self.per_unit:+.2f}%"
        return text.replace("-", "\N{MINUS SIGN}")

    def loss(self, log_return: float) -> float:
        assert self.size is not None
        assert self.per_unit is not None
        return -tail_sign(self.side) * self.size * math.expm1(min(log_return / self.per_unit, 700))

    def money(self, amount: float) -> str:
        return f"{self.currency} {_amount(amount)}".strip()


def _amount(amount: float) -> str:
    return f"{amount:,.{0 if abs(amount) >= 100 else 2}f}"


def _svg(draw: Callable[..., Any], size: tuple[float, float]) -> str:
    figure = Figure(size, layout="constrained")
    buffer = io.BytesIO()
    draw(ax=figure.subplots())
    # Fixed ids and no date, so that the same inputs give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "report"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _wide(caption: str, draw: Callable[..., Any]) -> dict[str, str]:
    return {"caption": caption, "image": _svg(draw, WIDE), "phone": _svg(draw, _PHONE)}


def _small(caption: str, draw: Callable[..., Any]) -> dict[str, str]:
    return {"caption": caption, "image": _svg(draw, SQUARE)}


def _cards(day: Any, holding: Holding) -> list[dict[str, str]]:
    cards = []
    for level in day["level"].to_numpy():
        odds = f"1 day in {1 / level:,.{0 if 1 / level % 1 < 0.05 else 1}f}"
        meanings = {
            "value_at_risk": ("Value at risk", f"The loss is larger than this on {odds}."),
            "expected_shortfall": ("Expected shortfall", "The average loss on such a day."),
        }
        for name, (title, meaning) in meanings.items():
            centre, *ends = (
                day[name + end].sel(level=level).item() for end in ("", "_lower", "_upper")
            )
            ends.sort(key=lambda x: -tail_sign(holding.side) * x)
            card = {"title": f"{title}, {percent(level)}", "meaning": meaning}
            if holding.size is None:
                card |= {
                    "value": holding.as_return(centre),
                    "range": " to ".join(map(holding.as_return, ends)),
                }
            else:
                card["value"] = holding.money(holding.loss(centre))
                card["range"] = " to ".join(_amount(holding.loss(x)) for x in ends)
                card["as_return"] = holding.as_return(centre)
            cards.append(card)
    return cards


def _regime(fit: Fit, day: Any, holding: Holding) -> str:
    spread = fit.estimate.filter.spec.spread
    regimes = fit.model.regimes
    size, usual = (
        holding.as_return(x).lstrip("+")
        for x in (day[spread].item(), fit.conditional_volatility()[spread].median())
    )
    level = f"The next day's {spread} is {size}, against {usual} on a typical day of the sample."
    if regimes == 1:
        return f"The model has a single regime. {level}"
    verdict = judge_regimes(fit.estimate)
    if verdict.kind != "lasting":
        return f"{level} The model's regimes are {verdict}"
    today = fit.regime_probabilities("filtered").iloc[-1]
    k = int(today.argmax())
    since = show(fit.regime_episodes("filtered")["start"].iloc[-1])
    ahead = day["regime_probability"][k].item()
    return (
        f"On {show(fit.returns.index[-1])} the market was most likely in {verdict.name(k)}, with "
        f"probability {today[k]:.0%}, as it has been since {since}. For the next day it is "
        f"{ahead:.0%}. {level} The model's regimes are {verdict}"
    )


def _sensitivity(fit: Fit, levels: Any, side: Position) -> dict[str, Any]:
    if not fit.estimate.knows_prior:
        return {"sentence": "The prior of these draws is not known, so this cannot be measured."}
    if not fit.estimate.sampled or fit.estimate.filter.count < FEWEST_DRAWS:
        return {"sentence": f"This needs at least {FEWEST_DRAWS} posterior draws."}
    table = fit.prior_sensitivity(levels, side)
    flagged = list(table.index[table["diagnosis"] != FINE])
    risk = [name for name in flagged if name.startswith(("value_at_risk", "expected_shortfall"))]
    causes = table.loc[risk, "diagnosis"]
    sentence = " ".join(
        f"{_CAUSES.get(cause, 'The prior moves')} {', '.join(rows.index)}."
        for cause, rows in causes.groupby(causes, sort=False)
    )
    sentence = sentence or "VaR and ES, over one day and over ten, hardly depend on the prior."
    if others := [name for name in flagged if name not in risk]:
        sentence += f" Among the parameters, the prior or its limits move {', '.join(others)}."
    return {"sentence": sentence, "table": _table(table.round(3))}


def _traffic_light(backtest: Backtest, levels: Any, holding: Holding) -> dict[str, Any]:
    level = basel.LEVEL if basel.LEVEL in levels else min(levels)
    today = backtest.traffic_light(level).loc[OWN].iloc[-1]
    days = min(basel.WINDOW, backtest.forecasts.sizes["time"])
    count = today["violations"]
    yellow, red = basel.zone_starts(days, level)
    sentence = (
        f"The {percent(level)} VaR had {count} violation{'s' * bool(count != 1)} in the last "
        f"{days} days. Yellow starts at {yellow}, and red at {red}. "
    )
    if "multiplier" not in today:
        sentence += "A multiplier and a capital charge need 250 days of 1% VaR."
    else:
        charge = holding.as_return(today["capital_charge"]).lstrip("+")
        if holding.size and holding.per_unit:
            charge = holding.money(holding.size * today["capital_charge"] / holding.per_unit)
        sentence += (
            f"The multiplier is {today['multiplier']:g}, and the capital charge under the 1996 "
            f"rules, for ten days, is {charge}."
        )
    caption = "Violations in the last 250 days of the backtest, over the three zones."
    figure = _wide(caption, partial(backtest_plots.traffic_light, backtest, level))
    return {"zone": today["zone"], "sentence": sentence, "figure": figure}


def _rankings(backtest: Backtest) -> dict[str, Markup]:
    if len(backtest.models) < 2:
        return {}
    parts = backtest_displays.cases(backtest.compare(benchmark=OWN), "model")
    return {case: _table(backtest_displays.ranking(rows)) for case, rows in parts}


def _table(table: pd.DataFrame) -> Markup:
    return Markup(to_html(table))  # its cells are escaped already


def _figures(
    fit: Fit, backtest: Backtest, levels: Any, side: Position
) -> dict[str, list[dict[str, str]]]:
    spread = fit.estimate.filter.spec.spread
    wide = [
        _wide(
            "The backtest: each day's VaR, forecast the evening before. Rings mark the violations.",
            partial(backtest_plots.value_at_risk, backtest, models=OWN),
        ),
        _wide(
            "The next day's return, allowing for doubt about the regime and the parameters.",
            partial(posterior_plots.predictive_density, fit, levels, side),
        ),
        _wide(
            f"Daily {spread}, given the returns up to the day before.",
            partial(series_plots.volatility, fit),
        ),
    ]
    if fit.regime_verdict == "lasting":
        caption = (
            "The spells of each regime: shaded with hindsight, and below as known at the time."
        )
        wide.append(_wide(caption, partial(regime_episodes, fit)))
    if fit.model.regimes > 1:
        wide.append(
            _wide(
                "Which regime held, judged with hindsight.",
                partial(series_plots.regime_probabilities, fit),
            )
        )
    small = [
        _small(
            f"How one day's move carries into the next day's {spread}, with 90% bands.",
            partial(posterior_plots.news_impact, fit),
        ),
        _small(
            "Where each return fell in its forecast distribution. The bars should be level.",
            partial(check_plots.pit_histogram, fit),
        ),
        _small(
            "The residuals should stay within the band, in the tails too.",
            partial(check_plots.residual_quantiles, fit),
        ),
        _small(
            "Bars far outside the band are patterns that the model misses.",
            partial(check_plots.residual_autocorrelation, fit),
        ),
    ]
    return {"wide": wide, "small": small}


def render(fit: Fit, backtest: Backtest, holding: Holding, title: str, made: dict[str, str]) -> str:
    """`made` holds the facts on how it was made that the results themselves do not know."""
    levels = backtest.forecasts["level"].to_numpy()
    forecast = fit.forecast(levels, position=holding.side)
    day = forecast.isel(horizon=0)
    rows = backtest.summary().loc[OWN]
    doubts = [message for message, _ in fit.estimate.doubts()]
    doubts += forecast.attrs["warnings"].splitlines()
    if fit.estimate.sampled and fit.model.tail is None:
        longer = doubts_ahead(fit.estimate, [10], levels, tail_sign(holding.side))
        doubts += [doubt.message for doubt in longer]
    doubts = list(dict.fromkeys(doubts))
    if not fit.estimate.knows_prior:
        doubts.append(
            "The forecast is from draws that were made elsewhere. The backtest fits the same model "
            f"under the priors {fit.model.priors}, which may differ from theirs."
        )
    if not rows["converged"].all():
        doubts.append(
            "Not every fit in the backtest has converged, so its counts may change with the seed."
        )
    passed = [backtest_displays.passes(level, row) for level, row in rows.iterrows()]
    facts = displays.fit_facts(fit.estimate)
    diverging = fit.estimate.statistics.get("diverging")

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        date=show(forecast["time"].to_index()[0]),
        holding=holding,
        converged=fit.converged,
        doubts=doubts,
        cards=_cards(day, holding),
        regime=_regime(fit, day, holding),
        backtest={
            "headline": "passed" if all(passed) else "failed in part" if any(passed) else "failed",
            "span": displays.span(backtest.forecasts.indexes["time"], "days"),
            "verdicts": [backtest_displays.verdict(level, row) for level, row in rows.iterrows()],
            "table": _table(backtest_displays.by_level(rows)),
            "notes": backtest_displays.notes(rows),
        },
        light=_traffic_light(backtest, levels, holding),
        rankings=_rankings(backtest),
        figures=_figures(fit, backtest, levels, holding.side),
        estimates=_table(displays.estimates(fit.estimate)),
        chains=facts.pop("Chains", None),
        diverging=None if diverging is None else f"{int(diverging.sum()):,} of {diverging.size:,}",
        sensitivity=_sensitivity(fit, levels, holding.side),
        made=facts | made,
    )
