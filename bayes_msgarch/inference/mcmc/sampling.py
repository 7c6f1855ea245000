"""Samples until the chains have converged or the budget is spent."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ...model.filtering import FilterBank
from ...model.parameters import Arrays, draw_count
from ...model.priors.base import JointPrior
from ...system.progress import progress_bar
from ...system.threads import single_threaded_blas
from ..density.posterior import Posterior, usable
from ..diagnostics.convergence import Convergence, free_by_label
from ..options import Options
from ..regimes.ordering import relabelled
from .chain import STATISTICS, Moves
from .ensemble import Ensemble

_JUMPS = 12  # each iteration
_RAM_STEPS_PER_COORDINATE = 3
_RETUNE = 100
_WARM_SAVING, _WARM_DRAWS = 3, 2000  # a warm start tunes for a third of the time
_NUTS_ONLY = ("step_size", "diverging", "energy")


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
        moves = Moves(_JUMPS, _RAM_STEPS_PER_COORDINATE * size * ram, options.target_accept)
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
    step = max(1, draw_count(earlier) // _WARM_DRAWS)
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
            alone, verdict = judge(latest[0])
            if verdict.converged:
                return alone, latest[1], verdict
    return fitted, statistics, convergence
