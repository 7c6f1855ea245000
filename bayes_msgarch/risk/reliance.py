"""What a forecast hangs on: a regime that the data have hardly seen, or a few of the draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..doubts.doubt import Doubt
from ..inference.regimes.verdict import FEWEST_VISITS
from ..model.filtering import FilterBank
from ..model.parameters import Arrays

UNVISITED, FEW_DRAWS = "unvisited regime", "a few wild draws"
MEASURES = {"value_at_risk": "VaR", "expected_shortfall": "ES"}
_RATIO = 1.25


def unvisited(fitted: FilterBank) -> np.ndarray:
    """Which regimes are hardly seen, over draw and regime: never the commonest, in any sample."""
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
        """The cause that a figure hangs on, if any, and what the figure would be without it."""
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

    def doubts(self) -> list[Doubt]:
        """At most one doubt, about the figure that is furthest out."""
        for column in np.argsort(self.levels):
            for measure in reversed(MEASURES):
                if reliance := self.hangs_on(measure, column):
                    cause, without = reliance
                    figure = {
                        "days": self.days,
                        "measure": MEASURES[measure],
                        "level": self.levels[column],
                    }
                    values = {"value": self.figures[measure][column], "without": without}
                    if cause == UNVISITED:
                        return [Doubt("unvisited_regime", **figure, **values, visits=FEWEST_VISITS)]
                    return [Doubt("wild_draws", **figure, **values)]
        return []
