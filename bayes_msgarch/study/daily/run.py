"""Updates every fit in a folder. One that fails is noted, and the rest go on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
from tqdm import tqdm

from ...api.arguments import Events, FitOptions, Levels, Position
from ...data.dates import select_dates
from ...data.events.reading import as_events
from ...data.exchanges import check_calendar
from ...data.reading.options import ReadOptions
from ...doubts.doubt import warn
from ...errors import InputError, check_choice, check_seed
from ...inference.options import Options
from ...parallel.mapping import Failure, choose_workers, map_surviving
from ...parallel.threads import available_cores
from ...parallel.workers import Processes, Workers
from ...risk.levels import check_levels, tail_sign
from ...system.files import PathLike, atomically, remove_abandoned_drafts
from .inputs import ExogenousSource, PriceFolder, PriceTable, price_source, saved_fits
from .step import Request, Updated, update_one
from .table import morning_table

if TYPE_CHECKING:
    from distributed import Client


def update_fits(
    folder: PathLike,
    prices: PathLike | pd.DataFrame,
    *,
    levels: Levels = (0.01, 0.05),
    position: Position = "long",
    exogenous: PathLike | pd.DataFrame | None = None,
    events: Events | None = None,
    end: str | None = None,
    reading: Mapping[str, str | int | bool] | None = None,
    refit: bool = False,
    confirm: bool | str | Sequence[str] = False,
    calendar: str | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
    **fit_options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Bring every saved fit in a folder up to date, and forecast the next day from each.

    A fit that fails keeps its file as it was, and the others go on. Each row that is not "ok"
    also gives a warning. Running it twice does no harm.

    Parameters
    ----------
    folder : str or Path
        Holds `NAME.nc` for each series. These files are replaced.
    prices : str, Path or DataFrame
        A folder with a file for each name, or a file or table with a column for each.
    levels, position
        As in `Fit.forecast`.
    exogenous : str, Path or DataFrame, optional
        A table or CSV file, from which each fit takes its columns, or a folder with such a file
        for each name that needs one. Highs and lows come from a fit's own file of prices.
    events : DataFrame or path, optional
        A newer calendar, for the fits with scheduled events. Each takes its own.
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
        By fit and level: the forecast's `time` and figures, and `status`, which is "ok", "suspect",
        "stale", "misdated", "not converged" or "failed", with its `reason`. `change` says whether
        the file was "updated" or "refitted", `warnings` keeps what was said of the series, and
        `codes` has the code of each reason and warning.
    """
    tails = tuple(check_levels(levels).tolist())
    tail_sign(position)
    _check_end(end)
    check_calendar(calendar, pd.bdate_range("2023-01-02", periods=20))  # any dates will do
    options = _checked(dict(fit_options))
    fits = saved_fits(folder)
    names = [confirm] if isinstance(confirm, str) else confirm or ()
    confirmed = frozenset(fits if names is True else (check_choice("fit", x, fits) for x in names))
    chosen = _workers_for(len(fits), workers, client, options.get("cores"))
    progressbar = options.get("progressbar", True)
    options |= {"refit": refit, "calendar": calendar, "progressbar": False}
    if chosen.elsewhere:
        options["cores"] = 1
    request = Request(
        tails, position, end, options, confirmed, None if events is None else as_events(events)
    )
    remove_abandoned_drafts(Path(folder).expanduser())
    with chosen, tqdm(desc="Updating", total=len(fits), unit="fit", disable=not progressbar) as bar:
        source = price_source(prices, ReadOptions.check(**reading or {}), client is None)
        work = partial(_update_file, source, ExogenousSource(exogenous), request, chosen)
        done = zip(fits, map_surviving(work, list(fits.values()), chosen, bar), strict=True)
        outcomes = {
            name: Updated(failure=x.reason) if isinstance(x, Failure) else x for name, x in done
        }
    table, doubts = morning_table(outcomes, request)
    warn(doubts)
    return table


def _check_end(end: str | None) -> None:
    if end is not None and not isinstance(end, str):
        raise InputError(f'end must be text, such as "2020-01-31", and not {end!r}.')
    select_dates(pd.Series(0.0, pd.DatetimeIndex([pd.Timestamp.min])), None, end)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """The given options, checked: what would be wrong for every fit is refused before the first."""
    given = {name: x for name, x in options.items() if x is not None}
    if "random_seed" in given:
        given["random_seed"] = check_seed(given["random_seed"])
    # Unless one is given, each fit has its own sampler, and only one takes `starts`.
    assumed: dict[str, Any] = {"sampler": "ml" if "starts" in given else "nuts"}
    Options.check(**assumed | given)
    return given


def _workers_for(count: int, workers: int | None, client: Any, cores: int | None) -> Workers:
    if workers is None and client is None:
        # Even a single one, since a damaged file can crash the process that opens it.
        return Processes(min(count, cores or available_cores()))
    return choose_workers(workers, client, count)


def _update_file(
    prices: PriceFolder | PriceTable,
    exogenous: ExogenousSource,
    request: Request,
    workers: Workers,
    path: Path,
) -> Updated:
    data = prices.of(path.stem), exogenous.of(path.stem)
    before = _content(path)
    outcome, after = workers.call(update_one, path, before, *data, request)
    if after is not None:
        with atomically(path) as draft:
            draft.write_bytes(after)
            if _content(path) != before:  # a refit can take minutes
                raise InputError(f"{path} was changed during its update. Run this again.")
    return outcome


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Remove it, or mend the link.")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
