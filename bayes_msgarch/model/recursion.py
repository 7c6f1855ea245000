"""The model's recursion over one day, with the regimes summed out, and its scan over many.

This is the one statement of it. Fitting, filtering, forecasting and simulation all run `Recursion`.

A state is what is known on the morning of a day: each regime's `variance`, and its `predicted`
probability. Some models add further states of their equations, a mean (`location`), and `scored`,
which is 0 on a day that is only conditioned on. The variances are those of an ordinary day: a
scheduled event scales the day's own by its `event_scale` squared.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from .events import EVENT_SCALE, event_scale, size_power
from .innovations.base import InnovationLaw
from .parameters import TRANSITION, Symbols
from .specification import Specification
from .switching import (
    SWITCHING,
    covariate_slope,
    on_one_process,
    propagate,
    shift_odds_of_staying,
    stationary_law,
)
from .variances import SAMPLE_VARIANCE, Equation

Tensors = dict[str, TensorVariable]


class Belief(NamedTuple):
    """What one return has taught about the regimes."""

    log_likelihood: TensorVariable
    joint: TensorVariable  # `filtered`, up to a factor
    filtered: TensorVariable
    next_predicted: TensorVariable  # tomorrow's probabilities


class Recursion:
    """The model's step over one day. `values` holds the parameters and the sample's variance."""

    def __init__(self, spec: Specification, values: Symbols) -> None:
        self.spec = spec
        self.values = values

    def transition(self, drivers: TensorVariable | None) -> TensorVariable:
        """The matrix from today to tomorrow. `drivers` start with it, or with the covariates."""
        spec = self.spec
        if spec.given_transitions:
            assert drivers is not None
            matrix = (
                drivers[: spec.transition_drivers]
                if spec.driver_count > spec.transition_drivers
                else drivers
            )
            return matrix.reshape((spec.regimes, spec.regimes))
        if spec.regimes == 1:
            return pt.constant([[1.0]], dtype="float64")
        if drivers is None or not spec.covariates:
            return self.values[TRANSITION]
        effects = (
            self.values[covariate_slope(name).name] * drivers[n]
            for n, name in enumerate(spec.covariates)
        )
        return shift_odds_of_staying(
            self.values[TRANSITION], spec.spread_out(sum(effects)), spec.regimes
        )

    def event_scale(self, drivers: TensorVariable | None) -> TensorVariable | None:
        """Today's volatility over that of an ordinary day, in a model with scheduled events."""
        if not self.spec.scheduled:
            return None
        assert drivers is not None
        weights = [drivers[n] for n in range(self.spec.driver_count)[self.spec.event_drivers]]
        return event_scale(self.spec.scheduled, self.values, weights, pt)

    def regressors(self, drivers: TensorVariable | None) -> Tensors:
        """Today's regressors, by name."""
        if drivers is None:
            return {}
        first = self.spec.transition_drivers
        return {name: drivers[first + n] for n, name in enumerate(self.spec.regressors)}

    def location(self, state: Symbols) -> Any:
        """Today's mean: one number, unless it differs by regime."""
        if "location" in state:
            return state["location"] if self.spec.switching_mean else state["location"][0]
        return pt.as_tensor(self.spec.mean_equation.long_run(self.values), dtype="float64")

    def long_run_variance(self) -> TensorVariable:
        return self.spec.by_regime(self.spec.long_run, self.values)

    def start(
        self, first_drivers: TensorVariable | None, sample_mean: TensorVariable | None = None
    ) -> Tensors:
        """The first state. With no `sample_mean`, the sample is taken to have the model's mean."""
        spec = self.spec
        if spec.transitions.is_one_way:
            predicted = pt.constant(np.eye(spec.regimes)[0])
        else:
            predicted = stationary_law(self.transition(first_drivers), spec.regimes)
        state = self._first_variances(predicted, sample_mean)
        state["predicted"] = predicted
        if spec.mean_equation.varies:
            state["location"] = self._with_premium(self.location({}), state["variance"])
            state |= {
                x: spec.spread_out(y) for x, y in spec.mean_equation.start(self.values).items()
            }
        if spec.unscored:
            state["scored"] = pt.constant(0.0, dtype="float64")
        return state

    def _with_premium(self, mean: Any, variance: TensorVariable) -> TensorVariable:
        return self.spec.spread_out(
            self.spec.mean_equation.with_premium(mean, variance, self.values)
        )

    def states_at(self, variance: TensorVariable) -> Tensors:
        """The equations' states, if each regime's variance had always been this."""

        def start(
            equation: Equation, law: InnovationLaw, values: Symbols, variance: Any
        ) -> Tensors:
            states = equation.start(law, values, variance)
            return {name: states.get(name, variance) for name in self.spec.variance_states}

        return self.spec.by_regime(start, self.values, variance)

    def _first_variances(
        self, predicted: TensorVariable, sample_mean: TensorVariable | None
    ) -> Tensors:
        if self.spec.unscored:
            return self.states_at(self.long_run_variance())
        mean_square = self.values[SAMPLE_VARIANCE]
        if not self.spec.presample:
            return self.states_at(self._variances_averaging(mean_square, predicted))
        if sample_mean is not None:
            mean_square += (sample_mean - (predicted * self.location({})).sum()) ** 2
        before = self._variances_averaging(mean_square, predicted)
        earlier = self.states_at(before)
        return self.states_at(self._expected_step(before, predicted)) | {
            name: earlier[name]
            for equation, _ in self.spec.parts
            for name in equation.earlier_states
        }

    def _variances_averaging(
        self, variance: TensorVariable, predicted: TensorVariable
    ) -> TensorVariable:
        """Puts each regime at `variance`, or only their average if they scale one process."""
        if not self.spec.shares_process:
            return self.spec.spread_out(variance)
        levels = self.long_run_variance()
        return levels * variance / (predicted * levels).sum()

    def _expected_step(self, lagged: TensorVariable, predicted: TensorVariable) -> TensorVariable:
        spec = self.spec

        def step(equation: Equation, law: InnovationLaw, values: Symbols, variance: Any) -> Any:
            return equation.expected_step(law, spec.with_omega(equation, law, values), variance)

        stepped = spec.by_regime(step, self.values, lagged)
        if spec.shares_process:
            return on_one_process(stepped, self.long_run_variance(), predicted)
        return stepped

    def next_variances(
        self, lagged: Tensors, residual: TensorVariable, row: Symbols | None = None
    ) -> Tensors:
        """Each regime's next variances: under the level rule, as if it were known to hold today.

        Without a `row` of regressors, they count as 0.
        """

        def step(
            equation: Equation, law: InnovationLaw, values: Symbols, lagged: Tensors, residual: Any
        ) -> Tensors:
            values = self.spec.with_omega(equation, law, values)
            stepped = equation.step(
                law, self.spec.with_regressors(values, row or {}), lagged, residual
            )
            # To a regime with a component, one without is all component.
            return {name: stepped.get(name, stepped["variance"]) for name in lagged}

        return self.spec.by_regime(step, self.values, lagged, residual)

    def advance(
        self, state: Tensors, observed: TensorVariable, drivers: TensorVariable | None
    ) -> tuple[Tensors, Tensors]:
        """Scores and learns from one return, giving tomorrow's state and the day's findings."""
        transition = self.transition(drivers)
        scale = self.event_scale(drivers)
        inverse_scale = None if scale is None else 1 / scale
        log_part, factor = self._score(state, observed, inverse_scale)
        belief = self._filter(state["predicted"], log_part, factor, transition)
        lagged, location = self._lag(state, belief, transition)
        day = {
            "log_density": log_part + pt.log(factor),
            "log_likelihood": belief.log_likelihood,
            "filtered": belief.filtered,
            TRANSITION: transition,
        }
        if scale is not None:
            day[EVENT_SCALE] = scale
        row = self.regressors(drivers)
        residual = observed - location
        tomorrow = self._variances_under_rule(
            lagged, belief, *_without_event(residual, row, inverse_scale)
        )
        return tomorrow | self._next_probabilities_and_mean(
            state, tomorrow, observed, residual, belief, row
        ), day

    def _score(
        self, state: Tensors, observed: TensorVariable, inverse_scale: TensorVariable | None
    ) -> tuple[TensorVariable, TensorVariable]:
        r"""Each regime's density f, in two factors: one in logs, and one that holds the Jacobian.

        .. math:: f_k = g_k((y - m_k) / \sigma_k) / \sigma_k

        Here g is the innovation's density, m the mean, and sigma sqrt(h) times any event's scale.
        """
        jacobian = pt.sqrt(1 / state["variance"])
        if inverse_scale is not None:
            jacobian *= inverse_scale
        z = (observed - self.location(state)) * jacobian
        parts = self.spec.by_regime(
            lambda _, law, values, z: law.in_two_factors(z, values), self.values, z
        )
        factor = jacobian * parts["factor"]
        if self.spec.unscored:
            return parts["log"] * state["scored"], pt.switch(state["scored"], factor, 1)
        return parts["log"], factor

    def _filter(
        self,
        predicted: TensorVariable,
        log_part: TensorVariable,
        factor: TensorVariable,
        transition: TensorVariable,
    ) -> Belief:
        r"""One day of the filter of Hamilton (1989).

        With the `predicted` probabilities u, and the densities f = exp(`log_part`) * `factor`:

        .. math::

            \ell_t = \log \sum_k u_{k,t} f_{k,t}, \qquad
            w_{k,t} = \frac{u_{k,t} f_{k,t}}{\sum_j u_{j,t} f_{j,t}}, \qquad
            u_{k,t+1} = \sum_j w_{j,t} \, p_{jk}

        These are the day's log-likelihood, its filtered probabilities and tomorrow's predicted.
        """
        if self.spec.regimes == 1:
            return Belief((log_part + pt.log(factor))[0], predicted, predicted, predicted)
        shift, relative = _shifted_exp(log_part, self.spec.regimes)
        joint = predicted * factor * relative
        evidence = joint.sum()
        next_predicted = propagate(joint, transition) / evidence
        return Belief(shift + pt.log(evidence), joint, joint / evidence, next_predicted)

    def _lag(
        self, state: Tensors, belief: Belief, transition: TensorVariable
    ) -> tuple[Tensors, Any]:
        """The variances and the mean that each of tomorrow's regimes builds on."""
        spec = self.spec
        rule = SWITCHING[spec.switching if spec.regimes > 1 else "haas"]

        def lag(values: TensorVariable) -> TensorVariable:
            return rule(values, state["predicted"], belief.joint, transition)

        lagged = {name: lag(state[name]) for name in spec.variance_states}
        location = self.location(state)
        if spec.switching_mean:
            # An average over regimes has the spread of their means in its variance.
            lagged["variance"] += lag(location**2) - lag(location) ** 2
            location = lag(location)
        return lagged, location

    def _variances_under_rule(
        self, lagged: Tensors, belief: Belief, residual: TensorVariable, row: Symbols
    ) -> Tensors:
        tomorrow = self.next_variances(lagged, residual, row)
        if not self.spec.shares_process:
            return tomorrow
        levels = self.long_run_variance()
        return {name: on_one_process(x, levels, belief.filtered) for name, x in tomorrow.items()}

    def _next_probabilities_and_mean(
        self,
        state: Tensors,
        variances: Tensors,
        observed: TensorVariable,
        residual: TensorVariable,
        belief: Belief,
        row: Symbols,
    ) -> Tensors:
        spec = self.spec
        tomorrow = {"predicted": belief.next_predicted}
        if spec.mean_equation.varies:
            means = spec.mean_equation.step(state, observed, residual, self.values, row)
            tomorrow |= {name: spec.spread_out(x) for name, x in means.items()}
            tomorrow["location"] = self._with_premium(means["location"], variances["variance"])
        if spec.unscored:
            # Not simply 1: PyTensor 3 gets a scan's gradient wrong if a state becomes a constant.
            tomorrow["scored"] = pt.maximum(state["scored"], 1)
        return tomorrow


def _without_event(
    residual: TensorVariable, row: Symbols, inverse_scale: TensorVariable | None
) -> tuple[TensorVariable, Symbols]:
    """The residual and the regressors at the size that they would have had without an event."""
    if inverse_scale is None:
        return residual, row
    return residual * inverse_scale, {
        name: x * inverse_scale ** size_power(name) if size_power(name) else x
        for name, x in row.items()
    }


def _shifted_exp(logs: TensorVariable, regimes: int) -> tuple[TensorVariable, TensorVariable]:
    """A shift, and exp(logs - shift), in which a 50-sigma day cannot underflow."""
    if regimes > 2:
        shift = disconnected_grad(logs.max())
        return shift, pt.exp(logs - shift)
    # Two need only their ratio, and one exponential less shortens every step of the recurrence.
    # Past the cap, the second regime keeps 1e-130 of its probability instead of even less.
    log_ratio = pt.minimum(logs[0] - logs[1], 300)
    shift = pt.switch(log_ratio < 300, logs[1], logs[0] - 300)
    return shift, pt.stack([pt.exp(log_ratio), 1.0])


def run_scan(
    spec: Specification,
    values: Symbols,
    step: Callable[[Recursion, Tensors, Tensors], tuple[Tensors, Tensors]],
    sequences: Symbols,
    initial: Symbols,
    emitted: tuple[str, ...],
) -> Tensors:
    """Scans `step(recursion, state, today)`, which gives the next state and the `emitted`.

    The result has the `emitted` over time, and the last state under names that start with `next_`.
    """

    def inner(*arguments: TensorVariable) -> list[TensorVariable]:
        remaining = iter(arguments)
        today, state, parameters = (
            {name: next(remaining) for name in x} for x in (sequences, initial, values)
        )
        next_state, day = step(Recursion(spec, parameters), state, today)
        states = [state[name].type.filter_variable(next_state[name]) for name in initial]
        return [*states, *(day[name] for name in emitted)]

    outputs: Any = pytensor.scan(
        inner,
        sequences=list(sequences.values()),
        outputs_info=[*initial.values(), *[None] * len(emitted)],
        non_sequences=list(values.values()),
        strict=True,
        return_list=True,
        return_updates=False,
    )
    last = {f"next_{name}": history[-1] for name, history in zip(initial, outputs, strict=False)}
    return last | dict(zip(emitted, outputs[len(initial) :], strict=True))
