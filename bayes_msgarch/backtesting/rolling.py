"""Forecasts each test day from the days before it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.series import FEWEST_TO_FIT
from ..errors import InputError, check_choice, check_count
from ..model.filtering import Filter
from ..risk.levels import check_levels, tail_sign
from ..risk.predictive import pooled, probability_transform, risk_measures
from .reweighting import effective_draws, usable_weights

WINDOWS = ("expanding", "rolling")


@dataclass(frozen=True)
class Plan:
    first_day: int  # the position of the first test day among the returns
    levels: np.ndarray
    position: str
    refit: int | str | None
    window: str
    window_size: int | None

    @classmethod
    def check(
        cls,
        days: int,
        test_size: Any,
        levels: Any,
        position: Any,
        refit: Any,
        window: Any,
        window_size: Any,
    ) -> Plan:
        first_day = days - check_count("test_size", test_size, 2)
        if first_day < FEWEST_TO_FIT:
            raise InputError(
                f"test_size={test_size} leaves {max(first_day, 0)} of the {days} returns to fit "
                f"on, where at least {FEWEST_TO_FIT} are needed. Lower it, or use a longer sample."
            )
        if isinstance(refit, str) and refit != "auto":
            raise InputError(
                'refit is "auto", a number of days, or None ("none" in a study file), not '
                f"{refit!r}."
            )
        if refit is not None and refit != "auto":
            refit = check_count("refit", refit, 1)
        if check_choice("window", window, WINDOWS) == "rolling":
            size = first_day if window_size is None else window_size
            window_size = check_count("window_size", size, FEWEST_TO_FIT, first_day)
        elif window_size is not None:
            raise InputError(
                'window_size needs window="rolling". An expanding window uses all earlier days.'
            )
        tail_sign(position)
        return cls(first_day, check_levels(levels), position, refit, window, window_size)

    def estimation_days(self, origin: int) -> slice:
        return slice(0 if self.window_size is None else origin - self.window_size, origin)


def roll(
    fit: Callable[[slice], tuple[Filter, Mapping[str, Any]]],
    returns: np.ndarray,
    plan: Plan,
    on_progress: Callable[[int], Any],
) -> dict[str, np.ndarray]:
    """Forecasts and diagnostics, each with the test days along its first axis.

    `fit` takes a window of the returns, and gives the draws with the record of their convergence.
    """
    pieces = []
    day = plan.first_day
    while day < len(returns):
        origin, (source, record) = day, fit(plan.estimation_days(day))
        later = returns[day : day + plan.refit if isinstance(plan.refit, int) else None]
        for piece in forecast_days(source, later, plan):
            days = day + np.arange(len(piece["pit"]))
            piece["refitted"] = days == origin
            for name, kind in (("converged", bool), ("max_r_hat", float), ("min_ess_bulk", float)):
                piece[name] = np.full(len(days), record[name], dtype=kind)
            pieces.append(piece)
            day += len(days)
            on_progress(len(days))
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def forecast_days(source: Filter, later: np.ndarray, plan: Plan) -> Iterator[dict[str, np.ndarray]]:
    """For the `later` days in turn. Under refit="auto" it stops when a new fit is due."""
    seen = np.zeros((1, source.count))
    for days, block in source.out_of_sample(later, "predicted", "variance", "log_likelihood"):
        length = days.stop - days.start
        if plan.refit == "auto":
            # A day's weights come from the returns before it.
            totals = np.cumsum(np.concatenate([seen, block["log_likelihood"].T]), axis=0)
            weights, seen = usable_weights(totals[:-1]), totals[-1:]
        else:
            weights = np.full((length, source.count), 1 / source.count)
        if len(weights):
            mixture = pooled(
                source, {name: x[:, : len(weights)] for name, x in block.items()}, weights
            )
            yield risk_measures(mixture, plan.levels, tail_sign(plan.position)) | {
                "volatility": mixture.deviation(),
                "pit": probability_transform(mixture, later[days][: len(weights)]),
                "effective_draws": effective_draws(weights),
            }
        if len(weights) < length:
            return
