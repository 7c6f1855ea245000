"""The model, as users meet it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .compat import container
from .data.dates import show, wall_clock
from .data.series import check_returns
from .errors import DataWarning, InputError, check_count, check_seed
from .fit import Fit, draws_group, make_fit
from .inference.modes import find_modes
from .inference.options import Options
from .inference.posterior import Posterior
from .inference.sampling import sample
from .model.filtering import Filter, sample_scale
from .model.fixed import check_parameters
from .model.parameters import TIME
from .model.priors import Prior, Priors, resolve
from .model.pymc_model import build_pymc_model
from .model.simulation import draw_prior, simulate
from .model.specification import Specification
from .report import displays
from .storage import observed_group


@dataclass(frozen=True)
class MSGARCH:
    """A Markov-switching GARCH model. It is immutable and holds no data.

    regimes       1 to 4
    variance      "garch" or "gjr"
    distribution  "normal", "student", "ged" or "stable", or one of them with "skew_" in front
    switching     "haas", "gray", "klaassen" or "mixture"
    mean          "zero" or "constant"
    priors        "ardia", "msgarch", "weak", or a `Priors`
    init          "sample" starts the variance at the sample's. "unconditional" starts each regime
                  at its long-run level and does not score the first return, as R's MSGARCH does.
    """

    regimes: int = 2
    variance: str = "gjr"
    distribution: str = "student"
    switching: str = "haas"
    mean: str = "zero"
    priors: str | Priors = "ardia"
    init: str = "sample"

    def __post_init__(self) -> None:
        # Resolving the prior checks every option. NumPy's integers could not be stored as JSON.
        object.__setattr__(self, "regimes", int(self._prior.spec.regimes))

    @cached_property
    def _prior(self) -> Prior:
        spec = Specification(**{x.name: getattr(self, x.name) for x in fields(Specification)})
        return resolve(spec, self.priors)

    def __str__(self) -> str:
        return displays.model(self).text()

    def _repr_html_(self) -> str:
        return displays.model(self).html()

    def _describe(self) -> dict[str, Any]:
        described = {field.name: getattr(self, field.name) for field in fields(self)}
        return described | (
            {"priors": self.priors.to_dict()} if isinstance(self.priors, Priors) else {}
        )

    @classmethod
    def _from_description(cls, described: dict[str, Any]) -> MSGARCH:
        if isinstance(described["priors"], dict):
            described = {**described, "priors": Priors(**described["priors"])}
        return cls(**described)

    def fit(
        self,
        returns: Any,
        sampler: str = "nuts",
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        max_draws: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior, with "nuts" or with robust adaptive Metropolis, "ram".

        By default each chain tunes for 600 iterations and draws 1,000. The draws then double
        until R-hat <= 1.01 and bulk ESS >= 400 for every parameter, up to `max_draws` (16,000) a
        chain. If you give `draws` and no `max_draws`, you get exactly that many. A fit that has
        not converged warns, and its `converged` is False.
        """
        options = Options.check(
            sampler, draws, max_draws, tune, chains, cores, target_accept, random_seed, progressbar
        )
        result = self._sample(check_returns(returns), options)
        for message, category in result._doubts():
            warnings.warn(message, category, stacklevel=2)
        return result

    def _sample(self, series: pd.Series, options: Options) -> Fit:
        result = sample(self._prior, series.to_numpy(), options)
        record = options.record() | result.convergence.record()
        return make_fit(self, series, result.filter, options.chains, result.statistics, record)

    def fix(self, returns: Any, parameters: dict[str, Any]) -> Fit:
        """A `Fit` with these parameters as its one draw. The regimes keep the order given."""
        series, spec = check_returns(returns, fewest=2), self._prior.spec
        source = Filter(spec, check_parameters(spec, parameters), series.to_numpy())
        possible = np.isfinite(source.run("log_likelihood")["log_likelihood"][0])
        if not possible.all():
            raise InputError(
                f"The return at {show(series.index[possible.argmin()])} has probability zero under "
                "these parameters. Check that they are in the units of the returns."
            )
        return make_fit(self, series, source, 1, {}, {"sampler": "fixed"})

    def build(self, returns: Any, *, lowered: bool = True) -> pm.Model:
        """The model as a plain `pm.Model`, for `pm.sample()` or to extend.

        With `lowered=False` it holds the scan graph itself, for PyTensor to compile as it can.
        """
        series, prior = check_returns(returns), self._prior
        values = series.to_numpy()
        posterior = Posterior(prior, values, sample_scale(values))
        start = find_modes(posterior, np.random.default_rng(0))[0].centre
        return build_pymc_model(prior, values, wall_clock(series.index), start, lowered)

    def prior_predictive(
        self,
        returns: Any,
        draws: int = 500,
        *,
        random_seed: int | np.random.Generator | None = None,
    ) -> Any:
        """ArviZ data with `prior` and `prior_predictive`: exact draws, and a series from each.

        `returns` give the series their dates and the priors their scale.
        """
        series, prior = check_returns(returns), self._prior
        rng, scale = np.random.default_rng(check_seed(random_seed)), sample_scale(series.to_numpy())
        values = draw_prior(prior, check_count("draws", draws, 1), scale, rng)
        paths = simulate(prior.spec, values, len(series), scale, rng)["returns"]
        if exploded := int((~np.isfinite(paths)).any(axis=1).sum()):
            warnings.warn(
                f"{exploded} of the {draws} series grow past the largest number there is, and are "
                "NaN from there on. Under a stable law these priors allow processes that are not "
                "stationary; tighter ones on stability and alpha would not.",
                DataWarning,
                stacklevel=2,
            )
        parameters, observed = draws_group(prior.spec, values, 1), observed_group(series)
        coords = {"chain": parameters["chain"], "draw": parameters["draw"], TIME: observed[TIME]}
        predictive = xr.Dataset({"returns": (tuple(coords), paths[None])}, coords)
        return container(
            {"prior": parameters, "prior_predictive": predictive, "observed_data": observed}
        )
