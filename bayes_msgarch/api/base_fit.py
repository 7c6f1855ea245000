"""What every fit does, whatever was fitted: forecast, update and save."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self, TypeVar, Unpack

import numpy as np
import xarray as xr

from ..backtesting.protocol import Distribution
from ..data.observed import Observed
from ..doubts.doubt import warn
from ..errors import check_count, check_seed
from ..inference.estimate import Estimate
from ..io import netcdf
from ..risk import horizons
from ..risk.laws import Continuous, as_frozen
from ..risk.levels import check_levels, tail_sign
from ..system.files import PathLike
from .arguments import (
    Events,
    Exogenous,
    FitOptions,
    Future,
    Horizons,
    Levels,
    Position,
    Regime,
    Returns,
    Seed,
)
from .fitted import Fitted, ForecastRequest

AnyFit = TypeVar("AnyFit", bound="BaseFit")


class BaseFit(ABC):
    model: Any

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self.returns = fitted.observed.returns.copy()

    @abstractmethod
    def _around(self, fitted: Any) -> Self:
        """A fit of the same model, which holds `fitted`."""

    @property
    def lead(self) -> Estimate:
        """The estimate that describes the sample. It is not part of the public interface."""
        return next(iter(self.fitted.estimates.values()))

    def _stored(self) -> tuple[Mapping[str, xr.Dataset], dict[str, Any]]:
        return self.fitted.stored()

    @property
    def converged(self) -> bool | None:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 for every parameter.

        After `fit_ml`, whether the search ended at a true peak. After `fix`, None. A filter that
        has lost track of the returns has never converged.
        """
        return self.fitted.converged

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
        events: Events | None = None,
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
        events : DataFrame or path, optional
            A newer calendar of scheduled events. By default, the fit's own.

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
        tails = check_levels(levels)
        days = horizons.check_horizons(horizon)
        self.fitted.check(tails, days.max())
        observed = self.fitted.observed
        if calendar is not None or events is not None:
            observed = observed.with_calendar(calendar).with_events(events)
        seed = check_seed(random_seed)
        dates = observed.dates_ahead(days.max())
        request = ForecastRequest(days, dates, paths, seed, regime, future, observed)
        figures, doubts = self.fitted.forecast(request, tails, tail_sign(position), credible)
        if observed.events is not None:
            ahead = observed.events_ahead(days.max())
            named = ["; ".join(text for n, text in ahead if n < x) for x in days]
            figures = figures.assign_coords(events=(horizons.HORIZON, named))
            figures.attrs["events"] = named[days.argmax()]
        doubts += observed.horizon_doubts(days.max())
        warn(doubts)
        said = "\n".join(doubt.text() for doubt in doubts)
        return figures.assign_attrs(position=position, credible=float(credible), warnings=said)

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
        seed = check_seed(random_seed)
        paths = check_count("paths", paths, 1)
        self.fitted.check((), days)
        dates = None if future is None else self.fitted.observed.dates_ahead(days)
        warn(self.fitted.observed.horizon_doubts(days))
        (law,) = self.fitted.laws(
            ForecastRequest(np.array([days]), dates, paths, seed, future=future)
        )
        if isinstance(law, Continuous):
            return as_frozen(
                law, law.deviation()[0] ** 2 if self.fitted.finite_variance else np.inf
            )
        return law.outcomes(paths, np.random.default_rng(seed))[:paths]

    def update(
        self,
        new_returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        refit: bool = False,
        calendar: str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> Self:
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
        fitted = self.fitted.updated(
            new_returns, exogenous, calendar, events, bool(refit), dict(fit_options)
        )
        warn(fitted.doubts())
        return self if fitted is self.fitted else self._around(fitted)

    def save(self, path: PathLike) -> None:
        """Write draws, data and model to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        netcdf.write(path, "fit", *self._stored())


def with_observed(fit: AnyFit, observed: Observed) -> AnyFit:
    """The same draws, under another calendar or with other events to come."""
    return fit._around(fit.fitted.given(observed))  # noqa: SLF001
