"""A model, its data and its parameter draws, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from . import storage, updating
from .compat import container, groups_of, set_group
from .data.screening import suspect_data
from .errors import (
    ConvergenceWarning,
    Doubt,
    InputError,
    check_choice,
    check_count,
    check_seed,
    warn,
)
from .fit_groups import daily_group, filter_from, observed_from, paths_dataset
from .inference import criteria
from .inference.convergence import Convergence
from .inference.summary import derived_quantities, stationarity, summarise
from .model.filtering import Filter
from .model.parameters import REGIME, TIME, Arrays
from .model.regimes import KINDS, most_likely_path, regime_probabilities
from .report import displays
from .risk import extremes, horizons
from .risk.doubts import COLLAPSED, has_collapsed, limit_doubts
from .risk.forecast import forecast_dataset, risk_by_horizon
from .risk.impulse import impulse_response
from .risk.in_sample import conditional_volatility, probability_transforms
from .risk.levels import check_levels, credible_bounds, tail_sign
from .risk.paths import pooled_paths
from .risk.sensitivity import prior_sensitivity

if TYPE_CHECKING:
    from .msgarch import MSGARCH, Seed


class Fit:
    """What `MSGARCH.fit`, `fit_ml` and `fix`, and `load`, return.

    model    the `MSGARCH`
    returns  the data, as a Series
    idata    the draws and the data, in the container of the installed ArviZ
    """

    def __init__(
        self, model: MSGARCH, groups: Mapping[str, xr.Dataset], source: Filter | None = None
    ) -> None:
        self.model = model
        self._groups = groups
        self._observed = observed_from(groups)
        self.returns = self._observed.returns
        self._record = dict(groups["posterior"].attrs)
        self._chains = groups["posterior"].sizes["chain"]
        self._filter = source or filter_from(model._prior.spec, groups, self._observed)
        self._sampled = self._record["sampler"] not in ("fixed", "ml")

    @cached_property
    def idata(self) -> Any:
        return container(self._groups)  # late, as it takes as long as a small fit

    def __repr__(self) -> str:
        return displays.fit(self).text()

    def _repr_html_(self) -> str:
        return displays.fit(self).html()

    @property
    def converged(self) -> bool | None:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 for every parameter.

        After `fit_ml`, whether the search ended at a true peak. After `fix`, None.
        """
        if "converged" not in self._record:
            return None
        return bool(self._record["converged"]) and not self._collapsed

    @cached_property
    def _collapsed(self) -> bool:
        return has_collapsed(self._filter)

    @cached_property
    def _limit_doubts(self) -> list[Doubt]:
        return [] if self.converged is None else limit_doubts(self.model._prior, self._filter)

    def _doubts(self) -> list[Doubt]:
        """What a user has to be told before relying on the draws."""
        doubts = suspect_data(self.returns)
        if self.converged is not None and self._collapsed:
            doubts.append(COLLAPSED)
        elif self.converged is False and not self._sampled:
            message = (
                "The search has not converged to a clear maximum, so some parameters may not be "
                "identified, and standard errors may be missing. Try more starts, or a smaller "
                "model."
            )
            doubts.append(Doubt(message, ConvergenceWarning))
        elif self.converged is False:
            found = Convergence(**{x.name: self._record[x.name] for x in fields(Convergence)})
            message = (
                f"The chains have not converged after {self._filter.count // self._chains} draws "
                f"each: {found}. Estimates and VaR may change with the seed. Raise max_draws, or "
                'try priors="weak", fewer regimes or a longer sample.'
            )
            doubts.append(Doubt(message, ConvergenceWarning))
        return doubts + self._limit_doubts

    def _warn(self, prefix: str = "") -> Fit:
        warn(self._doubts(), prefix)
        return self

    @property
    def loglik(self) -> float:
        """The log-likelihood, at the draw where it is highest."""
        return float(self._filter.summary["total_log_likelihood"].max())

    @property
    def aic(self) -> float:
        return self._at_maximum()["aic"]

    @property
    def bic(self) -> float:
        return self._at_maximum()["bic"]

    def _at_maximum(self) -> dict[str, float]:
        if self._sampled:
            raise InputError(
                "AIC and BIC need the maximum of the likelihood. Use fit_ml, or "
                "information_criteria()."
            )
        return criteria.from_maximum(self._filter)

    def information_criteria(self) -> pd.Series:
        """DIC, WAIC and LOO from draws, or else AIC and BIC. Lower is better."""
        return pd.Series(
            criteria.from_draws(self._filter) if self._sampled else self._at_maximum(), dtype=float
        )

    @cached_property
    def _derived(self) -> Arrays:
        return derived_quantities(self._filter) | stationarity(self._filter)

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """A row for each parameter, then persistence, long-run volatility, stationary probability
        and expected duration by regime. `lower` and `upper` bound the `credible` interval.

        A stable law or an explosive model has no long-run volatility. In its place are each
        regime's Lyapunov exponent, and `strictly_stationary`, whose mean is a probability.
        After `fit_ml`, `se` is the standard error, which is NaN for an estimate at its limit.
        """
        quantities = {**self._filter.draws, **self._derived}
        chains = self._chains if self._sampled else None
        table = summarise(quantities, credible_bounds(credible), chains)
        if self._record["sampler"] == "ml":
            table["se"] = self.idata["standard_errors"]["se"].to_series()
        return table

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """Dates by regimes, given all returns ("smoothed"), those up to and with that date
        ("filtered"), or those before it ("predicted"). They are averaged over the draws."""
        values = regime_probabilities(self._filter, check_choice("kind", kind, KINDS))
        return pd.DataFrame(values, self.returns.index).rename_axis(columns=REGIME)

    def regime_path(self) -> pd.Series:
        """The most likely sequence of regimes, at the draw with the highest likelihood."""
        best = int(self._filter.summary["total_log_likelihood"].argmax())
        return pd.Series(most_likely_path(self._filter, best), self.returns.index, name=REGIME)

    def conditional_volatility(self, credible: float = 0.9) -> pd.DataFrame:
        """Each return's standard deviation, given the returns before it, with credible bounds.

        Under a stable law the column is `scale`, not `volatility`.
        """
        columns = conditional_volatility(self._filter, credible_bounds(credible))
        return pd.DataFrame(columns, self.returns.index)

    def pit(self) -> pd.Series:
        """The predictive CDF at each return. Under a right model these are independent uniforms."""
        return pd.Series(self._pit, self.returns.index, name="pit", copy=True)

    @cached_property
    def _pit(self) -> np.ndarray:
        return probability_transforms(self._filter)

    def compute_log_likelihood(self) -> Any:
        """Add the pointwise `log_likelihood` group to `idata` and return it, for `az.loo` and
        its like."""
        pointwise = criteria.pointwise_log_likelihood(self._filter)
        values = pointwise.reshape(self._chains, -1, len(self.returns))
        group = daily_group(values, storage.observed_group(self.returns))
        scored = group.isel({TIME: slice(self._filter.spec.unscored, None)})
        set_group(self.idata, "log_likelihood", scored)
        return self.idata

    def standardised_residuals(self) -> pd.Series:
        """Each return less its predictive mean, over its conditional volatility."""
        return pd.Series(self._residuals, self.returns.index, name="residual", copy=True)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return extremes.standardised_residuals(self._filter)

    @cached_property
    def _extremes(self) -> extremes.Extremes | None:
        method = self.model.tail
        share = self.model.tail_share
        return None if method is None else extremes.Extremes.fit(self._residuals, share, method)

    def tail(
        self, position: str = "long", *, method: str | None = None, share: float | None = None
    ) -> pd.Series:
        """The generalised Pareto tail of the position's standardised losses, by "ml" or "bayes".

        `method` and `share` are the model's own, unless given.
        """
        share = self.model.tail_share if share is None else extremes.check_share(share)
        losses = -tail_sign(position) * self._residuals
        return pd.Series(
            extremes.ParetoTail.fit(losses, share, method or self.model.tail or "ml").describe()
        )

    def forecast(
        self,
        levels: Any = (0.01, 0.05),
        horizon: Any = 1,
        position: str = "long",
        *,
        credible: float = 0.9,
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
        calendar: str | None = None,
    ) -> xr.Dataset:
        """VaR and ES of the return over the next `horizon` days, or over each in a list.

        Both come from the predictive law over regimes and draws: exactly for one day, and from
        simulated `paths` beyond, with the error `_mcse`. They are returns, so they are negative
        for a long position. `_lower` and `_upper` bound their values from draw to draw.
        """
        levels = check_levels(levels)
        days = horizons.check_horizons(horizon)
        if self.model.tail is not None:
            extremes.check_room(len(self.returns), self.model.tail_share, levels, days.max())
        dates = self._observed.with_calendar(calendar).dates_ahead(days.max())[days - 1]
        risks = risk_by_horizon(
            self._filter,
            self._extremes,
            days,
            levels,
            tail_sign(position),
            credible=credible,
            paths=paths,
            seed=check_seed(random_seed),
        )
        horizons.warn_of_missing_means(self._filter.spec, days.max(), "ES and volatility")
        doubts = list(self._limit_doubts)
        if self.converged is not None:  # parameters that were given hang on nothing
            doubts += [COLLAPSED] * self._collapsed
            doubts += [Doubt(message) for risk in risks if (message := risk.warning())]
        warn(doubts)
        return forecast_dataset(self._filter, risks, dates).assign_attrs(
            position=position,
            credible=float(credible),
            warnings="\n".join(doubt.message for doubt in doubts),
        )

    def variance_forecast(
        self,
        horizon: int = 22,
        *,
        credible: float = 0.9,
        method: str = "auto",
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The expected conditional variance on each of the next days, with credible bounds.

        It is in closed form where there is one, and `mcse` is then 0, unless `method="simulation"`.
        """
        days = check_count("horizon", horizon, 1)
        rng = np.random.default_rng(check_seed(random_seed))
        columns = horizons.variance_forecast(
            self._filter,
            days,
            credible_bounds(credible),
            method,
            check_count("paths", paths, 2),
            rng,
        )
        return pd.DataFrame(
            {TIME: self._observed.dates_ahead(days)} | columns,
            pd.RangeIndex(1, days + 1, name=horizons.HORIZON),
        )

    def impulse_response(
        self,
        horizon: int = 30,
        *,
        credible: float = 0.9,
        method: str = "auto",
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
    ) -> xr.Dataset:
        """The rise in each later day's variance for a unit surprise in today's squared residual.

        `response`, over (news, horizon), is the posterior median, between `lower` and `upper`.
        """
        days = check_count("horizon", horizon, 1)
        paths = check_count("paths", paths, 2)
        return impulse_response(
            self._filter, days, credible_bounds(credible), method, paths, check_seed(random_seed)
        )

    def simulate(self, days: int, paths: int = 1000, *, random_seed: Seed = None) -> xr.Dataset:
        """Returns, regimes and volatility over (path, time), from the posterior and the end of
        the sample."""
        days = check_count("days", days, 1)
        paths = check_count("paths", paths, 1)
        names = ("returns", REGIME, "variance")
        rng = np.random.default_rng(check_seed(random_seed))
        found = pooled_paths(
            self._filter, paths, days, rng, lambda x: np.stack([x[name] for name in names], axis=2)
        )
        each = dict(zip(names, found[:paths].swapaxes(0, 1), strict=True))
        return paths_dataset(self._filter.spec, each, self._observed.dates_ahead(days))

    def prior_sensitivity(
        self, levels: Any = (0.01, 0.05), position: str = "long", *, horizon: Any = (1, 10)
    ) -> pd.DataFrame:
        """How much each parameter, and tomorrow's VaR and ES, move when the prior or the likelihood
        is raised to a power near 1. Above 0.05 is sensitive, and `diagnosis` then says what kind.

        `shift` is how far the mean, or the forecast, moves when the prior's power doubles, in
        posterior standard deviations. VaR and ES are flagged only if it passes 0.237 too.

        Nothing is refitted. It cannot see a prior's limits: `compare_priors` can.
        """
        if not self._sampled:
            raise InputError("A single set of parameters has no prior to be sensitive to. Use fit.")
        risk = horizons.check_horizons(horizon), check_levels(levels), tail_sign(position)
        return prior_sensitivity(self.model._prior, self._filter, self._chains, *risk)

    def update(
        self,
        new_returns: Any,
        *,
        exogenous: Any = None,
        refit: bool = False,
        calendar: str | None = None,
        **fit_options: Any,
    ) -> Fit:
        """A new `Fit` that has seen the `new_returns` too. They may repeat some that it has.

        The draws are reweighted and resampled. Once the weights grow too uneven, or with `refit`,
        the model is sampled again from a warm start, with the same options as before unless
        others are given. `exogenous` has to cover the old returns as well as the new.
        """
        return updating.update(
            self, new_returns, exogenous, calendar, bool(refit), fit_options
        )._warn()

    def save(self, path: storage.PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens."""
        storage.write(path, "fit", groups_of(self.idata), {"model": self.model._describe()})
