"""What a forecaster knows on each morning, and the record that is made of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..doubts.doubt import Doubt
from ..risk.laws import PredictiveLaw, Sampled
from ..risk.levels import tail_sign
from .plan import Plan

SIMULATIONS = 999  # from each day's forecast, for the null of the tests of ES
DailyArrays = dict[str, np.ndarray]


CumulativeSampler = Callable[[np.random.Generator], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Forecasts:
    """Consecutive mornings' forecasts. Their `totals` sample the sum at each `longer` horizon."""

    law: PredictiveLaw
    totals: Sequence[CumulativeSampler]
    diagnostics: DailyArrays = field(default_factory=dict)
    doubts: Callable[[], list[Doubt]] = list  # about the fit, if it is new; they are dear to find

    def __len__(self) -> int:
        return len(self.totals)

    def rows(self, days: slice) -> Forecasts:
        diagnostics = {name: x[days] for name, x in self.diagnostics.items()}
        return Forecasts(self.law.rows(days), self.totals[days], diagnostics)


def joined(records: Sequence[DailyArrays]) -> DailyArrays:
    return {name: np.concatenate([x[name] for x in records]) for name in records[0]}


def judge(
    stretches: Iterable[Forecasts], returns: np.ndarray, day: int, plan: Plan, seed: int
) -> tuple[DailyArrays, list[Doubt]]:
    """The record by morning from `day` and by horizon, and the doubts about the fits behind it.

    VaR and ES are by position and level too.
    """
    records, doubts = [], []
    for forecasts in stretches:
        doubts += forecasts.doubts()
        days = range(day, day + len(forecasts))
        realised = returns[days.start : days.stop]
        each = {}
        if 1 in plan.horizons:
            each[1] = _judge(forecasts.law, realised, [_stream(seed, x, 1) for x in days], plan)
        if plan.longer:
            daily = [
                _further(*pair, returns, plan, seed)
                for pair in zip(forecasts.totals, days, strict=True)
            ]
            each |= dict(zip(plan.longer, map(joined, zip(*daily, strict=True)), strict=True))
        figures = {
            name: np.stack([each[x][name] for x in plan.horizons], axis=1)
            for name in each[plan.horizons[0]]
        }
        records.append(
            figures | {"log_score": forecasts.law.log_score(realised)} | forecasts.diagnostics
        )
        day = days.stop
    return joined(records), doubts


def _stream(seed: int, day: int, horizon: int) -> np.random.Generator:
    """A day's own random stream, so that no forecast depends on where a fit happens to end."""
    return np.random.default_rng([seed, day, horizon])


def _further(
    totals: CumulativeSampler, day: int, returns: np.ndarray, plan: Plan, seed: int
) -> list[DailyArrays]:
    samples = zip(totals(_stream(seed, day, 0)), plan.longer, strict=True)
    return [
        _judge(
            Sampled(x[None]),
            returns[day : day + n].sum(keepdims=True),
            [_stream(seed, day, n)],
            plan,
        )
        for x, n in samples
    ]


def _judge(
    law: PredictiveLaw, realised: np.ndarray, rngs: list[np.random.Generator], plan: Plan
) -> DailyArrays:
    sides = [law.risk(plan.levels, tail_sign(position)) for position in plan.positions]
    draws = [law.draw(row, SIMULATIONS, rng) for row, rng in enumerate(rngs)]
    return {
        **{
            x: np.stack([side[x] for side in sides], axis=1)
            for x in ("value_at_risk", "expected_shortfall")
        },
        "volatility": law.deviation(),
        "pit": law.pit(realised),
        "simulated": np.array(draws),
    }
