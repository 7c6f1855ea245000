"""Filtered historical simulation: past returns, rescaled to today's volatility."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data.series import Returns
from ..errors import check_count
from ..risk.laws import Sampled
from .baselines import FittedBaseline, check_decay, ewma_scales, observe_for_baseline
from .forecasts import Forecasts
from .plan import BACKTEST_PATHS
from .protocol import FittedForecaster
from .runner import Runner, Task


def _totals(
    shocks: np.ndarray,
    scale: float,
    decay: float,
    horizons: Sequence[int],
    paths: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Cumulative returns of paths on which each resampled shock moves the next day's volatility."""
    drawn = rng.choice(shocks, (max(horizons), paths))
    growth = np.sqrt(decay + (1 - decay) * drawn[:-1] ** 2).cumprod(axis=0)
    totals = scale * np.vstack([drawn[:1], drawn[1:] * growth]).cumsum(axis=0)
    return [totals[days - 1] for days in horizons]


@dataclass(frozen=True)
class FilteredHistoricalSimulation:
    """The baseline that most desks run: past returns over their volatility, times today's.

    The volatility is EWMA's. Beyond one day, the rescaled returns are resampled along paths.

    Parameters
    ----------
    window : int
        How many returns it looks back on; at least 20.
    decay : float
        The weight of yesterday's variance.
    """

    window: int = 500
    decay: float = 0.94

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", check_count("window", self.window, 20))
        object.__setattr__(self, "decay", check_decay("decay", self.decay))

    def __str__(self) -> str:
        return f"filtered historical simulation on {self.window} days, with decay {self.decay:g}"

    def fit(self, returns: Returns) -> FittedForecaster:
        """Start from these returns. Nothing is estimated.

        Parameters
        ----------
        returns : Series or array_like
            At least `window` of them, oldest first.

        Returns
        -------
        FittedForecaster
            Its `predictive` gives draws.
        """
        observed = observe_for_baseline(returns, self.window)

        def forecast(seen: np.ndarray, days: int) -> np.ndarray:
            scales = ewma_scales(seen, self.decay, len(observed.returns), len(seen) - self.window)
            shocks = seen[-self.window :] / scales[:-1]
            if days == 1:
                return scales[-1] * shocks
            rng = np.random.default_rng(len(seen))
            return _totals(shocks, scales[-1], self.decay, [days], BACKTEST_PATHS, rng)[0]

        return FittedBaseline(observed, forecast)


@dataclass(frozen=True)
class FilteredRunner(Runner):
    window: int
    decay: float
    default_name = "filtered_historical"
    has_density = False

    def __str__(self) -> str:
        return str(FilteredHistoricalSimulation(self.window, self.decay))

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.default_name, "window": self.window, "decay": self.decay}

    def check(self, task: Task) -> None:
        check_count(
            "The window of filtered historical simulation", self.window, 20, task.plan.first_day
        )
        next(self.replay(task, []))

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        plan = task.plan
        start = plan.first_day - self.window
        returns = task.observed.returns.to_numpy()[:-1]
        scales = ewma_scales(returns, self.decay, plan.first_day, start)
        windows = sliding_window_view(returns[start:] / scales[:-1], self.window)
        today = scales[self.window :]
        totals = [
            partial(_totals, shocks, scale, self.decay, plan.longer, plan.paths)
            for shocks, scale in zip(windows, today, strict=True)
        ]
        yield Forecasts(Sampled(today[:, None] * windows), totals)
