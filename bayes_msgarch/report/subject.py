"""What a report is about: a holding, its fit and its backtest."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..backtesting.backtest import Backtest
from ..backtesting.statistics import basel
from ..backtesting.statistics.track import Track
from ..book.portfolio import Portfolio
from ..data.dates import DAY
from ..data.observed import Observed
from ..document.words import amount
from ..fit import Fit
from ..inference.regimes import judge_regimes
from ..options import Position
from ..risk.levels import money_lost, tail_sign
from .words import ReportReader

OWN = "this model"  # its name in the backtest, beside the baselines


@dataclass(frozen=True)
class Holding:
    """The position that a report is about, and its losses as text."""

    side: Position
    size: float | None
    currency: str
    per_unit: int | None  # 100 for percent returns, 1 for decimal ones; None if that is not known
    period: str = DAY  # the word for one step of its returns
    held: Callable[[float, int], float] | None = None  # a book's own way from a return to a loss

    @property
    def unit(self) -> str:
        if self.per_unit is None:
            return "the units of the returns"
        return "percent of the position" if self.size is None else self.currency or "money"

    def loss(self, log_return: float, days: int = 1) -> float:
        """The position's loss from a log return over so many days, in `unit`."""
        if self.held is not None and not math.isnan(log_return):
            return self.held(log_return, int(days))
        if self.per_unit is None:
            return -tail_sign(self.side) * log_return
        return money_lost(tail_sign(self.side) * (self.size or 100), log_return / self.per_unit)

    def number(self, loss: float) -> str:
        if self.size is not None:
            return amount(loss, max(abs(loss), self.size / 100))
        return f"{loss:.3g}" if self.per_unit is None else f"{loss:.2f}%"

    def text(self, loss: float) -> str:
        return f"{self.currency if self.size else ''} {self.number(loss)}".strip()

    def move(self, value: float) -> str:
        """The size of a return, such as a volatility."""
        return f"{value:.3g}" if self.per_unit is None else f"{100 * value / self.per_unit:.2f}%"


class Reference(NamedTuple):
    """The reference portfolio of a relative limit."""

    name: str
    fit: Fit
    holding: Holding  # of the fund's NAV


@dataclass(frozen=True)
class Fund:
    nav: float
    limit: float  # a share of the NAV, or a multiple of the reference's VaR
    horizon: int
    reference: Reference | None = None


@dataclass(frozen=True)
class Tested:
    """A backtest, as a page shows its first model."""

    backtest: Backtest
    holding: Holding
    title: str

    @property
    def own(self) -> str:
        return next(iter(self.backtest.models))

    @property
    def levels(self) -> np.ndarray:
        return self.backtest.forecasts["level"].to_numpy()

    @property
    def light_level(self) -> float:
        """The level of the traffic light."""
        return basel.LEVEL if basel.LEVEL in self.levels else float(self.levels.min())

    @property
    def has_light(self) -> bool:
        """Whether Basel's light applies. A short record can earn a warning, but no green."""
        if self.period != DAY:
            return False
        return len(self.track.returns) >= basel.WINDOW or self.light["zone"] != basel.ZONES[0]

    @property
    def light(self) -> pd.Series:
        """The traffic light after the last day."""
        column = self.levels.tolist().index(self.light_level)
        return basel.traffic_light(self.track, column).iloc[-1]

    @cached_property
    def track(self) -> Track:
        results = self.backtest.results
        return results.tracks(*results.cases()[0])[self.own]

    @property
    def period(self) -> str:
        return self.holding.period


@dataclass(frozen=True)
class Subject(Tested):
    """All that a report is made from."""

    fit: Fit  # gives the forecast
    lasting: Fit | None  # gives the state of the market, beside the automatic forecaster
    observed: Observed  # with any events, even if the model ignores them
    book: Portfolio | None
    fund: Fund | None
    horizons: tuple[int, ...]  # beyond the usual ones
    scenarios: Mapping[str, pd.DataFrame]  # a book's, as from `Portfolio.scenario`
    made: Mapping[str, str]  # the facts on how it was made that the results do not know

    @property
    def lead(self) -> Fit:
        """The fit that describes the sample."""
        return next(iter(self.fit.members.values()))

    @property
    def state_fit(self) -> Fit:
        """The fit that is asked for the state of the market."""
        return self.lasting or self.lead

    def reader(self, fit: Fit | None = None) -> ReportReader:
        return ReportReader(judge_regimes((fit or self.lead).estimate), self.period)
