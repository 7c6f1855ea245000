"""The cumulative impulse response: later variance per unit surprise in today's squared residual."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from ..engine.program import lower
from ..errors import InputError, check_choice
from ..model.filtering import FilterBank
from ..model.likelihood import news_graph
from ..model.switching import keeps_own_lag, on_one_process
from .horizons import HORIZON, METHODS, check_has_variance, warn_of_missing_means
from .moments import expected_ahead, is_linear
from .paths import bounds_over_draws, paths_from, some_draws

NEWS = {"good": 1, "bad": -1}


def _shocked(fitted: FilterBank, sign: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Tomorrow's state had the squared residual been twice its mean, and that surprise's size."""
    spec = fitted.spec
    state = fitted.summary
    size = (state["next_predicted"] * state["next_variance"]).sum(axis=1, keepdims=True)
    own_lag = keeps_own_lag(spec.switching)
    lagged = state["next_variance"] if own_lag else size.repeat(spec.regimes, axis=1)
    inputs = fitted.values() | {"lagged": lagged, "residuals": sign * np.sqrt(size * [1, 2])}
    shocked = {}
    for name, after in lower(news_graph, spec).kernel(*spec.variance_states)(inputs).items():
        if spec.shares_process:
            levels = fitted.properties["long_run_variance"]
            after = on_one_process(after, levels[:, None], state["next_predicted"][:, None])
        usual = after[:, 0]
        surprised = after[:, 1]
        now = state[f"next_{name}"]
        # A ratio keeps the variance positive where good news lowers it.
        affine = [equation.affine for equation, _ in spec.parts]
        shocked[f"next_{name}"] = np.where(affine, now + surprised - usual, now * surprised / usual)
    return shocked, size


def _simulated(fitted: FilterBank, sign: int, days: int, paths: int, seed: int) -> np.ndarray:
    """Two simulated responses for each of some draws. Shocked and plain paths share their noise."""
    (shocked, size) = _shocked(fitted, sign)
    rows = some_draws(fitted)
    repeats = math.ceil(100 / len(rows))  # so that a lone draw's paths come in pieces too
    each = max(1, math.ceil(paths / (2 * repeats * len(rows))))

    def average(half: int, state: dict[str, np.ndarray]) -> np.ndarray:
        rng = np.random.default_rng([seed, half])
        variances = paths_from(
            fitted,
            rows.repeat(repeats),
            each,
            days,
            rng,
            lambda x: x["variance"].mean(axis=1),
            state,
        )
        return variances.reshape(len(rows), repeats, days).mean(axis=1)

    return np.array(
        [(average(half, shocked) - average(half, {})) / size[rows] for half in range(2)]
    )


def impulse_response(
    fitted: FilterBank, days: int, bounds: tuple[float, float], method: str, paths: int, seed: int
) -> xr.Dataset:
    check_has_variance(fitted, "impulse response")
    fitted = fitted.given_dates(None)  # the response is that of ordinary days
    if fitted.spec.volatility_regressors:
        raise InputError(
            "With variance_regressors a surprise in the return comes with one in the regressors, "
            "so it has no response of its own. Compare variance_forecast under different values "
            "of future instead."
        )
    warn_of_missing_means(fitted.spec, days, "the impulse response")
    closed = check_choice("method", method, METHODS) == "auto" and is_linear(fitted.spec)
    rows = []
    for sign in NEWS.values():
        if closed:
            shocked, size = _shocked(fitted, sign)
            moved, base = (expected_ahead(fitted, "variance", days, x) for x in (shocked, None))
            each = (moved - base) / size
            ends = np.quantile(each, bounds, axis=0)
        else:
            halves = _simulated(fitted, sign, days, paths, seed)
            each = halves.mean(axis=0)
            ends = bounds_over_draws(halves, bounds)
        # The median, because a few explosive draws would carry the mean off with them.
        rows.append([np.median(each, axis=0), *ends])
    names = ("response", "lower", "upper")
    dims = ("news", HORIZON)
    variables = {name: (dims, x) for name, x in zip(names, np.swapaxes(rows, 0, 1), strict=True)}
    coords = {"news": list(NEWS), HORIZON: np.arange(1, days + 1)}
    return xr.Dataset(variables, coords, {"method": "closed form" if closed else "simulation"})
