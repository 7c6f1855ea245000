"""The law of a day's return, as known that morning: a mixture over regimes and posterior draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.filtering.bank import FilterBank
from ..model.parameters import Arrays
from ..parallel.threads import on_all_cores
from .mixture import Continuous, Mixture

_PIECE = 128_000  # rows times components: small enough for the cache, large enough for NumPy


def by_draw(fitted: FilterBank) -> Mixture:
    """Tomorrow's law under each draw alone: a row for each draw, a component for each regime."""
    state = fitted.summary
    location = fitted.summary.get("next_location", fitted.long_run_means)
    scale = np.sqrt(state["next_variance"])
    shape = fitted.spec.shapes_of_laws(fitted.draws)
    return Mixture(
        fitted.spec.law, state["next_predicted"], location, scale, shape, fitted.spec.regimes
    )


def pooled(fitted: FilterBank, days: Arrays, draw_weights: np.ndarray | None = None) -> Mixture:
    """A row for each of the `days`, whose `FilterBank.moments` run over draw, day and regime.

    `draw_weights`, over day and draw, are equal unless given.
    """

    def by_day(values: np.ndarray) -> np.ndarray:
        return values.transpose(1, 0, 2).reshape(values.shape[1], -1)

    law = fitted.spec.law
    weights = 1 / fitted.count if draw_weights is None else draw_weights.T[..., None]
    shape = {name: x.reshape(1, -1) for name, x in fitted.spec.shapes_of_laws(fitted.draws).items()}
    location = by_day(days.get("location", fitted.long_run_means[:, None]))
    scale = np.sqrt(by_day(days["variance"]))
    return Mixture(
        law, by_day(days["predicted"] * weights), location, scale, shape, fitted.spec.regimes
    )


def tomorrow(fitted: FilterBank, draw_weights: np.ndarray | None = None) -> Mixture:
    """One row, or one for each set of `draw_weights`."""
    days = {name: fitted.summary[f"next_{name}"][:, None] for name in fitted.moments}
    rows = 1 if draw_weights is None else len(draw_weights)
    law = pooled(fitted, {name: x.repeat(rows, axis=1) for name, x in days.items()}, draw_weights)
    return replace(law, shape={name: x[0] for name, x in law.shape.items()})


def in_pieces(law: Continuous, work: Callable[[Continuous, slice], np.ndarray]) -> np.ndarray:
    """`work` on a few rows at a time, on all cores."""
    size = int(np.clip(_PIECE // law.components, 8, 2048))
    pieces = [slice(start, start + size) for start in range(0, len(law.weights), size)]
    return np.concatenate(on_all_cores(lambda x: work(law.rows(x), x), pieces))


def probability_transform(law: Continuous, returns: np.ndarray) -> np.ndarray:
    # The weights sum to 1 only up to rounding.
    return np.minimum(in_pieces(law, lambda part, rows: part.cdf(returns[rows])), 1.0)


def densities(law: Mixture, points: np.ndarray) -> np.ndarray:
    """Of a law with one row."""
    shared = replace(law, shape={name: np.atleast_2d(x) for name, x in law.shape.items()})
    many = replace(shared, weights=np.broadcast_to(law.weights, (len(points), law.components)))
    return in_pieces(many, lambda part, rows: part.pdf(points[rows]))


def risk_measures(
    law: Continuous, levels: np.ndarray, sign: int, near: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Over row and level. `sign` is -1 for a short position, whose losses are the right tail.

    `near` is each level's VaR to start the search from, such as that of a similar law.
    """
    losses = law if sign > 0 else law.mirrored()
    guesses = np.array([losses.guess(level) for level in levels])
    if near is not None:
        guesses[..., 0] = sign * near[:, None]

    def solve(part: Continuous, rows: slice) -> np.ndarray:
        # Each level gets rows of its own, so that a single day fills more of a vector.
        count = len(part.weights)
        each = part.rows(np.tile(np.arange(count), len(levels)))
        level = levels.repeat(count)
        quantiles = each.quantile(level, np.concatenate(guesses[:, rows]))
        return np.reshape(
            [quantiles, each.partial_mean(quantiles) / level], (2, len(levels), count)
        ).T

    value_at_risk, expected_shortfall = np.moveaxis(sign * in_pieces(losses, solve), 2, 0)
    return {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
