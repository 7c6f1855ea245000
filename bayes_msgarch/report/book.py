"""The report's tables on a book's positions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from ..api.base_fit import BaseFit
from ..api.portfolio import Portfolio
from ..data.dates import period_of, show
from ..display.tables import confidence
from . import words
from .forecasts import HEADLINES
from .table import CellKind, Table

_ES = "expected_shortfall"


def split_table(
    book: Portfolio, fit: BaseFit, by: Literal["position", "group"], totals: Mapping[str, float]
) -> Table:
    """The book's risk by position or by group, largest first and the total last."""
    columns: dict[str, tuple[str, CellKind]] = {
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
        remark.append(f"{short} is at {confidence(level)} for {words.days(days, period)}.")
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
    dates: dict[str, tuple[str, CellKind]] = {"start": ("From", "text"), "end": ("To", "text")}
    columns: dict[str, tuple[str, CellKind]] = {
        **(dates if days > 1 else {"end": (period.capitalize(), "text")}),
        "loss": ("Loss", "loss"),
        "worst_position": ("Largest loser", "text"),
        "worst_position_loss": ("Its loss", "loss"),
    }
    what = f"{period}s" if days == 1 else f"stretches of {words.days(days, period)}"
    remark = "What today's positions would have lost" + ", held untouched" * (days > 1) + "."
    return Table(f"Stress: the worst {what} in the history", table, columns, remark)
