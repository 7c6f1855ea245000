"""Beyond tomorrow: the cumulative return's VaR and ES, expected variances and impulse responses."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..doubts.doubt import Doubt, warn
from ..engine.program import lower
from ..errors import InputError, check_choice, check_count
from ..inference.diagnostics import capped, steady_mean
from ..model.filtering import FilterBank
from ..model.likelihood import news_graph
from ..model.simulation import TOTALS
from ..model.specification import Specification
from ..model.switching import keeps_own_lag, on_one_process
from ..system.threads import on_all_cores
from .laws import Sampled
from .moments import expected_ahead, is_exact, is_linear
from .paths import Keep, bounds_over_draws, paths_from, pooled_paths, some_draws
from .regressors import power_doubts
from .reliance import MEASURES, Risk, unvisited

HORIZON = "horizon"
PATHS = 200_000
METHODS = ("auto", "simulation")
_BATCHES = 20
_FEWEST_IN_TAIL = 200

NEWS = {"good": 1, "bad": -1}


def check_horizons(horizon: Any) -> np.ndarray:
    listed = np.ravel(np.array(horizon, dtype=object)).tolist() or [horizon]
    return np.array(list(dict.fromkeys(check_count("horizon", x, 1) for x in listed)))


def check_paths(paths: Any, levels: np.ndarray, in_tail: int = _FEWEST_IN_TAIL) -> int:
    least = math.ceil(in_tail / levels.min())
    if check_count("paths", paths, 1) < least:
        raise InputError(
            f"The level {levels.min():g} needs at least {least:,} paths, to have {in_tail} "
            "in its tail. Raise paths."
        )
    return int(paths)


def path_measures(totals: np.ndarray, levels: np.ndarray, sign: int) -> dict[str, np.ndarray]:
    """VaR, ES and volatility of `totals`, which end in path and horizon, by horizon and level."""
    *outer, paths, horizons = totals.shape
    law = Sampled(totals.swapaxes(-1, -2).reshape(-1, paths))
    figures = law.risk(levels, sign) | {"volatility": law.deviation()}
    return {name: x.reshape(*outer, horizons, *x.shape[1:]) for name, x in figures.items()}


def cumulative_returns(horizons: Any, simulated: dict[str, np.ndarray]) -> np.ndarray:
    return simulated["total"][..., np.asarray(horizons) - 1]


def single_returns(horizons: Any, simulated: dict[str, np.ndarray]) -> np.ndarray:
    """The return of each horizon's last day alone."""
    return np.diff(simulated["total"], prepend=0)[..., np.asarray(horizons) - 1]


def returns_at(horizons: np.ndarray, cumulative: bool) -> Keep:
    return partial(cumulative_returns if cumulative else single_returns, horizons)


def pooled_totals(
    fitted: FilterBank, horizons: np.ndarray, keep: Keep, paths: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """What `keep` gives, and 1 once an unvisited regime is entered, over path and horizon."""
    rare = unvisited(fitted)

    def totals_and_strays(simulated: dict[str, np.ndarray]) -> np.ndarray:
        totals = keep(simulated)
        strayed = np.zeros_like(totals)
        (rows,) = rare[simulated["draw"]].any(axis=1).nonzero()
        strays = rare[simulated["draw"][rows, None, None], simulated["regime"][rows].astype(int)]
        strayed[rows] = np.logical_or.accumulate(strays, axis=-1)[..., horizons - 1]
        return np.concatenate([totals, strayed], axis=-1)

    days = int(horizons.max())
    return np.hsplit(pooled_paths(fitted, paths, days, rng, totals_and_strays, TOTALS), 2)


def simulated_risk(
    fitted: FilterBank,
    horizons: np.ndarray,
    levels: np.ndarray,
    sign: int,
    bounds: tuple[float, float],
    paths: int,
    rng: np.random.Generator,
    cumulative: bool,
) -> list[Risk]:
    """The risk of the summed return at each of the `horizons`, or else of its last day's."""
    days = int(horizons.max())
    keep = returns_at(horizons, cumulative)
    pooled, strayed = pooled_totals(fitted, horizons, keep, paths, rng)
    figures = path_measures(pooled, levels, sign)
    even = len(pooled) // _BATCHES * _BATCHES
    batches = path_measures(pooled[:even].reshape(_BATCHES, -1, len(horizons)), levels, sign)

    draws = some_draws(fitted)
    halves = {name: np.array([[x], [x]]) for name, x in figures.items()}
    if fitted.count > 1:
        paths_per_draw = max(2000, math.ceil(20 / levels.min()))
        totals = paths_from(
            fitted, np.tile(draws, 2), paths_per_draw, days, rng, keep, outputs=TOTALS
        )
        runs = on_all_cores(lambda x: path_measures(x, levels, sign), np.split(totals, 2))
        halves = {name: np.array([run[name] for run in runs]) for name in figures}
    by_draw = {name: x.mean(axis=0) for name, x in halves.items()}
    ends = {name: bounds_over_draws(x, bounds) for name, x in halves.items()}

    if is_exact(fitted.spec) and not fitted.spec.mean_equation.varies:
        variances = keep({"total": expected_ahead(fitted, "variance", days).cumsum(axis=1)})
        drift = fitted.long_run_means[:, 0].var() * (horizons**2 if cumulative else 1)
        figures["volatility"] = np.sqrt(capped(variances).mean(axis=0) + drift)
        ends["volatility"] = np.quantile(np.sqrt(variances), bounds, axis=0)
    else:
        variance = steady_mean(figures["volatility"] ** 2, by_draw["volatility"] ** 2)
        figures["volatility"] = np.sqrt(variance)
    for name, (low, high) in ends.items():
        figures |= {f"{name}_lower": low, f"{name}_upper": high}
    for name in MEASURES:
        figures[f"{name}_mcse"] = batches[name].std(axis=0, ddof=1) / math.sqrt(_BATCHES)

    def at(n: int) -> Risk:
        visited = {name: figures[name][n : n + 1] for name in MEASURES}
        if strayed[:, n].any():
            stayed = pooled[strayed[:, n] == 0, n : n + 1]
            visited = path_measures(stayed if len(stayed) else np.zeros((1, 1)), levels, sign)
        return Risk(
            int(horizons[n]),
            levels,
            {name: x[n] for name, x in figures.items()},
            {name: x[:, n] for name, x in by_draw.items()},
            draws,
            {name: x[0] for name, x in visited.items()},
        )

    return [at(n) for n in range(len(horizons))]


def check_has_variance(fitted: FilterBank, what: str) -> None:
    if not fitted.spec.finite_variance:
        raise InputError(
            f"Under a stable law the variance is infinite, so there is no {what}. Use forecast for "
            "VaR and ES."
        )


def warn_of_missing_means(spec: Specification, days: int, what: str) -> None:
    """Warns where a later variance has no mean: E exp(c |z|) is infinite under a power tail."""
    if days > 1 and any(x.exponential and law.tail_index for x, law in spec.parts):
        warn([Doubt("no_mean_variance", what=what)])


def variance_forecast(
    fitted: FilterBank,
    days: int,
    bounds: tuple[float, float],
    method: str,
    paths: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    check_has_variance(fitted, "variance forecast")
    warn_of_missing_means(fitted.spec, days, "the variance forecast")
    warn(power_doubts(fitted, days))
    if check_choice("method", method, METHODS) == "auto" and is_exact(fitted.spec):
        expected = expected_ahead(fitted, "variance", days)
        mean = capped(expected).mean(axis=0)
        ends = np.quantile(expected, bounds, axis=0)
        error = np.zeros(days)
    else:

        def variances(simulated: dict[str, np.ndarray]) -> np.ndarray:
            return simulated["variance"]

        def averages(simulated: dict[str, np.ndarray]) -> np.ndarray:
            return simulated["variance"].mean(axis=1)

        pooled = pooled_paths(fitted, paths, days, rng, variances)
        mean = pooled.mean(axis=0)
        error = pooled.std(axis=0) / math.sqrt(len(pooled))
        ends = np.array([mean, mean])
        if fitted.count > 1:
            halves = [
                paths_from(fitted, some_draws(fitted), 1000, days, rng, averages) for _ in range(2)
            ]
            ends = bounds_over_draws(np.array(halves), bounds)
            by_draw = np.mean(halves, axis=0)
            steady = steady_mean(mean, by_draw)
            error = np.where(
                steady == mean, error, capped(by_draw).std(axis=0) / len(by_draw) ** 0.5
            )
            mean = steady
    return {"variance": mean, "lower": ends[0], "upper": ends[1], "mcse": error}


def impulse_response(
    fitted: FilterBank, days: int, bounds: tuple[float, float], method: str, paths: int, seed: int
) -> xr.Dataset:
    """The cumulative response: later variance per unit surprise in today's squared residual."""
    check_has_variance(fitted, "impulse response")
    fitted = fitted.given_dates(None)  # the response is that of ordinary days
    if fitted.spec.volatility_regressors or fitted.spec.equation_columns:
        raise InputError(
            "With regressors in the variance, a surprise in the return may come with one in them, "
            "so it has no response of its own. Compare variance_forecast under different values "
            "of future instead."
        )
    warn_of_missing_means(fitted.spec, days, "the impulse response")
    closed_form = check_choice("method", method, METHODS) == "auto" and is_linear(fitted.spec)
    rows = []
    for sign in NEWS.values():
        if closed_form:
            shocked, size = _shocked_state(fitted, sign)
            moved, base = (expected_ahead(fitted, "variance", days, x) for x in (shocked, None))
            responses = (moved - base) / size
            ends = np.quantile(responses, bounds, axis=0)
        else:
            halves = _simulated_responses(fitted, sign, days, paths, seed)
            responses = halves.mean(axis=0)
            ends = bounds_over_draws(halves, bounds)
        # The median, because a few explosive draws would carry the mean off with them.
        rows.append([np.median(responses, axis=0), *ends])
    names = ("response", "lower", "upper")
    dims = ("news", HORIZON)
    variables = {name: (dims, x) for name, x in zip(names, np.swapaxes(rows, 0, 1), strict=True)}
    coords = {"news": list(NEWS), HORIZON: np.arange(1, days + 1)}
    return xr.Dataset(variables, coords, {"method": "closed form" if closed_form else "simulation"})


def _shocked_state(fitted: FilterBank, sign: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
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


def _simulated_responses(
    fitted: FilterBank, sign: int, days: int, paths: int, seed: int
) -> np.ndarray:
    """Two simulated responses for each of some draws. Shocked and plain paths share their noise."""
    shocked, size = _shocked_state(fitted, sign)
    rows = some_draws(fitted)
    repeats = math.ceil(100 / len(rows))  # so that a lone draw's paths come in pieces too
    paths_per_draw = max(1, math.ceil(paths / (2 * repeats * len(rows))))

    def average(half: int, state: dict[str, np.ndarray]) -> np.ndarray:
        rng = np.random.default_rng([seed, half])
        variances = paths_from(
            fitted,
            rows.repeat(repeats),
            paths_per_draw,
            days,
            rng,
            lambda x: x["variance"].mean(axis=1),
            state,
        )
        return variances.reshape(len(rows), repeats, days).mean(axis=1)

    return np.array(
        [(average(half, shocked) - average(half, {})) / size[rows] for half in range(2)]
    )
