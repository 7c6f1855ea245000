"""One fit's update, as a worker does it. It writes nothing, so it can be stopped or run again."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from ..api.arguments import Position
from ..api.base_fit import BaseFit
from ..data.dates import show, wall_clock
from ..data.extension import extend, suspect_news
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError
from ..saved import fit_from_bytes
from ..storage import results as netcdf
from . import record
from . import record as issue
from . import work as work
from .inputs import SeriesData

Change = Literal["none", "new", "updated", "refitted"]
FROZEN_DAYS = 3


@dataclass(frozen=True)
class Request:
    """What is the same for every fit."""

    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    position: Position
    paths: int
    options: dict[str, Any]  # of `Fit.update`
    recipe: work.Recipe | None = None  # for a series without a fit
    confirmed: frozenset[str] = frozenset()  # the names whose suspect data are right
    keep: bool = True  # whether the fits and the record are stored


class Files(NamedTuple):
    """The content of a series' files. None for one that it lacks, or that is left as it was."""

    fit: bytes | None = None
    record: bytes | None = None


@dataclass(frozen=True)
class Updated:
    """The outcome of an update. Only a failure has no `figures`, and leaves the file as it was."""

    figures: pd.DataFrame | None = None  # by horizon and level
    failure: str = ""
    suspect: list[Doubt] = field(default_factory=list)  # why the new data were not taken in
    change: Change = "none"
    new_returns: int = 0
    last_return: Any = None  # its date on the local clock, or its position
    next_step: Any = None  # the same, of the return to come
    frozen: bool = False  # whether the price has stopped moving
    converged: bool | None = None
    reading: str = ""
    doubts: list[Doubt] = field(default_factory=list)
    last_price: float | None = None  # None for a file of returns
    recent: pd.DataFrame | None = None  # the last days' `outcome`, and the VaR that was issued
    waits_for_market: bool = False


def reasons_to_confirm(
    old: BaseFit, returns: pd.Series, of_reading: list[Doubt], update: dict[str, Any]
) -> list[Doubt]:
    """What is suspect in the new data. Once saved, an error would spoil every later forecast."""
    if not lies_ahead(old.returns.index[-1]):
        _refuse_the_future(returns)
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


def update_one(
    path: Path, files: Files, data: SeriesData | None, request: Request
) -> tuple[Updated, Files]:
    """One series' morning: the outcome, and the new content of its files.

    Without a fit it makes one, and without `data` it only forecasts.
    """
    of_data: list[Doubt] = []
    done = work.attempt(_morning, path, files, data, request, of_data)
    outcome, after = done.result or (Updated(failure=done.failure), Files())
    return replace(outcome, doubts=list(dict.fromkeys(of_data + done.doubts))), after


def _morning(
    path: Path, files: Files, data: SeriesData | None, request: Request, of_data: list[Doubt]
) -> tuple[Updated, Files]:
    old = None if files.fit is None else fit_from_bytes(path, files.fit)
    earlier = files.record and record.from_bytes(record.record_of(path), files.record)
    reading = ""
    new: Any = old
    if data is None:
        warn(new.fitted.doubts())
    elif old is None:
        assert request.recipe is not None
        inputs = request.recipe.inputs(data)
        _refuse_the_future(inputs["returns"])
        reading = inputs["returns"].attrs["reading"]
        new = request.recipe.model.fit(**inputs, **request.recipe.options)
    elif data.market is None and data.has_market and work.takes_market(work.needs_of([old])):
        return Updated(waits_for_market=True), Files()
    else:
        with held_back() as doubts:
            inputs = work.update_inputs(old, data)
        of_data += doubts
        reading = inputs["new_returns"].attrs["reading"]
        suspect = reasons_to_confirm(old, inputs["new_returns"], doubts, request.options)
        if suspect and data.name not in request.confirmed:
            return Updated(suspect=suspect, reading=reading), Files()
        new = old.update(**inputs, **request.options)

    issued = issue.forecasts(new, request.levels, request.horizons, request.position, request.paths)
    renewed = record.with_issue(earlier, issued)
    judged = record.with_outcomes(earlier if renewed is None else renewed, new.returns)
    prices = None if data is None else data.quotes.series
    has_price = prices is not None and prices.attrs.get("holds") != "returns"
    outcome = Updated(
        issue.beside_yesterday(issued, judged, new),
        change=_change(old, new),
        new_returns=0 if old is None else len(new.returns) - len(old.returns),
        last_return=pd.Index(wall_clock(new.returns.index))[-1],
        next_step=new.fitted.observed.dates_ahead(1)[0],
        frozen=not new.returns.iloc[-FROZEN_DAYS:].any(),
        converged=new.converged,
        reading=reading,
        last_price=prices.asof(new.returns.index[-1]) if prices is not None and has_price else None,
        recent=issue.recent(judged, new.returns, min(request.levels), request.position),
    )
    if not request.keep:
        return outcome, Files()
    return outcome, Files(
        None if new is old else netcdf.to_bytes("fit", *new.fitted.stored()),
        None if renewed is None else record.to_bytes(renewed),
    )


def lies_ahead(label: object) -> bool:
    """Whether a label is a date that has come nowhere yet. Tomorrow may have, further east."""
    if not isinstance(label, pd.Timestamp):
        return False
    return bool(label.tz_localize(None) > pd.Timestamp.now() + pd.Timedelta(days=1))


def _refuse_the_future(given: pd.Series) -> None:
    """Refuses a future date, which once saved would shut out every true one before it."""
    if lies_ahead(given.index[-1]):
        raise InputError(
            f"Its last price is dated {show(given.index[-1])}, in the future. Correct the date."
        )


def _change(old: BaseFit | None, new: BaseFit) -> Change:
    if old is None or new is old:
        return "new" if old is None else "none"
    pairs = zip(old.fitted.estimates.values(), new.fitted.estimates.values(), strict=True)
    fresh = (y.record is not x.record and y.original is None for x, y in pairs)
    return "refitted" if new.converged is not None and any(fresh) else "updated"
