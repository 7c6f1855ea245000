"""Every statistic that a track has the forecasts for, and one verdict from several tests."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from .basel import basel_findings
from .coverage import (
    PORTMANTEAU_LAGS,
    Lags,
    chance_of_as_many,
    coverage_statistics,
    coverage_tests,
    dependence_tests,
    portmanteau_tests,
)
from .losses import direction_tests, risk_losses, volatility_losses
from .shortfall import NO_LOSS, berkowitz_test, cumulative_violation_tests, shortfall_tests
from .track import SIGNIFICANCE, Findings, Track, null_uniforms

SHORTFALL_LEVEL = 0.025
FEWEST_TO_PASS = 100  # forecasts; with fewer, a 99% VaR of half the right size can pass
COUNT, CLUSTERING, SHORTFALL, EVENTS = "count", "clustering", "shortfall", "events"
_STUDENT_DEGREES = 5
Key = tuple[str, float]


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
    if track.actual is not None:
        counts["actual_violations"] = int(np.sum(track.actual < risk))
    if track.blanks is not None:
        counts["blank_days"] = int(track.blanks.sum())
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
    tested_hits = tested.hits[tested.events, column]
    findings.values["event_p"] = (
        chance_of_as_many(tested_hits, level) if len(tested_hits) else np.nan
    )
    if not len(tested_hits):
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


def overall_tests(track: Track) -> pd.DataFrame:
    """A row for each test of the one-day forecasts. A right model passes all 19 times in 20.

        adjusted_p = P(the smallest of a right model's p-values <= p)

    That is Westfall and Young's (1993) adjustment. The tests share their days, so the chance is
    found by simulating them together.
    """
    levels = tuple(track.levels.tolist())
    events = () if track.events is None else tuple(np.flatnonzero(track.events).tolist())
    nulls, smallest = _overall_nulls(
        len(track.returns), levels, track.pit is not None, events, track.shortfall_levels
    )
    ratios = (
        {}
        if track.over_shortfall is None
        else dict(zip(track.shortfall_levels, track.over_shortfall.T, strict=True))
    )
    statistics = _overall_statistics(
        dict(zip(levels, track.hits.T, strict=True)), track.pit, events, ratios
    )
    table = pd.DataFrame(list(statistics), columns=["test", "level"])
    unadjusted = [float(_unadjusted_p(key, statistics[key], nulls[key])) for key in statistics]
    table["adjusted_p"] = [(1 + np.sum(smallest <= p)) / (1 + len(smallest)) for p in unadjusted]
    return table.assign(passed=table["adjusted_p"] >= SIGNIFICANCE)


def tail_depth(pit: np.ndarray) -> np.ndarray:
    """Du and Escanciano's (2017) cumulative violations, as a multiple of what is expected.

    mean(max(1 - PIT / a, 0)) / (a / 2),    a = 0.025
    """
    return np.maximum(1 - pit / SHORTFALL_LEVEL, 0).mean(axis=-1) / (SHORTFALL_LEVEL / 2)


def shortfall_ratio(ratios: np.ndarray, level: float) -> np.ndarray:
    """The realised ES over the forecast one at level a (Acerbi and Szekely, 2017).

        q + mean(max(x - q, 0)) / a

    x are the `ratios` of each loss to its ES, and q is the VaR over the ES. The result hardly
    depends on q, which is taken to be that of a Student law with 5 degrees of freedom.
    """
    quantile = _student_losses(np.array(level), level)
    return quantile + np.maximum(ratios - quantile, 0).mean(axis=-1) / level


def _student_losses(chances: np.ndarray, level: float) -> np.ndarray:
    """The losses that are passed with these chances, over their ES. Only the tail is worked out."""
    law = stats.t(_STUDENT_DEGREES)
    start = law.isf(level)
    shortfall = law.pdf(start) / level * (_STUDENT_DEGREES + start**2) / (_STUDENT_DEGREES - 1)
    losses = np.zeros(chances.shape)
    losses[chances <= level] = law.isf(chances[chances <= level] + 2.0**-25) / shortfall
    return losses


def _chance_of_pairs(hits: np.ndarray) -> np.ndarray:
    """The exact chance of as many violations on the day after another, given their number x.

    In n days, the pairs are hypergeometric: x draws from n items, of which x - 1 are marked.
    """
    pairs = np.sum(hits[..., 1:] & hits[..., :-1], axis=-1)
    cases, place = np.unique(
        [pairs.ravel(), hits.sum(axis=-1).ravel()], axis=1, return_inverse=True
    )
    count = np.maximum(cases[1], 1)
    chances = stats.hypergeom.sf(cases[0] - 1, hits.shape[-1], count - 1, count)
    return chances[place].reshape(pairs.shape)


def _overall_statistics(
    hits: dict[float, np.ndarray],
    pit: np.ndarray | None,
    events: tuple[int, ...],
    ratios: dict[float, np.ndarray],
) -> dict[Key, np.ndarray]:
    """Each test's statistic, of which a large value speaks against the model."""
    statistics = {}
    for level, level_hits in hits.items():
        statistics[COUNT, level] = coverage_statistics(level_hits, level)["uc"]
        statistics[CLUSTERING, level] = -_chance_of_pairs(level_hits)
        if events:
            statistics[EVENTS, level] = -chance_of_as_many(level_hits[..., list(events)], level)
    if pit is not None:
        statistics[SHORTFALL, SHORTFALL_LEVEL] = tail_depth(pit.astype(float))
    return statistics | {(SHORTFALL, x): shortfall_ratio(ratio, x) for x, ratio in ratios.items()}


def _unadjusted_p(key: Key, values: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The chance of a value as large in the sorted `null`. Ties count."""
    if key[0] == CLUSTERING:  # the null has other counts, so the exact chance stands
        return -values
    return 1 - np.searchsorted(null, values - 1e-9 * np.abs(values)) / len(null)


@lru_cache(maxsize=16)
def _overall_nulls(
    days: int,
    levels: tuple[float, ...],
    has_pit: bool,
    events: tuple[int, ...],
    shortfall_levels: tuple[float, ...],
) -> tuple[dict[Key, np.ndarray], np.ndarray]:
    """Each test's statistic under a right model, and the smallest p-value among them."""
    uniforms = null_uniforms(days)
    ratios = {x: _student_losses(uniforms, x) for x in shortfall_levels}
    hits = {x: uniforms < x for x in levels}
    statistics = _overall_statistics(hits, uniforms if has_pit else None, events, ratios)
    nulls = {key: np.sort(x) for key, x in statistics.items()}
    return nulls, np.min(
        [_unadjusted_p(key, statistics[key], nulls[key]) for key in statistics], axis=0
    )
