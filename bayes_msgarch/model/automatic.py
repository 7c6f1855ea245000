"""The automatic forecaster's members, chosen by what the data hold, and the range model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..data.calendars import trades_at_weekends
from ..data.dates import DAY, period_of
from ..data.events.schedule import EARNINGS
from ..data.market import MARKET
from ..data.observed import Observed, as_table
from ..data.ranges import RANGE_COLUMNS
from ..data.regressors import foretelling
from .events import TIME_OF_DAY, WEEKDAY

RANGE_MEASURES = ("fall", "parkinson")
WITH_RANGES: dict[str, Any] = {
    "variance": "tgarch",
    "distribution": "skew_student",
    "mean": "ar1",
    "priors": "weak",
}

ONE_REGIME, LASTING = "one_regime", "lasting"


def member_options(regimes: int, ranges: bool, market: bool) -> dict[str, Any]:
    """A member of the automatic forecaster, but for its priors and its events."""
    return {
        "regimes": regimes,
        "variance": "tgarch",
        "distribution": "skew_student",
        "switching": "level" if regimes > 1 else "haas",
        "mean": "constant",
        "variance_regressors": RANGE_MEASURES if ranges else (),
        "persistence_regressors": (MARKET,) if market else (),
    }


COLUMNS = (*RANGE_MEASURES, MARKET)


@dataclass(frozen=True)
class Ingredients:
    """What the members are made with, and why something is not."""

    ranges: bool
    market: bool
    scheduled: tuple[str, ...]
    period: str
    left_out: tuple[str, ...] = ()  # columns that foretell the next day
    unused: tuple[str, ...] = ()  # other columns

    @classmethod
    def of(cls, observed: Observed) -> Ingredients:
        index = observed.returns.index
        table = pd.DataFrame() if observed.exogenous is None else observed.exogenous
        offered = [x for x in COLUMNS if x in table]
        leaks = [x.values["name"] for x in foretelling(observed.returns.to_numpy(), table[offered])]
        sound = set(offered) - set(leaks)
        kinds = () if observed.events is None else observed.events.usual_kinds
        period = period_of(index)
        cycles = []
        if period in (DAY, "bar") and trades_at_weekends(index):
            cycles.append(WEEKDAY)
        if period == "bar":
            cycles.append(TIME_OF_DAY)
        unused = tuple(str(x) for x in table if x not in (*COLUMNS, *RANGE_COLUMNS))
        return cls(
            sound >= set(RANGE_MEASURES),
            MARKET in sound,
            (*kinds, *cycles),
            period,
            tuple(leaks),
            unused,
        )

    def members(self, regimes: int, priors: Any) -> dict[str, dict[str, Any]]:
        """Each member's options, by its name."""
        if priors is None:
            priors = "stocks" if EARNINGS in self.scheduled else "markets"
        # With one regime, the persistent prior is the weak one.
        if priors == "weak" or (priors in ("stocks", "markets") and self.period != DAY):
            priors = "persistent"
        return {
            name: member_options(count, self.ranges, self.market)
            | {
                "scheduled": self.scheduled,
                "priors": "weak" if (count, priors) == (1, "persistent") else priors,
            }
            for count, name in enumerate((ONE_REGIME, LASTING)[:regimes], 1)
        }


def with_whole_market(exogenous: Any, index: pd.Index) -> Any:
    """The exogenous data, with the market taken as ordinary on the days before it is known."""
    if exogenous is None:
        return None
    table, dated = as_table(exogenous, index)
    if not dated or MARKET not in table:
        return table if dated else exogenous
    if table.index[0] <= index[0] and pd.notna(table[MARKET].iloc[0]):
        return table
    if not set(RANGE_MEASURES) & set(table.columns):
        table = table.reindex(table.index.union(index[index < table.index[0]]))
    return table.assign(**{MARKET: table[MARKET].mask(table[MARKET].notna().cumsum() == 0, 1.0)})


def with_known_market(exogenous: Any, observed: Observed) -> Any:
    """New exogenous data, with the market as it was known on the fit's own days.

    A series that joins or leaves the panel changes the median a little, back to the first day.
    """
    if not isinstance(exogenous, pd.DataFrame) or MARKET not in exogenous:
        return exogenous
    assert observed.exogenous is not None
    index = observed.returns.index
    if not isinstance(index, pd.DatetimeIndex):
        return exogenous
    known = observed.exogenous[MARKET].iloc[: len(index)].set_axis(index).reindex(exogenous.index)
    return exogenous.assign(**{MARKET: known.fillna(exogenous[MARKET])})
