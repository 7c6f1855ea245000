"""Updates every fit in a folder. One that fails is noted, and the rest go on."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import pandas as pd

from ...api import panel_work as work
from ...api.arguments import Events, FitOptions, Horizons, Levels, Position
from ...api.automatic import AutoGARCH
from ...api.msgarch import MSGARCH
from ...api.panel import ManyPrices
from ...data.calendars import check_calendar
from ...data.named_prices import NamedPrices
from ...data.panel import PanelData, SeriesData, files_read
from ...data.reading.options import ReadOptions
from ...doubts.doubt import warn
from ...errors import check_choice
from ...io import fit_folder
from ...io.record import record_of
from ...parallel.mapping import choose_workers
from ...parallel.workers import Processes, Workers
from ...risk.horizons import PATHS, check_horizons, check_paths
from ...risk.levels import check_levels, tail_sign
from ...system.files import PathLike, check_destination
from ...system.threads import available_cores
from . import outputs
from .amounts import Amounts
from .step import Files, Request, Updated, update_one
from .table import morning_table

if TYPE_CHECKING:
    from distributed import Client


def update_fits(
    folder: PathLike,
    prices: ManyPrices,
    *,
    levels: Levels = (0.01, 0.05),
    horizon: Horizons | None = None,
    position: Position = "long",
    exogenous: PathLike | pd.DataFrame | None = None,
    events: Events | None = None,
    market: bool | ManyPrices | pd.Series = True,
    model: AutoGARCH | MSGARCH | None = None,
    positions: Mapping[str, float] | pd.Series | PathLike | None = None,
    paths: int = PATHS,
    output: PathLike | Sequence[PathLike] = (),
    end: str | None = None,
    reading: Mapping[str, str | int | bool] | None = None,
    refit: bool = False,
    confirm: bool | str | Sequence[str] = False,
    calendar: str | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
    **fit_options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Bring every saved fit in a folder up to date, and forecast from each.

    A fit that fails keeps its file as it was, and the others go on. Each row that is not "ok"
    also gives a warning. The folder keeps a record of the forecasts. Running it twice does no harm.

    Parameters
    ----------
    folder : str or Path
        Holds `NAME.nc` for each series. These files are replaced.
    prices : path, DataFrame or dict
        In any layout that `Panel` takes.
    levels, horizon, position, paths
        As in `Fit.forecast`. By default the horizon is one day.
    exogenous : str, Path or DataFrame, optional
        A table or CSV file, from which each fit takes its columns, or a folder with such a file
        for each name that needs one. Highs and lows come from a fit's own file of prices.
    events : DataFrame or path, optional
        A newer calendar, for the fits with scheduled events. Each takes its own.
    market : bool, or as `prices`
        As in `Panel`.
    model : AutoGARCH or MSGARCH, optional
        For the names that have no fit yet. By default that of `Panel.fit`, if it made the folder.
    positions : dict, Series or path, optional
        Values by name, or a file of holdings, to give the losses in money. A negative one is short.
    output : str or Path, or a sequence of them
        Files for the table (.csv, .xlsx, .json, .parquet), or for the desk's page (.html).
    end : str, optional
        The last day to use, as "2020-01-31". A series that has not reached it is stale. By
        default that is judged by the latest day of any series.
    reading : dict, optional
        Options of `read_prices`, for every file.
    refit, calendar, **fit_options
        As in `Fit.update`, for every fit.
    confirm : bool, str or sequence of str
        The names whose "suspect" data you have checked and want taken in, or True for all.
    workers, client
        As in `run_study`.

    Returns
    -------
    DataFrame
        By fit, any horizon, and level: the forecast's `time`, its figures, and `status`,
        which is "ok", "suspect", "stale", "misdated", "not converged" or "failed", with its
        `reason`. `change` says whether the file is "new", "updated" or "refitted", `warnings` keeps
        what was said of the series, and `codes` has the code of each reason and warning. The
        other columns compare with the day before, and name the events to come.
    """
    written = outputs.check(output)
    names = list(fit_folder.saved_fits(folder, required=False))
    sources = [x for x in (prices, exogenous) if isinstance(x, str | os.PathLike)]
    for path, source in itertools.product(written, sources):
        for file in files_read(
            source, None if model or fit_folder.read_settings(folder) else names
        ):
            check_destination(path, file)
    named = NamedPrices(prices, ReadOptions.check(**reading or {}))
    data = PanelData(named, events, market, exogenous, (None, end))
    options = {**fit_options, "refit": refit, "calendar": calendar}
    wanted = Wanted(levels, horizon, position, paths, positions)
    morning = run_desk(folder, data, model, wanted, options, confirm, workers, client)
    outputs.write(written, morning, Path(folder).expanduser().resolve().name)
    return morning.table


class Wanted(NamedTuple):
    """The figures that the user asks for, unchecked."""

    levels: Any
    horizon: Any
    position: Any
    paths: Any
    positions: Any = None


def run_desk(
    folder: PathLike | None,
    data: PanelData | None,
    model: Any,
    wanted: Wanted,
    options: Mapping[str, Any],
    confirm: Any = False,
    workers: int | None = None,
    client: Any = None,
) -> outputs.Morning:
    """The morning's run. It stores fits and a record only if it has both a `folder` and `data`."""
    levels = check_levels(wanted.levels)
    horizons = check_horizons(1 if wanted.horizon is None else wanted.horizon)
    if horizons.max() > 1:
        check_paths(wanted.paths, levels)
    tail_sign(wanted.position)
    others = {name: options.get(name) for name in ("refit", "calendar")}
    check_calendar(others["calendar"], pd.bdate_range("2023-01-02", periods=20))  # any will do
    sampling = work.checked_options({x: y for x, y in options.items() if x not in others})
    settings = {} if folder is None else fit_folder.read_settings(folder)
    recipe = None if data is None else work.Recipe.from_settings(settings, data)
    if model is not None and data is not None:
        start = data.span[0] or (recipe.start if recipe else None)
        recipe = replace(work.Recipe.of(model, {}, data), start=start)
    fits = {} if folder is None else fit_folder.saved_fits(folder, required=recipe is None)
    new = [] if data is None else work.new_names(data, fits, recipe)
    keep = folder is not None and data is not None
    paths = {x: Path(x) for x in new} if folder is None else fit_folder.prepared(folder, new) | fits
    names = [*fits, *new]
    listed = [confirm] if isinstance(confirm, str) else confirm or ()
    confirmed = names if listed is True else [check_choice("fit", x, names) for x in listed]
    amounts = None if wanted.positions is None else Amounts(wanted.positions, names)
    shown = sampling.get("progressbar", True)

    with _workers_for(len(names), bool(fits), workers, client, sampling.get("cores")) as chosen:
        own = work.on_workers(sampling, chosen)
        dated = {"calendar": others["calendar"]} if others["calendar"] else {}
        request = Request(
            tuple(levels.tolist()),
            tuple(horizons.tolist()),
            wanted.position,
            wanted.paths,
            own | others,
            recipe and recipe.with_options(own | dated),
            frozenset(confirmed),
            keep,
        )

        def run(names: list[str], market: bool) -> dict[str, Updated]:
            def one(name: str) -> work.Done:
                series = None if data is None else data.of(name, chosen.call, market)
                side = (amounts and amounts.side(name)) or request.position
                asked = replace(request, position=side)
                return work.Done(_one(paths[name], name in fits, series, asked, chosen), [])

            if market and data is not None:
                work.measure_market(data, chosen, shown)
            done = work.each_series(one, names, chosen, "Updating", shown)
            return {name: x.result or Updated(failure=x.failure) for name, x in done.items()}

        outcomes = run(names, recipe is not None and recipe.market != "none")
        if waiting := [name for name, x in outcomes.items() if x.waits_for_market]:
            outcomes |= run(waiting, True)
    table, doubts = morning_table(outcomes, request, data.span[1] if data else None, amounts)
    warn(doubts)
    if wanted.horizon is None:
        table = table.droplevel("horizon")
    return outputs.Morning(table, outcomes)


def _workers_for(
    count: int, opens_files: bool, workers: int | None, client: Any, cores: int | None
) -> Workers:
    if not opens_files:
        return work.workers_for(count, workers, client)
    if workers is None and client is None:
        # Even a single one, since a damaged file can crash the process that opens it.
        return Processes(min(count, cores or available_cores()))
    return choose_workers(workers, client, count)


def _one(
    path: Path, has_fit: bool, data: SeriesData | None, request: Request, workers: Workers
) -> Updated:
    record = record_of(path)
    before = Files(
        fit_folder.read_content(path) if has_fit else None,
        fit_folder.read_content(record) if (has_fit or request.keep) and record.exists() else None,
    )
    outcome, after = workers.call(update_one, path, before, data, request)
    # The fit comes first. If the run is killed in between, the next one issues the same figures.
    if after.fit is not None:
        fit_folder.write_content(path, after.fit, before.fit)
    if after.record is not None:
        record.parent.mkdir(exist_ok=True)
        fit_folder.write_content(record, after.record, before.record)
    return outcome
