"""What one series' own model expects of the book's next days."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special

from ...model.events import event_scale
from ...model.filtering import FilterBank
from ...model.parameters import Arrays
from ...risk.daily_paths import paths_day_by_day
from ...risk.laws import PredictiveLaw

DRAWS = 100  # of the posterior, among which the paths are shared
_POINTS = np.linspace(-6.5, 6.5, 66)  # at which a CDF is evaluated, on the scale of `_unfolded`
_LOGITS = np.linspace(-16, 16, 641)  # of the probabilities at which a shape has its quantiles


class Start(NamedTuple):
    """Where one posterior's paths begin."""

    fitted: FilterBank
    rows: np.ndarray  # of the draws that are used
    state: Arrays  # theirs, on that morning
    drivers: np.ndarray  # for each of the series' own next steps


class Walk(NamedTuple):
    """By day and path."""

    returns: np.ndarray
    deviations: np.ndarray
    # The percent log change in the forecast of an ordinary day's volatility, if it was asked for.
    volatility: Any = None


@dataclass(frozen=True)
class Outlook:
    mean: float  # of the series' next return
    deviation: float
    shape: np.ndarray  # of that return, as from `shape_of`
    starts: tuple[Start, ...]  # one for each member of a pool, with drivers by the book's days
    # For each of the book's days, the volatility over that of one step: 0 if the market is shut,
    # and about the root of 3 if the day takes in a weekend.
    stretch: np.ndarray
    surprise: np.ndarray  # the same, over what it would be without the series' own events
    eventful: np.ndarray  # the same, without any dated events
    known: float = 0.0  # what it has gained since the book's last day, as at a weekend

    @classmethod
    def of(
        cls,
        moments: tuple[float, float, np.ndarray],
        starts: Sequence[Start],
        days_of_steps: np.ndarray,
        days: int,
        shared_kinds: Collection[str],
    ) -> Outlook:
        """The outlook from the mean, deviation and shape, and the book's day of each own step."""
        fitted, drivers = starts[0].fitted, starts[0].drivers
        scales = shared = undated = np.ones(len(days_of_steps))
        if fitted.spec.scheduled:
            events = drivers[:, fitted.spec.event_drivers]
            own = set(fitted.spec.dated_kinds) - set(shared_kinds)
            is_shared = [x.event not in own for x in fitted.spec.event_factors]
            is_cycle = [x.event not in fitted.spec.dated_kinds for x in fitted.spec.event_factors]
            scales, shared, undated = (
                fitted.typical_scale(x) for x in (events, events * is_shared, events * is_cycle)
            )
        variance, ordinary, plain = (
            np.bincount(days_of_steps, x**2, days)[:days] for x in (scales, shared, undated)
        )
        firsts = np.minimum(days_of_steps.searchsorted(np.arange(days)), len(days_of_steps) - 1)
        return cls(
            *moments,
            tuple(x._replace(drivers=x.drivers[firsts]) for x in starts),
            np.sqrt(variance) / scales[firsts],
            np.sqrt(np.maximum(variance / np.maximum(ordinary, 1e-300), 1)),
            np.sqrt(np.maximum(variance, 1e-300) / np.maximum(plain, 1e-300)),
        )

    def without_events(self) -> Outlook:
        ones = np.ones(len(self.stretch))
        return replace(self, stretch=self.stretch / self.eventful, surprise=ones, eventful=ones)

    def shocks(self, count: int) -> np.ndarray:
        """So many standardised returns, in order: one from the middle of each equal stratum."""
        return np.interp(_strata(count), _LOGITS, self.shape).astype(np.float32)

    def walk(self, shocks: np.ndarray, seed: np.random.SeedSequence, further: bool = False) -> Walk:
        """What those standardised returns make of the series. `further` adds its volatility.

        Beyond one day, the paths take the `DRAWS` in turn, and step the model's own recursion.
        """
        days, changes = len(shocks), None
        if days > 1 or further:
            by_draw = np.pad(shocks, ((0, 1), (0, 0))) if further else shocks
            by_draw = by_draw.reshape(len(by_draw), -1, DRAWS).swapaxes(1, 2)
            shares = np.split(by_draw, len(self.starts), axis=1)
            seeds = seed.spawn(len(self.starts))
            each = list(zip(*map(_walk, self.starts, shares, seeds), strict=True))
            returns, ordinary = (_by_path(x) for x in each[:2])
            deviations = ordinary
            if self.starts[0].fitted.spec.scheduled:
                deviations = _by_path([x * y for x, y in zip(*each[1:], strict=True)])
            if further:
                changes = 100 * np.diff(np.log(ordinary.astype(np.float32)), axis=0)
        if days == 1:
            returns = self.mean + self.deviation * shocks
            deviations = np.full(shocks.shape, self.deviation)
        return Walk(returns[:days], deviations[:days], changes)

    def as_marked(self, returns: np.ndarray, missed: float) -> np.ndarray:
        """Its steps' returns on the book's days. A shut market moves when it opens again.

        `missed` is the standardised return that it has yet to make, from days that have passed.
        """
        marked = returns * self.stretch[:, None]
        behind = missed * self.deviation / self.surprise[0]
        for day, stretch in enumerate(self.stretch):
            if stretch:
                marked[day] += behind
            behind = 0.0 if stretch else behind + returns[day]
        marked[0] += self.known
        return marked


def _by_path(parts: Sequence[np.ndarray]) -> np.ndarray:
    """From each member's arrays by day, draw and path, one by day and path."""
    whole = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    return whole.swapaxes(1, 2).reshape(len(whole), -1)


def _walk(
    start: Start, shocks: np.ndarray, seed: np.random.SeedSequence
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Returns, their deviations on an ordinary day, and the events' scales, by day, draw and path.

    Each return is drawn from the mixture that the filter predicts, so no regime has to be drawn.
    """
    fitted = start.fitted
    days, _, paths = shocks.shape
    drivers = start.drivers[np.minimum(np.arange(days), len(start.drivers) - 1)]
    inputs = {**start.state, **fitted.values(start.rows), "drivers": drivers}
    constant_means = fitted.long_run_means[start.rows, None]
    deviations = np.empty(shocks.shape)

    def noise_of(day: int, state: Mapping[str, Any]) -> Arrays:
        chances, variances = state["predicted"], state["variance"]
        innovations = shocks[day, ..., None].astype(float)
        if fitted.spec.regimes == 1:
            deviations[day] = np.sqrt(variances[..., 0])
        else:
            means = state.get("location", constant_means)
            gaps = np.einsum("...k,...k->...", chances, means)[..., None] - means
            deviations[day] = np.sqrt(np.einsum("...k,...k->...", chances, variances + gaps**2))
            # Whichever regime the step takes, these give the same return.
            innovations = (gaps + deviations[day, ..., None] * innovations) / np.sqrt(variances)
        return {"uniforms": np.zeros(shocks.shape[1:]), "innovations": innovations}

    returns = paths_day_by_day(fitted, inputs, paths, days, seed, ("returns",), noise_of)["returns"]
    scales: Any = 1.0
    if fitted.spec.scheduled:
        events = drivers[:, fitted.spec.event_drivers].T[..., None]
        scales = event_scale(fitted.spec.scheduled, inputs, events, np)[..., None]
    return returns.transpose(2, 0, 1), deviations, scales


@lru_cache(maxsize=4)
def _strata(count: int) -> np.ndarray:
    return special.logit((np.arange(count) + 0.5) / count)


def _unfolded(points: np.ndarray) -> np.ndarray:
    """Standardised returns, from a scale on which a power tail is a straight line in logits."""
    return np.sinh(points) / 2


def shape_of(law: PredictiveLaw, mean: float, deviation: float) -> np.ndarray:
    """The standardised quantiles of a law with one row, by inverting its CDF on a grid."""
    returns = mean + deviation * _unfolded(_POINTS)
    chances = law.rows(np.zeros(len(returns), dtype=int)).pit(returns)
    logits = special.logit(np.clip(chances, 1e-10, 1 - 1e-10))
    is_rising = np.diff(logits) > 1e-6
    kept = np.r_[is_rising, False] | np.r_[False, is_rising]
    logits, places = np.unique(logits[kept], return_index=True)
    inverse = interpolate.PchipInterpolator(logits, _POINTS[kept][places])
    return _unfolded(inverse(np.clip(_LOGITS, logits[0], logits[-1])))
