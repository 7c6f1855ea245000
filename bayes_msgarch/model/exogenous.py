"""The exogenous numbers that a model takes each day.

First come those that move the transition matrix: matrices that are given, or covariates. Then come
the regressors. In row t of the drivers, these govern the move from day t to day t + 1. Last come
the weights of the scheduled events, which are those of day t itself.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show
from ..data.events.rhythm import due_weights
from ..data.events.schedule import Schedule
from ..data.observed import NO_USE_FOR_EVENTS, Observed
from ..data.ranges import RANGE_COLUMNS
from ..data.series import as_numbers
from ..errors import InputError, check_choice
from .constraints import check_transition, transition_conditions
from .events import event_weights, factors
from .specification import Specification


def select_exogenous(spec: Specification, table: pd.DataFrame) -> pd.DataFrame:
    """The numbers that the model uses: whole matrices in rows, and its columns by name."""
    names = list(spec.columns)
    if not spec.given_transitions:
        return _by_name(table, names)
    others = [*names, *RANGE_COLUMNS] if names else []
    matrices = _matrices(spec.regimes, table.drop(columns=others, errors="ignore"))
    return pd.concat([matrices, _by_name(table, names)], axis=1) if names else matrices


def _by_name(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if list(table.columns) == names and set(table.dtypes) == {np.dtype(float)}:
        return table
    if list(table.columns) != list(range(len(names))):  # unnamed columns go in order
        table = table.rename(columns=str)
        table = table[[check_choice("exogenous column", x, table.columns) for x in names]]
    if table.shape[1] > len(names):
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The exogenous data have several columns named {twice}. Keep one.")
    return pd.DataFrame(as_numbers("exogenous", table.to_numpy()), table.index, names)


def _matrices(regimes: int, table: pd.DataFrame) -> pd.DataFrame:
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
    """The observed data, with only the exogenous columns and the events that the model uses."""
    events = observed.events if spec.dated_kinds else None
    if events:
        events = events.of_kinds(spec.dated_kinds)
    observed = replace(
        observed, events=events, given=observed.given and used_by(spec, observed.given)
    )
    if not spec.takes_exogenous or observed.exogenous is None:
        return replace(observed, exogenous=None, later=observed.later[:0])
    return replace(observed, exogenous=select_exogenous(spec, observed.exogenous))


def drivers_of(spec: Specification, observed: Observed) -> np.ndarray | None:
    return read_drivers(spec, observed.exogenous, observed.returns.index, observed.events)


def schedule_for(
    spec: Specification, events: Any, returns: Any, index: pd.Index
) -> Schedule | None:
    """The user's events, for a series that is simulated or scored without being fitted."""
    if events is not None and not spec.dated_kinds:
        raise InputError(NO_USE_FOR_EVENTS)
    if events is None:
        return None
    values = np.ravel(returns) if np.size(returns) == len(index) else np.zeros(len(index))
    series = pd.Series(values, index, float)
    return Schedule.check(events, returns, series, None).placed(series)


def upcoming_events(spec: Specification, observed: Observed, days: int) -> np.ndarray:
    """The events' weights on the next days, over day and factor."""
    steps = observed.steps(days)
    weights = event_weights(spec.scheduled, observed.events, steps)[-days:]
    if observed.events is not None and spec.dated_kinds:
        due = due_weights(observed.events.of_kinds(spec.dated_kinds), observed.returns, steps)
        kinds = [x.event for kind in spec.scheduled for x in factors(kind)]
        weights[:, [kinds.index(x) for x in spec.dated_kinds]] += due
    return weights


def _date(index: pd.Index, row: int) -> str:
    return show(index[row]) if row < len(index) else "a day after the sample"


def read_drivers(
    spec: Specification, frame: pd.DataFrame | None, index: pd.Index, events: Schedule | None = None
) -> np.ndarray | None:
    """The drivers, with a row for each of `index`. Only given matrices can reach beyond it."""
    rows = _exogenous_drivers(spec, frame, index) if spec.takes_exogenous else None
    if not spec.scheduled:
        return rows
    weights = event_weights(spec.scheduled, events, index)
    if rows is None:
        return weights
    return np.hstack([rows, np.pad(weights, ((0, len(rows) - len(index)), (0, 0)))])


def _exogenous_drivers(
    spec: Specification, frame: pd.DataFrame | None, index: pd.Index
) -> np.ndarray:
    if frame is None:
        needs = []
        if spec.given_transitions:
            needs.append("the transition probabilities for each date")
        if spec.covariates:
            needs.append(f"the covariates {', '.join(spec.covariates)}")
        if spec.regressors:
            needs.append(f"the regressors {', '.join(spec.regressors)}")
        raise InputError(f"This model needs {' and '.join(needs)}. Pass them as exogenous.")
    table = select_exogenous(spec, frame)
    if not spec.regressors:
        return _transition_drivers(spec, table, index)
    # Later rows were not known at the end of the sample, so nothing may depend on them.
    regressors = table[list(spec.regressors)].iloc[: len(index)].to_numpy()
    _check_finite(regressors, index)
    check_signs(spec, regressors, index)
    if not spec.transition_drivers:
        return regressors
    moves = _transition_drivers(spec, table.iloc[:, : spec.transition_drivers], index)
    return np.hstack([moves, np.pad(regressors, ((0, len(moves) - len(index)), (0, 0)), "edge")])


def check_signs(spec: Specification, regressors: np.ndarray, index: pd.Index) -> None:
    if all(equation.exponential for equation, _ in spec.parts):
        return
    for name in spec.volatility_regressors:
        column = regressors[:, spec.regressors.index(name)]
        if (negative := column < 0).any():
            raise InputError(
                f"The variance regressor {name} is {column[negative][0]:g} at "
                f"{_date(index, int(negative.argmax()))}, and below 0 it could make the variance "
                'negative. Give its size or its square, or use variance="egarch".'
            )


def check_regressors_vary(spec: Specification, regressors: np.ndarray) -> None:
    for name, column in zip(spec.regressors, regressors.T, strict=True):
        if np.ptp(column[:-1]) == 0:  # the last row moves no return of the sample
            raise InputError(
                f"The regressor {name} is constant over the sample, so its effect cannot be "
                "estimated. Drop it, or use a longer sample."
            )


def regressor_columns(spec: Specification, drivers: np.ndarray | None, days: int) -> np.ndarray:
    return np.empty((days, 0)) if drivers is None else drivers[:days, spec.regressor_drivers]


def regressor_sizes(regressors: np.ndarray) -> np.ndarray:
    """The regressors' mean absolute values: the units of their coefficients' priors."""
    sizes = np.abs(regressors).mean(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _check_finite(values: np.ndarray, index: pd.Index) -> None:
    if not np.isfinite(values).all():
        place = _date(index, int(np.argmin(np.isfinite(values).all(axis=1))))
        raise InputError(
            f"The exogenous data have a missing or infinite value at {place}. Fill it, or start "
            "later."
        )


def _transition_drivers(spec: Specification, table: pd.DataFrame, index: pd.Index) -> np.ndarray:
    values = table.to_numpy()[: len(index) if spec.covariates else None]
    _check_finite(values, index)
    if spec.covariates:
        for name, column in zip(spec.covariates, values.T, strict=True):
            if np.ptp(column) == 0:
                raise InputError(
                    f"The covariate {name} is constant over the sample, so it has no effect. Drop "
                    "it."
                )
        return values

    matrices = values.reshape(-1, spec.regimes, spec.regimes)
    holds = transition_conditions(spec, matrices)
    wrong = ~(holds["probabilities"].all(axis=(1, 2)) & holds["sums"].all(axis=1))
    check_transition(spec, matrices[wrong.argmax() if wrong.any() else 1])
    if spec.switching == "klaassen" and (closed := (matrices.sum(axis=1) == 0).any(axis=1)).any():
        raise InputError(
            f"The transitions at {_date(index, int(closed.argmax()))} rule a regime out, and "
            "Klaassen's rule conditions on each. Replace a 0 by a small probability."
        )
    # A date's matrix leads into that date. The last one holds from then on.
    return np.concatenate([matrices[1:], matrices[-1:]]).reshape(len(matrices), -1)


def driver_data(
    spec: Specification, sample: np.ndarray | None, rows: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The graphs' inputs for `rows`, with covariates standardised as in the estimation `sample`."""
    if sample is None or rows is None:
        return {}
    if spec.covariates:
        count = len(spec.covariates)
        in_sample = sample[:, :count]
        standardised = (rows[:, :count] - in_sample.mean(axis=0)) / in_sample.std(axis=0)
        rows = np.hstack([standardised, rows[:, count:]])
    return {"drivers": rows, "first_drivers": rows[0]}
