"""What a report on a book and its morning's page both show: its exposure and its limits."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..document.parts import Card, Columns, Paragraph, Part, Table
from ..document.words import amount, counted, with_minus
from .pricing import Holdings, exposures_by_side

_MOST_NAMED = 3


@dataclass(frozen=True)
class Money:
    """How a table states a book's amounts."""

    size: float
    currency: str

    @property
    def unit(self) -> str:
        return self.currency or "money"

    def number(self, loss: float) -> str:
        return amount(loss, max(abs(loss), self.size / 100))

    def text(self, loss: float) -> str:
        return with_minus(f"{self.currency} {self.number(loss)}".strip())


def exposure_table(holdings: Holdings, nav: float | None) -> Table:
    sides = exposures_by_side(holdings.exposures)
    rows = pd.DataFrame({"side": [x.capitalize() for x in sides], "exposure": sides.values()})
    columns: Columns = {"side": ("Side", "text"), "exposure": ("Exposure", "loss")}
    if nav is not None:
        rows["share_of_nav"] = rows["exposure"] / nav
        columns["share_of_nav"] = ("Of NAV", "share")
    remark = "A future counts in full, an option by its delta, and cash only if it is foreign."
    return Table("Exposure", rows, columns, remark, losses=Money(holdings.gross, ""))


def exposure_card(table: Table) -> Card:
    columns: Columns = {name: ("", kind) for name, (_, kind) in table.columns.items()}
    title = "Exposure, and its share of NAV" if "share_of_nav" in columns else "Exposure"
    shown = Table("", table.rows, columns, losses=table.losses)
    return Card(title, [shown, Paragraph(table.remark, style="quiet")])


def limits_table(limits: pd.DataFrame, money: Money) -> Table:
    """With those that are most used first."""
    rows = limits.sort_values("use", ascending=False, kind="stable").reset_index()
    columns: Columns = {
        "name": ("Limit on", "text"),
        "amount": ("Today", "loss"),
        "share_of_nav": ("Of NAV", "share"),
        "limit": ("Limit", "loss"),
        "use": ("Use", "share"),
        "broken": ("Result", "broken"),
    }
    remark = "A group's VaR or ES is that of its positions held alone."
    has_groups = (rows["group"] != "") & rows["horizon"].notna()
    return Table("Limits", rows, columns, remark if has_groups.any() else "", losses=money)


def limits_in_words(limits: pd.DataFrame) -> tuple[str, str]:
    """How many are broken, and which are most used."""
    ordered = limits.sort_values("use", ascending=False, kind="stable")
    broken = ordered[ordered["broken"]]
    shown = broken if len(broken) else ordered.iloc[:1]
    uses = [f"{name} uses {use:.0%}." for name, use in shown["use"].iloc[:_MOST_NAMED].items()]
    if len(broken) > _MOST_NAMED:
        uses.append(f"The table has {len(broken) - _MOST_NAMED} more.")
    count = len(broken) or "None"
    verb = "are" if len(broken) > 1 else "is"
    if len(limits) == 1:
        return f"The limit is {'broken' if len(broken) else 'kept'}", uses[0]
    return f"{count} of {counted(len(limits), 'limit')} {verb} broken", " ".join(uses)


def limits_card(limits: pd.DataFrame) -> Card:
    headline, uses = limits_in_words(limits)
    is_broken = limits["broken"].any()
    parts: list[Part] = [
        Paragraph(headline, style=f"answer {'red' if is_broken else 'green'}"),
        uses,
    ]
    return Card("Limits", parts, "doubts" if is_broken else "")
