"""`Portfolio`: a book of positions, its returns, and its risk in money."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import Prices, Seed
from ..auto import AutoGARCH
from ..backtesting.backtest import Backtest
from ..backtesting.experiment import Forecasters, by_name
from ..data.cleaning.marks import as_given
from ..data.dates import show
from ..data.events.schedule import MEMBERS
from ..data.reading.options import any_file, for_another_file, read_options
from ..data.reading.vocabulary import fold
from ..document.html import Printable
from ..document.parts import Document
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_choice, check_count, check_seed
from ..fit import Fit
from ..options import TEST_SIZE, BookBacktestOptions, BookFitOptions, BookOptions, ReadOptions
from ..risk.levels import check_levels
from ..risk.reliance import MEASURES
from ..system.declaring import completed, documents, only
from ..system.files import PathLike
from . import printouts
from .ahead import REGIMES
from .assembly import check_distinct, one_of, own_currency, with_capital, witness_of
from .backtest import backtest_book
from .currencies import Rates, in_whole_units
from .fit import BookFit, fit_book
from .fitting import Model
from .histories import Histories
from .history import held_loss, worst_stretches
from .holdings.lines import currency_of_cash, is_cash
from .holdings.reader import read_positions
from .positions import TOTAL, Positions, check_amounts, check_labels
from .revaluation import Pricing, revalue, with_trade
from .series import Beside, BookSeries, HasSeries, Quoted, quoted_series
from .tables import Exposure, after_trade, paths_for

Amounts: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame
UNGROUPED = "ungrouped"


@documents(BookOptions)
class Portfolio(Printable, HasSeries):
    """Today's positions, with the history of their prices.

    Give one of `values`, `weights`, `quantities` and `positions`. A short position is negative.
    The first three may be tables with a row for each date. A name without prices, such as "cash" or
    "EUR", is cash.

    Parameters
    ----------
    prices : DataFrame, dict of Series, or path
        In any layout that `Panel` takes. Returns will do, unless the positions are quantities.
    values : dict or Series, optional
        By name, in the book's currency.
    **options
        The following. Those that `read_prices` has too are for the files of prices.

    Attributes
    ----------
    values : Series
        Each position's value today, in the book's currency. For a future, its exposure.
    profits : Series
        What those values would have gained on each day, in money.
    returns : Series
        The same as percent log returns on the gross value. It is a series for any model of your
        own, and starts with the youngest position.
    currency : str
    groups : dict
    notes : list of str
        How the data were read and matched.
    """

    def __init__(
        self, prices: Prices, values: Amounts | None = None, **options: Unpack[BookOptions]
    ) -> None:
        options = completed(BookOptions, options)
        positions, columns = options["positions"], options["columns"]
        shared = any_file(positions, options["exchange_rates"])
        reading = read_options(shared, **only(ReadOptions, options))
        currency, end = options["currency"], options["end"]
        given = {
            "values": values,
            "weights": options["weights"],
            "quantities": options["quantities"],
        }
        if (units := options["units"]) is not None:
            check_choice("units", units, ("percent", "decimal"))
        market = Histories(prices, reading, "prices", units, end, options["as_given"])
        rates = Rates(market, False)
        if options["exchange_rates"] is not None:
            of_rates = reading | {"holds": None, "column": None}
            apart = Histories(
                options["exchange_rates"],
                of_rates,
                "exchange rates",
                None,
                end,
                options["as_given"],
            )
            rates = Rates(apart, True)
        if columns is not None and positions is None:
            raise InputError("columns is for a file of positions. Leave it out.")
        priced_in = check_labels(options["currencies"], "currencies", None)

        def read(path: PathLike) -> Positions:
            witness = witness_of(market, rates, str(currency), priced_in, end)
            return read_positions(path, for_another_file(reading), witness, columns)

        with held_back() as doubts:
            held = with_capital(one_of(given | {"positions": positions}, read), options["capital"])
        names = held.amounts.index
        self.groups = held.groups | check_labels(options["groups"], "groups", names)
        if TOTAL in self.groups.values():
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that group.")
        cash = held.cash | _cash_among(names, market)
        foreign = {x: code for x in cash if (code := currency_of_cash(x))} | held.currencies
        foreign |= priced_in
        stand_ins = held.proxies | check_labels(options["proxies"], "proxies", None)
        market.check([x for x in dict.fromkeys([*names, *foreign, *stand_ins]) if x not in cash])
        check_distinct([x for x in names if x not in cash], market)
        self.currency = own_currency(str(currency) or held.currency, foreign, names)
        self._pricing = Pricing(market, rates, self.currency, foreign, stand_ins, cash, held.units)
        if isinstance(prices, str | os.PathLike):
            held = replace(held, notes=(*held.notes, f"The prices are from {Path(prices).name}."))
        if positions is None and held.kind == "values" and set(foreign.values()) - {self.currency}:
            note = f"The values are taken to be in {self.currency} already."
            held = replace(held, notes=(*held.notes, note))
        book = revalue(held, self._pricing, (options["start"], end), options["calendar"])
        if units is not None and not market.of_returns:
            raise InputError("units is for a table of returns, and these are prices. Leave it out.")
        self.book = replace(book, doubts=(*dict.fromkeys(doubts), *book.doubts))
        self.calendar, self._columns = options["calendar"], held.labels
        self._quoted: dict[str, Quoted] = {}
        self.values = self.book.values.copy()
        self.profits = self.book.profits.copy()
        self.returns = self.book.returns.copy()
        self.notes = list(self.book.notes)
        self.returns.attrs = {"units": "percent", "reading": printouts.reading(self.book)}
        self.returns.attrs[MEMBERS] = json.dumps(self.book.own_shares.to_dict())
        self.returns = as_given(self.returns)  # each position's errors are mended already
        warn(self.book.doubts)

    def document(self) -> Document:
        return printouts.book(self.book, self.currency, self._pricing.currencies)

    # The joint law

    def series(self, beside: Beside, names: Iterable[str] | None = None) -> BookSeries:
        """The series behind these names, or behind today's positions.

        :meta private:
        """
        pricing, days = self._pricing, self.book.moves.index
        names = list(self.book.values.index if names is None else names)
        names += [pricing.proxies[x] for x in names if x in pricing.proxies]
        if new := [x for x in names if not self._quoted.keys() >= set(pricing.legs(x))]:
            self._quoted |= quoted_series(self.book, pricing, new)
        legs = dict.fromkeys(x for name in names for x in pricing.legs(name))
        return BookSeries(days, {x: self._quoted[x] for x in legs}, beside)

    @documents(BookFitOptions)
    def fit(self, model: Model | None = None, **options: Unpack[BookFitOptions]) -> BookFit:
        """Fit the joint law of the book's series. Each uses its own highs and lows, if it has any.

        Parameters
        ----------
        model : AutoGARCH or MSGARCH, optional
            Of each series. By default `AutoGARCH()`.
        **options
            The following. `exogenous` is one table for all the series.

        Returns
        -------
        BookFit
            For `risk`, `trade`, `simulate` and the like, of this book or another of its series.
        """
        completed(BookFitOptions, options)
        series = self.series(Beside().renewed(options))
        with held_back() as doubts:
            fit = fit_book(model or AutoGARCH(), series, {**options, "calendar": self.calendar})
        fit.said = [x for x in fit.said if x not in self.book.doubts]
        warn(x for x in doubts if x not in self.book.doubts)
        return fit

    @cached_property
    def _quick_fit(self) -> BookFit:
        with held_back():
            return self.fit(AutoGARCH(1), random_seed=0, progressbar=False)

    @cached_property
    def _held_series(self) -> BookSeries:
        return self.series(Beside())

    def exposure(
        self, fit: BookFit, days: int, level: float = 0.5, values: pd.Series | None = None
    ) -> Exposure:
        """Today's positions, or other `values`, in the scenarios that suit a level.

        :meta private:
        """
        if not isinstance(fit, BookFit):
            raise InputError(
                "Give the book's own fit, from book.fit(model). A fit of book.returns knows "
                "nothing of the positions, so it is no longer taken here."
            )
        fit.check_days(self._held_series)
        values = self.book.values if values is None else values
        if len(values) > len(self.book.values):
            fit = fit.including(self.series(fit.beside, values.index))
        legs = {name: self._pricing.legs(name) for name in values.index}
        return Exposure(
            fit, values, legs, frozenset(self._held_series.quoted), days, paths_for(days, level)
        )

    def labels(self, by: str) -> pd.Series:
        """The row of a split that each position belongs to.

        :meta private:
        """
        names = self.book.values.index
        columns: dict[str, Mapping[str, str | None]] = {"group": self.groups, **self._columns}
        if by == "position":
            return pd.Series(names, names, name=by)
        if by == "group" and not self.groups:
            raise InputError("The book has no groups. Give Portfolio groups={name: group}.")
        spelt = {fold(x): x for x in reversed(columns)}
        found = by if by in columns else spelt.get(fold(by), by)
        if found not in columns and fold(by) == "currency":
            own = {x: self._pricing.currencies.get(x, self.currency) for x in names}
            columns[found] = {x: in_whole_units(y)[0] for x, y in own.items()}
        check_choice("by", found, ["position", *columns])
        labels = pd.Series([columns[found].get(x, UNGROUPED) for x in names], names, name=by)
        if labels.hasnans:
            raise InputError(f"{labels.isna().idxmax()!r} has several lines with another {by}.")
        if TOTAL in labels.to_numpy():
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that {by}.")
        return labels

    def risk(
        self,
        fit: BookFit,
        level: float = 0.025,
        horizon: int = 1,
        *,
        by: str = "position",
        credible: float = 0.9,
    ) -> pd.DataFrame:
        """VaR and ES in money, split so that the parts add up. A loss is positive.

        They are those of the scenarios that `simulate` gives. A position's part of the ES is its
        mean loss on the paths beyond the VaR, and its part of the VaR that on the paths near it
        (Tasche, 2008).

        Parameters
        ----------
        fit : BookFit
            From `fit`.
        level : float
            The tail probability; 0.975 means the same as 0.025.
        horizon : int
            In days, through which the positions are held untouched.
        by : str
            What a row stands for: "position", "group", "currency", or any column of the holdings.
        credible : float
            The probability between `_lower` and `_upper`.

        Returns
        -------
        DataFrame
            With a last row "total". `value_at_risk` and `expected_shortfall` are the contributions,
            which are negative for a hedge. With `standalone_` in front they are those of the row
            held alone, and with `diversification_` what it saves by being in the book. With
            `_lower` and `_upper` behind, they are bounds for the doubt about the parameters.
        """
        tail, days = _check_case(level, horizon)
        labels = self.labels(by)
        exposure = self.exposure(fit, days, tail)
        warn(exposure.doubts())
        return exposure.split(tail, labels, credible)

    def trade(
        self,
        fit: BookFit,
        values: Amounts | None = None,
        level: float = 0.025,
        horizon: int = 1,
        *,
        quantities: Amounts | None = None,
    ) -> pd.DataFrame:
        """What a proposed trade would change. The book stays as it is.

        Parameters
        ----------
        fit, level, horizon
            As in `risk`.
        values, quantities : dict or Series
            One of them: what is bought, or sold if negative. Any name among the prices will do.
            Only a name that the fit lacks is fitted, with the fit's own model and events.

        Returns
        -------
        DataFrame
            `value`, `value_at_risk` and `expected_shortfall`, in the rows before, after and change.
        """
        tail, days = _check_case(level, horizon)
        trade = one_of({"values": values, "quantities": quantities})
        trade = replace(trade, amounts=self._as_held(trade.amounts))
        after, doubts = with_trade(self.book, self._pricing, trade)
        old, new = (self.exposure(fit, days, tail, x) for x in (None, after))
        warn([*doubts, *new.doubts()])
        return after_trade(old, new, tail)

    def _as_held(self, amounts: pd.Series) -> pd.Series:
        """The amounts under the names that the book has for them. Any new cash is taken note of."""
        if amounts.index.isin(self.book.values.index).all():
            return amounts
        pricing, market = self._pricing, self._pricing.market
        cash = _cash_among(amounts.index.difference(self.book.values.index), market)
        foreign = {x: code for x in cash if (code := currency_of_cash(x))}
        if foreign and not self.currency:
            raise InputError(
                "Cash in a currency needs the book's own. Give Portfolio its currency."
            )
        self._pricing = replace(
            pricing, cash=pricing.cash | cash, currencies={**foreign, **pricing.currencies}
        )
        held = {market.find(x) or x: x for x in self.book.values.index}
        return check_amounts(
            amounts.rename(lambda x: held.get(market.find(x) or x, x)), "the names"
        )

    def stress(self, fit: BookFit, level: float = 0.025, horizon: int = 1) -> pd.DataFrame:
        """The book's VaR and ES as forecast, and if the next day were calm or turbulent.

        The common factor is put into that regime, which changes the correlations and each series'
        risk. A series whose own model has lasting regimes is put into its own.

        Parameters
        ----------
        fit, level, horizon
            As in `risk`.

        Returns
        -------
        DataFrame
            `value_at_risk` and `expected_shortfall` in money, in the rows forecast, calm and
            turbulent.
        """
        tail, days = _check_case(level, horizon)
        exposure = self.exposure(fit, days, tail)
        rows = [replace(exposure, regime=x).losses(tail) for x in (None, *REGIMES)]
        return pd.DataFrame(rows, pd.Index(["forecast", *REGIMES], name="scenario"), list(MEASURES))

    def covariance(self, fit: BookFit, horizon: int = 1) -> pd.DataFrame:
        """The forecast covariance of the positions' returns, over the scenarios of `simulate`.

        Parameters
        ----------
        fit, horizon
            As in `risk`.

        Returns
        -------
        DataFrame
            By name and name, of decimal returns in the book's currency. It is not annualised.
        """
        return self.exposure(fit, check_count("horizon", horizon, 1)).covariance()

    def simulate(
        self, fit: BookFit, horizon: int = 1, paths: int | None = None, *, random_seed: Seed = 0
    ) -> xr.Dataset:
        """Joint scenarios of the next days, with the positions held untouched.

        Parameters
        ----------
        fit, horizon
            As in `risk`.
        paths : int, optional
            By default those behind `risk`: 40,000 for one day, and 20,000 for more.
        random_seed : int or Generator, optional
            By default that of `risk`.

        Returns
        -------
        Dataset
            `returns` over (path, series) are percent log returns, summed over the horizon, each in
            its own currency. `profit` over (path, position) is in the book's money, and `move` is
            the decimal return that it comes from.
        """
        exposure = self.exposure(fit, check_count("horizon", horizon, 1))
        count = exposure.paths if paths is None else check_count("paths", paths, 1)
        warn(exposure.doubts())
        return replace(exposure, paths=count, seed=check_seed(random_seed)).dataset()

    def _moved(self, logs: pd.Series, values: pd.Series, fit: BookFit | None) -> pd.DataFrame:
        """The losses from some log moves, and from what the joint law then expects of the rest."""
        whole = logs.reindex(values.index)
        whole[[not self._pricing.legs(x) and x not in logs for x in values.index]] = 0.0
        if whole.hasnans:
            exposure = self.exposure(self._quick_fit if fit is None else fit, 1, values=values)
            whole[:] = exposure.expected(whole.to_numpy())
        table = values.to_frame().assign(move=np.expm1(whole))
        table["loss"] = -table["value"] * table["move"] + 0.0
        table.loc[TOTAL] = [table["value"].sum(), np.nan, table["loss"].sum()]
        return table.assign(given=table.index.isin(logs.dropna().index)).rename_axis("position")

    def scenario(
        self, shocks: Mapping[str, float] | pd.Series, fit: BookFit | None = None
    ) -> pd.DataFrame:
        """The loss from your own shocks. What is not named moves as the joint law expects.

        Parameters
        ----------
        shocks : dict or Series
            Simple returns in the book's currency, as in ``{"SPY": -0.2}``. Any name among the
            prices will do.
        fit : BookFit, optional
            By default the book is fitted with ``AutoGARCH(regimes=1)``.

        Returns
        -------
        DataFrame
            By position, with a last row "total": `value`, `move`, `loss`, and whether the move was
            `given`.
        """
        given, values = self.check_shocks(shocks)
        return self._moved(np.log1p(given), values, fit)

    def check_shocks(self, shocks: Any) -> tuple[pd.Series, pd.Series]:
        """The shocks by the book's own names, and its values with a 0 for each further name.

        :meta private:
        """
        given = self._as_held(check_amounts(shocks, "shocks"))
        if (given <= -1).any():
            raise InputError("No price can fall by 100% or more. Write a fall of 20% as -0.2.")
        values, doubts = with_trade(self.book, self._pricing, Positions("values", given * 0))
        warn(doubts)
        return given, values

    def replay(self, start: str, end: str, fit: BookFit | None = None) -> pd.DataFrame:
        """The loss of today's positions, held from one past close to another.

        Parameters
        ----------
        start, end : str
            Dates such as "2020-02-19". They may lie before the book's own returns.
        fit : BookFit, optional
            As in `scenario`.

        Returns
        -------
        DataFrame
            As from `scenario`. A position that had no price yet moves as the joint law expects.
        """
        logs = self.check_replay(start, end)
        if logs.hasnans:
            warn([Doubt("replay_estimated", names=list(logs.index[logs.isna()]), first=start)])
        return self._moved(logs, self.book.values, fit)

    def check_replay(self, start: str, end: str) -> pd.Series:
        """Each position's log move between two closes, or NaN.

        :meta private:
        """
        first, last = (_close_of(x, self.book.moves.index) for x in (start, end))
        if first >= last:
            raise InputError(f"A replay must end after it starts, and {end} is not after {start}.")
        names = self.book.values.index
        ends = np.array([[self._pricing.level(x, day) for x in names] for day in (first, last)])
        logs = pd.Series(np.log(ends[1] / ends[0]), names)
        if logs.drop(list(self._pricing.cash), errors="ignore").isna().all() and logs.hasnans:
            raise InputError(f"No position has a price by {start}. Give earlier prices.")
        return logs

    def backtest(
        self, model: Forecasters, test_size: int = TEST_SIZE, **options: Unpack[BookBacktestOptions]
    ) -> Backtest:
        """Backtest the book. If it has holdings by date, each day is of the book that was held.

        Parameters
        ----------
        model, test_size, **options
            As in `backtest`, with `market` as in `fit`. An `AutoGARCH` or an `MSGARCH` forecasts by
            the joint law, from `paths` scenarios a day, and any other forecaster from `returns`.
            Holdings by date are tested at one day only.

        Returns
        -------
        Backtest
            Of the book's `returns`. ``forecasts.attrs["holdings"]`` says which kind it is.
        """
        models = by_name(model)
        completed(BookBacktestOptions, options)
        names = self.book.all_moves.columns
        series = self.series(Beside().renewed(options), names)
        legs = {name: self._pricing.legs(name) for name in names}
        with held_back() as doubts:
            results = backtest_book(self.book, series, legs, models, test_size, options)
        warn(x for x in doubts if x not in self.book.doubts)
        return Backtest(results)

    def as_today(self) -> Portfolio:
        """This book, without its earlier holdings.

        :meta private:
        """
        today = copy.copy(self)
        today.book = replace(self.book, held=None)
        return today

    # The history alone

    def loss(self, fit: Fit, log_return: float, horizon: int = 1) -> float:
        """The loss in money that your own model's forecast of `returns` stands for.

        Parameters
        ----------
        fit : Fit
            Of `returns`.
        log_return : float
            In percent, such as a VaR from its `forecast`.
        horizon : int
            The days that it is summed over. The positions are held untouched through them.

        Returns
        -------
        float
        """
        returns = fit.returns if isinstance(fit, Fit) else ()
        own = self.book.returns.to_numpy()[-len(returns) :]
        if len(own) != len(returns) or not np.allclose(own, returns, rtol=1e-6, atol=1e-9):
            raise InputError(
                "This fit is not of this book's returns up to "
                f"{show(self.book.returns.index[-1])}. Use model.fit(book.returns), or for the "
                "book's own fit, book.risk."
            )
        if check_count("horizon", horizon, 1) == 1:
            return self.book.loss(log_return)
        return held_loss(self.book, log_return)

    def worst(self, days: int = 1, count: int = 5) -> pd.DataFrame:
        """The largest losses that today's positions would have made in the history.

        Parameters
        ----------
        days : int
            The length of a stretch, through which the positions are held untouched.
        count : int
            How many stretches. No two overlap.

        Returns
        -------
        DataFrame
            Worst first: `start`, `end`, `loss`, `worst_position` and `worst_position_loss`.
        """
        length = check_count("days", days, 1, len(self.book.moves))
        return worst_stretches(self.book, length, check_count("count", count, 1))


def _cash_among(names: pd.Index, market: Histories) -> set[str]:
    return {x for x in names if is_cash(x) and market.find(x, exactly=True) is None}


def _check_case(level: float, horizon: int) -> tuple[float, int]:
    levels = check_levels(level)
    if len(levels) > 1:
        raise InputError("A book's table is for one level. Ask for each in turn.")
    return float(levels[0]), check_count("horizon", horizon, 1)


def _close_of(date: Any, days: pd.Index) -> pd.Timestamp:
    try:
        day = pd.Period(date, "D").end_time
    except (ValueError, TypeError):
        day = pd.NaT
    if pd.isna(day) or not isinstance(days, pd.DatetimeIndex):
        raise InputError(f'A replay needs dated prices, and dates like "2020-02-19", not {date!r}.')
    if day.normalize() > days[-1].tz_localize(None):
        raise InputError(f"The book ends on {show(days[-1])}, before {date}.")
    return day.floor("s")
