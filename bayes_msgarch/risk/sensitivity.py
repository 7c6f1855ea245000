"""Power-scaling sensitivity (Kallioinen, Paananen, Bürkner and Vehtari, 2024), through ArviZ."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import softmax

from ..engine.program import lower
from ..errors import InputError
from ..inference.convergence import free_by_label
from ..model.coordinates import density_graph
from ..model.filtering import Filter, sample_scale
from ..model.priors import Prior
from .forecast import labelled_risk
from .predictive import by_draw, tomorrow

THRESHOLD = 0.05
SHIFT_THRESHOLD = 0.237  # the shift of a normal posterior whose sensitivity is the THRESHOLD
CONFLICT, STRONG_PRIOR, FINE = "prior-data conflict", "strong prior, weak likelihood", "ok"
_POWERS = (0.99, 1.01)
FEWEST_DRAWS = 100


def log_prior(prior: Prior, source: Filter) -> np.ndarray:
    inputs: dict[str, Any] = {**source.draws, "scale": sample_scale(source.returns)}
    return lower(density_graph, prior).kernel("log_prior")(inputs)["log_prior"]


def _weights(component: np.ndarray) -> np.ndarray:
    """At the lower and the upper power. Both run over chain and draw, as `component` does."""
    if np.ptp(component) < 1e-9:  # a flat prior is the same at every power
        return np.full((2, *component.shape), 1 / component.size)
    logs = [array_stats.power_scale_lw(component, power, axis=(-2, -1)) for power in _POWERS]
    return softmax(logs, axis=(1, 2))


def sensitivity(draws: np.ndarray, weights: np.ndarray) -> float:
    if np.ptp(weights) == 0:
        return 0.0
    return float(
        array_stats.power_scale_sense(draws.reshape(weights.shape[1:]), *weights, *_POWERS)
    )


def power_scaling(
    prior: Prior, source: Filter, chains: int, levels: np.ndarray, sign: int
) -> pd.DataFrame:
    if source.count < FEWEST_DRAWS:
        raise InputError(
            f"Prior sensitivity needs at least {FEWEST_DRAWS} draws in all, not {source.count}. "
            "Raise draws."
        )
    parameters, risk = (
        free_by_label(source.spec, source.draws),
        labelled_risk(by_draw(source), levels, sign),
    )
    quantities = parameters | risk
    components = {
        "prior": log_prior(prior, source),
        "likelihood": source.summary["total_log_likelihood"],
    }
    weights = {name: _weights(x.reshape(chains, -1)) for name, x in components.items()}
    found = pd.DataFrame(
        {name: [sensitivity(x, own) for x in quantities.values()] for name, own in weights.items()},
        pd.Index(list(quantities), name="quantity"),
    )

    pair = weights["prior"].reshape(2, -1)
    estimates = {name: pair @ x for name, x in parameters.items()}
    estimates |= labelled_risk(tomorrow(source, pair), levels, sign)
    doublings = np.log2(_POWERS[1] / _POWERS[0])
    found["shift"] = [
        np.diff(estimates[name])[0] / doublings / x.std() for name, x in quantities.items()
    ]

    # The sensitivity also answers to a change in the tails of the VaR's own posterior. What is
    # reported and acted on is one forecast, so that has to move as well.
    moves = found.index.isin(list(parameters)) | (found["shift"].abs() >= SHIFT_THRESHOLD)
    kind = np.where(found["likelihood"] >= THRESHOLD, CONFLICT, STRONG_PRIOR)
    return found.assign(diagnosis=np.where((found["prior"] >= THRESHOLD) & moves, kind, FINE))
