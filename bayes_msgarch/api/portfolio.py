"""A book of positions: its returns, and its risk in money."""

from __future__ import annotations

import json
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from ..data.book.positions import TOTAL, Positions, check_amounts, check_labels, read_positions
from ..data.book.revaluation import Pricing, revalue, with_trade
from ..data.dates import show
from ..data.events.schedule import MEMBERS
from ..data.named_prices import NamedPrices
from ..data.reading.options import ReadingOptions, ReadOptions
from ..display import books as displays
from ..doubts.doubt import warn
from ..errors import InputError, check_choice, check_count
from ..risk.book.events import member_variances
from ..risk.book.tables import PositionRisk, after_trade, split, worst_stretches
from ..risk.levels import check_levels
from ..risk.reliance import MEASURES
from ..system.files import PathLike
from .base_fit import BaseFit
from .fit import Fit

Prices: TypeAlias = pd.DataFrame | Mapping[str, pd.Series] | PathLike
Amounts: TypeAlias = Mapping[str, float] | pd.Series
Labels: TypeAlias = Mapping[str, str] | pd.Series
UNGROUPED = "ungrouped"


class Portfolio:
    """Today's positions, revalued over the history of their prices.

    Give one of `values`, `weights`, `quantities` and `positions`. A short position is negative.

    Parameters
    ----------
    prices : DataFrame, dict of Series, or path
        A table or a file with a column for each name, or a folder with a file for each.
    values : dict or Series, optional
        By name, in the book's currency.
    weights : dict or Series, optional
        Shares of `capital`. They need not add up to 1.
    quantities : dict or Series, optional
        Units, valued at the last price.
    positions : str or Path, optional
        A file with names and one of those three, and perhaps a group, a currency and a proxy.
    capital : float, optional
        The amount that a weight of 1 stands for. By default 1.
    groups : dict or Series, optional
        Each position's group, for `risk`.
    currency : str
        The book's own, such as "USD".
    currencies : dict or Series, optional
        The currency of each name whose prices are in another.
    exchange_rates : DataFrame, dict of Series, or path, optional
        In a book in USD, "EURUSD" or "EUR" is the price of one euro, and "USDEUR" its inverse. By
        default such pairs are sought among the prices.
    proxies : dict or Series, optional
        For a name with a short history, the name whose returns stand in before it. Without one,
        the book starts when all its positions have prices, and warns.
    start, end : str, optional
        The first and the last return to use, as "2012-01-20".
    **options
        Those of `read_prices`, for the files of prices.

    Attributes
    ----------
    values : Series
        Each position's value today, in the book's currency.
    profits : Series
        What those values would have gained on each day, in money.
    returns : Series
        The same as percent log returns on the gross value. This is what a model is fitted to. With
        `events`, each member's count by its weight in the book.
    currency : str
    groups : dict
    notes : list of str
        How the data were read and matched.
    book : Book
        The same for the package's own layers. It is not part of the public interface.
    """

    def __init__(
        self,
        prices: Prices,
        values: Amounts | None = None,
        *,
        weights: Amounts | None = None,
        quantities: Amounts | None = None,
        positions: PathLike | None = None,
        capital: float | None = None,
        groups: Labels | None = None,
        currency: str = "",
        currencies: Labels | None = None,
        exchange_rates: Prices | None = None,
        proxies: Labels | None = None,
        start: str | None = None,
        end: str | None = None,
        **options: Unpack[ReadingOptions],
    ) -> None:
        reading = ReadOptions.check(**options)
        given = {"values": values, "weights": weights, "quantities": quantities}
        held = _with_capital(_positions(given | {"positions": positions}, reading), capital)
        names = held.amounts.index
        self.groups = held.groups | check_labels(groups, "groups", names)
        if TOTAL in self.groups.values():
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that group.")
        market = NamedPrices(prices, reading)
        foreign = held.currencies | check_labels(currencies, "currencies", None)
        stand_ins = held.proxies | check_labels(proxies, "proxies", None)
        market.check([*names, *foreign, *stand_ins])
        self.currency = _own_currency(str(currency), foreign, names)
        rates = market
        if exchange_rates is not None:
            rates = NamedPrices(exchange_rates, replace(reading, sheet=None), "exchange rates")
        self._pricing = Pricing(market, rates, self.currency, foreign, stand_ins)
        if isinstance(prices, str | os.PathLike):
            held = replace(held, notes=(*held.notes, f"The prices are from {Path(prices).name}."))
        if held.kind == "values" and any(x != self.currency for x in foreign.values()):
            note = f"The values are taken to be in {self.currency} already."
            held = replace(held, notes=(*held.notes, note))
        self.book = revalue(held, self._pricing, start, end)
        self.values = self.book.values.copy()
        self.profits = self.book.profits.copy()
        self.returns = self.book.returns.copy()
        self.notes = list(self.book.notes)
        self.returns.attrs = {"units": "percent", "reading": displays.reading(self.book)}
        self.returns.attrs[MEMBERS] = json.dumps(self.book.own_shares.to_dict())
        warn(self.book.doubts)

    def __repr__(self) -> str:
        return displays.book(self.book, self.currency).text()

    def _repr_html_(self) -> str:
        return displays.book(self.book, self.currency).html()

    @cached_property
    def _position_risk(self) -> PositionRisk:
        return PositionRisk.of(self.book.moves, self.book.values)

    def _behaviour(
        self, fit: BaseFit, days: int, moves: pd.DataFrame | None = None
    ) -> PositionRisk:
        """The positions' joint risk under the fit's events. `moves` may add names to the book's."""
        moves = self.book.moves if moves is None else moves
        values = self.book.values.reindex(moves.columns, fill_value=0.0)
        if fit.lead.observed.events is None:
            return (
                self._position_risk
                if len(values) == len(self.book.values)
                else PositionRisk.of(moves, values)
            )
        ratios = member_variances(fit.lead, moves, days)
        ordinary = PositionRisk.of(moves / np.sqrt(ratios[:-days]), values)
        return replace(ordinary, upcoming=ratios[-days:])

    def _totals(
        self, fit: BaseFit, level: float, horizons: list[int], **options: Any
    ) -> dict[int, dict[str, float]]:
        if not isinstance(fit, BaseFit):
            raise InputError("Give a fit of this book's returns: model.fit(book.returns).")
        own = self.book.returns.to_numpy()[-len(fit.returns) :]
        if len(own) != len(fit.returns) or not np.allclose(own, fit.returns, rtol=1e-6, atol=1e-9):
            raise InputError(
                "This fit is not of this book's returns up to "
                f"{show(self.book.returns.index[-1])}. Use model.fit(book.returns). A change of "
                "positions changes every return, so it needs a new fit."
            )
        forecast = fit.forecast(level, horizons, **options)
        return {
            days: {x: self.book.loss(forecast[x].sel(horizon=days).item()) for x in MEASURES}
            for days in horizons
        }

    def risk(
        self,
        fit: BaseFit,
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
            In days.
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
        return split(self._behaviour(fit, days), totals, tail, days, labels)

    def trade(
        self,
        fit: BaseFit,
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
        trade = _positions({"values": values, "quantities": quantities}, ReadOptions())
        moves, after, doubts = with_trade(self.book, self._pricing, trade)
        total = self._totals(fit, tail, [days])[days]
        warn(doubts)
        return after_trade(self._behaviour(fit, days, moves), after, total, tail, days)

    def stress(self, fit: BaseFit, level: float = 0.025, horizon: int = 1) -> pd.DataFrame:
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
        if isinstance(fit, Fit) and fit.regime_verdict == "single":
            raise InputError(
                'A single regime has no turbulent one. Fit MSGARCH(switching="level", '
                'priors="persistent"), or use worst for the losses in the history.'
            )
        regimes = {"forecast": None, "calm": "calm", "turbulent": "turbulent"}
        rows = [self._totals(fit, tail, [days], regime=x)[days] for x in regimes.values()]
        return pd.DataFrame(rows, pd.Index(list(regimes), name="scenario"))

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


def _positions(choices: dict[str, Any], reading: ReadOptions) -> Positions:
    given = [name for name, x in choices.items() if x is not None]
    if len(given) != 1:
        raise InputError(f"Give exactly one of {', '.join(choices)}.")
    kind = given[0]
    if kind != "positions":
        return Positions(kind, check_amounts(choices[kind], kind))
    if not isinstance(choices[kind], str | os.PathLike):
        raise InputError("positions is the path of a file. For a dictionary, use values.")
    options = ReadOptions(encoding=reading.encoding, decimal=reading.decimal)
    return read_positions(choices[kind], options)


def _with_capital(held: Positions, capital: float | None) -> Positions:
    if capital is None:
        note = ("No capital was given, so amounts are shares of it.",) * (held.kind == "weights")
        return replace(held, notes=held.notes + note)
    if held.kind != "weights":
        raise InputError(f"capital (--position-size) is for weights, and these are {held.kind}.")
    if not isinstance(capital, numbers.Real) or not 0 < capital < math.inf:
        raise InputError(f"capital must be a positive amount, not {capital!r}.")
    return replace(held, amounts=held.amounts * float(capital))


def _own_currency(currency: str, currencies: Mapping[str, str], names: pd.Index) -> str:
    if currency or not currencies:
        return currency
    found = {currencies.get(name) for name in names} | set(currencies.values())
    if len(found) > 1:
        raise InputError(
            "The positions are in several currencies, so name the book's own with currency "
            "(--currency)."
        )
    return next(iter(currencies.values()))
