"""What each subcommand does. One series, or a book, goes the way of many as a panel of one."""

from __future__ import annotations

import itertools
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets, options
from ..auto import AutoGARCH
from ..backtesting.backtest import Backtest
from ..backtesting.baselines import EWMA, HistoricalSimulation, usual_baselines
from ..backtesting.matching import check_realised_variance
from ..backtesting.plan import Plan
from ..backtesting.printouts import brief
from ..backtesting.protocol import Needs
from ..book.ahead import REGIMES
from ..book.limits import all_limits, limits_table
from ..book.portfolio import Portfolio
from ..data.market import MARKET
from ..data.reading.figures import read_figures
from ..desk import book_page, validation
from ..desk import page as desk_page
from ..desk.inputs import PanelData
from ..desk.morning import run_morning
from ..desk.panel import Panel
from ..desk.record_page import record_document
from ..desk.results import PanelFit
from ..desk.series import Series, Stepped, each_series, survivors
from ..desk.status import OK
from ..document.files import PAGES, TABLES, write
from ..document.parts import Caution, Document, Heading, Part
from ..document.text import to_markdown, to_text
from ..document.words import counted
from ..doubts.doubt import held_back, warn
from ..errors import InputError, check_choice, listed
from ..fit import Fit
from ..msgarch import MSGARCH
from ..printouts import MORE
from ..risk.horizons import check_horizons
from ..risk.levels import check_levels
from ..storage.results import NETCDF
from ..storage.shelf import Shelf, locate
from ..system.declaring import declared
from . import printouts
from .flags import Flags

OVER_A_LIMIT = 3  # as an exit status
_WHOLE_OR_TABLES = (NETCDF, *TABLES)
_SAMPLING = tuple(declared(options.FitOptions))
# What `Fit.forecast` takes, and a morning's run over many series does not.
_OF_ONE_FORECAST = tuple(
    x for x in declared(options.ForecastOptions) if x not in declared(options.MorningOptions)
)
_DEMO_PAGE = "demo-report.html"
_DEMO_RIVAL = "two-regime GJR, Ardia's priors"


def _finish(
    flags: Flags,
    document: Document,
    outputs: Sequence[Path],
    whole: Fit | Backtest | None = None,
    failures: Mapping[str, str] | None = None,
) -> int:
    """Prints a document and writes it, or the `whole` result, and gives the exit status."""
    text = to_text(document)
    if failures:
        text += f"\n\nFAILED: {listed(list(failures), 20)}"
    try:
        print(text, flush=True)
    finally:  # a closed pipe must not cost the result
        for path in outputs:
            if whole is not None and path.suffix.lower() == NETCDF:
                whole.save(path)
            else:
                write(document, path)
    if "output" in flags:
        print(f"\nSaved to {', '.join(flags['output'])}")
    return 1 if failures else 0


def _from_source(flags: Flags, document: Document) -> Document:
    return replace(document, labels={"source": Path(flags["data"]).name, **document.labels})


def _folder_and_files(flags: Flags, data: PanelData | None) -> tuple[str | None, list[Path]]:
    """The outputs. For many series, one without an ending is the folder for their own files."""
    names = flags.get("output", [])
    if data is None or data.alone:
        return None, flags.outputs(names, _WHOLE_OR_TABLES)
    folders = [x for x in names if not Path(x).suffix or Path(x).is_dir()]
    if len(folders) > 1 or any(x.lower().endswith(NETCDF) for x in names):
        raise InputError("Many series go into one folder, with a file for each. Give -o FOLDER.")
    return next(iter(folders), None), flags.outputs([x for x in names if x not in folders], TABLES)


def _refuse_for_many(flags: Flags, *names: str) -> None:
    flags.refuse(
        names,
        f"is for one series, and {flags['data']} holds many. Leave it out, or pick one with --name "
        "or --column.",
    )


def fit(flags: Flags) -> int:
    model = flags.model()
    data = flags.data(model.needs)
    folder, outputs = _folder_and_files(flags, data)
    fits = Panel(data).fit(model, folder=folder, **flags.of(options.PanelFitOptions))

    if data.alone:
        (only,) = fits.values()
        return _finish(
            flags, _from_source(flags, printouts.fit(only, "full" in flags)), outputs, only
        )
    answer = f"Fitted {len(fits):,} of {len(data.names):,} series."
    parts: list[Part] = [answer]
    shows_estimates = "full" in flags or "output" not in flags
    table = fits.summary() if shows_estimates or outputs else None
    if shows_estimates:
        parts = [f"{answer} Their estimates:", printouts.estimates(table)]
    return _finish(flags, Document(parts, table=table), outputs, failures=fits.failures)


def forecast(flags: Flags) -> int:
    shelf = flags.saved_fits(*_SAMPLING, "exogenous")
    if shelf is not None:
        return _morning(flags, shelf, None, None, flags.get("output", []))
    model = flags.model()
    if flags.book is not None:
        return _forecast_book(flags, flags.book, model)
    return _morning(flags, Shelf(), flags.data(model.needs), model, flags.get("output", []))


def _forecast_book(flags: Flags, book: Portfolio, model: MSGARCH | AutoGARCH) -> int:
    outputs = flags.outputs(flags.get("output", []), TABLES)
    levels = check_levels(flags.get("levels", options.LEVELS)).tolist()
    horizons = check_horizons(flags.get("horizon", 1)).tolist()
    regime = flags.get("regime")
    if regime is not None:
        check_choice("regime of a book", regime, REGIMES)
        flags.refuse(["nav", "limits"], "is for the forecast itself. Leave --regime out.")
    limits = all_limits(book, flags)
    warn(book.book.doubts_of_holdings(flags.get("nav")))
    result = book.fit(model, **flags.beside_book(), **flags.sampling)
    cases = list(itertools.product(horizons, levels))
    used = limits_table(book, result, limits, flags.get("nav")) if limits else None
    document = printouts.book_forecast(book, result, cases, regime, used, "full" in flags)
    _finish(flags, _from_source(flags, document), outputs)
    return OVER_A_LIMIT if used is not None and used["broken"].any() else 0


def update(flags: Flags) -> int:
    outputs = flags.get("output", [])
    if not Path(flags["fit"]).expanduser().is_dir():
        flags.refuse(
            (
                "positions",
                "regimes",
                "priors",
                *declared(options.LimitOptions),
                *declared(options.CurrencyOptions),
            ),
            f"is for a folder of fits, and {flags['fit']} is none.",
        )
        shelf = Shelf.of_one(flags["fit"])
        data = flags.data(flags.only_fit(shelf).needs, one=True)
        return _morning(flags, shelf, data, None, outputs)

    if "ranges" in flags:
        raise InputError(
            "Leave --ranges out for a folder: each fit whose model uses highs and lows reads them."
        )
    if any(x.lower().endswith(NETCDF) for x in outputs):
        raise InputError(
            "A folder's fits are replaced where they are, so --output takes only .csv and .json, "
            "or .xlsx, .parquet and .html. To keep the old fits, copy the folder first."
        )
    if "auto" not in flags:
        flags.refuse(("regimes", "priors"), "is for the fits of new names. Add --auto.")
    model = flags.model() if "auto" in flags else None
    return _morning(flags, Shelf(flags["fit"]), flags.many_series(), model, outputs)


def _morning(
    flags: Flags,
    shelf: Shelf,
    data: PanelData | None,
    model: MSGARCH | AutoGARCH | None,
    names: list[str],
) -> int:
    """Brings any fits up to date with any data, or makes new ones, and forecasts from them."""
    is_update = flags.command == "update"
    given = flags.of(options.MorningOptions) | {"model": model}
    if "columns" in given:
        given["columns"] = dict(flags["columns"])

    if shelf.alone if data is None else data.alone:
        outputs = flags.outputs(names, _WHOLE_OR_TABLES if is_update else TABLES)
        scenario = {name: flags[name] for name in _OF_ONE_FORECAST if name in flags}
        if "future" in scenario:
            scenario["future"] = flags.table("future")
        if data is None:
            scenario["events"] = flags.events
        (outcome,) = run_morning(shelf, data, given, **scenario).outcomes.values()
        return _finish_one_morning(flags, outcome, outputs)

    _refuse_for_many(flags, *_OF_ONE_FORECAST)
    if data is None:
        flags.refuse(["events"], "does not combine with saved fits. Give it to update.")
    # Without a way to fit new names, only the fits' own prices are read.
    read = None if data is not None and (model or shelf.read_settings()) else shelf.names
    outputs = flags.outputs(names, desk_page.ENDINGS, read if data is not None else [])
    morning = run_morning(shelf, data, given)
    parts = [] if morning.book is None else book_page.in_lines(morning.book)
    parts += printouts.morning(morning.of_series, "full" in flags, stored=is_update)
    if data is not None and (
        others := sorted(set(data.names) - set(map(data.find, morning.outcomes)))
    ):
        parts.append(f"These prices have no fit, which --auto would give them: {listed(others)}.")
    title = flags.get("title") or (shelf.folder or Path(flags["data"]).expanduser()).resolve().name
    try:
        print(to_text(Document(parts)), flush=True)
    finally:  # a closed pipe must not cost the result
        write(morning.document(title, outputs), *outputs)
    if names:
        print(f"\nSaved to {', '.join(names)}")
    if morning.book is not None and morning.book.is_over_a_limit:
        return OVER_A_LIMIT
    return 0 if (morning.table["status"] == OK).all() else 1


def _finish_one_morning(flags: Flags, outcome: Any, outputs: list[Path]) -> int:
    if flags.command == "update":
        news = f"{counted(outcome.new_returns, 'new return')}."
        if outcome.change != "none" and not any(x.suffix.lower() == NETCDF for x in outputs):
            outcome.fit.save(locate(flags["fit"]))
            news += f" Saved to {flags['fit']}."
        print(f"{news}\n")
    elif outcome.change == "none":
        flags.check_saved(outcome.fit, flags["data"])
    document = printouts.forecast(outcome.fit, outcome.forecast, "full" in flags)
    _finish(flags, _from_source(flags, document), outputs, outcome.fit)
    return 1 if flags.command == "update" and outcome.provisional else 0


def backtest(flags: Flags) -> int:
    model = flags.model()
    book = flags.book
    data = flags.data(model.needs) if book is None else None
    folder, outputs = _folder_and_files(flags, data)
    daily = flags.outputs(flags.get("daily", []), TABLES)
    plan = flags.of(options.PlanOptions)
    judging: dict[str, Any] = {}
    if "horizon" in plan:
        plan["horizon"] = _one_or_all(plan["horizon"])
    if "portmanteau_lags" in flags:
        judging["portmanteau_lags"] = _one_or_all(flags["portmanteau_lags"])

    baselines: Any = (EWMA(), HistoricalSimulation())
    if data is None or data.alone:
        if data is not None:
            returns = Panel(data).inputs(data.names[0], model)["returns"]
        elif book is not None:
            returns = book.book.whole_profits
        checked = Plan.check(len(returns), **plan)
        baselines = usual_baselines(returns, checked).values()
        if "realised_variance" in flags:
            judging["realised_variance"] = realised = flags.table("realised_variance")
            check_realised_variance(returns, realised, len(returns) - checked.first_day)
    else:
        _refuse_for_many(flags, "realised_variance")
    models = [model, *baselines] if "baselines" in flags else [model]

    if book is not None:
        result = book.backtest(models, **flags.beside_book(), **plan, **flags.sampling)
    else:
        assert data is not None
        where = flags.of(options.WorkerOptions)
        results = Panel(data).backtest(models, folder=folder, **plan, **flags.sampling, **where)
        if not data.alone:
            if daily:
                days = results.forecasts.to_dataframe().dropna(subset="returns")
                write(Document(table=days), *daily)
            table = results.summary(**judging) if outputs else None
            document = Document([printouts.backtests(results)], table=table)
            return _finish(flags, document, outputs, failures=results.failures)
        (result,) = results.values()

    about = {"model": model.to_json(), "options": result.forecasts.attrs}
    if daily:
        dims = [
            x
            for x in ("model", "position", "horizon", "time", "level")
            if x in result.forecasts.dims
        ]
        write(Document(table=result.forecasts.to_dataframe(dims), data=about), *daily)
    summary = result.summary(**judging)
    parts = brief(result.results, summary, "full" in flags)
    document = Document(
        parts, table=summary, labels={"column": str(result.results.returns.name)}, data=about
    )
    return _finish(flags, _from_source(flags, document), outputs, result)


def _one_or_all(values: list[int]) -> int | list[int]:
    return values[0] if len(values) == 1 else values


def compare(flags: Flags) -> int:
    from ..comparison import compare_models  # Numba is slow to import

    outputs = flags.outputs(flags.get("output", []), TABLES)
    shelf = flags.saved_fits(*(x for x in _SAMPLING if x != "random_seed"), "exogenous", "events")
    if shelf is not None:
        fits: dict[str, Fit] = {}
        for path in (flags["data"], *flags["more"]):
            saved = flags.only_fit(Shelf.of_one(path))
            fits |= {
                f"{path} {name}" if saved.is_pool else path: x for name, x in saved.members.items()
            }
        document = compare_models(fits, random_seed=flags.get("random_seed")).document()
        return _finish(flags, _from_source(flags, document), outputs)
    if flags["more"]:
        raise InputError("Give either one file of prices, or saved fits only.")

    models = _rivals(flags)
    needs = Needs.of_all(models.values())
    data = flags.data(needs)
    step = partial(_compare_step, models=models, options=flags.sampling)
    done = each_series(
        step, data.names, data, Shelf(), flags, title="Comparing", market=needs.takes(MARKET)
    )
    documents, failures = survivors(done)
    if data.alone:
        (document,) = documents.values()
        return _finish(flags, _from_source(flags, document), outputs)
    table = pd.concat({name: x.table for name, x in documents.items()}, names=["series"])
    parts = ["Each model's probability:", table["probability"].unstack(sort=False)]
    return _finish(flags, Document(parts, table=table), outputs, failures=failures)


def _rivals(flags: Flags) -> dict[str, MSGARCH | AutoGARCH]:
    """The models to compare. Their default prior is tight: a diffuse one spoils a Bayes factor."""
    counts = list(dict.fromkeys(flags.get("regimes", (1, 2))))
    if "auto" in flags:
        if sorted(counts) != [1, 2]:
            raise InputError("compare --auto weighs its two members. Leave --regimes out.")
        return {"auto": flags.model(regimes=2)}
    models = {}
    for count in counts:
        changes = {"regimes": count, "switching": flags.get("switching", "level")}
        changes["priors"] = flags.get("priors", "persistent")
        if count == 1:  # these have no meaning there
            changes |= dict.fromkeys(("switching_mean", "transition", "covariates"))
        models[counted(count, "regime")] = flags.model(**changes)
    return models


def _compare_step(series: Series, models: dict[str, Any], options: dict[str, Any]) -> Stepped:
    from ..comparison import compare_models

    assert series.data is not None
    inputs = series.data.inputs(Needs.of_all(models.values()))
    options = options | series.sampling
    if "auto" in models:
        members = models["auto"].fit(**inputs, **options).members.values()
        fits = dict(zip(("1 regime", "2 regimes"), members, strict=True))
        return Stepped(compare_models(fits, random_seed=options.get("random_seed")).document())
    return Stepped(compare_models(models, **inputs, **options).document())


def report(flags: Flags) -> int:
    name = Path(flags.get("positions") or flags["data"]).expanduser().resolve()
    page = flags.get("output", [f"{name.stem}-report.html"])[-1]
    flags.outputs([page], PAGES)
    shelf, model, data = flags.saved_fits(), None, None
    if shelf is None:
        model = flags.model()
        if flags.book is not None:
            of_book = flags.of(options.ReportOptions) | flags.beside_book()
            of_book.update(reference=flags.reference(), title=flags.get("title", name.name))
            of_book.update(position_size=None, units=None)  # the book has taken them
            return _report(flags, flags.book, page, model, of_book, market=of_book.pop("market"))
        shelf, data = Shelf(), flags.data(model.needs)

    if not (shelf.alone if data is None else data.alone):  # their report is the desk's page
        of_one = ("position_size", "currency", "units", "test_size", "refit")
        _refuse_for_many(flags, *of_one, *declared(options.FundOptions))
        if data is None:
            flags.saved_fits(*_SAMPLING, "exogenous")
        flags.setdefault("horizon", [1, 10])
        return _morning(flags, shelf, data, model, [page, *flags.get("export", [])])

    subject: Any
    given = flags.of(options.ReportOptions)
    given.update(events=flags.events, reference=flags.reference())
    given.setdefault("title", name.name)
    if data is None:
        subject = flags.only_fit(shelf)
        if "exogenous" in given:
            given["exogenous"] = flags.table("exogenous")
    else:
        inputs = Panel(data).inputs(data.names[0], model)
        subject, given["exogenous"] = inputs["returns"], inputs["exogenous"]
    return _report(flags, subject, page, model, given)


def _report(
    flags: Flags, subject: Any, page: str, model: Any, given: dict[str, Any], **more: Any
) -> int:
    from ..report.writing import EXPORTS, publish  # matplotlib is slow to import

    exports = flags.outputs(flags.get("export", []), EXPORTS)
    document = publish(subject, page, model, given, **more)
    print(to_text(Document(printouts.report(document, "full" in flags))))
    print(f"Written to {', '.join(map(str, [Path(page).expanduser(), *exports]))}")
    return OVER_A_LIMIT if document.data["over_a_limit"] else 0


def demo(flags: Flags) -> int:
    returns = datasets.load("sp500")["2012-01-20":"2020-12-29"]
    returns.attrs = {"reading": "The example series sp500.", "units": "percent"}
    page = flags.get("output", [_DEMO_PAGE])[-1]
    if "output" not in flags and not os.access(".", os.W_OK):
        page = os.path.join(tempfile.mkdtemp(), _DEMO_PAGE)
    given = {"title": "S&P 500", "position_size": 1_000_000, "currency": "USD", "random_seed": 1}
    given |= flags.of(options.ReportOptions)
    print("The risk of holding the S&P 500 at the end of 2020, and a backtest of that year.\n")
    if flags.get("sampler") == "ml":  # which the automatic forecaster does not take
        return _report(flags, returns, page, MSGARCH(), given | {"refit": 20})
    return _report(flags, returns, page, AutoGARCH(), given, rivals={_DEMO_RIVAL: MSGARCH()})


def validate(flags: Flags) -> int:
    path = Path(flags["data"]).expanduser()
    if path.is_dir():
        flags.refuse(
            ("columns", *declared(options.ReadOptions)),
            "is for a file, and this is a folder of fits.",
        )
        return _validate_folder(flags, path)

    flags.setdefault("output", [f"{path.stem}-validation.html"])
    outputs = flags.outputs(flags["output"], (*PAGES, *_WHOLE_OR_TABLES))
    flags.refuse(
        ("column", "name", "holds", "nonpositive"),
        "is for a file of prices. Name these columns with --columns.",
    )
    profits, risk, shortfall, actual, reading = read_figures(
        path, flags.reading, dict(flags.get("columns", ()))
    )
    print(reading, end="\n\n", flush=True)
    challenger = None if "no_challenger" in flags else AutoGARCH()
    with held_back() as doubts:
        result = validation.validate(
            profits, risk, shortfall, actual_profits=actual, challenger=challenger, **flags.sampling
        )
    warn(doubts)
    if pages := [x for x in outputs if x.suffix.lower() in PAGES]:
        from ..report.validation import validation_document  # matplotlib is slow to import

        write(validation_document(result, flags.get("title", path.name), reading, doubts), *pages)
    summary = result.summary()
    document = Document(brief(result.results, summary, "full" in flags), table=summary)
    return _finish(
        flags, _from_source(flags, document), [x for x in outputs if x not in pages], result
    )


def _validate_folder(flags: Flags, path: Path) -> int:
    name = path.resolve().name
    flags.setdefault("output", [f"{name}-validation.html"])
    outputs = flags.outputs(flags["output"], (*PAGES, *TABLES), [])
    results = PanelFit.from_folder(path).validate()
    if pages := [x for x in outputs if x.suffix.lower() in PAGES]:
        write(record_document(results, flags.get("title", name)), *pages)
    tables = [x for x in outputs if x not in pages]
    lines = printouts.backtests(results)
    if len(lines) == len(results):
        lines = lines.droplevel(1)
    document = Document(
        ["The one-day forecasts as they were issued:", lines],
        table=results.summary() if tables else None,
    )
    failures = {name: x for name, x in results.failures.items() if x != validation.TOO_YOUNG}
    return _finish(flags, document, tables, failures=failures)


def run(flags: Flags) -> int:
    from ..study.file import read_study
    from ..study.run import FAILURES, write_study  # matplotlib is slow to import

    path, data, automatic = flags["study"], flags.get("data"), "auto" in flags
    if "check" in flags:
        study = read_study(path, data, automatic)
        windows = next(iter(study.series.values()), study).windows
        contents = f"{len(study.models)} models, {len(windows)} windows"
        if study.series:
            contents += f", {len(study.series)} series"
        print(f"{path} is in order: {contents}.")
        return 0

    output = flags.get("output", [None])[-1]
    workers = flags.of(options.WorkerOptions)
    folder, page = write_study(path, output, data, flags["progressbar"], workers, automatic)
    if "full" in flags:
        print(to_markdown(page))
    else:
        sections = "; ".join(x.text for x in page.parts if isinstance(x, Heading) and x.level == 2)
        cautions = dict.fromkeys(x.text for x in page.parts if isinstance(x, Caution))
        print(f"results.md has these sections: {sections}.", *cautions, MORE, sep="\n\n")
    print(f"Written to {folder}")
    return 1 if (folder / FAILURES).exists() else 0
