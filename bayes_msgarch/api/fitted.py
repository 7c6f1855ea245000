"""What forecasts, reports, files and updates need of a fit, and how one model provides it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from ..data.extension import extend
from ..data.new_exogenous import unit_doubts, with_exogenous
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..inference.estimate import Estimate
from ..inference.regimes.verdict import check_regime
from ..inference.updating import update
from ..io.groups import Groups, description_of, to_groups
from ..model.exogenous import drivers_of, select_exogenous
from ..model.filtering import FilterBank
from ..risk.extremes import check_tail, extremes_of
from ..risk.forecast import (
    forecast_dataset,
    forecast_doubts,
    predictive_laws,
    risk_by_horizon,
    sample_doubts,
)
from ..risk.horizons import warn_of_missing_means
from ..risk.laws.base import PredictiveLaw
from ..risk.regressor_laws import power_doubts
from ..risk.regressor_paths import check_future, ignored_dummies


@dataclass(frozen=True)
class ForecastRequest:
    horizons: np.ndarray
    dates: Any  # of each day up to the longest horizon
    paths: int
    seed: int = 0
    regime: Any = None
    future: Any = None
    observed: Observed | None = None  # under another calendar, or with newer events


class Fitted(Protocol):
    """A fit as `BaseFit` sees it. It says nothing of parameters, so a pool of models can be one."""

    @property
    def observed(self) -> Observed: ...

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        """Each model's estimate by name. The first is the one that describes the sample."""

    @property
    def converged(self) -> bool | None: ...

    @property
    def finite_variance(self) -> bool: ...

    def doubts(self) -> list[Doubt]: ...

    def check(self, levels: Any, horizon: int) -> None:
        """Refuses the levels and the horizon that the fit cannot forecast."""

    def laws(self, request: ForecastRequest) -> list[PredictiveLaw]:
        """The law of the cumulative return at each horizon."""

    def forecast(
        self, request: ForecastRequest, levels: np.ndarray, sign: int, credible: float
    ) -> tuple[xr.Dataset, list[Doubt]]:
        """VaR and ES with their bounds, and the doubts about them."""

    def updated(
        self,
        returns: Any,
        exogenous: Any,
        calendar: str | None,
        events: Any,
        refit: bool,
        options: dict[str, Any],
    ) -> Self:
        """The fit after the user's new data, or this one if nothing is new."""

    def a_day_earlier(self) -> Self:
        """The same parameters, without the last return."""

    def given(self, observed: Observed) -> Self:
        """The same draws, under another calendar or with other events to come."""

    def described(self) -> dict[str, Any]:
        """The model, as plain data."""

    def stored(self) -> tuple[Groups, dict[str, Any]]:
        """The groups and the description that the fit's file holds."""


@dataclass(frozen=True, eq=False)
class SingleModel:
    estimate: Estimate
    groups: Groups | None = None  # of a file, which may hold more than the estimate

    @property
    def observed(self) -> Observed:
        return self.estimate.observed

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        return {"": self.estimate}

    @property
    def converged(self) -> bool | None:
        return self.estimate.converged

    @property
    def finite_variance(self) -> bool:
        return self.estimate.definition.spec.finite_variance

    def doubts(self) -> list[Doubt]:
        return self.estimate.doubts()

    def check(self, levels: Any, horizon: int) -> None:
        check_tail(self.estimate.definition, len(self.observed.returns), levels, horizon)

    def scenario(self, request: ForecastRequest) -> tuple[FilterBank, dict[str, int]]:
        fitted = self.estimate.filter.given_dates(request.observed or self.observed)
        given = None if request.regime is None else check_regime(self.estimate, request.regime)
        fitted = fitted.given_future(check_future(fitted.spec, request.future, request.dates))
        return (
            (fitted, {}) if given is None else (fitted.given_regime(given), {"given_regime": given})
        )

    def laws(self, request: ForecastRequest) -> list[PredictiveLaw]:
        fitted, _ = self.scenario(request)
        warn(power_doubts(fitted, request.horizons.max()))
        extremes = extremes_of(self.estimate)
        return predictive_laws(fitted, extremes, request.horizons, request.paths, request.seed)

    def forecast(
        self, request: ForecastRequest, levels: np.ndarray, sign: int, credible: float
    ) -> tuple[xr.Dataset, list[Doubt]]:
        fitted, attributes = self.scenario(request)
        days = request.horizons
        options: dict[str, Any] = {
            "credible": credible,
            "paths": request.paths,
            "seed": request.seed,
        }
        risks = risk_by_horizon(fitted, extremes_of(self.estimate), days, levels, sign, **options)
        warn_of_missing_means(fitted.spec, days.max(), "ES and volatility")
        figures = forecast_dataset(fitted, risks, request.dates[days - 1])
        return figures.assign_attrs(attributes), [
            *forecast_doubts(self.estimate, risks),
            *sample_doubts(self.estimate, levels.min(), sign),
            *ignored_dummies(self.observed, fitted, days.max()),
        ]

    def updated(
        self,
        returns: Any,
        exogenous: Any,
        calendar: str | None,
        events: Any,
        refit: bool,
        options: dict[str, Any],
    ) -> SingleModel:
        self.estimate.definition.refuse_unused(exogenous)
        return self.brought_to(
            self.extended(returns, exogenous, calendar, events, refit), refit, options
        )

    def extended(
        self, returns: Any, exogenous: Any, calendar: str | None, events: Any, revise: bool
    ) -> Observed:
        spec = self.estimate.definition.spec
        known = self.observed.with_calendar(calendar)
        select = partial(select_exogenous, spec)
        observed = with_exogenous(
            known, extend(known, returns, revise), exogenous, select, spec.regressors
        ).with_events(events, len(known.returns))
        warn(unit_doubts(known, observed, spec.regressors))
        return observed

    def brought_to(self, observed: Observed, refit: bool, options: dict[str, Any]) -> SingleModel:
        estimate = update(self.estimate, observed, refit, options)
        return self if estimate is self.estimate else SingleModel(estimate)

    def a_day_earlier(self) -> SingleModel:
        returns, fitted = self.observed.returns, self.estimate.filter
        observed = replace(self.observed, returns=returns.iloc[:-1])
        later = (
            returns.index[-1:].append(observed.later) if len(observed.later) else returns.index[-1:]
        )
        observed = replace(observed, later=later)
        fitted = replace(
            fitted, returns=fitted.returns[:-1], drivers=drivers_of(fitted.spec, observed)
        )
        return SingleModel(replace(self.estimate, observed=observed, filter=fitted))

    def given(self, observed: Observed) -> SingleModel:
        return SingleModel(replace(self.estimate, observed=observed))

    def described(self) -> dict[str, Any]:
        return self.estimate.definition.to_json()

    def stored(self) -> tuple[Groups, dict[str, Any]]:
        return self.groups or to_groups(self.estimate), description_of(self.estimate)
