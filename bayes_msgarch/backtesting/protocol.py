"""What a model has to offer to be backtested.

A `Forecaster` is fitted on a window, learns a day, and forecasts. That is all that a user's class
needs. Ours are a `BatchForecaster` too, and so can forecast many days in one call.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.observed import Observed
from ..doubts.doubt import Doubt
from ..inference.estimate import Estimate
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..model.definition import Definition
from ..model.specification import Specification
from .forecasts import DailyArrays, Forecasts
from .plan import Plan


@runtime_checkable
class Distribution(Protocol):
    """A continuous law with the methods of SciPy's frozen distributions."""

    def pdf(self, x: ArrayLike, /) -> np.ndarray: ...

    def cdf(self, x: ArrayLike, /) -> np.ndarray: ...

    def ppf(self, p: ArrayLike, /) -> np.ndarray: ...

    def mean(self) -> float: ...

    def std(self) -> float: ...


@runtime_checkable
class FittedForecaster(Protocol):
    """What a `Forecaster` knows on one evening. `Fit` is one."""

    def update(self, new_returns: pd.Series, /) -> FittedForecaster:
        """Learn from a day.

        Parameters
        ----------
        new_returns : Series
            The return that follows those seen so far, with its date.

        Returns
        -------
        FittedForecaster
            This object, or a new one.
        """

    def predictive(self, horizon: int, /) -> Distribution | np.ndarray:
        """Forecast the sum of the next returns.

        Parameters
        ----------
        horizon : int
            How many returns are summed.

        Returns
        -------
        Distribution or ndarray
            A frozen SciPy distribution, or draws. Only the former has a log score.
        """


@runtime_checkable
class Forecaster(Protocol):
    """Any model that `backtest` takes: `MSGARCH`, a baseline, or your own class.

    A class needs only these methods, and does not have to inherit from this one.
    """

    def fit(self, returns: pd.Series, /) -> FittedForecaster:
        """Estimate on a window.

        Parameters
        ----------
        returns : Series
            The window, oldest first.

        Returns
        -------
        FittedForecaster
            Ready to forecast the day after the window.
        """


# The forecasts from one day until the next fit is due. They can be gone through again, elsewhere.
Spell: TypeAlias = Iterable[Forecasts]


@dataclass
class Run:
    """What came of one forecaster in a backtest."""

    record: DailyArrays
    spells: list[Spell]  # kept only if a combination will go through them again
    doubts: dict[int, Doubt]  # each fit's first, by its first day


@dataclass(frozen=True)
class Task:
    """One forecaster's part of a backtest."""

    name: str
    observed: Observed
    plan: Plan
    options: Options
    estimate: Callable[..., Estimate] = estimate_model  # a study keeps its fits on disk
    members: list[Run] = field(default_factory=list)  # of a combination

    @property
    def first_window(self) -> Observed:
        return self.observed.window(self.plan.estimation_days(self.plan.first_day))


@dataclass(frozen=True)
class Needs:
    """What a model takes beside the returns."""

    columns: tuple[str, ...] | None = ()  # of the exogenous data; None for whatever there is
    regressors: tuple[str, ...] = ()  # those in which the last known value fills a gap
    events: bool = False
    whole_table: bool = False  # as given transitions are

    @classmethod
    def of(cls, spec: Specification) -> Needs:
        events = bool(spec.dated_kinds)
        return cls(tuple(spec.columns), tuple(spec.regressors), events, spec.given_transitions)

    @classmethod
    def of_all(cls, models: Iterable[Any]) -> Needs:
        each = [x.needs for x in models if isinstance(x, BatchForecaster)]
        takes_any = any(x.columns is None for x in each)
        return cls(
            None if takes_any else tuple(name for x in each for name in x.columns or ()),
            tuple(name for x in each for name in x.regressors),
            any(x.events for x in each),
            any(x.whole_table for x in each),
        )

    @property
    def exogenous(self) -> bool:
        return self.columns != () or self.whole_table

    def takes(self, column: str) -> bool:
        return self.columns is None or column in self.columns


class BatchForecaster:
    """A forecaster as a backtest runs it. Any other is wrapped in `DayByDay`."""

    kind: ClassVar[str]  # its name in a study file and in a saved backtest
    estimates: ClassVar[bool] = (
        False  # whether it is one of our models, with parameters to estimate
    )
    in_batches: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        # A user's subclass with a `fit` of its own would be passed over by our `forecast_days`.
        if "fit" in vars(cls):
            cls.in_batches = "forecast_days" in vars(cls)

    @property
    def default_name(self) -> str:
        """:meta private:"""
        return self.kind

    @property
    def definition(self) -> Definition | None:
        """The model, if it is one `MSGARCH`.

        :meta private:
        """
        return None

    @property
    def needs(self) -> Needs:
        """:meta private:"""
        return Needs()

    @property
    def has_density(self) -> bool:
        """:meta private:"""
        return True

    @property
    def has_variance(self) -> bool:
        """:meta private:"""
        return True

    def to_json(self) -> dict[str, Any]:
        """:meta private:"""
        return {"kind": self.kind, **asdict(self)}  # type: ignore[call-overload]

    def check(self, task: Task) -> None:
        """Refuses what can be refused before any forecaster runs.

        :meta private:
        """

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        """The forecasts from `day` on, for one day or more. `before` is the spell that led to it.

        :meta private:
        """
        raise NotImplementedError
