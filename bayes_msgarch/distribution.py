"""The model's returns as a PyMC distribution."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import Shape, convert_shape, convert_size
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorLike, TensorVariable

from .arguments import Events, Exogenous, Returns
from .data.series import check_returns, has_labels
from .errors import InputError, check_count
from .model.in_pymc.arguments import check_tensors, driver_tensors
from .model.in_pymc.returns import STEPS, MarkovSwitchingGARCHRV, make_variable
from .model.specification import Specification
from .model.variances import SAMPLE_VARIANCE
from .msgarch import MSGARCH


class MarkovSwitchingGARCH(Continuous):
    """A series of returns under an `MSGARCH` model, with the regimes summed out.

    The log-density has a term for each day, given the days before it. It is minus infinity where
    `MSGARCH.fix` would refuse the parameters, and draws there are NaN. The model's priors play no
    part: `MSGARCH.prior_variables` offers them.

    Parameters
    ----------
    name : str
        The variable's name.
    model : MSGARCH
        The model, which decides what parameters are needed.
    observed : Series, array or pm.Data, optional
        One series of returns, oldest first.
    steps : int or tensor, optional
        The number of days, unless `observed`, `shape` or `dims` give it.
    exogenous : DataFrame, array or pm.Data, optional
        As in `MSGARCH.fit`. Without dates, its rows and columns go by position.
    events : DataFrame or path, optional
        As in `MSGARCH.fit`. For returns without dates, an event's date is its position.
    start_variance : float or tensor, optional
        The first day's variance. By default a series is scored from its own variance, as in `fit`.
        Draws then start from that of `observed`, or else from the long-run level, as in `simulate`.
        Under `init="presample"` it is the variance of the day before the first.
    **arguments : tensor_like
        Each parameter by name, over the regimes. One number serves for all of them.
        PyMC's own `dims`, `shape` and `initval` go here too.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> model = bm.MSGARCH(1, "arch", "normal")
    >>> with pm.Model() as mine:
    ...     omega = pm.HalfNormal("omega", 0.3)
    ...     returns = bm.MarkovSwitchingGARCH(
    ...         "returns", model, omega=omega, alpha=0.1, observed=[0.5, -2.0, 0.1]
    ...     )
    >>> [x.name for x in mine.basic_RVs]
    ['omega', 'returns']
    """

    def __new__(
        cls,
        name: str,
        model: MSGARCH,
        *,
        observed: Returns | TensorVariable | None = None,
        **arguments: TensorLike,
    ) -> TensorVariable:
        if arguments.get("total_size") is not None:
            raise InputError("Each day depends on all before it, so there can be no minibatches.")
        if observed is None:
            return super().__new__(cls, name, model, **arguments)
        series = _check_series(observed)[0]
        return super().__new__(cls, name, model, observed=series, like=observed, **arguments)

    @classmethod
    def dist(
        cls,
        model: MSGARCH,
        *,
        steps: int | TensorVariable | None = None,
        shape: Shape | None = None,
        size: Shape | None = None,
        like: Returns | TensorVariable | None = None,
        exogenous: Exogenous | TensorVariable | None = None,
        events: Events | None = None,
        start_variance: float | TensorVariable | None = None,
        rng: Variable | None = None,
        **parameters: TensorLike,
    ) -> TensorVariable:
        """The distribution as an unnamed variable, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        model, steps, exogenous, events, start_variance, **parameters
            As for the named variable.
        shape, size : int or tuple, optional
            `size`, or all but the last of `shape`, counts independent series with the same
            parameters.
        like : Series, array or tensor, optional
            Stands for `observed`: it gives the draws their length and their first variance.
        rng : Variable, optional
            PyTensor's random generator.

        Returns
        -------
        TensorVariable
        """
        if not isinstance(model, MSGARCH):
            raise InputError(f"The model must be an MSGARCH, not a {type(model).__name__}.")
        spec = model.definition.spec
        values = check_tensors(spec, parameters)
        series, dates = (None, None) if like is None else _check_series(like)
        days, size = _days_and_size(steps, shape, size, series)
        data = {STEPS: days, SAMPLE_VARIANCE: _start(spec, start_variance, series)}
        drivers = driver_tensors(spec, exogenous, days, dates, events, like)
        op = MarkovSwitchingGARCHRV(spec, given_start=start_variance is not None)
        return make_variable(op, values | data | drivers, size, rng)


MarkovSwitchingGARCH.register(MarkovSwitchingGARCHRV)  # as PyMC does for its own


def _check_series(returns: Any) -> tuple[Any, pd.Index | None]:
    if not isinstance(returns, Variable):
        series = check_returns(returns, 2)
        return series.to_numpy(), series.index if has_labels(returns) else None
    if returns.ndim != 1:
        raise InputError(
            f"The returns have {returns.ndim} dimensions, but must be one series. Give each series "
            "a distribution of its own."
        )
    return returns, None


def _days_and_size(steps: Any, shape: Any, size: Any, series: Any) -> tuple[TensorVariable, Any]:
    if shape is not None and size is not None:
        raise InputError("Give shape or size, but not both.")
    size = convert_size(size)
    lengths = [] if steps is None else [steps]
    if shape := convert_shape(shape):
        lengths.append(shape[-1])
        size = shape[:-1] or None
    if series is not None:
        lengths.append(series.shape[0])
    if not lengths:
        raise InputError("The number of days is missing. Give steps, shape, dims or observed.")
    message = "steps, shape, dims and observed must agree on the number of days"
    known = {check_count("steps", x, 2) for x in lengths if not isinstance(x, Variable)}
    if len(known) > 1:
        raise InputError(f"{message}, but give {' and '.join(map(str, sorted(known)))}.")
    symbolic = [x for x in lengths if isinstance(x, Variable)]
    days, *others = (pt.as_tensor(x).astype("int64") for x in (*known, *symbolic))
    if others:
        days = CheckAndRaise(InputError, f"{message}.")(days, *(pt.eq(days, x) for x in others))
    return days, size


def _start(spec: Specification, start_variance: Any, series: Any) -> TensorVariable:
    """The variance to start from, where NaN stands for the long-run level."""
    if start_variance is None:
        start = np.nan if series is None else series.var()
        return pt.as_tensor(start, dtype="float64")
    if spec.init == "unconditional":
        raise InputError(
            'init="unconditional" starts each regime at its long-run level. Leave start_variance '
            'out, or use init="sample".'
        )
    if isinstance(start_variance, Variable) and start_variance.ndim == 0:
        return start_variance.astype("float64")
    if not isinstance(start_variance, numbers.Real) or not 0 < float(start_variance) < np.inf:
        raise InputError(f"start_variance must be one positive number, not {start_variance!r}.")
    return pt.constant(start_variance, dtype="float64")
