"""What a forecast hangs on: a regime that the data have hardly seen, or a few of the draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..inference.regimes.verdict import FEWEST_VISITS
from ..model.filtering.bank import FilterBank
from ..model.parameters import Arrays

UNVISITED, FEW_DRAWS = "unvisited regime", "a few wild draws"
MEASURES = {"value_at_risk": "VaR", "expected_shortfall": "ES"}
_RATIO = 1.25


def unvisited(fitted: FilterBank) -> np.ndarray:
    """Over draw and regime. The commonest regime never is, however short the sample."""
    visits = fitted.summary["visits"]
    return (visits < FEWEST_VISITS) & (visits < visits.max(axis=1, keepdims=True))


@dataclass(frozen=True)
class Risk:
    """VaR and ES at one horizon, over the levels; and the volatility, where there is one."""

    days: int
    levels: np.ndarray
    figures: Arrays  # of the predictive law, with `_lower`, `_upper` and `_mcse`
    by_draw: Arrays  # under each of the `draws` alone
    draws: np.ndarray
    visited: Arrays  # if no unvisited regime is entered

    def hangs_on(self, measure: str, column: int) -> tuple[str, float] | None:
        """The cause, and what the figure would be without it."""
        figure = self.figures[measure][column]
        # Against the larger of itself and the volatility, since a VaR can be near 0.
        least = np.median(self.by_draw["volatility"])
        others = {UNVISITED: self.visited[measure][column]}
        if len(self.draws) > 1:
            sign = np.sign(figure)
            others[FEW_DRAWS] = sign * np.quantile(sign * self.by_draw[measure][:, column], 0.95)
        for cause, other in others.items():
            if abs(figure) > _RATIO * max(abs(other), least):
                return cause, float(other)
        return None

    def warning(self) -> str | None:
        """About the figure that is furthest out."""
        for column in np.argsort(self.levels):
            for measure in reversed(MEASURES):
                if reliance := self.hangs_on(measure, column):
                    name = f"{self.days}-day {MEASURES[measure]} at {100 * self.levels[column]:g}%"
                    figure = self.figures[measure][column]
                    return f"The {name} is {figure:.3g}" + _MESSAGES[reliance[0]].format(
                        reliance[1]
                    )
        return None


_MESSAGES = {
    UNVISITED: (
        f", but it hangs on a regime that the data have hardly visited, for under {FEWEST_VISITS} "
        "days: without that regime it is {:.3g}. The prior and its limits decide how wild such a "
        'regime is. Compare with regimes=1 or priors="weak", or use a longer sample.'
    ),
    FEW_DRAWS: (
        ", but it hangs on a few wild draws: under 19 draws in 20 it is within {:.3g}. The data do "
        "not rule those out, so the prior and its limits decide. Compare with regimes=1 or "
        'priors="weak", or use a longer sample.'
    ),
}
