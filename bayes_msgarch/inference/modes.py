"""Finds the posterior's modes, by climbing from scattered starts."""

from __future__ import annotations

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
_NEGLIGIBLE = 15.0  # a mode this far below the best, in log mass, is left out
_MOST_MODES = 8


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
    values = {}
    for parameter in spec.parameters:
        (low, high), share = parameter.start, rng.random((count, *spec.shape(parameter.name)))
        values[parameter.name] = (
            low * (high / low) ** share if low > 0 else low + (high - low) * share
        )
    if spec.regimes > 1:
        lasting = rng.uniform(-1, 6, (count, 1, 1)) * np.eye(spec.regimes)
        odds = np.exp(lasting + rng.standard_normal((count, spec.regimes, spec.regimes)))
        values[TRANSITION] = odds / odds.sum(axis=-1, keepdims=True)
    return values


def find_modes(posterior: Posterior, rng: np.random.Generator) -> list[Mode]:
    """The distinct modes with their Laplace approximations, heaviest first."""
    spec = posterior.prior.spec
    count = max(4, _STARTS_PER_REGIME * (spec.regimes - 1))
    starts = posterior.coordinates.points(starting_values(spec, count, rng), posterior.constants)
    starts = _in_order(posterior, starts)
    peaks = np.array([_climb(posterior, start) for start in starts])
    if posterior.prior.exchangeable:
        peaks = _in_order(posterior, peaks)

    modes: list[Mode] = []
    # The starts come in only if the priors put every peak's regimes out of order.
    for points in (peaks, starts):
        found = posterior(points)
        usable = (found["admitted"] > 0) & np.isfinite(found["d_point"]).all(axis=1)
        usable &= np.isfinite(found["log_posterior"])
        for point, value in zip(points[usable], found["log_posterior"][usable], strict=True):
            if all(abs(value - mode.log_density) > 0.02 for mode in modes):
                modes.append(Mode(point, _laplace_covariance(posterior, point), float(value)))
        if modes:
            modes.sort(key=lambda mode: -mode.log_mass)
            return [m for m in modes[:_MOST_MODES] if m.log_mass > modes[0].log_mass - _NEGLIGIBLE]
    raise InputError(
        "No starting point has a finite posterior with its regimes in order. Check that the priors "
        "are in the units of the returns, and that those given by regime run from calm to "
        "turbulent."
    )


def _in_order(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """One labelling for all points, so that the mixture and the metric see each mode once."""
    coordinates, scale = posterior.coordinates, posterior.constants[-1]
    values = posterior.parameters(points)
    order = regime_order(Filter(coordinates.spec, values, posterior.returns * scale))
    matrices = dict(zip(coordinates.orders(), coordinates.relabellings(), strict=True))
    return np.array([matrices[tuple(x)] @ point for x, point in zip(order, points, strict=True)])


def _climb(posterior: Posterior, start: np.ndarray) -> np.ndarray:
    def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
        found = posterior(point)
        if not (np.isfinite(found["log_posterior"]) and np.isfinite(found["d_point"]).all()):
            return 1e300, np.zeros_like(point)  # the line search backs away from this
        return -float(found["log_posterior"]), -found["d_point"]

    options = {"maxiter": 300, "maxcor": 25, "ftol": 1e-8}
    return optimize.minimize(descent, start, jac=True, method="L-BFGS-B", options=options).x


def _laplace_covariance(posterior: Posterior, centre: np.ndarray) -> np.ndarray:
    # A wide step, as the GED's cusp makes the curvature at a single point meaningless.
    steps = 1e-3 * np.eye(len(centre))
    curvature = (posterior(centre - steps)["d_point"] - posterior(centre + steps)["d_point"]) / 2e-3
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2)
    # No direction is given more spread than a flat prior has in these coordinates.
    return (vectors / np.maximum(np.abs(values), 0.3)) @ vectors.T
