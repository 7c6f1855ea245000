"""`Panel`: many series as one object."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

from ..compat import groups_of
from ..data.calendars import check_calendar
from ..data.named_prices import NamedPrices
from ..data.panel import Needs, PanelData, SeriesData
from ..data.reading.options import ReadingOptions, ReadOptions
from ..errors import InputError, check_choice, listed
from ..io import fit_folder
from ..model.priors.named import Priors
from ..parallel.workers import Workers
from ..system.files import PathLike
from . import panel_work as work
from .arguments import BacktestOptions, Events, FitOptions, Seed
from .automatic import AutoGARCH
from .backtest import backtest
from .forecasters import AnyForecaster, by_name
from .learning import learn_priors
from .msgarch import MSGARCH
from .panel_results import HasData, PanelBacktest, PanelFit

if TYPE_CHECKING:
    from distributed import Client

ManyPrices: TypeAlias = pd.DataFrame | Mapping[str, pd.Series | pd.DataFrame] | PathLike
Maker: TypeAlias = Callable[[SeriesData, Path, bytes | None], bytes]


class Panel(HasData):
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
    market : bool, or as `prices`
        By default the market's surprise is that of the panel itself, if it has three series or
        more. Give an index's prices to take it from those, or False to do without.
    exogenous : DataFrame or path, optional
        One table or CSV file for all, or a folder with such a file for each name that needs one.
    start, end : str, optional
        The first and the last return to use, as "2012-01-20".
    **options
        Those of `read_prices`, for the files of prices.

    Attributes
    ----------
    names : list of str
    data : PanelData
        For the package's own layers. It is not part of the public interface.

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
        prices: ManyPrices,
        events: Events | None = None,
        *,
        market: bool | ManyPrices | pd.Series = True,
        exogenous: pd.DataFrame | PathLike | None = None,
        start: str | None = None,
        end: str | None = None,
        **options: Unpack[ReadingOptions],
    ) -> None:
        named = NamedPrices(prices, ReadOptions.check(**options))
        if not named.names:
            raise InputError(f"{named.path} holds no prices. Give it a file for each series.")
        self.data = PanelData(named, events, market, exogenous, (start, end))
        self.names = list(named.names)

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
        needs = Needs() if model is None else work.needs_of([work.check_model(model)])
        if market := work.takes_market(needs):
            work.measure_market(self.data, Workers(), False)
        return self.data.of(check_choice("name", name, self.names), None, market).inputs(needs)

    def _each(
        self, make: Maker, needs: Needs, folder: PathLike | None, chosen: Workers, shown: bool
    ) -> tuple[dict[str, bytes | Path], dict[str, str]]:
        files = {} if folder is None else fit_folder.prepared(folder, self.names)
        market = work.takes_market(needs)

        def one(name: str) -> work.Done:
            path = files.get(name)
            kept = fit_folder.read_content(path) if path and path.exists() else None
            series = self.data.of(name, chosen.call, market)
            done: work.Done = chosen.call(work.attempt, make, series, path or Path(name), kept)
            if path is None or done.failure:
                return done
            if done.result != kept:
                fit_folder.write_content(path, done.result)
            return done._replace(result=path)

        if market:
            work.measure_market(self.data, chosen, shown)
        return work.survivors(work.each_series(one, self.names, chosen, "Series", shown))

    def fit(
        self,
        model: AutoGARCH | MSGARCH,
        *,
        folder: PathLike | None = None,
        calendar: str | None = None,
        workers: int | None = None,
        client: Client | str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> PanelFit:
        """Fit a model to each series. One that fails is left out, with a warning.

        Parameters
        ----------
        model : AutoGARCH or MSGARCH
            Each series gives it the highs and lows, events and market that it takes.
        folder : str or Path, optional
            Keep each fit there as soon as it is made, and not in memory. A run that was stopped
            goes on from there, and `update_fits` takes the folder.
        calendar : str, optional
            As in `MSGARCH.fit`.
        workers : int, optional
            Local processes. By default one for each core, if there are enough series.
        client : distributed.Client or str, optional
            A Dask cluster, or its scheduler's address, to work on instead.
        **fit_options
            Those of `MSGARCH.fit`. Each series gets the same seed, wherever it is fitted.

        Returns
        -------
        PanelFit
            The fits by name, with `forecast`, `update`, `summary` and `save`.
        """
        check_calendar(calendar, pd.bdate_range("2023-01-02", periods=20))  # any dates will do
        options = work.checked_options(fit_options) | {"calendar": calendar}
        recipe = work.Recipe.of(model, options, self.data)
        with work.workers_for(len(self), workers, client) as chosen:
            if folder is not None:
                fit_folder.prepared(folder, self.names)
                fit_folder.write_settings(folder, recipe.settings())
            make = recipe.with_options(work.on_workers({}, chosen)).stored
            shown = bool(options.get("progressbar", True))
            stored, failures = self._each(make, work.needs_of([model]), folder, chosen, shown)
        return PanelFit(stored, failures, recipe.settings())

    def backtest(
        self,
        model: AnyForecaster | Sequence[AnyForecaster] | Mapping[str, AnyForecaster],
        test_size: int = 252,
        *,
        folder: PathLike | None = None,
        workers: int | None = None,
        client: Client | str | None = None,
        **options: Unpack[BacktestOptions],
    ) -> PanelBacktest:
        """Backtest some models on the last days of each series.

        Parameters
        ----------
        model, test_size
            As in `backtest`.
        folder, workers, client
            As in `fit`. Give the backtests a folder of their own.
        **options
            The other arguments of `backtest`.

        Returns
        -------
        PanelBacktest
            The backtests by name, with their joint `forecasts`, `summary` and `compare`.
        """
        models = by_name(model)
        for name in options.keys() & {"exogenous", "events"}:
            raise InputError(f"Give {name} to the Panel, which hands each series its own.")
        if folder is not None and fit_folder.read_settings(folder):
            raise InputError(f"{folder} holds a desk's fits. Give the backtests another folder.")
        given = {**options, **work.checked_options({"random_seed": options.get("random_seed")})}
        needs = work.needs_of(models.values())
        needs = Needs(needs.columns, True, needs.whole_table)  # every model is judged on the events
        with work.workers_for(len(self), workers, client) as chosen:
            own = work.on_workers(given, chosen) | {"test_size": test_size}
            make = partial(_backtest, models, needs, own)
            shown = options.get("progressbar", True)
            return PanelBacktest(*self._each(make, needs, folder, chosen, shown))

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
        needs = work.needs_of([work.check_model(model)])
        each, _ = work.survivors({x: work.attempt(self.inputs, x, model) for x in self.names})
        tables = {name: x["exogenous"] for name, x in each.items() if x["exogenous"] is not None}
        return learn_priors(
            model,
            {name: x["returns"] for name, x in each.items()},
            exogenous=tables or None,
            events=self.data.events if needs.events else None,
            random_seed=random_seed,
            progressbar=progressbar,
        )


def _backtest(
    models: dict[str, AnyForecaster],
    needs: Needs,
    options: dict[str, Any],
    data: SeriesData,
    path: Path,
    kept: bytes | None,
) -> bytes:
    inputs = data.inputs(needs)
    described = {name: work.describe(x) for name, x in models.items()}
    key = work.inputs_key(options | {"models": described}, inputs)
    # A user's own forecaster may have changed without a trace in its name.
    known = all(x.get("kind") != "external" for x in described.values())
    if known and kept is not None and work.is_finished(path, kept, key):
        return kept
    result = backtest(models, **inputs, **options)
    described = {name: x.to_json() for name, x in result.results.runners.items()}
    return work.keyed("backtest", groups_of(result.idata), {"models": described}, key)
