"""The tests of mean losses as their papers give them, which allow only for short dependence."""

from __future__ import annotations

import numpy as np
from scipy import stats


def mean_test(gaps: np.ndarray, horizon: int) -> tuple[float, float]:
    """Diebold and Mariano's test, with Harvey, Leybourne and Newbold's (1997) correction."""
    days = len(gaps)
    mean = gaps.mean()
    centred = gaps - mean
    lags = np.arange(horizon)
    terms = np.array([centred[n:] @ centred[: days - n] * (1 + (n > 0)) for n in lags]) / days**2
    # The plain sum can be negative, and Bartlett's weights then take its place.
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)
    if variance == 0:
        return (0.0, 1.0) if mean == 0 else (np.sign(mean) * np.inf, 0.0)
    correction = (days + 1 - 2 * horizon + horizon * (horizon - 1) / days) / days
    statistic = mean * np.sqrt(correction / variance)
    return statistic, 2 * stats.t.sf(abs(statistic), days - 1)


def sign_test(gaps: np.ndarray, horizon: int) -> tuple[float, float]:
    """The sign test on forecasts that do not overlap. Ties speak for neither, and are left out."""
    signs = np.sign(gaps[::horizon])
    worse = int(np.sum(signs > 0))
    count = np.count_nonzero(signs)
    if count == 0:
        return 0.0, 1.0
    p = min(1.0, 2 * stats.binom.cdf(min(worse, count - worse), count, 0.5))
    return (2 * worse - count) / np.sqrt(count), p


def joint_tests(
    losses: np.ndarray, horizon: int, resamples: int, seed: int
) -> dict[str, np.ndarray]:
    """The Reality Check, the SPA test and the model confidence set, by the stationary bootstrap."""
    from arch.bootstrap import MCS, SPA  # slow to import

    block = min(max(round(len(losses) ** (1 / 3)), 2 * horizon), len(losses) // 2)

    def superiority(column: int, studentize: bool) -> dict[str, float]:
        rivals = np.delete(losses, column, axis=1)
        test = SPA(losses[:, column], rivals, block, resamples, studentize=studentize, seed=seed)
        test.compute()
        return dict(test.pvalues)

    plain = [superiority(n, studentize=False) for n in range(losses.shape[1])]
    scaled = [superiority(n, studentize=True) for n in range(losses.shape[1])]
    confidence_set = MCS(losses, 0.1, resamples, block, seed=seed)  # no p-value depends on the size
    with np.errstate(divide="ignore", invalid="ignore"):  # two may differ by a constant
        confidence_set.compute()
    return {
        "rc_p": np.array([x["upper"] for x in plain]),
        "spa_p": np.array([x["consistent"] for x in scaled]),
        "spa_lower_p": np.array([x["lower"] for x in scaled]),
        "mcs_p": confidence_set.pvalues.sort_index().to_numpy()[:, 0],
    }
