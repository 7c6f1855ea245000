"""Two forecasters that estimate nothing, and that a model has to beat."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, special

from ..errors import InputError, check_count
from ..model.innovations import LAWS
from ..risk.mixture import Mixture
from .outlook import Exact, Outlook, Sampled
from .plan import Plan


def check_decay(what: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"{what} must be above 0 and at most 1, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class HistoricalSimulation:
    """A baseline for `backtest`: the last `window` returns are the forecast.

    Beyond one day, their overlapping sums are.
    """

    window: int = 250

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", check_count("window", self.window, 20))

    def __str__(self) -> str:
        return f"historical simulation on {self.window} days"

    def _check(self, returns: np.ndarray, plan: Plan) -> None:
        check_count(
            "The window of historical simulation",
            self.window,
            2 * max(plan.horizons),
            plan.first_day,
        )
        if (np.ptp(self._windows(returns, plan), axis=1) == 0).any():
            raise InputError(
                f"The returns are constant for {self.window} days. Use a longer window."
            )

    def _windows(self, returns: np.ndarray, plan: Plan) -> np.ndarray:
        return sliding_window_view(returns[plan.first_day - self.window : -1], self.window)

    def _outlooks(self, returns: np.ndarray, plan: Plan) -> Iterator[Outlook]:
        def totals(window: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            return [sliding_window_view(window, days).sum(axis=1) for days in plan.longer]

        windows = self._windows(returns, plan)
        yield Outlook(Sampled(windows), [partial(totals, window) for window in windows])


@dataclass(frozen=True)
class EWMA:
    """A baseline for `backtest`: RiskMetrics' normal law with mean 0, whose variance is an
    exponentially weighted average of the squared returns. It grows in step with the horizon."""

    decay: float = 0.94

    def __post_init__(self) -> None:
        object.__setattr__(self, "decay", check_decay("decay", self.decay))

    def __str__(self) -> str:
        return f"EWMA with decay {self.decay:g}"

    def _check(self, returns: np.ndarray, plan: Plan) -> None:
        if not (self._scales(returns, plan) > 1e-100).all():
            raise InputError("EWMA's variance falls to zero on these returns. Raise its decay.")

    def _scales(self, returns: np.ndarray, plan: Plan) -> np.ndarray:
        start = np.mean(returns[: plan.first_day] ** 2)
        weights = ([1 - self.decay], [1, -self.decay])
        variance, _ = signal.lfilter(*weights, returns[:-1] ** 2, zi=[self.decay * start])
        return np.sqrt(variance[plan.first_day - 1 :, None])

    def _outlooks(self, returns: np.ndarray, plan: Plan) -> Iterator[Outlook]:
        scales = self._scales(returns, plan)
        even = special.ndtri((np.arange(plan.paths) + 0.5) / plan.paths)

        def totals(scale: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            return [np.sqrt(days) * scale * even for days in plan.longer]

        law = Mixture(LAWS["normal"], np.ones_like(scales), np.zeros((1, 1)), scales, {})
        yield Outlook(Exact(law), [partial(totals, scale) for scale in scales])


Baseline = HistoricalSimulation | EWMA


def usual_baselines(returns: np.ndarray, plan: Plan) -> dict[str, Any]:
    """Those that these returns allow, with a window that they can fill."""
    history = HistoricalSimulation(min(HistoricalSimulation.window, plan.first_day))
    found = {}
    both: dict[str, Baseline] = {"ewma": EWMA(), "historical": history}
    for name, baseline in both.items():
        with contextlib.suppress(InputError):
            baseline._check(returns, plan)
            found[name] = baseline
    return found
