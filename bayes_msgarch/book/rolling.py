"""The joint law in a backtest: each series goes through the days, and then they are joined."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..backtesting.plan import Plan
from ..backtesting.protocol import Task
from ..backtesting.rolling import CarriedFit, FitsInUse
from ..data.dates import wall_clock
from ..data.observed import Observed
from ..doubts.doubt import held_back, warn
from ..inference.options import IMPORTANCE, Options
from ..model.automatic import with_whole_market
from ..model.parameters import Arrays
from ..risk.laws import Continuous
from ..risk.pareto import ParetoTailed
from .fitting import Model, factor_model, factor_returns, for_each, past_shocks
from .law.dependence import Anchor, Dependence
from .law.followers import (
    FEWEST_TO_FOLLOW,
    WEEK,
    follow,
    in_order,
    market_of,
    repeats_weekly,
    to_be_modelled,
)
from .law.joint import JointLaw, Scenarios
from .law.outlook import DRAWS, Outlook, Start, shape_of
from .series import BookSeries, rows_on, standardised_on

_SHAPE_LASTS = 20  # days
_BLOCKS = (20, 250)  # days for which the roles and the factor hold: at least, and at most


class _Morning(NamedTuple):
    moments: tuple[float, float, np.ndarray]  # the mean, the deviation and the shape
    fits: list[CarriedFit]
    draws: list[tuple[np.ndarray, Arrays]]  # each fit's rows and their state, for longer horizons
    refitted: bool
    converged: bool


@dataclass(frozen=True)
class _Walked:
    """One series' way through the test days."""

    first: int  # among its own days
    mornings: list[_Morning]
    z: pd.Series  # in the first fit's sample, and from then on as it was forecast

    def morning(self, step: int) -> _Morning:
        return self.mornings[min(step - self.first, len(self.mornings) - 1)]

    def outlook(self, rows: np.ndarray, day: int, days: int, shared: list[str]) -> Outlook:
        """On the morning of a book's `day`. `rows` are the book's days of all its own."""
        step, stop = rows.searchsorted([day, day + days])
        morning = self.morning(step)
        days_of_steps = np.r_[rows[step:stop] - day, days]
        starts = [
            Start(fit.estimate.filter, *draws, fit.drivers_ahead(step, len(days_of_steps)))
            for fit, draws in zip(morning.fits, morning.draws, strict=True)
        ]
        return Outlook.of(morning.moments, starts, days_of_steps, days, shared)


def _walk_through(
    model: Model, inputs: dict[str, Any], plan: Plan, options: Options, with_states: bool
) -> _Walked:
    exogenous, returns = inputs.get("exogenous"), inputs["returns"]
    if model.needs.columns is None:
        exogenous = with_whole_market(exogenous, returns.index)
    carried = model.needs.regressors
    observed = Observed.check(returns, exogenous, None, inputs.get("events"), carried=carried)
    task = Task(model.default_name, observed, plan, options)
    model.check(task)
    mornings: list[_Morning] = []
    spell: Any = None
    while (day := plan.first_day + len(mornings)) < len(returns):
        spell = model.forecast_days(task, day, spell)
        mornings += _mornings_of(spell, with_states, options.random_seed)
    means, deviations = np.array([x.moments[:2] for x in mornings]).T
    later = (observed.returns.iloc[plan.first_day :] - means) / deviations
    z = pd.concat([past_shocks(mornings[0].fits[0].estimate), later])
    return _Walked(plan.first_day, mornings, z)


def _mornings_of(spell: FitsInUse, with_states: bool, seed: int) -> Iterator[_Morning]:
    states = zip(*(fit.mornings(spell.day) for fit in spell.fits), strict=False)
    draws: list[tuple[np.ndarray, Arrays]] = [(np.arange(0), {})] * len(spell.fits)
    ages = itertools.count()
    for forecasts in spell:
        law = forecasts.law
        plain = law.model if isinstance(law, ParetoTailed) else law
        assert isinstance(plain, Continuous)
        for row, (mean, deviation) in enumerate(zip(plain.mean(), plain.deviation(), strict=True)):
            if next(ages) % _SHAPE_LASTS == 0:
                shape = shape_of(law.rows(slice(row, row + 1)), mean, deviation)
            if with_states:
                draws = []
                for known in next(states):
                    rng = np.random.default_rng([seed, known.day])
                    rows = known.weights.resample(DRAWS // len(spell.fits), rng)
                    draws.append((rows, {f"next_{x}": y[rows] for x, y in known.state.items()}))
            checks = (bool(forecasts.diagnostics[x][row]) for x in ("refitted", "converged"))
            yield _Morning((mean, deviation, shape), spell.fits, draws, *checks)


def _from_day(plan: Plan, first_day: int) -> Plan:
    size = plan.window_size and min(plan.window_size, first_day)
    return replace(plan, first_day=first_day, window_size=size)


def book_mornings(
    model: Model, series: BookSeries, plan: Plan, options: Options, with_states: bool = False
) -> Iterator[BookMorning]:
    """Each morning from the `plan`'s first day. `with_states`, one day's volatility can be had."""
    days, returns = series.days, series.returns
    rows = {name: rows_on(days, x.returns.index) for name, x in series.quoted.items()}
    with_events = series.beside.with_events(returns.columns)
    blocks = {}  # by first day: the series with a model
    day = plan.first_day
    while day < len(days):
        blocks[day] = to_be_modelled(returns.iloc[:day], with_events, series.with_ranges)
        day += int(np.clip(day // 4, *_BLOCKS))
    firsts = {name: day for day, names in reversed(blocks.items()) for name in names}
    sampling = replace(options, progressbar=False, cores=1 if len(firsts) > 1 else options.cores)

    def arguments(name: str) -> tuple[Any, ...]:
        first = min(int(rows[name].searchsorted(firsts[name])), len(rows[name]) - 1)
        inputs = series.inputs(name, model.needs)
        return model, inputs, _from_day(plan, first), sampling, with_states or bool(plan.longer)

    how = {"cores": options.cores, "progressbar": options.progressbar}
    walked, doubts = for_each(_walk_through, sorted(firsts), arguments, how, "Series")
    warn({x.code: x for x in doubts}.values())  # of each kind one, as most hold for every series
    z = pd.DataFrame({name: standardised_on(days, x.z) for name, x in walked.items()})
    for (start, names), stop in zip(blocks.items(), [*list(blocks)[1:], len(days)], strict=True):
        own = {name: walked[name] for name in names}
        block = _Block.of(series, own, rows, z[names].to_numpy()[:stop], start, plan, options)
        yield from (BookMorning(block, day) for day in range(start, stop))


@dataclass(frozen=True)
class _Block:
    """Some days on which the same series have a model, and the factor has the same weights."""

    start: int
    walked: Mapping[str, _Walked]
    rows: Mapping[str, np.ndarray]  # each series' own days among the book's
    z: np.ndarray
    anchor: Anchor
    factor: _Walked
    returns: pd.DataFrame  # with the modelled series first
    scales: Mapping[str, np.ndarray]  # of the others, for their events
    shared_kinds: list[str]

    @classmethod
    def of(
        cls,
        series: BookSeries,
        walked: Mapping[str, _Walked],
        rows: Mapping[str, np.ndarray],
        z: np.ndarray,
        start: int,
        plan: Plan,
        options: Options,
    ) -> _Block:
        anchor = Anchor.of(z[:start])
        values = factor_returns(anchor.factor(z), z, series.days[: len(z)], start)
        held = replace(_from_day(plan, start - len(z) + len(values)), refit=None)
        seed = options.random_seed + start
        sampling = Options.check(IMPORTANCE, random_seed=seed, progressbar=False)
        with held_back():
            factor = _walk_through(
                factor_model(values.index), {"returns": values}, held, sampling, bool(plan.longer)
            )
        others = in_order(series.returns.iloc[:start], list(walked))[len(walked) :]
        steps, beside = pd.Index(wall_clock(series.days)), series.beside
        scales = {x: beside.prior_scales(series.quoted[x].returns, steps) for x in others}
        returns = series.returns[[*walked, *others]]
        return cls(start, walked, rows, z, anchor, factor, returns, scales, beside.shared_kinds)


@dataclass(frozen=True)
class BookMorning:
    """What is known before one of the book's days."""

    block: _Block
    day: int

    @cached_property
    def _returns(self) -> pd.DataFrame:
        """Up to and with that day, of the series that are old enough to be forecast."""
        returns = self.block.returns.iloc[: self.day + 1]
        if not self.block.scales:
            return returns
        return returns.loc[:, returns.iloc[:-1].count() >= FEWEST_TO_FOLLOW]

    @property
    def names(self) -> list[str]:
        return list(self._returns)

    @property
    def checks(self) -> tuple[bool, bool]:
        """Whether anything was refitted for this day, and whether all the fits have converged."""
        block = self.block
        mornings = [
            x.morning(int(block.rows[name].searchsorted(self.day)))
            for name, x in block.walked.items()
        ]
        refitted = self.day == block.start or any(x.refitted for x in mornings)
        return refitted, all(x.converged for x in (*mornings, block.factor.mornings[0]))

    def _law(self, days: int) -> JointLaw:
        block, day, modelled = self.block, self.day, len(self.block.walked)
        outlooks = [
            x.outlook(block.rows[name], day, days, block.shared_kinds)
            for name, x in block.walked.items()
        ]
        of_factor = np.arange(len(block.z) - len(block.factor.z), len(block.z) + days)
        market, followers, scales = np.zeros(modelled), [], np.ones((0, days))
        if others := self.names[modelled:]:
            past = self._returns.to_numpy()[:-1]
            market = market_of(past, block.anchor.weights)
            followers = follow(past, market)
            ahead = day + np.arange(days)
            scales = np.array([block.scales[x].take(ahead, mode="clip") for x in others])
        factor = block.factor.outlook(of_factor, day, days, [])
        dependence = Dependence.of(
            block.z[:day], block.anchor, block.returns.to_numpy()[:day, :modelled]
        )
        return JointLaw(outlooks, factor, dependence, market, followers, scales)

    def scenarios(
        self, days: int, paths: int, seed: int, volatile: Sequence[str] = ()
    ) -> Scenarios:
        """By day, with the changes in the volatility of the `volatile` series."""
        law, stream = self._law(days), [seed, self.day, days]
        wanted = list(map(self.names.index, volatile))
        if days > 1 or not law.followers:
            return law.simulate(paths, stream, True, wanted)
        # The test is against the prices, which a follower lacks on some days and then catches up.
        returns, modelled = self._returns.to_numpy(), len(law.outlooks)
        waits = np.sqrt([[self.day - x.last] for x in law.followers])
        law = replace(law, follower_scales=law.follower_scales * waits)
        behind = np.zeros(returns.shape[1])
        for series, follower in enumerate(law.followers, modelled):
            since = np.nansum(returns[follower.last + 1 : -1, :series], axis=0)
            behind[series] = follower.slopes @ (since + behind[:series])
        # The day's own price is not known, so a repeated one is foretold by the week before.
        is_priced = ~np.isnan(returns[-1]) & ~(
            repeats_weekly(returns[:-1]) & (returns[-1 - WEEK] == 0)
        )
        is_priced[:modelled] = True
        found = law.simulate(paths, stream, True, wanted)
        moves = found.returns + behind[:, None, None]
        return found._replace(returns=moves * is_priced[:, None, None])
