"""The model, as users meet it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .compat import container
from .data.dates import show, wall_clock
from .data.frames import as_pandas, has_labels
from .data.observed import Observed, align_exogenous
from .data.screening import suspect_data
from .errors import DataWarning, InputError, check_choice, check_count, check_seed, warn
from .fit import Fit
from .fit_groups import daily_group, draws_group, make_groups, paths_dataset
from .inference.likelihood_search import maximise
from .inference.modes import find_modes
from .inference.options import Options
from .inference.posterior import Posterior
from .inference.sampling import sample
from .model.coordinates import Coordinates
from .model.drivers import driver_data, drivers_of, read_drivers
from .model.filtering import Filter, sample_scale
from .model.fixed import check_parameters
from .model.in_pymc.built import build_pymc_model
from .model.options import as_names, specify
from .model.parameters import Arrays
from .model.prior_draws import draw_prior
from .model.priors import JointPrior, Priors, plain_data, resolve
from .model.simulation import simulate, simulate_afresh
from .report import displays
from .risk.extremes import TAIL_METHODS, check_room, check_share
from .storage import observed_group

Seed = int | np.random.Generator | None


class _Frozen(Mapping[str, Any]):
    """A dictionary of plain data that cannot change, and so can be hashed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._text = json.dumps(plain_data(values), sort_keys=True).replace("NaN", "null")

    def __getitem__(self, name: str) -> Any:
        return json.loads(self._text)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(json.loads(self._text))

    def __len__(self) -> int:
        return len(json.loads(self._text))

    def __hash__(self) -> int:
        return hash(self._text)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, repr=False)
class MSGARCH:
    """A Markov-switching GARCH model. It is immutable and holds no data.

    regimes         1 to 4
    variance        arch, garch, gjr, egarch, tgarch, aparch or csgarch; or one for each regime
    distribution    normal, student, ged or stable, with skew_ or not; or one for each regime
    switching       haas, gray, klaassen or mixture
    mean            zero, constant, ar1 or arma11
    priors          ardia, msgarch, weak, or a `Priors`
    init            "sample" starts the variance at the sample's. "unconditional" starts each regime
                    at its long-run level and does not score the first return, as R's MSGARCH does
    switching_mean  gives each regime its own mean equation
    shared          the names of parameters that all regimes share
    fixed           values by name; in a list by regime, None leaves that regime's free
    explosive       lifts stationarity within the regimes
    transition      "given" takes each date's transition probabilities from `exogenous`
    covariates      the columns of `exogenous` that move the log-odds of staying in a regime
    tail            "ml" or "bayes" takes VaR and ES from a Pareto tail on the residuals
    tail_share      the share of the residuals in each tail
    """

    regimes: int = 2
    variance: str | Sequence[str] = "gjr"
    distribution: str | Sequence[str] = "student"
    switching: str = "haas"
    mean: str = "zero"
    priors: str | Priors = "ardia"
    init: str = "sample"
    _: KW_ONLY
    switching_mean: bool = False
    shared: Sequence[str] = ()
    fixed: Mapping[str, Any] | None = None
    explosive: bool = False
    transition: str = "constant"
    covariates: Sequence[str] = ()
    tail: str | None = None
    tail_share: float = 0.1

    def __post_init__(self) -> None:
        spec = self._prior.spec  # which checks the options
        if self.tail is not None:
            check_choice("tail", self.tail, TAIL_METHODS)
        # Plain, immutable forms, which can be hashed and stored as JSON.
        plain = {
            "regimes": spec.regimes,
            "variance": spec.variances if len(set(spec.variances)) > 1 else spec.variances[0],
            "distribution": spec.distributions
            if len(set(spec.distributions)) > 1
            else spec.distributions[0],
            "shared": as_names("shared", self.shared),
            "fixed": _Frozen(self.fixed) if self.fixed else None,
            "covariates": spec.covariates,
            "tail_share": check_share(self.tail_share),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @cached_property
    def _prior(self) -> JointPrior:
        return resolve(specify(self), self.priors)

    def _options(self) -> dict[str, Any]:
        """The keyword-only ones only where they are set."""
        return {
            x.name: getattr(self, x.name)
            for x in fields(self)
            if not x.kw_only or getattr(self, x.name) != x.default
        }

    def __repr__(self) -> str:
        return f"MSGARCH({', '.join(f'{name}={x!r}' for name, x in self._options().items())})"

    def __str__(self) -> str:
        return displays.model(self).text()

    def _repr_html_(self) -> str:
        return displays.model(self).html()

    def _describe(self) -> dict[str, Any]:
        described = self._options() | ({"fixed": dict(self.fixed)} if self.fixed else {})
        return described | (
            {"priors": self.priors.to_dict()} if isinstance(self.priors, Priors) else {}
        )

    @classmethod
    def _from_description(cls, described: dict[str, Any]) -> MSGARCH:
        if isinstance(described["priors"], dict):
            described = {**described, "priors": Priors(**described["priors"])}
        return cls(**described)

    def _check(self, observed: Observed, levels: Any = (), horizon: int = 1) -> np.ndarray | None:
        """All that can be refused before anything compiles. Gives the drivers."""
        if Coordinates(self._prior.spec).size == 0:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Use fix.")
        self._prior.limits(sample_scale(observed.returns.to_numpy()))
        if self.tail is not None:
            check_room(len(observed.returns), self.tail_share, levels, horizon)
        return drivers_of(self._prior.spec, observed)

    def _observe(
        self, returns: Any, exogenous: Any, calendar: str | None = None, **checks: int
    ) -> Observed:
        if exogenous is not None and not self._prior.spec.driver_count:
            raise InputError(
                'This model has no use for exogenous. Give it covariates, or transition="given".'
            )
        return Observed.check(returns, exogenous, calendar, **checks)

    def fit(
        self,
        returns: Any,
        sampler: str = "nuts",
        *,
        exogenous: Any = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        max_draws: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        calendar: str | None = None,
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
        return self._estimate(self._observe(returns, exogenous, calendar), options)._warn()

    def fit_ml(
        self,
        returns: Any,
        *,
        exogenous: Any = None,
        starts: int | None = None,
        random_seed: Seed = 0,
        calendar: str | None = None,
    ) -> Fit:
        """Maximum likelihood from several `starts`, within the prior's limits.

        The `Fit` has one draw, `aic` and `bic`, and standard errors in its summary.
        """
        options = Options.check("ml", starts=starts, random_seed=random_seed)
        return self._estimate(self._observe(returns, exogenous, calendar), options)._warn()

    def _estimate(
        self,
        observed: Observed,
        options: Options,
        earlier: Arrays | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> Fit:
        """`earlier` draws give the sampler a warm start. `notes` go into the record."""
        data = (self._prior, observed.returns.to_numpy(), self._check(observed), options)
        if options.sampler == "ml":
            best = maximise(*data)
            record = options.record() | {"converged": int(best.converged)}
            return Fit(
                self,
                make_groups(observed, best.filter, record, None, best.standard_errors),
                best.filter,
            )
        drawn = sample(*data, earlier)
        record = options.record() | drawn.convergence.record() | dict(notes or {})
        return Fit(
            self,
            make_groups(observed, drawn.filter, record, drawn.statistics),
            drawn.filter,
        )

    def fix(
        self,
        returns: Any,
        parameters: dict[str, Any],
        *,
        exogenous: Any = None,
        calendar: str | None = None,
    ) -> Fit:
        """A `Fit` with these parameters as its one draw. The regimes keep the order given."""
        observed = self._observe(returns, exogenous, calendar, fewest=2)
        spec = self._prior.spec
        series = observed.returns
        source = Filter(
            spec, check_parameters(spec, parameters), series.to_numpy(), drivers_of(spec, observed)
        )
        return self._given(observed, source)._warn()

    def _given(self, observed: Observed, source: Filter) -> Fit:
        series = observed.returns
        possible = np.isfinite(source.run("log_likelihood")["log_likelihood"][0])
        if not possible.all():
            raise InputError(
                f"The return at {show(series.index[possible.argmin()])} has probability zero under "
                "these parameters. Check that they are in the units of the returns."
            )
        return Fit(self, make_groups(observed, source, {"sampler": "fixed"}), source)

    def build(self, returns: Any, *, exogenous: Any = None, lowered: bool = True) -> pm.Model:
        """The model as a plain `pm.Model`, for `pm.sample()` or to extend.

        With `lowered=False` it holds the scan graph itself, for PyTensor to compile as it can.
        """
        observed = self._observe(returns, exogenous)
        warn(suspect_data(observed.returns))
        posterior = Posterior(self._prior, observed.returns.to_numpy(), self._check(observed))
        start = find_modes(posterior, np.random.default_rng(0))[0].centre
        data = (observed.returns.to_numpy(), posterior.driven, wall_clock(observed.returns.index))
        return build_pymc_model(self._prior, *data, start, lowered)

    def prior_predictive(
        self, returns: Any, draws: int = 500, *, exogenous: Any = None, random_seed: Seed = None
    ) -> Any:
        """ArviZ data with `prior` and `prior_predictive`: exact draws, and a series from each.

        `returns` give the series their dates and the priors their scale.
        """
        observed = self._observe(returns, exogenous)
        spec = self._prior.spec
        data = observed.returns.to_numpy()
        drivers = self._check(observed)
        warn(suspect_data(observed.returns))
        rng = np.random.default_rng(check_seed(random_seed))
        values = draw_prior(self._prior, check_count("draws", draws, 1), data, rng)
        source = Filter(spec, values, data, drivers)
        paths = simulate(
            spec, source.values() | source.drivers_at(slice(len(data))), 1, len(data), rng
        )
        series = _warn_of_overflow(paths["returns"][:, 0])
        group = observed_group(observed.returns)
        groups = {
            "prior": draws_group(spec, values, 1),
            "prior_predictive": daily_group(series[None], group),
        }
        return container(groups | {"observed_data": group})

    def simulate(
        self,
        parameters: dict[str, Any],
        days: int,
        paths: int = 1,
        *,
        exogenous: Any = None,
        start_variance: float | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Returns, regimes and volatility over (path, time), from these parameters.

        The variance starts at `start_variance`, or else at the regimes' average long-run level.
        That value also stands for the sample's variance in the floor of egarch and csgarch.
        """
        spec = self._prior.spec
        index = pd.RangeIndex(check_count("days", days, 2))
        if has_labels(exogenous):
            exogenous = as_pandas(exogenous, "exogenous data")
        if isinstance(exogenous, pd.Series | pd.DataFrame) and len(exogenous) >= days:
            index = exogenous.index[:days]
        drivers = read_drivers(spec, align_exogenous(exogenous, index)[0], index)
        driven = driver_data(spec, drivers, None if drivers is None else drivers[:days])
        rng = np.random.default_rng(check_seed(random_seed))
        values = check_parameters(spec, parameters)
        found = simulate_afresh(
            spec, values, driven, start_variance, check_count("paths", paths, 1), days, rng
        )
        _warn_of_overflow(found["returns"])
        return paths_dataset(spec, found, wall_clock(index))


def _warn_of_overflow(series: np.ndarray) -> np.ndarray:
    if exploded := int((~np.isfinite(series)).any(axis=1).sum()):
        warnings.warn(
            f"{exploded} of the {len(series)} series grow past the largest number there is, and "
            "are NaN from there on: their process is not stationary. Use fewer days, or "
            "parameters or priors with less response to news.",
            DataWarning,
            stacklevel=3,
        )
    return series
