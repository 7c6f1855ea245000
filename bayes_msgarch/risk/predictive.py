"""The mixture over regimes and posterior draws that predicts a return: tomorrow, and in sample."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..inference.diagnostics import capped
from ..model.filtering import FilterBank, day_variance, remembered
from ..model.parameters import Arrays
from ..model.simulation import draw_noise, independent_streams
from ..system.threads import on_all_cores
from .laws import Mixture
from .levels import credible_bounds

_PIECE = 100_000  # draws times days: few enough to stay in the cache


def by_draw(fitted: FilterBank) -> Mixture:
    """Tomorrow's law under each draw alone: a row for each draw, a component for each regime."""
    state = fitted.next_moments
    location = state.get("location", fitted.long_run_means)
    scale = np.sqrt(day_variance(state))
    shape = fitted.spec.shapes_of_laws(fitted.draws)
    return Mixture(fitted.spec.law, state["predicted"], location, scale, shape, fitted.spec.regimes)


def pooled(fitted: FilterBank, days: Arrays, draw_weights: np.ndarray | None = None) -> Mixture:
    """The mixture on each of the `days`, whose `FilterBank.moments` are over draw, day and regime.

        F(x) = sum_d w_d sum_k P_dk G_dk((x - location_dk) / sqrt(variance_dk))

    Under the draw d, P_dk is the chance of regime k as known that morning, and G_dk is the CDF of
    its innovation. The `draw_weights` w, over day and draw, are equal unless given.
    """

    def by_day(values: np.ndarray) -> np.ndarray:
        return values.transpose(1, 0, 2).reshape(values.shape[1], -1)

    law = fitted.spec.law
    weights = 1 / fitted.count if draw_weights is None else draw_weights.T[..., None]
    shape = {name: x.reshape(1, -1) for name, x in fitted.spec.shapes_of_laws(fitted.draws).items()}
    location = by_day(days.get("location", fitted.long_run_means[:, None]))
    scale = np.sqrt(by_day(day_variance(days)))
    return Mixture(
        law, by_day(days["predicted"] * weights), location, scale, shape, fitted.spec.regimes
    )


def tomorrow(fitted: FilterBank, draw_weights: np.ndarray | None = None) -> Mixture:
    """Tomorrow's law over all draws: one row, or one for each set of `draw_weights`."""
    days = {name: x[:, None] for name, x in fitted.next_moments.items()}
    rows = 1 if draw_weights is None else len(draw_weights)
    law = pooled(fitted, {name: x.repeat(rows, axis=1) for name, x in days.items()}, draw_weights)
    return replace(law, shape={name: x[0] for name, x in law.shape.items()})


def densities(law: Mixture, points: np.ndarray) -> np.ndarray:
    """The density of a law with one row, at many points."""
    shared = replace(law, shape={name: np.atleast_2d(x) for name, x in law.shape.items()})
    many = replace(shared, weights=np.broadcast_to(law.weights, (len(points), law.components)))
    return many.in_pieces(lambda part, rows: part.pdf(points[rows]))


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


def regime_volatility(fitted: FilterBank, bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    """The volatility if each regime held, over day and regime, with its bounds over the draws."""
    parts = []
    for _, block in fitted.in_sample("variance", *fitted.scales):
        variances = day_variance(block)
        ends = np.quantile(np.sqrt(variances), bounds, axis=0)
        parts.append([np.sqrt(capped(variances).mean(axis=0)), *ends])
    return dict(zip((fitted.spec.spread, "lower", "upper"), np.hstack(parts), strict=True))


def standardised_residuals(fitted: FilterBank) -> np.ndarray:
    mean, deviation, _, _ = _daily_moments(fitted, credible_bounds(0.9))  # the usual, to share it
    return (fitted.returns - mean) / deviation


def one_step_replicates(fitted: FilterBank, rng: np.random.Generator) -> np.ndarray:
    """A return for each draw and day, from that day's law given the real returns before it."""
    spec = fitted.spec
    parts = []
    for days, block in fitted.in_sample(*fitted.moments):
        noise = draw_noise(spec, fitted.draws, days.stop - days.start, *independent_streams(rng, 1))
        location = block.get("location", fitted.long_run_means[:, None])
        by_regime = location + np.sqrt(day_variance(block)) * noise["innovations"]
        passed = block["predicted"].cumsum(axis=-1)[..., :-1] < noise["uniforms"][..., None]
        parts.append(np.take_along_axis(by_regime, passed.sum(axis=-1, keepdims=True), -1)[..., 0])
    return np.hstack(parts)


def _summed_transforms(fitted: FilterBank) -> np.ndarray:
    moments = fitted.run(*fitted.moments)

    def by_day(values: np.ndarray) -> np.ndarray:
        """Values over day and component, each component's days contiguous for a law's kernel."""
        return values.transpose(0, 2, 1).reshape(-1, values.shape[1]).T

    spec = fitted.spec
    location = moments.get("location", fitted.long_run_means[:, None])
    shape = {name: x.reshape(1, -1) for name, x in spec.shapes_of_laws(fitted.draws).items()}
    scale = np.sqrt(by_day(day_variance(moments)))
    law = Mixture(spec.law, by_day(moments["predicted"]), by_day(location), scale, shape)
    return law.cdf(fitted.returns)


@remembered
def probability_transforms(fitted: FilterBank) -> np.ndarray:
    return np.minimum(fitted.average(_summed_transforms), 1.0)  # which rounding can pass
