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
from .assembly import (
    NO_CAPITAL,
    check_distinct,
    check_underlyings,
    one_of,
    own_currency,
    with_capital,
    with_one_name_for_each_series,
    witness_of,
)
from .backtest import backtest_book
from .currencies import Rates
from .fit import BookFit, fit_book
from .fitting import Model
from .histories import Histories
from .history import held_loss, worst_stretches
from .holdings.lines import currency_of_cash, is_cash
from .holdings.reader import read_positions
from .instruments import legs_of
from .labels import Labels
from .limits import limits_table, read_limits
from .positions import TOTAL, Positions, check_amounts, check_labels
from .pricing import Holdings, Pricing
from .revaluation import Book, revalue, with_trade
from .rules import check_nav
from .series import Beside, BookSeries, HasSeries, Quoted, quoted_series
from .shocks import Scenario, check_shocks, replayed, shocked
from .tables import Simulated, after_trade, paths_for

Amounts: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame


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
        Each position's value today, in the book's currency. For a future, its exposure. A currency
        forward has two positions, one for each leg.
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

        def read(path: PathLike | pd.DataFrame) -> Positions:
            witness = witness_of(market, rates, str(currency), priced_in, end)
            return read_positions(path, for_another_file(reading), witness, columns)

        with held_back() as doubts:
            held = with_capital(one_of(given | {"positions": positions}, read), options["capital"])
        held = with_one_name_for_each_series(held, market)
        check_underlyings(held, market)
        names = held.amounts.index
        self.is_in_shares = held.kind == "weights" and options["capital"] is None
        self.groups = held.groups | check_labels(options["groups"], "groups", names)
        if TOTAL in self.groups.values():
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that group.")
        cash = held.cash | _cash_among(names.difference(list(held.terms)), market)
        foreign = {x: code for x in cash if (code := currency_of_cash(x))} | held.currencies
        foreign |= priced_in
        for name, terms in held.terms.items():  # a contract is in the currency of its underlying
            if terms.series and terms.series[0] in foreign:
                foreign.setdefault(name, foreign[terms.series[0]])
        stand_ins = held.proxies | check_labels(options["proxies"], "proxies", None)
        unpriced = cash | held.terms.keys()
        market.check(
            [x for x in dict.fromkeys([*names, *foreign, *stand_ins]) if x not in unpriced]
        )
        check_distinct([x for x in names if x not in unpriced], market)
        self.currency = own_currency(str(currency) or held.currency, foreign, names)
        self.pricing = Pricing(
            market, rates, self.currency, foreign, stand_ins, cash, held.units, held.terms
        )
        if isinstance(prices, str | os.PathLike):
            held = replace(held, notes=(*held.notes, f"The prices are from {Path(prices).name}."))
        if positions is None and held.kind == "values" and set(foreign.values()) - {self.currency}:
            note = f"The values are taken to be in {self.currency} already."
            held = replace(held, notes=(*held.notes, note))
        book = revalue(held, self.pricing, (options["start"], end), options["calendar"])
        if units is not None and not market.of_returns:
            raise InputError("units is for a table of returns, and these are prices. Leave it out.")
        self.calendar = options["calendar"]
        self.labels = Labels(book.today.instruments, self.pricing, self.groups, held.labels)
        self._quoted: dict[str, Quoted] = {}
        self.take(replace(book, doubts=(*dict.fromkeys(doubts), *book.doubts)))
        warn(self.book.doubts)

    def take(self, book: Book) -> None:
        """:meta private:"""
        self.book = book
        self.values = self.book.values.copy()
        self.profits = self.book.profits.copy()
        self.returns = self.book.returns.copy()
        self.notes = list(self.book.notes)
        self.returns.attrs = {"units": "percent", "reading": printouts.reading(self.book)}
        self.returns.attrs[MEMBERS] = json.dumps(self.book.own_shares.to_dict())
        self.returns = as_given(self.returns)  # each position's errors are mended already

    def with_nav(self, nav: float | None) -> Portfolio:
        """This book, or if it has only weights, the book of which they are shares of the NAV.

        :meta private:
        """
        if nav is None or not self.is_in_shares:
            return self
        notes = [x for x in self.book.notes if x != NO_CAPITAL]
        fund = copy.copy(self)
        fund.is_in_shares = False
        fund.take(
            replace(self.book.scaled(nav), notes=(*notes, "The weights are shares of the NAV."))
        )
        return fund

    def document(self) -> Document:
        return printouts.book(self.book, self.currency, self.pricing.currencies)

    # The joint law

    def series(self, beside: Beside, names: Iterable[str] | None = None) -> BookSeries:
        """The series of these names, or those behind today's positions.

        :meta private:
        """
        pricing = self.pricing
        names = list(legs_of(self.book.today.instruments) if names is None else names)
        for proxy in [pricing.proxies[x] for x in names if x in pricing.proxies]:
            names += filter(None, [proxy, pricing.pair(proxy)])
        new = [x for x in dict.fromkeys(names) if x not in self._quoted]
        self._quoted |= quoted_series(self.book, pricing, new)
        return BookSeries(self.book.moves.index, {x: self._quoted[x] for x in names}, beside)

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

    def simulated(
        self, fit: BookFit, days: int, level: float = 0.5, holdings: Holdings | None = None
    ) -> Simulated:
        """Today's positions, or other `holdings`, in the scenarios that suit a level.

        :meta private:
        """
        if not isinstance(fit, BookFit):
            raise InputError(
                "Give the book's own fit, from book.fit(model). A fit of book.returns knows "
                "nothing of the positions, so it is no longer taken here."
            )
        fit.check_days(self._held_series)
        if holdings is not None:
            fit = fit.including(self.series(fit.beside, legs_of(holdings.instruments)))
        held = frozenset(self._held_series.quoted)
        return Simulated(fit, holdings or self.book.today, held, days, paths_for(days, level))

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
            What a row stands for: "position", "group", "currency", "type", or any column of the
            holdings.
        credible : float
            The probability between `_lower` and `_upper`.

        Returns
        -------
        DataFrame
            With a last row "total". `value` is what a row is worth, and `exposure` counts a future
            in full and an option by its delta. `value_at_risk` and `expected_shortfall` are the
            contributions, which are negative for a hedge. With `standalone_` in front they are
            those of the row held alone, and with `diversification_` what it saves by being in the
            book. With `_lower` and `_upper` behind, they are bounds for the doubt about the
            parameters.
        """
        tail, days = _check_case(level, horizon)
        labels = self.labels.by(by)
        simulated = self.simulated(fit, days, tail)
        warn(simulated.doubts())
        return simulated.split(tail, labels, credible)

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
        after, doubts = with_trade(self.book, self.pricing, trade)
        old, new = (self.simulated(fit, days, tail, x) for x in (None, after))
        warn([*doubts, *new.doubts()])
        return after_trade(old, new, tail)

    def _as_held(self, amounts: pd.Series) -> pd.Series:
        """The amounts under the names that the book has for them. Any new cash is taken note of."""
        if amounts.index.isin(self.book.values.index).all():
            return amounts
        pricing, market = self.pricing, self.pricing.market
        cash = _cash_among(amounts.index.difference(self.book.values.index), market)
        foreign = {x: code for x in cash if (code := currency_of_cash(x))}
        if foreign and not self.currency:
            raise InputError(
                "Cash in a currency needs the book's own. Give Portfolio its currency."
            )
        self.pricing = replace(
            pricing, cash=pricing.cash | cash, currencies={**foreign, **pricing.currencies}
        )
        own = map(pricing.source_of, legs_of(self.book.today.instruments))
        held = {market.find(x) or x: x for x in (*own, *self.book.values.index)}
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
        simulated = self.simulated(fit, days, tail)
        rows = [replace(simulated, regime=x).losses(tail) for x in (None, *REGIMES)]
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
        return self.simulated(fit, check_count("horizon", horizon, 1)).covariance()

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
        simulated = self.simulated(fit, check_count("horizon", horizon, 1))
        count = simulated.paths if paths is None else check_count("paths", paths, 1)
        warn(simulated.doubts())
        return replace(simulated, paths=count, seed=check_seed(random_seed)).dataset()

    def _losses(self, scenario: Scenario, fit: BookFit | None) -> pd.DataFrame:
        return scenario.losses(lambda x: self.simulated(fit or self._quick_fit, 1, holdings=x))

    def scenario(
        self, shocks: Mapping[str, float | str] | pd.Series, fit: BookFit | None = None
    ) -> pd.DataFrame:
        """The loss from your own shocks. What is not named moves as the joint law expects.

        Parameters
        ----------
        shocks : dict or Series
            Simple returns in the book's currency, as in ``{"SPY": -0.2}``, or a yield's change, as
            in ``{"US10Y": "+100bp"}``. Any name among the prices will do. They come at once, so no
            time passes.
        fit : BookFit, optional
            By default the book is fitted with ``AutoGARCH(regimes=1)``.

        Returns
        -------
        DataFrame
            By position, with a last row "total": `value`, `move`, `loss`, and whether the move was
            `given`.
        """
        return self._losses(self.check_shocks(shocks), fit)

    def check_shocks(self, shocks: Any) -> Scenario:
        """:meta private:"""
        sizes, in_points = check_shocks(shocks)
        given = self._as_held(sizes)
        in_points = {x for x, y in zip(given.index, sizes.index, strict=True) if y in in_points}
        return shocked(self.book, self.pricing, given, in_points)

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
        scenario = self.check_replay(start, end)
        if scenario.lacking:
            warn([Doubt("replay_estimated", names=scenario.lacking, first=start)])
        return self._losses(scenario, fit)

    def check_replay(self, start: str, end: str) -> Scenario:
        """:meta private:"""
        return replayed(self.book, self.pricing, start, end)

    def limits(
        self, fit: BookFit, limits: PathLike | pd.DataFrame, *, nav: float | None = None
    ) -> pd.DataFrame:
        """Each limit, how much of it is used, and whether it is broken.

        Parameters
        ----------
        fit : BookFit
            From `fit`.
        limits : path or DataFrame
            A row for each limit. `measure` is VaR, ES, or gross, net, long or short exposure, and
            `limit` is money or a share of the NAV, such as 5%. `by` names a column of the holdings,
            and `group` one of its entries, or none for each of them. A group's VaR or ES is that
            of its positions held alone, at `level` over `horizon` days.
        nav : float, optional
            The net asset value. By default, what the positions are worth.

        Returns
        -------
        DataFrame
            By the limit's name: the `amount` that is measured, the `limit` in money, the share of
            it in `use`, and whether it is `broken`.
        """
        book = self.with_nav(check_nav(nav))
        return limits_table(book, fit, read_limits(limits, book, nav), nav)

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
        ever = [] if self.book.held is None else self.book.held.instruments
        legs = [x for each in (self.book.today.instruments, *ever) for x in legs_of(each)]
        series = self.series(Beside().renewed(options), legs)
        with held_back() as doubts:
            results = backtest_book(self.book, series, models, test_size, options)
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
