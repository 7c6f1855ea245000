"""The law of a day's return, as known that morning: a mixture over regimes and posterior draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.filtering import FilterBank, day_variance
from ..model.parameters import Arrays
from .laws.mixture import Mixture


def by_draw(fitted: FilterBank) -> Mixture:
    """Tomorrow's law under each draw alone: a row for each draw, a component for each regime."""
    state = fitted.next_moments
    location = state.get("location", fitted.long_run_means)
    scale = np.sqrt(day_variance(state))
    shape = fitted.spec.shapes_of_laws(fitted.draws)
    return Mixture(fitted.spec.law, state["predicted"], location, scale, shape, fitted.spec.regimes)


def pooled(fitted: FilterBank, days: Arrays, draw_weights: np.ndarray | None = None) -> Mixture:
    """The mixture on each of the `days`, whose `FilterBank.moments` are over draw, day and regime.

    `draw_weights`, over day and draw, are equal unless given.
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
