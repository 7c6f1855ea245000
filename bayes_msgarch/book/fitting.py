"""Fits a book's series one by one, and then their common factor."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..auto import AutoGARCH, auto_options, members_of
from ..data.cleaning.marks import as_given
from ..data.dates import period_of
from ..data.events.reading import kinds_in
from ..data.market import MARKET
from ..data.observed import NO_USE_FOR_EVENTS
from ..doubts.doubt import Doubt, held_back
from ..errors import InputError, listed
from ..fit import Fit
from ..inference.estimate import Estimate
from ..inference.options import Options
from ..model.automatic import LASTING, RANGE_MEASURES, Ingredients
from ..msgarch import MSGARCH
from ..risk.predictive import standardised_residuals
from ..system.cluster import choose_workers
from ..system.progress import progress_bar
from ..system.threads import available_cores
from ..system.workers import Threads, Workers
from .law.followers import FEWEST_TO_FOLLOW
from .series import Beside, BookSeries

Model = MSGARCH | AutoGARCH
Result = TypeVar("Result")

FACTOR = "factor"
_FACTOR_DAYS = 1250  # its memory is short and its prior is learned, so more add only time
_FEW_DRAWS = 12  # enough for a past day's deviation
_SERIES_PER_PROCESS = 100  # fewer do not repay its start


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError("model must be an AutoGARCH or an MSGARCH.")
    if isinstance(model, MSGARCH) and (own := model.definition.spec.own_parts):
        raise InputError(
            f"A panel or a book keeps its fits as files that are opened without you, and those "
            f"cannot hold the code of {own[0]}. Fit each series with model.fit, or use a built-in "
            "model."
        )
    return model


def check_inputs(model: Any, beside: Beside, options: Options) -> None:
    """Refuses what the model has no use for."""
    if isinstance(check_model(model), AutoGARCH):
        auto_options(options)
    elif beside.events is not None and not model.needs.events:
        raise InputError(NO_USE_FOR_EVENTS)
    if not isinstance(beside.market, bool) and not model.needs.takes(MARKET):
        raise InputError("This model has no use for the market. Name no model, or leave it out.")


def check_histories(returns: pd.DataFrame) -> None:
    for name, count in returns.count().items():
        if count < FEWEST_TO_FOLLOW:
            raise InputError(
                f"{name} has {count} returns, and its risk takes at least {FEWEST_TO_FOLLOW}. Hold "
                "a like series in its place until then."
            )


def for_each(
    step: Callable[..., Result],
    names: Sequence[str],
    arguments: Callable[[str], tuple[Any, ...]],
    options: Mapping[str, Any],
    title: str,
) -> tuple[dict[str, Result], list[Doubt]]:
    """The `step` for each series, on all cores, and the doubts. A failure ends the whole."""
    cores = min(options.get("cores") or available_cores(), len(names))
    workers = choose_workers(options, min(cores, len(names) // _SERIES_PER_PROCESS))
    if type(workers) is Workers and cores > 1 and options.get("workers") is None:
        workers = Threads(cores)
    shown = options.get("progressbar", True) and len(names) > 1
    with workers, progress_bar(shown, desc=title, total=len(names), unit="series") as bar:
        done = workers.map(lambda name: workers.call(step, *arguments(name)), names, bar)
    results: dict[str, Any] = {}
    for name, x in done.items():
        if x.failure:
            raise InputError(f"{name}: {x.failure}")
        results[name] = x.result
    return results, [doubt.about(name) for name, x in done.items() for doubt in x.doubts]


def fit_series(
    model: Model,
    series: BookSeries,
    names: Sequence[str],
    options: Mapping[str, Any],
    earlier: Mapping[str, Fit],
) -> tuple[dict[str, Fit], list[Doubt]]:
    """Each series' fit, which is brought up to date if there is an `earlier` one.

    The `options` are those of a fit and of the workers, with any `calendar` and `refit`.
    """
    sampling = {x: y for x, y in options.items() if x not in ("workers", "client", "calendar")}
    if len(names) > 1:
        sampling |= {"cores": 1, "progressbar": False}

    def arguments(name: str) -> tuple[Any, ...]:
        old = earlier.get(name)
        inputs = series.inputs(name, model.needs)
        if inputs["returns"].index[-250:].equals(series.days[-250:]):
            inputs["calendar"] = options.get("calendar")
        return model, old, inputs, sampling

    return for_each(_fit_one, names, arguments, options, "Fitting")


def _fit_one(model: Model, old: Fit | None, inputs: dict[str, Any], options: dict[str, Any]) -> Fit:
    returns = inputs.pop("returns")
    if old is not None and _has_the_same_ingredients(old, inputs):
        return old.update(returns, **inputs, **options)
    return model.fit(returns, **inputs, **{x: y for x, y in options.items() if x != "refit"})


def _has_the_same_ingredients(old: Fit, inputs: Mapping[str, Any]) -> bool:
    """Whether the automatic forecaster would choose the members that it has."""
    if (had := old.ingredients) is None:
        return True
    columns = {*(() if inputs["exogenous"] is None else inputs["exogenous"])} - set(had.left_out)
    events = inputs["events"]
    kinds = kinds_in(events) if events is not None and len(events) else []
    is_same = (had.ranges, had.market) == (columns >= set(RANGE_MEASURES), MARKET in columns)
    return is_same and set(kinds) <= set(had.scheduled)


def with_one_for_no_events(doubts: list[Doubt]) -> list[Doubt]:
    """Funds and indices have no earnings, so the series without events are named together."""
    lacking = [x for x in doubts if x.code == "no_events"]
    if not lacking:
        return doubts
    names = listed(list(dict.fromkeys(x.values["about"][0] for x in lacking)))
    one = Doubt("no_events", kind=lacking[0].values["kind"], name=names)
    return [one, *(x for x in doubts if x.code != "no_events")]


def past_shocks(estimate: Estimate) -> pd.Series:
    """A series' standardised returns, on its own days."""
    values = standardised_residuals(estimate.filter.thinned(_FEW_DRAWS))
    return pd.Series(values, estimate.observed.returns.index)


def factor_model(days: pd.Index) -> MSGARCH:
    """The automatic forecaster's member with two lasting regimes."""
    return members_of(AutoGARCH(), Ingredients(False, False, (), period_of(days)))[LASTING]


def factor_returns(values: np.ndarray, z: np.ndarray, days: pd.Index, known: int) -> pd.Series:
    """The factor as a series, for a model that is fitted up to the day `known`."""
    first = max(int(np.isnan(z).all(axis=1).argmin()), known - _FACTOR_DAYS)
    return as_given(pd.Series(values, days, name=FACTOR).iloc[first:])


def fit_factor(returns: pd.Series, options: Mapping[str, Any]) -> Fit:
    sampling: dict[str, Any] = {x: options.get(x) for x in ("random_seed", "cores")}
    with held_back():  # it is no market, so what is unusual for one says nothing here
        return factor_model(returns.index).fit(returns, "importance", **sampling, progressbar=False)
