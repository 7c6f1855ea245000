"""What a report is about: a holding, its fit and its backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..backtesting.backtest import Backtest
from ..backtesting.statistics import basel
from ..backtesting.statistics.track import Track
from ..book.fit import BookFit
from ..book.portfolio import Portfolio
from ..data.dates import DAY
from ..data.observed import Observed
from ..document.parts import Part, Table
from ..document.words import amount
from ..doubts.doubt import Doubt
from ..fit import Fit
from ..inference.regimes import describe_regimes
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
    in_money: bool = False  # whether its figures are profits already, and no log returns

    @property
    def unit(self) -> str:
        if self.per_unit is None:
            return "the units of the returns"
        return "percent of the position" if self.size is None else self.currency or "money"

    def loss(self, log_return: float) -> float:
        """The position's loss from a log return, in `unit`."""
        if self.in_money:
            return -log_return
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
    share: float  # its VaR, as a share of its value
    has_three_years: bool


@dataclass(frozen=True)
class Fund:
    nav: float
    limit: float  # a share of the NAV, or a multiple of the reference's VaR
    horizon: int  # in business days
    steps: int  # the same in its own days, of which a week may have seven
    window: int  # so many of those count for the overshootings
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
    def is_fund(self) -> bool:
        """Whether its page leaves out what only a bank needs."""
        return False

    @property
    def has_light(self) -> bool:
        """Whether Basel's light applies. A short record can earn a warning, but no green."""
        if self.period != DAY or self.is_fund:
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
class Reported(Tested):
    """What a report on one series and one on a book are both made from."""

    fund: Fund | None
    horizons: tuple[int, ...]  # beyond the usual ones
    made: Mapping[str, str]  # the facts on how it was made that the results do not know

    @property
    def is_fund(self) -> bool:
        return self.fund is not None


@dataclass(frozen=True)
class BookSubject(Reported):
    book: Portfolio
    fit: BookFit
    scenarios: Mapping[str, pd.DataFrame]  # as from `Portfolio.scenario`
    limits: pd.DataFrame | None  # as from `Portfolio.limits`


@dataclass(frozen=True)
class Subject(Reported):
    fit: Fit  # gives the forecast
    spells: Fit | None  # gives the state of the market, beside the automatic forecaster
    observed: Observed  # with any events, even if the model ignores them

    @property
    def lead(self) -> Fit:
        """The fit that describes the sample."""
        return next(iter(self.fit.members.values()))

    @property
    def state_fit(self) -> Fit:
        """The fit that is asked for the state of the market."""
        return self.spells or self.lead

    def reader(self, fit: Fit | None = None) -> ReportReader:
        estimate = (fit or self.lead).estimate
        own = estimate.definition.spec.own_names
        return ReportReader(describe_regimes(estimate), self.period, own)


@dataclass(frozen=True)
class Findings:
    """What a report has found, for its page and its files alike."""

    date: str  # of the first day that is forecast
    about: str  # what is held
    model: dict[str, Any]
    converged: bool | None
    reader: ReportReader
    events: str  # those within the headlines' horizons
    state: dict[str, Any]
    traffic_light: dict[str, Any]
    fund: dict[str, Any] | None
    said: list[Doubt]
    tables: dict[str, Table]
    made: dict[str, str]
    regime_parts: list[Part]
    model_parts: list[Part]  # plots and checks, which follow the backtest
    contributors: dict[str, Any] | None = None

    @property
    def doubts(self) -> list[Doubt]:
        return [x for x in dict.fromkeys(self.said) if not x.is_note]

    @property
    def notes(self) -> list[Doubt]:
        """Repairs, and small things long ago."""
        return [x for x in dict.fromkeys(self.said) if x.is_note]
