"""How the regressors go on after the sample: as given, or by laws learnt from the sample alone.

A range grows with the day's volatility and its return. An implied volatility stays near yesterday's
and rises when prices fall. One law covers both: an expectation from the regressor's own lag and the
day's volatility, and a surprise from a past day with a like standardised return. All regressors
take their surprises from the same day, which keeps their dependence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from ..data.dates import show, wall_clock
from ..data.observed import Observed, as_table
from ..data.series import FEWEST_TO_FIT, as_numbers
from ..doubts.doubt import Doubt
from ..errors import InputError, check_choice
from ..model.events import EVENT_SCALE, size_power
from ..model.exogenous import check_signs
from ..model.filtering import FilterBank, remembered
from ..model.parameters import Arrays
from ..model.simulation import OUTPUTS, DailyStep, draw_noise
from ..model.specification import Specification

_DRAWS = 50  # whose volatilities are averaged
_REWEIGHTINGS = 4
_SLOW = 0.25  # the share of the days on which a slow series changes, at the most
_CLEARLY = 3.0  # standard errors by which a power has to fit better than the equation's own
_LEAST_VOLATILITY_SHARE = 0.2  # of a regressor's expectation, that comes from the volatility


class Days(NamedTuple):
    """Past days, or one day of many paths."""

    volatility: np.ndarray  # as it was forecast that morning, for an ordinary day
    z: np.ndarray  # the standardised return

    @classmethod
    def of(cls, returns: np.ndarray, moments: Arrays, location: np.ndarray) -> Days:
        """The days' volatility and z, from `moments` and a `location` with the regimes last."""
        chances = moments["predicted"]
        volatility = np.sqrt((chances * moments["variance"]).sum(axis=-1))
        residuals = (returns - (chances * location).sum(axis=-1)) / moments.get(EVENT_SCALE, 1)
        return cls(volatility, residuals / volatility)


@dataclass(frozen=True)
class Dummy:
    """A two-valued regressor as a Markov chain, so that an event is brief and a spell lasts."""

    low: float
    high: float
    chance_after_low: float  # of the high value
    chance_after_high: float

    @classmethod
    def fit(cls, column: np.ndarray) -> Dummy:
        high = column > column.min()
        following = (high[1:][high[:-1] == before] for before in (False, True))
        return cls(column.min(), column.max(), *(x.mean() if len(x) else 0.0 for x in following))

    def draw(
        self, lagged: np.ndarray, today: Days, similar_days: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        chance = np.where(lagged > self.low, self.chance_after_high, self.chance_after_low)
        return np.where(rng.random(lagged.shape) < chance, self.high, self.low)


class Held:
    """A slow series in a user's equation, such as a monthly one. It stays at its last value."""

    def draw(
        self, lagged: np.ndarray, today: Days, similar_days: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return lagged


@dataclass(frozen=True)
class Signed:
    """A regressor that is linear in its lag and the log volatility, as a measure's logarithm is."""

    weights: np.ndarray
    surprises: np.ndarray

    @classmethod
    def fit(cls, column: np.ndarray, past: Days) -> Signed:
        terms = _terms(column[:-1], np.log(past.volatility))
        sizes = _sizes(terms)
        weights = np.linalg.lstsq(terms / sizes, column[1:], rcond=None)[0] / sizes
        return cls(weights, column[1:] - terms @ weights)

    def draw(
        self, lagged: np.ndarray, today: Days, similar_days: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return (
            _combined(self.weights, lagged, np.log(today.volatility)) + self.surprises[similar_days]
        )


@dataclass(frozen=True)
class Positive:
    """A positive regressor, under Engle's multiplicative error model."""

    power: int
    weights: np.ndarray  # on 1, the lag, and the volatility to the `power`
    # The surprise's expectation given z, so that a return beyond all past ones gets its range too.
    slopes: np.ndarray
    surprises: np.ndarray  # over that expectation
    most: Days  # the volatility and the size of z that it is not extrapolated beyond
    outgrows: bool  # whether it plainly rises faster with the volatility than the equation allows

    @classmethod
    def fit(cls, column: np.ndarray, past: Days, stable_power: float) -> Positive:
        """Fits the law. Above `stable_power`, the variance would feed on itself superlinearly."""
        values = column[1:]
        power = _power_of(column, past, 2 if 1.5 < stable_power < np.inf else 1)
        weights, expected = _expectation(column, past, power)
        ratios = values / expected
        sides = _terms(*_sides(past.z, power))
        slopes = _positive_weights(sides, ratios)
        most = Days(*(np.where(power > stable_power, np.abs(x).max(), np.inf) for x in past))
        share = weights[2] * np.mean(past.volatility**power) / values.mean()
        outgrows = bool(power > stable_power + 0.5 and share > _LEAST_VOLATILITY_SHARE)
        return cls(power, weights, slopes, ratios / (sides @ slopes), most, outgrows)

    def draw(
        self, lagged: np.ndarray, today: Days, similar_days: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        volatility = np.minimum(today.volatility, self.most.volatility)
        z = np.clip(today.z, -self.most.z, self.most.z)
        expected = _combined(self.weights, lagged, volatility**self.power)
        return (
            expected * _combined(self.slopes, *_sides(z, self.power)) * self.surprises[similar_days]
        )


def _expectation(column: np.ndarray, past: Days, power: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights of a regressor's expectation, and that expectation on each past day."""
    terms = _terms(column[:-1], past.volatility**power)
    weights = _positive_weights(terms, column[1:])
    return weights, terms @ weights


def _power_of(column: np.ndarray, past: Days, usual: int) -> int:
    """A regressor's power: 1 (volatility) or 2 (variance). Short or calm samples cannot tell."""
    other = 3 - usual
    expected = (_expectation(column, past, power)[1] for power in (usual, other))
    usual_loss, other_loss = (np.log(x) + column[1:] / x for x in expected)
    gains = usual_loss - other_loss
    return other if gains.mean() > _CLEARLY * gains.std() / math.sqrt(len(gains)) + 1e-9 else usual


def _sides(z: np.ndarray, power: int) -> tuple[np.ndarray, np.ndarray]:
    return np.maximum(-z, 0) ** power, np.maximum(z, 0) ** power


def _terms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(first), first, second])


def _combined(weights: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return weights[0] + weights[1] * first + weights[2] * second


def _sizes(terms: np.ndarray) -> np.ndarray:
    return np.abs(terms).mean(axis=0) + 1e-300


def _positive_weights(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Non-negative least squares in relative errors, so that a few wild days do not decide."""
    sizes = _sizes(terms)
    scaled = terms / sizes
    mean = values.mean()
    expected = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        weights = optimize.nnls(scaled / expected[:, None], values / mean / expected)[0]
        weights[0] = max(weights[0], 1e-3)  # the surprises are divided by the expectation
        expected = np.maximum(scaled @ weights, 0.1)
    return weights * mean / sizes


@dataclass(frozen=True)
class RegressorLaws:
    laws: tuple[Dummy | Held | Signed | Positive, ...]
    order: np.ndarray  # the past days, by their standardised return
    sorted_z: np.ndarray

    def draw(self, lagged: np.ndarray, today: Days, rng: np.random.Generator) -> np.ndarray:
        """Draws the regressors' next values. They lie along the last axis, as in `lagged`."""
        count = len(self.order)
        width = math.isqrt(count)
        first = np.clip(np.searchsorted(self.sorted_z, today.z) - width // 2, 0, count - width)
        similar_days = self.order[first + rng.integers(width, size=first.shape)]
        columns = [
            law.draw(lagged[..., n], today, similar_days, rng) for n, law in enumerate(self.laws)
        ]
        return np.stack(columns, axis=-1)


def _past_days(fitted: FilterBank) -> Days:
    """The sample's days without the first, which has no lag."""
    thinned = fitted.thinned(_DRAWS)
    moments = thinned.run(*thinned.moments)
    location = moments.get("location", thinned.long_run_means[:, None])
    return Days(*(np.median(x, axis=0)[1:] for x in Days.of(thinned.returns, moments, location)))


def _stable_power(fitted: FilterBank, name: str) -> float:
    spec = fitted.spec
    if name not in spec.variance_regressors:
        return np.inf
    return min(
        0.0 if equation.exponential else np.mean(equation.power(spec.of_regime(fitted.draws, k)))
        for k, (equation, _) in enumerate(spec.parts)
    )


@remembered
def regressor_laws(fitted: FilterBank) -> RegressorLaws:
    if len(fitted.returns) < FEWEST_TO_FIT:
        raise InputError(
            f"Beyond one day the regressors are simulated from their past, which takes at least "
            f"{FEWEST_TO_FIT} returns. Give more, or give all their values as future."
        )
    past = _past_days(fitted)
    laws: list[Dummy | Held | Signed | Positive] = []
    assert fitted.drivers is not None
    columns = fitted.ordinary_regressors(fitted.drivers[: len(fitted.returns)]).T
    for name, column in zip(fitted.spec.regressors, columns, strict=True):
        if len(np.unique(column)) <= 2:
            laws.append(Dummy.fit(column))
        elif name in fitted.spec.equation_columns and np.mean(np.diff(column) != 0) < _SLOW:
            laws.append(Held())
        elif name in fitted.spec.persistence_regressors:
            # It multiplies the volatility, so it must not grow with that as well.
            law = Positive.fit(column, past._replace(volatility=0 * past.volatility), np.inf)
            laws.append(law)
        elif column.min() < 0:
            laws.append(Signed.fit(column, past))
        else:
            laws.append(Positive.fit(column, past, _stable_power(fitted, name)))
    order = np.argsort(past.z, kind="stable")
    return RegressorLaws(tuple(laws), order, past.z[order])


def power_doubts(fitted: FilterBank, days: int) -> list[Doubt]:
    """Doubts about regressors that outgrow their equation, in a forecast over so many `days`."""
    if days == 1 or not fitted.spec.variance_regressors or len(fitted.returns) < FEWEST_TO_FIT:
        return []
    return [
        Doubt("regressor_outgrows", name=name, power=("volatility", "variance")[law.power - 1])
        for name, law in zip(fitted.spec.regressors, regressor_laws(fitted).laws, strict=True)
        if isinstance(law, Positive) and law.outgrows
    ]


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
    rows = table.iloc[: len(needed)].reindex(columns=list(spec.regressors))
    values = as_numbers("future", rows.to_numpy())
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


def paths_day_by_day(
    fitted: FilterBank,
    inputs: Mapping[str, Any],
    paths: int,
    days: int,
    seed: np.random.SeedSequence,
    noise_of: Callable[[int, Arrays], Arrays] | None = None,
) -> dict[str, np.ndarray]:
    """Paths as from `simulate_paths`, with regressors going on from the last known, in `inputs`.

    `noise_of` gives a day's noise from that morning's state, in place of drawing it.
    """
    spec = fitted.spec
    places = spec.regressor_drivers
    powers = np.array([size_power(name) for name in spec.regressors])
    future = fitted.future
    step = DailyStep(spec, inputs)
    state = step.start(paths)
    drivers = np.tile(inputs["drivers"][0], (*state["variance"].shape[:2], 1))
    ordinary = drivers[..., places].copy()  # the last regressors, without any event
    outcomes = []
    rng = np.random.default_rng(seed)
    for day, stream in enumerate(seed.spawn(days)):
        noise = noise_of(day, state) if noise_of else draw_noise(spec, inputs, paths, stream)
        drivers[...] = inputs["drivers"][day]
        outcomes.append(outcome := step.outcome(state, noise, drivers))
        if day == days - 1:
            break
        growth = outcome[EVENT_SCALE][..., None] ** powers if spec.scheduled else 1.0
        stated = np.full(len(spec.regressors), np.nan) if future is None else future[day]
        drawn = ordinary
        if np.isnan(stated).any():
            with np.errstate(all="ignore"):  # the caller refuses paths that explode
                today = Days.of(outcome["returns"], {**outcome, **state}, outcome["locations"])
                drawn = regressor_laws(fitted).draw(ordinary, today, rng)
        ordinary = np.where(np.isnan(stated), drawn, stated / growth)
        drivers[..., places] = ordinary * growth
        state = step.following(state, noise, drivers)
    outputs = {name: np.stack([x[name] for x in outcomes], axis=-1) for name in OUTPUTS}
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
