"""How the regressors go on after the sample: as given, or by laws learnt from the sample alone.

A range grows with the day's volatility and its return. An implied volatility stays near yesterday's
and rises when prices fall. One law covers both: an expectation from the regressor's own lag and the
day's volatility, and a surprise from a past day with a like standardised return. All regressors
take their surprises from the same day, which keeps their dependence.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import optimize

from ..data.dates import show, wall_clock
from ..data.observed import Observed, as_table
from ..data.series import FEWEST_TO_FIT, as_numbers
from ..doubts.doubt import Doubt
from ..errors import InputError, check_choice
from ..model.events import EVENT_SCALE
from ..model.exogenous import check_signs
from ..model.filtering import FilterBank, remembered
from ..model.specification import Specification

_DRAWS = 50  # whose volatilities are averaged
_REWEIGHTINGS = 4
NUMBERS = 9
_REACH, _STEPS = 8, 512  # a table of z from -8 to 8, with so many steps to the unit
_SLOW = 0.25  # the share of the days on which a slow series changes, at the most
_CLEARLY = 3.0  # standard errors by which a power has to fit better than the equation's own
_LEAST_VOLATILITY_SHARE = 0.2  # of a regressor's expectation, that comes from the volatility


class Days(NamedTuple):
    """Past days as arrays, or a simulated one as tensors."""

    volatility: Any  # as it was forecast that morning, for an ordinary day
    z: Any  # the standardised return

    @classmethod
    def of(cls, returns: Any, moments: Mapping[str, Any], location: Any) -> Days:
        """The days' volatility and z, from `moments` and a `location` with the regimes last."""
        chances = moments["predicted"]
        volatility = np.sqrt((chances * moments["variance"]).sum(axis=-1))
        residuals = (returns - (chances * location).sum(axis=-1)) / moments.get(EVENT_SCALE, 1)
        return cls(volatility, residuals / volatility)


@dataclass(frozen=True)
class RegressorLaw:
    """How one regressor goes on. This one keeps its last value, as a slow series does."""

    numbers: Sequence[float] = ()  # at most `NUMBERS`, which compiled code takes as data
    surprises: Any = 0.0  # of each past day

    @staticmethod
    def following(numbers: list[Any], lagged: Any, today: Days, surprise: Any) -> Any:
        """Today's value as a tensor, from the law's `numbers` and a past day's `surprise`."""
        return lagged


class Dummy(RegressorLaw):
    """A two-valued regressor as a Markov chain, so that an event is brief and a spell lasts."""

    @classmethod
    def fit(cls, column: np.ndarray) -> Dummy:
        high = column > column.min()
        following = (high[1:][high[:-1] == before] for before in (False, True))
        return cls((column.min(), column.max(), *(x.mean() if len(x) else 0.0 for x in following)))

    @staticmethod
    def following(numbers: list[Any], lagged: Any, today: Days, surprise: Any) -> Any:
        low, high, chance_after_low, chance_after_high, *_ = numbers
        chance = pt.switch(lagged > low, chance_after_high, chance_after_low)
        return pt.switch(surprise < chance, high, low)  # its surprise is uniform


class Signed(RegressorLaw):
    """A regressor that is linear in its lag and the log volatility, as a measure's logarithm is."""

    @classmethod
    def fit(cls, column: np.ndarray, past: Days) -> Signed:
        terms = _terms(column[:-1], np.log(past.volatility))
        sizes = _sizes(terms)
        weights = np.linalg.lstsq(terms / sizes, column[1:], rcond=None)[0] / sizes
        return cls(tuple(weights), column[1:] - terms @ weights)

    @staticmethod
    def following(numbers: list[Any], lagged: Any, today: Days, surprise: Any) -> Any:
        return _combined(numbers, lagged, pt.log(today.volatility)) + surprise


@dataclass(frozen=True)
class Positive(RegressorLaw):
    """A positive regressor, under Engle's multiplicative error model.

    Its expectation has weights on 1, the lag, and the volatility to the `power`. Slopes give the
    surprise's expectation from z, so that a return beyond all past ones gets its range too.
    """

    power: int = 1
    outgrows: bool = False  # whether it rises faster with the volatility than the equation allows

    @classmethod
    def fit(cls, column: np.ndarray, past: Days, stable_power: float) -> Positive:
        """Fits the law. Above `stable_power`, the variance would feed on itself superlinearly."""
        values = column[1:]
        power = _power_of(column, past, 2 if 1.5 < stable_power < np.inf else 1)
        weights, expected = _expectation(column, past, power)
        ratios = values / expected
        sides = _terms(np.maximum(-past.z, 0) ** power, np.maximum(past.z, 0) ** power)
        slopes = _positive_weights(sides, ratios)
        # The volatility and the size of z that it is not extrapolated beyond.
        most = [np.abs(x).max() if power > stable_power else np.inf for x in past]
        share = weights[2] * np.mean(past.volatility**power) / values.mean()
        outgrows = bool(power > stable_power + 0.5 and share > _LEAST_VOLATILITY_SHARE)
        return cls((power, *most, *weights, *slopes), ratios / (sides @ slopes), power, outgrows)

    @staticmethod
    def following(numbers: list[Any], lagged: Any, today: Days, surprise: Any) -> Any:
        power, most_volatility, most_z = numbers[:3]
        weights, slopes = numbers[3:6], numbers[6:]
        sizes = (
            pt.minimum(today.volatility, most_volatility),
            pt.clip(-today.z, 0, most_z),
            pt.clip(today.z, 0, most_z),
        )
        volatility, fall, rise = (pt.switch(power > 1, x**2, x) for x in sizes)
        return _combined(weights, lagged, volatility) * _combined(slopes, fall, rise) * surprise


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


def _terms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(first), first, second])


def _combined(weights: list[Any], first: Any, second: Any) -> Any:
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


class RegressorLaws:
    """All the regressors' laws, with the past days in the order of their standardised returns."""

    def __init__(self, laws: list[RegressorLaw], past_z: np.ndarray) -> None:
        self.laws = laws
        self.kinds = tuple(type(x) for x in laws)
        self.numbers = np.zeros((len(laws), NUMBERS))
        surprises = np.zeros((len(past_z), len(laws)))
        for n, law in enumerate(laws):
            self.numbers[n, : len(law.numbers)] = law.numbers
            surprises[:, n] = law.surprises
        order = np.argsort(past_z, kind="stable")
        self._surprises = surprises[order]
        self._width = math.isqrt(len(order))
        # The first of the similar days for each z. A table is ten times as quick as a search.
        grid = (np.arange(2 * _REACH * _STEPS) + 0.5) / _STEPS - _REACH
        firsts = np.searchsorted(past_z[order], grid) - self._width // 2
        self._firsts = np.clip(firsts, 0, len(order) - self._width)

    def surprises(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each z, the surprises of one past day with a like return, along a last axis."""
        with np.errstate(invalid="ignore"):  # the caller refuses paths that explode
            steps = ((z + _REACH) * _STEPS).astype(np.intp)
        days = self._firsts.take(steps, mode="clip")
        days += rng.integers(self._width, size=z.shape, dtype=np.uint16)
        drawn = self._surprises.take(days, axis=0)
        for n, kind in enumerate(self.kinds):
            if kind is Dummy:
                drawn[..., n] = rng.random(z.shape)
        return drawn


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
    laws: list[RegressorLaw] = []
    assert fitted.drivers is not None
    columns = fitted.ordinary_regressors(fitted.drivers[: len(fitted.returns)]).T
    for name, column in zip(fitted.spec.regressors, columns, strict=True):
        if len(np.unique(column)) <= 2:
            laws.append(Dummy.fit(column))
        elif name in fitted.spec.equation_columns and np.mean(np.diff(column) != 0) < _SLOW:
            laws.append(RegressorLaw())
        elif name in fitted.spec.persistence_regressors:
            # It multiplies the volatility, so it must not grow with that as well.
            law = Positive.fit(column, past._replace(volatility=0 * past.volatility), np.inf)
            laws.append(law)
        elif column.min() < 0:
            laws.append(Signed.fit(column, past))
        else:
            laws.append(Positive.fit(column, past, _stable_power(fitted, name)))
    return RegressorLaws(laws, past.z)


def laws_ahead(fitted: FilterBank, any_open: bool) -> RegressorLaws:
    """The regressors' laws, or mere stand-ins if none has a value that is left open."""
    if any_open:
        return regressor_laws(fitted)
    return RegressorLaws([RegressorLaw()] * len(fitted.spec.regressors), np.zeros(1))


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
