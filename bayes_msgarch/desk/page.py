"""The desk's page: what needs attention, every series, and the record of violations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..backtesting.statistics import basel
from ..book.printouts import amount
from ..data.dates import show
from ..display.tables import confidence
from ..report.table import MINUS
from ..report.templates import rendered
from ..report.words import days
from .step import Updated
from .table import OK

_LARGE_CHANGE = 0.25
_PICTURED_DAYS = 60
_HEIGHT = 30  # of a small picture, in which a day is 2 wide
_FEWEST_FOR_A_ZONE = 20


def _figure(row: Any, measure: str, in_money: bool = False) -> str:
    value = row[f"{measure}_loss" if in_money else measure]
    if pd.isna(value):
        return ""
    text = f"{row['currency']} {amount(value)}".strip() if in_money else f"{value:.2f}"
    return text.replace("-", MINUS)


def _change(share: float) -> str:
    return "" if pd.isna(share) else f"{round(share, 2) + 0:+.0%}".replace("-", MINUS)


def _picture(recent: pd.DataFrame | None, today: float) -> dict[str, Any] | None:
    """The last returns as bars, the VaR that was issued for each, and today's at the right."""
    if recent is None:
        return None
    last = recent.iloc[-_PICTURED_DAYS:]
    risks = last["value_at_risk"].to_numpy()
    size = np.nanmax(np.abs([*last["outcome"], *risks, today])) * 1.05

    def height(value: float) -> float:
        return round(_HEIGHT / 2 * (1 - value / size), 1)

    first = 2 * (_PICTURED_DAYS - len(last)) + 1
    bars = [f"M{first + 2 * n} {_HEIGHT // 2}V{height(x)}" for n, x in enumerate(last["outcome"])]
    return {
        "bars": "".join(bars),
        "broken": "".join(np.array(bars)[last["violation"].to_numpy()]),
        "issued": "".join(
            f"M{first + 2 * n - 1} {height(x)}h2" for n, x in enumerate(risks) if np.isfinite(x)
        ),
        "today": None if np.isnan(today) else height(today),
    }


def _attention(lead: pd.DataFrame, soon: pd.Series, name: str) -> dict[str, list[tuple[str, str]]]:
    """By heading, the series with what is to be said of each, the gravest first."""
    sound = lead[lead["status"] == OK]
    broken = sound[sound["violation"].fillna(False)]
    broken = broken.loc[
        (broken["last_outcome"] / broken["previous_value_at_risk"])
        .sort_values(ascending=False)
        .index
    ]
    moved = sound[
        (sound["value_at_risk_change"].abs() >= _LARGE_CHANGE) & (sound["explained_by"] == "")
    ]
    moved = moved.drop(index=broken.index, errors="ignore")
    moved = moved.sort_values("value_at_risk_change", key=abs, ascending=False)
    return {
        "Not in order": [
            (x.Index, f"{x.status.capitalize()}. {x.reason}")
            for x in lead[lead["status"] != OK].itertuples()
        ],
        f"Broke the {name}": [
            (
                x.Index,
                f"A return of {x.last_outcome:.2f}".replace("-", MINUS)
                + f", against a VaR of {x.previous_value_at_risk:.2f}".replace("-", MINUS)
                * (x.Index in lead.index[lead["horizon"] == 1])
                + ", which was worked out afterwards" * (x.previous_was == "worked out")
                + ".",
            )
            for x in broken.itertuples()
        ],
        f"VaR moved by {_LARGE_CHANGE:.0%} or more, with no event or violation to explain it": [
            (
                x.Index,
                f"{_change(x.value_at_risk_change)}, to {x.value_at_risk:.2f}.".replace("-", MINUS),
            )
            for x in moved.itertuples()
        ],
        "An event lies within the horizon": [
            (x, f"{text[0].upper()}{text[1:]}.")
            for x, text in soon[soon != ""].sort_values(key=lambda x: x.str[-10:]).items()
        ],
    }


def _record(outcomes: Mapping[str, Updated], level: float) -> dict[str, Any] | None:
    judged = {
        name: x.recent.dropna(subset="value_at_risk")["violation"]
        for name, x in outcomes.items()
        if x.recent is not None
    }
    judged = {name: x for name, x in judged.items() if len(x)}
    if not judged:
        return None
    rows = [
        {
            "name": name,
            "days": len(x),
            "count": int(x.sum()),
            "expected": f"{level * len(x):.1f}",
            "last": show(x.index[x][-1]),
            "zone": basel.ZONES[np.searchsorted(basel.zone_starts(len(x), level), x.sum(), "right")]
            * (len(x) >= _FEWEST_FOR_A_ZONE),
        }
        for name, x in judged.items()
        if x.any()
    ]
    kind = next(iter(judged.values())).index.dtype.kind
    by_day = pd.concat([x for x in judged.values() if x.index.dtype.kind == kind]).groupby(level=0)
    shares = by_day.mean().iloc[-basel.WINDOW :]
    top = max(shares.max(), 3 * level)
    forecasts = sum(map(len, judged.values()))
    return {
        "forecasts": forecasts,
        "count": sum(int(x.sum()) for x in judged.values()),
        "expected": f"{level * forecasts:,.1f}",
        "first": show(shares.index[0]),
        "last": show(shares.index[-1]),
        "top": f"{top:.1%}",
        "usual": 100 * level / top,
        "bars": [(show(day), f"{x:.1%}", 100 * x / top) for day, x in shares.items()],
        "rows": sorted(rows, key=lambda x: (-x["count"], x["days"])),
        "clean": len(judged) - len(rows),
    }


def as_html(table: pd.DataFrame, outcomes: Mapping[str, Updated], title: str) -> str:
    flat = table.reset_index()
    flat = flat.assign(horizon=flat.get("horizon", 1))
    level, shortest, longest = flat["level"].min(), flat["horizon"].min(), flat["horizon"].max()
    cases = {case: rows.set_index("fit") for case, rows in flat.groupby(["horizon", "level"])}
    lead = cases[shortest, level]
    shown = [
        (f"{confidence(tail)} {short}", days(horizon, "day"), rows, measure)
        for (horizon, tail), rows in cases.items()
        for measure, short in (("value_at_risk", "VaR"), ("expected_shortfall", "ES"))
    ]
    in_money = "amount" in flat
    series = [
        {
            "name": name,
            "status": row["status"],
            "picture": _picture(outcome.recent, row["value_at_risk"] if shortest == 1 else np.nan),
            "figures": [_figure(rows.loc[name], measure) for *_, rows, measure in shown],
            "change": _change(row["value_at_risk_change"]),
            "large": abs(row["value_at_risk_change"]) >= _LARGE_CHANGE,
            "explained": row["explained_by"],
            "money": [
                f"{row['currency']} {amount(row['amount'])}".replace("-", MINUS)
                * bool(pd.notna(row["amount"])),
                _figure(row, "value_at_risk", True),
            ]
            if in_money
            else [],
            "short": row["position"] == "short",
            "next_event": row["next_event"],
            "codes": row["codes"].split(),
            "warnings": row["warnings"],
        }
        for (name, row), outcome in zip(lead.iterrows(), outcomes.values(), strict=True)
    ]
    name = f"{confidence(level)} VaR for {days(shortest, 'day')}"
    closes = lead["last_return"].dropna()
    attention = _attention(lead, cases[longest, level]["events"], name)
    return rendered(
        __package__,
        title=title,
        close=show(closes.mode().iloc[0]) if len(closes) else "",
        in_order=int((lead["status"] == OK).sum()),
        new=list(lead.index[lead["change"] == "new"]),
        attention={heading: x for heading, x in attention.items() if x},
        lead=name,
        level=confidence(level),
        headings=[x[:2] for x in shown],
        in_money=in_money,
        series=series,
        record=_record(outcomes, level),
    )
