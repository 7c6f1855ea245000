"""What a user's own PyMC model tells of its draws: their log prior, and the evidence.

Both are worked out at once and kept as numbers, since a saved fit cannot hold the model. This
imports PyMC, which is slow.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sort import ArgSortOp
from scipy import special, stats

from ..errors import InputError, listed
from ..model.filtering import FilterBank
from ..model.in_pymc.arguments import free_names
from ..model.parameters import SAMPLE_DIMS
from ..system.threads import single_threaded_blas
from .evidence import Integral, SymmetricProposal, integrate
from .foreign_draws import draws_from
from .regimes import regime_order

_PRIOR_DRAWS = 4000
_FEWEST_DRAWS = 100  # in one order of the regimes


class UsersModel:
    """A PyMC model as a density of points, which are its free variables, unconstrained."""

    def __init__(self, model: Any, posterior: xr.Dataset, fitted: FilterBank) -> None:
        if not isinstance(model, pm.Model):
            raise InputError(f"pymc_model must be a pm.Model, not a {type(model).__name__}.")
        if missing := [x.name for x in model.free_RVs if x.name not in posterior]:
            raise InputError(
                f"The draws lack the PyMC model's variable {listed(missing)}. Give the model that "
                "was sampled, and keep all its variables in the draws."
            )
        self._model = model
        self._fitted = fitted
        stacked = (posterior[x.name].transpose(*SAMPLE_DIMS, ...) for x in model.free_RVs)
        self._values = [x.to_numpy().reshape(fitted.count, *x.shape[2:]) for x in stacked]
        self._shapes = [model.initial_point()[x.name].shape for x in model.value_vars]

    def _compile(self, inputs: list[Any], outputs: list[Any]) -> Any:
        return compile_graph(inputs, outputs, on_unused_input="ignore", allow_input_downcast=True)

    def _points(self, values: list[np.ndarray]) -> np.ndarray:
        """The points of the free variables' `values`, whose first axis runs over draws."""
        model = self._model
        transforms = [model.rvs_to_transforms[x] for x in model.free_RVs]
        unconstrained = [
            x if transform is None else transform.forward(x, *x.owner.inputs)
            for x, transform in zip(model.free_RVs, transforms, strict=True)
        ]
        flat = pt.concatenate([x.ravel() for x in unconstrained])
        function = self._compile(model.free_RVs, [flat])
        return np.array([function(*draw)[0] for draw in zip(*values, strict=True)])

    def _at(self, function: Any, points: np.ndarray) -> list[np.ndarray]:
        """The outputs of a function of the model's value variables, over the `points`."""
        parts = np.split(points, np.cumsum([np.prod(x, dtype=int) for x in self._shapes])[:-1], 1)
        values = [x.reshape(-1, *shape) for x, shape in zip(parts, self._shapes, strict=True)]
        with np.errstate(all="ignore"):
            rows = [function(*point) for point in zip(*values, strict=True)]
        return [np.array(column) for column in zip(*rows, strict=True)]

    def log_prior(self) -> np.ndarray:
        """Each draw's log prior, in the model's own variables. A potential counts as prior."""
        model = self._model
        terms = model.logp([*model.free_RVs, *model.potentials], jacobian=False)
        function = self._compile(model.value_vars, [terms])
        try:
            (values,) = self._at(function, self._points(self._values))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The draws do not suit the PyMC model ({str(error).splitlines()[0]}). Give the "
                "model that was sampled, and all its variables in their full shape."
            ) from error
        if not np.isfinite(values).all():
            raise InputError("The PyMC model's prior rules some of the draws out. Is it theirs?")
        return values

    def evidence(self) -> Integral:
        """The log of integral(prior * likelihood) / integral(prior), as for the package's priors.

        Both integrals are over the parameters that the likelihood admits, with the regimes in the
        order that most draws have. So the prior need not be normalised, and the chains need not
        have visited every labelling.
        """
        self._check_has_evidence()
        model, rng = self._model, np.random.default_rng(0)
        names = free_names(self._fitted.spec)
        outputs = [
            model.logp([*model.free_RVs, *model.potentials]),
            model.logp(model.observed_RVs),
            *self._unsorted(model.replace_rvs_by_values([model[name] for name in names])),
        ]
        function = self._compile(model.value_vars, outputs)

        def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            prior, likelihood, *values = self._at(function, points)
            possible = np.isfinite(prior + likelihood)
            orders = np.full((len(points), self._fitted.spec.regimes), -1)
            orders[possible] = self._orders(
                {x: y[possible] for x, y in zip(names, values, strict=True)}
            )
            return prior, likelihood, orders

        points = self._points(self._values)
        _, likelihoods, orders = evaluate(points)
        if not np.allclose(likelihoods, self._fitted.summary["total_log_likelihood"], 0, 1e-3):
            raise InputError("its likelihood is not that of this MSGARCH on these returns")
        orders, places, counts = np.unique(orders, False, True, True, axis=0)
        points = points[places.ravel() == counts.argmax()]
        if len(points) < _FEWEST_DRAWS:
            raise InputError(f"it needs {_FEWEST_DRAWS} draws with their regimes in one order")

        def log_density(points: np.ndarray, with_likelihood: bool = True) -> np.ndarray:
            prior, likelihood, order = evaluate(points)
            total = prior + likelihood if with_likelihood else prior
            return np.where((order == orders[counts.argmax()]).all(axis=1), total, -np.inf)

        identity = np.eye(points.shape[1])[None]
        with single_threaded_blas():
            joint = integrate(log_density, points[None], identity, rng)
            # Forward draws ignore potentials and limits, so they only shape a proposal.
            drawn = self._prior_points(rng)
            drawn = drawn[np.isfinite(log_density(drawn, with_likelihood=False))]
            if len(drawn) < _FEWEST_DRAWS:
                raise InputError("its prior has hardly any mass on admissible parameters")
            proposal = SymmetricProposal(drawn, identity, rng)
            proposed = proposal.draw(_PRIOR_DRAWS, rng)
            logs = log_density(proposed, with_likelihood=False) - proposal.log_density(proposed)
        weights = special.softmax(logs)
        mass = special.logsumexp(logs) - np.log(len(logs))
        return Integral(
            joint.log_value - mass, np.hypot(joint.mcse, stats.sem(weights) / weights.mean())
        )

    def _unsorted(self, parameters: list[Any]) -> list[Any]:
        """The parameters as a point has them, before `prior_variables` sorts their regimes."""
        sorting = [
            x for x in ancestors(parameters) if x.owner and isinstance(x.owner.op, ArgSortOp)
        ]
        identity = np.arange(self._fitted.spec.regimes)
        unchanged = {x: pt.constant(identity, dtype=x.type.dtype) for x in sorting}
        return cast(list[Any], graph_replace(parameters, unchanged)) if sorting else parameters

    def _check_has_evidence(self) -> None:
        model = self._model
        if len(model.observed_RVs) != 1:
            raise InputError("the PyMC model observes more than these returns, or nothing")
        if model.discrete_value_vars:
            raise InputError("the PyMC model has a discrete variable")
        if missing := [x for x in free_names(self._fitted.spec) if x not in model.named_vars]:
            raise InputError(f"the PyMC model has no variable named {listed(missing)}")

    def _prior_points(self, rng: np.random.Generator) -> np.ndarray:
        try:
            values = pm.draw(self._model.free_RVs, _PRIOR_DRAWS // 2, random_seed=rng)
        except NotImplementedError as error:
            raise InputError("its prior is improper, or cannot be drawn from") from error
        with np.errstate(all="ignore"):
            points = self._points(list(values))
        return points[np.isfinite(points).all(axis=1)]

    def _orders(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """The order of the regimes under each of these parameters. It is 0 where none matters."""
        spec = self._fitted.spec
        if spec.regimes == 1 or spec.transitions.is_one_way:
            return np.zeros((1, spec.regimes), dtype=int)
        variables = {
            name: ((*SAMPLE_DIMS, *(f"{name}_{n}" for n in range(x.ndim - 1))), x[None])
            for name, x in values.items()
        }
        draws = draws_from(spec, xr.Dataset(variables))
        return regime_order(FilterBank(spec, draws, self._fitted.returns, self._fitted.drivers))
