"""What a report is made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..api.automatic import AutoFit
from ..api.backtest import Backtest
from ..api.fit import Fit
from ..api.portfolio import Portfolio
from ..backtesting.statistics import basel
from ..backtesting.statistics.track import Track
from ..data.dates import DAY
from ..data.observed import Observed
from ..inference.regimes import judge_regimes
from .holding import Holding
from .words import ReportReader

OWN = "this model"  # its name in the backtest, beside the baselines
LASTING = "Lasting regimes"


@dataclass(frozen=True)
class Challenger:
    """A further fit of the same returns, whose figures stand beside the forecast."""

    fit: Fit
    role: str  # what the report takes from it, in a few words


@dataclass(frozen=True)
class Asked:
    """What is asked for beyond the usual figures."""

    horizons: tuple[int, ...] = ()
    nav: float | None = None
    limit: float | None = None  # a share of the NAV, or a multiple of the reference's VaR
    reference: tuple[str, Fit | AutoFit, Holding] | None = (
        None  # its name, and a holding of the NAV
    )
    stress: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # as from `scenario`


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
class ReportInputs(Tested):
    fit: Fit | AutoFit  # gives the forecast
    made: Mapping[str, str]  # the facts on how it was made that the results do not know
    observed: Observed  # with any events, even if the model ignores them
    book: Portfolio | None = None
    challengers: Mapping[str, Challenger] = field(default_factory=dict)  # by a reader's names
    asked: Asked = field(default_factory=Asked)

    @property
    def automatic(self) -> bool:
        return isinstance(self.fit, AutoFit)

    @property
    def members(self) -> Mapping[str, Fit]:
        return self.fit.members if isinstance(self.fit, AutoFit) else {"": self.fit}

    @property
    def lead(self) -> Fit:
        """The fit that describes the sample."""
        return next(iter(self.members.values()))

    @property
    def rivals(self) -> Mapping[str, Challenger]:
        """The challengers whose losses are shown. The automatic forecaster stands alone."""
        return {} if self.automatic else self.challengers

    def reader(self, fit: Fit | None = None) -> ReportReader:
        return ReportReader(judge_regimes((fit or self.lead).estimate), self.period)

    @property
    def state_fit(self) -> Fit:
        """The fit that is asked for the state of the market."""
        return self.challengers[LASTING].fit if LASTING in self.challengers else self.lead
