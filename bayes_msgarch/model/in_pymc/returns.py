"""A series of returns as a PyTensor random variable, with its density and support point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.mixture import Mixture
from pymc.logprob.abstract import _logprob
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ...doubts.doubt import Doubt, warn
from ...engine.op import apply_lowered
from ...engine.program import Program, lower
from ...errors import InputError
from ..constraints import scoring_graph, violations
from ..likelihood import driver_inputs
from ..simulation import simulate, simulate_afresh
from ..specification import Specification
from ..variances import SAMPLE_VARIANCE

STEPS = "steps"


def apply_program(
    program: Program, lowered: bool, inputs: Mapping[str, Any], *outputs: str
) -> dict[str, TensorVariable]:
    """The `outputs` from one compiled operation or, unless `lowered`, from the graph itself."""
    if lowered:
        return apply_lowered(program, inputs, *outputs)
    graph = program.graph
    replacements = {
        x: x.type.filter_variable(pt.as_tensor(inputs[name])) for name, x in graph.inputs.items()
    }
    replaced = graph_replace([graph.outputs[name] for name in outputs], replacements, strict=False)
    return dict(zip(outputs, replaced, strict=True))


class MarkovSwitchingGARCHRV(RandomVariable):
    """The returns, drawn from a number of days, a starting variance, parameters and any drivers.

    Draws start from that variance or, if it is NaN, from the long-run level. The density starts
    from it only if `given_start`, and otherwise from the variance of the series that it scores.
    """

    __props__ = (*RandomVariable.__props__, "spec", "given_start", "lowered")
    _print_name = ("MarkovSwitchingGARCH", "\\operatorname{MarkovSwitchingGARCH}")

    def __init__(
        self, spec: Specification, given_start: bool, lowered: bool = True, **props: Any
    ) -> None:
        self.spec = spec
        self.given_start = given_start
        self.lowered = lowered
        self.ranks = {STEPS: 0, SAMPLE_VARIANCE: 0}
        self.ranks |= {name: len(dims) for name, dims in spec.dims.items()}
        self.ranks |= {name: x.ndim for name, x in driver_inputs(spec).items()}
        axes = (
            ",".join(f"a{n}_{axis}" for axis in range(rank))
            for n, rank in enumerate(self.ranks.values())
        )
        signature = ",".join(f"({x})" for x in axes) + "->(days)"
        usual = {"name": "markov_switching_garch", "signature": signature, "dtype": "float64"}
        super().__init__(**usual | props)

    def __str__(self) -> str:
        return f"{self.name}_rv"

    def by_name(self, inputs: Sequence[Any]) -> dict[str, Any]:
        """The inputs by name, without the axes of length 1 that a `size` puts in front."""
        return {
            name: x[(0,) * (x.ndim - rank)] if x.ndim > rank else x
            for (name, rank), x in zip(self.ranks.items(), inputs, strict=True)
        }

    def make_node(self, rng: Any, size: Any, *inputs: Any) -> Any:
        for (name, rank), x in zip(self.ranks.items(), map(pt.as_tensor, inputs), strict=True):
            if not all(x.type.broadcastable[: x.ndim - rank]):
                raise InputError(f"{name} is a batch. Give each series a distribution of its own.")
        return super().make_node(rng, size, *inputs)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> list[Any]:
        return [dist_params[0].squeeze()]

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        spec = self.spec
        inputs = self.by_name([np.asarray(x) for x in arguments[:-1]])
        size = () if arguments[-1] is None else tuple(arguments[-1])
        paths = int(np.prod(size))
        days = int(inputs[STEPS])
        start = float(inputs[SAMPLE_VARIANCE])
        draw = {name: inputs[name][None] for name in spec.dims}
        drivers = {name: inputs[name] for name in driver_inputs(spec)}
        if start <= 0:
            raise InputError(
                f"The draws would start from a variance of {start:g}. Give a positive "
                "start_variance, or observed returns that vary."
            )
        if failed := violations(spec, draw):
            warn([Doubt("inadmissible_draws", failure=next(iter(failed)))])
            return np.full((*size, days), np.nan)
        if np.isnan(start):
            simulated = simulate_afresh(spec, draw, drivers, None, paths, days, rng)
        else:
            simulated = simulate(spec, draw | drivers | {SAMPLE_VARIANCE: start}, paths, days, rng)
        if not np.isfinite(simulated["returns"]).all():
            warn([Doubt("draws_overflow")])
        return simulated["returns"].reshape(*size, days)


def make_variable(
    op: MarkovSwitchingGARCHRV, inputs: Mapping[str, Any], size: Any = None, rng: Any = None
) -> TensorVariable:
    rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
    return op.make_node(rng, size, *(inputs[name] for name in op.ranks)).default_output()


@_logprob.register(MarkovSwitchingGARCHRV)
def _log_density(
    op: MarkovSwitchingGARCHRV, values: Any, _rng: Any, _size: Any, *inputs: Any, **_: Any
) -> TensorVariable:
    """Each day's log density, given the days before it. Their sum is that of the series."""
    named = op.by_name(inputs)
    program = lower(scoring_graph, op.spec, op.given_start)

    def score(series: TensorVariable) -> TensorVariable:
        if series.ndim > 1:
            if (count := series.type.shape[0]) is None:
                raise InputError(
                    "The number of series must be known when the model is written. Give each a "
                    "distribution of its own."
                )
            return pt.stack([score(series[row]) for row in range(count)])
        data = {"returns": series, "days": series.shape[0].astype("float64")}
        return apply_program(program, op.lowered, named | data, "log_likelihood")["log_likelihood"]

    return score(values[0].astype("float64"))


@_support_point.register(MarkovSwitchingGARCHRV)
def _start(
    op: MarkovSwitchingGARCHRV, series: TensorVariable, _rng: Any, _size: Any, *inputs: Any
) -> TensorVariable:
    """A support point that rises and falls in turn, since a constant series has no variance."""
    if not op.given_start or op.spec.unscored:
        warn([Doubt("improper_series")])
    named = op.by_name(inputs)
    variance = pt.switch(pt.isnan(named[SAMPLE_VARIANCE]), 1.0, named[SAMPLE_VARIANCE])
    signs = 1 - 2 * (pt.arange(named[STEPS]) % 2)
    return pt.zeros_like(series) + signs * pt.sqrt(variance)


def _refuse_mixtures(kind: type) -> None:
    """PyMC would mix the days' terms one by one, which is not the density of mixed series."""
    usual = _logprob.dispatch(kind)

    @_logprob.register(kind)
    def checked(op: Any, values: Any, *inputs: Any, **options: Any) -> Any:
        if any(x.owner and isinstance(x.owner.op, MarkovSwitchingGARCHRV) for x in inputs):
            raise InputError(
                "A pm.Mixture cannot score MarkovSwitchingGARCH series, whose days are not "
                "independent. Sum each one's pm.logp, and mix those sums in a pm.Potential."
            )
        return usual(op, values, *inputs, **options)


_refuse_mixtures(Mixture.rv_type)
