"""What a model has to offer to be backtested."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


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
