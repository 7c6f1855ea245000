"""`learn_priors`: a prior from many series."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

from ..arguments import Events, Exogenous, Returns, Seed
from ..auto import AutoGARCH, members_of
from ..auto import observe as observe_for_pool
from ..compat import IMPORTING
from ..data.dates import step_in_days
from ..data.events.reading import as_events, events_of
from ..data.observed import NO_USE_FOR_EVENTS, Observed
from ..data.reading.names import Names
from ..data.series import check_returns
from ..doubts.doubt import held_back, warn
from ..errors import InputError, check_seed
from ..model.automatic import Ingredients, with_whole_market
from ..model.priors.learned import LEARNED
from ..model.priors.named import Priors
from ..msgarch import MSGARCH
from ..system.progress import progress_bar
from ..system.workers import Workers
from .series import survivors

Result = TypeVar("Result")
_FEWEST_SERIES = 3


def learn_priors(
    model: MSGARCH | AutoGARCH,
    returns: Mapping[str, Returns] | pd.DataFrame,
    *,
    exogenous: Mapping[str, Exogenous] | pd.DataFrame | None = None,
    events: Events | None = None,
    random_seed: Seed = 0,
    progressbar: bool = True,
) -> Priors:
    """Learn a model's prior from many series, as the law that their parameters share.

    A series that cannot be used is left out, with a warning.

    Parameters
    ----------
    model : MSGARCH or AutoGARCH
        Of its own priors only the limits count and, for "persistent", that regimes last.
        `AutoGARCH` gets one for each of its members, with the ingredients that most series have.
    returns : dict of Series, or DataFrame
        At least three series by name, of one frequency and in any units. They may differ in length.
    exogenous : dict of DataFrame, or DataFrame, optional
        Each series' own, by name, or one table for all.
    events : DataFrame or path, optional
        One calendar for all the names, as from `read_events`.
    random_seed : int or Generator, optional
        Of the draws from each series' posterior.
    progressbar : bool
        Show progress on standard error.

    Returns
    -------
    Priors
        For this model, with any `scheduled` events, on returns of this frequency.
    """
    with IMPORTING:  # Numba is slow to import
        from ..inference.hierarchy import ROUNDS, learn

    if not isinstance(model, MSGARCH | AutoGARCH):
        raise InputError("The first argument must be an MSGARCH or an AutoGARCH.")
    if isinstance(returns, pd.DataFrame):
        returns = {
            name: x.loc[x.first_valid_index() : x.last_valid_index()] for name, x in returns.items()
        }
    if not isinstance(returns, Mapping):
        raise InputError(
            "Give the returns as a dictionary by name, or a table with a column for each."
        )
    calendar = None if events is None else as_events(events)
    names = Names(map(str, returns))
    seed = check_seed(random_seed)

    def data_of(name: Any) -> tuple[Any, Any, Any]:
        own = exogenous.get(name) if isinstance(exogenous, Mapping) else exogenous
        series = check_returns(returns[name]).rename(str(name))
        return series, own, None if calendar is None else events_of(calendar, str(name), names)

    if isinstance(model, AutoGARCH):
        with held_back():
            found = _surviving(
                tqdm(disable=True),
                lambda x: Ingredients.of(observe_for_pool(*data_of(x), None)),
                list(returns),
            )
        usual = statistics.mode(replace(x, left_out=(), unused=()) for x in found.values())
        models = members_of(replace(model, priors="weak"), usual).values()
        definitions = [x.definition for x in models]
    else:
        definitions = [model.definition]
        model.definition.refuse_unused(exogenous)
        if events is not None and not model.definition.spec.dated_kinds:
            raise InputError(NO_USE_FOR_EVENTS)
    spec = definitions[0].spec

    def observe(name: Any) -> Observed:
        series, own, dates = data_of(name)
        own = with_whole_market(own, series.index) if isinstance(model, AutoGARCH) else own
        observed = definitions[0].observe(
            series, own if spec.takes_exogenous else None, None, dates if spec.dated_kinds else None
        )
        definitions[0].check_estimable(observed)
        warn(observed.doubts())
        return observed

    total = (1 + (1 + ROUNDS) * len(definitions)) * len(returns)
    with progress_bar(progressbar, desc="Learning", total=total) as bar:
        each = partial(_surviving, bar)
        series = each(observe, list(returns))
        step = statistics.mode(step_in_days(x.returns.index) for x in series.values())
        series = _surviving(tqdm(disable=True), partial(_of_step, series, step), list(series))
        learned = [learn(x.prior.for_step(step), series, seed, each) for x in definitions]
    stored: dict[str, Any] = {"base": LEARNED, "populations": [x.to_plain() for x in learned]}
    return Priors(**stored)


def _of_step(series: Mapping[str, Observed], step: float, name: str) -> Observed:
    if (own := step_in_days(series[name].returns.index)) != step:
        raise InputError(f"Its returns cover {own:.3g} trading days, and most others' {step:.3g}.")
    return series[name]


def _surviving(bar: tqdm, work: Callable[[str], Result], names: list[str]) -> dict[str, Result]:
    results, _ = survivors(Workers().map(work, names, bar), _FEWEST_SERIES)
    return results
