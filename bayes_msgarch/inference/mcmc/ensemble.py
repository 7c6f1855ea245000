"""Several chains that run in parallel threads and tune on each other's draws."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..density.posterior import Posterior, usable
from ..density.target import sampling_target
from ..options import Options
from ..search.modes import find_modes
from .adaptation import metric_factor, proposal_from_draws, proposal_from_modes
from .chain import STATISTICS, Chain, Moves, compiled_advance

# Where each ends, as a share of the warm-up. The last one only has to find a step size.
_TUNING_WINDOWS = (0.1, 0.25, 0.55, 0.92, 1.0)
# Between calls, progress shows and Ctrl-C acts. Where they end does not change the draws.
_SECONDS_PER_CALL = 0.4
_FIRST_STEP, _SUSPECT_STEP = 0.2, 0.08


class Ensemble:
    def __init__(
        self,
        posterior: Posterior,
        moves: Moves,
        options: Options,
        executor: Executor,
        on_progress: Callable[[int], object],
    ) -> None:
        self.posterior = posterior
        self.moves = moves
        self._executor = executor
        self._on_progress = on_progress
        self._rng, *self._chain_rngs = np.random.default_rng(options.random_seed).spawn(
            1 + options.chains
        )
        self.modes = find_modes(posterior, self._rng, options.cores)
        self.proposal = proposal_from_modes(self.modes, posterior.symmetries)
        self._adapted = 0
        modes = [self.modes[index % len(self.modes)] for index in range(options.chains)]
        factors = [np.linalg.cholesky(mode.covariance) for mode in modes]
        nearby = [self._scatter(x.centre, y) for x, y in zip(modes, factors, strict=True)]
        target = sampling_target(posterior, np.concatenate(nearby))
        self.chains = [
            Chain(target.twin(), points[0].copy(), self._scaled(factor), np.array([_FIRST_STEP]))
            for points, factor in zip(nearby, factors, strict=True)
        ]
        self._advance = compiled_advance()
        self._batch = 8
        # It compiles here, and not in a chain's thread, where Ctrl-C would have to wait for it.
        nothing = np.empty((0, 0))
        self._advance(self.chains[0], moves, self.proposal, self._rng, -1, nothing, nothing)

    def _scatter(self, centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
        points = centre + self._rng.standard_normal((20, len(centre))) @ factor.T
        evaluated = self.posterior(points)
        return np.concatenate([points[usable(evaluated)], [centre]])

    def _scaled(self, factor: np.ndarray) -> np.ndarray:
        random_walk = 2.38 / np.sqrt(len(factor))  # the best scale for a normal posterior
        return np.ascontiguousarray(factor * (random_walk if self.moves.ram_steps else 1.0))

    def run(self, iterations: int, adapted: int = -1) -> tuple[np.ndarray, np.ndarray]:
        """Draws and statistics, each over chain and iteration. See `advance` for `adapted`."""
        draws = np.empty((len(self.chains), iterations, self.posterior.coordinates.size))
        statistics = np.empty((len(self.chains), iterations, len(STATISTICS)))
        start = 0
        while start < iterations:
            part = slice(start, min(start + self._batch, iterations))
            began = time.monotonic()
            done = adapted + start if adapted >= 0 else -1
            calls = [
                partial(
                    self._advance, chain, self.moves, self.proposal, rng, done, x[part], y[part]
                )
                for chain, rng, x, y in zip(
                    self.chains, self._chain_rngs, draws, statistics, strict=True
                )
            ]
            list(self._executor.map(operator.call, calls))
            pace = (part.stop - start) / max(time.monotonic() - began, 1e-6)
            self._batch = max(1, min(4 * self._batch, int(pace * _SECONDS_PER_CALL)))
            self._on_progress(part.stop - start)
            start = part.stop
        return draws, statistics

    def tune(self, iterations: int) -> None:
        ends = [round(share * iterations) for share in _TUNING_WINDOWS]
        history = np.empty((len(self.chains), 0, self.posterior.coordinates.size))
        for end in ends[:-1]:
            if end > history.shape[1]:
                history = np.concatenate([history, self._adapt(end - history.shape[1])], axis=1)
                self._learn(history[:, end // 5 :])  # the first draws still remember the starts
        self._adapt(iterations - history.shape[1])

    def tune_from(self, earlier: np.ndarray, iterations: int) -> None:
        """A warm start from the `earlier` draws of a posterior that is close to this one."""
        for chain, part in zip(self.chains, np.array_split(earlier, len(self.chains)), strict=True):
            chain.point[:] = part[-1]
        self._learn(earlier)
        recent = self._adapt(3 * iterations // 4).reshape(-1, earlier.shape[1])
        self.retune(np.concatenate([earlier, recent]), iterations - 3 * iterations // 4)

    def retune(self, draws: np.ndarray, iterations: int) -> None:
        """Improve the tuning with all the `draws` so far."""
        self._learn(draws)
        self._adapt(iterations)

    def _adapt(self, iterations: int) -> np.ndarray:
        # RAM adapts in one sweep, while NUTS seeks a new step size for each new metric.
        draws, statistics = self.run(iterations, self._adapted if self.moves.ram_steps else 0)
        self._adapted += iterations
        if iterations:
            sizes = statistics[:, iterations // 2 :, STATISTICS.index("step_size")]
            for chain in self.chains:
                chain.step_size[0] = np.exp(np.log(sizes).mean())
            if not self.moves.ram_steps and self.chains[0].step_size[0] < _SUSPECT_STEP:
                self._check_rough_density(draws.reshape(-1, draws.shape[-1]))
        return draws

    def _check_rough_density(self, draws: np.ndarray) -> None:
        """Where single precision fails, no step is accepted often enough, so tuning ends at 0."""
        used = self.chains[0].target.addresses  # which all the chains share
        found = sampling_target(self.posterior, draws, most_far=0.01).addresses
        if (found[0] == found[1]).all() and (used != found).any():
            used[:] = found
            for chain in self.chains:
                chain.step_size[0] = _FIRST_STEP

    def _learn(self, draws: np.ndarray) -> None:
        pooled = draws.reshape(-1, draws.shape[-1])
        self.proposal = proposal_from_draws(
            pooled, self.modes, self.posterior.symmetries, self._rng
        )
        if not self.moves.ram_steps:
            some = pooled[:: 1 + len(pooled) // 1000]
            gradients = np.nan_to_num(self.posterior(some)["d_point"], posinf=0, neginf=0)
            factor = metric_factor(some, gradients, self.modes[0].covariance)
            for chain in self.chains:
                chain.factor[:] = factor
