"""What each subcommand does."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_msgarch as bm

from ..api.loading import as_fit
from ..backtesting.baselines import usual_baselines
from ..backtesting.matching import check_realised_variance
from ..backtesting.plan import Plan
from ..data.dates import select_dates
from ..data.events.reading import kinds_in
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.sources import lacks_ranges, ranges_beside, read_exogenous, read_source
from ..display import briefs
from ..doubts.doubt import held_back, warn
from ..errors import InputError, check_choice
from ..model.events import CYCLES
from ..model.options import as_names
from ..risk.horizons import check_horizons
from ..risk.levels import check_levels, tail_sign
from ..study.daily.step import reasons_to_confirm, update_then_forecast
from ..system.files import check_destination
from . import book, outputs
from .models import model_from
from .parser import MODEL_OPTIONS, SAMPLER_OPTIONS

_HDF5_SIGNATURE = b"\x89HDF"


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    run = {"random_seed": arguments.seed, "progressbar": not arguments.quiet}
    if getattr(arguments, "calendar", None) is not None:
        run["calendar"] = arguments.calendar
    return _given(arguments, SAMPLER_OPTIONS) | run


def _model(arguments: Namespace) -> bm.MSGARCH:
    options = _given(arguments, MODEL_OPTIONS)
    chosen = as_names("scheduled", options.get("scheduled", ()))
    if arguments.event_table is not None and all(x in CYCLES for x in chosen):
        options["scheduled"] = [*kinds_in(arguments.event_table), *chosen]
    return model_from(options, arguments.ranges)


def read_inputs(arguments: Namespace) -> None:
    """Adds the `book` and the `event_table` that the flags name, each read once."""
    arguments.book = book.read_book(arguments)
    arguments.event_table = None
    if getattr(arguments, "events", None) is not None:
        for name in ("output", "daily", "export"):
            for path in pd.Series(getattr(arguments, name, None) or [], dtype=object):
                check_destination(path, arguments.events)
        arguments.event_table = bm.read_events(arguments.events, quiet=True)
        print(arguments.event_table.attrs["reading"], flush=True)


def _exogenous(arguments: Namespace) -> pd.DataFrame | None:
    return None if arguments.exogenous is None else read_exogenous(Path(arguments.exogenous))


def _data(arguments: Namespace, *models: bm.MSGARCH) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns, and the exogenous data, with the file's own ranges if a model uses them."""
    exogenous = _exogenous(arguments)
    columns = [name for model in models for name in model.definition.spec.columns]
    _refuse_unused_ranges(arguments, columns)
    if arguments.book is not None:
        return book.returns(arguments, lacks_ranges(columns, exogenous)), exogenous
    options = ReadOptions.check(**_given(arguments, READ_OPTIONS))
    source = read_source(arguments.data, options, ranges=lacks_ranges(columns, exogenous))
    returns = select_dates(source.returns, arguments.start, arguments.end)
    print(f"{returns.attrs['reading']}\n", flush=True)
    return returns, ranges_beside(source.ranges, exogenous)


def _refuse_unused_ranges(arguments: Namespace, columns: Iterable[str]) -> None:
    if arguments.ranges and not lacks_ranges(columns, None):
        raise InputError(
            "--ranges has no effect, as this model uses no range measure. Leave it out, or fit a "
            "model with fall and rise among its --variance-regressors."
        )


def _fitted(arguments: Namespace) -> bm.Fit:
    model = _model(arguments)
    options = _fit_options(arguments)
    returns, exogenous = _data(arguments, model)
    return model.fit(returns, exogenous=exogenous, events=arguments.event_table, **options)


def _is_saved_result(name: str) -> bool:
    path = Path(name)
    try:
        if path.is_file() and path.suffix != ".nc":
            with path.open("rb") as file:
                return file.read(4) == _HDF5_SIGNATURE
    except OSError:  # the reader reports it
        return False
    return path.suffix == ".nc"


def _saved_fit(arguments: Namespace, *also_refused: str) -> bm.Fit:
    for name in _given(arguments, ("start", "end", *READ_OPTIONS, *MODEL_OPTIONS, *also_refused)):
        raise InputError(
            f"--{name.replace('_', '-')} does not combine with a saved fit, which has its own "
            "data, model and draws. Leave it out, or give the prices."
        )
    result = _load_fit(arguments.data)
    _refuse_unused_ranges(arguments, result.estimate.definition.spec.columns)
    return result


def _load_fit(path: str) -> bm.Fit:
    return as_fit(path, bm.load(path))


def _finish(
    arguments: Namespace, text: str, result: Any, table: pd.DataFrame, column: Any, **more: Any
) -> None:
    about = {"source": Path(arguments.data).name, "column": str(column)}
    try:
        print(text, flush=True)
    finally:  # a closed pipe must not cost the result
        outputs.write(arguments.output, result, table, about, **more)
    if arguments.output:
        print(f"\nSaved to {', '.join(arguments.output)}")


def _about_fit(result: bm.Fit) -> dict[str, Any]:
    sampling = outputs.records(pd.DataFrame([dict(result.estimate.record)]).set_index("sampler"))[0]
    return {
        "model": result.model.definition.to_json(),
        "sampling": sampling,
        "loglik": result.loglik,
        "regime_verdict": result.regime_verdict,
    }


def fit(arguments: Namespace) -> None:
    outputs.check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    result = _fitted(arguments)
    table = result.summary().assign(converged=result.converged)
    text = repr(result) if arguments.full else briefs.fit(result.estimate).text()
    _finish(arguments, text, result, table, result.returns.name, **_about_fit(result))


def forecast(arguments: Namespace) -> None:
    outputs.check_outputs(arguments.output, arguments.data, (".csv", ".json"))
    check_levels(arguments.levels)
    check_horizons(arguments.horizon)
    tail_sign(arguments.position)
    if _is_saved_result(arguments.data):
        result = _saved_fit(arguments, *SAMPLER_OPTIONS, "seed", "exogenous")
        if arguments.event_table is not None:
            observed = result.estimate.observed.with_events(arguments.event_table)
            result = bm.Fit(result.model, replace(result.estimate, observed=observed))
        warn(result.estimate.doubts())
    else:
        result = _fitted(arguments)
    _show_forecast(result, result.forecast(**_forecast_options(arguments)), arguments)


def update(arguments: Namespace) -> int:
    if Path(arguments.fit).expanduser().is_dir():
        from . import fit_folder

        reading = _given(arguments, READ_OPTIONS)
        return fit_folder.update(arguments, reading, _fit_options(arguments))
    for name in _given(arguments, ("workers", "scheduler")):
        raise InputError(f"--{name} is for a folder of fits, and {arguments.fit} is none.")
    return _update_one(arguments)


def _update_one(arguments: Namespace) -> int:
    outputs.check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    check_levels(arguments.levels)
    tail_sign(arguments.position)
    old = _load_fit(arguments.fit)
    with held_back() as of_reading:
        returns, exogenous = _data(arguments, old.model)
    warn(of_reading)
    options = {name: x for name, x in _fit_options(arguments).items() if x is not None}
    options |= {"refit": arguments.refit, "events": arguments.event_table}
    for name in arguments.confirm or ():
        check_choice("fit", name, [Path(arguments.fit).stem])
    suspect = reasons_to_confirm(old, returns, of_reading, options)
    if suspect and arguments.confirm is None:
        warn(suspect)
        return 1
    result, figures = update_then_forecast(
        old, returns, exogenous, options, _forecast_options(arguments)
    )
    count = len(result.returns) - len(old.returns)
    replaces = not any(name.lower().endswith(".nc") for name in arguments.output)
    if replaces and result is not old:
        result.save(arguments.fit)
    state = f" Saved to {arguments.fit}." * (replaces and result is not old)
    print(f"{count} new return{'s' * (count != 1)}.{state}\n")
    _show_forecast(result, figures, arguments)
    return 0


def _forecast_options(arguments: Namespace) -> dict[str, Any]:
    options = _given(arguments, ["levels", "horizon", "position", "paths", "calendar", "regime"])
    if arguments.future is not None:
        options["future"] = read_exogenous(Path(arguments.future))
    return options


def _show_forecast(result: bm.Fit, figures: Any, arguments: Namespace) -> None:
    shown = briefs.forecast(figures, result.estimate, arguments.full)
    table = (
        figures.drop_dims("regime")
        .to_dataframe(["horizon", "level"])
        .set_index("time", append=True)
    )
    table = table.assign(position=arguments.position, converged=result.converged)
    more = {"regimes": outputs.records(figures.drop_dims("level").to_dataframe())}
    if arguments.book is not None:
        more["returns"] = outputs.records(table)
        shown, table, of_book = book.forecast(arguments.book, result, figures, arguments.full)
        more |= of_book
    _finish(
        arguments, shown.text(), result, table, result.returns.name, **_about_fit(result), **more
    )


def backtest(arguments: Namespace) -> None:
    outputs.check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    outputs.check_outputs(arguments.daily, arguments.data, (".csv", ".json"))
    names = ("test_size", "levels", "refit", "window", "window_size", "position")
    plan = {name: getattr(arguments, name) for name in names}
    plan |= _given(arguments, ("horizon", "paths"))
    if len(plan.get("horizon", ())) == 1:
        plan["horizon"] = arguments.horizon[0]
    lags = _given(arguments, ["portmanteau_lags"])
    if len(lags.get("portmanteau_lags", ())) == 1:
        lags["portmanteau_lags"] = arguments.portmanteau_lags[0]
    model = _model(arguments)
    returns, exogenous = _data(arguments, model)
    realised = None
    if arguments.realised_variance is not None:
        realised = read_exogenous(Path(arguments.realised_variance))
        check_realised_variance(returns, realised, arguments.test_size)
    models: list[Any] = [model]
    if arguments.baselines:
        models += usual_baselines(returns, Plan.check(len(returns), **plan)).values()
    result = bm.backtest(
        models,
        returns,
        exogenous=exogenous,
        events=arguments.event_table,
        **plan,
        **_fit_options(arguments),
    )
    more = {"model": model.definition.to_json(), "options": result.forecasts.attrs}
    dims = [
        x for x in ("model", "position", "horizon", "time", "level") if x in result.forecasts.dims
    ]
    outputs.write(arguments.daily, None, result.forecasts.to_dataframe(dims), {}, **more)
    summary = result.summary(realised_variance=realised, **lags)
    ranking = result.compare() if len(models) > 1 else None
    text = briefs.backtest(result.results, summary, ranking, arguments.full).text()
    _finish(arguments, text, result, summary, returns.name, **more)


def compare(arguments: Namespace) -> None:
    outputs.check_outputs(arguments.output, arguments.data, (".csv", ".json"))
    if _is_saved_result(arguments.data):
        fits = {arguments.data: _saved_fit(arguments, *SAMPLER_OPTIONS, "exogenous", "events")}
        fits |= {name: _load_fit(name) for name in arguments.more}
        result = bm.compare_models(fits, random_seed=arguments.seed)
    elif arguments.more:
        raise InputError("Give either one file of prices, or saved fits only.")
    else:
        counts = dict.fromkeys(arguments.regimes or (1, 2))
        models = {
            f"{count} regime{'s' * (count > 1)}": _rival(arguments, count) for count in counts
        }
        returns, exogenous = _data(arguments, *models.values())
        result = bm.compare_models(
            models,
            returns,
            exogenous=exogenous,
            events=arguments.event_table,
            **_fit_options(arguments),
        )
    described = {name: fit.estimate.definition.to_json() for name, fit in result.fits.items()}
    column = next(iter(result.fits.values())).returns.name
    _finish(arguments, repr(result), result, result.summary(), column, models=described)


def _rival(arguments: Namespace, regimes: int) -> bm.MSGARCH:
    """A model to compare. Its default prior is proper, as a diffuse one spoils a Bayes factor."""
    defaults = {"switching": "level", "priors": "persistent"}
    given = defaults | _given(arguments, MODEL_OPTIONS) | {"regimes": regimes}
    if regimes == 1:  # these have no meaning there
        given |= dict.fromkeys(("switching_mean", "transition", "covariates"))
    return _model(Namespace(**vars(arguments) | given))


def report(arguments: Namespace) -> None:
    from ..report.challenger import ranges_if_any
    from . import reporting  # no other command needs the report's libraries

    path = arguments.output or f"{Path(arguments.positions or arguments.data).stem}-report.html"
    outputs.check_outputs([path], arguments.data, (".html", ".htm"))
    if _is_saved_result(arguments.data):
        model = None
        data, exogenous = _saved_fit(arguments), _exogenous(arguments)
    else:
        model = _model(arguments)
        data, exogenous = _data(arguments, model)
    names = ("levels", "position", "position_size", "currency", "units", "test_size", "refit")
    options = {name: getattr(arguments, name) for name in names} | _fit_options(arguments)
    options |= {"exogenous": exogenous, "events": arguments.event_table}
    if model is not None and not (_given(arguments, MODEL_OPTIONS) or arguments.ranges):
        model = None
        if exogenous is None and arguments.book is None:
            reading = ReadOptions.check(**_given(arguments, READ_OPTIONS))
            options["exogenous"] = ranges_if_any(arguments.data, reading)
    if arguments.book is not None:
        data = arguments.book
        options["position_size"] = None  # the book has taken it
    title = arguments.title or Path(arguments.positions or arguments.data).name
    reporting.write(arguments, data, path, model, title=title, **options)


def demo(arguments: Namespace) -> None:
    from . import reporting

    reporting.demo(arguments, **_fit_options(arguments))


def run(arguments: Namespace) -> int:
    from ..study.file import read_study
    from ..study.page import Caution, Heading
    from ..study.run import FAILURES, write_study  # matplotlib is slow to import

    if arguments.check:
        study = read_study(arguments.study, arguments.data)
        windows = next(iter(study.series.values()), study).windows
        series = f", {len(study.series)} series" * bool(study.series)
        print(
            f"{arguments.study} is in order: {len(study.models)} models, {len(windows)} "
            f"windows{series}."
        )
        return 0
    folder, page = write_study(
        arguments.study,
        arguments.output,
        arguments.data,
        not arguments.quiet,
        arguments.workers,
        arguments.scheduler,
    )
    if arguments.full:
        print((folder / "results.md").read_text(encoding="utf-8"))
    else:
        sections = "; ".join(x.title for x in page if isinstance(x, Heading))
        cautions = dict.fromkeys(f"Warning. {x.text}" for x in page if isinstance(x, Caution))
        print(f"results.md has these sections: {sections}.", *cautions, briefs.MORE, sep="\n\n")
    print(f"Written to {folder}")
    return int((folder / FAILURES).exists())
