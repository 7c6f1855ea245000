"""An estimate's table of parameters, and of what follows from them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..model.filtering import FilterBank, remembered
from ..model.parameters import TRANSITION, Arrays
from ..model.specification import Specification
from ..model.stationarity import has_exponents, process_exponents, regime_exponents
from .diagnostics import USUAL, by_label, capped, diagnose
from .estimate import Estimate
from .limits import STATIONARITY, joint_limits
from .options import IMPORTANCE

# These divide by a number that can be as good as 0.
_WITHOUT_A_MEAN = ("long_run_volatility", "expected_duration")


def _settles(spec: Specification) -> bool:
    """Whether the priors make each regime's variance settle at a finite level."""
    return spec.finite_variance and not spec.explosive


def derived_quantities(fitted: FilterBank) -> dict[str, np.ndarray]:
    spec = fitted.spec
    properties = fitted.properties
    # A range carries shocks on and adds to the level, so with regressors the equation's own figures
    # are not those of the variance.
    derived = {} if spec.volatility_regressors else {"persistence": properties["persistence"]}
    if _settles(spec) and not spec.volatility_regressors:
        derived["long_run_volatility"] = np.sqrt(properties["long_run_variance"])
    elif has_exponents(spec) and (exponents := regime_exponents(spec, fitted.draws)) is not None:
        derived["lyapunov_exponent"] = exponents
    if TRANSITION in spec.dims:
        leaving = (fitted.draws[TRANSITION] * (1 - np.eye(spec.regimes))).sum(axis=2)
        if not spec.transitions.is_one_way:
            derived["stationary_probability"] = properties["stationary_probability"]
        is_final = np.diag(spec.transitions.fixed) == 1
        derived["expected_duration"] = 1 / np.where(is_final, np.nan, leaving)
    return {name: x for name, x in derived.items() if not np.isnan(x).all()}


def stationarity(fitted: FilterBank) -> dict[str, np.ndarray]:
    """Each draw's strict stationarity, of the whole process, where the priors leave that open."""
    if _settles(fitted.spec) or not has_exponents(fitted.spec):
        return {}
    return {"strictly_stationary": (process_exponents(fitted) < 0).astype(float)}


def summarise(draws: Arrays, bounds: tuple[float, float], chains: int | None) -> pd.DataFrame:
    """The table of estimates, with the samplers' diagnostics if there are `chains`."""
    scalars = by_label(draws)
    table = np.array(list(scalars.values()))
    lower, median, upper = np.quantile(table, [bounds[0], 0.5, bounds[1]], axis=1)
    unbounded = np.array([label.startswith(_WITHOUT_A_MEAN) for label in scalars])
    wild = unbounded & (table.mean(axis=1) > np.quantile(table, USUAL, axis=1))
    table = np.where(wild[:, None], capped(table, axis=1), table)
    columns = {
        "mean": table.mean(axis=1),
        # From the median, so that a fixed value has no rounding error for a spread.
        "sd": (table - median[:, None]).std(axis=1, ddof=min(1, table.shape[1] - 1)),
        "lower": lower,
        "median": median,
        "upper": upper,
    }
    if chains is not None:
        columns |= diagnose(table, chains)
        # Chains that all hold one and the same value agree perfectly.
        columns["r_hat"] = np.where(np.ptp(table, axis=1) == 0, 1.0, columns["r_hat"])
    return pd.DataFrame(columns, pd.Index(list(scalars), name="parameter"))


@remembered
def derived(fitted: FilterBank) -> Arrays:
    return derived_quantities(fitted) | stationarity(fitted)


def summary_table(estimate: Estimate, bounds: tuple[float, float]) -> pd.DataFrame:
    quantities = {**estimate.filter.draws, **derived(estimate.filter)}
    table = summarise(quantities, bounds, estimate.chains if estimate.sampled else None)
    if estimate.record["sampler"] == IMPORTANCE:  # its draws are no chains that could disagree
        return table.drop(columns="r_hat").assign(pareto_k=estimate.record["pareto_k"])
    if estimate.standard_errors is None:
        return table
    return _without_figures_of_limits(table.assign(**estimate.standard_errors), estimate)


def _without_figures_of_limits(table: pd.DataFrame, estimate: Estimate) -> pd.DataFrame:
    """Blanks what a maximum on an edge only owes to how near that edge the search came."""
    unsure, unknown = set(), set()
    for slot, limit in joint_limits(estimate.prior.without_ceiling(), estimate.filter).items():
        for k in slot.regimes:
            if slot.name != estimate.filter.spec.intercept:
                unsure.add(f"persistence[{k}]")
            if limit == STATIONARITY and not estimate.filter.spec.has_levels:
                unknown.add(f"long_run_volatility[{k}]")
    for k in range(estimate.filter.spec.regimes):
        if pd.isna(table["se"].get(f"{TRANSITION}[{k}, {k}]", 0)):
            unsure.add(f"expected_duration[{k}]")
        if pd.isna(table["se"].get(f"omega[{k}]", 0)):
            unsure.add(f"long_run_volatility[{k}]")
    table.loc[table.index.isin(unsure), ["se", "robust_se"]] = np.nan
    table.loc[table.index.isin(unknown)] = np.nan
    return table
