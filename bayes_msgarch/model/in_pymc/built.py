"""The model as a `pm.Model`: its priors, and the returns that depend on them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ..parameters import TIME
from ..priors.base import JointPrior
from ..space.units import sample_scale
from ..variances.base import SAMPLE_VARIANCE
from .priors import declare_priors
from .returns import STEPS, MarkovSwitchingGARCHRV, make_variable


def build_pymc_model(
    prior: JointPrior,
    returns: np.ndarray,
    drivers: Mapping[str, np.ndarray],
    time: Any,
    start: np.ndarray,
    lowered: bool = True,
    sort: bool = True,
) -> pm.Model:
    with pm.Model(coords={TIME: time}) as model:
        values = declare_priors(prior, returns, drivers, start, {}, lowered, sort)
        data = {STEPS: len(returns), SAMPLE_VARIANCE: np.float64(sample_scale(returns) ** 2)}
        op = MarkovSwitchingGARCHRV(prior.spec, given_start=False, lowered=lowered)
        series = make_variable(op, {**values, **data, **drivers})
        model.register_rv(series, "returns", observed=returns, dims=(TIME,))
    return model
