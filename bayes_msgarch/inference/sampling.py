"""Samples until the chains have converged or the budget is spent."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..model.filtering import Filter, sample_scale
from ..model.parameters import Arrays
from ..model.priors import Prior
from ..model.variances import VARIANCE_FLOOR
from .chain import STATISTICS, Moves
from .convergence import Convergence, free_by_label
from .ensemble import Ensemble
from .options import Options
from .ordering import regime_order, reorder
from .posterior import Posterior

_JUMPS = 16  # each iteration; about as costly as its local move
_RAM_STEPS_PER_COORDINATE = 3
_RETUNE = 100
_NUTS_ONLY = ("step_size", "diverging", "energy")


@dataclass(frozen=True)
class Sample:
    filter: Filter  # with the chains end to end, and the regimes in order
    statistics: Arrays  # over chain and draw
    convergence: Convergence


def sample(
    prior: Prior,
    returns: np.ndarray,
    drivers: np.ndarray | None,
    options: Options,
    likelihood: bool = True,
) -> Sample:
    """Without the `likelihood` the draws are from the prior, which is how its Jacobian is
    tested."""
    spec = prior.spec
    ram = options.sampler == "ram"
    bar = tqdm(
        desc="Compiling",
        total=options.tune + options.draws,
        disable=not options.progressbar,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
    )
    # The matrices are tiny, so threads in the BLAS would only fight the chains for the cores.
    with bar, threadpool_limits(1), ThreadPoolExecutor(options.cores) as executor:
        posterior = Posterior(prior, returns, drivers, "posterior" if likelihood else "prior")
        size = posterior.coordinates.size
        moves = Moves(_JUMPS, _RAM_STEPS_PER_COORDINATE * size * ram, options.target_accept)
        ensemble = Ensemble(
            posterior, moves, options.chains, options.random_seed, executor, bar.update
        )
        bar.set_description_str(f"Tuning {options.chains} chains")
        ensemble.tune(options.tune)
        bar.set_description_str(f"Sampling {options.chains} chains")
        points, statistics = ensemble.run(options.draws)
        while True:
            draws = posterior.parameters(points.reshape(-1, size))
            if len(posterior.relabellings) > 1:
                draws = reorder(draws, regime_order(Filter(spec, draws, returns, drivers)))
            convergence = Convergence.of(free_by_label(spec, draws), options.chains)
            more = min(points.shape[1], options.max_draws - points.shape[1])
            if convergence.converged or more == 0:
                break
            bar.total += _RETUNE + more
            bar.set_description_str(
                f"Sampling on, as R-hat is {convergence.max_r_hat:.3f} and ESS "
                f"{convergence.min_ess_bulk:.0f}"
            )
            ensemble.retune(points, _RETUNE)
            points, statistics = (
                np.concatenate(pair, axis=1)
                for pair in zip((points, statistics), ensemble.run(more), strict=True)
            )
        bar.set_description_str("Converged" if convergence.converged else "Not converged")

    kinds = {"diverging": bool, "n_steps": np.int64}
    named = {
        name: statistics[..., column].astype(kinds.get(name, float))
        for column, name in enumerate(STATISTICS)
        if not (ram and name in _NUTS_ONLY)
    }
    return Sample(Filter(spec, draws, returns, drivers), named, convergence)


def floor_warning(source: Filter) -> str | None:
    """What to tell the user if the calmest regime's variance is pressed against the floor."""
    floor = VARIANCE_FLOOR * sample_scale(source.returns) ** 2
    typical = source.typical_variance.min(axis=1)
    if np.mean(typical < 10 * floor) < 0.1:
        return None
    zeros = int(np.sum(source.returns == 0))
    start = f"Regime 0 sits on the variance floor, {VARIANCE_FLOOR:g} of the sample variance"
    if zeros:
        return (
            f"{start}: it has shrunk onto the {zeros} returns that are exactly zero "
            f"({zeros / len(source.returns):.1%} of all). If they are filled holidays, drop them. "
            "If prices are stale, that regime stands for days without a move: add one more regime, "
            "or use weekly returns."
        )
    return (
        f"{start}. A few huge returns or a very quiet stretch can cause this: check the data for "
        "errors, or fit the stretches apart."
    )
