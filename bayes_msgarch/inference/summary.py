"""The table of estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..model.filtering import Filter
from ..model.parameters import TRANSITION
from .convergence import by_label, diagnose


def derived_quantities(source: Filter) -> dict[str, np.ndarray]:
    properties, regimes = source.properties, source.spec.regimes
    derived = {
        "persistence": properties["persistence"],
        "long_run_volatility": np.sqrt(properties["long_run_variance"]),
    }
    if regimes > 1:
        leaving = (source.draws[TRANSITION] * (1 - np.eye(regimes))).sum(axis=2)
        derived["stationary_probability"] = properties["stationary_probability"]
        derived["expected_duration"] = 1 / leaving
    return derived


def summarise(source: Filter, bounds: tuple[float, float], chains: int | None) -> pd.DataFrame:
    """With the samplers' diagnostics if there are `chains`."""
    scalars = by_label({**source.draws, **derived_quantities(source)})
    table = np.array(list(scalars.values()))
    lower, median, upper = np.quantile(table, [bounds[0], 0.5, bounds[1]], axis=1)
    columns = {
        "mean": table.mean(axis=1),
        "sd": table.std(axis=1, ddof=min(1, source.count - 1)),
        "lower": lower,
        "median": median,
        "upper": upper,
    }
    if chains is not None:
        columns |= diagnose(table, chains)
    return pd.DataFrame(columns, pd.Index(list(scalars), name="parameter"))
