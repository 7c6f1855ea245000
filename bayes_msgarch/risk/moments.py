"""Expected variances in closed form, for equations that are linear in the squared residual.

The state holds each regime's expected variance given each regime of the day. Because the step is
linear, its expectation is its average at two residuals, one of each sign, that have the right
squares. So the model's own step serves, and no recursion is written twice.

It is exact under Haas's rule and in a mixture, and is Klaassen's recursion under his. Under Gray's
it is Theorem 1 of Sema, Konte and Diongue, which takes regime and variance to be independent.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..engine.program import Graph, lower
from ..model.filtering import FilterBank
from ..model.likelihood import driver_sequences, resuming, state_inputs, value_inputs
from ..model.parameters import TRANSITION
from ..model.recursion import Recursion, Tensors, run_scan
from ..model.specification import Specification
from ..model.switching import keeps_own_lag, propagate


def is_linear(spec: Specification) -> bool:
    # A shared process weighs each residual by filtered probabilities, which depend on it too.
    if spec.switching_mean or spec.shares_process or spec.volatility_regressors:
        return False
    return spec.finite_variance and all(x.affine for x, _ in spec.parts)


def is_exact(spec: Specification) -> bool:
    return is_linear(spec) and (spec.switching != "gray" or spec.regimes == 1)


def _step(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
    spec = recursion.spec
    chances = state["predicted"]
    transition = recursion.transition(today.get("drivers"))
    diagonal = {
        name: (state[name] * np.eye(spec.regimes)).sum(axis=1) for name in spec.variance_states
    }
    used = (
        {name: spec.spread_out((chances * x).sum()) for name, x in diagonal.items()}
        if spec.switching == "gray"
        else diagonal
    )
    downside = spec.by_regime(
        lambda _, law, values: law.downside_variance(values), recursion.values
    )
    rows = []
    for k in range(spec.regimes):
        lagged = {
            name: (state if keeps_own_lag(spec.switching) else used)[name][k] for name in diagonal
        }
        sizes = (
            pt.sqrt(2 * share * used["variance"][k]) for share in (downside[k], 1 - downside[k])
        )
        rows.append(
            [
                recursion.next_variances(lagged, sign * size)
                for sign, size in zip((-1, 1), sizes, strict=True)
            ]
        )

    following = {"predicted": propagate(chances, transition)}
    # Today's regime given tomorrow's.
    backwards = chances[:, None] * transition / (following["predicted"] + 1e-300)
    for name in diagonal:
        expected = pt.stack([(down[name] + up[name]) / 2 for down, up in rows])
        following[name] = (backwards[:, :, None] * expected[:, None, :]).sum(axis=0)
    variance = (chances * diagonal["variance"]).sum()
    if (scale := recursion.event_scale(today.get("drivers"))) is not None:
        variance *= scale**2
    return following, {"regime_probability": chances, "variance": variance}


def _moment_graph(spec: Specification) -> Graph:
    values = value_inputs(spec)
    start = state_inputs(spec)
    sequences = {"days": pt.dvector()} | driver_sequences(spec)
    initial = {name: pt.stack([start[name]] * spec.regimes) for name in spec.variance_states}
    initial["predicted"] = start["predicted"]
    outputs = run_scan(spec, values, _step, sequences, initial, ("regime_probability", "variance"))
    return Graph(values | sequences | resuming(start), outputs)


def expected_ahead(
    fitted: FilterBank, output: str, days: int, state: Mapping[str, Any] | None = None
) -> np.ndarray:
    """The expected `variance` or `regime_probability` ahead, over draw and day."""
    inputs = {**fitted.summary, **(state or {}), **fitted.values(), **fitted.drivers_ahead(days)}
    kernel = lower(_moment_graph, fitted.spec).kernel(output)
    return kernel(inputs | {"days": np.zeros(days)})[output]


def regime_chances(fitted: FilterBank, days: int) -> np.ndarray:
    """The regimes' chances ahead, over draw, day and regime. They are exact for every model."""
    if fitted.spec.transition_drivers:
        return expected_ahead(fitted, "regime_probability", days)
    # A matrix that never changes needs nothing compiled.
    transition = fitted.draws.get(TRANSITION, np.ones((1, 1, 1)))
    chances = [fitted.summary["next_predicted"][:, None]]
    for _ in range(days - 1):
        chances.append(chances[-1] @ transition)
    return np.concatenate(chances, axis=1)
