"""The forecast from the end of the sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..model.filtering import Filter
from ..model.parameters import REGIME, TIME
from .extremes import Extremes
from .horizons import HORIZON, check_paths, cumulative_risk
from .levels import LEVEL, credible_bounds, tail_sign
from .mixture import Mixture
from .moments import expected_ahead
from .predictive import by_draw, risk_measures, tomorrow


def labelled_risk(mixture: Mixture, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """VaR and ES for each row, under labels like `value_at_risk[0.01]`."""
    return {
        f"{name}[{level:g}]": values[:, column]
        for name, values in risk_measures(mixture, levels, sign).items()
        for column, level in enumerate(levels)
    }


def _one_day(
    source: Filter,
    extremes: Extremes | None,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
) -> dict[str, np.ndarray]:
    """Exact, and in the form of `cumulative_risk`."""
    pooled, separate = tomorrow(source), by_draw(source)
    found = (extremes.risk_measures if extremes else risk_measures)(pooled, levels, sign)
    each = (extremes.risk_by_draw if extremes else risk_measures)(separate, levels, sign)
    errors = {f"{name}_mcse": np.zeros_like(x) for name, x in found.items()}
    found["volatility"], each["volatility"] = pooled.deviation(), separate.deviation()
    for name, values in each.items():
        found[f"{name}_lower"], found[f"{name}_upper"] = np.quantile(
            values, bounds, axis=0, keepdims=True
        )
    return found | errors


def forecast(
    source: Filter,
    extremes: Extremes | None,
    dates: dict[int, Any],
    levels: np.ndarray,
    position: str,
    credible: float,
    paths: int,
    seed: int,
) -> xr.Dataset:
    """`dates` has the last day of each horizon."""
    spec, horizons = source.spec, np.array(list(dates))
    risk = (levels, tail_sign(position), credible_bounds(credible))
    found, further = _one_day(source, extremes, *risk), horizons[horizons > 1]
    if len(further):
        simulated = cumulative_risk(
            source, further, *risk, check_paths(paths, levels), np.random.default_rng(seed)
        )
        rows = [[1, *further].index(days) for days in horizons]
        found = {name: np.concatenate([x, simulated[name]])[rows] for name, x in found.items()}
    if len(further) and not spec.finite_variance:  # a sum of such returns has no scale of its own
        found = {name: x for name, x in found.items() if not name.startswith("volatility")}
    variables = {
        name.replace("volatility", spec.spread): ((HORIZON, LEVEL)[: x.ndim], x)
        for name, x in found.items()
    }

    state = source.summary
    if len(further):
        chances = expected_ahead(source, "regime_probability", int(horizons.max()))[:, horizons - 1]
    else:
        chances = state["next_predicted"][:, None]
        variables[f"regime_{spec.spread}"] = (
            (HORIZON, REGIME),
            np.sqrt(state["next_variance"]).mean(axis=0)[None],
        )
    variables["regime_probability"] = ((HORIZON, REGIME), chances.mean(axis=0))
    coords = {
        HORIZON: horizons,
        LEVEL: levels,
        REGIME: np.arange(spec.regimes),
        TIME: (HORIZON, list(dates.values())),
    }
    return xr.Dataset(variables, coords, attrs={"position": position, "credible": float(credible)})
