"""The graphs that are built on the recursion: the filter with its likelihood, and their inputs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..engine.program import Graph
from .events import EVENT_SCALE
from .parameters import TRANSITION, Symbols
from .recursion import Recursion, Tensors, run_scan
from .specification import Specification
from .switching import stationary_law
from .variances import COLUMN, SAMPLE_VARIANCE

SAMPLE_MEAN = "sample_mean"  # an input of the graphs that make a presample start


def filter_outputs(
    spec: Specification, values: Symbols, data: Symbols, start: Symbols | None = None
) -> Tensors:
    r"""The filter of Hamilton (1989) over a sample, and with it the log-likelihood.

    .. math:: \log L = \sum_t \log \sum_k u_{k,t} f_{k,t}

    Here u is regime k's probability given the earlier returns, and f is the day's density in that
    regime. So the regimes are summed out. Without a `start`, u begins at the stationary law.

    The outputs are each morning's state and each day's findings over time, three sums, and the
    `next_` state.
    """
    start = start or Recursion(spec, values).start(data.get("first_drivers"), _sample_mean(data))

    def step(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
        next_state, day = recursion.advance(state, today["returns"], today.get("drivers"))
        return next_state, state | day

    sequences = {name: data[name] for name in ("returns", "drivers") if name in data}
    emitted = (*start, "log_likelihood", "filtered", "log_density", TRANSITION)
    if spec.scheduled:
        emitted += (EVENT_SCALE,)
    outputs = run_scan(spec, values, step, sequences, start, emitted)
    return outputs | {
        "total_log_likelihood": outputs["log_likelihood"].sum(),
        "visits": outputs["filtered"].sum(axis=0),
        "total_log_variance": pt.log(outputs["variance"]).sum(axis=0),
    }


def _sample_mean(data: Symbols) -> TensorVariable:
    """The sample's mean, which `data` must hold if their returns are only its first part."""
    if SAMPLE_MEAN in data:
        return data[SAMPLE_MEAN]
    returns = data["returns"]
    return returns.sum() / pt.ones_like(returns).sum()  # the engine knows no series' length


def in_order(total_log_variance: TensorVariable) -> TensorVariable:
    """Whether the regimes run from calm to turbulent."""
    return (total_log_variance[:-1] <= total_log_variance[1:]).all()


def parameter_inputs(spec: Specification) -> Tensors:
    return {name: pt.tensor(name, dtype="float64", shape=spec.shape(name)) for name in spec.dims}


def value_inputs(spec: Specification) -> Tensors:
    return parameter_inputs(spec) | {SAMPLE_VARIANCE: pt.dscalar(SAMPLE_VARIANCE)}


def sample_mean_input(spec: Specification) -> Tensors:
    return {SAMPLE_MEAN: pt.dscalar(SAMPLE_MEAN)} if spec.presample else {}


def driver_inputs(spec: Specification) -> Tensors:
    if not spec.driver_count:
        return {}
    shapes: Mapping[str, Any] = {
        "drivers": (None, spec.driver_count),
        "first_drivers": (spec.driver_count,),
    }
    return {name: pt.tensor(name, dtype="float64", shape=shape) for name, shape in shapes.items()}


def driver_sequences(spec: Specification) -> Tensors:
    """The drivers for a scan that goes on from a state, and so needs no `first_drivers`."""
    return {name: x for name, x in driver_inputs(spec).items() if name == "drivers"}


def state_inputs(spec: Specification) -> Tensors:
    """The state's tensors by their own names. As a graph's inputs, `resuming` adds `next_`."""
    first_state = Recursion(spec, value_inputs(spec)).start(
        driver_inputs(spec).get("first_drivers")
    )
    return {
        name: pt.tensor(dtype="float64", shape=(spec.regimes,) * x.ndim)
        for name, x in first_state.items()
    }


def resuming(state: Symbols) -> Tensors:
    return {f"next_{name}": x for name, x in state.items()}


def filter_graph(spec: Specification) -> Graph:
    values = value_inputs(spec)
    data = {"returns": pt.dvector("returns")} | driver_inputs(spec) | sample_mean_input(spec)
    return Graph(values | data, filter_outputs(spec, values, data))


def resumed_graph(spec: Specification) -> Graph:
    """The filter, going on from the `next_` state that an earlier run ended with."""
    values = value_inputs(spec)
    data = {"returns": pt.dvector("returns")} | driver_inputs(spec)
    state = state_inputs(spec)
    return Graph(values | data | resuming(state), filter_outputs(spec, values, data, state))


def news_graph(spec: Specification) -> Graph:
    """Tomorrow's states after each of a series of residuals, from the same `lagged` variances."""
    values = value_inputs(spec)
    residuals = pt.dvector()
    lagged = pt.tensor(dtype="float64", shape=(spec.regimes,))

    def step(recursion: Recursion, state: Tensors, today: Tensors) -> tuple[Tensors, Tensors]:
        lags = recursion.states_at(recursion.values["lagged"])
        return state, recursion.next_variances(lags, today["residuals"])

    values["lagged"] = lagged
    values |= {COLUMN + name: pt.dscalar() for name in spec.equation_columns}
    sequences = {"residuals": residuals}
    return Graph(
        values | sequences, run_scan(spec, values, step, sequences, {}, spec.variance_states)
    )


def properties_graph(spec: Specification) -> Graph:
    """The graph of what follows from the parameters alone."""
    values = parameter_inputs(spec)
    recursion = Recursion(spec, values)
    outputs = {
        "location": spec.spread_out(recursion.location({})),
        "persistence": spec.by_regime(
            lambda equation, law, x: equation.persistence(law, x), values
        ),
        "long_run_variance": recursion.long_run_variance(),
    }
    if not (spec.given_transitions or spec.transitions.is_one_way):
        outputs["stationary_probability"] = stationary_law(recursion.transition(None), spec.regimes)
    return Graph(values, outputs)
