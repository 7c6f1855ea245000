"""A fit's regimes: their order, whether they are distinct, and their dated episodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..data.dates import step_in_days
from ..doubts.doubt import Doubt, warn
from ..doubts.readers import current_reader
from ..errors import InputError, check_choice, check_count
from ..model.filtering import FilterBank, regime_probabilities, remembered
from ..model.parameters import TRANSITION, Arrays
from ..model.priors.base import JointPrior, draw_prior
from .estimate import Estimate

VerdictKind = Literal["single", "lasting", "mixture", "not distinct"]
FEWEST_VISITS = 10  # expected steps in the sample; fewer cannot pin down a regime's variance
_LEAST_RATIO = 1.2  # the least ratio between the volatilities of neighbouring regimes
_LASTING_DAYS, _LASTING_STEPS = 10, 3
_LASTING_SHARE = 0.75  # the share of the posterior that has to agree on lasting regimes
_CERTAIN = 0.8
_VERDICT_DRAWS = 200


def regime_order(filtered: FilterBank) -> np.ndarray:
    """For each draw, its regimes from calm to turbulent, by their mean log variance in sample."""
    return np.argsort(filtered.summary["total_log_variance"], axis=1, kind="stable")


def reorder(draws: Arrays, order: np.ndarray) -> dict[str, np.ndarray]:
    """The draws with their regimes in `order`. Every axis after the first runs over regimes."""
    ordered = {}
    for name, values in draws.items():
        for axis in range(1, values.ndim):
            others = tuple(other for other in range(1, values.ndim) if other != axis)
            values = np.take_along_axis(values, np.expand_dims(order, others), axis)
        ordered[name] = values
    return ordered


def relabelled(fitted: FilterBank) -> FilterBank:
    """The filters with each draw's regimes in order. Only draws that change are filtered again."""
    order = regime_order(fitted)
    ordered = replace(fitted, draws=reorder(fitted.draws, order))
    changed = np.flatnonzero((np.diff(order) < 0).any(axis=1))
    summary = {name: x.copy() for name, x in fitted.summary.items()}
    for name, values in ordered.run(*summary, draws=changed).items():
        summary[name][changed] = values
    return replace(ordered, known=summary)


def ordered_prior(prior: JointPrior, like: FilterBank, count: int) -> dict[str, np.ndarray]:
    """Prior draws with their regimes labelled as a fit labels them, to set beside its posterior."""
    draws = draw_prior(prior, count, like.returns, np.random.default_rng(0), like.regressor_sizes)
    order = regime_order(replace(like, draws=draws))
    if prior.exchangeable:
        return reorder(draws, order)
    in_order = (np.diff(order, axis=1) > 0).all(axis=1)
    return {name: values[in_order] for name, values in draws.items()}


@dataclass(frozen=True)
class Verdict:
    """Whether a fit's regimes are states of the market, a fat tail, or not distinct at all."""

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
        if self.advises:
            return self.reason + current_reader().format(" {@seek_states}")
        return self.reason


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
    calm = check_choice("regime", regime, ("calm", "turbulent")) == "calm"
    number = verdict.order[0] if calm else verdict.order[-1]
    if verdict.kind != "lasting":
        warn(
            [Doubt("scenario_without_states", regime=number, market=regime, verdict=verdict.reason)]
        )
    return number


@remembered
def _judge(fitted: FilterBank, step: float, seeks_states: bool) -> Verdict:
    thinned = fitted.thinned(_VERDICT_DRAWS)
    volatility = np.sqrt(thinned.typical_variance)
    order = tuple(np.argsort(np.median(volatility, axis=0), kind="stable").tolist())
    ratios = np.exp(np.diff(np.log(np.sort(volatility, axis=1)), axis=1).min(axis=1))
    visited = thinned.summary["visits"].min(axis=1) >= FEWEST_VISITS
    distinct = visited & (ratios >= _LEAST_RATIO)
    leaving = 1 - np.einsum("dtkk->dk", thinned.run(TRANSITION)[TRANSITION]) / len(fitted.returns)
    steps = 1 / np.maximum(leaving, 1e-12)
    lasting = distinct & (steps.min(axis=1) >= max(_LASTING_STEPS, _LASTING_DAYS / step))
    typical_days = np.median(step * steps, axis=0)
    *first, last = (f"{x:,.1f}" if x < 10 else f"{x:,.0f}" for x in typical_days)
    durations = f"{', '.join(first)} and {last} trading days"

    def not_distinct(cause: str) -> Verdict:
        return Verdict(
            "not distinct", f"not distinct. {cause}, so they say nothing of the market.", order
        )

    if distinct.mean() < 0.5:
        rare = visited.mean() <= np.mean(ratios >= _LEAST_RATIO)
        return not_distinct(
            "The data hardly visit one of them" if rare else "Their volatilities are much the same"
        )
    if lasting.mean() < _LASTING_SHARE * distinct.mean():
        reason = (
            "a mixture that fattens the tails, and not states of the market. They typically last "
            f"{durations}."
        )
        if lasting.mean() >= 0.05:
            reason += f" Only {lasting.mean():.0%} of the posterior has them lasting."
        return Verdict("mixture", reason, order, not seeks_states)
    if (regime_probabilities(thinned, "smoothed") > _CERTAIN).sum(axis=0).min() < FEWEST_VISITS:
        return not_distinct("Even with hindsight, hardly a day can be placed in one of them")
    ratio = np.median(volatility.max(axis=1) / volatility.min(axis=1))
    reason = (
        f"lasting states of the market. They typically last {durations}, and the turbulent one is "
        f"{ratio:.1f} times as volatile as the calm one."
    )
    return Verdict("lasting", reason, order)


def episodes(returns: pd.Series, probabilities: np.ndarray) -> pd.DataFrame:
    """A table of the spells, which are runs of days with the same likeliest regime."""
    likeliest = probabilities.argmax(axis=1)
    first = np.flatnonzero(np.diff(likeliest, prepend=-1))
    days = np.diff(first, append=len(returns))
    return pd.DataFrame(
        {
            "regime": likeliest[first],
            "start": returns.index[first],
            "end": returns.index[first + days - 1],
            "days": days,
            "probability": np.add.reduceat(probabilities.max(axis=1), first) / days,
            "volatility": np.sqrt(np.add.reduceat(returns.to_numpy() ** 2, first) / days),
        }
    )


def episode_doubts(estimate: Estimate) -> list[Doubt]:
    verdict = judge_regimes(estimate)
    if verdict.kind in ("lasting", "single"):
        return []
    return [Doubt("episodes_mean_little", verdict=verdict.reason)]
