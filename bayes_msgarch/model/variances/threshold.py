"""What GJR and TGARCH share: alpha answers to good news, and alpha + gamma to bad news."""

from __future__ import annotations

import math
from typing import Any

import pytensor.tensor as pt

from ..innovations import Law
from ..parameters import Parameter, Symbols, prior
from .base import Bounds, Variance

# Stationarity is what bounds gamma above. Its own limit only has to be out of the way.
GAMMA = Parameter(
    "gamma", (-math.inf, math.inf), (0, 10), prior("Normal", mu=0.1, sigma=0.2), (0.02, 0.4)
)


def reaction(values: Symbols, residual: Any) -> Any:
    return values["alpha"] + values["gamma"] * (residual < 0)


def tilted_to_good_news(alpha: Any, gamma: Any, share: float) -> tuple[Any, Any]:
    """alpha and gamma with the same average response, of which bad news loses this `share`."""
    average = alpha + gamma / 2
    return average * (1 + share), -2 * share * average


class Threshold(Variance):
    """Neither response may be negative, so gamma can go as low as -alpha."""

    bounded = ("alpha", "gamma", "beta")

    def growth(self, law: Law, values: Symbols) -> Any:
        """What stationarity keeps below 1. It is at most quadratic in the `bounded`."""
        return self.persistence(law, values)

    def bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        def reach(start: dict[str, Any], **direction: float) -> Any:
            """How far one can go from `start` before the growth is 1."""

            def growth(step: float) -> Any:
                moved = {key: start[key] + step * slope for key, slope in direction.items()}
                return self.growth(law, start | moved)

            # Three points give a parabola's root.
            room = 1 - growth(0.0)
            slope = (growth(1.0) - growth(-1.0)) / 2
            curve = growth(1.0) - slope - growth(0.0)
            # Where the others leave no room, the bound has to be negative and not NaN.
            root = pt.sqrt(slope**2 + 4 * curve * pt.maximum(room, 0) + 1e-300)
            return 2 * room / (slope + root)

        if name == "gamma":
            edge = -least["alpha"]
            return None, edge + reach({**least, "gamma": edge}, gamma=1)
        if name == "beta":
            alpha = pt.maximum(least["alpha"], -most["gamma"])
            gamma = pt.maximum(least["gamma"], -alpha)
            return None, reach({**least, "alpha": alpha, "gamma": gamma, "beta": 0.0}, beta=1)
        # As alpha rises, gamma can offset it for bad news until it meets its own lower limit.
        corner = pt.maximum(-least["gamma"], 0)
        offset = reach({**least, "alpha": 0.0, "gamma": 0.0}, alpha=1, gamma=-1)
        beyond = corner + reach({**least, "alpha": corner}, alpha=1)
        return None, pt.switch(offset < corner, offset, beyond)

    def hard_bounds(self, name: str, law: Law, least: Symbols, most: Symbols) -> Bounds:
        other = {"alpha": "gamma", "gamma": "alpha"}.get(name)
        if other is None:
            return super().hard_bounds(name, law, least, most)
        return -most[other], None
