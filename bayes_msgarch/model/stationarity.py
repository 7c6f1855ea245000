"""Whether the recursion is stable: strictly stationary as a process, and invertible as a filter.

Without `omega` the recursion is homogeneous, and the variance grows or decays at a rate: the
Lyapunov exponent. The process is strictly stationary if that is negative, which needs no moments.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..engine.program import Graph, lower
from .filtering import BLOCK_SIZE, FilterBank
from .likelihood import filter_graph, parameter_inputs, resumed_graph, state_inputs
from .parameters import Arrays, Symbols
from .recursion import Recursion, Tensors, run_scan
from .simulation import draw_noise, independent_streams, noise_inputs, simulated_day, starting_state
from .specification import Specification
from .variances import SAMPLE_VARIANCE

_STEP = 0.04
_GRID = np.arange(-20 + _STEP / 2, 20, _STEP)  # in asinh(z), which tames a power tail
_LENGTHS = (500, 4000, 30_000)
_RECENT = 20  # days
_TOO_LOW = 0.4  # of the recent returns' typical size
_TOO_HIGH = 5  # times the largest of them
_NUDGE = 1e-6


def has_exponents(spec: Specification) -> bool:
    """Whether the model has Lyapunov exponents: it has none with EGARCH or variance regressors.

    EGARCH is not homogeneous. With beta below 1 it is strictly stationary under any law. With
    variance regressors, the growth depends on how those answer to the variance.
    """
    return not spec.variance_regressors and not any(
        equation.exponential or not equation.settles for equation, _ in spec.parts
    )


def _homogeneous(spec: Specification, values: Symbols) -> dict[str, Any]:
    # The mean does not grow with the variance. Omega is not quite 0, for a regime with no memory.
    small = {
        x.name: pt.as_tensor(np.zeros(values[x.name].type.shape))
        for x in spec.mean_equation.parameters
    }
    shape = values["omega"].type.shape if "omega" in values else ()  # a level stays as it is
    small["omega"] = pt.as_tensor(np.full(shape, 1e-30))
    return {**values, **small, SAMPLE_VARIANCE: pt.constant(1e-30)}


def _regime_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    z = pt.dvector()
    weight = pt.dvector()
    exponents = []
    for k, (equation, law) in enumerate(spec.parts):
        in_regime = spec.of_regime(_homogeneous(spec, values), k)
        growth = equation.step(law, in_regime, {"variance": pt.constant(1.0)}, z)["variance"]
        exponents.append((weight * pt.exp(law.logpdf(z, in_regime)) * pt.log(growth)).sum())
    return Graph(values | {"z": z, "weight": weight}, {"exponent": pt.stack(exponents)})


def regime_exponents(spec: Specification, draws: Arrays) -> np.ndarray | None:
    """Nelson's E log(h[t + 1] / h[t]) without omega, for each regime if it were never left."""
    if len(spec.variance_states) > 1:
        return None
    nodes = {"z": np.sinh(_GRID), "weight": _STEP * np.cosh(_GRID)}
    return lower(_regime_graph, spec).kernel("exponent")({**draws, **nodes})["exponent"]


def _growth_graph(spec: Specification) -> Graph:
    values = parameter_inputs(spec)
    noise = noise_inputs(spec)

    def step(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
        next_state, _ = simulated_day(recursion, state, today)
        growth = next_state["variance"].sum() / spec.regimes
        rescaled = {name: next_state[name] / growth for name in spec.variance_states}
        return next_state | rescaled, {"growth": pt.log(growth)}

    even = 1 / spec.regimes
    first_values = {"predicted": even, "chances": even}
    first_values |= dict.fromkeys(("location", *spec.mean_equation.states), 0.0)
    shapes = {name: x.type.shape for name, x in state_inputs(spec).items()}
    shapes["chances"] = (spec.regimes,)
    start = {
        name: pt.constant(np.full(shape, first_values.get(name, 1.0)))
        for name, shape in shapes.items()
    }
    return Graph(
        values | noise, run_scan(spec, _homogeneous(spec, values), step, noise, start, ("growth",))
    )


def process_exponents(fitted: FilterBank) -> np.ndarray:
    """Each draw's exponent. Switching has no formula, so is simulated until the sign is clear.

    Transitions that vary over time repeat their course in the sample.
    """
    spec = fitted.spec
    if spec.regimes == 1 and (exact := regime_exponents(spec, fitted.draws)) is not None:
        return exact[:, 0]
    kernel = lower(_growth_graph, spec).kernel("growth")
    rng = np.random.default_rng(0)
    exponents = np.empty(fitted.count)
    unclear = np.ones(fitted.count, dtype=bool)
    # A lone draw has no others to average its error out, so it gets the longest run at once.
    for days in _LENGTHS if fitted.count > 1 else _LENGTHS[-1:]:
        rows = np.flatnonzero(unclear)
        if not len(rows):
            break
        drivers = fitted.drivers_at(np.arange(days) % len(fitted.returns))
        for part in np.array_split(rows, 1 + len(rows) * days // BLOCK_SIZE):
            values = fitted.values(part)
            noise = draw_noise(spec, values, days, *independent_streams(rng, 1))
            growth = kernel(values | drivers | noise)["growth"]
            batches = growth.reshape(len(part), 20, -1).mean(axis=2)
            exponents[part] = batches.mean(axis=1)
            unclear[part] = np.abs(exponents[part]) < 3 * batches.std(axis=1) / np.sqrt(19)
    return exponents


def may_collapse(spec: Specification) -> bool:
    """Whether the filter can lose track of the returns.

    Where news can lower the variance, a variance that is too small makes the next return look huge,
    which can drive it further from the truth. It then falls to its floor, or leaps far above the
    data.
    """
    return any(equation.may_collapse for equation, _ in spec.parts)


def off_track(volatility: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Flags daily forecasts far from the `earlier` returns, which end on the eve of the last."""
    window = min(_RECENT, len(earlier) - len(volatility) + 1)
    sizes = sliding_window_view(np.abs(earlier), window)[-len(volatility) :]
    typical = np.median(sizes, axis=1) / special.ndtri(0.75)
    largest = np.maximum(sizes.max(axis=1), np.std(earlier[: len(earlier) - len(volatility) + 1]))
    return (volatility < _TOO_LOW * typical) | (volatility > _TOO_HIGH * largest)


def forgets_its_start(fitted: FilterBank) -> np.ndarray:
    """For each draw, whether a small error in the first day's variance has shrunk by the last.

    That is the filter's invertibility on this sample. Without it a high likelihood is an accident
    of the starting value, and says nothing of the next day.
    """
    spec = fitted.spec
    if not may_collapse(spec):
        return np.ones(fitted.count, dtype=bool)
    inputs = fitted.values() | fitted.drivers_at(slice(len(fitted.returns)))
    start = starting_state(spec, inputs)
    nudged = start | {"next_variance": start["next_variance"] * (1 + _NUDGE)}
    inputs["returns"] = fitted.returns
    plain = lower(filter_graph, spec).kernel("variance")(inputs)["variance"]
    moved = lower(resumed_graph, spec).kernel("variance")(inputs | nudged)["variance"]
    late = slice(len(fitted.returns) // 2, None)
    return np.abs(np.log(moved[:, late] / plain[:, late])).max(axis=(1, 2)) < _NUDGE
