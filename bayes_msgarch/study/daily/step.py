"""One fit's update, as a worker does it. It writes nothing, so it can be stopped or run again."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ...api.arguments import Position
from ...api.fit import Fit
from ...api.loading import fit_from_bytes
from ...data.dates import select_dates, show, wall_clock
from ...data.sources import RANGE_COLUMNS, lacks_ranges, ranges_beside
from ...errors import Doubt, InputError
from ...io import netcdf
from ...io.groups import description_of, to_groups
from ...model.specification import Specification
from .inputs import Prices
from .notices import kept_warnings

Change = Literal["none", "updated", "refitted"]
FROZEN_DAYS = 3


@dataclass(frozen=True)
class Request:
    """What is the same for every fit."""

    levels: tuple[float, ...]
    position: Position
    end: str | None
    options: dict[str, Any]  # of `Fit.update`


@dataclass(frozen=True)
class Outcome:
    """Only a failure has no `figures`, and it leaves the file as it was."""

    figures: pd.DataFrame | None = None  # by level
    failure: str = ""
    change: Change = "none"
    new_returns: int = 0
    last_return: Any = None  # its date on the local clock, or its position
    frozen: bool = False  # whether the price has stopped moving
    converged: bool | None = None
    reading: str = ""
    doubts: list[Doubt] = field(default_factory=list)


def update_one(
    path: Path, content: bytes, prices: Prices, exogenous: pd.DataFrame | None, request: Request
) -> tuple[Outcome, bytes | None]:
    """`content` is that of `path`. The second result is its new content, if there is any."""
    with kept_warnings() as doubts:
        try:
            old = fit_from_bytes(path, content)
            spec = old.estimate.definition.spec
            exogenous = exogenous if _has_use_for(spec, exogenous) else None
            source = prices.read(lacks_ranges(spec.columns, exogenous))
            returns = select_dates(source.returns, None, request.end)
            _refuse_the_future(old.returns, returns)
            exogenous = ranges_beside(source.ranges, exogenous)
            new = old.update(returns, exogenous=exogenous, **request.options)
            forecast = new.forecast(request.levels, position=request.position)
        except InputError as error:
            return Outcome(failure=str(error), doubts=doubts), None
    outcome = Outcome(
        forecast.drop_dims("regime").isel(horizon=0).to_dataframe(),
        change=_change(old, new),
        new_returns=len(new.returns) - len(old.returns),
        last_return=pd.Index(wall_clock(new.returns.index))[-1],
        frozen=not new.returns.iloc[-FROZEN_DAYS:].any(),
        converged=new.converged,
        reading=source.returns.attrs["reading"],
        doubts=doubts,
    )
    if new is old:
        return outcome, None
    return outcome, netcdf.to_bytes("fit", to_groups(new.estimate), description_of(new.estimate))


def lies_ahead(label: object) -> bool:
    """Whether it is a date that has come nowhere yet. Tomorrow may have, further east."""
    if not isinstance(label, pd.Timestamp):
        return False
    return bool(label.tz_localize(None) > pd.Timestamp.now() + pd.Timedelta(days=1))


def _refuse_the_future(known: pd.Series, given: pd.Series) -> None:
    """Once saved, such a date would shut out every true one before it."""
    if lies_ahead(given.index[-1]) and not lies_ahead(known.index[-1]):
        raise InputError(
            f"Its last price is dated {show(given.index[-1])}, in the future. Correct the date."
        )


def _has_use_for(spec: Specification, exogenous: pd.DataFrame | None) -> bool:
    """A table for all the fits may be meant for others."""
    if exogenous is None:
        return False
    wanted = (name not in RANGE_COLUMNS or name in exogenous for name in spec.columns)
    return spec.given_transitions or any(wanted)


def _change(old: Fit, new: Fit) -> Change:
    if new is old:
        return "none"
    estimated = new.converged is not None and new.estimate.record is not old.estimate.record
    return "refitted" if estimated and new.estimate.original is None else "updated"
