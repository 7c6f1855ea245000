"""Three forecasters that estimate nothing, and that a model has to beat."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, special, stats

from ..data.cleaning.marks import Marks
from ..data.cleaning.mending import doubts_of
from ..data.extension import extend
from ..data.observed import Observed
from ..data.series import Returns
from ..doubts.doubt import warn
from ..errors import InputError, check_count
from ..inference.options import Options
from ..model.innovations import LAWS
from ..options import BACKTEST_PATHS
from ..risk.laws import Mixture, Sampled
from .forecasts import Forecasts
from .plan import Plan
from .protocol import BatchForecaster, Distribution, FittedForecaster, Spell, Task


@dataclass(frozen=True)
class HistoricalSimulation(BatchForecaster):
    """A baseline whose forecast is the last returns, or beyond one day their overlapping sums.

    Parameters
    ----------
    window : int
        How many returns it looks back on; at least 20.
    """

    window: int = 250

    kind = "historical"
    has_density = False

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
        return _start(returns, self.window, self._predictive)

    def _predictive(self, returns: np.ndarray, known: int, days: int) -> np.ndarray:
        return _overlapping_sums(returns[-self.window :], days)

    def _windows(self, task: Task) -> np.ndarray:
        returns = task.observed.returns.to_numpy()
        return sliding_window_view(returns[task.plan.first_day - self.window : -1], self.window)

    def check(self, task: Task) -> None:
        shortest = 2 * max(task.plan.horizons)
        check_count(
            "The window of historical simulation", self.window, shortest, task.plan.first_day
        )
        if (np.ptp(self._windows(task), axis=1) == 0).any():
            raise InputError(
                f"The returns are constant for {self.window} days. Use a longer window."
            )

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        windows = self._windows(task)
        totals = [partial(_historical_totals, x, task.plan.longer) for x in windows]
        return [Forecasts(Sampled(windows), totals)]


def _overlapping_sums(window: np.ndarray, days: int) -> np.ndarray:
    check_count("horizon", days, 1, len(window) // 2)
    return sliding_window_view(window, days).sum(axis=1)


def _historical_totals(
    window: np.ndarray, horizons: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    return [_overlapping_sums(window, days) for days in horizons]


@dataclass(frozen=True)
class EWMA(BatchForecaster):
    r"""RiskMetrics' baseline: a normal law with mean 0 and an exponentially weighted variance.

    The variance grows in step with the horizon. With the `decay` :math:`\lambda`, that of one day
    is

    .. math:: \sigma_t^2 = \lambda \sigma_{t-1}^2 + (1 - \lambda) \, r_{t-1}^2.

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

    kind = "ewma"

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
        return _start(returns, 2, self._predictive)

    def _predictive(self, returns: np.ndarray, known: int, days: int) -> Distribution:
        return stats.norm(
            0, np.sqrt(days) * _ewma_scales(returns, self.decay, known, len(returns))[0]
        )

    def check(self, task: Task) -> None:
        self.forecast_days(task, task.plan.first_day, None)

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        plan = task.plan
        returns = task.observed.returns.to_numpy()[:-1]
        scales = _ewma_scales(returns, self.decay, day, day)[:, None]
        law = Mixture(LAWS["normal"], np.ones_like(scales), np.zeros((1, 1)), scales, {})
        shocks = special.ndtri((np.arange(plan.paths) + 0.5) / plan.paths)  # evenly spread
        return [Forecasts(law, [partial(_normal_totals, shocks, x, plan.longer) for x in scales])]


def _ewma_scales(returns: np.ndarray, decay: float, known: int, first_day: int) -> np.ndarray:
    """EWMA's volatility for each day from `first_day` to the one after the `returns`.

    It starts from the mean square of the first `known` ones.
    """
    start = np.mean(returns[:known] ** 2)
    variance, _ = signal.lfilter([1 - decay], [1, -decay], returns**2, zi=[decay * start])
    scales = np.sqrt(np.r_[start, variance][first_day:])
    if not (scales > 1e-100).all():
        raise InputError("EWMA's variance falls to zero on these returns. Raise its decay.")
    return scales


def _normal_totals(
    shocks: np.ndarray, scale: np.ndarray, horizons: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    return [np.sqrt(days) * scale * shocks for days in horizons]


@dataclass(frozen=True)
class FilteredHistoricalSimulation(BatchForecaster):
    r"""The baseline that most desks run: past returns over their volatility, times today's.

    The next return is one of the :math:`\sigma_t \, r_s / \sigma_s` for the days :math:`s` of the
    window, where :math:`\sigma` is EWMA's volatility. Beyond one day, the rescaled returns are
    resampled along paths.

    Parameters
    ----------
    window : int
        How many returns it looks back on; at least 20.
    decay : float
        The weight of yesterday's variance.
    """

    window: int = 500
    decay: float = 0.94

    kind = "filtered_historical"
    has_density = False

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
        return _start(returns, self.window, self._predictive)

    def _predictive(self, returns: np.ndarray, known: int, days: int) -> np.ndarray:
        (shocks,), (scale,) = self._shocks(returns, known, len(returns))
        if days == 1:
            return scale * shocks
        rng = np.random.default_rng(len(returns))
        return _filtered_totals(shocks, scale, self.decay, [days], BACKTEST_PATHS, rng)[0]

    def _shocks(self, returns: np.ndarray, known: int, day: int) -> tuple[np.ndarray, np.ndarray]:
        """For each day from `day` to the one after the `returns`: its window, and its
        volatility.
        """
        start = day - self.window
        scales = _ewma_scales(returns, self.decay, known, start)
        return sliding_window_view(returns[start:] / scales[:-1], self.window), scales[
            self.window :
        ]

    def check(self, task: Task) -> None:
        first_day = task.plan.first_day
        check_count("The window of filtered historical simulation", self.window, 20, first_day)
        self.forecast_days(task, first_day, None)

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        plan = task.plan
        windows, scales = self._shocks(task.observed.returns.to_numpy()[:-1], day, day)
        totals = [
            partial(_filtered_totals, shocks, scale, self.decay, plan.longer, plan.paths)
            for shocks, scale in zip(windows, scales, strict=True)
        ]
        return [Forecasts(Sampled(scales[:, None] * windows), totals)]


def _filtered_totals(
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
class FittedBaseline:
    """A baseline on one evening. It needs nothing but the returns."""

    observed: Observed
    known: int  # how many of them it started from
    forecast: Callable[[np.ndarray, int, int], Distribution | np.ndarray]

    def update(self, new_returns: pd.Series, /) -> FittedForecaster:
        marks = self.observed.marks.joined(Marks.of(new_returns))
        observed = Observed(extend(self.observed, new_returns).returns, marks=marks).cleaned()
        warn(doubts_of(tuple(x for x in observed.findings if x not in self.observed.findings)))
        return replace(self, observed=observed)

    def predictive(self, horizon: int = 1) -> Distribution | np.ndarray:
        days = check_count("horizon", horizon, 1)
        return self.forecast(self.observed.returns.to_numpy(), self.known, days)


def _start(returns: Returns, fewest: int, forecast: Callable[..., Any]) -> FittedBaseline:
    observed = Observed.check(returns, fewest=fewest)
    warn(observed.doubts())
    return FittedBaseline(observed, len(observed.returns), forecast)


def check_decay(what: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"{what} must be above 0 and at most 1, not {value!r}.")
    return float(value)


def usual_baselines(returns: pd.Series, plan: Plan) -> dict[str, EWMA | HistoricalSimulation]:
    """The baselines that these returns allow, with a window that they can fill."""
    task = Task("", Observed(returns), plan, Options.check())
    window = min(HistoricalSimulation.window, plan.first_day)
    allowed = {}
    for baseline in (EWMA(), HistoricalSimulation(window)):
        with contextlib.suppress(InputError):
            baseline.check(task)
            allowed[baseline.kind] = baseline
    return allowed
