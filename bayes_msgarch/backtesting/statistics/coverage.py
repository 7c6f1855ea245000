"""Tests of a VaR's violations: are there as many as there should be, and could they be foreseen?

Statistics take hits with the days last, after any simulations. In the formulas, a is the level, n
the number of days, and I is 1 on a violation and otherwise 0.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from ...errors import InputError, check_count
from .track import (
    FEW,
    SIGNIFICANCE,
    TOO_FEW,
    TOO_SHORT,
    Findings,
    null_hits,
    null_uniforms,
    simulated_p,
)

_DEGREES = {"uc": 1, "ind": 1, "cc": 2}

QUANTILE_LAGS = 4
PORTMANTEAU_LAGS = 5
Lags = int | tuple[int, ...]  # of one portmanteau test, or of several
_MOST_LAGS = 250
_FEWEST_FOR_DURATIONS = 3
_WEIBULL_SHAPES = (0.05, 20.0)  # equal durations would drive it to infinity


def _likelihood_ratio(observed: list[Any], expected: list[Any]) -> np.ndarray:
    # In logarithms, with 0 log 0 = 0: right for no violations, and for any number of days.
    return np.maximum(0.0, 2 * sum(map(special.rel_entr, observed, expected)))


def _kupiec(count: Any, days: Any, level: float) -> np.ndarray:
    """Kupiec's (1995) ratio for x violations, which is chi-squared with 1 degree in the limit.

    LR_uc = 2 [x log(x / (n a)) + (n - x) log((n - x) / (n (1 - a)))]
    """
    return _likelihood_ratio([count, days - count], [days * level, days * (1 - level)])


def chance_of_as_many(hits: np.ndarray, level: float) -> Any:
    """The exact chance of at least so many violations: P(X >= x), with X binomial(n, a)."""
    days = hits.shape[-1]
    return stats.binom.sf(np.arange(days + 1) - 1, days, level)[np.count_nonzero(hits, axis=-1)]


def _christoffersen(hits: np.ndarray) -> np.ndarray:
    """Christoffersen's (1998) ratio of a Markov chain of violations to independent ones.

        LR_ind = 2 sum_ij n_ij log(n_ij (n - 1) / (n_i. n_.j))

    n_ij counts the days with I = j after one with I = i, and a dot sums over its index. The limit
    is chi-squared with 1 degree.
    """
    pairs = max(1, hits.shape[-1] - 1)
    before = hits[..., :-1]
    after = hits[..., 1:]
    both, first, second = (np.count_nonzero(x, axis=-1) for x in (before & after, before, after))
    return _likelihood_ratio(
        [both, first - both, second - both, pairs - first - second + both],
        [a * b / pairs for a in (first, pairs - first) for b in (second, pairs - second)],
    )


def coverage_statistics(hits: np.ndarray, level: float) -> dict[str, Any]:
    """The ratios of coverage (uc), independence (ind), both (cc) and the first failure (tuff).

    Christoffersen's (1998) LR_cc = LR_uc + LR_ind is chi-squared with 2 degrees in the limit.
    Kupiec's (1995) LR_tuff is LR_uc of the days up to the first violation, with x = 1.
    """
    count = np.count_nonzero(hits, axis=-1)
    uc = _kupiec(count, hits.shape[-1], level)
    ind = _christoffersen(hits)
    tuff = np.where(count > 0, _kupiec(1, hits.argmax(axis=-1) + 1, level), np.nan)
    return {"uc": uc, "ind": ind, "cc": uc + ind, "tuff": tuff}


@lru_cache(maxsize=64)
def _coverage_nulls(days: int, level: float) -> dict[str, Any]:
    return coverage_statistics(null_uniforms(days) < level, level)


@lru_cache(maxsize=256)
def _independence_null(days: int, count: int) -> np.ndarray:
    return _christoffersen(null_hits(days, count))


def coverage_tests(hits: np.ndarray, level: float) -> Findings:
    findings = Findings()
    count = int(hits.sum())
    statistics = coverage_statistics(hits, level)
    nulls = _coverage_nulls(len(hits), level) | {"ind": _independence_null(len(hits), count)}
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


def is_sparse(row: Any, level: float) -> bool:
    """Whether a row of statistics expects too few violations for the asymptotic p-values."""
    return bool(row["tested_days"] * level < FEW)


def trusted_p(row: Any, level: float, test: str) -> float:
    """The p-value of uc, ind or cc in a row of statistics: simulated where violations are few."""
    if is_sparse(row, level):
        return float(row[f"{test}_p_simulated"])
    return float(row[f"{test}_p"])


def is_adequate(row: Any, level: float) -> bool:
    return all(trusted_p(row, level, test) >= SIGNIFICANCE for test in ("uc", "cc"))


def duration_statistic(positions: np.ndarray, days: int) -> np.ndarray:
    """Christoffersen and Pelletier's (2004) ratio of Weibull to exponential waits.

        LR = 2 (max_b l(b) - l(1)),    l(b) = m log(b / sum_all D^b) + (b - 1) sum_whole log D

    The m whole waits D lie between the violations at `positions`. Those at either end are censored,
    and count in the first sum alone. b is the Weibull shape, and the scale is profiled out.
    """
    whole = np.diff(positions)
    first = positions[:, :1]
    censored = [np.where(first > 0, first + 1, 0), days - 1 - positions[:, -1:]]
    waits = np.hstack([whole, *censored])
    logs = np.log(np.maximum(waits, 1))
    mean_log = np.log(whole).mean(axis=1, keepdims=True)

    def powers(shape: np.ndarray) -> np.ndarray:
        return np.exp(shape * logs) * (waits > 0)

    def profile(shape: np.ndarray) -> np.ndarray:
        total = powers(shape).sum(axis=1, keepdims=True)
        return np.log(shape / total) + (shape - 1) * mean_log

    shape = np.ones_like(mean_log)
    for _ in range(12):  # Newton's method, in short steps on the shape's logarithm
        weights = powers(shape)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * logs).sum(axis=1, keepdims=True)
        spread = (weights * (logs - centre) ** 2).sum(axis=1, keepdims=True)
        step = (1 + shape * (mean_log - centre)) / (1 + shape**2 * spread)
        shape = np.clip(shape * np.exp(np.clip(step, -1, 1)), *_WEIBULL_SHAPES)
    return 2 * whole.shape[1] * (profile(shape) - profile(np.ones_like(shape)))[:, 0]


@lru_cache(maxsize=256)
def _duration_null(days: int, count: int) -> np.ndarray:
    return duration_statistic(null_hits(days, count).nonzero()[1].reshape(-1, count), days)


def quantile_statistic(hits: np.ndarray, value_at_risk: np.ndarray, level: float) -> np.ndarray:
    """Engle and Manganelli's (2004) dynamic quantile statistic.

        DQ = h' X (X' X)^-1 X' h / (a (1 - a)),    h = I - a

    A day's row of X holds 1, that day's VaR, and I on each of the four days before.
    """
    days = hits.shape[1]
    size = QUANTILE_LAGS + 3
    lagged = [hits[:, QUANTILE_LAGS - n : days - n] for n in range(QUANTILE_LAGS + 1)]
    risk = value_at_risk[QUANTILE_LAGS:]
    risk = (risk - risk[0]) / (np.ptp(risk) or 1)
    shared = np.stack([np.ones(len(risk)), risk], axis=1)
    # The products of the constant, the VaR, today's hit and the earlier ones with each other.
    products = np.empty((len(hits), size, size))
    products[:, :2, :2] = shared.T @ shared
    for i, one in enumerate(lagged, 2):
        products[:, i, :2] = products[:, :2, i] = one.astype(float) @ shared
        for j, other in enumerate(lagged[: i - 1], 2):
            products[:, i, j] = products[:, j, i] = np.count_nonzero(one & other, axis=1)
    regressors = np.delete(np.arange(size), 2)
    moments = (products[:, 2] - level * products[:, 0])[:, regressors, None]
    # The ridge stands in for dropping a regressor that is constant or repeats another.
    gram = products[:, regressors][:, :, regressors] + 1e-9 * np.eye(size - 1)
    statistic = (moments * np.linalg.solve(gram, moments)).sum(axis=(1, 2)) / level / (1 - level)
    return np.where(hits.any(axis=1), statistic, np.nan)


def check_lags(lags: Any, levels: int) -> Lags:
    checked: Lags
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        checked = check_count("portmanteau_lags", lags, 1, _MOST_LAGS)
    else:
        counts = (check_count("Each of portmanteau_lags", x, 1, _MOST_LAGS) for x in lags)
        checked = tuple(dict.fromkeys(counts))
    if not checked:
        raise InputError("portmanteau_lags is empty. Try [1, 3, 5].")
    if checked != PORTMANTEAU_LAGS and levels < 2:
        raise InputError("portmanteau_lags is for a test of several levels. Give two or more.")
    return checked


def portmanteau_statistic(hits: np.ndarray, levels: np.ndarray, lags: int) -> np.ndarray:
    """Hurlin and Tokpavi's (2006) statistic, in Li and McLeod's form. Levels are the middle axis.

        Q = n sum_{k=1..K} trace(C_k' C_0^-1 C_k C_0^-1) + m^2 K (K + 1) / (2 n)

    C_k is the sum of h_t h_{t-k}', where h_t holds I - a at each of the m levels. K is `lags`.
    """
    centred = hits - levels[:, None]
    days = hits.shape[-1]

    def covariance(lag: int) -> np.ndarray:
        return centred[..., lag:] @ centred[..., : days - lag].swapaxes(1, 2)

    inverse = np.linalg.pinv(covariance(0), hermitian=True)
    total = 0.0
    for lagged in map(covariance, range(1, lags + 1)):
        total += (inverse @ lagged @ inverse * lagged).sum(axis=(1, 2))
    correction = len(levels) ** 2 * lags * (lags + 1) / (2 * days)
    return np.where(np.all(hits.any(axis=2), axis=1), days * total + correction, np.nan)


def _in_parts(uniforms: np.ndarray) -> list[np.ndarray]:
    return np.array_split(uniforms, 1 + uniforms.size // 500_000)


@lru_cache(maxsize=16)
def _portmanteau_null(days: int, levels: tuple[float, ...], lags: int) -> np.ndarray:
    alphas = np.array(levels)
    parts = _in_parts(null_uniforms(days))
    return np.concatenate(
        [portmanteau_statistic(x[:, None] < alphas[:, None], alphas, lags) for x in parts]
    )


def dependence_tests(hits: np.ndarray, value_at_risk: np.ndarray, level: float) -> Findings:
    findings = Findings()
    days = len(hits)
    positions = np.flatnonzero(hits)
    if len(positions) < _FEWEST_FOR_DURATIONS:
        findings.untested("duration", TOO_FEW)
    else:
        statistic = duration_statistic(positions[None], days)[0]
        findings.against("duration", statistic, _duration_null(days, len(positions)))
    if days < 3 * QUANTILE_LAGS:
        findings.untested("dq", TOO_SHORT)
    else:
        parts = [hits[None], *(x < level for x in _in_parts(null_uniforms(days)))]
        statistics = np.concatenate([quantile_statistic(x, value_at_risk, level) for x in parts])
        findings.against("dq", statistics[0], statistics[1:])
    return findings


def portmanteau_tests(hits: np.ndarray, levels: np.ndarray, lags: Lags) -> Findings:
    """The portmanteau tests of all the levels together. `hits` are over day and level."""
    findings = Findings()
    lags_by_name = (
        {"portmanteau": lags} if isinstance(lags, int) else {f"portmanteau_{x}": x for x in lags}
    )
    for name, count in lags_by_name.items():
        if len(hits) < 3 * count:
            findings.untested(name, TOO_SHORT)
        else:
            null = _portmanteau_null(len(hits), tuple(levels), count)
            findings.against(name, portmanteau_statistic(hits.T[None], levels, count)[0], null)
    return findings
