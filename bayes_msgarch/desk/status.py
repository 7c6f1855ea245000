"""What came of a series' morning, and whether its figures can be relied on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..doubts.doubt import Doubt
from ..errors import ConvergenceWarning
from ..fit import Fit
from .fitting import lies_ahead

Change = Literal["none", "new", "updated", "refitted"]
OK, STALE, MISDATED, NOT_CONVERGED, FAILED = "ok", "stale", "misdated", "not converged", "failed"
PROVISIONAL = "provisional"
_HISTORY = pd.Timedelta(days=365)  # new prices that are older come from no feed


@dataclass(frozen=True)
class Outcome:
    """What came of one series' morning. After a failure, its file is as it was."""

    failure: str = ""
    provisional: list[Doubt] = field(default_factory=list)  # why its figures may yet change
    doubts: list[Doubt] = field(default_factory=list)
    reading: str = ""
    change: Change = "none"
    new_returns: int = 0
    converged: bool | None = None
    last_return: Any = None  # its date on the local clock, or its position
    next_step: Any = None  # the same, of the end of the return to come
    frozen_days: int = 0  # since its price has stopped moving

    # Of a series that is alone.
    fit: Fit | None = None
    forecast: xr.Dataset | None = None

    # Of one among many.
    figures: pd.DataFrame | None = None  # by horizon and level
    last_price: float | None = None  # None for a file of returns
    recent: pd.DataFrame | None = None  # the last days' `outcome`, and the VaR that was issued


@dataclass(frozen=True)
class DayOfRun:
    due: pd.Timestamp  # the last day whose close every series must have
    latest: pd.Timestamp  # the last that any may have
    is_replay: bool = False  # whether an update has brought only prices of long ago


def _day(label: object) -> pd.Timestamp | None:
    return label.normalize() if isinstance(label, pd.Timestamp) else None


def day_of_run(outcomes: Sequence[Outcome], end: str | None, is_update: bool) -> DayOfRun | None:
    """`end`, or else today. What is no update is for the latest day that any series has reached."""
    if end is not None:
        last = pd.Period(end).end_time.normalize()
        return DayOfRun(last, last)
    days = [day for x in outcomes if (day := _day(x.last_return)) is not None]
    if not days:
        return None
    # A date in the future is a slip in one file, which must not make all the others look old.
    reached = max([day for day in days if not lies_ahead(day)] or days)
    # East of Greenwich, the day begins while western markets are still open.
    today = min(pd.Timestamp.now(), pd.Timestamp.now("UTC").tz_localize(None)).normalize()
    has_news = any(x.new_returns or x.change == "new" for x in outcomes)
    is_replay = has_news and reached < today - _HISTORY
    if is_update and not is_replay:
        return DayOfRun(today - pd.Timedelta(days=1), today + pd.Timedelta(days=1))
    return DayOfRun(reached, reached, is_update)


def out_of_date(outcome: Outcome, run: DayOfRun | None) -> list[tuple[str, Doubt]]:
    """The status and its reason, if the returns end too early or too late for the run."""
    last = _day(outcome.last_return)
    if last is None or run is None:
        return []
    if last > run.latest:
        return [(MISDATED, Doubt("misdated", last=str(last.date()), closing=str(run.due.date())))]
    # A weekly fit, or one whose market was shut, may well end before that day.
    if last < run.due and outcome.next_step.normalize() <= run.due:
        return [(STALE, Doubt("stale", last=str(last.date()), closing=str(run.due.date())))]
    return []


def faults_of(outcome: Outcome, run: DayOfRun | None) -> list[tuple[str, Doubt]]:
    """The statuses that apply, each with its reason, the gravest first."""
    if outcome.figures is None:
        return [(FAILED, Doubt("update_failed", reason=" ".join(outcome.failure.split())))]
    faults = out_of_date(outcome, run)
    if outcome.frozen_days:
        faults.append((STALE, Doubt("unmoved", count=outcome.frozen_days)))
    faults += [(PROVISIONAL, doubt) for doubt in outcome.provisional]
    if outcome.converged is False:
        said = (x for x in outcome.doubts if issubclass(x.category, ConvergenceWarning))
        faults.append((NOT_CONVERGED, next(said)))
    return faults
