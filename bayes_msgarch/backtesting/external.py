"""A user's own forecaster in a backtest: asked a day at a time, through the public protocol."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..data.dates import show
from ..errors import InputError, inside
from ..risk.laws import Frozen, PredictiveLaw, Sampled
from ..system.progress import progress_bar
from .forecasts import Forecasts
from .protocol import Distribution, FittedForecaster, Forecaster
from .runner import Run, Runner, Task, judge_all

_FEWEST_DRAWS = 20


@dataclass(frozen=True)
class ExternalForecaster:
    """Stands for a user's forecaster in a saved backtest, since a file holds no code."""

    name: str
    has_density: bool
    has_variance: bool

    def __str__(self) -> str:
        return self.name


class ExternalRunner(Runner):
    def __init__(self, forecaster: Forecaster | ExternalForecaster) -> None:
        self._forecaster = forecaster
        self._name = type(forecaster).__name__
        if isinstance(forecaster, ExternalForecaster):
            self._name = forecaster.name
            self.has_density = forecaster.has_density
            self.has_variance = forecaster.has_variance

    @property
    def default_name(self) -> str:
        return self._name

    def to_json(self) -> dict[str, Any]:
        traits = {"has_density": self.has_density, "has_variance": self.has_variance}
        return {"kind": "external", "name": self._name, **traits}

    def check(self, task: Task) -> None:
        """Makes a first forecast, since only that tells what kind the forecaster gives."""
        law = next(self._days(task)).law
        self.has_density = law.has_density
        self.has_variance = bool(np.isfinite(law.deviation()).all())

    def run(self, task: Task) -> Run:
        kept: list[Forecasts] = []

        def days() -> Iterator[Forecasts]:
            count = len(task.observed.returns) - task.plan.first_day
            shown = task.options.progressbar
            for forecasts in progress_bar(shown, self._days(task), task.name, count, unit="day"):
                if forecasts.law.has_density != self.has_density:
                    raise InputError(
                        f"{task.name} gives draws on some days and a distribution on others. Let "
                        "predictive(1) always give the same kind."
                    )
                kept.extend([forecasts] * task.keep)
                yield forecasts

        return Run(judge_all(days(), task), kept)

    def replay(self, task: Task, kept: list[Any]) -> Iterator[Forecasts]:
        return iter(kept)

    def _days(self, task: Task) -> Iterator[Forecasts]:
        """Each day's forecast. The forecaster is only ever handed copies of earlier returns."""
        if isinstance(self._forecaster, ExternalForecaster):
            raise InputError(
                f"A saved backtest holds no code of {self._name}. Give the class anew."
            )
        plan = task.plan
        returns = task.observed.returns
        every = plan.refit if isinstance(plan.refit, int) else len(returns)
        for day in range(plan.first_day, len(returns)):
            refitted = (day - plan.first_day) % every == 0
            with inside(f"{task.name}, for {show(returns.index[day])}"):
                if refitted:
                    window = returns.iloc[plan.estimation_days(day)].copy()
                    state = _checked(self._forecaster.fit(window), "fit")
                else:
                    state = _checked(state.update(returns.iloc[day - 1 : day].copy()), "update")
                law = _law(state.predictive(1))
                longer = [_law(state.predictive(days)) for days in plan.longer]
            totals = partial(_totals, longer, plan.paths)
            yield Forecasts(law, [totals], {"refitted": np.array([refitted])})


def _checked(state: object, method: str) -> FittedForecaster:
    if not isinstance(state, FittedForecaster):
        raise InputError(
            f"{method} has to return an object with the methods update and predictive, such as "
            f"self, and not {type(state).__name__}."
        )
    return state


def _law(forecast: Any) -> PredictiveLaw:
    if isinstance(forecast, Distribution):
        if not np.isfinite(forecast.ppf([0.25, 0.75])).all():
            raise InputError("The predictive distribution has no quantiles. Check its parameters.")
        return Frozen(forecast)
    draws = (
        np.array(forecast)
        if isinstance(forecast, list | tuple) or hasattr(forecast, "shape")
        else np.empty(0)
    )
    if draws.ndim != 1 or len(draws) < _FEWEST_DRAWS or draws.dtype.kind not in "fi":
        raise InputError(
            "predictive has to return a frozen SciPy distribution, or a flat array of at least "
            f"{_FEWEST_DRAWS} draws."
        )
    if not np.isfinite(draws).all():
        raise InputError("Some of the predictive draws are NaN or infinite.")
    return Sampled(draws.astype(float)[None])


def _totals(laws: list[PredictiveLaw], paths: int, rng: np.random.Generator) -> list[np.ndarray]:
    return [x.outcomes(paths, rng) for x in laws]
