"""Tests of what a fit leaves in its residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from ..data.describe import dependence_tests

_BINS = 20
_SIGNS = ("sign_bias", "negative_size_bias", "positive_size_bias")


def _sign_bias(residuals: np.ndarray) -> dict[str, tuple[float, float]]:
    """Engle and Ng's (1993) regression of the squared residual on the one before, by its sign."""
    from statsmodels.regression.linear_model import OLS

    last = residuals[:-1]
    falls = last < 0
    terms = np.column_stack([np.ones(len(last)), falls, falls * last, ~falls * last])
    fit = OLS(residuals[1:] ** 2, terms).fit()
    joint = fit.wald_test(np.eye(4)[1:], use_f=False, scalar=True)
    tests = dict(zip(_SIGNS, zip(fit.tvalues[1:], fit.pvalues[1:], strict=True), strict=True))
    return tests | {"joint_sign_bias": (joint.statistic, joint.pvalue)}


def residual_tests(residuals: np.ndarray, pit: np.ndarray, lags: int) -> pd.DataFrame:
    bins = min(_BINS, len(pit) // 5)
    tests = dependence_tests(residuals, lags) | _sign_bias(residuals)
    tests["goodness_of_fit"] = stats.chisquare(np.histogram(pit, bins, (0, 1))[0])
    rows = {name: tuple(x) for name, x in tests.items()}
    return pd.DataFrame(rows, ["statistic", "p"], dtype=float).T.rename_axis("test")
