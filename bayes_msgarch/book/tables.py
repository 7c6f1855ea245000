"""A book's tables, in money. The fit gives the total, and the positions' own history divides it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..risk.laws import Sampled
from ..risk.levels import money_lost
from ..risk.reliance import MEASURES
from .joint import Joint, Volatilities, filter_volatilities
from .positions import TOTAL
from .revaluation import Book

TotalRisk = Mapping[int, Mapping[str, float]]  # the fit's percent returns, by horizon and measure
YEAR = 250
_DAYS_PER_SHOCK = 250  # so many shocks would be as many as the correlations can tell apart


@dataclass(frozen=True)
class PositionRisk:
    values: pd.Series
    volatilities: Volatilities
    joint: Joint
    upcoming: np.ndarray | None = None  # each variance over an ordinary one, by day and position
    drifts: bool = False  # whether the fit has estimated the mean of the book's returns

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

    def covariance(self, days: int, columns: np.ndarray | None = None) -> np.ndarray:
        """Of the positions' returns over so many days, with those of some of them."""
        columns = np.arange(len(self.values)) if columns is None else columns
        sizes = self.volatilities.over(days)
        return self.joint_over(days).correlations(columns) * np.outer(sizes, sizes[columns])

    def expected(self, given: np.ndarray) -> np.ndarray:
        """The log moves, with each NaN replaced by what the covariance expects from the others."""
        known = np.flatnonzero(~np.isnan(given))
        covariance = self.covariance(1, known)
        own = covariance[known]
        own = own + np.diag(np.diag(own)) * (len(known) - 1) / _DAYS_PER_SHOCK
        guesses = covariance @ np.linalg.lstsq(own, given[known])[0]
        return np.where(np.isnan(given), guesses, given)

    def held_loss(
        self, percent: float, base: float, days: int, values: pd.Series | None = None
    ) -> float:
        """The loss of positions left untouched, from the summed log return of constant ones.

        Each position moves by its beta times that sum, and compounds on its own. Rebalancing
        drags on the mean by the squared returns, which is undone if the fit has measured it.
        """
        total = percent / 100
        if days == 1:
            return money_lost(base, total)
        held = (self.values if values is None else values).to_numpy()
        parts = self.joint_over(days).covariances(held * self.volatilities.over(days))
        if parts.sum() <= 0:
            return 0.0
        betas = np.divide(parts * base / parts.sum(), held, np.zeros(len(held)), where=held != 0)
        squares = self.drifts * ((1 - 1 / days) * parts.sum() / base**2 + total**2 / days)
        return float(-held @ np.expm1(betas * total + betas * (1 - betas) * squares / 2))


def _standalone_factors(
    behaviour: PositionRisk, totals: TotalRisk, base: float, level: float, days: int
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
        day, whole = (-base * totals[x][name] / 100 for x in (1, days))
        figures = (day, first[name], whole, last[name])
        if min(figures) <= 0:  # at a level so near the middle that the VaR is a gain
            factors[name] = 1.0
        else:
            factors[name] = (figures[0] / figures[1]) ** (likeness - 1) * figures[2] / figures[3]
    return factors


def split(
    behaviour: PositionRisk,
    totals: TotalRisk,
    base: float,
    level: float,
    days: int,
    labels: pd.Series,
) -> pd.DataFrame:
    """The book's risk, with a row for each of the positions' distinct `labels` and the total."""
    exposures = behaviour.exposures(days)
    joint = behaviour.joint_over(days)
    shares = joint.shares(exposures, level, days)
    parts = {x: behaviour.held_loss(totals[days][x], base, days) * shares[x] for x in MEASURES}
    table = behaviour.values.to_frame().assign(**parts).groupby(labels, sort=False).sum()
    codes, _ = pd.factorize(labels)
    alone = [joint.losses(exposures * (codes == n), level) for n in range(len(table))]
    risky = behaviour.values.abs() * (exposures != 0)
    sizes = risky.groupby(codes).sum() * base / risky.sum()
    for name, factor in _standalone_factors(behaviour, totals, base, level, days).items():
        table[f"standalone_{name}"] = [
            size and behaviour.held_loss(-100 * factor * each[name] / size, size, days, own)
            for each, size, own in zip(
                alone, sizes, (behaviour.values * (codes == n) for n in sizes.index), strict=True
            )
        ]
    for name in MEASURES:
        # The two come from different models, but no part can be more than the whole held alone.
        own = table[f"standalone_{name}"]
        excess = (table[name] / own)[own > 0]
        if len(excess) == 1 or excess.max() > 1:
            table[f"standalone_{name}"] = own * excess.max()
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


def held_losses(book: Book, days: int) -> np.ndarray:
    """What each of today's positions would have lost, untouched, over every stretch of days."""
    growth = np.pad(np.log1p(book.moves.to_numpy()).cumsum(axis=0), ((1, 0), (0, 0)))
    return -np.expm1(growth[days:] - growth[:-days]) * book.values.to_numpy()


def worst_year(book: Book, level: float, days: int) -> dict[str, object]:
    """The 250 days with the largest historical ES, from all the stretches of days within them."""
    losses = held_losses(book, days).sum(axis=1)
    windows = sliding_window_view(losses, min(YEAR - days + 1, len(losses)))
    shortfalls = -Sampled(-windows).risk(np.array([level]), 1)["expected_shortfall"][:, 0]
    equal = np.flatnonzero(shortfalls >= shortfalls.max())
    first = equal[len(equal) // 2]
    dates = book.moves.index[first : first + YEAR]
    return {"start": dates[0], "end": dates[-1], "expected_shortfall": shortfalls.max()}


def worst_stretches(book: Book, days: int, count: int) -> pd.DataFrame:
    """The worst stretches for today's positions, held untouched. No two stretches share a day."""
    losses = held_losses(book, days)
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
