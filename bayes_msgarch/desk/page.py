"""The desk's document: what needs attention, every series, and the record of violations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..backtesting.statistics import basel
from ..data.dates import show
from ..data.market import FEWEST_IN_MARKET
from ..document.files import PAGES, TABLES
from ..document.parts import (
    Bars,
    Card,
    Columns,
    Facts,
    Heading,
    Paragraph,
    Part,
    Row,
    Span,
    Sparkline,
    Table,
)
from ..document.words import capital, confidence, horizon_in_words, money, with_minus
from .record_page import FEWEST_FOR_A_ZONE
from .status import OK, PROVISIONAL, Outcome

ENDINGS = (*TABLES, ".xlsx", ".parquet", *PAGES)
_LARGE_CHANGE = 0.25
_WILD = 3  # times the usual move
_PICTURED_DAYS = 60
_MOST_IN_CARD = 8
_MEASURES = {"value_at_risk": "VaR", "expected_shortfall": "ES"}

Cases = Mapping[tuple[int, float], pd.DataFrame]  # the table's rows by horizon and level


def desk_page(table: pd.DataFrame, outcomes: Mapping[str, Outcome]) -> list[Part]:
    grouped = table.groupby(["horizon", "level"])
    cases = {case: rows.droplevel(["horizon", "level"]) for case, rows in grouped}
    (shortest, level), (longest, _) = min(cases), max(cases)
    lead = cases[shortest, level]
    lead_name = f"{confidence(level)} VaR for {horizon_in_words(shortest, 'day')}"
    wildness = _wildness(outcomes)
    storm = (
        f"The whole market was wild: the typical series moved {wildness:.0f} times as far as usual."
    )
    return [
        Paragraph(_state(lead), style="quiet"),
        Heading("What needs attention"),
        *([storm] if wildness > _WILD else []),
        _attention(lead, shortest, lead_name, cases[longest, level]["events"], wildness > _WILD),
        _all_series(cases, outcomes, lead_name),
        Heading("The record of violations"),
        *_record(outcomes, level),
    ]


def _wildness(outcomes: Mapping[str, Outcome]) -> float:
    """The median series' last move, as a multiple of its mean size over the last year."""
    sizes = [x.recent["outcome"].abs() for x in outcomes.values() if x.recent is not None]
    times = [x.iloc[-1] / x.mean() for x in sizes]
    return float(np.median(times)) if len(times) >= FEWEST_IN_MARKET else 1.0


def _state(lead: pd.DataFrame) -> str:
    sentences = []
    if len(closes := lead["last_return"].dropna()):
        sentences.append(f"After the close of {show(closes.mode().iloc[0])}.")
    sentences.append(f"{(lead['status'] == OK).sum()} of {len(lead)} series are in order.")
    new = lead.index[lead["change"] == "new"]
    if 0 < len(new) < len(lead):
        sentences.append(f"New today: {', '.join(new)}.")
    return " ".join(sentences)


def _figure(value: float) -> str:
    return "" if pd.isna(value) else with_minus(f"{value:.2f}")


def _change(share: float) -> str:
    return "" if pd.isna(share) else with_minus(f"{round(share, 2) + 0:+.0%}")


def _money(value: float, currency: str) -> str:
    return "" if pd.isna(value) else with_minus(money(value, currency))


def _attention(
    lead: pd.DataFrame, horizon: int, lead_name: str, events: pd.Series, is_wild: bool
) -> Part:
    """A card for each kind of news, with the gravest series first."""
    sound = lead[lead["status"] == OK]
    broken = lead[lead["status"].isin([OK, PROVISIONAL]) & lead["violation"].fillna(False)]
    depth = broken["last_outcome"] / broken["previous_value_at_risk"]
    broken = broken.loc[depth.sort_values(ascending=False).index]
    is_large = sound["value_at_risk_change"].abs() >= _LARGE_CHANGE
    moved = sound[is_large & (sound["explained_by"] == "")].drop(broken.index, errors="ignore")
    moved = moved.sort_values("value_at_risk_change", key=abs, ascending=False)
    soon = events[events != ""].sort_values(key=lambda x: x.str[-10:])  # each ends in its date

    faults = [
        (x.Index, f"{x.status.capitalize()}. {x.reason}")
        for x in lead.drop(sound.index).itertuples()
    ]
    violations = [(x.Index, _violation(x, horizon)) for x in broken.itertuples()]
    moves = [
        (x.Index, f"{_change(x.value_at_risk_change)}, to {_figure(x.value_at_risk)}.")
        for x in moved.itertuples()
    ]
    coming = [(name, f"{capital(text)}.") for name, text in soon.items()]
    cause = "with the market" if is_wild else "with no event or violation to explain it"
    unexplained = f"VaR moved by {_LARGE_CHANGE:.0%} or more, {cause}"
    cards = [
        Card(f"{title} ({len(rows)})", [Facts(rows, _MOST_IN_CARD)], style)
        for title, rows, style in (
            ("Not in order", faults, "doubts"),
            (f"Broke the {lead_name}", violations, ""),
            (unexplained, moves, ""),
            ("An event lies within the horizon", coming, "events"),
        )
        if rows
    ]
    if not cards:
        return (
            "Nothing. Every series is in order, no VaR was broken or has moved far, and no event "
            "lies within the horizon."
        )
    return Row(cards, "attention")


def _violation(row: Any, horizon: int) -> str:
    text = f"A return of {_figure(row.last_outcome)}"
    if horizon == 1:  # or yesterday's VaR would not be the one that was broken
        text += f", against a VaR of {_figure(row.previous_value_at_risk)}"
    if row.previous_was == "worked out":
        text += ", which was worked out afterwards"
    return f"{text}."


def _all_series(cases: Cases, outcomes: Mapping[str, Outcome], lead_name: str) -> Table:
    shortest, level = min(cases)
    lead = cases[shortest, level]
    rows = list(lead.itertuples())
    todays = lead["value_at_risk"] if shortest == 1 else np.full(len(lead), np.nan)

    columns: Columns = {"Series": ("Series", "text"), "Last returns": ("Last returns", "text")}
    cells: dict[str, Any] = {
        "Series": [
            Paragraph(Span(x.Index, "strong"), " (short)" if x.position == "short" else "")
            for x in rows
        ],
        "Last returns": [
            _sparkline(x.recent, y) for x, y in zip(outcomes.values(), todays, strict=True)
        ],
    }
    figures: dict[str, Any] = {
        f"{confidence(tail)} {short}\n{horizon_in_words(horizon, 'day')}": map(
            _figure, of_case[name]
        )
        for (horizon, tail), of_case in cases.items()
        for name, short in _MEASURES.items()
    }
    figures["Change"] = map(_change_cell, rows)
    what = "change is"
    if "amount" in lead:
        figures["Position"] = (_money(x.amount, x.currency) for x in rows)
        figures["Loss at VaR"] = (_money(x.value_at_risk_loss, x.currency) for x in rows)
        what = "change and the loss are"
    words = {"Next event": lead["next_event"], "Status and doubts": map(_status_cell, rows)}
    columns |= {heading: (heading, "figure") for heading in figures}
    columns |= {heading: (heading, "text") for heading in words}
    cells |= {heading: list(values) for heading, values in (figures | words).items()}
    remark = (
        f"VaR and ES are log returns, in percent for a series of prices. The {what} of the "
        f"{lead_name}. Each picture has the last {_PICTURED_DAYS} returns, with violations in red. "
        f"Its blue line is the one-day {confidence(level)} VaR that was issued, and its dot is "
        "today's. Point at a doubt to read it."
    )
    return Table("All series", pd.DataFrame(cells), columns, remark, "dense")


def _sparkline(recent: pd.DataFrame | None, today: float) -> Sparkline | str:
    if recent is None:
        return ""
    last = recent.iloc[-_PICTURED_DAYS:]
    returns, broken, risks = (last[x].tolist() for x in ("outcome", "violation", "value_at_risk"))
    return Sparkline(returns, broken, risks, today, _PICTURED_DAYS)


def _change_cell(row: Any) -> Paragraph:
    style = "strong" if abs(row.value_at_risk_change) >= _LARGE_CHANGE else ""
    spans = [Span(_change(row.value_at_risk_change), style)]
    if row.explained_by:
        spans.append(Span(" (event)", hint=row.explained_by))
    return Paragraph(*spans)


def _status_cell(row: Any) -> Paragraph:
    codes = Span(
        ", ".join(x for x in row.codes.split() if x != row.status),
        "quiet",
        f"{row.warnings} {row.notes}".strip(),
    )
    if row.status == OK:
        return Paragraph(codes)
    return Paragraph(Span(row.status, "strong failed", row.reason), " ", codes)


def _record(outcomes: Mapping[str, Outcome], level: float) -> list[Part]:
    judged = {}  # by series: whether each day's VaR was broken
    for name, outcome in outcomes.items():
        if outcome.recent is not None and outcome.recent["value_at_risk"].notna().any():
            judged[name] = outcome.recent.dropna(subset="value_at_risk")["violation"]
    if not judged:
        return [
            "No one-day forecast that this desk issued has an outcome yet. Each morning's update "
            "adds to the record."
        ]

    kind = next(iter(judged.values())).index.dtype.kind  # dates cannot stand beside positions
    by_day = pd.concat([x for x in judged.values() if x.index.dtype.kind == kind]).groupby(level=0)
    shares = by_day.mean().iloc[-basel.WINDOW :]
    top = max(shares.max(), 3 * level)
    forecasts, violations = sum(map(len, judged.values())), sum(x.sum() for x in judged.values())
    parts: list[Part] = [
        f"From {show(shares.index[0])} to {show(shares.index[-1])} the desk issued {forecasts:,} "
        f"one-day forecasts of {confidence(level)} VaR whose outcome is known. Of those, "
        f"{violations:,} were broken, where {level * forecasts:,.1f} are expected. The series move "
        "together, so their violations come in bunches.",
        Bars(
            {show(day): share for day, share in shares.items()},
            level,
            top,
            f"The share of the series that broke their VaR on each day, on a scale up to "
            f"{top:.1%}. "
            "The dashed line is the share that is expected.",
        ),
    ]
    rows = [_record_row(name, hits, level) for name, hits in judged.items() if hits.any()]
    if rows:
        columns: Columns = {
            "name": ("Series", "text"),
            "days": ("Days", "count"),
            "count": ("Violations", "count"),
            "expected": ("Expected", "figure"),
            "last": ("Latest", "text"),
            "zone": ("Basel's zone", "text"),
        }
        rows.sort(key=lambda x: (-x["count"], x["days"]))
        parts.append(Table("", pd.DataFrame(rows), columns))
    return [*parts, Paragraph(f"{len(judged) - len(rows)} series had no violation.", style="quiet")]


def _record_row(name: str, hits: pd.Series, level: float) -> dict[str, Any]:
    zone = Paragraph("too early")
    if len(hits) >= FEWEST_FOR_A_ZONE:
        colour = basel.ZONES[
            np.searchsorted(basel.zone_starts(len(hits), level), hits.sum(), "right")
        ]
        zone = Paragraph(Span(colour, colour))
    return {
        "name": name,
        "days": len(hits),
        "count": int(hits.sum()),
        "expected": f"{level * len(hits):.1f}",
        "last": show(hits.index[hits][-1]),
        "zone": zone,
    }
