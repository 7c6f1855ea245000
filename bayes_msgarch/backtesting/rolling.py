"""Forecasts each test day from the days before it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.series import FEWEST_TO_FIT
from ..errors import InputError, check_choice, check_count
from ..model.filtering import Filter
from ..risk.extremes import Extremes, standardise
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


class Fitted(NamedTuple):
    filter: Filter
    extremes: Extremes | None
    record: Mapping[str, Any]  # of its convergence


def roll(
    fit: Callable[[slice], Fitted],
    returns: np.ndarray,
    drivers: np.ndarray | None,
    plan: Plan,
    on_progress: Callable[[int], Any],
) -> dict[str, np.ndarray]:
    """Forecasts and diagnostics, each with the test days along its first axis. `fit` takes a
    window."""
    pieces = []
    day = plan.first_day
    while day < len(returns):
        origin, fitted = day, fit(plan.estimation_days(day))
        later = slice(day, day + plan.refit if isinstance(plan.refit, int) else None)
        for piece in forecast_days(
            fitted, returns[later], None if drivers is None else drivers[later], plan
        ):
            days = day + np.arange(len(piece["pit"]))
            piece["refitted"] = days == origin
            for name, kind in (("converged", bool), ("max_r_hat", float), ("min_ess_bulk", float)):
                if name in fitted.record:
                    piece[name] = np.full(len(days), fitted.record[name], dtype=kind)
            pieces.append(piece)
            day += len(days)
            on_progress(len(days))
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def forecast_days(
    fitted: Fitted, later: np.ndarray, drivers: np.ndarray | None, plan: Plan
) -> Iterator[dict[str, np.ndarray]]:
    """For the `later` days in turn. Under refit="auto" it stops when a new fit is due."""
    source, extremes, _ = fitted
    seen, risk = np.zeros((1, source.count)), (plan.levels, tail_sign(plan.position))
    for days, block in source.out_of_sample(later, drivers, *source.moments, "log_likelihood"):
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
            realised = later[days][: len(weights)]
            if extremes is None:
                found = risk_measures(mixture, *risk) | {
                    "pit": probability_transform(mixture, realised)
                }
            else:
                found = extremes.risk_measures(mixture, *risk) | {
                    "pit": extremes.cdf(standardise(mixture, realised))
                }
            yield found | {
                "volatility": mixture.deviation(),
                "effective_draws": effective_draws(weights),
            }
        if len(weights) < length:
            return
