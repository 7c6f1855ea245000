"""What a user subclasses for a variance equation or an innovation law of their own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pytensor.tensor import TensorLike, TensorVariable


@dataclass(frozen=True)
class Parameter:
    """A parameter of your own `Variance` or `Law`.

    Its prior is as good as flat between its limits, unless you give it another in `Priors`.

    Parameters
    ----------
    name : str
        Its key among the `values`, and its name in every table.
    limits : pair of float
        The least and the most that it may be.
    start : pair of float, optional
        A range of likely values, where the search for the estimate begins.
    power : {0, 1, 2, -1}
        Its unit, as a power of the returns' own: 2 for a variance, and 1 for a volatility. `limits`
        and `start` are for returns with standard deviation 1, and are scaled to your data.
    """

    name: str
    limits: tuple[float, float]
    start: tuple[float, float] | None = None
    power: int = 0


class Variance(ABC):
    """The base of a variance equation of your own, for ``MSGARCH(variance=...)``.

    List its `parameters`, and write `step` in PyTensor, for one regime and one day. `MSGARCH` reads
    the methods once, when it is made, so make the model again after you edit them.

    Attributes
    ----------
    parameters : sequence of Parameter
    columns : sequence of str
        The columns of `exogenous` that the equation reads. A date's row moves the next day.

    Examples
    --------
    >>> class Garch(bm.Variance):
    ...     parameters = (
    ...         bm.Parameter("omega", (0, 1), power=2),
    ...         bm.Parameter("alpha", (0, 1)),
    ...         bm.Parameter("beta", (0, 1)),
    ...     )
    ...
    ...     def step(self, values, lagged, residual):
    ...         news = values["omega"] + values["alpha"] * residual**2
    ...         return {"variance": news + values["beta"] * lagged["variance"]}
    >>> model = bm.MSGARCH(1, Garch(), "normal")
    >>> fit = model.fix([1.0, -1.0], {"omega": 0.2, "alpha": 0.1, "beta": 0.85})
    >>> round(float(fit.summary().loc["long_run_volatility[0]", "mean"]), 6)
    2.0
    """

    parameters: Sequence[Parameter] = ()
    columns: Sequence[str] = ()

    @abstractmethod
    def step(
        self,
        values: Mapping[str, TensorVariable],
        lagged: Mapping[str, TensorVariable],
        residual: TensorVariable,
    ) -> Mapping[str, TensorLike]:
        """Tomorrow's variance, and any further states. All is in the units of the data.

        Parameters
        ----------
        values : dict
            The parameters and today's `columns`, by name. It also has the `sample_variance`, the
            law's parameters, its `mean_absolute`, E|z|, and its `downside_variance`,
            E[z^2 1(z < 0)].
        lagged : dict
            Today's states, as the switching rule hands them on.
        residual : tensor
            Today's return less its mean.

        Returns
        -------
        dict
            Tomorrow's states, with the same keys as from `start`.
        """

    def start(
        self, values: Mapping[str, TensorVariable], variance: TensorVariable
    ) -> Mapping[str, TensorLike]:
        """The first day's states. Write it only if there are more than the variance.

        Parameters
        ----------
        values : dict
            As in `step`, but without the `columns`.
        variance : tensor
            The first day's variance.

        Returns
        -------
        dict
            "variance", and each further state by its name.
        """
        return {"variance": variance}

    def persistence(self, values: Mapping[str, TensorVariable]) -> TensorLike | None:
        """The share of a shock that is left a day later, which the prior then keeps below 1.

        It is derived for an equation with one state that is linear in that and in the squared
        residual. For any other, stationarity is only imposed if you write it.

        Parameters
        ----------
        values : dict
            As in `start`, but without the `sample_variance`.

        Returns
        -------
        tensor or None
        """
        return None


class Law(ABC):
    """The base of an innovation law of your own, for ``MSGARCH(distribution=...)``.

    List its `parameters`, and write `logpdf` in PyTensor. Its probabilities, quantiles, moments and
    random draws are all derived from that.

    Attributes
    ----------
    parameters : sequence of Parameter

    Examples
    --------
    >>> import math
    >>> class Laplace(bm.Law):
    ...     def logpdf(self, z, values):
    ...         return -math.sqrt(2) * abs(z) - math.log(2) / 2
    >>> fit = bm.MSGARCH(1, "arch", Laplace()).fix([1.0, -1.0], {"omega": 2, "alpha": 0})
    >>> round(fit.forecast(0.01)["value_at_risk"].item(), 4)  # log(0.02)
    -3.912
    """

    parameters: Sequence[Parameter] = ()

    @abstractmethod
    def logpdf(self, z: TensorVariable, values: Mapping[str, TensorVariable]) -> TensorLike:
        """The log density of a law on the whole line, with mean 0 and variance 1.

        Parameters
        ----------
        z : tensor
            One innovation.
        values : dict
            The parameters, by name.

        Returns
        -------
        tensor
        """
