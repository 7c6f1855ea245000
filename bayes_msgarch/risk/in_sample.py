"""The predictive mixture on each day of the sample."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..inference.diagnostics.wild_draws import capped
from ..model.filtering import FilterBank, day_variance, remembered
from ..system.threads import on_all_cores
from .laws.mixture import Mixture
from .levels import credible_bounds

_PIECE = 100_000  # draws times days: few enough to stay in the cache


def _over_draws(
    means: np.ndarray, variances: np.ndarray, bounds: tuple[float, float], days: slice
) -> np.ndarray:
    """The pooled mean and deviation and the draws' bounds, from arrays over draw and day."""
    variances = variances[:, days].T.copy()
    means = means[:, days].T if means.shape[1] > 1 else means.T
    mean = means.mean(axis=1, keepdims=True)
    deviation = np.sqrt(capped(variances + (means - mean) ** 2, axis=1).mean(axis=1))
    variances.sort()  # on vectors, and so several times as fast as np.quantile
    positions = np.array(bounds) * (variances.shape[1] - 1)
    below, above = (np.sqrt(variances[:, x(positions).astype(int)]) for x in (np.floor, np.ceil))
    ends = below + positions % 1 * (above - below)
    return np.array(np.broadcast_arrays(mean[:, 0], deviation, *ends.T))


@remembered
def _daily_moments(fitted: FilterBank, bounds: tuple[float, float]) -> np.ndarray:
    size = max(8, _PIECE // fitted.count)
    parts = []
    for _, block in fitted.mixture_moments():
        variances = block["mixture_variance"]
        work = partial(_over_draws, block["mixture_mean"], variances, bounds)
        starts = range(0, variances.shape[1], size)
        parts += on_all_cores(work, [slice(x, x + size) for x in starts])
    return np.hstack(parts)


def conditional_volatility(
    fitted: FilterBank, bounds: tuple[float, float]
) -> dict[str, np.ndarray]:
    names = (fitted.spec.spread, "lower", "upper")
    return dict(zip(names, _daily_moments(fitted, bounds)[1:], strict=True))


def standardised_residuals(fitted: FilterBank) -> np.ndarray:
    mean, deviation, _, _ = _daily_moments(fitted, credible_bounds(0.9))  # the usual, to share it
    return (fitted.returns - mean) / deviation


def _summed_transforms(fitted: FilterBank) -> np.ndarray:
    found = fitted.run(*fitted.moments)

    def by_day(values: np.ndarray) -> np.ndarray:
        """Values over day and component, each component's days contiguous for a law's kernel."""
        return values.transpose(0, 2, 1).reshape(-1, values.shape[1]).T

    spec = fitted.spec
    location = found.get("location", fitted.long_run_means[:, None])
    shape = {name: x.reshape(1, -1) for name, x in spec.shapes_of_laws(fitted.draws).items()}
    scale = np.sqrt(by_day(day_variance(found)))
    law = Mixture(spec.law, by_day(found["predicted"]), by_day(location), scale, shape)
    return law.cdf(fitted.returns)


@remembered
def probability_transforms(fitted: FilterBank) -> np.ndarray:
    return np.minimum(fitted.average(_summed_transforms), 1.0)  # which rounding can pass
