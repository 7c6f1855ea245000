"""Paths on which each day's regressors are drawn with its return, or are given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.dates import show, wall_clock
from ..data.observed import Observed, as_table
from ..data.series import as_numbers
from ..doubts.doubt import Doubt
from ..errors import InputError, check_choice
from ..model.events import EVENT_SCALE, size_power
from ..model.exogenous import check_signs
from ..model.filtering import FilterBank
from ..model.simulation import OUTPUTS, DailyStep, draw_noise
from ..model.specification import Specification
from .regressor_laws import Days, regressor_laws


def check_future(spec: Specification, future: Any, dates: pd.Index) -> np.ndarray | None:
    """The regressors' given values, over day and regressor. NaN is left to be simulated.

    The last of the forecast's `dates` has no row, since that would move only a later day.
    """
    if future is None:
        return None
    if not spec.regressors:
        raise InputError("future holds values of regressors, and this model has none. Drop it.")
    needed = dates[:-1]
    table, dated = _as_future_table(future, dates)
    if list(table.columns) == list(range(len(spec.regressors))):  # unnamed columns go in order
        table = table.set_axis(list(spec.regressors), axis=1)
    for name in table.columns:
        check_choice("regressor in future", name, spec.regressors)
    if table.columns.has_duplicates:
        raise InputError("future has several columns of one name. Keep one.")
    if dated:
        table = table.set_axis(wall_clock(table.index))
        if (absent := ~needed.isin(table.index)).any():
            raise InputError(
                f"future has no row for {show(needed[int(absent.argmax())])}. Add one, with NaN "
                "for what is to be simulated. If that day is a holiday, give the fit its calendar."
            )
        table = table.loc[needed]
    elif len(table) < len(needed):
        raise InputError(
            f"A horizon of {len(dates)} days needs {len(needed)} rows of future, not {len(table)}. "
            "Fill it up with NaN for what is to be simulated."
        )
    chosen = table.iloc[: len(needed)].reindex(columns=list(spec.regressors))
    values = as_numbers("future", chosen.to_numpy())
    if np.isinf(values).any():
        raise InputError("future holds an infinite value. Give numbers, or NaN to simulate.")
    check_signs(spec, values, needed)
    return values


def _as_future_table(future: Any, dates: pd.Index) -> tuple[pd.DataFrame, bool]:
    """The future regressors as a table, and whether its rows are matched by date."""
    if isinstance(future, Mapping):
        try:
            future = pd.DataFrame(future)
        except ValueError:
            raise InputError(
                "Each entry of future needs a value for each day, as in {'event': [0, 1, 0]}."
            ) from None
    if isinstance(future, pd.Series | pd.DataFrame) and future.index.equals(
        pd.RangeIndex(len(future))
    ):
        return pd.DataFrame(future), False
    return as_table(future, dates)


def paths_with_regressors(
    fitted: FilterBank,
    inputs: Mapping[str, Any],
    paths: int,
    days: int,
    seed: np.random.SeedSequence,
) -> dict[str, np.ndarray]:
    """Paths as from `simulate_paths`, with regressors going on from the last known, in `inputs`."""
    spec = fitted.spec
    places = spec.regressor_drivers
    powers = np.array([size_power(name) for name in spec.regressors])
    future = fitted.future
    step = DailyStep(spec, inputs)
    state = step.start(paths)
    drivers = np.tile(inputs["drivers"][0], (*state["variance"].shape[:2], 1))
    ordinary = drivers[..., places].copy()  # the last regressors, without any event
    shown = []
    rng = np.random.default_rng(seed)
    for day, stream in enumerate(seed.spawn(days)):
        noise = draw_noise(spec, inputs, paths, stream)
        drivers[...] = inputs["drivers"][day]
        shown.append(outcome := step.outcome(state, noise, drivers))
        if day == days - 1:
            break
        growth = outcome[EVENT_SCALE][..., None] ** powers if spec.scheduled else 1.0
        given = np.full(len(spec.regressors), np.nan) if future is None else future[day]
        drawn = ordinary
        if np.isnan(given).any():
            with np.errstate(all="ignore"):  # the caller refuses paths that explode
                today = Days.of(outcome["returns"], {**outcome, **state}, outcome["locations"])
                drawn = regressor_laws(fitted).draw(ordinary, today, rng)
        ordinary = np.where(np.isnan(given), drawn, given / growth)
        drivers[..., places] = ordinary * growth
        state = step.following(state, noise, drivers)
    outputs = {name: np.stack([x[name] for x in shown], axis=-1) for name in OUTPUTS}
    return outputs | {"total": outputs["returns"].cumsum(axis=-1)}


def ignored_dummies(observed: Observed, fitted: FilterBank, days: int) -> list[Doubt]:
    """Doubts about dummies that mark a day within the horizon, and that `future` leaves open."""
    doubts = []
    count = len(observed.returns)
    for place, name in enumerate(fitted.spec.regressors):
        assert observed.exogenous is not None
        past, later = (
            observed.exogenous[name].iloc[rows]
            for rows in (slice(count), slice(count, count + days - 1))
        )
        marked = (later.notna() & (later != past.mode().iloc[0])).to_numpy()
        if fitted.future is not None:
            marked = marked & np.isnan(fitted.future[: len(later), place])
        if past.nunique() <= 2 and marked.any():
            dates = observed.dates_ahead(len(later))[marked]
            doubts.append(Doubt("known_event_ignored", name=name, days=list(map(show, dates))))
    return doubts
