"""`compare_priors`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .data.observed import Observed
from .data.screening import suspect_data
from .errors import InputError, warn
from .fit import Fit
from .inference.convergence import free_by_label
from .inference.options import Options
from .inference.summary import summarise
from .model.priors import NAMED_PRIORS, Priors
from .msgarch import MSGARCH
from .report import displays
from .risk.forecast import labelled_risk
from .risk.levels import check_levels, credible_bounds, tail_sign
from .risk.predictive import by_draw, tomorrow


class PriorComparison:
    """What `compare_priors` returns. `fits` holds the `Fit` under each prior, by name."""

    def __init__(self, fits: Mapping[str, Fit], levels: np.ndarray, position: str) -> None:
        self.fits = dict(fits)
        self._levels = levels
        self._position = position

    def __repr__(self) -> str:
        return displays.comparison(self).text()

    def _repr_html_(self) -> str:
        return displays.comparison(self).html()

    def summary(self, credible: float = 0.9) -> pd.DataFrame:
        """By (quantity, prior): each parameter, then tomorrow's VaR and ES.

        `estimate` is a parameter's posterior median, or the forecast without any Pareto tail.
        `shift` is its distance from the first prior's, in posterior standard deviations under that
        prior.
        """
        tables = {}
        for name, fit in self.fits.items():
            source = fit._filter
            risk = (self._levels, tail_sign(self._position))
            quantities = free_by_label(source.spec, source.draws) | labelled_risk(
                by_draw(source), *risk
            )
            table = summarise(quantities, credible_bounds(credible), None).rename(
                columns={"median": "estimate"}
            )
            for label, forecast in labelled_risk(tomorrow(source), *risk).items():
                table.loc[label, "estimate"] = forecast[0]
            tables[name] = table[["estimate", "sd", "lower", "upper"]].assign(
                converged=fit.converged
            )
        first = next(iter(tables.values()))
        for table in tables.values():
            table.insert(4, "shift", (table["estimate"] - first["estimate"]) / first["sd"])
        order = pd.MultiIndex.from_product([first.index, list(tables)], names=["quantity", "prior"])
        return pd.concat(tables).swaplevel().reindex(order)


def compare_priors(
    model: MSGARCH,
    returns: Any,
    priors: Sequence[str | Priors] | Mapping[str, str | Priors] = NAMED_PRIORS,
    levels: Any = (0.01, 0.05),
    position: str = "long",
    *,
    exogenous: Any = None,
    calendar: str | None = None,
    **fit_options: Any,
) -> PriorComparison:
    """Fit `model` under each of the `priors`, a list or a dictionary by name. The first is the
    baseline.

    Other options are those of `MSGARCH.fit`.
    """
    observed = Observed.check(returns, exogenous, calendar)
    options = Options.check(**fit_options)
    models = models_under(model, priors, observed, options)
    levels = check_levels(levels)
    fits = {}
    tail_sign(position)
    warn(of_the_data := suspect_data(observed.returns))
    for name, each in models.items():
        fits[name] = each._estimate(observed, options)
        doubts = [x for x in fits[name]._doubts() if x not in of_the_data]
        warn(doubts, f"Under the prior {name}: ")
    return PriorComparison(fits, levels, position)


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
        each._check(observed)
    return models
