"""`backtest`, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..backtesting.automatic import AutoRunner
from ..backtesting.experiment import Experiment
from ..backtesting.plan import BACKTEST_PATHS, Plan
from ..backtesting.results import Results
from ..backtesting.statistics import basel
from ..backtesting.statistics.coverage import PORTMANTEAU_LAGS
from ..backtesting.statistics.losses import CAPITAL_COST
from ..backtesting.statistics.ranking import Loss, Method, Ranking
from ..compat import ArviZData, container, groups_of
from ..data.observed import Observed
from ..data.series import check_returns
from ..display import backtests as displays
from ..doubts.doubt import warn
from ..errors import InputError, check_seed
from ..inference.options import Options
from ..io import netcdf
from ..io.observed import observed_group
from ..model.automatic import COLUMNS, with_whole_market
from ..system.files import PathLike
from .arguments import Events, Exogenous, FitOptions, Horizons, Levels, Position, Refit, Returns
from .forecasters import AnyForecaster, by_name, runners_for


class Backtest:
    """What `backtest` returns.

    Attributes
    ----------
    forecasts : Dataset
        Over (model, time, level), with each day's diagnostics. It and the tables have `position`
        and `horizon` too, where those were given as lists.
    models : dict
        The models by name.
    idata : InferenceData or DataTree
        `forecasts` as the group `predictions`, and all the returns as `observed_data`.
    results : Results
        The same for the package's own layers. It is not part of the public interface.
    """

    def __init__(self, models: Mapping[str, AnyForecaster], results: Results) -> None:
        self.models = {name: models[name] for name in results.runners}
        self.results = results
        self.forecasts = results.forecasts

    @cached_property
    def idata(self) -> ArviZData:
        """The forecasts and the returns, in the container of the installed ArviZ."""
        return container(
            {"observed_data": observed_group(self.results.returns), **self.results.groups}
        )

    def __repr__(self) -> str:
        return displays.backtest(self.results).text()

    def _repr_html_(self) -> str:
        return displays.backtest(self.results).html()

    def summary(
        self,
        *,
        realised_variance: ArrayLike | None = None,
        capital_cost: float = CAPITAL_COST,
        portmanteau_lags: int | Sequence[int] = PORTMANTEAU_LAGS,
        block: int | None = None,
    ) -> pd.DataFrame:
        """Every test and loss of each model.

        Parameters
        ----------
        realised_variance : array_like, optional
            Each day's, to judge the volatility against in place of the squared returns.
        capital_cost : float
            The firm's, in `firm_loss`.
        portmanteau_lags : int or sequence of int
            The lags in the portmanteau test of several levels. A list makes a test for each, as
            `portmanteau_3_p` and so on.
        block : int, optional
            Judge each stretch of so many test days by itself. They are counted back from the last
            day, and the first takes the days left over.

        Returns
        -------
        DataFrame
            By (model, level): the statistics of `evaluate`, the number of `fits`, and whether all
            `converged`. `notes` says which tests could not be made, and why. With `block`, the
            index also numbers the blocks from 1, and `start` and `end` give their days.
        """
        return self.results.summary(realised_variance, capital_cost, portmanteau_lags, block)

    def compare(
        self,
        loss: Loss = "quantile_loss",
        benchmark: str | None = None,
        *,
        models: Sequence[str] | None = None,
        method: Method = "robust",
        realised_variance: ArrayLike | None = None,
        capital_cost: float = CAPITAL_COST,
        random_seed: int | np.random.Generator | None = 0,
    ) -> pd.DataFrame:
        """Rank the models, and test whether they differ.

        Parameters
        ----------
        loss : str
            A loss of the summary, "log_score", or "capital_charge", which is of one-day VaR at 1%.
        benchmark : str, optional
            The model that the pairwise tests are against. By default it is the best.
        models : sequence of str, optional
            Compare only these. The joint tests depend on which rivals there are.
        method : {"robust", "classic"}
            "robust" allows for gaps between the losses that persist. "classic" gives the tests as
            their papers do, and they reject too often if the gaps persist.
        realised_variance : array_like, optional
            Each day's, to judge the volatility against in place of the squared returns.
        capital_cost : float
            The firm's, in `firm_loss`.
        random_seed : int or Generator, optional
            Of the joint tests' resamples.

        Returns
        -------
        DataFrame
            By (level, model), best first: the `rank`, the mean loss, and

            - `dm_` and `sign_`: Diebold and Mariano's and the sign test against the benchmark.
              A statistic above 0 is worse than the benchmark;
            - `rc_p`, `spa_p` and `spa_lower_p`: the Reality Check, and the consistent and the lower
              p-value of the SPA test, that no other model is better;
            - `mcs_p` and `in_mcs`: the model confidence set, at 90%;
            - `two_step`: Marcucci's selection, as rejected, adequate or selected;
            - `red_days`, for the capital charge: the days in Basel's red zone.
        """
        ranking = Ranking.check(self.models, loss, models, benchmark, method)
        return self.results.compare(
            ranking, realised_variance, capital_cost, check_seed(random_seed)
        )

    def traffic_light(self, level: float = basel.LEVEL) -> pd.DataFrame:
        """The Basel Committee's traffic light for the one-day forecasts.

        Parameters
        ----------
        level : float
            One of the backtest's levels.

        Returns
        -------
        DataFrame
            By (model, time), with the columns of `bayes_msgarch.traffic_light`.
        """
        return self.results.traffic_light(level)

    def refits(self) -> pd.DataFrame:
        """Every fit, and its convergence.

        Returns
        -------
        DataFrame
            By (model, time), where a fit is dated by the first day that it forecasts. Under
            refit="auto", `pareto_k` and `effective_draws` are those of the weights that it took the
            place of, so the first fit has none. `reason` is "first", "schedule", "weights" if those
            had grown too uneven, or "ceiling" if a record return had raised the variance ceiling.
        """
        return self.results.refits()

    def save(self, path: PathLike) -> None:
        """Write forecasts, data and models to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        models = {name: runner.to_json() for name, runner in self.results.runners.items()}
        netcdf.write(path, "backtest", groups_of(self.idata), {"models": models})


def backtest(
    model: AnyForecaster | Sequence[AnyForecaster] | Mapping[str, AnyForecaster],
    returns: Returns,
    test_size: int = 252,
    levels: Levels = (0.01, 0.05),
    refit: Refit = "auto",
    window: Literal["expanding", "rolling"] = "expanding",
    *,
    window_size: int | None = None,
    position: Position | Literal["both"] | Sequence[Position] = "long",
    horizon: Horizons = 1,
    paths: int = BACKTEST_PATHS,
    exogenous: Exogenous | None = None,
    events: Events | None = None,
    **fit_options: Unpack[FitOptions],
) -> Backtest:
    """Forecast VaR and ES for each of the last days, from earlier ones only.

    Parameters
    ----------
    model : Forecaster or Combination, or a list or dict of them
        An `AutoGARCH`, an `MSGARCH`, a baseline or your own `Forecaster`. A dictionary gives their
        names.
    returns : Series or array_like
        Oldest first.
    test_size : int
        How many of the last days are forecast.
    levels : float or sequence of float
        Tail probabilities; 0.99 means the same as 0.01.
    refit : "auto", int or None
        "auto" reweights the draws by each new return, and refits when `Fit.update` would.
        A number refits every so many days. None holds the first fit.
    window : {"expanding", "rolling"}
        Each fit uses all earlier returns, or the last `window_size`.
    window_size : int, optional
        By default, as many returns as come before the first test day.
    position : {"long", "short", "both"}
        Which tail is tested.
    horizon : int or sequence of int
        The days that a return is summed over.
    paths : int
        How many are simulated each morning, beyond one day.
    exogenous : DataFrame or array_like, optional
        For the models that use it, as in `MSGARCH.fit`.
    events : DataFrame or path, optional
        For the models with `scheduled` events. Every model's violations on those days are also
        counted and tested apart.
    **fit_options
        Those of `MSGARCH.fit`. With ``sampler="ml"`` each fit is by maximum likelihood.

    Returns
    -------
    Backtest
        The forecasts, with their tests and rankings.

    Examples
    --------
    >>> result = bm.backtest(bm.EWMA(), bm.datasets.load("nasdaq"), test_size=500)
    >>> result.summary()["expected"].tolist()
    [5.0, 25.0]
    """
    models = by_name(model)
    runners = runners_for(models)
    definitions = [x.definition for x in runners.values() if x.definition is not None]
    regressors = [name for x in definitions for name in x.spec.regressors]
    automatic = any(isinstance(x, AutoRunner) for x in runners.values())
    if automatic:
        exogenous = with_whole_market(exogenous, check_returns(returns).index)
        regressors += COLUMNS
    observed = Observed.check(returns, exogenous, None, events, carried=regressors)
    plan = Plan.check(
        len(observed.returns),
        test_size=test_size,
        levels=levels,
        position=position,
        refit=refit,
        window=window,
        window_size=window_size,
        horizon=horizon,
        paths=paths,
    )
    if (
        exogenous is not None
        and not automatic
        and not any(x.spec.takes_exogenous for x in definitions)
    ):
        raise InputError(
            "No model has a use for exogenous. Give one variance_regressors, mean_regressors, "
            'covariates, or transition="given".'
        )
    if "calendar" in fit_options:
        raise InputError("A backtest forecasts the returns' own dates, so leave calendar out.")
    options = Options.check(**fit_options)
    experiment = Experiment(runners, dict.fromkeys(models, observed), plan, options)
    warn(observed.doubts())
    return Backtest(models, experiment.run())
