"""Checks a model's options, and refuses the combinations that have no meaning."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_count
from .constraints import check_fixed_transition, check_settles, slot_values
from .higher_orders import WITH_ORDERS
from .innovations import LAWS
from .means import IN_MEAN_POWERS, Mean
from .own.interface import Law, Variance
from .own.law import OwnLaw, read_law
from .own.variance import OwnEquation, read_variance
from .parameters import MOST_LAGS, TRANSITION
from .regressors import IN_PERSISTENCE, IN_VARIANCE
from .specification import Specification
from .switching import SWITCHING
from .variances import VARIANCES

MAX_REGIMES = 4
INITS = ("sample", "presample", "unconditional")
_WITH_PLAIN_BETA = ("garch", "gjr", "tgarch", "aparch")
TRANSITIONS = ("constant", "given")


def _for_each_regime(
    what: str, value: Any, check: Callable[[Any], Any], regimes: int
) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        return (check(value),) * regimes
    if len(value) != regimes:
        raise InputError(
            f"{what} lists {len(value)} names for {regimes} regimes. Give one, or one for each."
        )
    return tuple(map(check, value))


def _variance(laws: Iterable[str | OwnLaw], value: Any) -> str | OwnEquation:
    if isinstance(value, Variance):
        shapes = ((LAWS[x] if isinstance(x, str) else x).parameters for x in laws)
        return read_variance(value, chain(*shapes))
    return value if isinstance(value, OwnEquation) else _named("variance", value, VARIANCES)


def _law(value: Any) -> str | OwnLaw:
    if isinstance(value, Law):
        return read_law(value)
    return value if isinstance(value, OwnLaw) else _named("distribution", value, LAWS)


def _named(what: str, value: Any, known: Iterable[str]) -> str:
    if isinstance(value, type):
        raise InputError(f"{what} takes an instance, and not a class. Write {value.__name__}().")
    return check_choice(what, value, known)


def as_names(what: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
        raise InputError(f"{what} must be a list of names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def specify(model: Any) -> Specification:
    """The checked specification, from the fields of an `MSGARCH`."""
    regimes = check_count("regimes", model.regimes, 1, MAX_REGIMES)
    for name in ("switching_mean", "explosive"):
        if not isinstance(getattr(model, name), bool):
            raise InputError(f"{name} must be True or False, not {getattr(model, name)!r}.")
    Mean.named(model.mean)  # which checks it
    laws = _for_each_regime("distribution", model.distribution, _law, regimes)
    spec = Specification(
        _for_each_regime("variance", model.variance, partial(_variance, laws), regimes),
        laws,
        check_choice("switching", model.switching, SWITCHING),
        model.mean,
        check_choice("init", model.init, INITS),
        explosive=model.explosive,
        given_transitions=check_choice("transition", model.transition, TRANSITIONS) == "given",
        covariates=as_names("covariates", model.covariates),
        variance_regressors=as_names("variance_regressors", model.variance_regressors),
        mean_regressors=as_names("mean_regressors", model.mean_regressors),
        in_mean=model.in_mean,
        scheduled=as_names("scheduled", model.scheduled),
        persistence_regressors=as_names("persistence_regressors", model.persistence_regressors),
    )
    spec = replace(spec, order=_check_order(spec, model.order))
    _check_own(spec)
    _check_scheduled(spec)
    _check_regressors(spec)
    _check_transitions(spec)
    _check_explosive(spec)
    _check_levels(spec)
    _check_presample(spec)
    shared = {
        check_choice("parameter to share", x, dict.fromkeys(s.name for s in spec.slots))
        for x in as_names("shared", model.shared)
    }
    if spec.shares_process:
        shared = _shared_under_levels(spec, shared)
    if model.switching_mean and (regimes == 1 or not spec.mean_equation.parameters):
        raise InputError('switching_mean needs several regimes, and a mean other than "zero".')
    if not model.switching_mean:
        shared |= {parameter.name for parameter in spec.mean_equation.parameters}
    shared |= {parameter.name for parameter in spec.event_factors}
    _check_shared(spec, shared)
    spec = replace(spec, shared=frozenset(shared))
    spec = replace(spec, fixed=_check_fixed(spec, model.fixed or {}))
    if spec.switching == "klaassen" and spec.transitions.is_one_way:
        raise InputError(
            "Klaassen's rule conditions on each of tomorrow's regimes, and a chain with no way "
            'back rules some out. Use switching="haas", "gray" or "level".'
        )
    return spec


def _check_order(spec: Specification, order: Any) -> tuple[int, int]:
    if not isinstance(order, list | tuple) or len(order) != 2:
        raise InputError(f"order must be two numbers of lags, such as (2, 1), not {order!r}.")
    p = check_count("The order's first number", order[0], 1, MOST_LAGS)
    q = check_count("The order's second number", order[1], 0, MOST_LAGS)
    if (p, q) != (1, 1) and (others := [x for x in spec.variances if x not in WITH_ORDERS]):
        raise InputError(
            f'{others[0]} has one lag. For other orders use "garch" or "gjr", where (p, 0) gives '
            "ARCH(p), or write the equation as a bm.Variance."
        )
    if q == 0 and spec.persistence_regressors:
        raise InputError("persistence_regressors add to beta, which this order lacks. Raise it.")
    return p, q


def _check_own(spec: Specification) -> None:
    """Refuses names that clash, and what cannot be derived for a user's equation."""
    for k in range(spec.regimes if spec.own_parts else 0):
        names = [x.name for x in spec.parameters_of(k)]
        if twice := [x for x in names if names.count(x) > 1]:
            raise InputError(f"Two parts of this model have a parameter {twice[0]}. Rename yours.")
        equation = spec.variances[k]
        borrowed = () if isinstance(equation, str) else equation.borrowed
        if lacking := [x.name for x in borrowed if x.name not in names]:
            raise InputError(f"{equation} reads {lacking[0]}, which the law of regime {k} lacks.")
    if spec.has_levels:
        check_settles(spec, 'switching="level"')
    if spec.init != "sample":
        check_settles(spec, f'init="{spec.init}"')
    if spec.variance_regressors:
        check_settles(spec, "variance_regressors")


def _check_transitions(spec: Specification) -> None:
    if spec.given_transitions and spec.covariates:
        raise InputError(
            'Transitions are either given or estimated from covariates. Drop transition="given" or '
            "covariates."
        )
    if spec.transition_drivers and (spec.regimes == 1 or spec.equal_rows):
        raise InputError(
            "Transitions that vary over time need several regimes with a memory. Use at least two, "
            "and a rule other than mixture."
        )
    _check_column_names("covariate", spec.covariates)


def _check_column_names(what: str, names: Iterable[str]) -> None:
    for name in names:
        if not re.fullmatch(r"\w+", name):
            raise InputError(
                f"A parameter is named after the {what} {name!r}, so use only letters, digits "
                "and _."
            )


def _check_scheduled(spec: Specification) -> None:
    _check_column_names("kind of event", spec.scheduled)
    names = [x.name.casefold() for x in spec.event_factors]
    if twice := [x for x in names if names.count(x) > 1]:
        raise InputError(f"Two kinds of event would share the factor {twice[0]}. Rename one.")


def _check_regressors(spec: Specification) -> None:
    _check_column_names("regressor", spec.regressors)
    if spec.persistence_regressors and (others := set(spec.variances) - set(_WITH_PLAIN_BETA)):
        raise InputError(
            f"persistence_regressors add to the weight of yesterday's variance, which "
            f"{min(map(str, others))} does not have by itself. Use {' or '.join(_WITH_PLAIN_BETA)}."
        )
    if spec.volatility_regressors and spec.init == "unconditional":
        raise InputError(
            "With variance_regressors the parameters alone give no unconditional variance to "
            'start from. Use init="sample".'
        )
    if spec.in_mean is None:
        return
    check_choice("in_mean", spec.in_mean, IN_MEAN_POWERS)
    if not spec.finite_variance:
        raise InputError(
            f"Under a stable law the {spec.in_mean} is infinite, so it cannot be in the mean. Drop "
            'in_mean, or use another law, such as "student".'
        )


def _check_explosive(spec: Specification) -> None:
    if spec.explosive and spec.init == "unconditional":
        raise InputError(
            'An explosive regime has no unconditional variance to start from. Use init="sample".'
        )
    for name, (equation, _) in zip(spec.variances, spec.parts, strict=True):
        if spec.explosive and not equation.may_explode:
            raise InputError(
                f"{name} cannot be explosive: past stationarity its filter would never forget its "
                "start. Use another variance, such as gjr."
            )


def _check_levels(spec: Specification) -> None:
    if spec.has_levels and len(set(spec.variances)) > 1:
        raise InputError(
            'Under switching="level" the regimes scale one variance process, so it has one '
            "equation. Give one variance, or use another rule."
        )
    if spec.has_levels and spec.explosive:
        raise InputError(
            'Under switching="level" each regime settles at its level, and an explosive one never '
            "settles. Drop explosive, or use another rule."
        )


def _check_presample(spec: Specification) -> None:
    if not spec.presample:
        return
    if spec.regressors:
        raise InputError(
            'init="presample" takes a step from the day before the first return, and the '
            'regressors have no row for that day. Use init="sample".'
        )
    if spec.in_mean is not None:
        raise InputError(
            'init="presample" starts from the size of the residuals, and with in_mean those '
            'depend on the start. Use init="sample".'
        )
    for name, (equation, law) in zip(spec.variances, spec.parts, strict=True):
        if equation.affine and not law.finite_variance:
            raise InputError(
                f'init="presample" puts the news at its expectation, which for {name} is infinite '
                'under a stable law. Use init="sample", or tgarch, egarch or aparch.'
            )


def _shared_under_levels(spec: Specification, listed: set[str]) -> set[str]:
    """The names that the regimes share under the level rule: the equation's, and any `listed`.

    If the user lists none, a common law's parameters and the variance regressors' are shared too.
    """
    if spec.intercept in listed:
        raise InputError(
            'Under switching="level" the level is what tells the regimes apart, so they cannot '
            "share it. Leave it out of shared, or use one regime."
        )
    equation, law = spec.parts[0]
    shape = law.parameters if spec.alike and not listed else ()
    of_process = {x.name for x in (*equation.parameters, *shape) if x.name != "omega"}
    of_process |= {IN_PERSISTENCE + name for name in spec.persistence_regressors}
    return of_process | (listed or {IN_VARIANCE + name for name in spec.variance_regressors})


def _check_shared(spec: Specification, shared: set[str]) -> None:
    for name in sorted(shared):
        slots = [slot for slot in spec.slots if slot.name == name]
        if len({(x.parameter.domain, x.parameter.limits, x.parameter.power) for x in slots}) > 1:
            raise InputError(
                f"{name} means different things in these regimes, so they cannot share it."
            )
    for name in sorted(shared & {IN_VARIANCE + x for x in spec.variance_regressors}):
        _check_shared_coefficient(spec, name, shared)
    if "omega" in shared and spec.regimes > 1:
        for variance, (equation, _) in zip(spec.variances, spec.parts, strict=True):
            if (other := equation.omega_unit) and other not in shared:
                raise InputError(
                    f"The unit of omega in {variance} depends on {other}, so sharing it alone "
                    f"would make the model depend on the unit of the returns. Share {other} too."
                )


def _check_shared_coefficient(spec: Specification, name: str, shared: set[str]) -> None:
    """Refuses to share a coefficient unless its unit, omega's, is the same in all regimes."""
    equations = [equation for equation, _ in spec.parts if not equation.exponential]
    powers = {x.power for equation in equations for x in equation.parameters if x.name == "omega"}
    if len(powers) > 1:
        raise InputError(
            f"These regimes' equations are in different powers of the volatility, so {name} has "
            "another unit in each, and they cannot share it."
        )
    for other in (x.omega_unit for x in equations if spec.regimes > 1):
        if other and other not in shared:
            raise InputError(
                f"The unit of {name} depends on {other}, so sharing it alone would make the model "
                f"depend on the unit of the returns. Share {other} too."
            )


def _check_fixed(spec: Specification, fixed: Any) -> tuple[tuple[str, tuple[Any, ...]], ...]:
    if not isinstance(fixed, Mapping):
        raise InputError(f'fixed must be a dictionary, such as {{"nu": 6}}, not {fixed!r}.')
    checked: dict[str, tuple[Any, ...]] = {}
    for name, value in fixed.items():
        if check_choice("parameter to fix", name, spec.dims) == TRANSITION:
            rows = check_fixed_transition(spec, value).tolist()
            checked[name] = tuple(tuple(None if np.isnan(x) else x for x in row) for row in rows)
        else:
            numbers = slot_values(spec, name, value, complete=False)
            by_regime = {
                k: x for slot, x in numbers.items() for k in slot.regimes if not np.isnan(x)
            }
            checked[name] = tuple(by_regime.get(k) for k in range(spec.regimes))
    return tuple(sorted(checked.items()))
