"""Finds the posterior's modes: scattered starts, climbs from them, and Laplace approximations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ..errors import InputError
from ..model.filtering import FilterBank
from ..model.parameters import TRANSITION
from ..model.priors.learned import LearnedPrior
from ..model.specification import Specification
from ..system.threads import on_all_cores
from .compiled import (
    Target,
    add_product,
    add_scaled,
    assign,
    climbing_target,
    compile_cached,
    dot,
    rough_with_gradient,
)
from .posterior import FARTHEST, Posterior, usable
from .regimes import regime_order

_SEARCH_ROUNDS = 5
_ARRIVALS = 3  # climbs that have to reach a mode for the search to have covered its kind
_LEAST_SHARE = 0.02
_SAME_HEIGHT = 0.005
_NEGLIGIBLE = 15.0  # a mode this far below the best, in log mass, is left out
_MOST_MODES = 10

# The log-odds of staying in a regime that alternates, is fleeting, lasts weeks, or lasts years.
# Each kind has modes of its own, which a climb from another kind seldom reaches.
_STAYING = np.array([[-4, -1], [-1, 2], [2, 4.5], [4.5, 7.5]])
_CANDIDATES = 6  # for each start
_CANDIDATE_ROUNDS = 200  # few candidates may have their regimes in order, or suit the fixed values

_MOST_STEPS = 1000
_LONGEST_STEP = 1.0  # in any coordinate, so that a climb stays on the hill where it starts
_FIRST_VARIANCE = 0.1
_RISE_TOLERANCE = 1e-5  # which finds a mode to about 0.001 in the log density
_STARTS_PER_CALL = 4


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
    for rounds in range(1, 1 + _SEARCH_ROUNDS):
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
        if in_doubt < _LEAST_SHARE and rounds >= min(spec.regimes, 2):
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


def usual_count(spec: Specification) -> int:
    """How many starts make one round of the search."""
    fewest = 16 if spec.mean_equation.has_cancelling_roots or spec.own_parts else 4
    return max(fewest, 32 * (spec.regimes - 1))


def _transitions(regimes: int, count: int, rng: np.random.Generator) -> np.ndarray:
    kinds = rng.integers(len(_STAYING), size=(count, regimes))
    kinds[::2] = np.resize(np.arange(len(_STAYING)), len(kinds[::2]))[:, None]
    stay = special.expit(rng.uniform(_STAYING[kinds, 0], _STAYING[kinds, 1]))[..., None]
    moves = np.exp(rng.standard_normal((count, regimes, regimes))) * (1 - np.eye(regimes))
    return stay * np.eye(regimes) + (1 - stay) * moves / moves.sum(axis=-1, keepdims=True)


def _candidates(spec: Specification, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Plausible standardised parameters. A start's come in a row and share what sets its mode."""
    numbers = {}
    for slot in spec.slots:
        low, high = slot.parameter.start
        share = rng.random(count * _CANDIDATES)
        numbers[slot] = low * (high / low) ** share if low > 0 else low + (high - low) * share
    values = spec.assemble(numbers, np)
    if spec.has_levels:
        values[spec.intercept].sort(axis=1)
    if spec.mean_equation.has_cancelling_roots:
        # With theta near -phi the likelihood has a ridge, with peaks towards both of its ends.
        roots = np.tanh(2.8 * (2 * (np.arange(count) + rng.random(count)) / count - 1))
        roots = rng.permutation(roots).repeat(_CANDIDATES)
        values["phi"] = (roots + 0 * values["phi"].T).T
        values["theta"] = (values["theta"].T * (1 - roots**2) / 2 - roots).T
        values["mu"] = (values["mu"].T * (1 - roots)).T
    if spec.regimes > 1:
        values[TRANSITION] = _transitions(spec.regimes, count, rng).repeat(_CANDIDATES, axis=0)
    return values


def scattered_starts(posterior: Posterior, rng: np.random.Generator, count: int) -> np.ndarray:
    """Up to `count` starts. Half are the best of their candidates, and half are any."""
    kept = np.empty((0, posterior.coordinates.size))
    for _ in range(_CANDIDATE_ROUNDS):
        values = _candidates(posterior.prior.spec, count, rng)
        points = posterior.coordinates.points(values, posterior.constants)
        evaluated = posterior(points)
        scores = evaluated["log_posterior"].reshape(count, -1).copy()
        scores[rng.random(count) < 0.5] = 0
        scores[~usable(evaluated).reshape(count, -1)] = -np.inf
        best = scores.argmax(axis=1) + _CANDIDATES * np.arange(count)
        kept = np.vstack([kept, points[best[np.isfinite(scores.max(axis=1))]]])
        if len(kept) >= count:
            break
    if not len(kept):
        raise InputError(
            "No starting point has a finite posterior with its regimes in order. Check that priors "
            "and fixed values are in the units of the returns, that they leave room for "
            "stationarity, and that what is given by regime runs from calm to turbulent."
        )
    return kept[:count]


def starts_for(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """One round's starts. A learned prior knows where series lie, so few of its draws will do."""
    prior = posterior.prior
    count = usual_count(prior.spec)
    if not isinstance(prior, LearnedPrior):
        return scattered_starts(posterior, rng, count)
    count = max(2, count // (8 if prior.ties_regimes else 2))
    points = prior.draw_points(_CANDIDATES * count, rng)
    points = points[usable(posterior(points))][:count]
    return np.vstack(
        [points, scattered_starts(posterior, rng, 2 if len(points) == count else count)]
    )


def climb_all(
    posterior: Posterior,
    starts: np.ndarray,
    cores: int | None = None,
    tolerance: float = _RISE_TOLERANCE,
) -> np.ndarray:
    """Climbs to a peak from many starts at once, by BFGS in compiled threads.

    A climb ends after three steps that each gain less than the `tolerance`.
    """
    points = np.array(starts, dtype=float, order="C")
    target = climbing_target(posterior)
    bfgs = _compiled_bfgs()
    bfgs(target, points[:0], tolerance)  # it compiles here, where Ctrl-C need not wait for a thread
    parts = np.split(points, range(_STARTS_PER_CALL, len(points), _STARTS_PER_CALL))
    on_all_cores(lambda part: bfgs(target.twin(), part, tolerance), parts, cores)
    return points


@cache
def _compiled_bfgs() -> Callable[..., None]:
    def bfgs(target: Target, points: np.ndarray, tolerance: float) -> None:
        size = points.shape[1]
        slope = np.zeros(size)
        next_slope = np.zeros(size)
        trial = np.zeros(size)
        step = np.zeros(size)
        change = np.zeros(size)
        turned = np.zeros(size)
        inverse = np.zeros((size, size))  # of the curvature
        for n in range(len(points)):
            point = points[n]
            value = rough_with_gradient(target, point, slope)
            stalls = 0
            for i in range(size):
                for j in range(size):
                    inverse[i, j] = _FIRST_VARIANCE if i == j else 0.0
            for _ in range(_MOST_STEPS):
                longest = _LONGEST_STEP
                for i in range(size):
                    step[i] = dot(inverse[i], slope)
                    longest = max(longest, abs(step[i]))
                promise = dot(step, slope)
                if not (promise > 0 and np.isfinite(value)):
                    break

                # Back off until the rise is a fair share of what the slope promised.
                length = _LONGEST_STEP / longest
                rise = 0.0
                while length * promise > 1e-3 * tolerance:
                    for i in range(size):
                        trial[i] = min(max(point[i] + length * step[i], -FARTHEST), FARTHEST)
                    rise = rough_with_gradient(target, trial, next_slope) - value
                    if rise > 1e-4 * length * promise:
                        break
                    length *= max(0.1, min(0.5, 0.5 / (1 - rise / (length * promise))))
                    rise = 0.0
                stalls = stalls + 1 if rise < tolerance else 0
                if rise == 0 or stalls == 3:
                    break

                for i in range(size):
                    step[i] = trial[i] - point[i]
                    change[i] = slope[i] - next_slope[i]
                    turned[i] = 0.0
                bend = dot(step, change)
                add_product(turned, 1.0, inverse, change)
                for i in range(size):
                    if bend > 0:
                        weight = (1 + dot(change, turned) / bend) * step[i] - turned[i]
                        add_scaled(inverse[i], weight / bend, step)
                        add_scaled(inverse[i], -step[i] / bend, turned)
                    else:  # the ground curves upwards, so longer steps are in order
                        add_scaled(inverse[i], step[i] / (length * promise), step)
                assign(point, trial)
                assign(slope, next_slope)
                value += rise

    return compile_cached(bfgs)
