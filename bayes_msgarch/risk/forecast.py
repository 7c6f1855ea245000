"""The forecast for the day after the sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..model.filtering import Filter
from ..model.parameters import REGIME, TIME
from .levels import LEVEL, check_levels, credible_bounds, tail_sign
from .mixture import Mixture
from .predictive import by_draw, risk_measures, tomorrow

HORIZON = "horizon"


def labelled_risk(mixture: Mixture, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """VaR and ES for each row, under labels like `value_at_risk[0.01]`."""
    return {
        f"{name}[{level:g}]": values[:, column]
        for name, values in risk_measures(mixture, levels, sign).items()
        for column, level in enumerate(levels)
    }


def one_day_forecast(
    source: Filter, date: Any, levels: Any, position: str, credible: float
) -> xr.Dataset:
    levels, sign, bounds = check_levels(levels), tail_sign(position), credible_bounds(credible)
    spread = source.spec.law.spread
    pooled, separate = tomorrow(source), by_draw(source)
    centres = risk_measures(pooled, levels, sign) | {spread: pooled.deviation()}
    each_draw = risk_measures(separate, levels, sign) | {spread: separate.deviation()}
    variables: dict[str, Any] = {}
    for name, centre in centres.items():
        dims = (HORIZON, LEVEL)[: centre.ndim]
        lower, upper = np.quantile(each_draw[name], bounds, axis=0, keepdims=True)
        variables |= {
            name: (dims, centre),
            f"{name}_lower": (dims, lower),
            f"{name}_upper": (dims, upper),
        }
    by_regime = {"regime_probability": separate.weights, f"regime_{spread}": separate.scale}
    for name, values in by_regime.items():
        variables[name] = ((HORIZON, REGIME), values.mean(axis=0, keepdims=True))
    coords = {
        HORIZON: [1],
        LEVEL: levels,
        REGIME: np.arange(source.spec.regimes),
        TIME: (HORIZON, [date]),
    }
    return xr.Dataset(variables, coords, attrs={"position": position, "credible": float(credible)})
