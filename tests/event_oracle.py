"""A stock with earnings days, in plain NumPy."""

import numpy as np
import pandas as pd

GARCH = {"omega": 0.05, "alpha": 0.08, "beta": 0.87}


def stock(scales, rng):
    """GARCH returns, whose volatility is multiplied by each day's scale."""
    variance, returns = 1.0, []
    for scale, z in zip(scales, rng.standard_normal(len(scales)), strict=True):
        ordinary = variance**0.5 * z
        returns.append(scale * ordinary)
        variance = GARCH["omega"] + GARCH["alpha"] * ordinary**2 + GARCH["beta"] * variance
    return np.array(returns)


def reporting(days=1500, factor=3.0, seed=0, name="ACME", lead=3):
    """Returns, and their quarterly earnings. The next come `lead` days after the last return."""
    dates = pd.bdate_range("2015-01-05", periods=days + 100)
    marked = (np.arange(len(dates)) - (days - 1 + lead)) % 63 == 0
    returns = stock(np.where(marked, factor, 1)[:days], np.random.default_rng(seed))
    events = pd.DataFrame({"name": name, "date": dates[marked], "time": "before"})
    return pd.Series(returns, dates[:days], name=name), events
