"""Brings what earlier releases stored up to today's format. Nothing else knows of the old ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

_Datasets = dict[str, xr.Dataset]


def migrate(version: int, kind: str, groups: _Datasets, description: dict[str, Any]) -> None:
    """Brings a file's groups and description up to today's format, in place."""
    if version < 2 and kind == "backtest":
        groups["predictions"].attrs.setdefault("horizon", 1)
    if version < 3:
        models = [description["model"]] if kind == "fit" else description["models"].values()
        for model in models:
            _lift_the_ceiling(model)
    if version < 3 and kind == "fit":
        _recover_exogenous(groups, description["model"])
        _align_statistics(groups)
    if version < 4 and kind == "backtest":
        groups["predictions"] = _mark_raised_ceilings(groups["predictions"])


def _mark_raised_ceilings(forecasts: xr.Dataset) -> xr.Dataset:
    """Adds `next_ceiling`. Only a raised ceiling replaced weights that were still usable."""
    if "next_pareto_k" not in forecasts or "next_ceiling" in forecasts:
        return forecasts
    enough = forecasts["next_effective_draws"] >= 0.1 * forecasts["effective_draws"].shift(time=-1)
    usable = enough & (forecasts["next_pareto_k"] <= 0.7)
    replaced = forecasts["refitted"].shift(time=-1, fill_value=False)
    raised = (usable & replaced).where(forecasts["next_pareto_k"].notnull())
    return forecasts.assign(next_ceiling=raised)


def _lift_the_ceiling(model: dict[str, Any]) -> None:
    """Keeps the prior that an old fit had, which was without the variance ceiling."""
    if model.get("regimes", 1) == 1:
        return
    priors = model["priors"] if isinstance(model["priors"], dict) else {"base": model["priors"]}
    if priors["base"] != "weak":  # which has none today either
        model["priors"] = priors | {"variance_ceiling": False}


def _recover_exogenous(groups: _Datasets, model: dict[str, Any]) -> None:
    """Rebuilds exogenous data from an old file's drivers: covariates, or next days' matrices."""
    regimes = model["regimes"]
    if columns := list(model.get("covariates", ())):
        rows = groups["constant_data"]["drivers"].to_numpy()
    elif model.get("transition") == "given":
        drivers = groups["constant_data"]["drivers"].to_numpy()
        rows = np.concatenate([drivers[:1], drivers[:-1]])  # nothing uses the first day's own
        columns = [f"{i} to {j}" for i, j in np.ndindex(regimes, regimes)]
    else:
        return
    exogenous = xr.DataArray(rows, {"column": columns}, ("row", "column"))
    groups["constant_data"] = groups["constant_data"].assign(exogenous=exogenous)


def _align_statistics(groups: _Datasets) -> None:
    """Aligns an old reweighted fit's `sample_stats`, which still described the chains' draws."""
    if "sampled_posterior" not in groups:
        return

    def fingerprints(posterior: xr.Dataset) -> list[bytes]:
        # Sorted, since a draw's regimes may have been relabelled since.
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        parts = [np.sort(x.to_numpy().reshape(count, -1)) for _, x in sorted(posterior.items())]
        return [row.tobytes() for row in np.hstack(parts)]

    place = {key: row for row, key in enumerate(fingerprints(groups["sampled_posterior"]))}
    rows = np.array([place[key] for key in fingerprints(groups["posterior"])])
    original = groups["sampled_stats"] = groups["sample_stats"]
    picked = {name: x.to_numpy().ravel()[rows].reshape(x.shape) for name, x in original.items()}
    groups["sample_stats"] = original.copy(data=picked)
