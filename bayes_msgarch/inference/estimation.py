"""The ways to an `Estimate`: sampling, maximum likelihood, given parameters and draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compat import IMPORTING
from ..data.dates import show
from ..data.observed import Observed
from ..errors import InputError
from ..model.definition import Definition
from ..model.exogenous import drivers_of, used_by
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from .estimate import FOREIGN, LOG_PRIOR, Estimate
from .foreign_draws import groups_in, read_draws
from .options import IMPORTANCE, IN_PYMC, Options


def estimate_model(
    definition: Definition, observed: Observed, options: Options, earlier: Arrays | None = None
) -> Estimate:
    """Estimates the model, with a warm start from any `earlier` draws."""
    with IMPORTING:  # only here, since a saved fit does not need Numba
        from .importance import sample_by_importance
        from .maximum_likelihood import maximise
        from .mcmc import sample

    definition.check_estimable(observed)
    observed = used_by(definition.spec, observed)
    prior = definition.prior_for(observed)
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(definition.spec, observed)
    if options.sampler == "ml":
        best = maximise(prior, returns, drivers, options)
        record = options.record() | {"converged": int(best.converged)}
        return Estimate(definition, observed, best.filter, record, standard_errors=best.errors)
    replaced = {}
    if options.sampler == IMPORTANCE:
        fitted, quality = sample_by_importance(prior, returns, drivers, options)
        if fitted is not None:
            return Estimate(definition, observed, fitted, options.record() | quality)
        replaced = {"replaced": IMPORTANCE} | {
            f"replaced_{x}": quality[x] for x in ("pareto_k", "effective_draws") if x in quality
        }
        options = options.for_nuts()
    if options.sampler in IN_PYMC:
        with IMPORTING:
            from .pymc_samplers import sample_with_pymc

        drawn = sample_with_pymc(prior, returns, drivers, options)
    else:
        drawn = sample(prior, returns, drivers, options, earlier)
    record = options.record() | drawn.convergence.record() | replaced
    return Estimate(definition, observed, drawn.filter, record, drawn.statistics)


def fix_model(definition: Definition, observed: Observed, draw: Arrays) -> Estimate:
    returns = observed.returns
    spec = definition.spec
    fitted = FilterBank(spec, draw, returns.to_numpy(copy=True), drivers_of(spec, observed))
    possible = np.isfinite(fitted.run("log_likelihood")["log_likelihood"][0])
    if not possible.all():
        raise InputError(
            f"The return at {show(returns.index[possible.argmin()])} has probability zero under "
            "these parameters. Check that they are in the units of the returns."
        )
    return Estimate(definition, observed, fitted, {"sampler": "fixed"})


def estimate_from_draws(
    definition: Definition, observed: Observed, idata: Any, pymc_model: Any = None
) -> Estimate:
    returns = observed.returns.to_numpy(copy=True)
    drivers = drivers_of(definition.spec, observed)
    drawn, chains = read_draws(definition.spec, returns, drivers, idata)
    record = {
        "sampler": FOREIGN,
        "chains": chains,
        "draws": drawn.filter.count // chains,
        "random_seed": "not known",
        **drawn.convergence.record(),
    }
    statistics = dict(drawn.statistics)
    if pymc_model is not None:
        with IMPORTING:
            from .users_model import UsersModel

        model = UsersModel(pymc_model, groups_in(idata)["posterior"], drawn.filter)
        statistics[LOG_PRIOR] = model.log_prior().reshape(chains, -1)
        try:
            evidence = model.evidence()
            record |= {"log_evidence": evidence.log_value, "log_evidence_mcse": evidence.mcse}
        except InputError as error:  # it is raised again if the evidence is asked for
            record["no_evidence"] = str(error).rstrip(".")
    return Estimate(definition, observed, drawn.filter, record, statistics)
