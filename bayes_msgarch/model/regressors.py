"""The coefficients on regressors. A date's row moves the next day's variance or mean.

A variance regressor adds to omega, and a persistence regressor to beta, so no equation has to know
of them. Coefficients are in the units of the data. Their limits, priors and starts are for returns
with standard deviation 1, and for a regressor whose mean absolute value is 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from .parameters import ModelParameter, Symbols, prior
from .variances import Equation

IN_VARIANCE = "variance_"
IN_MEAN = "mean_"
IN_PERSISTENCE = "persistence_"
_REAL = (-math.inf, math.inf)


def variance_coefficient(equation: Equation, regressor: str) -> ModelParameter:
    """A variance regressor's coefficient: at least 0, unless logs keep the variance positive."""
    name = IN_VARIANCE + regressor
    if equation.exponential:
        weak = prior("Normal", mu=0, sigma=0.3)
        return ModelParameter(
            name, _REAL, (-5, 5), weak, (-0.01, 0.02), power=None, regressor=regressor
        )
    weak = prior("Normal", mu=0, sigma=0.3)
    return ModelParameter(
        name, (0, math.inf), (0, 5), weak, (0.005, 0.2), True, power=None, regressor=regressor
    )


def persistence_coefficient(regressor: str) -> ModelParameter:
    weak = prior("Normal", mu=0, sigma=0.2)
    name = IN_PERSISTENCE + regressor
    return ModelParameter(
        name, (0, math.inf), (0, 1), weak, (0.005, 0.1), True, power=None, regressor=regressor
    )


def mean_coefficient(regressor: str) -> ModelParameter:
    weak = prior("Normal", mu=0, sigma=0.25)
    return ModelParameter(
        IN_MEAN + regressor, _REAL, (-10, 10), weak, (-0.01, 0.01), power=None, regressor=regressor
    )


def moves_variance(parameter: ModelParameter) -> bool:
    return parameter.regressor is not None and not parameter.name.startswith(IN_MEAN)


def regressor_effect(prefix: str, names: Iterable[str], values: Symbols, row: Symbols) -> Any:
    """The sum of the regressors in today's `row`, each times its coefficient."""
    return sum(values[prefix + name] * row[name] for name in names)
