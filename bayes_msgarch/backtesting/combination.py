"""Pools the predictive laws of several models, by how well each has forecast so far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, special

from ..model.options import as_names
from ..risk.laws import Continuous, LinearPool
from .baselines import check_decay
from .forecasts import CumulativeSampler, Forecasts
from .plan import Plan
from .runner import Runner, Task


@dataclass(frozen=True)
class Combination:
    """The mixture of other models in the same backtest, weighted by their past forecasts.

    Parameters
    ----------
    members : sequence of str
        Their names. By default, every `MSGARCH` without a Pareto tail.
    forgetting : float
        A member's weight is proportional to the exponential of its past one-day log scores, each
        discounted by this factor for every day since.
    """

    members: Sequence[str] = ()
    forgetting: float = 0.99

    def __post_init__(self) -> None:
        object.__setattr__(self, "members", as_names("members", self.members))
        object.__setattr__(self, "forgetting", check_decay("forgetting", self.forgetting))

    def __str__(self) -> str:
        return f"combination of {', '.join(self.members) or 'the other models'}"


@dataclass(frozen=True)
class CombinationRunner(Runner):
    """A combination in a backtest. Its `kept` are its weights, then each member's forecasts."""

    combination: Combination  # with its members spelled out
    has_variance: bool
    default_name = "combination"

    def __str__(self) -> str:
        return str(self.combination)

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.default_name, **asdict(self.combination)}

    def check(self, task: Task) -> None:
        """Checks nothing, since the members are checked by themselves."""

    def weights(self, log_scores: np.ndarray) -> np.ndarray:
        """Weights from scores, over day and member. The leading 0 keeps a day's own score out."""
        past = signal.lfilter([0, 1], [1, -self.combination.forgetting], log_scores, axis=0)
        return special.softmax(past, axis=1)

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        return (x for x, _ in pooled_forecasts(kept[1:], kept[0], task.plan))


def pooled_forecasts(
    members: Sequence[Iterator[Forecasts]], weights: np.ndarray, plan: Plan
) -> Iterator[tuple[Forecasts, list[Forecasts]]]:
    """The pool's forecasts with its members', in stretches that end wherever one of theirs does."""
    ahead = [next(member) for member in members]
    day = 0
    while True:
        length = min(map(len, ahead))
        now = [x.rows(slice(length)) for x in ahead]
        block_weights = weights[day : day + length]
        laws = tuple(x.law for x in now if isinstance(x.law, Continuous))
        totals = [
            partial(_totals, [x.totals[row] for x in now], block_weights[row], plan)
            for row in range(length)
        ]
        converged = [x.diagnostics.get("converged", np.ones(length, bool)) for x in now]
        yield (
            Forecasts(
                LinearPool(laws, block_weights), totals, {"converged": np.all(converged, axis=0)}
            ),
            now,
        )
        if (day := day + length) == len(weights):
            return
        ahead = [
            x.rows(slice(length, None)) if len(x) > length else next(member)
            for x, member in zip(ahead, members, strict=True)
        ]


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
