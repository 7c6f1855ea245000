"""A book's fit on the days after its last: their dates, their law and their scenarios."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars import dates_ahead
from ..data.dates import wall_clock
from ..doubts.doubt import Doubt, held_back
from ..errors import check_choice
from ..fit import Fit
from ..inference.regimes import check_regime, describe_regimes
from ..model.filtering import FilterBank
from ..risk.laws import even_pool
from ..risk.pareto import check_tail, extremes_of, with_tails
from ..risk.predictive import tomorrow
from .law.dependence import Anchor, Dependence
from .law.followers import Follower, follow, market_of
from .law.joint import JointLaw, Scenarios
from .law.outlook import DRAWS, Outlook, Start, shape_of
from .series import Beside, rows_on

Held = frozenset[str]  # the series of the book that asks, whose open days are those that count
REGIMES = ("calm", "turbulent")
_KEPT_SCENARIOS = 4
_SHAPE_DRAWS = 32


class Detail(NamedTuple):
    """What is wanted of some scenarios, beyond each series' whole return."""

    volatilities: tuple[str, ...] = ()  # the series whose forecast volatility is followed too
    by_day: tuple[str, ...] = ()
    events: bool = True  # or else every day is an ordinary one


@dataclass(eq=False)
class Ahead:
    series: Mapping[str, Fit]
    factor: Fit
    returns: pd.DataFrame  # with the modelled series first
    z: np.ndarray
    anchor: Anchor
    beside: Beside
    calendar: str | None
    _of_horizons: dict[tuple[str, int], list[Doubt]] = field(default_factory=dict)
    _laws: dict[tuple[Any, ...], JointLaw] = field(default_factory=dict)
    _kept: dict[tuple[Any, ...], Scenarios] = field(default_factory=dict)

    @cached_property
    def followers(self) -> list[Follower]:
        return follow(self.returns.to_numpy(), self._market)

    @cached_property
    def _market(self) -> np.ndarray:
        return market_of(self.returns.to_numpy(), self.anchor.weights)

    @cached_property
    def _dependence(self) -> Dependence:
        return Dependence.of(self.z, self.anchor, self.returns[list(self.series)].to_numpy())

    @cached_property
    def _has_one_calendar(self) -> bool:
        recent = self.returns.index[-250:]
        return all(x.returns.index[-250:].equals(recent) for x in self.series.values())

    def _steps_ahead(self, days: int, held: Held) -> tuple[pd.Index, dict[str, np.ndarray]]:
        """A book's next dates, and for each series the day that each of its own steps is in."""
        index, calendar = self.returns.index, self.calendar
        if self._has_one_calendar:
            dates = pd.Index(wall_clock(dates_ahead(index, days, calendar)))
            return dates, dict.fromkeys(self.series, np.arange(days))
        dates = pd.Index(wall_clock(dates_ahead(index, 2 * days + 20, calendar)))
        own = {}
        for name, fit in self.series.items():
            most = int(np.bincount(rows_on(index, fit.returns.index[-250:])).max())
            own[name] = fit.observed.dates_ahead(most * len(dates) + 10)
        voters = [x for name, x in own.items() if name in held] or list(own.values())
        is_open = np.mean([dates.isin(x) for x in voters], axis=0) >= 0.5
        dates = dates[is_open] if calendar is None and is_open.sum() >= days else dates
        rows = {name: rows_on(dates[:days], x) for name, x in own.items()}
        return dates[:days], {name: x[: np.sum(x < days) + 1] for name, x in rows.items()}

    def dates_ahead(self, days: int, held: Held) -> pd.Index:
        return self._steps_ahead(days, held)[0]

    def law(self, days: int, regime: str | None, held: Held) -> JointLaw:
        """Over the next days of a book that has the `held` series."""
        if (case := (days, regime, () if self._has_one_calendar else held)) not in self._laws:
            self._laws[case] = (
                self._stressed(days, regime, held) if regime else self._law(days, held)
            )
        return self._laws[case]

    def _law(self, days: int, held: Held) -> JointLaw:
        dates, steps = self._steps_ahead(days, held)
        shared, index = self.beside.shared_kinds, self.returns.index
        outlooks = [
            _outlook(x, steps[name], days, shared, index) for name, x in self.series.items()
        ]
        factor = _outlook(self.factor, np.arange(days), days, (), index)
        later = pd.Index(wall_clock(index)).append(dates)
        scales = [
            self.beside.prior_scales(self.returns[name].dropna(), later)[-days:]
            for name in self.returns.columns[len(outlooks) :]
        ]
        of_followers = np.reshape(scales, (-1, days))
        return JointLaw(
            outlooks, factor, self._dependence, self._market, self.followers, of_followers
        )

    def _stressed(self, days: int, regime: str, held: Held) -> JointLaw:
        check_choice("regime of a book", regime, REGIMES)
        law, (_, steps) = self.law(days, None, held), self._steps_ahead(days, held)
        shared, index = self.beside.shared_kinds, self.returns.index
        # A series with regimes of its own is widened by those, and not by the factor's as well.
        outlooks, is_widened = list(law.outlooks), np.ones(len(self.series), dtype=bool)
        for n, (name, fit) in enumerate(self.series.items()):
            if _has_states(fit):
                outlooks[n] = _outlook(fit, steps[name], days, shared, index, regime)
                is_widened[n] = False
        with held_back():  # its regimes need not be distinct
            factor = _outlook(self.factor, np.arange(days), days, (), index, regime)
        return law.stressed(outlooks, factor, is_widened)

    def scenarios(
        self, days: int, regime: str | None, held: Held, paths: int, seed: int, detail: Detail
    ) -> Scenarios:
        """From the `law`. The last few that were asked for are kept."""
        case = (days, regime, () if self._has_one_calendar else held, paths, seed, detail)
        if case not in self._kept:
            for fit in self.series.values():
                check_tail(fit.lead.definition, len(fit.returns), (), days)
            law = self.law(days, regime, held)
            volatile, daily = (self.returns.columns.get_indexer(x).tolist() for x in detail[:2])
            found = (law if detail.events else law.without_events()).simulate(
                paths, seed, volatile=volatile, detailed=daily
            )
            self._kept = dict([*self._kept.items(), (case, found)][-_KEPT_SCENARIOS:])
        return self._kept[case]

    def events_ahead(self, days: int, held: Held) -> list[str]:
        """The events of the next days in words, the nearest first."""
        _, steps = self._steps_ahead(days, held)
        named = set()
        for name in self.series.keys() & held:
            for step, text in self.series[name].observed.events_ahead(len(steps[name])):
                is_shared = any(x.replace("_", " ") in text for x in self.beside.shared_kinds)
                named.add((int(steps[name][step]), text if is_shared else f"{name}'s {text}"))
        return [text for day, text in sorted(named) if day < days]

    def horizon_doubts(self, days: int, names: Iterable[str]) -> list[Doubt]:
        held = [x for x in names if x in self.series]
        for name in held:
            if (name, days) not in self._of_horizons:
                self._of_horizons[name, days] = self.series[name].observed.horizon_doubts(days)
        return [x.about(name) for name in held for x in self._of_horizons[name, days]]


def _has_states(fit: Fit) -> bool:
    return not fit.is_pool and describe_regimes(fit.estimate).kind == "spells"


def _outlook(
    fit: Fit,
    days_of_steps: np.ndarray,
    days: int,
    shared: Sequence[str],
    index: pd.Index,
    regime: str | None = None,
) -> Outlook:
    filters: list[FilterBank] = [x.filter for x in fit.estimates.values()]
    if regime is not None:  # regimes that the data hardly tell apart have to be imposed
        filters = [filters[0].given_regime(check_regime(fit.estimate, regime), _has_states(fit))]
    law = even_pool([tomorrow(x) for x in filters])
    few = even_pool([tomorrow(x.thinned_as_known(_SHAPE_DRAWS)) for x in filters])
    shape = shape_of(with_tails(few, extremes_of(fit.lead)), few.mean()[0], few.deviation()[0])
    starts = []
    for fitted in filters:
        count, steps = DRAWS // len(filters), len(days_of_steps)
        rows = np.arange(count) * fitted.count // count
        state = {name: x[rows] for name, x in fitted.summary.items()}
        drivers = fitted.drivers_ahead(steps).get("drivers", np.zeros((steps, 0)))
        starts.append(Start(fitted, rows, state, drivers))
    moments = (law.mean()[0], law.deviation()[0], shape)
    known = fit.returns.to_numpy()[rows_on(index, fit.returns.index) == len(index)].sum()
    return replace(Outlook.of(moments, starts, days_of_steps, days, shared), known=known)
