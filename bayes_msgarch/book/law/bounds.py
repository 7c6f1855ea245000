"""How far the doubt about the parameters moves a book's risk.

Simulating under each draw would take too long. So a figure is taken to move with the book's
deviation, which is known in closed form under each draw. The series' posteriors give their sizes,
the factor's gives its variance, and a Bayesian bootstrap of the days (Rubin, 1981) the covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...risk.laws import Mixture
from ...risk.predictive import by_draw
from .dependence import day_weights
from .joint import JointLaw
from .outlook import DRAWS

_HIGHEST_LEVEL = 0.1  # nearer to the middle, a quantile is no measure of size


def sizes_by_draw(
    law: JointLaw, variances: np.ndarray, level: float, exposures: np.ndarray
) -> np.ndarray:
    """The deviations over the horizon, by measure, series and draw. A longer tail raises one."""
    levels, count = np.array([min(level, _HIGHEST_LEVEL)]), len(law.outlooks)
    signs = np.where(exposures[:count] < 0, -1, 1)
    figures, deviations = [], []
    for starts in zip(*(x.starts for x in law.outlooks), strict=True):  # each member of a pool
        each = [by_draw(x.fitted).rows(x.rows) for x in starts]
        losses = _stacked([x if s > 0 else x.mirrored() for x, s in zip(each, signs, strict=True)])
        figures.append(np.reshape(list(losses.risk(levels, 1).values()), (2, count, -1)))
        deviations.append(losses.deviation().reshape(count, -1))
    means = signs * [x.mean for x in law.outlooks]
    tails = np.abs(np.concatenate(figures, axis=2) - means[:, None]) / np.hstack(deviations)
    sizes = np.sqrt(variances)
    if law.days == 1:
        sizes = np.hstack(deviations) * [x.stretch for x in law.outlooks]
    # A sum of more days owes less to the tail of one.
    return sizes * (tails / tails.mean(axis=2, keepdims=True)) ** (1 / np.sqrt(law.days))


def _stacked(laws: Sequence[Mixture]) -> Mixture:
    """The rows of all, so that one search finds their quantiles."""

    def stack(arrays: list[np.ndarray]) -> np.ndarray:  # a single draw stands for all the rows
        return np.vstack([np.broadcast_to(x, laws[0].weights.shape) for x in arrays])

    arrays: dict[str, Any] = {
        x: stack([getattr(law, x) for law in laws]) for x in ("weights", "location", "scale")
    }
    shape = {name: stack([x.shape[name] for x in laws]) for name in laws[0].shape}
    return replace(laws[0], **arrays, shape=shape)


def covariances_by_draw(law: JointLaw, sizes: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Each series' covariance with a book of these `exposures`, by series and draw."""
    rng = np.random.default_rng(0)
    dependence, modelled = law.dependence, len(law.outlooks)
    news, loadings = dependence.news, dependence.loadings[:, None]
    weights = day_weights(len(news))[:, None] * rng.exponential(size=(len(news), DRAWS))
    weights /= weights.sum(axis=0)
    starts = law.factor.starts
    of_factor = np.concatenate([by_draw(x.fitted).rows(x.rows).deviation() ** 2 for x in starts])
    in_the_past = (news @ dependence.anchor.weights) ** 2 @ day_weights(len(news))
    excess = np.maximum(rng.permutation(of_factor) - in_the_past, -0.9 * in_the_past)

    # The same days have misled the posteriors of like series alike, so their draws are paired.
    squares = np.square(news).T @ weights
    sizes = np.take_along_axis(np.sort(sizes), squares.argsort().argsort(), axis=1)
    surprises = np.array([np.mean(x.surprise**2) for x in law.outlooks])[:, None]
    common = sizes / np.sqrt(surprises * np.maximum(squares + loadings**2 * excess, squares / 10))

    passed_on = exposures.copy()
    for n, follower in reversed(list(enumerate(law.followers))):
        passed_on[: modelled + n] += passed_on[modelled + n] * follower.slopes
    held = common * passed_on[:modelled, None]
    shared = news.T @ (weights * (news @ held)) + loadings * excess * (loadings.T @ held)
    covariances = np.empty((len(exposures), DRAWS))
    own = sizes**2 * (1 - 1 / surprises)
    covariances[:modelled] = common * shared + own * passed_on[:modelled, None]
    for n, follower in enumerate(law.followers):
        series = modelled + n
        variance = follower.deviation**2 * np.sum(law.follower_scales[n] ** 2)
        rest = variance * (follower.count - 2) / rng.chisquare(follower.count, DRAWS)
        covariances[series] = follower.slopes @ covariances[:series] + rest * passed_on[series]
    return covariances
