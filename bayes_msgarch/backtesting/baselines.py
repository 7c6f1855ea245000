"""Two forecasters that estimate nothing, and that a model has to beat."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, special, stats

from ..data.extension import extend
from ..data.observed import Observed
from ..data.screening import suspect_data
from ..data.series import Returns
from ..doubts.doubt import warn
from ..errors import InputError, check_count
from ..inference.options import Options
from ..model.innovations import LAWS
from ..risk.laws import Mixture, Sampled
from .forecasts import Forecasts
from .plan import Plan
from .protocol import Distribution, FittedForecaster
from .runner import Runner, Task


def check_decay(what: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"{what} must be above 0 and at most 1, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class FittedBaseline:
    """A baseline on one evening. It needs nothing but the returns."""

    observed: Observed
    forecast: Callable[[np.ndarray, int], Distribution | np.ndarray]

    def update(self, new_returns: pd.Series, /) -> FittedForecaster:
        return replace(self, observed=Observed(extend(self.observed, new_returns).returns))

    def predictive(self, horizon: int = 1) -> Distribution | np.ndarray:
        return self.forecast(self.observed.returns.to_numpy(), check_count("horizon", horizon, 1))


def observe_for_baseline(returns: Returns, fewest: int) -> Observed:
    observed = Observed.check(returns, fewest=fewest)
    warn(suspect_data(observed.returns))
    return observed


def _overlapping_sums(window: np.ndarray, days: int) -> np.ndarray:
    check_count("horizon", days, 1, len(window) // 2)
    return sliding_window_view(window, days).sum(axis=1)


def ewma_scales(returns: np.ndarray, decay: float, known: int, first_day: int) -> np.ndarray:
    """EWMA's volatility for each day from `first_day` to the one after the `returns`.

    It starts from the mean square of the first `known` ones.
    """
    start = np.mean(returns[:known] ** 2)
    variance, _ = signal.lfilter([1 - decay], [1, -decay], returns**2, zi=[decay * start])
    scales = np.sqrt(np.r_[start, variance][first_day:])
    if not (scales > 1e-100).all():
        raise InputError("EWMA's variance falls to zero on these returns. Raise its decay.")
    return scales


@dataclass(frozen=True)
class HistoricalSimulation:
    """A baseline whose forecast is the last returns, or beyond one day their overlapping sums.

    Parameters
    ----------
    window : int
        How many returns it looks back on; at least 20.
    """

    window: int = 250

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", check_count("window", self.window, 20))

    def __str__(self) -> str:
        return f"historical simulation on {self.window} days"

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
        return FittedBaseline(
            observe_for_baseline(returns, self.window),
            lambda seen, days: _overlapping_sums(seen[-self.window :], days),
        )


@dataclass(frozen=True)
class EWMA:
    """RiskMetrics' baseline: a normal law with mean 0 and an exponentially weighted variance.

    The variance is an average of the squared returns, and grows in step with the horizon.

    Parameters
    ----------
    decay : float
        The weight of yesterday's variance.

    Examples
    --------
    >>> tomorrow = bm.EWMA().fit(bm.datasets.load("nasdaq")).predictive(1)
    >>> print(f"{tomorrow.ppf(0.01):.1f}")
    -4.9
    """

    decay: float = 0.94

    def __post_init__(self) -> None:
        object.__setattr__(self, "decay", check_decay("decay", self.decay))

    def __str__(self) -> str:
        return f"EWMA with decay {self.decay:g}"

    def fit(self, returns: Returns) -> FittedForecaster:
        """Start from these returns. Their mean square is the first day's variance.

        Parameters
        ----------
        returns : Series or array_like
            Oldest first.

        Returns
        -------
        FittedForecaster
            Its `predictive` gives a normal distribution.
        """
        observed = observe_for_baseline(returns, 2)

        def forecast(seen: np.ndarray, days: int) -> Distribution:
            scale = ewma_scales(seen, self.decay, len(observed.returns), len(seen))[-1]
            return stats.norm(0, np.sqrt(days) * scale)

        return FittedBaseline(observed, forecast)


@dataclass(frozen=True)
class HistoricalRunner(Runner):
    window: int
    default_name = "historical"
    has_density = False

    def __str__(self) -> str:
        return str(HistoricalSimulation(self.window))

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.default_name, "window": self.window}

    def check(self, task: Task) -> None:
        shortest = 2 * max(task.plan.horizons)
        check_count(
            "The window of historical simulation", self.window, shortest, task.plan.first_day
        )
        if (np.ptp(self._windows(task), axis=1) == 0).any():
            raise InputError(
                f"The returns are constant for {self.window} days. Use a longer window."
            )

    def _windows(self, task: Task) -> np.ndarray:
        returns = task.observed.returns.to_numpy()
        return sliding_window_view(returns[task.plan.first_day - self.window : -1], self.window)

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        def totals(window: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            return [_overlapping_sums(window, days) for days in task.plan.longer]

        windows = self._windows(task)
        yield Forecasts(Sampled(windows), [partial(totals, window) for window in windows])


@dataclass(frozen=True)
class EwmaRunner(Runner):
    decay: float
    default_name = "ewma"

    def __str__(self) -> str:
        return str(EWMA(self.decay))

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.default_name, "decay": self.decay}

    def check(self, task: Task) -> None:
        self._scales(task)

    def _scales(self, task: Task) -> np.ndarray:
        returns = task.observed.returns.to_numpy()
        return ewma_scales(returns[:-1], self.decay, *[task.plan.first_day] * 2)[:, None]

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        plan = task.plan
        scales = self._scales(task)
        even = special.ndtri((np.arange(plan.paths) + 0.5) / plan.paths)

        def totals(scale: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            return [np.sqrt(days) * scale * even for days in plan.longer]

        law = Mixture(LAWS["normal"], np.ones_like(scales), np.zeros((1, 1)), scales, {})
        yield Forecasts(law, [partial(totals, scale) for scale in scales])


def usual_baselines(returns: pd.Series, plan: Plan) -> dict[str, EWMA | HistoricalSimulation]:
    """The baselines that these returns allow, with a window that they can fill."""
    window = min(HistoricalSimulation.window, plan.first_day)
    task = Task("", Observed(returns), plan, Options.check())
    allowed: dict[str, EWMA | HistoricalSimulation] = {}
    with contextlib.suppress(InputError):
        EwmaRunner(EWMA.decay).check(task)
        allowed["ewma"] = EWMA()
    with contextlib.suppress(InputError):
        HistoricalRunner(window).check(task)
        allowed["historical"] = HistoricalSimulation(window)
    return allowed
