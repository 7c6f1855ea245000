"""The morning's run: each fit is brought up to date, and its forecast is issued and recorded."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from ..arguments import Prices
from ..data.cleaning.mending import UNSETTLED
from ..data.dates import wall_clock
from ..data.events.schedule import labels_of
from ..data.market import MARKET
from ..data.reading.options import any_file
from ..document.files import PAGES, write
from ..document.parts import Document, Part
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_choice
from ..fit import Fit
from ..options import MorningOptions, PanelOptions
from ..risk.horizons import check_horizons, check_paths
from ..risk.levels import check_levels, tail_sign
from ..saved import fit_from
from ..storage.results import pack
from ..storage.shelf import Shelf
from ..system.declaring import completed, documents, only
from ..system.files import PathLike, check_outputs
from ..system.workers import Done
from . import book_page, record
from .book import BookMorning, Desk, Fund, book_morning, table_rows
from .book_record import book_name
from .fitting import Recipe, fit_options, fit_or_update, new_names
from .inputs import PanelData, files_read
from .page import ENDINGS, desk_page
from .series import Series, Stepped, each_series
from .status import FAILED, Change, Outcome, day_of_run, out_of_date
from .table import Amounts, morning_table

_OF_A_BOOK = ("nav", "var_limit", "limits", "exchange_rates")
_SERIES_PER_PROCESS = 4  # fewer do not repay its start


@documents(MorningOptions)
def update_fits(
    folder: PathLike, prices: Prices, **options: Unpack[MorningOptions]
) -> pd.DataFrame:
    """Bring every saved fit in a folder up to date, and forecast from each.

    A fit that fails keeps its file as it was, and the others go on. Each row that is not "ok"
    also gives a warning. The folder keeps a record of the forecasts. Running it twice does no harm.

    Parameters
    ----------
    folder : str or Path
        Holds a fit for each series, from `Panel.fit` or saved there as `NAME.nc`. The fits are
        replaced. A second run on the same folder waits for the first.
    prices : path, DataFrame or dict
        In any layout that `Panel` takes.
    **options
        The following. A series that has not reached `end` is stale. Without `end`, it has to
        reach its last trading day before today.

    Returns
    -------
    DataFrame
        By fit, horizon and level: the forecast's `time`, its figures, and `status`,
        which is "ok", "provisional", "stale", "misdated", "not converged" or "failed", with its
        `reason`. `change` says whether the file is "new", "updated" or "refitted", `warnings` keeps
        its doubts and `notes` its repairs, and `codes` has the code of each reason and warning. The
        other columns compare with the day before, and name the events to come.

        With `positions`, the first rows are those of the whole "book". The change in its VaR since
        the last morning is split, in money, into `change_from_trades`, `change_from_markets` and
        `change_from_events`, and `broken_limits` names any limits that it breaks.
    """
    complete = completed(MorningOptions, options)
    shelf = Shelf(folder)
    # Without a way to fit new names, only the fits' own files are read.
    names = None if complete["model"] or shelf.read_settings() else shelf.names
    sources = [x for x in (prices, complete["exogenous"]) if isinstance(x, str | os.PathLike)]
    read = [file for source in sources for file in files_read(source, names)]
    of_book = (complete["positions"], complete["limits"], complete["exchange_rates"])
    read += [file for x in of_book if isinstance(x, str | os.PathLike) for file in files_read(x)]
    outputs = check_outputs(complete["output"], ENDINGS, read)

    of_data = only(PanelOptions, options) | dict(complete["reading"] or {})
    data = PanelData(
        prices,
        complete["events"],
        completed(PanelOptions, of_data),
        any_file(complete["positions"]),
    )
    morning = run_morning(shelf, data, options)
    write(morning.document(Path(folder).expanduser().resolve().name, outputs), *outputs)
    return morning.table


@dataclass(frozen=True)
class Morning:
    outcomes: Mapping[str, Outcome]
    of_series: pd.DataFrame  # empty for a series that is alone
    book: BookMorning | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The book's rows, and then the series'."""
        if self.book is None:
            return self.of_series
        cases = list(self.of_series.index.droplevel("fit").unique())
        rows = table_rows(self.book, book_name(self.outcomes), cases, self.of_series)
        table = pd.concat([rows.dropna(axis=1, how="all"), self.of_series])
        columns = dict.fromkeys([*self.of_series, *rows])
        # Levels in their own order, or pandas would warn of an unsorted index at each look-up.
        codes, levels = zip(
            *(x.factorize() for _, x in table.index.to_frame().items()), strict=True
        )
        table.index = pd.MultiIndex(levels, codes, names=table.index.names)
        return table.reindex(columns=list(columns)).astype({"violation": "boolean"})

    def document(self, title: str, outputs: Sequence[Path]) -> Document:
        table = self.table
        parts: list[Part] = []
        if any(path.suffix.lower() in PAGES for path in outputs):
            parts = [] if self.book is None else book_page.page_parts(self.book)
            parts += desk_page(self.of_series, self.outcomes)
        of_book = {} if self.book is None else book_page.tables(self.book)
        data = {"book": {name: x.rows for name, x in of_book.items()}} if of_book else {}
        sheets = {"Morning": table, **{f"Book's {name}": x for name, x in of_book.items()}}
        return Document(parts, f"Desk: {title}", table, data=data, sheets=sheets, wide=True)


def run_morning(
    shelf: Shelf, data: PanelData | None, given: Mapping[str, Any], **scenario: Any
) -> Morning:
    """Forecasts from each fit on the `shelf`, after bringing it up to date with any `data`.

    The fits and their record are stored only if there are data, and the shelf is a folder. `given`
    are the `MorningOptions`, and the `scenario` has further ones for `Fit.forecast`.
    """
    options = completed(MorningOptions, given)
    levels, horizons = check_levels(options["levels"]), check_horizons(options["horizon"])
    if horizons.max() > 1:
        check_paths(options["paths"], levels)
    tail_sign(options["position"])
    is_table = any_file(options["positions"]) or isinstance(options["positions"], pd.DataFrame)
    if options["columns"] is not None and not is_table:
        raise InputError("columns is for a file of positions. Leave it out.")
    if options["positions"] is None and (
        unused := [x for x in _OF_A_BOOK if given.get(x) is not None]
    ):
        raise InputError(f"{unused[0]} is for a book. Add its positions (--positions).")
    sampling = fit_options(given)
    recipe = None if data is None else _recipe(shelf, data, options["model"], sampling)
    if recipe is None:
        shelf.check_filled()
    stores = data is not None and shelf.folder is not None
    if shelf.folder is not None and not stores:  # so that it takes no lock
        shelf = shelf.copy_in_memory(shelf.names)

    with shelf.locked():
        names = [*shelf.names, *([] if data is None else new_names(data, shelf.names, recipe))]
        shelf.check_names(names)
        amounts = fund = None
        if options["positions"] is not None and data is not None:
            fund = Fund.of(data, recipe, options)
            with held_back() as of_amounts:
                amounts = Amounts(
                    options["positions"],
                    options["columns"],
                    names,
                    data,
                    fund.nav,
                    options["currency"],
                )
            warn(x for x in of_amounts if x not in fund.doubts)
        sides = {name: (amounts and amounts.side(name)) or options["position"] for name in names}
        alone = shelf.alone if data is None else data.alone
        step = partial(
            _one_morning,
            recipe=recipe,
            sampling=sampling,
            refit=options["refit"],
            confirmed=_confirmed(options["confirm"], names),
            forecasting={
                "levels": levels,
                "horizon": horizons.tolist(),
                "paths": options["paths"],
                "calendar": options["calendar"],
                **scenario,
            },
            sides=sides,
            stores=stores,
            alone=alone,
        )
        done = each_series(
            step,
            names,
            data,
            shelf,
            given,
            title="Updating" if stores else "Forecasting",
            market=data is not None and _takes_market(shelf, recipe),
            series_per_process=_SERIES_PER_PROCESS,
            isolated=shelf.has_netcdf,  # a damaged one can crash the process that opens it
        )

        outcomes = {name: _outcome(x) for name, x in done.items()}
        is_update = stores or (data is not None and recipe is None)
        day = day_of_run(list(outcomes.values()), None if data is None else data.span[1], is_update)
        if alone:
            warn(doubt for x in outcomes.values() if is_update for _, doubt in out_of_date(x, day))
            return Morning(outcomes, pd.DataFrame())
        table, doubts = morning_table(
            outcomes, horizons.tolist(), levels.tolist(), sides, day, amounts
        )
        warn(doubts)
        if fund is None or data is None:
            return Morning(outcomes, table)
        statuses = table["status"].groupby("fit", sort=False).first().to_dict()
        cases = list(table.index.droplevel("fit").unique())
        book = book_morning(fund, Desk(shelf, data, recipe, statuses, given), cases)
    warn(book.doubts)
    if book.status == FAILED:
        warn([Doubt("job_failed", job="The book", reason=book.reason)])
    return Morning(outcomes, table, book)


def _recipe(shelf: Shelf, data: PanelData, model: Any, sampling: dict[str, Any]) -> Recipe | None:
    """How the names without a fit get one: with the `model`, or else as the folder was made."""
    stored = Recipe.on(shelf, data)
    if model is None:
        return stored
    recipe = Recipe.of(model, sampling, data)
    return recipe if recipe.start or stored is None else replace(recipe, start=stored.start)


def _takes_market(shelf: Shelf, recipe: Recipe | None) -> bool:
    return (recipe is not None and recipe.market != "none") or shelf.mentions(MARKET)


def _confirmed(confirm: bool | str | Sequence[str], names: list[str]) -> set[str]:
    if isinstance(confirm, bool):
        return set(names) if confirm else set()
    listed = [confirm] if isinstance(confirm, str) else confirm
    return {check_choice("fit", name, names) for name in listed}


def _outcome(done: Done[Outcome]) -> Outcome:
    return replace(done.result or Outcome(failure=done.failure), doubts=done.doubts)


def _one_morning(
    series: Series,
    *,
    recipe: Recipe | None,
    sampling: dict[str, Any],
    refit: bool,
    confirmed: set[str],
    forecasting: dict[str, Any],
    sides: Mapping[str, Any],
    stores: bool,
    alone: bool,
) -> Stepped:
    """One series' morning, on a worker: its fit, its forecast, and its record."""
    old = None if series.file is None else fit_from(series.file)
    with held_back() as doubts:
        if series.data is None:
            assert old is not None
            fit, reading = old, ""
            warn(fit.doubts())
        else:
            fit, reading = fit_or_update(series, old, recipe, sampling, refit)
    unsettled = [x for x in doubts if x.code in (*UNSETTLED, "update_gap", "missing_days")]
    if series.name in confirmed:
        doubts, unsettled = [x for x in doubts if x.code not in UNSETTLED], []
        if fit.observed.is_provisional:
            fit = fit.with_observed(fit.observed.confirmed())
    warn(doubts)

    side = sides[series.name]
    forecast = fit.forecast(position=side, **forecasting)
    outcome = Outcome(
        change=_change(old, fit),
        new_returns=0 if old is None else len(fit.returns) - len(old.returns),
        converged=fit.converged,
        reading=reading,
        provisional=unsettled,
        last_return=pd.Index(wall_clock(fit.returns.index))[-1],
        next_step=pd.Index(labels_of(fit.observed.steps(1)))[-1],
        frozen_days=fit.observed.frozen_days,
    )
    if alone:  # it keeps no record, and is shown in full
        return Stepped(replace(outcome, fit=fit, forecast=forecast))

    issued = record.rows_to_issue(forecast, fit)
    earlier = None if series.record is None else record.read_record(series.record)
    renewed = record.with_issue(earlier, issued, fit.returns)
    judged = record.with_outcomes(earlier if renewed is None else renewed, fit.returns)
    judged = judged[judged[record.CORRECTION] == 0]
    outcome = replace(
        outcome,
        figures=record.beside_yesterday(issued, judged, fit),
        last_price=_last_price(series, fit),
        recent=record.recent(judged, fit.returns, min(forecasting["levels"]), side),
    )
    if not stores:
        return Stepped(outcome)
    return Stepped(
        outcome,
        None if fit is old else pack(fit.saved()),
        None if renewed is None else record.pack_record(renewed),
    )


def _last_price(series: Series, fit: Fit) -> float | None:
    if series.data is None or series.data.quotes.series.attrs.get("holds", "prices") != "prices":
        return None
    return series.data.quotes.series.asof(fit.returns.index[-1])


def _change(old: Fit | None, new: Fit) -> Change:
    if old is None:
        return "new"
    if new is old:
        return "none"
    pairs = zip(old.estimates.values(), new.estimates.values(), strict=True)
    is_sampled_afresh = any(y.record is not x.record and y.original is None for x, y in pairs)
    return "refitted" if is_sampled_afresh and new.converged is not None else "updated"
