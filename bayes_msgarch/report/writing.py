"""`write_report`: from data, or from a fit, to the HTML page."""

from __future__ import annotations

import math
import numbers
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..api.arguments import (
    Events,
    Exogenous,
    FitOptions,
    Horizons,
    Levels,
    Position,
    Refit,
    Returns,
)
from ..api.automatic import AutoFit, AutoGARCH, fit_pool, observe
from ..api.backtest import Backtest
from ..api.base_fit import BaseFit, with_observed
from ..api.fit import Fit
from ..api.forecasters import runners_for
from ..api.msgarch import MSGARCH
from ..api.portfolio import Portfolio
from ..backtesting.baselines import usual_baselines
from ..backtesting.experiment import Experiment
from ..backtesting.holdings import TODAYS, days_held, labelled
from ..backtesting.plan import Plan
from ..data.dates import period_of
from ..data.events.reading import as_events, kinds_in
from ..data.events.schedule import Schedule
from ..data.observed import Observed
from ..data.reading.options import ReadOptions
from ..data.series import FEWEST_TO_FIT, check_returns
from ..data.sources import ranges_beside, read_source, wants_ranges
from ..doubts.doubt import warn
from ..errors import InputError, check_choice
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..risk.levels import check_levels, tail_sign
from ..system.files import PathLike, check_destination
from ..system.progress import is_watched
from ..system.release import VERSION
from . import fund
from .asked import check_asked, with_reference
from .background import sparing_old_objects
from .challenger import has_ranges
from .holding import Holding
from .inputs import OWN, ReportInputs
from .request import challengers_beside, check_exports, draft, holding_of, publish

_PER_UNIT = {"percent": 100, "decimal": 1}
_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "numba")


class WithRivals(NamedTuple):
    """A model, and others that are only backtested beside it."""

    model: AutoGARCH
    rivals: Mapping[str, MSGARCH]


def write_report(
    data: Fit | AutoFit | Portfolio | Returns | PathLike,
    path: PathLike = "report.html",
    model: MSGARCH | AutoGARCH | None = None,
    *,
    levels: Levels = (0.01, 0.05),
    position: Position = "long",
    position_size: float | None = None,
    currency: str = "",
    units: Literal["percent", "decimal"] | None = None,
    test_size: int | None = None,
    refit: Refit = "auto",
    title: str | None = None,
    exogenous: Exogenous | None = None,
    events: Events | None = None,
    calendar: str | None = None,
    export: PathLike | Sequence[PathLike] = (),
    horizon: Horizons | None = None,
    nav: float | None = None,
    var_limit: float | None = None,
    reference: Portfolio | pd.Series | None = None,
    shocks: Mapping[str, float] | Sequence[Mapping[str, float]] = (),
    replays: Sequence[tuple[str, str]] = (),
    **fit_options: Unpack[FitOptions],
) -> Path:
    """Fit, forecast and backtest, and write one self-contained HTML page.

    Parameters
    ----------
    data : str, Path, Series, Portfolio or Fit
        A file of prices, an example's name, a series of returns, a book, or any fit.
    path : str or Path
        The page.
    model : AutoGARCH or MSGARCH, optional
        By default `MSGARCH()`, with lasting regimes beside it. A fit has its own.
    levels, position
        As in `Fit.forecast`.
    position_size : float, optional
        The position's value, to state the losses in money.
    currency : str
        Shown before amounts.
    units : {"percent", "decimal"}, optional
        Of the returns, if that cannot be told from them.
    test_size : int, optional
        The backtest's days: 252, or a third of a shorter sample.
    refit : "auto", int or None
        As in `backtest`.
    title : str, optional
        By default, the name of the data.
    exogenous, events, calendar
        As in `MSGARCH.fit`. A fit remembers its own. A file of bars gives the model the columns
        of `range_measures` by itself. The default model takes the kinds of event that are given.
    export : str or Path, or a sequence of them
        Further files for the same figures: a workbook (.xlsx), or JSON (.json).
    horizon : int or sequence of int, optional
        More horizons than one day and ten. The first is that of a fund's limit, by default 20.
    nav : float, optional
        A fund's net asset value. The page then leads with 99% VaR as a share of it, against a
        limit, and with the last 250 days' overshootings.
    var_limit : float, optional
        By default 0.2 of the NAV at 20 days, or with a `reference` 2 times its VaR.
    reference : Portfolio or Series, optional
        The reference portfolio of a relative limit, or its percent log returns.
    shocks : dict, or a sequence of them
        A book's scenarios, as in `Portfolio.scenario`.
    replays : sequence of (str, str)
        A book's past stretches, as in `Portfolio.replay`.
    **fit_options
        Those of `MSGARCH.fit`.

    Returns
    -------
    Path
        Where the page is.
    """
    destination = check_destination(path)
    exports = check_exports(export, data)
    book = data if isinstance(data, Portfolio) else None
    fit = data if isinstance(data, Fit | AutoFit) else None
    rivals: Mapping[str, MSGARCH]
    model, rivals = model if isinstance(model, WithRivals) else (model, {})
    by_default = model is None and fit is None
    if book is not None:
        returns = book.returns
    elif isinstance(data, str | os.PathLike):
        check_destination(path, data)
        columns = model.definition.spec.columns if isinstance(model, MSGARCH) else None
        if by_default and exogenous is not None:
            columns = ()
        source = read_source(str(data), ReadOptions(), ranges=wants_ranges(columns, exogenous))
        exogenous = ranges_beside(source.ranges, exogenous)
        returns = source.returns
        title = title or source.name
    elif fit is not None and model is not None:
        raise InputError("A Fit has its own model. Leave model out, or give the returns.")
    else:
        returns = data if fit is None else fit.returns
    ranges = None
    if by_default and has_ranges(exogenous):  # they are the challenger's, and not the default's
        ranges = exogenous
        exogenous = None
    notes = getattr(returns, "attrs", {})
    series = check_returns(returns, FEWEST_TO_FIT + 2)
    events = None if events is None else as_events(events, getattr(series.index, "tz", None))
    model = (
        fit.model if fit else model or MSGARCH(scheduled=() if events is None else kinds_in(events))
    )
    if not isinstance(model, MSGARCH | AutoGARCH):
        raise InputError("model must be an MSGARCH or an AutoGARCH.")
    tail_sign(position)
    per_unit = _per_unit(series, units or notes.get("units"))
    holding = Holding(position, _check_size(position_size, per_unit), str(currency), per_unit)
    if book is not None:
        holding = holding_of(book, holding)
    holding = replace(holding, period=period_of(series.index))
    limits = {"nav": nav, "var_limit": var_limit, "reference": reference}
    asked = check_asked(
        book, holding, limits | {"horizon": horizon, "shocks": shocks, "replays": replays}
    )
    if nav is not None:
        levels = np.union1d(check_levels(levels), fund.LEVEL)
    if test_size is None:
        most = len(series) // 3 if nav is None else len(series)
        held = len(series) if book is None else days_held(book.book)
        test_size = min(252, most, held if held > 1 else most, len(series) - FEWEST_TO_FIT)
    plan = Plan.check(
        len(series), test_size=test_size, levels=levels, position=position, refit=refit
    )
    options = Options.check(**fit_options)
    observed, own = _observe(model, fit, returns, exogenous, events, calendar)
    models = {OWN: model, **rivals, **usual_baselines(series, plan)}
    experiment = Experiment(
        runners_for(models), dict.fromkeys(models, observed), plan, options.briefer()
    )

    title = title or str(series.name or "returns")
    with sparing_old_objects():
        if fit is None and isinstance(model, AutoGARCH):
            fit = fit_pool(model, observed, options)
        elif fit is None:
            assert isinstance(model, MSGARCH)
            fit = Fit(model, estimate_model(model.definition, observed, options))
        elif own is not None and not own.equals(fit.fitted.observed):
            fit = with_observed(fit, own)
    warn(fit.fitted.doubts())
    if book is not None:
        holding = replace(holding, held=partial(book.loss, fit))
    if reference is not None:
        alike = model if isinstance(model, AutoGARCH) else replace(model, scheduled=())
        asked = with_reference(asked, reference, series, partial(alike.fit, **fit_options))
    by_default = by_default or isinstance(fit, AutoFit)  # which needs the state of the market too
    with sparing_old_objects():  # again, for what the first fit has imported and built
        beside = (
            challengers_beside(fit, holding, options.briefer(), ranges)
            if by_default
            else nullcontext({})
        )
        with beside as challengers:
            if book is None or book.book.held is None or days_held(book.book) < 2:
                results = experiment.run()
                result = Backtest(models, results if book is None else labelled(results, TODAYS))
            else:
                given: dict[str, Any] = {**fit_options, "random_seed": options.random_seed}
                given |= {
                    "exogenous": exogenous,
                    "events": events,
                    "levels": levels,
                    "refit": refit,
                }
                result = book.backtest(models, test_size, **given)
            if options.progressbar and is_watched():
                others = ", and fitting the models beside this one" * by_default
                print(f"Drawing the report{others}", file=sys.stderr)
            made = _made(notes, per_unit, result, options)
            content, html = draft(
                ReportInputs(result, holding, title, fit, made, observed, book, challengers, asked)
            )
        publish(content, html, destination, exports)
    return destination


def _observe(
    model: MSGARCH | AutoGARCH,
    fit: BaseFit | None,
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
        observed = own = fit.fitted.observed.with_calendar(calendar).with_events(used)
        if exogenous is not None:
            definition.refuse_unused(exogenous)
            given = Observed.check(returns, exogenous, calendar, carried=definition.spec.regressors)
            observed = replace(given, events=own.events)
    if events is not None and used is None:  # the report then shows what ignoring them costs
        index = observed.returns.index
        observed = replace(observed, events=Schedule.check(events, returns, index, calendar))
    return observed, own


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


def _per_unit(returns: pd.Series, units: str | None) -> int | None:
    if units is not None:
        return _PER_UNIT[check_choice("units", units, _PER_UNIT)]
    # In between lie both a wild coin in decimals and a quiet bond in percent.
    size = returns.std()
    return 1 if size < 0.03 else 100 if size > 0.2 else None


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
