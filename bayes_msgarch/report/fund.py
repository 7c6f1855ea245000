"""The report's tables for a fund: VaR against a limit, overshootings, and stress."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..backtesting.statistics import basel
from ..book.tables import YEAR, worst_year
from ..data.dates import show
from . import words
from .forecasts import HEADLINES, figures_of
from .inputs import ReportInputs
from .table import CellKind, Table

LEVEL, HORIZON = 0.01, 20
ABSOLUTE, RELATIVE = 0.2, 2.0
_MOST_OVERSHOOTINGS = 4
_HISTORY = 3 * 250  # days, which rule 18f-4 asks for
Columns = dict[str, tuple[str, CellKind]]


def limit_test(subject: ReportInputs, forecast: xr.Dataset) -> dict[str, Any]:
    """The fund's VaR against its limit, and its overshootings."""
    asked, holding = subject.asked, subject.holding
    assert asked.nav is not None
    assert asked.limit is not None
    days = asked.horizons[0]
    case = {"horizon": days, "level": LEVEL}
    loss = holding.loss(forecast["value_at_risk"].sel(case).item(), days)
    share = loss / asked.nav
    found: dict[str, Any] = {"nav": asked.nav, "value_at_risk": loss, "share_of_nav": share}
    summary = f"That is {holding.text(loss)} of {holding.text(asked.nav)}."
    measured, limit = share, f"{asked.limit:.1%}".replace(".0", "")
    if asked.reference is not None:
        name, fit, own = asked.reference
        figures = figures_of(fit.fitted, own, [LEVEL], more=(days,))
        other = own.loss(figures["value_at_risk"].sel(case).item(), days) / asked.nav
        measured, limit = share / other, f"{asked.limit:g} times"
        found |= {"reference": name, "reference_share": other, "ratio": measured}
        summary += f" It is {measured:.2f} times the VaR of {name}, which is {other:.1%}."
    within = bool(measured <= asked.limit)
    hits = subject.track.hits[-basel.WINDOW :, subject.levels.tolist().index(LEVEL)]
    count = int(hits.sum())
    overshot = f"{count} in the last {len(hits)} days"
    remarks = [
        f"Under the UCITS guidelines, more than {_MOST_OVERSHOOTINGS} in {basel.WINDOW} days are "
        "reported to senior management.",
        f"The backtest is shorter than {basel.WINDOW} days." * (len(hits) < basel.WINDOW),
        "Rule 18f-4 asks for three years of history, and there are fewer."
        * (len(subject.fit.returns) < _HISTORY),
    ]
    return (
        found
        | case
        | {
            "limit": asked.limit,
            "within_limit": within,
            "title": words.figure("value_at_risk", LEVEL, days, subject.period)
            + ", as a share of NAV",
            "share_text": f"{share:.1%}",
            "headline": f"{'Within' if within else 'Above'} the limit of {limit}",
            "summary": f"{summary} It uses {measured / asked.limit:.0%} of the limit.",
            "overshootings": count,
            "overshootings_text": overshot,
            "too_many": count > _MOST_OVERSHOOTINGS,
            "remarks": " ".join(filter(None, remarks)),
        }
    )


def overshootings_table(subject: ReportInputs) -> Table:
    track = subject.track.last(basel.WINDOW)
    column = subject.levels.tolist().index(LEVEL)
    hits = track.hits[:, column]
    days = subject.backtest.forecasts.indexes["time"][-len(hits) :]
    table = pd.DataFrame(
        {
            "time": list(map(show, days[hits])),
            "loss": list(map(subject.holding.loss, track.returns[hits])),
            "value_at_risk": list(map(subject.holding.loss, track.value_at_risk[hits, column])),
        }
    )
    table["ratio"] = table["loss"] / table["value_at_risk"]
    columns: Columns = {
        "time": ("Day", "text"),
        "loss": ("Loss", "loss"),
        "value_at_risk": ("99% VaR of the evening before", "loss"),
        "ratio": ("Loss as a share of VaR", "share"),
    }
    remark = (
        "The days on which the loss was larger than the one-day VaR, at the size of today's book."
    )
    return Table("Overshootings", table, columns, remark if hits.any() else "There were none.")


def stress_table(subject: ReportInputs) -> Table | None:
    """ES in the book's worst year, and the replays and shocks that were asked for."""
    assert subject.book is not None
    asked, book = subject.asked, subject.book.book
    rows = []
    if subject.period == "day" and len(book.moves) >= YEAR:
        measure, level, headline = HEADLINES[1]
        for days in dict.fromkeys([headline, *(x for x in asked.horizons if x < YEAR / 2)]):
            year = worst_year(book, level, days)
            span = f"in the worst twelve months, {show(year['start'])} to {show(year['end'])}"
            name = f"{words.figure(measure, level, days, subject.period)}, {span}"
            rows.append({"scenario": name, "loss": year[measure]})
    for name, table in asked.stress.items():
        losses = table["loss"].iloc[:-1]
        worst = {"worst_position": losses.idxmax(), "worst_position_loss": losses.max()}
        rows.append({"scenario": name, "loss": losses.sum(), **worst})
    if not rows:
        return None
    table = pd.DataFrame(rows)
    table["share_of_nav"] = table["loss"] / (asked.nav or np.nan)
    columns: Columns = {"scenario": ("Scenario", "text"), "loss": ("Loss", "loss")}
    columns |= {"share_of_nav": ("Of NAV", "share")} if asked.nav else {}
    remark = "Today's positions are held untouched. The ES is that of the history, with no model."
    if asked.stress:
        columns["worst_position"] = ("Largest loser", "text")
        columns["worst_position_loss"] = ("Its loss", "loss")
        remark += " What a shock does not name moves as the covariance expects."
    return Table("Stress: scenarios", table, columns, remark)
