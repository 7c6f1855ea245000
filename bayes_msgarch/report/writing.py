"""`write_report`: from data, or from a fit, to the HTML page."""

from __future__ import annotations

import math
import numbers
import os
import platform
import sys
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..arguments import Returns
from ..auto import AutoGARCH, auto_options, fit_pool, observe
from ..backtesting.backtest import Backtest
from ..backtesting.baselines import usual_baselines
from ..backtesting.experiment import Experiment, by_name
from ..backtesting.plan import Plan
from ..backtesting.protocol import BatchForecaster
from ..book import rules
from ..book.backtest import days_held
from ..book.fit import BookFit
from ..book.limits import limits_table, read_limits
from ..book.portfolio import Portfolio
from ..data.cleaning.marks import as_given
from ..data.dates import period_of
from ..data.events.reading import as_events
from ..data.events.schedule import Schedule
from ..data.observed import Observed
from ..data.reading.options import read_options
from ..data.series import FEWEST_TO_FIT, check_returns
from ..data.sources import POINTS, ranges_beside, read_source, wants_ranges
from ..document.files import write, write_page
from ..document.parts import Document
from ..doubts.doubt import Doubt, warn
from ..errors import InputError, check_choice
from ..fit import Fit
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..msgarch import MSGARCH
from ..options import TEST_SIZE, FitOptions, ReportOptions
from ..risk.horizons import check_horizons
from ..risk.levels import check_levels, tail_sign
from ..system.declaring import completed, documents, only
from ..system.files import PathLike, check_destination, check_outputs
from ..system.garbage import rare_collections
from ..system.progress import is_watched
from ..system.release import VERSION
from . import fund as fund_rules
from .book import check_scenarios
from .page import report_document
from .subject import OWN, BookSubject, Fund, Holding, Subject

EXPORTS = (".xlsx", ".json")
_PER_UNIT = {"percent": 100, "decimal": 1}
_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba")


@documents(ReportOptions)
def write_report(
    data: Fit | Portfolio | Returns | PathLike,
    path: PathLike = "report.html",
    model: MSGARCH | AutoGARCH | BookFit | None = None,
    **options: Unpack[ReportOptions],
) -> Path:
    """Fit, forecast and backtest, and write one self-contained HTML page.

    Parameters
    ----------
    data : str, Path, Series, Portfolio or Fit
        A file of prices, an example's name, a series of returns, a book, or any fit.
    path : str or Path
        The page.
    model : AutoGARCH, MSGARCH or BookFit, optional
        By default `AutoGARCH()`. A fit has its own. A book may be given its fit.
    **options
        The following. A fit remembers its own `exogenous`, `events` and
        `calendar`. A file of bars gives the model the columns of `range_measures` by itself.

    Returns
    -------
    Path
        Where the page is.
    """
    publish(data, path, model, options)
    return Path(path).expanduser()


def publish(
    data: Any,
    path: PathLike,
    model: MSGARCH | AutoGARCH | BookFit | None,
    given: Mapping[str, Any],
    rivals: Mapping[str, MSGARCH] | None = None,
    market: Any = True,
) -> Document:
    """Writes the report, and gives its document. The `rivals` are only backtested."""
    options = completed(ReportOptions, given)
    sources = [x for x in (data, options["limits"]) if isinstance(x, str | os.PathLike)]
    check_destination(path, sources)
    exports = check_outputs(options["export"], EXPORTS, sources)
    with rare_collections():
        if isinstance(data, Portfolio):
            subject: Subject | BookSubject = _book_subject(data, model, options, given, market)
        else:
            subject = _subject(data, model, options, only(FitOptions, given), rivals or {})
        document = report_document(subject)
    write_page(document, path)
    write(document, *exports)
    return document


def _subject(
    data: Any,
    model: Any,
    options: ReportOptions,
    fit_options: dict[str, Any],
    rivals: Mapping[str, MSGARCH],
) -> Subject:
    """Checks all that was given, and only then fits and backtests."""
    fit = data if isinstance(data, Fit) else None
    if fit is not None and model is not None:
        raise InputError("A Fit has its own model. Leave model out, or give the returns.")
    model = fit.model if fit else model or AutoGARCH()
    if not isinstance(model, MSGARCH | AutoGARCH):
        raise InputError("model must be an MSGARCH or an AutoGARCH.")

    returns, exogenous, name = _read(data, model, options["exogenous"])
    notes = getattr(returns, "attrs", {})
    series = check_returns(returns, FEWEST_TO_FIT + 2)
    events = options["events"]
    if events is not None:
        events = as_events(events)
    holding = _holding(series, options, notes.get("units"))
    horizons = _horizons(options["horizon"])
    check_scenarios(None, options["shocks"], options["replays"])
    if options["limits"] is not None:
        raise InputError("A table of limits is for a book. Give a Portfolio (--positions).")
    fund = fund_rules.check_fund(options, holding, horizons, series.index)
    sampling = Options.check(**fit_options)
    observed, of_fit = _observe(model, fit, returns, exogenous, events, options["calendar"])
    series = observed.returns
    plan = _plan(len(series), len(series), options, fund)
    models: dict[str, BatchForecaster] = {OWN: model, **rivals, **usual_baselines(series, plan)}
    experiment = Experiment(
        by_name(models), dict.fromkeys(models, observed), plan, sampling.briefer()
    )

    if fit is None:
        fit = _fit(model, observed, sampling)
    elif of_fit is not None and not of_fit.equals(fit.observed):
        fit = fit.with_observed(of_fit)
    warn(fit.doubts())
    if fund is not None and options["reference"] is not None:
        alike = fit_options | {"events": None}
        fund = fund_rules.with_reference(fund, options["reference"], series.index, model, alike)

    result = Backtest(experiment.run())
    spells = _spells_fit(fit, sampling.briefer()) if fit.is_pool else None
    if sampling.progressbar and is_watched():
        print("Drawing the report", file=sys.stderr)
    return Subject(
        result,
        holding,
        options["title"] or name or str(series.name or "returns"),
        fund,
        horizons if fund is None else (fund.steps, *horizons[1:]),
        _made(notes, holding.per_unit, result, sampling),
        fit,
        spells,
        observed,
    )


def _book_subject(
    book: Portfolio, model: Any, options: ReportOptions, given: Mapping[str, Any], market: Any
) -> BookSubject:
    fit = model if isinstance(model, BookFit) else None
    model = fit.model if fit else model or AutoGARCH()
    if not isinstance(model, MSGARCH | AutoGARCH):
        raise InputError("model must be an MSGARCH, an AutoGARCH or the book's fit.")
    book = book.with_nav(rules.check_nav(options["nav"]))
    holding, horizons = _book_holding(book, options), _horizons(options["horizon"])
    asked = check_scenarios(book, options["shocks"], options["replays"])
    fund = fund_rules.check_fund(options, holding, horizons, book.book.moves.index)
    limits = read_limits(options["limits"], book, options["nav"])
    sampling = Options.check(**only(FitOptions, given))
    beside: dict[str, Any] = {
        "events": options["events"],
        "exogenous": options["exogenous"],
        "market": market,
    }
    if fit is not None:
        if options["events"] is not None or options["exogenous"] is not None:
            raise InputError("A book's fit has its own events and exogenous data. Leave them out.")
        beside = {name: getattr(fit.beside, name) for name in beside}
    elif beside["events"] is not None:
        beside["events"] = as_events(beside["events"])
    how: dict[str, Any] = only(FitOptions, given) | {"random_seed": sampling.random_seed}
    days = book.book.moves.index
    # Holdings that have only just begun are tested as today's.
    tested = book if days_held(book.book) > 1 else book.as_today()
    plan = _plan(len(days), days_held(tested.book), options, fund)

    if fit is None:
        used = beside.copy()
        if not model.needs.events:  # the backtest then shows what ignoring them costs
            used["events"] = None
        fit = book.fit(model, **used, **how)
    scenarios = {name: losses(fit) for name, losses in asked.items()}
    if fund is not None and options["reference"] is not None:
        alike = how | {"events": beside["events"]}
        fund = fund_rules.with_reference(fund, options["reference"], days, model, alike)
    models = {OWN: model, **usual_baselines(book.book.whole_profits, plan)}
    how |= {"levels": plan.levels, "refit": plan.refit}
    if isinstance(model, MSGARCH) and (brief := sampling.briefer()) != sampling:
        how |= {"draws": brief.draws, "max_draws": brief.max_draws, "tune": brief.tune}
    result = tested.backtest(models, len(days) - plan.first_day, **beside, **how)
    if sampling.progressbar and is_watched():
        print("Drawing the report", file=sys.stderr)
    return BookSubject(
        result,
        holding,
        options["title"] or "book",
        fund,
        horizons if fund is None else (fund.steps, *horizons[1:]),
        _made({}, holding.per_unit, result, sampling),
        book,
        fit,
        scenarios,
        limits_table(book, fit, limits, options["nav"]) if limits else None,
    )


def _read(data: Any, model: MSGARCH | AutoGARCH, exogenous: Any) -> tuple[Any, Any, str]:
    """The returns, the exogenous data with any highs and lows of a file, and that file's name."""
    if isinstance(data, Fit):
        return as_given(data.returns), exogenous, ""  # they are clean already
    if not isinstance(data, str | os.PathLike):
        return data, exogenous, ""
    ranges = wants_ranges(model.needs.columns, exogenous)
    source = read_source(str(data), read_options(), ranges=ranges)
    return source.returns, ranges_beside(source.ranges, exogenous), source.name


def _holding(series: pd.Series, options: ReportOptions, units: str | None) -> Holding:
    side, currency, period = options["position"], str(options["currency"]), period_of(series.index)
    tail_sign(side)
    if units == POINTS:
        if options["position_size"] is not None:
            raise InputError(
                "These are yields, so a loss in money takes a duration. Give a file of positions "
                "with one (--positions)."
            )
        return Holding(side, None, currency, None, period)
    per_unit = _per_unit(series, options["units"] or units)
    return Holding(
        side, _check_size(options["position_size"], per_unit), currency, per_unit, period
    )


def _book_holding(book: Portfolio, options: ReportOptions) -> Holding:
    is_plain = options["position"] == "long" and options["units"] in (None, "percent")
    if not is_plain or options["position_size"] is not None:
        raise InputError(
            "A book has its own sizes, sides and units, so leave position, position_size and units "
            "out. A short position has a negative value."
        )
    currency = str(options["currency"])
    if currency and book.currency not in ("", currency):
        raise InputError(f"The book is in {book.currency}, and not in {currency}.")
    if options["calendar"] not in (None, book.calendar):
        raise InputError("A book has its own calendar. Give it to Portfolio.")
    period = period_of(book.book.moves.index)
    return Holding("long", book.book.base, book.currency or currency, 100, period)


def _per_unit(returns: pd.Series, units: str | None) -> int | None:
    if units is not None:
        return _PER_UNIT[check_choice("units", units, _PER_UNIT)]
    # In between lie both a wild coin in decimals and a quiet bond in percent.
    size = returns.std()
    if size < 0.03:
        return 1
    return 100 if size > 0.2 else None


def _check_size(size: Any, per_unit: int | None) -> float | None:
    if size is None:
        return None
    if not isinstance(size, numbers.Real) or not 0 < float(size) < math.inf:
        raise InputError(
            f"position_size must be a positive amount, not {size!r}. For a short one, set "
            'position="short".'
        )
    if per_unit is None:
        raise InputError(
            "These returns could be percent or decimals, which matters for money. Set "
            'units="percent" or "decimal" (--units).'
        )
    return float(size)


def _horizons(horizon: Any) -> tuple[int, ...]:
    """The further horizons, in the order given."""
    if horizon is None:
        return ()
    check_horizons(horizon)
    return tuple(map(int, np.atleast_1d(horizon)))


def _plan(days: int, most: int, options: ReportOptions, fund: Fund | None) -> Plan:
    levels, test_size = options["levels"], options["test_size"]
    if fund is not None:
        levels = np.union1d(check_levels(levels), rules.LEVEL)
    if test_size is None:
        usual = min(TEST_SIZE, days // 3) if fund is None else max(TEST_SIZE, fund.window)
        test_size = min(usual, days - FEWEST_TO_FIT, most)
    return Plan.check(
        days,
        test_size=test_size,
        levels=levels,
        position=options["position"],
        refit=options["refit"],
    )


def _observe(
    model: MSGARCH | AutoGARCH,
    fit: Fit | None,
    returns: Any,
    exogenous: Any,
    events: Any,
    calendar: str | None,
) -> tuple[Observed, Observed | None]:
    """The backtest's data, and those of a `fit` that was given."""
    own = None
    if fit is not None:
        definition = fit.lead.definition
    elif isinstance(model, AutoGARCH):
        return observe(returns, exogenous, events, calendar), None
    else:
        definition = model.definition
    used = events if definition.spec.dated_kinds else None
    if fit is None:
        observed = definition.observe(returns, exogenous, calendar, used)
    else:
        observed = own = fit.observed.with_calendar(calendar).with_events(used)
        if exogenous is not None:
            definition.refuse_unused(exogenous)
            given = Observed.check(returns, exogenous, calendar, carried=definition.spec.regressors)
            observed = replace(given, events=own.events)
    if events is not None and used is None:  # the report then shows what ignoring them costs
        schedule = Schedule.check(events, returns, observed.returns, calendar)
        observed = replace(observed, events=schedule).with_events_placed()
    return observed, own


def _fit(model: MSGARCH | AutoGARCH, observed: Observed, options: Options) -> Fit:
    if isinstance(model, AutoGARCH):
        return fit_pool(model, observed, auto_options(options))
    return Fit(model, estimate_model(model.definition, observed, options))


def _spells_fit(fit: Fit, options: Options) -> Fit | None:
    """The fit that gives the state of the market, which a pool's own regimes do not."""
    scheduled = fit.lead.definition.spec.scheduled
    model = MSGARCH(2, "gjr", "skew_student", "level", "constant", "spells", scheduled=scheduled)
    observed = Observed(fit.returns, calendar=fit.observed.calendar, events=fit.observed.events)
    try:
        return _fit(model, observed, options)
    except InputError as error:  # the forecast does not depend on it
        warn([Doubt("challenger_failed", name="Calm and turbulent spells", reason=str(error))])
        return None


def _made(
    notes: Mapping[str, Any], per_unit: int | None, result: Backtest, options: Options
) -> dict[str, str]:
    versions = [f"bayes-msgarch {VERSION}", *(f"{name} {version(name)}" for name in _PACKAGES)]
    forecasts = result.forecasts
    steps = f"{result.results.period}s"
    return {
        "Source": notes.get("reading", "A series given in Python."),
        "Units": {100: "percent log returns", 1: "decimal log returns", None: "as given"}[per_unit],
        "Backtest": (
            f"Fitted on all the earlier {steps}, on {int(forecasts['refitted'].sum())} of its "
            f"{forecasts.sizes['time']} {steps}, with the seed {options.random_seed}"
        ),
        "Software": f"{', '.join(versions)}, Python {platform.python_version()}",
    }
