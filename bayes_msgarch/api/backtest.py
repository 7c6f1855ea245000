"""What `backtest` returns: the forecasts, and the tables that follow from them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from . import storage
from .backtest_groups import MODEL, NULLS
from .backtesting import basel
from .backtesting.battery import battery
from .backtesting.dependence import PORTMANTEAU_LAGS, Lags, check_lags
from .backtesting.evaluation import Dated, variance_on
from .backtesting.losses import CAPITAL_COST, check_capital_cost
from .backtesting.ranking import CHARGE, Loss, Method, Ranking, check_charge, rank
from .backtesting.track import Track, blocks
from .compat import container, groups_of
from .errors import InputError, check_seed
from .forecasters import Forecaster, describe, has_density, has_variance
from .model.parameters import TIME
from .report import backtest_displays
from .risk.horizons import HORIZON
from .risk.levels import LEVEL, POSITION, check_levels, tail_sign

_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk")
BLOCK = "block"


class Backtest:
    """What `backtest` returns.

    Attributes
    ----------
    forecasts : Dataset
        Over (model, time, level), with each day's diagnostics. It and the tables have `position`
        and `horizon` too, where those were given as lists.
    models : dict
        The models by name.
    idata : InferenceData or DataTree
        `forecasts` as the group `predictions`, and all the returns as `observed_data`.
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
        case = self._select(position, horizon)
        tracks = {}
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
            ).for_position(tail_sign(position))
        return tracks

    def _table(self, parts: Mapping[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
        table = pd.concat(parts, names=names)
        single = [x for x in (POSITION, HORIZON) if x in names and x not in self.forecasts.dims]
        return table.droplevel(single)

    def summary(
        self,
        *,
        realised_variance: ArrayLike | None = None,
        capital_cost: float = CAPITAL_COST,
        portmanteau_lags: int | Sequence[int] = PORTMANTEAU_LAGS,
        block: int | None = None,
    ) -> pd.DataFrame:
        """Every test and loss of each model.

        Parameters
        ----------
        realised_variance : array_like, optional
            Each day's, to judge the volatility against in place of the squared returns.
        capital_cost : float
            The firm's, in `firm_loss`.
        portmanteau_lags : int or sequence of int
            The lags in the portmanteau test of several levels. A list makes a test for each, as
            `portmanteau_3_p` and so on.
        block : int, optional
            Judge each stretch of so many test days by itself. They are counted back from the last
            day, and the first takes the days left over.

        Returns
        -------
        DataFrame
            By (model, level): the statistics of `evaluate`, the number of `fits`, and whether all
            `converged`. `notes` says which tests could not be made, and why. With `block`, the
            index also numbers the blocks from 1, and `start` and `end` give their days.
        """
        cost = check_capital_cost(capital_cost)
        lags = check_lags(portmanteau_lags, len(self._values(LEVEL)))
        time = self.forecasts.indexes[TIME]
        stretches = blocks(len(time), len(time) if block is None else block, self._values(HORIZON))
        tracks = {case: self._tracks(*case, realised_variance) for case in self._cases()}
        parts = {}
        for name, case, (n, days) in itertools.product(
            self.models, tracks, enumerate(stretches, 1)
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
        own = self.forecasts.sel({MODEL: name}).isel({TIME: days})
        whole = own.sizes[TIME] == self.forecasts.sizes[TIME]
        nulls = None
        if whole and self._nulls is not None:  # they are of sums over all the days
            nulls = self._nulls["statistic"].loc[name, *case].to_numpy()
        rows = battery(track.ending_in(days), cost, nulls, lags)
        for row in rows:
            if not whole:
                row.note("z1, z2", "in a block, the null takes the tail to be exponential")
            if track.variance is None:
                row.note("volatility losses", "a stable law has no variance")
            if not has_density(self.models[name]):
                row.note("log_score", "the forecast has no density")
        table = pd.DataFrame([x.values for x in rows], pd.Index(track.levels, name=LEVEL))
        return table.assign(
            fits=int(own["refitted"].sum()),
            converged=bool(own["converged"].all()),
            notes=[x.remarks() for x in rows],
        )

    def compare(
        self,
        loss: Loss = "quantile_loss",
        benchmark: str | None = None,
        *,
        models: Sequence[str] | None = None,
        method: Method = "robust",
        realised_variance: ArrayLike | None = None,
        capital_cost: float = CAPITAL_COST,
        random_seed: int | np.random.Generator | None = 0,
    ) -> pd.DataFrame:
        """Rank the models, and test whether they differ.

        Parameters
        ----------
        loss : str
            A loss of the summary, "log_score", or "capital_charge", which is of one-day VaR at 1%.
        benchmark : str, optional
            The model that the pairwise tests are against. By default it is the best.
        models : sequence of str, optional
            Compare only these. The joint tests depend on which rivals there are.
        method : {"robust", "classic"}
            "robust" allows for gaps between the losses that persist. "classic" gives the tests as
            their papers do, and they reject too often if the gaps persist.
        realised_variance : array_like, optional
            Each day's, to judge the volatility against in place of the squared returns.
        capital_cost : float
            The firm's, in `firm_loss`.
        random_seed : int or Generator, optional
            Of the joint tests' resamples.

        Returns
        -------
        DataFrame
            By (level, model), best first: the `rank`, the mean loss, and

            - `dm_` and `sign_`: Diebold and Mariano's and the sign test against the benchmark.
              A statistic above 0 is worse than the benchmark;
            - `rc_p`, `spa_p` and `spa_lower_p`: the Reality Check, and the consistent and the lower
              p-value of the SPA test, that no other model is better;
            - `mcs_p` and `in_mcs`: the model confidence set, at 90%;
            - `two_step`: Marcucci's selection, as rejected, adequate or selected;
            - `red_days`, for the capital charge: the days in Basel's red zone.
        """
        ranking = Ranking.check(self.models, loss, models, benchmark, method)
        cost = check_capital_cost(capital_cost)
        seed = check_seed(random_seed)
        horizons = self._values(HORIZON)
        if loss == CHARGE:
            check_charge(self._values(LEVEL), horizons, self.forecasts.sizes[TIME])
        parts = {}
        for position, horizon in self._cases():
            if loss in ("log_score", CHARGE) and horizon > 1 and 1 in horizons:
                continue
            tracks = self._tracks(position, horizon, realised_variance)
            for level, table in rank(tracks, ranking, cost, seed).items():
                parts[position, horizon, level] = table.rename_axis(MODEL)
        return self._table(parts, [POSITION, HORIZON, LEVEL])

    def traffic_light(self, level: float = basel.LEVEL) -> pd.DataFrame:
        """The Basel Committee's traffic light for the one-day forecasts.

        Parameters
        ----------
        level : float
            One of the backtest's levels.

        Returns
        -------
        DataFrame
            By (model, time), with the columns of `bayes_msgarch.traffic_light`.
        """
        levels = self._values(LEVEL)
        chosen = check_levels(level)
        parts = {}
        if len(chosen) > 1 or chosen[0] not in levels or 1 not in self._values(HORIZON):
            raise InputError(
                f"The traffic light needs one-day forecasts at the level {level}. This backtest "
                f"has the levels {levels} and the horizons {self._values(HORIZON)}."
            )
        column = levels.index(chosen[0])
        tracks = {x: self._tracks(x, 1) for x in self._values(POSITION)}
        for name, position in itertools.product(self.models, tracks):
            track = tracks[position][name]
            table = basel.traffic_light(
                track.hits[:, column], track.value_at_risk[:, column], chosen[0]
            )
            parts[name, position] = table.set_axis(self.forecasts.indexes[TIME][table.index])
        return self._table(parts, [MODEL, POSITION])

    def refits(self) -> pd.DataFrame:
        """Every fit, and its convergence.

        Returns
        -------
        DataFrame
            By (model, time), where a fit is dated by the first day that it forecasts. Under
            refit="auto", `pareto_k` and `effective_draws` are those of the weights that it took the
            place of, so the first fit has none.
        """
        known = self.forecasts
        table = known[[name for name in _DIAGNOSTICS if name in known]]
        for name in ("pareto_k", "effective_draws") if "next_pareto_k" in known else ():
            table[name] = known[f"next_{name}"].shift({TIME: 1})
        return table.to_dataframe([MODEL, TIME])[np.ravel(known["refitted"])]

    def save(self, path: storage.PathLike) -> None:
        """Write forecasts, data and models to one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        models = {name: describe(model) for name, model in self.models.items()}
        storage.write(path, "backtest", groups_of(self.idata), {"models": models})
