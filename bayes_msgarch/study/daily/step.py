"""One fit's update, as a worker does it. It writes nothing, so it can be stopped or run again."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ...api.arguments import Position
from ...api.base_fit import BaseFit
from ...api.fit import Fit
from ...api.loading import fit_from_bytes
from ...data.dates import select_dates, show, wall_clock
from ...data.events.reading import events_of
from ...data.extension import extend, suspect_news
from ...data.ranges import RANGE_COLUMNS
from ...data.sources import lacks_ranges, ranges_beside
from ...doubts.doubt import Doubt, held_back, warn
from ...errors import InputError
from ...io import netcdf
from ...model.specification import Specification
from .inputs import PriceReader

AnyFit = TypeVar("AnyFit", bound=BaseFit)
Change = Literal["none", "updated", "refitted"]
FROZEN_DAYS = 3


@dataclass(frozen=True)
class Request:
    """What is the same for every fit."""

    levels: tuple[float, ...]
    position: Position
    end: str | None
    options: dict[str, Any]  # of `Fit.update`
    confirmed: frozenset[str] = frozenset()  # the names whose suspect data are right
    events: pd.DataFrame | None = None


@dataclass(frozen=True)
class Updated:
    """The outcome of an update. Only a failure has no `figures`, and leaves the file as it was."""

    figures: pd.DataFrame | None = None  # by level
    failure: str = ""
    suspect: list[Doubt] = field(default_factory=list)  # why the new data were not taken in
    change: Change = "none"
    new_returns: int = 0
    last_return: Any = None  # its date on the local clock, or its position
    frozen: bool = False  # whether the price has stopped moving
    converged: bool | None = None
    reading: str = ""
    doubts: list[Doubt] = field(default_factory=list)


def reasons_to_confirm(
    old: BaseFit, returns: pd.Series, of_reading: list[Doubt], update: dict[str, Any]
) -> list[Doubt]:
    """What is suspect in the new data. Once saved, an error would spoil every later forecast."""
    _refuse_the_future(old.returns, returns)
    with held_back() as doubts:
        observed = old.fitted.observed.with_calendar(update.get("calendar"))
        extension = extend(observed, returns, bool(update.get("refit")))
    changed = set(map(show, extension.changed))
    reasons = [
        *suspect_news(extension),
        *(x for x in doubts if x.code in ("update_gap", "missing_days")),
        *(x for x in of_reading if x.code == "wild_bar" and changed & set(x.values["days"])),
    ]
    return [*reasons, Doubt("unconfirmed")] if reasons else []


def update_then_forecast(
    old: AnyFit,
    returns: pd.Series,
    exogenous: Any,
    update: dict[str, Any],
    forecast: dict[str, Any],
) -> tuple[AnyFit, xr.Dataset]:
    """One morning's work for a fit. The dictionaries are the options of those two methods."""
    new = old.update(returns, exogenous=exogenous, **update)
    return new, new.forecast(**forecast)


def update_one(
    path: Path,
    content: bytes,
    prices: PriceReader,
    exogenous: pd.DataFrame | None,
    request: Request,
) -> tuple[Updated, bytes | None]:
    """Updates the fit in `content`, read from `path`: the outcome, and the new content if any."""
    with held_back() as doubts, np.errstate(all="call", under="ignore", call=_warn_of_arithmetic):
        try:
            old = fit_from_bytes(path, content)
            spec = old.estimate.definition.spec
            exogenous = exogenous if _has_use_for(spec, exogenous) else None
            source = prices.read(lacks_ranges(spec.columns, exogenous))
            returns = select_dates(source.returns, None, request.end)
            exogenous = ranges_beside(source.ranges, exogenous)
            suspect = reasons_to_confirm(old, returns, doubts, request.options)
            if suspect and path.stem not in request.confirmed:
                reading = source.returns.attrs["reading"]
                return Updated(suspect=suspect, reading=reading, doubts=doubts), None
            wanted = {"levels": request.levels, "position": request.position}
            options = request.options | {"events": _events_for(old, path.stem, request.events)}
            new, forecast = update_then_forecast(old, returns, exogenous, options, wanted)
        except InputError as error:
            return Updated(failure=str(error), doubts=doubts), None
    outcome = Updated(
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
    return outcome, netcdf.to_bytes("fit", *new.fitted.stored())


def _warn_of_arithmetic(fault: str, _flags: int) -> None:
    warn([Doubt("arithmetic", fault=fault)])


def lies_ahead(label: object) -> bool:
    """Whether a label is a date that has come nowhere yet. Tomorrow may have, further east."""
    if not isinstance(label, pd.Timestamp):
        return False
    return bool(label.tz_localize(None) > pd.Timestamp.now() + pd.Timedelta(days=1))


def _refuse_the_future(known: pd.Series, given: pd.Series) -> None:
    """Refuses a future date, which once saved would shut out every true one before it."""
    if lies_ahead(given.index[-1]) and not lies_ahead(known.index[-1]):
        raise InputError(
            f"Its last price is dated {show(given.index[-1])}, in the future. Correct the date."
        )


def _events_for(fit: BaseFit, name: str, events: pd.DataFrame | None) -> pd.DataFrame | None:
    known = fit.fitted.observed.events
    if known is None or events is None:
        return None
    return events if known.members else events_of(events, known.name or name)


def _has_use_for(spec: Specification, exogenous: pd.DataFrame | None) -> bool:
    """Whether the model needs the table, since one for all the fits may be meant for others."""
    if exogenous is None:
        return False
    wanted = (name not in RANGE_COLUMNS or name in exogenous for name in spec.columns)
    return spec.given_transitions or any(wanted)


def _change(old: Fit, new: Fit) -> Change:
    if new is old:
        return "none"
    estimated = new.converged is not None and new.estimate.record is not old.estimate.record
    return "refitted" if estimated and new.estimate.original is None else "updated"
