"""A proposal for importance sampling: Student laws that start at the modes, and then adapt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..search.modes import Mode

DEGREES = 10
_PRIOR_DRAWS = 3  # what a component's present shape is worth, for each coordinate
_LEAST_WEIGHT = 0.05  # so that no mode is given up


@dataclass(frozen=True)
class Proposal:
    """A mixture of Student laws, over component and coordinate."""

    weights: np.ndarray
    centres: np.ndarray
    scatters: np.ndarray

    @classmethod
    def at_modes(cls, modes: list[Mode]) -> Proposal:
        weights = _with_floor(special.softmax([mode.log_mass for mode in modes]))
        return cls(
            weights, np.array([x.centre for x in modes]), np.array([x.covariance for x in modes])
        )

    def _distances(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over component and point: the squared distance, and the log of weight times density."""
        roots = np.linalg.cholesky(self.scatters)
        whitened = (points - self.centres[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        distances = np.einsum("kni,kni->kn", whitened, whitened)
        heights = np.log(self.weights) - np.linalg.slogdet(roots)[1]
        decay = (DEGREES + points.shape[1]) / 2 * np.log1p(distances / DEGREES)
        return distances, heights[:, None] - decay

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that is the same for every proposal of this dimension."""
        return np.logaddexp.reduce(self._distances(points)[1])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        picked = rng.choice(len(self.weights), count, p=self.weights)
        offsets = noise @ np.linalg.cholesky(self.scatters).transpose(0, 2, 1)
        return self.centres[picked] + offsets[picked, np.arange(count)]

    def adapted(self, points: np.ndarray, weights: np.ndarray) -> Proposal:
        """One step of expectation-maximisation towards weighted draws, as far as they can tell."""
        dimension = points.shape[1]
        distances, logs = self._distances(points)
        shares = weights * special.softmax(logs, axis=0)
        masses = shares.sum(axis=1)
        shares /= masses[:, None] + 1e-300
        effective = np.minimum(
            masses / (weights @ weights), 1 / (np.square(shares).sum(axis=1) + 1e-300)
        )
        trust = effective / (effective + _PRIOR_DRAWS * dimension)
        pulls = shares * (DEGREES + dimension) / (DEGREES + distances)
        means = pulls @ points / (pulls.sum(axis=1, keepdims=True) + 1e-300)
        centres = self.centres + (effective / (effective + _PRIOR_DRAWS))[:, None] * (
            means - self.centres
        )
        offsets = points - centres[:, None]
        scatters = (offsets * pulls[..., None]).transpose(0, 2, 1) @ offsets
        scatters = self.scatters + trust[:, None, None] * (scatters - self.scatters)
        return Proposal(_with_floor(masses), centres, scatters)


def _with_floor(weights: np.ndarray) -> np.ndarray:
    raised = np.maximum(weights, _LEAST_WEIGHT)
    return raised / raised.sum()
