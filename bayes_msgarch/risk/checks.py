"""Checks of a fit: tests of its residuals, and series drawn from it set beside the sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..data.describe import dependence_tests
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_count, check_seed
from ..model.filtering import BLOCK_SIZE, FilterBank
from ..model.simulation import independent_streams, simulate, starting_state
from .daily_paths import paths_day_by_day

_BINS = 20
_SIGNS = ("sign_bias", "negative_size_bias", "positive_size_bias")

REPLICATES = 1000
LAGS = 10  # the autocorrelation and the leverage effect are averages over so many


def _sign_bias(residuals: np.ndarray, volatility: np.ndarray) -> dict[str, tuple[float, float]]:
    """Engle and Ng's (1993) tests of sign and size bias in the standardised residuals z.

        z_t^2 = b0 + b1 S + b2 S e_{t-1} + b3 (1 - S) e_{t-1},    S = 1(e_{t-1} < 0)

    e is the residual itself, z times its `volatility`. Each slope has a t test, and the three
    together a Wald test, chi-squared with 3 degrees.
    """
    from statsmodels.regression.linear_model import OLS

    last = (residuals * volatility / volatility.mean())[:-1]  # no test depends on its unit
    falls = last < 0
    terms = np.column_stack([np.ones(len(last)), falls, falls * last, ~falls * last])
    fit = OLS(residuals[1:] ** 2, terms).fit()
    joint = fit.wald_test(np.eye(4)[1:], use_f=False, scalar=True)
    tests = dict(zip(_SIGNS, zip(fit.tvalues[1:], fit.pvalues[1:], strict=True), strict=True))
    return tests | {"joint_sign_bias": (joint.statistic, joint.pvalue)}


def residual_tests(
    residuals: np.ndarray, volatility: np.ndarray, pit: np.ndarray, lags: int
) -> pd.DataFrame:
    """The tests of `dependence_tests` and `_sign_bias`, and Pearson's (1900) that the PIT is even.

        goodness_of_fit = sum_b (count_b - n / B)^2 / (n / B)

    The n days fall into B equal bins, at most 20. It is chi-squared with B - 1 degrees.
    """
    bins = min(_BINS, len(pit) // 5)
    tests = dependence_tests(residuals, lags) | _sign_bias(residuals, volatility)
    tests["goodness_of_fit"] = stats.chisquare(np.histogram(pit, bins, (0, 1))[0])
    rows = {name: tuple(x) for name, x in tests.items()}
    return pd.DataFrame(rows, ["statistic", "p"], dtype=float).T.rename_axis("test")


def _lagged_correlation(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    first, second = (stats.zscore(x, axis=-1) for x in (earlier, later))
    sums = [(first[..., :-lag] * second[..., lag:]).sum(axis=-1) for lag in range(1, LAGS + 1)]
    return np.mean(sums, axis=0) / earlier.shape[-1]


def features(series: np.ndarray) -> dict[str, np.ndarray]:
    """The kurtosis, clustering, leverage and worst day of each series along the last axis."""
    # The first three have no unit, and fourth powers of a wild series would overflow.
    scaled = series / np.abs(series).max(axis=-1, keepdims=True)
    centred = scaled - scaled.mean(axis=-1, keepdims=True)
    return {
        "kurtosis": stats.kurtosis(centred, axis=-1, fisher=False),
        "autocorrelation_of_squares": _lagged_correlation(centred**2, centred**2),
        "leverage": _lagged_correlation(centred, centred**2),
        "worst_day": series.min(axis=-1),
    }


def replicate(
    fitted: FilterBank, rows: np.ndarray, rng: np.random.Generator, own_regressors: bool = False
) -> Iterator[np.ndarray]:
    """One simulated series for each of the draws `rows`, in blocks, started as the filter is.

    The regressors are those observed, unless each series is to simulate its own.
    """
    days = len(fitted.returns)
    drivers = fitted.drivers_at(slice(days))
    size = max(1, BLOCK_SIZE // days)
    exploded = 0
    for start in range(0, len(rows), size):
        inputs = fitted.values(rows[start : start + size]) | drivers
        if own_regressors:
            inputs |= starting_state(fitted.spec, inputs)
            (seed,) = independent_streams(rng, 1)
            series = paths_day_by_day(fitted, inputs, 1, days, seed, ("returns",))["returns"][:, 0]
        else:
            series = simulate(fitted.spec, inputs, 1, days, rng)["returns"][:, 0]
        exploded += int((~np.isfinite(series)).any(axis=1).sum())
        yield series
    if exploded:
        warn([Doubt("overflow", count=exploded, total=len(rows), what="replicates")])


@dataclass(frozen=True)
class Checks:
    observed: pd.Series  # by feature
    replicated: pd.DataFrame  # by replicate and feature

    @classmethod
    def of(cls, fitted: FilterBank, replicates: int, random_seed: Any) -> Checks:
        count = check_count("replicates", replicates, 10)
        rng = np.random.default_rng(check_seed(random_seed))
        if len(fitted.returns) <= 2 * LAGS:
            raise InputError(f"The checks need more than {2 * LAGS} returns.")
        rows = np.arange(count) * fitted.count // count
        # The observed ranges would hand every replicate the sample's clusters, and no leverage.
        own_regressors = bool(fitted.spec.volatility_regressors)
        finite = (
            x[np.isfinite(x).all(axis=1)] for x in replicate(fitted, rows, rng, own_regressors)
        )
        tables = [pd.DataFrame(features(x)) for x in finite if len(x)]
        if not tables:
            raise InputError("Every replicate explodes, so the model does not suit the returns.")
        observed = pd.Series(features(fitted.returns), dtype=float)
        return cls(observed, pd.concat(tables, ignore_index=True))

    @property
    def p_values(self) -> pd.Series:
        return self.replicated.ge(self.observed).mean()

    def table(self, bounds: tuple[float, float]) -> pd.DataFrame:
        columns = {
            "observed": self.observed,
            "median": self.replicated.median(),
            "lower": self.replicated.quantile(bounds[0]),
            "upper": self.replicated.quantile(bounds[1]),
            "p_value": self.p_values,
        }
        return pd.DataFrame(columns).rename_axis("statistic")
