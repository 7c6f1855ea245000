"""Checks on the draws: convergence, limits that decide an estimate, and a few wild values."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..compat import array_stats
from ..doubts.doubt import Doubt
from ..model.coordinates import sample_scale
from ..model.filtering import FilterBank
from ..model.parameters import TRANSITION, Arrays
from ..model.priors.base import JointPrior
from ..model.regressors import IN_VARIANCE
from ..model.specification import Slot, Specification
from ..model.variances import GAMMA, VARIANCE_FLOOR, tilted_to_good_news

MAX_R_HAT = 1.01
MIN_ESS = 400

_LEAST_REGIME_SHARE = 0.25  # a regime's share of the sample, or its probability tomorrow
_CLEAR_GAIN = 2.0  # a gain in log-likelihood that chance gives about one time in forty
_TILTS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_TILTED_DRAWS = 50
_OFF_CENTRE = 3.0  # of a regressor's standard deviations

USUAL = 0.95  # the quantile of the draws that wild ones are held against
_CAP_FACTOR = 4


def label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def by_label(draws: Arrays) -> dict[str, np.ndarray]:
    """One array over the draws for each scalar, under names like `transition[0, 1]`.

    What a regime does not have is NaN in every draw, and is left out.
    """
    return {
        label(name, index): values[(slice(None), *index)]
        for name, values in draws.items()
        for index in np.ndindex(values.shape[1:])
        if not np.isnan(values[(slice(None), *index)]).all()
    }


def free_by_label(spec: Specification, draws: Arrays) -> dict[str, np.ndarray]:
    """One array over the draws for each estimated scalar, by its label."""
    free = {slot.label: slot.pick(draws) for slot in spec.free_slots}
    return free | (by_label({TRANSITION: draws[TRANSITION]}) if spec.free_transition else {})


def _r_hat(draws: np.ndarray) -> np.ndarray:
    if draws.shape[1] == 1:  # a lone chain is compared with itself
        half = draws.shape[2] // 2
        draws = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    return array_stats().rhat(draws)


_DIAGNOSTICS = {
    "mcse_mean": lambda draws: array_stats().mcse(draws),
    "ess_bulk": lambda draws: array_stats().ess(draws),
    "ess_tail": lambda draws: array_stats().ess(draws, method="tail", prob=(0.05, 0.95)),
    "r_hat": _r_hat,
}


def diagnose(table: np.ndarray, chains: int, *names: str) -> dict[str, np.ndarray]:
    """The diagnostics for each row of `table`, which holds the chains end to end."""
    draws = table.reshape(len(table), chains, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {name: np.asarray(_DIAGNOSTICS[name](draws)) for name in names or _DIAGNOSTICS}


@dataclass(frozen=True)
class Convergence:
    max_r_hat: float
    min_ess_bulk: float
    worst_parameter: str

    @classmethod
    def of(cls, draws: Arrays, chains: int) -> Convergence:
        scalars = by_label(draws)
        diagnostics = diagnose(np.array(list(scalars.values())), chains, "r_hat", "ess_bulk")
        # A chain that never moved has no R-hat.
        r_hat = np.nan_to_num(diagnostics["r_hat"], nan=np.inf)
        ess = np.nan_to_num(diagnostics["ess_bulk"])
        worst = r_hat.argmax() if r_hat.max() > MAX_R_HAT else ess.argmin()
        return cls(float(r_hat.max()), float(ess.min()), list(scalars)[worst])

    @property
    def converged(self) -> bool:
        return self.max_r_hat <= MAX_R_HAT and self.min_ess_bulk >= MIN_ESS

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"converged": int(self.converged)}  # netCDF has no booleans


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


def capped(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Positive `values`, with none above four times their 95% quantile along `axis`.

    A regime that the data do not visit can have a variance millions of times the sample's, in one
    draw of a thousand. Quantiles do not notice, but a mean would be about that draw alone.
    """
    # Counting is much quicker than a quantile, and nearly always shows that none is needed.
    near_top = np.count_nonzero(values >= values.max(axis, keepdims=True) / _CAP_FACTOR, axis)
    wild = near_top < min((1 - USUAL) * values.shape[axis] + 2, values.shape[axis])
    if not wild.any():
        return values
    limits = np.full(wild.shape, np.inf)
    limits[wild] = _CAP_FACTOR * np.quantile(np.moveaxis(values, axis, -1)[wild], USUAL, axis=-1)
    return np.minimum(values, np.expand_dims(limits, axis))


def steady_mean(plain: np.ndarray, by_draw: np.ndarray) -> np.ndarray:
    """The `plain` mean, unless it lies beyond what the `capped` draws could give."""
    most = (USUAL + _CAP_FACTOR * (1 - USUAL)) * np.quantile(by_draw, USUAL, axis=0)
    return np.where(plain > most, capped(by_draw).mean(axis=0), plain)
