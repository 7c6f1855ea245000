"""Finds the posterior's modes, by climbing from scattered starts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..errors import InputError
from ..model.filtering import Filter
from ..model.parameters import TRANSITION
from ..model.specification import Specification
from .ordering import regime_order
from .posterior import Posterior

_STARTS_PER_REGIME = 16
_START_ROUNDS = 40
_NEGLIGIBLE = 15.0  # a mode this far below the best, in log mass, is left out
_MOST_MODES = 8
_FARTHEST = 25.0  # further out, a parameter cannot be told from its limit


@dataclass(frozen=True)
class Mode:
    centre: np.ndarray
    covariance: np.ndarray
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.linalg.slogdet(self.covariance)[1]) / 2


def starting_values(
    spec: Specification, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Plausible parameters for standardised returns, from fleeting regimes to lasting ones."""
    numbers = {}
    for slot in spec.slots:
        (low, high), share = slot.parameter.start, rng.random(count)
        numbers[slot] = low * (high / low) ** share if low > 0 else low + (high - low) * share
    values = spec.assemble(numbers, np)
    if spec.regimes > 1:
        lasting = rng.uniform(-1, 6, (count, 1, 1)) * np.eye(spec.regimes)
        odds = np.exp(lasting + rng.standard_normal((count, spec.regimes, spec.regimes)))
        values[TRANSITION] = odds / odds.sum(axis=-1, keepdims=True)
    return values


def usable(found: dict[str, np.ndarray]) -> np.ndarray:
    finite = np.isfinite(found["log_posterior"]) & np.isfinite(found["d_point"]).all(axis=1)
    return finite & (found["admitted"] > 0)


def scattered_starts(
    posterior: Posterior, rng: np.random.Generator, count: int | None = None
) -> np.ndarray:
    spec = posterior.prior.spec
    count = count or max(4, _STARTS_PER_REGIME * (spec.regimes - 1))
    kept = np.empty((0, posterior.coordinates.size))
    for _ in range(_START_ROUNDS):  # few may have their regimes in order or suit the fixed values
        values = starting_values(spec, 30 * count, rng)
        points = posterior.coordinates.points(values, posterior.constants)
        kept = np.vstack([kept, points[usable(posterior(points))]])
        if len(kept) >= count:
            break
    if not len(kept):
        raise InputError(
            "No starting point has a finite posterior with its regimes in order. Check that priors "
            "and fixed values are in the units of the returns, that they leave room for "
            "stationarity, and that what is given by regime runs from calm to turbulent."
        )
    return kept[:count]


def find_modes(posterior: Posterior, rng: np.random.Generator) -> list[Mode]:
    """The distinct modes with their Laplace approximations, heaviest first."""
    starts = scattered_starts(posterior, rng)
    points = in_order(posterior, np.array([climb(posterior, start) for start in starts]))
    if not usable(posterior(points)).any():  # every peak has its regimes out of order
        points = starts
    found, modes = posterior(points), list[Mode]()
    for point, value in zip(
        points[usable(found)], found["log_posterior"][usable(found)], strict=True
    ):
        if all(abs(value - mode.log_density) > 0.02 for mode in modes):
            modes.append(Mode(point, _laplace_covariance(posterior, point), float(value)))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [x for x in modes[:_MOST_MODES] if x.log_mass > modes[0].log_mass - _NEGLIGIBLE]


def in_order(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """One labelling for all points, so that the mixture and the metric see each mode once."""
    if len(posterior.relabellings) == 1:
        return points
    returns = posterior.returns * posterior.constants[-1]
    orders = regime_order(
        Filter(posterior.prior.spec, posterior.parameters(points), returns, posterior.drivers)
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
        found = evaluate()
        value, gradient = -float(found["log_posterior"]), -found["d_point"]
        if not math.isfinite(value + gradient.sum()):
            return worst, np.zeros_like(point)  # the line search backs away from this
        return value, gradient

    options = {"maxiter": 1000, "maxcor": 25, "ftol": tolerance}
    box = [(-_FARTHEST, _FARTHEST)] * len(start)
    return optimize.minimize(
        descent, start, jac=True, method="L-BFGS-B", bounds=box, options=options
    ).x


def curvature(posterior: Posterior, centre: np.ndarray, step: float) -> np.ndarray:
    steps = step * np.eye(len(centre))
    matrix = (posterior(centre - steps)["d_point"] - posterior(centre + steps)["d_point"]) / (
        2 * step
    )
    return np.nan_to_num(matrix + matrix.T, posinf=0, neginf=0) / 2


def _laplace_covariance(posterior: Posterior, centre: np.ndarray) -> np.ndarray:
    # A wide step, as the GED's cusp makes the curvature at a single point meaningless.
    values, vectors = np.linalg.eigh(curvature(posterior, centre, 1e-3))
    # No direction is given more spread than a flat prior has in these coordinates.
    return (vectors / np.maximum(np.abs(values), 0.3)) @ vectors.T
