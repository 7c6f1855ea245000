"""Every statistic that a track has the forecasts for."""

from __future__ import annotations

import numpy as np

from .basel import basel_findings
from .coverage import chance_of_as_many, coverage_tests
from .dependence import PORTMANTEAU_LAGS, Lags, dependence_tests, portmanteau_tests
from .losses import direction_tests, risk_losses, volatility_losses
from .shortfall import NO_LOSS, berkowitz_test, cumulative_violation_tests, shortfall_tests
from .significance import Findings
from .track import Track


def battery(
    track: Track,
    capital_cost: float,
    nulls: np.ndarray | None = None,
    lags: Lags = PORTMANTEAU_LAGS,
) -> list[Findings]:
    """Every statistic, for each level. `nulls`, over the levels, are those of `shortfall_null`."""
    tested = track.without_overlap()
    common = _of_all_levels(track, tested, lags)
    return [
        _of_one_level(track, tested, column, capital_cost, nulls).join(common)
        for column in range(len(track.levels))
    ]


def coverage(track: Track, column: int) -> Findings:
    level = track.levels[column]
    risk = track.value_at_risk[:, column]
    hits = track.hits[:, column]
    days = len(hits)
    count = int(hits.sum())
    tested = track.without_overlap().hits[:, column]
    counts = {
        "days": days,
        "violations": count,
        "expected": days * level,
        "violation_ratio": count / (days * level),
        "var_volatility": float(np.std(risk, ddof=1)),
        "quantile_loss": risk_losses(track, column, 0)["quantile_loss"].mean(),
    }
    findings = Findings(counts).join(coverage_tests(tested, level))
    findings.values["tested_days"] = len(tested)
    return findings


def _of_one_level(
    track: Track, tested: Track, column: int, capital_cost: float, nulls: np.ndarray | None
) -> Findings:
    level = track.levels[column]
    findings = coverage(track, column)
    if track.events is not None:
        findings.join(_on_event_days(track, tested, column))
    findings.join(dependence_tests(tested.hits[:, column], tested.value_at_risk[:, column], level))
    if tested.expected_shortfall is not None:
        findings.join(shortfall_tests(tested, column, None if nulls is None else nulls[column]))
    if tested.pit is not None:
        findings.join(cumulative_violation_tests(tested.pit, level))
    for name, losses in risk_losses(track, column, capital_cost).items():
        findings.values[name] = losses.mean()
        if np.isnan(losses).any():
            findings.note(name, NO_LOSS)
    return findings.join(basel_findings(tested, column)) if track.horizon == 1 else findings


def _on_event_days(track: Track, tested: Track, column: int) -> Findings:
    level = track.levels[column]
    hits = track.hits[track.events, column]
    findings = Findings(
        {
            "event_days": len(hits),
            "event_violations": hits.sum(),
            "event_expected": len(hits) * level,
        }
    )
    apart = tested.hits[tested.events, column]
    findings.values["event_p"] = chance_of_as_many(apart, level) if len(apart) else np.nan
    if not len(apart):
        findings.note("event", "no test day has an event")
    return findings


def _of_all_levels(track: Track, tested: Track, lags: Lags) -> Findings:
    findings = Findings()
    if len(track.levels) > 1:
        findings.join(portmanteau_tests(tested.hits, track.levels, lags))
    if tested.pit is not None:
        findings.join(berkowitz_test(tested.pit))
    if track.log_score is not None:
        findings.values["log_score"] = track.log_score.mean()
    if track.variance is None or track.realised_variance is None:
        return findings
    for name, losses in volatility_losses(track.variance, track.realised_variance).items():
        findings.values[name] = losses.mean() if len(losses) else np.nan
        if left_out := len(track.variance) - len(losses):
            findings.note(name, f"without the {left_out} days on which nothing moved")
    assert tested.variance is not None
    assert tested.realised_variance is not None
    return findings.join(direction_tests(tested.variance, tested.realised_variance))
