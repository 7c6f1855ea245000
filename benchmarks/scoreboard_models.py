"""The scoreboard's rows, and how each forecasts one series."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.backtesting.forecasts import Forecasts
from bayes_msgarch.backtesting.plan import Plan
from bayes_msgarch.backtesting.protocol import Task
from bayes_msgarch.data.observed import Observed
from bayes_msgarch.inference.options import Options
from bayes_msgarch.model.automatic import RANGE_MEASURES, WITH_RANGES
from bayes_msgarch.risk.laws import Sampled

LEVELS = np.array([0.01, 0.05])
LONGER, EVERY, PATHS = (10, 22), 10, 2000
STOCKS, COINS = ("us_stocks with earnings",), ("crypto",)
Figures = Iterator[tuple[int, np.ndarray, dict[str, np.ndarray]]]  # horizon, first days, VaR and ES


class Case(NamedTuple):
    returns: pd.Series
    days: int  # that are forecast
    table: pd.DataFrame
    events: pd.DataFrame | None
    priors: str
    longer: bool  # whether it is among the series that are forecast beyond one day


@dataclass(frozen=True)
class Row:
    model: Callable[[Case], Any] | None  # None for arch
    columns: tuple[str, ...] = ()  # that it is given, where the series has them
    events: bool = False
    longer: bool = False
    sets: tuple[str, ...] = ()  # by default, all
    most: int | None = None  # series of each
    window: int = 2500
    refit: int = 250
    sampler: str = "importance"

    def forecast(self, case: Case) -> pd.DataFrame:
        returns = case.returns
        marked = Observed.check(returns, events=[] if case.events is None else case.events).events
        event = marked.marks(returns.index)
        row = replace(self, longer=self.longer and case.longer)
        tables = []
        for horizon, starts, figures in (row._arch if self.model is None else row._ours)(case):
            outcomes = returns.rolling(horizon).sum().shift(1 - horizon).to_numpy()
            days = {
                "time": returns.index[starts],
                "outcome": outcomes[starts],
                "event": event[starts],
            }
            for n, level in enumerate(LEVELS):
                risk, shortfall = (
                    figures[x][:, n] for x in ("value_at_risk", "expected_shortfall")
                )
                tables.append(
                    pd.DataFrame(
                        days
                        | {"horizon": horizon, "level": level, "risk": risk, "shortfall": shortfall}
                    )
                )
        return pd.concat(tables).dropna()

    def _simulated(self, first: int, count: int, start: int) -> np.ndarray:
        """Which of `count` days from `first` on are forecast at the longer horizons."""
        return np.flatnonzero((np.arange(first, first + count) - start) % EVERY == 0)[
            : count * self.longer
        ]

    def _ours(self, case: Case) -> Figures:
        start = len(case.returns) - case.days
        table = case.table.filter(self.columns)
        observed = Observed.check(
            case.returns, table if table.size else None, None, case.events if self.events else None
        )
        plan = Plan.check(
            len(case.returns),
            test_size=case.days,
            levels=LEVELS,
            position="long",
            refit=self.refit,
            window="rolling",
            window_size=min(self.window, start),
            horizon=[1, *LONGER * self.longer],
            paths=PATHS,
        )
        # A window that may not reach back beyond the series' start grows until it is full.
        plan = _Growing(**vars(replace(plan, window_size=self.window, path_draws=100)))
        options = Options.check(
            self.sampler,
            draws=50,  # of each of four chains. Over the test days, their error averages out.
            max_draws=200,
            tune=200,
            random_seed=1,
            cores=1,
            progressbar=False,
        )
        stretches = _stretches(self.model(case), Task("", observed, plan, options))
        first = start
        rng = np.random.default_rng(1)
        for stretch in stretches:
            yield 1, first + np.arange(len(stretch)), stretch.law.risk(LEVELS, 1)
            if len(rows := self._simulated(first, len(stretch), start)):
                yield from _of_totals(
                    first + rows, np.array([stretch.totals[x](rng) for x in rows])
                )
            first += len(stretch)

    def _arch(self, case: Case) -> Figures:
        from arch import arch_model

        start = len(case.returns) - case.days
        rng = np.random.default_rng(1)
        for first in range(start, len(case.returns), self.refit):
            known = min(self.window, first)
            sample = case.returns.to_numpy()[first - known : first + self.refit]
            scale = sample[:known].std()  # its optimiser wants returns of about this size
            model = arch_model(sample / scale, o=1, dist="skewt", rescale=False)
            fit = model.fit(last_obs=known, disp="off", show_warning=False)
            mu, omega, alpha, gamma, beta, *shape = fit.params
            variances = fit.forecast(start=known - 1).variance.to_numpy()[: len(sample) - known]
            quantiles = model.distribution.ppf(LEVELS, shape)
            tails = [model.distribution.partial_moment(1, z, shape) for z in quantiles] / LEVELS
            ends = {"value_at_risk": quantiles, "expected_shortfall": tails}
            yield (
                1,
                first + np.arange(len(variances)),
                {x: scale * (mu + variances**0.5 * z) for x, z in ends.items()},
            )
            if len(rows := self._simulated(first, len(variances), start)):
                # The same paths as arch's own, but only from the days that are wanted.
                shocks = model.distribution.ppf(rng.random(20_000), shape)
                variance, totals = variances[rows], [0.0]
                for _ in range(max(LONGER)):
                    residual = variance**0.5 * rng.choice(shocks, (len(rows), PATHS))
                    variance = (
                        omega + (alpha + gamma * (residual < 0)) * residual**2 + beta * variance
                    )
                    totals.append(totals[-1] + scale * (mu + residual))
                yield from _of_totals(first + rows, np.stack([totals[x] for x in LONGER], axis=1))


class _Growing(Plan):
    def estimation_days(self, origin: int) -> slice:
        return slice(max(origin - self.window_size, 0), origin)


def _of_totals(starts: np.ndarray, totals: np.ndarray) -> Figures:
    for n, horizon in enumerate(LONGER):
        yield horizon, starts, Sampled(totals[:, n]).risk(LEVELS, 1)


def _automatic(regimes: int, case: Case) -> bm.AutoGARCH:
    return bm.AutoGARCH(regimes, case.priors)


def _range_model(*scheduled: str) -> Callable[[Case], bm.MSGARCH]:
    model = bm.MSGARCH(1, **WITH_RANGES, variance_regressors=RANGE_MEASURES, scheduled=scheduled)
    return lambda _: model


def _gjr(priors: str | None) -> Callable[[Case], bm.MSGARCH]:
    return lambda case: bm.MSGARCH(
        1, "gjr", "skew_student", mean="constant", priors=priors or case.priors
    )


QUICK, POOL = partial(_automatic, 1), partial(_automatic, 2)
ALL = (*RANGE_MEASURES, "market")
SHORT = {"sets": (*STOCKS, "us_stocks"), "window": 125, "refit": 60}
ROWS = {
    "arch": Row(None, longer=True),
    "filtered": Row(lambda _: bm.FilteredHistoricalSimulation(), longer=True),
    "ewma": Row(lambda _: bm.EWMA(), longer=True),
    "auto": Row(POOL, ALL, events=True, longer=True),
    "quick": Row(QUICK, ALL, events=True, most=30),
    # What each ingredient adds.
    "quick-closes": Row(QUICK, sets=STOCKS, most=30),
    "quick-ranges": Row(QUICK, RANGE_MEASURES, sets=STOCKS, most=30),
    "quick-events": Row(QUICK, RANGE_MEASURES, events=True, sets=STOCKS, most=30),
    "auto-closes": Row(POOL, sets=STOCKS, most=30),
    "ranges-events": Row(_range_model("earnings"), RANGE_MEASURES, events=True, sets=STOCKS),
    "ranges": Row(_range_model(), RANGE_MEASURES, sets=COINS),
    "ranges-weekday": Row(_range_model("weekday"), RANGE_MEASURES, sets=COINS),
    # What a learned prior adds.
    "arch-125": Row(None, **SHORT),
    "learned-125": Row(_gjr(None), **SHORT),
    "ardia": Row(_gjr("ardia"), longer=True, most=6),
    "learned": Row(_gjr(None), longer=True, most=6),
    "default": Row(lambda _: bm.MSGARCH(), longer=True, most=2, sampler="nuts"),
    "default-learned": Row(lambda case: bm.MSGARCH(priors=case.priors), longer=True, most=2),
}


def _stretches(model: Any, task: Task) -> Iterator[Forecasts]:
    """A backtest's forecasts, without the cost of judging each day."""
    day, spell = task.plan.first_day, None
    while day < len(task.observed.returns):
        spell = model.forecast_days(task, day, spell)
        for stretch in spell:
            day += len(stretch)
            yield stretch
