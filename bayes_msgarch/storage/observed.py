"""The data of a result as ArviZ groups, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.cleaning.marks import Marks
from ..data.cleaning.mending import Finding
from ..data.dates import wall_clock
from ..data.events.schedule import Schedule, unplaced
from ..data.observed import Observed
from ..model.parameters import TIME

_TEXT = ("kind", "member")
_PLACING = ("share", "other", "other_share")


def observed_group(returns: pd.Series) -> xr.Dataset:
    """The returns, with all that `observed_returns` needs to give the same Series back."""
    group = xr.Dataset({"returns": (TIME, returns.to_numpy())}, {TIME: wall_clock(returns.index)})
    labels = {"name": returns.name, "index_name": returns.index.name}
    index = returns.index
    if isinstance(index, pd.DatetimeIndex):
        labels["unit"] = index.unit
        if index.tz is not None:
            # An hour on the clock comes twice each autumn, so the instants are kept too.
            group.coords["utc"] = (TIME, index.tz_convert(None).to_numpy())
            labels["timezone"] = _zone_name(index)
    group.attrs["labels"] = json.dumps(
        labels, default=lambda x: x.item() if isinstance(x, np.generic) else str(x)
    )
    return group


def _zone_name(index: pd.DatetimeIndex) -> str:
    shown = str(index.tz).removeprefix("tzfile('").removesuffix("')")  # dateutil shows a path
    name = shown.replace("\\\\", "/").split("zoneinfo/")[-1]
    try:
        index[:1].tz_convert(name)
    except (KeyError, ValueError):  # a zone without a name, such as a fixed offset
        return "UTC" + index[-1].isoformat()[-6:]
    return name


def observed_returns(group: xr.Dataset) -> pd.Series:
    labels = json.loads(group.attrs["labels"])
    index = pd.Index(group[TIME].to_numpy())
    if "timezone" in labels:
        index = pd.DatetimeIndex(group["utc"].to_numpy(), tz="UTC").tz_convert(labels["timezone"])
    if isinstance(index, pd.DatetimeIndex):
        index = index.as_unit(labels["unit"])
    name, index_name = (
        tuple(x) if isinstance(x, list) else x for x in (labels["name"], labels["index_name"])
    )
    return pd.Series(
        group["returns"].to_numpy(), index.set_names([index_name]), name=name, copy=True
    )


def exogenous_group(observed: Observed) -> xr.Dataset:
    table = observed.exogenous
    later = observed.later
    if table is None:
        return xr.Dataset()
    group = xr.Dataset(
        {"exogenous": (("row", "column"), table.to_numpy(copy=True))},
        {"column": list(table.columns)},
    )
    if len(later):
        zoned = getattr(later, "tz", None) is not None
        group.coords["later"] = (later.tz_convert(None) if zoned else later).to_numpy()
    return group


def events_group(events: Schedule) -> xr.Dataset:
    """The events, with each kind and member as its place in a list among the attributes."""
    about: dict[str, Any] = {"name": events.name, "members": events.members, "kinds": events.kinds}
    columns = {name: x.to_numpy() for name, x in events.table.items()}
    for name in _TEXT:
        columns[name], labels = pd.factorize(columns[name])
        about[name] = list(labels)
    about["has_times"] = events.has_times
    about["dates"] = str(columns["date"].dtype)
    variables = {name: ("event", x) for name, x in columns.items() if len(x)}
    return xr.Dataset(variables, attrs={"about": json.dumps(about)})


def _events_from(group: xr.Dataset) -> Schedule:
    about = json.loads(group.attrs["about"])
    stored = {
        x: np.asarray(group.get(x, np.empty(0, int))) for x in ("date", "first", "last", *_TEXT)
    }
    columns = {
        name: np.array(about[name], object)[x] if name in _TEXT else x.astype(about["dates"])
        for name, x in stored.items()
    }
    member = columns.pop("member")
    table = unplaced(pd.DataFrame(columns)).assign(member=member)
    table = table.assign(
        **{
            x: group[x].to_numpy().astype(table[x].dtype)
            for x in table
            if x in _PLACING and x in group
        }
    )
    members, kinds = tuple(map(tuple, about["members"])), tuple(about["kinds"])
    return Schedule(table, about["name"], members, kinds, has_times=about.get("has_times", True))


def observed_from(groups: Mapping[str, xr.Dataset]) -> Observed:
    attrs = groups["observed_data"].attrs
    given = None
    if "given_data" in groups:
        given = _returns_and_rows(groups["given_data"], groups.get("given_exogenous"))
    return replace(
        _returns_and_rows(groups["observed_data"], groups.get("constant_data")),
        calendar=attrs.get("calendar"),
        events=_events_from(groups["events"]) if "events" in groups else None,
        marks=Marks.from_json(attrs.get("marks", "{}")),
        findings=tuple(Finding(*x) for x in json.loads(attrs.get("findings", "[]"))),
        given=given,
    )


def _returns_and_rows(of_returns: xr.Dataset, constant: xr.Dataset | None) -> Observed:
    returns = observed_returns(of_returns)
    if constant is None or "exogenous" not in constant:
        return Observed(returns)
    table = pd.DataFrame(
        constant["exogenous"].to_numpy(), columns=constant["column"].to_numpy().tolist(), copy=True
    )
    later = pd.Index(constant["later"].to_numpy()) if "later" in constant else returns.index[:0]
    if len(later) and (zone := getattr(returns.index, "tz", None)) is not None:
        later = later.tz_localize("UTC").tz_convert(zone)
    return Observed(returns, table, later)
