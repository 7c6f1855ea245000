"""A model, its data and its parameter draws, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Generic, TypeVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ..backtesting.protocol import Distribution
from ..compat import IMPORTING, ArviZData, container, set_group
from ..data.extension import extended_returns, unit_doubts, with_exogenous
from ..display import fits as displays
from ..errors import InputError, check_choice, check_count, check_seed, warn
from ..inference.estimate import Estimate
from ..inference.evidence import criteria
from ..inference.regimes.episodes import episode_doubts, episodes
from ..inference.regimes.verdict import Kind, check_regime, judge_regimes
from ..inference.tables import summary_table
from ..inference.updating import update
from ..io import netcdf
from ..io.files import PathLike
from ..io.groups import daily_group, description_of, paths_dataset, to_groups
from ..io.observed import observed_group
from ..model.exogenous import select_exogenous
from ..model.filtering.regimes import KINDS, most_likely_path, regime_probabilities
from ..model.parameters import REGIME, TIME
from ..risk import extremes, horizons
from ..risk.forecast import forecast_dataset, forecast_doubts, predictive_law, risk_by_horizon
from ..risk.impulse import impulse_response
from ..risk.in_sample import conditional_volatility, probability_transforms, standardised_residuals
from ..risk.levels import check_levels, credible_bounds, tail_sign
from ..risk.paths import pooled_paths
from ..risk.regressor_laws import power_doubts
from ..risk.regressor_paths import check_future
from ..risk.replicates import REPLICATES, Checks
from ..risk.sensitivity import prior_sensitivity
from .arguments import (
    Computation,
    Exogenous,
    FitOptions,
    Future,
    Horizons,
    Knowledge,
    Levels,
    Position,
    Regime,
    Returns,
    Seed,
    TailMethod,
)
from .pymc_bridge import replicates_group, stored_groups, with_coordinates

Model = TypeVar("Model")  # always `MSGARCH`, whose module imports this one


class Fit(Generic[Model]):
    """A fitted model. It comes from `MSGARCH.fit`, `fit_ml`, `fix`, `from_draws` or `load`.

    Attributes
    ----------
    model : MSGARCH
    returns : Series
        The data.
    estimate : Estimate
        The fit for the package's own layers. It is not part of the public interface.
    """

    def __init__(
        self, model: Model, estimate: Estimate, groups: Mapping[str, xr.Dataset] | None = None
    ) -> None:
        self.model = model
        self.estimate = estimate
        self.returns = estimate.observed.returns.copy()
        self._filter = estimate.filter
        self._groups = groups  # of a file, which may hold more than the estimate

    def __repr__(self) -> str:
        return displays.fit(self.estimate).text()

    def _repr_html_(self) -> str:
        return displays.fit(self.estimate).html()

    @cached_property
    def idata(self) -> ArviZData:
        """The draws and the data, in the container of the installed ArviZ."""
        return container(with_coordinates(self.estimate, self._groups or to_groups(self.estimate)))

    @property
    def converged(self) -> bool | None:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 for every parameter.

        After `fit_ml`, whether the search ended at a true peak. After `fix`, None. A filter that
        has lost track of the returns has never converged.
        """
        return self.estimate.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, at the draw where it is highest."""
        return self.estimate.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, after `fit_ml` or `fix`."""
        return self._at_maximum()["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, after `fit_ml` or `fix`."""
        return self._at_maximum()["bic"]

    def _at_maximum(self) -> dict[str, float]:
        if self.estimate.sampled:
            raise InputError(
                "AIC and BIC need the maximum of the likelihood. Use fit_ml, or "
                "information_criteria()."
            )
        return criteria.from_maximum(self._filter)

    def _daily(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.returns.index, name=name, copy=True)

    def information_criteria(self) -> pd.Series:
        """Criteria for comparing models. Lower is better.

        Returns
        -------
        Series
            DIC, WAIC and LOO from posterior draws, or else AIC and BIC.
        """
        method = criteria.from_draws if self.estimate.sampled else criteria.from_maximum
        return pd.Series(method(self._filter), dtype=float)

    def log_evidence(self, *, random_seed: Seed = 0) -> pd.Series:
        """The logarithm of the marginal likelihood, by bridge sampling.

        It depends on the prior's width. `compare_models` says when that decides a comparison.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Of the proposal's draws.

        Returns
        -------
        Series
            `log_evidence`, and its Monte Carlo error, `mcse`.
        """
        with IMPORTING:  # Numba is slow to import
            from ..inference.evidence.marginal_likelihood import log_evidence

        estimate = self.estimate
        evidence = log_evidence(
            estimate.prior, self._filter, estimate.chains, check_seed(random_seed)
        )
        warn(evidence.doubts)
        return pd.Series({"log_evidence": evidence.log_evidence, "mcse": evidence.mcse})

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """The table of estimates.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            A row for each parameter, then persistence, long-run volatility, stationary probability
            and expected duration by regime. A stable law or an explosive model has each regime's
            Lyapunov exponent in place of long-run volatility, and `strictly_stationary`, whose
            mean is a probability. After `fit_ml`, `se` is the standard error and `robust_se` its
            sandwich form. Both are NaN for an estimate at its limit. With variance regressors
            there is no persistence or long-run volatility, as those depend on the regressors too.
        """
        return summary_table(self.estimate, credible_bounds(credible))

    def regime_probabilities(self, kind: Knowledge = "smoothed") -> pd.DataFrame:
        """The probability of each regime on each day, averaged over the draws.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the returns, those up to and with that day, or those before it.

        Returns
        -------
        DataFrame
            Dates by regimes.
        """
        values = regime_probabilities(self._filter, check_choice("kind", kind, KINDS))
        return pd.DataFrame(values, self.returns.index, copy=True).rename_axis(columns=REGIME)

    @property
    def regime_verdict(self) -> Kind:
        """Whether the regimes are "lasting" states, a "mixture" that only fattens the tails, or
        "not distinct". With one regime it is "single". `print(fit)` gives the reason."""
        return judge_regimes(self.estimate).kind

    def regime_episodes(self, kind: Knowledge = "smoothed") -> pd.DataFrame:
        """The spells in which each regime was the likeliest. It warns unless the regimes last.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            "smoothed" is hindsight. "filtered" uses only the returns up to each day, and so is
            what could be known at the time, but for the parameters.

        Returns
        -------
        DataFrame
            A row for each spell: `regime`, `start`, `end`, `days`, that regime's mean
            `probability`, and `volatility`, the root mean square of the spell's returns.
        """
        table = episodes(self.returns, self.regime_probabilities(kind).to_numpy())
        warn(episode_doubts(self.estimate))
        table.attrs = {"kind": kind, "verdict": self.regime_verdict}
        return table

    def regime_path(self) -> pd.Series:
        """The most likely sequence of regimes, at the draw with the highest likelihood.

        Returns
        -------
        Series
            Each day's regime.
        """
        best = int(self._filter.summary["total_log_likelihood"].argmax())
        return self._daily(most_likely_path(self._filter, best), REGIME)

    def conditional_volatility(self, credible: float = 0.9) -> pd.DataFrame:
        """Each return's standard deviation, given the returns before it.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            By date: `volatility`, or `scale` under a stable law, and its bounds.
        """
        columns = conditional_volatility(self._filter, credible_bounds(credible))
        return pd.DataFrame(columns, self.returns.index, copy=True)

    def pit(self) -> pd.Series:
        """The probability integral transform: the predictive CDF at each return.

        Returns
        -------
        Series
            Under a right model, independent uniforms.
        """
        return self._daily(probability_transforms(self._filter), "pit")

    def standardised_residuals(self) -> pd.Series:
        """Each return less its predictive mean, over its conditional volatility.

        Returns
        -------
        Series
            By date.
        """
        return self._daily(standardised_residuals(self._filter), "residual")

    def compute_log_likelihood(self) -> ArviZData:
        """Add each day's log-likelihood to `idata`, for `az.loo` and its like.

        Returns
        -------
        InferenceData or DataTree
            `idata`, with the group `log_likelihood`.
        """
        pointwise = criteria.pointwise_log_likelihood(self._filter)
        values = pointwise.reshape(self.estimate.chains, -1, len(self.returns))
        group = daily_group(values, observed_group(self.returns))
        scored = group.isel({TIME: slice(self._filter.spec.unscored, None)})
        set_group(self.idata, "log_likelihood", scored)
        return self.idata

    def sample_posterior_predictive(self, *, random_seed: Seed = None) -> ArviZData:
        """Add a replicate of the returns from each draw to `idata`, for ArviZ's checks.

        Parameters
        ----------
        random_seed : int or Generator, optional
            By default a fresh one.

        Returns
        -------
        InferenceData or DataTree
            `idata`, with the group `posterior_predictive`.
        """
        set_group(self.idata, "posterior_predictive", replicates_group(self.estimate, random_seed))
        return self.idata

    def predictive_checks(
        self, replicates: int = REPLICATES, *, credible: float = 0.9, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Whether series from the fitted model look like the returns.

        Parameters
        ----------
        replicates : int
            How many series are simulated, from draws spread over the posterior.
        credible : float
            The share of them between `lower` and `upper`.
        random_seed : int or Generator, optional
            Of the series.

        Returns
        -------
        DataFrame
            For kurtosis, the autocorrelation of squares, leverage and the worst day: `observed`,
            the replicates' `median` and bounds, and `p_value`, their share at or above `observed`.
            Near 0 or 1, the model misses that feature.
        """
        bounds = credible_bounds(credible)
        return Checks.of(self._filter, replicates, random_seed).table(bounds)

    def tail(
        self,
        position: Position = "long",
        *,
        method: TailMethod | None = None,
        share: float | None = None,
    ) -> pd.Series:
        """Fit a generalised Pareto tail to the standardised losses.

        Parameters
        ----------
        position : {"long", "short"}
            Whose losses.
        method : {"ml", "bayes"}, optional
            By default the model's own, or else "ml".
        share : float, optional
            Of the residuals in the tail. By default the model's own.

        Returns
        -------
        Series
            The threshold, the exceedances, and the shape and scale with their errors.
        """
        definition = self.estimate.definition
        share = definition.tail_share if share is None else extremes.check_share(share)
        losses = -tail_sign(position) * standardised_residuals(self._filter)
        tail = extremes.ParetoTail.fit(losses, share, method or definition.tail or "ml")
        return pd.Series(tail.describe())

    def forecast(
        self,
        levels: Levels = (0.01, 0.05),
        horizon: Horizons = 1,
        position: Position = "long",
        *,
        credible: float = 0.9,
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
        calendar: str | None = None,
        regime: Regime | None = None,
        future: Future | None = None,
    ) -> xr.Dataset:
        """VaR and ES from the predictive law over regimes and draws.

        It warns if they hang on a limit, or on a regime that the data have hardly visited.

        Parameters
        ----------
        levels : float or sequence of float
            Tail probabilities; 0.99 means the same as 0.01.
        horizon : int or sequence of int
            The days that the return is summed over. One day is exact, and more are simulated.
        position : {"long", "short"}
            Which tail is the loss.
        credible : float
            The probability between `_lower` and `_upper`, which bound the draws' own values.
        paths : int
            How many are simulated. Their error is `_mcse`.
        random_seed : int or Generator, optional
            Of the paths.
        calendar : str, optional
            An exchange whose holidays the dates skip. By default, the fit's own.
        regime : int, "calm" or "turbulent", optional
            Forecast as if the next day were in this regime. After that day it may change again.
        future : DataFrame or dict, optional
            Regressors on the days after the sample, by date or in order. A row moves the day after
            its own. What is left out, or NaN, is simulated with the returns.

        Returns
        -------
        Dataset
            `value_at_risk` and `expected_shortfall` over (horizon, level). They are returns, so
            they are negative for a long position. ``attrs["warnings"]`` keeps what was said.

        Examples
        --------
        >>> fit = bm.MSGARCH(1).fit_ml(bm.datasets.load("nasdaq"))
        >>> round(fit.forecast(0.01)["value_at_risk"].item())
        -5
        """
        tails = check_levels(levels)
        days = horizons.check_horizons(horizon)
        extremes.check_tail(self.estimate.definition, len(self.returns), tails, days.max())
        dates = self.estimate.observed.with_calendar(calendar).dates_ahead(days.max())
        given = None if regime is None else check_regime(self.estimate, regime)
        fitted = self._filter.given_future(check_future(self._filter.spec, future, dates))
        fitted = fitted if given is None else fitted.given_regime(given)
        risks = risk_by_horizon(
            fitted,
            extremes.extremes_of(self.estimate),
            days,
            tails,
            tail_sign(position),
            credible=credible,
            paths=paths,
            seed=check_seed(random_seed),
        )
        horizons.warn_of_missing_means(self._filter.spec, days.max(), "ES and volatility")
        doubts = forecast_doubts(self.estimate, risks)
        warn(doubts)
        return forecast_dataset(fitted, risks, dates[days - 1]).assign_attrs(
            {} if given is None else {"given_regime": given},
            position=position,
            credible=float(credible),
            warnings="\n".join(doubt.message for doubt in doubts),
        )

    def predictive(
        self,
        horizon: int = 1,
        *,
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
        future: Future | None = None,
    ) -> Distribution | np.ndarray:
        """The whole law of the next days' summed return.

        Parameters
        ----------
        horizon : int
            How many returns are summed.
        paths, random_seed, future
            As in `forecast`.

        Returns
        -------
        Distribution or ndarray
            For one day, a frozen SciPy distribution. Beyond, or with a Pareto tail, draws.
        """
        days = check_count("horizon", horizon, 1)
        rng = np.random.default_rng(check_seed(random_seed))
        paths = check_count("paths", paths, 1)
        return predictive_law(self.estimate, days, paths, rng, self._future(future, days))

    def _future(self, future: Future | None, days: int) -> np.ndarray | None:
        if future is None:
            return None
        return check_future(self._filter.spec, future, self.estimate.observed.dates_ahead(days))

    def variance_forecast(
        self,
        horizon: int = 22,
        *,
        credible: float = 0.9,
        method: Computation = "auto",
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
        future: Future | None = None,
    ) -> pd.DataFrame:
        """The expected conditional variance on each of the next days.

        Parameters
        ----------
        horizon : int
            How many days.
        method : {"auto", "simulation"}
            "auto" uses the closed form where there is one.
        credible, paths, random_seed, future
            As in `forecast`.

        Returns
        -------
        DataFrame
            By horizon: the date, `variance`, its bounds, and `mcse`, which is 0 in closed form.
        """
        days = check_count("horizon", horizon, 1)
        paths = check_count("paths", paths, 2)
        rng = np.random.default_rng(check_seed(random_seed))
        bounds = credible_bounds(credible)
        fitted = self._filter.given_future(self._future(future, days))
        columns = horizons.variance_forecast(fitted, days, bounds, method, paths, rng)
        index = pd.RangeIndex(1, days + 1, name=horizons.HORIZON)
        return pd.DataFrame({TIME: self.estimate.observed.dates_ahead(days)} | columns, index)

    def impulse_response(
        self,
        horizon: int = 30,
        *,
        credible: float = 0.9,
        method: Computation = "auto",
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
    ) -> xr.Dataset:
        """The rise in each later day's variance for a unit surprise in today's squared residual.

        Parameters
        ----------
        horizon, credible, method, paths, random_seed
            As in `variance_forecast`.

        Returns
        -------
        Dataset
            `response`, over (news, horizon), is the posterior median, between `lower` and `upper`.
        """
        days = check_count("horizon", horizon, 1)
        paths = check_count("paths", paths, 2)
        bounds = credible_bounds(credible)
        return impulse_response(self._filter, days, bounds, method, paths, check_seed(random_seed))

    def simulate(
        self,
        days: int,
        paths: int = 1000,
        *,
        random_seed: Seed = None,
        future: Future | None = None,
    ) -> xr.Dataset:
        """Posterior predictive paths from the end of the sample.

        Parameters
        ----------
        days, paths : int
            Their length and their number.
        random_seed : int or Generator, optional
            By default a fresh one.
        future : DataFrame or dict, optional
            As in `forecast`.

        Returns
        -------
        Dataset
            Returns, regimes and volatility over (path, time).
        """
        days = check_count("days", days, 1)
        paths = check_count("paths", paths, 1)
        names = ("returns", REGIME, "variance")
        rng = np.random.default_rng(check_seed(random_seed))
        fitted = self._filter.given_future(self._future(future, days))
        warn(power_doubts(fitted, days))
        stacked = pooled_paths(
            fitted, paths, days, rng, lambda x: np.stack([x[name] for name in names], axis=2)
        )
        by_name = dict(zip(names, stacked[:paths].swapaxes(0, 1), strict=True))
        return paths_dataset(self._filter.spec, by_name, self.estimate.observed.dates_ahead(days))

    def prior_sensitivity(
        self,
        levels: Levels = (0.01, 0.05),
        position: Position = "long",
        *,
        horizon: Horizons = (1, 10),
    ) -> pd.DataFrame:
        """How far each parameter, VaR and ES depend on the prior. Nothing is refitted.

        Parameters
        ----------
        levels, position, horizon
            As in `forecast`.

        Returns
        -------
        DataFrame
            `prior` and `likelihood` say how far the quantity moves when that is raised to a power
            near 1; above 0.05 is sensitive. `shift` is its move when the prior's power doubles, in
            posterior standard deviations. `diagnosis` is "ok", or names the cause, which may also
            be a limit or a regime that the data have hardly visited.
        """
        estimate = self.estimate
        if not estimate.sampled:
            raise InputError("A single set of parameters has no prior to be sensitive to. Use fit.")
        risk = horizons.check_horizons(horizon), check_levels(levels), tail_sign(position)
        return prior_sensitivity(estimate.prior, self._filter, estimate.chains, *risk)

    def update(
        self,
        new_returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        refit: bool = False,
        calendar: str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> Fit[Model]:
        """Take in new returns, by reweighting the draws.

        Once the weights grow too uneven, or a record return raises the variance ceiling, the model
        is sampled again from a warm start.

        Parameters
        ----------
        new_returns : Series or array_like
            They may repeat some that the fit has, if they agree with them.
        exogenous : DataFrame or array_like, optional
            The rows for the new returns. The fit remembers the others.
        refit : bool
            Sample again, even if that is not needed.
        calendar : str, optional
            Takes the place of the fit's own.
        **fit_options
            Those of `MSGARCH.fit`, for a refit. By default, the fit's own.

        Returns
        -------
        Fit
            A new one, or this one if nothing is new.
        """
        definition = self.estimate.definition
        definition.refuse_unused(exogenous)
        known = self.estimate.observed.with_calendar(calendar)
        returns = extended_returns(known, new_returns)
        select = partial(select_exogenous, definition.spec)
        observed = with_exogenous(known, returns, exogenous, select, definition.spec.regressors)
        warn(unit_doubts(known, observed, definition.spec.regressors))
        estimate = update(self.estimate, observed, bool(refit), dict(fit_options))
        warn(estimate.doubts())
        return self if estimate is self.estimate else Fit(self.model, estimate)

    def save(self, path: PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        opened = "idata" in vars(self)  # if so, it may have been added to
        groups = stored_groups(self.idata) if opened else self._groups or to_groups(self.estimate)
        netcdf.write(path, "fit", groups, description_of(self.estimate))
