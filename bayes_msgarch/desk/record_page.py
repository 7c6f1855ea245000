"""The page that validates a desk's record: a verdict for each series, and every exception."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..backtesting import verdicts
from ..backtesting.backtest import Backtest
from ..backtesting.statistics import basel
from ..data.dates import show
from ..document.parts import Card, Columns, Document, Facts, Paragraph, Part, Row, Span, Table
from ..document.words import confidence, counted, with_minus
from .results import PanelBacktest

FEWEST_FOR_A_ZONE = 20
_MOST_EXCEPTIONS = 500


def record_document(results: PanelBacktest, title: str) -> Document:
    backtests = dict(results.items())
    lines = pd.DataFrame([x for name, result in backtests.items() for x in _lines(name, result)])
    lines = lines.sort_values(["has_failed", "ratio"], ascending=False, kind="stable")
    failed = lines["name"][lines["has_failed"]].nunique()
    lead = lines[lines["level"] == lines["level"].min()]
    level = lead["level"].iloc[0]
    summary = (
        f"From {show(lines['first'].min())} to {show(lines['last'].max())}, "
        f"{lead['violations'].sum():,} of {lead['days'].sum():,} forecasts of {confidence(level)} "
        f"VaR were broken, where {level * lead['days'].sum():,.1f} are expected. There "
        f"{'was' if lead['blank'].sum() == 1 else 'were'} "
        f"{counted(lead['blank'].sum(), 'blank day')}. A right model fails about one series in 20, "
        "and the series move together."
    )
    answer = Paragraph(f"{failed} of {len(backtests)} series failed", style="value")
    parts: list[Part] = [Row([Card("Did the issued forecasts hold?", [answer, summary], "lead")])]
    if results.failures:
        parts.append(Card("Not tested", [Facts(list(results.failures.items()))], "doubts"))
    columns: Columns = {
        "name": ("Series", "text"),
        "confidence": ("VaR", "text"),
        "days": ("Days", "count"),
        "violations": ("Violations", "count"),
        "expected": ("Expected", "figure"),
        "blank": ("Blank days", "count"),
        "zone": ("Basel's zone", "text"),
        "verdict": ("Verdict", "text"),
    }
    remark = (
        "Each one-day forecast is tested as it was first issued. A blank day is a trading day for "
        "which none was, and Basel's zone counts it as a violation. A verdict is of all the levels "
        "that were issued together."
    )
    parts += [Table("Each series", lines, columns, remark), _exceptions(backtests, level)]
    return Document(parts, f"Validation: {title}")


def _lines(name: str, result: Backtest) -> list[dict[str, Any]]:
    lines = []
    for model, track in result.results.tracks("long", 1).items():
        days = result.results.days_of(model)
        outcome = str(verdicts.in_a_line(track)["verdict"])
        for column, level in enumerate(track.levels):
            count, zone = track.hits[:, column].sum(), Span("too early")
            if len(days) >= FEWEST_FOR_A_ZONE:
                colour = basel.traffic_light(track, column)["zone"].iloc[-1]
                zone = Span(colour, colour)
            has_failed = outcome == verdicts.FAILED
            lines.append(
                {
                    "name": name,
                    "level": level,
                    "confidence": confidence(level),
                    "first": days[0],
                    "last": days[-1],
                    "days": len(days),
                    "violations": count,
                    "expected": f"{level * len(days):.1f}",
                    "ratio": track.hits[:, 0].mean() / track.levels[0],
                    "blank": len(result.results.blank_days(model)),
                    "zone": Paragraph(zone),
                    "has_failed": has_failed,
                    "verdict": Paragraph(Span(outcome, "strong failed" if has_failed else "")),
                }
            )
    return lines


def _exceptions(backtests: dict[str, Backtest], level: float) -> Part:
    table = pd.concat({name: x.exceptions() for name, x in backtests.items()}, names=["name"])
    table = table.reset_index().query("level == @level").dropna(subset="ratio")
    if table.empty:
        return f"No {confidence(level)} VaR was broken."
    shown = table.nlargest(_MOST_EXCEPTIONS, "ratio")
    rows = shown[["returns", "value_at_risk", "ratio"]].map(lambda x: with_minus(f"{x:.2f}"))
    columns: Columns = {
        "name": ("Series", "text"),
        "day": ("Day", "text"),
        "returns": ("Return of the position", "figure"),
        "value_at_risk": ("VaR that was issued", "figure"),
        "ratio": ("Times the VaR", "figure"),
    }
    remark = "The deepest come first." + (
        f" There are {len(table) - len(shown):,} more." if len(table) > len(shown) else ""
    )
    rows = rows.assign(name=shown["name"], day=shown["time"].map(show))
    return Table(f"The exceptions at {confidence(level)}", rows, columns, remark)
