"""The package's own models in a backtest: each fit forecasts until the next one is due."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show, wall_clock
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.estimate import COLLAPSED, Estimate
from ..inference.importance.reweighting import Weights, carry_forward
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.simulation import TOTALS
from ..model.stationarity import may_collapse, off_track
from ..risk.extremes import check_tail, extremes_of
from ..risk.forecast import doubts_ahead
from ..risk.horizons import cumulative_returns, warn_of_missing_means
from ..risk.laws.pareto import with_tails
from ..risk.levels import tail_sign
from ..risk.paths import paths_from
from ..risk.predictive import pooled
from ..system.progress import progress_bar
from .forecasts import DailyArrays, Forecasts, joined
from .plan import Plan
from .runner import Run, Runner, Task, judge_all

_RECORDED = {"converged": bool, "max_r_hat": float, "min_ess_bulk": float}


class ModelRunner(Runner):
    definition: Definition

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.has_density = self.pooled_by_default = definition.tail is None
        self.has_variance = definition.spec.finite_variance

    @property
    def default_name(self) -> str:
        spec = self.definition.spec
        kinds = [x if len(set(x)) > 1 else x[:1] for x in (spec.variances, spec.distributions)]
        rule = [spec.switching] * (spec.regimes > 1)
        added = ["+".join(spec.regressors)] * bool(spec.regressors) + ["m"] * bool(spec.in_mean)
        added += spec.scheduled
        tail = ["evt"] * bool(self.definition.tail)
        return "-".join([f"k{spec.regimes}", *rule, *map("+".join, kinds), *added, *tail])

    def to_json(self) -> dict[str, Any]:
        return self.definition.to_json()

    def check(self, task: Task) -> None:
        plan = task.plan
        if task.options.sampler == "ml" and plan.refit == "auto":
            raise InputError(
                'refit="auto" reweights posterior draws, and maximum likelihood has none. '
                "Set refit to a number of days, or to none."
            )
        drivers_of(self.definition.spec, task.observed)
        first = task.observed.window(plan.estimation_days(plan.first_day))
        self.definition.check_estimable(first)
        check_tail(self.definition, len(first.returns), plan.levels, max(plan.horizons))
        last = self.definition.prior.last_date
        start = wall_clock(task.observed.returns.index)[plan.first_day]
        if (
            last is not None
            and isinstance(start, np.datetime64)
            and start < np.datetime64(last) + np.timedelta64(1, "D")
        ):
            warn(
                [Doubt("prior_saw_the_test", last=last, first=show(pd.Timestamp(start)))], task.name
            )
        warn_of_missing_means(self.definition.spec, max(plan.horizons), "ES and volatility")

    def run(self, task: Task) -> Run:
        dates = task.observed.returns.index
        plan = task.plan
        here = Task(task.name, task.observed, plan, task.options)
        run = Run({})
        pieces = []
        earlier = None
        day = plan.first_day
        shown = task.options.progressbar
        with progress_bar(shown, desc=task.name, total=len(dates) - day, unit="day") as bar:
            while day < len(dates):
                bar.set_postfix_str(f"fitting up to {show(dates[day - 1])}")
                estimate = self._estimate(task, day, earlier)
                bar.set_postfix_str("")
                piece, doubts = task.call(_until_next_fit, estimate, here, day)
                if task.keep:
                    run.kept.append((estimate, day))
                if doubts:
                    run.doubts[day] = doubts[0]
                earlier = estimate.filter.draws if plan.refit == "auto" else None
                pieces.append(piece)
                day += len(piece["pit"])
                bar.update(len(piece["pit"]))
        return replace(run, record=joined(pieces))

    def _estimate(self, task: Task, day: int, earlier: Arrays | None) -> Estimate:
        # The first fit is the one that `model.fit` gives with the same seed.
        seed = task.options.random_seed + day - task.plan.first_day
        options = replace(task.options, random_seed=seed, progressbar=False)
        window = task.observed.window(task.plan.estimation_days(day))
        return task.estimate(self.definition, window, options, earlier)

    def forecasts(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        """The forecasts of all the test days. Each fit is made when it is due, and is `kept`."""
        earlier = None
        day = task.plan.first_day
        while day < len(task.observed.returns):
            estimate = self._estimate(task, day, earlier)
            kept += [(estimate, day)] * task.keep
            for stretch in _forecasts(estimate, task, day):
                day += len(stretch)
                yield stretch
            earlier = estimate.filter.draws if task.plan.refit == "auto" else None

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        return itertools.chain.from_iterable(_forecasts(x, task, day) for x, day in kept)


def _until_next_fit(estimate: Estimate, task: Task, origin: int) -> tuple[DailyArrays, list[Doubt]]:
    plan = task.plan
    doubts = [
        doubt
        for position in plan.positions
        for doubt in doubts_ahead(estimate, plan.horizons, plan.levels, tail_sign(position))
        if doubt != COLLAPSED  # the days themselves are marked
    ]
    return judge_all(_forecasts(estimate, task, origin), task, origin), doubts


def _forecasts(estimate: Estimate, task: Task, origin: int) -> Iterator[Forecasts]:
    """The forecasts from `origin`, the first day that the fit has not seen."""
    plan = task.plan
    fitted = estimate.filter
    extremes = extremes_of(estimate)
    returns = task.observed.returns.to_numpy()
    drivers = drivers_of(fitted.spec, task.observed)
    later = slice(origin, origin + plan.refit if isinstance(plan.refit, int) else None)
    outputs = (*fitted.states, *fitted.scales) if plan.longer else fitted.moments
    rows = None if drivers is None else drivers[later]
    weights = Weights.of(np.zeros(fitted.count))
    for stretch in carry_forward(estimate, returns[later], rows, *outputs):
        # A morning's weights come from the returns before it, so this ends up one longer.
        history = [weights]
        for day in range(stretch.evidence.shape[1]):
            weights = stretch.weights_after(day) if plan.refit == "auto" else weights
            history.append(weights)
            if not weights.usable:
                break
        used = history[:-1]
        days = origin + stretch.days.start + np.arange(len(used))
        mornings = {name: x[:, : len(used)] for name, x in stretch.mornings.items()}
        law = pooled(fitted, mornings, np.array([x.values for x in used]))
        diagnostics = {"refitted": days == origin} | _diagnostics(estimate, history, plan)
        if may_collapse(fitted.spec):
            diagnostics["converged"] &= ~off_track(law.deviation(), returns[: days[-1]])
        totals = [
            partial(
                _totals,
                fitted,
                {f"next_{name}": x[:, row] for name, x in mornings.items()},
                used[row],
                drivers,
                day,
                plan,
            )
            for row, day in enumerate(days)
        ]
        yield Forecasts(with_tails(law, extremes), totals, diagnostics)
        if not weights.usable:
            return


def _diagnostics(estimate: Estimate, history: list[Weights], plan: Plan) -> DailyArrays:
    diagnostics = {"effective_draws": np.array([x.effective_draws for x in history[:-1]])}
    for name, kind in _RECORDED.items():
        # Importance sampling has no R-hat, but NUTS may take over from it at any refit.
        if name in estimate.record or estimate.sampled:
            diagnostics[name] = np.full(len(history) - 1, estimate.record.get(name, np.nan), kind)
    if plan.refit == "auto":
        diagnostics["next_pareto_k"] = np.array([x.pareto_k for x in history[1:]])
        diagnostics["next_ceiling"] = np.array([float(x.outgrown) for x in history[1:]])
        diagnostics["next_effective_draws"] = np.array([x.effective_draws for x in history[1:]])
    return diagnostics


def _totals(
    fitted: FilterBank,
    state: Arrays,
    weights: Weights,
    drivers: np.ndarray | None,
    day: int,
    plan: Plan,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Simulated cumulative returns at the longer horizons, from the morning of `day`.

    Of later rows only the scheduled events are used. The last known transitions hold throughout,
    and regressors go on from their last values.
    """
    rows = weights.resample(min(fitted.count, plan.path_draws), rng)
    days = max(plan.longer)
    held = {}
    if drivers is not None:
        events = drivers[day : day + days, fitted.spec.event_drivers]
        events = np.pad(events, ((0, days - len(events)), (0, 0)))  # such a forecast is not judged
        last = drivers[day - 1]
        held = fitted.driven(fitted.going_on(np.tile(last, (days, 1)), last, events))
    keep = partial(cumulative_returns, plan.longer)
    totals = paths_from(
        fitted, rows, math.ceil(plan.paths / len(rows)), days, rng, keep, state, held, TOTALS
    )
    return list(totals.reshape(-1, len(plan.longer)).T)
