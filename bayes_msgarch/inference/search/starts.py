"""Where the search for modes begins."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...errors import InputError
from ...model.parameters import TRANSITION
from ...model.priors.learned import LearnedPrior
from ...model.specification import Specification
from ..density.posterior import Posterior, usable

# The log-odds of staying in a regime that alternates, is fleeting, lasts weeks, or lasts years.
# Each kind has modes of its own, which a climb from another kind seldom reaches.
_STAYING = np.array([[-4, -1], [-1, 2], [2, 4.5], [4.5, 7.5]])
_CANDIDATES = 6  # for each start
_ROUNDS = 200  # few candidates may have their regimes in order, or suit the fixed values


def usual_count(spec: Specification) -> int:
    """How many starts make one round of the search."""
    return max(4, 32 * (spec.regimes - 1), 16 * spec.mean_equation.has_cancelling_roots)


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
    for _ in range(_ROUNDS):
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
