"""Pools the predictive laws of several models, by how well each has forecast so far."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, special

from ..model.options import as_names
from ..risk.laws import Continuous, LinearPool
from .baselines import check_decay
from .forecasts import CumulativeSampler, Forecasts
from .plan import Plan
from .protocol import BatchForecaster, Spell, Task


@dataclass(frozen=True)
class Combination(BatchForecaster):
    r"""The mixture of other models in the same backtest, weighted by their past forecasts.

    With a member's one-day log scores :math:`\ell_{m, s}`, its weight on day :math:`t` is

    .. math:: w_{m, t} \propto \exp \sum_{s < t} \lambda^{t - 1 - s} \, \ell_{m, s}.

    Parameters
    ----------
    members : sequence of str
        Their names. By default, every `MSGARCH` without a Pareto tail.
    forgetting : float
        The factor :math:`\lambda` by which each day discounts the scores before it.
    """

    members: Sequence[str] = ()
    forgetting: float = 0.99

    kind = "combination"

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", as_names("members", self.members))
        object.__setattr__(self, "forgetting", check_decay("forgetting", self.forgetting))

    def __str__(self) -> str:
        return f"combination of {', '.join(self.members) or 'the other models'}"

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        scores = np.transpose([run.record["log_score"] for run in task.members])
        # The leading 0 keeps a day's own score out of its weights.
        past = signal.lfilter([0, 1], [1, -self.forgetting], scores, axis=0)
        spells = [run.spells for run in task.members]
        return _Combined(spells, special.softmax(past, axis=1), task.plan)


@dataclass(frozen=True)
class _Combined:
    """The members' forecasts, gone through again and mixed."""

    spells: list[list[Spell]]  # by member
    weights: np.ndarray  # over day and member
    plan: Plan

    def __iter__(self) -> Iterator[Forecasts]:
        """Stretches that end wherever one of a member's does."""
        members = [itertools.chain.from_iterable(x) for x in self.spells]
        ahead = [next(member) for member in members]
        day = 0
        while True:
            length = min(map(len, ahead))
            yield self._mixed(
                [x.rows(slice(length)) for x in ahead], self.weights[day : day + length]
            )
            day += length
            if day == len(self.weights):
                return
            ahead = [
                x.rows(slice(length, None)) if len(x) > length else next(member)
                for x, member in zip(ahead, members, strict=True)
            ]

    def _mixed(self, members: list[Forecasts], weights: np.ndarray) -> Forecasts:
        laws = tuple(x.law for x in members if isinstance(x.law, Continuous))
        totals = [
            partial(_totals, [x.totals[row] for x in members], weights[row], self.plan)
            for row in range(len(weights))
        ]
        converged = [x.diagnostics.get("converged", np.ones(len(weights), bool)) for x in members]
        diagnostics = {"converged": np.all(converged, axis=0), "weights": weights}
        return Forecasts(LinearPool(laws, weights), totals, diagnostics)


def has_variance(name: str, forecasters: Mapping[str, BatchForecaster]) -> bool:
    """Whether a forecaster's laws have a variance, as a combination's do if its members' all do."""
    forecaster = forecasters[name]
    if isinstance(forecaster, Combination):
        return all(forecasters[x].has_variance for x in forecaster.members)
    return forecaster.has_variance


def _totals(
    members: list[CumulativeSampler], weights: np.ndarray, plan: Plan, rng: np.random.Generator
) -> list[np.ndarray]:
    counts = zip(members, rng.multinomial(plan.paths, weights), strict=True)
    each = [_some(totals(rng), count, rng) for totals, count in counts if count]
    return list(np.concatenate(each).T)


def _some(samples: Sequence[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` draws over path and horizon, even where a user's forecaster has given fewer."""
    if len({len(x) for x in samples}) == 1 and len(samples[0]) >= count:
        return rng.permutation(np.transpose(samples))[:count]
    return np.transpose([rng.choice(x, count) for x in samples])
