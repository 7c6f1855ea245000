"""The report's tables on a book: the split of its risk, and stress."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..book.portfolio import Portfolio
from ..book.printouts import largest
from ..book.tables import YEAR, worst_year
from ..data.dates import period_of, show
from ..document.parts import Columns, Table
from ..document.words import confidence, horizon_in_words
from ..errors import InputError
from ..fit import Fit
from . import words
from .forecasts import HEADLINES
from .subject import Subject

_ES = "expected_shortfall"
_MOST_CONTRIBUTORS = 3
_MOST_POSITIONS = 30


def check_scenarios(book: Portfolio | None, shocks: Any, replays: Any) -> dict[str, pd.DataFrame]:
    """Each position's loss under the replays and the shocks that were asked for."""
    shocks = [shocks] if isinstance(shocks, Mapping | pd.Series) else list(shocks)
    spans = [replays] if replays and isinstance(replays[0], str) else list(replays)
    if book is None:
        if shocks or spans:
            raise InputError("Shocks and replays are for a book. Give a Portfolio (--positions).")
        return {}
    if any(len(x) != 2 for x in spans):
        raise InputError('A replay is two dates, as in ("2020-02-19", "2020-03-23").')
    tables = {f"Replay of {start} to {end}": book.replay(start, end) for start, end in spans}
    for shock in shocks:
        table = book.scenario(shock)
        moves = ", ".join(f"{100 * move:+g}% to {name}" for name, move in shock.items())
        tables[f"Shock of {moves}"] = table
    return tables


def split_table(
    book: Portfolio, fit: Fit, by: Literal["position", "group"], totals: Mapping[str, float]
) -> Table:
    """The book's risk by position or by group, largest first and the total last."""
    columns: Columns = {
        by: (by.capitalize(), "text"),
        "value": ("Value", "loss"),
    }
    period = period_of(book.returns.index)
    parts = []
    remark = []
    for (name, level, days), short in zip(HEADLINES, ("VaR", "ES"), strict=True):
        days = days if fit.lead.definition.tail is None else 1
        table = book.risk(fit, level, days, by=by)
        # The page's own figure comes from other paths, if it has a longer horizon too.
        parts.append(
            table.filter(like=name) * np.nan_to_num(totals[name] / table[name].iloc[-1], nan=1)
        )
        remark.append(f"{short} is at {confidence(level)} for {horizon_in_words(days, period)}.")
        columns[name] = (f"Part of {short}", "loss")
        if name == _ES:
            columns["share"] = (f"Share of {short}", "share")
        columns[f"standalone_{name}"] = (f"{short} if held alone", "loss")
    table = pd.concat([table["value"], *parts], axis=1)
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


def scenarios_table(subject: Subject) -> Table | None:
    """ES in the book's worst year, and the replays and shocks that were asked for."""
    assert subject.book is not None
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
        remark += " What a shock does not name moves as the covariance expects."
    return Table("Stress: scenarios", table, columns, remark)


def contributors(subject: Subject, split: pd.DataFrame) -> dict[str, Any]:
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
    shown = largest(rows, _ES, _MOST_POSITIONS).rename(index={"total": "Total"})
    remark = table.remark
    if len(shown) < len(rows):
        remark += " The workbook and the JSON file list every one."
    return replace(table, rows=shown.reset_index(), remark=remark, style="sum")
