"""What GJR and TGARCH share: alpha answers to good news, and alpha + gamma to bad news."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pytensor.tensor as pt

from ..innovations.base import Law
from ..parameters import Parameter, Symbols, prior
from .base import Bounds, Variance

# Stationarity is what bounds gamma above. Its own limit only has to be out of the way.
GAMMA = Parameter(
    "gamma", (-math.inf, math.inf), (0, 10), prior("Normal", mu=0.1, sigma=0.2), (0.02, 0.4)
)
Growth = Callable[..., Any]


def reaction(values: Symbols, residual: Any) -> Any:
    return values["alpha"] + values["gamma"] * (residual < 0)


def tilted_to_good_news(alpha: Any, gamma: Any, share: float) -> tuple[Any, Any]:
    """alpha and gamma with the same average response, of which bad news loses this `share`."""
    average = alpha + gamma / 2
    return average * (1 + share), -2 * share * average


def _reach(growth: Callable[[float], Any]) -> Any:
    """The step at which the `growth` is 1. Three points give a parabola's root."""
    behind, here, ahead = map(growth, (-1.0, 0.0, 1.0))
    slope = (ahead - behind) / 2
    curve = ahead - slope - here
    # Where the others leave no room, the bound has to be negative and not NaN.
    root = pt.sqrt(slope**2 + 4 * curve * pt.maximum(1 - here, 0) + 1e-300)
    return 2 * (1 - here) / (slope + root)


class Threshold(Variance):
    """An equation with two responses to news. Neither may be negative, so gamma >= -alpha."""

    bounded = ("alpha", "gamma", "beta")

    def growth(self, law: Law, values: Symbols) -> Growth:
        """What stationarity keeps below 1, as at most a quadratic in alpha, gamma and beta."""
        weights = self.persistence_weights(law, values)
        return lambda *point: sum(weights[k] * x for k, x in zip(self.bounded, point, strict=True))

    def bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        growth = self.growth(law, least)
        alpha, gamma, beta = (least[key] for key in self.bounded)
        if name == "gamma":
            return None, _reach(lambda step: growth(alpha, step - alpha, beta)) - alpha
        if name == "beta":
            lowest = pt.maximum(alpha, -most["gamma"])
            return None, _reach(partial(growth, lowest, pt.maximum(gamma, -lowest)))
        # As alpha rises, gamma can offset it for bad news until it meets its own lower limit.
        corner = pt.maximum(-gamma, 0)
        offset = _reach(lambda step: growth(step, -step, beta))
        beyond = corner + _reach(lambda step: growth(corner + step, gamma, beta))
        return None, pt.switch(offset < corner, offset, beyond)

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        other = {"alpha": "gamma", "gamma": "alpha"}.get(name)
        if other is None:
            return super().hard_bounds(name, law, least, most)
        return -most[other], None
