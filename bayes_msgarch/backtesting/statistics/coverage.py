"""Are there as many violations as there should be? Statistics take hits with days last."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from .significance import (
    FEW,
    SIGNIFICANCE,
    TOO_FEW,
    Findings,
    null_hits,
    null_uniforms,
    simulated_p,
)

_DEGREES = {"uc": 1, "ind": 1, "cc": 2}


def _likelihood_ratio(observed: list[Any], expected: list[Any]) -> np.ndarray:
    # In logarithms, with 0 log 0 = 0: right for no violations, and for any number of days.
    return np.maximum(0.0, 2 * sum(map(special.rel_entr, observed, expected)))


def _kupiec(count: Any, days: Any, level: float) -> np.ndarray:
    return _likelihood_ratio([count, days - count], [days * level, days * (1 - level)])


def chance_of_as_many(hits: np.ndarray, level: float) -> Any:
    """The exact chance of at least so many violations under a right model."""
    days = hits.shape[-1]
    return stats.binom.sf(np.arange(days + 1) - 1, days, level)[np.count_nonzero(hits, axis=-1)]


def _christoffersen(hits: np.ndarray) -> np.ndarray:
    pairs = max(1, hits.shape[-1] - 1)
    before = hits[..., :-1]
    after = hits[..., 1:]
    both, first, second = (np.count_nonzero(x, axis=-1) for x in (before & after, before, after))
    return _likelihood_ratio(
        [both, first - both, second - both, pairs - first - second + both],
        [a * b / pairs for a in (first, pairs - first) for b in (second, pairs - second)],
    )


def coverage_statistics(hits: np.ndarray, level: float) -> dict[str, Any]:
    count = np.count_nonzero(hits, axis=-1)
    uc = _kupiec(count, hits.shape[-1], level)
    ind = _christoffersen(hits)
    # The time until the first failure is Kupiec's test on the days up to it.
    tuff = np.where(count > 0, _kupiec(1, hits.argmax(axis=-1) + 1, level), np.nan)
    return {"uc": uc, "ind": ind, "cc": uc + ind, "tuff": tuff}


@lru_cache(maxsize=64)
def _nulls(days: int, level: float) -> dict[str, Any]:
    return coverage_statistics(null_uniforms(days) < level, level)


@lru_cache(maxsize=256)
def _independence_null(days: int, count: int) -> np.ndarray:
    return _christoffersen(null_hits(days, count))


def coverage_tests(hits: np.ndarray, level: float) -> Findings:
    findings = Findings()
    count = int(hits.sum())
    statistics = coverage_statistics(hits, level)
    nulls = _nulls(len(hits), level) | {"ind": _independence_null(len(hits), count)}
    for name, degrees in _DEGREES.items():
        findings.test(name, statistics[name], stats.chi2.sf(statistics[name], degrees))
    for name in _DEGREES:
        findings.values[f"{name}_p_simulated"] = simulated_p(statistics[name], nulls[name])
    if count < 2:
        findings.note("ind", TOO_FEW)
    findings.values["binomial_p"] = float(stats.binomtest(count, len(hits), level).pvalue)
    findings.values["first_failure"] = int(hits.argmax()) + 1 if count else np.nan
    findings.against("tuff", statistics["tuff"], nulls["tuff"])
    return findings


def trusted_p(row: Any, level: float, test: str) -> float:
    """The p-value of uc, ind or cc in a row of statistics: simulated where violations are few."""
    return float(row[f"{test}_p" + "_simulated" * bool(row["tested_days"] * level < FEW)])


def is_adequate(row: Any, level: float) -> bool:
    return all(trusted_p(row, level, test) >= SIGNIFICANCE for test in ("uc", "cc"))
