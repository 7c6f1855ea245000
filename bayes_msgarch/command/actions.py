"""What each subcommand does."""

from __future__ import annotations

from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_msgarch as bm

from ..api.base_fit import BaseFit, with_observed
from ..auto import AutoFit
from ..backtesting.baselines import usual_baselines
from ..backtesting.matching import check_realised_variance
from ..backtesting.plan import Plan
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..data.sources import ranges_beside, read_exogenous, read_source
from ..desk.step import reasons_to_confirm
from ..desk.work import describe
from ..display import briefs
from ..doubts.doubt import held_back, warn
from ..errors import InputError, check_choice
from ..io.tables import check_outputs, records
from ..risk.horizons import check_horizons
from ..risk.levels import check_levels, tail_sign
from . import book, outputs
from .inputs import (
    backtest_plan,
    data_for,
    exogenous_of,
    fit_options,
    given,
    is_saved_result,
    load_fit,
    members_to_compare,
    model_of,
    pooled,
    rivals_of,
    saved_fit,
)
from .models import facts_of
from .parser import MODEL_OPTIONS, SAMPLER_OPTIONS


def _fitted(arguments: Namespace) -> bm.Fit | AutoFit:
    model = model_of(arguments)
    options = fit_options(arguments)
    returns, exogenous = data_for(arguments, model)
    return model.fit(returns, exogenous=exogenous, events=arguments.event_table, **options)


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


def _about_fit(result: BaseFit) -> dict[str, Any]:
    each = {
        name: records(pd.DataFrame([dict(x.record)]).set_index("sampler"))[0]
        for name, x in result.fitted.estimates.items()
    }
    about = {"model": result.fitted.described(), "sampling": each.get("", each)}
    if isinstance(result, bm.Fit):
        return about | {"loglik": result.loglik, "regime_verdict": result.regime_verdict}
    return about | {"used": facts_of(result, True)["Used"]}


def fit(arguments: Namespace) -> None:
    check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    result = _fitted(arguments)
    table = result.summary().assign(converged=result.converged)
    brief = isinstance(result, bm.Fit) and not arguments.full
    text = briefs.fit(result.lead).text() if brief else repr(result)
    _finish(arguments, text, result, table, result.returns.name, **_about_fit(result))


def forecast(arguments: Namespace) -> None:
    check_outputs(arguments.output, arguments.data, (".csv", ".json"))
    check_levels(arguments.levels)
    check_horizons(arguments.horizon or 1)
    tail_sign(arguments.position)
    if is_saved_result(arguments.data):
        result = saved_fit(arguments, *SAMPLER_OPTIONS, "seed", "exogenous")
        if arguments.event_table is not None:
            observed = result.fitted.observed.with_events(arguments.event_table)
            result = with_observed(result, observed)
        warn(result.fitted.doubts())
    else:
        result = _fitted(arguments)
    _show_forecast(result, result.forecast(**_forecast_options(arguments)), arguments)


def update(arguments: Namespace) -> int:
    for name in given(arguments, ("positions", "start", *MODEL_OPTIONS)):
        raise InputError(f"--{name} is for a folder of fits, and {arguments.fit} is none.")
    check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    check_levels(arguments.levels)
    tail_sign(arguments.position)
    old = load_fit(arguments.fit, arguments.auto)
    with held_back() as of_reading:
        returns, exogenous = data_for(arguments, old)
    warn(of_reading)
    options = {name: x for name, x in fit_options(arguments).items() if x is not None}
    options |= {"refit": arguments.refit, "events": arguments.event_table}
    for name in arguments.confirm or ():
        check_choice("fit", name, [Path(arguments.fit).stem])
    suspect = reasons_to_confirm(old, returns, of_reading, options)
    if suspect and arguments.confirm is None:
        warn(suspect)
        return 1
    result = old.update(returns, exogenous=exogenous, **options)
    figures = result.forecast(**_forecast_options(arguments))
    count = len(result.returns) - len(old.returns)
    replaces = not any(name.lower().endswith(".nc") for name in arguments.output)
    if replaces and result is not old:
        result.save(arguments.fit)
    state = f" Saved to {arguments.fit}." * (replaces and result is not old)
    print(f"{count} new return{'s' * (count != 1)}.{state}\n")
    _show_forecast(result, figures, arguments)
    return 0


def _forecast_options(arguments: Namespace) -> dict[str, Any]:
    options = given(arguments, ["levels", "horizon", "position", "paths", "calendar", "regime"])
    if arguments.future is not None:
        options["future"] = read_exogenous(Path(arguments.future))
    return options


def _show_forecast(result: BaseFit, figures: Any, arguments: Namespace) -> None:
    shown = briefs.forecast(figures, result.lead, facts_of(result, arguments.full))
    table = (
        figures.drop_dims("regime", errors="ignore")
        .to_dataframe(["horizon", "level"])
        .set_index("time", append=True)
    )
    table = table.assign(position=arguments.position, converged=result.converged)
    more = {"regimes": records(figures.drop_dims("level").to_dataframe())}
    if arguments.book is not None:
        more["returns"] = records(table)
        shown, table, of_book = book.forecast(arguments.book, result, figures, arguments.full)
        more |= of_book
    _finish(
        arguments, shown.text(), result, table, result.returns.name, **_about_fit(result), **more
    )


def backtest(arguments: Namespace) -> None:
    check_outputs(arguments.output, arguments.data, (".nc", ".csv", ".json"))
    check_outputs(arguments.daily, arguments.data, (".csv", ".json"))
    plan, lags = backtest_plan(arguments)
    model = model_of(arguments)
    returns, exogenous = data_for(arguments, model)
    realised = None
    if arguments.realised_variance is not None:
        realised = read_exogenous(Path(arguments.realised_variance))
        check_realised_variance(returns, realised, arguments.test_size)
    models: list[Any] = [model]
    if arguments.baselines:
        models += usual_baselines(returns, Plan.check(len(returns), **plan)).values()
    held = arguments.book
    result = (partial(bm.backtest, returns=returns) if held is None else held.backtest)(
        models,
        exogenous=exogenous,
        events=arguments.event_table,
        **plan,
        **fit_options(arguments),
    )
    more = {"model": describe(model), "options": result.forecasts.attrs}
    dims = [
        x for x in ("model", "position", "horizon", "time", "level") if x in result.forecasts.dims
    ]
    outputs.write(arguments.daily, None, result.forecasts.to_dataframe(dims), {}, **more)
    summary = result.summary(realised_variance=realised, **lags)
    ranking = result.compare() if len(models) > 1 else None
    text = briefs.backtest(result.results, summary, ranking, arguments.full).text()
    _finish(arguments, text, result, summary, returns.name, **more)


def compare(arguments: Namespace) -> None:
    check_outputs(arguments.output, arguments.data, (".csv", ".json"))
    if is_saved_result(arguments.data):
        fits: dict[str, Any] = {
            arguments.data: saved_fit(arguments, *SAMPLER_OPTIONS, "exogenous", "events")
        }
        fits |= {name: load_fit(name) for name in arguments.more}
        fits = {
            f"{name} {member}".strip(): each
            for name, x in fits.items()
            for member, each in (x.members if isinstance(x, AutoFit) else {"": x}).items()
        }
        result = bm.compare_models(fits, random_seed=arguments.seed)
    elif arguments.more:
        raise InputError("Give either one file of prices, or saved fits only.")
    elif arguments.auto:
        result = bm.compare_models(
            members_to_compare(_fitted(pooled(arguments))), random_seed=arguments.seed
        )
    else:
        models = rivals_of(arguments)
        returns, exogenous = data_for(arguments, *models.values())
        result = bm.compare_models(
            models,
            returns,
            exogenous=exogenous,
            events=arguments.event_table,
            **fit_options(arguments),
        )
    described = {name: fit.estimate.definition.to_json() for name, fit in result.fits.items()}
    column = next(iter(result.fits.values())).returns.name
    _finish(arguments, repr(result), result, result.summary(), column, models=described)


def report(arguments: Namespace) -> None:
    from . import reporting  # no other command needs the report's libraries

    path = arguments.output or f"{Path(arguments.positions or arguments.data).stem}-report.html"
    check_outputs([path], arguments.data, (".html", ".htm"))
    data: Any
    if is_saved_result(arguments.data):
        model = None
        data, exogenous = saved_fit(arguments), exogenous_of(arguments)
    else:
        model = model_of(arguments)
        data, exogenous = data_for(arguments, model)
    names = ("levels", "position", "position_size", "currency", "units", "test_size", "refit")
    options = {name: getattr(arguments, name) for name in names} | fit_options(arguments)
    options |= {"exogenous": exogenous, "events": arguments.event_table}
    options |= given(arguments, ("horizon", "nav", "var_limit"))
    options |= {"shocks": arguments.shock, "replays": arguments.replay}
    options["reference"] = book.reference(arguments)
    chosen = given(arguments, MODEL_OPTIONS) or arguments.ranges or arguments.auto
    if model is not None and not chosen:
        model = None
        if exogenous is None and arguments.book is None:
            reading = ReadOptions.check(**given(arguments, READ_OPTIONS))
            with suppress(InputError):  # they are only for a second opinion
                source = read_source(arguments.data, reading, ranges=True)
                options["exogenous"] = ranges_beside(source.ranges, None)
    if arguments.book is not None:
        data = arguments.book
        options["position_size"] = None  # the book has taken it
    title = arguments.title or Path(arguments.positions or arguments.data).name
    reporting.write(arguments, data, path, model, title=title, **options)


def validate(arguments: Namespace) -> None:
    from . import validation

    is_desk = Path(arguments.data).expanduser().is_dir()
    (validation.of_record if is_desk else validation.of_file)(arguments)


def demo(arguments: Namespace) -> None:
    from . import reporting

    reporting.demo(arguments, **fit_options(arguments))


def run(arguments: Namespace) -> int:
    from ..study.file import read_study
    from ..study.page import Caution, Heading
    from ..study.run import FAILURES, write_study  # matplotlib is slow to import

    if arguments.check:
        study = read_study(arguments.study, arguments.data, arguments.auto)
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
        arguments.auto,
    )
    if arguments.full:
        print((folder / "results.md").read_text(encoding="utf-8"))
    else:
        sections = "; ".join(x.title for x in page if isinstance(x, Heading))
        cautions = dict.fromkeys(f"Warning. {x.text}" for x in page if isinstance(x, Caution))
        print(f"results.md has these sections: {sections}.", *cautions, briefs.MORE, sep="\n\n")
    print(f"Written to {folder}")
    return int((folder / FAILURES).exists())
