"""The traffic light, multiplier and capital charge of the Basel Committee (1996)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...data.dates import DAY
from ...doubts.doubt import Doubt
from .track import Findings, Track, violations

WINDOW = 250
LEVEL = 0.01
ZONES = ("green", "yellow", "red")
_MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)  # by violations
AVERAGED = 60
_HOLDING_DAYS = 10


def zone_starts(days: int, level: float) -> np.ndarray:
    """The fewest yellow and red violations, never 0: a right model's 95% and 99.99% bounds."""
    return np.maximum(stats.binom.ppf([0.95, 0.9999], days, level), [1, 2]).astype(int)


def capital_charges(value_at_risk: np.ndarray, multiplier: Any) -> pd.Series:
    """Each day's charge: the latest ten-day VaR, or a multiple of its average if that is more.

    charge = max(V, multiplier * mean of the last 60 V),    V = -sqrt(10) VaR
    """
    risk = pd.Series(-np.sqrt(_HOLDING_DAYS) * value_at_risk)
    return np.maximum(risk, multiplier * risk.rolling(AVERAGED).mean())


def traffic_light(track: Track, column: int) -> pd.DataFrame:
    """The zone at each day's close, by its position, once the window is full.

    A shorter record is judged whole. Multiplier and charge need the Committee's window and level,
    and are NaN unless the returns are daily. As in the Committee's MAR32.5, a day without a figure
    counts as a violation, and of actual and hypothetical profits the larger count is taken.
    """
    level = track.levels[column]
    window = min(WINDOW, len(track.returns))
    hits = {"returns": track.hits[:, column]}
    if track.actual is not None:
        hits["actual"] = violations(track.actual, track.value_at_risk[:, column])
    blanks = 0 if track.blanks is None else track.blanks
    sums = pd.DataFrame(hits).add(blanks, axis=0).rolling(window).sum()
    counts = sums.max(axis=1).dropna().astype(int)
    zones = np.searchsorted(zone_starts(window, level), counts, side="right")
    table = pd.DataFrame({"violations": counts, "zone": np.array(ZONES)[zones]})
    if (window, level) != (WINDOW, LEVEL):
        return table
    daily = track.period == DAY
    table["multiplier"] = np.take(_MULTIPLIERS, counts, mode="clip") if daily else np.nan
    table["capital_charge"] = capital_charges(track.value_at_risk[:, column], table["multiplier"])
    return table


def basel_findings(track: Track, column: int) -> Findings:
    table = traffic_light(track, column)
    findings = Findings({f"{zone}_days": int((table["zone"] == zone).sum()) for zone in ZONES})
    if "multiplier" in table:
        findings.values["multiplier"] = table["multiplier"].iloc[-1]
        findings.values["capital_charge"] = table["capital_charge"].mean()
        if track.period != DAY:
            findings.note("multiplier, capital_charge", "Basel's rules are for daily returns")
    return findings


def doubts(track: Track) -> list[Doubt]:
    return [] if track.period == DAY else [Doubt("basel_not_daily", period=track.period)]
