"""A book's tables, in money. The fit gives the total, and the positions' own history divides it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.book.positions import TOTAL
from ...data.book.revaluation import Book
from ..reliance import MEASURES
from .joint import Joint
from .volatilities import Volatilities, filter_volatilities

TotalRisk = Mapping[int, Mapping[str, float]]  # the fit's losses, by horizon and measure


@dataclass(frozen=True)
class PositionRisk:
    values: pd.Series
    volatilities: Volatilities
    joint: Joint
    upcoming: np.ndarray | None = (
        None  # each variance over an ordinary one, by later day and position
    )

    @classmethod
    def of(cls, moves: pd.DataFrame, values: pd.Series) -> PositionRisk:
        volatilities = filter_volatilities(np.ascontiguousarray(moves.to_numpy().T))
        exposures = values.to_numpy() * volatilities.over(1)
        return cls(values, volatilities, Joint.of(volatilities.shocks, exposures))

    def joint_over(self, days: int) -> Joint:
        if self.upcoming is None:
            return self.joint
        return replace(self.joint, surprises=self.upcoming[:days].mean(axis=0) - 1)

    def exposures(self, days: int, values: pd.Series | None = None) -> np.ndarray:
        return (self.values if values is None else values).to_numpy() * self.volatilities.over(days)


def _standalone_factors(
    behaviour: PositionRisk, totals: TotalRisk, level: float, days: int
) -> dict[str, float]:
    """What brings the positions' own figures into line with the fit's.

    The fit speaks for a position as far as the book moves like its positions: fully for a book of
    one, and hardly for a hedged one. How risk grows with the horizon is always the fit's.
    """
    exposures = behaviour.exposures(1)
    likeness = behaviour.joint.deviation(exposures) / np.abs(exposures).sum()
    first, last = (behaviour.joint_over(x).losses(behaviour.exposures(x), level) for x in (1, days))
    factors = {}
    for name in MEASURES:
        figures = (totals[1][name], first[name], totals[days][name], last[name])
        if min(figures) <= 0:  # at a level so near the middle that the VaR is a gain
            factors[name] = 1.0
        else:
            factors[name] = (figures[0] / figures[1]) ** (likeness - 1) * figures[2] / figures[3]
    return factors


def split(
    behaviour: PositionRisk, totals: TotalRisk, level: float, days: int, labels: pd.Series
) -> pd.DataFrame:
    """The book's risk, with a row for each of the positions' distinct `labels` and the total."""
    exposures = behaviour.exposures(days)
    joint = behaviour.joint_over(days)
    shares = joint.shares(exposures, level, days)
    parts = {name: totals[days][name] * shares[name] for name in MEASURES}
    table = behaviour.values.to_frame().assign(**parts).groupby(labels, sort=False).sum()
    codes, _ = pd.factorize(labels)
    alone = [joint.losses(exposures * (codes == n), level) for n in range(len(table))]
    for name, factor in _standalone_factors(behaviour, totals, level, days).items():
        table[f"standalone_{name}"] = [factor * each[name] for each in alone]
    for name in MEASURES:
        table[f"diversification_{name}"] = table[f"standalone_{name}"] - table[name]
    return pd.concat([table, table.sum().to_frame(TOTAL).T]).rename_axis(labels.name) + 0.0


def after_trade(
    behaviour: PositionRisk, after: pd.Series, total: Mapping[str, float], level: float, days: int
) -> pd.DataFrame:
    """Value and risk before and after a trade. The total moves in proportion to the joint risk."""
    books = (behaviour.values, after)
    old, new = (
        behaviour.joint_over(days).losses(behaviour.exposures(days, x), level) for x in books
    )
    columns = {"value": [x.sum() for x in books]}
    columns |= {name: [total[name], total[name] * new[name] / old[name]] for name in MEASURES}
    table = pd.DataFrame(columns, ["before", "after"])
    table.loc["change"] = table.loc["after"] - table.loc["before"]
    return table + 0.0


def worst_stretches(book: Book, days: int, count: int) -> pd.DataFrame:
    """The worst stretches for today's positions, held untouched. No two stretches share a day."""
    growth = np.pad(np.log1p(book.moves.to_numpy()).cumsum(axis=0), ((1, 0), (0, 0)))
    losses = -np.expm1(growth[days:] - growth[:-days]) * book.values.to_numpy()
    totals = losses.sum(axis=1)
    free = np.ones(len(totals), dtype=bool)
    starts: list[int] = []
    for start in np.argsort(-totals, kind="stable"):
        if free[start] and len(starts) < count:
            starts.append(start)
            free[max(start - days + 1, 0) : start + days] = False
    dates = book.moves.index
    columns = {
        "start": dates[starts],
        "end": dates[np.add(starts, days - 1)],
        "loss": totals[starts],
        "worst_position": book.values.index[losses[starts].argmax(axis=1)],
        "worst_position_loss": losses[starts].max(axis=1),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(starts) + 1, name="rank"))
