"""Descriptive statistics of returns."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..doubts.doubt import warn
from ..errors import InputError, check_count
from .cleaning.marks import Marks
from .observed import Observed
from .series import Returns, check_returns


def describe(returns: Returns, lags: int = 12) -> pd.Series:
    """The moments of the returns, and five tests on them.

    Parameters
    ----------
    returns : Series or array_like
        At least 20, oldest first.
    lags : int
        The most that a test looks back.

    Returns
    -------
    Series
        The moments, where `kurtosis` is 3 for a normal law. Then `_stat` and `_p` for:

        - `jarque_bera`: normality;
        - `ljung_box` and `ljung_box_squared`: no autocorrelation in the returns, or their squares;
        - `arch_lm`: no ARCH effect, by Engle's regression;
        - `adf`: a unit root, with a constant, and lags chosen by AIC.
    """
    from arch.unitroot import ADF  # slow to import

    observed = Observed.check(Marks(provisional=True).on(check_returns(returns, 20)), fewest=20)
    warn(observed.doubts())
    values = observed.returns.to_numpy()
    lags = check_count("lags", lags, 1, len(values) // 4)
    if np.ptp(np.abs(values)) == 0:
        raise InputError("Every return has the same size, so their squares cannot be tested.")
    figures = {
        "observations": len(values),
        "mean": values.mean(),
        "sd": values.std(ddof=1),
        "min": values.min(),
        "max": values.max(),
        "skewness": stats.skew(values),
        "kurtosis": stats.kurtosis(values, fisher=False),
    }
    # No test depends on the unit, and standardising keeps their regressions well conditioned.
    scaled = values / values.std()
    unit_root = ADF(scaled, max_lags=lags, trend="c", method="aic")
    tests = {
        "jarque_bera": stats.jarque_bera(scaled),
        **dependence_tests(scaled, lags),
        "adf": (unit_root.stat, unit_root.pvalue),
    }
    for name, (statistic, p_value) in tests.items():
        figures |= {f"{name}_stat": statistic, f"{name}_p": p_value}
    return pd.Series(figures, dtype=float)


def dependence_tests(values: np.ndarray, lags: int) -> dict[str, Any]:
    """Each test's statistic and p-value, for n values and m `lags`.

        ljung_box = n (n + 2) sum_{k=1..m} rho_k^2 / (n - k)
        arch_lm   = (n - m) R^2

    Ljung and Box's (1978) rho are the autocorrelations of the values, or of their squares. Engle's
    (1982) R^2 is that of the squared deviations on a constant and m of their lags. Each statistic
    is chi-squared with m degrees in the limit.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch  # slow to import

    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of the result's type
        arch_lm = tuple(het_arch(values - values.mean(), nlags=lags))[:2]
    return {
        "ljung_box": acorr_ljungbox(values, [lags]).iloc[0],
        "ljung_box_squared": acorr_ljungbox(values**2, [lags]).iloc[0],
        "arch_lm": arch_lm,
    }
