"""The log posterior of one model on one sample, compiled, in the samplers' coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..engine.kernel import Kernel
from ..engine.precision import Precision
from ..engine.program import Graph, lower
from ..model.coordinates import inverse, rescale, sample_scale
from ..model.exogenous import driver_data, regressor_columns, regressor_sizes
from ..model.filtering import FilterBank
from ..model.likelihood import filter_outputs, in_order
from ..model.parameters import Arrays, Symbols
from ..model.priors.base import JointPrior, prior_at, prior_graph
from ..model.priors.marginal import Marginal
from ..model.variances import SAMPLE_VARIANCE

FARTHEST = 25.0  # further out, a parameter cannot be told from its limit
_FEWEST_EVENTS = 5


def _rare_events(prior: JointPrior, values: Symbols, drivers: Any) -> Iterator[Any]:
    """The log priors of the factors that too few days speak of for a maximum to be sound."""
    spec = prior.spec
    places = dict(
        zip(spec.event_factors, range(spec.driver_count)[spec.event_drivers], strict=True)
    )
    if not places:
        return
    counts = pt.minimum(drivers, 1).sum(axis=0)
    days = pt.ones_like(drivers).sum(axis=0)[0]
    for slot in (x for x in spec.free_slots if x.parameter.event):
        others = days - sum(counts[n] for x, n in places.items() if x.event == slot.parameter.event)
        rare = pt.minimum(counts[places[slot.parameter]], others) < _FEWEST_EVENTS
        # As a density of the logarithm, whose mode is the prior's median.
        factor = slot.pick(values)
        yield rare * (Marginal(*slot.parameter.weak).log_density(factor, 1.0) + pt.log(factor))


def posterior_graph(prior: JointPrior, terms: str) -> Graph:
    spec = prior.spec
    coordinates = prior.coordinates
    inputs = {"point": coordinates.point_input(), "constants": coordinates.constants_input()}
    # One list of arguments for every model, so that the samplers need to compile only once.
    width = max(1, spec.driver_count)
    data = {
        "returns": pt.dvector("returns"),
        "drivers": pt.tensor("drivers", dtype="float64", shape=(None, width)),
        "first_drivers": pt.tensor("first_drivers", dtype="float64", shape=(width,)),
    }
    values, total, admissible = prior_at(prior, *inputs.values())
    admitted = one = pt.constant(1.0, dtype="float64")
    if terms == "likelihood":
        total = pt.switch(
            admissible, sum(_rare_events(prior, values, data["drivers"]), 0.0), -np.inf
        )
    if terms != "prior":
        used = data if spec.driver_count else {"returns": data["returns"]}
        scale = one
        if not spec.is_unit_free:  # then the data come as they are
            named = coordinates.unpack(inputs["constants"])
            scale = named["scale"][0]
            values = rescale(spec, values, scale, pt, named["sizes"])
            total += (pt.ones_like(data["returns"]).sum() - spec.unscored) * pt.log(scale)
        outputs = filter_outputs(spec, values | {SAMPLE_VARIANCE: scale**2}, used)
        total += outputs["total_log_likelihood"]
        if prior.keeps_order:
            # What is given by regime speaks of the calm and the turbulent one, so they may not
            # swap.
            admitted = in_order(outputs["total_log_variance"])
    return Graph(inputs | data, {"log_posterior": total, "admitted": admitted})


class Posterior:
    """The compiled log posterior or, if `terms` is "prior" or "likelihood", that part alone."""

    def __init__(
        self,
        prior: JointPrior,
        returns: np.ndarray,
        drivers: np.ndarray | None = None,
        terms: str = "posterior",
    ) -> None:
        spec = prior.spec
        self.scale = sample_scale(returns)
        self._unscaled_returns = returns
        self.prior = prior
        self.coordinates = prior.coordinates
        self.drivers = drivers
        regressors = regressor_columns(spec, drivers, len(returns))
        self.sizes = regressor_sizes(regressors)
        self.constants = np.array(self.coordinates.pack(prior.constants(returns, self.sizes)))
        # Seven digits are more than prices have. Rounding to them makes percent and decimal
        # returns the very same numbers, and so gives them the very same draws.
        self.returns = (returns / self.scale).astype(np.float32).astype(float)
        self.driven = driver_data(
            spec, drivers, None if drivers is None else drivers[: len(returns)]
        )
        rows = np.array(self.driven.get("drivers", np.zeros((len(returns), 1))), order="C")
        if spec.regressors and spec.is_unit_free:
            rows[:, spec.regressor_drivers] = (regressors / self.sizes).astype(np.float32)
        self.data = {
            "constants": self.constants,
            "returns": self.returns if spec.is_unit_free else self.returns * self.scale,
            "drivers": rows,
            "first_drivers": rows[0],
        }
        self._program = lower(posterior_graph, prior, terms)
        self.gradient = self._program.gradient(("point",), "log_posterior", "admitted")
        # Only the data can put the regimes in order afterwards.
        swaps = prior.exchangeable and terms != "prior"
        self.relabellings = (
            self.coordinates.relabellings() if swaps else {(): np.eye(self.coordinates.size)}
        )
        self.symmetries = np.array(list(self.relabellings.values()))

    def __call__(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """`log_posterior`, `admitted` and the gradient `d_point`, at one point or at many."""
        return self.gradient({"point": points, **self.data})

    def at(self, point: np.ndarray) -> Callable[[], dict[str, np.ndarray]]:
        """A call for the log posterior and its gradient at a `point` that changes in place."""
        return self.gradient.bind({"point": point, **self.data})

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at the `points`, in the units of the returns."""
        kernel = lower(prior_graph, self.prior).kernel(*self.prior.spec.dims)
        return kernel({"point": points, "constants": self.constants})

    def filtered(self, points: np.ndarray) -> tuple[FilterBank, np.ndarray]:
        """The filters at the `points`, and the log posterior there, with the regimes in order.

        A sampler that keeps these points needs no second pass over the returns.
        """
        spec = self.prior.spec
        kernel = lower(prior_graph, self.prior).kernel(*spec.dims, "log_prior")
        draws = kernel({"point": points, "constants": self.constants})
        log_prior = draws.pop("log_prior")
        fitted = FilterBank(spec, draws, self._unscaled_returns, self.drivers)
        with np.errstate(invalid="ignore"):
            total = log_prior + fitted.summary["total_log_likelihood"]
            ordered = (np.diff(fitted.summary["total_log_variance"]) >= 0).all(axis=1)
        ordered |= spec.transitions.is_one_way
        return fitted, np.where(ordered & np.isfinite(total), total, -np.inf)

    def points(self, draws: Arrays) -> np.ndarray:
        """The samplers' points for `draws` of the parameters: the inverse of `parameters`."""
        standardised = rescale(self.prior.spec, draws, 1 / self.scale, np, inverse(self.sizes))
        return self.coordinates.points(standardised, self.constants)

    def kernels(self, precision: Precision) -> tuple[Kernel, Kernel]:
        """The kernels without the gradient and with it. They take a point, then the `data`."""
        outputs = ("log_posterior", "admitted")
        return (
            self._program.kernel(*outputs, precision=precision),
            self._program.gradient(("point",), *outputs, precision=precision),
        )


def usable(evaluated: Arrays) -> np.ndarray:
    """Flags the points, of those a `Posterior` evaluated, that a search or a chain can be at."""
    finite = np.isfinite(evaluated["log_posterior"]) & np.isfinite(evaluated["d_point"]).all(axis=1)
    return finite & (evaluated["admitted"] > 0)
