"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari, 2024), through ArviZ."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..compat import array_stats
from ..errors import InputError
from ..inference.diagnostics import free_by_label
from ..inference.estimate import Estimate
from ..inference.limits import STATIONARITY, floor_doubts, joint_limits, own_limits, pressed_limits
from ..model.filtering import FilterBank
from ..model.parameters import Arrays
from ..model.priors.base import JointPrior
from ..model.priors.named import resolve
from .forecast import labelled_risk, risk_by_horizon
from .predictive import tomorrow
from .reliance import MEASURES

THRESHOLD = 0.05
SHIFT_THRESHOLD = 0.237  # the shift of a normal posterior whose sensitivity is the THRESHOLD
CONFLICT, STRONG_PRIOR, FINE = "prior-data conflict", "strong prior, weak likelihood", "ok"
AT_LIMIT, INFORMED = "held by a limit", "informed by the prior"
_POWERS = (0.99, 1.01)
FEWEST_DRAWS = 100


def _weights(component: np.ndarray) -> np.ndarray:
    """The draws' weights at the lower and the upper power, over chain and draw like `component`."""
    if np.ptp(component) < 1e-9:  # a flat prior is the same at every power
        return np.full((2, *component.shape), 1 / component.size)
    logs = [array_stats().power_scale_lw(component, power, axis=(-2, -1)) for power in _POWERS]
    return softmax(logs, axis=(1, 2))


def sensitivity(draws: np.ndarray, weights: np.ndarray) -> float:
    if np.ptp(weights) == 0:
        return 0.0
    return float(
        array_stats().power_scale_sense(draws.reshape(weights.shape[1:]), *weights, *_POWERS)
    )


def _sensitivity_table(quantities: Arrays, weights: Arrays, estimates: Arrays) -> pd.DataFrame:
    """The sensitivity table, given each quantity's `estimates` at the prior's two powers."""
    table = pd.DataFrame(
        {
            name: [sensitivity(x, pair) for x in quantities.values()]
            for name, pair in weights.items()
        },
        pd.Index(list(quantities), name="quantity"),
    )
    doublings = np.log2(_POWERS[1] / _POWERS[0])
    shifts = [np.diff(estimates[name])[0] / doublings / x.std() for name, x in quantities.items()]
    return table.assign(shift=shifts)


def _label(measure: str, level: float, days: int) -> str:
    return f"{measure}[{level:g}, {days} days]" if days > 1 else f"{measure}[{level:g}]"


def _binding_limits(prior: JointPrior | None, fitted: FilterBank) -> tuple[dict[str, str], bool]:
    """The limit that holds each parameter, by its label, and whether one holds the forecast too."""
    if prior is None:  # of a user's own prior, only the model's limits are known
        flat = resolve(fitted.spec, "msgarch").without_ceiling()
        return {x.label: name for x, name in joint_limits(flat, fitted).items()}, False
    joint, pressed = joint_limits(prior, fitted), pressed_limits(prior, fitted)
    limits = dict.fromkeys(pressed, "see the warning")
    limits |= {x.label: name for x, name in (own_limits(prior, fitted) | joint).items()}
    # Stationarity and the signs of the weights are the model's own, and leave a forecast free.
    return limits, bool(pressed or floor_doubts(fitted) or set(joint.values()) - {STATIONARITY})


def prior_sensitivity(
    estimate: Estimate, horizons: np.ndarray, levels: np.ndarray, sign: int
) -> pd.DataFrame:
    fitted, chains = estimate.filter, estimate.chains
    prior = estimate.prior if estimate.knows_prior else None
    if fitted.count < FEWEST_DRAWS:
        raise InputError(
            f"Prior sensitivity needs at least {FEWEST_DRAWS} draws in all, not {fitted.count}. "
            "Raise draws."
        )
    components = {
        "prior": estimate.log_prior(),
        "likelihood": fitted.summary["total_log_likelihood"],
    }
    weights = {name: _weights(x.reshape(chains, -1)) for name, x in components.items()}
    prior_weights = weights["prior"].reshape(2, -1)
    parameters = free_by_label(fitted.spec, fitted.draws)
    tables = [
        _sensitivity_table(
            parameters, weights, {name: prior_weights @ x for name, x in parameters.items()}
        )
    ]

    limits, at_limit = _binding_limits(prior, fitted)
    causes = {}
    for risk in risk_by_horizon(fitted, None, np.sort(horizons)[::-1], levels, sign):
        quantities = {}
        for measure, (column, level) in itertools.product(MEASURES, enumerate(levels)):
            label = _label(measure, level, risk.days)
            quantities[label] = risk.by_draw[measure][:, column]
            if reliance := risk.hangs_on(measure, column):
                causes[label] = reliance[0]
            elif at_limit:
                causes[label] = AT_LIMIT
        if risk.days == 1:
            estimates = labelled_risk(tomorrow(fitted, prior_weights), levels, sign)
            tables.append(_sensitivity_table(quantities, weights, estimates))
        else:  # only some of the draws have paths of their own
            subset_weights = {name: _weights(x[None, risk.draws]) for name, x in components.items()}
            estimates = {name: subset_weights["prior"][:, 0] @ x for name, x in quantities.items()}
            tables.append(_sensitivity_table(quantities, subset_weights, estimates))
    table = pd.concat(tables)

    # The sensitivity also answers to a change in the tails of the VaR's own posterior. What is
    # reported and acted on is one forecast, so that has to move as well.
    moves = table.index.isin(list(parameters)) | (table["shift"].abs() >= SHIFT_THRESHOLD)
    kind = np.where(table["likelihood"] >= THRESHOLD, CONFLICT, STRONG_PRIOR)
    table["diagnosis"] = np.where((table["prior"] >= THRESHOLD) & moves, kind, FINE)
    if prior is not None and prior.origin():
        # It is meant to matter, and its heavy tails hide a conflict from the powers.
        table["diagnosis"] = table["diagnosis"].where(table["diagnosis"] == FINE, INFORMED)
        causes |= {x.label: CONFLICT for x in prior.conflicts(fitted.standardised())}
    # A conflict may be what drives a parameter to its limit, and so is named first.
    held = {x: AT_LIMIT for x in limits if table.loc[x, "diagnosis"] != CONFLICT}
    causes = held | causes
    table.loc[list(causes), "diagnosis"] = list(causes.values())
    return table.assign(limit=[limits.get(x, "") for x in table.index])
