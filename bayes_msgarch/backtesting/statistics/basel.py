"""The traffic light, multiplier and capital charge of the Basel Committee (1996)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from .significance import Findings

WINDOW = 250
LEVEL = 0.01
ZONES = ("green", "yellow", "red")
_MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)  # by violations
AVERAGED = 60
_HOLDING_DAYS = 10


def zone_starts(days: int, level: float) -> np.ndarray:
    """The fewest yellow and red violations, never 0: a right model's 95% and 99.99% bounds."""
    return np.maximum(stats.binom.ppf([0.95, 0.9999], days, level), [1, 2]).astype(int)


def traffic_light(hits: np.ndarray, value_at_risk: np.ndarray, level: float) -> pd.DataFrame:
    """The zone at each day's close, by its position, once the window is full.

    A shorter record is judged whole. Multiplier and charge need the Committee's window and level.
    """
    window = min(WINDOW, len(hits))
    counts = pd.Series(hits).rolling(window).sum().dropna().astype(int)
    zones = np.searchsorted(zone_starts(window, level), counts, side="right")
    table = pd.DataFrame({"violations": counts, "zone": np.array(ZONES)[zones]})
    if (window, level) != (WINDOW, LEVEL):
        return table
    risk = pd.Series(-np.sqrt(_HOLDING_DAYS) * value_at_risk)
    table["multiplier"] = np.take(_MULTIPLIERS, counts, mode="clip")
    average = risk.rolling(AVERAGED).mean()[table.index]
    table["capital_charge"] = np.maximum(risk[table.index], table["multiplier"] * average)
    return table


def basel_findings(hits: np.ndarray, value_at_risk: np.ndarray, level: float) -> Findings:
    table = traffic_light(hits, value_at_risk, level)
    findings = Findings({f"{zone}_days": int((table["zone"] == zone).sum()) for zone in ZONES})
    if "multiplier" in table:
        findings.values["multiplier"] = table["multiplier"].iloc[-1]
        findings.values["capital_charge"] = table["capital_charge"].mean()
    return findings
