"""Finds the posterior's modes, by climbing from scattered starts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...model.filtering import FilterBank
from ...model.priors.learned import LearnedPrior
from ..density.posterior import FARTHEST, Posterior, usable
from ..regimes.ordering import regime_order
from .climbing import climb_all
from .starts import starts_for

_MOST_ROUNDS = 5
_ARRIVALS = 3  # climbs that have to reach a mode for the search to have covered its kind
_LEAST_SHARE = 0.02
_SAME_HEIGHT = 0.005
_NEGLIGIBLE = 15.0  # a mode this far below the best, in log mass, is left out
_MOST_MODES = 10


@dataclass(frozen=True)
class Mode:
    centre: np.ndarray
    covariance: np.ndarray
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.linalg.slogdet(self.covariance)[1]) / 2

    def holds(self, point: np.ndarray) -> bool:
        """Whether the point is no further from the centre than a typical draw."""
        offset = point - self.centre
        return bool(offset @ np.linalg.solve(self.covariance, offset) < len(point))


def find_modes(
    posterior: Posterior, rng: np.random.Generator, cores: int | None = None
) -> list[Mode]:
    """The distinct modes with their Laplace approximations, heaviest first.

    A mode that few climbs reach hints at others like it that none did, so the search goes on
    while such a mode has any weight.
    """
    spec = posterior.prior.spec
    learned = isinstance(posterior.prior, LearnedPrior)
    modes: list[Mode] = []
    arrivals: list[int] = []
    for done in range(1, 1 + _MOST_ROUNDS):
        starts = starts_for(posterior, rng)
        points = relabelled_points(posterior, climb_all(posterior, starts, cores))
        if not modes and not usable(posterior(points)).any():
            points = starts  # every peak has its regimes out of order
        evaluated = posterior(points)
        kept = usable(evaluated)
        if learned:
            kept = np.flatnonzero(kept)[np.argsort(-evaluated["log_posterior"][kept])]
        for point, height in zip(points[kept], evaluated["log_posterior"][kept], strict=True):
            gaps = [abs(height - mode.log_density) for mode in modes]
            # Kinks and ripples of the density make peaks that one Student law covers together.
            gaps = [
                0.0 if learned and x.holds(point) else gap
                for x, gap in zip(modes, gaps, strict=True)
            ]
            if min(gaps, default=np.inf) > _SAME_HEIGHT:
                modes.append(laplace(posterior, point))
                arrivals.append(1)
            else:
                arrivals[int(np.argmin(gaps))] += 1
        shares = special.softmax([mode.log_mass for mode in modes])
        in_doubt = shares[np.array(arrivals) < _ARRIVALS].sum()
        if in_doubt < _LEAST_SHARE and done >= min(spec.regimes, 2):
            break
    modes.sort(key=lambda mode: -mode.log_mass)
    return [x for x in modes[:_MOST_MODES] if x.log_mass > modes[0].log_mass - _NEGLIGIBLE]


def relabelled_points(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """The points in one labelling, so that the mixture and the metric see each mode once."""
    if len(posterior.relabellings) == 1:
        return points
    returns = posterior.returns * posterior.scale
    orders = regime_order(
        FilterBank(posterior.prior.spec, posterior.parameters(points), returns, posterior.drivers)
    )
    return np.array(
        [posterior.relabellings[tuple(x)] @ point for x, point in zip(orders, points, strict=True)]
    )


def climb(posterior: Posterior, start: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
    place = np.array(start, dtype=float)
    evaluate = posterior.at(place)
    worst = 1e6 - float(evaluate()["log_posterior"])

    def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
        place[:] = point
        evaluated = evaluate()
        value = -float(evaluated["log_posterior"])
        gradient = -evaluated["d_point"]
        if not math.isfinite(value + gradient.sum()):
            return worst, np.zeros_like(point)  # the line search backs away from this
        return value, gradient

    options = {"maxiter": 1000, "maxcor": 25, "ftol": tolerance}
    box = [(-FARTHEST, FARTHEST)] * len(start)
    return optimize.minimize(
        descent, start, jac=True, method="L-BFGS-B", bounds=box, options=options
    ).x


def curvature(posterior: Posterior, centre: np.ndarray, step: float) -> np.ndarray:
    steps = step * np.eye(len(centre))
    matrix = (posterior(centre - steps)["d_point"] - posterior(centre + steps)["d_point"]) / (
        2 * step
    )
    return np.nan_to_num(matrix + matrix.T, posinf=0, neginf=0) / 2


def laplace(posterior: Posterior, centre: np.ndarray) -> Mode:
    # A wide step, as the GED's cusp makes the curvature at a single point meaningless.
    values, vectors = np.linalg.eigh(curvature(posterior, centre, 1e-3))
    # No direction is given more spread than a flat prior has in these coordinates.
    covariance = (vectors / np.maximum(np.abs(values), 0.3)) @ vectors.T
    return Mode(centre, covariance, float(posterior(centre)["log_posterior"]))
