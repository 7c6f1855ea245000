"""`learn_priors`: a prior from many series."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

from ..compat import IMPORTING
from ..data.events.reading import as_events, events_of
from ..data.frequency import step_in_days
from ..data.observed import NO_USE_FOR_EVENTS, Observed
from ..doubts.doubt import Doubt, held_back, warn
from ..errors import InputError, check_seed
from ..model.priors.learned import LEARNED
from ..model.priors.named import Priors
from ..parallel.mapping import Failure, map_surviving
from ..parallel.workers import Workers
from .arguments import Events, Exogenous, Returns, Seed
from .msgarch import MSGARCH

Result = TypeVar("Result")
_FEWEST_SERIES = 3


def learn_priors(
    model: MSGARCH,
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
    model : MSGARCH
        Of its own priors only the limits count and, for "persistent", that regimes last.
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

    if not isinstance(model, MSGARCH):
        raise InputError("The first argument must be an MSGARCH.")
    if isinstance(returns, pd.DataFrame):
        returns = {
            name: x.loc[x.first_valid_index() : x.last_valid_index()] for name, x in returns.items()
        }
    if not isinstance(returns, Mapping):
        raise InputError(
            "Give the returns as a dictionary by name, or a table with a column for each."
        )
    definition = model.definition
    definition.refuse_unused(exogenous)
    if events is not None and not definition.spec.dated_kinds:
        raise InputError(NO_USE_FOR_EVENTS)
    calendar = None if events is None else as_events(events)
    seed = check_seed(random_seed)

    def observe(name: Any) -> Observed:
        own = exogenous.get(name) if isinstance(exogenous, Mapping) else exogenous
        dates = (
            None
            if calendar is None
            else events_of(calendar, str(name)).drop(columns="name", errors="ignore")
        )
        with held_back() as doubts:
            observed = definition.observe(returns[name], own, None, dates)
            definition.check_estimable(observed)
        warn([*doubts, *observed.doubts()], str(name))
        return observed

    with tqdm(desc="Learning", total=(2 + ROUNDS) * len(returns), disable=not progressbar) as bar:
        each = partial(_surviving, bar)
        series = each(observe, list(returns))
        step = statistics.mode(step_in_days(x.returns.index) for x in series.values())
        series = _surviving(tqdm(disable=True), partial(_of_step, series, step), list(series))
        population = learn(definition.prior.for_step(step), series, seed, each)
    stored: dict[str, Any] = {"base": LEARNED, "populations": [population.to_plain()]}
    return Priors(**stored)


def _of_step(series: Mapping[str, Observed], step: float, name: str) -> Observed:
    if (own := step_in_days(series[name].returns.index)) != step:
        raise InputError(f"Its returns cover {own:.3g} trading days, and most others' {step:.3g}.")
    return series[name]


def _surviving(bar: tqdm, work: Callable[[str], Result], names: list[str]) -> dict[str, Result]:
    done = dict(zip(names, map_surviving(work, names, Workers(), bar), strict=True))
    failed = [
        Doubt("job_failed", job=name, reason=x.reason)
        for name, x in done.items()
        if isinstance(x, Failure)
    ]
    if len(done) - len(failed) < _FEWEST_SERIES:
        raise InputError(
            f"A prior takes at least {_FEWEST_SERIES} series, and {len(done) - len(failed)} can be "
            f"used. {failed[0].cause() if failed else 'Give more.'}"
        )
    warn(failed)
    return {name: x for name, x in done.items() if not isinstance(x, Failure)}
