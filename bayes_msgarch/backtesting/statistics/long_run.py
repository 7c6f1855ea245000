"""Tests of mean losses that allow for dependence, from a few slow cosines.

A series' projections on its slowest cosines are nearly independent and normal, and each has the
variance of its mean. So the mean over their root mean square follows Student's law, with a degree
of freedom for each cosine (Müller, 2004; Lazarus, Lewis, Stock and Watson, 2018).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, stats

SPAN = 64  # days for each cosine, where the gaps persist
_FEWEST, _MOST = 2, 12  # cosines, likewise
_MORE = 4  # times as many, where they do not
_DOUBT = 0.25  # generous, as missed persistence costs size, and a false alarm just a little power


def _projections(series: np.ndarray) -> np.ndarray:
    """The series' mean and then its cosines on that scale, slowest first, along the first axis."""
    return fft.dct(series, norm="ortho", axis=0) / np.sqrt(len(series))


def _cosine_count(projections: np.ndarray, span: int) -> int:
    """The number of cosines: few if, on average, the slow ones exceed their share of variance."""
    few = int(np.clip(len(projections) // span, _FEWEST, _MOST))
    slow, fast = np.split(projections[1:], [_MORE * few])
    if not len(fast):
        return few
    ratio = np.mean((_error(slow, axis=0) / _error(fast, axis=0)) ** 2)
    return few if ratio > stats.f.isf(_DOUBT, len(slow), len(fast)) else len(slow)


def mean_test(gaps: np.ndarray, span: int) -> tuple[float, float]:
    """Tests that the mean is 0. The p-value is two-sided."""
    if np.ptp(gaps) == 0:
        return (0.0, 1.0) if gaps[0] == 0 else (np.sign(gaps[0]) * np.inf, 0.0)
    projections = _projections(gaps)
    count = _cosine_count(projections, span)
    statistic = projections[0] / _error(projections[1 : count + 1], axis=0)
    return statistic, 2 * stats.t.sf(abs(statistic), count)


def _error(cosines: np.ndarray, axis: int) -> np.ndarray:
    """The cosines' root mean square, kept above 0 even where two losses differ by a constant."""
    return np.maximum(np.sqrt(np.mean(cosines**2, axis=axis)), 1e-100)


def joint_tests(losses: np.ndarray, span: int, resamples: int, seed: int) -> dict[str, np.ndarray]:
    """The Reality Check, the SPA test and the model confidence set, for each column.

    A resample draws the means and the cosines anew, from the normal law that the cosines estimate,
    and is studentised by its own. So it allows for the error in the variances, and for two models
    each test is `mean_test`.
    """
    days, models = losses.shape
    projections = _projections(losses)
    one, other = np.triu_indices(models, 1)
    count = _cosine_count(projections[:, one] - projections[:, other], span)
    root = np.linalg.qr(projections[1 : count + 1], mode="r") / np.sqrt(count)
    drawn = np.random.default_rng(seed).standard_normal((resamples, count + 1, len(root))) @ root
    # The data come first, and then the resamples.
    every = np.concatenate([projections[None, : count + 1], drawn])
    # Over sample, model and rival. A gap above 0 means that the rival is better.
    gaps = every[:, 0, :, None] - every[:, 0, None, :]
    errors = np.stack([_error(every[:, 1:, [n]] - every[:, 1:], axis=1) for n in range(models)], 1)

    def against_rivals(values: np.ndarray) -> np.ndarray:
        return values[:, ~np.eye(models, dtype=bool)].reshape(-1, models, models - 1)

    p_values = _superiority(against_rivals(gaps), against_rivals(errors), days)
    return p_values | {"mcs_p": _confidence_set(gaps / errors)}


def _p_of_largest(statistics: np.ndarray) -> np.ndarray:
    largest = statistics.max(axis=-1)
    return np.mean(largest[1:] >= largest[0], axis=0)


def _superiority(gaps: np.ndarray, errors: np.ndarray, days: int) -> dict[str, np.ndarray]:
    def spa(worse: np.ndarray) -> np.ndarray:
        """Hansen's (2005) p-value, which leaves `worse` rivals their handicap in the resamples."""
        shifted = gaps.copy()
        shifted[1:] += np.where(worse, gaps[0], 0)
        return _p_of_largest(shifted / errors)

    # White (2000) compares plain means, so all the rivals share one scale.
    shared_error = _error(errors, axis=-1)[..., None]
    return {
        "rc_p": _p_of_largest(gaps / shared_error),
        "spa_p": spa(gaps[0] < -np.sqrt(2 * np.log(np.log(days))) * errors[0]),
        "spa_lower_p": spa(gaps[0] < 0),
    }


def _confidence_set(statistics: np.ndarray) -> np.ndarray:
    """Hansen, Lunde and Nason's (2011) p-values, by the range statistic."""
    left = list(range(statistics.shape[1]))
    p_values = np.ones(len(left))
    p = 0.0
    while len(left) > 1:
        worst_gaps = statistics[:, left][:, :, left].max(axis=2)
        p = max(p, float(_p_of_largest(worst_gaps)))
        p_values[left.pop(worst_gaps[0].argmax())] = p
    return p_values
