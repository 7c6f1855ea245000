"""The table of estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..model.filtering import Filter
from ..model.parameters import TRANSITION, Arrays
from ..model.stationarity import process_exponents, regime_exponents
from .convergence import by_label, diagnose


def derived_quantities(source: Filter) -> dict[str, np.ndarray]:
    properties, regimes = source.properties, source.spec.regimes
    derived = {"persistence": properties["persistence"]}
    if source.spec.law.finite_variance:
        derived["long_run_volatility"] = np.sqrt(properties["long_run_variance"])
    else:
        derived["lyapunov_exponent"] = regime_exponents(source.spec, source.draws)
        derived["strictly_stationary"] = 1.0 * (process_exponents(source.spec, source.draws) < 0)
    if regimes > 1:
        leaving = (source.draws[TRANSITION] * (1 - np.eye(regimes))).sum(axis=2)
        derived["stationary_probability"] = properties["stationary_probability"]
        derived["expected_duration"] = 1 / leaving
    return derived


def summarise(draws: Arrays, bounds: tuple[float, float], chains: int | None) -> pd.DataFrame:
    """With the samplers' diagnostics if there are `chains`."""
    scalars = by_label(draws)
    table = np.array(list(scalars.values()))
    lower, median, upper = np.quantile(table, [bounds[0], 0.5, bounds[1]], axis=1)
    columns = {
        "mean": table.mean(axis=1),
        "sd": table.std(axis=1, ddof=min(1, table.shape[1] - 1)),
        "lower": lower,
        "median": median,
        "upper": upper,
    }
    if chains is not None:
        columns |= diagnose(table, chains)
        # Chains that all hold one and the same value agree perfectly.
        columns["r_hat"] = np.where(np.ptp(table, axis=1) == 0, 1.0, columns["r_hat"])
    return pd.DataFrame(columns, pd.Index(list(scalars), name="parameter"))
