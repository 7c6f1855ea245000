"""`compare_priors`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..data.observed import Observed
from ..display import fits as displays
from ..display.layout import Display
from ..doubts.doubt import warn
from ..errors import InputError
from ..inference.diagnostics import free_by_label
from ..inference.estimation import estimate_model
from ..inference.options import Options
from ..inference.summary import summarise
from ..model.exogenous import used_by
from ..model.priors.named import PriorName, Priors
from ..risk.forecast import labelled_risk
from ..risk.levels import check_levels, credible_bounds, tail_sign
from ..risk.pareto import check_tail
from ..risk.predictive import by_draw, tomorrow
from .arguments import Events, Exogenous, FitOptions, Levels, Position, Returns
from .fit import Fit
from .msgarch import MSGARCH


class PriorComparison:
    """What `compare_priors` returns.

    Attributes
    ----------
    fits : dict
        The `Fit` under each prior, by name.
    """

    def __init__(self, fits: Mapping[str, Fit], levels: np.ndarray, position: str) -> None:
        self.fits = dict(fits)
        self._levels = levels
        self._position = position

    def __repr__(self) -> str:
        return display_comparison(self).text()

    def _repr_html_(self) -> str:
        return display_comparison(self).html()

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """Each parameter, then tomorrow's VaR and ES, under each prior.

        Parameters
        ----------
        credible : float
            The probability between `lower` and `upper`.

        Returns
        -------
        DataFrame
            By (quantity, prior). `estimate` is a parameter's posterior median, or the forecast
            without any Pareto tail. `shift` is its distance from the first prior's, in posterior
            standard deviations under that prior.
        """
        tables = {}
        for name, fit in self.fits.items():
            fitted = fit.estimate.filter
            risk = (self._levels, tail_sign(self._position))
            quantities = free_by_label(fitted.spec, fitted.draws) | labelled_risk(
                by_draw(fitted), *risk
            )
            table = summarise(quantities, credible_bounds(credible), None).rename(
                columns={"median": "estimate"}
            )
            for label, forecast in labelled_risk(tomorrow(fitted), *risk).items():
                table.loc[label, "estimate"] = forecast[0]
            tables[name] = table[["estimate", "sd", "lower", "upper"]].assign(
                converged=fit.converged
            )
        first = next(iter(tables.values()))
        for table in tables.values():
            table.insert(4, "shift", (table["estimate"] - first["estimate"]) / first["sd"])
        order = pd.MultiIndex.from_product([first.index, list(tables)], names=["quantity", "prior"])
        return pd.concat(tables).swaplevel().reindex(order)


def display_comparison(result: PriorComparison) -> Display:
    estimates = {name: fit.estimate for name, fit in result.fits.items()}
    return displays.comparison(estimates, result.summary())


def compare_priors(
    model: MSGARCH,
    returns: Returns,
    priors: Sequence[PriorName | Priors] | Mapping[str, PriorName | Priors] = (
        "ardia",
        "msgarch",
        "weak",
    ),
    levels: Levels = (0.01, 0.05),
    position: Position = "long",
    *,
    exogenous: Exogenous | None = None,
    events: Events | None = None,
    calendar: str | None = None,
    **fit_options: Unpack[FitOptions],
) -> PriorComparison:
    """Fit one model under several priors.

    Parameters
    ----------
    model : MSGARCH
        Its own priors are left aside.
    returns, exogenous, events, calendar
        As in `MSGARCH.fit`.
    priors : list or dict of str or Priors
        At least two. The first is the baseline, and a dictionary gives their names.
    levels, position
        Of the VaR and ES that are compared, as in `Fit.forecast`.
    **fit_options
        Those of `MSGARCH.fit`.

    Returns
    -------
    PriorComparison
        The fits, and how far each estimate moves between them.
    """
    carried = model.definition.spec.regressors if isinstance(model, MSGARCH) else ()
    observed = Observed.check(returns, exogenous, calendar, events, carried=carried)
    options = Options.check(**fit_options)
    models = models_under(model, priors, observed, options)
    tails = check_levels(levels)
    tail_sign(position)
    warn(used_by(model.definition.spec, observed).doubts())
    fits = {}
    for name, each in models.items():
        fits[name] = Fit(each, estimate_model(each.definition, observed, options))
        warn(fits[name].estimate.doubts(of_data=False), f"Under the prior {name}")
    return PriorComparison(fits, tails, position)


def models_under(
    model: Any, priors: Any, observed: Observed, options: Options
) -> dict[str, MSGARCH]:
    if not isinstance(model, MSGARCH):
        raise InputError("The first argument must be an MSGARCH.")
    if options.sampler == "ml":
        raise InputError("Maximum likelihood uses no prior. Compare priors with nuts or ram.")
    if isinstance(priors, list | tuple):
        priors = {x if isinstance(x, str) else f"prior {n}": x for n, x in enumerate(priors, 1)}
    if not isinstance(priors, Mapping) or len(priors) < 2:
        raise InputError('A comparison needs at least two priors, as in priors=["ardia", "weak"].')
    models = {str(name): replace(model, priors=each) for name, each in priors.items()}
    for each in models.values():
        each.definition.check_estimable(observed)
        check_tail(each.definition, len(observed.returns))
    return models
