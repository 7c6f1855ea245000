"""How far the doubt about the parameters moves a book's risk.

Simulating under each draw would take too long. So a figure is taken to move with the book's
deviation, which is known in closed form under each draw. The series' posteriors give their sizes,
the factor's gives its variance, and a Bayesian bootstrap of the days (Rubin, 1981) the covariance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...risk.predictive import by_draw
from .dependence import day_weights
from .joint import JointLaw
from .outlook import DRAWS, Outlook

_HIGHEST_LEVEL = 0.1  # nearer to the middle, a quantile is no measure of size


def sizes_by_draw(
    outlook: Outlook, variances: np.ndarray, level: float, sign: int, measures: Sequence[str]
) -> np.ndarray:
    """A series' deviation over the horizon, by measure and draw. A longer tail raises it."""
    laws = [by_draw(x.fitted).rows(x.rows) for x in outlook.starts]
    risks = [x.risk(np.array([min(level, _HIGHEST_LEVEL)]), sign) for x in laws]
    deviations = np.concatenate([x.deviation() for x in laws])
    figures = np.array([np.concatenate([x[name][:, 0] for x in risks]) for name in measures])
    tails = np.abs(figures - outlook.mean) / deviations
    days = len(outlook.stretch)
    sizes = deviations * outlook.stretch[0] if days == 1 else np.sqrt(variances)
    # A sum of more days owes less to the tail of one.
    return sizes * (tails / tails.mean(axis=1, keepdims=True)) ** (1 / np.sqrt(days))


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
