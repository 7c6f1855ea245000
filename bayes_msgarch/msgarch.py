"""`MSGARCH`: the Markov-switching GARCH model.

Its likelihood is in `model/recursion.py` and `model/likelihood.py`, its priors in `model/priors/`,
its samplers in `inference/`, and its forecasts in `fit.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from frozendict import frozendict
from pytensor.tensor import TensorLike, TensorVariable

from . import printouts
from .arguments import Events, Exogenous, Parameters, Returns, Seed
from .backtesting import rolling
from .backtesting.protocol import BatchForecaster, Needs, Spell, Task
from .compat import IMPORTING, ArviZData, container
from .data.observed import Observed
from .document.html import Printable
from .document.parts import Document
from .document.text import to_text
from .doubts.doubt import warn
from .errors import check_choice, check_count, check_seed
from .fit import Fit
from .inference.estimation import estimate_from_draws, estimate_model, fix_model
from .inference.options import Options
from .model.constraints import check_parameters
from .model.definition import Definition
from .model.in_pymc.points import COORDINATES
from .model.options import as_names, specify
from .model.priors.named import plain_data, resolve
from .options import ModelFitOptions, ModelOptions, Sampler, SamplingOptions
from .risk.pareto import TAIL_METHODS, check_share, check_tail
from .simulation import given_paths, prior_groups
from .system.declaring import completed, documents, only

if TYPE_CHECKING:
    import pymc as pm


@documents(ModelOptions)
@dataclass(frozen=True, repr=False)
class MSGARCH(ModelOptions, BatchForecaster, Printable):
    r"""A Markov-switching GARCH model. It is immutable and holds no data.

    A hidden Markov chain :math:`s_t` chooses the regime that each return comes from. By default
    there are two, each with a GJR variance of its own (Haas, Mittnik and Paolella, 2004):

    .. math::

        r_t &= \sqrt{h_{s_t, t}} \; z_t, \qquad P(s_t = j \mid s_{t-1} = i) = p_{ij}, \\
        h_{k, t} &= \omega_k + (\alpha_k + \gamma_k 1_{r_{t-1} < 0}) \, r_{t-1}^2
                    + \beta_k h_{k, t-1}.

    The innovation :math:`z_t` has the regime's Student law, with variance 1. The regimes are summed
    out by Hamilton's (1989) filter, and the default prior is that of Ardia (2008).

    Parameters
    ----------

    Examples
    --------
    >>> returns = bm.datasets.load("nasdaq")["2017":]
    >>> fit = bm.MSGARCH(1).fit(returns, random_seed=1, progressbar=False)
    >>> fit.converged
    True
    """

    estimates = True

    def __post_init__(self) -> None:
        spec = specify(self)  # which checks the options
        if self.tail is not None:
            check_choice("tail", self.tail, TAIL_METHODS)
        # Plain, immutable forms, which can be hashed and stored as JSON.
        plain = {
            "regimes": spec.regimes,
            "variance": _one_if_alike(spec.variances),
            "distribution": _one_if_alike(spec.distributions),
            "order": spec.order,
            "shared": as_names("shared", self.shared),
            "fixed": _frozen(self.fixed) if self.fixed else None,
            "covariates": spec.covariates,
            "variance_regressors": spec.variance_regressors,
            "persistence_regressors": spec.persistence_regressors,
            "mean_regressors": spec.mean_regressors,
            "scheduled": spec.scheduled,
            "tail_share": check_share(self.tail_share),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        _ = self.definition  # which checks the priors

    @cached_property
    def definition(self) -> Definition:
        """The checked model with its prior, as the lower layers take it.

        :meta private:
        """
        options = {
            x.name: getattr(self, x.name)
            for x in fields(self)
            if not x.kw_only or getattr(self, x.name) != x.default
        }
        return Definition(options, resolve(specify(self), self.priors), self.tail, self.tail_share)

    def __repr__(self) -> str:
        options = dict(self.definition.options)
        if self.fixed:
            options["fixed"] = plain_data(self.fixed)
        listed = ", ".join(f"{name}={x!r}" for name, x in options.items())
        return f"MSGARCH({listed})"

    def __str__(self) -> str:
        return to_text(self.document())

    def document(self) -> Document:
        return printouts.model(self.definition)

    def _estimable(
        self,
        returns: Returns,
        exogenous: Exogenous | None,
        events: Events | None,
        calendar: str | None = None,
    ) -> Observed:
        observed = self.definition.observe(returns, exogenous, calendar, events)
        self.definition.check_estimable(observed)
        check_tail(self.definition, len(observed.returns))
        warn(observed.doubts())
        return observed

    @documents(ModelFitOptions)
    def fit(
        self, returns: Returns, sampler: Sampler = "nuts", **options: Unpack[ModelFitOptions]
    ) -> Fit:
        """Sample the posterior, until the chains have converged.

        The draws double until R-hat <= 1.01 and bulk ESS >= 400 for every parameter. A fit that
        does not get there warns, and its `converged` is False.

        Parameters
        ----------
        returns : Series or array_like
            At least 50, oldest first, in any unit.
        sampler : {"nuts", "ram", "importance", "pymc", "nutpie", "ml"}
            The No-U-Turn sampler or robust adaptive Metropolis, both with jumps between modes;
            importance sampling, which is quickest under a learned prior and goes on with NUTS if
            its weights are poor; PyMC's or nutpie's NUTS; or maximum likelihood.

        Returns
        -------
        Fit
            The draws, with all that follows from them.
        """
        options = completed(ModelFitOptions, options)
        sampling = Options.check(sampler, **only(SamplingOptions, options))
        observed = self._estimable(
            returns, options["exogenous"], options["events"], options["calendar"]
        )
        estimate = estimate_model(self.definition, observed, sampling)
        warn(estimate.doubts(of_data=False))
        return Fit(self, estimate)

    def fit_ml(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        starts: int | None = None,
        random_seed: Seed = 0,
        calendar: str | None = None,
    ) -> Fit:
        """Maximise the likelihood, within the prior's limits.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`.
        starts : int, optional
            How many points to climb from. The default grows with the model.
        random_seed : int or Generator, optional
            Of the starts.

        Returns
        -------
        Fit
            With one draw, `aic` and `bic`, and standard errors in its summary.
        """
        return self.fit(
            returns,
            "ml",
            exogenous=exogenous,
            events=events,
            calendar=calendar,
            starts=starts,
            random_seed=random_seed,
        )

    def fix(
        self,
        returns: Returns,
        parameters: Parameters,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        calendar: str | None = None,
    ) -> Fit:
        """Run the model with parameters of your own.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`, but two returns are enough.
        parameters : dict
            By name: one number, or one for each regime. The regimes keep the order given.

        Returns
        -------
        Fit
            With these parameters as its one draw.

        Examples
        --------
        >>> model = bm.MSGARCH(1, "arch", "normal")
        >>> fit = model.fix([0.5, -2.0], {"omega": 2, "alpha": 0.5})
        >>> fit.forecast()["volatility"].item()
        2.0
        """
        observed = self.definition.observe(returns, exogenous, calendar, events, fewest=2)
        if isinstance(parameters, Mapping):  # so that a whole posterior can be given
            parameters = {name: x for name, x in parameters.items() if name != COORDINATES}
        draw = check_parameters(self.definition.spec, parameters)
        estimate = fix_model(self.definition, observed, draw)
        warn(estimate.doubts())
        return Fit(self, estimate)

    def from_draws(
        self,
        returns: Returns,
        idata: ArviZData | xr.Dataset,
        *,
        pymc_model: pm.Model | None = None,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        calendar: str | None = None,
    ) -> Fit:
        """Make a fit of another sampler's draws, with its regimes in order.

        It warns if the chains have not converged. The fit cannot be sampled again, since the
        package does not know its prior.

        Parameters
        ----------
        returns, exogenous, events, calendar
            As in `fit`, but two returns are enough.
        idata : InferenceData, DataTree or Dataset
            As from `pm.sample`, or only its posterior, with each parameter under its own name.
        pymc_model : pymc.Model, optional
            The model that was sampled. With it, the fit has its prior sensitivity and its evidence.

        Returns
        -------
        Fit
        """
        observed = self.definition.observe(returns, exogenous, calendar, events, fewest=2)
        estimate = estimate_from_draws(self.definition, observed, idata, pymc_model)
        warn(estimate.doubts())
        return Fit(self, estimate)

    def prior_variables(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        **replaced: TensorLike,
    ) -> dict[str, TensorVariable]:
        """Add this model's priors to the enclosing `pm.Model`, as named variables.

        Parameters
        ----------
        returns, exogenous, events
            As in `fit`. The returns give the priors their scale.
        **replaced : tensor_like
            Your own variables for some parameters. The others leave room for them.

        Returns
        -------
        dict
            Every parameter by name, for `MarkovSwitchingGARCH`.
        """
        with IMPORTING:
            from .inference.pymc_model import prior_variables

        return prior_variables(
            self.definition, self._estimable(returns, exogenous, events), replaced
        )

    def build(
        self,
        returns: Returns,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        lowered: bool = True,
    ) -> pm.Model:
        """The model on these data, for `pm.sample()` or to extend.

        Parameters
        ----------
        returns, exogenous, events
            As in `fit`.
        lowered : bool
            False keeps the scan graph itself, which is far slower but has second derivatives.

        Returns
        -------
        pymc.Model
        """
        with IMPORTING:
            from .inference.pymc_model import built_model

        return built_model(self.definition, self._estimable(returns, exogenous, events), lowered)

    def prior_predictive(
        self,
        returns: Returns,
        draws: int = 500,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        random_seed: Seed = None,
    ) -> ArviZData:
        """Exact draws from the prior, and a simulated series from each.

        Parameters
        ----------
        returns : Series or array_like
            They give the series their dates, and the priors their scale.
        draws : int
            How many.
        exogenous, events, random_seed
            As in `fit`.

        Returns
        -------
        InferenceData or DataTree
            With the groups `prior`, `prior_predictive` and `observed_data`.
        """
        observed = self._estimable(returns, exogenous, events)
        rng = np.random.default_rng(check_seed(random_seed))
        return container(
            prior_groups(self.definition, observed, check_count("draws", draws, 1), rng)
        )

    def simulate(
        self,
        parameters: Parameters,
        days: int,
        paths: int = 1,
        *,
        exogenous: Exogenous | None = None,
        events: Events | None = None,
        start_variance: float | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Simulate returns from parameters of your own.

        Parameters
        ----------
        parameters : dict
            As in `fix`.
        days, paths : int
            The length and the number of the series.
        exogenous, events, random_seed
            As in `fit`. The days take the dates of `exogenous`, or else count from 0.
        start_variance : float, optional
            By default, the regimes' average long-run variance. It also stands for the sample's
            variance in the floor of EGARCH and component GARCH. Under `init="presample"` it is
            the variance of the day before the first.

        Returns
        -------
        Dataset
            Returns, regimes and volatility over (path, time).
        """
        return given_paths(
            self.definition,
            parameters,
            np.random.default_rng(check_seed(random_seed)),
            days=check_count("days", days, 2),
            paths=check_count("paths", paths, 1),
            exogenous=exogenous,
            events=events,
            start_variance=start_variance,
        )

    # What a `Fit` asks of its model. `AutoGARCH` has the same.

    def member(self, definition: Definition) -> MSGARCH:
        """:meta private:"""
        return self

    def extend(
        self,
        lead: Definition,
        known: Observed,
        returns: Any,
        exogenous: Any,
        events: Any,
        revise: bool,
    ) -> Observed:
        """The `known` data with the new ones.

        :meta private:
        """
        lead.refuse_unused(exogenous)
        return lead.extend(known, returns, exogenous, events, revise)

    # What a backtest asks of it.

    @property
    def default_name(self) -> str:
        spec = self.definition.spec
        parts = [f"k{spec.regimes}"]
        if spec.regimes > 1:
            parts.append(spec.switching)
        parts += [
            printouts.joined(self.variance) + printouts.orders(spec),
            printouts.joined(self.distribution),
        ]
        if regressors := [x for x in spec.regressors if x not in spec.equation_columns]:
            parts.append("+".join(regressors))
        if spec.in_mean:
            parts.append("m")
        parts += spec.scheduled
        if self.tail:
            parts.append("evt")
        return "-".join(parts)

    @property
    def has_density(self) -> bool:
        return self.tail is None

    @property
    def has_variance(self) -> bool:
        return self.definition.spec.finite_variance

    @property
    def needs(self) -> Needs:
        return Needs.of(self.definition.spec)

    def to_json(self) -> dict[str, Any]:
        return self.definition.to_json()

    def check(self, task: Task) -> None:
        rolling.check(self.definition, task)

    def forecast_days(self, task: Task, day: int, before: Any) -> Spell:
        return rolling.next_spell([self.definition], task, day, before, pooled=False)


def _one_if_alike(names: tuple[Any, ...]) -> Any:
    return names if len(set(names)) > 1 else names[0]


def _frozen(fixed: Parameters) -> frozendict[str, Any]:
    """The fixed values in a form that can be hashed. NaN, like None, leaves a regime's free."""

    def freeze(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(freeze, value))
        return None if pd.isna(value) else value

    return frozendict({name: freeze(x) for name, x in sorted(plain_data(fixed).items())})
