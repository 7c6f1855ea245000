"""Whether a fit's regimes are states of the market, a fat tail, or not distinct at all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...data.frequency import step_in_days
from ...doubts.doubt import Doubt, warn
from ...doubts.readers import current_reader
from ...errors import InputError, check_choice, check_count
from ...model.filtering import FilterBank, regime_probabilities, remembered
from ...model.parameters import TRANSITION
from ..estimate import Estimate

VerdictKind = Literal["single", "lasting", "mixture", "not distinct"]
FEWEST_VISITS = 10  # expected steps in the sample; fewer cannot pin down a regime's variance
_APART = 1.2  # the least ratio between the volatilities of neighbouring regimes
_LASTING_DAYS, _LASTING_STEPS = 10, 3
_MOST_DRAWS = 0.75  # the share of the posterior that has to agree on lasting regimes
_CERTAIN = 0.8
_DRAWS = 200


@dataclass(frozen=True)
class Verdict:
    kind: VerdictKind
    reason: str = ""
    order: tuple[int, ...] = (0,)  # the regimes from the lowest volatility up
    advises: bool = False  # whether another prior might find lasting states

    def word(self, regime: int) -> str:
        """The adjective for a regime, if it has one. Only lasting states are calm or turbulent."""
        ends = {"lasting": ("calm", "turbulent"), "mixture": ("narrow", "wide")}.get(self.kind, ())
        return dict(zip((self.order[0], self.order[-1]), ends, strict=False)).get(regime, "")

    def name(self, regime: int) -> str:
        return current_reader().regime(regime, self.word(regime))

    def __str__(self) -> str:
        return self.reason + current_reader().format(" {@seek_states}") * self.advises


def judge_regimes(estimate: Estimate) -> Verdict:
    if estimate.filter.spec.regimes == 1:
        return Verdict("single", "the model has a single regime.")
    return _judge(
        estimate.filter,
        step_in_days(estimate.observed.returns.index),
        estimate.definition.prior.ties_regimes,
    )


def check_regime(estimate: Estimate, regime: object) -> int:
    """A checked regime, from its number or the word for the least or the most volatile."""
    regimes = estimate.filter.spec.regimes
    if regimes == 1:
        raise InputError("The model has a single regime, so leave regime out.")
    if not isinstance(regime, str):
        return check_count("regime", regime, 0, regimes - 1)
    verdict = judge_regimes(estimate)
    chosen = verdict.order[
        0 if check_choice("regime", regime, ("calm", "turbulent")) == "calm" else -1
    ]
    if verdict.kind != "lasting":
        warn(
            [Doubt("scenario_without_states", regime=chosen, market=regime, verdict=verdict.reason)]
        )
    return chosen


@remembered
def _judge(fitted: FilterBank, step: float, seeks_states: bool) -> Verdict:
    some = fitted.thinned(_DRAWS)
    volatility = np.sqrt(some.typical_variance)
    order = tuple(np.argsort(np.median(volatility, axis=0), kind="stable").tolist())
    ratios = np.exp(np.diff(np.log(np.sort(volatility, axis=1)), axis=1).min(axis=1))
    visited = some.summary["visits"].min(axis=1) >= FEWEST_VISITS
    distinct = visited & (ratios >= _APART)
    leaving = 1 - np.einsum("dtkk->dk", some.run(TRANSITION)[TRANSITION]) / len(fitted.returns)
    steps = 1 / np.maximum(leaving, 1e-12)
    lasting = distinct & (steps.min(axis=1) >= max(_LASTING_STEPS, _LASTING_DAYS / step))
    *first, last = (f"{x:,.{int(x < 10)}f}" for x in np.median(step * steps, axis=0))
    durations = f"{', '.join(first)} and {last} trading days"

    def not_distinct(cause: str) -> Verdict:
        return Verdict(
            "not distinct", f"not distinct. {cause}, so they say nothing of the market.", order
        )

    if distinct.mean() < 0.5:
        rare = visited.mean() <= np.mean(ratios >= _APART)
        return not_distinct(
            "The data hardly visit one of them" if rare else "Their volatilities are much the same"
        )
    if lasting.mean() < _MOST_DRAWS * distinct.mean():
        doubt = f" Only {lasting.mean():.0%} of the posterior has them lasting." * bool(
            lasting.mean() >= 0.05
        )
        reason = (
            "a mixture that fattens the tails, and not states of the market. They typically last "
            f"{durations}.{doubt}"
        )
        return Verdict("mixture", reason, order, not seeks_states)
    if (regime_probabilities(some, "smoothed") > _CERTAIN).sum(axis=0).min() < FEWEST_VISITS:
        return not_distinct("Even with hindsight, hardly a day can be placed in one of them")
    apart = np.median(volatility.max(axis=1) / volatility.min(axis=1))
    reason = (
        f"lasting states of the market. They typically last {durations}, and the turbulent one is "
        f"{apart:.1f} times as volatile as the calm one."
    )
    return Verdict("lasting", reason, order)
