"""What the members' scheduled events do to each of a book's positions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.dates import wall_clock
from ...inference.estimate import Estimate
from ...model.events import SCALE


def member_variances(estimate: Estimate, moves: pd.DataFrame, days: int) -> np.ndarray:
    """Each position's variance over an ordinary day's, on the days of `moves` and so many more."""
    observed = estimate.observed
    assert observed.events is not None
    steps = pd.Index(wall_clock(moves.index)).append(observed.dates_ahead(days))
    ratios = np.ones((len(steps), moves.shape[1]))
    factors = {x: np.median(estimate.filter.draws[SCALE + x]) for x in observed.events.kinds}
    for kind, member, rows, _ in observed.events.moved(steps):
        if member in moves:
            ratios[rows, moves.columns.get_loc(member)] *= factors[kind] ** 2
    return ratios
