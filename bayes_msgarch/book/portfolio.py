"""`Portfolio`: a book of positions, its returns, and its risk in money."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from ..arguments import Prices
from ..backtesting.backtest import Backtest, backtest
from ..backtesting.experiment import Forecasters, by_name
from ..backtesting.results import Results
from ..data.cleaning.marks import as_given
from ..data.dates import show
from ..data.events.schedule import MEMBERS
from ..data.reading.options import any_file, for_another_file, read_options
from ..document.html import Printable
from ..document.parts import Document
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_choice, check_count, check_seed
from ..fit import Fit
from ..options import TEST_SIZE, BacktestOptions, BookOptions, ReadOptions
from ..risk.levels import check_levels
from ..risk.reliance import MEASURES
from ..system.declaring import completed, documents, only
from ..system.files import PathLike
from . import printouts
from .assembly import check_distinct, one_of, own_currency, with_capital, witness_of
from .backtest import AS_HELD, TODAYS, as_held, labelled
from .currencies import Rates
from .histories import Histories
from .holdings.lines import currency_of_cash, is_cash
from .holdings.reader import read_positions
from .joint import member_variances
from .positions import TOTAL, Positions, check_amounts, check_labels
from .revaluation import Pricing, revalue, with_trade
from .tables import PositionRisk, after_trade, split, worst_stretches

Amounts: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame
UNGROUPED = "ungrouped"


@documents(BookOptions)
class Portfolio(Printable):
    """Today's positions, revalued over the history of their prices.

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
        The same as percent log returns on the gross value. This is what a model is fitted to. With
        `events`, each member's count by its weight in the book.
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
        cash = held.cash | {x for x in names if is_cash(x) and market.find(x, exactly=True) is None}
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

    @cached_property
    def _position_risk(self) -> PositionRisk:
        return PositionRisk.of(self.book.moves, self.book.values)

    def _behaviour(
        self, fit: Fit | None, days: int, moves: pd.DataFrame | None = None
    ) -> PositionRisk:
        """The positions' joint risk under the fit's events. `moves` may add names to the book's."""
        moves = self.book.moves if moves is None else moves
        values = self.book.values.reindex(moves.columns, fill_value=0.0)
        if fit is not None and fit.lead.observed.events is not None:
            ratios = member_variances(fit.lead, moves, days)
            ordinary = PositionRisk.of(moves / np.sqrt(ratios[:-days]), values)
            risk = replace(ordinary, upcoming=ratios[-days:])
        elif len(values) == len(self.book.values):
            risk = self._position_risk
        else:
            risk = PositionRisk.of(moves, values)
        if fit is None:
            return risk
        definition = fit.lead.definition  # a learned prior all but fixes the mean
        return replace(
            risk, drifts=definition.options["mean"] != "zero" and not definition.prior.origin()
        )

    def _totals(
        self, fit: Fit, level: float, horizons: list[int], **options: Any
    ) -> dict[int, dict[str, float]]:
        """The fit's VaR and ES by horizon, as percent log returns."""
        self._check_fit(fit)
        forecast = fit.forecast(level, horizons, **options)
        return {x: {y: forecast[y].sel(horizon=x).item() for y in MEASURES} for x in horizons}

    def _losses(self, fit: Fit, level: float, days: int, **options: Any) -> dict[str, float]:
        totals = self._totals(fit, level, [days], **options)[days]
        return {name: self.loss(fit, x, days) for name, x in totals.items()}

    def _check_fit(self, fit: Fit) -> None:
        if not isinstance(fit, Fit):
            raise InputError("Give a fit of this book's returns: model.fit(book.returns).")
        own = self.book.returns.to_numpy()[-len(fit.returns) :]
        if len(own) != len(fit.returns) or not np.allclose(own, fit.returns, rtol=1e-6, atol=1e-9):
            raise InputError(
                "This fit is not of this book's returns up to "
                f"{show(self.book.returns.index[-1])}. Use model.fit(book.returns). A change of "
                "positions changes every return, so it needs a new fit."
            )

    def loss(self, fit: Fit, log_return: float, horizon: int = 1) -> float:
        """The loss in money that a forecast of `returns` stands for, with the positions held.

        Parameters
        ----------
        fit : Fit
            Of `returns`.
        log_return : float
            In percent, such as a VaR from its `forecast`.
        horizon : int
            The days that it is summed over.

        Returns
        -------
        float
        """
        if (days := check_count("horizon", horizon, 1)) == 1:
            return self.book.loss(log_return)
        return self._behaviour(fit, days).held_loss(log_return, self.book.base, days)

    def risk(
        self,
        fit: Fit,
        level: float = 0.025,
        horizon: int = 1,
        *,
        by: Literal["position", "group"] = "position",
    ) -> pd.DataFrame:
        """VaR and ES in money, split so that the parts add up. A loss is positive.

        Parameters
        ----------
        fit : Fit
            Of `returns`. It gives the total.
        level : float
            The tail probability; 0.975 means the same as 0.025.
        horizon : int
            In days, through which the positions are held untouched.
        by : {"position", "group"}
            What a row stands for.

        Returns
        -------
        DataFrame
            With a last row "total". `value_at_risk` and `expected_shortfall` are the contributions,
            which are negative for a hedge. With `standalone_` in front they are those of the row
            held alone, and with `diversification_` what it saves by being in the book.
        """
        tail, days = _check_case(level, horizon)
        names = self.book.values.index
        labels = pd.Series(names, names, name=check_choice("by", by, ("position", "group")))
        if by == "group":
            if not self.groups:
                raise InputError("The book has no groups. Give Portfolio groups={name: group}.")
            labels = labels.map(lambda name: self.groups.get(name, UNGROUPED))
        totals = self._totals(fit, tail, [1, days])
        return split(self._behaviour(fit, days), totals, self.book.base, tail, days, labels)

    def trade(
        self,
        fit: Fit,
        values: Amounts | None = None,
        level: float = 0.025,
        horizon: int = 1,
        *,
        quantities: Amounts | None = None,
    ) -> pd.DataFrame:
        """What a proposed trade would change. Nothing is refitted, and the book stays as it is.

        Parameters
        ----------
        fit, level, horizon
            As in `risk`.
        values, quantities : dict or Series
            One of them: what is bought, or sold if negative. Any name among the prices will do.

        Returns
        -------
        DataFrame
            `value`, `value_at_risk` and `expected_shortfall`, in the rows before, after and change.
        """
        tail, days = _check_case(level, horizon)
        trade = one_of({"values": values, "quantities": quantities})
        moves, after, doubts = with_trade(self.book, self._pricing, trade)
        total = self._losses(fit, tail, days)
        warn(doubts)
        return after_trade(self._behaviour(fit, days, moves), after, total, tail, days)

    def stress(self, fit: Fit, level: float = 0.025, horizon: int = 1) -> pd.DataFrame:
        """The book's VaR and ES as forecast, and if the next day were calm or turbulent.

        Parameters
        ----------
        fit : Fit
            Of `returns`, with regimes that last: ``switching="level", priors="persistent"``.
        level, horizon
            As in `risk`.

        Returns
        -------
        DataFrame
            `value_at_risk` and `expected_shortfall` in money, in the rows forecast, calm and
            turbulent.
        """
        tail, days = _check_case(level, horizon)
        if isinstance(fit, Fit) and not fit.is_pool and fit.regime_verdict == "single":
            raise InputError(
                'A single regime has no turbulent one. Fit MSGARCH(switching="level", '
                'priors="persistent"), or use worst for the losses in the history.'
            )
        regimes = {"forecast": None, "calm": "calm", "turbulent": "turbulent"}
        rows = [self._losses(fit, tail, days, regime=x) for x in regimes.values()]
        return pd.DataFrame(rows, pd.Index(list(regimes), name="scenario"))

    def covariance(self, fit: Fit, horizon: int = 1) -> pd.DataFrame:
        """The forecast covariance of the positions' returns, which lies behind the split.

        Parameters
        ----------
        fit : Fit
            Of `returns`. The matrix is scaled so that the book has this fit's volatility.
        horizon : int
            In days.

        Returns
        -------
        DataFrame
            By name and name, of decimal returns in the book's currency. It is not annualised.
        """
        days = check_count("horizon", horizon, 1)
        self._check_fit(fit)
        if not fit.lead.definition.spec.finite_variance:
            raise InputError("A stable law has no variance. Fit another distribution.")
        volatility = fit.forecast(horizon=days)["volatility"].item() / 100 * self.book.base
        matrix = self._behaviour(fit, days).covariance(days)
        values = self.book.values
        matrix = (matrix + matrix.T) / 2 * volatility**2 / (values @ matrix @ values)
        return pd.DataFrame(matrix, values.index, values.index)

    def _moved(self, logs: pd.Series, moves: pd.DataFrame | None = None) -> pd.DataFrame:
        """The losses from some log moves, and from what the covariance then expects of the rest."""
        behaviour = self._behaviour(None, 1, moves)
        given = logs.reindex(behaviour.values.index)
        whole = behaviour.expected(given.to_numpy()) if given.hasnans else given
        table = behaviour.values.to_frame().assign(move=np.expm1(whole))
        table["loss"] = -table["value"] * table["move"] + 0.0
        table.loc[TOTAL] = [table["value"].sum(), np.nan, table["loss"].sum()]
        return table.assign(given=table.index.isin(logs.dropna().index)).rename_axis("position")

    def scenario(self, shocks: Mapping[str, float] | pd.Series) -> pd.DataFrame:
        """The loss from your own shocks. What is not named moves as the covariance expects.

        Parameters
        ----------
        shocks : dict or Series
            Simple returns in the book's currency, as in ``{"SPY": -0.2}``. Any name among the
            prices will do.

        Returns
        -------
        DataFrame
            By position, with a last row "total": `value`, `move`, `loss`, and whether the move was
            `given`.
        """
        given = check_amounts(shocks, "shocks")
        if (given <= -1).any():
            raise InputError("No price can fall by 100% or more. Write a fall of 20% as -0.2.")
        market = self._pricing.market
        held = {market.find(x) or x: x for x in self.book.values.index}
        given = given.rename(lambda x: held.get(market.find(x) or x, x))
        moves, _, doubts = with_trade(self.book, self._pricing, Positions("values", given * 0))
        warn(doubts)
        return self._moved(np.log1p(check_amounts(given, "shocks")), moves)

    def replay(self, start: str, end: str) -> pd.DataFrame:
        """The loss of today's positions, held from one past close to another.

        Parameters
        ----------
        start, end : str
            Dates such as "2020-02-19". They may lie before the book's own returns.

        Returns
        -------
        DataFrame
            As from `scenario`. A position that had no price yet moves as the covariance expects.
        """
        first, last = (_close_of(x, self.book.moves.index) for x in (start, end))
        if first >= last:
            raise InputError(f"A replay must end after it starts, and {end} is not after {start}.")
        names = self.book.values.index
        ends = np.array([[self._pricing.level(x, day) for x in names] for day in (first, last)])
        logs = pd.Series(np.log(ends[1] / ends[0]), names)
        if logs.drop(list(self._pricing.cash), errors="ignore").isna().all() and logs.hasnans:
            raise InputError(f"No position has a price by {start}. Give earlier prices.")
        if logs.hasnans:
            warn([Doubt("replay_estimated", names=list(names[logs.isna()]), first=start)])
        return self._moved(logs)

    def backtest(
        self, model: Forecasters, test_size: int = TEST_SIZE, **options: Unpack[BacktestOptions]
    ) -> Backtest:
        """Backtest the book. If it has holdings by date, each day is of the book that was held.

        Parameters
        ----------
        model, test_size, **options
            As in `backtest`. Holdings by date are tested at one day only.

        Returns
        -------
        Backtest
            ``forecasts.attrs["holdings"]`` says which kind it is.
        """
        models = by_name(model)
        if self.book.held is None:
            result = backtest(models, self.returns, test_size, **options)
            return Backtest(labelled(result.results, TODAYS))
        if np.any(np.array(options.get("horizon", 1)) != 1):
            raise InputError("Holdings by date are backtested at one day only. Leave horizon out.")
        options["random_seed"] = check_seed(options.get("random_seed"))

        def run(returns: pd.Series, days: int) -> Results:
            return backtest(models, returns, days, **options).results

        results = as_held(self.book, check_count("test_size", test_size, 2), run)
        return Backtest(labelled(results, AS_HELD))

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
