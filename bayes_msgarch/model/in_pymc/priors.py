"""A model's joint prior as PyMC variables, and the `pm.Model` that adds the returns to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ...engine.program import lower
from ...errors import InputError
from ..coordinates import Coordinates, inverse, rescale, sample_scale
from ..exogenous import regressor_columns, regressor_sizes
from ..filtering import sample_moments
from ..likelihood import filter_graph, in_order
from ..parameters import NEXT_REGIME, REGIME, TIME
from ..priors.base import JointPrior, draw_prior
from ..priors.marginal import FLAT, Marginal
from ..specification import Slot
from ..variances import SAMPLE_VARIANCE
from .arguments import check_tensor, free_names
from .points import COORDINATE, COORDINATES, is_written_out, point_graph
from .returns import STEPS, MarkovSwitchingGARCHRV, apply_program, make_variable

_PIN = 1e-7  # the room between the limits that hold a replaced parameter at its value
_CANDIDATES = 20  # for each draw that has to have its regimes in order
_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class _Density:
    """The prior density of the point, given the values of the `replaced` parameters.

    Those keep their coordinates, but between limits so close that the coordinates have no effect.
    The limits of all other parameters then leave room for them.
    """

    prior: JointPrior
    returns: np.ndarray
    drivers: Mapping[str, np.ndarray]
    lowered: bool
    replaced: tuple[str, ...]

    @property
    def scale(self) -> float:
        return sample_scale(self.returns)

    @property
    def sizes(self) -> np.ndarray:
        rows = self.drivers.get("drivers")
        return regressor_sizes(regressor_columns(self.prior.spec, rows, len(self.returns)))

    def _standardised(self, values: Mapping[str, Any], lib: Any) -> dict[str, Any]:
        return rescale(self.prior.spec, values, 1 / self.scale, lib, inverse(self.sizes))

    @property
    def data(self) -> dict[str, Any]:
        return {"returns": self.returns, **sample_moments(self.returns), **self.drivers}

    @property
    def pinned(self) -> list[Slot]:
        return [slot for slot in self.prior.spec.free_slots if slot.name in self.replaced]

    def _with_marginals(self, changed: Mapping[Slot, Marginal]) -> JointPrior:
        prior = self.prior.replacing(changed)
        # The ceiling is on the size of the variance, which is now the user's to bound.
        return prior.without_ceiling() if any(x.parameter.power != 0 for x in changed) else prior

    def _by_name(self, values: tuple[Any, ...]) -> dict[str, Any]:
        return {
            name: x.reshape(self.prior.spec.shape(name))
            for name, x in zip(self.replaced, values, strict=True)
        }

    def at(
        self, point: TensorVariable, replacements: Mapping[str, Any], *outputs: str
    ) -> dict[str, Any]:
        spec = self.prior.spec
        prior = self._with_marginals(dict.fromkeys(self.pinned, Marginal(FLAT)))
        constants = prior.constants(self.returns, self.sizes)

        def evaluate(*names: str) -> dict[str, TensorVariable]:
            packed = prior.coordinates.pack(constants)
            vector = pt.stack(packed) if self.pinned else np.array(packed)
            inputs = {"point": point, "constants": vector}
            return apply_program(lower(point_graph, prior), self.lowered, inputs, *names)

        def pin(slot: Slot, standardised: TensorVariable) -> None:
            place = spec.free_slots.index(slot)
            constants["lower"][place] = standardised
            constants["upper"][place] = standardised + _PIN

        for slot in self.pinned:
            if slot.parameter.power is not None:
                pin(slot, slot.pick(replacements) / slot.parameter.unit(self.scale))
        # These have a unit that depends on other parameters, and no limit depends on them.
        if last := [slot for slot in self.pinned if slot.parameter.power is None]:
            standardised = self._standardised({**evaluate(*spec.dims), **replacements}, pt)
            for slot in last:
                pin(slot, slot.pick(standardised))
        return evaluate(*outputs)

    def levels(self, values: Mapping[str, Any]) -> TensorVariable:
        program = lower(filter_graph, self.prior.spec)
        outputs = apply_program(
            program, self.lowered, {**values, **self.data}, "total_log_variance"
        )
        return disconnected_grad(outputs["total_log_variance"])

    def logp(self, point: TensorVariable, _start: Any, *tensors: Any) -> TensorVariable:
        replacements = self._by_name(tensors)
        log_prior = self.at(point, replacements, "log_prior")["log_prior"]
        if not self.prior.keeps_order:
            return log_prior
        values = self.at(point, replacements, *self.prior.spec.dims) | replacements
        return pt.switch(in_order(self.levels(values)), log_prior, -np.inf)

    def random(self, _start: Any, *arrays: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        spec = self.prior.spec
        shape = () if size is None else tuple(size)
        count = int(np.prod(shape))
        replacements = self._by_name(arrays)
        try:
            prior = self._with_marginals(
                {slot: _held_at(slot, replacements) for slot in self.pinned}
            )
            draws = self._draw(prior, count, replacements, rng)
        except InputError:
            if not replacements:
                raise
            return np.full((*shape, Coordinates(spec).size), np.nan)  # they leave no room
        coordinates = prior.coordinates
        constants = np.array(coordinates.pack(prior.constants(self.returns, self.sizes)))
        return coordinates.points(self._standardised(draws, np), constants).reshape(*shape, -1)

    def _draw(
        self,
        prior: JointPrior,
        count: int,
        replacements: Mapping[str, Any],
        rng: np.random.Generator,
    ) -> dict[str, np.ndarray]:
        if not self.prior.keeps_order:
            return draw_prior(prior, count, self.returns, rng, self.sizes)
        kernel = lower(filter_graph, prior.spec).kernel("total_log_variance")
        kept = {name: np.empty((0, *prior.spec.shape(name))) for name in prior.spec.dims}
        for _ in range(_ROUNDS):
            draws = draw_prior(prior, _CANDIDATES * count, self.returns, rng, self.sizes)
            levels = kernel({**draws, **replacements, **self.data})["total_log_variance"]
            ordered = (np.diff(levels) >= 0).all(axis=-1)
            kept = {name: np.concatenate([x, draws[name][ordered]]) for name, x in kept.items()}
            if min(map(len, kept.values())) >= count:
                return {name: x[:count] for name, x in kept.items()}
        raise InputError(
            "The priors put almost no mass on regimes that run from calm to turbulent. Give the "
            "calmest regime's first."
        )


def _held_at(slot: Slot, replacements: Mapping[str, np.ndarray]) -> Marginal:
    if slot.parameter.power is None:
        return Marginal(FLAT)
    value = float(slot.pick(replacements))
    return Marginal(FLAT).changed({"lower": value, "upper": value + _PIN * (abs(value) or 1)})


def _reorder(value: TensorVariable, dims: tuple[str, ...], order: TensorVariable) -> TensorVariable:
    shape = value.type.shape
    for axis, dim in enumerate(dims):
        if dim in (REGIME, NEXT_REGIME):
            value = pt.take(value, order, axis=axis)
    return pt.specify_shape(value, shape)


def check_replacements(
    prior: JointPrior, replacements: Mapping[str, Any]
) -> dict[str, TensorVariable]:
    free = free_names(prior.spec)
    if extra := [name for name in replacements if name not in free]:
        raise InputError(
            f"This model has no prior on {', '.join(extra)}. Its free parameters are "
            f"{', '.join(free)}."
        )
    return {name: check_tensor(prior.spec, name, x) for name, x in replacements.items()}


def declare_priors(
    prior: JointPrior,
    returns: np.ndarray,
    drivers: Mapping[str, np.ndarray],
    start: np.ndarray,
    replaced: Mapping[str, TensorVariable],
    lowered: bool = True,
    sort: bool = True,
) -> dict[str, TensorVariable]:
    """Adds the variables to the enclosing `pm.Model`, and gives every parameter by name.

    With `sort`, regimes that are alike are named from calm to turbulent.
    """
    spec = prior.spec
    model = pm.modelcontext(None)
    density = _Density(prior, returns, drivers, lowered, tuple(replaced))
    lengths = {dim: spec.regimes for dims in (*spec.dims.values(), (REGIME,)) for dim in dims}
    coordinate = model.name_for(COORDINATE).replace("::", "_")
    for dim, length in (lengths | {coordinate: len(start)}).items():
        if dim not in model.dim_lengths:
            model.add_coord(dim, np.arange(length))
        elif (existing := int(model.dim_lengths[dim].eval(mode="FAST_COMPILE"))) != length:
            raise InputError(
                f"The dimension {dim} has length {existing}, where {length} is needed."
            )
    axes = [",".join("k" * x.ndim) for x in replaced.values()]
    point = pm.CustomDist(
        COORDINATES,
        start,
        *replaced.values(),
        logp=density.logp,
        random=density.random,
        support_point=lambda _variable, _size, start, *_: start,
        signature=",".join(f"({x})" for x in ("d", *axes)) + "->(d)",
        dims=coordinate,
    )
    values = density.at(point, replaced, *spec.dims)
    # A user's variables keep their labels, so the others have to keep theirs.
    if sort and spec.regimes > 1 and prior.exchangeable and not replaced:
        levels = pt.switch(is_written_out(point), np.arange(spec.regimes), density.levels(values))
        order = pt.argsort(levels)
        values = {name: _reorder(x, spec.dims[name], order) for name, x in values.items()}
    return {
        name: replaced[name]
        if name in replaced
        else pm.Deterministic(name, value, dims=spec.dims[name])
        for name, value in values.items()
    }


def build_pymc_model(
    prior: JointPrior,
    returns: np.ndarray,
    drivers: Mapping[str, np.ndarray],
    time: Any,
    start: np.ndarray,
    lowered: bool = True,
    sort: bool = True,
) -> pm.Model:
    with pm.Model(coords={TIME: time}) as model:
        values = declare_priors(prior, returns, drivers, start, {}, lowered, sort)
        data = {STEPS: len(returns), SAMPLE_VARIANCE: np.float64(sample_scale(returns) ** 2)}
        op = MarkovSwitchingGARCHRV(prior.spec, given_start=False, lowered=lowered)
        series = make_variable(op, {**values, **data, **drivers})
        model.register_rv(series, "returns", observed=returns, dims=(TIME,))
    return model
