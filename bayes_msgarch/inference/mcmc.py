"""The package's own chains: tuned together, and run until they converge or the budget is spent."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numba
import numpy as np
from tqdm import tqdm

from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.priors.base import JointPrior
from ..system.progress import progress_bar
from ..system.threads import single_threaded_blas
from .compiled import Target, assign, compile_cached, log_density, sampling_target
from .diagnostics import Convergence, free_by_label
from .jumps import Proposal, jump, log_proposal, proposal_from_draws, proposal_from_modes
from .modes import find_modes
from .nuts import MAX_DEPTH, metric_factor, nuts_move
from .options import Options
from .posterior import Posterior, usable
from .ram import ram_move
from .regimes import relabelled

_JUMPS = 12  # each iteration
_RAM_STEPS_PER_COORDINATE = 3
_RETUNE = 100
_WARM_SAVING, _WARM_DRAWS = 3, 2000  # a warm start tunes for a third of the time
_NUTS_ONLY = ("step_size", "diverging", "energy")

# Where each ends, as a share of the warm-up. The last one only has to find a step size.
_TUNING_WINDOWS = (0.1, 0.25, 0.55, 0.92, 1.0)
# Between calls, progress shows and Ctrl-C acts. Where they end does not change the draws.
_SECONDS_PER_CALL = 0.4
_FIRST_STEP, _SUSPECT_STEP = 0.2, 0.08

STATISTICS = (
    "lp",
    "acceptance_rate",
    "jump_acceptance_rate",
    "n_steps",
    "step_size",
    "diverging",
    "energy",
)
# In a narrow corner of the posterior the tuned step diverges, and a chain would stay there. So some
# transitions, picked at random, are short and have small steps.
_CAREFUL_SHARE = 0.2
_CAREFUL_STEP = 0.3
_CAREFUL_DEPTH = 4


@dataclass(frozen=True)
class Sample:
    filter: FilterBank  # with the chains end to end, and the regimes in order
    statistics: Arrays  # over chain and draw
    convergence: Convergence


def sample(
    prior: JointPrior,
    returns: np.ndarray,
    drivers: np.ndarray | None,
    options: Options,
    earlier: Arrays | None = None,
    likelihood: bool = True,
) -> Sample:
    """Samples the posterior or, to test the Jacobian, the prior without the `likelihood`.

    `earlier` draws, from most of the same returns, give a warm start.
    """
    ram = options.sampler == "ram"
    bar = progress_bar(
        options.progressbar,
        desc="Compiling",
        total=options.tune + options.draws,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
    )
    with bar, single_threaded_blas(), ThreadPoolExecutor(options.cores) as executor:
        posterior = Posterior(prior, returns, drivers, "posterior" if likelihood else "prior")
        size = posterior.coordinates.size
        ram_steps = _RAM_STEPS_PER_COORDINATE * size if ram else 0
        moves = Moves(_JUMPS, ram_steps, options.target_accept)
        ensemble = Ensemble(posterior, moves, options, executor, bar.update)
        bar.set_description_str(f"Tuning {options.chains} chains")
        warm = np.empty((0, size)) if earlier is None else _warm_points(posterior, earlier)
        if len(warm) >= max(options.chains, 2 * size):
            bar.reset(options.tune // _WARM_SAVING + options.draws)
            ensemble.tune_from(warm, options.tune // _WARM_SAVING)
        else:
            ensemble.tune(options.tune)
        bar.set_description_str(f"Sampling {options.chains} chains")
        fitted, statistics, convergence = _until_converged(ensemble, returns, options, bar)
        bar.set_description_str("Converged" if convergence.converged else "Not converged")

    kinds = {"diverging": bool, "n_steps": np.int64}
    named = {
        name: statistics[..., column].astype(kinds.get(name, float))
        for column, name in enumerate(STATISTICS)
        if not (ram and name in _NUTS_ONLY)
    }
    return Sample(fitted, named, convergence)


def _warm_points(posterior: Posterior, earlier: Arrays) -> np.ndarray:
    step = max(1, posterior.prior.spec.draw_count(earlier) // _WARM_DRAWS)
    points = posterior.points({name: x[::step] for name, x in earlier.items()})
    return points[usable(posterior(points))]


def _until_converged(
    ensemble: Ensemble, returns: np.ndarray, options: Options, bar: tqdm
) -> tuple[FilterBank, np.ndarray, Convergence]:
    posterior = ensemble.posterior
    spec = ensemble.posterior.prior.spec

    def judge(points: np.ndarray) -> tuple[FilterBank, Convergence]:
        draws = posterior.parameters(points.reshape(-1, points.shape[-1]))
        fitted = FilterBank(spec, draws, returns, posterior.drivers)
        fitted = relabelled(fitted) if len(posterior.relabellings) > 1 else fitted
        return fitted, Convergence.of(free_by_label(spec, fitted.draws), options.chains)

    points, statistics = ensemble.run(options.draws)
    fitted, convergence = judge(points)
    while not convergence.converged and points.shape[1] < options.max_draws:
        more = min(points.shape[1], options.max_draws - points.shape[1])
        bar.total += _RETUNE + more
        bar.set_description_str(
            f"Sampling on, as R-hat is {convergence.max_r_hat:.3f} and ESS "
            f"{convergence.min_ess_bulk:.0f}"
        )
        ensemble.retune(points, _RETUNE)
        latest = ensemble.run(more)
        points, statistics = (
            np.concatenate(pair, axis=1) for pair in zip((points, statistics), latest, strict=True)
        )
        fitted, convergence = judge(points)
        # A chain may have stuck in a mode that the jumps did not cover. They do now, so for all
        # chains alike, what came before can count as warm-up.
        if not convergence.converged and more >= options.draws:
            latest_fitted, latest_convergence = judge(latest[0])
            if latest_convergence.converged:
                return latest_fitted, latest[1], latest_convergence
    return fitted, statistics, convergence


class Ensemble:
    """Several chains that run in parallel threads and tune on each other's draws."""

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
        suitable = sampling_target(self.posterior, draws, most_far=0.01).addresses
        if (suitable[0] == suitable[1]).all() and (used != suitable).any():
            used[:] = suitable
            for chain in self.chains:
                chain.step_size[0] = _FIRST_STEP

    def _learn(self, draws: np.ndarray) -> None:
        pooled = draws.reshape(-1, draws.shape[-1])
        self.proposal = proposal_from_draws(
            pooled, self.modes, self.posterior.symmetries, self._rng
        )
        if not self.moves.ram_steps:
            thinned = pooled[:: 1 + len(pooled) // 1000]
            gradients = np.nan_to_num(self.posterior(thinned)["d_point"], posinf=0, neginf=0)
            factor = metric_factor(thinned, gradients, self.modes[0].covariance)
            for chain in self.chains:
                chain.factor[:] = factor


class Moves(NamedTuple):
    jumps: int
    ram_steps: int  # 0 for NUTS
    target_accept: float


class Chain(NamedTuple):
    """One chain's state, whose arrays change in place as the chain runs."""

    target: Target
    point: np.ndarray
    factor: np.ndarray  # of NUTS's metric, or of RAM's proposal
    step_size: np.ndarray


@cache
def compiled_advance() -> Callable[..., None]:
    """One chain's compiled loop. An iteration is some jumps, then a local move by NUTS or RAM."""

    def advance(
        chain: Chain,
        moves: Moves,
        proposal: Proposal,
        rng: np.random.Generator,
        adapted: int,
        draws: np.ndarray,
        statistics: np.ndarray,
    ) -> None:
        """Fills `draws` and `statistics`, adapting after `adapted` iterations unless that is -1."""
        target, point, factor, step_size = chain
        moved = np.zeros(len(point))
        assign(moved, point)
        value = log_density(target, point)
        for n in range(len(draws)):
            rise, jumped = jump(target, proposal, moves.jumps, moved, rng)
            if jumped:
                value = _settle(target, point, value, moved, rise, rng)

            size = step_size[0]
            diverged = False
            steps = moves.ram_steps
            energy = 0.0
            if moves.ram_steps:
                before = (adapted + n) * steps if adapted >= 0 else -1
                rise, acceptance = ram_move(target, factor, steps, before, moved, rng)
            else:
                careful = rng.random() < _CAREFUL_SHARE
                step = size * _CAREFUL_STEP if careful else size
                depths = _CAREFUL_DEPTH if careful else MAX_DEPTH
                rise, acceptance, diverged, steps, energy = nuts_move(
                    target, factor, step, depths, moved, rng
                )
                if adapted >= 0 and not careful:
                    step_size[0] *= np.exp(
                        (acceptance - moves.target_accept) / (adapted + n + 1.0) ** 0.6
                    )

            # A local move knows nothing of the labelling's share in the target.
            gain = log_proposal(proposal, moved)[1] - log_proposal(proposal, point)[1]
            value = _settle(target, point, value, moved, rise - gain, rng)

            assign(draws[n], point)
            row = (value, acceptance, jumped, float(steps), size, 1.0 * diverged, energy)
            for column in range(len(row)):
                statistics[n, column] = row[column]

    return compile_cached(advance)


@numba.njit
def _settle(
    target: Target,
    point: np.ndarray,
    value: float,
    moved: np.ndarray,
    allowance: float,
    rng: np.random.Generator,
) -> float:
    """Takes `point` to `moved`, or `moved` back, by the exact log density f, `value` at `point`.

        chance of moving = min(1, exp(f(moved) - f(point) - allowance))

    A move is reversible for the density that it was made on, so the `allowance` for it is the rise
    in that density's logarithm. Returns the new value.
    """
    moved_value = log_density(target, moved)
    if target.admitted[0] and rng.random() < np.exp(moved_value - value - allowance):
        assign(point, moved)
        return moved_value
    assign(moved, point)
    return value
