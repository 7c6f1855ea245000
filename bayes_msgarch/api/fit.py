"""A model, its data and its parameter draws, and all that follows from them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..compat import IMPORTING, ArviZData, container, set_group
from ..display import fits as displays
from ..doubts.doubt import warn
from ..errors import InputError, check_count, check_seed
from ..inference import criteria
from ..inference.estimate import Estimate
from ..inference.options import IMPORTANCE
from ..inference.summary import summary_table
from ..io.groups import daily_group, paths_dataset
from ..io.observed import observed_group
from ..model.parameters import REGIME, TIME
from ..risk import horizons
from ..risk.horizons import impulse_response
from ..risk.levels import check_levels, credible_bounds, tail_sign
from ..risk.paths import pooled_paths
from ..risk.regressors import check_future, power_doubts
from ..risk.sensitivity import prior_sensitivity
from .arguments import (
    Computation,
    Future,
    Horizons,
    Levels,
    Position,
    Seed,
)
from .base_fit import BaseFit
from .fitted import SingleModel
from .in_sample import InSample
from .pymc_bridge import plain_groups, replicates_group, stored_groups, with_coordinates

Model = TypeVar("Model")  # always `MSGARCH`, whose module imports this one


class Fit(BaseFit, InSample, Generic[Model]):
    """A fitted model. It comes from `MSGARCH.fit`, `fit_ml`, `fix`, `from_draws` or `load`.

    Attributes
    ----------
    model : MSGARCH
    returns : Series
        The data.
    estimate, fitted
        The fit for the package's own layers. They are not part of the public interface.
    """

    def __init__(
        self, model: Model, estimate: Estimate, groups: Mapping[str, xr.Dataset] | None = None
    ) -> None:
        super().__init__(SingleModel(estimate, groups))
        self.model = model
        self.estimate = estimate
        self._filter = estimate.filter

    def _around(self, fitted: Any) -> Fit[Model]:
        return Fit(self.model, fitted.estimate)

    def _stored(self) -> tuple[Mapping[str, xr.Dataset], dict[str, Any]]:
        groups, description = super()._stored()
        opened = "idata" in vars(self)  # if so, it may have been added to
        return stored_groups(self.idata) if opened else groups, description

    def __repr__(self) -> str:
        return displays.fit(self.estimate).text()

    def _repr_html_(self) -> str:
        return displays.fit(self.estimate).html()

    @cached_property
    def idata(self) -> ArviZData:
        """The draws and the data, in the container of the installed ArviZ."""
        return container(with_coordinates(self.estimate, self.fitted.stored()[0]))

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
            from ..inference.evidence import log_evidence

        estimate = self.estimate
        seed, weighted = check_seed(random_seed), estimate.record["sampler"] == IMPORTANCE
        evidence = log_evidence(estimate.prior, self._filter, estimate.chains, seed, weighted)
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

    def compute_log_likelihood(self) -> ArviZData:
        """Add each day's log-likelihood to `idata`, for `az.loo` and its like.

        Returns
        -------
        InferenceData or DataTree
            `idata`, with the group `log_likelihood`.
        """
        set_group(self.idata, "log_likelihood", self._log_likelihood())
        return self.idata

    def _log_likelihood(self) -> xr.Dataset:
        pointwise = criteria.pointwise_log_likelihood(self._filter)
        values = pointwise.reshape(self.estimate.chains, -1, len(self.returns))
        group = daily_group(values, observed_group(self.returns))
        return group.isel({TIME: slice(self._filter.spec.unscored, None)})

    def to_arviz(self, *, random_seed: Seed = 0) -> ArviZData:
        """Everything that ArviZ's summaries, `az.loo` and predictive plots need, in one container.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Of the replicated returns.

        Returns
        -------
        InferenceData or DataTree
            The posterior has the rows of `summary` that vary, and no `coordinates`. Beside it are
            `log_likelihood` and `posterior_predictive`, each with a number for every draw and day.
        """
        if not self.estimate.sampled:
            raise InputError(
                "ArviZ needs draws from the posterior. Use fit, and not fit_ml or fix."
            )
        groups = plain_groups(self.estimate, self.fitted.stored()[0])
        groups["log_likelihood"] = self._log_likelihood()
        groups["posterior_predictive"] = replicates_group(self.estimate, random_seed)
        return container(groups)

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

    def _future(self, future: Future | None, days: int) -> np.ndarray | None:
        warn(self.estimate.observed.horizon_doubts(days))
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
