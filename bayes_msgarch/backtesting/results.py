"""A finished backtest, and the tables that follow from its forecasts."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.dates import period_of
from ..doubts.doubt import warn
from ..errors import InputError
from ..model.parameters import TIME
from ..risk.horizons import HORIZON
from ..risk.levels import LEVEL, POSITION, check_levels, tail_sign
from .combination import has_variance
from .dataset import ACTUAL, BLANK_DAYS, GIVEN_SHORTFALL, MODEL, NULLS
from .external import GivenFigures
from .matching import Dated, variance_on
from .protocol import BatchForecaster
from .statistics import basel
from .statistics.battery import battery
from .statistics.coverage import PORTMANTEAU_LAGS, Lags, check_lags
from .statistics.losses import CAPITAL_COST, check_capital_cost
from .statistics.ranking import CHARGE, Ranking, check_charge, rank
from .statistics.track import Track, blocks, violations

_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk")
BLOCK = "block"


@dataclass(frozen=True)
class Results:
    forecasters: Mapping[str, BatchForecaster]
    returns: pd.Series  # all of them, not only the test days'
    groups: Mapping[str, xr.Dataset]

    @property
    def forecasts(self) -> xr.Dataset:
        return self.groups["predictions"]

    @property
    def period(self) -> str:
        return period_of(self.returns.index)

    def values(self, dim: str) -> list[Any]:
        if dim in self.forecasts.dims:
            return list(self.forecasts[dim].to_numpy().tolist())
        return [self.forecasts.attrs[dim]]

    def cases(self) -> list[tuple[str, int]]:
        return list(itertools.product(self.values(POSITION), map(int, self.values(HORIZON))))

    def select(self, position: str, horizon: int) -> xr.Dataset:
        labels = {POSITION: position, HORIZON: horizon}
        selected = self.forecasts.sel({x: y for x, y in labels.items() if x in self.forecasts.dims})
        return selected.isel({TIME: slice(horizon - 1, None)})

    def tracks(
        self, position: str, horizon: int, realised_variance: Any = None
    ) -> dict[str, Track]:
        case = self.select(position, horizon)
        tracks = {}
        days = Dated(self.returns.iloc[-case.sizes[TIME] :], "forecasts")
        realised = variance_on(days, horizon, Dated(self.returns, "returns"), realised_variance)
        for name, forecaster in self.forecasters.items():
            arrays = {key: x.to_numpy() for key, x in case.sel({MODEL: name}).data_vars.items()}
            spread = arrays["scale" if "scale" in arrays else "volatility"]
            tracks[name] = Track(
                case[LEVEL].to_numpy(),
                horizon,
                arrays["returns"],
                arrays["value_at_risk"],
                arrays["expected_shortfall"],
                arrays["pit"],
                arrays.get("log_score") if horizon == 1 and forecaster.has_density else None,
                spread**2 if has_variance(name, self.forecasters) else None,
                realised,
                events=arrays.get("event"),
                period=self.period,
            ).for_position(tail_sign(position))
            if isinstance(forecaster, GivenFigures):
                tracks[name] = self._as_given(tracks[name], name)
            # A challenger starts later, if it needs the first days to learn from.
            tracks[name] = tracks[name].with_figures()
        return tracks

    def days_of(self, name: str) -> pd.Index:
        """The days for which a forecaster has figures."""
        risk = self.select(*min(self.cases()))["value_at_risk"].sel({MODEL: name})
        return risk.indexes[TIME][risk.notnull().any(LEVEL).to_numpy()]

    def blank_days(self, name: str) -> pd.Index:
        """The days on which another system's figures lack a profit or a VaR."""
        if BLANK_DAYS not in self.groups:
            return self.forecasts.indexes[TIME][:0]
        blank = self.groups[BLANK_DAYS]["blank"].sel({MODEL: name})
        return blank.indexes[TIME][blank.to_numpy()]

    def _as_given(self, track: Track, name: str) -> Track:
        """The track without what another system's figures lack, and with what only they have."""
        has_risk = ~np.isnan(track.value_at_risk)
        whole = not np.isnan(track.expected_shortfall)[has_risk].any()  # type: ignore[arg-type]
        shortfall = track.expected_shortfall if whole else None
        track = replace(track, expected_shortfall=shortfall, pit=None, variance=None)
        if ACTUAL in self.forecasts:
            track = replace(track, actual=self.forecasts[ACTUAL].to_numpy())
        if len(blank := self.blank_days(name)):
            rows = np.flatnonzero(has_risk.any(axis=1))
            following = np.minimum(self.days_of(name).searchsorted(blank), len(rows) - 1)
            track = replace(track, blanks=np.bincount(rows[following], minlength=len(has_risk)))
        if GIVEN_SHORTFALL not in self.groups:
            return track
        own = self.groups[GIVEN_SHORTFALL]["expected_shortfall"]
        ratios = track.returns[:, None] / own.to_numpy()
        return replace(
            track, over_shortfall=ratios, shortfall_levels=tuple(own[LEVEL].to_numpy().tolist())
        )

    def _table(self, parts: Mapping[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
        table = pd.concat(parts, names=names)
        single = [x for x in (POSITION, HORIZON) if x in names and x not in self.forecasts.dims]
        return table.droplevel(single)

    def summary(
        self,
        realised_variance: Any = None,
        capital_cost: float = CAPITAL_COST,
        portmanteau_lags: Any = PORTMANTEAU_LAGS,
        block: int | None = None,
    ) -> pd.DataFrame:
        cost = check_capital_cost(capital_cost)
        lags = check_lags(portmanteau_lags, len(self.values(LEVEL)))
        time = self.forecasts.indexes[TIME]
        stretches = blocks(len(time), len(time) if block is None else block, self.values(HORIZON))
        tracks = {case: self.tracks(*case, realised_variance) for case in self.cases()}
        parts = {}
        for name, case, (n, days) in itertools.product(
            self.forecasters, tracks, enumerate(stretches, 1)
        ):
            table = self._statistics(name, case, tracks[case][name], days, cost, lags)
            if block is not None:
                table.insert(0, "start", time[days][0])
                table.insert(1, "end", time[days][-1])
            parts[name, *case, n] = table
        table = self._table(parts, [MODEL, POSITION, HORIZON, BLOCK])
        last = ["fits", "converged", "notes"]
        table = table[[*table.columns.drop(last), *last]]
        return table.droplevel(BLOCK) if block is None else table

    def _statistics(
        self, name: str, case: tuple[str, int], track: Track, days: slice, cost: float, lags: Lags
    ) -> pd.DataFrame:
        of_model = self.forecasts.sel({MODEL: name}).isel({TIME: days})
        whole = of_model.sizes[TIME] == self.forecasts.sizes[TIME]
        nulls = None
        late = self.forecasts.sizes[TIME] - case[1] + 1 - len(track.returns)
        if late and not whole:
            raise InputError(f"{name} starts later than the others, so there can be no blocks.")
        if whole and NULLS in self.groups:  # they are of sums over all the days
            nulls = self.groups[NULLS]["statistic"].loc[name, *case].to_numpy()
        rows = battery(track.ending_in(days), cost, nulls, lags)
        for row in rows:
            if not whole:
                row.note("z1, z2", "in a block, the null takes the tail to be exponential")
            if not has_variance(name, self.forecasters):
                row.note("volatility losses", "a stable law has no variance")
            if not self.forecasters[name].has_density:
                row.note("log_score", "the forecast has no density")
        table = pd.DataFrame([x.values for x in rows], pd.Index(track.levels, name=LEVEL))
        return table.assign(
            fits=int(of_model["refitted"].sum()),
            converged=bool(of_model["converged"].all()),
            notes=[x.remarks() for x in rows],
        )

    def compare(
        self, ranking: Ranking, realised_variance: Any, capital_cost: float, seed: int
    ) -> pd.DataFrame:
        loss = ranking.loss
        cost = check_capital_cost(capital_cost)
        horizons = self.values(HORIZON)
        if loss == CHARGE:
            check_charge(self.values(LEVEL), horizons, self.forecasts.sizes[TIME], self.period)
        parts = {}
        for position, horizon in self.cases():
            if loss in ("log_score", CHARGE) and horizon > 1 and 1 in horizons:
                continue
            tracks = self.tracks(position, horizon, realised_variance)
            if len({tuple(x.levels) for x in tracks.values()}) > 1:
                raise InputError("These figures are for different levels, so they have no ranking.")
            shared = min(len(x.returns) for x in tracks.values())
            tracks = {name: x.last(shared) for name, x in tracks.items()}
            for level, table in rank(tracks, ranking, cost, seed).items():
                parts[position, horizon, level] = table.rename_axis(MODEL)
        return self._table(parts, [POSITION, HORIZON, LEVEL])

    def traffic_light(self, level: float) -> pd.DataFrame:
        levels = self.values(LEVEL)
        chosen = check_levels(level)
        parts = {}
        if len(chosen) > 1 or chosen[0] not in levels or 1 not in self.values(HORIZON):
            raise InputError(
                f"The traffic light needs one-day forecasts at the level {level}. This backtest "
                f"has the levels {levels} and the horizons {self.values(HORIZON)}."
            )
        tracks = {x: self.tracks(x, 1) for x in self.values(POSITION)}
        for name, position in itertools.product(self.forecasters, tracks):
            track = tracks[position][name]
            if chosen[0] in track.levels:
                table = basel.traffic_light(track, track.levels.tolist().index(chosen[0]))
                parts[name, position] = table.set_axis(self.days_of(name)[table.index])
        warn(basel.doubts(track))
        return self._table(parts, [MODEL, POSITION])

    def exceptions(self) -> pd.DataFrame:
        """Every violation and blank day."""
        parts = {}
        for position, horizon in self.cases():
            case = self.select(position, horizon)
            for name in self.forecasters:
                risks = pd.DataFrame(case["value_at_risk"].sel({MODEL: name}).to_pandas())
                risks = risks.dropna(axis=1, how="all")
                outcomes = case[[x for x in ("returns", ACTUAL) if x in case]].to_pandas()
                is_given = isinstance(self.forecasters[name], GivenFigures)
                for level, risk in risks.items():
                    worst = outcomes.min(axis=1) if is_given else outcomes["returns"]
                    rows = outcomes.assign(value_at_risk=risk, ratio=worst / risk)
                    rows = rows[violations(worst, risk, tail_sign(position))]
                    days = rows.index.union(self.blank_days(name)) if is_given else rows.index
                    parts[name, position, horizon, level] = rows.reindex(days)
        return self._table(parts, [MODEL, POSITION, HORIZON, LEVEL, TIME])

    def refits(self) -> pd.DataFrame:
        known = self.forecasts
        table = known[[name for name in _DIAGNOSTICS if name in known]]
        for name in ("pareto_k", "effective_draws") if "next_pareto_k" in known else ():
            table[name] = known[f"next_{name}"].shift({TIME: 1})
        reason = xr.where(known["refitted"].cumsum(TIME) == 1, "first", "schedule")
        if "next_pareto_k" in known:
            ceiling = known["next_ceiling"].shift({TIME: 1}) > 0
            replaced = xr.where(ceiling, "ceiling", "weights")
            reason = xr.where(table["effective_draws"].notnull(), replaced, reason)
        return table.assign(reason=reason).to_dataframe([MODEL, TIME])[np.ravel(known["refitted"])]
