"""Others' forecasts in a backtest: a user's own forecaster, and another system's figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..data.cleaning.marks import as_given
from ..data.dates import show
from ..errors import InputError, inside
from ..risk.laws import Frozen, PredictiveLaw, Sampled
from .forecasts import Forecasts
from .protocol import BatchForecaster, Distribution, FittedForecaster, Forecaster, Spell, Task

GIVEN = "given"
_FEWEST_DRAWS = 20


@dataclass(frozen=True)
class GivenFigures(BatchForecaster):
    """Stands for the system whose VaR and ES were given to `validate`."""

    kind = GIVEN
    has_density = False

    def __str__(self) -> str:
        return "the figures that were given"

    def check(self, task: Task) -> None:
        raise InputError("Figures that were given cannot be made again. Use validate.")


@dataclass
class DayByDay(BatchForecaster):
    """A user's forecaster, asked a day at a time. A saved backtest has only its name."""

    name: str
    # Its first forecast tells these.
    has_density: bool = True
    has_variance: bool = True
    forecaster: Forecaster | None = None

    kind = "external"

    def __str__(self) -> str:
        return self.name

    @property
    def default_name(self) -> str:
        return self.name

    def to_json(self) -> dict[str, Any]:
        traits = {"has_density": self.has_density, "has_variance": self.has_variance}
        return {"kind": self.kind, "name": self.name, **traits}

    def check(self, task: Task) -> None:
        law = self._one_day(task, task.plan.first_day, None).forecasts.law
        self.has_density = law.has_density
        self.has_variance = bool(np.isfinite(law.deviation()).all())

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        spell = self._one_day(task, day, before)
        if spell.forecasts.law.has_density != self.has_density:
            raise InputError(
                f"{task.name} gives draws on some days and a distribution on others. Let "
                "predictive(1) always give the same kind."
            )
        return spell

    def _one_day(self, task: Task, day: int, before: _OneDay | None) -> _OneDay:
        """A day's forecast. The forecaster is only ever handed copies of earlier returns."""
        if self.forecaster is None:
            raise InputError(f"A saved backtest holds no code of {self.name}. Give the class anew.")
        plan, returns = task.plan, task.observed.returns
        is_due = isinstance(plan.refit, int) and (day - plan.first_day) % plan.refit == 0
        with inside(f"{task.name}, for {show(returns.index[day])}"):
            if before is None or is_due:
                window = as_given(returns.iloc[plan.estimation_days(day)])  # they are clean already
                state = _checked(self.forecaster.fit(window), "fit")
            else:
                state = _checked(
                    before.state.update(as_given(returns.iloc[day - 1 : day])), "update"
                )
            law = _law(state.predictive(1))
            longer = [_law(state.predictive(days)) for days in plan.longer]
        refitted = np.array([before is None or is_due])
        totals = partial(_totals, longer, plan.paths)
        return _OneDay(Forecasts(law, [totals], {"refitted": refitted}), state)


@dataclass(frozen=True)
class _OneDay:
    forecasts: Forecasts
    state: FittedForecaster

    def __iter__(self) -> Iterator[Forecasts]:
        yield self.forecasts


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
