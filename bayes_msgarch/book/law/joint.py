"""Scenarios from the joint law, on one morning."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...system.threads import in_parallel
from .dependence import Dependence
from .followers import Follower
from .outlook import DRAWS, Outlook

_AT_ONCE = 100_000_000  # series times days times paths, so that memory stays bounded
_FEWEST_AT_ONCE = 2000  # paths
# Each series keeps its own variance, which undoes part of a change in the factor's. This power of
# that variance makes up for it. It was chosen on days to 2016.
_RESPONSE = 1.5
_MOST_LEADERS = 3  # whose volatility a follower's moves with


class Scenarios(NamedTuple):
    returns: np.ndarray  # percent log returns, by series, day and path; or their sum, as one day
    variances: np.ndarray  # of each modelled series' sum, under each of the `DRAWS`
    # By series, for those that were asked for: the percent log changes in its forecast volatility,
    # laid out as its returns are, and those returns by day.
    volatilities: dict[int, np.ndarray]
    by_day: dict[int, np.ndarray]


class _Stress(NamedTuple):
    usual: np.ndarray  # the factor's variance without it, by day
    widening: np.ndarray  # of the shocks, by day and modelled series


@dataclass(frozen=True)
class JointLaw:
    """The modelled series come first, and then their followers."""

    outlooks: list[Outlook]
    factor: Outlook
    dependence: Dependence
    market: np.ndarray  # the portfolio of the modelled series that the followers are regressed on
    followers: list[Follower]
    follower_scales: np.ndarray  # of each one's rest, by follower and day
    stress: _Stress | None = None

    @property
    def days(self) -> int:
        return len(self.factor.stretch)

    def simulate(
        self,
        paths: int,
        seed: int | list[int],
        by_day: bool = False,
        volatile: Collection[int] = (),
        detailed: Collection[int] = (),
    ) -> Scenarios:
        """The `volatile` series also get their volatility, and the `detailed` ones each day."""
        modelled = len(self.outlooks)
        most = max(_AT_ONCE // (modelled * self.days), _FEWEST_AT_ONCE)
        pieces = math.ceil(paths / most)
        size = DRAWS * math.ceil(paths / pieces / DRAWS)
        shape = (modelled + len(self.followers), self.days if by_day else 1, pieces * size)
        returns, variances = np.empty(shape, np.float32), np.zeros((modelled, DRAWS))
        leaders = {x: self._leaders(x) for x in volatile}
        changes = {x: np.empty(shape[1:], np.float32) for each in leaders.values() for x in each}
        daily = {x: np.empty((self.days, shape[2]), np.float32) for x in detailed}
        for piece, stream in enumerate(np.random.SeedSequence(seed).spawn(pieces)):
            own = np.s_[..., piece * size : (piece + 1) * size]
            part = np.empty((len(returns), self.days, size), np.float32) if daily else returns[own]
            variances += self._fill(part, {x: y[own] for x, y in changes.items()}, stream)
            if daily:
                returns[own] = part if by_day else part.sum(axis=1, keepdims=True)
                for series, each_day in daily.items():
                    each_day[own] = part[series]
        if not np.isfinite(returns).all():
            raise InputError(
                f"Some simulated paths explode past the largest number within {self.days} days. "
                "Use a shorter horizon."
            )
        still = np.zeros((shape[1], paths), np.float32)
        volatilities = {
            series: sum((share * changes[x][:, :paths] for x, share in each.items()), still)
            for series, each in leaders.items()
        }
        daily = {x: y[:, :paths] for x, y in daily.items()}
        return Scenarios(returns[..., :paths], variances / pieces, volatilities, daily)

    def _leaders(self, series: int) -> dict[int, float]:
        """The modelled series that this one's volatility moves with, and their shares in that."""
        modelled = len(self.outlooks)
        if series < modelled:
            return {series: 1.0}
        slopes = np.eye(1, series + 1, series)[0]
        for n in range(series, modelled - 1, -1):
            slopes[:n] += slopes[n] * self.followers[n - modelled].slopes
        sizes = np.abs(slopes[:modelled]) * [x.deviation for x in self.outlooks]
        largest = [x for x in np.argsort(-sizes)[:_MOST_LEADERS].tolist() if sizes[x]]
        return {x: float(sizes[x] / sizes[largest].sum()) for x in largest}

    def event_days(self, series: int) -> float:
        """The variance that dated events add to a series' horizon, in its ordinary days."""
        follower = series - len(self.outlooks)
        if follower >= 0 and not self.followers[follower].is_twin:
            return float(np.sum(self.follower_scales[follower] ** 2 - 1))
        each = self._leaders(series).items()
        return max(sum(y * float(np.sum(self.outlooks[x].eventful ** 2 - 1)) for x, y in each), 0)

    def without_events(self) -> JointLaw:
        outlooks = [x.without_events() for x in self.outlooks]
        return replace(self, outlooks=outlooks, follower_scales=np.ones_like(self.follower_scales))

    def _fill(
        self, returns: np.ndarray, changes: Mapping[int, np.ndarray], seed: np.random.SeedSequence
    ) -> np.ndarray:
        """Fills in the `returns`, and the `changes` in some series' volatility."""
        _, kept, paths = returns.shape
        modelled = len(self.outlooks)
        of_shocks, *streams = seed.spawn(1 + len(returns))
        shocks = self._shocks(paths, of_shocks)
        has_lags = any(x.lag for x in self.followers)
        ordinary = {}  # the returns of those with events of their own, at the size of other days
        lagged = {}  # the same, a day late

        def keep(by_day: np.ndarray) -> np.ndarray:
            return by_day if kept > 1 else by_day.sum(axis=0, keepdims=True)

        def walk(series: int) -> np.ndarray:
            outlook = self.outlooks[series]
            further = series in changes
            by_day, deviations, change = outlook.walk(shocks[:, series], streams[series], further)
            if further:
                changes[series][:] = change if len(changes[series]) > 1 else change.sum(axis=0)
            by_day = outlook.as_marked(by_day, self.dependence.missed[series])
            returns[series] = keep(by_day)
            if self.followers and outlook.surprise.max() > 1:
                by_day /= outlook.surprise[:, None]
                ordinary[series] = keep(by_day)
            if has_lags:
                lagged[series] = keep(np.vstack([0 * by_day[:1], by_day[:-1]]))
            squares = np.square(deviations * outlook.stretch[:, None])
            return squares.sum(axis=0).reshape(-1, DRAWS).mean(axis=0)

        spread = in_parallel if self.days > 1 or len(changes) > 1 else map
        variances = np.array(list(spread(walk, range(modelled))))
        if not self.followers:
            return variances

        market = sum(x * ordinary.get(n, returns[n]) for n, x in enumerate(self.market))
        of_market = np.sum(market, axis=0).var() / self.days
        day_before = sum(self.market[n] * lagged[n] for n in sorted(lagged))
        for n, follower in enumerate(self.followers):
            series, rng = modelled + n, np.random.default_rng(streams[modelled + n])
            rest = follower.draw_rest((self.days, paths), of_market, rng)
            returns[series] = keep(rest * self.follower_scales[n, :, None])
            returns[series] += follower.lag * day_before
            returns[series, 0] += follower.foretold
            for leader in np.flatnonzero(follower.slopes).tolist():
                moves = returns[leader]
                if not follower.is_twin:
                    moves = ordinary.get(leader, moves)
                returns[series] += np.float32(follower.slopes[leader]) * moves
        return variances

    def stressed(
        self, outlooks: list[Outlook], factor: Outlook, is_widened: np.ndarray
    ) -> JointLaw:
        """The law with a `factor` in another regime, which scales its part of some series."""
        law = replace(self, outlooks=outlooks, factor=factor)
        usual, changed = (
            x.factor_paths(_FEWEST_AT_ONCE, np.random.SeedSequence(0))[1].mean(
                axis=1, keepdims=True
            )
            for x in (self, law)
        )
        before, after = (
            self.dependence.variances(x * usual ** (_RESPONSE - 1)) for x in (usual, changed)
        )
        widening = np.where(is_widened, np.sqrt(after / before), 1.0)
        return replace(law, stress=_Stress(usual, widening))

    def factor_paths(
        self, paths: int, seed: np.random.SeedSequence
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factor less its mean, and its variance, by day and path."""
        ordered = np.tile(self.factor.shocks(paths), (self.days, 1))
        shocks = np.random.default_rng(seed).permuted(ordered, axis=1)
        deviations = self.factor.walk(shocks, seed).deviations
        return (shocks * deviations).astype(np.float32), np.square(deviations, dtype=np.float32)

    def _shocks(self, paths: int, seed: np.random.SeedSequence) -> np.ndarray:
        """The standardised returns, by day, series and path.

        The factor and the rest give only their ranks (Iman and Conover, 1982), so each series'
        shocks have exactly the law that its own model gives them.
        """
        dependence, lags = self.dependence, self.dependence.anchor.lags
        of_factor, of_events, *of_days = seed.spawn(2 + self.days)
        factor, variance = self.factor_paths(paths, of_factor)
        coupling = np.float32(dependence.anchor.coupling)
        spread = np.sqrt(1 - coupling + coupling * factor**2 / variance)
        emphasis = (variance if self.stress is None else self.stress.usual) ** (_RESPONSE - 1)
        factor, variance = factor * np.sqrt(emphasis), variance * emphasis
        events = np.random.default_rng(of_events)
        shocks = np.empty((self.days, len(self.outlooks), paths), np.float32)
        for day, stream in enumerate(of_days):
            shocks[day] = dependence.draw_rest(paths, np.random.default_rng(stream))
            shocks[day] *= spread[day]

        loadings, rest = (
            x.astype(np.float32) for x in (dependence.loadings, dependence.rest_variances)
        )
        for series, outlook in enumerate(self.outlooks):
            latent = shocks[:, series] + loadings[series] * factor
            latent /= np.sqrt(loadings[series] ** 2 * variance + rest[series])
            for day in np.flatnonzero(outlook.surprise > 1).tolist():  # an event is its own
                extra = np.sqrt(outlook.surprise[day] ** 2 - 1)
                latent[day] += extra * events.standard_normal(paths, np.float32)
            np.put_along_axis(shocks[:, series], latent.argsort(), outlook.shocks(paths), axis=1)

        if self.stress is not None:
            shocks *= self.stress.widening[..., None]
        before = dependence.recent
        for day in range(self.days if len(lags.early) else 0):
            news = lags.left[:, None] * shocks[day, lags.early]
            shocks[day, lags.early] = lags.foretold(before) + news
            before = [shocks[day], *before[:-1]]
        return shocks
