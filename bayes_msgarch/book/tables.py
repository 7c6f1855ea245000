"""A book's tables in money, all from the scenarios of one joint law."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..data.dates import wall_clock
from ..doubts.doubt import Doubt
from ..errors import InputError
from ..risk.horizons import HORIZON
from ..risk.laws import Sampled
from ..risk.levels import credible_bounds
from ..risk.reliance import MEASURES
from .ahead import Detail
from .days import clock
from .instruments import (
    Moves,
    expiring_within,
    inputs_of,
    legs_of,
    moves_of,
    options_in,
    volatility_of,
    with_own_volatility,
)
from .law.bounds import covariances_by_draw, sizes_by_draw
from .law.joint import Scenarios
from .positions import TOTAL
from .pricing import Holdings

if TYPE_CHECKING:
    from .fit import BookFit

_ONE_DAY_PATHS, _PATHS = 40_000, 20_000
_IN_TAIL = 200  # paths, at the least
_DAYS_PER_SHOCK = 250  # so many shocks would be as many as the correlations can tell apart


def paths_for(days: int, level: float = 0.5) -> int:
    return max(_ONE_DAY_PATHS if days == 1 else _PATHS, math.ceil(_IN_TAIL / level))


def losses_of(profits: np.ndarray, level: float) -> np.ndarray:
    """VaR and ES from one sample of profits. A loss is positive."""
    figures = Sampled(profits[None]).risk(np.array([level]), 1)
    return -np.array([figures[x].item() for x in MEASURES]) + 0.0


@dataclass(frozen=True, eq=False)
class Simulated:
    """Some positions, held untouched through one set of scenarios."""

    fit: BookFit
    holdings: Holdings
    held: frozenset[str]  # the series whose open days count, which a trade does not change
    days: int
    paths: int
    seed: int = 0
    regime: str | None = None
    with_events: bool = True

    @property
    def values(self) -> pd.Series:
        return self.holdings.values

    @cached_property
    def _passed(self) -> np.ndarray:
        """The calendar days by the end of each of the horizon's."""
        index = self.fit.returns.index
        if not options_in(self.holdings.instruments):  # nothing else minds the time
            return np.zeros(1)
        dates = self.fit.ahead.dates_ahead(self.days, self.held)
        return clock(pd.Index(wall_clock(index[-1:])).append(dates))[1:]

    @property
    def scenarios(self) -> Scenarios:
        instruments = self.holdings.instruments
        early = expiring_within(instruments, self._passed[-2]) if len(self._passed) > 1 else ()
        detail = Detail(with_own_volatility(instruments), early, self.with_events)
        case = (self.days, self.regime, self.held, self.paths, self.seed)
        return self.fit.ahead.scenarios(*case, detail)

    @property
    def market(self) -> Moves:
        names, found = self.fit.returns.columns, self.scenarios
        returns = dict(zip(names, found.returns, strict=True))
        returns |= {names[x]: y.cumsum(axis=0) for x, y in found.by_day.items()}
        returns |= {volatility_of(names[x]): y for x, y in found.volatilities.items()}
        law = self.fit.ahead.law(self.days, self.regime, self.held)
        underlyings = {x.underlying for x in options_in(self.holdings.instruments)}
        events = {x: law.event_days(names.get_loc(x)) for x in underlyings if self.with_events}
        return Moves(returns, self._passed[:, None], events)

    @cached_property
    def moves(self) -> np.ndarray:
        """The profit on one unit of each value, by position and path."""
        return moves_of(self.holdings.instruments, self.market, (self.paths,), np.float32)

    def doubts(self) -> list[Doubt]:
        """Those about short histories, and about the events of the horizon."""
        held = {name: x for name, x in self.holdings.instruments.items() if self.values[name]}
        return self.fit.sample_doubts() + self.fit.ahead.horizon_doubts(self.days, legs_of(held))

    def _slopes(self) -> sparse.csr_array:
        """Of each position's move, by row, on each series' return."""
        each = self.holdings.instruments.values()
        columns = self.fit.returns.columns.get_indexer([x for y in each for x in y.legs])
        starts = np.cumsum([0, *(len(x.legs) for x in each)])
        slopes = np.concatenate([x.slopes for x in each])
        return sparse.csr_array((slopes, columns, starts), (len(each), self.fit.returns.shape[1]))

    @property
    def has_events(self) -> bool:
        law = self.fit.ahead.law(self.days, self.regime, self.held)
        return (
            any((x.eventful != 1).any() for x in law.outlooks) or (law.follower_scales != 1).any()
        )

    def events(self) -> list[str]:
        return self.fit.ahead.events_ahead(self.days, self.held)

    def profits(self, values: np.ndarray | None = None) -> np.ndarray:
        """The whole book's on each path, at these `values` or its own."""
        return np.einsum(
            "n,np->p", self.values.to_numpy() if values is None else values, self.moves
        )

    def losses(self, level: float) -> np.ndarray:
        return losses_of(self.profits(), level)

    def parts(self, level: float) -> np.ndarray:
        """Each position's part of VaR and of ES, by measure: Euler's split (Tasche, 2008).

        That of ES is its mean loss on the paths beyond the VaR, and that of VaR on those near it.
        """
        profits, values = self.profits(), self.values.to_numpy()
        order = np.argsort(profits)
        count = max(round(level * len(profits)), 2)
        tails = (order[count // 2 : count + count // 2], order[:count])
        parts = np.array([-values * self.moves[:, x].mean(axis=1, dtype=float) for x in tails])
        # What a band of paths misses of the total is shared out by the parts of the variance.
        shares = values * np.einsum("np,p->n", self.moves, profits - profits.mean())
        missed = losses_of(profits, level) - parts.sum(axis=1)
        return parts + np.outer(missed, shares / (shares.sum() or 1.0))

    def parts_by_draw(self, parts: np.ndarray, level: float) -> np.ndarray:
        """Those `parts` under each draw of the parameters, by measure, position and draw."""
        law = self.fit.ahead.law(self.days, self.regime, self.held)
        incidence = self._slopes()
        values = self.values.to_numpy()
        exposures = values @ incidence
        sizes = sizes_by_draw(law, self.scenarios.variances, level, exposures)
        by_draw = []
        for of_measure, own in zip(sizes, parts, strict=True):
            shares = values[:, None] * (incidence @ covariances_by_draw(law, of_measure, exposures))
            shares /= np.sqrt(np.maximum(shares.sum(axis=0), 1e-300))
            usual = shares.mean(axis=1, keepdims=True)
            by_draw.append(own[:, None] + (shares - usual) * own.sum() / (usual.sum() or 1.0))
        return np.array(by_draw)

    def total(self, level: float, credible: float = 0.9) -> pd.Series:
        """VaR and ES with their bounds, as in the last row of a `split`."""
        parts = self.parts(level)
        ends = np.quantile(
            self.parts_by_draw(parts, level).sum(axis=1), credible_bounds(credible), 1
        )
        names = [f"{name}{end}" for end in ("", "_lower", "_upper") for name in MEASURES]
        return pd.Series(np.r_[parts.sum(axis=1), ends.ravel()], names)

    def split(self, level: float, labels: pd.Series, credible: float = 0.9) -> pd.DataFrame:
        """The risk, with a row for each of the positions' distinct `labels` and the total."""
        bounds = credible_bounds(credible)
        codes, names = pd.factorize(labels)
        members = [np.flatnonzero(codes == n) for n in range(len(names))]
        parts = self.parts(level)
        by_draw = self.parts_by_draw(parts, level)
        alone = np.array([self.alone(x, level) for x in members])
        members.append(np.arange(len(labels)))
        amounts = np.column_stack([self.holdings.worth, self.holdings.exposures])
        sums = [amounts[x].sum(axis=0) for x in members]
        table = pd.DataFrame(sums, [*names, TOTAL], ["value", "exposure"])
        for name, own in zip(MEASURES, parts, strict=True):
            table[name] = [own[x].sum() for x in members]
        for name, own in zip(MEASURES, alone.T, strict=True):
            table[f"standalone_{name}"] = np.r_[own, own.sum()]
        for name in MEASURES:
            table[f"diversification_{name}"] = table[f"standalone_{name}"] - table[name]
        for name, own in zip(MEASURES, by_draw, strict=True):
            ends = np.quantile([own[x].sum(axis=0) for x in members], bounds, axis=1)
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
        return table.rename_axis(labels.name) + 0.0

    def covariance(self) -> pd.DataFrame:
        if not all(x.lead.definition.spec.finite_variance for x in self.fit.series.values()):
            raise InputError("Under a stable law the variance is infinite. Use risk or simulate.")
        matrix = _covariance(self.moves, self.moves)
        return pd.DataFrame((matrix + matrix.T) / 2, self.values.index, self.values.index)

    def expected(self, given: Sequence[tuple[Mapping[str, float], float]]) -> dict[str, float]:
        """What the scenarios expect of each series' return, once some weighted sums are known."""
        names, market = inputs_of(self.holdings.instruments), self.market.returns
        if not given:
            return dict.fromkeys(names, 0.0)
        sums = np.array([sum(market[x][-1] * y for x, y in each.items()) for each, _ in given])
        own = _covariance(sums, sums)
        own += np.diag(np.diag(own)) * (len(given) - 1) / _DAYS_PER_SHOCK
        weights = np.linalg.lstsq(own, [size for _, size in given])[0]
        guesses = _covariance(np.array([market[x][-1] for x in names]), sums) @ weights
        return dict(zip(names, guesses.tolist(), strict=True))

    def alone(self, members: np.ndarray, level: float) -> np.ndarray:
        """VaR and ES of the positions in these places, without the others."""
        profits = np.einsum("n,np->p", self.values.to_numpy()[members], self.moves[members])
        return losses_of(profits, level)

    def dataset(self) -> xr.Dataset:
        returns = self.scenarios.returns[:, 0].T.astype(float)
        profits = self.moves.T * self.values.to_numpy()
        variables = {
            "returns": (("path", "series"), returns, {"units": "percent log returns"}),
            "profit": (("path", "position"), profits),
            "move": (("path", "position"), self.moves.T.astype(float)),
        }
        coords = {
            "path": np.arange(self.paths),
            "series": list(self.fit.returns.columns),
            "position": list(self.values.index),
            "value": ("position", self.values.to_numpy()),
        }
        return xr.Dataset(variables, coords, {HORIZON: self.days})


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the rows of two samples, in double precision without a whole copy of either."""
    products = np.zeros((len(first), len(second)))
    for start in range(0, first.shape[1], 5000):
        left, right = (x[:, start : start + 5000].astype(float) for x in (first, second))
        products += left @ right.T
    means = (x.mean(axis=1, dtype=float) for x in (first, second))
    return (products - first.shape[1] * np.outer(*means)) / (first.shape[1] - 1)


def after_trade(before: Simulated, after: Simulated, level: float) -> pd.DataFrame:
    """Value and risk before and after a trade.

    A new name has scenarios of its own. The old book is measured on both, so their noise cancels.
    """
    old = before.losses(level)
    same = after.profits(before.values.reindex(after.values.index, fill_value=0.0).to_numpy())
    again = losses_of(same, level)
    new = after.losses(level) * np.divide(old, again, out=np.ones(2), where=old * again > 0)
    table = pd.DataFrame([old, new], ["before", "after"], list(MEASURES))
    table.insert(0, "value", [before.holdings.worth.sum(), after.holdings.worth.sum()])
    table.loc["change"] = table.loc["after"] - table.loc["before"]
    return table + 0.0
