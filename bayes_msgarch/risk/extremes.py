"""A fit's Pareto tails, for the models that have them."""

from __future__ import annotations

from typing import Any

from ..inference.estimate import Estimate
from ..model.definition import Definition
from ..model.filtering import FilterBank, remembered
from .in_sample import standardised_residuals
from .laws.pareto import Extremes, check_room


def check_tail(definition: Definition, days: int, levels: Any = (), horizon: int = 1) -> None:
    if definition.tail is not None:
        check_room(days, definition.tail_share, levels, horizon)


def extremes_of(estimate: Estimate) -> Extremes | None:
    """The law of the fit's residuals, or None if its model has no Pareto tails."""
    method = estimate.definition.tail
    share = estimate.definition.tail_share
    return None if method is None else _extremes(estimate.filter, share, method)


@remembered
def _extremes(fitted: FilterBank, share: float, method: str) -> Extremes:
    return Extremes.fit(standardised_residuals(fitted), share, method)
