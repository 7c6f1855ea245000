"""Sorts each draw's regimes by their in-sample average log variance, so regime 0 is the calmest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.filtering import FilterBank
from ...model.parameters import Arrays
from ...model.priors.base import JointPrior, draw_prior


def regime_order(filtered: FilterBank) -> np.ndarray:
    """For each draw, its regimes from calm to turbulent."""
    return np.argsort(filtered.summary["total_log_variance"], axis=1, kind="stable")


def relabelled(fitted: FilterBank) -> FilterBank:
    """The filters with each draw's regimes in order. Only draws that change are filtered again."""
    order = regime_order(fitted)
    ordered = replace(fitted, draws=reorder(fitted.draws, order))
    changed = np.flatnonzero((np.diff(order) < 0).any(axis=1))
    summary = {name: x.copy() for name, x in fitted.summary.items()}
    for name, values in ordered.run(*summary, draws=changed).items():
        summary[name][changed] = values
    return replace(ordered, known=summary)


def ordered_prior(prior: JointPrior, like: FilterBank, count: int) -> dict[str, np.ndarray]:
    """Prior draws with their regimes labelled as a fit labels them, to set beside its posterior."""
    draws = draw_prior(prior, count, like.returns, np.random.default_rng(0), like.regressor_sizes)
    order = regime_order(replace(like, draws=draws))
    if prior.exchangeable:
        return reorder(draws, order)
    in_order = (np.diff(order, axis=1) > 0).all(axis=1)
    return {name: values[in_order] for name, values in draws.items()}


def reorder(draws: Arrays, order: np.ndarray) -> dict[str, np.ndarray]:
    """The draws with their regimes in `order`. Every axis after the first runs over regimes."""
    ordered = {}
    for name, values in draws.items():
        for axis in range(1, values.ndim):
            others = tuple(other for other in range(1, values.ndim) if other != axis)
            values = np.take_along_axis(values, np.expand_dims(order, others), axis)
        ordered[name] = values
    return ordered
