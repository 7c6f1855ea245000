"""What a forecaster knows on each morning, and the record that is made of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..risk.extremes import Extremes, standardise
from ..risk.horizons import sample_measures
from ..risk.levels import tail_sign
from ..risk.mixture import Continuous
from ..risk.predictive import in_pieces, probability_transform, risk_measures
from .plan import Plan

SIMULATIONS = 999  # from each day's forecast, for the null of the tests of ES
Record = dict[str, np.ndarray]


@dataclass(frozen=True)
class Exact:
    """The law of each day's return, in rows."""

    law: Continuous

    def rows(self, days: slice) -> Self:
        return replace(self, law=self.law.rows(days))

    def risk(self, levels: np.ndarray, sign: int) -> Record:
        return risk_measures(self.law, levels, sign)

    def deviation(self) -> np.ndarray:
        return self.law.deviation()

    def cdf(self, returns: np.ndarray) -> np.ndarray:
        return probability_transform(self.law, returns)

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        # A density that underflows counts as the smallest there is, so that scores stay finite.
        density = in_pieces(self.law, lambda part, rows: part.pdf(returns[rows]))
        return np.log(np.maximum(density, np.finfo(float).tiny))

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.law.draw(row, count, rng)


@dataclass(frozen=True)
class WithTails(Exact):
    """Of the `law`, only the mean and the deviation count. The rest is the residuals'."""

    extremes: Extremes

    def risk(self, levels: np.ndarray, sign: int) -> Record:
        return self.extremes.risk_measures(self.law, levels, sign)

    def cdf(self, returns: np.ndarray) -> np.ndarray:
        return self.extremes.cdf(standardise(self.law, returns))

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        return np.full(len(returns), np.nan)

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        day_law = self.law.rows(slice(row, row + 1))
        return day_law.mean() + day_law.deviation() * self.extremes.draw(count, rng)


@dataclass(frozen=True)
class Sampled:
    """A law that is known by its sample, over day and draw."""

    sample: np.ndarray

    def rows(self, days: slice) -> Sampled:
        return Sampled(self.sample[days])

    def risk(self, levels: np.ndarray, sign: int) -> Record:
        return {
            name: x[:, 0]
            for name, x in sample_measures(self.sample[..., None], levels, sign).items()
        }

    def deviation(self) -> np.ndarray:
        return self.sample.std(axis=1)

    def cdf(self, returns: np.ndarray) -> np.ndarray:
        """The middle of the return's own rank, which is never 0 or 1."""
        balance = np.sign(returns[:, None] - self.sample).sum(axis=1)
        return 0.5 + balance / (2 * (self.sample.shape[1] + 1))

    def log_score(self, returns: np.ndarray) -> np.ndarray:
        return np.full(len(returns), np.nan)

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.sample[row], count)


Law = Exact | Sampled
Totals = Callable[[np.random.Generator], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Forecasts:
    """Of consecutive mornings. Each has `totals`, which gives a sample of the cumulative return
    for each of the plan's `longer` horizons."""

    law: Law
    totals: Sequence[Totals]
    diagnostics: Record = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.totals)

    def rows(self, days: slice) -> Forecasts:
        diagnostics = {name: x[days] for name, x in self.diagnostics.items()}
        return Forecasts(self.law.rows(days), self.totals[days], diagnostics)


def joined(records: Sequence[Record]) -> Record:
    return {name: np.concatenate([x[name] for x in records]) for name in records[0]}


def judge(
    stretches: Iterable[Forecasts], returns: np.ndarray, day: int, plan: Plan, seed: int
) -> Record:
    """Arrays over the mornings from `day` on. Forecasts then run over the horizons, and VaR and
    ES over the positions and levels too."""
    records = []
    for forecasts in stretches:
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
    return joined(records)


def _stream(seed: int, day: int, horizon: int) -> np.random.Generator:
    """Each day has its own, so that no forecast depends on where a fit happens to end."""
    return np.random.default_rng([seed, day, horizon])


def _further(totals: Totals, day: int, returns: np.ndarray, plan: Plan, seed: int) -> list[Record]:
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


def _judge(law: Law, realised: np.ndarray, rngs: list[np.random.Generator], plan: Plan) -> Record:
    sides = [law.risk(plan.levels, tail_sign(position)) for position in plan.positions]
    draws = [law.draw(row, SIMULATIONS, rng) for row, rng in enumerate(rngs)]
    return {
        **{
            x: np.stack([side[x] for side in sides], axis=1)
            for x in ("value_at_risk", "expected_shortfall")
        },
        "volatility": law.deviation(),
        "pit": law.cdf(realised),
        "simulated": np.array(draws),
    }
