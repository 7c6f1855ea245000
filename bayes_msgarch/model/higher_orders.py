"""GARCH and GJR with more lags than one."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

from .innovations.base import InnovationLaw
from .parameters import Symbols, lag_names, prior
from .variances import ALPHA, BETA, GAMMA, OMEGA, Bounds, Equation

WITH_ORDERS = ("garch", "gjr")
# Later lags mostly add little, and a later gamma of 0 is no sign that a limit decides anything.
_LATER = {
    "alpha": replace(ALPHA, weak=prior("Normal", mu=0, sigma=0.15), start=(0.005, 0.1)),
    "gamma": replace(
        GAMMA, weak=prior("Normal", mu=0, sigma=0.2), start=(0.005, 0.1), harmless=(0,)
    ),
    "beta": replace(BETA, weak=prior("Normal", mu=0, sigma=0.4), start=(0.01, 0.5)),
}
# The term that each kind of weight multiplies.
_TERMS = {"alpha": "square", "gamma": "downside", "beta": "variance"}


class HigherOrder(Equation):
    r"""GARCH(p, q), and with `asymmetric` news GJR(p, q), whose gamma has p lags like alpha.

    .. math:: h_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i I_{t-i}) e_{t-i}^2
              + \sum_{j=1}^q \beta_j H_{t-j}

    Its persistence is the sum of all the weights, with each gamma times E[z^2 I].
    """

    affine = True

    def __init__(self, p: int, q: int, asymmetric: bool) -> None:
        self.lags = {"alpha": p, "gamma": p if asymmetric else 0, "beta": q}
        weights = []
        for first in (ALPHA, GAMMA, BETA):
            names = lag_names(first.name, self.lags[first.name])
            weights += [
                first if x == first.name else replace(_LATER[first.name], name=x) for x in names
            ]
        self.parameters = (OMEGA, *weights)
        self.bounded = tuple(x.name for x in weights)
        self.lag_weights = lag_names("beta", q)
        self.earlier_states = tuple(
            name for kind, term in _TERMS.items() for name in lag_names(term, self.lags[kind])[1:]
        )
        self.states = ("variance", *self.earlier_states)

    def step(
        self, law: InnovationLaw, values: Symbols, lagged: Symbols, residual: Any
    ) -> dict[str, Any]:
        terms = {**lagged, "square": residual**2, "downside": residual**2 * (residual < 0)}
        tomorrow = {"variance": values["omega"]}
        for kind, term in _TERMS.items():
            names = lag_names(term, self.lags[kind])
            for weight, name in zip(lag_names(kind, self.lags[kind]), names, strict=True):
                tomorrow["variance"] += values[weight] * terms[name]
            tomorrow |= {older: terms[newer] for newer, older in pairwise(names)}
        return tomorrow

    def start(self, law: InnovationLaw, values: Symbols, variance: Any) -> dict[str, Any]:
        downside = variance * law.downside_variance(values)
        return {x: downside if x.startswith("downside") else variance for x in self.states}

    def persistence_weights(self, law: InnovationLaw, values: Symbols) -> dict[str, Any]:
        downside = law.downside_variance(values)
        return {x: downside if x.startswith("gamma") else 1.0 for x in self.bounded}

    def memory(self, law: InnovationLaw, values: Symbols) -> Any:
        return sum((values[name] for name in self.lag_weights), 0.0)

    def hard_bounds(self, name: str, law: InnovationLaw, least: Symbols, most: Symbols) -> Bounds:
        """At no lag may the response to bad news be negative."""
        for kind, other in (("alpha", "gamma"), ("gamma", "alpha")):
            if name in self.bounded and name.startswith(kind) and self.lags["gamma"]:
                return -most[name.replace(kind, other)], None
        return super().hard_bounds(name, law, least, most)


@cache
def of_order(name: str, order: tuple[int, int]) -> HigherOrder:
    return HigherOrder(*order, asymmetric=name == "gjr")
