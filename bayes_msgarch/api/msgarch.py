"""The model, as users meet it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from pytensor.tensor import TensorLike, TensorVariable

from ..compat import ArviZData, container
from ..data.observed import Observed
from ..display import fits as displays
from ..doubts.doubt import warn
from ..errors import check_choice, check_count, check_seed
from ..inference.estimation import estimate_from_draws, estimate_model, fix_model
from ..inference.options import Options
from ..model.constraints import check_parameters
from ..model.definition import Definition
from ..model.innovations.frozen import LawName
from ..model.options import as_names, specify
from ..model.priors.named import PriorName, Priors, resolve
from ..risk.extremes import check_tail
from ..risk.laws.pareto import TAIL_METHODS, check_share
from .arguments import (
    Events,
    Exogenous,
    MeanName,
    Parameters,
    Returns,
    Sampler,
    Seed,
    SwitchingName,
    TailMethod,
    VarianceName,
)
from .fit import Fit
from .frozen_mapping import FrozenMapping
from .pymc_bridge import built_model, prior_variables, without_coordinates
from .simulation import given_paths, prior_groups

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False)
class MSGARCH:
    """A Markov-switching GARCH model. It is immutable and holds no data.

    Parameters
    ----------
    regimes : int
        From 1 to 4.
    variance : str, or one for each regime
        "arch", "garch", "gjr", "egarch", "tgarch", "aparch" or "csgarch".
    distribution : str, or one for each regime
        "normal", "student", "ged" or "stable", each also with `skew_` in front.
    switching : {"haas", "gray", "klaassen", "mixture", "level"}
        What each regime's variance builds on. Under "level", each scales one shared process.
    mean : {"zero", "constant", "ar1", "arma11"}
        The mean equation.
    priors : {"ardia", "msgarch", "weak", "persistent", "stocks", "markets"} or Priors
        A named prior, or one with changes. "persistent" is the belief that regimes last. "stocks"
        and "markets" were learned from such assets, as `learn_priors` does from your own.
    init : {"sample", "presample", "unconditional"}
        The first day's variance is the sample's; or one step on from it, as in the benchmark of
        Fiorentini, Calzolari and Panattoni; or each regime's long-run level. The last does not
        score the first return, as in R's MSGARCH.
    switching_mean : bool
        Give each regime its own mean equation.
    shared : sequence of str
        The parameters that all regimes share.
    fixed : dict, optional
        Values by name. In a list by regime, None leaves that regime's free.
    explosive : bool
        Lift stationarity within the regimes.
    transition : {"constant", "given"}
        "given" takes each date's transition probabilities from `exogenous`.
    covariates : sequence of str
        The columns of `exogenous` that move the log-odds of staying in a regime.
    variance_regressors : sequence of str
        The columns of `exogenous` that add to the next day's variance equation, such as ranges.
        Give them in its power: as a volatility for "tgarch", and as a variance for "gjr".
    persistence_regressors : sequence of str
        The columns of `exogenous` that add to the next day's `beta`, such as `market_surprise`.
    mean_regressors : sequence of str
        The columns of `exogenous` that add to the next day's mean.
    in_mean : {"volatility", "variance"}, optional
        Add `kappa` times the day's own volatility or variance to its mean.
    scheduled : sequence of str
        The kinds of event that scale the volatility of their own day, such as "earnings", whose
        dates come from `events`. "weekday" and "time_of_day" need no dates.
    tail : {"ml", "bayes"}, optional
        Take VaR and ES from a Pareto tail on the residuals, estimated in this way.
    tail_share : float
        The share of the residuals in each such tail.

    Examples
    --------
    >>> returns = bm.datasets.load("nasdaq")["2017":]
    >>> fit = bm.MSGARCH(1).fit(returns, random_seed=1, progressbar=False)
    >>> fit.converged
    True
    """

    regimes: int = 2
    variance: VarianceName | Sequence[VarianceName] = "gjr"
    distribution: LawName | Sequence[LawName] = "student"
    switching: SwitchingName = "haas"
    mean: MeanName = "zero"
    priors: PriorName | Priors = "ardia"
    init: Literal["sample", "presample", "unconditional"] = "sample"
    _: KW_ONLY
    switching_mean: bool = False
    shared: Sequence[str] = ()
    fixed: Parameters | None = None
    explosive: bool = False
    transition: Literal["constant", "given"] = "constant"
    covariates: Sequence[str] = ()
    variance_regressors: Sequence[str] = ()
    persistence_regressors: Sequence[str] = ()
    mean_regressors: Sequence[str] = ()
    in_mean: Literal["volatility", "variance"] | None = None
    scheduled: Sequence[str] = ()
    tail: TailMethod | None = None
    tail_share: float = 0.1

    def __post_init__(self) -> None:
        spec = specify(self)  # which checks the options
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
            "fixed": FrozenMapping(self.fixed) if self.fixed else None,
            "covariates": spec.covariates,
            "variance_regressors": spec.variance_regressors,
            "persistence_regressors": spec.persistence_regressors,
            "mean_regressors": spec.mean_regressors,
            "scheduled": spec.scheduled,
            "tail_share": check_share(self.tail_share),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        _ = self.definition  # which checks the priors

    @cached_property
    def definition(self) -> Definition:
        """The model for the package's own layers. It is not part of the public interface."""
        options = {
            x.name: getattr(self, x.name)
            for x in fields(self)
            if not x.kw_only or getattr(self, x.name) != x.default
        }
        return Definition(options, resolve(specify(self), self.priors), self.tail, self.tail_share)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={x!r}" for name, x in self.definition.options.items())
        return f"MSGARCH({listed})"

    def __str__(self) -> str:
        return displays.model(self.definition).text()

    def _repr_html_(self) -> str:
        return displays.model(self.definition).html()

    def _estimable(
        self,
        returns: Returns,
        exogenous: Exogenous | None,
        events: Events | None,
        calendar: str | None = None,
    ) -> Observed:
        observed = self.definition.observe(returns, exogenous, calendar, events)
        self.definition.check_estimable(observed)
        check_tail(self.definition, len(observed.returns))
        warn(observed.doubts())
        return observed

    def fit(
        self,
        returns: Returns,
        sampler: Sampler = "nuts",
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        max_draws: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        starts: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        calendar: str | None = None,
    ) -> Fit[MSGARCH]:
        """Sample the posterior, until the chains have converged.

        The draws double until R-hat <= 1.01 and bulk ESS >= 400 for every parameter. A fit that
        does not get there warns, and its `converged` is False.

        Parameters
        ----------
        returns : Series or array_like
            At least 50, oldest first, in any unit.
        sampler : {"nuts", "ram", "importance", "pymc", "nutpie", "ml"}
            The No-U-Turn sampler or robust adaptive Metropolis, both with jumps between modes;
            importance sampling, which is quickest under a learned prior and goes on with NUTS if
            its weights are poor; PyMC's or nutpie's NUTS; or maximum likelihood.
        exogenous : DataFrame or array_like, optional
            The model's regressors, covariates or transition probabilities, matched by date.
        events : DataFrame or path, optional
            The dates of the model's `scheduled` events, past and to come, as from `read_events`.
        draws : int, optional
            For each chain; 1,000 at first, or 250 for importance sampling.
            Without `max_draws`, you get exactly this many.
        tune : int, optional
            Warm-up iterations for each chain; 500 by default.
        chains : int
            How many run side by side.
        max_draws : int, optional
            The most that a chain may draw; 16,000 by default.
        cores : int, optional
            All by default. It does not change the draws.
        target_accept : float, optional
            For NUTS; 0.9 by default.
        starts : int, optional
            For maximum likelihood, as in `fit_ml`.
        random_seed : int or Generator, optional
            By default a fresh one, which is recorded.
        progressbar : bool
            Show progress on standard error.
        calendar : str, optional
            An exchange, such as "XNYS", whose holidays the forecasts' dates skip.

        Returns
        -------
        Fit
            The draws, with all that follows from them.
        """
        options = Options.check(
            sampler,
            draws=draws,
            max_draws=max_draws,
            tune=tune,
            chains=chains,
            cores=cores,
            target_accept=target_accept,
            starts=starts,
            random_seed=random_seed,
            progressbar=progressbar,
        )
        observed = self._estimable(returns, exogenous, events, calendar)
        estimate = estimate_model(self.definition, observed, options)
        warn(estimate.doubts(of_data=False))
        return Fit(self, estimate)

    def fit_ml(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        starts: int | None = None,
        random_seed: Seed = 0,
        calendar: str | None = None,
    ) -> Fit[MSGARCH]:
        """Maximise the likelihood, within the prior's limits.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`.
        starts : int, optional
            How many points to climb from. The default grows with the model.
        random_seed : int or Generator, optional
            Of the starts.

        Returns
        -------
        Fit
            With one draw, `aic` and `bic`, and standard errors in its summary.
        """
        return self.fit(
            returns,
            "ml",
            exogenous=exogenous,
            events=events,
            calendar=calendar,
            starts=starts,
            random_seed=random_seed,
        )

    def fix(
        self,
        returns: Returns,
        parameters: Parameters,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        calendar: str | None = None,
    ) -> Fit[MSGARCH]:
        """Run the model with parameters of your own.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`, but two returns are enough.
        parameters : dict
            By name: one number, or one for each regime. The regimes keep the order given.

        Returns
        -------
        Fit
            With these parameters as its one draw.

        Examples
        --------
        >>> model = bm.MSGARCH(1, "arch", "normal")
        >>> fit = model.fix([0.5, -2.0], {"omega": 2, "alpha": 0.5})
        >>> fit.forecast()["volatility"].item()
        2.0
        """
        observed = self.definition.observe(returns, exogenous, calendar, events, fewest=2)
        draw = check_parameters(self.definition.spec, without_coordinates(parameters))
        estimate = fix_model(self.definition, observed, draw)
        warn(estimate.doubts())
        return Fit(self, estimate)

    def from_draws(
        self,
        returns: Returns,
        idata: ArviZData | xr.Dataset,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        calendar: str | None = None,
    ) -> Fit[MSGARCH]:
        """Make a fit of another sampler's draws, with its regimes in order.

        It warns if the chains have not converged. Their prior is not known, so what needs it is
        refused.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`, but two returns are enough.
        idata : InferenceData, DataTree or Dataset
            As from `pm.sample`, or only its posterior, with each parameter under its own name.

        Returns
        -------
        Fit
        """
        observed = self.definition.observe(returns, exogenous, calendar, events, fewest=2)
        estimate = estimate_from_draws(self.definition, observed, idata)
        warn(estimate.doubts())
        return Fit(self, estimate)

    def prior_variables(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        **replaced: TensorLike,
    ) -> dict[str, TensorVariable]:
        """Add this model's priors to the enclosing `pm.Model`, as named variables.

        Parameters
        ----------
        returns, exogenous, events
            As in `fit`. The returns give the priors their scale.
        **replaced : tensor_like
            Your own variables for some parameters. The others leave room for them.

        Returns
        -------
        dict
            Every parameter by name, for `MarkovSwitchingGARCH`.
        """
        return prior_variables(
            self.definition, self._estimable(returns, exogenous, events), replaced
        )

    def build(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        lowered: bool = True,
    ) -> pm.Model:
        """The model on these data, for `pm.sample()` or to extend.

        Parameters
        ----------
        returns, exogenous, events
            As in `fit`.
        lowered : bool
            False keeps the scan graph itself, which is far slower but has second derivatives.

        Returns
        -------
        pymc.Model
        """
        return built_model(self.definition, self._estimable(returns, exogenous, events), lowered)

    def prior_predictive(
        self,
        returns: Returns,
        draws: int = 500,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        random_seed: Seed = None,
    ) -> ArviZData:
        """Exact draws from the prior, and a simulated series from each.

        Parameters
        ----------
        returns : Series or array_like
            They give the series their dates, and the priors their scale.
        draws : int
            How many.
        exogenous, events, random_seed
            As in `fit`.

        Returns
        -------
        InferenceData or DataTree
            With the groups `prior`, `prior_predictive` and `observed_data`.
        """
        observed = self._estimable(returns, exogenous, events)
        rng = np.random.default_rng(check_seed(random_seed))
        return container(
            prior_groups(self.definition, observed, check_count("draws", draws, 1), rng)
        )

    def simulate(
        self,
        parameters: Parameters,
        days: int,
        paths: int = 1,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        start_variance: float | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Simulate returns from parameters of your own.

        Parameters
        ----------
        parameters : dict
            As in `fix`.
        days, paths : int
            The length and the number of the series.
        exogenous, events, random_seed
            As in `fit`. The days take the dates of `exogenous`, or else count from 0.
        start_variance : float, optional
            By default, the regimes' average long-run variance. It also stands for the sample's
            variance in the floor of EGARCH and component GARCH. Under `init="presample"` it is
            the variance of the day before the first.

        Returns
        -------
        Dataset
            Returns, regimes and volatility over (path, time).
        """
        return given_paths(
            self.definition,
            parameters,
            np.random.default_rng(check_seed(random_seed)),
            days=check_count("days", days, 2),
            paths=check_count("paths", paths, 1),
            exogenous=exogenous,
            events=events,
            start_variance=start_variance,
        )
