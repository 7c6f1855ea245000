"""The dated spells of each regime."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...doubts.doubt import Doubt
from ..estimate import Estimate
from .verdict import judge_regimes


def episodes(returns: pd.Series, probabilities: np.ndarray) -> pd.DataFrame:
    """A table of the spells, which are runs of days with the same likeliest regime."""
    likeliest = probabilities.argmax(axis=1)
    first = np.flatnonzero(np.diff(likeliest, prepend=-1))
    days = np.diff(first, append=len(returns))
    return pd.DataFrame(
        {
            "regime": likeliest[first],
            "start": returns.index[first],
            "end": returns.index[first + days - 1],
            "days": days,
            "probability": np.add.reduceat(probabilities.max(axis=1), first) / days,
            "volatility": np.sqrt(np.add.reduceat(returns.to_numpy() ** 2, first) / days),
        }
    )


def episode_doubts(estimate: Estimate) -> list[Doubt]:
    verdict = judge_regimes(estimate)
    if verdict.kind in ("lasting", "single"):
        return []
    return [Doubt("episodes_mean_little", verdict=verdict.reason)]
