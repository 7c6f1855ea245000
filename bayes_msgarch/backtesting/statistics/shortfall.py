"""Tests of expected shortfall, and of the whole predictive law.

In the formulas, a is the level, n the number of days, r the return and u its PIT. I is 1 on a
violation, and otherwise 0.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special, stats

from .coverage import PORTMANTEAU_LAGS
from .track import TOO_FEW, TOO_SHORT, Findings, Track, null_uniforms, simulated_p, violations

NO_LOSS = "an ES that is no loss leaves it undefined"
_LEAST_PIT = 2.0**-53  # as near as a float comes to 1, so that both tails are treated alike
SHORTFALL_TESTS = ("z1", "z2")


def acerbi_szekely(track: Track, column: int, returns: np.ndarray) -> np.ndarray:
    """Acerbi and Szekely's (2014) Z1 and Z2 for each row of `returns`.

        Z1 = 1 - sum(I r / ES) / sum(I)
        Z2 = 1 - sum(I r / ES) / (n a)

    Below 0 the ES was too mild.
    """
    assert track.expected_shortfall is not None
    hits = violations(returns, track.value_at_risk[:, column])
    with np.errstate(divide="ignore", invalid="ignore"):
        total = np.where(hits, returns / track.expected_shortfall[:, column], 0).sum(axis=-1)
        expected = returns.shape[-1] * track.levels[column]
        return np.array([1 - total / hits.sum(axis=-1), 1 - total / expected])


def shortfall_null(track: Track, column: int) -> np.ndarray:
    """Z1 and Z2 under a right model, over test and simulation.

    Without draws from the forecasts, losses beyond VaR are exponential with the forecast's mean.
    """
    if track.simulated is not None:
        return acerbi_szekely(track, column, track.simulated.T)
    assert track.expected_shortfall is not None
    risk = track.value_at_risk[:, column]
    uniforms = null_uniforms(len(track.returns))
    depth = np.log((uniforms + 2.0**-25) / track.levels[column])
    return acerbi_szekely(
        track, column, risk + (risk - track.expected_shortfall[:, column]) * depth
    )


def shortfall_tests(track: Track, column: int, null: np.ndarray | None) -> Findings:
    assert track.expected_shortfall is not None
    findings = Findings()
    null = shortfall_null(track, column) if null is None else null
    statistics = acerbi_szekely(track, column, track.returns)
    for name, statistic, simulated in zip(SHORTFALL_TESTS, statistics, null, strict=True):
        if (track.expected_shortfall[:, column] >= 0).any():
            findings.untested(name, NO_LOSS)
        elif np.isnan(statistic):
            findings.untested(name, TOO_FEW)
        else:
            findings.test(name, statistic, simulated_p(-statistic, -simulated))
    return findings


def du_escanciano(pit: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Du and Escanciano's (2017) tests of the cumulative violations H. Days go last.

        H = max(1 - u / a, 0)
        U = sqrt(n) (mean(H) - a / 2) / sqrt(a (1/3 - a/4))
        C = n sum_{j=1..5} rho_j^2

    The autocorrelations rho are taken about a / 2, which is the mean of H under a right model.
    """
    days = pit.shape[-1]
    depth = np.maximum(1 - pit / level, 0)
    centred = depth - level / 2
    mean = np.sqrt(days / (level * (1 / 3 - level / 4))) * centred.mean(axis=-1)
    covariances = [
        (centred[..., lag:] * centred[..., : days - lag]).mean(axis=-1)
        for lag in range(PORTMANTEAU_LAGS + 1)
    ]
    correlated = days * sum(np.square(x / covariances[0]) for x in covariances[1:])
    return mean, np.where(depth.any(axis=-1), correlated, np.nan)


@lru_cache(maxsize=64)
def _du_escanciano_nulls(days: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    return du_escanciano(null_uniforms(days).astype(float), level)


def cumulative_violation_tests(pit: np.ndarray, level: float) -> Findings:
    findings = Findings()
    if len(pit) < 3 * PORTMANTEAU_LAGS:
        findings.untested("de_uc", TOO_SHORT)
        findings.untested("de_ind", TOO_SHORT)
        return findings
    mean, correlated = du_escanciano(pit, level)
    nulls = _du_escanciano_nulls(len(pit), level)
    # The null is skewed, so each side is judged on its own.
    sides = (simulated_p(side * float(mean), side * nulls[0]) for side in (1, -1))
    findings.test("de_uc", float(mean), min(1.0, 2 * min(sides)))
    findings.against("de_ind", float(correlated), nulls[1])
    return findings


def berkowitz_test(pit: np.ndarray) -> Findings:
    """Berkowitz's (2001) test that z, the normal quantile of u, is independent and N(0, 1).

        LR = sum_{t=2..n} z_t^2 - (n - 1) (1 + log s^2)

    s^2 is the mean squared residual of z on a constant and its lag, so the likelihoods are given
    day one. The limit is chi-squared with 3 degrees.
    """
    findings = Findings()
    z = special.ndtri(np.clip(pit, _LEAST_PIT, 1 - _LEAST_PIT))
    if len(z) < 3 * PORTMANTEAU_LAGS:
        findings.untested("berkowitz", TOO_SHORT)
        return findings
    if np.minimum(pit, 1 - pit).min() < _LEAST_PIT:
        findings.note("berkowitz", "a lower bound, as a PIT is too near 0 or 1 to be told from it")
    regressors = np.stack([np.ones(len(z) - 1), z[:-1]], axis=1)
    residuals = z[1:] - regressors @ np.linalg.lstsq(regressors, z[1:])[0]
    with np.errstate(divide="ignore"):
        statistic = z[1:] @ z[1:] - len(residuals) * (1 + np.log(np.mean(residuals**2)))
    findings.test("berkowitz", statistic, stats.chi2.sf(statistic, 3))
    return findings
