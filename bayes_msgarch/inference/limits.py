"""Finds the limits that decide an estimate: those that bind, and those that call for a warning."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from ..doubts.doubt import Doubt
from ..engine.program import Graph, lower
from ..model.constraints import Constraint, in_regime
from ..model.coordinates import sample_scale
from ..model.filtering import FilterBank
from ..model.likelihood import parameter_inputs
from ..model.priors.base import JointPrior
from ..model.regressors import IN_VARIANCE
from ..model.specification import Slot, Specification
from ..model.variances import GAMMA, VARIANCE_FLOOR, tilted_to_good_news

STATIONARITY = "stationarity"
_LEAST_REGIME_SHARE = 0.25  # a regime's share of the sample, or its probability tomorrow
_CLEAR_GAIN = 2.0  # a gain in log-likelihood that chance gives about one time in forty
_TILTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_TILTED_DRAWS = 50
_OFF_CENTRE = 3.0  # of a regressor's standard deviations


def _gaps_graph(spec: Specification, constraints: tuple[Constraint, ...]) -> Graph:
    """Each free slot's distance from each joint limit, with all other parameters as they are."""
    values = parameter_inputs(spec)
    numbers = {slot: slot.pick(values) for slot in spec.slots}
    joint = {x.name: pt.tensor(dtype="float64", shape=(spec.regimes,)) for x in constraints}
    gaps = {}
    for slot in spec.free_slots:
        ends: dict[str, list[object]] = {}
        for k in slot.regimes:
            equation, law = spec.parts[k]
            if slot.name in equation.bounded and not spec.explosive:
                own = in_regime(spec, numbers, k)
                ends.setdefault(STATIONARITY, []).extend(equation.bounds(slot.name, law, own, own))
            for x in constraints:
                for pair in x.bounds(spec, slot, k, numbers, numbers, joint[x.name][k]):
                    ends.setdefault(x.name, []).extend(pair)
        for name, bounds in ends.items():
            if distances := [pt.abs(numbers[slot] - x) for x in bounds if x is not None]:
                gaps[f"{slot.label} {name}"] = pt.stack(distances).min()
    return Graph(values | joint, gaps)


def joint_limits(prior: JointPrior, fitted: FilterBank) -> dict[Slot, str]:
    """The slots that pile up at a limit on several parameters, with that limit's name."""
    constraints = prior.coordinates.constraints
    program = lower(_gaps_graph, prior.spec, constraints)
    if not program.names.outputs:
        return {}
    constants = prior.constants(fitted.returns)
    inputs = fitted.standardised() | {x.name: np.array(constants[x.name]) for x in constraints}
    gaps = program.kernel(*program.names.outputs)(inputs)
    held = {}
    for slot in prior.spec.free_slots:
        # A variance has no natural range, so its distance is a share of its own size.
        size = 1.0 if slot.parameter.power == 0 else np.abs(slot.pick(inputs)).max()
        for name in (STATIONARITY, *(x.name for x in constraints)):
            distances = gaps.get(f"{slot.label} {name}")
            if distances is not None and _piled_up(distances / size):
                held[slot] = name
    return held


def own_limits(prior: JointPrior, fitted: FilterBank) -> dict[Slot, str]:
    """The slots that pile up at a limit of their own, with that limit in words."""
    scale = sample_scale(fitted.returns)
    standardised = fitted.standardised()
    held = {}
    for slot, (low, high) in prior.limits(scale).items():
        for side, limit in (("lower", low), ("upper", high)):
            if _piled_up(np.abs(slot.pick(standardised) - limit) / (high - low)):
                held[slot] = f"{side} limit of {limit * slot.parameter.unit(scale):.4g}"
    return held


def pressed_limits(prior: JointPrior, fitted: FilterBank) -> dict[str, Doubt]:
    """A doubt for each parameter that the data press against a limit, by its label."""
    if prior.origin():  # a learned prior keeps away from them, and `conflicts` speaks for it
        return {}
    scale = sample_scale(fitted.returns)
    standardised = fitted.standardised()
    weights = np.maximum(
        fitted.summary["visits"].mean(axis=0) / len(fitted.returns),
        fitted.summary["next_predicted"].mean(axis=0),
    )
    doubts = _far_from_zero(fitted) | _held_at_zero(fitted)
    for slot, limits in prior.limits(scale).items():
        if weights[list(slot.regimes)].sum() < _LEAST_REGIME_SHARE:
            continue
        for side, limit in zip(("lower", "upper"), limits, strict=True):
            if not slot.parameter.is_restriction(limit):
                continue
            distances = np.abs(slot.pick(standardised) - limit) / (limits[1] - limits[0])
            if slot.parameter == GAMMA and limit == 0:
                # An asset without any asymmetry lies here too, and loses nothing by it.
                if side == "lower" and _good_news_weighs_more(fitted, slot):
                    doubts[slot.label] = Doubt("reversed_asymmetry", label=slot.label)
            elif _piled_up(distances):
                value = limit * slot.parameter.unit(scale)
                code = "at_fixed_limit" if limit == slot.parameter.domain[0] else "at_limit"
                doubts[slot.label] = Doubt(
                    code, label=slot.label, name=slot.name, side=side, limit=value
                )
    return doubts


def _far_from_zero(fitted: FilterBank) -> dict[str, Doubt]:
    """A doubt for each off-centre regressor whose coefficient may have either sign.

    The intercept has to offset that regressor's mean, and its limits and prior were not made to.
    """
    spec = fitted.spec
    doubts = {}
    for slot in spec.free_slots:
        name = slot.parameter.regressor
        if name is None or slot.parameter.domain[0] == 0:
            continue
        column = fitted.regressors[:, spec.regressors.index(name)]
        if abs(column.mean()) > _OFF_CENTRE * column.std():
            doubts[slot.label] = Doubt(
                "regressor_off_centre", name=name, coefficient=slot.name, mean=column.mean()
            )
    return doubts


def _held_at_zero(fitted: FilterBank) -> dict[str, Doubt]:
    """Doubts about the variance regressors whose likelihood is clearly higher below 0."""
    spec = fitted.spec
    doubts = {}
    thinned = fitted.thinned(_TILTED_DRAWS)
    numbers = {slot: slot.pick(thinned.draws) for slot in spec.slots}
    for slot in spec.free_slots:
        name = slot.parameter.regressor
        if name is None or slot.parameter.domain[0] != 0 or not slot.name.startswith(IN_VARIANCE):
            continue
        intercepts = [
            x for x in spec.slots if x.name == spec.intercept and set(x.regimes) & set(slot.regimes)
        ]
        column = fitted.regressors[:, spec.regressors.index(name)]
        # What omega is at least, so that it can pay for a negative coefficient.
        room = np.min([numbers[x] for x in intercepts], axis=0)
        per_omega = 1 - thinned.properties["persistence"].max(axis=1) if spec.has_levels else 1.0
        likelihoods = []
        for share in _TILTS[:-1]:
            coefficient = -share * room * per_omega / (column.max() - column.mean())
            offset = (numbers[slot] - coefficient) * column.mean() / per_omega
            likelihoods.append(
                _log_likelihood_at(
                    thinned, {x: numbers[x] + offset for x in intercepts} | {slot: coefficient}
                )
            )
        if _gain_beyond_limit(thinned, likelihoods) > _CLEAR_GAIN:
            doubts[slot.label] = Doubt("calming_regressor", name=name, label=slot.label)
    return doubts


def _log_likelihood_at(thinned: FilterBank, moved: dict[Slot, np.ndarray]) -> np.ndarray:
    """Each draw's log-likelihood, with some of its parameters moved."""
    numbers = {slot: slot.pick(thinned.draws) for slot in thinned.spec.slots} | moved
    other = replace(thinned, draws={**thinned.draws, **thinned.spec.assemble(numbers, np)})
    return other.summary["total_log_likelihood"]


def _gain_beyond_limit(thinned: FilterBank, likelihoods: list[np.ndarray]) -> float:
    """What a typical draw gains beyond a limit, on which the first of the `likelihoods` lies."""
    inside = np.fmax(likelihoods[0], thinned.summary["total_log_likelihood"])
    return float(np.median(np.fmax.reduce(likelihoods) - inside))


def _piled_up(distances: np.ndarray) -> bool:
    """Whether the draws are densest at the limit, and too close to it to be the prior's spread.

    The `distances` are shares of the parameter's range.
    """
    near, median, far = np.quantile(distances, [0.1, 0.5, 0.9])
    return bool(far < 1e-4 or (far < 0.25 and near / 0.1 < 1.05 * median / 0.5))


def _good_news_weighs_more(fitted: FilterBank, gamma: Slot) -> bool:
    spec = fitted.spec
    thinned = fitted.thinned(_TILTED_DRAWS)
    numbers = {slot: slot.pick(thinned.draws) for slot in spec.slots}
    alphas = [x for x in spec.slots if x.name == "alpha" and set(x.regimes) & set(gamma.regimes)]
    least = np.min([numbers[x] for x in alphas], axis=0)
    if np.median(numbers[gamma] - least) > 0:  # bad news weighs at least twice as much
        return False
    likelihoods = []
    for share in _TILTS:
        alpha, tilted = tilted_to_good_news(least, numbers[gamma], share)
        moved = {x: numbers[x] + alpha - least for x in alphas} | {gamma: tilted}
        likelihoods.append(_log_likelihood_at(thinned, moved))
    return _gain_beyond_limit(thinned, likelihoods) > _CLEAR_GAIN


def floor_doubts(fitted: FilterBank) -> list[Doubt]:
    """A doubt if the calmest regime's variance is pressed against the floor."""
    floor = VARIANCE_FLOOR * sample_scale(fitted.returns) ** 2
    typical = fitted.typical_variance.min(axis=1)
    if np.mean(typical < 10 * floor) < 0.1:
        return []
    if (zeros := fitted.returns == 0).any():
        counts = {"count": zeros.sum(), "share": zeros.mean()}
        return [Doubt("floor_on_zeros", regime=0, floor=VARIANCE_FLOOR, **counts)]
    return [Doubt("floor", regime=0, floor=VARIANCE_FLOOR)]
