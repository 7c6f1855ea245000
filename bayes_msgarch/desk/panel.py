"""`Panel`: many series as one object."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from ..arguments import Events, Prices, Seed
from ..auto import AutoGARCH
from ..backtesting.backtest import backtest
from ..backtesting.experiment import Forecasters, by_name
from ..backtesting.external import DayByDay
from ..backtesting.protocol import BatchForecaster, Needs
from ..book.fitting import check_model
from ..data.market import MARKET
from ..errors import InputError, check_choice, check_seed, listed
from ..model.priors.named import Priors
from ..msgarch import MSGARCH
from ..options import (
    TEST_SIZE,
    BacktestOptions,
    PanelBacktestOptions,
    PanelFitOptions,
    PanelOptions,
)
from ..storage.shelf import Shelf, fingerprint, pack_marked
from ..system.declaring import completed, documents, only
from ..system.files import PathLike
from ..system.workers import Workers
from .fitting import Recipe, fit_options, fit_step, is_finished, vouched
from .inputs import PanelData
from .learning import learn_priors
from .results import PanelBacktest, PanelFit
from .series import Series, Stepped, each_series, survivors


@documents(PanelOptions)
class Panel:
    """Many series, to be fitted, forecast and backtested together.

    They may start, stop and rest on different days. Highs and lows come along if there are any.

    Parameters
    ----------
    prices : path, DataFrame or dict
        A folder with a file for each series. Or a file or table: wide with a column for each, long
        with names, dates and prices, or with the two levels of `yfinance`. Or a dictionary of bars
        or closes.
    events : DataFrame or path, optional
        One calendar for all the names, as from `read_events`.
    **options
        The following. Those that `read_prices` has too are for the files of prices.

    Attributes
    ----------
    names : list of str

    Examples
    --------
    >>> import numpy as np
    >>> prices = {x: np.exp(bm.datasets.load(x).cumsum() / 100) for x in ("nasdaq", "wti")}
    >>> panel = bm.Panel(prices, start="2015")
    >>> fits = panel.fit(bm.AutoGARCH(1), random_seed=1, progressbar=False)
    >>> fits.forecast(0.01, progressbar=False)["value_at_risk"].dims
    ('series', 'horizon', 'level')
    """

    def __init__(
        self,
        prices: Prices | PanelData,
        events: Events | None = None,
        **options: Unpack[PanelOptions],
    ) -> None:
        if not isinstance(prices, PanelData):  # which the command has made already
            prices = PanelData(prices, events, completed(PanelOptions, options))
        self.data = prices
        self.names = list(self.data.names)
        if not self.names:
            raise InputError("The folder holds no prices. Give it a file for each series.")

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Panel of {len(self):,} series: {listed(self.names, 8)}"

    def inputs(self, name: str, model: MSGARCH | AutoGARCH | None = None) -> dict[str, Any]:
        """One series' data, so that ``model.fit(**panel.inputs(name, model))`` fits it alone.

        Parameters
        ----------
        name : str
            One of `names`.
        model : MSGARCH or AutoGARCH, optional
            Leave out what this model has no use for. By default, there is all that the panel has.

        Returns
        -------
        dict
            `returns`, `exogenous` and `events`.
        """
        needs = AutoGARCH.needs if model is None else check_model(model).needs
        if needs.takes(MARKET):
            self.data.measure_market(Workers(), False)
        return self.data.of(check_choice("name", name, self.names)).inputs(needs)

    @documents(PanelFitOptions)
    def fit(
        self,
        model: AutoGARCH | MSGARCH,
        *,
        folder: PathLike | None = None,
        **options: Unpack[PanelFitOptions],
    ) -> PanelFit:
        """Fit a model to each series. One that fails is left out, with a warning.

        Parameters
        ----------
        model : AutoGARCH or MSGARCH
            Each series gives it the highs and lows, events and market that it takes.
        folder : str or Path, optional
            Keep each fit there as soon as it is made, and not in memory. A run that was stopped
            goes on from there, and `update_fits` takes the folder.
        **options
            The following. Each series gets the same seed, wherever it
            is fitted.

        Returns
        -------
        PanelFit
            The fits by name, with `forecast`, `update`, `summary` and `save`.
        """
        completed(PanelFitOptions, options)
        recipe = Recipe.of(model, fit_options(options), self.data)
        shelf = Shelf(folder)
        shelf.check_names(self.names)
        with shelf.locked():
            shelf.write_settings(recipe.settings())
            step = partial(fit_step, recipe=recipe)
            market = recipe.market != "none"
            done = each_series(
                step, self.names, self.data, shelf, options, title="Fitting", market=market
            )
        return PanelFit(shelf, *survivors(done))

    def backtest(
        self,
        model: Forecasters,
        test_size: int = TEST_SIZE,
        *,
        folder: PathLike | None = None,
        **options: Unpack[PanelBacktestOptions],
    ) -> PanelBacktest:
        """Backtest some models on the last days of each series.

        Parameters
        ----------
        model, test_size
            As in `backtest`.
        folder : str or Path, optional
            As in `fit`. Give the backtests a folder of their own.
        **options
            The other arguments of `backtest`, and `workers` or `client` as in `fit`.

        Returns
        -------
        PanelBacktest
            The backtests by name, with their joint `forecasts`, `summary` and `compare`.
        """
        completed(PanelBacktestOptions, options)
        models = by_name(model)
        for name in ("exogenous", "events"):
            if name in options:
                raise InputError(f"Give {name} to the Panel, which hands each series its own.")
        shelf = Shelf(folder)
        shelf.check_names(self.names)
        if shelf.read_settings():
            raise InputError(f"{folder} holds a desk's fits. Give the backtests another folder.")
        given = only(BacktestOptions, options) | {"test_size": test_size}
        if given.get("random_seed") is not None:
            given["random_seed"] = check_seed(given["random_seed"])
        needs = replace(Needs.of_all(models.values()), events=True)  # all are judged on the events
        step = partial(_backtest_step, models=models, needs=needs, options=given)
        with shelf.locked():
            market = needs.takes(MARKET)
            done = each_series(
                step, self.names, self.data, shelf, options, title="Backtesting", market=market
            )
        return PanelBacktest(shelf, *survivors(done))

    def learn_priors(
        self, model: AutoGARCH | MSGARCH, *, random_seed: Seed = 0, progressbar: bool = True
    ) -> Priors:
        """Learn a model's prior from these series.

        Parameters
        ----------
        model, random_seed, progressbar
            As in `learn_priors`.

        Returns
        -------
        Priors
        """
        needs = check_model(model).needs

        def step(series: Series) -> Stepped:
            assert series.data is not None
            return Stepped(series.data.inputs(needs))

        here = {"workers": 1, "progressbar": False}
        market = needs.takes(MARKET)
        inputs, _ = survivors(
            each_series(step, self.names, self.data, Shelf(), here, title="", market=market)
        )
        tables = {name: x["exogenous"] for name, x in inputs.items() if x["exogenous"] is not None}
        return learn_priors(
            model,
            {name: x["returns"] for name, x in inputs.items()},
            exogenous=tables or None,
            events=self.data.events if needs.events else None,
            random_seed=random_seed,
            progressbar=progressbar,
        )


def _backtest_step(
    series: Series, models: Mapping[str, BatchForecaster], needs: Needs, options: dict[str, Any]
) -> Stepped:
    assert series.data is not None
    inputs = series.data.inputs(needs)
    described = {name: x.to_json() for name, x in models.items()}
    mark = fingerprint(options | vouched(series.data) | {"models": described}, *inputs.values())
    # A user's own forecaster may have changed without a trace in its name.
    all_ours = not any(isinstance(x, DayByDay) for x in models.values())
    if all_ours and series.file is not None and is_finished(series.file, mark):
        return Stepped()
    result = backtest(models, **inputs, **options | series.sampling)
    return Stepped(file=pack_marked(result.saved(), mark))
