"""The kinds of model that a backtest takes: their names, descriptions and checks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from .backtesting.baselines import EWMA, HistoricalSimulation
from .backtesting.combination import Combination
from .errors import InputError, check_choice
from .msgarch import MSGARCH
from .report import displays

Forecaster = MSGARCH | HistoricalSimulation | EWMA | Combination
KINDS = {"historical": HistoricalSimulation, "ewma": EWMA, "combination": Combination}


def _kind(model: Forecaster) -> str:
    return next(name for name, kind in KINDS.items() if isinstance(model, kind))


def describe(model: Forecaster) -> dict[str, Any]:
    return (
        model._describe() if isinstance(model, MSGARCH) else {"kind": _kind(model)} | asdict(model)
    )


def from_description(described: dict[str, Any]) -> Forecaster:
    options = dict(described)
    if "kind" not in options:
        return MSGARCH._from_description(options)
    kind = KINDS[check_choice("kind", options.pop("kind"), KINDS)]
    for name in options:
        check_choice("key", name, vars(kind)["__dataclass_fields__"])
    return kind(**options)


def _default_name(model: Forecaster) -> str:
    if not isinstance(model, MSGARCH):
        return _kind(model)
    parts = [
        model.switching * (model.regimes > 1),
        *map(displays.joined, (model.variance, model.distribution)),
        "evt" * bool(model.tail),
    ]
    return "-".join([f"k{model.regimes}", *filter(None, parts)])


def by_name(model: Any) -> dict[str, Forecaster]:
    """Every combination comes back with its members spelled out."""
    if isinstance(model, Mapping):
        names = list(model)
        models = list(model.values())
    else:
        names = []
        models = list(model) if isinstance(model, list | tuple) else [model]
    if not models or not all(isinstance(each, Forecaster) for each in models):
        raise InputError(
            "The first argument must be an MSGARCH, a baseline, a list of them, or a dictionary by "
            "name."
        )
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"The models' names must be text, unlike {names}.")
    seen: Counter[str] = Counter()
    for name in map(_default_name, models[len(names) :]):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    named = dict(zip(names, models, strict=True))
    return {
        name: _with_members(x, named) if isinstance(x, Combination) else x
        for name, x in named.items()
    }


def has_density(model: Forecaster) -> bool:
    return not isinstance(model, HistoricalSimulation) and not getattr(model, "tail", None)


def has_variance(name: str, models: Mapping[str, Forecaster]) -> bool:
    model = models[name]
    if isinstance(model, Combination):
        return all(has_variance(member, models) for member in model.members)
    return not isinstance(model, MSGARCH) or model._prior.spec.finite_variance


def _with_members(pool: Combination, models: Mapping[str, Forecaster]) -> Combination:
    members = pool.members or [
        name for name, x in models.items() if isinstance(x, MSGARCH) and has_density(x)
    ]
    for name in members:
        member = models[check_choice("member", name, models)]
        if isinstance(member, Combination) or not has_density(member):
            raise InputError(
                f"{name} cannot be a member: a combination takes models with a log score of their "
                "own, which are EWMA and any MSGARCH without a Pareto tail."
            )
    if len(members) < 2:
        raise InputError("A combination needs at least two members. Add models to the same run.")
    return replace(pool, members=members)
