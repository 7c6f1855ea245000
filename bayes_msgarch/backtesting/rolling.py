"""The package's own models in a backtest: each fit is carried forward until the next is due."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.dates import show, wall_clock
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.estimate import COLLAPSED, Estimate
from ..inference.reweighting import Weights, carry_forward
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.filtering import BLOCK_SIZE
from ..model.parameters import Arrays
from ..model.simulation import TOTALS
from ..model.stationarity import may_collapse, off_track
from ..risk.forecast import doubts_ahead
from ..risk.horizons import cumulative_returns, warn_of_missing_means
from ..risk.laws import Continuous, even_pool
from ..risk.levels import tail_sign
from ..risk.pareto import check_tail, extremes_of, with_tails
from ..risk.paths import paths_from
from ..risk.predictive import pooled
from .forecasts import CumulativeSampler, DailyArrays, Forecasts
from .plan import Plan
from .protocol import Task

_RECORDED = {"converged": bool, "max_r_hat": float, "min_ess_bulk": float}
_FEWEST_AT_ONCE = 16  # days


def check(definition: Definition, task: Task) -> None:
    plan = task.plan
    if task.options.sampler == "ml" and plan.refit == "auto":
        raise InputError(
            'refit="auto" reweights posterior draws, and maximum likelihood has none. '
            "Set refit to a number of days, or to none."
        )
    drivers_of(definition.spec, task.observed)
    first = task.first_window
    definition.check_estimable(first)
    check_tail(definition, len(first.returns), plan.levels, max(plan.horizons))
    learned_until = definition.prior.last_date
    start = wall_clock(task.observed.returns.index)[plan.first_day]
    if (
        learned_until is not None
        and isinstance(start, np.datetime64)
        and start < np.datetime64(learned_until) + np.timedelta64(1, "D")
    ):
        doubt = Doubt("prior_saw_the_test", last=learned_until, first=show(pd.Timestamp(start)))
        warn([doubt], task.name)
    warn_of_missing_means(definition.spec, max(plan.horizons), "ES and volatility")


def next_spell(
    definitions: Sequence[Definition], task: Task, day: int, before: FitsInUse | None, pooled: bool
) -> FitsInUse:
    """Fits each model that is due on `day`, and keeps the others' fits."""
    if before is None:
        fits = [_fit(x, task, day, None) for x in definitions]
    else:
        fits = []
        for definition, old in zip(definitions, before.fits, strict=True):
            is_due = len(definitions) == 1 or not old.reaches(day)
            fits.append(_fit(definition, task, day, old) if is_due else old)
    return FitsInUse(fits, day, pooled)


def _fit(definition: Definition, task: Task, day: int, old: CarriedFit | None) -> CarriedFit:
    plan = task.plan
    # The first fit is the one that `model.fit` gives with the same seed.
    seed = task.options.random_seed + day - plan.first_day
    options = replace(task.options, random_seed=seed, progressbar=False)
    window = task.observed.window(plan.estimation_days(day))
    warm_start = old.estimate.filter.draws if old is not None and plan.refit == "auto" else None
    estimate = task.estimate(definition, window, options, warm_start)
    drivers = drivers_of(definition.spec, task.observed)
    return CarriedFit(estimate, day, task.observed, drivers, plan)


@dataclass(frozen=True)
class FitsInUse:
    """A spell: the forecasts of one fit, or of an even pool, from `day` until a fit is due."""

    fits: list[CarriedFit]
    day: int
    pooled: bool

    def __iter__(self) -> Iterator[Forecasts]:
        days = zip(*(fit.mornings(self.day) for fit in self.fits), strict=False)
        at_once = max(_FEWEST_AT_ONCE, BLOCK_SIZE // self.fits[0].estimate.filter.count)
        while batch := list(itertools.islice(days, at_once)):
            by_fit = zip(self.fits, zip(*batch, strict=True), strict=True)
            members = [fit.forecasts(mornings) for fit, mornings in by_fit]
            yield _together(members) if self.pooled else members[0]


def _together(members: list[Forecasts]) -> Forecasts:
    law = even_pool([x.law for x in members if isinstance(x.law, Continuous)], len(members[0]))
    totals = [partial(_all_totals, x) for x in zip(*(x.totals for x in members), strict=True)]
    diagnostics = {
        "converged": np.all([x.diagnostics["converged"] for x in members], axis=0),
        "refitted": np.any([x.diagnostics["refitted"] for x in members], axis=0),
    }
    return Forecasts(law, totals, diagnostics)


def _all_totals(members: Sequence[CumulativeSampler], rng: np.random.Generator) -> list[np.ndarray]:
    return list(np.hstack([totals(rng) for totals in members]))


class DayAhead(NamedTuple):
    """What a fit knows on one morning."""

    day: int
    state: Arrays  # the filter's outputs, by draw
    weights: Weights  # from the returns before that day
    next_weights: Weights  # from its own too


@dataclass(frozen=True)
class CarriedFit:
    """A fit on its way through the test days."""

    estimate: Estimate
    origin: int  # the first day that it has not seen
    observed: Observed  # all the backtest's days
    drivers: np.ndarray | None
    plan: Plan

    def reaches(self, day: int) -> bool:
        return any(True for _ in self.mornings(day, day + 1))

    def mornings(self, first: int, stop: int | None = None) -> Iterator[DayAhead]:
        """What the fit knows on each morning from the `first`, for as long as it may be used."""
        plan, fitted = self.plan, self.estimate.filter
        returns = self.observed.returns.to_numpy()[:stop]
        last = self.origin + plan.refit if isinstance(plan.refit, int) else len(returns)
        later = slice(self.origin, min(last, len(returns)))
        outputs = (*fitted.states, *fitted.scales) if plan.longer else fitted.moments
        drivers = None if self.drivers is None else self.drivers[later]

        weights = Weights.of(np.zeros(fitted.count))
        for stretch in carry_forward(self.estimate, returns[later], drivers, *outputs):
            for row in range(stretch.evidence.shape[1]):
                day = self.origin + stretch.days.start + row
                reweighted = plan.refit == "auto" and day >= first - 1
                next_weights = stretch.weights_after(row) if reweighted else weights
                if day >= first:
                    state = {name: x[:, row] for name, x in stretch.mornings.items()}
                    yield DayAhead(day, state, weights, next_weights)
                if not next_weights.usable:
                    return
                weights = next_weights

    def forecasts(self, mornings: Sequence[DayAhead]) -> Forecasts:
        fitted = self.estimate.filter
        states = {
            name: np.stack([x.state[name] for x in mornings], axis=1) for name in mornings[0].state
        }
        law = pooled(fitted, states, np.array([x.weights.values for x in mornings]))
        diagnostics = self._diagnostics(mornings)
        if may_collapse(fitted.spec):
            seen = self.observed.returns.to_numpy()[: mornings[-1].day]
            diagnostics["converged"] &= ~off_track(law.deviation(), seen)
        return Forecasts(
            with_tails(law, extremes_of(self.estimate)),
            [partial(self._totals, x) for x in mornings],
            diagnostics,
            self._doubts if mornings[0].day == self.origin else list,
        )

    def _diagnostics(self, mornings: Sequence[DayAhead]) -> DailyArrays:
        record = self.estimate.record
        diagnostics = {
            "refitted": np.array([x.day == self.origin for x in mornings]),
            "effective_draws": np.array([x.weights.effective_draws for x in mornings]),
        }
        for name, kind in _RECORDED.items():
            # Importance sampling has no R-hat, but NUTS may take over from it at any refit.
            if name in record or self.estimate.sampled:
                diagnostics[name] = np.full(len(mornings), record.get(name, np.nan), kind)
        if self.plan.refit == "auto":
            after = [x.next_weights for x in mornings]
            diagnostics["next_pareto_k"] = np.array([x.pareto_k for x in after])
            diagnostics["next_ceiling"] = np.array([float(x.outgrown) for x in after])
            diagnostics["next_effective_draws"] = np.array([x.effective_draws for x in after])
        return diagnostics

    def _doubts(self) -> list[Doubt]:
        plan = self.plan
        return [
            doubt
            for position in plan.positions
            for doubt in doubts_ahead(
                self.estimate, plan.horizons, plan.levels, tail_sign(position)
            )
            if doubt != COLLAPSED  # the days themselves are marked
        ]

    def drivers_ahead(self, day: int, days: int) -> np.ndarray:
        """The drivers of so many days, as known on the morning of `day`.

        Of later rows only the scheduled events are used. The last known transitions hold
        throughout, and regressors go on from their last values.
        """
        if self.drivers is None:
            return np.zeros((days, 0))
        fitted, last = self.estimate.filter, self.drivers[day - 1]
        listed = self.drivers[day : day + days, fitted.spec.event_drivers]
        events = np.zeros((days, listed.shape[1]))
        events[: len(listed)] = listed  # a forecast that passes the last day is not judged
        return fitted.driven(fitted.going_on(np.tile(last, (days, 1)), last, events))["drivers"]

    def _totals(self, morning: DayAhead, rng: np.random.Generator) -> list[np.ndarray]:
        """Simulated cumulative returns at the longer horizons."""
        plan, fitted, day = self.plan, self.estimate.filter, morning.day
        rows = morning.weights.resample(min(fitted.count, plan.path_draws), rng)
        days = max(plan.longer)
        held = {} if self.drivers is None else {"drivers": self.drivers_ahead(day, days)}
        state = {f"next_{name}": x for name, x in morning.state.items()}
        keep = partial(cumulative_returns, plan.longer)
        paths = math.ceil(plan.paths / len(rows))
        totals = paths_from(fitted, rows, paths, days, rng, keep, state, held, TOTALS)
        return list(totals.reshape(-1, len(plan.longer)).T)
