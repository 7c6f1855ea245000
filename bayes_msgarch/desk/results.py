"""What a `Panel` gives: a fit or a backtest for each series, by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import Horizons, Levels
from ..backtesting.backtest import Backtest
from ..data.dates import wall_clock
from ..errors import InputError, check_seed, listed
from ..fit import Fit
from ..options import LEVELS, PanelForecastOptions, PanelUpdateOptions, Position, PredictionOptions
from ..risk.horizons import check_horizons
from ..risk.levels import check_levels, credible_bounds, tail_sign
from ..saved import fit_from, result_from
from ..storage.results import File, pack
from ..storage.shelf import Shelf
from ..system.declaring import completed, documents, only
from ..system.files import PathLike
from .book_record import BookRecord, book_name
from .fitting import Recipe, fit_options, fit_or_update, new_names
from .inputs import PanelData
from .record import KEYS, read_record, with_outcomes
from .series import Series, Stepped, each_series, survivors
from .validation import validate_record

if TYPE_CHECKING:
    from .panel import Panel

Result = TypeVar("Result", Fit, Backtest)
SERIES = "series"
_HERE = {"workers": 1, "progressbar": False}


class _ByName(Mapping[str, Result], Generic[Result]):
    """Results as their files hold them, on disk or in memory. Each is opened when it is used."""

    def __init__(self, shelf: Shelf, names: Iterable[str], failures: Mapping[str, str]) -> None:
        self._shelf = shelf
        self._names = dict.fromkeys(names)
        self.failures = dict(failures)

    def _file(self, name: str) -> File:
        file = self._shelf.read(name) if name in self else None
        if file is None:
            raise KeyError(name)
        return file

    def __getitem__(self, name: str) -> Result:
        return result_from(self._file(name))  # type: ignore[return-value]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        lines: list[str] = [
            f"{type(self).__name__} of {len(self):,} series: {listed(list(self), 8)}"
        ]
        return "\n".join([*lines, *(f"FAILED {x}: {y}" for x, y in self.failures.items())])

    def _table(self, make: Callable[[str], pd.DataFrame], names: Iterable[str]) -> pd.DataFrame:
        def step(series: Series) -> Stepped:
            return Stepped(make(series.name))

        tables, _ = survivors(each_series(step, list(names), None, Shelf(), _HERE, title=""))
        return pd.concat(tables, names=[SERIES])

    def save(self, folder: PathLike) -> None:
        """Write each series' netCDF file, `NAME.nc`, into a folder.

        Parameters
        ----------
        folder : str or Path
            It is made if need be. `load` and `update_fits` take a folder of fits.
        """
        target = Shelf(folder)
        target.check_names(self)
        with target.locked():
            for name in self:
                target.export(name, self._file(name))
            if settings := self._shelf.read_settings():
                target.write_settings(settings)


class PanelFit(_ByName[Fit]):
    """What `Panel.fit` returns: a mapping of the series' names to their fits.

    Attributes
    ----------
    failures : dict
        The reason for each series that has no fit, or whose last update failed.
    """

    @classmethod
    def from_folder(cls, folder: PathLike) -> PanelFit:
        """:meta private:"""
        shelf = Shelf(folder)
        shelf.check_filled()
        return cls(shelf, shelf.names, {})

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
        return self._table(lambda name: self[name].summary(credible), self)

    @documents(PanelForecastOptions)
    def forecast(
        self,
        levels: Levels = LEVELS,
        horizon: Horizons = 1,
        position: Position = "long",
        **options: Unpack[PanelForecastOptions],
    ) -> xr.Dataset:
        """Every series' VaR and ES.

        Parameters
        ----------
        levels, horizon, position
            As in `Fit.forecast`.

        Returns
        -------
        Dataset
            As from one fit, with the further dimension `series`, along which each has its own
            `time`, `events` and `warnings`. ``attrs["failures"]`` names the series that it lacks.
        """
        options = completed(PanelForecastOptions, options)
        check_levels(levels)
        check_horizons(horizon)
        tail_sign(position)
        credible_bounds(options["credible"])
        asked = {"levels": levels, "horizon": horizon, "position": position}
        asked |= only(PredictionOptions, options) | {
            "random_seed": check_seed(options["random_seed"])
        }

        step = partial(_forecast_step, options=asked)
        done = each_series(step, list(self), None, self._shelf, options, title="Forecasting")
        forecasts, failures = survivors(done)
        joined = _along_series(forecasts, coords=["time", "events", "warnings"])
        lacking = {x: y for x, y in self.failures.items() if x not in self} | failures
        return joined.assign_attrs(failures="\n".join(f"{x}: {y}" for x, y in lacking.items()))

    def update(
        self, panel: Panel, *, refit: bool = False, **options: Unpack[PanelUpdateOptions]
    ) -> PanelFit:
        """Take in new prices, in memory. `update_fits` does a morning's run on a folder.

        Parameters
        ----------
        panel : Panel
            Of the newer prices and events. A new name gets a fit. A name that has gone, or whose
            update fails, keeps its old fit and is among the `failures`.
        refit, **options
            As in `Fit.update`, and `workers` or `client` as in `Panel.fit`.

        Returns
        -------
        PanelFit
        """
        completed(PanelUpdateOptions, options)
        data = getattr(panel, "data", None)
        if not isinstance(data, PanelData):
            raise InputError("Give the new prices as a Panel.")
        shelf = self._shelf.copy_in_memory(self)
        recipe = Recipe.on(shelf, data)
        names = [*self, *new_names(data, self, recipe)]
        step = partial(_update_step, recipe=recipe, options=fit_options(options), refit=refit)
        done = each_series(step, names, data, shelf, options, title="Updating", market=True)
        _, failures = survivors(done)
        return PanelFit(shelf, [x for x in names if x in shelf], failures)

    def record(self, *, book: bool = False) -> pd.DataFrame:
        """The forecasts that `update_fits` has issued from this folder, with what came of them.

        Parameters
        ----------
        book : bool
            Give those of the book, in money, in place of the series'. Each names the file of its
            `holdings`, and only one day's have an outcome.

        Returns
        -------
        DataFrame
            By series, `origin` (the last return that was known), position, horizon and level: the
            figures, when they were issued, the `outcome` once it is known, and any `violation`.
            `correction` is 0 for what was first issued, and counts any later figures beside it.
        """
        if not book:
            return self._table(self._record_of, self._recorded()).sort_index(kind="stable")
        if (kept := self._book_record()) is None:
            raise InputError("These fits have no record of a book. Give update_fits its positions.")
        return kept.judged().set_index(KEYS).sort_index(kind="stable")

    def _book_record(self) -> BookRecord | None:
        kept = None if self._shelf.folder is None else BookRecord(self._shelf.folder)
        return None if kept is None or kept.rows is None else kept

    def _recorded(self) -> list[str]:
        names = [x for x in self if self._shelf.read_record(x) is not None]
        if not names:
            raise InputError("These fits have no record. update_fits keeps one in their folder.")
        return names

    def _record_of(self, name: str) -> pd.DataFrame:
        file = self._shelf.read_record(name)
        assert file is not None
        return with_outcomes(read_record(file), self[name].returns).set_index(KEYS)

    def validate(self) -> PanelBacktest:
        """Backtest the one-day forecasts in the `record`, as they were issued.

        Returns
        -------
        PanelBacktest
            In profits of the position. Each forecast is tested as it was first issued. A level that
            was issued on other days than the rest has a model of its own, such as "given at 97.5%".
            Any book comes first, as "book", in money.
        """

        def step(series: Series) -> Stepped:
            if kept is not None and series.name not in self:
                record, days = kept.judged(), kept.days()
            else:
                record = self._record_of(series.name).reset_index()
                days = pd.Index(wall_clock(self[series.name].observed.trading_days))
            return Stepped(
                file=pack(
                    validate_record(record.sort_values("issued_at", kind="stable"), days).saved()
                )
            )

        shelf, kept = Shelf(), self._book_record()
        names = [*([] if kept is None else [book_name(self)]), *sorted(self._recorded())]
        done = each_series(step, names, None, shelf, _HERE, title="")
        return PanelBacktest(shelf, *survivors(done))


def _forecast_step(series: Series, options: dict[str, Any]) -> Stepped:
    assert series.file is not None
    figures = fit_from(series.file).forecast(**options)
    figures.attrs.pop("events", None)
    if "events" not in figures.coords:
        figures = figures.assign_coords(events=("horizon", [""] * figures.sizes["horizon"]))
    return Stepped(figures.assign_coords(warnings=figures.attrs.pop("warnings")))


def _update_step(
    series: Series, recipe: Recipe | None, options: dict[str, Any], refit: bool
) -> Stepped:
    old = None if series.file is None else fit_from(series.file)
    fit, _ = fit_or_update(series, old, recipe, options, refit)
    return Stepped(file=None if fit is old else pack(fit.saved()))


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
        return self._table(lambda name: self[name].summary(**options), self)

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
        return self._table(lambda name: self[name].compare(*arguments, **options), self)


def _along_series(each: Mapping[str, xr.Dataset], **options: Any) -> xr.Dataset:
    if len({x["time"].dtype.kind for x in each.values()}) > 1:
        raise InputError("Some series have dates and some have none, so they cannot be joined.")
    names = xr.DataArray(np.array(list(each), dtype=object), dims=SERIES, name=SERIES)
    options = {"coords": "minimal", "compat": "override", "join": "outer"} | options
    return xr.concat(list(each.values()), names, combine_attrs="drop_conflicts", **options)
