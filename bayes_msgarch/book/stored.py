"""A book's fit as ArviZ groups, and back.

The groups that ArviZ reads have all the series side by side. Each fit is also kept whole, in its
own packed form, so that it migrates as any other fit does.
"""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.market import MARKET
from ..model.parameters import TIME
from ..saved import BOOK, fit_from, model_from
from ..storage.groups import draws_group
from ..storage.observed import observed_group, observed_returns
from ..storage.results import File, Saved, pack
from .series import Beside

if TYPE_CHECKING:
    from .fit import BookFit

SERIES = "series"


def readable_groups(fit: BookFit) -> dict[str, xr.Dataset]:
    groups = {}
    for n, member in enumerate(next(iter(fit.series.values())).estimates):
        estimates = [x.estimates[member] for x in fit.series.values()]
        each = [draws_group(x.definition.spec, x.filter.draws, x.chains) for x in estimates]
        groups[f"{member}_posterior" if n else "posterior"] = _side_by_side(each, list(fit.series))
    factor = fit.factor.estimate
    groups["factor_posterior"] = draws_group(factor.filter.spec, factor.filter.draws, factor.chains)
    observed = observed_group(fit.factor.returns.reindex(fit.returns.index))
    observed = observed.rename(returns="factor").assign_coords({SERIES: list(fit.returns)})
    groups["observed_data"] = observed.assign(returns=((TIME, SERIES), fit.returns.to_numpy()))
    groups["constant_data"] = xr.Dataset(
        {"factor_weight": (SERIES, fit.weights.to_numpy())}, {SERIES: list(fit.series)}
    )
    return groups


def _side_by_side(each: list[xr.Dataset], names: list[str]) -> xr.Dataset:
    """Samplers may have run for longer on some series, so all are cut to the shortest."""
    sizes = {dim: slice(min(x.sizes[dim] for x in each)) for dim in ("chain", "draw")}
    cut = [x.isel(sizes) for x in each]
    joined = xr.concat(cut, SERIES, data_vars="all", join="outer").assign_coords({SERIES: names})
    return joined.transpose("chain", "draw", SERIES, ...)


def saved(fit: BookFit) -> Saved:
    contents = [pack(x.saved()) for x in (fit.factor, *fit.series.values())]
    beside = fit.beside
    tables = {"events": beside.events, "exogenous": beside.exogenous}
    if isinstance(beside.market, pd.Series):
        tables[MARKET] = beside.market.to_frame(MARKET)
    given = {name: x for name, x in tables.items() if x is not None}
    contents += [x.rename(columns=str).to_parquet() for x in given.values()]
    packed = xr.Dataset(
        {
            "content": ("byte", np.frombuffer(b"".join(contents), np.int8)),
            "size": ("part", np.array([len(x) for x in contents], np.int64)),
        }
    )
    description = {
        "model": fit.model.to_json(),
        "options": {x: y for x, y in fit.options.items() if x not in ("cores", "progressbar")},
        "tables": list(given),
        "own_market": beside.market is True,
    }
    return Saved(BOOK, readable_groups(fit) | {"packed": packed}, description)


def parts_from(file: File) -> tuple[Any, ...]:
    """The arguments of the `BookFit` that a file holds."""
    _, groups, description = file.saved
    packed, observed = groups["packed"], groups["observed_data"]
    pieces = np.split(packed["content"].to_numpy(), packed["size"].to_numpy().cumsum()[:-1])
    weights = groups["constant_data"]["factor_weight"].to_series()
    count = 1 + len(weights)
    factor, *fits = (fit_from(File(file.path, x.tobytes())) for x in pieces[:count])
    tables = {
        name: pd.read_parquet(io.BytesIO(x.tobytes()))
        for name, x in zip(description["tables"], pieces[count:], strict=True)
    }
    market = tables.pop(MARKET)[MARKET] if MARKET in tables else description["own_market"]
    days = observed_returns(observed.drop_vars("returns").rename(factor="returns")).index
    names = observed[SERIES].to_numpy().tolist()
    return (
        model_from(description["model"]),
        dict(zip(map(str, weights.index), fits, strict=True)),
        pd.DataFrame(observed["returns"].to_numpy(), days, names),
        Beside(market=market, **tables),
        description["options"],
        (factor, weights),
    )
