"""`Fit`: a model, its data and its posterior, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from . import printouts
from .arguments import Events, Exogenous, Future, Horizons, Levels, Returns, Seed
from .backtesting.protocol import Distribution, Needs
from .compat import IMPORTING, ArviZData, container, set_group
from .data.observed import Observed
from .document.html import Printable
from .document.parts import Document
from .doubts.doubt import Doubt, warn
from .errors import InputError, check_choice, check_count, check_seed
from .inference.criteria import from_draws, from_maximum
from .inference.estimate import COLLAPSED, Estimate
from .inference.regimes import check_regime, describe_regimes, episode_doubts, episodes
from .inference.summary import summary_table
from .inference.updating import update
from .inference.verdict import VerdictKind, judge_regimes
from .model import smoothing
from .model.automatic import Ingredients
from .model.filtering import FilterBank
from .model.parameters import NEXT_REGIME, REGIME, TIME
from .options import LEVELS, PATHS, FitOptions, ForecastOptions, Position, TailMethod
from .risk import horizons
from .risk.checks import REPLICATES, Checks, residual_tests
from .risk.forecast import doubts_of_pool, forecast_of, predictive_laws
from .risk.horizons import impulse_response
from .risk.laws import Continuous, PredictiveLaw, as_frozen
from .risk.levels import check_levels, credible_bounds, tail_sign
from .risk.pareto import ParetoTail, check_share, check_tail, extremes_of
from .risk.paths import pooled_paths
from .risk.predictive import (
    conditional_volatility,
    probability_transforms,
    regime_volatility,
    standardised_residuals,
)
from .risk.regressors import check_future, power_doubts
from .risk.sensitivity import prior_sensitivity
from .storage import groups as arviz_groups
from .storage.results import Saved, save
from .system.declaring import completed, documents
from .system.files import PathLike

if TYPE_CHECKING:
    from .auto import AutoGARCH
    from .msgarch import MSGARCH

Computation = Literal["auto", "simulation"]
Knowledge = Literal["smoothed", "filtered", "predicted"]


class Fit(Printable):
    """A fitted model. It comes from `fit`, `fit_ml`, `fix`, `from_draws` or `load`.

    It holds one posterior, or for `AutoGARCH` one for each member, all of the same weight. Its
    forecast is the mixture of theirs. What describes a single posterior, such as its regimes, has
    to be asked of one of the `members` if there are several.

    Attributes
    ----------
    model : MSGARCH or AutoGARCH
    returns : Series
        The data, after any `repairs`.
    """

    def __init__(
        self,
        model: MSGARCH | AutoGARCH,
        estimates: Estimate | Mapping[str, Estimate],
        ingredients: Ingredients | None = None,
        groups: arviz_groups.Groups | None = None,
    ) -> None:
        self.model = model
        # Each posterior by name. All are of the same data, and the first describes the sample.
        self.estimates = {"": estimates} if isinstance(estimates, Estimate) else dict(estimates)
        self.lead = next(iter(self.estimates.values()))
        self.observed = self.lead.observed
        self.returns = self.observed.returns.copy()
        self.ingredients = ingredients  # what `AutoGARCH` chose its members by
        self.is_pool = ingredients is not None
        self._groups = groups  # of a file, which may hold more than the estimates

    @property
    def estimate(self) -> Estimate:
        """The only posterior.

        :meta private:
        """
        if len(self.estimates) > 1:
            raise InputError(
                "This fit pools several models, and this is a matter of one. Ask a member, such as "
                f'fit.members["{next(iter(self.estimates))}"].'
            )
        return self.lead

    @cached_property
    def members(self) -> dict[str, Fit]:
        """Each member's own fit: "one_regime" and "lasting" for `AutoGARCH`, or else this one."""
        if not self.is_pool:
            return {self.model.default_name: self}
        return {name: Fit(self.model.member(x.definition), x) for name, x in self.estimates.items()}

    @property
    def converged(self) -> bool | None:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 for every parameter.

        After `fit_ml`, whether the search ended at a true peak. After `fix`, None. A filter that
        has lost track of the returns has never converged.
        """
        if self.lead.converged is None:
            return None
        return all(x.converged for x in self.estimates.values())

    @property
    def repairs(self) -> pd.DataFrame:
        """What was mended in the data, by day.

        Each row has the `code` of its cause, the return that was `given`, and the one that is
        `used`, which is NaN for a row that is left out.
        """
        return self.observed.repairs

    def doubts(self) -> list[Doubt]:
        """What a user has to be told before relying on the fit.

        :meta private:
        """
        if not self.is_pool:
            return self.estimate.doubts()
        of_members = [x.doubts(of_data=False) for x in self.estimates.values()]
        return [*self.observed.doubts(), *doubts_of_pool(of_members)]

    def document(self) -> Document:
        return printouts.fit(self.estimates, self.ingredients)

    # Forecasts

    @documents(ForecastOptions)
    def forecast(
        self,
        levels: Levels = LEVELS,
        horizon: Horizons = 1,
        position: Position = "long",
        **options: Unpack[ForecastOptions],
    ) -> xr.Dataset:
        r"""VaR and ES from the predictive law over regimes and draws.

        The next return's law is the mixture over the :math:`S` draws and the regimes :math:`k`,

        .. math:: F(r) = \frac{1}{S} \sum_s \sum_k P(k \mid \text{data}, \theta_s) \,
                  F_k(r \mid \text{data}, \theta_s).

        For a long position, VaR at the level :math:`p` is :math:`F^{-1}(p)`, and ES is the mean
        return below it. It warns if they hang on a limit of the prior or on a few days. For an
        `MSGARCH`, it also warns of a regime that the data have hardly visited.

        Parameters
        ----------
        levels : float or sequence of float
            Tail probabilities; 0.99 means the same as 0.01.
        horizon : int or sequence of int
            The days that the return is summed over. One day is exact, and more are simulated, with
            the error `_mcse`.
        position : {"long", "short"}
            Which tail is the loss.

        Returns
        -------
        Dataset
            `value_at_risk` and `expected_shortfall` over (horizon, level). They are returns, so
            they are negative for a long position. ``attrs["warnings"]`` keeps what was said,
            and the coordinate `events` names any scheduled events within each horizon.

        Examples
        --------
        >>> fit = bm.MSGARCH(1).fit_ml(bm.datasets.load("nasdaq"))
        >>> round(fit.forecast(0.01)["value_at_risk"].item())
        -5
        """
        options = completed(ForecastOptions, options)
        tails, days = check_levels(levels), horizons.check_horizons(horizon)
        longest = days.max()
        check_tail(self.lead.definition, len(self.returns), tails, longest)
        observed = self.observed.with_calendar(options["calendar"]).with_events(options["events"])
        dates = observed.dates_ahead(longest)
        regime = self._check_regime(options["regime"])
        filters = self._filters(observed, longest, regime, options["future"])
        cumulative = bool(options["cumulative"])

        figures, doubts = forecast_of(
            list(self.estimates.values()),
            filters,
            days,
            tails,
            tail_sign(position),
            is_pool=self.is_pool,
            credible=options["credible"],
            paths=options["paths"],
            seed=check_seed(options["random_seed"]),
            cumulative=cumulative,
        )

        figures = figures.assign_coords({TIME: (horizons.HORIZON, list(dates[days - 1]))})
        if regime is not None:
            figures.attrs["given_regime"] = regime
        if observed.events is not None:
            ahead = observed.events_ahead(longest)
            spans = [range(0 if cumulative else x - 1, x) for x in days]
            named = ["; ".join(text for n, text in ahead if n in x) for x in spans]
            figures = figures.assign_coords(events=(horizons.HORIZON, named))
            figures.attrs["events"] = named[days.argmax()]
        doubts += observed.horizon_doubts(longest)
        warn(doubts)
        said = "\n".join(doubt.text() for doubt in doubts)
        credible = float(options["credible"])
        return figures.assign_attrs(
            position=position, credible=credible, cumulative=int(cumulative), warnings=said
        )

    def predictive(
        self,
        horizon: int = 1,
        *,
        paths: int = PATHS,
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
        seed = check_seed(random_seed)
        paths = check_count("paths", paths, 1)
        check_tail(self.lead.definition, len(self.returns), (), days)
        warn(self.observed.horizon_doubts(days))
        (law,) = self.laws([days], paths, seed, future=future)
        if isinstance(law, Continuous):
            has_variance = self.lead.definition.spec.finite_variance
            return as_frozen(law, law.deviation()[0] ** 2 if has_variance else np.inf)
        return law.outcomes(paths, np.random.default_rng(seed))[:paths]

    def laws(
        self,
        days: Sequence[int] | np.ndarray,
        paths: int = PATHS,
        seed: int = 0,
        regime: int | str | None = None,
        future: Future | None = None,
    ) -> list[PredictiveLaw]:
        """The law of the summed return over each number of `days`.

        :meta private:
        """
        days = np.asarray(days)
        filters = self._filters(self.observed, days.max(), self._check_regime(regime), future)
        if not self.is_pool:
            warn(power_doubts(filters[0], days.max()))
        return predictive_laws(filters, extremes_of(self.lead), days, paths, seed, self.is_pool)

    def _check_regime(self, regime: int | str | None) -> int | None:
        if regime is None:
            return None
        if self.is_pool:
            raise InputError(
                "The automatic forecaster's regimes are not states of the market, so it has no "
                'such scenario. Use MSGARCH(switching="level", priors="persistent").'
            )
        return check_regime(self.estimate, regime)

    def _filters(
        self, observed: Observed, days: int, regime: int | None, future: Future | None
    ) -> list[FilterBank]:
        """Each posterior's filter, with what is known or supposed of the next `days`."""
        filters = []
        for estimate in self.estimates.values():
            if estimate.converged is False and estimate.collapsed:
                raise InputError(COLLAPSED.text())
            fitted = estimate.filter.given_dates(observed)
            if future is not None:
                known = check_future(fitted.spec, future, observed.dates_ahead(days))
                fitted = fitted.given_future(known)
            filters.append(fitted if regime is None else fitted.given_regime(regime))
        return filters

    def _filter_ahead(self, days: int, future: Future | None) -> FilterBank:
        warn(self.estimate.observed.horizon_doubts(days))
        (fitted,) = self._filters(self.observed, days, None, future)
        return fitted

    def variance_forecast(
        self,
        horizon: int = 22,
        *,
        credible: float = 0.9,
        method: Computation = "auto",
        paths: int = PATHS,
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
        fitted = self._filter_ahead(days, future)
        columns = horizons.variance_forecast(fitted, days, bounds, method, paths, rng)
        index = pd.RangeIndex(1, days + 1, name=horizons.HORIZON)
        return pd.DataFrame({TIME: self.estimate.observed.dates_ahead(days)} | columns, index)

    def impulse_response(
        self,
        horizon: int = 30,
        *,
        credible: float = 0.9,
        method: Computation = "auto",
        paths: int = PATHS,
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
        return impulse_response(
            self.estimate.filter, days, bounds, method, paths, check_seed(random_seed)
        )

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
        fitted = self._filter_ahead(days, future)
        warn(power_doubts(fitted, days))
        stacked = pooled_paths(
            fitted, paths, days, rng, lambda x: np.stack([x[name] for name in names], axis=2)
        )
        by_name = dict(zip(names, stacked[:paths].swapaxes(0, 1), strict=True))
        return arviz_groups.paths_dataset(
            self.estimate.filter.spec, by_name, self.estimate.observed.dates_ahead(days)
        )

    # New data, and files

    def update(
        self,
        new_returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        refit: bool = False,
        calendar: str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> Fit:
        """Take in new returns, by reweighting the draws.

        Once the weights grow too uneven, or a record return raises the variance ceiling, the model
        is sampled again from a warm start.

        Parameters
        ----------
        new_returns : Series or array_like
            They may repeat some that the fit has, as far as rounding allows. Corrections of the
            last 22 are taken in, with a warning.
        exogenous : DataFrame or array_like, optional
            The rows for the new returns. The fit remembers the others.
        events : DataFrame or path, optional
            A newer calendar of scheduled events. It need not repeat the past ones.
        refit : bool
            Sample again, even if that is not needed, and take in corrections of any age.
        calendar : str, optional
            Takes the place of the fit's own.
        **fit_options
            Those of `MSGARCH.fit`, for a refit. By default, the fit's own.

        Returns
        -------
        Fit
            A new one, or this one if nothing is new.
        """
        known = self.observed.with_calendar(calendar)
        observed = self.model.extend(
            self.lead.definition, known, new_returns, exogenous, events, refit
        )
        estimates = {
            name: update(x, observed, bool(refit), dict(fit_options))
            for name, x in self.estimates.items()
        }
        fit = self if estimates == self.estimates else Fit(self.model, estimates, self.ingredients)
        warn(fit.doubts())
        return fit

    @property
    def needs(self) -> Needs:
        """What an update takes beside the returns.

        :meta private:
        """
        return Needs.of(self.lead.definition.spec)

    def with_observed(self, observed: Observed) -> Fit:
        """The same draws, under another calendar or with other events to come.

        :meta private:
        """
        estimates = {name: replace(x, observed=observed) for name, x in self.estimates.items()}
        return Fit(self.model, estimates, self.ingredients)

    def a_day_earlier(self) -> Fit:
        """The same draws, without the last return.

        :meta private:
        """
        estimates = {name: x.a_day_earlier() for name, x in self.estimates.items()}
        return Fit(self.model, estimates, self.ingredients)

    def save(self, path: PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        save(self.saved(), path)

    def saved(self) -> Saved:
        """What the fit's file holds.

        :meta private:
        """
        description: dict[str, Any] = {"model": self.model.to_json()}
        if self.lead.definition.spec.own_parts:  # by which `load` knows that they are the same
            description["loglik"] = self.loglik
        if self.ingredients is not None:
            description["members"] = {
                name: x.definition.to_json() for name, x in self.estimates.items()
            }
            description["ingredients"] = asdict(self.ingredients)
        if "idata" in vars(self):  # it has been opened, and so may have been added to
            return Saved("fit", arviz_groups.stored_groups(self.idata), description)
        return Saved("fit", self._groups or arviz_groups.to_groups(self.estimates), description)

    # The posterior

    @cached_property
    def idata(self) -> ArviZData:
        """The draws and the data, in the container of the installed ArviZ.

        `posterior` is the first member's. Another's has its name in front, as `lasting_posterior`.
        """
        return container(arviz_groups.with_coordinates(self.lead, self.saved().groups))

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
            sandwich form. Both are NaN for an estimate at its limit, and a regime on the edge of
            stationarity has no long-run volatility. With variance regressors
            there is no persistence or long-run volatility, as those depend on the regressors too.
            For `AutoGARCH`, the index has the member first.
        """
        bounds = credible_bounds(credible)
        if not self.is_pool:
            return summary_table(self.estimate, bounds)
        tables = {name: summary_table(x, bounds) for name, x in self.estimates.items()}
        return pd.concat(tables, names=["member"])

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
        return from_maximum(self.estimate.filter)

    def information_criteria(self) -> pd.Series:
        """Criteria for comparing models. Lower is better.

        Returns
        -------
        Series
            DIC, WAIC and LOO from posterior draws, or else AIC and BIC.
        """
        method = from_draws if self.estimate.sampled else from_maximum
        return pd.Series(method(self.estimate.filter), dtype=float)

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
            from .inference.evidence import evidence_of

        evidence = evidence_of(self.estimate, check_seed(random_seed))
        warn(evidence.doubts)
        return pd.Series({"log_evidence": evidence.log_evidence, "mcse": evidence.mcse})

    def prior_sensitivity(
        self,
        levels: Levels = LEVELS,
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
            be a limit or a regime that the data have hardly visited. `limit` names any limit at
            which a parameter's draws pile up.
        """
        estimate = self.estimate
        if not estimate.sampled:
            raise InputError("A single set of parameters has no prior to be sensitive to. Use fit.")
        risk = horizons.check_horizons(horizon), check_levels(levels), tail_sign(position)
        return prior_sensitivity(estimate, *risk)

    def compute_log_likelihood(self) -> ArviZData:
        """Add each day's log-likelihood to `idata`, for `az.loo` and its like.

        Returns
        -------
        InferenceData or DataTree
            `idata`, with the group `log_likelihood`.
        """
        set_group(self.idata, "log_likelihood", arviz_groups.log_likelihood_group(self.estimate))
        return self.idata

    def sample_posterior_predictive(self, *, random_seed: Seed = None) -> ArviZData:
        """Add a replicate of the returns from each draw to `idata`, for ArviZ's checks.

        Each day's is drawn given the real returns before it, as its log-likelihood is. For whole
        series that run freely, see `predictive_checks`.

        Parameters
        ----------
        random_seed : int or Generator, optional
            By default a fresh one.

        Returns
        -------
        InferenceData or DataTree
            `idata`, with the group `posterior_predictive`.
        """
        replicates = arviz_groups.replicates_group(self.estimate, random_seed)
        set_group(self.idata, "posterior_predictive", replicates)
        return self.idata

    def to_arviz(self, *, random_seed: Seed = 0) -> ArviZData:
        """Everything that ArviZ's summaries, `az.loo` and predictive plots need, in one container.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Of the replicated returns.

        Returns
        -------
        InferenceData or DataTree
            The posterior has the rows of `summary` that vary, and no `coordinates`. The `prior`
            has the same, and `log_prior` is each draw's joint density, up to a constant. The groups
            `log_likelihood` and `posterior_predictive` are as `sample_posterior_predictive` says.
        """
        if not self.estimate.sampled:
            raise InputError(
                "ArviZ needs draws from the posterior. Use fit, and not fit_ml or fix."
            )
        return container(arviz_groups.plain_groups(self.estimate, random_seed))

    # The days of the sample

    def _daily(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.returns.index, name=name, copy=True)

    def _by_regime(self, values: np.ndarray) -> pd.DataFrame:
        """A table of an array over day and regime, or over day and a pair of regimes."""
        names = [REGIME, NEXT_REGIME][: values.ndim - 1]
        columns = pd.MultiIndex.from_product([range(values.shape[1])] * len(names), names=names)
        if len(names) == 1:
            columns = pd.RangeIndex(values.shape[1], name=REGIME)
        index = self.returns.index[-len(values) :]
        return pd.DataFrame(values.reshape(len(values), -1), index, columns, copy=True)

    def _with_bounds(self, mean: np.ndarray, by_draw: np.ndarray, credible: float) -> pd.DataFrame:
        lower, upper = np.quantile(by_draw, credible_bounds(credible), axis=0)
        tables = {"probability": mean, "lower": lower, "upper": upper}
        return pd.concat({name: self._by_regime(x) for name, x in tables.items()}, axis=1)

    def regime_probabilities(
        self, kind: Knowledge = "smoothed", *, credible: float | None = None
    ) -> pd.DataFrame:
        """The probability of each regime on each day, averaged over the draws.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the returns, those up to and with that day, or those before it.
        credible : float, optional
            Adds bounds that hold this share of the draws' own probabilities.

        Returns
        -------
        DataFrame
            Dates by regimes. With `credible`, three such tables: `probability`, `lower`, `upper`.
        """
        check_choice("kind", kind, smoothing.PROBABILITY_KINDS)
        fitted = self.estimate.filter
        mean = smoothing.regime_probabilities(fitted, kind)
        if credible is None:
            return self._by_regime(mean)
        by_draw = smoothing.probabilities_by_draw(fitted.thinned_to_hold(), kind)
        return self._with_bounds(mean, by_draw, credible)

    def transition_probabilities(self, *, credible: float | None = None) -> pd.DataFrame:
        """The transition matrix that leads into each day but the first, averaged over the draws.

        Parameters
        ----------
        credible : float, optional
            As in `regime_probabilities`.

        Returns
        -------
        DataFrame
            Dates by (regime, next_regime). It only varies with covariates or given transitions.
        """
        fitted = self.estimate.filter
        mean = fitted.average(lambda some: smoothing.transition_matrices(some).sum(axis=0))
        if credible is None:
            return self._by_regime(mean)
        by_draw = smoothing.transition_matrices(fitted.thinned_to_hold())
        return self._with_bounds(mean, by_draw, credible)

    def sample_regimes(self, paths: int = 1000, *, random_seed: Seed = None) -> pd.DataFrame:
        """Whole paths of the regimes from their posterior, by Chib's (1996) backward sampling.

        Parameters
        ----------
        paths : int
            How many. They come from draws spread evenly over the posterior.
        random_seed : int or Generator, optional
            By default a fresh one.

        Returns
        -------
        DataFrame
            Dates by paths, with each day's regime.
        """
        fitted, count = self.estimate.filter, check_count("paths", paths, 1)
        rng = np.random.default_rng(check_seed(random_seed))
        drawn = smoothing.sampled_paths(fitted, np.arange(count) * fitted.count // count, rng)
        return pd.DataFrame(drawn.T, self.returns.index, dtype=int).rename_axis(columns="path")

    @property
    def regime_verdict(self) -> VerdictKind:
        """Whether the returns have regimes. `print(fit)` gives the reason, and the evidence.

        They are "lasting" if they make spells, and the evidence prefers them to one regime that
        may be as persistent as it likes. If it does not, they are "not needed". Those that make no
        spells are a "mixture" or "not distinct". With one regime, the verdict is "single".
        """
        return judge_regimes(self.estimate).kind

    def regime_episodes(self, kind: Knowledge = "smoothed") -> pd.DataFrame:
        """The spells in which each regime was the likeliest. It warns if they do not last.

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
        table.attrs = {"kind": kind, "regimes": describe_regimes(self.estimate).kind}
        return table

    def regime_path(self) -> pd.Series:
        """The most likely sequence of regimes, at the draw with the highest likelihood.

        Returns
        -------
        Series
            Each day's regime.
        """
        best = int(self.estimate.filter.summary["total_log_likelihood"].argmax())
        return self._daily(smoothing.most_likely_path(self.estimate.filter, best), REGIME)

    def conditional_volatility(
        self, credible: float = 0.9, *, by_regime: bool = False
    ) -> pd.DataFrame:
        """Each return's standard deviation, given the returns before it.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.
        by_regime : bool
            Give it for each regime, as if that were known to hold on the day.

        Returns
        -------
        DataFrame
            By date: `volatility`, or `scale` under a stable law, and its bounds. With `by_regime`,
            each of the three has a column for each regime.
        """
        fitted, bounds = self.estimate.filter, credible_bounds(credible)
        if by_regime:
            tables = regime_volatility(fitted, bounds)
            return pd.concat({name: self._by_regime(x) for name, x in tables.items()}, axis=1)
        return pd.DataFrame(conditional_volatility(fitted, bounds), self.returns.index, copy=True)

    def pit(self) -> pd.Series:
        """The probability integral transform: the predictive CDF at each return.

        Returns
        -------
        Series
            Under a right model, independent uniforms.
        """
        return self._daily(probability_transforms(self.estimate.filter), "pit")

    def standardised_residuals(self) -> pd.Series:
        """Each return less its predictive mean, over its conditional volatility.

        Returns
        -------
        Series
            By date.
        """
        return self._daily(standardised_residuals(self.estimate.filter), "residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Tests of what the model has left in its residuals. A small `p` speaks against it.

        They take the parameters as known, so they reject a little too seldom.

        Parameters
        ----------
        lags : int
            How far Ljung-Box and ARCH-LM look back.

        Returns
        -------
        DataFrame
            `statistic` and `p` for Ljung-Box on the standardised residuals and on their squares,
            ARCH-LM, Engle and Ng's three tests of sign bias and their joint test, and Pearson's
            goodness of fit on 20 bins of the PIT.
        """
        if not self.estimate.definition.spec.finite_variance:
            raise InputError("These tests need a variance, which a stable law lacks. Use pit().")
        daily = (
            self.standardised_residuals(),
            self.conditional_volatility()["volatility"],
            self.pit(),
        )
        residuals, volatility, pit = (x.to_numpy() for x in daily)
        lags = check_count("lags", lags, 1, len(pit) // 4)
        return residual_tests(residuals, volatility, pit, lags)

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
        return Checks.of(self.estimate.filter, replicates, random_seed).table(bounds)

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
        share = definition.tail_share if share is None else check_share(share)
        losses = -tail_sign(position) * standardised_residuals(self.estimate.filter)
        tail = ParetoTail.fit(losses, share, method or definition.tail or "ml")
        return pd.Series(tail.describe())
