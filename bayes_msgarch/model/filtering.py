"""The Hamilton filter for many draws at once."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import InitVar, dataclass, replace
from functools import cached_property, reduce, wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from ..data.observed import Observed
from ..engine.program import Graph, Program, lower
from ..system.threads import in_parallel
from .coordinates import inverse, rescale, sample_scale
from .events import EVENT_SCALE, event_scale, size_power
from .exogenous import driver_data, regressor_columns, regressor_sizes, upcoming_events
from .likelihood import SAMPLE_MEAN, filter_graph, properties_graph, resumed_graph
from .parameters import Arrays
from .recursion import Recursion
from .specification import Specification
from .variances import SAMPLE_VARIANCE

BLOCK_SIZE = 2_000_000  # draws times days
_DAYS_AHEAD = 64
_PIECE = 50_000  # the same, few enough to stay in the cache
_LONG = 6  # blocks in one, where there are at most two numbers to a draw and day
_GROUPS = 32  # of pieces, each with a running sum

Blocks = Iterator[tuple[slice, dict[str, np.ndarray]]]
Memoised = TypeVar("Memoised", bound=Callable[..., Any])


def sample_moments(returns: np.ndarray) -> dict[str, np.float64]:
    """What the start knows of the sample, under the names of the graphs' inputs."""
    return {SAMPLE_MEAN: np.mean(returns), SAMPLE_VARIANCE: np.float64(sample_scale(returns) ** 2)}


def day_variance(moments: Arrays) -> np.ndarray:
    """Each regime's variance, along the last axis, with any scheduled event of the day."""
    if EVENT_SCALE not in moments:
        return moments["variance"]
    return moments["variance"] * moments[EVENT_SCALE][..., None] ** 2


def _program(spec: Specification, resumed: bool) -> Program:
    return lower(resumed_graph if resumed else filter_graph, spec)


def _mixture_program(spec: Specification, resumed: bool) -> Program:
    return lower(_mixture_graph, spec, resumed)


def _mixture_graph(spec: Specification, resumed: bool) -> Graph:
    """The filter's graph, with the mean and the variance of each day's mixture of the regimes."""
    graph = _program(spec, resumed).graph
    chances = graph.outputs["predicted"]
    variances = graph.outputs["variance"]
    if spec.scheduled:
        variances = variances * graph.outputs[EVENT_SCALE][:, None] ** 2
    if spec.mean_equation.varies:
        locations = graph.outputs["location"]
    else:
        locations = spec.spread_out(Recursion(spec, graph.inputs).location({}))[None]
    if spec.switching_mean:
        mean = (chances * locations).sum(axis=1)
        variances = variances + (locations - mean[:, None]) ** 2
    else:
        mean = locations.max(axis=1)  # they are all the same
    mixture = {"mixture_mean": mean, "mixture_variance": (chances * variances).sum(axis=1)}
    return Graph(graph.inputs, {**graph.outputs, **mixture})


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A Hamilton filter for each parameter draw, all on one sample. Draws are the first axis.

    Long results come in blocks of days, so that memory stays bounded.
    """

    spec: Specification
    draws: Arrays
    returns: np.ndarray
    drivers: np.ndarray | None = None
    # The regressors that a user gave for the days after the sample. NaN is left to be simulated.
    future: np.ndarray | None = None
    # The data that know the events after the sample. Without them, those days are ordinary.
    dated: Observed | None = None
    # The `summary`, if it is known already. `replace` does not pass it on, so it cannot go stale.
    known: InitVar[Arrays | None] = None

    def __post_init__(self, known: Arrays | None) -> None:
        if known is not None:
            object.__setattr__(self, "summary", dict(known))

    @property
    def count(self) -> int:
        return self.spec.draw_count(self.draws)

    def values(self, draws: Any = slice(None)) -> dict[str, Any]:
        picked: dict[str, Any] = {name: x[draws] for name, x in self.draws.items()}
        return picked | self._sample_moments

    @cached_property
    def _sample_moments(self) -> dict[str, np.float64]:
        return sample_moments(self.returns)

    @property
    def regressors(self) -> np.ndarray:
        """The regressors, over day and regressor."""
        return regressor_columns(self.spec, self.drivers, len(self.returns))

    @property
    def regressor_sizes(self) -> np.ndarray:
        return regressor_sizes(self.regressors)

    def driven(self, rows: np.ndarray | None, days: Any = slice(None)) -> dict[str, np.ndarray]:
        return driver_data(self.spec, self.drivers, None if rows is None else rows[days])

    def drivers_at(self, days: Any) -> dict[str, np.ndarray]:
        return self.driven(self.drivers, days)

    def drivers_ahead(self, days: int) -> dict[str, np.ndarray]:
        """The drivers for the days after the sample. Once they run out, the last row holds."""
        if self.drivers is None:
            return {}
        rows = self.drivers[np.minimum(len(self.returns) + np.arange(days), len(self.drivers) - 1)]
        return self.driven(
            self.going_on(rows, self.drivers[len(self.returns) - 1], self._upcoming(days))
        )

    def _upcoming(self, days: int) -> np.ndarray:
        if self.dated is None:
            return np.zeros((days, len(self.spec.event_factors)))
        return upcoming_events(self.spec, self.dated, days)

    def upcoming_scales(self, days: int) -> np.ndarray:
        return self.typical_scale(self._upcoming(days))

    def going_on(self, rows: np.ndarray, last: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Later `rows` of drivers with their `events`, and the `last` known day's regressors."""
        if not self.spec.scheduled:
            return rows
        rows = rows.copy()
        rows[:, self.spec.regressor_drivers] = self.ordinary_regressors(last[None])
        rows[:, self.spec.event_drivers] = events
        return rows

    def ordinary_regressors(self, rows: np.ndarray) -> np.ndarray:
        """The regressors in these rows of drivers, as they would have been without their events."""
        regressors = rows[:, self.spec.regressor_drivers]
        if not self.spec.scheduled:
            return regressors
        powers = np.array([size_power(name) for name in self.spec.regressors])
        return regressors / self.typical_scale(rows[:, self.spec.event_drivers])[:, None] ** powers

    def typical_scale(self, events: np.ndarray) -> np.ndarray:
        """Each day's `event_scale` at the factors' medians, from weights over day and factor."""
        return event_scale(self.spec.scheduled, self._median_factors, events.T, np)

    @cached_property
    def _median_factors(self) -> dict[str, float]:
        return {x.name: np.median(self.draws[x.name]) for x in self.spec.event_factors}

    def run(self, *outputs: str, draws: Any = slice(None)) -> dict[str, np.ndarray]:
        """Outputs of `filter_outputs` on the whole sample."""
        data = {"returns": self.returns} | self.drivers_at(slice(len(self.returns)))
        return lower(filter_graph, self.spec).kernel(*outputs)(self.values(draws) | data)

    @property
    def _next_names(self) -> tuple[str, ...]:
        return tuple(
            x for x in lower(filter_graph, self.spec).names.outputs if x.startswith("next_")
        )

    @property
    def states(self) -> tuple[str, ...]:
        """The outputs that make up all that is known on a morning."""
        return tuple(name.removeprefix("next_") for name in self._next_names)

    @property
    def moments(self) -> tuple[str, ...]:
        """The outputs that make up a day's predictive law."""
        location = ("location",) if self.spec.mean_equation.varies else ()
        return ("predicted", "variance", *location, *self.scales)

    @property
    def scales(self) -> tuple[str, ...]:
        """The output that scales a day's ordinary volatility, if the model has one."""
        return (EVENT_SCALE,) if self.spec.scheduled else ()

    @cached_property
    def next_moments(self) -> dict[str, np.ndarray]:
        """Tomorrow's `moments`, for each draw."""
        moments = {x: self.summary[f"next_{x}"] for x in self.moments if x != EVENT_SCALE}
        if self.spec.scheduled:
            moments[EVENT_SCALE] = event_scale(
                self.spec.scheduled, self.draws, self._upcoming(1)[0], np
            )
        return moments

    @cached_property
    def summary(self) -> dict[str, np.ndarray]:
        """For each draw: the sums over the sample, and the state on the morning after it."""
        return self.run("total_log_likelihood", "total_log_variance", "visits", *self._next_names)

    def some(self, rows: np.ndarray | slice) -> FilterBank:
        """The filters for the draws at these `rows`."""
        return replace(self, draws={name: x[rows] for name, x in self.draws.items()})

    def spread_rows(self, most: int) -> np.ndarray:
        """The rows of at `most` so many draws, evenly spread."""
        return np.unique(np.linspace(0, self.count - 1, most).astype(int))

    def thinned(self, most: int) -> FilterBank:
        return self.some(self.spread_rows(most))

    def thinned_to_hold(self) -> FilterBank:
        """So few of the draws that all their days fit in memory together."""
        return self.thinned(int(np.clip(2 * BLOCK_SIZE // len(self.returns), 100, 1000)))

    def thinned_as_known(self, most: int) -> FilterBank:
        """As `thinned`, with the state that these filters have or were given."""
        rows = self.spread_rows(most)
        return replace(self.some(rows), known={name: x[rows] for name, x in self.summary.items()})

    def given_regime(self, regime: int, as_news: bool = True) -> FilterBank:
        """The filters as if tomorrow were known to be in `regime`.

        That is news about the parameters too, so the draws are resampled by its chance under each.
        If it is not taken `as_news`, the regime is imposed on every draw.
        """
        chances = self.summary["next_predicted"][:, regime]
        rows = np.arange(self.count)
        if as_news and chances.any():
            rows = pick(chances, (rows + 0.5) / self.count)
        summary = {name: x[rows] for name, x in self.summary.items()}
        summary["next_predicted"] = np.tile(np.eye(self.spec.regimes)[regime], (self.count, 1))
        return replace(self.some(rows), known=summary)

    def given_future(self, future: np.ndarray | None) -> FilterBank:
        return self if future is None else replace(self, future=future, known=self.summary)

    def given_dates(self, dated: Observed | None) -> FilterBank:
        """The filters with the upcoming events of `dated`, or with none."""
        if dated is self.dated or not self.spec.scheduled:
            return self
        return replace(self, dated=dated, known=vars(self).get("summary"))

    def standardised(self, draws: Arrays | None = None) -> dict[str, np.ndarray]:
        """The bank's draws, or others, in the units that the named priors are stated in."""
        unit = 1 / sample_scale(self.returns)
        return rescale(self.spec, draws or self.draws, unit, np, inverse(self.regressor_sizes))

    @cached_property
    def properties(self) -> dict[str, np.ndarray]:
        program = lower(properties_graph, self.spec)
        return program.kernel(*program.names.outputs)(self.draws)

    @cached_property
    def long_run_means(self) -> np.ndarray:
        """The long-run means by draw and regime. Unlike `properties`, they compile nothing."""
        names = {parameter.name for parameter in self.spec.mean_equation.parameters}
        values = {name: self.draws[name].reshape(self.count, -1) for name in names}
        return np.zeros((self.count, self.spec.regimes)) + self.spec.mean_equation.long_run(values)

    @property
    def typical_variance(self) -> np.ndarray:
        """Each regime's geometric mean variance over the sample, by draw."""
        return np.exp(self.summary["total_log_variance"] / len(self.returns))

    def average(self, total: Callable[[FilterBank], np.ndarray]) -> np.ndarray:
        """The mean over draws of what `total` sums for a few of them at a time, on all cores."""
        size = max(1, _PIECE // len(self.returns))
        starts = np.arange(0, self.count, size)

        def of_group(group: np.ndarray) -> np.ndarray:
            return reduce(np.add, (total(self.some(slice(x, x + size))) for x in group))

        groups = np.array_split(starts, min(_GROUPS, len(starts)))
        return reduce(np.add, in_parallel(of_group, groups)) / self.count

    def in_sample(self, *outputs: str) -> Blocks:
        """Consecutive blocks of days, each with its outputs over draw and day."""
        return self._blocks(self.returns, self.drivers, outputs, {})

    def mixture_moments(self) -> Blocks:
        """Blocks of each return's `mixture_mean` (one day if constant) and `mixture_variance`."""
        outputs = ("mixture_mean", "mixture_variance")
        return self._blocks(self.returns, self.drivers, outputs, {}, _LONG, _mixture_program)

    def out_of_sample(self, later: np.ndarray, drivers: np.ndarray | None, *outputs: str) -> Blocks:
        """Blocks of outputs for the `later` returns that follow the sample, given their drivers.

        The blocks are short, since a refit may soon make the later days needless.
        """
        return self._blocks(later, drivers, outputs, self.summary, most_days=_DAYS_AHEAD)

    def _blocks(
        self,
        returns: np.ndarray,
        drivers: np.ndarray | None,
        outputs: tuple[str, ...],
        state: Arrays,
        joined: int = 1,
        program_of: Callable[[Specification, bool], Program] = _program,
        most_days: int = sys.maxsize,
    ) -> Blocks:
        length = min(most_days, max(16, joined * BLOCK_SIZE // self.count))
        for start in range(0, len(returns), length):
            days = slice(start, min(start + length, len(returns)))
            program = program_of(self.spec, bool(state))
            data = {"returns": returns[days]} | self.driven(drivers, days)
            block = program.kernel(*outputs, *self._next_names)({**state, **self.values(), **data})
            state = {name: block.pop(name) for name in self._next_names}
            yield days, block


def pick(weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The indices at these quantiles of the weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], uniforms * cumulative[-1], side="right")


def remembered(function: Memoised) -> Memoised:
    """Caches a function by bank and hashable positional arguments. Results must not be changed."""
    results: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()

    @wraps(function)
    def recall(fitted: Any, *arguments: Any) -> Any:
        by_arguments = results.setdefault(fitted, {})
        if arguments not in by_arguments:
            by_arguments[arguments] = function(fitted, *arguments)
        return by_arguments[arguments]

    return cast(Memoised, recall)
