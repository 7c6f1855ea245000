"""Matches outcomes with forecasts: by date where both have one, and else by position."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show, wall_clock
from ..data.series import as_series, has_labels
from ..errors import InputError


class Dated:
    """A checked series. Two are matched by date if both came with labels, or else by position."""

    def __init__(self, values: Any, what: str, blanks: bool = False) -> None:
        self.series = as_series(values, what, blanks)
        self.what = what
        self.labelled = has_labels(values)

    def on(self, forecasts: Dated, horizon: int = 1) -> np.ndarray:
        """The sum over the `horizon` days that end on each of the forecasts' days."""
        rows = self.rows(forecasts, horizon)
        return self.series.to_numpy()[rows[:, None] - np.arange(horizon)].sum(axis=1)

    def rows(self, forecasts: Dated, horizon: int = 1) -> np.ndarray:
        labels = self.series.index
        wanted = forecasts.series.index
        if self.labelled and forecasts.labelled:
            if (getattr(labels, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
                labels = pd.Index(wall_clock(labels))
                wanted = pd.Index(wall_clock(wanted))
            rows = labels.get_indexer(wanted)
            if (rows < horizon - 1).any():
                day = show(wanted[int(np.argmax(rows < horizon - 1))])
                span = f" for the {horizon} days up to it" if horizon > 1 else ""
                raise InputError(
                    f"There is a VaR forecast for {day}, but no {self.what}{span}. Date each by "
                    "the day "
                    "that it is for, and drop those still to come."
                )
        elif len(labels) == len(wanted) + horizon - 1:
            rows = np.arange(horizon - 1, len(labels))
        else:
            raise InputError(
                f"There are {len(labels)} {self.what} but {len(wanted)} VaR forecasts, which need "
                f"{len(wanted) + horizon - 1}. Give that many, or give both as Series with dates."
            )
        return rows

    def refuse(self, wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise InputError(f"At {show(self.series.index[wrong.argmax()])} {message}.")


def variance_on(forecasts: Dated, horizon: int, returns: Dated, realised: Any) -> np.ndarray:
    """The variance over each forecast's days: the `realised` one, or else the squared returns."""
    rows = returns.rows(forecasts, horizon)[:, None] - np.arange(horizon)
    squares = np.square(returns.series.to_numpy())[rows].sum(axis=1)
    if realised is None:
        return squares
    if isinstance(realised, pd.Series | pd.DataFrame):
        realised = realised.dropna()  # a day that is needed is then missed by name
    given = Dated(realised, "realised variances")
    given.refuse(given.series.to_numpy() < 0, "the realised variance is negative. Check the column")
    if not given.labelled and len(given.series) == len(returns.series):
        variance = given.series.to_numpy()[rows].sum(axis=1)
    else:
        variance = given.on(forecasts, horizon)
    if not squares.sum() / 20 <= variance.sum() <= 20 * squares.sum():
        raise InputError(
            f"The realised variances average {variance.mean():.3g}, and the squared returns "
            f"{squares.mean():.3g}. Give the variances in the square of the returns' unit."
        )
    return variance


def check_realised_variance(returns: pd.Series, realised_variance: Any, test_size: int) -> None:
    """Checks, before a backtest runs, that every test day has a realised variance."""
    days = Dated(returns.iloc[-max(test_size, 1) :], "returns")
    variance_on(days, 1, Dated(returns, "returns"), realised_variance)
