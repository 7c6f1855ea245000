"""What `backtest` returns: the forecasts, and the tables that follow from them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import storage
from .backtest_groups import MODEL, NULLS
from .backtesting import basel
from .backtesting.battery import battery
from .backtesting.evaluation import Dated, variance_on
from .backtesting.losses import CAPITAL_COST, check_capital_cost
from .backtesting.ranking import LOSSES, rank
from .backtesting.track import Track
from .compat import container, groups_of
from .errors import InputError, check_choice, check_seed
from .forecasters import Forecaster, describe, has_density, has_variance
from .model.parameters import TIME
from .report import backtest_displays
from .risk.horizons import HORIZON
from .risk.levels import LEVEL, POSITION, check_levels, tail_sign

_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk")


class Backtest:
    """What `backtest` returns.

    forecasts  a Dataset over (model, time, level), with each day's diagnostics. It and the tables
               have `position` and `horizon` too, where those were given as lists
    models     the models by name
    idata      `forecasts` as the group `predictions`, and all the returns as `observed_data`
    """

    def __init__(self, models: Mapping[str, Forecaster], groups: Mapping[str, xr.Dataset]) -> None:
        self.models = dict(models)
        self.idata = container(groups)
        self.forecasts = groups["predictions"]
        self._returns = storage.observed_returns(groups["observed_data"])
        self._nulls = groups.get(NULLS)  # format 1 has none

    def __repr__(self) -> str:
        return backtest_displays.backtest(self).text()

    def _repr_html_(self) -> str:
        return backtest_displays.backtest(self).html()

    def _values(self, dim: str) -> list[Any]:
        if dim in self.forecasts.dims:
            return list(self.forecasts[dim].to_numpy().tolist())
        return [self.forecasts.attrs.get(dim, 1)]  # format 1 has no horizon

    def _cases(self) -> list[tuple[str, int]]:
        return list(itertools.product(self._values(POSITION), map(int, self._values(HORIZON))))

    def _select(self, position: str, horizon: int) -> xr.Dataset:
        labels = {POSITION: position, HORIZON: horizon}
        own = self.forecasts.sel({x: y for x, y in labels.items() if x in self.forecasts.dims})
        return own.isel({TIME: slice(horizon - 1, None)})

    def _tracks(
        self, position: str, horizon: int, realised_variance: Any = None
    ) -> dict[str, Track]:
        case, tracks = self._select(position, horizon), {}
        days = Dated(self._returns.iloc[-case.sizes[TIME] :], "forecasts")
        realised = variance_on(days, horizon, Dated(self._returns, "returns"), realised_variance)
        for name, model in self.models.items():
            own = {key: x.to_numpy() for key, x in case.sel({MODEL: name}).data_vars.items()}
            spread = own["scale" if "scale" in own else "volatility"]
            tracks[name] = Track(
                case[LEVEL].to_numpy(),
                horizon,
                own["returns"],
                own["value_at_risk"],
                own["expected_shortfall"],
                own["pit"],
                own.get("log_score") if horizon == 1 and has_density(model) else None,
                spread**2 if has_variance(name, self.models) else None,
                realised,
            ).facing(tail_sign(position))
        return tracks

    def _table(self, parts: Mapping[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
        table = pd.concat(parts, names=names)
        single = [x for x in (POSITION, HORIZON) if x in names and x not in self.forecasts.dims]
        return table.droplevel(single)

    def summary(
        self, *, realised_variance: Any = None, capital_cost: float = CAPITAL_COST
    ) -> pd.DataFrame:
        """By (model, level): the statistics of `evaluate`, the number of `fits`, and whether all
        `converged`. `notes` says which tests could not be made, and why.

        realised_variance  each day's, to judge the volatility against in place of squared returns
        capital_cost       the firm's, in `firm_loss`
        """
        cost, parts = check_capital_cost(capital_cost), {}
        tracks = {case: self._tracks(*case, realised_variance) for case in self._cases()}
        for name, case in itertools.product(self.models, tracks):
            own, track, nulls = self.forecasts.sel({MODEL: name}), tracks[case][name], None
            if self._nulls is not None:
                nulls = self._nulls["statistic"].loc[name, *case].to_numpy()
            rows = battery(track, cost, nulls)
            for row in rows:
                if track.variance is None:
                    row.note("volatility losses", "a stable law has no variance")
                if not has_density(self.models[name]):
                    row.note("log_score", "the forecast has no density")
            table = pd.DataFrame([x.values for x in rows], pd.Index(track.levels, name=LEVEL))
            parts[name, *case] = table.assign(
                fits=int(own["refitted"].sum()),
                converged=bool(own["converged"].all()),
                notes=[x.remarks() for x in rows],
            )
        table = self._table(parts, [MODEL, POSITION, HORIZON])
        last = ["fits", "converged", "notes"]
        return table[[*table.columns.drop(last), *last]]

    def compare(
        self,
        loss: str = "quantile_loss",
        benchmark: str | None = None,
        *,
        realised_variance: Any = None,
        capital_cost: float = CAPITAL_COST,
        random_seed: Any = 0,
    ) -> pd.DataFrame:
        """By (level, model): the models ranked by a `loss` of the summary, or by `log_score`.

        dm_, sign_     Diebold and Mariano's and the sign test against the `benchmark`, which is the
                       best unless given. A statistic above 0 is worse than the benchmark
        rc_p, spa_p    the Reality Check and the SPA test that no other model is better
        mcs_p, in_mcs  the model confidence set, at 90%
        two_step       Marcucci's selection: rejected, adequate or selected
        """
        if len(self.models) < 2:
            raise InputError(
                "A comparison needs at least two models. Add one, or a baseline such as EWMA()."
            )
        check_choice("loss", loss, LOSSES)
        if benchmark is not None:
            check_choice("benchmark", benchmark, self.models)
        options, parts = (
            (loss, benchmark, check_capital_cost(capital_cost), check_seed(random_seed)),
            {},
        )
        for case in self._cases():
            if loss == "log_score" and case[1] > 1 and 1 in self._values(HORIZON):
                continue
            tracks = self._tracks(*case, realised_variance)
            for column, level in enumerate(self._values(LEVEL)):
                parts[*case, level] = rank(tracks, column, *options).rename_axis(MODEL)
        return self._table(parts, [POSITION, HORIZON, LEVEL])

    def traffic_light(self, level: float = basel.LEVEL) -> pd.DataFrame:
        """By (model, time), as `bayes_msgarch.traffic_light`, for the one-day forecasts."""
        levels, chosen, parts = self._values(LEVEL), check_levels(level), {}
        if len(chosen) > 1 or chosen[0] not in levels or 1 not in self._values(HORIZON):
            raise InputError(
                f"The traffic light needs one-day forecasts at the level {level}. This backtest "
                f"has the levels {levels} and the horizons {self._values(HORIZON)}."
            )
        column, tracks = (
            levels.index(chosen[0]),
            {x: self._tracks(x, 1) for x in self._values(POSITION)},
        )
        for name, position in itertools.product(self.models, tracks):
            track = tracks[position][name]
            table = basel.traffic_light(
                track.hits[:, column], track.value_at_risk[:, column], chosen[0]
            )
            parts[name, position] = table.set_axis(self.forecasts.indexes[TIME][table.index])
        return self._table(parts, [MODEL, POSITION])

    def refits(self) -> pd.DataFrame:
        """By (model, time): every fit, dated by the first day that it forecasts, and its
        convergence. Under refit="auto", `pareto_k` and `effective_draws` are those of the weights
        that it took the place of, so the first fit has none."""
        known = self.forecasts
        table = known[[name for name in _DIAGNOSTICS if name in known]]
        for name in ("pareto_k", "effective_draws") if "next_pareto_k" in known else ():
            table[name] = known[f"next_{name}"].shift({TIME: 1})
        return table.to_dataframe([MODEL, TIME])[np.ravel(known["refitted"])]

    def save(self, path: storage.PathLike) -> None:
        """Write forecasts, data and models to one netCDF file, which `load` opens."""
        models = {name: describe(model) for name, model in self.models.items()}
        storage.write(path, "backtest", groups_of(self.idata), {"models": models})
