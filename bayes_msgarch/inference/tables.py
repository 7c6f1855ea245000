"""An estimate's table of parameters, and of what follows from them."""

from __future__ import annotations

import pandas as pd

from ..model.filtering import FilterBank, remembered
from ..model.parameters import Arrays
from .estimate import Estimate
from .options import IMPORTANCE
from .summary import derived_quantities, stationarity, summarise


@remembered
def derived(fitted: FilterBank) -> Arrays:
    return derived_quantities(fitted) | stationarity(fitted)


def summary_table(estimate: Estimate, bounds: tuple[float, float]) -> pd.DataFrame:
    quantities = {**estimate.filter.draws, **derived(estimate.filter)}
    table = summarise(quantities, bounds, estimate.chains if estimate.sampled else None)
    if estimate.record["sampler"] == IMPORTANCE:  # its draws are no chains that could disagree
        return table.drop(columns="r_hat").assign(pareto_k=estimate.record["pareto_k"])
    return table if estimate.standard_errors is None else table.assign(**estimate.standard_errors)
