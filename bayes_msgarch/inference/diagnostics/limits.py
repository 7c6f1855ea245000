"""Estimates that a limit has decided, and not the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.filtering.bank import FilterBank
from ...model.priors.base import JointPrior
from ...model.space.units import sample_scale
from ...model.specification import Slot
from ...model.variances import VARIANCE_FLOOR
from ...model.variances.threshold import GAMMA, tilted_to_good_news

_MATTERS = 0.25  # a regime's share of the sample, or its probability tomorrow
_EVIDENCE = 2.0  # a gain in log-likelihood that chance gives about one time in forty
_TILTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_TILTED_DRAWS = 50
_OFF_CENTRE = 3.0  # of a regressor's standard deviations


def pressed_limits(prior: JointPrior, fitted: FilterBank) -> dict[str, str]:
    """What to tell the user, by the label of each parameter that the data press against a limit."""
    scale = sample_scale(fitted.returns)
    standardised = fitted.standardised()
    weights = np.maximum(
        fitted.summary["visits"].mean(axis=0) / len(fitted.returns),
        fitted.summary["next_predicted"].mean(axis=0),
    )
    messages = _far_from_zero(fitted)
    for slot, limits in prior.limits(scale).items():
        if weights[list(slot.regimes)].sum() < _MATTERS:
            continue
        for side, limit in zip(("lower", "upper"), limits, strict=True):
            if not slot.parameter.is_restriction(limit):
                continue
            distances = np.abs(slot.pick(standardised) - limit) / (limits[1] - limits[0])
            if slot.parameter == GAMMA and limit == 0:
                # An asset without any asymmetry lies here too, and loses nothing by it.
                if side == "lower" and _good_news_weighs_more(fitted, slot):
                    messages[slot.label] = (
                        f"The data press {slot.label} against its lower limit of 0: rises move the "
                        "volatility more than falls do, as for a currency quoted the other way "
                        'round. Lift the limit with priors=Priors(gamma={"lower": -1}).'
                    )
            elif _piled_up(distances):
                messages[slot.label] = (
                    f"The data press {slot.label} against its {side} limit of "
                    f"{limit * slot.parameter.unit(scale):.4g}, so the forecast depends on that "
                    f'limit. Check the data, or move it with Priors({slot.name}={{"{side}": ...}}).'
                )
    return messages


def _far_from_zero(fitted: FilterBank) -> dict[str, str]:
    """Where a coefficient may have either sign, the intercept has to offset the regressor's mean,
    and its limits and prior were not made for that."""
    spec = fitted.spec
    messages = {}
    for slot in spec.free_slots:
        name = slot.parameter.regressor
        if name is None or slot.parameter.domain[0] == 0:
            continue
        column = fitted.regressors[:, spec.regressors.index(name)]
        if abs(column.mean()) > _OFF_CENTRE * column.std():
            messages[slot.label] = (
                f"The regressor {name} stays far from 0, so the intercept's limits and prior hold "
                f"{slot.name} back. Subtract a typical value from it, such as {column.mean():.3g}."
            )
    return messages


def _piled_up(distances: np.ndarray) -> bool:
    """Whether the draws are densest at the limit, and too close to it to be the prior's spread.

    The `distances` are shares of the parameter's range.
    """
    near, median, far = np.quantile(distances, [0.1, 0.5, 0.9])
    return bool(far < 1e-4 or (far < 0.25 and near / 0.1 < 1.05 * median / 0.5))


def _good_news_weighs_more(fitted: FilterBank, gamma: Slot) -> bool:
    spec = fitted.spec
    some = fitted.thinned(_TILTED_DRAWS)
    numbers = {slot: slot.pick(some.draws) for slot in spec.slots}
    alphas = [x for x in spec.slots if x.name == "alpha" and set(x.regimes) & set(gamma.regimes)]
    least = np.min([numbers[x] for x in alphas], axis=0)
    if np.median(numbers[gamma] - least) > 0:  # bad news weighs at least twice as much
        return False
    heights = []
    for share in _TILTS:
        alpha, tilted = tilted_to_good_news(least, numbers[gamma], share)
        moved = {x: numbers[x] + alpha - least for x in alphas} | {gamma: tilted}
        other = replace(some, draws={**some.draws, **spec.assemble(numbers | moved, np)})
        heights.append(other.summary["total_log_likelihood"])
    inside = np.fmax(heights[0], some.summary["total_log_likelihood"])
    return bool(np.median(np.fmax.reduce(heights) - inside) > _EVIDENCE)


def floor_warning(fitted: FilterBank) -> str | None:
    """What to tell the user if the calmest regime's variance is pressed against the floor."""
    floor = VARIANCE_FLOOR * sample_scale(fitted.returns) ** 2
    typical = fitted.typical_variance.min(axis=1)
    if np.mean(typical < 10 * floor) < 0.1:
        return None
    zeros = int(np.sum(fitted.returns == 0))
    start = f"Regime 0 sits on the variance floor, {VARIANCE_FLOOR:g} of the sample variance"
    if zeros:
        return (
            f"{start}: it has shrunk onto the {zeros} returns that are exactly zero "
            f"({zeros / len(fitted.returns):.1%} of all). If they are filled holidays, drop them. "
            "If prices are stale, that regime stands for days without a move: add one more regime, "
            "or use weekly returns."
        )
    return (
        f"{start}. A few huge returns or a very quiet stretch can cause this: check the data for "
        "errors, or fit the stretches apart."
    )
