"""`backtest`, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arguments import Levels, Returns
from ..compat import ArviZData, container, groups_of
from ..data.observed import Observed
from ..data.series import check_returns
from ..document.html import Printable
from ..document.parts import Document
from ..doubts.doubt import warn
from ..errors import InputError, check_seed
from ..inference.options import Options
from ..model.automatic import with_whole_market
from ..options import LEVELS, TEST_SIZE, BacktestKeywords, FitOptions, PlanOptions, Refit, Window
from ..storage.observed import observed_group
from ..storage.results import Saved, save
from ..system.declaring import completed, documents, only
from ..system.files import PathLike
from . import printouts
from .experiment import Experiment, Forecasters, by_name
from .external import DayByDay
from .plan import Plan
from .protocol import Needs
from .results import Results
from .statistics import basel
from .statistics.coverage import PORTMANTEAU_LAGS
from .statistics.losses import CAPITAL_COST
from .statistics.ranking import Loss, Method, Ranking


class Backtest(Printable):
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
    """

    def __init__(self, results: Results) -> None:
        self.models = {
            name: (x.forecaster or x) if isinstance(x, DayByDay) else x
            for name, x in results.forecasters.items()
        }
        self.results = results
        self.forecasts = results.forecasts

    @cached_property
    def idata(self) -> ArviZData:
        """The forecasts and the returns, in the container of the installed ArviZ."""
        return container(self.saved().groups)

    def saved(self) -> Saved:
        """What the backtest's file holds.

        :meta private:
        """
        results = self.results
        if "idata" in vars(self):  # it has been opened, and so may have been added to
            groups = groups_of(self.idata)
        else:
            groups = {"observed_data": observed_group(results.returns), **results.groups}
        models = {name: x.to_json() for name, x in results.forecasters.items()}
        return Saved("backtest", groups, {"models": models})

    def document(self) -> Document:
        return Document(printouts.tables(self.results, self.summary()))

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

    def exceptions(self) -> pd.DataFrame:
        """The days on which a VaR was broken.

        Returns
        -------
        DataFrame
            By (model, level, time): the `returns`, the `value_at_risk`, and the `ratio` of the
            two. After `validate`, also any `actual_profits`, and a row of NaN for a blank day.
        """
        return self.results.exceptions()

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
        save(self.saved(), path)


@documents(BacktestKeywords)
def backtest(
    model: Forecasters,
    returns: Returns,
    test_size: int = TEST_SIZE,
    levels: Levels = LEVELS,
    refit: Refit = "auto",
    window: Window = "expanding",
    **options: Unpack[BacktestKeywords],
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
    **options
        The following. With ``sampler="ml"`` each fit is by maximum
        likelihood. Every model's violations on the days of `events` are also counted and tested
        apart.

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
    if "calendar" in options:
        raise InputError("A backtest forecasts the returns' own dates, so leave calendar out.")
    options = completed(BacktestKeywords, options)
    forecasters = by_name(model)
    needs = Needs.of_all(forecasters.values())
    exogenous = options["exogenous"]
    if needs.columns is None:
        exogenous = with_whole_market(exogenous, check_returns(returns).index)
    observed = Observed.check(returns, exogenous, None, options["events"], carried=needs.regressors)
    plan = Plan.check(
        len(observed.returns),
        test_size=test_size,
        levels=levels,
        refit=refit,
        window=window,
        **only(PlanOptions, options),
    )
    if exogenous is not None and not needs.exogenous:
        raise InputError(
            "No model has a use for exogenous. Give one variance_regressors, mean_regressors, "
            'covariates, or transition="given".'
        )
    sampling = Options.check(**only(FitOptions, options))
    experiment = Experiment(forecasters, dict.fromkeys(forecasters, observed), plan, sampling)
    warn(observed.doubts())
    return Backtest(experiment.run())
