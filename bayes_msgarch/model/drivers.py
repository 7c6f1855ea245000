"""What moves the transition matrix over time: matrices that are given, or covariates.

Row t of the drivers governs the move from day t to day t + 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import check_index, labels_ahead, show, wall_clock
from ..data.series import check_returns
from ..errors import InputError, check_choice, inside
from .fixed import as_numbers, check_transition
from .specification import Specification


@dataclass(frozen=True)
class Observed:
    """The returns, and the exogenous data that go with them."""

    returns: pd.Series
    exogenous: pd.DataFrame | None = None  # as `align_exogenous` gives it

    @classmethod
    def check(cls, returns: Any, exogenous: Any = None, **checks: int) -> Observed:
        series = check_returns(returns, **checks)
        return cls(series, align_exogenous(exogenous, series.index))

    def window(self, days: slice) -> Observed:
        later = None if self.exogenous is None else self.exogenous.iloc[days.start :]
        with inside(f"In the window that ends at {show(self.returns.index[days][-1])}"):
            return Observed(check_returns(self.returns.iloc[days]), later)

    def drivers(self, spec: Specification) -> np.ndarray | None:
        return read_drivers(spec, self.exogenous, self.returns.index)


def align_exogenous(exogenous: Any, index: pd.Index) -> pd.DataFrame | None:
    """A row for each return, by position, and then any that lie beyond the last."""
    if exogenous is None:
        return None
    if isinstance(exogenous, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(exogenous)
        labels = check_index(frame.index, "exogenous data") if len(frame) else frame.index
        rows = labels.get_indexer(index)
        if (rows < 0).any():
            raise InputError(
                f"The exogenous data have no row for {show(index[int(np.argmax(rows < 0))])}. They "
                "need one for each return: fill the gaps, with reindex(returns.index).ffill() for "
                "instance."
            )
        frame = frame.iloc[[*rows, *_rows_ahead(labels[rows[-1] :], index) + rows[-1]]]
    else:
        values = as_numbers("exogenous", exogenous)
        if values.ndim == 0 or len(values) < len(index):
            raise InputError(f"The exogenous data need a row for each of the {len(index)} returns.")
        frame = pd.DataFrame(values.reshape(len(values), -1))
    return frame.reset_index(drop=True)


def _rows_ahead(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """For each date of a forecast, the latest of the `labels`, which start at the last return."""
    if len(labels) == 1:
        return np.zeros(0, dtype=int)
    given, count = wall_clock(labels), 1
    while (ahead := labels_ahead(index, count).to_numpy())[-1] < given[-1]:
        count *= 2
    rows = np.searchsorted(given, ahead, side="right") - 1
    return rows[: rows.argmax() + 1]


def _place(index: pd.Index, row: int) -> str:
    return show(index[row]) if row < len(index) else "a day after the sample"


def read_drivers(
    spec: Specification, frame: pd.DataFrame | None, index: pd.Index
) -> np.ndarray | None:
    """At least a row for each of `index`. Only given matrices can reach beyond it."""
    if not spec.driver_count:
        return None
    if frame is None:
        what = (
            "the transition probabilities for each date"
            if spec.given_transitions
            else f"the covariates {', '.join(spec.covariates)}"
        )
        raise InputError(f"This model needs {what}. Pass them as exogenous.")
    if spec.covariates:
        frame = frame.iloc[: len(index)]
        if list(frame.columns) != list(range(len(spec.covariates))):  # unnamed columns go in order
            frame = frame.rename(columns=str)
            frame = frame[
                [check_choice("exogenous column", x, frame.columns) for x in spec.covariates]
            ]
    values = as_numbers("exogenous", frame.to_numpy())
    if not np.isfinite(values).all():
        place = _place(index, int(np.argmin(np.isfinite(values).all(axis=1))))
        raise InputError(
            f"The exogenous data have a missing or infinite value at {place}. Fill it, or start "
            "later."
        )
    if spec.covariates:
        for name, column in zip(spec.covariates, values.T, strict=True):
            if np.ptp(column) == 0:
                raise InputError(
                    f"The covariate {name} is constant over the sample, so it has no effect. Drop "
                    "it."
                )
        return values

    regimes = spec.regimes
    if values.shape[1] == regimes:  # the probabilities of staying; the moves share the rest
        stay = np.eye(regimes)
        values = values[:, :, None] * stay + (1 - values[:, :, None]) * (1 - stay) / (regimes - 1)
    if values[0].size != regimes**2:
        raise InputError(
            f"Each date needs {regimes} probabilities of staying, or a {regimes} by {regimes} "
            "matrix."
        )
    matrices = values.reshape(-1, regimes, regimes)
    wrong = (matrices < 0).any(axis=(1, 2)) | (np.abs(matrices.sum(axis=2) - 1) > 1e-9).any(axis=1)
    check_transition(spec, matrices[wrong.argmax() if wrong.any() else 1])
    if spec.switching == "klaassen" and (closed := (matrices.sum(axis=1) == 0).any(axis=1)).any():
        raise InputError(
            f"The transitions at {_place(index, int(closed.argmax()))} rule a regime out, and "
            "Klaassen's rule conditions on each. Replace a 0 by a small probability."
        )
    # A date's matrix leads into that date. The last one holds from then on.
    return np.concatenate([matrices[1:], matrices[-1:]]).reshape(len(matrices), -1)


def driver_data(
    spec: Specification, sample: np.ndarray | None, rows: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The graphs' inputs for `rows`. Covariates are standardised as those of the estimation
    `sample`."""
    if sample is None or rows is None:
        return {}
    if spec.covariates:
        rows = (rows - sample.mean(axis=0)) / sample.std(axis=0)
    return {"drivers": rows, "first_drivers": rows[0]}
