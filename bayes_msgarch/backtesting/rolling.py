"""The outlook of one fit on each later morning, until the next fit is due."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..model.collapse import may_collapse, off_track
from ..model.filtering import Filter
from ..model.parameters import Arrays
from ..risk.extremes import Extremes
from ..risk.horizons import cumulative_returns
from ..risk.paths import paths_from
from ..risk.predictive import pooled
from .outlook import Exact, Outlook, WithTails
from .plan import Plan
from .reweighting import Weights

_PATH_DRAWS = 1000  # the paths of a longer horizon are shared among so many draws
_RECORDED = {"converged": bool, "max_r_hat": float, "min_ess_bulk": float}


class Fitted(NamedTuple):
    filter: Filter
    extremes: Extremes | None
    record: Mapping[str, Any]  # of its convergence


def fitted_outlooks(
    fitted: Fitted, returns: np.ndarray, drivers: np.ndarray | None, origin: int, plan: Plan
) -> Iterator[Outlook]:
    """`origin` is the first day that the fit has not seen."""
    source, extremes, about = fitted
    later = slice(origin, origin + plan.refit if isinstance(plan.refit, int) else None)
    states = source.states if plan.longer else source.moments
    seen = np.zeros(source.count)
    weights = Weights.of(seen)
    rows = None if drivers is None else drivers[later]
    for days, block in source.out_of_sample(returns[later], rows, *states, "log_likelihood"):
        # A morning's weights come from the returns before it, so this ends up one longer.
        history = [weights]
        for log_likelihood in block.pop("log_likelihood").T:
            if plan.refit == "auto":
                seen = seen + log_likelihood
                weights = Weights.of(seen)
            history.append(weights)
            if not weights.usable:
                break
        used = history[:-1]
        mornings = origin + days.start + np.arange(len(history) - 1)
        known = {name: x[:, : len(used)] for name, x in block.items()}
        law = pooled(source, known, np.array([x.values for x in used]))
        diagnostics = {
            "refitted": mornings == origin,
            "effective_draws": np.array([x.effective_draws for x in used]),
            **{
                x: np.full(len(used), about[x], kind) for x, kind in _RECORDED.items() if x in about
            },
        }
        if may_collapse(source.spec):
            diagnostics["converged"] &= ~off_track(law.deviation(), returns[: mornings[-1]])
        if plan.refit == "auto":
            diagnostics["next_pareto_k"] = np.array([x.pareto_k for x in history[1:]])
            diagnostics["next_effective_draws"] = np.array([x.effective_draws for x in history[1:]])
        totals = [
            partial(
                _totals,
                source,
                {f"next_{name}": x[:, row] for name, x in known.items()},
                used[row],
                None if drivers is None else drivers[day - 1],
                plan,
            )
            for row, day in enumerate(mornings)
        ]
        yield Outlook(
            Exact(law) if extremes is None else WithTails(law, extremes), totals, diagnostics
        )
        if not weights.usable:
            return


def _totals(
    source: Filter,
    state: Arrays,
    weights: Weights,
    last_drivers: np.ndarray | None,
    plan: Plan,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """The last drivers that are known hold for the whole horizon."""
    rows = weights.resample(min(source.count, _PATH_DRAWS), rng)
    days = max(plan.longer)
    held = source.driven(None if last_drivers is None else np.tile(last_drivers, (days, 1)))
    keep = partial(cumulative_returns, plan.longer)
    found = paths_from(
        source, rows, math.ceil(plan.paths / len(rows)), days, rng, keep, state, held
    )
    return list(found.reshape(-1, len(plan.longer)).T)
