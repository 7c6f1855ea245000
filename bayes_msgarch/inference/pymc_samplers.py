"""The posterior from PyMC's own NUTS or from nutpie, under the rule that our sampler follows."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm

from ..compat import groups_of
from ..model.filtering import FilterBank
from ..model.in_pymc.points import COORDINATES
from ..model.in_pymc.priors import build_pymc_model
from ..model.priors.base import JointPrior
from ..system.progress import is_watched
from .diagnostics import Convergence, free_by_label
from .foreign_draws import known_statistics
from .mcmc import Sample
from .modes import find_modes
from .options import Options
from .posterior import Posterior
from .processes import process_context
from .regimes import regime_order, relabelled


def starting_point(posterior: Posterior, returns: np.ndarray) -> np.ndarray:
    """The heaviest mode, with its regimes in order."""
    centre = find_modes(posterior, np.random.default_rng(0))[0].centre
    draw = posterior.parameters(centre[None])
    if len(posterior.relabellings) == 1:
        return centre
    order = regime_order(FilterBank(posterior.prior.spec, draw, returns, posterior.drivers))[0]
    return posterior.relabellings[tuple(order)] @ centre


@contextmanager
def _quietly() -> Iterator[None]:
    """Silences PyMC, which would judge `coordinates`, where regimes swap, and not parameters."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        # A trajectory that diverges overflows, and is counted in the statistics.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "overflow|invalid value", RuntimeWarning, "pymc")
            yield
    finally:
        logger.setLevel(level)


def _runner(model: pm.Model, options: Options) -> Any:
    """A function from the number of draws to ArviZ data. It compiles once."""
    shared = {
        "tune": options.tune,
        "chains": options.chains,
        "cores": min(options.cores, options.chains),
    }
    if options.sampler == "nutpie":
        import nutpie

        compiled = nutpie.compile_pymc_model(model, var_names=[COORDINATES])
        return lambda draws: nutpie.sample(
            compiled,
            draws=draws,
            seed=options.random_seed,
            target_accept=options.target_accept,
            progress_bar=options.progressbar and is_watched(),
            save_warmup=False,
            **shared,
        )
    return lambda draws: pm.sample(
        draws,
        model=model,
        nuts_sampler="pymc",
        random_seed=options.random_seed,
        target_accept=options.target_accept,
        progressbar=options.progressbar and is_watched(),
        var_names=[COORDINATES],
        compute_convergence_checks=False,
        mp_ctx=process_context(),
        **shared,
    )


def sample_with_pymc(
    prior: JointPrior, returns: np.ndarray, drivers: np.ndarray | None, options: Options
) -> Sample:
    """Samples by PyMC's NUTS or nutpie. Neither can resume, so each longer run starts afresh."""
    spec = prior.spec
    posterior = Posterior(prior, returns, drivers)
    start = starting_point(posterior, returns)
    days = np.arange(len(returns))
    run = _runner(
        build_pymc_model(prior, returns, posterior.driven, days, start, sort=False), options
    )
    draws = options.draws
    while True:
        with _quietly():
            groups = groups_of(run(draws))
        points = groups["posterior"][COORDINATES].to_numpy()
        if points.shape[:2] != (options.chains, draws):
            raise KeyboardInterrupt  # both samplers catch it, and give what they have
        values = posterior.parameters(points.reshape(-1, len(start)))
        fitted = FilterBank(spec, values, returns, drivers)
        fitted = relabelled(fitted) if len(posterior.relabellings) > 1 else fitted
        convergence = Convergence.of(free_by_label(spec, fitted.draws), options.chains)
        if convergence.converged or draws >= options.max_draws:
            statistics = known_statistics(groups["sample_stats"], points.shape[:2])
            return Sample(fitted, statistics, convergence)
        draws = min(2 * draws, options.max_draws)
