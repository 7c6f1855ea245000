"""What a `Panel` gives: a fit or a backtest for each series, by name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ..api.arguments import FitOptions, Horizons, Levels, Position, Seed
from ..auto import AutoFit
from ..backtesting.backtest import Backtest
from ..compat import groups_of
from ..errors import InputError, listed
from ..fit import Fit
from ..io import fit_folder
from ..risk import horizons
from ..risk.levels import check_levels, credible_bounds, tail_sign
from ..saved import fit_from_bytes, from_file
from ..storage import results as netcdf
from ..system.files import PathLike
from . import record
from . import work as work
from .inputs import PanelData, SeriesData
from .validation import validate

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
SERIES = "series"


class HasData:
    """A `Panel`, as its results see it."""

    data: PanelData


class _ByName(Mapping[str, Result], Generic[Result]):
    """Results as their files hold them, on disk or in memory. Each is opened when it is used."""

    def __init__(self, stored: Mapping[str, bytes | Path], failures: Mapping[str, str]) -> None:
        self._stored = dict(stored)
        self.failures = dict(failures)

    def _file(self, name: str) -> tuple[Path, bytes]:
        found = self._stored[name]
        if isinstance(found, Path):
            return found, fit_folder.read_content(found)
        return Path(name), found

    def __getitem__(self, name: str) -> Result:
        return from_file(*self._file(name))  # type: ignore[return-value]

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)

    def __contains__(self, name: object) -> bool:
        return name in self._stored

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__} of {len(self):,} series: {listed(list(self), 8)}"]
        return "\n".join([*lines, *(f"FAILED {x}: {y}" for x, y in self.failures.items())])

    def _table(self, make: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        done = {name: work.attempt(lambda x: make(self[x]), name) for name in self}
        return pd.concat(work.survivors(done)[0], names=[SERIES])

    def save(self, folder: PathLike) -> None:
        """Write each series' file, `NAME.nc`, into a folder.

        Parameters
        ----------
        folder : str or Path
            It is made if need be. `load` opens a folder of fits again.
        """
        for name, path in fit_folder.prepared(folder, self).items():
            fit_folder.write_content(path, self._file(name)[1])


class PanelFit(_ByName[Fit[Any] | AutoFit]):
    """What `Panel.fit` returns: a mapping of the series' names to their fits.

    Attributes
    ----------
    failures : dict
        The reason for each series that has no fit, or whose last update failed.
    """

    def __init__(
        self,
        stored: Mapping[str, bytes | Path],
        failures: Mapping[str, str],
        settings: Mapping[str, Any],
    ) -> None:
        super().__init__(stored, failures)
        self._settings = dict(settings)

    @classmethod
    def from_folder(cls, folder: PathLike) -> PanelFit:
        return cls(fit_folder.saved_fits(folder), {}, fit_folder.read_settings(folder))

    def save(self, folder: PathLike) -> None:
        """Write each fit, as `NAME.nc`, into a folder that `load` and `update_fits` take.

        Parameters
        ----------
        folder : str or Path
            It is made if need be.
        """
        super().save(folder)
        if self._settings:
            fit_folder.write_settings(folder, self._settings)

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """Every fit's table of estimates.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            As from one fit, with the series first in the index.
        """
        credible_bounds(credible)
        return self._table(lambda fit: fit.summary(credible))

    def forecast(
        self,
        levels: Levels = (0.01, 0.05),
        horizon: Horizons = 1,
        position: Position = "long",
        *,
        credible: float = 0.9,
        paths: int = horizons.PATHS,
        random_seed: Seed = 0,
        workers: int | None = None,
        client: Client | str | None = None,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """Every series' VaR and ES.

        Parameters
        ----------
        levels, horizon, position, credible, paths, random_seed
            As in `Fit.forecast`.
        workers, client, progressbar
            As in `Panel.fit`.

        Returns
        -------
        Dataset
            As from one fit, with the further dimension `series`, along which each has its own
            `time`, `events` and `warnings`. ``attrs["failures"]`` names the series that it lacks.
        """
        check_levels(levels)
        horizons.check_horizons(horizon)
        tail_sign(position)
        credible_bounds(credible)
        seed = work.checked_options({"random_seed": random_seed}).get("random_seed")
        options: dict[str, Any] = {"levels": levels, "horizon": horizon, "position": position}
        options |= {"credible": credible, "paths": paths, "random_seed": seed}
        with work.workers_for(len(self), workers, client) as chosen:
            done = work.each_series(
                lambda name: chosen.call(work.attempt, _forecast, *self._file(name), options),
                list(self),
                chosen,
                "Forecasting",
                progressbar,
            )
        each, failures = work.survivors(done)
        joined = _along_series(each, coords=["time", "events", "warnings"])
        lacking = {x: y for x, y in self.failures.items() if x not in self} | failures
        return joined.assign_attrs(failures="\n".join(f"{x}: {y}" for x, y in lacking.items()))

    def update(
        self,
        panel: HasData,
        *,
        refit: bool = False,
        workers: int | None = None,
        client: Client | str | None = None,
        **fit_options: Unpack[FitOptions],
    ) -> PanelFit:
        """Take in new prices, in memory. `update_fits` does a morning's run on a folder.

        Parameters
        ----------
        panel : Panel
            Of the newer prices and events. A new name gets a fit. A name that has gone, or whose
            update fails, keeps its old fit and is among the `failures`.
        refit, **fit_options
            As in `Fit.update`.
        workers, client
            As in `Panel.fit`.

        Returns
        -------
        PanelFit
        """
        if not isinstance(panel, HasData):
            raise InputError("Give the new prices as a Panel.")
        data = panel.data
        options = work.checked_options(fit_options)
        recipe = work.Recipe.from_settings(self._settings, data)
        names = [*self, *work.new_names(data, self, recipe)]

        def one(name: str) -> work.Done:
            series = data.of(name, chosen.call, market=True)
            if name in self:
                return chosen.call(
                    work.attempt, _update, *self._file(name), series, refit, on_workers
                )
            assert recipe is not None
            return chosen.call(work.attempt, recipe.with_options(on_workers).stored, series)

        with work.workers_for(len(names), workers, client) as chosen:
            on_workers = work.on_workers(options, chosen)
            shown = options.get("progressbar", True)
            work.measure_market(data, chosen, shown)
            contents, failures = work.survivors(
                work.each_series(one, names, chosen, "Updating", shown)
            )
        return PanelFit(self._stored | contents, failures, self._settings)

    def record(self) -> pd.DataFrame:
        """The forecasts that `update_fits` has issued from this folder, with what came of them.

        Returns
        -------
        DataFrame
            By series, `origin` (the last return that was known), position, horizon and level: the
            figures, when they were issued, the `outcome` once it is known, and any `violation`.
        """
        paths = {x: record.record_of(y) for x, y in self._stored.items() if isinstance(y, Path)}
        tables = {
            name: record.with_outcomes(
                record.from_bytes(path, fit_folder.read_content(path)), self[name].returns
            ).set_index(record.KEYS)
            for name, path in paths.items()
            if path.exists()
        }
        if not tables:
            raise InputError("These fits have no record. update_fits keeps one in their folder.")
        return pd.concat(tables, names=[SERIES]).sort_index()

    def validate(self) -> PanelBacktest:
        """Backtest the one-day forecasts in the `record`, as they were issued.

        Returns
        -------
        PanelBacktest
            Of the days on which a forecast was issued at every level, as profits of the position.
        """
        record = self.record().xs(1, level="horizon", drop_level=False).reset_index()
        done = {
            str(name): work.attempt(_validated, own.dropna(subset="outcome"))
            for name, own in record.groupby(SERIES)
        }
        return PanelBacktest(*work.survivors(done))


def _validated(record: pd.DataFrame) -> bytes:
    signs = np.where(record["position"] == "long", 1, -1)
    columns = ["outcome", "value_at_risk", "expected_shortfall"]
    profits = record.assign(**record[columns].mul(signs, axis=0)).sort_values("issued_at")
    table = profits.drop_duplicates(["time", "level"], keep="last").pivot(
        index="time", columns="level", values=columns
    )
    if len(table := table.dropna()) < 2:
        raise InputError("Fewer than two of its forecasts have an outcome yet.")
    outcomes, risk, mean = (table[x] for x in columns)
    result = validate(outcomes.iloc[:, 0], dict(risk), dict(mean), challenger=None, random_seed=0)
    described = {name: x.to_json() for name, x in result.results.runners.items()}
    return netcdf.to_bytes("backtest", groups_of(result.idata), {"models": described})


class PanelBacktest(_ByName[Backtest]):
    """What `Panel.backtest` returns: a mapping of the series' names to their backtests.

    Attributes
    ----------
    failures : dict
        The reason for each series that has none.
    """

    @property
    def forecasts(self) -> xr.Dataset:
        """As a backtest's, along `series`. A day on which a series rests is NaN for it."""
        each = {name: x.forecasts for name, x in self.items()}
        flags = {name for x in each.values() for name, y in x.items() if y.dtype == bool}
        return _along_series(each, fill_value=dict.fromkeys(flags, False))

    def summary(self, **options: Any) -> pd.DataFrame:
        """Every test and loss, by series, model and level.

        Parameters
        ----------
        **options
            Those of `Backtest.summary`.

        Returns
        -------
        DataFrame
        """
        return self._table(lambda x: x.summary(**options))

    def compare(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The models' ranking on each series.

        Parameters
        ----------
        *arguments, **options
            Those of `Backtest.compare`.

        Returns
        -------
        DataFrame
        """
        return self._table(lambda x: x.compare(*arguments, **options))


def _along_series(each: Mapping[str, xr.Dataset], **options: Any) -> xr.Dataset:
    if len({x["time"].dtype.kind for x in each.values()}) > 1:
        raise InputError("Some series have dates and some have none, so they cannot be joined.")
    names = xr.DataArray(np.array(list(each), dtype=object), dims=SERIES, name=SERIES)
    options = {"coords": "minimal", "compat": "override", "join": "outer"} | options
    return xr.concat(list(each.values()), names, combine_attrs="drop_conflicts", **options)


def _forecast(path: Path, content: bytes, options: dict[str, Any]) -> xr.Dataset:
    figures = fit_from_bytes(path, content).forecast(**options)
    figures.attrs.pop("events", None)
    if "events" not in figures.coords:
        figures = figures.assign_coords(events=("horizon", [""] * figures.sizes["horizon"]))
    return figures.assign_coords(warnings=figures.attrs.pop("warnings"))


def _update(
    path: Path, content: bytes, data: SeriesData, refit: bool, options: dict[str, Any]
) -> bytes:
    old = fit_from_bytes(path, content)
    new = old.update(**work.update_inputs(old, data), refit=refit, **options)
    return content if new is old else netcdf.to_bytes("fit", *new.fitted.stored())
