"""The models that a backtest is given: their names, and the runners that run them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeAlias

from ..auto import AUTO, AutoGARCH, chosen, to_json
from ..backtesting.automatic import AutoRunner
from ..backtesting.baselines import EWMA, EwmaRunner, HistoricalRunner, HistoricalSimulation
from ..backtesting.combination import Combination, CombinationRunner
from ..backtesting.experiment import check_member
from ..backtesting.external import ExternalForecaster, ExternalRunner
from ..backtesting.filtered import FilteredHistoricalSimulation, FilteredRunner
from ..backtesting.given import GivenFigures, GivenRunner
from ..backtesting.protocol import Forecaster
from ..backtesting.rolling import ModelRunner
from ..backtesting.runner import Runner
from ..errors import InputError, check_choice
from ..model.definition import options_from_json
from ..model.priors.named import Priors
from ..msgarch import MSGARCH

AnyForecaster: TypeAlias = Forecaster | Combination
KINDS = {
    "historical": HistoricalSimulation,
    "ewma": EWMA,
    "combination": Combination,
    "filtered_historical": FilteredHistoricalSimulation,
    AUTO: AutoGARCH,
}


def _runner(model: Any) -> Runner:
    """A model's runner. A subclass with its own `fit` goes through the protocol, like any other."""
    fit = getattr(type(model), "fit", None)
    if fit is MSGARCH.fit:
        return ModelRunner(model.definition)
    if fit is AutoGARCH.fit:
        return AutoRunner(to_json(model), partial(chosen, model))
    if fit is FilteredHistoricalSimulation.fit:
        return FilteredRunner(model.window, model.decay)
    if fit is EWMA.fit:
        return EwmaRunner(model.decay)
    if fit is HistoricalSimulation.fit:
        return HistoricalRunner(model.window)
    if isinstance(model, GivenFigures):
        return GivenRunner()
    if isinstance(model, Combination):
        return CombinationRunner(model, has_variance=True)
    return ExternalRunner(model)


def runners_for(models: Mapping[str, Any]) -> dict[str, Runner]:
    runners = {name: _runner(model) for name, model in models.items()}
    for name, pool in runners.items():
        if isinstance(pool, CombinationRunner):
            members = pool.combination.members
            runners[name] = replace(
                pool, has_variance=all(runners[x].has_variance for x in members)
            )
    return runners


def from_json(plain: Mapping[str, Any], kinds: Mapping[str, Any] = KINDS) -> Any:
    """The inverse of `Runner.to_json`."""
    if "kind" not in plain:
        return MSGARCH(**options_from_json(plain))
    options = dict(plain)
    kind = kinds[check_choice("kind", options.pop("kind"), kinds)]
    for name in options:
        check_choice("key", name, [x.name for x in fields(kind)])
    if isinstance(options.get("priors"), dict):
        options["priors"] = Priors(**options["priors"])
    return kind(**options)


def by_name(given: Any) -> dict[str, AnyForecaster]:
    """The models by name, from one, a list or a dictionary. Combinations get explicit members."""
    names = list(given) if isinstance(given, Mapping) else []
    listed = list(given) if isinstance(given, list | tuple) else [given]
    models = list(given.values()) if isinstance(given, Mapping) else listed
    if not models or not all(map(_is_model, models)):
        raise InputError(
            "The first argument must be an MSGARCH, a baseline or another Forecaster, a list of "
            "them, or a dictionary by name."
        )
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"The models' names must be text, unlike {names}.")
    names = names or default_names(models)
    named = dict(zip(names, models, strict=True))
    return {
        name: _with_members(x, named) if isinstance(x, Combination) else x
        for name, x in named.items()
    }


def default_names(models: Iterable[Any]) -> list[str]:
    names = []
    seen: Counter[str] = Counter()
    for name in (_runner(model).default_name for model in models):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    return names


def _is_model(model: object) -> bool:
    kinds = (Forecaster, Combination, ExternalForecaster)
    return isinstance(model, kinds) and not isinstance(model, type)


def _with_members(pool: Combination, models: Mapping[str, AnyForecaster]) -> Combination:
    singles = {name: _runner(x) for name, x in models.items() if not isinstance(x, Combination)}
    members = pool.members or [name for name, x in singles.items() if x.pooled_by_default]
    for name in members:
        check_member(check_choice("member", name, models), singles.get(name))
    if len(members) < 2:
        raise InputError("A combination needs at least two members. Add models to the same run.")
    return replace(pool, members=members)
