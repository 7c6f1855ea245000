"""The subcommands for many series: a folder of files, a table of them all, or a folder of fits."""

from __future__ import annotations

import itertools
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..backtesting import verdicts
from ..backtesting.baselines import EWMA, HistoricalSimulation
from ..data.dates import show
from ..data.named_prices import NamedPrices, visible
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.reading.reader import open_rows
from ..desk import outputs as morning_files
from ..desk import work as work
from ..desk.inputs import PanelData, files_read
from ..desk.morning import Wanted, run_desk
from ..desk.panel import Panel
from ..desk.table import OK
from ..display.tables import confidence, dashed, to_text
from ..errors import InputError, SeveralSeriesError, listed
from ..io import fit_folder
from ..io.tables import check_outputs
from ..risk.horizons import PATHS
from ..system.files import check_destination
from . import inputs, outputs
from .inputs import given
from .parser import MODEL_OPTIONS, SAMPLER_OPTIONS

_TABLES = (".csv", ".json")


def is_for_many(arguments: Namespace) -> bool:
    if arguments.command == "update":
        return Path(arguments.fit).expanduser().is_dir()
    if not hasattr(arguments, "variance") or arguments.book is not None:
        return False
    path = Path(arguments.data).expanduser()
    if path.is_dir() or not path.is_file() or inputs.is_saved_result(arguments.data):
        return path.is_dir()
    if given(arguments, ("column", "name")) or any(map(_is_fit_file, _written(arguments))):
        return False
    try:
        open_rows(path, ReadOptions.check(**given(arguments, READ_OPTIONS)))
    except InputError as error:  # any other is for the reader of one series to tell
        return isinstance(error, SeveralSeriesError)
    return False


def _written(arguments: Namespace) -> list[str]:
    return list(pd.Series(arguments.output, dtype=object))


def _is_fit_file(name: str) -> bool:
    return name.lower().endswith(".nc")


def _refuse(arguments: Namespace, *names: str) -> None:
    for name, value in given(arguments, names).items():
        if value not in ("", []):
            raise InputError(
                f"--{name.replace('_', '-')} is for one series, and {arguments.data} holds many. "
                "Leave it out, or pick one with --name or --column."
            )


def _guard(arguments: Namespace, paths: list[Any], names: list[str] | None = None) -> None:
    sources = filter(None, (arguments.data, arguments.exogenous))
    read = [path for source in sources for path in files_read(source, names)]
    for output, path in itertools.product(paths, read):
        check_destination(output, [path] if path else [])


def _market(arguments: Namespace) -> Any:
    return {None: True, inputs.NO_MARKET: False}.get(arguments.market, arguments.market)


def _panel(arguments: Namespace) -> Panel:
    return Panel(
        arguments.data,
        arguments.event_table,
        market=_market(arguments),
        **given(arguments, ("exogenous", "start", "end", *READ_OPTIONS)),
    )


def _where(arguments: Namespace) -> dict[str, Any]:
    return {"workers": arguments.workers, "client": arguments.scheduler}


def _folder_and_tables(arguments: Namespace) -> tuple[str | None, list[str]]:
    """The outputs. A name without the ending of a table is the folder for the series' own files."""
    folders = [x for x in arguments.output if not Path(x).suffix or Path(x).is_dir()]
    if len(folders) > 1 or any(map(_is_fit_file, arguments.output)):
        raise InputError("Many series go into one folder, with a file for each. Give -o FOLDER.")
    tables = [x for x in arguments.output if x not in folders]
    check_outputs(tables, None, _TABLES)
    _guard(arguments, tables)
    return next(iter(folders), None), tables


def _finish(arguments: Namespace, text: str, tables: list[str], table: Any, failed: Any) -> int:
    try:
        print(text, *[f"FAILED: {listed(list(failed), 20)}"] * bool(failed), sep="\n\n", flush=True)
    finally:  # a closed pipe must not cost the result
        outputs.write(tables, None, table, {})
    if arguments.output:
        print(f"\nSaved to {', '.join(arguments.output)}")
    return int(bool(failed))


def fit(arguments: Namespace) -> int:
    folder, tables = _folder_and_tables(arguments)
    model = inputs.model_of(arguments)
    panel = _panel(arguments)
    fits = panel.fit(model, folder=folder, **_where(arguments), **inputs.fit_options(arguments))
    text = f"Fitted {len(fits):,} of {len(panel):,} series."
    table = fits.summary() if tables or arguments.full or folder is None else None
    if table is not None and (arguments.full or not arguments.output):
        means = table["mean"].unstack("series", sort=False).T
        means.columns = [" ".join(x) if isinstance(x, tuple) else x for x in means.columns]
        text += f" Their estimates:\n\n{to_text(dashed(means))}"
    return _finish(arguments, text, tables, table, fits.failures)


def backtest(arguments: Namespace) -> int:
    _refuse(arguments, "realised_variance")
    folder, tables = _folder_and_tables(arguments)
    check_outputs(arguments.daily, None, _TABLES)
    _guard(arguments, arguments.daily)
    plan, lags = inputs.backtest_plan(arguments)
    models: list[Any] = [inputs.model_of(arguments)]
    models += [EWMA(), HistoricalSimulation()] * arguments.baselines
    results = _panel(arguments).backtest(
        models, folder=folder, **plan, **_where(arguments), **inputs.fit_options(arguments)
    )
    rows = {}
    for name, result in results.items():
        for model, track in result.results.tracks(*result.results.cases()[0]).items():
            rows[name, model] = verdicts.in_a_line(track.without_overlap())
    shown = pd.DataFrame(rows).T
    if arguments.daily:
        daily = results.forecasts.to_dataframe().dropna(subset="returns")
        outputs.write(arguments.daily, None, daily, {})
    table = results.summary(**lags) if tables else None
    return _finish(arguments, to_text(shown), tables, table, results.failures)


def _compared(models: Any, data: Any, options: dict[str, Any]) -> pd.DataFrame:
    from ..comparison import compare_models

    if isinstance(models, dict):
        given = data.inputs(work.needs_of(models.values()))
        return compare_models(models, **given, **options).summary()
    members = inputs.members_to_compare(
        models.fit(**data.inputs(work.needs_of([models])), **options)
    )
    return compare_models(members, random_seed=options["random_seed"]).summary()


def compare(arguments: Namespace) -> int:
    _refuse(arguments, "more")
    check_outputs(arguments.output, None, _TABLES)
    _guard(arguments, arguments.output)
    auto = arguments.auto
    models = inputs.model_of(inputs.pooled(arguments)) if auto else inputs.rivals_of(arguments)
    panel = _panel(arguments)
    with work.workers_for(len(panel), **_where(arguments)) as chosen:
        options = work.on_workers(inputs.fit_options(arguments), chosen)
        work.measure_market(panel.data, chosen, not arguments.quiet)

        def one(name: str) -> work.Done:
            data = panel.data.of(name, chosen.call, market=True)
            return chosen.call(work.attempt, _compared, models, data, options)

        done = work.each_series(one, panel.names, chosen, "Comparing", not arguments.quiet)
    each, failures = work.survivors(done)
    table = pd.concat(each, names=["series"])
    text = f"Each model's probability:\n\n{to_text(table['probability'].unstack(sort=False))}"
    return _finish(arguments, text, arguments.output, table, failures)


def forecast(arguments: Namespace) -> int:
    _refuse(arguments, "regime", "future")
    return _from_data(arguments, arguments.output)


def report(arguments: Namespace) -> int:
    _refuse(arguments, "position_size", "currency", "units", "test_size")
    _refuse(arguments, "nav", "var_limit", "reference", "shock", "replay")
    page = arguments.output or f"{Path(arguments.data).resolve().stem}-report.html"
    check_outputs([page], None, (".html", ".htm"))
    arguments.horizon = arguments.horizon or [1, 10]
    return _from_data(arguments, [page, *arguments.export])


def _from_data(arguments: Namespace, written: list[str]) -> int:
    """The morning's table from prices or from a folder of fits, with nothing else stored."""
    path = Path(arguments.data).expanduser()
    if path.is_dir() and any(_is_fit_file(x.name) for x in visible(path)):
        inputs.refuse_beside_saved(arguments, *SAMPLER_OPTIONS, "seed", "exogenous", "events")
        return _morning(arguments, arguments.data, None, None, written)
    _guard(arguments, written)
    return _morning(arguments, None, _panel(arguments).data, inputs.model_of(arguments), written)


def update(arguments: Namespace) -> int:
    """Updates a folder's fits, and gives the exit status: 1 unless every fit is in order."""
    if arguments.ranges:
        raise InputError(
            "Leave --ranges out for a folder: each fit whose model uses highs and lows reads them."
        )
    if any(map(_is_fit_file, arguments.output)):
        raise InputError(
            "A folder's fits are replaced where they are, so --output takes only .csv and .json, "
            "or .xlsx, .parquet and .html. To keep the old fits, copy the folder first."
        )
    for name in given(arguments, MODEL_OPTIONS if not arguments.auto else ()):
        raise InputError(f"--{name} is for the fits of new names. Add --auto.")
    model = inputs.model_of(arguments) if arguments.auto else None
    takes_all = arguments.auto or fit_folder.read_settings(arguments.fit)
    _guard(
        arguments,
        arguments.output,
        None if takes_all else list(fit_folder.saved_fits(arguments.fit)),
    )
    prices = NamedPrices(arguments.data, ReadOptions.check(**given(arguments, READ_OPTIONS)))
    data = PanelData(
        prices,
        arguments.event_table,
        _market(arguments),
        arguments.exogenous,
        (None, arguments.end),
    )
    return _morning(arguments, arguments.fit, data, model, arguments.output)


def _morning(
    arguments: Namespace, folder: str | None, data: PanelData | None, model: Any, written: list[str]
) -> int:
    paths = morning_files.check(written)
    more = vars(arguments)
    wanted = Wanted(
        arguments.levels,
        arguments.horizon,
        arguments.position,
        PATHS if more.get("paths") is None else arguments.paths,
        arguments.positions,
    )
    options = inputs.fit_options(arguments) | {"refit": more.get("refit") is True}
    confirm = more.get("confirm") or more.get("confirm") is not None
    morning = run_desk(folder, data, model, wanted, options, confirm, **_where(arguments))
    text = _text(morning.table, arguments.full, stored=arguments.command == "update")
    fitted = set(map(data.prices.find, morning.outcomes)) if data else set()
    if data and (others := [x for x in data.prices.names if x not in fitted]):
        text += f"\n\nThese prices have no fit, which --auto would give them: {listed(others)}."
    try:
        print(text, flush=True)
    finally:  # a closed pipe must not cost the result
        title = more.get("title") or Path(folder or arguments.data).expanduser().resolve().name
        morning_files.write(paths, morning, title)
    if written:
        print(f"\nSaved to {', '.join(written)}")
    return int((morning.table["status"] != OK).any())


def _text(table: pd.DataFrame, full: bool, stored: bool) -> str:
    table = table.reset_index().set_index("fit")
    fits = table.groupby("fit", sort=False).head(1)
    header, *lines = to_text(dashed(_shown(table, fits, full))).splitlines()
    only_warned = (fits["reason"] == "") & (fits["warnings"] != "")
    remarks = fits["reason"].mask(only_warned, "See its warning.")
    rows = [f"{line}  {remark}".rstrip() for line, remark in zip(lines, remarks, strict=True)]
    sides = " or ".join(fits["position"].unique())
    units = f"VaR and ES are for a {sides} position, in each fit's own returns."
    parts = [_answer(fits, stored), "\n".join([header, *rows]), units]
    if full:
        parts.append("\n".join(f"{name}: {x}" for name, x in fits["reading"].items() if x))
    return "\n\n".join(filter(None, parts))


def _answer(fits: pd.DataFrame, stored: bool) -> str:
    faults = fits["status"][fits["status"] != OK].value_counts()
    named = ", ".join(f"{count} {status.upper()}" for status, count in faults.items())
    changes = fits["change"].value_counts()
    files = (
        f" Files: {changes.get('updated', 0)} updated, {changes.get('refitted', 0)} refitted, "
        + f"{changes.get('new')} new, " * ("new" in changes)
        + f"{changes.get('none', 0)} left as they were."
    )
    count = f"{len(fits) - faults.sum()} of {len(fits)} fits"
    return f"In order: {count}{f'; {named}' * bool(named)}.{files * stored}"


def _shown(table: pd.DataFrame, fits: pd.DataFrame, full: bool) -> pd.DataFrame:
    columns = {
        "status": fits["status"].where(fits["status"] == OK, fits["status"].str.upper()),
        "new": fits["new_returns"],
        "for": fits["time"].map(show, na_action="ignore"),
    }
    days = table["horizon"] if "horizon" in table else pd.Series(1, table.index)
    for (horizon, level), rows in table.groupby([days.to_numpy(), "level"], sort=False):
        for name, short in (("value_at_risk", "VaR"), ("expected_shortfall", "ES")):
            label = f"{confidence(level)} {short}" + f" {horizon}d" * bool(days.max() > 1)
            columns[label] = rows[name]
            for side in ("lower", "upper") * full:
                columns[f"{label} {side}"] = rows[f"{name}_{side}"]
    columns |= dict(
        fits.filter(["value_at_risk_loss"]).set_axis(["loss"] * ("amount" in fits), axis=1)
    )
    columns |= dict(fits.filter(["volatility", "scale", *["change"] * full]).items())
    # A name may hold a character that would break its line.
    return pd.DataFrame(columns).rename(index=lambda name: " ".join(name.splitlines()))
