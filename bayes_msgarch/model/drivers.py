"""What moves the transition matrix over time: matrices that are given, or covariates.

Row t of the drivers governs the move from day t to day t + 1.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.observed import Observed
from ..data.series import as_numbers
from ..errors import InputError, check_choice
from .fixed import check_transition
from .specification import Specification


def select_exogenous(spec: Specification, table: pd.DataFrame) -> pd.DataFrame:
    """The numbers that the model uses: its covariates by name, or whole matrices in rows."""
    if spec.covariates:
        if list(table.columns) != list(range(len(spec.covariates))):  # unnamed columns go in order
            table = table.rename(columns=str)
            table = table[
                [check_choice("exogenous column", x, table.columns) for x in spec.covariates]
            ]
        values = as_numbers("exogenous", table.to_numpy())
        return pd.DataFrame(values, table.index, list(spec.covariates))
    regimes = spec.regimes
    values = as_numbers("exogenous", table.to_numpy())
    if values.shape[1] == regimes:  # the probabilities of staying; the moves share the rest
        stay = np.eye(regimes)
        values = values[:, :, None] * stay + (1 - values[:, :, None]) * (1 - stay) / (regimes - 1)
    elif values.shape[1] != regimes**2:
        raise InputError(
            f"Each date needs {regimes} probabilities of staying, or a {regimes} by {regimes} "
            "matrix."
        )
    names = [f"{i} to {j}" for i, j in np.ndindex(regimes, regimes)]
    return pd.DataFrame(values.reshape(len(values), len(names)), table.index, names)


def used_by(spec: Specification, observed: Observed) -> Observed:
    """With only the exogenous data that the model uses."""
    if not spec.driver_count or observed.exogenous is None:
        return replace(observed, exogenous=None, later=observed.later[:0])
    return replace(observed, exogenous=select_exogenous(spec, observed.exogenous))


def drivers_of(spec: Specification, observed: Observed) -> np.ndarray | None:
    return read_drivers(spec, observed.exogenous, observed.returns.index)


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
    values = select_exogenous(spec, frame).to_numpy()[: len(index) if spec.covariates else None]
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

    matrices = values.reshape(-1, spec.regimes, spec.regimes)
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
