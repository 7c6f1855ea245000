"""Several models of one series as one fit, whose forecast is the mixture of theirs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.events.reading import as_events
from ..data.market import MARKET
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.estimate import Estimate
from ..io.groups import Groups, pool_groups
from ..model.automatic import Ingredients, with_known_market, with_whole_market
from ..model.filtering import FilterBank
from ..model.parameters import TIME
from ..risk.forecast import sample_doubts
from ..risk.horizons import HORIZON, check_paths
from ..risk.laws.base import PredictiveLaw
from ..risk.levels import LEVEL, credible_bounds
from ..risk.pooling import pooled_laws, pooled_risk
from .fitted import ForecastRequest, SingleModel


@dataclass(frozen=True, eq=False)
class Pool:
    members: Mapping[str, SingleModel]  # all on the same data
    ingredients: Ingredients
    model: Mapping[str, Any]  # what chose them, as plain data
    finite_variance = True

    @property
    def _first(self) -> SingleModel:
        return next(iter(self.members.values()))

    @property
    def observed(self) -> Observed:
        return self._first.observed

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        return {name: x.estimate for name, x in self.members.items()}

    @property
    def converged(self) -> bool:
        return all(x.converged for x in self.members.values())

    def doubts(self) -> list[Doubt]:
        return [*self.observed.doubts(), *self._of_members(lambda x: x.doubts(of_data=False))]

    def _of_members(self, doubts_of: Any) -> list[Doubt]:
        """The members' doubts, each kind once. A change of sampler is no doubt about a pool."""
        found = [x for estimate in self.estimates.values() for x in doubts_of(estimate)]
        by_kind = {(x.code, x.values.get("label", "").partition("[")[0]): x for x in found[::-1]}
        return [x for x in by_kind.values() if x.code != "poor_weights"]

    def check(self, levels: Any, horizon: int) -> None:
        """Refuses nothing, as no member has a Pareto tail."""

    def _filters(self, request: ForecastRequest) -> list[FilterBank]:
        if request.regime is not None:
            raise InputError(
                "The automatic forecaster's regimes are not states of the market, so it has no "
                'such scenario. Use MSGARCH(switching="level", priors="persistent").'
            )
        return [x.scenario(request)[0] for x in self.members.values()]

    def laws(self, request: ForecastRequest) -> list[PredictiveLaw]:
        return pooled_laws(self._filters(request), request.horizons, request.paths, request.seed)

    def forecast(
        self, request: ForecastRequest, levels: np.ndarray, sign: int, credible: float
    ) -> tuple[xr.Dataset, list[Doubt]]:
        days = request.horizons
        paths = check_paths(request.paths, levels) if days.max() > 1 else request.paths
        bounds = credible_bounds(credible)
        each = pooled_risk(self._filters(request), days, levels, sign, bounds, paths, request.seed)
        figures = {name: np.array([x[name] for x in each]) for name in each[0]}
        variables = {name: ((HORIZON, LEVEL)[: x.ndim], x) for name, x in figures.items()}
        coords = {HORIZON: days, LEVEL: levels, TIME: (HORIZON, list(request.dates[days - 1]))}
        doubts = self._of_members(lambda x: x.limit_doubts)
        return xr.Dataset(variables, coords), doubts + sample_doubts(
            self._first.estimate, levels.min(), sign
        )

    def updated(
        self,
        returns: Any,
        exogenous: Any,
        calendar: str | None,
        events: Any,
        refit: bool,
        options: dict[str, Any],
    ) -> Pool:
        spec = self._first.estimate.definition.spec
        # The same data serve every morning, whether or not the members took all of them.
        exogenous = (
            with_whole_market(exogenous, self.observed.returns.index)
            if spec.takes_exogenous
            else None
        )
        if not refit and MARKET in spec.columns:
            exogenous = with_known_market(exogenous, self.observed)
        if events is not None and not spec.dated_kinds:
            if len(as_events(events)):
                warn([Doubt("events_unused")])
            events = None
        observed = self._first.extended(returns, exogenous, calendar, events, refit)
        members = {name: x.brought_to(observed, refit, options) for name, x in self.members.items()}
        return self if members == self.members else replace(self, members=members)

    def a_day_earlier(self) -> Pool:
        return replace(self, members={name: x.a_day_earlier() for name, x in self.members.items()})

    def given(self, observed: Observed) -> Pool:
        return replace(self, members={name: x.given(observed) for name, x in self.members.items()})

    def described(self) -> dict[str, Any]:
        return dict(self.model)

    def stored(self) -> tuple[Groups, dict[str, Any]]:
        members = {name: x.definition.to_json() for name, x in self.estimates.items()}
        about = {"model": self.model, "members": members, "ingredients": asdict(self.ingredients)}
        return pool_groups(self.estimates), about
